"""A Gymnasium environment for real-time peer-to-peer energy trading."""

from importlib.metadata import version
from typing import Any

import gymnasium

from .env import P2PEnergyEnv
from .errors import InputError, SolverError, import_extra
from .feeder import Feeder
from .market import AdmmSettings, Clearing
from .presets import load_scenario
from .profiles import Profiles
from .scenario import Scenario, Uniform

__version__ = version("p2p-env")
__all__ = [
    "AdmmSettings",
    "Clearing",
    "Feeder",
    "InputError",
    "P2PEnergyEnv",
    "Profiles",
    "Scenario",
    "SolverError",
    "Uniform",
    "load_scenario",
    "parallel_env",
]

# The env refuses a step out of order by itself, and passes the checker, so gym.make adds no wrapper.
gymnasium.register(
    "P2PEnergy-v0",
    entry_point="p2p_env.env:P2PEnergyEnv",
    vector_entry_point="p2p_env.vector:P2PEnergyVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)


def parallel_env(**settings: Any) -> Any:
    """A PettingZoo ``ParallelEnv`` with one agent per home. See :class:`p2p_env.parallel.P2PParallelEnv`."""
    import_extra("pettingzoo", "rl")
    from .parallel import P2PParallelEnv

    return P2PParallelEnv(**settings)
