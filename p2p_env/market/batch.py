"""Clear and settle slots in compiled code: one, or many of one network."""

from ..arrays import Array
from ..jit import Record, inner, kernel
from .admm.rounds import solve
from .admm.workspace import Workspace
from .settlement import settle


@inner
def clear_slot(
    buses: Array,
    distance_ohm: Array,
    terms: Record,
    homes: Array,
    settings: Record,
    work: Workspace,
    outcomes: Array,
    totals: Record,
) -> bool:
    """Whether the ADMM converged. If not, the slot is left for the central solver."""
    no_residuals = work.vectors[0, :0]
    sellers = solve(buses, distance_ohm, terms, homes, settings, work, outcomes, totals, no_residuals)
    if totals.converged:
        settle(
            buses,
            distance_ohm,
            terms,
            homes,
            work.order,
            sellers,
            work.trade_kwh,
            outcomes,
            work.flows,
            totals,
        )
    return totals.converged != 0


@kernel
def clear_slots(
    buses: Array,
    distance_ohm: Array,
    terms: Array,
    homes: Array,
    settings: Array,
    work: Workspace,
    outcomes: Array,
    totals: Array,
    first: int,
    stride: int,
) -> None:
    """:func:`clear_slot` for every ``stride``-th slot from ``first`` on."""
    for t in range(first, len(terms), stride):
        clear_slot(buses, distance_ohm, terms[t], homes[t], settings[0], work, outcomes[t], totals[t])
