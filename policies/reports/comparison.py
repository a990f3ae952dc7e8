"""The result of an evaluation: its tables, its figure and its files."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from p2p_env.errors import InputError

from ..files import results_folder, write_csv, write_json, write_whole
from ..registry import POLICIES
from . import gains
from .homes import format_own_costs, own_costs
from .intervals import LEAST_BLOCKS
from .rollout import Rollout
from .statistics import paired_gain, scores, summarise, with_shares
from .text import format_summary, format_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_PROFILES, _LEARNERS = "performance_profiles.png", "learners_among_rivals.csv"
_USUAL_RIVAL = "lyapunov-tuned"
_MOST_DRAWN = 3  # of the users' rows, where each is a line


class Comparison:
    """What `evaluate` returns. Printing it gives its tables and its verdicts.

    Attributes:
        summary: A row for each policy. Money and energy are per slot.
        episodes: A row for each policy, run and episode.
        rollouts: Every slot, at `[policy, episode]`. A fold's further runs are at `[policy, episode, run]`.
        record: What is needed to repeat the comparison.
    """

    def __init__(
        self,
        policies: list[str],
        episodes: pd.DataFrame,
        rollouts: dict[tuple[Any, ...], Rollout],
        record: dict[str, Any],
    ) -> None:
        self.episodes = with_shares(episodes)
        self.rollouts = rollouts
        self.record = record
        self.summary = summarise(self.episodes, policies, self._seasonal)
        if "gain" in (homes := self.by_home()):
            spread = [gains.spread_of(homes["gain"][homes["policy"] == policy]) for policy in policies]
            self.summary = self.summary.join(pd.DataFrame(spread))

    def gain(self, policy: str, rival: str) -> dict[str, float]:
        """Work out how much less one policy costs than another, paired by episode.

        Args:
            policy: A row's name.
            rival: Another row's name.

        Returns:
            `saving` in cents per slot and `share`, each with `_low` and `_high` of its 95% interval. `wins`
            is the part of the runs and episodes in which `policy` is the cheaper, with ties as a half.
        """
        return paired_gain(self.episodes, policy, rival, self._seasonal)

    def verdict(self, policy: str) -> str:
        """Say whether a policy beats `lyapunov-tuned` and the best shipped online policy.

        Args:
            policy: A row's name.

        Returns:
            A sentence, with each gain and its interval.
        """
        *usual, best = self._rivals()
        gains_on = {rival: self.gain(policy, rival) for rival in usual}
        gains_on[f"{best}, the best shipped online policy here"] = self.gain(policy, best)
        unit = {1: "days", 7: "weeks"}.get(self.record["episode_days"], "episodes")
        if self._runs()[policy] > 1:
            unit = f"runs and {unit}"
        caveat = ""
        if policy in self._seeing_future():
            caveat = "but it sees the future"
        elif self.record["split"] != "test":
            caveat = "but these are not the test weeks"
        elif self.episodes["block"].nunique() < LEAST_BLOCKS:
            caveat = "but these episodes are too few to rely on"
        elif self.record.get("cautions"):
            caveat = "but see the warnings"
        elif "file" in self.record.get("policies", {}).get(policy, {}):
            caveat = "this is one training run"
        return format_verdict(policy, gains_on, unit, caveat)

    def verdicts(self) -> list[str]:
        """Return the verdict on each row that is not a shipped policy."""
        return [self.verdict(policy) for policy in self._users_rows()]

    def scores(self, policy: str | None = None) -> Any:
        """Tabulate the shares of single runs and episodes, as rliable takes them.

        Args:
            policy: A row's name, or None for all rows.

        Returns:
            An array `[run, episode]`, or a dict of them by policy. With four folds a row joins one run of
            each, and has NaNs where a fold has fewer runs than another.
        """
        if "offline" not in set(self.episodes["policy"]):
            raise InputError("share: this comparison has no shares. Call evaluate with share=True")
        if policy is None:
            return {name: scores(self.episodes, name) for name in self.summary["policy"]}
        return scores(self.episodes, policy)

    def by_home(self) -> pd.DataFrame:
        """Return a row for each policy and home: its cost and any gain by trading, in cents per slot."""
        return gains.home_table(self.rollouts, list(self.summary["policy"]))

    def learners(self) -> pd.DataFrame:
        """The homes that an `OwnView` with `others` names, against following those rivals.

        Returns:
            A row for each such policy and home, with its car, in cents per slot and with `_low` and `_high`
            of 95% intervals: its `cost`, its `cost_following`, its `gain`, and the community's `harm`.
        """
        rows = []
        for policy, following in self.record.get("following", {}).items():
            described = self.record["policies"][policy]
            named = described.get("runs", [described])[0]["homes"]
            community = self.rollouts[policy, 0].community
            owners = (community.homes["owner"][community.names.index(name)] for name in named)
            for home in dict.fromkeys(community.names[owner] for owner in owners):
                costs = own_costs(self.episodes, self.rollouts, (policy, following), home, self._seasonal)
                rows.append({"policy": policy, "home": home, **costs})
        return pd.DataFrame(rows)

    def slots(self) -> pd.DataFrame:
        """Return a row for each policy, episode and slot, and for each run where a policy has several."""
        return self._stacked(Rollout.slots, list(self.summary["policy"]))

    def homes(self) -> pd.DataFrame:
        """Return a row for each policy, episode, slot and home."""
        return self._stacked(Rollout.homes, list(self.summary["policy"]))

    def figure(self) -> Figure:
        """Draw each policy's share of the saving, and how the main ones run the batteries over a day."""
        from .figures import comparison_figure

        slot_hours = self.record["scenario"]["slot_minutes"] / 60
        slots = self._stacked(Rollout.slots, self._drawn())
        return comparison_figure(self.summary, slots, slot_hours, self.title)

    def profiles_figure(self) -> Figure:
        """Draw, for each share, the part of a policy's runs and episodes that exceed it."""
        from .figures import profiles_figure

        drawn = [name for name in self._drawn() if name != "offline"] or ["offline"]
        return profiles_figure({name: self.scores(name) for name in drawn}, self.summary, self.title)

    def gains_figure(self) -> Figure:
        """Draw what each home gains by trading, under the main policies. `by_home` has them all."""
        from .figures import gains_figure

        if "gain" not in (homes := self.by_home()):
            raise InputError("gains: this comparison has none. Call evaluate with gains=True")
        return gains_figure(homes[homes["policy"].isin(self._drawn())], "policy", self.title)

    @property
    def title(self) -> str:
        """The scenario and the episodes, in a line."""
        record, folds = self.record, self.record.get("folds", [0])
        part = "all the data" if record["split"] == "all" else f"the {record['split']} split"
        if len(folds) > 1:
            part += f", in {len(folds)} folds"
        elif folds != [0]:
            part += f", fold {folds[0]}"
        names = record["resolved_homes"]["name"]
        homes = len(record["resolved_homes"]["pv_scale"])
        cars = f", {len(names) - homes} cars" if len(names) > homes else ""
        return (
            f"{record['scenario']['name']}: {homes} homes{cars}, "
            f"{len(record['episodes'])} × {record['episode_days']} days of {part}"  # noqa: RUF001
        )

    @property
    def best_online(self) -> str:
        """The cheapest policy that does not see the future, if there is one."""
        by_cost = list(self.summary.sort_values("cost")["policy"])
        return next((name for name in by_cost if name not in self._seeing_future()), by_cost[0])

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the tables, the figures and the record of the run.

        Args:
            out: A folder. An earlier comparison's files are replaced, and anyone else's are refused.
        """
        folder = comparison_folder(out)
        write_json(
            folder / "run.json", {"format_version": FORMAT_VERSION, "kind": "comparison", **self.record}
        )
        write_csv(folder / "summary.csv", self.summary)
        write_csv(folder / "episodes.csv", self.episodes)
        write_csv(folder / "slots.csv", self.slots())
        write_whole(folder / "homes.parquet", self.homes().to_parquet)
        write_whole(folder / "comparison.png", self.figure().savefig)
        first = self.rollouts[self.best_online, 0]
        write_whole(folder / "episode.png", first.figure(self.best_online).savefig)
        write_csv(folder / "by_home.csv", homes := self.by_home())
        if self.record.get("following"):
            write_csv(folder / _LEARNERS, self.learners())
        else:
            (folder / _LEARNERS).unlink(missing_ok=True)  # an earlier run's
        optional = {
            "gains.png": self.gains_figure if "gain" in homes else None,
            _PROFILES: self.profiles_figure if self.summary["share"].notna().all() else None,
        }
        for name, draw in optional.items():
            if draw is None:
                (folder / name).unlink(missing_ok=True)  # an earlier run's
            else:
                write_whole(folder / name, draw().savefig)

    def __repr__(self) -> str:
        tables = "\n".join([format_summary(self.summary), *self.record.get("cautions", [])])
        if self.record.get("following"):
            tables += f"\n\nAmong rivals, in cents per slot\n{format_own_costs(self.learners())}"
        return "\n\n".join([tables, *self.verdicts()])

    @property
    def _seasonal(self) -> bool:
        return self.record.get("seasonal_intervals", False)

    def _shipped(self) -> dict[str, str]:
        """The rows that were given by a shipped name, and that name. Records of 0.2.0 have only the rows."""
        described = self.record.get("policies") or {
            name: {"shipped": name} for name in self.episodes["policy"] if name in POLICIES
        }
        shipped = {
            name: record["shipped"] for name, record in described.items() if set(record) == {"shipped"}
        }
        return shipped | {name: name for name in ("greedy", "offline") if name in described}

    def _seeing_future(self) -> set[str]:
        marked = self.episodes.get("sees_future", np.zeros(len(self.episodes))) > 0  # Up to 0.2.0, none is.
        return {"offline", *self.episodes["policy"][marked]}

    def _users_rows(self) -> list[str]:
        return [name for name in self.summary["policy"] if name not in self._shipped()]

    def _rivals(self) -> list[str]:
        """`lyapunov-tuned` if it was played, and last the cheapest shipped policy that knows no future."""
        online = {name: shipped for name, shipped in self._shipped().items() if shipped != "offline"}
        best = self.episodes.groupby("policy")["cost"].mean()[list(online)].idxmin()
        usual = [name for name, shipped in online.items() if shipped == _USUAL_RIVAL and name != best]
        return [*usual[:1], best]

    def _drawn(self) -> list[str]:
        """The few rows that matter: the user's best, their rivals and offline. Others fill up to four."""
        by_cost = list(self.summary.sort_values("cost")["policy"])
        chosen = [name for name in by_cost if name in self._users_rows()][:_MOST_DRAWN]
        chosen += [name for name in (*self._rivals(), "offline") if name in by_cost]
        chosen += [name for name in by_cost if name not in chosen][: max(4 - len(chosen), 0)]
        return [name for name in self.summary["policy"] if name in chosen]

    def _stacked(self, table: Callable[[Rollout], pd.DataFrame], policies: list[str]) -> pd.DataFrame:
        if not (self._runs() > 1).any():
            tables = {key: table(rollout) for key, rollout in self.rollouts.items() if key[0] in policies}
            return labelled(tables, "policy", "episode")
        first_run = self.episodes.groupby(["policy", "episode"])["run"].min()
        keys = {key: key if len(key) > 2 else (*key, first_run[key]) for key in self.rollouts}
        tables = {keys[key]: table(rollout) for key, rollout in self.rollouts.items() if key[0] in policies}
        return labelled(tables, "policy", "episode", "run")

    def _runs(self) -> pd.Series:
        """How many each row has."""
        episodes = self.episodes if "run" in self.episodes else self.episodes.assign(run=0)  # up to 0.2.0
        return episodes.groupby("policy")["run"].nunique()


def comparison_folder(out: str | os.PathLike[str]) -> Path:
    """The folder for a comparison, unless one of its files there is somebody else's."""
    return results_folder(out, "comparison", "episode.png", _PROFILES, _LEARNERS)


def labelled(tables: dict[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    """The tables as one, with their keys in these first columns."""
    return pd.concat(tables, names=names).reset_index(list(names)).reset_index(drop=True)
