"""The cells of a feeder's file as text, and the numbers in them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError, check_choice

_MAX_MB = 100
_HEADER_WITHIN_ROWS = 100
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{groups}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf"
    )
    for mark, groups in ((".", ", '\u2019\xa0\u202f"), (",", ". '\u2019\xa0\u202f"))
}


def read_text(path: Path, encoding: str | None, fallback: str | None = None) -> str:
    """A file's text. Without an ``encoding`` it must be Unicode, unless there is a ``fallback``."""
    data = _read_bytes(path)
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = encoding or "utf-16"
    elif b"\0" in data[:2]:
        encoding = encoding or ("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        if fallback and not encoding:
            return data.decode(fallback)
        raise InputError(f'{path.name}: {error}. Give its code page, as in encoding = "cp1252"') from None


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MAX_MB * 1e6:
            raise InputError(f"{path.name}: a feeder's file may have at most {_MAX_MB} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"feeder: cannot read {path}: {error.strerror}") from None


class Cells:
    """A CSV file, a workbook, a Parquet file or a DataFrame."""

    def __init__(self, source: Path | pd.DataFrame, encoding: str | None, sheet: str | None) -> None:
        self.where = source.name if isinstance(source, Path) else "feeder"
        self.delimiter = ""
        self._source, self._encoding, self._sheet = source, encoding, sheet

    def below(self, is_header: Callable[[list[str]], bool]) -> tuple[list[str], dict[int, list[str]]]:
        """The header, which is empty if none is found, and the rows below it by their numbers."""
        found = []
        for delimiter, raw in self._readings():
            rows = enumerate(([unicodedata.normalize("NFC", cell).strip() for cell in row] for row in raw), 1)
            try:
                header = next((row for k, row in rows if k > _HEADER_WITHIN_ROWS or is_header(row)), [])
                if is_header(header):
                    self.delimiter = delimiter
                    found.append((header, {k: row for k, row in rows if any(row) and row != header}))
            except csv.Error as error:
                raise InputError(f"{self.where}: not a readable CSV file ({error})") from None
        if len(found) > 1:
            raise InputError(f"feeder.sheet: needed, as {self.where} holds {len(found)} line tables")
        header, body = found[0] if found else ([], {})
        width = max((k + 1 for k, heading in enumerate(header) if heading), default=0)
        for number, row in body.items():
            if self.delimiter and any(row[width:]):
                raise InputError(f"{self.where}, row {number}: more cells than the header. Decimal commas?")
            row += [""] * (len(header) - len(row))
        return header, body

    def _readings(self) -> Iterator[tuple[str, Iterator[list[str]]]]:
        """The rows under each delimiter, or of each sheet."""
        source = self._source
        if isinstance(source, Path) and source.suffix.lower() not in (".xlsx", ".xlsm", ".parquet"):
            text = read_text(source, self._encoding)
            for delimiter in ",;\t|":
                yield (
                    delimiter,
                    csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True),
                )
            return
        sheets = self._sheets(source) if isinstance(source, Path) else {"": source}
        if self._sheet is not None:
            check_choice("feeder.sheet", self._sheet, sheets)
        for name, frame in sheets.items():
            if self._sheet in (None, name):
                rows = frame.to_numpy(dtype=object).tolist()
                rows = rows if name else [list(frame.columns), *rows]
                yield "", ([_as_text(cell) for cell in row] for row in rows)

    def _sheets(self, path: Path) -> dict[str, pd.DataFrame]:
        data = io.BytesIO(_read_bytes(path))
        try:
            if path.suffix.lower() == ".parquet":
                return {"": pd.read_parquet(data)}
            return pd.read_excel(data, sheet_name=None, header=None, dtype=object, keep_default_na=False)
        except Exception as error:  # Each library has errors of its own for a damaged file.
            raise InputError(f"{self.where}: not a readable {path.suffix} file ({error})") from None


def _as_text(cell: object) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def read_numbers(cells: Cells, text: dict[str, Array], rows: Array, decimal: str | None) -> dict[str, Array]:
    """The columns as numbers, NaN where empty, under the one decimal mark that fits them all."""
    if decimal is not None:
        check_choice("feeder.decimal", decimal, _NUMBER)
    readings, faults = [], []
    for mark in decimal or ".,":
        values = {name: np.full(len(rows), np.nan) for name in text}
        bad = []
        for name, column in text.items():
            for k, cell in enumerate(column):
                if _NUMBER[mark].fullmatch(cell.lower()):
                    values[name][k] = float(re.sub(rf"[^\w+{mark}-]", "", cell).replace(",", "."))
                elif cell:
                    bad.append(f"{cells.where}, row {rows[k]}: {name} should be a number, got {cell!r}")
        if bad:
            faults.append(bad)
        else:
            readings.append(values)
    if not readings:
        raise InputError(min(faults, key=len)[0])
    for name, column in text.items():
        for k, cell in enumerate(column):
            # Between commas and in a spreadsheet's numbers, a lone point is the decimal mark.
            settled = cells.delimiter in ("", ",") and "," not in cell
            if cell and not settled and readings[0][name][k] != readings[-1][name][k]:
                raise InputError(
                    f"{cells.where}, row {rows[k]}: {name} {cell!r} can be read in two ways. "
                    'Set decimal = "." or ","'
                )
    return readings[0]
