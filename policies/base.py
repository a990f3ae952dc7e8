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

_CHANGING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)


def without_wrappers(env: Any) -> Any:
    """The env inside its wrappers, none of which may change observations or actions."""
    while isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        if isinstance(env, _CHANGING) or env.observation_space != env.env.observation_space:
            raise InputError(
                f"env: {type(env).__name__} changes observations or actions, which the shipped policies "
                "cannot use. Pass the plain env, and apply that change inside your policy's predict"
            )
        env = env.env
    return env


class Policy(ABC):
    """A policy for one env, single or vector. Subclasses implement :meth:`act`."""

    def __init__(self, env: Any) -> None:
        inner = without_wrappers(env)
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
        observations, features = np.asarray(observation), self.simulator.markets.observations.shape[1]
        if observations.ndim not in (1, 2) or observations.shape[-1] != features:
            raise InputError(
                f"observation: expected {features} features, as in the env that the policy was built for, "
                f"got shape {observations.shape}"
            )
        if episode_start is not None and np.any(episode_start):
            self.reset(None if np.all(episode_start) else np.asarray(episode_start, dtype=bool))
        actions = np.asarray(self.act(np.atleast_2d(observations)), dtype=np.float32)
        return (actions[0] if observations.ndim == 1 else actions), None

    def _check_current(self, observations: Array) -> None:
        """For a policy that reads its env and not only the observation."""
        if not self.simulator.started.all() or not np.array_equal(
            observations, self.simulator.markets.observations
        ):
            raise InputError(
                f"observation: {type(self).__name__} reads the env it was built for, and this is not "
                "its current observation. Build the policy from the env that you step, and leave "
                "observations as they are"
            )

    def _in_action_mode(self, bid_actions: Array, observations: Array) -> Array:
        """Bid actions as they are or, in setpoint mode, the setpoints that clearing them gives."""
        if self.simulator.action_mode == "bid":
            return bid_actions
        self._check_current(observations)
        return self.simulator.setpoints_for(bid_actions)


class BidPolicy(Policy):
    """A policy that bids in cents. It runs in both action modes. Subclasses implement :meth:`bid`."""

    @abstractmethod
    def bid(self, observation: Observation) -> tuple[ArrayLike, ArrayLike]:
        """The value (cents/kWh) and slope (cents/kWh²) of each home's bid; an infinite slope holds still.

        Both must broadcast to ``[batch, home]``.
        """

    def act(self, observations: Array) -> Array:
        """The bids, as actions of the env's mode."""
        value, slope = self.bid(decode(self.community, observations))
        return self._in_action_mode(self.simulator.encode_bids(value, slope, len(observations)), observations)
