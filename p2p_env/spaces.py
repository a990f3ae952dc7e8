"""The Gymnasium spaces of a simulator, for a whole market or for one home."""

import numpy as np
from gymnasium.spaces import Box

from .simulation import observations
from .simulation.simulator import Simulator


def observation_space(simulator: Simulator, per_home: bool = False) -> tuple[tuple[str, ...], Box]:
    """The name of each entry, and the space."""
    public, own = observations.bounds(simulator.community)
    prefixes = [""] if per_home else [f"{home}." for home in simulator.community.names]
    low, high = np.array([*public.values(), *list(own.values()) * len(prefixes)], np.float32).T
    return (*public, *(prefix + name for prefix in prefixes for name in own)), Box(low, high)


def action_space(simulator: Simulator, per_home: bool = False) -> Box:
    """A new space, with a generator of its own."""
    size = simulator.action_size // (len(simulator.community.names) if per_home else 1)
    return Box(-1, 1, (size,), np.float32)
