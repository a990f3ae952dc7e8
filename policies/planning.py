"""The best battery schedule for a known run of slots, in cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from p2p_env.arrays import Array
from p2p_env.community import Community
from p2p_env.market import model


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal schedule. Arrays are ``[slot, home]``."""

    cost: float  # over all slots, in cents
    change_kwh: Array  # D_S
    value: Array  # the multiplier on stored energy: what one more kWh after the slot would save


def plan(community: Community, terms: Array, prosumers: Array, stored_kwh: Array) -> Plan:
    """Minimise the total cost of these slots, starting from this charge.

    A lossy battery may charge and discharge at once here. That pays only at very negative prices, and makes
    the cost a lower bound there rather than a cost that a policy can reach.
    """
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
    return Plan(
        float(problem.value),
        np.reshape(change.value, (slots, size)),
        np.reshape(dynamics.dual_value, (slots, size)),
    )
