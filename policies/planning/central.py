"""The best battery schedule for a known run of slots, in cvxpy."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from p2p_env.arrays import Array
from p2p_env.market import model
from p2p_env.simulation.community import Community

_DUST_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule. Arrays are ``[slot, home]``."""

    lower_bound: float  # on the cost of all slots, in cents
    change_kwh: Array  # D_S
    value: Array  # the multiplier on stored energy: what one more kWh after the slot would save; NaN if none


def plan(community: Community, terms: Array, prosumers: Array, stored_kwh: Array) -> Plan:
    """Minimise the total cost of these slots, starting from this charge.

    The convex problem lets a lossy battery charge and discharge at once, which pays when energy is worth less
    than nothing. Its optimum is then only a bound, and the schedule comes from a second problem in which each
    battery keeps to the direction of its net change.
    """
    relaxed, both_ways = _optimum(community, terms, prosumers, stored_kwh)
    if not both_ways:
        return relaxed
    one_way = prosumers.copy()
    one_way["max_charge_kwh"] *= relaxed.change_kwh >= -_DUST_KWH
    one_way["max_discharge_kwh"] *= relaxed.change_kwh < -_DUST_KWH
    change_kwh = _optimum(community, terms, one_way, stored_kwh)[0].change_kwh
    return Plan(relaxed.lower_bound, change_kwh, np.full(change_kwh.shape, np.nan))


def _optimum(community: Community, terms: Array, prosumers: Array, stored_kwh: Array) -> tuple[Plan, bool]:
    """The convex problem's plan, and whether it wastes energy by running a battery both ways."""
    (slots, size), network = prosumers.shape, community.network
    seller = prosumers["seller"] > 0
    slot, first, second = np.nonzero(
        seller[:, :, None] & ~seller[:, None, :] & community.scenario.p2p_trading
    )
    first, second = slot * size + first, slot * size + second
    data = model.coefficients(network, terms, prosumers, first, second)
    market = model.build(network, community.slot_hours, data, first, second)

    homes = np.tile(community.homes, slots)
    stored = cp.Variable(len(homes), bounds=[homes["reserve_kwh"], homes["capacity_kwh"]])  # after each slot
    change = cp.multiply(homes["charge_efficiency"], market.charge)
    change -= cp.multiply(1 / homes["discharge_efficiency"], market.discharge)
    carry = sparse.diags_array(homes["retention"][size:], offsets=-size, shape=(len(homes), len(homes)))
    initial_kwh = np.pad(community.homes["retention"] * stored_kwh, (0, len(homes) - size))
    dynamics = stored - carry @ stored - change == initial_kwh
    problem = cp.Problem(cp.Minimize(market.cost), [*market.constraints, dynamics])
    model.solve(problem)
    solved: Any = (change.value, dynamics.dual_value, market.charge.value, market.discharge.value)
    change_kwh, value, charge_kwh, discharge_kwh = np.reshape(solved, (4, slots, size))
    loss = 1 / community.homes["discharge_efficiency"] - community.homes["charge_efficiency"]
    wasted_kwh = np.minimum(charge_kwh, discharge_kwh) * loss
    return Plan(float(problem.value), change_kwh, value), bool(wasted_kwh.max() > _DUST_KWH)
