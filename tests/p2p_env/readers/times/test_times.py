"""Layouts, units, resolutions, clock changes, gaps and other years."""

import numpy as np
import pandas as pd
import pytest

from tests.meter_files import frame, kw, read, refused, same

BERLIN = "Europe/Berlin"
CHANGES = [
    (BERLIN, "2024-03-30", 23),
    (BERLIN, "2024-10-26", 25),
    ("America/New_York", "2024-11-02", 25),
    ("Australia/Sydney", "2024-10-05", 23),
    ("Europe/Dublin", "2024-10-26", 25),
    ("America/Santiago", "2024-09-07", 23),
]


def long_form(table):
    return table.reset_index().melt("time", var_name="home", value_name="reading")


@pytest.mark.parametrize(
    ("unit", "factor"), [("W", 1000), ("kW", 1), ("Wh", 250), ("kwh", 0.25), ("MW", 1e-3)]
)
def test_units_become_mean_kw(unit, factor):
    table = frame(minutes=15)
    same(read({"file": table * factor, "unit": unit}).load_kw, table)


def test_long_form_in_any_order_equals_a_column_per_home():
    rows = long_form(frame()).sample(frac=1, random_state=0)
    same(read(kw(rows), homes=["anna", "BEN"]).load_kw, frame())
    refused("(?s)rows differ in flat.*home_column", kw(rows.rename(columns={"home": "flat"})))


@pytest.mark.parametrize(
    "headings",
    [
        [f"{h}:00" for h in range(24)],
        [f"{h}:00" for h in range(1, 25)],
        [f"{h:02}:00-{h + 1:02}:00" for h in range(24)],
        [f"H{h}" for h in range(1, 25)],
    ],
)
def test_a_row_per_day_is_read_by_its_headings(headings):
    days = pd.DataFrame(frame()["anna"].to_numpy().reshape(2, 24), ["2024-01-13", "2024-01-14"], headings)
    for table in (days, days.iloc[::-1, ::-1]):
        profiles = read(kw(table))
        same(profiles.load_kw, frame()[["anna"]])
        assert str(profiles.local_time[0]) == "2024-01-13T00:00"


def test_hours_numbered_from_one_end_at_that_hour():
    table = frame()
    numbered = table.reset_index(drop=True).assign(Date=table.index.date, Hour=table.index.hour + 1)
    assert str(read(kw(numbered)).local_time[0]) == "2024-01-13T00:00"
    refused("runs from 1 to 25", kw(numbered.replace({"Hour": {24: 25}})))


def test_load_and_pv_may_share_a_file():
    both = frame(homes=("load_a_kw", "load_b_kw", "pv_b_kw"))
    for load, pv in ((both, both), (kw(both, columns="load_*_kw"), kw(both, columns="pv_*_kw"))):
        profiles = read(load, pv=pv)
        assert profiles.homes == ("a", "b")
        same(profiles.pv_kw, np.c_[np.zeros(48), both["pv_b_kw"]])


def test_files_continue_each_other_or_are_a_home_each(tmp_path):
    table = frame(days=4)
    table[:50].to_csv(tmp_path / "part1.csv")
    table[48:].to_csv(tmp_path / "part2.csv")
    same(read(kw(tmp_path / "part*.csv")).load_kw, table)
    (tmp_path / "[x]").mkdir()
    for home in table:
        table[home].rename("power").to_csv(tmp_path / "[x]" / f"{home}.csv")
    refused("home_per_file", kw(tmp_path / "[x]" / "*.csv"))
    profiles = read(kw(tmp_path / "[x]" / "*.csv", home_per_file=True))
    assert profiles.homes == ("anna", "ben")
    same(profiles.load_kw, table)


@pytest.mark.parametrize("minutes", [1, 5, 10, 12, 20, 30, 60])
def test_resampling_conserves_each_hours_energy(minutes):
    energy_kwh = frame(minutes=minutes, seed=minutes)
    profiles = read({"file": energy_kwh / 10, "unit": "kWh"}, pv=kw(frame(minutes=15)))
    assert profiles.step_minutes == 15
    same(profiles.load_kw.reshape(48, 4, 2).mean(axis=1), energy_kwh.resample("h").sum() / 10)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_the_resolution_may_change_within_a_file(stamp):
    hourly, fine = frame(days=1), frame("2024-01-14", minutes=15)
    late = stamp == "end"
    energy = pd.concat([hourly.shift(60 * late, "min"), fine.shift(15 * late, "min") / 4])
    profiles = read({"file": energy, "unit": "kWh", "stamp": stamp})
    same(profiles.load_kw, np.r_[hourly.to_numpy().repeat(4, axis=0), fine])


def test_times_that_look_like_ends_need_the_setting():
    late = frame().shift(1, "h")
    refused('stamp = "end"', kw(late))
    middle = kw(frame().shift(30, "min"), stamp="middle")
    for load in (kw(late, stamp="end"), kw(late.rename_axis("Interval end")), middle):
        assert str(read(load).local_time[0]) == "2024-01-13T00:00"


def test_stamps_a_few_seconds_off_are_read():
    table = frame(minutes=15)
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, len(table)), "s")
    same(read(kw(table.set_axis(table.index + jitter))).load_kw, table)


def test_daily_readings_are_refused():
    refused("every 24 hours", kw(frame(days=9, minutes=1440)))


@pytest.mark.parametrize(("zone", "start", "hours"), CHANGES)
def test_every_way_to_write_a_clock_change_gives_the_same_days(zone, start, hours):
    table = frame(start, days=3, minutes=30, tz=zone)
    wall = table.tz_localize(None)
    forms = [
        kw(table),
        kw(wall),
        kw(wall[::-1]),
        kw(long_form(wall)),
        kw(table.tz_convert(None), timezone="UTC"),
        kw(table.tz_convert(None).rename_axis("time (UTC)")),
        kw(table.tz_convert(None).shift(330, "min"), timezone="UTC+05:30"),
        kw(table.shift(30, "min").tz_localize(None), stamp="end"),
        kw(wall.shift(30, "min"), stamp="end"),
    ]
    for load in forms:
        profiles = read(load, timezone=zone)
        same(profiles.load_kw, table)
        assert profiles.local_time.tolist() == wall.index.to_pydatetime().tolist()
    assert len(profiles.local_time) == 2 * (48 + hours)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_a_clock_change_needs_the_time_zone(start):
    table = frame(start, days=3, tz=BERLIN)
    refused("timezone", kw(table))
    refused("timezone", kw(table.tz_localize(None)))


def test_a_file_without_clock_changes_must_say_which_clock_it_keeps():
    spring, autumn = frame("2024-03-30", days=3), frame("2024-10-26", days=3)
    refused("skips 2024-03-31 02:00.*daylight_saving", kw(spring), timezone=BERLIN)
    refused("repeats 2024-10-27 02:00.*daylight_saving", kw(autumn), timezone=BERLIN)
    standard = read(kw(spring, daylight_saving=False), timezone=BERLIN)
    same(standard.load_kw, spring)
    assert str(standard.local_time[-1]) == "2024-04-02T00:00"
    local = read(kw(spring, daylight_saving=True), timezone=BERLIN, warns="clock skips on: 2024-03-31")
    same(local.load_kw, spring.drop(pd.Timestamp("2024-03-31 02:00")))
    local = read(kw(autumn, daylight_saving=True), timezone=BERLIN, warns="60 min at 2024-10-27 02:00")
    same(np.delete(local.load_kw, 27, axis=0), autumn)


def test_a_misspelt_zone_gets_a_suggestion():
    refused("Did you mean 'Europe/Berlin'", kw(frame()), timezone="Berlin")


def test_short_gaps_are_filled_by_the_stated_rule_and_reported():
    table = frame()
    table.iloc[[9, 12], 0], table.iloc[10:12, 0] = [1.0, 4.0], np.nan
    for load in (table, table.dropna()):
        same(
            read(kw(load), warns=r"straight line: anna \(120 min at 2024-01-13 10:00").load_kw[10:12, 0],
            [2, 3],
        )
    same(read(kw(table, fill="zero"), warns="with zero").load_kw[10:12, 0], [0, 0])
    price = {"file": table["anna"], "unit": "cents/kWh"}
    same(read(kw(frame()), import_price=price, warns="price before").import_price[10:12], [1, 1])


def test_long_gaps_are_refused_with_their_dates():
    table = frame(days=4)
    table.iloc[30:40, 1] = np.nan
    refused("ben has no data from 2024-01-14 06:00 to 2024-01-14 16:00", kw(table))
    same(read(kw(table), start="2024-01-15", end="2024-01-15").load_kw, table[48:72])
    same(read(kw(table), homes=["anna"]).load_kw, table[["anna"]])
    profiles = read(kw(table, max_gap_minutes=600, fill="previous-day"), warns="day before")
    same(profiles.load_kw[30:40, 1], table["ben"][6:16])


def test_a_column_that_is_mostly_gaps_is_refused():
    table = frame(minutes=15)
    table.loc[table.index.minute > 0, "ben"] = np.nan
    refused("ben lacks 75% of its values", kw(table))


def test_repeated_rows_count_once_and_must_agree():
    table = frame()
    same(read(kw(pd.concat([table, table[5:6]])), warns="repeated rows once").load_kw, table)
    refused("row 49: a second value of anna for 2024-01-13 05:00", kw(pd.concat([table, table[5:6] + 1])))


def test_the_span_is_what_all_series_cover():
    load, pv = frame(days=4), frame("2024-01-14", days=9)
    same(read(kw(load), pv=kw(pv), warns="cut to the time.*pv").load_kw, load[24:])
    refused("start and end", kw(load), start="2024-01-01")


def counter(power_kw):
    return 5000 + pd.concat([power_kw[:1] * 0, power_kw.cumsum().shift(1, "h")])


def test_counters_become_power_and_are_never_silently_read_as_energy():
    readings = counter(frame())
    same(read({"file": readings, "unit": "kWh", "cumulative": True}).load_kw, frame())
    read({"file": readings, "unit": "kWh", "trust_values": True}, warns="counter.*cumulative = true")
    same(read({"file": readings, "unit": "kWh", "trust_values": True, "cumulative": False}).load_kw, readings)
    refused("no counter", {"file": frame(), "unit": "kWh", "cumulative": True})


@pytest.mark.parametrize("false_reading", [np.nan, 0.0, 99999.0])
def test_a_counter_keeps_its_energy_over_a_lost_or_false_reading(false_reading):
    readings, expected = counter(frame()), frame()
    readings.iloc[10], expected.iloc[9:11] = false_reading, expected.iloc[9:11].mean().to_numpy()
    same(
        read({"file": readings, "unit": "kWh", "cumulative": True}, warns="evenly|falling").load_kw, expected
    )


def test_a_counters_reset_is_a_gap():
    readings, expected = counter(frame()), frame()
    readings.iloc[10:] -= readings.iloc[10]
    expected.iloc[9] = expected.iloc[[8, 10]].mean()
    same(read({"file": readings, "unit": "kWh", "cumulative": True}, warns="falling|line").load_kw, expected)


def test_negative_power_is_refused_but_for_an_inverters_standby():
    table = frame()
    table.iloc[2, 0] = -0.01
    refused("anna .* is negative", kw(table))
    assert read(kw(frame()), pv=kw(table), warns="negative values as 0").pv_kw[2, 0] == 0
    assert read(kw(table, clip_negative=True), warns="negative values as 0").load_kw[2, 0] == 0
    same(read(kw(frame()), pv=kw(-frame(), scale=-1)).pv_kw, frame())


def test_another_year_is_taken_by_date_or_by_weekday():
    load, other = frame("2024-02-28", days=3), frame("2019-01-01", days=365, homes=["price"])["price"]
    other += 20
    price = {"file": other, "unit": "cents/kWh"}
    refused("share no whole day.*align", kw(load), import_price=price)
    by_date = read(kw(load), import_price=price | {"align": "date"})
    same(by_date.import_price, np.r_[other["2019-02-28"], other["2019-02-28"], other["2019-03-01"]])
    by_weekday = read(kw(load), import_price=price | {"align": "weekday"})
    same(by_weekday.import_price, other["2019-02-27":"2019-03-01"])  # Both start on a Wednesday.
    refused(
        "has the date of 2024-02-28", kw(load), import_price=price | {"align": "date", "file": other[:99]}
    )


@pytest.mark.parametrize(
    "table",
    [
        *(frame(homes=names) for names in [(0, 1), ("End", "Min"), ("Solar Cottage", "Last House")]),
        (3 * frame(homes=("house", "shop"))).round(),
    ],
)
def test_no_home_is_lost_for_its_name(table):
    same(read(kw(table)).load_kw, table)


def test_a_series_and_a_stacked_frame_are_read():
    same(read(kw(frame()["anna"].rename(None))).load_kw, frame()[["anna"]])
    same(read(kw(frame().stack())).load_kw, frame())


def test_a_home_that_is_left_out_cannot_spoil_the_others():
    table = frame().astype({"ben": object})
    table.iloc[3, 1] = "#REF!"
    same(read(kw(table), homes=["anna"]).load_kw, table[["anna"]].astype(float))


def test_a_later_file_may_have_other_headings():
    first, second = frame(), frame("2024-01-15", homes=("A", "B"), seed=1)
    load = [kw(first, columns=["anna", "ben"]), kw(second, columns={"ben": "B", "anna": "A"})]
    same(read(load).load_kw, np.r_[first, second])


def test_a_time_of_24_00_marks_ends():
    table = frame(days=1).set_axis([f"2024-01-13 {hour}:00" for hour in range(1, 25)])
    assert str(read(kw(table)).local_time[0]) == "2024-01-13T00:00"


@pytest.mark.parametrize(("heading", "first"), [("Time (UTC-3)", "23:00"), ("Time (EST)", "01:00")])
def test_a_heading_may_name_a_fixed_clock(heading, first):
    profiles = read(kw(frame("2024-07-13").rename_axis(heading)), timezone="America/New_York")
    assert str(profiles.local_time[0]).endswith(first)


def test_of_two_columns_of_times_the_one_that_names_its_clock_is_read():
    table = frame().assign(local_time=frame().index + pd.Timedelta(hours=2))
    assert str(read(kw(table)).local_time[0]) == "2024-01-13T02:00"
    refused("both 'time' and 'stamp' hold times", kw(table.rename(columns={"local_time": "stamp"})))
    refused("both 'time' and 'local_time'", kw(table, timezone="UTC"), timezone=BERLIN)
    read(kw(frame().rename_axis("HourUTC"), timezone=BERLIN), timezone=BERLIN, warns="though it says UTC")
    refused("unset year", kw(frame(), year=2020))


def test_a_counter_that_starts_anew_each_day_is_reported():
    table = frame(days=3)
    read({"file": table.groupby(table.index.date).cumsum(), "unit": "kWh"}, warns="like a meter's counter")


def test_a_counter_read_at_odd_times_gives_its_steady_power():
    seconds = np.random.default_rng(0).integers(200, 1500, 400).cumsum()
    total = pd.Series(2 * seconds / 3600, pd.Timestamp("2024-01-13") + pd.to_timedelta(seconds, "s"))
    same(read({"file": total, "unit": "kWh", "cumulative": True}, warns="evenly").load_kw, 2)


@pytest.mark.parametrize("form", ["{:02} til {:02}", "kl. {}-{}", "{}h a {}h", "{:02} - {:02}"])
def test_ranges_of_bare_hours(form):
    table = frame(homes=["a"])
    hours = [form.format(hour, hour + 1) for hour in table.index.hour]
    rows = pd.DataFrame({"Dato": table.index.strftime("%d.%m.%Y"), "Time": hours, "a": table["a"].to_numpy()})
    profiles = read(kw(rows))
    same(profiles.load_kw, table)
    assert profiles.local_time[0] == table.index[0]


def test_a_day_and_a_year_that_are_one_apart_are_no_range_of_hours():
    table = frame("2014-05-13", 1, homes=["a"])
    rows = pd.DataFrame({"Dato": "13 may 14", "Hour": table.index.hour, "a": table["a"].to_numpy()})
    assert read(kw(rows)).local_time[0] == table.index[0]


def test_of_two_columns_of_times_neither_is_advised():
    table = frame(homes=["a"]).reset_index(names="Fra")
    table.insert(0, "Til", table["Fra"] + pd.Timedelta("1h"))
    refused(r"both 'Til' and 'Fra'.*01:00.*00:00.*time = \"\.\.\.\"", kw(table))
