"""From a table of episodes to a table of policies, with paired 95% intervals."""

import warnings

import numpy as np
import pandas as pd

from p2p_env.errors import check_choice

EPISODE_KEYS = ("evaluation_seed", "policy", "episode", "seed", "start_day", "block")
_LEAST_SAVING = 1e-6  # cents per slot; with less between greedy and offline there is nothing to share


def ratio_interval(top: pd.Series, bottom: pd.Series, block: pd.Series) -> tuple[float, float, float]:
    """``sum(top) / sum(bottom)`` and its interval: Student's t on the linearised ratio, over blocks.

    Episodes of one block share their weather, so blocks and not episodes count as independent.
    """
    from scipy.special import stdtrit

    tops, bottoms = top.groupby(block).sum(), bottom.groupby(block).sum()
    ratio, count = float(tops.sum() / bottoms.sum()), len(tops)
    if count < 2:
        return ratio, np.nan, np.nan
    error = (tops - ratio * bottoms).std() / np.sqrt(count) / abs(bottoms.mean())
    half_width = float(stdtrit(count - 1, 0.975) * error)
    return ratio, ratio - half_width, ratio + half_width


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
        if attainable.mean() > _LEAST_SAVING:
            estimates["share"] = ratio_interval(saving, attainable, block)
    return {
        name + end: value
        for name, values in estimates.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def summarise(episodes: pd.DataFrame, policies: list[str]) -> pd.DataFrame:
    """A row for each of these policies: its gain over greedy, and its episodes' figures combined."""
    figures = [name for name in episodes.columns if name not in (*EPISODE_KEYS, "lower_bound")]
    how = {name: "sum" if name == "fallbacks" else "max" if "max_" in name else "mean" for name in figures}
    combined = episodes.groupby("policy").agg(how)
    greedy = combined["cost"]["greedy"]
    if "offline" in combined.index:
        offline = combined["cost"]["offline"]
        gap = offline - episodes.groupby("policy")["lower_bound"].mean()["offline"]
        if gap > 0.005 * (greedy - offline) + 1e-4:
            warnings.warn(
                f"offline costs {gap:.3g} cents per slot more than its lower bound, so the true optimum "
                "may be lower and the shares too high",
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
            }
        )
    return pd.DataFrame(rows).astype({"fallbacks": int})
