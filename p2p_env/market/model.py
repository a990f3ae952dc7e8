"""The market in cvxpy. The central solver uses it for one slot, and planning policies for many.

It shares no code with the ADMM, so each checks the other. Slots are laid end to end: entry
``slot * homes + home`` of a vector belongs to that home in that slot.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import SolverError
from ..grid.network import Network
from .slot import MIN_CURVATURE

QP_SOLVERS: dict[str, dict[str, Any]] = {
    "PIQP": {
        "eps_duality_gap_rel": 1e-12,
        "eps_primal_inf": 1e-12,  # With the defaults it calls some of these problems infeasible.
        "eps_dual_inf": 1e-12,
        "compute_timings": True,
    },
    "CLARABEL": {"tol_gap_rel": 1e-11},
    "OSQP": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 20_000, "polishing": True},
}
"""Solvers in the order tried, with tolerances that resolve 0.005 kWh even under a nearly flat bid."""

# Each device's bounds in the data. An interior-point solver copes with a range of 0, but not with one of
# 1e-12, as a battery has that rounding left almost full or almost empty. Such a range is closed.
_RANGES = (
    ("least_change_kwh", "most_change_kwh"),
    ("min_charge_kwh", "max_charge_kwh"),
    ("", "max_discharge_kwh"),
    ("", "pv_kwh"),
    ("", "min_load_kwh"),
)
_LEAST_RANGE_KWH = 1e-7


@dataclass(frozen=True)
class MarketModel:
    """Variables, cost and constraints, without the storage bids or the batteries' dynamics."""

    demand_change: cp.Variable
    charge: cp.Variable
    discharge: cp.Variable
    curtailed: cp.Variable
    shed: cp.Variable
    trades: cp.Expression  # in kWh, for each pair
    cost: cp.Expression
    constraints: list[cp.Constraint]
    balance: cp.Constraint  # its multiplier is minus the own price
    grid_direction: cp.Constraint  # its multiplier is how far the meter price lies from the grid's


def coefficients(
    network: Network, terms: Array, prosumers: Array, first: Array, second: Array
) -> dict[str, Array]:
    """The model's data for ``terms[slot]`` and ``prosumers[slot, home]``.

    ``first`` and ``second`` are the two ends of each trade, as flat indices. A pair of the same role gets a
    cost and no gain, so it does not trade; that lets one model serve slots whose roles differ.
    """
    homes = prosumers.shape[1]
    home, term = prosumers.ravel(), np.repeat(terms, homes)
    sign = np.where(home["seller"], 1.0, -1.0)
    grid_price = np.where(home["seller"], term["export_price"], term["import_price"])
    alpha = np.maximum(home["alpha"], MIN_CURVATURE)
    loss = term["loss_weight"][first] * network.distance_ohm[first % homes, second % homes]
    # Trades are counted in units that give each a weight of 1. With the weights as parameters, cvxpy would
    # need memory in the square of the number of pairs.
    unit_kwh = (alpha[first] + alpha[second] + 2 * loss) ** -0.5
    forgone = sign * (grid_price + home["beta"])
    trading = (sign[first] != sign[second]) & (term["p2p_trading"][first] > 0)
    data = {
        "sign": sign,
        "grid_price": grid_price,
        "net_kwh": home["pv_kwh"] - home["load_kwh"],
        "pv_kwh": home["pv_kwh"],
        "min_load_kwh": home["min_load_kwh"],
        "least_change_kwh": home["min_load_kwh"] - home["load_kwh"],
        "most_change_kwh": home["max_load_kwh"] - home["load_kwh"],
        "min_charge_kwh": np.maximum(-home["max_discharge_kwh"], 0),
        "max_charge_kwh": np.maximum(home["max_charge_kwh"], 0),
        "max_discharge_kwh": np.maximum(home["max_discharge_kwh"], 0),
        "charge_price": home["wear"],
        "discharge_price": home["wear"],
        "gamma": np.maximum(home["gamma"], MIN_CURVATURE),
        "curtail_weight": np.maximum(term["curtail_weight"], MIN_CURVATURE),
        "shed_price": term["shed_price"],
        "shed_weight": np.maximum(term["shed_weight"], MIN_CURVATURE),
        "trade_unit_kwh": unit_kwh,
        "trade_price": unit_kwh * np.where(trading, forgone[first] + forgone[second], 1.0),
    }
    for low, high in _RANGES:
        least = data.get(low, 0.0)
        data[high] = np.where(data[high] - least < _LEAST_RANGE_KWH, least, data[high])
    return data


def build(
    network: Network, slot_hours: float, data: Mapping[str, Any], first: Array, second: Array
) -> MarketModel:
    """The model for the :func:`coefficients` in ``data``, given as arrays or as cvxpy parameters."""
    size, pairs = data["sign"].shape[0], len(first)
    bounds: list[cp.Constraint] = []

    def between(low: Any, high: Any) -> cp.Variable:
        if not isinstance(high, cp.Parameter):
            return cp.Variable(size, bounds=[low, high])
        variable = cp.Variable(size)  # With parameters as its bounds, cvxpy would compile at every solve.
        bounds.extend([variable >= low, variable <= high])
        return variable

    change = between(data["least_change_kwh"], data["most_change_kwh"])
    charge = between(data["min_charge_kwh"], data["max_charge_kwh"])
    discharge = between(0, data["max_discharge_kwh"])
    curtailed, shed = between(0, data["pv_kwh"]), between(0, data["min_load_kwh"])
    injection, units = cp.Variable(size), cp.Variable(max(pairs, 1), nonneg=True)

    ends = (np.concatenate([first, second]), np.tile(np.arange(pairs), 2))
    party = sparse.csr_array((np.ones(2 * pairs), ends), shape=(size, pairs))
    balance = injection == data["net_kwh"] - curtailed - change + shed - charge + discharge
    trades = cp.multiply(data["trade_unit_kwh"], units) if pairs else cp.Constant(0)
    grid_direction = (party @ trades if pairs else 0) <= cp.multiply(data["sign"], injection)
    cost = (
        data["gamma"] @ cp.square(change)
        + data["charge_price"] @ charge
        + data["discharge_price"] @ discharge
        + data["curtail_weight"] @ cp.square(curtailed)
        + data["shed_price"] @ shed
        + data["shed_weight"] @ cp.square(shed)
        - data["grid_price"] @ injection
    )
    if pairs:
        cost += cp.sum_squares(units) + data["trade_price"] @ units
    limits = _network_limits(network, injection / slot_hours) if network.enforced else []
    constraints = [balance, grid_direction, *bounds, *limits]
    return MarketModel(
        change, charge, discharge, curtailed, shed, trades, cost, constraints, balance, grid_direction
    )


def solve(problem: cp.Problem, solvers: tuple[str, ...] = tuple(QP_SOLVERS)) -> None:
    """Solve to full accuracy with the first solver that can, or raise."""
    failures = []
    for solver in solvers:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate|.*too many parameters")
                problem.solve(solver=solver, warm_start=False, **QP_SOLVERS[solver])
        except cp.SolverError:
            failures.append(f"{solver} failed")
            continue
        if problem.status == cp.OPTIMAL:
            return
        failures.append(f"{solver} says {problem.status}")
    raise SolverError(f"the central solver found no optimum: {'; '.join(failures)}")


def _network_limits(network: Network, home_kw: cp.Expression) -> list[cp.Constraint]:
    """LinDistFlow with a variable per line and bus, which keeps the matrices as sparse as the tree."""
    feeder, homes = network.feeder, len(network.home_bus)
    lines, slots = len(feeder.parent), home_kw.size // homes

    def each_slot(matrix: Any) -> Any:
        return sparse.kron(sparse.eye_array(slots), matrix, format="csr")

    at_bus = sparse.eye_array(lines + 1, format="csc")[1:]
    own_flow = each_slot(sparse.eye_array(lines) - at_bus[:, feeder.parent])  # a line's, less its children's
    placed = at_bus[:, network.home_bus]
    max_kw, max_kvar = np.tile(feeder.max_kw, slots), np.tile(feeder.max_kvar, slots)
    ratio = network.kvar_per_kw[0]
    constraints = []
    if np.all(network.kvar_per_kw == ratio):  # Q is then a multiple of P, and needs no variables.
        max_kw = np.minimum(max_kw, max_kvar / abs(ratio)) if ratio else max_kw
        kw = cp.Variable(lines * slots, bounds=[-max_kw, max_kw])
        kvar = ratio * kw
    else:
        kw = cp.Variable(lines * slots, bounds=[-max_kw, max_kw])
        kvar = cp.Variable(lines * slots, bounds=[-max_kvar, max_kvar])
        constraints.append(own_flow @ kvar == each_slot(placed * network.kvar_per_kw) @ home_kw)

    # The rise of squared voltage over the substation's, in percent so that it is of the size of the flows.
    low, high = (100 * (v**2 - feeder.slack_voltage_pu**2) for v in (network.v_min_pu, network.v_max_pu))
    rise = cp.Variable(lines * slots, bounds=[low, high])
    drop = cp.multiply(np.tile(feeder.r_ohm, slots), kw) + cp.multiply(np.tile(feeder.x_ohm, slots), kvar)
    return [
        *constraints,
        own_flow @ kw == each_slot(placed) @ home_kw,
        own_flow.T @ rise == 100 * 2 * drop / (1000 * feeder.base_kv**2),
    ]
