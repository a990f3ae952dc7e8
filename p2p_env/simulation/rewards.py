"""Rewards, from a step's ``info``. None of them changes the market or ``info["cost"]``."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice
from ..jit import Record, inner
from .community import Community

Reward = str | Callable[[dict[str, Any]], float]
REWARDS = ("cost", "saving")
HOME_REWARDS = ("own", "team", "saving", "marginal")
_STORED_VALUE = 1.2  # of a kWh, in price scales


def check_reward(reward: Reward, names: tuple[str, ...]) -> None:
    """Refuse anything but one of these names, or a function."""
    if not callable(reward):
        check_choice("reward", reward, names)


@inner
def home_saving(rules: Record, terms: Record, prosumer: Record, cost: float, gained_kwh: float) -> float:
    """The grid's bill for the preferred net load, less the real cost, plus the worth of the charge gained.

    No action changes the bill, which takes the weather out of the reward. The last term pays for charging
    when it happens and not hours later, and over an episode adds up to the worth of what is left.
    """
    net_kwh = prosumer.load_kwh - prosumer.pv_kwh
    bill = net_kwh * (terms.import_price if net_kwh > 0 else terms.export_price)
    return bill - cost + _STORED_VALUE * rules.price_scale * gained_kwh


def market_reward(reward: str, community: Community, info: Mapping[str, Any]) -> Any:
    """One of ``REWARDS``, for the info of one market or of a batch."""
    if reward == "cost":
        return -info["cost"]
    return info["prosumer_saving"].sum(axis=-1) / (_unit_cents(community) * len(community.names))


def home_rewards(reward: str, community: Community, info: Mapping[str, Any]) -> Array:
    """One of ``HOME_REWARDS``, as ``[..., home]``."""
    if reward == "own":
        return -info["prosumer_cost"]
    if reward == "team":
        return -np.repeat(np.asarray(info["cost"])[..., None], len(community.names), axis=-1)
    charge = info["network_price"] * info["injection_kwh"] if reward == "marginal" else 0
    return (info["prosumer_saving"] - charge) / _unit_cents(community)


def users_reward(reward: Callable[[dict[str, Any]], float], info: dict[str, Any]) -> float:
    """What a user's function gives, which must be one finite number."""
    value: Any = reward(info)
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf" or not math.isfinite(value):
        raise InputError(f"reward: the function must return one finite number, got {value!r}")
    return float(value)


def _unit_cents(community: Community) -> float:
    """An hour of a home's mean load, at the price scale."""
    return community.price_scale * community.power_scale_kw / 4
