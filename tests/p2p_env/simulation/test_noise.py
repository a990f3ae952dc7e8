"""The noise has the sample statistics that its fields promise."""

import numpy as np
import pytest

from p2p_env import P2PEnergyEnv
from policies import Idle, rollout
from tests.communities import constant_scenario


def deviations(slot_minutes=60, **noise):
    """``[episode, slot, home]`` of load, PV and the price, in standard deviations."""
    scenario = constant_scenario(
        [1] * 6, [2] * 6, days=10, load_noise=0.3, pv_noise=0.2, price_noise=0.1, **noise
    )
    env, episodes = P2PEnergyEnv(scenario, split="all", episode_days=10, slot_minutes=slot_minutes), []
    for seed in range(200):
        env.reset(seed=seed)
        terms, homes = env.simulator.describe_rest(0, 0)
        hours = slot_minutes / 60
        episodes.append(
            (homes["load_kwh"] / hours, homes["pv_kwh"] / hours / 2, terms["import_price"][:, None] / 20)
        )
    factors = map(np.array, zip(*episodes, strict=True))
    return [(np.log(own) + sigma**2 / 2) / sigma for own, sigma in zip(factors, (0.3, 0.2, 0.1), strict=True)]


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("slot_minutes", [60, 15])
def test_correlation_in_time_and_between_homes(slot_minutes):
    hours = {"load_noise_hours": 2, "pv_noise_hours": 6, "price_noise_hours": 3}
    load, pv, price = deviations(slot_minutes, load_noise_common=0.2, pv_noise_common=0.8, **hours)
    lag = 2 * 60 // slot_minutes
    for own, time in zip((load, pv, price), hours.values(), strict=True):
        assert (own.mean(), own.std()) == pytest.approx((0, 1), abs=0.04)
        assert own[:, 0].std() == pytest.approx(1, abs=0.15)  # from the first slot on
        assert correlation(own[:, lag:], own[:, :-lag]) == pytest.approx(np.exp(-2 / time), abs=0.02)
    assert [correlation(own[..., :3], own[..., 3:]) for own in (load, pv)] == pytest.approx(
        [0.2, 0.8], abs=0.02
    )
    assert correlation(load, pv) == pytest.approx(0, abs=0.02)


def test_by_default_each_home_and_slot_is_independent():
    for own in deviations()[:2]:
        assert correlation(own[:, 1:], own[:, :-1]) == pytest.approx(0, abs=0.01)
        assert correlation(own[..., :3], own[..., 3:]) == pytest.approx(0, abs=0.01)


def test_price_noise_stops_where_a_home_would_rather_shed():
    """At four fifths of the shedding price."""
    env = P2PEnergyEnv(constant_scenario([1], [0], price_noise=1, shed_price=50), split="all")
    assert rollout(env, Idle(env), 0).terms["import_price"].max() == 40
