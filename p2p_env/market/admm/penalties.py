"""The ADMM's penalties. Each party sets its own, from the count of rounds and what it sees itself.

No single eta suits a slot. Prices travel fast under a large one, and trades find their partners fast under a
small one. So all pairs sweep it down and up again by a fixed schedule, which slows as it repeats, and each
pair shifts it by a factor of its own. The constants were chosen on training slots of 141 buses.
"""

import math

from ...arrays import Array
from ...jit import Record, inlined, inner

_HIGHEST_PER_HOME, _LOWEST = 0.35, 0.004  # in units of the first eta
_ROUNDS_PER_DECADE = 11  # of that range, in the first period
_SLOWING, _FALLING = 1.15, 0.8  # each period over the last; the part of a period spent falling
_MOST_STEP, _MOST_FACTOR = 2.6, 6.0
_OWN_RHO_ROUNDS = 200
_LEAST_GAIN = 1e-3  # kWh per cent


@inner
def scheduled_eta(rounds: int, homes: int) -> float:
    """The pairs' common factor on eta, this many rounds into the schedule."""
    highest = _HIGHEST_PER_HOME * max(homes, 10)
    left, period = float(rounds), _ROUNDS_PER_DECADE * math.log10(highest / _LOWEST)
    while left >= period:
        left, period = left - period, period * _SLOWING
    phase = left / period
    return highest * (_LOWEST / highest) ** min(phase / _FALLING, (1 - phase) / (1 - _FALLING))


@inlined
def tuned_factor(factor: float, disagreement_kwh: float, drift: float) -> float:
    """Residual balancing: a pair raises its penalty while it disagrees, and lowers it while it drifts."""
    if disagreement_kwh + drift <= 1e-12:
        return factor
    step = math.sqrt((1.8 * disagreement_kwh + 1e-14) / (drift + 1e-14))
    return _within(factor * _within(step, _MOST_STEP), _MOST_FACTOR)


@inner
def tune_rhos(agents: Array, rounds: int, gap_kwh: float, drift_kwh: float) -> None:
    """Each home moves its rho towards the cents that it takes to change its injection by a kWh.

    Homes that keep crossing a kink never settle so. The utility then sets one rho, by residual balancing.
    """
    log_sum = 0.0
    for i in range(len(agents)):
        agent = agents[i]
        cents_per_kwh = 1 / max(agent.device_gain, _LEAST_GAIN)
        if abs(agent.meter_price - agent.grid_price) > 1e-9 + 2 * price_rounding(agent):  # off the grid
            cents_per_kwh = min(cents_per_kwh + 1 / max(agent.trade_gain, _LEAST_GAIN), 1 / _LEAST_GAIN)
        log_sum += math.log(agent.rho)
        agent.rho *= _within(1.3 * cents_per_kwh / agent.rho, _MOST_STEP)
    if rounds > _OWN_RHO_ROUNDS:
        step = _within(math.sqrt((gap_kwh + 1e-12) / (drift_kwh + 1e-12)), _MOST_STEP)
        for i in range(len(agents)):
            agents[i].rho = step * math.exp(log_sum / len(agents))


@inlined
def price_rounding(agent: Record) -> float:
    """How far the last bits of its own price can move a home's meter price."""
    return 1e-15 * abs(agent.own_price) * agent.rho * agent.device_gain


@inlined
def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)
