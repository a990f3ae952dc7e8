"""From the actions of one mode to those of another, by way of bids."""

import numpy as np

from ..arrays import Array
from .actions import encode_setpoints
from .simulator import Simulator

_STEPS_SEARCHED = 4096


def to_bids(simulator: Simulator, mode: str, numbers: Array) -> Array:
    """The bid actions ``[batch, 2 * homes]`` that mean the same as the numbers of this mode."""
    if mode == "bid":
        return numbers
    if mode == "setpoint":  # The env reads vertical bids as setpoints.
        return np.stack([numbers, np.ones_like(numbers)], axis=-1).reshape(len(numbers), -1)
    community = simulator.community
    value = community.price_centre + community.price_scale * numbers.clip(-1, 1)
    return simulator.encode_bids(value, simulator.slope_unit(), len(numbers))


def from_bids(simulator: Simulator, bid_actions: Array) -> Array:
    """The numbers of the simulator's mode that come nearest to what these bids would bring in this slot.

    Setpoints bring the same, and so do values while they are in range. One value for the community can only
    bring the same change of all stored energy.
    """
    mode, community = simulator.view.action_mode, simulator.community
    outcomes, homes = simulator.trial(bid_actions, "bid"), community.homes
    change_kwh = outcomes["stored_change_kwh"]
    if mode == "setpoint":
        return encode_setpoints(homes, outcomes["battery_kwh"])
    if mode == "community":
        return _community_value(simulator, change_kwh.sum(axis=1))
    sell, buy = stored_kwh_prices(homes, outcomes)
    marginal = np.select([change_kwh > 0, change_kwh < 0], [buy, sell], (sell + buy) / 2)
    value = marginal + simulator.slope_unit() * change_kwh
    return ((value - community.price_centre) / community.price_scale).clip(-1, 1)


def stored_kwh_prices(homes: Array, outcomes: Array) -> tuple[Array, Array]:
    """At each home's own price in a cleared slot: what a stored kWh earns if sold, and what one costs."""
    price = outcomes["meter_price"] - outcomes["network_price"]
    return (
        (price - homes["wear"]) * homes["discharge_efficiency"],
        (price + homes["wear"]) / homes["charge_efficiency"],
    )


def _community_value(simulator: Simulator, change_kwh: Array) -> Array:
    """Bisect for each market. The change of stored energy rises with the value."""
    values = np.linspace(-1, 1, simulator.view.action_levels or _STEPS_SEARCHED + 1)

    def excess_kwh(index: Array) -> Array:
        return simulator.trial(values[index, None], "community")["stored_change_kwh"].sum(axis=1) - change_kwh

    low, high = np.zeros(len(change_kwh), int), np.full(len(change_kwh), len(values) - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        above = excess_kwh(middle) >= 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return values[np.where(np.abs(excess_kwh(low)) < np.abs(excess_kwh(high)), low, high), None]
