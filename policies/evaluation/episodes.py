"""The episodes of an evaluation."""

from typing import Any, NamedTuple

import numpy as np

from p2p_env.errors import check_number
from p2p_env.simulation.views.viewed import ViewedSimulator

from .rollouts import Rollout, record

_LEAST_WEEKS = 4  # With fewer, days are the independent blocks.


class Episode(NamedTuple):
    """One episode of an evaluation. ``env.reset(seed=seed, options={"start_day": start_day})`` repeats it."""

    episode: int
    seed: int
    start_day: int
    block: int

    def play(self, env: Any, policy: Any) -> Rollout:
        """The policy's rollout on this episode."""
        return record(env, policy, {"seed": self.seed, "options": {"start_day": self.start_day}}, True)


def choose_episodes(simulator: ViewedSimulator, count: int | None, seed: int) -> list[Episode]:
    """Episodes that do not overlap, in an order set by the seed. More than there are repeat the starts."""
    check_number("seed", seed, 0, whole=True)
    calendar = simulator.calendar
    starts = calendar.disjoint_starts()
    count = len(starts) if count is None else count
    check_number("episodes", count, 1, whole=True)
    rng = np.random.default_rng(seed)
    days = np.resize(rng.permutation(starts), count)
    blocks = calendar.week(days) if len(set(calendar.week(starts))) >= _LEAST_WEEKS else days
    seeds = rng.integers(2**31, size=count)
    if simulator.community.scenario.iid:
        blocks = seeds
    return [Episode(k, *map(int, values)) for k, values in enumerate(zip(seeds, days, blocks, strict=True))]
