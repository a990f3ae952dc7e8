"""A file saved in another way gives the clean file's result, or a message that names the cause."""

import gzip
import os
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from p2p_env import InputError
from p2p_env.readers.meters import assembly, limits
from p2p_env.readers.tables import files
from p2p_env.readers.tables.text import read_text
from tests.meter_files import FLAT, frame, kw, read, refused, same, saved

CLEAN = frame(homes=("anna", "Müller"))
CLEAN.iloc[3, 0] = 1234.5
TEXT = CLEAN.to_csv(lineterminator="\n")
GERMAN = CLEAN.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\n")


def with_row(text, number, row):
    lines = text.split("\n")
    return "\n".join([*lines[:number], row, *lines[number:]])


def is_clean(profiles):
    assert profiles.homes == ("anna", "Müller")
    assert profiles.local_time.tolist() == CLEAN.index.to_pydatetime().tolist()
    same(profiles.load_kw, CLEAN)


FORMS = {
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "spaces after commas": TEXT.replace(",", ", "),
    "quoted, with spaces": re.sub(r"([^,\n]+)", r'"\1"', TEXT).replace(",", ", "),
    "each row as one cell": re.sub(r"(.*),(.*)\n", r'"\1,""\2"""\r\n', TEXT),
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "thousands points": GERMAN.replace("1234,5", "1.234,5"),
    "thousands spaces": GERMAN.replace("1234,5", "1\xa0234,5"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"'),
    "thousands apostrophes": TEXT.replace("1234.5", "1'234.5"),
    "exponents": TEXT.replace("1234.5", "1.2345E+03"),
    "full-width digits": TEXT.replace("1234.5", "\uff11234.5"),
    "preamble": "sep=,\nMeter export\nStart date,2024-01-13\nEnd date,2024-01-14\nTime zone,local\n\n" + TEXT,
    "preamble with an open quote": '5" display\n"Export\n' + TEXT,
    "group names": ",Homes,\n" + TEXT,
    "blank rows": with_row(with_row(TEXT, 5, ""), 9, "   ") + ",,\n\n",
    "repeated header": with_row(TEXT, 20, TEXT.split("\n")[0]),
    "repeated header in capitals": with_row(TEXT, 20, TEXT.split("\n")[0].upper()),
    "trailing commas": TEXT.replace("\n", ",\n"),
    "upper case": TEXT.replace("time", "TIME "),
    "unnamed time": TEXT.replace("time", ""),
    "unknown word for time": TEXT.replace("time", "aikaleima"),
    "a row of no units": with_row(TEXT, 1, ",-,-"),
    "decomposed letters": TEXT.replace("ü", "u\u0308"),
    "newest first": CLEAN[::-1].to_csv(),
    "row numbers": CLEAN.reset_index().to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_file_gives_the_clean_result(form, tmp_path):
    is_clean(read(kw(saved(tmp_path, FORMS[form]))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_setting(encoding, tmp_path):
    path = saved(tmp_path, TEXT, encoding=encoding)
    is_clean(read(kw(path)))
    assert read_text(path) == TEXT


def test_no_first_cell_makes_a_column_pass_for_times(tmp_path):
    for cell, value in (("\uff10\uff0e\uff10\uff15", 0.05), ("2e-04", 2e-4), ("1E-02", 0.01)):
        same(read(kw(saved(tmp_path, TEXT.replace("2.566", cell, 1)))).load_kw[0, 0], value)
    refused("row 2: anna should be a number", kw(saved(tmp_path, TEXT.replace("2.566", "2:56", 1))))


def test_a_legacy_code_page_is_reported_and_can_be_set(tmp_path):
    is_clean(read(kw(saved(tmp_path, TEXT, encoding="cp1252")), warns="read as cp1252"))
    path = saved(tmp_path, TEXT.replace("Müller", "Дом"), encoding="cp1251")
    assert read(kw(path, encoding="cp1251")).homes == ("anna", "Дом")
    refused("Before that, .*read as cp1252", kw(path), homes=["Дом"])
    refused("unknown encoding", kw(path, encoding="cp0"))
    with pytest.raises(InputError, match="line 1: the encoding is not UTF-8"):
        read_text(path)


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S", "%Y/%m/%d %H:%M", "%d %b %Y %H:%M"),
        *("%d-%b-%y %H:%M", "%b %d, %Y %I:%M %p", "%Y-%m-%dT%H:%M:%S.000", "%Y%m%d%H%M", "%Y%m%d%H"),
        "%a, %d %B %Y %H:%M",
    ],
)
def test_dates_are_read_in_their_usual_spellings(form, tmp_path):
    is_clean(read(kw(saved(tmp_path, CLEAN.to_csv(date_format=form)))))


def test_spreadsheet_days_and_unix_times_are_read(tmp_path):
    hours = np.arange(48)
    for time in ((45304 + hours / 24).round(6), 1705104000 + 3600 * hours, 1705104000000 + 3600000 * hours):
        table = CLEAN.set_axis(pd.Index(time, name="timestamp"))
        is_clean(read(kw(saved(tmp_path, table.to_csv())), timezone="UTC"))


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    path = saved(tmp_path, frame("2024-03-04").to_csv(date_format="%d/%m/%Y %H:%M"))
    refused("04/03/2024 either the day or the month.*day_first", kw(path))
    assert str(read(kw(path, day_first=True)).local_time[0]) == "2024-03-04T00:00"
    refused("no data from 2024-04-04 00:00 to 2024-05-03 00:00", kw(path, day_first=False))


def test_a_mark_that_may_group_thousands_is_never_guessed(tmp_path):
    path = saved(tmp_path, (frame() + 1).to_csv(sep=";", float_format="%.3f"))
    refused("row 2: .* decimal or a thousands mark", kw(path))
    same(read(kw(path, decimal=".")).load_kw, frame() + 1)
    same(read(kw(path, decimal=",", unit="W")).load_kw, frame() + 1)


@pytest.mark.parametrize("minus", ["-1234.5", "\u22121234.5", "(1234.5)", "1234.5-"])
def test_every_minus_sign_is_read(minus, tmp_path):
    prices = {"file": saved(tmp_path, TEXT.replace("1234.5", minus)), "columns": "anna", "unit": "EUR/MWh"}
    same(read(kw(CLEAN), export_price=prices).export_price[3], -123.45)


@pytest.mark.parametrize("cell", ["inf", "1e999", "#DIV/0!", "about 3", '"1,5"', "1.2.3"])
def test_a_cell_that_is_no_number_is_named(cell, tmp_path):
    refused("row 5: anna should be a number", kw(saved(tmp_path, TEXT.replace("1234.5", cell))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,anna\n", "no header with rows"),
        (TEXT.split("\n", 1)[1], "no header with rows"),
        (TEXT.replace("1234.5", "1234,5"), "row 5: has more cells"),
        (TEXT.replace("1234.5", '"1234.5'), "row 5: a quotation mark"),
        (TEXT.replace("01-13 03:00", "01-32 03:00"), "row 5: .* is not a date"),
        (TEXT.replace("2024-01-13 00:00:00", "soon"), "row 2: .* is not a date"),
        (TEXT.replace("01-14 23:00", "01-14 25:00"), "row 49: .* is not a date"),
        (TEXT.replace("2024-01-14 23", "2124-01-14 23"), "limits are 50 years"),
        (TEXT.replace("03:00", "03:20"), "row 5: 2024-01-13 03:20 is 80 min after"),
        (TEXT.replace("Müller", "ANNA"), "two columns are called"),
        (re.sub(r"(\.\d+)", r"\1 kW", TEXT), "no column of plain numbers. It begins: '2.566 kW'"),
        ("PK\3\4 and no more", "not a readable .xlsx"),
        ("PAR1 and no more", "not a readable Parquet"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(text, message, tmp_path):
    refused(message, kw(saved(tmp_path, text)))


def test_totals_and_notes_are_left_out_and_reported(tmp_path):
    is_clean(read(kw(saved(tmp_path, TEXT + "Total,99,99\nEnd of export\n")), warns="without a time: 50, 51"))
    is_clean(
        read(
            kw(CLEAN.assign(Total=CLEAN.sum(axis=1), note="ok")),
            warns="left out columns named like a total.*: Total",
        )
    )


def test_a_remark_beside_the_table_is_no_home(tmp_path):
    text = TEXT.replace("\n", ",\n").replace(",\n2024-01-13 05", ",checked\n2024-01-13 05")
    is_clean(read(kw(saved(tmp_path, text)), warns="left out columns"))


def test_units_come_from_headings_or_the_row_below_them(tmp_path):
    is_clean(read(saved(tmp_path, with_row(TEXT, 1, ",kW,[kW]"))))
    is_clean(read((CLEAN * [1000, 1]).set_axis(["anna [W]", "Müller_kwh"], axis=1)))
    is_clean(read(CLEAN.add_suffix(" \uff08kW\uff09")))
    is_clean(read(saved(tmp_path, with_row(CLEAN.add_suffix(" (kW)").to_csv(), 1, ",kW,kW"))))
    refused("'anna' does not say its unit", CLEAN)
    mislabelled = kw(CLEAN.add_suffix(" (W)"))
    refused(r"'anna \(W\)' contradicts the unit kW.*override_unit", mislabelled)
    is_clean(read(mislabelled | {"override_unit": True}))


def test_kwh_pass_for_kw_only_where_readings_are_hourly():
    is_clean(read(kw(CLEAN.add_suffix(" (kWh)")), warns="read as kW by the setting, though .*kWh"))
    refused("contradicts the unit kW", kw(frame(minutes=30).add_suffix(" (kWh)")))


@pytest.mark.parametrize("note", ["ok", '"two\nlines"'])
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_is_the_same_in_many_blocks(note, packed, tmp_path, monkeypatch):
    table = frame(days=1000, homes=["a"]).assign(a=lambda table: np.arange(len(table)) * 7 % 9001 / 1000)
    rows = [f"{time},{value},{note}{' ' * 9}" for time, value in table["a"].items()]
    path = saved(tmp_path, ["time,a,note", *rows])
    if packed:
        (path := tmp_path / "data.csv.gz").write_bytes(gzip.compress((tmp_path / "data.csv").read_bytes(), 1))
    monkeypatch.setattr(files, "BLOCK_BYTES", 1)  # which leaves 64 kB for each column
    same(read(kw(path, columns="a")).load_kw, table)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs a path for a pipe")
def test_a_pipe_is_read_once(monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 1)
    out, into = os.pipe()
    os.write(into, frame().to_csv().encode())
    os.close(into)
    same(read(kw(f"/dev/fd/{out}")).load_kw, frame())
    os.close(out)


def test_parquet_and_packed_files_are_read(tmp_path):
    CLEAN.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(TEXT.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
    for name in ("a.parquet", "a.csv.gz", "a.zip"):
        is_clean(read(kw(tmp_path / name)))
    refused("cannot read .*b.csv", kw(tmp_path / "b.csv"))


def test_a_workbook_keeps_stored_numbers_beside_typed_ones(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    page = book.create_sheet("data")
    for row in (["Meter export"], [], ["Datum", "Uhrzeit", *CLEAN.columns]):
        page.append(row)
    for time, anna, other in CLEAN.itertuples():
        page.append([time.date(), time.time(), "1.234,5" if anna > 1000 else anna, other])
    book.save(path := tmp_path / "a.xlsx")
    is_clean(read(kw(path)))
    book.copy_worksheet(page)
    book.save(path)
    refused("Set sheet", kw(path))
    is_clean(read(kw(path, sheet="data")))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (files, "MAX_FILE_BYTES", "larger than the limit"),
        (files, "MAX_ROWS", "48 rows"),
        (files, "MAX_COLUMNS", "3 columns"),
        (assembly, "MAX_HOMES", "homes: their number"),
        (limits, "MAX_VALUES", "2 homes over 48 intervals"),
    ],
)
def test_limits_are_enforced(module, limit, message, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, 1)
    refused(message, kw(saved(tmp_path, TEXT)))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_never_crashes(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        text = list(TEXT)
        for at in rng.integers(0, rng.choice([60, len(text)]), 2):
            text[at] = rng.choice([*',;"\n\0-:. 09xé', ""])
        try:
            outcomes.add(type(assembly.read_profiles(load=kw(saved(tmp_path, "".join(text))), **FLAT)))
        except InputError:
            outcomes.add(InputError)
    assert len(outcomes) == 2
