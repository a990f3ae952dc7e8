"""Whether a guess at the columns and rows holds against the data, and what to offer where it does not.

A message spells a setting out only where the data leave no doubt of it. Otherwise it lists the candidates.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import InputError
from ..report import Report
from ..source import Source, as_toml
from ..tables.columns import Column, Table, folded
from ..times.stamps import Stamps
from .flows import FEW, Flows
from .selection import Pick, Selection, is_no_load, is_other_quantity, means_home
from .units import Unit, unit_in, unit_of

_MOST_LISTED = 2 * FEW
_WITH_PV = "A home with PV consumes its import plus its PV less its export, or its net exchange plus its PV"


def _is_foreign(heading: str) -> bool:
    return is_other_quantity(heading) or is_no_load(heading)


def _are_codes(values: Array) -> bool:
    return not (values % 1 > 0).any() or len(pd.unique(values)) <= FEW


@dataclass(frozen=True, eq=False)
class Choices:
    """A table with what was made of it. The community's clock is ``ahead`` of its stamps."""

    table: Table
    stamps: Stamps
    ahead: int
    selection: Selection
    owner: Column | None
    source: Source

    def check_columns(self, rows: Array, homes: set[str] | None, report: Report) -> None:
        """Refuse a guess that the headings or the data speak against. ``rows`` are the first home's."""
        selection, source, where = self.selection, self.source, self.table.where
        if selection.objection:
            raise self._about_columns(selection.objection, rows)
        listed = homes is not None and any(folded(pick.home) in homes for pick in selection.picks)
        settled = listed or self.stamps.intervals or (source.columns and not selection.others)
        if source.role != "load" or settled:
            return
        few = len(selection.picks) <= FEW
        idle = selection.picks if few else list(filter(self._often_idle, selection.picks))
        picks = idle[:_MOST_LISTED]
        unseen = (len(selection.picks) - len(idle)) * len(picks) // max(len(idle), 1)  # in the same ratio
        flows = self._flows([*picks, *selection.others[:FEW]], rows)
        names, others = self._labels(picks), self._labels(selection.others[:FEW])
        others = [other for other in others if not is_no_load(other)]
        partners = flows.partners(names, others) if names else []
        if source.columns is not None:
            if partners:
                report.repair(where, "check for a second register, as these flow in between", *partners)
            for doubt, name in flows.doubts(names) if len(names) == 1 else ():
                report.repair(where, f"check that it is the home's whole load, as it {doubt}", name)
        elif self.owner is None:  # In long form the first home does not speak for the column.
            objections = chain(
                flows.channels(names + partners, unseen), flows.quantities(names if few else [])
            )
            if (objection := next(objections, None)) and (homes is None or len(selection.picks) == 1):
                raise self._about_columns(objection, rows)
            for doubt, name in chain(flows.doubts(names), self._odd_headings()) if homes is None else ():
                report.repair(where, f"read as a home, though it {doubt}. Set columns to be sure", name)

    def _odd_headings(self) -> list[tuple[str, str]]:
        picks = self.selection.picks
        if [folded(pick.home)[-2:] for pick in picks] == ["l1", "l2", "l3"]:
            return [("is named like a phase", pick.heading) for pick in picks]
        bare = [pick.heading for pick in picks if not unit_in(pick.heading, False)]
        return [("lacks the unit that others state", heading) for heading in bare if len(bare) < len(picks)]

    def check_rows(self, rows: Array, values: Array, homes: set[str] | None) -> None:
        """Refuse names of homes that are those of a meter's channels, and rows that mix its directions."""
        source, owner = self.source, self.owner
        if np.isnan(values).all():
            return
        if owner and source.home_column is None and homes is None and not means_home(owner.heading):
            flows = self._kinds(owner, np.arange(len(values)), values)
            if objection := next(flows.channels(list(flows.frame)), None):
                raise InputError(f"{self.table.where}: {objection}. {self._about_rows(owner, flows, rows)}")
        if len(np.unique(self.stamps.wall[rows])) < 0.99 * len(rows) or source.sum_over:
            return
        for column in self._telling():
            if 1 < len(column.cells) <= FEW and folded(column.heading) not in map(folded, source.where or ()):
                flows = self._kinds(column, rows, values)
                if flows.drawn(()) and (sunny := list(filter(flows.sunny, flows.frame))):
                    raise InputError(
                        f"{self.table.where}: the rows of {sunny[0]!r} rise and set with the sun, like an "
                        f"export. {self._about_rows(column, flows, rows)}"
                    )

    def about_clash(self, rows: Array, columns: list[Array], first: int, second: int) -> str:
        """What tells two readings in ``rows`` with the same time apart, and how to choose by it."""
        if self.stamps.intervals:
            first, second = (k // len(self.stamps.intervals) for k in (first, second))
        differing = [
            column
            for column in self._telling()
            if column.cell(rows[first]) != column.cell(rows[second])
            and 2 * len(column.text()[1]) <= len(self.table.lines)
        ]
        if not differing:
            return ""

        def merit(column: Column) -> tuple[int, int]:
            codes, cells = column.text()
            return len(pd.unique(self.stamps.wall[rows] * len(cells) + codes[rows])), -len(cells)

        column = max(differing, key=merit)
        values = max(columns, key=lambda values: len(np.unique(values[rows])))
        return self._about_rows(column, self._kinds(column, rows, values), rows)

    def _telling(self) -> list[Column]:
        """The columns that may tell kinds of row apart. One taken for a home may hold homes' numbers."""
        picks = self.selection.picks
        guessed = self.source.columns is None and not self._lone
        readings = {
            pick.numerals.column for pick in picks if not (guessed and _are_codes(pick.numerals.likely()))
        }
        return [column for column in self.selection.free if column not in readings]

    def _often_idle(self, pick: Pick) -> bool:
        values = pick.numerals.likely(self.source.decimal)
        return bool(
            (np.diff(values) == 0).mean() > 0.05 if self.source.cumulative else (values <= 0).mean() > 0.05
        )

    def _joined(self, parts: dict[str, tuple[Array, Array]]) -> Flows:
        """From each series' rows and column, with the settings' sign and a local time in each interval."""
        source, series = self.source, {}
        shift = self.ahead - ((source.stamp or self.stamps.stamp) == "end")
        for name, (rows, column) in parts.items():
            values = column[rows].ravel() * (-1 if source.scale < 0 else 1)
            series[name] = (
                self.stamps.of(rows).wall + shift,
                values.clip(0) if source.clip_negative else values,
            )
        return Flows.of(series, False if source.is_price else source.cumulative)

    def _labels(self, picks: Iterable[Pick]) -> list[str]:
        return [self.table.labels[pick.numerals.column] for pick in picks]

    def _flows(self, picks: list[Pick], rows: Array) -> Flows:
        columns = ((rows, pick.numerals.likely(self.source.decimal)) for pick in picks)
        return self._joined(dict(zip(self._labels(picks), columns, strict=True)))

    def _kinds(self, column: Column, rows: Array, values: Array) -> Flows:
        """The first kinds of row, as they are in ``rows``, or in the other homes if those lack one."""
        codes, cells = column.text()
        series, within = {}, codes[rows]
        for code in pd.unique(codes)[:_MOST_LISTED]:
            own = rows[within == code]
            series[cells[code].as_py()] = own if len(own) else np.flatnonzero(codes == code), values
        return self._joined(series)

    @property
    def _lone(self) -> bool:
        return len(self.selection.picks) == 1 or bool(self.stamps.intervals)

    def _unit(self, pick: Pick) -> Unit | None:
        """The unit that a column would be read in, if any."""
        unset = replace(self.source, unit=None)
        for source in (unset, unset if _is_foreign(pick.heading) else self.source):
            with suppress(InputError):
                return unit_of(self.table, pick.numerals, source, Report())
        return None

    def _listing(self, flows: Flows, units: Iterable[Unit | None], count: int) -> str:
        price = self.source.is_price
        lines = [
            f"{as_toml(n)}: {flows.described(n, u, price)}" for n, u in zip(flows.frame, units, strict=False)
        ]
        return (
            "\n    ".join(["", *lines, *[f"and {count - len(lines)} more"] * (count > len(lines))]) + "\n  "
        )

    def _certain(self, flows: Flows, count: int) -> list[str]:
        if self.source.role != "load" or count > len(flows.frame.columns):
            return []
        drawn = flows.drawn(list(filter(_is_foreign, flows.frame)))
        return [] if any(map(is_no_load, drawn)) else drawn

    def _about_columns(self, objection: str, rows: Array) -> InputError:
        source, selection = self.source, self.selection
        everything = selection.picks + selection.others
        first = sorted(everything, key=lambda pick: repr(pick.heading) not in objection)[:_MOST_LISTED]
        shown = sorted(first, key=lambda pick: self.table.columns.index(pick.numerals.column))
        flows = self._flows(shown, rows)
        if self.owner is None and (drawn := self._certain(flows, len(everything))):
            chosen = drawn if selection.single else {"home": drawn}
            advice = f"For what the meter draws, set columns = {as_toml(chosen)}"
        elif selection.single:
            advice = 'Choose one with columns = "..."'
            if not (source.is_price or any(map(flows.has_twin, flows.frame))):
                advice += ', or add several up with columns = ["...", "..."]'
        else:
            advice = (
                'Choose with columns = { home = "..." }, or add up the registers of an import with '
                '{ home = ["...", "..."] }. If these are homes, give a list of them or a pattern as columns'
            )
        if source.role == "load" and any(map(flows.sunny, flows.frame)):
            advice += f". {_WITH_PV}"
        listing = self._listing(flows, map(self._unit, shown), len(everything))
        return InputError(
            f"{self.table.where}: {objection}. The columns hold{self._whose(rows)}:{listing}{advice}"
        )

    def _about_rows(self, column: Column, flows: Flows, rows: Array) -> str:
        source, heading, count = self.source, self.table.labels[column], len(column.text()[1])
        drawn = self._certain(flows, count)
        where = as_toml({**(source.where or {}), heading: drawn or ["..."]})
        advice = f"{'For what the meter draws, set' if drawn else 'Keep some with'} where = {where}"
        if drawn:
            advice += f", and sum_over = {as_toml(heading)}" * (len(drawn) > 1)
        elif not source.is_price:
            advice += (
                '. For several registers, list them as ["...", "..."] and name that column as sum_over. '
                "If each kind is a home, name it as home_column instead"
            )
        units = repeat(self._unit(self.selection.picks[0]) if self._lone else None)
        whose = "" if column is self.owner else self._whose(rows)
        return f"The rows differ in {heading}{whose}:{self._listing(flows, units, count)}{advice}"

    def _whose(self, rows: Array) -> str:
        return f", for {self.owner.cell(rows[0])}" if self.owner else ""
