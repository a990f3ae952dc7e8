"""What holds for every policy: its action modes, vector envs, and that it cannot see the future."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation

from p2p_env import InputError, P2PEnergyEnv, load_scenario
from p2p_env.scenario.splits import held_out
from p2p_env.vector import P2PEnergyVectorEnv
from policies import MPC, BidPolicy, Idle, ModifiedLyapunov, Offline, OnlineRegret, SelfConsumption, rollout
from policies.lyapunov import fitting
from policies.registry import POLICIES
from tests.communities import UNTUNED, FixedBid, constant_scenario, played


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


def test_simple_rules_do_what_they_say():
    env = P2PEnergyEnv(constant_scenario([1, 2], [2, 0], demand_flexibility=0), split="all")
    assert played(env, SelfConsumption, initial_charge=0.5).outcomes["battery_kwh"][0] == pytest.approx(
        [1, -2]
    )
    assert not played(env, Idle, initial_charge=0.5).outcomes["battery_kwh"].any()


@pytest.mark.parametrize("name", [name for name in UNTUNED if name not in ("random", "zero")])
def test_a_policys_actions_bring_what_its_orders_do_as_bids_and_as_setpoints(name):
    build = (lambda env: MPC(env, replan_hours=24)) if name == "mpc" else POLICIES[name]
    by_orders = played(P2PEnergyEnv(episode_days=1), build, initial_charge=0.3)
    for mode in ("bid", "setpoint"):
        env = P2PEnergyEnv(episode_days=1, action_mode=mode)
        infos = stepped(env, build(env))
        np.testing.assert_allclose([info["stored_kwh"] for info in infos], by_orders.stored_kwh, atol=0.005)
        np.testing.assert_allclose([info["cost"] for info in infos], by_orders.totals["cost"], atol=0.05)


@pytest.mark.parametrize("name", POLICIES)
def test_changing_the_future_changes_only_the_offline_policys_actions(name, brief_fits, monkeypatch):
    """From 14:00 on, load and PV change in the data, and preferences and prices in the episode."""
    monkeypatch.setattr(fitting, "_ROUNDS", 8)
    scenario, now = load_scenario().replace(feeder=constant_scenario([1] * 3, [0] * 3).feeder), 21 * 24 + 14
    data = scenario.profiles
    later = ((np.arange(8760) >= now) & held_out(data))[:, None]
    changed = replace(data, load_kw=data.load_kw + 2 * later, pv_kw=data.pv_kw * ~later)
    actions = []
    for profiles in (data, changed):
        env = P2PEnergyEnv(scenario.replace(profiles=profiles), split="test", episode_days=1)
        policy = POLICIES[name](env)
        assert getattr(policy, "learned", True)  # The tuned line would see less.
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


def test_a_bid_policy_sees_the_clock_the_tariff_ahead_and_the_means():
    """1 January 2024 was a Monday. The import price is 10 plus the hour, and the data begin at the start."""

    class Watching(BidPolicy):
        def bid(self, observation):
            seen.append(observation)
            return 0, 0

    seen, scenario = [], constant_scenario([2, 4], [1, 0], days=9, import_price=10 + np.arange(24))
    played(P2PEnergyEnv(scenario, split="all", slot_minutes=15, episode_days=8), Watching, start_day=0)
    assert [own.hour.item() for own in seen] == list(np.arange(8 * 96) % 96 / 4)
    assert [own.weekday.item() for own in seen[::48]] == list(np.repeat([0, 1, 2, 3, 4, 5, 6, 0], 2))
    noon = seen[47]  # 11:45
    assert noon.import_price_ahead[0] == pytest.approx(10 + (12 + np.arange(24)) % 24)
    assert noon.export_price_ahead[0] == pytest.approx([8] * 24)
    assert noon.mean_load_kw[0] == pytest.approx([1, 2]) and noon.mean_pv_kw[0] == pytest.approx([0.5, 0])


def stepped(env, policy, slots=24):
    observation, _ = env.reset(seed=0, options={"initial_charge": 0.3})
    policy.reset()
    infos = []
    for _ in range(slots):
        action = policy.predict(observation)[0]
        assert action in env.action_space
        observation, *_, info = env.step(action)
        infos.append(info)
    return infos


@pytest.mark.parametrize("id", ["P2PEnergyCompact-v0", "P2PEnergyDiscrete-v0"])
@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_is_built_from_and_stepped_in_the_compact_and_discrete_ids(id, name, brief_fits):
    for env in (gym.make(id, episode_days=1), gym.make_vec(id, 2, episode_days=1)):
        assert np.all(stepped(env, POLICIES[name](env), 3)[-1]["converged"])


@pytest.mark.parametrize("scenario", ["households", "congested"])
@pytest.mark.parametrize("build", [ModifiedLyapunov, lambda env: FixedBid(env, 22, 0.1)])
def test_a_bid_in_range_plays_the_same_as_values_and_stores_the_same_as_one_value(scenario, build):
    def stored_kwh(slots, **view):
        env = P2PEnergyEnv(scenario, **view)
        return np.array([info["stored_kwh"] for info in stepped(env, build(env), slots)])

    bids = stored_kwh(24)
    np.testing.assert_allclose(stored_kwh(24, action_mode="value", observation="compact"), bids, atol=1e-3)
    assert stored_kwh(1, action_mode="community").sum() == pytest.approx(bids[0].sum(), abs=0.1)
