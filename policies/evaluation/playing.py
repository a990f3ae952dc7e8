"""Play an episode as a user stepping by hand would, and keep what the market did in each slot."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from p2p_env import P2PEnergyEnv
from p2p_env.errors import InputError
from p2p_env.simulation.simulator import Simulator
from p2p_env.simulation.view import View

from ..agents.agent import ModelAgent
from ..agents.models import predictor, trained_view
from ..agents.sb3_models import as_trained
from ..base import BidPolicy, Policy, changing_wrappers, layers


def single_env(env: Any) -> P2PEnergyEnv:
    """The market inside an env's wrappers."""
    market = layers(env)[-1]
    if not isinstance(market, P2PEnergyEnv):
        raise InputError(
            f"env: expected a single P2PEnergy env, from gym.make, got {env!r}. "
            "A Stable-Baselines3 model brings its own VecNormalize"
        )
    return market


def play(
    env: Any,
    policy: Any,
    seed: int | None,
    options: dict[str, Any] | None,
    after_slot: Callable[[], None],
    comparable: bool,
) -> None:
    """Play one episode to its end. If ``comparable``, refuse wrappers that change which episode it is."""
    market = single_env(env)
    simulator = market.simulator
    policy, view, bare = _seat(env, policy)
    reset, step = (
        (partial(P2PEnergyEnv.reset, market), partial(P2PEnergyEnv.step, market))
        if bare
        else (env.reset, env.step)
    )
    foreign = not bare and type(env) is not P2PEnergyEnv
    if bare and env is not market and not comparable:
        warnings.warn(f"env: its {type(env).__name__} wrapper will see none of these steps", stacklevel=4)
    with ExitStack() as stack:
        if _is_built(policy):  # It may have been built from another env.
            stack.enter_context(policy.simulator.viewed(view))
        stack.enter_context(simulator.viewed(view, after_slot))
        expected = None
        if foreign:
            stack.enter_context(_frozen_statistics(env))
        if foreign and comparable:
            P2PEnergyEnv.reset(market, seed=seed, options=options)
            expected = _start(simulator)
        observation, _ = reset(seed=seed, options=options)
        if expected is not None and expected != _start(simulator):
            raise InputError(
                "env: its wrappers or its reset change the episode or its start, so the baselines would play "
                "another. Choose episodes with the scenario, and with evaluate's seed"
            )
        if hasattr(policy, "reset"):
            policy.reset()
        _play_on(simulator, predictor(policy), step, observation)


def _seat(env: Any, policy: Any) -> tuple[Any, View, bool]:
    """Who plays, in which view, and whether on the bare market and not through the env."""
    market = single_env(env)
    view = market.simulator.view
    if isinstance(policy, ModelAgent):
        policy = policy.model
    if _is_built(policy):
        package, own = BidPolicy.__module__.rpartition(".")[0] + ".", policy.simulator.view
        if policy._plays_bare and all(f.__module__.startswith(package) for f in (policy.act, policy.predict)):
            return policy, view.bare, True
        # One that handles actions itself was written for the view of the env that it was built from.
        if own != view and changing_wrappers(env):
            raise InputError(f"policy: it was built for {own}, and this env's wrappers are around {view}")
        return policy, own, policy._plays_bare
    model = as_trained(policy, env)
    view, per_home = trained_view(model, env) or (view, False)
    return ModelAgent(market, model, view, True) if per_home else model, view, False


def _is_built(policy: Any) -> bool:
    return isinstance(policy, Policy) and hasattr(policy, "simulator")


def _play_on(
    simulator: Simulator, predict: Callable[..., Any], step: Callable[..., Any], observation: Any
) -> None:
    markets, slots, episode = simulator.markets, simulator.calendar.episode_slots, simulator.episode_ids[0]
    state, first = None, True
    while (slot := markets.slot.item()) < slots:
        action, state = predict(observation, state, np.array([first]))
        observation, _, terminated, truncated, info = step(action)
        first, played, cost = False, markets.slot.item(), markets.totals["cost"][0]
        if ((terminated or truncated) and played < slots) or simulator.episode_ids[0] != episode:
            raise InputError(
                f"env: a wrapper, a subclass or max_episode_steps ended the episode after {slot + 1} of its "
                f"{slots} slots. Set its length with episode_days"
            )
        if played == slot + 1 and abs(info.get("cost", cost) - cost) > 1e-6 * (1 + abs(cost)):
            raise InputError(
                "env: a wrapper or subclass changes info['cost'], and only the market's cost can be scored. "
                "Put your own figure under another key"
            )


def _start(simulator: Simulator) -> list[bytes]:
    """All that decides an episode but the actions."""
    markets = simulator.markets
    return [array.tobytes() for array in (*simulator.episodes, markets.slot, markets.states)]


@contextmanager
def _frozen_statistics(env: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for layer in layers(env):
            if getattr(layer, "update_running_mean", False):
                stack.callback(setattr, layer, "update_running_mean", True)
                layer.update_running_mean = False
            if hasattr(layer, "obs_rms") and layer.obs_rms.count < 10:
                warnings.warn(
                    f"env: its {type(layer).__name__} has seen hardly any observations. "
                    "Give it the obs_rms of the wrapper that the agent was trained through",
                    stacklevel=2,
                )
        yield
