"""The problem as the learner meets it: few features, and actions of a useful size."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper

from p2p_env.arrays import Array
from p2p_env.sb3 import P2PHomeVecEnv, P2PVecEnv
from p2p_env.simulation.views.observations import split_by_home
from p2p_env.simulation.views.rewards import worth_of

from .. import features
from ..agents.network import Network

# The network's unit of action, for each number of a home's action. Useful bid values lie near the centre.
_ACTION_GAIN = {"bid": (0.25, 0.5), "setpoint": (0.3,)}
_SQUASHED_GAIN = _ACTION_GAIN | {"setpoint": (1.0,)}  # A squashed output must still reach the full rating.
_DISCOUNT_PER_HOUR = 0.97
_REWARD_GAIN = 0.75


class LearningEnv(VecEnvWrapper):
    """Training markets, with a sub-environment for each home or, if ``central``, for each market.

    The reward is the env's ``"saving"`` or, for single homes, ``"marginal"``.

    Where the data end, the last observation repeats the last slot. Bootstrapping from it would teach that
    the evening lasts for ever, so such an episode terminates, and gives back what it was paid for the
    charge that it leaves.

    ``squashed`` is for an actor whose output is in [-1, 1]. Other actors reach all of the env's actions.
    """

    def __init__(
        self, markets: int, central: bool, squashed: bool, reward: str = "saving", **settings: Any
    ) -> None:
        venv = (P2PVecEnv if central else P2PHomeVecEnv)(markets, split="train", reward=reward, **settings)
        self._central, self._markets = central, markets
        self._simulator = venv.simulator.core
        self.discount = _DISCOUNT_PER_HOUR**venv.simulator.community.slot_hours
        mode, homes = venv.simulator.view.action_mode, list(venv.home_names)
        per_home = (_SQUASHED_GAIN if squashed else _ACTION_GAIN)[mode]
        gain = np.tile(np.array(per_home, np.float32), len(homes) if central else 1)
        unscaled = np.zeros(1, np.float32), np.ones(1, np.float32)
        self.scaling = Network(
            mode,
            homes if central else None,
            [*features.PUBLIC],
            [*features.OWN],
            *unscaled,
            gain,
            (),
            squashed,
            venv.scenario.fold,
        )
        self.scaling = self._normalised(venv)
        limit = np.ones_like(gain) if squashed else 1 / gain
        super().__init__(venv, Box(-np.inf, np.inf, self.scaling.input_mean.shape), Box(-limit, limit))

    def reset(self) -> Array:
        """Start an episode in every market."""
        return self.scaling.inputs(self._by_home(self.venv.reset()))

    def step_async(self, actions: Array) -> None:
        """Scale the actions to the env's."""
        self.venv.step_async(actions * self.scaling.action_gain)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Clear a slot."""
        rows = self._simulator.episodes.rows
        last_of_data = rows[:, -1] == rows[:, -2]  # Read before the step, which may draw new episodes.
        observations, rewards, dones, infos = self.venv.step_wait()
        if dones[0]:
            after = self._by_home(np.array([info["terminal_observation"] for info in infos]))
            goes_on = (~last_of_data).repeat(self.num_envs // self._markets).tolist()
            for info, last, truncated in zip(infos, self.scaling.inputs(after), goes_on, strict=True):
                info["terminal_observation"], info["TimeLimit.truncated"] = last, truncated
            left_kwh = np.reshape([info["stored_kwh"] for info in infos], (self._markets, -1))
            lost = worth_of(
                left_kwh - self._simulator.community.homes["reserve_kwh"], self._simulator.community
            )
            rewards = rewards - (lost * last_of_data[:, None]).reshape(self.num_envs, -1).mean(axis=1)
        return self.scaling.inputs(self._by_home(observations)), _REWARD_GAIN * rewards, dones, infos

    def _by_home(self, observations: Any) -> Array:
        if self._central:
            return split_by_home(observations)
        return observations.reshape(self._markets, -1, observations.shape[-1])

    def _normalised(self, venv: P2PVecEnv) -> Network:
        """The scaling with statistics from the first day of many episodes. They stay fixed while learning."""
        rng, seen = np.random.default_rng(0), []
        venv.seed(0)
        for _ in range(4):
            venv.reset()
            for _ in range(venv.simulator.calendar.slots_per_day):
                actions = rng.uniform(-1, 1, (venv.num_envs, len(self.scaling.action_gain)))
                seen.append(
                    self.scaling.inputs(self._by_home(venv.step(actions * self.scaling.action_gain)[0]))
                )
        mean, gain = features.standardisation(np.concatenate(seen))
        return replace(self.scaling, input_mean=mean, input_gain=gain)
