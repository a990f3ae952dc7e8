"""The compact observation: a few entries of the full one, centred on the train split and of size about 1."""

import numpy as np

from ...arrays import Array
from ...jit import bind, kernel
from ..state.community import Community
from ..steps.features import FIRST_HOME, HOME_FEATURES, HOURS_AHEAD, OWN, PER_HOME, PUBLIC_FEATURES
from .observations import split_by_home

# No day of the week or of the year: with one year of data they would let a network memorise its weather.
COMPACT_PUBLIC = (
    *(f"{cycle}_{wave}" for cycle in ("day", "half_day") for wave in ("sin", "cos")),
    *(f"import_price_in_{hours}h" for hours in (1, 2, 3, 4, 6, 8)),
    *("highest_import_price_ahead", "import_price", "export_price", "community_net_load", "community_charge"),
)
_AVERAGED = ("load", "pv", "mean_load", "mean_pv")
COMPACT_COMMUNITY = COMPACT_PUBLIC + tuple(f"community_{name}" for name in _AVERAGED)
BOUND = 10.0  # the same for every community, so that the spaces are too

_HIGHEST = COMPACT_PUBLIC.index("highest_import_price_ahead")
_COLUMNS = tuple(
    PUBLIC_FEATURES.index("import_price_in_1h" if k == _HIGHEST else name)
    for k, name in enumerate(COMPACT_PUBLIC)
)
_AVERAGED_COLUMNS = tuple(HOME_FEATURES.index(name) for name in _AVERAGED)


class Compactor:
    """Turns full observations of one community into compact ones."""

    def __init__(self, community: Community) -> None:
        cents, kw, homes = community.price_scale, community.power_scale_kw, community.homes
        load, pv = community.train_mean_kw("load") / kw, community.train_mean_kw("pv") / kw
        scales = {  # the centre and the gain
            **{name: (community.mean_import_price / cents, 1) for name in COMPACT_PUBLIC if "import" in name},
            "highest_import_price_ahead": (community.mean_peak_price / cents, 1),
            "export_price": (community.mean_export_price / cents, 1),
            "net_load": (load - pv, 2),
            "load": (load, 4),
            "pv": (pv, 2),
            "mean_load": (load, 4),
            "mean_pv": (pv, 4),
            "charge": (0.5, 2),
            "seller": (0.5, 2),
            "capacity": (community.usable_kwh.mean() / kw, 1),
            "battery_power": (homes["max_discharge_kwh"].mean() / community.slot_hours / kw, 1),
        }
        names = [name.removeprefix("community_") for name in COMPACT_COMMUNITY] + ["charge"] * len(homes)
        self._scales = np.array([scales.get(name, (0, 1)) for name in names], np.float64)
        self._own_centre, self._own_gain = np.array([scales[name] for name in HOME_FEATURES]).T
        example = np.zeros((1, 1), np.float32)
        self._compress = bind(_compress, example, self._scales, example)

    def of_markets(self, observations: Array, with_charges: bool) -> Array:
        """``[market, feature]``: ``COMPACT_COMMUNITY``, and if asked each home's charge."""
        width = len(self._scales) if with_charges else len(COMPACT_COMMUNITY)
        compact = np.empty((len(observations), width), np.float32)
        self._compress(observations, self._scales, compact)
        return compact

    def of_homes(self, observations: Array) -> Array:
        """``[market, home, feature]``: ``COMPACT_PUBLIC``, and the home's own features."""
        public = len(COMPACT_PUBLIC)
        local = split_by_home(observations)[..., FIRST_HOME - public :].copy()
        local[..., :public] = self.of_markets(observations, False)[:, None, :public]
        local[..., public:] = ((local[..., public:] - self._own_centre) * self._own_gain).clip(-BOUND, BOUND)
        return local


@kernel
def _compress(observations: Array, scales: Array, compact: Array) -> None:
    homes, public = (observations.shape[1] - FIRST_HOME) // PER_HOME, len(_COLUMNS)
    for m in range(len(observations)):
        full = observations[m]
        for k in range(compact.shape[1]):
            value = 0.0
            if k < public:
                value += full[_COLUMNS[k]]
                for hour in range(HOURS_AHEAD if k == _HIGHEST else 0):
                    value = max(value, full[_COLUMNS[k] + hour])
            elif k < public + len(_AVERAGED_COLUMNS):
                for i in range(homes):
                    value += full[FIRST_HOME + PER_HOME * i + _AVERAGED_COLUMNS[k - public]] / homes
            else:
                value += full[FIRST_HOME + PER_HOME * (k - public - len(_AVERAGED_COLUMNS)) + OWN.charge]
            compact[m, k] = min(max((value - scales[k, 0]) * scales[k, 1], -BOUND), BOUND)
