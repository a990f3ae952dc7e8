"""The utility's side: which network limits bind, and at what price.

Every limit is a half-space ``a . z <= b`` in the injections. Few bind at once, so only a working set is
written out; a sweep of the tree finds the others when they are broken. With multipliers ``mu >= 0``,
the network price is ``R = A' mu``.
"""

from ...arrays import Array
from ...grid.network import sweep
from ...jit import ZERO, Record, inner
from .linear import add_scaled, eliminate, substitute
from .workspace import ADMM, Workspace

_KW, _KVAR, _VOLTAGE = range(3)
TOLERANCE_KWH = 1e-7


@inner
def load_feeder(buses: Array, flows: Array, agents: Array, slot_hours: float) -> None:
    """LinDistFlow for the agents' ``offered_kwh``."""
    for b in range(len(buses)):
        flows[b].kw = flows[b].kvar = 0.0
    for i in range(len(agents)):
        agent, kw = agents[i], agents[i].offered_kwh / slot_hours
        flows[agent.bus].kw += kw
        flows[agent.bus].kvar += kw * agent.kvar_per_kw
    sweep(buses, flows)


@inner
def add_broken_limits(
    buses: Array,
    flows: Array,
    scratch: Array,
    agents: Array,
    limits: Array,
    normals: Array,
    count: int,
    slot_hours: float,
) -> tuple[int, float]:
    """Add what ``offered_kwh`` breaks to the working set: each line's worse limit, and the worst voltages.

    Returns the size of the set and the largest excess, in kWh.
    """
    load_feeder(buses, flows, agents, slot_hours)
    worst = most_over = most_under = 0.0
    highest = lowest = 0
    for b in range(1, len(buses)):
        bus, flow = buses[b], flows[b]
        over_kw, over_kvar = abs(flow.kw) - bus.max_kw, abs(flow.kvar) - bus.max_kvar
        if max(over_kw, over_kvar) * slot_hours > TOLERANCE_KWH:
            worst = max(worst, max(over_kw, over_kvar))
            kind, power = (_KW, flow.kw) if over_kw >= over_kvar else (_KVAR, flow.kvar)
            count = _add(buses, scratch, agents, limits, normals, count, slot_hours, b, kind, power > 0)
        if flow.v2 - bus.max_v2 > most_over * bus.reach:
            highest, most_over = b, (flow.v2 - bus.max_v2) / bus.reach
        if bus.min_v2 - flow.v2 > most_under * bus.reach:
            lowest, most_under = b, (bus.min_v2 - flow.v2) / bus.reach
    for b, excess, upper in ((highest, most_over, True), (lowest, most_under, False)):
        if excess * slot_hours > TOLERANCE_KWH:
            worst = max(worst, excess)
            count = _add(buses, scratch, agents, limits, normals, count, slot_hours, b, _VOLTAGE, upper)
    return count, worst * slot_hours


@inner
def _add(
    buses: Array,
    scratch: Array,
    agents: Array,
    limits: Array,
    normals: Array,
    count: int,
    slot_hours: float,
    b: int,
    kind: int,
    upper: bool,
) -> int:
    """Write out one limit at bus ``b``, unless the working set has it or is full."""
    key, sign = 6 * b + 2 * kind + int(upper), 1.0 if upper else -1.0
    for k in range(count):
        if limits[k].key == key:
            return count
    if count == len(limits):
        return count

    # How much the limited quantity moves per kW and kvar at each bus: set on lines, summed downwards.
    for other in range(len(buses)):
        scratch[other].kw = scratch[other].kvar = 0.0
    bus = buses[b]
    if kind == _KW:
        scratch[b].kw, bound = 1.0, bus.max_kw
    elif kind == _KVAR:
        scratch[b].kvar, bound = 1.0, bus.max_kvar
    else:
        bound = sign * ((bus.max_v2 if upper else bus.min_v2) - buses[0].min_v2) / bus.reach
        on_path = b
        while on_path > 0:
            scratch[on_path].kw = buses[on_path].rise_per_kw / bus.reach
            scratch[on_path].kvar = buses[on_path].rise_per_kvar / bus.reach
            on_path = buses[on_path].parent
    for other in range(1, len(buses)):
        scratch[other].kw += scratch[buses[other].parent].kw
        scratch[other].kvar += scratch[buses[other].parent].kvar

    for i in range(len(agents)):
        at = scratch[agents[i].bus]
        normals[i, count] = sign * (at.kw + at.kvar * agents[i].kvar_per_kw)
    limits[count].key, limits[count].bound, limits[count].price = key, bound * slot_hours, 0.0
    return count + 1


@inner
def copy_priced_limits(limits: Array, normals: Array, count: int, kept: Array, kept_normals: Array) -> int:
    """Copy the limits that have a price, which may be done in place. Returns how many there are."""
    size = 0
    for k in range(count):
        if limits[k].price > 0:
            kept[size].key, kept[size].bound, kept[size].price = (
                limits[k].key,
                limits[k].bound,
                limits[k].price,
            )
            for i in range(len(normals)):
                kept_normals[i, size] = normals[i, k]
            size += 1
    return size


@inner
def network_price(limits: Array, normal: Array, count: int) -> float:
    """One agent's entry of ``R = A' mu``."""
    price = 0.0
    for k in range(count):
        price += normal[k] * limits[k].price
    return price


@inner
def measure_slack(agents: Array, limits: Array, normals: Array, count: int) -> None:
    """``slack = b - A z``, for ``offered_kwh``."""
    for k in range(count):
        slack = limits[k].bound
        for i in range(len(agents)):
            slack -= normals[i, k] * agents[i].offered_kwh
        limits[k].slack = slack


@inner
def write_limit_rows(
    agents: Array, limits: Array, normals: Array, count: int, system: Array, first: int
) -> None:
    """Write ``A diag(gain) A'`` and ``-slack`` into the system, from row and column ``first`` on."""
    for k in range(count):
        row = system[first + k, first + k : first + count]
        for column in range(len(row)):
            row[column] = 0.0
        for i in range(len(agents)):
            if normals[i, k] != 0:
                add_scaled(row, normals[i, k:count], agents[i].gain * normals[i, k])
        system[first + k, first + count] = -limits[k].slack


@inner
def step_limit_prices(limits: Array, count: int, system: Array, first: int, subsystem: Array) -> None:
    """Minimise ``d' G d / 2 - r' d`` over ``price + d >= 0`` by an active-set method, into ``step``.

    G and r stand in the system from ``first`` on. Limits may be parallel, so G gets a tiny ridge: the step
    along such a pair is then huge, and ends where the looser of the two loses its price.
    """
    for k in range(count):
        limit = limits[k]
        limit.step, limit.gradient = 0.0, -system[first + k, first + count]
        limit.row = 0 if limit.price > 0 or limit.gradient < 0 else -1
    for _ in range(10 + 4 * count):
        size = 0
        for k in range(count):
            if limits[k].row >= 0:
                limits[k].row = size
                size += 1
        for k in range(count):
            row = limits[k].row
            if row >= 0:
                for other in range(k, count):
                    if limits[other].row >= 0:
                        subsystem[row, limits[other].row] = system[first + k, first + other]
                subsystem[row, row] *= 1 + 1e-11
                subsystem[row, size] = -limits[k].gradient
        eliminate(subsystem, size, ZERO, size)
        substitute(subsystem, size, ZERO, size)

        length, blocking = 1.0, -1
        for k in range(count):
            if limits[k].row >= 0:
                change, room = subsystem[limits[k].row, size], limits[k].price + limits[k].step
                if room + length * change < 0:
                    length, blocking = max(-room / change, 0.0), k
        for k in range(count):
            if limits[k].row >= 0:
                change = length * subsystem[limits[k].row, size]
                limits[k].step += change
                for other in range(count):
                    limits[other].gradient += change * system[first + min(k, other), first + max(k, other)]
        if blocking >= 0:
            limits[blocking].step, limits[blocking].row = -limits[blocking].price, -1
            continue

        entering, steepest = -1, -0.01 * TOLERANCE_KWH
        for k in range(count):
            if limits[k].row < 0 and limits[k].gradient < steepest:
                entering, steepest = k, limits[k].gradient
        if entering < 0:
            return
        limits[entering].row = 0


@inner
def project(buses: Array, terms: Record, work: Workspace, count: int) -> int:
    """Move ``offered_kwh`` to the nearest injections that hold every limit, and price that move.

    This is the projection y of ``z + R / rho``, which is z less the change in R over each home's rho.
    On entry ``offered_kwh`` is z; on return it is y, and ``network_price`` is the new R.
    Returns the working set's size.
    """
    agents, limits, normals = work.agents[ADMM], work.limits[ADMM], work.normals[ADMM]
    for i in range(len(agents)):
        agents[i].gain = 1 / agents[i].rho
    for _ in range(10 + len(buses)):
        if count > 0:
            measure_slack(agents, limits, normals, count)
            write_limit_rows(agents, limits, normals, count, work.system, ZERO)
            step_limit_prices(limits, count, work.system, ZERO, work.subsystem)
            for k in range(count):
                limits[k].price = max(limits[k].price + limits[k].step, 0.0)
            count = copy_priced_limits(limits, normals, count, limits, normals)
            for i in range(len(agents)):
                price = network_price(limits, normals[i], count)
                agents[i].offered_kwh -= (price - agents[i].network_price) / agents[i].rho
                agents[i].network_price = price
        held = count
        count, _excess = add_broken_limits(
            buses, work.flows, work.scratch, agents, limits, normals, count, terms.slot_hours
        )
        if count == held:
            break
    return count
