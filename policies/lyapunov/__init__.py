"""The paper's online controllers, their performance bound and their tuning."""

from .controllers import ModifiedLyapunov, OnlineRegret, TraditionalLyapunov

__all__ = ["ModifiedLyapunov", "OnlineRegret", "TraditionalLyapunov"]
