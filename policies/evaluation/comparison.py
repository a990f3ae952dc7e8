"""The result of an evaluation: its tables, its figure and its files."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from p2p_env.errors import InputError

from ..files import results_folder, write_csv, write_json, write_whole
from . import gains
from .rollouts import Rollout
from .statistics import paired_gain, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_FEW_BLOCKS = 10
_SIZEABLE = 0.2  # of a policy's saving
_SHOWN = {
    "cost": "cost",
    "bill": "bill",
    "traded_kwh": "P2P kWh",
    "self_sufficiency": "self-suff.",
    "peak_kw": "peak kW",
    "curtailed_kwh": "curtail kWh",
    "shed_kwh": "shed kWh",
    "final_charge": "end charge",
}


class Comparison:
    """``summary`` has a row for each policy and ``episodes`` for each policy and episode.

    ``rollouts[policy, episode]`` holds every slot, and ``record`` what is needed to repeat the run.
    Printing a comparison gives its tables.
    """

    def __init__(
        self,
        policies: list[str],
        episodes: pd.DataFrame,
        rollouts: dict[tuple[str, int], Rollout],
        record: dict[str, Any],
    ) -> None:
        self.summary = summarise(episodes, policies)
        self.episodes, self.rollouts, self.record = episodes, rollouts, record
        if "gain" in (homes := self.by_home()):
            spread = [gains.spread_of(homes["gain"][homes["policy"] == policy]) for policy in policies]
            self.summary = self.summary.join(pd.DataFrame(spread))

    def gain(self, policy: str, rival: str) -> dict[str, float]:
        """The ``saving`` and ``share`` that one policy gains over another, each with its paired interval."""
        return paired_gain(self.episodes, policy, rival)

    def by_home(self) -> pd.DataFrame:
        """A row for each policy and home: its mean cost and, after ``gains=True``, its gain by trading."""
        return gains.home_table(self.rollouts, list(self.summary["policy"]))

    def slots(self) -> pd.DataFrame:
        """A row for each policy, episode and slot."""
        return self._stacked(Rollout.slots)

    def homes(self) -> pd.DataFrame:
        """A row for each policy, episode, slot and home."""
        return self._stacked(Rollout.homes)

    def figure(self) -> Figure:
        """Each policy's share of the saving, beside how it runs the batteries over a day."""
        from .figures import comparison_figure

        slot_hours = self.record["scenario"]["slot_minutes"] / 60
        return comparison_figure(self.summary, self.slots(), slot_hours, self.title)

    def gains_figure(self) -> Figure:
        """What each home gains by trading, under each policy."""
        from .figures import gains_figure

        if "gain" not in (homes := self.by_home()):
            raise InputError("gains: this comparison has none. Call evaluate with gains=True")
        return gains_figure(homes, "policy", self.title)

    @property
    def title(self) -> str:
        """The scenario and the episodes, in a line."""
        record = self.record
        return (
            f"{record['scenario']['name']}: {len(record['resolved_homes']['name'])} homes, "
            f"{len(record['episodes'])} × {record['episode_days']} days of the {record['split']} split"  # noqa: RUF001
        )

    @property
    def best_online(self) -> str:
        """The cheapest policy but offline, if there is another."""
        return next(
            (name for name in self.summary.sort_values("cost")["policy"] if name != "offline"), "offline"
        )

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the tables, the figures and the record of the run into a folder."""
        folder = comparison_folder(out)
        write_json(
            folder / "run.json", {"format_version": FORMAT_VERSION, "kind": "comparison", **self.record}
        )
        write_csv(folder / "summary.csv", self.summary)
        write_csv(folder / "episodes.csv", self.episodes)
        write_csv(folder / "slots.csv", self.slots())
        write_whole(folder / "homes.parquet", self.homes().to_parquet)
        write_whole(folder / "comparison.png", self.figure().savefig)
        write_whole(
            folder / "episode.png", self.rollouts[self.best_online, 0].figure(self.best_online).savefig
        )
        write_csv(folder / "by_home.csv", homes := self.by_home())
        if "gain" in homes:
            write_whole(folder / "gains.png", self.gains_figure().savefig)
        else:
            (folder / "gains.png").unlink(missing_ok=True)  # an earlier run's

    def __repr__(self) -> str:
        return format_summary(self.summary)

    def _stacked(self, table: Callable[[Rollout], pd.DataFrame]) -> pd.DataFrame:
        listed = set(self.summary["policy"])
        tables = {key: table(played) for key, played in self.rollouts.items() if key[0] in listed}
        return labelled(tables, "policy", "episode")


def comparison_folder(out: str | os.PathLike[str]) -> Path:
    """The folder for a comparison, unless one of its files there is somebody else's."""
    return results_folder(out, "comparison", "episode.png")


def labelled(tables: dict[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    """The tables as one, with their keys in these first columns."""
    return pd.concat(tables, names=names).reset_index(list(names)).reset_index(drop=True)


def format_summary(summary: pd.DataFrame) -> str:
    """A summary as text that fits a terminal."""
    keys = summary.loc[:, :"policy"]
    table = pd.concat([keys, summary[list(_SHOWN)].rename(columns=_SHOWN)], axis=1)
    shares = summary[["share", "share_low", "share_high"]].itertuples(index=False)
    table.insert(keys.shape[1] + 1, "share [95%]", [format_interval(*share) for share in shares])
    parts = [table.to_string(index=False, float_format="{:.2f}".format, na_rep="-")]
    parts.append("Money is in cents per slot and energy in kWh per slot. share: 0 is greedy, 1 is offline.")
    if (blocks := summary["blocks"].min() if "blocks" in summary else _FEW_BLOCKS) < _FEW_BLOCKS:
        parts.append(
            f"Too few independent weeks or days ({blocks}) to trust the intervals. They need {_FEW_BLOCKS}."
        )
    if (gap := 1 - summary["share"][summary["policy"] == "offline"].min()) > 5e-5:
        parts.append(
            f"Offline ends up to {gap:.2%} of the saving above its lower bound. A share of 1 is that bound."
        )
    if fallbacks := summary["fallbacks"].sum():
        parts.append(f"The central solver finished {fallbacks} slots that the ADMM did not.")
    if "final_charge_value" in summary:
        left = summary["final_charge_value"] / summary["saving"].abs().clip(lower=1e-9)
        if (sizeable := (left > _SIZEABLE) & (summary["final_charge_value"] > 1e-3)).any():
            names = ", ".join(dict.fromkeys(summary["policy"][sizeable]))
            warning = (
                "Warning: the charge left at the end counts for nothing, yet is worth over "
                f"{_SIZEABLE:.0%} of the saving of {names}. That can decide the ranking. "
                "Longer episodes lessen it."
            )
            parts.append(textwrap.fill(warning, 100, break_on_hyphens=False))
    if "mean_gain" in summary:
        spread = pd.concat([keys, summary[list(gains.COLUMNS)].rename(columns=gains.COLUMNS)], axis=1)
        text = spread.to_string(
            index=False,
            float_format="{:z.2f}".format,
            na_rep="-",
            formatters={"homes losing": "{:.0%}".format},
        )
        parts += ["", "Who gains by trading, in cents per home and slot", text]
    if (audit := summary.filter(regex="^ac_")).shape[1]:
        audit = pd.concat([keys, audit.rename(columns=lambda name: name.removeprefix("ac_"))], axis=1)
        parts += ["", "AC audit", audit.to_string(index=False, float_format="{:.4f}".format)]
    return "\n".join(parts)


def format_interval(value: float, low: float, high: float, *, digits: int = 3) -> str:
    """An estimate with its interval, as far as they exist."""
    if pd.isna(value):
        return "-"
    shown = [f"{number:z.{digits}f}" for number in (value, low, high)]
    return shown[0] if pd.isna(low) else "{} [{}, {}]".format(*shown)
