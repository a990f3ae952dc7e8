"""Training with Stable-Baselines3, and the agents it saves. Importing this package does not import torch."""

from .loading import load_agent

__all__ = ["load_agent"]
