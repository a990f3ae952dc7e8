"""Which rows and columns of a table hold the readings, whose they are, and in what unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice
from ...grid.feeder import listed
from ..report import Report
from ..source import Source, as_list
from ..tables.columns import Column, Table, cell_text, folded, words
from ..tables.numerals import Numerals
from ..times.stamps import Stamps, is_calendar
from .units import Unit, named_unit, unit_examples, unit_in, without_unit

_HOME_HEADING = re.compile(
    r"((home|house|household|customer|meter|building|site|prosumer|consumer|lcl|data|haushalt|zähler)"
    r" ?(id|name|no|number|key)?|id|name|nmi|mpan|ean|)"
)
_ROLE_WORDS = {
    "load": {"load", "consumption", "consumed", "usage", "demand", "verbrauch"},
    "pv": {"pv", "solar", "generation", "generated", "production", "produced", "erzeugung"},
    "import_price": {"import", "buy", "purchase", "bezug"},
    "export_price": {"export", "sell", "feed", "einspeisung"},
}
_NO_HOME = {"total", "sum", "summe", "gesamt", "average", "mean", "duration"}
_OTHER_QUANTITY = re.compile(
    r"\b(temp|\w*temperatur\w*|humidity|pressure|irradiance|radiation|ghi|dni|dhi|speed|voltage|spannung"
    r"|frequency|reactive|kvarh?|soc|costs?|kosten|price|preis|tariff|latitude|longitude)\b|[ _]id$"
    r"|[(\[](°? ?[cf]|v|hz|%|p|[€£$]|eur|gbp|usd|m/s|k?w/m\^?2)[)\]]"
)
_FLOW_WORDS = {
    *("import", "imported", "export", "exported", "net", "grid", "self", "battery", "powerwall"),
    *("einspeisung", "netzeinspeisung", "bezug", "netzbezug", "eigenverbrauch", "direktverbrauch"),
}


@dataclass(frozen=True, eq=False)
class Pick:
    """A column of readings, which adds to ``home`` or is subtracted from it."""

    home: str
    numerals: Numerals
    sign: int = 1

    @property
    def heading(self) -> str:
        """The column's heading."""
        return self.numerals.column.heading


def kept_rows(table: Table, source: Source, report: Report) -> Table:
    """The rows that ``where`` asks for."""
    for heading, wanted in (source.where or {}).items():
        codes, cells = table.column("where", str(heading)).text()
        texts = cells.to_pylist()
        keys, wanted_keys = list(map(folded, texts)), [folded(cell_text(value)) for value in as_list(wanted)]
        if not set(keys) & set(wanted_keys):
            check_choice(f"{table.where}: where.{heading}", (as_list(wanted) or [None])[0], texts[:30])
        if absent := [key for key in wanted_keys if key not in keys]:
            report.repair(table.where, f"where asks for a {heading} that no row has", *absent)
        table = table.take(np.isin(keys, wanted_keys)[codes])
    return table


def home_column(table: Table, source: Source, stamps: Stamps) -> Column | None:
    """In long form, the column that names each row's home."""
    if source.home_column is not None:
        return table.column("home_column", source.home_column)
    if source.is_price or source.home_per_file or isinstance(source.columns, Mapping):
        return None

    def holds_names(column: Column) -> bool:
        """Numbers may also be the readings of a home called "house", but then no time repeats."""
        cells = column.head(100)
        if not all(re.fullmatch(r"[\d.,]*", cell) for cell in cells):
            unheaded = all(cells) and not (is_calendar(column) or Numerals(column).any_number())
            return bool(column.heading) or unheaded
        if not column.heading or not all(re.fullmatch(r"\d*", cell) for cell in cells):
            return False
        count, rows = len(column.text()[1]), len(table.lines)
        return count == 1 or bool(stamps.intervals) or count < rows > 1.1 * len(pd.unique(stamps.wall))

    named = [
        c for c in table.columns if _HOME_HEADING.fullmatch(" ".join(words(c.heading))) and holds_names(c)
    ]
    return max(named, key=lambda column: len(column.text()[1]), default=None)


def picked(
    table: Table, free: list[Column], source: Source, single: bool, homes: set[str], report: Report
) -> list[Pick]:
    """The columns to read among ``free``. With ``single``, they all add up to one series.

    A column that is named after one of ``homes`` is a home, whatever else its heading suggests.
    """
    given = source.columns
    if isinstance(given, Mapping):
        return [_named(table, str(home), text) for home, texts in given.items() for text in as_list(texts)]
    if isinstance(given, str) and "*" in given:
        pattern = re.escape(given).replace(r"\*", "(.+)", 1).replace(r"\*", ".*")
        matches = ((re.fullmatch(pattern, column.heading, re.IGNORECASE), column) for column in free)
        picks = [Pick(match[1], Numerals(column)) for match, column in matches if match]
        if not picks:
            raise InputError(f"{table.where}: columns {given!r} fits none of {_headings(free)}")
    elif given is not None:
        return [_named(table, None, heading) for heading in as_list(given)]
    else:
        picks = _evident(table, free, source, single, homes, report)
    if single and len(picks) > 1:
        raise InputError(
            f"{table.where}: any of {listed([repr(pick.heading) for pick in picks], 20)} could be the "
            f"{source.role.replace('_', ' ')}. Choose, as in columns = {picks[0].heading!r}"
        )
    return picks


def _headings(columns: list[Column]) -> str:
    return listed([repr(column.heading) for column in columns], 20) or "no other column"


def _named(table: Table, home: str | None, heading: str) -> Pick:
    minus = heading.startswith("-") and all(column.heading != heading for column in table.columns)
    exact = [column for column in table.columns if column.heading == heading]
    column = exact[0] if len(exact) == 1 else table.column("columns", heading[minus:])
    return Pick(home or without_unit(column.heading), Numerals(column), -1 if minus else 1)


def _evident(
    table: Table, free: list[Column], source: Source, single: bool, homes: set[str], report: Report
) -> list[Pick]:
    """The columns of numbers, less those whose headings show that they hold something else."""
    everything = [Pick(without_unit(column.heading), Numerals(column)) for column in free]
    picks = [pick for pick in everything if pick.numerals.any_number()]
    if not picks:
        cells = listed([f"{column.cell(0)!r} under {column.heading!r}" for column in free], 8)
        raise InputError(f"{table.where}: found no column of plain numbers. It begins: {cells or 'a time'}")

    def having(wanted: set[str]) -> list[Pick]:
        return [pick for pick in picks if wanted & set(words(pick.heading))]

    if pvwatts := [pick for pick in picks if folded(pick.heading).startswith("ac system output")]:
        return pvwatts
    picks = [pick for pick in picks if not _NO_HOME & set(words(pick.home)[:1])] or picks
    if not source.is_price:
        picks = [
            pick for pick in picks if folded(pick.home) in homes or not _is_other_quantity(pick.heading)
        ] or picks
    if source.unit is None:
        picks = [pick for pick in picks if unit_in(pick.heading, source.is_price)] or picks
    rival = {"load": "pv", "pv": "load", "import_price": "export_price"}.get(source.role, "import_price")
    own, others = having(_ROLE_WORDS[source.role]), having(_ROLE_WORDS[rival])
    if source.is_price and len(own) == 1:
        return own
    if source.is_price:
        return picks
    named = homes and homes <= {folded(pick.home) for pick in picks}
    if len(picks) > 1 and not named and (having(_FLOW_WORDS) or _one_meter(picks, own, others)):
        raise InputError(
            f"{table.where}: {_headings([pick.numerals.column for pick in picks])} are not each a home's "
            f"{source.role}. Say what is, as in columns = {(own or picks)[0].heading!r}, or a list of homes"
        )
    explained = {pick.numerals for pick in (own + others if own and others else picks)}
    for pick in everything:
        could_be_home = not single and (source.unit or unit_in(pick.heading, False))
        if pick.numerals not in explained and (could_be_home or pick.numerals.any_number()):
            report.repair(table.where, "left out columns that hold no readings in a known unit", pick.heading)
    if not (own and others):
        return picks
    role = rf"[ _.-]*(?<![a-z])({'|'.join(_ROLE_WORDS[source.role])})(?![a-z])"
    names = (re.sub(role, "", pick.home, flags=re.IGNORECASE).strip(" _.-") for pick in own)
    return [Pick(name or "home", pick.numerals) for name, pick in zip(names, own, strict=True)]


def _is_other_quantity(heading: str) -> bool:
    named = _OTHER_QUANTITY.search(f"{' '.join(words(heading))} {folded(heading)}")
    return bool(named) and unit_in(heading, False) is None


def _one_meter(picks: list[Pick], own: list[Pick], others: list[Pick]) -> bool:
    """Whether only some headings name a role, or two give one thing both as power and as energy."""
    units = ((pick.home.split()[:1], unit_in(pick.heading, False)) for pick in picks)
    kinds = {(*name, unit.energy) for name, unit in units if unit}
    roles = own or [pick for pick in others if len(words(pick.home)) == 1]
    partly = not (own and others) and 0 < len(roles) < len(picks)
    return partly or len({kind[:-1] for kind in kinds}) < len(kinds)


def unit_of(table: Table, heading: str, source: Source, report: Report) -> Unit:
    """The unit from the settings, the heading, or a column of units or of the currency."""
    price = source.is_price
    stated = unit_in(heading, price)
    for column in table.columns if stated is None and len(table.columns) < 120 else ():
        kind = folded(column.heading)
        if kind in ("unit", "units", "uom", "einheit", "eenheid", "unité", "currency"):
            cells = [cell for cell in column.text()[1].to_pylist() if cell]
            if len(set(map(folded, cells))) > 1:
                raise InputError(
                    f"{table.where}: {column.heading} mixes {listed(cells, 5)}. "
                    f"Keep one, as in where = {{{column.heading!r} = {cells[0]!r}}}"
                )
            per = re.search("[km]wh", folded(heading)) if kind == "currency" else None
            stated = stated or unit_in(f"({''.join(cells[:1])}{f'/{per[0]}' if per else ''})", price)
    unit = stated if source.unit is None else named_unit(f"{source.role}.unit", source.unit, price)
    if unit is None:
        raise InputError(
            f"{table.where}: {heading!r} does not say its unit. Set unit to {unit_examples(price)}"
        )
    if stated and (stated.factor, stated.energy) != (unit.factor, unit.energy):
        report.repair(table.where, f"read as {unit.name} by the setting, though the file says {stated.name}")
    if source.cumulative and not unit.energy:
        raise InputError(f"{table.where}: a counter's unit is Wh, kWh or MWh, not {unit.name}")
    return unit
