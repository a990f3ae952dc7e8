"""The shipped policies by name, and turning whatever a user passes into a policy."""

import os
from collections.abc import Callable
from typing import Any

from p2p_env.errors import InputError, check_choice

from .lyapunov import ModifiedLyapunov, OnlineRegret, TraditionalLyapunov
from .planning import MPC, Offline
from .rules import Greedy, Idle, Random, SelfConsumption

POLICIES: dict[str, Callable[[Any], Any]] = {
    "random": Random,
    "idle": Idle,
    "greedy": Greedy,
    "self-consumption": SelfConsumption,
    "traditional": TraditionalLyapunov,
    "traditional-tuned": TraditionalLyapunov.tuned,
    "regret": OnlineRegret,
    "regret-tuned": OnlineRegret.tuned,
    "lyapunov-sdp": ModifiedLyapunov.from_algorithm2,
    "lyapunov": ModifiedLyapunov,
    "lyapunov-tuned": ModifiedLyapunov.tuned,
    "mpc": MPC,
    "offline": Offline,
}
DEFAULT_POLICIES = tuple(name for name in POLICIES if name not in ("random", "idle", "lyapunov-sdp", "mpc"))


def build_policy(spec: Any, env: Any) -> Any:
    """An object with ``predict``, from one, a shipped name, an agent's path, or a callable on the env."""
    if isinstance(spec, os.PathLike) or (
        isinstance(spec, str) and spec not in POLICIES and os.path.exists(spec)
    ):
        from .agents.loading import load_agent

        return load_agent(spec, env)
    if isinstance(spec, str):
        check_choice("policy", spec, POLICIES)
        return POLICIES[spec](env)
    built = isinstance(spec, type) or (callable(spec) and not hasattr(spec, "predict"))
    policy = spec(env) if built else spec
    if not hasattr(policy, "predict"):
        raise InputError(f"policy: {policy!r} has no predict(observation) method")
    return policy
