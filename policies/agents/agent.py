"""A trained model as a policy of the env that it is given, in that env's action mode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from p2p_env.arrays import Array

from ..base import Policy


class Agent(Policy):
    """``model`` turns observations into actions of ``trained_mode``, both ``[batch, ...]``."""

    def __init__(self, env: Any, model: Callable[[Array], Array], trained_mode: str) -> None:
        super().__init__(env)
        self._model, self._trained_mode = model, trained_mode

    def act(self, observations: Array) -> Array:
        """The model's actions, translated if the env has the other mode."""
        actions = self._model(observations)
        if self._trained_mode == self.simulator.action_mode:
            return actions
        if self._trained_mode == "bid":
            return self._in_action_mode(actions.astype(np.float32), observations)
        vertical_bids = np.stack(
            [actions, np.ones_like(actions)], axis=-1
        )  # The env reads them as setpoints.
        return vertical_bids.reshape(len(actions), -1)
