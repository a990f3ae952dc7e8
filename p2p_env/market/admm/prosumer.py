"""A prosumer's subproblem, solved exactly.

At an own price pi, each device answers with a clipped linear ramp, so the injection Z(pi) is a rising
piecewise-linear function. Each proposal to a partner is a clipped linear function of the meter price.
The subproblem is then one equation in pi: what the home injects is what it trades, plus the grid's part.
"""

import math

from ...arrays import Array
from ...jit import Record, inlined, inner
from ..slot import MIN_CURVATURE
from .workspace import CHARGE, CURTAIL, DEMAND, DISCHARGE, SHED


@inner
def build_ramps(home: Record, terms: Record, ramps: Array) -> float:
    """Write each device's ramp. Returns the least injection, from which the ramps rise."""
    most_charge = max(home.max_charge_kwh, 0.0)
    least_charge = max(-home.max_discharge_kwh, 0.0)
    slope, into, out_of = (
        max(home.bid_slope, MIN_CURVATURE),
        home.charge_efficiency,
        home.discharge_efficiency,
    )

    # Each ramp starts at the device's marginal cost in its most consuming state.
    curvature = 2 * max(terms.curtail_weight, MIN_CURVATURE)
    _set(ramps[CURTAIL], -curvature * home.pv_kwh, curvature, home.pv_kwh)
    curvature = 2 * max(home.gamma, MIN_CURVATURE)
    start = curvature * (home.load_kwh - home.max_load_kwh)
    _set(ramps[DEMAND], start, curvature, home.max_load_kwh - home.min_load_kwh)
    _set(ramps[SHED], terms.shed_price, 2 * max(terms.shed_weight, MIN_CURVATURE), home.min_load_kwh)
    curvature = slope * into * into
    start = home.bid_value * into - home.wear - curvature * most_charge
    _set(ramps[CHARGE], start, curvature, most_charge - least_charge)
    start = home.bid_value / out_of + home.wear
    _set(ramps[DISCHARGE], start, slope / (out_of * out_of), max(home.max_discharge_kwh, 0.0))
    return -home.max_load_kwh - most_charge


@inner
def dispatch(home: Record, ramps: Array, price: float, outcome: Record) -> None:
    """Write what each device does at this own price."""
    outcome.curtailed_kwh = home.pv_kwh - _supplied(ramps[CURTAIL], price)
    outcome.demand_kwh = home.max_load_kwh - _supplied(ramps[DEMAND], price)
    outcome.shed_kwh = _supplied(ramps[SHED], price)
    charge = max(home.max_charge_kwh, 0.0) - _supplied(ramps[CHARGE], price)
    outcome.battery_kwh = charge - _supplied(ramps[DISCHARGE], price)


@inlined
def supply(ramps: Array, price: float) -> tuple[float, float, float, float, float]:
    """The ramps' sum at this price, its gains to the left and right, and the kinks below and above."""
    total = left = right = 0.0
    below, above = -math.inf, math.inf
    for device in range(5):
        ramp = ramps[device]
        if price < ramp.start:
            above = min(above, ramp.start)
        elif price > ramp.end:
            total += ramp.size_kwh
            below = max(below, ramp.end)
        else:
            total += (price - ramp.start) * ramp.gain
            if price > ramp.start:
                left += ramp.gain
                below = max(below, ramp.start)
            if price < ramp.end:
                right += ramp.gain
                above = min(above, ramp.end)
    return total, left, right, below, above


@inner
def reservation(agent: Record) -> float:
    """The least that a seller takes for a first kWh; for a buyer, minus the most that it pays."""
    return agent.sign * (agent.meter_price + agent.beta)


@inner
def balance(agent: Record, ramps: Array, targets: Array, weights: Array, rho: float) -> None:
    """Find the own price at which the injection z meets the proposals and the grid.

    The meter price is ``pi + R + rho (z - y)``, and the proposal to partner j is
    ``weights[j] * max(0, targets[j] - reservation)``. Either the home balances on its trades alone, or its
    meter price is the grid's and the grid takes the rest. Between two kinks of Z that condition is concave
    (convex for a buyer), so Newton steps that stop at each kink cannot cycle.
    """
    for _ in range(200):
        supplied, left, right, below, above = supply(ramps, agent.own_price)
        z = agent.injection_kwh = agent.least_kwh + supplied
        agent.meter_price = agent.own_price + agent.network_price + rho * (z - agent.allowed_kwh)
        least = reservation(agent)
        traded = trade_gain = 0.0
        for j in range(len(targets)):
            weight = weights[j] if targets[j] > least else 0.0
            traded += weight * (targets[j] - least)
            trade_gain += weight
        agent.device_gain, agent.trade_gain = max(left, right), trade_gain

        off_grid, imbalance = agent.meter_price - agent.grid_price, z - agent.sign * traded
        on_grid = agent.sign * off_grid <= agent.sign * imbalance
        error = off_grid if on_grid else imbalance
        gain = right if error < 0 else left
        derivative = 1 + rho * gain if on_grid else gain + trade_gain * (1 + rho * gain)
        if abs(error) <= 1e-11 + 1e-15 * abs(agent.own_price) * derivative:
            return
        price = min(max(agent.own_price - error / derivative, below), above)
        if math.isinf(price):
            return
        agent.own_price = price


@inner
def _set(ramp: Record, start: float, curvature: float, size_kwh: float) -> None:
    ramp.start = start if size_kwh > 0 else math.inf
    ramp.end = ramp.start + curvature * size_kwh
    ramp.gain = 1 / curvature
    ramp.size_kwh = size_kwh


@inner
def _supplied(ramp: Record, price: float) -> float:
    return min(max((price - ramp.start) * ramp.gain, 0.0), ramp.size_kwh)
