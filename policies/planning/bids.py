"""From a plan to the bids under which the market repeats it."""

import numpy as np

from p2p_env.arrays import Array
from p2p_env.simulation.actions import encode_setpoints
from p2p_env.simulation.simulator import Simulator

from .horizon import Plan

_SLOPE_UNITS = (0.002, 2500)  # well within what an action can hold


def bid_actions(simulator: Simulator, plan: Plan) -> Array:
    """``[slot, 2 * homes]``: bids under which each slot's optimum is the plan's.

    At the planned change, the marginal bid must equal the plan's multiplier; any slope does that. In a
    slot where even a gentle one takes a value out of the actions' range, the bids are setpoints.
    """
    community, homes, change_kwh = simulator.community, simulator.community.homes, plan.change_kwh
    lowest, highest = simulator.bid_value_range()
    usual = 0.2 * community.price_scale / community.power_scale_kw / community.slot_hours
    room = np.where(change_kwh > 0, highest - plan.value, plan.value - lowest)
    slope = np.fmin(usual, 0.99 * room / np.maximum(np.abs(change_kwh), 1e-9))
    slope = slope.clip(*np.multiply.outer(_SLOPE_UNITS, simulator.slope_unit()))
    value = plan.value + slope * change_kwh
    actions = simulator.encode_bids(np.nan_to_num(value), slope, len(value))

    beyond = (~((value >= lowest) & (value <= highest)) & (community.usable_kwh > 0)).any(axis=1)
    if beyond.any():
        at_terminals = np.where(change_kwh > 0, 1 / homes["charge_efficiency"], homes["discharge_efficiency"])
        actions[beyond, ::2] = encode_setpoints(homes, change_kwh * at_terminals)[beyond]
        actions[beyond, 1::2] = 1
    return actions
