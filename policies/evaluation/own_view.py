"""Agents that were trained on different views, in one table."""

import os
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import asdict
from typing import Any

import gymnasium
import numpy as np

from p2p_env import spaces
from p2p_env.arrays import Array
from p2p_env.errors import InputError, check_choice
from p2p_env.simulation.views.view import View

from ..agents.models import Predictor, trained_view
from ..agents.provenance import SAW_TEST_WEEKS, check_fold, provenance
from ..agents.sb3_models import as_trained
from ..players import single_env
from ..registry import build_policy, is_builder


class OwnView:
    """An agent with the env that it meets the evaluation's episodes through.

    ``env`` is an id, and ``view`` overrides its ``action_mode``, ``action_levels``, ``observation`` or
    ``reward``. ``wrap`` is a function that adds wrappers. Scenario, split and solver are the evaluation's.

    With ``per_home``, the agent gets the observations of the PettingZoo env: all homes' as one batch or,
    if it is a dict from home to agent, each its own.
    """

    def __init__(
        self,
        agent: Any,
        env: str = "P2PEnergy-v0",
        *,
        wrap: Callable[[Any], Any] | None = None,
        per_home: bool = False,
        **view: Any,
    ) -> None:
        if not isinstance(env, str):
            raise InputError(
                f"env: expected an id, got {env!r}. Give wrappers as wrap=a function that wraps an env"
            )
        if _entry_point(env).startswith("gymnasium."):
            raise InputError(f"env: {env} is not a P2PEnergy env")
        if wrap is not None and (per_home or not callable(wrap)):
            raise InputError("wrap: expected a function that wraps an env, and no per_home with it")
        for name in view:
            check_choice("OwnView", name, [*asdict(View()), "reward"])
        self.agent, self.env, self.wrap, self.view = agent, env, wrap, view
        self.per_home = per_home or isinstance(agent, Mapping)

    @property
    def is_plain(self) -> bool:
        """Whether the env is one of ours, with no wrapper."""
        return self.wrap is None and _entry_point(self.env) == _entry_point("P2PEnergy-v0")

    def replacing(self, agent: Any) -> "OwnView":
        """The same view for another agent."""
        other = copy(self)
        other.agent = agent
        return other


def agent_in(spec: Any) -> Any:
    """The policy itself, without its view."""
    return spec.agent if isinstance(spec, OwnView) else spec


def _entry_point(env_id: str) -> str:
    try:
        return str(gymnasium.spec(env_id.rpartition(":")[2]).entry_point)
    except gymnasium.error.Error as error:
        raise InputError(f"env: {error}") from None


def market_settings(env: Any) -> dict[str, Any]:
    """The arguments that make another env with the same episodes and solver."""
    simulator = single_env(env).simulator
    episodes = {"split": simulator.calendar.split, "episode_days": simulator.calendar.episode_days}
    return {"scenario": simulator.community.scenario, "solver": simulator.market.solver, **episodes}


def seated(spec: Any, env: Any) -> tuple[Any, Any]:
    """The env that a policy, as users give it, plays in, and that policy built."""
    own, policy = _in_own_view(spec, env) if isinstance(spec, OwnView) else (env, build_policy(spec, env))
    simulator = single_env(own).simulator.core
    for model in policy.models if isinstance(policy, _Homes) else [policy]:
        check_fold(model, simulator.community.scenario.fold, simulator.calendar.split)
        if (
            is_builder(agent_in(spec))
            and simulator.calendar.split == "test"
            and provenance(model).saw_test_weeks
        ):
            warnings.warn(f"policy: it {SAW_TEST_WEEKS}", stacklevel=2)
    return own, policy


def _in_own_view(spec: OwnView, env: Any) -> tuple[Any, Any]:
    simulator = single_env(env).simulator
    own = gymnasium.make(spec.env, **market_settings(env), **spec.view)
    try:
        own = own if spec.wrap is None else spec.wrap(own)
    except TypeError as error:
        raise InputError(f"wrap: expected a function of the env alone ({error})") from error
    if single_env(own).scenario.record() != simulator.community.scenario.record():
        raise InputError("OwnView: its id or wrap changes the scenario, so its costs would not compare")
    if spec.per_home and not isinstance(spec.agent, str | os.PathLike):  # A file's spaces tell.
        return own, _Homes(spec.agent, own)
    return own, build_policy(spec.agent, own)


class _Homes:
    """One model for all homes, or a model for each, with the spaces that make it play home by home."""

    def __init__(self, agent: Any, env: Any) -> None:
        simulator = single_env(env).simulator
        community, view = simulator.community, simulator.view
        view.check_per_home()
        self.observation_space = spaces.observation_space(community, view, per_home=True)[1]
        self.action_space = spaces.action_space(community, view, per_home=True)
        self._shared = not isinstance(agent, Mapping)
        if not self._shared:
            for home in agent:
                check_choice("agent: home", home, community.names)
            if missing := [home for home in community.names if home not in agent]:
                raise InputError(f"agent: none for {', '.join(missing)}")
        given = [agent] if self._shared else [agent[home] for home in community.names]
        self.models = [as_trained(model, env) for model in given]
        for model in self.models:
            if isinstance(model, type) or not hasattr(model, "predict"):
                raise InputError(f"agent: expected an object with predict(observation), got {model!r}")
            if hasattr(model, "observation_space") and trained_view(model, env) not in (None, (view, True)):
                raise InputError(f"agent: it was trained in another view than {view}. Give OwnView that one")
        self._predictors = [Predictor(model) for model in self.models]

    def reset(self) -> None:
        for model in self.models:
            getattr(model, "reset", lambda: None)()

    def predict(self, observations: Array, state: Any, episode_start: Array) -> tuple[Any, Any]:
        if self._shared:
            return self._predictors[0](observations, state, episode_start)
        each = zip(self._predictors, observations, state or [None] * len(observations), strict=True)
        actions, states = zip(
            *(predict(seen, own, episode_start[:1]) for predict, seen, own in each), strict=True
        )
        return np.array(actions), states
