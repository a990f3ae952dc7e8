"""The ADMM's penalties. Each party sets its own, from the count of rounds and what it sees itself.

No single eta suits a slot. Prices travel fast under a large one, and trades find their partners fast under a
small one. So all pairs sweep it down and up again by a fixed schedule, which slows as it repeats, and each
pair shifts it by a factor of its own. The constants were chosen on training slots of 141 buses.
"""

import math

from ...arrays import Array
from ...jit import inlined, inner

_HIGHEST_PER_HOME, _LOWEST = 0.35, 0.004  # in units of the first eta
_ROUNDS_PER_DECADE = 11  # of that range, in the first period
_SLOWING, _FALLING = 1.15, 0.8  # each period over the last; the part of a period spent falling
_MOST_STEP, _MOST_FACTOR = 2.6, 6.0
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
def tune_rhos(agents: Array) -> None:
    """Each home moves its rho towards the cents that it takes to change its injection by a kWh."""
    for i in range(len(agents)):
        agent = agents[i]
        cents_per_kwh = 1 / max(agent.device_gain, _LEAST_GAIN)
        if abs(agent.meter_price - agent.grid_price) > 1e-9:  # Its partners take the change, not the grid.
            cents_per_kwh = min(cents_per_kwh + 1 / max(agent.trade_gain, _LEAST_GAIN), 1 / _LEAST_GAIN)
        agent.rho *= _within(1.3 * cents_per_kwh / agent.rho, _MOST_STEP)


@inlined
def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)
