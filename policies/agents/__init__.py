"""Trained agents as policies: our own files, and models of Stable-Baselines3."""
