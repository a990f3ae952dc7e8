"""Clear a slot with either solver, falling back to the central one when the ADMM gives up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import check_choice, check_number
from ..grid.network import Network
from ..jit import Record, thread_pool
from .admm import rounds
from .admm.workspace import new_workspace
from .batch import clear_slots
from .settlement import settle
from .slot import COST_PARTS, OUTCOME, TOTALS, Clearing, Slot

if TYPE_CHECKING:
    from .central import CentralSolver

SOLVERS = ("admm", "central")


@dataclass(frozen=True)
class AdmmSettings:
    """How the ADMM runs. Pass one as ``solver`` to change the defaults.

    ``exact_finish=False`` leaves nothing but the exchange of messages, which then runs until its residual is
    below ``tolerance``. ``eta`` fixes the pairs' penalty, which otherwise adapts. A slot that takes more
    than ``max_iterations`` goes to the central solver.
    """

    exact_finish: bool = True
    eta: float | None = None
    tolerance: float = 1e-5
    max_iterations: int = 5000

    def __post_init__(self) -> None:
        check_choice("exact_finish", self.exact_finish, (True, False))
        if self.eta is not None:
            check_number("eta", self.eta, 0, above=True)
        check_number("tolerance", self.tolerance, 0, above=True)
        check_number("max_iterations", self.max_iterations, 1, whole=True)


class Market:
    """Clears the slots of one network, reusing its buffers and its cvxpy problem."""

    def __init__(self, network: Network, solver: str | AdmmSettings = "admm") -> None:
        if not isinstance(solver, AdmmSettings):
            check_choice("solver", solver, SOLVERS)
        self.network, self.solver = network, solver
        self.uses_admm = solver != "central"
        chosen = solver if isinstance(solver, AdmmSettings) else AdmmSettings()
        values = (chosen.tolerance, chosen.eta or 0.0, chosen.max_iterations, chosen.exact_finish)
        self.settings = np.array([values], rounds.SETTINGS)
        self.work = new_workspace(network)
        self._works = [self.work]  # one for each thread
        self.central: CentralSolver | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Market, (self.network, self.solver)

    def clear(self, slot: Slot) -> Clearing:
        """The full result of a slot."""
        outcomes, totals = np.zeros(len(slot.prosumers), OUTCOME), np.zeros(1, TOTALS)
        totals["converged"] = True
        if self.uses_admm:
            sellers = self.run_admm(slot, outcomes, totals, np.zeros(0))
        if self.uses_admm and totals["converged"][0]:
            self._settle(slot, sellers, outcomes, totals)
        else:
            sellers = self.clear_centrally(slot, outcomes, totals)

        work, total = self.work, totals[0]
        trade_kwh, trade_price = np.zeros((2, len(outcomes), len(outcomes)))
        pairs = np.ix_(work.order[:sellers], work.order[sellers:])
        trade_kwh[pairs] = work.trade_kwh[:sellers, sellers:]
        trade_price[pairs] = work.trade_kwh[sellers:, :sellers].T
        per_home = [name for name in OUTCOME.names or () if name in Clearing.__annotations__]
        return Clearing(
            objective=float(total["objective"]),
            cost=float(total["cost"]),
            cost_parts={part: float(total[part]) for part in COST_PARTS},
            trade_kwh=trade_kwh,
            trade_price=trade_price,
            bus_voltage_pu=np.sqrt(np.maximum(work.flows["v2"], 0)),
            line_kw=work.flows["kw"][1:].copy(),
            line_kvar=work.flows["kvar"][1:].copy(),
            iterations=int(total["iterations"]),
            converged=bool(total["converged"]),
            **{name: outcomes[name].copy() for name in per_home},
        )

    def clear_many(self, terms: Array, prosumers: Array, threads: int = 1) -> tuple[Array, Array]:
        """``OUTCOME[slot, home]`` and ``TOTALS[slot]`` of independent slots, always by the ADMM first."""
        outcomes, totals = np.zeros(prosumers.shape, OUTCOME), np.zeros(len(terms), TOTALS)
        network = self.network
        self._works += [new_workspace(network) for _ in range(threads - len(self._works))]
        given = (network.buses, network.distance_ohm, terms, prosumers, self.settings)
        calls = [(*given, self._works[lane], outcomes, totals, lane, threads) for lane in range(threads)]
        others = [thread_pool().submit(clear_slots, *call) for call in calls[1:]]
        clear_slots(*calls[0])
        for other in others:
            other.result()
        for t in np.flatnonzero(totals["converged"] == 0).tolist():
            self.clear_centrally(Slot(network, terms[t, ...], prosumers[t]), outcomes[t], totals[t:])
        return outcomes, totals

    def residuals(self, slot: Slot) -> Array:
        """The ADMM's residual after each round of messages but the first."""
        residuals = np.full(self.settings["max_iterations"][0], np.nan)
        self.run_admm(slot, np.zeros(len(slot.prosumers), OUTCOME), np.zeros(1, TOTALS), residuals)
        return residuals[~np.isnan(residuals)]

    def clear_centrally(self, slot: Slot, outcomes: Array, totals: Array) -> int:
        """Solve with cvxpy and settle into ``outcomes`` and ``totals[0]``. Returns the number of sellers."""
        if self.central is None:
            from .central import CentralSolver

            self.central = CentralSolver()
        trade_kwh = self.central.solve(slot, outcomes)
        work, seller = self.work, slot.prosumers["seller"]
        work.order[:] = np.argsort(-seller, kind="stable")
        work.trade_kwh[:] = trade_kwh[np.ix_(work.order, work.order)]
        sellers = int(seller.sum())
        self._settle(slot, sellers, outcomes, totals)
        return sellers

    def _settle(self, slot: Slot, sellers: int, outcomes: Array, totals: Array) -> None:
        work = self.work
        settle(*self._inputs(slot), work.order, sellers, work.trade_kwh, outcomes, work.flows, totals[0])

    def run_admm(self, slot: Slot, outcomes: Array, totals: Array, residuals: Array) -> int:
        """Iterate, without settling or falling back. Returns how many agents may have sold."""
        inputs = (*self._inputs(slot), self.settings[0], self.work, outcomes, totals[0], residuals)
        return rounds.solve(*inputs)

    def _inputs(self, slot: Slot) -> tuple[Array, Array, Record, Array]:
        return self.network.buses, self.network.distance_ohm, slot.terms[()], slot.prosumers


def clear(slot: Slot, solver: str | AdmmSettings = "admm") -> Clearing:
    """Clear one slot with ``"admm"``, ``"central"`` or the ADMM under other settings."""
    return Market(slot.network, solver).clear(slot)
