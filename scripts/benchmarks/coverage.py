"""How often a 95% interval covers the figure of the whole year."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from p2p_env import P2PEnergyEnv
from p2p_env.arrays import Array
from p2p_env.scenario.splits import FOLDS
from policies import evaluate
from policies.reports.intervals import independent_reach, seasonal_reach
from policies.reports.statistics import paired_gain

GAINS = (
    *((policy, "greedy") for policy in ("self-consumption", "lyapunov", "lyapunov-tuned")),
    ("lyapunov-tuned", "lyapunov"),
)


def of_weeks(cost: pd.DataFrame, samples: int) -> dict[str, Any]:
    """For one week drawn of each four: the mean and least coverage of four gains, in cents and as shares.

    `width` is the median over them of the median width, relative to that for independent weeks.
    """
    rng, covered, widths = np.random.default_rng(0), [], []
    drawn = [_weeks(len(cost), 1, rng) for _ in range(samples)]
    for policy, rival in GAINS:
        top = (cost[rival] - cost[policy]).to_numpy()
        for bottom in (np.ones(len(top)), (cost["greedy"] - cost["offline"]).to_numpy()):
            error = [top[weeks].sum() / bottom[weeks].sum() - top.sum() / bottom.sum() for weeks in drawn]
            reach = np.array([seasonal_reach(top[weeks], bottom[weeks]) for weeks in drawn])
            usual = [
                sum(independent_reach(top[weeks], bottom[weeks])) for weeks in drawn[: max(samples // 5, 1)]
            ]
            covered.append(np.mean(np.abs(error) <= reach))
            widths.append(2 * np.median(reach) / np.median(usual))
    return {"coverage": np.mean(covered), "least": min(covered), "width": np.median(widths)}


def of_runs(cost: pd.DataFrame, folds: int, runs: int, spread: float, samples: int) -> dict[str, Any]:
    """Measure the coverage of simulated runs' gain on `lyapunov`, with so many runs in each fold.

    On average a run costs what `lyapunov-tuned` does. Its share is off by a normal draw of deviation
    `spread`, and by another in each week. With four folds, each week is drawn from its four.
    """
    rng, covered, reaches = np.random.default_rng(0), [], []
    attainable = cost["greedy"] - cost["offline"]
    truth = (cost["lyapunov"] - cost["lyapunov-tuned"]).sum() / attainable.sum()
    for _ in range(samples):
        weeks = _weeks(len(cost), folds, rng)
        block = np.arange(len(weeks)) * FOLDS // folds
        year, at_stake = cost.iloc[weeks], attainable.to_numpy()[weeks]
        keys = pd.DataFrame({"episode": block, "seed": 0, "block": block, "run": 0})
        tables = [
            keys.assign(policy=name, cost=year[name].to_numpy()) for name in ("greedy", "offline", "lyapunov")
        ]
        for run in range(folds * runs):
            off = spread * (rng.standard_normal() + rng.standard_normal(len(weeks)))
            simulated = keys.assign(
                policy="runs", run=run, cost=year["lyapunov-tuned"].to_numpy() - off * at_stake
            )
            tables.append(simulated.iloc[run % folds :: folds])
        gain = paired_gain(pd.concat(tables), "runs", "lyapunov", seasonal=True)
        covered.append(gain["share_low"] <= truth <= gain["share_high"])
        reaches.append(gain["share_high"] - gain["share"])
    return {"coverage": np.mean(covered), "half_width": np.median(reaches)}


def _weeks(count: int, each: int, rng: np.random.Generator) -> Array:
    """Draw so many weeks from each four, with replacement."""
    firsts = np.arange(0, count - FOLDS + 1, FOLDS).repeat(each)
    return firsts + rng.integers(FOLDS, size=len(firsts))


@cache
def weekly_costs(scenario: str, quick: bool = False) -> pd.DataFrame:
    """Each policy's cost in each week of the year, in order. A quick run has 52 days instead."""
    env = P2PEnergyEnv(scenario, split="all", episode_days=1 if quick else 7)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "evaluate: these episodes are not held out")
        names = list(dict.fromkeys(name for pair in GAINS for name in pair))
        played = evaluate(env, names, episodes=52, progress=False)
    return played.episodes.pivot(index="start_day", columns="policy", values="cost")
