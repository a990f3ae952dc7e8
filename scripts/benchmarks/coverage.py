"""How often a 95% interval from a few episodes covers the figure of the whole year."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from p2p_env import P2PEnergyEnv
from policies import evaluate
from policies.evaluation.statistics import block_interval

_GAINS = (
    *((policy, "greedy") for policy in ("self-consumption", "lyapunov", "lyapunov-tuned")),
    ("lyapunov-tuned", "lyapunov"),
)


def coverage(scenario: str, days: int, blocks: int, quick: bool) -> dict[str, Any]:
    """The mean and the least coverage of four gains, in cents and as shares. Draws are with replacement."""
    cost, rng = _costs(scenario, days, 8 if quick else None), np.random.default_rng(0)
    samples, covered = rng.integers(len(cost), size=(5 if quick else 400, blocks)), []
    for policy, rival in _GAINS:
        top = (cost[rival] - cost[policy]).to_numpy()
        for bottom in (np.ones(len(top)), (cost["greedy"] - cost["offline"]).to_numpy()):
            _, low, high = np.array([block_interval(top[drawn], bottom[drawn]) for drawn in samples]).T
            truth = top.sum() / bottom.sum()
            covered.append(np.mean((low <= truth) & (truth <= high)))
    return {"coverage": np.mean(covered), "least": min(covered)}


@cache
def _costs(scenario: str, days: int, episodes: int | None) -> pd.DataFrame:
    env = P2PEnergyEnv(scenario, split="all", episode_days=days)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "evaluate: these episodes are not held out")
        played = evaluate(
            env, {name: name for pair in _GAINS for name in pair}, episodes=episodes, progress=False
        )
    return played.episodes.pivot(index="episode", columns="policy", values="cost")
