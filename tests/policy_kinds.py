"""Kinds of users' policies, each of which has hidden state somewhere. Workers import them without torch."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from p2p_env import P2PEnergyEnv, parallel_env
from policies import BidPolicy, OwnView

CHARGES = slice(60, None, 8)  # in the full observation


class RunningMean(BidPolicy):
    """Bids by a running mean of the import price, which it keeps from one episode to the next."""

    mean = 0.0

    def bid(self, observation):
        self.mean += 0.03 * (observation.import_price.mean() - self.mean)
        return 0.9 * self.mean, 1.0


class Dice(BidPolicy):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(5)

    def bid(self, observation):
        return self.rng.uniform(5, 35, 14), 1.0


class GlobalDice(BidPolicy):
    def __init__(self, env, seed=5):
        super().__init__(env)
        if seed is not None:
            np.random.seed(seed)  # noqa: NPY002

    @classmethod
    def unseeded(cls, env):
        return cls(env, None)

    def bid(self, observation):
        return np.random.uniform(5, 35, 14), 1.0  # noqa: NPY002


class Recurrent:
    """Its spaces say that it bids from full observations."""

    def __init__(self, env):
        usual = P2PEnergyEnv(env.unwrapped.scenario)
        self.observation_space, self.action_space = usual.observation_space, usual.action_space

    def predict(self, observation, state, episode_start, deterministic=True):
        state = 0.0 if episode_start[0] else 0.8 * state + observation[0]
        return np.tile([0.05 * state, 0], 14), state


class Clock(gym.Wrapper):
    """Counts the episodes too, which a replay must take back."""

    hour = episodes = 0

    def reset(self, **arguments):
        self.hour, self.episodes = 0, self.episodes + 1
        return super().reset(**arguments)

    def step(self, action):
        self.hour += 1
        return super().step(action)


class FillBeforeThePeak(BidPolicy):
    def __init__(self, env):
        super().__init__(env)
        self.clock = env if isinstance(env, Clock) else env.clock

    def bid(self, observation):
        return (35 if 13 <= self.clock.hour < 16 else 12 + self.clock.episodes), 1


def clocked(env):
    """A builder gets the env without wrappers that change nothing, so the clock is left there."""
    env.unwrapped.clock = Clock(env)
    return env.unwrapped.clock


class ByCharge(BidPolicy):
    def bid(self, observation):
        return 28 - 12 * observation.stored_kwh / self.community.usable_kwh, 2


def from_another_community(env):
    return ByCharge(P2PEnergyEnv("paper", feeder="case33bw", action_mode="community"))


class EachHome:
    """Bids by each home's own charge, and drifts with the slots that it has seen."""

    slots = 0

    def predict(self, observations):
        self.slots += 1
        charges = observations[CHARGES] if observations.ndim == 1 else observations[:, 60]
        bids = np.stack([0.002 * self.slots - 0.3 * charges, 0 * charges], axis=1)
        return (bids.ravel() if observations.ndim == 1 else bids), None


def each_home(env):
    """With the spaces of one home."""
    policy, usual = EachHome(), parallel_env(scenario=env.unwrapped.scenario)
    policy.observation_space, policy.action_space = (
        usual.observation_space("home_1"),
        usual.action_space("home_1"),
    )
    return policy


class Kind(NamedTuple):
    """``build`` is what a user hands in, and ``plain`` what the same user would step by hand."""

    build: Callable[[Any], Any]
    plain: Callable[[Any], Any] | None = None
    wrap: Callable[[Any], Any] | None = None

    @property
    def spec(self):
        return OwnView(self.build, wrap=self.wrap) if self.wrap else self.build

    @property
    def rival(self):
        """The multi-agent env takes no wrappers."""
        return None if self.wrap else self.build

    def built(self, scenario, build=None):
        env = P2PEnergyEnv(scenario, split="test")
        env = self.wrap(env) if self.wrap else env
        return env, (build or self.build)(env)

    def by_hand(self, scenario):
        return self.built(scenario, self.plain)


KINDS = {
    "stateful": Kind(RunningMean),
    "self-seeded": Kind(Dice),
    "seeding numpy": Kind(partial(GlobalDice, seed=7)),
    "recurrent": Kind(Recurrent),
    "reading a wrapper": Kind(FillBeforeThePeak, wrap=clocked),
    "built for another community": Kind(from_another_community, ByCharge),
    "per home": Kind(each_home, lambda env: EachHome()),
}
