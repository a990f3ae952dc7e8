"""Which network limits bind, and at what price. Both mechanisms build on this.

Every limit is a half-space `a . z <= b` in the injections. Few bind at once, so only a working set is
written out; a sweep of the tree finds the others when they are broken. With multipliers `mu >= 0`,
the network price is `R = A' mu`. The `agents` are any records with a `bus`, a `kvar_per_kw`, their
injection as `offered_kwh`, and a `gain`, which is how much that rises per cent.
"""

from ..arrays import Array, record_type
from ..grid.network import sweep
from ..jit import ZERO, inlined, inner
from .linear import add_scaled, append_column, remove_unknown, substitute

# A limit in the working set: `normal . z <= bound`, with multiplier `price` (mu).
LIMIT = record_type("bound slack price origin step", "key row")
_KW, _KVAR, _VOLTAGE = (ZERO + kind for kind in range(3))
TOLERANCE_KWH = 1e-7


@inner
def load_feeder(buses: Array, flows: Array, agents: Array, slot_hours: float) -> None:
    """LinDistFlow for the agents' `offered_kwh`."""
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
    """Add what `offered_kwh` breaks to the working set: each line's worse limit, and the worst voltages.

    Returns the size of the set and the largest excess, in kWh.
    """
    load_feeder(buses, flows, agents, slot_hours)
    worst = most_over = most_under = 0.0
    highest = lowest = ZERO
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
    """Write out one limit at bus `b`, unless the working set has it or is full."""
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
    """One agent's entry of `R = A' mu`."""
    price = 0.0
    for k in range(count):
        price += normal[k] * limits[k].price
    return price


@inner
def measure_slack(agents: Array, limits: Array, normals: Array, count: int) -> None:
    """`slack = b - A z`, for `offered_kwh`."""
    for k in range(count):
        limits[k].slack = limits[k].bound
    for i in range(len(agents)):
        normal, offered_kwh = normals[i], agents[i].offered_kwh
        for k in range(count):
            limits[k].slack -= normal[k] * offered_kwh


@inner
def renew_limits(
    buses: Array,
    flows: Array,
    scratch: Array,
    agents: Array,
    limits: Array,
    normals: Array,
    count: int,
    slot_hours: float,
) -> tuple[int, float]:
    """Drop the limits without a price, add the broken ones, and measure their slack.

    Returns the size of the set, and the most kWh by which a limit is broken or a priced one is not reached.
    """
    count = copy_priced_limits(limits, normals, count, limits, normals)
    count, error_kwh = add_broken_limits(buses, flows, scratch, agents, limits, normals, count, slot_hours)
    measure_slack(agents, limits, normals, count)
    for k in range(count):
        error_kwh = max(error_kwh, abs(limits[k].slack))
    return count, error_kwh


@inlined
def move_limit_prices(limits: Array, count: int, length: float) -> None:
    """Set each price this far along its `step` from its `origin`."""
    for k in range(count):
        limits[k].price = max(limits[k].origin + length * limits[k].step, 0.0)


@inlined
def with_limits_descent(derivative: float, limits: Array, count: int) -> float:
    """Add the limits' part to the dual function's derivative along the step."""
    for k in range(count):
        derivative += limits[k].slack * limits[k].step
    return derivative


@inner
def write_limit_rows(
    agents: Array, limits: Array, normals: Array, count: int, system: Array, first: int
) -> None:
    """Write `A diag(gain) A'` and `-slack` into the system, from row and column `first` on."""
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
    """Minimise `d' G d / 2 - r' d` over `price + d >= 0` by an active-set method, into `step`.

    G and r stand in the system from `first` on. The limits with a price start free, and the others enter
    one at a time, since most broken limits never get a price. `subsystem` holds the free ones' equations,
    eliminated, and two spare rows.
    """
    matrix = system[first : first + count]
    gradient, spare = subsystem[-1, :count], subsystem[-2]
    for k in range(count):
        limits[k].step = 0.0
        limits[k].row = -1
        gradient[k] = -matrix[k, first + count]
        for other in range(k):
            matrix[k, first + other] = matrix[other, first + k]

    size, entering = ZERO, -1
    for _ in range(10 + 4 * count):
        for k in range(count):
            if limits[k].row < 0 and (k == entering or limits[k].price + limits[k].step > 0):
                limits[k].row = size
                _gather(limits, matrix[k, first : first + count], 1.0, spare)
                # Limits may be parallel. With this ridge the step along such a pair is huge, and ends where
                # the looser of the two loses its price.
                spare[size] *= 1 + 1e-11
                append_column(subsystem, size, spare[: size + 1])
                size += 1
        _gather(limits, gradient, -1.0, spare)
        append_column(subsystem, size, spare[:size])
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
                add_scaled(gradient, matrix[k, first : first + count], change)

        entering, steepest = -1, -0.01 * TOLERANCE_KWH
        if blocking >= 0:
            gone = limits[blocking].row
            remove_unknown(subsystem, size, gone, spare)
            size -= 1
            limits[blocking].step = -limits[blocking].price
            limits[blocking].row = -1
            for k in range(count):
                limits[k].row -= limits[k].row > gone
            continue
        for k in range(count):
            if limits[k].row < 0 and gradient[k] < steepest:
                entering, steepest = k, gradient[k]
        if entering < 0:
            return


@inner
def _gather(limits: Array, values: Array, sign: float, by_row: Array) -> None:
    """The free limits' values, in the order of their rows."""
    for k in range(len(values)):
        if limits[k].row >= 0:
            by_row[limits[k].row] = sign * values[k]
