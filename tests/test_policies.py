"""Each policy's bids, the offline optimum, and what online policies may not see."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation

from p2p_env import InputError, P2PEnergyEnv, load_scenario
from p2p_env.presets import SCENARIOS
from p2p_env.splits import held_out
from p2p_env.vector import P2PEnergyVectorEnv
from policies import (
    MPC,
    Idle,
    ModifiedLyapunov,
    Offline,
    OnlineRegret,
    SelfConsumption,
    TraditionalLyapunov,
    rollout,
)
from policies.registry import POLICIES
from tests.communities import FixedBid, constant_scenario

UNTUNED = [name for name in POLICIES if not name.endswith("tuned")]


def played(env, build, seed=0, **options):
    return rollout(env, build(env), seed, options)


def test_bids_survive_their_encoding():
    env, rng = P2PEnergyEnv("paper"), np.random.default_rng(0)
    for _ in range(20):
        value, slope = rng.choice([-1, 1], 14) * 10 ** rng.uniform(-2, 1.9, 14), 10 ** rng.uniform(-3, 2, 14)
        env.step(FixedBid(env, value, slope).predict(env.reset()[0])[0])
        assert env.last_slot().prosumers["bid_value"] == pytest.approx(value, rel=1e-4)
        assert env.last_slot().prosumers["bid_slope"] == pytest.approx(slope, rel=1e-4)


def test_zero_action_bids_midway_between_the_prices():
    env = P2PEnergyEnv(constant_scenario([1], [0]), split="all")
    env.reset()
    env.step([0, 0])
    assert env.last_slot().prosumers[["bid_value", "bid_slope"]].item() == pytest.approx((14, 0.3 * 14 / 10))


def test_lyapunov_controllers_act_as_by_hand():
    """With delta 4 and epsilon -8, an empty battery is worth 32: 11 above the price and the wear."""
    env = P2PEnergyEnv(constant_scenario([5], [0]), split="all")

    def first_two(policy):
        return rollout(env, policy).outcomes["battery_kwh"][:2, 0]

    assert first_two(ModifiedLyapunov(env, 4, -8)) == pytest.approx([11 / 4, 0], abs=1e-5)
    assert first_two(TraditionalLyapunov(env, 4, -8)) == pytest.approx([3, 0], abs=1e-5)
    # Then the value is 32 - 4 * 2.2 + 2.2 sqrt(2), and the slope 4 + sqrt(2).
    second = (2.2 + 2.2 * 2**0.5) / (4 + 2**0.5)
    assert first_two(OnlineRegret(env, 4, -8, rho=1)) == pytest.approx([11 / 5, second], abs=1e-5)


def test_default_lyapunov_runs_from_the_import_to_the_export_price():
    policy = ModifiedLyapunov(P2PEnergyEnv(constant_scenario([1], [0], reserve_fraction=0.2), split="all"))
    assert (policy.delta[0], policy.epsilon[0]) == pytest.approx((12 / 8, -2 - 20 / 1.5))


def test_simple_rules_do_what_they_say():
    env = P2PEnergyEnv(constant_scenario([1, 2], [2, 0], demand_flexibility=0), split="all")
    assert played(env, SelfConsumption, initial_charge=0.5).outcomes["battery_kwh"][0] == pytest.approx(
        [1, -2]
    )
    assert not played(env, Idle, initial_charge=0.5).outcomes["battery_kwh"].any()


@pytest.mark.parametrize("name", [name for name in UNTUNED if name != "random"])
def test_policy_plays_the_same_in_both_action_modes(name):
    build = (lambda env: MPC(env, replan_hours=24)) if name == "mpc" else POLICIES[name]
    bid, setpoint = (
        played(P2PEnergyEnv(episode_days=1, action_mode=mode), build, initial_charge=0.3)
        for mode in ("bid", "setpoint")
    )
    np.testing.assert_allclose(setpoint.stored_kwh, bid.stored_kwh, atol=0.005)
    np.testing.assert_allclose(setpoint.totals["cost"], bid.totals["cost"], atol=0.05)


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


def test_regret_starts_afresh_when_the_vector_env_resets_itself():
    env = P2PEnergyVectorEnv(1, episode_days=1, autoreset_mode="SameStep")
    used, (observations, _) = OnlineRegret(env), env.reset(seed=0)
    for _ in range(24):
        observations = env.step(used.predict(observations)[0])[0]
    np.testing.assert_array_equal(used.predict(observations)[0], OnlineRegret(env).predict(observations)[0])


@pytest.mark.parametrize("name", POLICIES)
def test_changing_the_future_changes_only_the_offline_policys_actions(name):
    """From 14:00 on, load and PV change in the data, and preferences and prices in the episode."""
    scenario, now = load_scenario().replace(feeder=constant_scenario([1] * 3, [0] * 3).feeder), 21 * 24 + 14
    data = scenario.profiles
    later = ((np.arange(8760) >= now) & held_out(data))[:, None]
    changed = replace(data, load_kw=data.load_kw + 2 * later, pv_kw=data.pv_kw * ~later)
    actions = []
    for profiles in (data, changed):
        env = P2PEnergyEnv(scenario.replace(profiles=profiles), split="test", episode_days=1)
        policy = POLICIES[name](env)
        observation, _ = env.reset(seed=0, options={"start_day": 21})
        if profiles is changed:
            env.simulator.episodes.prices[0, 14:] *= 3
            env.simulator.episodes.draws[0, 14:] = 0
        policy.reset()
        actions.append([])
        for _ in range(14):
            actions[-1].append(policy.predict(observation)[0])
            observation = env.step(actions[-1][-1])[0]
    assert np.array_equal(*actions) == (name != "offline")


def test_mpc_is_optimal_when_the_past_foretells_the_future():
    scenario = constant_scenario([1], [0], days=3, import_price=[10] * 12 + [30] * 12, demand_flexibility=0)
    env = P2PEnergyEnv(scenario, split="all", episode_days=1)
    # 12 kWh at 10, 10 more to store, 2 at 30, and wear both ways.
    assert played(env, MPC, start_day=1).totals["cost"].sum() == pytest.approx(120 + 100 + 60 + 20, abs=0.01)


@pytest.mark.parametrize("build", [OnlineRegret, Offline])
@pytest.mark.parametrize("mode", ["bid", "setpoint"])
def test_policies_run_on_the_vector_env(build, mode):
    settings = {"episode_days": 1, "action_mode": mode}
    env = P2PEnergyVectorEnv(2, **settings)
    policy, (observations, _), total = build(env), env.reset(seed=0), 0
    for _ in range(24):
        observations, rewards, *_ = env.step(policy.predict(observations)[0])
        total -= rewards
    assert total == pytest.approx(
        [played(P2PEnergyEnv(**settings), build, seed).totals["cost"].sum() for seed in (0, 1)]
    )


def test_misuse_is_refused():
    env, other = P2PEnergyEnv(episode_days=1), P2PEnergyEnv(episode_days=1)
    env.reset(seed=0)
    with pytest.raises(InputError, match="Offline reads the env it was built for"):
        Offline(env).predict(other.reset(seed=1)[0])
    with pytest.raises(InputError, match="observation: expected 172 features"):
        Idle(env).predict(np.zeros(5))
    with pytest.raises(InputError, match="NormalizeObservation changes observations"):
        Idle(NormalizeObservation(env))
    with pytest.raises(InputError, match="give both"):
        ModifiedLyapunov(env, delta=1)
    with pytest.raises(InputError, match="delta: must be finite and at least 0"):
        ModifiedLyapunov(env, -1, 0)
    with pytest.raises(InputError, match="a slope must be at least 0"):
        rollout(env, FixedBid(env, 10, -1))
