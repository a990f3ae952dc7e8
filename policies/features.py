"""What a trained network sees: a few features of the observation.

Saved agents name their features. A name's meaning must never change; give a new feature a new name.
"""

from collections.abc import Sequence

import numpy as np

from p2p_env.arrays import Array
from p2p_env.simulation.steps.features import HOME_FEATURES, HOURS_AHEAD, PUBLIC_FEATURES
from p2p_env.simulation.views.compact import COMPACT_PUBLIC

COLUMN = {name: k for k, name in enumerate(PUBLIC_FEATURES + HOME_FEATURES)}
_IMPORTS, _EXPORTS = (
    slice(COLUMN[f"{way}_price_in_1h"], COLUMN[f"{way}_price_in_{HOURS_AHEAD}h"] + 1)
    for way in ("import", "export")
)
_DERIVED = {
    "highest_import_price_ahead": lambda local: local[..., _IMPORTS].max(axis=-1),
    "lowest_import_price_ahead": lambda local: local[..., _IMPORTS].min(axis=-1),
    "highest_export_price_ahead": lambda local: local[..., _EXPORTS].max(axis=-1),
    "net_load": lambda local: local[..., COLUMN["load"]] - local[..., COLUMN["pv"]],
}
KNOWN = (*COLUMN, *_DERIVED)

PUBLIC = COMPACT_PUBLIC
OWN = (*HOME_FEATURES, "net_load")
_LEAST_DEVIATION, _CONSTANT = 0.05, 1e-4


def extract(local: Array, public: Sequence[str], own: Sequence[str], central: bool) -> Array:
    """A network's inputs from local observations ``[market, home, feature]``.

    A row for each home holds the public features and its own. If ``central``, a row for each market holds
    the public features and then those of every home.
    """
    shared, private = _columns(local[:, :1], public), _columns(local, own)
    if central:
        return np.hstack([shared[:, 0], private.reshape(len(local), -1)])
    rows = np.concatenate([shared.repeat(local.shape[1], axis=1), private], axis=-1)
    return rows.reshape(-1, rows.shape[-1])


def _columns(local: Array, names: Sequence[str]) -> Array:
    return np.stack([local[..., COLUMN[n]] if n in COLUMN else _DERIVED[n](local) for n in names], axis=-1)


def standardisation(samples: Array) -> tuple[Array, Array]:
    """The mean and the gain of each feature of ``[sample, feature]``.

    A feature that never varies gets no weight: nothing is learnt about it, and elsewhere it may differ.
    """
    deviation = samples.std(axis=0, dtype=np.float64)
    gain = np.where(deviation > _CONSTANT, 1 / np.maximum(deviation, _LEAST_DEVIATION), 0)
    return samples.mean(axis=0, dtype=np.float64).astype(np.float32), gain.astype(np.float32)
