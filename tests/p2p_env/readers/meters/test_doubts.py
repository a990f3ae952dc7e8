"""The shape of the numbers only warns, and each warning's advice leads to the right result."""

import numpy as np
import pandas as pd
import pytest

from tests.meter_files import frame, household, kw, read, same

SEEDS = range(6)


def kwh(file, **settings):
    return {"file": file, "unit": "kWh"} | settings


def meter(kind, seed):
    """A meter's channels in kWh, under headings without a known word."""
    home = household((60, 30, 15)[seed % 3], (2, 7)[seed % 2], seed)
    hour = home.index.hour
    day = (hour >= 7) & (hour < 22) & (home.index.day_of_week < 5)
    peak = day & (hour >= 8) & (hour < 19)
    load, pv, bought, sold = (home[name] for name in home)
    part = (load * np.random.default_rng(seed).random(len(load))).round(3)
    channels = {
        "directions": [bought, sold],
        "pv": [load, pv],
        "registers": [load * day, load * ~day],
        "three registers": [load * peak, load * (day & ~peak), load * ~day],
        "total": [load, part, load - part],
        "id": [load, load * 0 + 643_007],
    }[kind]
    return pd.concat(channels, axis=1, keys=["yksi", "kaksi", "kolme"][: len(channels)])


def rows(table, heading):
    return table.reset_index().melt("aika", var_name=heading, value_name="arvo")


def is_read(load, energy_kwh, **arguments):
    profiles = read(load, **arguments)
    same(profiles.load_kw * profiles.step_minutes / 60, energy_kwh)


@pytest.mark.parametrize(
    ("kind", "warning"),
    [
        ("directions", "with the sun.*: kaksi"),
        ("pv", "with the sun.*: kaksi"),
        ("registers", "take turns.*: yksi, kaksi"),
        ("three registers", "take turns.*: yksi, kaksi, kolme"),
        ("total", "sum of the others.*: yksi"),
        ("id", "large for a home.*: kaksi"),
    ],
)
def test_a_meters_channels_are_read_with_a_warning_that_a_setting_settles(kind, warning):
    for seed in SEEDS:
        table = meter(kind, seed)
        for file in (table, rows(table, "name")):
            is_read(kwh(file), table, warns=warning)
            is_read(kwh(file, trust_values=True), table)
        kept = ["kolme" if "three" in kind else "yksi"]
        is_read(kwh(table, columns=kept), table[kept])


def test_a_load_that_follows_the_sun_is_reported_however_it_was_chosen():
    table = meter("pv", 1)
    is_read(kwh(table, columns="*"), table, homes=list(table), warns="with the sun.*: kaksi")


def test_the_sun_is_found_on_the_communitys_clock():
    table = meter("pv", 1).tz_localize("Australia/Brisbane").tz_convert("UTC")
    read(kwh(table), timezone="Australia/Brisbane", warns="with the sun.*: kaksi")


def test_a_school_that_shuts_at_weekends_is_no_pv():
    table = meter("pv", 1)
    table.loc[table.index.day_of_week >= 5, "kaksi"] = 0
    is_read(kwh(table), table)


def test_rows_that_are_written_only_while_they_flow():
    home = household(15, 4)
    table = rows(pd.DataFrame({"otto": home["bought"], "anto": home["sold"] * (home["bought"] == 0)}), "laji")
    read(kwh(table.query("arvo > 0"), columns="arvo"), warns="follow the sun.*where.*: laji = anto")
    registers = meter("registers", 1)
    drawn = registers.sum(axis=1).to_frame()
    for settings in ({}, {"sum_over": "laji"}):
        is_read(kwh(rows(registers, "laji").query("arvo > 0"), columns="arvo", **settings), drawn)
    is_read(kwh(registers.replace(0, np.nan), columns={"home": list(registers)}), drawn)


def test_copies_of_a_profile_are_not_each_others_sum():
    table = frame(homes="a").eval("b = 2 * a").eval("c = 3 * a")
    same(read(kw(table)).load_kw, table)


def test_an_unlikely_size_is_reported():
    read(kw(frame() * 1000), warns="check the unit")
    read(kw(frame(days=30).replace(2.566, 9999)), warns="peak 9999 kW")
    cheap = {"value": 0.3, "unit": "cents/kWh"}
    read(kw(frame()), import_price=cheap, export_price="0 cents/kWh", warns="check the unit")
    read(kw(frame()), import_price=cheap | {"trust_values": True}, export_price="0 cents/kWh")


def test_an_export_that_mostly_pays_more_is_reported():
    prices = {"file": frame(homes=()).assign(price_buy=5, price_sell=24), "unit": "cents/kWh"}
    load = kw(frame())
    read(load, import_price=prices, export_price=prices, warns="100% of the time.*swapped")
    read(load, import_price=prices, export_price=prices | {"trust_values": True})
    bought, sold = (prices | {"columns": heading} for heading in ("price_sell", "price_buy"))
    assert read(load, import_price=bought, export_price=sold).import_price.mean() == 24
    read(load, export_price={"unit": "cents/kWh", "value": 8, "bands": [{"price": 40, "hours": "10-21"}]})
