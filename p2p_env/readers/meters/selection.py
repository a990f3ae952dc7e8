"""Which rows and columns of a table hold the readings and whose they are, by settings and headings."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice
from ...grid.feeder import listed
from ..report import Report
from ..source import Source, as_list
from ..tables.columns import Column, Table, cell_text, folded, words
from ..tables.numerals import Numerals
from ..times.stamps import Stamps, is_calendar
from .flows import FEW
from .units import currencies_in, is_no_energy, named_unit, unit_in, without_unit

_HOME_WORDS = "home|house|household|customer|building|site|prosumer|consumer|lcl|haushalt"
_HOME_HEADING = re.compile(
    rf"(({_HOME_WORDS}|meter|data|zähler) ?(id|name|no|number|key)?|id|name|nmi|mpan|ean|)"
)
_ROLE_WORDS = {
    "load": {"load", "consumption", "consumed", "usage", "demand", "verbrauch"},
    "pv": {"pv", "solar", "generation", "generated", "production", "produced", "erzeugung"},
    "import_price": {"import", "buy", "purchase", "bezug"},
    "export_price": {"export", "sell", "feed", "einspeisung"},
}
_NO_HOME = {"total", "sum", "summe", "gesamt", "average", "mean", "duration"}
_OTHER_QUANTITY = re.compile(
    r"\b(temp|\w*temperat\w*|humidity|pressure|irradiance|radiation|ghi|dni|dhi|speed|voltage|spannung"
    r"|frequency|reactive|kvarh?|soc|costs?|kosten|price|preis|tariff|latitude|longitude)\b|[ _]id$"
    r"|[(\[](°? ?[cf]|v|hz|%|p|m/s|k?w/m\^?2)[)\]]"
)
_NO_LOAD_WORDS = {"export", "exported", "returned", "einspeisung", "netzeinspeisung"}
_GAS = re.compile(r"\b(g[aá][sz]|gas(verbr|z[aä]hler|meter)\w*)\b")
_ELECTRICITY = re.compile(r"\b([eé]le[ck]?t+rici[td](y|é|à|ade?|eit)|stroo?m(verbr\w*)?|sähkö)\b")
_FLOW_WORDS = _NO_LOAD_WORDS | {
    *("import", "imported", "net", "grid", "self", "battery", "powerwall", "phase"),
    *("bezug", "netzbezug", "eigenverbrauch", "direktverbrauch"),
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


@dataclass(frozen=True, eq=False)
class Selection:
    """The columns to read among the ``free`` ones. If ``single``, they all add up to one series."""

    free: list[Column]
    single: bool
    picks: list[Pick]
    others: list[Pick] = field(default_factory=list)  # numbers that are not read
    left_out: list[str] = field(default_factory=list)  # headings to report
    objection: str | None = None  # why the picks cannot be read as they are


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


def means_home(heading: str) -> bool:
    """Whether a heading says that its cells name homes, where a meter's or a bare id may name channels."""
    return bool(re.match(_HOME_WORDS, folded(heading)))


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
            unheaded = all(cells) and not Numerals(column).any_number()
            return bool(column.heading) or (unheaded and not is_calendar(column))
        if not column.heading or not all(re.fullmatch(r"\d*", cell) for cell in cells):
            return False
        count, rows = len(column.text()[1]), len(table.lines)
        return count == 1 or bool(stamps.intervals) or count < rows > 1.1 * len(pd.unique(stamps.wall))

    spoken_for = set(map(folded, [*stamps.used, source.sum_over or ""]))
    named = [
        column
        for column in table.columns
        if _HOME_HEADING.fullmatch(" ".join(words(column.heading)))
        and not (column.heading and folded(column.heading) in spoken_for)
        and holds_names(column)
    ]
    return max(named, key=lambda column: len(column.text()[1]), default=None)


def selected(table: Table, free: list[Column], source: Source, single: bool, homes: set[str]) -> Selection:
    """What ``columns`` asks for, or else what the headings suggest.

    A column that is named after one of ``homes`` is a home, whatever else its heading suggests.
    """
    given, price = source.columns, source.is_price
    if given is None:
        return _evident(table, free, source, single, homes)
    objection = None
    if isinstance(given, Mapping):
        picks = [_named(table, str(home), text, price) for home in given for text in as_list(given[home])]
    elif isinstance(given, str) and "*" in given:
        pattern = re.escape(given).replace(r"\*", "(.+)", 1).replace(r"\*", ".*")
        matches = ((re.fullmatch(pattern, column.heading, re.IGNORECASE), column) for column in free)
        picks = [Pick(match[1], Numerals(column, price)) for match, column in matches if match]
        if not picks:
            raise InputError(f"{table.where}: columns {given!r} fits none of {_headings(free)}")
        objection = _surplus(picks, source, single)
    else:
        picks = [_named(table, None, heading, price) for heading in as_list(given)]
    read = {pick.numerals.column for pick in picks}
    rest = (Pick(c.heading, Numerals(c)) for c in free if c not in read and len(free) <= FEW)
    return Selection(
        free, single, picks, [pick for pick in rest if pick.numerals.any_number()], [], objection
    )


def _headings(columns: list[Column]) -> str:
    return listed([repr(column.heading) for column in columns], 20) or "no other column"


def _named(table: Table, home: str | None, heading: str, price: bool) -> Pick:
    minus = heading.startswith("-") and all(column.heading != heading for column in table.columns)
    exact = [column for column in table.columns if column.heading == heading]
    column = exact[0] if len(exact) == 1 else table.column("columns", heading[minus:])
    return Pick(home or without_unit(column.heading), Numerals(column, price), -1 if minus else 1)


def _surplus(picks: list[Pick], source: Source, single: bool) -> str | None:
    """The objection to more columns than there are series, or names for them."""
    if single and len(picks) > 1:
        return f"any of several columns could be the {source.role.replace('_', ' ')}"
    repeated = pd.Index([folded(pick.home) for pick in picks]).duplicated()
    return f"two columns are called {picks[repeated.argmax()].home!r}" if repeated.any() else None


def _evident(table: Table, free: list[Column], source: Source, single: bool, homes: set[str]) -> Selection:
    """The columns of numbers, less those whose headings show that they hold something else."""
    price = source.is_price
    everything = [Pick(without_unit(column.heading), Numerals(column, price)) for column in free]
    picks = numeric = [pick for pick in everything if pick.numerals.any_number()]
    if not picks:
        cells = listed([f"{column.cell(0)!r} under {column.heading!r}" for column in free], 8)
        raise InputError(f"{table.where}: found no column of plain numbers. It begins: {cells or 'a time'}")

    def having(wanted: set[str]) -> list[Pick]:
        return [pick for pick in picks if wanted & set(words(pick.heading))]

    def chosen(picks: list[Pick], left_out: Iterable[str] = (), objection: str | None = None) -> Selection:
        read = {pick.numerals for pick in picks}
        others = [pick for pick in numeric if pick.numerals not in read]
        return Selection(
            free, single, picks, others, list(left_out), _surplus(picks, source, single) or objection
        )

    if pvwatts := [pick for pick in picks if folded(pick.heading).startswith("ac system output")]:
        return chosen(pvwatts)
    picks = [pick for pick in picks if not _NO_HOME & set(words(pick.home)[:1])] or picks
    if not price:
        picks = [p for p in picks if folded(p.home) in homes or not is_other_quantity(p.heading)] or picks
    if source.unit is None:
        picks = [pick for pick in picks if unit_in(pick.heading, price)] or picks
    elif price:
        unit = named_unit(f"{source.role}.unit", source.unit, price)
        if all(currencies_in(pick.heading) for pick in picks):
            picks = [pick for pick in picks if str(unit.currency) in currencies_in(pick.heading)] or picks
    rival = {"load": "pv", "pv": "load", "import_price": "export_price"}.get(source.role, "import_price")
    own, others = having(_ROLE_WORDS[source.role]), having(_ROLE_WORDS[rival])
    if price:
        return chosen(own if len(own) == 1 else picks)
    named = homes and homes <= {folded(pick.home) for pick in picks}
    channels = having(_FLOW_WORDS) or _one_meter(picks, own, others) or _mixed_media(picks)
    if not named and (channels if len(picks) > 1 else is_no_load(picks[0].heading) and source.role == "load"):
        return chosen(picks, (), f"by their headings, the columns are not each a home's {source.role}")
    explained = {pick.numerals for pick in (own + others if own and others else picks)}
    left_out = [
        pick.heading
        for pick in everything
        if pick.numerals not in explained
        and (pick in numeric or (not single and (source.unit or unit_in(pick.heading, False))))
    ]
    if own and others:
        role = rf"[ _.-]*(?<![a-z])({'|'.join(_ROLE_WORDS[source.role])})(?![a-z])"
        names = (re.sub(role, "", pick.home, flags=re.IGNORECASE).strip(" _.-") for pick in own)
        picks = [Pick(name or "home", pick.numerals) for name, pick in zip(names, own, strict=True)]
    return chosen(picks, left_out)


def is_other_quantity(heading: str) -> bool:
    """Whether a heading names something other than electric power or energy, and no unit of those."""
    named = _OTHER_QUANTITY.search(f"{' '.join(words(heading))} {folded(heading)}")
    return is_no_energy(heading) or (bool(named) and unit_in(heading, False) is None)


def is_no_load(heading: str) -> bool:
    """Whether a heading names gas or what a home gives out, and not the electricity that it takes."""
    names = set(words(heading))
    given_out = names & _NO_LOAD_WORDS and not names & {"import", *_ROLE_WORDS["load"]}
    return bool(given_out or _GAS.search(" ".join(words(heading))))


def _mixed_media(picks: list[Pick]) -> bool:
    """Whether a heading names gas, or only some name electricity, so that the rest hold something else."""
    headings = [" ".join(words(pick.heading)) for pick in picks]
    return any(map(_GAS.search, headings)) or len({not _ELECTRICITY.search(text) for text in headings}) > 1


def _one_meter(picks: list[Pick], own: list[Pick], others: list[Pick]) -> bool:
    """Whether only some headings name a role or in unlike words, or two give a thing as power and energy."""
    units = ((pick.home.split()[:1], unit_in(pick.heading, False)) for pick in picks)
    kinds = {(*name, unit.energy) for name, unit in units if unit}
    roles = own or [pick for pick in others if len(words(pick.home)) == 1]
    role_words = set().union(*_ROLE_WORDS.values())
    terms = {frozenset(words(pick.home)) & role_words for pick in own}
    own_names, other_names = ({frozenset(words(p.home)) - role_words for p in each} for each in (own, others))
    partly = (
        len(terms) > 1 and not other_names <= own_names if own and others else 0 < len(roles) < len(picks)
    )
    return partly or len({kind[:-1] for kind in kinds}) < len(kinds)
