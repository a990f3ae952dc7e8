"""The table is found below other tables, below its names and in blocks, and its times by their cells."""

import numpy as np
import pandas as pd
import pytest

from tests.meter_files import frame, kw, read, refused, same, saved

TABLE = frame()
HOUR = pd.Timedelta(hours=1)


@pytest.mark.parametrize("time", ["time", "Czas", "Data"])
@pytest.mark.parametrize(
    "above",
    [
        ["Meter,Start date,End date", "17,2024-01-13,2024-01-14"],
        ["Licznik,Od,Do,Jednostka", "17,2024-01-13 00:00,2024-01-15 00:00,kW"],
        ["Date,anna,ben", "2024-01-13,35.1,40.2", "2024-01-14,39.7,38.3", ""],
        ["Export time,Meter,Site", "2024-01-20 10:31:00,17,4"],
        ["Date,anna,ben", *(f"{day:%F},35.1,40.2" for day in pd.date_range("2023-01-01", periods=99))],
        ["Month,kWh,Cost", "1,310,90", "2,280,80", "", "Hourly values"],
    ],
)
def test_another_table_above_is_passed_over(above, time, tmp_path):
    same(read(kw(saved(tmp_path, [*above, TABLE.rename_axis(time).to_csv()]))).load_kw, TABLE)


def test_names_may_stand_above_a_header_of_units(tmp_path):
    top = [",Logger,Logger", ",anna,ben", ",mean,mean", "yyyy-MM-dd HH:mm,W,[kW]"]
    profiles = read(saved(tmp_path, [*top, (TABLE * [1000, 1]).to_csv(header=False)]))
    assert profiles.homes == ("anna", "ben")
    same(profiles.load_kw, TABLE)


@pytest.mark.parametrize("daily", [True, False])
def test_blocks_under_other_headings_are_columns_even_over_a_clock_change(daily, tmp_path):
    table, rows = frame("2024-10-26", days=3, tz="Europe/Berlin"), []
    for _, part in table.groupby(table.index.day * daily):
        for home, unit, factor in (("anna", "kW", 1), ("ben", "W", 1000)):
            rows += [
                f"Tid,{home} ({unit})",
                *(f"{t:%F %R},{factor * v:g}" for t, v in part[home].items()),
                "",
            ]
    profiles = read(saved(tmp_path, rows), timezone="Europe/Berlin")
    assert profiles.homes == ("anna", "ben")
    same(profiles.load_kw, table)


@pytest.mark.parametrize(
    "form", ["{} tot {}", "{} bis {}", "de {} à {}", "{} Uhr bis {} Uhr", "{}~{}", "{} до {}"]
)
def test_any_word_may_stand_in_a_range_of_hours(form):
    periods = [form.format(f"{t:%R}", f"{t + HOUR:%R}") for t in TABLE.index]
    profiles = read(
        kw(TABLE.set_axis(TABLE.index.strftime("%d.%m.%Y").rename("Dzień")).assign(Okres=periods))
    )
    assert str(profiles.local_time[0]) == "2024-01-13T00:00"
    same(profiles.load_kw, TABLE)


@pytest.mark.parametrize("end", ["%R", "%F %R"])
def test_any_word_may_stand_between_two_stamps(end):
    table = frame("2024-01-13 01:00")[:24]  # From 01:00 to midnight, which bare times would leave open.
    profiles = read(kw(table.set_axis([f"{t:%F %R} till {t + HOUR:{end}}" for t in table.index])))
    assert str(profiles.local_time[0]) == "2024-01-13T01:00"


def test_pv_power_stamped_within_the_hour_is_sampled():
    pv = frame("2024-01-12", days=4, homes=["anna"])
    late, hours = pv.shift(30, "min"), pv["anna"][24:72]
    same(read(kw(TABLE), pv=kw(late), warns="as samples").pv_kw[:, 0], hours)
    halves = (pv["anna"] + pv["anna"].shift())[24:72] / 2
    for source in (kw(late, stamp="start"), {"file": late, "unit": "kWh"}):
        same(read(kw(TABLE), pv=source).pv_kw[:, 0], halves)
    in_india = kw(pv.tz_localize("Asia/Kolkata").tz_convert("UTC"))
    same(read(kw(TABLE), pv=in_india, timezone="Asia/Kolkata").pv_kw[:, 0], hours)


@pytest.mark.parametrize(("minutes", "first"), [(60, 0), (60, 1), (15, 1)])
def test_hours_under_any_heading_are_known_by_their_count(minutes, first):
    table = frame(minutes=minutes)
    numbers = np.arange(len(table)) % (1440 // minutes) + first
    profiles = read(kw(table.set_axis(table.index.strftime("%F").rename("Data")).assign(Godzina=numbers)))
    assert str(profiles.local_time[0]) == "2024-01-13T00:00"
    same(profiles.load_kw, table)


def test_a_number_with_an_exponent_is_no_range_of_hours(tmp_path):
    table = (TABLE / 10).set_axis(TABLE.index.date).rename_axis("Date").assign(Hour=TABLE.index.hour)
    same(
        read(kw(saved(tmp_path, table.to_csv(float_format="%.2E")))).load_kw,
        (TABLE / 10).map(lambda v: float(f"{v:.2E}")),
    )


def test_blocks_that_only_a_title_tells_apart_are_lettered(tmp_path):
    days = (part for _, part in TABLE.groupby(TABLE.index.day))
    path = saved(tmp_path, [f"{home}\n{day[home].rename('kW').to_csv()}" for day in days for home in TABLE])
    refused('differ in block, which holds "A", "B"', path)
    same(read({"file": path, "home_column": "block"}, warns="without a time").load_kw, TABLE)


def test_a_block_needs_no_word_of_the_first_if_the_times_begin_again(tmp_path):
    blocks = [TABLE["anna"].rename_axis("Aika").to_csv(), TABLE["ben"].rename_axis("Jakso").to_csv()]
    same(read(kw(saved(tmp_path, blocks))).load_kw, TABLE)


def test_exports_in_long_form_may_be_pasted_one_below_the_other(tmp_path):
    blocks = [TABLE[[home]].set_axis(["kW"], axis=1).assign(home=k).to_csv() for k, home in enumerate(TABLE)]
    same(read(saved(tmp_path, blocks)).load_kw, TABLE)


def test_blocks_without_a_header_are_refused(tmp_path):
    blocks = [TABLE["anna"].rename("kW").to_csv(), TABLE["ben"].to_csv(header=False)]
    refused("a second value.*save each as a file", saved(tmp_path, blocks))


def without_days(start, hours):
    time = pd.date_range(start, periods=hours, freq="h")
    parts = {"Month": time.month, "Hour": time.hour + 1, "Day Type": time.day_of_week + 1}
    return pd.DataFrame(parts | {"a (kWh)": np.random.default_rng(0).random(hours)})


def test_days_are_counted_from_the_turn_of_a_month():
    table = without_days("2016-12-30 23:00", 24 * 40)
    profiles = read({"file": table, "year": 2016})
    assert str(profiles.local_time[0]) == "2016-12-30T23:00"
    same(profiles.load_kw[:, 0], table["a (kWh)"])
    same(read(table, start="2023-01-01", end="2023-01-01").load_kw[:, 0], table["a (kWh)"][25:49])
    read({"file": table, "year": 2017}, warns="weekdays.*not those of 2017")
    refused("months lack the lengths of 2016", {"file": table.drop(range(97, 121)), "year": 2016})
    refused("has a month but no day", table.drop(columns="Day Type"))
