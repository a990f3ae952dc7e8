"""A run of slots to plan for, and a plan for it. Both ways to solve one take and return these."""

from dataclasses import dataclass

import numpy as np

from p2p_env.arrays import Array
from p2p_env.simulation.state.community import Community


@dataclass(frozen=True, eq=False)
class Horizon:
    """Known or forecast slots, with each battery at its full rating and no bids."""

    community: Community
    terms: Array  # TERMS [slot]
    prosumers: Array  # PROSUMER [slot, home]
    stored_kwh: Array  # [home], before the first slot


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule. Arrays are ``[slot, home]``."""

    change_kwh: Array  # D_S
    value: Array  # the multiplier on stored energy: what one more kWh after the slot would save; NaN if none
    lower_bound: float = -np.inf  # on the cost of all slots, in cents
