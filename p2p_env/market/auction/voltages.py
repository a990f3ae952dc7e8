"""Hold the few voltage limits and kvar ratings that bind in an auction, by Newton's steps on their prices.

At any prices of those limits, the searches give the homes' exact answer within the kW ratings. Each limit's
slack is then the gradient of a convex, piecewise-quadratic function of the prices, whose minimum is the
optimum. Where many limits bind, or bids are nearly flat, this gives up and leaves the slot to
`.interior`.
"""

from ...arrays import Array
from ...jit import ZERO, Record, inner
from ..limits import (
    TOLERANCE_KWH,
    measure_slack,
    move_limit_prices,
    network_price,
    renew_limits,
    step_limit_prices,
    with_limits_descent,
    write_limit_rows,
)
from ..linear import add_scaled
from .search import search_prices
from .workspace import AuctionWorkspace


@inner
def price_limits(buses: Array, terms: Record, work: AuctionWorkspace, most_passes: int) -> bool:
    """Go on from the searches' result. False once the slot has taken so many passes over the feeder."""
    bidders, limits, normals = work.bidders, work.limits, work.normals
    count = ZERO
    while True:
        count, error_kwh = renew_limits(
            buses, work.flows, work.scratch, bidders, limits, normals, count, terms.slot_hours
        )
        if error_kwh <= 0.1 * TOLERANCE_KWH:
            return True
        if count == len(limits) or most_passes <= 0:
            return False
        # The damping keeps a step along a flat direction within the range of prices.
        _write_hessian(work, count, 1e-11 + error_kwh / (abs(terms.shed_price) + 1))
        step_limit_prices(limits, count, work.system, ZERO, work.subsystem)
        if not _line_search(work, count, terms.slot_hours, most_passes):
            return False


@inner
def _write_hessian(work: AuctionWorkspace, count: int, damping: float) -> None:
    """`A diag(gain) A'`, less what the searches take back.

    Behind a full line, or where the community balances, a zone's total is held by a price of its own. A row
    of `responses` sums `gain * normal` over a node's part of its zone, and ends with the gains' sum.
    """
    book, nodes, system = work.book[0], work.nodes, work.system
    write_limit_rows(work.bidders, work.limits, work.normals, count, system, ZERO)
    for k in range(count):
        system[k, k] = system[k, k] * (1 + 1e-13) + damping
    for j in range(nodes[0].end):
        for k in range(count + 1):
            work.responses[j, k] = 0.0
    for j in range(nodes[0].end - 1, -1, -1):
        node, response = nodes[j], work.responses[j, : count + 1]
        for i in range(node.first, nodes[j + 1].first):
            add_scaled(response[:count], work.normals[i], work.bidders[i].gain)
            response[count] += work.bidders[i].gain
        if j > 0 and node.price == nodes[node.parent].price:
            add_scaled(work.responses[node.parent, : count + 1], response, 1.0)
        elif response[count] > 0 and (j > 0 or book.low < node.price < book.high):
            for k in range(count):
                add_scaled(system[k, k:count], response[k:], -response[k] / response[count])


@inner
def _line_search(work: AuctionWorkspace, count: int, slot_hours: float, most_passes: int) -> bool:
    """Move along the step, at most all of it, until the function has nearly stopped falling."""
    bidders, limits = work.bidders, work.limits
    for k in range(count):
        limits[k].origin = limits[k].price
    at_origin = at_short = at_long = with_limits_descent(0.0, limits, count)
    short, long, length = 0.0, 1.0, 1.0
    while True:
        move_limit_prices(limits, count, length)
        for i in range(len(bidders)):
            bidders[i].limits_price = network_price(limits, work.normals[i], count)
        if not search_prices(work, slot_hours, most_passes):
            return False
        measure_slack(bidders, limits, work.normals, count)
        derivative = with_limits_descent(0.0, limits, count)
        if abs(derivative) <= 0.3 * abs(at_origin) or (length == 1 and derivative < 0):
            return True
        if derivative < 0:
            short, at_short = length, derivative
        else:
            long, at_long = length, derivative
        # A secant step, kept clear of the bracket's ends.
        length = short + (long - short) * min(max(at_short / (at_short - at_long), 0.1), 0.7)
