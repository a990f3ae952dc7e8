"""Module paths of earlier releases, which still import and unpickle."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Those that defined a documented name, or a class that a pickle of such an object holds.
MOVED = {
    "p2p_env.algorithm1_agents": "p2p_env.algorithm1.agents",
    "p2p_env.community": "p2p_env.simulation.community",
    "p2p_env.feeder": "p2p_env.grid.feeder",
    "p2p_env.market.network": "p2p_env.grid.network",
    "p2p_env.presets": "p2p_env.readers.lookup",
    "p2p_env.profiles": "p2p_env.scenario.profiles",
    "p2p_env.readers.meter_data": "p2p_env.readers.meters.assembly",
    "p2p_env.splits": "p2p_env.scenario.splits",
    "policies.comparison": "policies.evaluation.comparison",
    "policies.learning.agent": "policies.agents.agent",
    "policies.learning.loading": "policies.agents.loading",
    "policies.learning.network": "policies.agents.network",
    "policies.planners": "policies.planning.planners",
    "policies.rollouts": "policies.evaluation.rollouts",
    "policies.sweeps": "policies.evaluation.sweeps",
}


class _Redirect(MetaPathFinder, Loader):
    """Imports an old path as the very module that replaced it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.insert(0, _Redirect())


def moved_module(package: str, name: str) -> ModuleType:
    """For a package's ``__getattr__``: an old module as its attribute."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
