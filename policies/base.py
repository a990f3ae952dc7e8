"""The policy interface: Stable-Baselines3's ``predict``, and ``reset``."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from p2p_env.arrays import Array
from p2p_env.errors import InputError
from p2p_env.simulation.observations import Observation, decode
from p2p_env.simulation.simulator import Simulator
from p2p_env.simulation.translation import from_bids

_CHANGING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)


class WrappedEnvError(InputError):
    """A policy that reads the market was given an env whose wrappers change what it sees or does."""


def layers(env: Any) -> list[Any]:
    """The wrappers from the outside in, and then the env itself."""
    wrapped = isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper)
    return [env, *layers(env.env)] if wrapped else [env]


def changing_wrappers(env: Any) -> list[str]:
    """The names of the wrappers that are known to change observations or actions."""
    return [
        type(layer).__name__
        for layer in layers(env)[:-1]
        if isinstance(layer, _CHANGING)
        or (layer.observation_space, layer.action_space)
        != (layer.env.observation_space, layer.env.action_space)
    ]


class Policy(ABC):
    """A policy for one env, single or vector. Subclasses implement :meth:`act`."""

    _plays_bare = False  # whether an evaluation gives it the market itself, whatever the env's view

    def __init__(self, env: Any) -> None:
        if changing := changing_wrappers(env):
            raise WrappedEnvError(
                f"env: {changing[0]} changes observations or actions, which {type(self).__name__} cannot "
                "use. Build it from env.unwrapped"
            )
        inner = layers(env)[-1]
        simulator = getattr(inner, "simulator", inner)
        if not isinstance(simulator, Simulator):
            raise InputError(f"env: expected a P2PEnergy env, single or native vector, got {env!r}")
        self.simulator = simulator
        self.community = simulator.community

    def reset(self, which: Array | None = None) -> None:  # noqa: B027
        """Forget the episode so far, in all markets or those marked. Call it after ``env.reset``."""

    @abstractmethod
    def act(self, observations: Array) -> Array:
        """Actions ``[batch, action]`` for observations ``[batch, feature]``."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """The action for an observation or a batch of them, and no recurrent state."""
        observations, features = np.asarray(observation), self.simulator.observation_size
        if observations.ndim not in (1, 2) or observations.shape[-1] != features:
            raise InputError(
                f"observation: expected {features} features, as in the env that the policy was built for, "
                f"got shape {observations.shape}"
            )
        if episode_start is not None and np.any(episode_start):
            self.reset(None if np.all(episode_start) else np.asarray(episode_start, dtype=bool))
        actions = np.asarray(
            self.act(np.atleast_2d(observations)), None if self.simulator.view.action_levels else np.float32
        )
        return (actions[0] if observations.ndim == 1 else actions), None

    def _check_current(self, observations: Array) -> None:
        """For a policy that reads its env and not only the observation."""
        if not self.simulator.started.all() or not np.array_equal(observations, self.simulator.observe()):
            raise InputError(
                f"observation: {type(self).__name__} reads the env it was built for, and this is not "
                "its current observation. Build the policy from the env that you step, and leave "
                "observations as they are"
            )

    def _full(self, observations: Array) -> Array:
        """The full observations behind those of the env's view."""
        if self.simulator.view.observation == "full":
            return observations
        self._check_current(observations)
        return self.simulator.markets.observations

    def _in_action_mode(self, bid_actions: Array, observations: Array) -> Array:
        """Bid actions as they are, or the actions of the env's mode that come nearest to their result."""
        if self.simulator.view.action_mode == "bid":
            return bid_actions
        self._check_current(observations)
        return self._as_actions(from_bids(self.simulator, bid_actions))

    def _as_actions(self, numbers: Array) -> Array:
        """The env's actions for numbers in [-1, 1], which differ if it has levels."""
        return self.simulator.view.actions(numbers).reshape(len(numbers), *self.simulator.action_shape)


class BidPolicy(Policy):
    """A policy that bids in cents. It runs in every view. Subclasses implement :meth:`bid`."""

    _plays_bare = True

    @abstractmethod
    def bid(self, observation: Observation) -> tuple[ArrayLike, ArrayLike]:
        """The value (cents/kWh) and slope (cents/kWh²) of each home's bid; an infinite slope holds still.

        Both must broadcast to ``[batch, home]``.
        """

    def act(self, observations: Array) -> Array:
        """The bids, as actions of the env's mode."""
        value, slope = self.bid(decode(self.community, self._full(observations)))
        return self._in_action_mode(self.simulator.encode_bids(value, slope, len(observations)), observations)
