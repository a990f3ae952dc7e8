"""Fit the lines to what the market's own prices say a stored kWh was worth: TD(lambda) on marginal values."""

from collections import deque

import numpy as np

from p2p_env.arrays import Array
from p2p_env.scenario.splits import Calendar
from p2p_env.simulation.state.community import Community
from p2p_env.simulation.state.markets import ROW
from p2p_env.simulation.state.orders import bid_orders
from p2p_env.simulation.steps.simulator import Simulator
from p2p_env.simulation.views.view import View
from p2p_env.simulation.views.viewed import ViewedSimulator

from .. import features
from ..progress import bar
from ..translation import stored_kwh_prices
from .lines import Lines

_ROUNDS, _MARKETS, _LEAST_MARKETS = 50, 24, 8
_SAMPLES, _ROUNDS_KEPT = 24_000, 4  # drawn from each round; rounds whose samples are used
_STEPS, _BATCH, _RATE = 150, 512, 4e-3  # Adam's, in each round. The rate falls linearly.
_TRACE_PER_HOUR = 0.7
_DISTURBED, _DISTURBANCE = 0.3, 0.5  # the share of the bids, and by how many price scales at first
_MOST_ERROR = 6.0  # price scales, beyond which the loss is linear
_AT_LIMIT = 1e-6
_LEAST_SPAN_KWH = 1e-3


def line_ranges(community: Community, stored_kwh: Array, need_kwh: Array) -> tuple[Array, Array]:
    """The charge at which each line begins, and the kWh over which it runs.

    A car's runs from the least charge that it may have to its need, and so changes from slot to slot.
    """
    homes, cars = community.homes, community.cars
    low_kwh = np.full(stored_kwh.shape, homes["reserve_kwh"])
    span_kwh = np.full(stored_kwh.shape, community.size_kwh)
    if community.fleet is not None:
        lend_kwh = homes["lend_kwh"][cars]
        low_kwh[:, cars] = np.where(lend_kwh > 0, -lend_kwh, stored_kwh[:, cars])
        span_kwh[:, cars] = np.maximum((stored_kwh + need_kwh - low_kwh)[:, cars], _LEAST_SPAN_KWH)
    return low_kwh, span_kwh


def line_bids(
    community: Community, line: tuple[Array, Array], stored_kwh: Array, need_kwh: Array
) -> tuple[Array, Array]:
    """The value and slope of the bid under which a kWh kept to the next slot is worth what the line says."""
    high, fall = line
    low_kwh, span_kwh = line_ranges(community, stored_kwh, need_kwh)
    slope = fall / span_kwh
    return high - slope * (community.homes["retention"] * stored_kwh - low_kwh), slope


def fit(
    lines: Lines, community: Community, calendar: Calendar, starts: Array, rng: np.random.Generator
) -> None:
    """Improve the lines in place, on episodes of this calendar that start on these days."""
    markets = int(np.clip(_MARKETS * 14 // len(community.homes), _LEAST_MARKETS, _MARKETS))
    simulator = Simulator(community, calendar, size=markets, threads=None)
    kept = deque[list[Array]](maxlen=_ROUNDS_KEPT)
    lines.input_mean, lines.input_gain = features.standardisation(_play(lines, simulator, starts, 1, rng)[0])
    adam = _Adam(lines.weights)
    for done in bar(iterable=range(_ROUNDS), desc="fitting the lines", unit="round", leave=False):
        left = 1 - done / _ROUNDS
        kept.append(_play(lines, simulator, starts, left, rng))
        samples = [np.concatenate(column) for column in zip(*kept, strict=True)]
        for drawn in rng.integers(len(samples[0]), size=(_STEPS, _BATCH)):
            inputs, homes, charge, target = (column[drawn] for column in samples)
            adam.step(lines.gradients(inputs, homes, charge, target, _MOST_ERROR), _RATE * left)


def _play(
    lines: Lines, simulator: Simulator, starts: Array, boldness: float, rng: np.random.Generator
) -> list[Array]:
    """Samples of batteries and of plugged cars: inputs, home, charge after the slot, and target."""
    community, markets = simulator.community, simulator.markets
    homes = community.homes
    usable_kwh = community.usable_kwh
    states = markets.states
    for m, start_day in enumerate(rng.choice(starts, simulator.size).tolist()):
        simulator.reset({m: rng}, start_day, homes["reserve_kwh"] + rng.random(len(homes)) * usable_kwh)
    played, stays, viewed = [], [], ViewedSimulator(simulator, View())
    for _ in range(simulator.calendar.episode_slots):
        inputs = lines.inputs(viewed, markets.observations)
        high, fall = lines(inputs)
        before = states.copy()
        value, slope = line_bids(community, (high, fall), before["stored_kwh"], before["need_kwh"])
        disturbed = (rng.random(value.shape) < _DISTURBED) * _DISTURBANCE * boldness * community.price_scale
        value += disturbed * rng.standard_normal(value.shape)
        simulator.step(bid_orders(value, slope, value.shape))
        low_kwh, span_kwh = line_ranges(community, before["stored_kwh"], before["need_kwh"])
        charge = (markets.report[:, ROW.stored_kwh] - low_kwh) / span_kwh
        prices = stored_kwh_prices(homes, markets.outcomes)
        played.append((inputs, charge, high - fall * charge, markets.outcomes["battery_kwh"].copy(), *prices))
        stays.append((before["slots_left"], before["need_kwh"], markets.prosumers["load_kwh"].copy()))
    inputs, charge, ahead, battery_kwh, sell, buy = map(np.array, zip(*played, strict=True))
    worth = _worth_before(homes, charge, ahead, battery_kwh, sell, buy)
    deciding = np.full(charge.shape, usable_kwh > 0)
    cars = (..., community.cars)
    slots_left, need_kwh, forced_kwh = (np.array(column)[cars] for column in zip(*stays, strict=True))
    worth[cars] = _worth_to_cars(
        slots_left, need_kwh, forced_kwh, battery_kwh[cars], ahead[cars], buy[cars], worth[cars]
    )
    deciding[cars] = (slots_left > 1) & (need_kwh + homes["lend_kwh"][cars] > _AT_LIMIT)
    target = targets(homes, _TRACE_PER_HOUR**community.slot_hours, worth, ahead)

    home = np.broadcast_to(np.arange(len(homes)), target.shape).ravel()
    drawn = rng.permutation(np.flatnonzero(deciding[:-1]))[:_SAMPLES]
    figures = (values.ravel()[drawn].astype(np.float32) for values in (charge, target))
    return [inputs.reshape(-1, inputs.shape[-1])[drawn], home[drawn], *figures]


def _worth_before(
    homes: Array, charge: Array, ahead: Array, battery_kwh: Array, sell: Array, buy: Array
) -> Array:
    """What one more kWh before each slot is worth. Arrays are `[slot, market, home]`.

    `ahead` is the line's value at the `charge` after the slot. A kWh more before a slot is worth that
    too, as it is carried on, unless the battery ends empty and could have sold it, or full and need not buy.
    """
    could_sell = (charge < _AT_LIMIT) & (-battery_kwh < homes["max_discharge_kwh"] - _AT_LIMIT)
    if_full = np.where(battery_kwh > _AT_LIMIT, np.minimum(ahead, buy), sell)
    return np.select([could_sell, charge > 1 - _AT_LIMIT], [np.maximum(ahead, sell), if_full], ahead)


def _worth_to_cars(
    slots_left: Array,
    need_kwh: Array,
    forced_kwh: Array,
    battery_kwh: Array,
    ahead: Array,
    buy: Array,
    usual: Array,
) -> Array:
    """Work out what one more kWh before each slot is worth to a car.

    It spares the car forced charging, and a full car could still buy its last.
    """
    only_forced = (forced_kwh > 0) & (battery_kwh < forced_kwh + _AT_LIMIT)
    stays_full = (need_kwh < _AT_LIMIT) & (battery_kwh > -_AT_LIMIT)
    return np.select(
        [slots_left == 1, only_forced, stays_full],
        [buy, np.maximum(ahead, buy), np.minimum(ahead, buy)],
        usual,
    )


def targets(homes: Array, trace: float, now: Array, ahead: Array) -> Array:
    """What one more kWh after each slot but the last turned out to be worth, from its worth before each."""
    carried, target = now == ahead, ahead.copy()
    for t in range(len(target) - 2, -1, -1):
        target[t] = homes["retention"] * (
            now[t + 1] + trace * carried[t + 1] * (target[t + 1] - ahead[t + 1])
        )
    return target[:-1]


class _Adam:
    """Kingma and Ba's optimiser, on weights that it changes in place."""

    def __init__(self, weights: list[Array]) -> None:
        self._weights, self._steps = weights, 0
        self._moments = [np.zeros((2, *layer.shape), layer.dtype) for layer in weights]

    def step(self, gradients: list[Array], rate: float) -> None:
        self._steps += 1
        rate *= (1 - 0.99**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        for weights, gradient, (mean, square) in zip(self._weights, gradients, self._moments, strict=True):
            gradient += 1e-15  # A dead unit's moments would otherwise decay into slow denormal numbers.
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            weights -= rate * mean / (np.sqrt(square) + 1e-8)
