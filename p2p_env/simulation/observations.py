"""The observation: public signals, then each home's state. All are scaled to about 1."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, record_type
from ..jit import Record, inner
from ..scenario.splits import Calendar
from .community import Community
from .episodes import largest_noise_factor
from .slot_rules import is_seller

HOURS_AHEAD = 24
_CLOCK = tuple(f"{cycle}_{wave}" for cycle in ("day", "half_day", "week", "year") for wave in ("sin", "cos"))
_AHEAD = tuple(f"{way}_price_in_{h}h" for way in ("import", "export") for h in range(1, HOURS_AHEAD + 1))
_LIVE = ("import_price", "export_price", "community_net_load", "community_charge")
PUBLIC_FEATURES = _CLOCK + _AHEAD + _LIVE
HOME_FEATURES = ("charge", "capacity", "battery_power", "load", "pv", "mean_load", "mean_pv", "seller")
_PUBLISHED, _PUBLIC, _PER_HOME = len(_CLOCK + _AHEAD), len(PUBLIC_FEATURES), len(HOME_FEATURES)

# What a home carries from slot to slot. The sums run over the last 24 hours.
HOME_STATE = record_type("stored_kwh load_sum_kw pv_sum_kw")


@dataclass(frozen=True, eq=False)
class Observation:
    """A batch of observations in physical units. Prices are ``[batch, 1]``, the rest ``[batch, home]``."""

    import_price: Array
    export_price: Array
    stored_kwh: Array
    load_kw: Array
    pv_kw: Array
    seller: Array


def published_table(community: Community, calendar: Calendar) -> Array:
    """``[row, feature]``: the clock and the tariff ahead, which are known before the episode."""
    profiles = community.profiles
    days = profiles.local_time.astype(np.int64) / (24 * 60)
    turns = np.stack([days, 2 * days, (days + 3) / 7, days / 365.2425], axis=1)  # Day 0 was a Thursday.
    clock = np.stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)], axis=2).reshape(len(days), -1)
    rows = np.arange(len(days))[:, None]
    ahead = published_prices(
        community, calendar, rows, np.arange(1, HOURS_AHEAD + 1) * 60 // profiles.step_minutes
    )
    return np.hstack([clock, *(ahead / community.price_scale)], dtype=np.float32)


def published_prices(community: Community, calendar: Calendar, rows: Array, slots_ahead: Array) -> Array:
    """``[2, ...]``: the import and export tariff, without noise or spikes, up to a day after these rows.

    Independent slots have only their mean to publish.
    """
    profiles, later = community.profiles, calendar.rows_after(rows, slots_ahead)
    if community.scenario.iid:
        means = [community.mean_import_price, community.mean_export_price]
        return np.multiply.outer(means, np.ones(later.shape))
    return np.stack([profiles.import_price[later], profiles.export_price[later]])


def bounds(community: Community) -> tuple[dict[str, tuple[float, float]], dict[str, tuple[float, float]]]:
    """The range of each public feature and of each home feature."""
    scenario, profiles, homes = community.scenario, community.profiles, community.homes
    price = max(np.abs(profiles.import_price).max(), np.abs(profiles.export_price).max())
    price *= largest_noise_factor(scenario.price_noise) * (
        scenario.spike_factor if scenario.spike_probability else 1
    )
    power_kw = max(
        profiles.load_kw.max() * community.load_scale.max() * largest_noise_factor(scenario.load_noise),
        profiles.pv_kw.max() * community.pv_scale.max() * largest_noise_factor(scenario.pv_noise),
        homes["capacity_kwh"].max(),
        homes["max_discharge_kwh"].max() / community.slot_hours,
    )
    price, power = (
        np.floor(price / community.price_scale) + 1,
        np.floor(power_kw / community.power_scale_kw) + 1,
    )
    public = {name: (-1.0, 1.0) if name in _CLOCK else (-price, price) for name in PUBLIC_FEATURES}
    public |= {"community_net_load": (-power, power), "community_charge": (0.0, 1.0)}
    return public, {name: (0.0, 1.0 if name in ("charge", "seller") else power) for name in HOME_FEATURES}


@inner
def observe(
    rules: Record, homes: Array, states: Array, published: Array, power_kw: Array, prices: Array, out: Array
) -> None:
    """Write one market's observation."""
    for k in range(_PUBLISHED):
        out[k] = published[k]
    per_kw = 1 / rules.power_scale_kw
    per_sum = per_kw / rules.slots_per_day
    net_kw = stored_kwh = usable_kwh = 0.0
    for i in range(len(homes)):
        home, state, own = homes[i], states[i], out[_PUBLIC + _PER_HOME * i :]
        load_kw, pv_kw = power_kw[0, i], power_kw[1, i]
        stored, usable = state.stored_kwh - home.reserve_kwh, home.capacity_kwh - home.reserve_kwh
        own[0] = stored / usable if usable > 0 else 0.0
        own[1], own[2] = usable * per_kw, home.max_discharge_kwh / rules.slot_hours * per_kw
        own[3], own[4] = load_kw * per_kw, pv_kw * per_kw
        own[5], own[6] = max(state.load_sum_kw, 0.0) * per_sum, max(state.pv_sum_kw, 0.0) * per_sum
        own[7] = is_seller(rules, home, load_kw, pv_kw)
        net_kw, stored_kwh, usable_kwh = net_kw + load_kw - pv_kw, stored_kwh + stored, usable_kwh + usable
    out[_PUBLISHED], out[_PUBLISHED + 1] = prices[0] / rules.price_scale, prices[1] / rules.price_scale
    out[_PUBLISHED + 2] = net_kw / len(homes) * per_kw
    out[_PUBLISHED + 3] = stored_kwh / usable_kwh if usable_kwh > 0 else 0.0


def split_by_home(observations: Array) -> Array:
    """``[..., home, feature]``: each home's local observation, the public features and then its own."""
    own = observations[..., _PUBLIC:].reshape(*observations.shape[:-1], -1, _PER_HOME)
    local = np.empty((*own.shape[:-1], _PUBLIC + _PER_HOME), observations.dtype)
    local[..., :_PUBLIC], local[..., _PUBLIC:] = observations[..., None, :_PUBLIC], own
    return local


def decode(community: Community, observations: Array) -> Observation:
    """Undo the scaling of ``[batch, feature]``."""
    values = observations.astype(np.float64)
    own = {name: values[:, _PUBLIC + k :: _PER_HOME] for k, name in enumerate(HOME_FEATURES)}
    return Observation(
        import_price=values[:, _PUBLISHED, None] * community.price_scale,
        export_price=values[:, _PUBLISHED + 1, None] * community.price_scale,
        stored_kwh=community.homes["reserve_kwh"] + own["charge"] * community.usable_kwh,
        load_kw=own["load"] * community.power_scale_kw,
        pv_kw=own["pv"] * community.power_scale_kw,
        seller=own["seller"] > 0,
    )
