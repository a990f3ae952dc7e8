"""Any policy, as one that fits an env: it gives orders, or it takes that env's observations and actions."""

from typing import Any

from p2p_env import P2PEnergyEnv
from p2p_env.arrays import Array
from p2p_env.errors import InputError
from p2p_env.simulation.views.view import View
from p2p_env.simulation.views.viewed import ViewedSimulator

from .agents.agent import Agent, ModelAgent
from .agents.models import trained_view
from .agents.sb3_models import as_trained
from .base import OrderPolicy, changing_wrappers, current_orders, gives_orders, is_built, layers, reading
from .registry import POLICIES, build_policy

_SHIPPED = {Agent, *(build for build in POLICIES.values() if isinstance(build, type))}


def single_env(env: Any) -> P2PEnergyEnv:
    """The market inside an env's wrappers."""
    market = layers(env)[-1]
    if not isinstance(market, P2PEnergyEnv):
        raise InputError(
            f"env: expected a single P2PEnergy env, from gym.make, got {env!r}. "
            "A Stable-Baselines3 model brings its own VecNormalize"
        )
    return market


def is_shipped(policy: Any) -> bool:
    """Whether it is one of ours, and no subclass. Those read no wrapper, and remember no earlier episode."""
    return type(policy) in _SHIPPED


def fitted_to(env: Any, policy: Any) -> Any:
    """The policy itself or, if it acts in another view than the env's, one that gives its orders."""
    market = single_env(env)
    if isinstance(policy, ModelAgent):  # It may have been loaded for another env.
        policy = policy.model
    if gives_orders(policy):
        return policy
    if not is_built(policy):
        model = as_trained(policy, env)
        other = trained_view(model, env)
        return model if other is None else ModelAgent(market, model, *other)
    own, view = policy.simulator.view, market.simulator.view  # It writes actions, of the view that it knows.
    if own == view and not (changing_wrappers(env) and isinstance(policy, OrderPolicy)):
        return policy
    if own != view and changing_wrappers(env):
        raise InputError(f"policy: it was built for {own}, and this env's wrappers are around {view}")
    return ModelAgent(market, policy, own)


class Rivals:
    """The homes of a multi-agent env that do not learn. The learners' view never touches their orders."""

    def __init__(self, others: Any, market: P2PEnergyEnv) -> None:
        policy = fitted_to(market, build_policy(others, market))
        self._policy = policy if gives_orders(policy) else ModelAgent(market, policy, market.simulator.view)
        self._simulator = ViewedSimulator(market.simulator.core, View())

    def reset(self) -> None:
        """Start an episode."""
        with reading(self._policy, self._simulator):
            self._policy.reset()

    def orders(self) -> Array:
        """``ORDER[1, home]`` for the current slot, as if all homes were rivals."""
        with reading(self._policy, self._simulator):
            return current_orders(self._policy)
