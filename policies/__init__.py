"""Policies for the P2P energy market, and their comparison on held-out episodes."""

from p2p_env.simulation.observations import Observation

from .base import BidPolicy, Policy
from .comparison import Comparison
from .evaluation import evaluate
from .lyapunov import ModifiedLyapunov, OnlineRegret, TraditionalLyapunov
from .planners import MPC, Offline
from .rollouts import Rollout, rollout
from .rules import Greedy, Idle, Random, SelfConsumption
from .sweeps import sweep

__all__ = [
    "MPC",
    "BidPolicy",
    "Comparison",
    "Greedy",
    "Idle",
    "ModifiedLyapunov",
    "Observation",
    "Offline",
    "OnlineRegret",
    "Policy",
    "Random",
    "Rollout",
    "SelfConsumption",
    "TraditionalLyapunov",
    "evaluate",
    "rollout",
    "sweep",
]
