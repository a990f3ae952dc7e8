"""Training with Stable-Baselines3, and the agents it saves."""
