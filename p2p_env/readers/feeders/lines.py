"""Line tables: a row for each line, with the unit in each column's name."""

import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import InputError, check_choice, check_number
from ...grid.feeder import MAX_BUSES, Feeder, listed
from ..report import Report
from ..tables.columns import Column, Table
from ..tables.files import read_table
from ..tables.numerals import Numerals, read_numbers

_PER_KM = {"km": 1.0, "m": 1000.0, "mile": 1 / 1.609344, "kft": 1 / 0.3048, "ft": 1 / 0.0003048}
_ENDS = ("from_bus", "to_bus")
_COLUMNS = (
    *(*_ENDS, "r_ohm", "x_ohm", "max_kw", "max_kvar", "max_kva", "max_a", "max_ka"),
    *("parallel", "in_service"),
    *(f"{name}_{unit}" for name in ("r_ohm_per", "x_ohm_per", "length") for unit in _PER_KM),
)
_SPELLINGS = {
    r"^(from|to)(node)?$|^(?:bus|node)(from|to)$": r"\1\3bus",
    r"^([ft])bus$": lambda match: "frombus" if match[1] == "f" else "tobus",
    "^resistance": "r",
    "^reactance": "x",
    "ohms|ω": "ohm",
    "(?<=ohm)per": "",
    "(mi|miles)$": "mile",
    "^(maxi|imax|ampacity|rating|maxcurrent)": "max",
    "^(status|closed)$": "inservice",
}
_LOOKS_LIKE_RATING = re.compile(r"^(max|rate|limit|capacity|[spq]max)")
_IN_SERVICE = dict.fromkeys(["1", "true", "yes", "closed"], True) | dict.fromkeys(
    ["0", "false", "no", "open"], False
)


def line_feeder(
    table: Table,
    columns: dict[str, int],
    decimal: str | None,
    base_kv: float,
    slack_bus: str | None,
    shares: tuple[float, float],
) -> Feeder:
    """The feeder in a table. ``shares`` are the parts of a kVA rating that kW and kvar may each reach."""
    where = table.where
    if "in_service" in columns:
        table = _in_service(table, columns)
    ends = {name: _cells(table.columns[columns[name]]) for name in _ENDS}
    for name, buses in ends.items():
        if "" in buses:
            raise InputError(f"{table.at(buses.index(''))}: {name} is empty")
    numeric = {name: table.columns[k] for name, k in columns.items() if name not in (*_ENDS, "in_service")}
    check_choice("feeder.decimal", decimal, (None, ".", ","))
    values = dict(
        zip(numeric, read_numbers(table, [Numerals(c) for c in numeric.values()], decimal), strict=True)
    )
    for name, column in values.items():
        if name.startswith("max"):
            column[np.isnan(column)] = np.inf
        elif (bad := ~(column > 0 if name == "parallel" else column >= 0)).any():
            k = int(np.argmax(bad))
            raise InputError(f"{table.at(k)}: {name} is {numeric[name].cell(k) or 'empty'}")

    def one_of(what: str, factors: dict[str, float]) -> Array | None:
        found = [name for name in factors if name in values]
        if len(found) > 1:
            raise InputError(f"{where}: {what} is given twice, by {listed(found)}. Keep one")
        return values[found[0]] * factors[found[0]] if found else None

    def impedance_ohm(part: str) -> Array:
        if f"{part}_ohm" in values:
            return values[f"{part}_ohm"]
        per_km = one_of(part, {f"{part}_ohm_per_{unit}": factor for unit, factor in _PER_KM.items()})
        if per_km is None:
            raise InputError(
                f"{where}: no column {part}_ohm or {part}_ohm_per_km. Put the unit in the column's name, or "
                f'point to it, as in columns = {{{part}_ohm = "{part.upper()}"}}'
            )
        km = one_of("the length", {f"length_{unit}": 1 / factor for unit, factor in _PER_KM.items()})
        if km is None:
            raise InputError(f"{where}: {part} is per length, so a column length_km or length_m is needed")
        return per_km * km

    circuits, kva_per_a = values.get("parallel", 1), math.sqrt(3) * base_kv
    kva = one_of("the rating", {"max_kva": 1, "max_a": kva_per_a, "max_ka": 1000 * kva_per_a})
    max_kw, max_kvar = (
        circuits * np.minimum(values.get(name, np.inf), np.inf if kva is None else share * kva)
        for name, share in zip(("max_kw", "max_kvar"), shares, strict=True)
    )
    r_ohm, x_ohm = impedance_ohm("r") / circuits, impedance_ohm("x") / circuits
    return Feeder.from_lines(
        ends["from_bus"],
        ends["to_bus"],
        r_ohm,
        x_ohm,
        base_kv=base_kv,
        max_kw=max_kw,
        max_kvar=max_kvar,
        slack_bus=slack_bus,
    )


def _cells(column: Column) -> list[str]:
    return [unicodedata.normalize("NFC", column.cell(row)) for row in range(len(column.codes))]


def _in_service(table: Table, columns: dict[str, int]) -> Table:
    """The table without its open lines."""
    words = [word.lower() for word in _cells(table.columns[columns["in_service"]])]
    for row, word in enumerate(words):
        check_choice(f"{table.at(row)}: in_service", word, _IN_SERVICE)
    live = np.array([_IN_SERVICE[word] for word in words])
    buses = np.array([_cells(table.columns[columns[name]]) for name in _ENDS], dtype=object)
    connected = set(buses[:, live].flat)
    if island := [bus for bus in dict.fromkeys(buses.flat) if bus not in connected]:
        raise InputError(
            f"{table.where}: buses {listed(island)} form an island: no line in service reaches them"
        )
    return table.take(live)


def _key(heading: str) -> str:
    """A heading without case, punctuation or the usual differences in spelling."""
    key = re.sub(r"[\W_]", "", heading.lower())
    for pattern, plain in _SPELLINGS.items():
        key = re.sub(pattern, plain, key)  # type: ignore[call-overload]
    return key


def read_lines(
    source: Path | pd.DataFrame, renamed: Mapping[str, str] | None, encoding: str | None, sheet: str | None
) -> tuple[Table, dict[str, int]]:
    """The table, and where each known column stands in it, under our name."""
    if not isinstance(renamed, Mapping | None) or not all(
        isinstance(v, str) for v in (renamed or {}).values()
    ):
        raise InputError(f'feeder.columns: expected a table such as {{r_ohm = "R"}}, got {renamed!r}')
    renamed = renamed or {}
    for name in renamed:
        check_choice("feeder.columns", name, _COLUMNS)
    known = {_key(name): name for name in _COLUMNS if name not in renamed}
    known |= {_key(heading): name for name, heading in renamed.items()}

    def find_header(rows: list[list[str]]) -> range | None:
        found = (k for k, row in enumerate(rows) if set(_ENDS) <= {known.get(_key(cell)) for cell in row})
        return next((range(k, k + 1) for k in found), None)

    wanted = (
        "with from_bus and to_bus. If they have other names, give them, as in "
        'columns = {from_bus = "Start", to_bus = "End"}'
    )
    table = read_table(source, "feeder", find_header, wanted, encoding, sheet)
    header = [column.heading for column in table.columns]
    if find_header([header]) is None:  # A DataFrame's header is taken as it comes.
        raise InputError(f"{table.where}: found no header {wanted}")
    check_number(f"{table.where}: number of lines", len(table.lines), 1, MAX_BUSES - 1)
    report = Report()
    report.encoding(table)
    report.warn()
    columns: dict[str, int] = {}
    for k, heading in enumerate(header):
        if (ours := known.get(_key(heading))) in columns:
            raise InputError(f"{table.where}: two columns give {ours}")
        if ours:
            columns[ours] = k
    if missing := [heading for name, heading in renamed.items() if name not in columns]:
        raise InputError(
            f"feeder.columns: {table.where} has no column {listed(missing)}, only {listed(header)}"
        )
    unread = [heading for heading in header if _LOOKS_LIKE_RATING.match(_key(heading))]
    if unread and not any(name.startswith("max") for name in columns):
        raise InputError(
            f"{table.where}: the unit of {unread[0]!r} is unclear. Name it max_kw, max_kva or max_a, or set "
            f'columns = {{max_a = "{unread[0]}"}}'
        )
    return table, columns
