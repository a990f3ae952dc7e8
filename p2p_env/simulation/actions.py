"""What the numbers in [-1, 1] mean. Every mode ends as a storage bid, so no action is unsafe.

A bid is ``(a, b)``. With ``centre`` midway between the mean import and export prices:

    value = centre + 1.5 price_scale a / (1 - q |a|)       q puts a = 1 just below the shedding price
    slope = unit ((1 + b) / (1 - b))^2                     unit = 0.3 price_scale / usable capacity

The slope is at least 0.001 units. A vertical bid is a setpoint, so from 10,000 units on (b > 0.9802)
``a`` is read as one. ``(0, 1)`` holds the battery still.

A value action ``a`` is the bid with ``value = centre + price_scale a`` and a slope of one unit.
"""

import numpy as np

from ..arrays import Array
from ..jit import Record, inner, kernel
from ..market.slot import convex_bid_value

ACTION_MODES = ("bid", "setpoint", "value", "community")
BARE_MODES = ACTION_MODES[:2]  # which can ask for anything that a battery can do
_BIDS, _SETPOINTS, _VALUES = range(3)
SLOPE_UNIT = 0.3  # price scales over the usable capacity
_VALUE_GAIN = 1.5
_LEAST_SLOPE, _VERTICAL_SLOPE = 1e-3, 1e4


@inner
def _slope_unit(rules: Record, home: Record) -> float:
    usable_kwh = home.capacity_kwh - home.reserve_kwh
    return SLOPE_UNIT * rules.price_scale / (usable_kwh if usable_kwh > 0 else 1.0)


@inner
def apply_setpoint(rules: Record, home: Record, share: float, prosumer: Record) -> None:
    """Ask for this share of the rating, by a bid that outweighs every price but shedding.

    The battery's range narrows to between rest and the target, or to what its reserve needs if that is more.
    """
    share = min(max(share, -1.0), 1.0)
    charge_kwh, discharge_kwh = (
        max(share, 0.0) * home.max_charge_kwh,
        max(-share, 0.0) * home.max_discharge_kwh,
    )
    prosumer.max_charge_kwh = max(min(prosumer.max_charge_kwh, charge_kwh), -prosumer.max_discharge_kwh)
    prosumer.max_discharge_kwh = min(prosumer.max_discharge_kwh, discharge_kwh)
    prosumer.bid_value = rules.price_centre + np.sign(share) * rules.value_range
    prosumer.bid_slope = _slope_unit(rules, home)


@inner
def apply_bid(rules: Record, home: Record, a: float, b: float, prosumer: Record) -> None:
    """Write the bid that ``(a, b)`` encodes."""
    a, b = min(max(a, -1.0), 1.0), min(max(b, -1.0), 1.0)
    units = ((1 + b) / (1 - b)) ** 2 if b < 1 else np.inf
    if units >= _VERTICAL_SLOPE:
        apply_setpoint(rules, home, a, prosumer)
        return
    gain = _VALUE_GAIN * rules.price_scale
    value = rules.price_centre + gain * a / (1 - (1 - gain / rules.value_range) * abs(a))
    prosumer.bid_value = convex_bid_value(value, home.wear, home.charge_efficiency, home.discharge_efficiency)
    prosumer.bid_slope = _slope_unit(rules, home) * max(units, _LEAST_SLOPE)


@inner
def apply_action(rules: Record, home: Record, mode: int, action: Array, i: int, prosumer: Record) -> None:
    """Write the bid of home ``i`` from its market's action. ``mode`` is an index into ``ACTION_MODES``."""
    if mode == _BIDS:
        apply_bid(rules, home, action[2 * i], action[2 * i + 1], prosumer)
    elif mode == _SETPOINTS:
        apply_setpoint(rules, home, action[i], prosumer)
    else:
        a = min(max(action[i if mode == _VALUES else 0], -1.0), 1.0)
        value = rules.price_centre + min(rules.price_scale * a, rules.value_range)
        prosumer.bid_value = convex_bid_value(
            value, home.wear, home.charge_efficiency, home.discharge_efficiency
        )
        prosumer.bid_slope = _slope_unit(rules, home)


@kernel
def encode_bids(rules: Array, homes: Array, values: Array, slopes: Array, actions: Array) -> None:
    """The inverse of :func:`apply_bid`, for ``[row, home]``. A bid out of range goes to the nearest in it.

    An infinite slope holds the battery still.
    """
    gain, highest = _VALUE_GAIN * rules[0].price_scale, rules[0].value_range
    for row in range(len(actions)):
        for i in range(len(homes)):
            offset = min(max(values[row, i] - rules[0].price_centre, -highest), highest)
            units = min(slopes[row, i] / _slope_unit(rules[0], homes[i]), 0.999 * _VERTICAL_SLOPE)
            still = slopes[row, i] == np.inf
            actions[row, 2 * i] = 0 if still else offset / (gain + (1 - gain / highest) * abs(offset))
            actions[row, 2 * i + 1] = 1 if still else 1 - 2 / (np.sqrt(units) + 1)


def encode_setpoints(homes: Array, battery_kwh: Array) -> Array:
    """The setpoints ``[..., home]`` that ask for these energies at the terminals."""
    rating_kwh = np.where(battery_kwh > 0, homes["max_charge_kwh"], homes["max_discharge_kwh"])
    return (battery_kwh / np.where(rating_kwh > 0, rating_kwh, 1)).clip(-1, 1).astype(np.float32)
