"""One slot solved centrally, by a parametrised cvxpy problem that is built once."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..arrays import Array
from . import model
from .network import Network
from .slot import MIN_CURVATURE, Slot

_MOST_HOMES_FOR_REUSE = 200
"""A reusable problem has a variable for every two homes. Above this, one for the slot's pairs is cheaper."""


class CentralSolver:
    """Solves slots of one network and slot length."""

    def __init__(self, network: Network, solvers: tuple[str, ...] = tuple(model.QP_SOLVERS)) -> None:
        self._network = network
        self._solvers = solvers
        self._parameters: dict[str, cp.Parameter] = {}
        self.solver_seconds = 0.0  # spent inside the QP solver, so far

    def solve(self, slot: Slot, outcomes: Array) -> Array:
        """Write the solver's fields of ``outcomes``, and return ``trade_kwh[seller, buyer]`` by home."""
        homes = slot.prosumers
        seller = homes["seller"] > 0
        reusable = len(homes) <= _MOST_HOMES_FOR_REUSE
        first, second = np.triu_indices(len(homes), 1) if reusable else np.nonzero(np.outer(seller, ~seller))
        data = model.coefficients(self._network, slot.terms[None], homes[None], first, second)
        slope = np.maximum(homes["bid_slope"], MIN_CURVATURE)
        into, out_of = homes["charge_efficiency"], 1 / homes["discharge_efficiency"]
        data["charge_price"] = data["charge_price"] - homes["bid_value"] * into
        data["discharge_price"] = data["discharge_price"] + homes["bid_value"] * out_of
        data["charge_weight"], data["discharge_weight"] = slope * into**2 / 2, slope * out_of**2 / 2

        if not reusable:
            self._build(slot, data, first, second)
        elif not self._parameters:
            self._parameters = {
                name: cp.Parameter(len(values), nonneg=name == "gamma" or name.endswith("_weight"))
                for name, values in data.items()
            }
            self._build(slot, self._parameters, first, second)
        for name, parameter in self._parameters.items():
            parameter.save_value(data[name])  # The public setter checks each value anew, which is slow.
        model.solve(self._problem, self._solvers)
        self.solver_seconds += self._problem.solver_stats.solve_time or 0.0

        found: Any = self._model
        outcomes["demand_kwh"] = homes["load_kwh"] + found.demand_change.value
        battery_kwh = found.charge.value - found.discharge.value
        outcomes["battery_kwh"] = np.clip(battery_kwh, -homes["max_discharge_kwh"], homes["max_charge_kwh"])
        outcomes["curtailed_kwh"], outcomes["shed_kwh"] = found.curtailed.value, found.shed.value
        outcomes["meter_price"] = data["grid_price"] + data["sign"] * found.grid_direction.dual_value
        outcomes["network_price"] = outcomes["meter_price"] - found.balance.dual_value
        trade_kwh = np.zeros((len(homes), len(homes)))
        if len(first) and slot.terms["p2p_trading"]:
            # An interior-point solver leaves dust on the pairs that do not trade.
            trade_kwh[first, second] = np.where(found.trades.value > 1e-9, found.trades.value, 0)
        return (trade_kwh + trade_kwh.T) * np.outer(seller, ~seller)

    def _build(self, slot: Slot, data: dict[str, Any], first: Array, second: Array) -> None:
        built = self._model = model.build(self._network, float(slot.terms["slot_hours"]), data, first, second)
        bids = data["charge_weight"] @ cp.square(built.charge)
        bids += data["discharge_weight"] @ cp.square(built.discharge)
        self._problem = cp.Problem(cp.Minimize(built.cost + bids), built.constraints)
