"""The figure of a comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import colour, new_figure, plain

if TYPE_CHECKING:
    from .comparison import Comparison


def comparison_figure(comparison: Comparison) -> Figure:
    """Shares with their intervals, and the mean day: the import price and each policy's stored energy."""
    summary, record = comparison.summary, comparison.record
    figure, (bars, day) = new_figure(1, 2, (11, max(4.0, 1.2 + 0.36 * len(summary))))
    _draw_gains(bars, summary)
    _draw_mean_day(day, comparison.slots(), record["scenario"]["slot_minutes"] / 60)
    figure.suptitle(
        plain(
            f"{record['scenario']['name']}: {len(record['resolved_homes']['name'])} homes, "
            f"{len(record['episodes'])} × {record['episode_days']} days of the {record['split']} split"  # noqa: RUF001
        )
    )
    return figure


def _draw_gains(axes: Axes, summary: pd.DataFrame) -> None:
    measure = "share" if summary["share"].notna().all() else "saving"
    values, low, high = (summary[measure + end] for end in ("", "_low", "_high"))
    rows = np.arange(len(summary))
    axes.barh(rows, values, 0.7, color=[colour(policy) for policy in summary["policy"]])
    axes.errorbar(values, rows, xerr=[values - low, high - values], fmt="none", ecolor="#333333", capsize=3)
    for row, value, end in zip(rows, values, np.fmax(np.fmax(values, high), 0), strict=True):
        axes.annotate(f"{value:z.2f}", (end, row), (5, 0), textcoords="offset points", va="center")
    axes.set_yticks(rows, [plain(policy) for policy in summary["policy"]])
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    unit = (
        "Share of the saving from greedy to offline"
        if measure == "share"
        else "Saving on greedy (cents per slot)"
    )
    axes.set_xlabel(f"{unit}, with 95% interval")


def _draw_mean_day(axes: Axes, slots: pd.DataFrame, slot_hours: float) -> None:
    hour = slots["time"].dt.hour + slots["time"].dt.minute / 60
    price = slots["import_price"].groupby(hour).mean()
    behind = axes.twinx()
    behind.stairs(price, [*price.index, price.index[-1] + slot_hours], fill=True, color="#f1ece1")
    behind.set_ylabel("Mean import price, shaded (cents/kWh)")
    behind.spines["top"].set_visible(False)
    axes.set_zorder(1)
    axes.patch.set_visible(False)
    axes.grid(visible=False)
    for policy, own in slots.groupby("policy", sort=False):
        stored_kwh = own["stored_kwh"].groupby(hour + slot_hours).mean()
        axes.plot(stored_kwh.index, stored_kwh, color=colour(str(policy)), linewidth=1.8)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), ylim=(0, None), xlabel="Time of day (h)")
    axes.set_ylabel("Mean stored energy, all homes (kWh)")
