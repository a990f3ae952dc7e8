"""Store what release 0.2.0 writes and computes: run this module on the released commit.

As for 0.1.0, the tests replay the folder through the functions here, and a recorded case is never changed.
"""

import gzip
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np

import p2p_env
from p2p_env import AdmmSettings, Feeder, Uniform, load_scenario
from p2p_env_cli.__main__ import main
from policies import (
    MPC,
    LearnedLyapunov,
    ModifiedLyapunov,
    Offline,
    OnlineRegret,
    OwnView,
    evaluate,
    rollout,
    sweep,
)
from policies.learning import load_agent

FULL, COMPACT, DISCRETE = "P2PEnergy-v0", "P2PEnergyCompact-v0", "P2PEnergyDiscrete-v0"
AUCTION = {"scenario": "congested", "mechanism": "auction", "trade_fee": 1.0}
ENVS = {
    "compact": (COMPACT, {}),
    "discrete": (DISCRETE, {"scenario": "congested"}),
    "values": (FULL, {"scenario": "dynamic", "action_mode": "value", "observation": "compact"}),
    "levels": (COMPACT, {"action_mode": "setpoint", "action_levels": 5, "slot_minutes": 30}),
    "mixed": (FULL, {"scenario": "mixed", "reward": "saving"}),
    "mid-market": (COMPACT, AUCTION | {"pricing": "mid-market"}),
    "supply-demand-ratio": (COMPACT, AUCTION | {"pricing": "supply-demand-ratio", "action_mode": "value"}),
}
AGENT = Path(__file__).with_name("0.1.0") / "run" / "agent.npz"
SWEPT = {"auction": {"scenario": "mixed", "episode_days": 1}, "pairs": {"episode_days": 1}}
COMPARE = (
    "compare --scenario congested --mechanism auction --episode-days 1 --episodes 2 --out comparison "
    "--policies random zero self-consumption regret mpc offline"
)


def episode(name):
    """The observations, rewards and homes' costs of a seeded day under seeded random actions."""
    id, settings = ENVS[name]
    return play(gym.make(id, episode_days=1, **settings))


def play(env):
    rng, space = np.random.default_rng(1), env.action_space
    levels = getattr(space, "nvec", getattr(space, "n", None))
    observations, rewards, costs, truncated = [env.reset(seed=7)[0]], [], [], False
    while not truncated:
        action = rng.uniform(-1, 1, space.shape) if levels is None else rng.integers(levels)
        observation, reward, _, truncated, info = env.step(action)
        observations.append(observation), rewards.append(reward), costs.append(info["prosumer_cost"])
    return {"observations": observations, "rewards": rewards, "costs": costs}


def homes_env():
    view = {"action_mode": "value", "observation": "compact", "reward": "marginal"}
    return p2p_env.parallel_env(scenario="congested", episode_days=1, **view)


def homes_carry_on(env, slots):
    """Each agent's reward and observation in these next slots."""
    rng, shape, rows = np.random.default_rng(1), env.action_space(env.agents[0]).shape, []
    for _ in range(slots):
        observations, rewards, *_ = env.step({agent: rng.uniform(-1, 1, shape) for agent in env.agents})
        rows.append([[rewards[agent], *observations[agent]] for agent in rewards])
    return rows


def carry_on(env, policy, observation, slots=6):
    """The last observation, and the costs of these next slots."""
    costs = []
    for _ in range(slots):
        observation, *_, info = env.step(policy.predict(observation)[0])
        costs.append(info["cost"])
    return observation, costs


def small_scenario(**changes):
    """Three homes over twelve winter weeks, so that a pickle is small and a fit is quick."""
    usual, rows = load_scenario(), slice(140 * 24, 224 * 24)
    data = usual.profiles
    series = {name: getattr(data, name)[rows] for name in ("local_time", "import_price", "export_price")}
    series |= {name: getattr(data, name)[rows, :3].round(1) for name in ("load_kw", "pv_kw")}
    feeder = Feeder.from_lines([0, 1, 2], [1, 2, 3], 0.1, 0.05, base_kv=0.4)
    profiles = replace(data, homes=data.homes[:3], **series)
    return usual.replace(profiles=profiles, feeder=feeder, episode_days=3, **changes)


def fit_costs(path):
    env = gym.make(FULL, scenario=small_scenario(), split="test", episode_days=1)
    return rollout(env, load_agent(path, env), 7).totals["cost"]


def run_sweep(executor):
    rows = {"regret": "regret", "class": ModifiedLyapunov, "agent": OwnView(AGENT, COMPACT)}
    return sweep("sweep", SWEPT, rows, episodes=1, executor=executor, progress=False)


def _under_way():
    """Envs and their policies, ten slots into an episode."""
    scenario, cases = small_scenario(mechanism="auction"), {}
    settings = {"scenario": scenario, "episode_days": 1}
    builders = {
        "regret": (gym.make(COMPACT, **settings), OnlineRegret),
        "mpc": (gym.make(FULL, **settings), lambda env: MPC(env, replan_hours=4)),
        "offline": (gym.make(FULL, **settings), Offline),
        "learned": (gym.make(DISCRETE, **settings), lambda env: LearnedLyapunov.load("fit.npz", env)),
        "agent": (gym.make(FULL, action_mode="setpoint", **settings), lambda env: load_agent(AGENT, env)),
        "vector": (gym.make_vec(COMPACT, 2, **settings), OnlineRegret),
    }
    for name, (env, build) in builders.items():
        policy, (observation, _) = build(env), env.reset(seed=7)
        policy.reset()
        cases[name] = env, policy, carry_on(env, policy, observation, 10)[0]
    homes = p2p_env.parallel_env(learners=["home_2"], others=OnlineRegret, **settings)
    homes.reset(seed=7)
    homes_carry_on(homes, 10)
    env = gym.make(FULL, split="test", **settings)
    return cases, homes, evaluate(env, ["lyapunov"], episodes=2, gains=True)


def _record():
    expected = {f"{name}.{key}": values for name in ENVS for key, values in episode(name).items()}
    homes = homes_env()
    homes.reset(seed=7)
    expected["homes"] = homes_carry_on(homes, 24)

    fitted = LearnedLyapunov(gym.make(FULL, scenario=small_scenario()))
    assert fitted.learned
    fitted.save("fit.npz")
    expected["fit.costs"] = fit_costs("fit.npz")

    scenario = load_scenario("mixed").replace(wear=Uniform(0.5, 2), load_noise=0.2, load_noise_hours=3)
    env = gym.make(DISCRETE, scenario=scenario, solver=AdmmSettings(max_iterations=900), episode_days=1)
    Path("spec.json").write_text(env.spec.to_json())
    expected["spec.rewards"] = play(env)["rewards"]

    cases, homes, comparison = stored = _under_way()
    Path("objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(stored)))
    expected |= {f"objects.{name}": carry_on(*case)[1] for name, case in cases.items()}
    expected["objects.homes"] = homes_carry_on(homes, 6)
    expected["objects.gain"] = comparison.gain("lyapunov", "greedy")["share"]

    with ThreadPoolExecutor(1) as executor:
        run_sweep(executor)
    main(COMPARE.split())
    for unread in ("slots.csv", "homes.parquet", "comparison.png", "episode.png", "gains.png"):
        Path("comparison", unread).unlink()
    np.savez_compressed("expected.npz", **expected)


if __name__ == "__main__":
    folder = Path(__file__).resolve().with_name(p2p_env.__version__)
    folder.mkdir()
    os.chdir(folder)
    _record()
