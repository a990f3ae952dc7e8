"""The offline optimum and MPC."""

from dataclasses import replace

import numpy as np
import pytest

from p2p_env import P2PEnergyEnv, load_scenario
from p2p_env.scenario.presets import SCENARIOS
from policies import (
    MPC,
    Offline,
    rollout,
)
from policies.registry import POLICIES
from tests.communities import UNTUNED, constant_scenario, played


def test_offline_optimum_is_as_by_hand():
    """Buy 1 kWh more at 10 in every other hour, and skip buying at 30: 2 * 10 and 2 of wear per two hours."""
    scenario = constant_scenario([1], [0], import_price=[10, 30], demand_flexibility=0)
    day = played(P2PEnergyEnv(scenario, split="all"), Offline)
    assert (day.lower_bound, day.totals["cost"].sum()) == pytest.approx((12 * 22, 12 * 22), abs=1e-3)


HARD = [
    load_scenario().replace(wear=0, reserve_fraction=0.2, spike_probability=0.05, load_noise=0.2),
    load_scenario("congested").replace(design_load_kw=0.7, capacity_kwh=[0, 6] * 7),
    load_scenario().replace(p2p_trading=False, network_limits=False),
]


@pytest.mark.parametrize("scenario", [*SCENARIOS, *HARD])
def test_replaying_offline_reaches_its_bound_and_no_policy_is_below(scenario):
    env = P2PEnergyEnv(scenario, split="test", episode_days=2)
    policies = [POLICIES[name](env) for name in UNTUNED if name not in ("mpc", "offline", "lyapunov-sdp")]
    for seed in range(3):
        best = played(env, Offline, seed)
        assert best.totals["cost"].sum() == pytest.approx(best.lower_bound, rel=1e-5, abs=0.01)
        for policy in policies:
            assert rollout(env, policy, seed).totals["cost"].sum() >= best.lower_bound - 1e-3


def test_offline_stays_near_its_bound_where_wasting_energy_would_pay():
    scenario = load_scenario().replace(wear=0)
    free_export = replace(scenario.profiles, export_price=np.zeros(8760))
    env = P2PEnergyEnv(scenario.replace(profiles=free_export), split="all", episode_days=2)
    best, greedy = (played(env, build, start_day=250) for build in (Offline, POLICIES["greedy"]))
    gap = best.totals["cost"].sum() - best.lower_bound
    assert 0 < gap < 0.005 * (greedy.totals["cost"].sum() - best.lower_bound)


def test_mpc_is_optimal_when_the_past_foretells_the_future():
    scenario = constant_scenario([1], [0], days=3, import_price=[10] * 12 + [30] * 12, demand_flexibility=0)
    env = P2PEnergyEnv(scenario, split="all", episode_days=1)
    # 12 kWh at 10, 10 more to store, 2 at 30, and wear both ways.
    assert played(env, MPC, start_day=1).totals["cost"].sum() == pytest.approx(120 + 100 + 60 + 20, abs=0.01)
