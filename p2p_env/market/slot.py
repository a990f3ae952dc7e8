"""What one slot asks and what its clearing answers. Both solvers take and return these.

Energies are kWh per slot, prices are cents per kWh, and coefficients are per slot.
"""

from dataclasses import dataclass

from ..arrays import Array, record_type
from ..grid.network import Network
from ..jit import kernel

# A home in one slot. A negative max_discharge_kwh is charging that its battery needs to hold its reserve.
PROSUMER = record_type(
    """pv_kwh load_kwh min_load_kwh max_load_kwh alpha beta gamma wear max_charge_kwh max_discharge_kwh
    charge_efficiency discharge_efficiency bid_value bid_slope kvar_per_kw""",
    "seller bus",
)
# What all homes face in that slot.
TERMS = record_type(
    "slot_hours import_price export_price loss_weight curtail_weight shed_price shed_weight", "p2p_trading"
)
# A home's result. A solver gives the first line of fields; settlement works out the rest.
OUTCOME = record_type(
    """demand_kwh battery_kwh curtailed_kwh shed_kwh meter_price network_price
    injection_kwh stored_change_kwh traded_kwh grid_kwh prosumer_cost voltage_pu"""
)
COST_PARTS = ("bill", "discomfort_cost", "wear_cost", "trade_cost", "curtailment_cost", "shedding_cost")
TOTALS = record_type(" ".join(("objective", "cost", *COST_PARTS, "traded_kwh")), "iterations converged")

MIN_CURVATURE = 1e-6
"""Both solvers raise a smaller quadratic coefficient to this, which makes the optimum unique."""


@dataclass(frozen=True, eq=False)
class Slot:
    """One market to clear."""

    network: Network
    terms: Array  # TERMS, no axes
    prosumers: Array  # PROSUMER [home]


@dataclass(frozen=True, eq=False)
class Clearing:
    """A cleared slot. Arrays run over homes unless noted."""

    objective: float  # ``cost`` plus the storage bids
    cost: float
    cost_parts: dict[str, float]
    prosumer_cost: Array  # with payments to and from peers; adds up to ``cost``
    injection_kwh: Array  # positive into the feeder
    battery_kwh: Array  # at the terminals; positive charges
    demand_kwh: Array  # before shedding
    curtailed_kwh: Array
    shed_kwh: Array
    grid_kwh: Array  # positive exports
    trade_kwh: Array  # [seller, buyer], both indexed by home
    trade_price: Array  # [seller, buyer]; 0 where nothing is traded
    meter_price: Array  # the home's marginal price towards peers and the grid
    network_price: Array  # the limits' shadow price per kWh injected; a signal, not a payment
    voltage_pu: Array  # at the home's bus
    bus_voltage_pu: Array  # [bus]
    line_kw: Array  # [line], positive towards the substation
    line_kvar: Array  # [line]
    iterations: int
    converged: bool  # False if the ADMM gave up and the central solver finished the slot

    @property
    def traded_kwh(self) -> float:
        """All energy that changed hands between homes."""
        return float(self.trade_kwh.sum())


@kernel
def convex_bid_value(
    value: float, wear: float, charge_efficiency: float, discharge_efficiency: float
) -> float:
    """Floor a bid where a lossy battery would gain by charging and discharging at once."""
    loss = 1 / discharge_efficiency - charge_efficiency
    return max(value, -2 * wear / loss) if loss > 0 else value
