"""Small meter files for the readers' tests."""

import warnings

import numpy as np
import pandas as pd
import pytest

from p2p_env import InputError
from p2p_env.readers.meters.assembly import read_profiles

FLAT = {"import_price": "30 cents/kWh", "export_price": "8 cents/kWh"}


def frame(start="2024-01-13", days=2, minutes=60, homes=("anna", "ben"), tz=None, seed=0):
    """Random kW with three decimals, over whole local days."""
    beyond = pd.Timestamp(start) + pd.Timedelta(days=days)
    time = pd.date_range(start, beyond, freq=f"{minutes}min", tz=tz, inclusive="left", name="time")
    values = np.random.default_rng(seed).integers(100, 3000, (len(time), len(homes))) / 1000
    return pd.DataFrame(values, time, list(homes))


def kw(file, **settings):
    return {"file": file, "unit": "kW"} | settings


def read(load, *, warns=None, **arguments):
    """The profiles. No warning may come but one that matches ``warns``."""
    if warns:
        with pytest.warns(UserWarning, match=warns):
            return read_profiles(load=load, **FLAT | arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_profiles(load=load, **FLAT | arguments)


def refused(message, load, **arguments):
    with pytest.raises(InputError, match=message):
        read_profiles(load=load, **FLAT | arguments)


def saved(folder, text, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes((text if isinstance(text, str) else "\n".join(text) + "\n").encode(encoding))
    return path


def same(actual, expected):
    np.testing.assert_allclose(actual, np.asarray(expected), rtol=0, atol=1e-9, strict=False)


def household(minutes=30, days=3, seed=0):
    """The kWh of a home with PV under passing clouds, as each kind of meter would record them."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("2024-05-13", periods=days * 288, freq="5min", name="aika")
    hour = time.hour + time.minute / 60
    usual_kw = 0.3 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 2) + 0.9 * np.exp(-((hour - 19.5) ** 2) / 4)
    load_kw = usual_kw * rng.lognormal(0, 0.5, days * 24).repeat(12)
    pv_kw = (
        3 * np.maximum(np.cos((hour - 13) * np.pi / 14), 0) ** 2 * rng.uniform(0.4, 1, days * 8).repeat(36)
    )
    power_kw = {"load": load_kw, "pv": pv_kw, "bought": load_kw - pv_kw, "sold": pv_kw - load_kw}
    return (pd.DataFrame(power_kw, time).clip(lower=0).resample(f"{minutes}min").sum() / 12).round(3)
