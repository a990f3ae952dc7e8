"""Training with Stable-Baselines3. Importing this package does not import torch."""

from ..agents.loading import load_agent

__all__ = ["load_agent"]
