"""Consensus ADMM for one slot. An iteration is one round of messages:

1. Each prosumer minimises its cost, plus `-+h e + eta/2 (e - u)^2` for each proposal e,
   plus `R z + rho/2 (z - y)^2` for its injection z.
2. Each pair agrees on the mean u of its two proposals, and moves its price h by the excess demand.
3. The utility projects the injections onto the network limits, giving y, and returns its price R.

The utility stays silent (rho = 0) until a limit is first broken. Each pair has its own eta and each home
its own rho: see `.penalties`. Nothing carries over between slots.
"""

import math

from ...arrays import Array, record_type
from ...jit import ZERO, Record, inner
from ..devices import answer, build_ramps, dispatch
from ..limits import add_broken_limits
from ..slot import MIN_CURVATURE
from .finish import finish
from .penalties import price_rounding, scheduled_eta, tune_rhos, tuned_factor
from .prosumer import balance, reservation
from .utility import project
from .workspace import (
    ADMM,
    AGREED,
    CURVATURE,
    ETA_FACTOR,
    FINISH,
    JOINT_WEIGHT,
    PRICE,
    TARGET,
    WEIGHT,
    Workspace,
    partners,
)

SETTINGS = record_type("tolerance eta", "max_iterations exact_finish")
_RELAXATION = 1.6
_KWH_PER_PRICE_SCALE = 100.0  # puts the dual residuals, which are prices, on the scale of the primal ones
# Under a nearly flat bid a tiny error in price is a large one in energy, which may be 100 tolerances at most.
_GAIN_WEIGHT = 0.01
_ROUNDS_BEFORE_FINISH, _MOST_NEWTON_STEPS = 3, 40


@inner
def solve(
    buses: Array,
    terms: Record,
    homes: Array,
    settings: Record,
    work: Workspace,
    outcomes: Array,
    totals: Record,
    residuals: Array,
) -> int:
    """Clear the slot into `outcomes` and `work.trade_kwh`, noting residuals while there is room.

    `totals` gets the iterations (Newton steps included) and whether they converged.
    Returns how many agents may have sold.
    """
    agents, size = work.agents[ADMM], len(homes)
    totals.iterations, totals.converged = 1, True
    sellers = _stand_alone(terms, homes, work)
    count, excess_kwh = add_broken_limits(
        buses, work.flows, work.scratch, agents, work.limits[ADMM], work.normals[ADMM], ZERO, terms.slot_hours
    )
    if excess_kwh == 0 and not _any_pair_gains(agents, sellers):
        _report(homes, work, agents, outcomes)
        return ZERO

    price_scale = max(abs(terms.import_price), abs(terms.export_price), 1e-3 * abs(terms.shed_price), 1e-3)
    first_eta = eta = settings.eta if settings.eta > 0 else price_scale / terms.slot_hours
    _open_pairs(terms, homes, work, sellers)
    _set_proposals(work, sellers, eta)

    steady = _ROUNDS_BEFORE_FINISH if settings.exact_finish else 0  # rounds before the penalties move
    rounds, next_finish, next_tuning = 0, _ROUNDS_BEFORE_FINISH, steady + 2
    while totals.iterations < settings.max_iterations:
        totals.iterations += 1
        rounds += 1
        if count > 0 and agents[0].rho == 0:
            for i in range(size):
                agents[i].rho = 0.2 * price_scale / terms.slot_hours
        if rounds > steady and settings.eta <= 0:
            eta = first_eta * scheduled_eta(rounds - steady - 1, size)
            _set_proposals(work, sellers, eta)
        kwh_per_cent = _KWH_PER_PRICE_SCALE / price_scale
        for i in range(size):
            first, last = partners(i, sellers, size)
            targets, weights = work.pairs[TARGET, i, first:last], work.pairs[WEIGHT, i, first:last]
            balance(agents[i], work.ramps[i], targets, weights, agents[i].rho)
            kwh_per_cent = max(kwh_per_cent, _GAIN_WEIGHT * agents[i].device_gain)
        tuning = rounds == next_tuning
        pair_gap, pair_drift = _meet_in_pairs(work, sellers, eta, tuning and settings.eta <= 0)
        count, network_gap, network_drift = _ask_utility(buses, terms, work, count)

        residual = max(pair_gap, network_gap, max(pair_drift, network_drift) * kwh_per_cent)
        if rounds <= len(residuals):
            residuals[rounds - 1] = residual

        if not settings.exact_finish:
            if residual <= settings.tolerance:
                _report(homes, work, agents, outcomes)
                return sellers
        elif rounds == next_finish:
            most_steps = min(_MOST_NEWTON_STEPS, settings.max_iterations - totals.iterations)
            finished, steps = finish(buses, terms, work, sellers, count, most_steps)
            totals.iterations += steps
            if finished:
                _report(homes, work, work.agents[FINISH], outcomes)
                return sellers
            # A failed finish costs the cube of the homes, and a round only their square.
            next_finish += max(10, size // 20) + rounds // 2
        if tuning:  # Ever more rarely, so that the penalties settle.
            next_tuning += 2 + rounds // 30
            if agents[0].rho > 0:
                tune_rhos(agents, rounds, network_gap, network_drift * kwh_per_cent)
    totals.converged = False
    return sellers


@inner
def _stand_alone(terms: Record, homes: Array, work: Workspace) -> int:
    """The first round: each home answers the grid's price alone. Returns how many may sell to peers."""
    sellers, last = ZERO, len(homes) - 1
    for home in range(len(homes)):
        if homes[home].seller:
            work.order[sellers] = home
            sellers += 1
        else:
            work.order[last] = home
            last -= 1
    nobody = work.vectors[0, :0]
    for i in range(len(homes)):
        prosumer, agent = homes[work.order[i]], work.agents[ADMM, i]
        agent.sign, agent.grid_price = (
            (1.0, terms.export_price) if prosumer.seller else (-1.0, terms.import_price)
        )
        agent.beta, agent.bus, agent.kvar_per_kw = prosumer.beta, prosumer.bus, prosumer.kvar_per_kw
        agent.least_kwh = build_ramps(prosumer, terms, work.ramps[i])
        agent.own_price, agent.network_price, agent.allowed_kwh, agent.rho = agent.grid_price, 0.0, 0.0, 0.0
        balance(agent, work.ramps[i], nobody, nobody, 0.0)
        agent.allowed_kwh = agent.offered_kwh = agent.injection_kwh
    return sellers if terms.p2p_trading else ZERO


@inner
def _any_pair_gains(agents: Array, sellers: int) -> bool:
    lowest_ask = lowest_refusal = math.inf
    for i in range(len(agents)):
        if i < sellers:
            lowest_ask = min(lowest_ask, reservation(agents[i]))
        else:
            lowest_refusal = min(lowest_refusal, reservation(agents[i]))
    return lowest_ask + lowest_refusal < 0


@inner
def _open_pairs(terms: Record, homes: Array, work: Workspace, sellers: int) -> None:
    """Each pair starts with no trade, at a price midway between its two reservation prices."""
    pairs, agents = work.pairs, work.agents[ADMM]
    for s in range(sellers):
        for b in range(sellers, len(homes)):
            seller, buyer = work.order[s], work.order[b]
            loss = terms.loss_weight * work.distance_ohm[seller, buyer]
            pairs[CURVATURE, s, b] = 2 * (max(homes[seller].alpha, MIN_CURVATURE) + loss)
            pairs[CURVATURE, b, s] = 2 * (max(homes[buyer].alpha, MIN_CURVATURE) + loss)
            joint = 1 / (pairs[CURVATURE, s, b] + pairs[CURVATURE, b, s])
            pairs[JOINT_WEIGHT, s, b] = pairs[JOINT_WEIGHT, b, s] = joint
            pairs[AGREED, s, b], pairs[ETA_FACTOR, s, b] = 0.0, 1.0
            pairs[PRICE, s, b] = (reservation(agents[s]) - reservation(agents[b])) / 2


@inner
def _set_proposals(work: Workspace, sellers: int, common_eta: float) -> None:
    """A proposal is `e = max(0, sign h + eta u - reservation) / (curvature + eta)`."""
    pairs = work.pairs
    for s in range(sellers):
        for b in range(sellers, len(work.order)):
            eta = common_eta * pairs[ETA_FACTOR, s, b]
            pairs[WEIGHT, s, b] = 1 / (pairs[CURVATURE, s, b] + eta)
            pairs[WEIGHT, b, s] = 1 / (pairs[CURVATURE, b, s] + eta)
            pairs[TARGET, s, b] = eta * pairs[AGREED, s, b] + pairs[PRICE, s, b]
            pairs[TARGET, b, s] = eta * pairs[AGREED, s, b] - pairs[PRICE, s, b]


@inner
def _meet_in_pairs(work: Workspace, sellers: int, common_eta: float, tuning: bool) -> tuple[float, float]:
    """Update u and h. Returns the largest disagreement of a seller with its buyers, and drift in cents."""
    pairs, agents = work.pairs, work.agents[ADMM]
    gap = drift = 0.0
    for s in range(sellers):
        ask, disagreement = reservation(agents[s]), 0.0
        for b in range(sellers, len(agents)):
            offered = pairs[WEIGHT, s, b] * max(pairs[TARGET, s, b] - ask, 0.0)
            wanted = pairs[WEIGHT, b, s] * max(pairs[TARGET, b, s] - reservation(agents[b]), 0.0)
            eta = common_eta * pairs[ETA_FACTOR, s, b]
            change = _RELAXATION * ((offered + wanted) / 2 - pairs[AGREED, s, b])
            agreed = pairs[AGREED, s, b] = pairs[AGREED, s, b] + change
            price = pairs[PRICE, s, b] = pairs[PRICE, s, b] + _RELAXATION * eta * (wanted - offered) / 2
            pairs[TARGET, s, b], pairs[TARGET, b, s] = eta * agreed + price, eta * agreed - price
            work.trade_kwh[s, b] = min(offered, wanted)
            disagreement += abs(wanted - offered)
            drift = max(drift, eta * abs(change))
            if tuning:
                factor = pairs[ETA_FACTOR, s, b]
                pairs[ETA_FACTOR, s, b] = tuned_factor(factor, abs(wanted - offered), eta * abs(change))
        gap = max(gap, disagreement)
    return gap, drift


@inner
def _ask_utility(buses: Array, terms: Record, work: Workspace, count: int) -> tuple[int, float, float]:
    """Update y and R. Returns the working set's size, the sum of `|z - y|` and the most drift in cents."""
    agents = work.agents[ADMM]
    speaking = agents[0].rho > 0
    relaxation = _RELAXATION if speaking else 1.0
    for i in range(len(agents)):
        agent = agents[i]
        agent.offered_kwh = agent.allowed_kwh + relaxation * (agent.injection_kwh - agent.allowed_kwh)
    gap = drift = 0.0
    if speaking:
        count = project(buses, terms, work, count)
    else:
        count, gap = add_broken_limits(
            buses,
            work.flows,
            work.scratch,
            agents,
            work.limits[ADMM],
            work.normals[ADMM],
            count,
            terms.slot_hours,
        )
    for i in range(len(agents)):
        agent = agents[i]
        gap += abs(agent.injection_kwh - agent.offered_kwh)
        # The price that the home answered, less the new R.
        overshoot_kwh = (relaxation - 1) * (agent.injection_kwh - agent.allowed_kwh)
        error = agent.rho * abs(agent.offered_kwh - agent.allowed_kwh - overshoot_kwh)
        drift = max(drift, error + price_rounding(agent))
        agent.allowed_kwh = agent.offered_kwh
    return count, gap, drift


@inner
def _report(homes: Array, work: Workspace, agents: Array, outcomes: Array) -> None:
    for i in range(len(agents)):
        outcome = outcomes[work.order[i]]
        answer(work.ramps[i], agents[i].own_price)
        dispatch(homes[work.order[i]], work.ramps[i], outcome)
        outcome.meter_price, outcome.network_price = agents[i].meter_price, agents[i].network_price
