"""Simulators as releases 0.1.0 and 0.2.0 pickled them, with their view inside."""

from typing import Any

import numpy as np

from .state.markets import ROW
from .steps import simulator
from .views.view import View
from .views.viewed import ViewedSimulator


class Simulator(ViewedSimulator):
    """Opens as a :class:`ViewedSimulator`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "view" not in state:  # 0.1.0
            markets = state["markets"]
            report = np.pad(markets.report, [(0, 0), (0, len(ROW) - markets.report.shape[1]), (0, 0)])
            state |= {"view": View(state["action_mode"]), "episode_ids": state["resets"]}
            state["markets"] = markets._replace(report=report)
        core = simulator.Simulator.__new__(simulator.Simulator)
        core.__setstate__(state)
        super().__init__(core, state["view"])
