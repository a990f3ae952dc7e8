"""Where the table of readings stands in a file: below other tables, below its names, or in blocks."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd
import pyarrow as pa

from ..tables.columns import Column, Table, folded, words
from ..tables.numerals import Numerals
from ..times.dates import is_stamp
from ..times.stamps import means_time
from .units import is_unit

_NUMBER = re.compile(r"-?[\d.,]+$")
_CELLS_SEEN = 20


def find_header(rows: list[list[str]], given: list[str]) -> Sequence[int] | None:
    """The first header above several rows of the usual shape, which metadata or daily totals have not."""
    if not (headers := list(_headers(rows, {folded(heading) for heading in given}))):
        return None
    shapes = list(map(_shape, rows))
    counts = Counter(filter(None, shapes))
    usual = max(counts, key=lambda s: (counts[s] >= 12 and "time" in dict(s).values(), counts[s]), default=())
    best = max(headers, key=lambda h: min(list(takewhile(bool, shapes[h[-1] + 1 :])).count(usual), 3))
    return _with_names(rows, next(header for header in headers if rows[header[0]] == rows[best[0]]))


def _shape(row: list[str]) -> tuple[tuple[int, str], ...]:
    """Where a row has dates and times of day, or else its numbers. A row of words has no shape."""
    cells = list(enumerate(row[:_CELLS_SEEN]))
    times = [(c, cell) for c, cell in cells if is_stamp(cell) or (":" in cell and cell[0].isdigit())]
    kinds = [(c, "time" if ":" in cell else "date") for c, cell in times]
    return tuple(kinds or [(c, "number") for c, cell in cells if _NUMBER.match(cell)])


def _headers(rows: list[list[str]], names: set[str]) -> Iterator[range]:
    """Each row above data: first those with a heading that means time, then those with dates below."""
    above: list[tuple[int, list[int]]] = []
    for k, row in enumerate(rows):
        for at, columns in reversed(above):
            cells = [row[c] for c in columns if c < len(row)]
            if k - at <= 3 and any(is_stamp(cell) or re.fullmatch(r"[\d.,:]+", cell) for cell in cells):
                units = not any(_NUMBER.match(cell) for between in rows[at + 1 : k] for cell in between)
                yield range(at, k if units else at + 1)
                above = []
                break
        columns = [c for c, cell in enumerate(row) if means_time(cell) or folded(cell) in names]
        headings = [cell for cell in row if cell]
        if columns and len(headings) > 1 and not any(map(is_stamp, headings[:3])) and _as_wide(rows, k):
            above.append((k, columns))
    dated = [{c for c, cell in enumerate(row[:_CELLS_SEEN]) if is_stamp(cell)} for row in rows]
    for k, row in enumerate(rows[:-1]):
        if len(row) > 1 and set.intersection(*dated[k + 1 : k + 4]) - dated[k] and _as_wide(rows, k):
            yield range(k, k + 1)


def _as_wide(rows: list[list[str]], k: int) -> bool:
    """Whether a row has about as many cells as the data, which a line of a preamble has not."""
    return sum(map(bool, rows[k])) + 1 >= 0.7 * sum(map(bool, rows[(k + len(rows)) // 2]))


def _with_names(rows: list[list[str]], header: range) -> Sequence[int]:
    """Above bare units or repeated headings, the nearest row that tells the columns apart names them."""
    counts = Counter(filter(None, rows[header[0]]))
    units = [c for c, cell in enumerate(rows[header[0]]) if is_unit(cell) or counts[cell] > 1]
    if len(units) > 1:
        for k in reversed(range(header[0])):
            names = {rows[k][c] for c in units if c < len(rows[k])} - {""}
            if len(names) == len(units) and _as_wide(rows, k):
                return [k, *header]
    return header


def side_by_side(table: Table) -> Table:
    """Blocks under other headings, such as a day's export below its import, as columns of their own."""
    first = tuple(column.heading for column in table.columns)
    spelling = {folded(heading): heading for heading in first}
    heads = {
        row: tuple(spelling.setdefault(folded(c.cell(row)), c.cell(row)) for c in table.columns)
        for row in _other_headers(table)
    }
    if not heads:
        return table
    starts = dict.fromkeys([0, *table.repeats], first) | {table.lines[row]: heads[row] for row in heads}
    table = table.take(~np.isin(np.arange(len(table.lines)), list(heads)))
    kinds, lines = list(dict.fromkeys(starts.values())), sorted(starts)
    kind = np.array([kinds.index(starts[line]) for line in lines])[np.searchsorted(lines, table.lines) - 1]
    split = [k for k, c in enumerate(table.columns) if _has_readings(c) and len({h[k] for h in kinds}) > 1]

    # Rows of different blocks are one row if all else agrees. An hour that comes twice stays two rows.
    rest = [column.text()[0] for k, column in enumerate(table.columns) if k not in split]
    keys = pd.DataFrame(np.transpose([*rest, kind]))
    keys[len(rest)] = keys.groupby(list(keys)).cumcount()
    joint = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    joined = table.take(~keys.duplicated().to_numpy())
    columns = []
    for k, column in enumerate(table.columns):
        if k not in split:
            columns.append(joined.columns[k])
            continue
        cells = pa.concat_arrays([column.cells, pa.array([""])])
        stored = None if column.stored is None else np.r_[column.stored, np.nan]
        for heading in dict.fromkeys(headings[k] for headings in kinds):
            own = np.array([headings[k] == heading for headings in kinds])[kind]
            codes = np.full(len(joined.lines), len(column.cells))
            codes[joint[own]] = column.codes[own]
            columns.append(Column(heading, codes, cells, stored))
    return replace(joined, columns=columns)


def _has_readings(column: Column) -> bool:
    return any(_NUMBER.match(cell) and not is_stamp(cell) for cell in column.head(12))


def _other_headers(table: Table) -> Iterator[int]:
    """Rows of words with data below them, which have a word of the header and one where it has readings."""
    last = next(filter(_has_readings, reversed(table.columns)), None)
    if last is None:
        return
    numerals, known = Numerals(last), {word for column in table.columns for word in words(column.heading)}
    for row in numerals.rows(
        np.isnan(numerals.values["."]) & np.isnan(numerals.values[","]) & ~numerals.missing
    )[:20_000]:
        cells = [column.cell(row) for column in table.columns[:_CELLS_SEEN]]
        below = [column.cell(min(row + 1, len(table.lines) - 1)) for column in table.columns[:_CELLS_SEEN]]
        if not _shape(cells) and _shape(below) and known & set(words(" ".join(cells))):
            yield row
