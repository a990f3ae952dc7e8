"""A trained model as a policy of the env that it is given, in that env's view."""

from collections.abc import Callable
from typing import Any

import numpy as np

from p2p_env.arrays import Array
from p2p_env.simulation.translation import to_bids
from p2p_env.simulation.view import View

from ..base import Policy
from .models import predictor


class Agent(Policy):
    """``model`` turns full observations into the numbers of ``trained_mode``, both ``[batch, ...]``."""

    _plays_bare = True

    def __init__(self, env: Any, model: Callable[[Array], Array], trained_mode: str) -> None:
        super().__init__(env)
        self._model, self._trained_mode = model, trained_mode

    def act(self, observations: Array) -> Array:
        """The model's actions, translated if the env has another mode."""
        numbers = self._model(self._full(observations))
        if self._trained_mode == self.simulator.view.action_mode:
            return self._as_actions(numbers)
        bid_actions = to_bids(self.simulator, self._trained_mode, numbers).astype(np.float32)
        return self._in_action_mode(bid_actions, observations)


class ModelAgent(Agent):
    """A user's model with ``predict``, trained in ``view`` on whole markets or on single homes.

    It keeps the model's recurrent state, and tells the model where episodes start.
    """

    _plays_bare = False

    def __init__(self, env: Any, model: Any, view: View, per_home: bool) -> None:
        super().__init__(env, self._numbers, view.action_mode)
        self.model, self._view, self._per_home = model, view, per_home
        self._predict, self._state = predictor(model), None
        self._starts, self._episode_ids = np.ones(0, bool), self.simulator.episode_ids.copy()

    def reset(self, which: Array | None = None) -> None:
        """Start these markets' episodes, or all."""
        if which is None or len(which) != len(self._starts):
            self._starts = np.ones(0, bool)
            getattr(self.model, "reset", lambda: None)()
        else:
            self._starts |= which

    def act(self, observations: Array) -> Array:
        """In the model's own view, it gets the observations as they are."""
        if self._view == self.simulator.view and not self._per_home:
            return self._as_actions(self._view.numbers(self._asked(observations, len(observations))))
        return super().act(observations)

    def _numbers(self, full: Array) -> Array:
        seen = self.simulator.observe(self._view, full, self._per_home)
        return self._view.numbers(self._asked(seen.reshape(-1, seen.shape[-1]), len(full))).reshape(
            len(full), -1
        )

    def _asked(self, rows: Array, markets: int) -> Array:
        if len(self._starts) != markets:
            self._starts, self._state = np.ones(markets, bool), None
        if markets == self.simulator.size:  # A vector env resets markets without telling the policy.
            self._starts |= self._episode_ids != self.simulator.episode_ids
            self._episode_ids = self.simulator.episode_ids.copy()
        actions, self._state = self._predict(rows, self._state, self._starts.repeat(len(rows) // markets))
        self._starts[:] = False
        shape = self._view.action_shape(None if self._per_home else len(self.community.names))
        return self._view.checked(actions, (len(rows), *shape))
