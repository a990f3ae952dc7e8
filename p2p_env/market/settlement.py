"""From a solver's quantities to costs, payments and voltages. Both solvers settle here."""

import math

from ..arrays import Array
from ..grid.network import sweep
from ..jit import Record, kernel


@kernel
def settle(
    buses: Array,
    distance_ohm: Array,
    terms: Record,
    homes: Array,
    order: Array,
    sellers: int,
    trade_kwh: Array,
    outcomes: Array,
    flows: Array,
    totals: Record,
) -> None:
    """Complete ``outcomes``, ``flows`` and ``totals``.

    ``order`` lists the homes with the ``sellers`` first, and ``trade_kwh[s, b]`` follows that order.
    Each trade's price is written across the diagonal, at ``[b, s]``.
    """
    totals.discomfort_cost = totals.wear_cost = totals.curtailment_cost = totals.shedding_cost = 0.0
    totals.bill = totals.trade_cost = totals.traded_kwh = bids = 0.0
    for b in range(len(buses)):
        flows[b].kw = flows[b].kvar = 0.0

    for i in range(len(homes)):
        home, own = homes[i], outcomes[i]
        w = own.battery_kwh
        own.injection_kwh = home.pv_kwh - own.curtailed_kwh - own.demand_kwh + own.shed_kwh - w
        change = own.stored_change_kwh = (
            w * home.charge_efficiency if w > 0 else w / home.discharge_efficiency
        )
        bids += (home.bid_slope * change / 2 - home.bid_value) * change
        discomfort = home.gamma * (own.demand_kwh - home.load_kwh) ** 2
        wear = home.wear * abs(w)
        curtailment = terms.curtail_weight * own.curtailed_kwh**2
        shedding = (terms.shed_price + terms.shed_weight * own.shed_kwh) * own.shed_kwh
        totals.discomfort_cost += discomfort
        totals.wear_cost += wear
        totals.curtailment_cost += curtailment
        totals.shedding_cost += shedding
        own.prosumer_cost, own.traded_kwh = discomfort + wear + curtailment + shedding, 0.0
        flows[home.bus].kw += own.injection_kwh / terms.slot_hours
        flows[home.bus].kvar += own.injection_kwh / terms.slot_hours * home.kvar_per_kw

    for s in range(sellers):
        seller, sells = homes[order[s]], outcomes[order[s]]
        for b in range(sellers, len(homes)):
            x = trade_kwh[s, b]
            trade_kwh[b, s] = 0.0
            if x > 0:
                buyer, buys = homes[order[b]], outcomes[order[b]]
                loss = terms.loss_weight * distance_ohm[order[s], order[b]]
                selling, buying = (seller.alpha + loss) * x, (buyer.alpha + loss) * x
                # The pair's multiplier h is both the seller's marginal cost and the buyer's marginal value.
                ask = sells.meter_price + seller.beta + 2 * selling
                bid = buys.meter_price + buyer.beta - 2 * buying
                price = trade_kwh[b, s] = (ask + bid) / 2
                sells.prosumer_cost += (selling + seller.beta - price) * x
                buys.prosumer_cost += (buying - buyer.beta + price) * x
                sells.traded_kwh += x
                buys.traded_kwh -= x
                totals.trade_cost += (selling + buying + seller.beta - buyer.beta) * x
                totals.traded_kwh += x

    sweep(buses, flows)
    totals.cost = 0.0
    for i in range(len(homes)):
        home, own = homes[i], outcomes[i]
        own.grid_kwh = own.injection_kwh - own.traded_kwh
        bill = -own.grid_kwh * (terms.export_price if home.seller else terms.import_price)
        totals.bill += bill
        own.prosumer_cost += bill
        totals.cost += own.prosumer_cost
        own.voltage_pu = math.sqrt(max(flows[home.bus].v2, 0.0))
    totals.objective = totals.cost + bids
