"""Files that are no plain table: JSON records and NEM12 become one, and others are named."""

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...errors import InputError, check_choice, import_extra
from ...grid.feeder import listed

JSON = re.compile(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[')
NEM12 = re.compile(rb'(?:.{0,200}\n){0,9}"?100"?[,;\t] *"?NEM12|\s*200,.*\s+300,\d{8},')
NEM12_CHANNEL = "suffix"
_TO_CSV = "Export it as CSV, with a column of times and one of readings"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": ".xls and locked workbooks are not read. Save it as .xlsx or CSV",
    rb"PK.{28}mimetypeapplication/vnd\.oasis": "OpenDocument files are not read. Save it as .xlsx or CSV",
    rb"\s*100,NEM13": "NEM13 holds a reading for each bill, and is not read. Ask for the NEM12 file",
    rb"\s*<.*naesb\.org/espi": "Green Button XML is not read. Download its CSV form",
    rb"\s*<(\?xml|!doctype|html|table)": f"XML and HTML are not read. {_TO_CSV}",
    rb"UNA:|UNB\+": f"EDIFACT (MSCONS) is not read. {_TO_CSV}",
    rb"%PDF": f"PDF is not read. {_TO_CSV}",
    rb"SQLite format|\x89HDF": "databases are not read. Load the table with pandas, and save it as Parquet",
}


def refuse_unread(data: bytes, where: str) -> None:
    """Name a format that is known and not read, with the way to convert it."""
    for start, message in _UNREAD.items():
        if re.match(start, data[:2000], re.DOTALL | re.IGNORECASE):
            raise InputError(f"{where}: {message}")


def json_records(data: bytes, where: str, sheet: str | None) -> pd.DataFrame:
    """The list of records in a document, however deep it lies, or a record on each line."""
    try:
        by_line = re.match(rb"\s*\{.*\}\s*[\r\n]\{", data)
        document = [json.loads(line) for line in data.splitlines() if line] if by_line else json.loads(data)
        found = dict(_record_lists(document, ""))
        if sheet is not None:
            check_choice(f"{where}: sheet", sheet, found)
        frames = [pd.json_normalize(rows) for key, rows in found.items() if sheet in (None, key)]
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{where}: not valid JSON ({error})") from None
    if len(frames) > 1:
        raise InputError(f"{where}: {listed(list(map(repr, found)), 12)} are all lists of records. Set sheet")
    if not frames:
        raise InputError(
            f'{where}: JSON is read only as a list of records, such as [{{"time": ..., "kWh": ...}}, ...]. '
            "Convert it to that, or to CSV"
        )
    return frames[0]


def _record_lists(node: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
    """The innermost lists of several records, each with the keys that lead to it."""
    if isinstance(node, dict):
        for name, child in node.items():
            if isinstance(child, dict | list):
                yield from _record_lists(child, f"{key}.{name}".lstrip("."))
    elif isinstance(node, list) and all(isinstance(child, dict) for child in node):
        inner = list(_record_lists(dict(enumerate(node)), key))
        longer = any(len(rows) >= len(node) for _, rows in inner)
        yield from inner if longer or len(node) < 2 else [(key, node)]


def nem12_records(data: bytes, where: str) -> pd.DataFrame:
    """A row for each reading. The format keeps the market's time, which is UTC+10 all year."""
    file = import_extra("nemreader", "nem12").NEMFile(where)
    text = unicodedata.normalize("NFKC", data.decode(errors="replace")).replace('"', "")
    if re.search("100[;\t]", text[:2000]):  # Saved again by a spreadsheet.
        text = re.sub("[;\t]", ",", text.replace(",", "."))
    lines = [re.sub(" *, *", ",", line) if line[:1].isdigit() else "" for line in text.splitlines()]
    try:
        meters = file.parse_nem_file(["100,NEM12,,,", *lines]).readings  # It counts lines below a header.
    except (ValueError, IndexError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"{where}: not a readable NEM12 file ({error})") from None
    frame = pd.DataFrame(
        [
            (nmi, suffix, reading.t_start, reading.read_value, reading.uom, reading.quality_method[:1])
            for nmi, channels in meters.items()
            for suffix, readings in channels.items()
            for reading in readings
        ],
        columns=["NMI", NEM12_CHANNEL, "start (UTC+10)", "value", "unit", "quality"],
    )
    # nemreader passes over a day that is too short, and takes a value too many for the day's quality.
    days = sum(start.hour == start.minute == 0 for start in frame["start (UTC+10)"])
    if days != sum(line.startswith("300") for line in lines) or any(
        quality.isdigit() for quality in frame["quality"].unique()
    ):
        raise InputError(f"{where}: a 300 record lacks the number of values that its 200 record states")
    return frame.assign(value=frame["value"].astype(float).mask(frame["quality"] == "N"))  # N is no data.
