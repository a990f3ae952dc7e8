"""What is too large is refused before any series is built."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from p2p_env.readers.meters import assembly, layouts, limits
from tests.meter_files import frame, kw, read, refused

DAY = pd.date_range("2024-05-14", periods=96, freq="15min")
STRAY = DAY.append(pd.DatetimeIndex(["2044-05-14"]))


@pytest.fixture
def no_series(monkeypatch):
    monkeypatch.setattr(layouts, "Timeline", lambda *_: pytest.fail("a series was built"))


def homes(count, times):
    names = pd.Categorical.from_codes(np.arange(count).repeat(len(times)), [f"h{k}" for k in range(count)])
    return pd.DataFrame({"home": names, "time": np.tile(times, count), "kWh": 0.1})


def test_too_many_homes(no_series):
    refused("number of homes: must be at most 5000, got 5001", homes(5_001, DAY[:3]))


def test_a_stray_reading_years_later(no_series):
    message = "5,000 homes over 701,281 intervals are 3,506 million values.*1,000 million.*to 2044-05-14"
    refused(message, homes(5_000, STRAY))
    refused("1,500 homes over 701,281", kw(pd.DataFrame(np.ones((97, 1_500)), STRAY)))


def test_seconds_count_in_full_where_they_are_gaps(no_series):
    times = pd.date_range("2024-05-14", periods=50, freq="s").append(pd.DatetimeIndex(["2025-05-14"]))
    refused("40 homes over 31,535,9.. intervals are 1,261 million", homes(40, times))


def test_files_count_together(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    refused("2 homes over 8,832 intervals", [kw(frame()), kw(frame("2025-01-13"))])


def test_homes_that_are_not_listed_do_not_count():
    assert read(homes(6_000, DAY[::4]), homes=["h7"]).homes == ("h7",)


@pytest.mark.parametrize(
    ("module", "name", "task"),
    [
        (pyarrow.parquet, "ParquetFile", "read load.parquet"),
        (layouts, "Timeline", "read load.parquet"),
        (assembly, "Profiles", "hold 2 homes over 48 intervals"),
    ],
)
def test_a_lack_of_memory_is_named(module, name, task, tmp_path, monkeypatch):
    def exhausted(*_):
        raise pa.ArrowMemoryError

    frame().to_parquet(path := tmp_path / "load.parquet")
    monkeypatch.setattr(module, name, exhausted)
    refused(f"load: ran out of memory to {task}", kw(path))


def test_profiles_copy_only_what_could_still_change():
    profiles = read(kw(frame()))
    assert replace(profiles).load_kw is profiles.load_kw
    own = np.ones((48, 2))
    view = own.view()
    view.flags.writeable = False
    copies = replace(profiles, load_kw=own, pv_kw=view)
    own[:] = 2
    assert copies.load_kw.max() == copies.pv_kw.max() == 1
