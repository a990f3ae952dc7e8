"""The native vector environment: all markets step in one compiled call, shared between threads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from . import spaces
from .arrays import Array
from .env import INFO_TOTALS, out_of_order
from .errors import InputError, check_choice
from .simulation.actions import checked_actions
from .simulation.simulator import UNSTARTED, build_simulator
from .simulation.stepping import REPORTED


class P2PEnergyVectorEnv(VectorEnv):
    """``num_envs`` markets of one community, equal seed for seed to a ``SyncVectorEnv`` of single envs.

    ``autoreset_mode`` is a Gymnasium ``AutoresetMode`` or its value, such as ``"SameStep"``. ``num_threads``
    defaults to as many cores as the batch keeps busy; results do not depend on it. ``settings`` are the
    arguments of :class:`P2PEnergyEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        if settings.pop("render_mode", None) is not None:
            raise InputError("render_mode: the vector env does not render. Use vectorization_mode='sync'")
        self.simulator = simulator = build_simulator(num_envs, num_threads, **settings)
        self.num_envs, self.autoreset_mode = num_envs, AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.scenario, self.home_names = simulator.community.scenario, simulator.community.names
        self.observation_names, self.single_observation_space = spaces.observation_space(simulator)
        self.single_action_space = spaces.action_space(simulator)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs = [seeding.np_random()[0] for _ in range(num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset every market, or those in ``options["reset_mask"]``. Market ``m`` is seeded ``seed + m``."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask: expected {self.num_envs} booleans, got {chosen!r}")
        start = self.simulator.checked_options(options)
        if seed is not None:
            seeds = (
                [seed + m for m in range(self.num_envs)]
                if isinstance(seed, int)
                else np.ravel(np.array(seed, object)).tolist()
            )
            if len(seeds) != self.num_envs:
                raise InputError(f"seed: expected one for each of {self.num_envs} markets, got {len(seeds)}")
            self._rngs = [
                seeding.np_random(own)[0] if wanted and own is not None else rng
                for rng, own, wanted in zip(self._rngs, seeds, chosen, strict=True)
            ]
        infos = self._reset(chosen, *start)
        return self.simulator.markets.observations.copy(), infos

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Clear one slot of every market."""
        simulator, markets = self.simulator, self.simulator.markets
        playing = markets.slot < simulator.calendar.episode_slots
        all_playing = playing.all()
        if markets.slot.min() == UNSTARTED:
            raise out_of_order("step", UNSTARTED)
        if not all_playing and self.autoreset_mode is AutoresetMode.DISABLED:
            raise out_of_order("step", markets.slot.max())
        simulator.step(checked_actions(actions, (self.num_envs, simulator.action_size)), playing)

        totals, report = markets.totals.copy(), markets.report.swapaxes(0, 1).copy()
        if not all_playing:
            totals[~playing], report[:, ~playing] = 0, 0
        values = {name: totals[name] for name in INFO_TOTALS} | dict(zip(REPORTED, report, strict=True))
        values["converged"] = values["converged"] == 1
        infos = _with_masks(values, playing)
        rewards, truncated = -totals["cost"], playing & (markets.slot == simulator.calendar.episode_slots)
        if not all_playing:
            infos = _merged(infos, self._reset(~playing, *simulator.checked_options(None)))
        elif self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            infos = self._reset_in_same_step(values, truncated)
        return markets.observations.copy(), rewards, np.zeros(self.num_envs, dtype=bool), truncated, infos

    def _reset(self, chosen: Array, start_day: int | None, stored_kwh: Array) -> dict[str, Any]:
        simulator = self.simulator
        simulator.reset({m: self._rngs[m] for m in np.flatnonzero(chosen).tolist()}, start_day, stored_kwh)
        values = {"start_day": simulator.start_day, "stored_kwh": simulator.markets.report[:, 0]}
        return _with_masks(_only(values, chosen), chosen)

    def _reset_in_same_step(self, values: dict[str, Array], ended: Array) -> dict[str, Any]:
        last = np.full(self.num_envs, None, dtype=object)
        for m in np.flatnonzero(ended):
            last[m] = self.simulator.markets.observations[m].copy()
        final = _with_masks(
            {"final_obs": last, "final_info": _with_masks(_only(values, ended), ended)}, ended
        )
        started = self._reset(ended, *self.simulator.checked_options(None))
        return _merged(_with_masks(_only(values, ~ended), ~ended), started) | final


def _only(values: dict[str, Array], chosen: Array) -> dict[str, Array]:
    """Copies that are zero for the other markets."""
    copies = {name: array.copy() for name, array in values.items()}
    for array in copies.values():
        array[~chosen] = 0
    return copies


def _with_masks(values: dict[str, Any], present: Array) -> dict[str, Any]:
    """Gymnasium's form: beside each key, ``_key`` says which markets have it. A key none has is left out."""
    if not present.any():
        return {}
    return values | dict(
        zip([f"_{name}" for name in values], present[None].repeat(len(values), 0), strict=True)
    )


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The infos of two sets of markets that have none in common."""
    return first | second | {name: first[name] + second[name] for name in first.keys() & second.keys()}
