"""A unit or a currency that the file states must agree with the settings."""

import pandas as pd
import pytest

from tests.meter_files import frame, kw, read, refused, same, saved

PRICES = frame(homes=["p"])["p"]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("SpotPriceDKK", "EUR/MWh"),
        ("Pris (SEK/MWh)", "EUR/MWh"),
        ("Pris (øre/kWh)", "EUR/kWh"),
        ("Cena [zł/MWh]", "EUR/MWh"),
        ("LMP ($/MWh)", "GBP/MWh"),
        ("Preis EUR", "cents/kWh"),
        ("Preis (ct)", "EUR/kWh"),
        ("price per kWh", "EUR/MWh"),
        ("Preis (ct/kWh)", "EUR/kWh"),
        ("Preis [Fr./kWh]", "EUR/kWh"),
        ("Preis [Rp./kWh]", "EUR cents/kWh"),
        ("Ár (Ft/kWh)", "EUR/kWh"),
    ],
)
def test_a_price_in_another_unit_is_refused(heading, unit):
    refused("contradicts the unit", kw(frame()), export_price={"file": PRICES.rename(heading), "unit": unit})


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("LMP ($/MWh)", "AUD/MWh"),
        ("SpotPriceDKK", "currency/MWh"),
        ("Pris kr", "NOK/MWh"),
        ("Kr.sand", "EUR/MWh"),
        ("GR", "EUR/MWh"),
        ("FR", "EUR/MWh"),
        ("CT", "USD/MWh"),
    ],
)
def test_a_sign_fits_each_of_its_currencies(heading, unit):
    price = {"file": PRICES.rename(heading), "unit": unit}
    same(read(kw(frame()), export_price=price).export_price, PRICES / 10)


@pytest.mark.parametrize("form", ["${}", "{} $", "US$ {}", "USD {}"])
def test_cells_may_carry_the_sign_of_the_currency(form):
    signed = (PRICES - 1).round(3)
    cells = signed.map(lambda price: "-" * (price < 0) + form.format(abs(price)))
    same(read(kw(frame()), export_price={"file": cells, "unit": "USD/MWh"}).export_price, signed / 10)
    refused("contradicts the unit EUR/MWh", kw(frame()), export_price={"file": cells, "unit": "EUR/MWh"})
    refused("no column of plain numbers", kw(cells))


@pytest.mark.parametrize("heading", ["Kulutus (m³)", "Q (kVArh)", "a [W]", "energyKwh"])
def test_a_load_in_another_unit_is_refused(heading):
    refused("contradicts the unit kW", kw(frame(minutes=30, homes=[heading]), columns=heading))


def test_a_column_of_units_is_known_by_its_cells():
    table = frame(homes=["arvo"]).assign(yksikkö="Wh")
    same(read(table.assign(arvo=1000 * table["arvo"])).load_kw, table[["arvo"]])
    refused("contradicts the unit kW", kw(table))
    mixed = pd.concat([table.assign(yksikkö="m³"), table.assign(yksikkö="kWh")])
    refused('mixes m³, kWh.*where = { "yksikkö" = "..." }', mixed)


def test_a_space_does_not_make_kwh_into_wh():
    table = frame(homes=["Verbruik (K Wh)"])
    same(read(table).load_kw, table)


def test_a_status_or_a_name_is_no_unit(tmp_path):
    table = frame(homes=["a"]).assign(Status="W")
    same(read(kw(table, columns="a")).load_kw, table[["a"]])
    table = frame(homes=("Ron", "M3", "var", "Aud", "Pence"))
    same(read(kw(saved(tmp_path, table.to_csv()))).load_kw, table)


def test_a_column_without_the_unit_that_the_others_state_is_reported():
    table = frame(homes=("anna (kW)", "ben"))
    same(read(kw(table), warns="lacks the unit that others state.*: ben").load_kw, table)


@pytest.mark.parametrize("heading", ["Kostnad (kr)", "Koszt [zł]", "Betrag [Fr.]", "Hinta (snt/kWh)", "Euro"])
def test_money_is_no_home(heading):
    table = frame(homes=("a", heading))
    same(read(kw(table), warns="left out columns").load_kw, table[["a"]])


@pytest.mark.parametrize("heading", ["bedrag_eur", "Euro", "Lab EUR"])
def test_what_the_user_names_is_no_money(heading):
    table = frame(homes=("a", heading))
    same(read(kw(table), homes=list(table), warns="though the file says").load_kw, table)
    same(read(kw(table, columns="*", override_unit=True)).load_kw, table)


def test_a_currency_within_a_name_is_no_unit():
    table = frame(homes=("a", "CAD lab", "Lab CAD", "Dollar store"))
    same(read(kw(table)).load_kw, table)
    table = frame(homes=("a", "USD 259 school", "Euro Garage", "B3 (CAD lab)"))
    same(read(kw(table), warns="named like money.*: USD 259 school, Euro Garage").load_kw, table)


def test_prices_in_two_currencies_are_known_by_their_signs():
    refused("mix EUR, PLN", kw(frame()), import_price=PRICES.rename("zł/MWh"), export_price="0.1 €/kWh")


def test_a_scale_may_be_the_conversion():
    table = frame(homes=["a (W)"])
    same(read(kw(1000 * table, scale=0.001), warns="though the file says").load_kw, table)
    refused("contradicts the unit kW", kw(table, scale=1.2))
    price = {"file": PRICES.rename("SpotPriceDKK"), "unit": "EUR/MWh", "scale": 0.134}
    same(read(kw(frame()), export_price=price, warns="though the file says").export_price, PRICES * 0.0134)


@pytest.mark.parametrize(
    ("form", "unit", "cents"),
    [
        ("Fr. {}", "CHF/kWh", 100),
        ("{} Rp.", "Rp/kWh", 1),
        ("{} öre", "öre/kWh", 1),
        ("AUD {}", "AUD/kWh", 100),
    ],
)
def test_currencies_in_cells(form, unit, cents):
    price = {"file": PRICES.map(form.format), "unit": unit}
    same(read(kw(frame()), export_price=price | {"trust_values": True}).export_price, PRICES * cents)
    refused("contradicts the unit", kw(frame()), export_price=price | {"unit": "EUR/kWh"})
