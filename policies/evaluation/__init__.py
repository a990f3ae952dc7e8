"""Scoring policies on held-out episodes: rollouts, comparisons, their statistics and figures, and sweeps."""

from .scoring import evaluate

__all__ = ["evaluate"]
