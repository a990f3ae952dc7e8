"""Find a scenario by name or path. The readers load only when a file is named."""

import os

from ..errors import check_choice
from ..scenario import Scenario
from ..scenario.presets import SCENARIOS

ScenarioLike = str | os.PathLike[str] | Scenario


def load_scenario(scenario: ScenarioLike = "households") -> Scenario:
    """A shipped scenario by name, or a user's from its TOML file."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, os.PathLike) or (
        isinstance(scenario, str)
        and scenario not in SCENARIOS
        and (scenario.lower().endswith(".toml") or os.path.isfile(scenario))
    ):
        from .scenario_file import read_scenario

        return read_scenario(scenario)
    check_choice("scenario", scenario, SCENARIOS)
    return SCENARIOS[scenario]()
