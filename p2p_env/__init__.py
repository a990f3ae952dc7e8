"""A Gymnasium environment for real-time peer-to-peer energy trading."""

from importlib.metadata import version

from .errors import InputError, SolverError
from .feeder import Feeder
from .presets import load_scenario
from .profiles import Profiles
from .scenario import Scenario, Uniform

__version__ = version("p2p-env")
__all__ = ["Feeder", "InputError", "Profiles", "Scenario", "SolverError", "Uniform", "load_scenario"]
