"""Made-up numbers in the layouts of public exports, and time-of-use tariffs."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from tests.meter_files import frame, kw, read, refused, same, saved

BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)


def market(start, minutes=60):
    """A load over a clock change, prices per MWh, and each interval's local start and end."""
    load = frame(start, days=3, minutes=minutes, tz=BERLIN)
    prices = np.random.default_rng(1).integers(-5000, 30000, len(load)) / 100
    return kw(load), prices, list(zip(load.index, load.index.shift(1), prices, strict=True))


@pytest.mark.parametrize("totals", [[], ['"Totals","","","1","2","3"']])
def test_pvwatts_follows_the_loads_year_on_standard_time(totals, tmp_path):
    top = ['"PVWatts Hourly PV Performance Data"', '"DC System Size (kW)","4"', '"","Jan","0"', ""]
    header = '"Month","Day","Hour","Beam Irradiance (W/m2)","DC Array Output (W)","AC System Output (W)"'
    hours = pd.date_range("2001", periods=8760, freq="h")
    rows = [f'"{t.month}","{t.day}","{t.hour}","7","9","{100 * t.hour + t.day}"' for t in hours]
    path, zone = saved(tmp_path, [*top, header, *rows, *totals]), "America/Denver"
    for start, noon_w in (
        ("2024-02-28", [1228, 1228]),
        ("2023-07-04", [1104, 1105]),
        ("2023-12-31", [1231, 1201]),
    ):
        warns = "without a time" if totals else None
        profiles = read(kw(frame(start, tz=zone)), pv=path, timezone=zone, warns=warns)
        same(profiles.pv_kw[[12, 36]] * 1000, np.c_[noon_w, noon_w])
    refused("Set year", path)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("blank", ["", "n/e"])
def test_entso_e_old_export(start, blank, tmp_path):
    load, prices, intervals = market(start)
    rows = [
        f'"{t:%d.%m.%Y %H:%M} - {t.tz_localize(None) + HOUR:%d.%m.%Y %H:%M}","{price}","EUR"'
        for t, _, price in intervals
    ]
    if "03" in start:
        rows.insert(26, f'"28.03.2021 02:00 - 28.03.2021 03:00","{blank}",""')
    path = saved(tmp_path, ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *rows])
    same(read(load, import_price=path, timezone=BERLIN).import_price, prices / 10)
    in_london = read(load, import_price=path, timezone="Europe/London")
    same(in_london.import_price, prices / 10)
    assert str(in_london.local_time[0]).endswith("T23:00")


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
def test_entso_e_new_export_with_two_auctions(start, tmp_path):
    def stamp(time):
        return f"{time:%d/%m/%Y %H:%M:%S}" + (
            f" ({time:%Z})" if time.day_of_week == 6 and time.hour == 2 else ""
        )

    load, prices, intervals = market(start, 15)
    header = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    rows = [
        f'"{stamp(t)} - {stamp(end)}","BZN|DE-LU","Sequence Sequence {k}","{k * price}",""'
        for t, end, price in intervals
        for k in (1, 2)
    ]
    path = saved(tmp_path, [header, *rows])
    refused(
        'Sequence 1", "Sequence Sequence 2".*where = { "Sequence" =',
        load,
        import_price=path,
        timezone=BERLIN,
    )
    chosen = {
        "file": path,
        "where": {"sequence": "Sequence Sequence 1"},
        "scale": 1.2,
        "add_cents_per_kwh": 15,
    }
    same(read(load, import_price=chosen, timezone=BERLIN).import_price, 1.2 * prices / 10 + 15)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("header", "times", "marks"),
    [
        ("Datum von;Datum bis", "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M}", ".,"),
        ("Datum;Anfang;Ende", "{0:%d.%m.%Y;%H:%M};{1:%H:%M}", ".,"),
        ("Start date;End date", "{0:%b %d, %Y %I:%M %p};{1:%b %d, %Y %I:%M %p}", ",."),
        ("Date;Time of day", "{0:%b %d, %Y;%I:%M %p}", ",."),
    ],
)
def test_smard(start, header, times, marks, tmp_path):
    load, prices, intervals = market(start)
    local = str.maketrans(",.", marks)
    rows = [
        f"{times.format(t, end)};{f'{5 * price:,.2f}'.translate(local)};-;1" for t, end, price in intervals
    ]
    zones = ";".join(
        f"{zone} [€/MWh] Originalauflösungen" for zone in ("Deutschland/Luxemburg", "Polen", "DK")
    )
    path = saved(tmp_path, [f"{header};{zones}", *rows], encoding="utf-8-sig")
    refused('(?s)any of several.*"Deutschland.*"DK.*columns', load, import_price=path, timezone=BERLIN)
    chosen = {"file": path, "columns": "Deutschland/Luxemburg"}
    same(read(load, import_price=chosen, timezone=BERLIN).import_price, prices / 2)


@pytest.mark.parametrize("dates", [("12-Jul-10", "13-Jul-10"), ("12/07/2010", "13/07/2010")])
def test_ausgrid_adds_controlled_load_where_there_is_one(dates, tmp_path):
    channels = [(1, "GC"), (1, "CL"), (1, "GG"), (2, "GC"), (2, "GG")]
    energy_kwh = frame(minutes=30, homes=range(5)).to_numpy()
    ends = ",".join(f"{k // 2 % 24}:{k % 2 * 30:02}" for k in range(1, 49))
    rows = [
        f"{home},3.78,2076,{channel},{date},{','.join(map(str, energy_kwh[48 * day : 48 * day + 48, k]))},"
        for day, date in enumerate(dates)
        for k, (home, channel) in enumerate(channels)
    ]
    header = f"Customer,Generator Capacity,Postcode,Consumption Category,date,{ends},Row Quality"
    source = {"file": saved(tmp_path, ['"Solar home data, see notes",,,', header, *rows]), "unit": "kWh"}
    category = "Consumption Category"
    refused(f"differ in {category}", source)
    profiles = read(
        source | {"where": {category: ["GC", "CL"]}, "sum_over": category},
        pv=source | {"where": {category: "GG"}},
    )
    assert (profiles.homes, str(profiles.local_time[0])) == (("1", "2"), "2010-07-12T00:00")
    same(profiles.load_kw, 2 * np.c_[energy_kwh[:, 0] + energy_kwh[:, 1], energy_kwh[:, 3]])
    same(profiles.pv_kw, 2 * energy_kwh[:, [2, 4]])


def test_low_carbon_london_with_its_repeats_and_null_rows(tmp_path):
    table = frame("2013-03-30", days=3, minutes=30, homes=("MAC000002", "MAC000003"))
    rows = [f"{home},Std,{t}.0000000, {kwh} " for home in table for t, kwh in table[home].items()]
    rows[48:48] = [rows[48], "MAC000002,Std,2013-03-30 12:37:27.0000000,Null"]
    path = saved(tmp_path, ["LCLid,stdorToU,DateTime,KWH/hh (per half hour) ", *rows])
    profiles = read({"file": path, "timezone": "UTC"}, timezone="Europe/London", warns="repeated rows")
    assert profiles.homes == tuple(table)
    same(profiles.load_kw, 2 * table)


def test_open_power_system_data_counters_add_up_to_a_load(tmp_path):
    power = frame("2016-10-29", days=3, homes=("grid_import", "pv", "grid_export"), tz=BERLIN) * [1, 1, 0.01]
    totals = pd.concat([power[:1] * 0, power.cumsum().shift(1, "h")]).add_prefix("DE_KN_residential4_")
    totals.insert(0, "cet_cest_timestamp", totals.index.strftime("%Y-%m-%dT%H:%M:%S%z"))
    totals = totals.tz_convert("UTC").rename_axis("utc_timestamp").assign(interpolated="")
    path = saved(tmp_path, totals.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ"))
    source = {"file": path, "unit": "kWh", "cumulative": True}
    bought, made, sold = totals.columns[1:4]
    profiles = read(
        source | {"columns": {"residential4": [bought, made, f"-{sold}"]}},
        pv=source | {"columns": "DE_KN_*_pv"},
        timezone=BERLIN,
    )
    same(profiles.load_kw[:, 0], power @ [1, 1, -1])
    same(profiles.pv_kw[:, 0], power["pv"])


def test_octopus(tmp_path):
    table = frame("2023-10-28", days=3, minutes=30, tz="Europe/London")
    rows = [f"{a}, {b}, {t.isoformat()}, {(t + HOUR / 2).isoformat()}" for t, a, b in table.itertuples()]
    path = saved(tmp_path, ["Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End", *rows])
    same(read(path, timezone="Europe/London", warns="left out.*Cost").load_kw, 2 * table[["anna"]])


@pytest.mark.parametrize(("header", "cells"), [("USAGE,UNITS,COST", "{},kWh,$0.15,"), ("USAGE (kWh)", "{}")])
def test_green_button(header, cells, tmp_path):
    table = frame("2023-11-04", days=3, minutes=15, homes=["a"], tz="America/Los_Angeles")
    top = [
        "Name,A",
        'Address,"1 MAIN ST, TOWN"',
        "Account Number,1",
        "",
        f"TYPE,DATE,START TIME,END TIME,{header},NOTES",
    ]
    rows = [
        f"Electric usage,{t:%Y-%m-%d,%H:%M},{t:%H}:{t.minute + 14},{cells.format(kwh)}"
        for t, kwh in table["a"].items()
    ]
    same(read(saved(tmp_path, top + rows), timezone="America/Los_Angeles").load_kw, 4 * table)


def test_a_meters_import_and_export_are_not_two_homes():
    refused("not each a home's load", frame(homes=("IMPORT (kWh)", "EXPORT (kWh)")))


@pytest.mark.parametrize(
    ("heading", "cents"),
    [
        ("p/kWh", 1),
        ("Preis [ct/kWh]", 1),
        ("buy_gbp_per_kwh", 100),
        ("Price ($/MWh)", 0.1),
        ("SpotPrice_EUR_MWh", 0.1),
    ],
)
def test_a_prices_unit_is_read_from_its_heading(heading, cents):
    price = frame(homes=[heading])
    profiles = read(kw(frame()), import_price="300 cents/kWh", export_price=price)
    same(profiles.export_price, cents * price[heading])


def test_a_price_needs_its_unit_and_one_currency():
    refused("does not say its unit", kw(frame()), import_price=frame(homes=["price per kWh"]))
    refused("give the unit too", kw(frame()), import_price=0.3)
    refused("mix EUR, GBP", kw(frame()), import_price="0.3 EUR/kWh", export_price="5 p/kWh")


def test_bands_follow_hours_weekdays_seasons_and_holidays():
    tariff = {
        "unit": "EUR/kWh",
        "value": 0.2,
        "holidays": [datetime.date(2024, 6, 4)],
        "bands": [
            {"price": 0.1, "hours": "22:30-6"},
            {"price": 0.5, "hours": "4pm-9pm", "days": "weekday", "season": "Jun-Sep"},
            {"price": 0.3, "hours": "16:00-20:59", "days": "Mon-Fri", "season": "1 Oct - 31 May"},
        ],
    }
    prices = read(kw(frame("2024-05-31", days=5)), import_price=tariff).import_price.reshape(5, 48)
    for day, evening in zip(prices, [30, 20, 20, 50, 20], strict=True):  # Friday to Tuesday
        same(day, np.repeat([10, 20, evening, 20, 10], [12, 20, 10, 3, 3]))


def test_bands_keep_the_local_clock_over_its_change():
    tariff = {"unit": "ct/kWh", "value": 20, "bands": [{"price": 10, "hours": "0-6"}]}
    profiles = read(kw(frame("2024-10-27", days=1, tz=BERLIN)), import_price=tariff, timezone=BERLIN)
    same(profiles.import_price, [10] * 7 + [20] * 18)


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        ([{"price": 1, "hours": "0-20"}], "no band covers 2024-01-13 20:00, a Saturday"),
        (
            [{"price": 1}, {"price": 2, "hours": "7-9"}],
            "number 2: overlaps an earlier band at 2024-01-13 07:00",
        ),
        ([{"price": 1, "hours": "7-25"}], "hours should be like"),
        ([{"price": 1, "days": "funday"}], "days should be like"),
        ([{"price": 1, "season": "summer"}], "season should be like"),
        ([{"price": 1, "hour": "7-9"}], "Did you mean 'hours'"),
    ],
)
def test_faulty_bands_are_named(bands, message):
    refused(message, kw(frame()), import_price={"unit": "cents/kWh", "bands": bands})


def test_bands_from_a_table(tmp_path):
    header = "Tariff,Currency,Days,Start hour,End hour,buy_per_kwh,sell_per_kwh"
    rows = [
        "flux_2023,AUD,weekday,7,22,0.4,0.1",
        "flux_2023,AUD,weekday,22,7,0.2,0.1",
        "flux_2023,AUD,weekend,0,24,0.3,0.05",
    ]
    path = saved(tmp_path, [header, *rows, "b,AUD,all,0,24,0.9,0.9"])
    refused("row 5: overlaps.*where", kw(frame()), import_price=path)
    tariff = {"file": path, "where": {"tariff": "flux_2023"}}
    profiles = read(kw(frame("2024-01-14")), import_price=tariff, export_price=tariff)
    same(profiles.import_price, np.repeat([30, 20, 40, 20], [24, 7, 15, 2]))
    same(profiles.export_price, np.repeat([5, 10], 24))


def test_no_condition_in_a_table_of_bands_is_skipped(tmp_path):
    rows = ["start_month,end_month,hours,price (p/kWh)", "4,9,0-24,10", "10,3,0-24,20"]
    same(
        read(kw(frame("2024-03-31")), import_price=saved(tmp_path, rows)).import_price,
        np.repeat([20, 10], 24),
    )
    path = saved(tmp_path, ["from,to,Monday,price (p/kWh)", "0:00,24:00,1,10"])
    refused("'Monday' seems to say when", kw(frame()), import_price=path)


def test_nord_pool_ranges_of_hours(tmp_path):
    rows = [f"{t:%d-%m-%Y;%H}\xa0-\xa0{t + HOUR:%H};{t.hour},5" for t in frame().index]
    price = {"file": saved(tmp_path, ["Date;Hours;SYS", *rows]), "unit": "EUR/MWh"}
    same(read(kw(frame()), export_price=price).export_price, (np.arange(48) % 24 + 0.5) / 10)


def test_pvgis_gives_samples_in_utc(tmp_path):
    rows = [f"{t:%Y%m%d:%H}10,{600 * (t.hour == 11)},3.0" for t in frame("2020-01-10", days=9).index]
    path = saved(tmp_path, ["Slope: 30 deg.", "", "time,P,T2m", *rows, "", "P: PV system power (W)"])
    pv = {"file": path, "columns": "P", "unit": "W", "align": "date", "shared": True}
    profiles = read(kw(frame()), pv=pv, timezone="Europe/Rome", warns="without a time")
    same(profiles.pv_kw[11:15, 0], [0.2, 0.4, 0, 0])  # The sample of 12:10 holds from 11:40 to 12:40.


@pytest.mark.parametrize(
    ("start", "hours", "warns"), [("2012-10-06", 23, "skips"), ("2013-04-06", 25, "filled")]
)
def test_a_row_per_day_has_48_columns_even_at_a_clock_change(start, hours, warns):
    values = frame(start, days=3, minutes=30)["anna"].to_numpy()
    ends = [f"{k // 2 % 24}:{k % 2 * 30:02}" for k in range(1, 49)]
    days = pd.DataFrame(values.reshape(3, 48), pd.date_range(start, periods=3), ends)
    load_kw = read(kw(days, daylight_saving=True), timezone="Australia/Sydney", warns=warns).load_kw[:, 0]
    assert len(load_kw) == 2 * (48 + hours)
    same(load_kw[:52], values[:52])  # up to 02:00 on the Sunday
    same(load_kw[-90:], values[-90:])  # from 03:00


def test_a_typical_year_may_be_given_a_year_or_a_clock():
    time = pd.date_range("2001", periods=8760, freq="h")
    typical = pd.DataFrame({"month": time.month, "day": time.day, "hour": time.hour, "a": time.hour % 7})
    dated = read(kw(typical, year=2023), timezone=BERLIN, start="2023-07-01", end="2023-07-01")
    same(dated.load_kw[:3, 0], [23 % 7, 0, 1])
    from_utc = read(kw(frame("2023-07-01")), pv=kw(typical, timezone="UTC"), timezone=BERLIN)
    same(from_utc.pv_kw[:3, 0], [22 % 7, 23 % 7, 0])


@pytest.mark.parametrize(
    "heading", ["Temperature", "outdoorTemp", "T [°C]", "Standing Charge (p)", "price", "Point id"]
)
def test_another_quantity_beside_the_homes_is_no_home(heading):
    table = frame(homes=("anna", "ben", heading))
    same(read(kw(table), warns="left out columns").load_kw, table[["anna", "ben"]])
    assert len(read(kw(table, columns=list(table))).homes) == 3


@pytest.mark.parametrize(
    "headings",
    [
        ("Consumption (W)", "Production (W)", "Self Consumption (W)"),
        ("anna import (kWh)", "anna export (kWh)"),
        ("Strom (kWh)", "Gasverbrauch (kWh)"),
        ("Consumption (Wh)", "Inverter (Wh)"),
        ("Home (kW)", "Solar (kW)"),
    ],
)
def test_the_channels_of_one_home_are_not_several_homes(headings):
    listing = ".*".join(f'"{re.escape(heading)}": sum' for heading in headings)
    refused(f"(?s)not each a home's load.*{listing}", frame(homes=headings))


def test_pecan_street_leaves_solar_empty_for_homes_without():
    table = frame(homes=("grid", "solar"))
    long = pd.concat([table.assign(dataid=7), table.assign(dataid=9, solar=np.nan)])
    profiles = read(kw(long, columns=["grid", "solar"]), warns="without any value: solar of 9")
    same(profiles.load_kw, np.c_[table.sum(axis=1), table["grid"]])


def test_a_pattern_passes_over_empty_columns_but_a_named_one_is_refused():
    table = frame(homes=("a_in", "b_in")).assign(b_in=np.nan)
    assert read(kw(table, columns="*_in"), warns="without any value: b_in").homes == ("a",)
    refused("b_in has no values", kw(table, columns=["a_in", "b_in"]))


def test_a_listed_home_is_one_whatever_its_name():
    table = frame(homes=("Price", "Self", "grid"))
    same(read(kw(table), homes=["Price", "Self"]).load_kw, table[["Price", "Self"]])


def test_ausgrid_holds_the_energy_of_both_autumn_hours_in_one():
    energy_kwh = frame("2013-04-06", days=3, minutes=30)["anna"].to_numpy()
    ends = [f"{k // 2 % 24}:{k % 2 * 30:02}" for k in range(1, 49)]
    days = pd.DataFrame(energy_kwh.reshape(3, 48), pd.date_range("2013-04-06", periods=3), ends)
    source = {"file": days, "unit": "kWh", "daylight_saving": True}
    load_kw = read(source, timezone="Australia/Sydney", warns="split.*2013-04-07").load_kw[:, 0]
    same(load_kw[52:56], energy_kwh[[52, 53, 52, 53]])
    same(load_kw.sum() / 2, energy_kwh.sum())


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_a_heading_with_a_fixed_offset_does_not_hide_a_clock_change(start, tmp_path):
    load, prices, intervals = market(start)
    rows = [f"{t:%d.%m.%Y %H:%M},{price}" for t, _, price in intervals]
    path = saved(tmp_path, ["Date (GMT+1),Day Ahead Auction", ',"Price (EUR/MWh, EUR/tCO2)"', *rows])
    refused("set its timezone", load, import_price=path, timezone=BERLIN)
    warns = "by the setting" if "-10-" in start else None
    profiles = read(load, import_price={"file": path, "timezone": BERLIN}, timezone=BERLIN, warns=warns)
    same(profiles.import_price, prices / 10)


def test_a_title_above_each_day_is_no_reading(tmp_path):
    table, rows = frame(homes=["a"]), []
    for t, kwh in table["a"].items():
        rows += [f"Data for period starting: {t} for 24 hours", "Time period,Usage (kWh)"] * (t.hour == 0)
        rows.append(f"{t} to {t + HOUR},{kwh}")
    same(read(saved(tmp_path, rows), warns="without a time").load_kw, table)


def test_pv_with_empty_nights_is_told_its_settings():
    pv = frame(days=3).where(lambda table: table.index.to_series().dt.hour.between(7, 17), axis=0)
    refused('fill = "zero" and max_gap_minutes = 1440', kw(frame(days=3)), pv=kw(pv))
    profiles = read(kw(frame(days=3)), pv=kw(pv, fill="zero", max_gap_minutes=1440), warns="with zero")
    same(profiles.pv_kw, pv.fillna(0))


def test_energy_charts_has_its_units_in_a_second_row(tmp_path):
    load, prices, intervals = market("2024-10-26")
    top = ["Datum (MEZ),Kernenergie,Day Ahead Auktion (DE-LU)", ',Leistung (MW),"Preis (EUR/MWh, EUR/tCO2)"']
    path = saved(
        tmp_path, top + [f"{t.isoformat(timespec='minutes')},9,{price}" for t, _, price in intervals]
    )
    profiles = read(load, import_price=path, timezone=BERLIN, warns="left out.*Kernenergie")
    same(profiles.import_price, prices / 10)


def test_enphase(tmp_path):
    table = frame("2023-11-04", days=3, minutes=15, homes=["a"], tz="America/Denver")
    rows = [f"{t:%Y-%m-%d %H:%M:%S %z},7,{1000 * kwh:.0f},1" for t, kwh in table["a"].items()]
    header = "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh)"
    source = {"file": saved(tmp_path, [header, *rows]), "columns": "Energy Consumed"}
    same(read(source, timezone="America/Denver").load_kw, 4 * table)
    guessed = source["file"]
    same(read(guessed, timezone="America/Denver", warns="left out.*Produced.*Exported").load_kw, 4 * table)


def test_home_assistant_counter_at_uneven_times(tmp_path):
    seconds = np.sort(np.random.default_rng(2).choice(24 * 600, 900, replace=False) * 6)
    hours = np.r_[np.arange(24), 24 + seconds / 3600, 48]  # Older history is kept by the hour.
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.round(3600 * hours), "s")
    states = [*(100 + 0.6 * hours).round(3)]
    states[50:52] = "unavailable", "unknown"
    rows = [
        f"sensor.meter,{state},{t:%Y-%m-%dT%H:%M:%S}.000Z" for t, state in zip(times, states, strict=True)
    ]
    source = {"file": saved(tmp_path, ["entity_id,state,last_changed", *rows]), "columns": "state"}
    refused("Uneven times.*cumulative", source | {"unit": "W"}, timezone="UTC")
    profiles = read(source | {"unit": "kWh", "cumulative": True}, timezone="UTC", warns="counter's rise")
    same(profiles.load_kw, np.full((192, 1), 0.6))


def energyplus(table, headings):
    """Rows stamped at each interval's end, without a year. A day closes at 24:00."""
    rows = [",".join(["Date/Time", *headings])]
    for start, *values in table.itertuples():
        end = f"{start + table.index.freq:%H:%M:%S}".replace("00:00:00", "24:00:00")
        rows.append(",".join([f" {start:%m/%d}  {end}", *map(str, values)]))
    return rows


@pytest.mark.parametrize("start", ["2023-01-02", "2024-02-28", "2023-12-29"])
def test_openei_gives_the_whole_buildings_electricity(start, tmp_path):
    table = frame(start, days=3, homes="abc")
    meters = ("Fans:Electricity", "Electricity:Facility", "Gas:Facility")
    path = saved(tmp_path, energyplus(table, [f"{meter} [kW](Hourly)" for meter in meters]))
    days = {"start": table.index[0].date(), "end": table.index[-1].date()}
    for source, span in (({"file": path, "year": int(start[:4])}, {}), (path, days)):
        profiles = read(source, warns="left out.*Fans.*Gas", **span)
        assert profiles.local_time[0] == table.index[0]
        same(profiles.load_kw, table[["b"]])


def test_energyplus_writes_joules_in_standard_time(tmp_path):
    table = frame("2023-07-13", minutes=15, homes=["a"])
    path = saved(tmp_path, energyplus(table * 900_000, ["Electricity:Facility [J](TimeStep)"]))
    profiles = read({"file": path, "year": 2023}, timezone="America/Denver")
    assert str(profiles.local_time[0]) == "2023-07-13T01:00"
    same(profiles.load_kw, table)


@pytest.mark.parametrize("ends", [False, True])
def test_a_day_without_dates_stands_for_every_day_on_the_local_clock(ends, tmp_path):
    day = frame(days=1, homes=range(1, 25))
    day.index = [f"{hour + ends:02}:00:00" for hour in range(24)]
    path = saved(tmp_path, day.rename_axis("time").to_csv())
    profiles = read(kw(path), timezone=BERLIN, start="2024-03-30", end="2024-04-01")
    same(profiles.load_kw, day.iloc[[*range(24), 0, 1, *range(3, 24), *range(24)]])
    standard = read(kw(path, daylight_saving=False), timezone=BERLIN, start="2024-05-14", end="2024-05-14")
    same(standard.load_kw, day.iloc[[23, *range(23)]])
    refused("Set start and end", kw(path))
    refused("must cover a whole day", kw(day[:20]), start="2024-05-14", end="2024-05-14")
    refused("add their dates", kw(pd.concat([day, 2 * day])), start="2024-05-14", end="2024-05-15")
