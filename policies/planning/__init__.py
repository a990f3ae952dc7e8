"""Policies that plan over a horizon, and how a horizon is solved."""

from .planners import MPC, Offline

__all__ = ["MPC", "Offline"]
