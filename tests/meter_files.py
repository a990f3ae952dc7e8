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
