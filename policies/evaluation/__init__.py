"""Playing policies on held-out episodes: one by one, as a comparison, or as a sweep."""

from functools import partial

from p2p_env.moved import moved_module

from .scoring import evaluate

__all__ = ["evaluate"]
__getattr__ = partial(moved_module, __name__)
