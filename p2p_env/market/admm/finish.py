"""The exact finish: from the ADMM's prices to the optimum itself, in a few Newton steps.

The slot's dual is a convex, piecewise-quadratic function F of the meter prices lambda and the limits'
prices mu. Its gradient is each home's imbalance and each limit's slack:

    dF/dlambda_i = z_i - sign_i sum_j x_ij       z_i = Z_i(lambda_i - R_i),  R = A' mu
    dF/dmu       = b - A z                       x_ij = w_ij max(0, -reservation_i - reservation_j)

with mu >= 0, a seller's lambda at least the export price and a buyer's at most the import price. On the
right piece, one Newton step lands on the minimum. A result is kept only if it meets these optimality
conditions, so a failed attempt costs time and nothing else. Unlike the ADMM, this reads every home's gain.
"""

import math

from ...arrays import Array
from ...jit import ZERO, Record, inner
from ..devices import supply
from ..limits import (
    TOLERANCE_KWH,
    copy_priced_limits,
    measure_slack,
    move_limit_prices,
    network_price,
    renew_limits,
    step_limit_prices,
    with_limits_descent,
    write_limit_rows,
)
from ..linear import eliminate, substitute
from .prosumer import balance, reservation
from .workspace import ADMM, FINISH, JOINT_WEIGHT, Workspace, partners

# Rows of `vectors`: minus each reservation price, its change along the step, and two sums over partners.
_TARGET, _TARGET_STEP, _TRADED, _GAIN = range(4)
_MOST_ROUNDING_KWH = 1e-6  # Where prices are too coarse for this, the slot is left to the central solver.


@inner
def finish(
    buses: Array, terms: Record, work: Workspace, sellers: int, admm_limits: int, most_steps: int
) -> tuple[bool, int]:
    """Try to reach the optimum, in `agents[FINISH]` and `trade_kwh`. Returns success and steps taken."""
    agents, limits, normals = work.agents[FINISH], work.limits[FINISH], work.normals[FINISH]
    count = copy_priced_limits(work.limits[ADMM], work.normals[ADMM], admm_limits, limits, normals)
    for i in range(len(agents)):
        agents[i] = work.agents[ADMM, i]
        work.vectors[_TARGET, i] = -reservation(agents[i])
        agents[i].step = agents[i].network_step = work.vectors[_TARGET_STEP, i] = 0.0

    steps, landed = 0, False
    while True:
        if not landed:
            _rebalance(work, sellers)
            _evaluate(work, sellers, count)
        count, error = renew_limits(
            buses, work.flows, work.scratch, agents, limits, normals, count, terms.slot_hours
        )
        error = max(error, _largest_imbalance(agents))
        rounding = 0.0  # Under a nearly flat bid, the last bit of a price is worth this much.
        for i in range(len(agents)):
            rounding += 4e-16 * agents[i].gain * (abs(agents[i].meter_price) + abs(agents[i].network_price))
        if error <= TOLERANCE_KWH + min(rounding, _MOST_ROUNDING_KWH):
            for s in range(sellers):
                for b in range(sellers, len(agents)):
                    margin = work.vectors[_TARGET, s] + work.vectors[_TARGET, b]
                    work.trade_kwh[s, b] = work.pairs[JOINT_WEIGHT, s, b] * max(margin, 0.0)
            return True, steps
        if steps == most_steps:
            return False, steps
        steps += 1
        # The damping keeps a step along a flat direction within the range of prices. A large community
        # needs more, as an undamped step crosses more kinks.
        weight = max(0.1, len(agents) / 1000)
        _newton_direction(work, sellers, count, 1e-11 + weight * error / (abs(terms.shed_price) + 1))
        if not _line_search(work, sellers, count):
            return False, steps
        landed = _largest_imbalance(agents) <= 1e-3  # so close that rebalancing would cross no kink


@inner
def _largest_imbalance(agents: Array) -> float:
    largest = 0.0
    for i in range(len(agents)):
        if not _on_grid(agents[i]):
            largest = max(largest, abs(agents[i].imbalance_kwh))
    return largest


@inner
def _on_grid(agent: Record) -> bool:
    """Whether the grid takes this home's imbalance, which pins its meter price."""
    at_bound = agent.sign * (agent.meter_price - agent.grid_price) <= 1e-10
    return at_bound and agent.sign * agent.imbalance_kwh >= 0


@inner
def _rebalance(work: Workspace, sellers: int) -> None:
    """Minimise F over each meter price in turn. This takes every home across its own kinks at once."""
    agents, targets = work.agents[FINISH], work.vectors[_TARGET]
    for i in range(len(agents)):
        first, last = partners(i, sellers, len(agents))
        balance(agents[i], work.ramps[i], targets[first:last], work.pairs[JOINT_WEIGHT, i, first:last], 0.0)
        targets[i] = -reservation(agents[i])


@inner
def _evaluate(work: Workspace, sellers: int, count: int) -> float:
    """Work out injections and imbalances at the current prices. Returns F's curvature along the step."""
    agents, vectors = work.agents[FINISH], work.vectors
    curvature = 0.0
    for i in range(len(agents)):
        agent = agents[i]
        agent.network_price = network_price(work.limits[FINISH], work.normals[FINISH, i], count)
        agent.own_price = agent.meter_price - agent.network_price
        supplied, left, right, _below, _above = supply(work.ramps[i], agent.own_price)
        agent.injection_kwh = agent.offered_kwh = agent.least_kwh + supplied
        agent.gain = max(left, right)
        change = agent.step if agent.meter_price != agent.grid_price else 0.0
        curvature += agent.gain * (change - agent.network_step) ** 2
        vectors[_TARGET, i], vectors[_TARGET_STEP, i] = -reservation(agent), -agent.sign * change
        vectors[_TRADED, i] = vectors[_GAIN, i] = 0.0

    targets, changes = vectors[_TARGET, sellers:], vectors[_TARGET_STEP, sellers:]
    bought, buyer_gain = vectors[_TRADED, sellers:], vectors[_GAIN, sellers:]
    for s in range(sellers):
        weights, target, change = (
            work.pairs[JOINT_WEIGHT, s, sellers:],
            vectors[_TARGET, s],
            vectors[_TARGET_STEP, s],
        )
        sold = seller_gain = 0.0
        for b in range(len(targets)):
            margin = target + targets[b]
            weight = weights[b] if margin > 0 else 0.0
            sold += weight * margin
            bought[b] += weight * margin
            seller_gain += weight
            buyer_gain[b] += weight
            curvature += weight * (change + changes[b]) ** 2
        vectors[_TRADED, s], vectors[_GAIN, s] = sold, seller_gain
    for i in range(len(agents)):
        agents[i].imbalance_kwh = agents[i].injection_kwh - agents[i].sign * vectors[_TRADED, i]
        agents[i].trade_gain = vectors[_GAIN, i]
    return curvature


@inner
def _newton_direction(work: Workspace, sellers: int, count: int, damping: float) -> None:
    """Write each price's `step`. With L the Laplacian of the live trades and D the gains, F's Hessian is

    [[L + D, -D A'], [-A D, A D A']].

    Homes of one role are not coupled to each other, so the larger side is eliminated first and cheaply.
    What remains after all homes is a small problem in mu >= 0.
    """
    agents, limits, normals = work.agents[FINISH], work.limits[FINISH], work.normals[FINISH]
    system, targets, homes = work.system, work.vectors[_TARGET], len(work.order)
    free_sellers = free = ZERO
    for i in range(homes):
        agents[i].row = -1 if _on_grid(agents[i]) else free
        free += agents[i].row >= 0
        free_sellers += agents[i].row >= 0 and i < sellers
    sellers_first = 2 * free_sellers >= free
    uncoupled, size = max(free_sellers, free - free_sellers), free + count
    for i in range(homes):
        if agents[i].row >= 0 and not sellers_first:
            agents[i].row = free - 1 - agents[i].row

    for i in range(homes):
        agent, row = agents[i], agents[i].row
        if row < 0:
            continue
        agent.gain += damping  # On the own price: a home at rest then follows R, rather than jam on a kink.
        system[row, row] = (agent.gain + agent.trade_gain) * (1 + 1e-13)
        if row < uncoupled:
            first, last = partners(i, sellers, homes)
            for j in range(first, last):
                if agents[j].row >= 0:
                    live = targets[i] + targets[j] > 0
                    system[row, agents[j].row] = -work.pairs[JOINT_WEIGHT, i, j] if live else 0.0
        else:
            for column in range(row + 1, free):
                system[row, column] = 0.0
        for k in range(count):
            system[row, free + k] = -agent.gain * normals[i, k]
        system[row, size] = -agent.imbalance_kwh
    write_limit_rows(agents, limits, normals, count, system, free)
    for row in range(free, size):
        system[row, row] = system[row, row] * (1 + 1e-13) + damping

    eliminate(system, size, uncoupled, free)
    step_limit_prices(limits, count, system, free, work.subsystem)
    for k in range(count):
        limits[k].origin, system[free + k, size] = limits[k].price, limits[k].step
    substitute(system, size, uncoupled, free)
    for i in range(homes):
        agent = agents[i]
        agent.origin, agent.step = agent.meter_price, system[agent.row, size] if agent.row >= 0 else 0.0
        agent.network_step = 0.0
        for k in range(count):
            agent.network_step += normals[i, k] * limits[k].step


@inner
def _descent(work: Workspace, count: int) -> float:
    """F's derivative along the step. A price that has run into the grid's no longer moves."""
    agents, limits = work.agents[FINISH], work.limits[FINISH]
    derivative = 0.0
    for i in range(len(agents)):
        agent = agents[i]
        if agent.meter_price != agent.grid_price or agent.sign * agent.step > 0:
            derivative += agent.imbalance_kwh * agent.step
    return with_limits_descent(derivative, limits, count)


@inner
def _line_search(work: Workspace, sellers: int, count: int) -> bool:
    """Move along the step, at most all of it, until F has nearly stopped falling."""
    agents, limits = work.agents[FINISH], work.limits[FINISH]
    at_origin = _descent(work, count)
    if not math.isfinite(at_origin):
        return False
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(60):
        for i in range(len(agents)):
            agent = agents[i]
            price = agent.origin + length * agent.step
            agent.meter_price = price if agent.sign * (price - agent.grid_price) > 0 else agent.grid_price
        move_limit_prices(limits, count, length)
        curvature = _evaluate(work, sellers, count)
        measure_slack(agents, limits, work.normals[FINISH], count)
        derivative = _descent(work, count)
        if derivative <= 1e-4 * abs(at_origin) and (length == 1 or derivative >= 0.1 * at_origin):
            break
        short, long = (length, long) if derivative < 0 else (short, length)
        length -= derivative / curvature
        if not short < length < long:
            length = (short + long) / 2
    return True
