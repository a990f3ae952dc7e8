"""From a table of episodes to a table of policies, with paired 95% intervals."""

import warnings

import numpy as np
import pandas as pd

from p2p_env.arrays import Array
from p2p_env.errors import check_choice

EPISODE_KEYS = ("evaluation_seed", "policy", "episode", "seed", "start_day", "block")
_RESAMPLES = 1999
_LEAST_GAP = 1e-4  # of the saving. If offline ends further from its bound, the bound is the end of the share.
_LEAST_SAVING = 1e-6  # cents per slot; with less between greedy and offline there is nothing to share


def ratio_interval(top: pd.Series, bottom: pd.Series, block: pd.Series) -> tuple[float, float, float]:
    """``sum(top) / sum(bottom)`` and its interval. Episodes of one block count as one sample."""
    return block_interval(top.groupby(block).sum().to_numpy(), bottom.groupby(block).sum().to_numpy())


def block_interval(tops: Array, bottoms: Array) -> tuple[float, float, float]:
    """The ratio of the sums, and a bootstrap-t interval for it.

    Savings are skewed by the seasons, so Student's t alone covers too seldom. Each end is the farthest of
    Student's, the equal-tailed bootstrap's and the symmetric bootstrap's.
    """
    from scipy.special import stdtrit

    count = len(tops)
    if count < 2:
        return float(tops.sum() / bottoms.sum()), np.nan, np.nan
    ratio, error = _linearised(tops, bottoms)
    drawn = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    with np.errstate(all="ignore"):
        ratios, errors = _linearised(tops[drawn], bottoms[drawn])
    varied = errors > 1e-6 * error  # A resample of one value has no t.
    t = np.append((ratios[varied] - ratio) / errors[varied], 0)
    least = max(stdtrit(count - 1, 0.975), np.quantile(np.abs(t), 0.95))
    below, above = max(least, np.quantile(t, 0.975)), max(least, -np.quantile(t, 0.025))
    return float(ratio), float(ratio - below * error), float(ratio + above * error)


def _linearised(tops: Array, bottoms: Array) -> tuple[Array, Array]:
    """The ratio and its standard error, along the last axis."""
    ratio = tops.sum(axis=-1) / bottoms.sum(axis=-1)
    deviation = (tops - ratio[..., None] * bottoms).std(axis=-1, ddof=1)
    return ratio, deviation / np.sqrt(tops.shape[-1]) / np.abs(bottoms.mean(axis=-1))


def paired_gain(episodes: pd.DataFrame, policy: str, rival: str) -> dict[str, float]:
    """How much less ``policy`` costs than ``rival``, in cents per slot and as a share."""
    cost = episodes.pivot(index=["seed", "episode", "block"], columns="policy", values="cost")
    check_choice("policy", policy, cost.columns)
    check_choice("rival", rival, cost.columns)
    block = cost.index.get_level_values("block").to_series(index=cost.index)
    saving = cost[rival] - cost[policy]
    estimates = {"saving": ratio_interval(saving, pd.Series(1.0, cost.index), block), "share": (np.nan,) * 3}
    if {"greedy", "offline"} <= set(cost.columns):
        attainable = cost["greedy"] - cost["offline"]
        if _excess(episodes).mean() > _LEAST_GAP * attainable.mean():
            attainable = attainable + _excess(episodes).reindex(cost.index)
        if attainable.mean() > _LEAST_SAVING:
            estimates["share"] = ratio_interval(saving, attainable, block)
    return {
        name + end: value
        for name, values in estimates.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def _excess(episodes: pd.DataFrame) -> pd.Series:
    """How far above its lower bound offline ends in each episode, in cents per slot."""
    offline = episodes[episodes["policy"] == "offline"].set_index(["seed", "episode", "block"])
    return (offline["cost"] - offline.get("lower_bound", offline["cost"])).fillna(0).clip(lower=0)


def summarise(episodes: pd.DataFrame, policies: list[str]) -> pd.DataFrame:
    """A row for each of these policies: its gain over greedy, and its episodes' figures combined."""
    figures = [name for name in episodes.columns if name not in (*EPISODE_KEYS, "lower_bound")]
    how = {name: "sum" if name == "fallbacks" else "max" if "max_" in name else "mean" for name in figures}
    combined = episodes.groupby("policy").agg(how)
    greedy = combined["cost"]["greedy"]
    if "offline" in combined.index:
        offline = combined["cost"]["offline"]
        gap = _excess(episodes).mean()
        if gap > 0.005 * (greedy - offline) + 1e-4:
            warnings.warn(
                f"offline costs {gap:.3g} cents per slot more than its lower bound, so the shares, which "
                "are measured against the bound, may be too low",
                stacklevel=2,
            )
    rows = []
    for policy in policies:
        cost, gain = combined["cost"][policy], paired_gain(episodes, policy, "greedy")
        rows.append(
            {
                "policy": policy,
                "cost": cost,
                **{name: gain[name] for name in sorted(gain, key=lambda name: not name.startswith("share"))},
                # A percentage of a cost near or below zero means nothing.
                "percent_below_greedy": 100 * (1 - cost / greedy) if min(cost, greedy) > 0 else np.nan,
                **combined.loc[policy].drop("cost"),
                "blocks": episodes["block"].nunique(),
            }
        )
    return pd.DataFrame(rows).astype({"fallbacks": int})
