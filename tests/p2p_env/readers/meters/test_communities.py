"""Ordinary communities read back as they were written. Run this file to print the rates of more subsets."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from p2p_env import InputError, read_profiles
from p2p_env.scenario.datasets import fontana, simbench
from tests.meter_files import FLAT, kw

NAMES = [
    *(
        "anna",
        "Ben",
        "Müller",
        "O'Neil",
        "van Dijk",
        "Smith, J.",
        "李",
        "Flat 2b",
        "12 Elm St",
        "no. 7",
        "3a",
    ),
    *("May", "June", "Day", "Min", "He", "Tag", "West End", "Ron", "Aud", "Gas", "Pence", "Costa"),
    *(
        "House",
        "Home",
        "Site",
        "Building",
        "CAD lab",
        "Battery Park",
        "Net Cafe",
        "Solar Cottage",
        "Time Square",
    ),
    *(
        "school",
        "shop_1",
        "EV charger",
        "Start-up hub",
        "MAC000002",
        "h0",
        "G1",
        "L2",
        "0",
        "17",
        "2024",
        "1.5",
    ),
]
FORMATS = [None, "%.3f", "%.0f", "%g", "%.2e", "%.3E", "%.18e", "%10.4f", "%+.2f", "%.1g"]
DIALECTS = [
    {},
    {"sep": ";", "decimal": ","},
    {"sep": "\t"},
    {"quoting": 1},
    {"date_format": "%d.%m.%Y %H:%M"},
]


def made_up(rng, time, whole):
    """A load of any shape and size, some of whose values are tiny or 0. Whole numbers are watts."""
    hour, count = time.hour.to_numpy(), len(time)
    shape = rng.choice(
        [
            rng.lognormal(0, 1, count),
            rng.lognormal(0, 1, count) * (rng.random(count) < 0.3),
            np.sin((hour - 7) * np.pi / 10).clip(0) * rng.uniform(0.5, 1, count),
            rng.normal(1, 0.05, count),
        ]
    )
    values = shape * 10.0 ** rng.integers(2 if whole else -1, 5)
    values[: rng.integers(4)] = rng.choice([0, 2e-4, 4e-5, 1e-2, 1e2, 3e4])
    return values


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_any_table_that_pandas_writes_reads_back(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        minutes, days = rng.choice([15, 30, 60]), rng.integers(1, 4)
        time = pd.date_range("2024-05-14", periods=days * 1440 // minutes, freq=f"{minutes}min")
        names = rng.choice(NAMES, rng.integers(1, 7), replace=False).tolist()
        form, dialect = rng.choice(FORMATS), rng.choice(DIALECTS)
        table = pd.DataFrame({name: made_up(rng, time, form == "%.0f") for name in names}, time)
        written = table.rename_axis(rng.choice([None, "time", "timestamp"]))
        written = written.reset_index() if rng.random() < 0.2 else written
        written.to_csv(path := tmp_path / "load.csv", float_format=form, **dialect)
        profiles = read_profiles(load=kw(path, decimal=dialect.get("decimal", ".")), **FLAT)
        rounded = table.map(lambda value, form=form: float(form % value)) if form else table
        assert profiles.homes == tuple(names), (form, dialect)
        np.testing.assert_allclose(profiles.load_kw, rounded, rtol=1e-12)


def shipped(name):
    """A year of load and of PV."""
    profiles = {"fontana": fontana, "simbench": simbench}[name]()
    time = pd.DatetimeIndex(profiles.local_time, name="time")
    return [pd.DataFrame(power_kw, time, profiles.homes) for power_kw in (profiles.load_kw, profiles.pv_kw)]


def subset(rng, year, mixed):
    """Two to eight homes over some days. If ``mixed``, up to four other kinds of load stand beside them."""
    per_day, days = pd.Timedelta(days=1) // (year.index[1] - year.index[0]), rng.choice([1, 3, 7, 28])
    first = per_day * rng.integers(len(year) // per_day - days)
    homes = rng.choice(year.columns, rng.integers(2, min(year.shape[1], 8) + 1), replace=False)
    table = year[homes][first : first + days * per_day].copy()
    hour, count = table.index.hour.to_numpy(), len(table)
    for k in range(rng.integers(1, 5) if mixed else 0):
        open_hours = (hour >= rng.integers(6, 10)) & (hour < rng.integers(15, 20))
        kinds = {
            "copy": table[rng.choice(homes)]
            * rng.uniform(0.3, 5)
            * rng.normal(1, rng.choice([0, 0.05]), count),
            "mast": np.full(count, rng.choice([0.125, 1, 6, 40])),
            "shop": rng.uniform(2, 20) * (rng.choice([0, 0.2]) + open_hours) * rng.uniform(0.8, 1, count),
            "charger": rng.choice([3.7, 11]) * ((hour - rng.integers(24)) % 24 < rng.integers(2, 10)),
        }
        kind = rng.choice(list(kinds))
        table[f"{kind}_{k}"] = np.round(kinds[kind], rng.integers(1, 4))
    return table


def outcomes(year, pv, mixed, count):
    """How seeded subsets fare. On some days a Fontana meter shows a load only while the sun shines."""
    rng, found = np.random.default_rng(0), Counter()
    for _ in range(count):
        table = subset(rng, year, mixed)
        panels = pv.loc[table.index, table.columns[:2]]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                profiles = read_profiles(load=kw(table), pv=kw(panels), **FLAT)
            except InputError:
                found["refused"] += 1
                continue
        night_kw = table.filter(year.columns).between_time("21:00", "03:00").mean().min()
        if profiles.homes != tuple(table) or not np.array_equal(profiles.load_kw, table):
            found["misread"] += 1
        elif caught:
            found["warned of a meter that is dead at night" if night_kw < 0.02 else "warned"] += 1
        else:
            found["silent"] += 1
    return found


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", ["fontana", "simbench"])
def test_subsets_of_the_shipped_profiles_are_neither_refused_nor_doubted(name, mixed):
    found = outcomes(*shipped(name), mixed, 50)
    assert set(found) <= {"silent", "warned of a meter that is dead at night"} and found["silent"] >= 49


if __name__ == "__main__":
    for name in ("fontana", "simbench"):
        for mixed in (False, True):
            print(name, "mixed" if mixed else "alone", dict(outcomes(*shipped(name), mixed, 1000)))
