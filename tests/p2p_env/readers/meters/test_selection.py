"""What the user names is read as named, and what a heading leaves out is reported."""

import numpy as np
import pandas as pd
import pytest

from p2p_env.readers.meters.assembly import assemble
from p2p_env.readers.report import Report
from tests.meter_files import FLAT, frame, kw, read, refused, same, saved

PRICES = frame(homes=()).assign(spot=20 + np.arange(48) % 7)


@pytest.mark.parametrize(
    "name", ["Total", "Price", "Temp office", "Export", "Grid", "Solar", "Load", "House", "Hour", "Index"]
)
def test_what_the_user_names_is_read(name):
    table = frame(homes=("anna", "ben")).assign(**{name: np.arange(48) % 24 if name != "House" else 6})
    same(read(kw(table), homes=list(table)).load_kw, table)
    same(read(kw(table, columns=list(table))).load_kw, table)


@pytest.mark.parametrize("name", ["Gas", "Strom", "Battery Park", "Net Cafe", "Self storage", "Phase 2"])
def test_a_word_for_a_channel_in_a_name_only_warns(name):
    table = frame(homes=("anna", name))
    same(read(kw(table), warns=f"named like a meter's channel.*set columns: {name}").load_kw, table)
    same(read(kw(table, columns=list(table))).load_kw, table)


@pytest.mark.parametrize(
    "headings",
    [
        ("L1 (kW)", "L2 (kW)", "L3 (kW)"),
        ("Consumption Meter E (kWh)", "Consumption Meter P (kW)"),
        ("plug_load (kW)", "cooling_demand (kW)"),
        ("Demand (kW)", "shop load (kW)"),
        ("Gas (kWh)",),
    ],
)
def test_headings_that_may_be_one_meters_are_reported(headings):
    table = frame(homes=headings)
    same(read(table, warns="named like a meter's channel").load_kw, table)


def test_a_long_list_of_candidates_is_cut_short():
    refused('(?s)"21": sum.*and 6 more', kw(frame(homes=["Import", "Export", *range(28)])))


def test_homes_numbered_under_an_unknown_heading_are_offered_as_homes():
    table = frame(homes=(1, 2)).reset_index().melt("time", var_name="asunto").astype({"asunto": int})
    refused('rows differ in asunto, which holds "1", "2".*home_column', kw(table))
    same(read(kw(table, home_column="asunto")).load_kw, frame())


@pytest.mark.parametrize(("name", "warning"), [("House", "a home's number"), ("Day", "part of the time")])
def test_a_whole_constant_that_its_heading_explains_is_reported(name, warning):
    table = frame(homes=["anna"]).assign(**{name: 6})
    same(read(kw(table), warns=f"{warning}.*: {name}").load_kw, table[["anna"]])


@pytest.mark.parametrize("hours", [24, 13])
def test_many_watts_under_a_word_for_time_are_no_dates(hours):
    table = frame(homes=["anna"]).assign(**{"Time Square": 22_000 * (np.arange(48) % 24 < hours)})
    same(read({"file": table, "unit": "W"}).load_kw, table / 1000)


def test_a_part_of_the_time_is_left_out_and_reported():
    table = frame(minutes=15)
    parts = table.assign(hour=table.index.hour, minute=table.index.minute, day=table.index.day)
    same(
        read(kw(parts.sample(frac=1, random_state=0)), warns="of the time.*: hour, minute, day").load_kw,
        table,
    )


def test_a_column_without_a_heading_is_reported(tmp_path):
    table = frame(homes=("anna", "ben", "carl", "")).rename_axis(None)
    same(read(kw(saved(tmp_path, table.to_csv())), warns="without a heading").load_kw, table.iloc[:, :3])


def test_a_column_is_reported_unless_another_source_reads_it():
    table = frame(homes=("anna load", "anna pv", "price (cents/kWh)")) + np.array([0, 0, 20])
    read(kw(table), warns="left out.*: anna pv")
    read(kw(table), pv=kw(table), warns="left out.*: price")
    profiles = read(kw(table), pv=kw(table), import_price=table, homes=["anna"])
    same(np.c_[profiles.load_kw, profiles.pv_kw, profiles.import_price], table)


def test_the_account_names_the_columns_that_a_setting_leaves_out(tmp_path):
    assemble({"load": kw(frame(), columns="anna")} | FLAT, None, tmp_path, report := Report())
    assert "load: readings in anna; times in time; not read: 'ben'" in report.facts


def test_an_import_price_is_no_export_price_unless_the_user_says_so(tmp_path):
    table, load = PRICES.set_axis(["Import price (p/kWh)"], axis=1), kw(frame())
    path = saved(tmp_path, table.assign(**{"Export price (p/kWh)": np.nan}).to_csv())
    refused(r"Export price \(p/kWh\) has no values", load, import_price=path, export_price=path)
    path = saved(tmp_path, table.to_csv())
    for bought in (path, {"file": path, "columns": "Import price"}):
        refused("export_price: the only column.*set columns", load, import_price=bought, export_price=path)
    same(
        read(load, import_price=path, export_price={"file": path, "columns": "Import price"}).export_price,
        PRICES["spot"],
    )
    scaled = read(load, import_price=path, export_price={"file": path, "scale": 0.5}, warns="same column")
    same(scaled.export_price, PRICES["spot"] / 2)


def test_bands_are_not_both_prices_either(tmp_path):
    path = saved(tmp_path, ["hours,buy (p/kWh)", "0-24,20"])
    refused("export_price: the only column", kw(frame()), import_price=path, export_price=path)


def test_one_price_may_serve_as_both():
    spot, load = {"file": PRICES, "unit": "cents/kWh"}, kw(frame())
    read(load, import_price=spot, export_price=spot, warns="same column.*set columns: spot")
    read(load, import_price=spot, export_price=spot | {"columns": "spot"})
    retail = read(load, import_price=spot | {"add_cents_per_kwh": 15}, export_price=spot)
    same(retail.import_price - retail.export_price, 15)


def test_one_column_may_hold_both_prices_in_other_rows():
    table = pd.concat([PRICES.assign(way="in"), PRICES.assign(way="out", spot=5)])
    bought, sold = ({"file": table, "unit": "cents/kWh", "where": {"way": way}} for way in ("in", "out"))
    same(read(kw(frame()), import_price=bought, export_price=sold).export_price, 5)


def test_a_load_that_is_read_as_pv_too_is_reported():
    table = frame()
    read(kw(table), pv=kw(table), warns="same column.*: anna, ben")


def test_listed_homes_pick_their_load_from_a_file_that_has_their_pv_too():
    table = frame(homes=("anna", "anna pv"))
    profiles = read(kw(table), pv=kw(table, columns="* pv"), homes=["anna"])
    same(np.c_[profiles.load_kw, profiles.pv_kw], table)


def test_a_total_in_a_currency_is_left_out_and_reported():
    table = frame(homes=("anna", "ben", "EUR total"))
    same(read(kw(table), warns="another quantity.*: EUR total").load_kw, table[["anna", "ben"]])
