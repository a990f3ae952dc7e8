"""A table's readings as series: a column per home, long form, or a row per day."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid.feeder import listed
from ...scenario.profiles import MAX_HOMES
from ..report import Report
from ..source import Source
from ..tables.columns import Column, Table, folded
from ..tables.numerals import Numerals, read_numbers
from ..times.clocks import Clock
from ..times.stamps import Stamps, is_calendar, read_stamps
from .selection import Pick, home_column, picked, unit_of
from .series import Series
from .timeline import Timeline
from .units import Unit


@dataclass(frozen=True, eq=False)
class Reading:
    """A series that adds to a home. Readings of one ``channel`` from several files continue each other."""

    home: str
    channel: str = ""
    series: Series | None = None
    unit: Unit | None = None


def readings(
    table: Table, file: object, source: Source, clock: Clock, homes: set[str] | None, report: Report
) -> Iterator[Reading]:
    """Every series in a table. Of homes that are not among ``homes``, only the name is read."""
    table, stamps = read_stamps(table, source, report)
    owner = home_column(table, source, stamps)
    channel = table.column("sum_over", source.sum_over) if source.sum_over else None
    if stamps.intervals:
        picks = [Pick("home", Numerals(table.columns[k])) for k in stamps.intervals]
        layout = f"a row per day with {len(picks)} intervals"
    else:
        spoken_for = {*map(folded, stamps.used), *(folded(str(key)) for key in source.where or ())}
        free = [
            column
            for column in table.columns
            if column not in (owner, channel)
            and folded(column.heading) not in spoken_for
            and (source.columns or not is_calendar(column))
        ]
        single = source.is_price or source.home_per_file or owner is not None
        picks = picked(table, free, source, single, homes or set(), report)
        layout = f"readings in {listed([pick.heading for pick in picks], 4)}"
    if source.home_per_file:
        if not isinstance(file, Path):
            raise InputError(f"{source.role}.home_per_file: needs files, whose names become the homes'")
        picks = [replace(pick, home=Path(file.name.removesuffix(".gz")).stem) for pick in picks]
    _check_names(table, picks, stamps, source)
    if homes is not None and owner is None and not source.is_price and len({p.home for p in picks}) > 1:
        yield from (Reading(pick.home) for pick in picks if folded(pick.home) not in homes)
        if not (picks := [pick for pick in picks if folded(pick.home) in homes]):
            return
    values = read_numbers(table, [pick.numerals for pick in picks], source.decimal)
    if stamps.intervals:
        picks, days = picks[:1], np.stack(values, axis=1)
    units = [unit_of(table, "" if stamps.intervals else pick.heading, source, report) for pick in picks]

    resolutions: set[int] = set()
    for name, part, rows in _groups(table, owner, channel):
        if name is not None and homes is not None and folded(name) not in homes:
            yield Reading(name)
            continue
        own = replace(
            stamps, wall=stamps.wall[rows], offset=None if stamps.offset is None else stamps.offset[rows]
        )
        if stamps.intervals:
            seconds = np.array(list(stamps.intervals.values()), dtype=np.int64)
            rows = rows[np.argsort(own.wall, kind="stable")]
            own = replace(own, wall=(stamps.wall[rows, None] + seconds).ravel(), offset=None)
            columns, rows = [days[rows].ravel()], rows.repeat(len(seconds))
        else:
            columns = [column if len(rows) == len(column) else column[rows] for column in values]
        filled = np.zeros(len(rows), dtype=bool)
        for column in columns:
            filled |= ~np.isnan(column)
        if not filled.any():
            if name is None:
                raise InputError(f"{table.where}: {picks[0].heading} has no values")
            report.repair(table.where, "left out homes without any value", name)
            continue
        at, advice = partial(_at, table, rows), partial(_advice, table, rows, picks, stamps, source)
        timeline = Timeline(own, filled, source, clock, table.where, at, advice, report)
        resolutions.update(timeline.resolutions)
        terms: Counter[str] = Counter()
        for pick, column, unit in zip(picks, columns, units, strict=True):
            home = "the price" if source.is_price else name or pick.home
            terms[home] += 1
            if np.isnan(column).all():
                if name is None and not isinstance(source.columns, str):
                    raise InputError(f"{table.where}: {pick.heading} has no values")
                case = pick.heading + f" of {name}" * bool(name)
                report.repair(table.where, "left out columns without any value", case)
                continue
            series = timeline.series(home, column, unit)
            series = replace(series, values=series.values * (pick.sign * source.scale))
            yield Reading(home, f"{terms[home]} {part}", series, unit)
    if resolutions:
        layout += f"; times in {listed([heading or 'the index' for heading in stamps.used])}"
        report.fact(table.where, layout + (f"; homes in {owner.heading}" if owner else ""))
        report.fact(table.where, _described(source, stamps, units, sorted(resolutions), timeline.stamp))


def _check_names(table: Table, picks: list[Pick], stamps: Stamps, source: Source) -> None:
    if stamps.intervals or (source.columns and not isinstance(source.columns, str)):
        return
    seen: set[str] = set()
    for pick in picks:
        if folded(pick.home) in seen:
            raise InputError(
                f"{table.where}: two columns are called {pick.home!r}. Give each home its own name"
            )
        seen.add(folded(pick.home))


def _groups(
    table: Table, owner: Column | None, channel: Column | None
) -> Iterator[tuple[str | None, str, Array]]:
    """Each home and channel with its rows, in the order in which they first appear."""
    key = np.zeros(len(table.lines), dtype=np.int64)
    for column in filter(None, (owner, channel)):
        codes, cells = column.text()
        names, same = np.unique([folded(cell) for cell in cells.to_pylist()], return_inverse=True)
        if names[0] == "":
            raise InputError(f"{table.at(np.argmin(same[codes]))}: {column.heading} is empty")
        if len(names) > 4 * MAX_HOMES:
            raise InputError(
                f"{table.where}: {column.heading} has {len(names):,} names; at most {4 * MAX_HOMES:,}"
            )
        key = key * len(names) + same[codes]
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    for rows in sorted(np.split(order, np.flatnonzero(np.diff(key[order])) + 1), key=lambda rows: rows[0]):
        yield (
            unicodedata.normalize("NFKC", owner.cell(rows[0])) if owner else None,
            folded(channel.cell(rows[0])) if channel else "",
            rows,
        )


def _at(table: Table, rows: Array, k: int) -> str:
    return table.at(rows[k])


def _advice(
    table: Table, rows: Array, picks: list[Pick], stamps: Stamps, source: Source, first: int, second: int
) -> str:
    """What tells two rows of the same time apart."""
    readings = {pick.numerals.column for pick in picks} | {table.columns[k] for k in stamps.intervals or ()}
    for column in table.columns:
        one, other = column.cell(rows[first]), column.cell(rows[second])
        if one != other and column not in readings and 2 * len(column.text()[1]) <= len(table.lines):
            return (
                f"The rows differ in {column.heading}. Keep some with where = "
                f"{{{column.heading!r} = {one!r}}}"
            ) + ", or name that column as home_column or sum_over" * (not source.is_price)
    return ""


def _described(source: Source, stamps: Stamps, units: list[Unit], resolutions: list[int], stamp: str) -> str:
    unit = " and ".join(dict.fromkeys(unit.name for unit in units))
    every = " and ".join(f"{seconds / 60:g}" for seconds in resolutions)
    stated = stamps.offset is not None and not np.isnan(stamps.offset).any()
    zone = "their own offsets" if stated else source.timezone or stamps.zone or "local time"
    if stamps.yearless:
        zone = "a year without a number"
    if source.daylight_saving is False or (
        source.daylight_saving is None and (stamps.yearless or source.year)
    ):
        zone += ", without daylight saving"
    kind = "counter read" if source.cumulative else "per interval" if units[0].energy else ""
    marks = "" if source.cumulative else f" at each interval's {stamp}"
    scale = f", times {source.scale:g}" if source.scale != 1 else ""
    return " ".join(f"{unit} {kind} every {every} min{scale}, stamped{marks} in {zone}".split())
