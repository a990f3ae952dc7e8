"""Made-up numbers in the layouts of real exports. Each reads right, at once or by following the messages.

The expected figures are sums of the numbers from which the files in ``cases`` were written.
"""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from p2p_env import InputError
from p2p_env.readers.scenario_file import read_scenario_file
from p2p_env.readers.source import as_toml

CASES = Path(__file__).with_name("cases")
DUTCH = ["Electricity 1 (Dutch Users: Low Tariff)", "Electricity 2 (Dutch Users: Normal Tariff)"]
DELIVERED = "Usage\xa0Delivered" + 2 * "(Real energy in kilowatt-hours)"
LOADS = {  # homes and kWh
    "esb-networks": (1, 20.398),
    "awattar-json": (1, 28.103),
    "bus-name-case": (2, 57.027),
    "citylearn-no-day": (1, 28.243),
    "date-heading-data": (1, 28.622),
    "day-night-registers-columns": (1, 21.614),
    "day-night-registers-rows": (1, 21.861),
    "duplicate-headings": (1, 28.204),
    "enedis-preamble": (1, 28.050),
    "energi-data-service-currency": (1, 28.103),
    "dsmr-with-gas": (1, 20.289),
    "green-button-blocks": (1, 20.183),
    "hour-range-with-word": (1, 28.566),
    "line-types-in-second-table": (2, 57.027),
    "names-above-units-row": (1, 28.103),
    "nem12": (1, 20.440),
    "pecan-street": (2, 28.293),
    "price-with-currency-sign": (1, 28.103),
    "pvgis": (1, 28.103),
    "shelly-em": (1, 20.336),
    "totals-row": (2, 57.027),
    "dutch-supplier": (1, 27.673),
}
COMMUNITIES = {  # members, kWh of load and of PV, and what a warning may say
    "first-value-with-exponent": (3, 81.882, 0, None),
    "name-like-a-currency": (3, 141.746, 0, None),
    "shop-beside-a-home": (2, 413.763, 0, None),
    "constant-load": (3, 488.973, 0, None),
    "school-by-day": (3, 236.430, 0, "with the sun"),
    "chargers-take-turns": (4, 335.431, 0, None),
    "noisy-copies-of-a-profile": (4, 107.340, 0, None),
    "home-called-gas": (2, 57.665, 0, "named like a meter's channel"),
    "pv-only-plant": (4, 83.239, 431.126, None),
    "energyplus-dates": (1, 63.104, 0, None),
    "one-day-without-dates": (1, 9.110, 0, None),
}
# What only the user knows. A choice is made only when a message has the words before it.
IMPORTS, AFNAME = ["Import T1 kWh", "Import T2 kWh"], ["Afname Dag", "Afname Nacht"]
KNOWN = {
    "esb-networks": {
        '"Active Import Interval (kW)"': {"where": {"Read Type": "Active Import Interval (kW)"}},
    },
    "day-night-registers-columns": {
        "add up the registers of its import": {"columns": {"home": IMPORTS}},
    },
    "day-night-registers-rows": {"as sum_over": {"where": {"Register": AFNAME}, "sum_over": "Register"}},
    "shelly-em": {'"Active energy Wh (A)": sum 20,336': {"columns": {"home": "Active energy Wh (A)"}}},
    "duplicate-headings": {'"Usage #1": sum 28.204': {"columns": "Usage #1"}},
    "energi-data-service-currency": {'"DK1", "DK2"': {"where": {"PriceArea": "DK1"}}},
    "dsmr-with-gas": {f'"{DUTCH[1]}": sum 13.209': {"columns": {"home": DUTCH}}, "Set unit": {"unit": "kWh"}},
    "green-button-blocks": {f'"{DELIVERED}": sum 20.183': {"columns": {"home": DELIVERED}}},
    "line-types-in-second-table": {"Set line_types": {"line_types": "LineCodes.csv"}},
    "pecan-street": {"net exchange plus its PV": {"columns": ["grid", "solar"]}},
    "dutch-supplier": {"Set unit": {"unit": "kWh"}},
    "regulator-per-phase": {
        'slack_bus = "regulated" with slack_voltage_pu = 1.0229': {
            "slack_bus": "regulated",
            "slack_voltage_pu": 1.0229,
        }
    },
}


@pytest.fixture
def followed(tmp_path):
    def followed(case, **changes):
        """The case after choosing among what the refusals offer, and saying that counters are such."""
        path = shutil.copytree(CASES / case, tmp_path / case) / "scenario.toml"
        document = tomllib.loads(path.read_text(encoding="utf-8"))
        document["load"] |= changes
        for _ in range(3):
            path.write_text("\n".join(f"{k} = {as_toml(v)}" for k, v in document.items()), "utf-8")
            try:
                file = read_scenario_file(path)
                if not (message := next((line for line in file.report.repairs if "cumulative" in line), "")):
                    return file
            except InputError as error:
                message = str(error)
            known = KNOWN.get(case, {}) | {"Set cumulative = true": {"cumulative": True}}
            settings = next((choice for words, choice in known.items() if words in message), None)
            assert settings, message
            document[message.split()[0].strip(":")] |= settings
        pytest.fail(message)

    return followed


def kwh(profiles, power_kw):
    return pytest.approx(power_kw.sum() * profiles.step_minutes / 60, abs=5e-4)


@pytest.mark.parametrize("case", LOADS)
def test_following_the_messages_gives_the_right_load(case, followed):
    profiles = followed(case).scenario.profiles
    assert (len(profiles.homes), kwh(profiles, profiles.load_kw)) == LOADS[case]
    first = "2024-06-01T01:00" if "citylearn" in case else "2024-05-14T00:00"  # Midnight in standard time.
    assert str(profiles.local_time[0]) == first
    assert len(profiles.local_time) * profiles.step_minutes == 60 * (24 if "pecan" in case else 48)


@pytest.mark.parametrize("case", ["awattar-json", "energi-data-service-currency"])
def test_spot_prices(case, followed):
    prices = followed(case).scenario.profiles.import_price
    assert (prices.mean(), prices.min(), (prices < 0).sum()) == pytest.approx((5.9255, -2.852, 8), abs=5e-5)


def test_prices_with_a_sign(followed):
    prices = followed("price-with-currency-sign").scenario.profiles.import_price
    assert prices.mean() == pytest.approx(2.6333, abs=5e-5)


def test_pv(followed):
    counted = followed("names-above-units-row").scenario.profiles
    assert kwh(counted, counted.pv_kw) == 48
    sampled = followed("pvgis").scenario.profiles
    assert kwh(sampled, sampled.pv_kw) == 36
    middle_minutes = np.arange(48) % 24 * 60 + 30
    assert np.average(middle_minutes, weights=sampled.pv_kw[:, 0]) == pytest.approx(13 * 60 + 10)


@pytest.mark.parametrize(
    ("case", "repairs"),
    [
        ("line-types-in-second-table", []),
        ("totals-row", ["left out a row of totals: row 5", "left out a row of totals: row 4"]),
        ("bus-name-case", ["read two spellings as one bus: Corner and corner"]),
    ],
)
def test_feeders(case, repairs, followed):
    file = followed(case)
    feeder = file.scenario.feeder
    assert (len(feeder.buses), feeder.r_ohm.sum(), feeder.x_ohm.sum()) == pytest.approx((4, 0.068, 0.0108))
    assert [line.split(": ", 1)[1] for line in file.report.repairs] == repairs


def test_a_meters_number_loses_its_spreadsheet_quotes(followed):
    assert followed("day-night-registers-rows").scenario.profiles.homes == ("540000000000000017",)


def test_the_other_of_two_equal_headings_gives_the_same_energy(followed):
    profiles = followed("duplicate-headings", columns="usage #2").scenario.profiles
    assert (profiles.step_minutes, kwh(profiles, profiles.load_kw)) == (15, 28.204)


@pytest.mark.parametrize(
    ("case", "choice", "warning"),
    [
        ("day-night-registers-columns", {"columns": "Import T1 kWh"}, "second register.*Import T2"),
        ("esb-networks", {"where": {"Read Type": "Active Export Interval (kW)"}}, "like PV or an export"),
    ],
)
def test_a_choice_that_the_data_speak_against_is_reported(case, choice, warning, followed):
    with pytest.warns(UserWarning, match=warning):
        followed(case, **choice).report.warn()


@pytest.mark.parametrize("case", COMMUNITIES)
def test_a_community_reads_as_it_is(case):
    file = read_scenario_file(CASES / case / "scenario.toml")
    profiles, (*expected, warning) = file.scenario.profiles, COMMUNITIES[case]
    assert [len(profiles.homes), kwh(profiles, profiles.load_kw), kwh(profiles, profiles.pv_kw)] == expected
    assert str(profiles.local_time[0]) == "2024-05-14T00:00"
    assert [warning in line for line in file.report.repairs] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("case", "expected"), [("status-as-decimal", (4, 0.102, 0.036)), ("regulator-per-phase", (3, 0.225, 0.3))]
)
def test_researchers_feeders(case, expected, followed):
    feeder = followed(case).scenario.feeder
    assert (len(feeder.buses), feeder.r_ohm.sum(), feeder.x_ohm.sum()) == pytest.approx(expected)
