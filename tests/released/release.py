"""A release's folder, and how today's results are held against it."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd


class Release:
    def __init__(self, version):
        self.folder = Path(__file__).with_name(version)
        with np.load(self.folder / "expected.npz") as file:
            self.expected = dict(file)

    def assert_repeats(self, values, name):
        """Other processors and libraries may round differently."""
        np.testing.assert_allclose(values, self.expected[name], rtol=1e-6, atol=1e-5, err_msg=name)

    def assert_same_figures(self, path):
        """The intervals are left out: a better method for them is a correction."""
        then, now = (pd.read_csv(folder / path) for folder in (self.folder, Path()))
        then = then.drop(columns=then.filter(regex="_(low|high)$").columns)
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-4, atol=1e-4)

    def unpickled(self, name):
        return pickle.loads(gzip.decompress((self.folder / name).read_bytes()))
