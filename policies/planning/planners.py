"""Policies that follow a plan: over the true future, or over a forecast."""

from abc import abstractmethod
from typing import Any

import numpy as np

from p2p_env.arrays import Array
from p2p_env.errors import check_number
from p2p_env.simulation.actions import encode_setpoints
from p2p_env.simulation.observations import HOURS_AHEAD, published_prices

from ..base import Policy

_ERROR_KEPT_PER_HOUR = 0.7  # An assumption: how much of the present forecast error is left an hour later.


class _Planner(Policy):
    """Plans for each market when its last plan has run out, and bids so that the market repeats the plan."""

    _plays_bare = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._plans: dict[
            int, tuple[int, int, Array]
        ] = {}  # market: its episode, first slot, and bid actions

    def act(self, observations: Array) -> Array:
        """The planned bids for the current slot."""
        self._check_current(observations)
        return self._in_action_mode(np.array([self._bids(m) for m in range(len(observations))]), observations)

    def _bids(self, m: int) -> Array:
        simulator = self.simulator
        slot = int(simulator.markets.slot[m])
        if slot == simulator.calendar.episode_slots:  # A vector env ignores the action that resets it.
            return np.zeros(2 * len(self.community.homes), np.float32)
        episode, first, actions = self._plans.get(m, (0, 0, np.zeros(0)))
        if episode != simulator.episode_ids[m] or not first <= slot < first + len(actions):
            episode, first, actions = self._plans[m] = (
                int(simulator.episode_ids[m]),
                slot,
                self._plan(m, slot),
            )
        return actions[slot - first]

    @abstractmethod
    def _plan(self, m: int, slot: int) -> Array:
        """Bid actions for this slot and as many more as the plan holds for."""

    def _solve(self, m: int, power_kw: Array, prices: Array, draws: Array) -> tuple[float, Array]:
        """The least cost of these slots, and bid actions under which each slot's optimum is the plan's.

        At the planned change, the marginal bid must equal the plan's multiplier; any slope does that. In a
        slot where that takes a value out of the actions' range, the bids are vertical: they are setpoints.
        """
        from .central import plan

        simulator, community, homes = self.simulator, self.community, self.community.homes
        stored_kwh = simulator.markets.states["stored_kwh"][m]
        best = plan(community, *simulator.describe(power_kw, prices, draws), stored_kwh)
        slope = 0.2 * community.price_scale / community.power_scale_kw / community.slot_hours
        value, change_kwh = best.value + slope * best.change_kwh, best.change_kwh
        actions = simulator.encode_bids(np.nan_to_num(value), slope, len(value))

        lowest, highest = simulator.bid_value_range()
        beyond = (~((value >= lowest) & (value <= highest)) & (community.usable_kwh > 0)).any(axis=1)
        at_terminals = np.where(change_kwh > 0, 1 / homes["charge_efficiency"], homes["discharge_efficiency"])
        actions[beyond, ::2] = encode_setpoints(homes, change_kwh * at_terminals)[beyond]
        actions[beyond, 1::2] = 1
        return best.lower_bound, actions


class Offline(_Planner):
    """The paper's A6: the optimum of the whole episode with perfect foresight. No policy costs less.

    ``lower_bound`` is that optimum in cents, for the episode that it last planned.
    """

    lower_bound: float | None = None

    def reset(self, which: Array | None = None) -> None:
        """Plan the episode that the env has just drawn."""
        for m in np.flatnonzero(self.simulator.started):
            self._bids(int(m))

    def _plan(self, m: int, slot: int) -> Array:
        episodes, rest = self.simulator.episodes, slice(slot, -1)
        power_kw = episodes.power_kw[m, self.simulator.calendar.slots_per_day :][rest]
        self.lower_bound, actions = self._solve(
            m, power_kw, episodes.prices[m, rest], episodes.draws[m, rest]
        )
        return actions


class MPC(_Planner):
    """Receding-horizon control on the published tariff and forecasts made from the past alone.

    Load and PV are forecast as the mean of the same time of day over the last ``history_days``, plus the
    present error of that mean, fading. Preferences are taken at their means. It plans ``horizon_hours``
    ahead, every ``replan_hours``, and does not know when the episode ends.
    """

    def __init__(
        self, env: Any, horizon_hours: int = 24, replan_hours: int = 1, history_days: int = 7
    ) -> None:
        super().__init__(env)
        check_number("horizon_hours", horizon_hours, 1, HOURS_AHEAD, whole=True)
        check_number("replan_hours", replan_hours, 1, horizon_hours, whole=True)
        check_number("history_days", history_days, 1, whole=True)
        self.horizon_hours, self.replan_hours, self.history_days = horizon_hours, replan_hours, history_days

    def _plan(self, m: int, slot: int) -> Array:
        simulator, per_hour = self.simulator, self.simulator.calendar.slots_per_day // 24
        ahead = np.arange(self.horizon_hours * per_hour)
        power_kw = self._forecast(simulator.past_power_kw(m, self.history_days + 1), ahead)
        prices = published_prices(
            self.community, simulator.calendar, simulator.episodes.rows[m, slot], ahead
        ).T.copy()
        prices[0] = simulator.episodes.prices[m, slot]
        draws = np.full((len(ahead), 3, len(self.community.homes)), 0.5)
        return self._solve(m, power_kw, prices, draws)[1][: self.replan_hours * per_hour]

    def _forecast(self, past_kw: Array, ahead: Array) -> Array:
        """``[slot, 2, home]`` from now on. The last entry of ``past_kw`` is now."""
        day, now = self.simulator.calendar.slots_per_day, len(past_kw) - 1
        usual_kw = np.empty((len(ahead), *past_kw.shape[1:]))
        for k in ahead:
            same_time = past_kw[np.arange(now + k - day, -1, -day)[: self.history_days]]
            usual_kw[k] = (same_time if len(same_time) else past_kw).mean(axis=0)
        kept = (0.0 if self.community.scenario.iid else _ERROR_KEPT_PER_HOUR) ** (
            ahead * self.community.slot_hours
        )
        forecast_kw = np.maximum(usual_kw + kept[:, None, None] * (past_kw[now] - usual_kw[0]), 0)
        forecast_kw[1:, 1] *= usual_kw[1:, 1] > 0  # A bright afternoon brings no sun at night.
        return forecast_kw
