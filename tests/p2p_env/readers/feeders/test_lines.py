import io

import numpy as np
import pandas as pd
import pytest

from p2p_env.errors import InputError
from p2p_env.readers.feeders import read_feeder

TABLE = "from_bus,to_bus,r_ohm,x_ohm,max_kw\nSüd,01,0.125,0.05,1200\n01,NA,1.5,0.25,\n"
GERMAN = TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200")


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **settings):
        (tmp_path / "lines.csv").write_bytes(text.encode(saved_as))
        return read_feeder(tmp_path / "lines.csv", **{"base_kv": 0.4, **settings})

    return read


def assert_is_the_table(feeder):
    assert feeder.buses == ("Süd", "01", "NA")
    assert [*feeder.r_ohm, *feeder.x_ohm, *feeder.max_kw] == [0.125, 1.5, 0.05, 0.25, 1200, np.inf]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (TABLE, {"saved_as": "utf-8-sig"}),
        (TABLE.replace("ü", "u\u0308"), {}),
        (TABLE.replace(",", "\t"), {"saved_as": "utf-16"}),
        (GERMAN, {"saved_as": "cp1252", "encoding": "cp1252"}),
        ("Our street, 2024\n\n" + TABLE.replace("\n", "\r\n,,,,\r\n"), {}),
        (TABLE.replace("from_bus,to_bus,r_ohm,x_ohm", "From, TO BUS ,Resistance (Ω),X [Ohms]"), {}),
        (TABLE.replace("r_ohm", "R"), {"columns": {"r_ohm": "R"}}),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(read, text, settings):
    assert_is_the_table(read(text, **settings))


def test_frames_workbooks_and_parquet_read_alike(tmp_path):
    frame = pd.read_csv(io.StringIO(TABLE), dtype={"from_bus": str}, keep_default_na=False, na_values="")
    frame.to_excel(tmp_path / "lines.xlsx", startrow=2)
    frame.to_parquet(tmp_path / "lines.parquet")
    for source in (frame, tmp_path / "lines.xlsx", tmp_path / "lines.parquet"):
        assert_is_the_table(read_feeder(source, base_kv=0.4))


def test_lengths_amperes_circuits_and_open_lines_match_the_hand_calculation(read):
    header = "from,to,R (ohm/km),x_ohm_per_km,Length [m],Imax (A),parallel,status\n"
    feeder = read(header + "1,2,0.4,0.1,250,100,2,closed\n2,1,1,1,1,1,1,open", rating_power_factor=0.8)
    assert [*feeder.r_ohm, *feeder.x_ohm] == pytest.approx([0.05, 0.0125])
    assert [*feeder.max_kw, *feeder.max_kvar] == pytest.approx([110.851, 83.138], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (TABLE, {"base_kv": None}, "base_kv"),
        (TABLE, {"base_kv": 400}, "in kV, such as 0.4"),
        (TABLE + "NA,,1.625,0.4,", {}, "row 4: to_bus is empty"),
        (TABLE, {"columns": ["R"]}, "columns: expected a table"),
        (TABLE.replace("r_ohm", "r"), {}, "no column r_ohm"),
        (TABLE.replace("r_ohm", "r_ohm_per_km"), {}, "length_km"),
        (TABLE.replace("max_kw", "Rating"), {}, "unit of 'Rating'"),
        (TABLE.replace("1.5", "abc"), {}, "row 3: r_ohm should be a number"),
        (TABLE.replace("1.5", ""), {}, "row 3: r_ohm is empty"),
        (TABLE.replace(".", ","), {}, "row 2: has more cells"),
        (TABLE + "NA,Süd,1,1,", {}, "loop runs through"),
        ("from;to;r_ohm;x_ohm\n1;2;1,234;1", {}, "Set decimal"),
        ("", {}, "the file is empty"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_an_assumed_code_page_is_reported(read):
    with pytest.warns(UserWarning, match="read as cp1252. If not, set encoding"):
        assert_is_the_table(read(TABLE, saved_as="cp1252"))


def test_a_row_of_totals_is_known_by_its_sums(read):
    with pytest.warns(UserWarning, match="left out a row of totals: row 4"):
        assert_is_the_table(read(TABLE + "Razem,-,1.63,0.3,"))


def test_spellings_are_one_bus_only_where_the_tree_needs_it(read):
    with pytest.warns(UserWarning, match="one bus: NA and na"):
        assert read(TABLE + "na,end,1,1,").buses == ("Süd", "01", "NA", "end")
    assert read(TABLE + "NA,na,1,1,").buses == ("Süd", "01", "NA", "na")


LINES = "Von,Nach,Kabel,length_m\na,b,NAYY 150,250\nb,c,nayy 50,100\n"
TYPES = pd.DataFrame(
    {"Typ": ["NAYY 50", "NAYY 150"], "R": [0.64, 0.2], "X (ohm/km)": 0.08, "max_kw": [90, 180]}
)
NAMES = {"from_bus": "Von", "to_bus": "Nach", "type": "Kabel", "name": "Typ", "r_ohm_per_km": "R"}


def test_line_types_give_impedance_and_rating(read):
    feeder = read(LINES, line_types=TYPES, columns=NAMES)
    assert [*feeder.r_ohm, *feeder.x_ohm, *feeder.max_kw] == pytest.approx(
        [0.05, 0.064, 0.02, 0.008, 180, 90]
    )


def test_lines_and_types_may_be_sheets_with_a_unit_in_each_row(tmp_path):
    lines = {"Bus1": [1, 2], "Bus2": [2, 3], "Length": [500, 0.5], "Units": ["ft", "mi"], "LineCode": "a"}
    with pd.ExcelWriter(path := tmp_path / "grid.xlsx") as book:
        pd.DataFrame(lines).to_excel(book, sheet_name="lines")
        pd.DataFrame({"Name": ["a"], "R1": 0.1, "X1": 0.2, "Units": "kft"}).to_excel(book, sheet_name="codes")
    assert read_feeder(path, base_kv=4.16, line_types=path).r_ohm == pytest.approx([0.05, 0.264])


@pytest.mark.parametrize(
    ("text", "types", "message"),
    [
        (LINES.replace("nayy 50", "NAYY 55"), TYPES, "row 3: type: unknown value.*Did you mean 'NAYY 50'"),
        (LINES, pd.concat([TYPES, TYPES[:1]]), "'NAYY 50' is listed twice"),
        (LINES.replace("length_m", "r_ohm"), TYPES, "r is given by line_types too"),
        (LINES, TYPES.drop(columns="R"), "line_types: found no header with name and r_ohm_per_km"),
        (LINES, 3, "line_types: expected a file's name"),
    ],
)
def test_faulty_line_types_are_named(read, text, types, message):
    with pytest.raises(InputError, match=message):
        read(text, line_types=types, columns=NAMES)


@pytest.mark.parametrize(("suffix", "name"), [("raw", "PSS/E"), ("glm", "GridLAB-D"), ("xml", "CIM")])
def test_a_format_that_is_not_read_is_named(suffix, name):
    with pytest.raises(InputError, match=f"{name}.* not read. (Convert|Write)"):
        read_feeder(f"grid.{suffix}")


def test_opendss_is_named_with_the_way_to_convert_it():
    with pytest.raises(InputError, match=r"OpenDSS is not read.*pandapower\.converter\.opendss.*line_types"):
        read_feeder("Master.dss")


@pytest.mark.parametrize("form", ["%.1f", "%.18e", "%g"])
def test_a_status_may_be_written_as_any_number(form, tmp_path):
    lines = pd.DataFrame({"from_bus": list("aab"), "to_bus": list("bcc"), "r_ohm": 0.1, "x_ohm": 0.1})
    lines.assign(status=[1.0, 0.0, 1.0]).to_csv(path := tmp_path / "lines.csv", float_format=form)
    assert list(read_feeder(path, base_kv=0.4).parent) == [0, 1]
    lines.assign(status=[1.0, 0.5, 1.0]).to_csv(path, float_format=form)
    with pytest.raises(InputError, match="row 3: in_service should be 1 or 0"):
        read_feeder(path, base_kv=0.4)
