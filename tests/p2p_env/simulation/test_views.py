"""Value, community and discrete actions, the compact observation, and the rewards."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import p2p_env
from p2p_env import InputError, P2PEnergyEnv
from tests.communities import constant_scenario

COMPACT, DISCRETE = "P2PEnergyCompact-v0", "P2PEnergyDiscrete-v0"


@pytest.mark.parametrize(
    ("view", "action", "values"),
    [
        ({"action_mode": "value"}, [0.5, -7], [21, 0]),
        ({"action_mode": "community"}, [0.25], [17.5, 17.5]),
        ({"action_mode": "value", "action_levels": 5}, [1, 4], [7, 28]),
        ({"action_mode": "community", "action_levels": 9}, 4, [14, 14]),
        ({"action_mode": "community", "action_levels": 9}, np.array([6]), [21, 21]),
    ],
)
def test_a_value_is_the_centre_plus_so_many_price_scales(view, action, values):
    """With prices of 20 and 8, both are 14."""
    env = P2PEnergyEnv(constant_scenario([1, 1], [0, 0], capacity_kwh=[10, 5]), **view)
    env.reset()
    env.step(action)
    assert env.last_slot().prosumers["bid_value"] == pytest.approx(values)
    assert env.last_slot().prosumers["bid_slope"] == pytest.approx([0.42, 0.84])


def test_discrete_setpoints_are_shares_of_the_rating():
    env = P2PEnergyEnv(constant_scenario([5, 5], [0, 0]), action_mode="setpoint", action_levels=5)
    env.reset(options={"initial_charge": 0.5})
    assert env.step([0, 3])[4]["battery_kwh"] == pytest.approx([-3, 1.5])


@pytest.mark.parametrize("action", [9, -1, 0.5, np.nan, [1, 2]])
def test_only_a_level_is_a_discrete_action(action):
    env = gym.make(DISCRETE)
    env.reset()
    with pytest.raises(InputError, match=r"action: expected (a level, a whole number from 0 to 8|shape)"):
        env.step(action)


@pytest.mark.parametrize("id", [COMPACT, DISCRETE])
def test_the_compact_and_discrete_ids_have_the_same_spaces_on_every_feeder_and_scenario(id):
    usual, other = gym.make(id), gym.make(id, scenario="paper", feeder="case69")
    assert (usual.observation_space, usual.action_space) == (other.observation_space, other.action_space)
    assert usual.observation_space.shape == (19,)


def test_the_compact_observation_is_as_by_hand():
    """The mean import price is 20, the price scale 14, and the unit of power 4 times 2 kW."""
    scenario = constant_scenario([1, 3], [2, 0], days=3, import_price=[10] * 18 + [50] * 6)
    view = {"scenario": scenario, "episode_days": 1, "action_mode": "value", "observation": "compact"}
    env, homes = P2PEnergyEnv(**view), p2p_env.parallel_env(**view)
    options = {"start_day": 1, "initial_charge": [0.25, 1]}
    seen = dict(zip(env.observation_names, env.reset(options=options)[0], strict=True))
    expected = dict.fromkeys(seen, 0) | {name: -10 / 14 for name in seen if name.startswith("import")}
    expected |= {"day_cos": 1, "half_day_cos": 1, "community_charge": 0.25, "h0.charge": -0.5, "h1.charge": 1}
    assert seen == pytest.approx(expected, abs=1e-6)
    own = dict(zip(homes.observation_names, homes.reset(options=options)[0]["h1"], strict=True))
    loads = {"charge": 1, "load": 0.5, "mean_load": 0.5, "pv": -0.25, "mean_pv": -0.5, "seller": -1}
    public = dict(list(expected.items())[:15])
    assert own == pytest.approx(public | loads | {"capacity": 0, "battery_power": 0}, abs=1e-6)


def test_the_compact_observation_is_centred_and_of_size_about_one():
    envs = gym.make_vec(COMPACT, 100, action_mode="value", episode_days=2)
    envs.reset(seed=0)
    seen = np.concatenate([envs.step(np.zeros((100, 14)))[0] for _ in range(48)])
    assert np.abs(seen.mean(axis=0)).max() < 0.6 and np.abs(seen).max() < 4
    varying = np.delete(seen.std(axis=0), envs.observation_names.index("export_price"))
    assert varying.min() > 0.2 and varying.max() < 1


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_compact_battery_power_is_in_kw_about_the_mean(minutes):
    """Ratings of 2 and 6 kW, over four times the mean load of 1 kW."""
    scenario = constant_scenario([1, 1], [0, 0], max_discharge_kw=[2, 6], slot_minutes=minutes)
    homes = p2p_env.parallel_env(scenario=scenario, observation="compact")
    at = homes.observation_names.index("battery_power")
    assert [seen[at] for seen in homes.reset()[0].values()] == pytest.approx([-0.5, 0.5])


@pytest.mark.parametrize("hours", [1, 0.25])
def test_the_saving_is_as_by_hand_and_the_cost_stays_true(hours):
    """Charging 3 kWh an hour costs 21 each, worth 1.2 times 14. The unit is 14 cents for each of 2 homes."""
    scenario = constant_scenario([1, 1], [0, 0], demand_flexibility=0)
    env = P2PEnergyEnv(scenario, action_mode="setpoint", reward="saving", slot_minutes=int(60 * hours))
    env.reset()
    _, reward, _, _, info = env.step([1, 0])
    assert (reward, info["cost"]) == pytest.approx((hours * 3 * (16.8 - 21) / 28, hours * (40 + 63)))


@pytest.mark.parametrize("scenario", ["households", "congested"])
def test_idle_batteries_save_nothing_whatever_the_weather(scenario):
    env = p2p_env.parallel_env(scenario=scenario, action_mode="setpoint", reward="saving", episode_days=1)
    for seed in (0, 1):
        env.reset(seed=seed)
        while env.agents:
            _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, (0,)))
            assert list(rewards.values()) == pytest.approx([0] * 14, abs=1e-5)
            assert any(info["prosumer_cost"] for info in infos.values())


def test_over_an_episode_savings_differ_as_costs_do_but_for_the_charge_left():
    totals = []
    for value in (-0.4, 0.6):
        env = gym.make(COMPACT, episode_days=2).unwrapped
        env.reset(seed=0)
        steps, community = [env.step([value]) for _ in range(48)], env.simulator.community
        unit = community.price_scale * community.power_scale_kw * 14 / 4
        left = 1.2 * community.price_scale * steps[-1][4]["stored_kwh"].sum()
        totals.append(sum(step[1] * unit + step[4]["cost"] for step in steps) - left)
    assert totals[0] == pytest.approx(totals[1])


def test_marginal_rewards_move_as_the_communitys_cost_does_behind_a_full_line():
    """A home that charges pushes the other's demand off the line, and does not pay for that."""
    scenario = constant_scenario([1] * 100, [0] * 100, max_kw=[80] + [999] * 99, gamma=100)

    scenario = scenario.replace(feeder=replace(scenario.feeder, base_kv=11))

    def change(reward):
        env, seen = p2p_env.parallel_env(scenario=scenario, action_mode="setpoint", reward=reward), []
        for share in (0, 0.01):
            env.reset()
            seen.append(env.step({home: [share * (home == "h0")] for home in env.agents})[1])
        return {home: 14 * (seen[1][home] - seen[0][home]) for home in seen[0]}

    community = sum(change("saving").values())
    assert abs(change("marginal")["h0"] - community) < 0.1 * abs(change("saving")["h0"] - community)


def test_a_users_reward_gets_the_info_and_must_give_a_number():
    env = P2PEnergyEnv(reward=lambda info: -info["bill"])
    env.reset()
    _, reward, _, _, info = env.step(np.zeros(28))
    assert reward == -info["bill"] != -info["cost"]
    for wrong in (None, np.nan, np.zeros(14)):
        env = P2PEnergyEnv(reward=lambda info, wrong=wrong: wrong)
        env.reset()
        with pytest.raises(InputError, match="reward: the function must return one finite number"):
            env.step(np.zeros(28))
