"""Store what release 0.1.0 writes and computes: run this module on the released commit.

Each release gets a folder, once. The tests replay it through the functions here, so these use the public
API alone, and a case that has been recorded is never changed.
"""

import gzip
import json
import os
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np

import p2p_env
from p2p_env import P2PEnergyEnv, Uniform, load_scenario, market
from p2p_env_cli.__main__ import main
from policies import MPC, ModifiedLyapunov, rollout
from policies.learning import load_agent

SCENARIOS = ("households", "paper", "households-15min", "congested", "iid", "noisy")
MODES = ("bid", "setpoint")
SWEEP = "sweep --episode-days 1 --episodes 2 --policies lyapunov --agent run/agent.npz --out sweep"
COMPARE = "compare --scenario community/scenario.toml --policies lyapunov-tuned regret mpc --out comparison"


def make(scenario, mode="bid"):
    if scenario == "noisy":
        noise = {"load_noise": 0.2, "pv_noise": 0.1, "price_noise": 0.1, "spike_probability": 0.1}
        scenario = load_scenario().replace(reserve_fraction=0.1, **noise)
    return gym.make("P2PEnergy-v0", scenario=scenario, action_mode=mode, episode_days=1)


def play(env):
    """The observations and rewards of a seeded episode under seeded random actions."""
    rng, observations, rewards, truncated = np.random.default_rng(1), [env.reset(seed=7)[0]], [], False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(rng.uniform(-1, 1, env.action_space.shape))
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards)


def episodes(scenario):
    """:func:`play` in each action mode, which is the last axis."""
    return [np.stack(both, -1) for both in zip(*(play(make(scenario, mode)) for mode in MODES), strict=True)]


def own_rewards():
    """Each PettingZoo agent's rewards over an episode."""
    env, rng = p2p_env.parallel_env(episode_days=1), np.random.default_rng(1)
    env.reset(seed=7)
    steps = (env.step({agent: rng.uniform(-1, 1, 2) for agent in env.agents}) for _ in range(24))
    return np.array([list(step[1].values()) for step in steps])


def agent_costs(path):
    env = make("households")
    return rollout(env, load_agent(path, env), 7).totals["cost"]


def carry_on(env, policy, observation):
    """The rewards of six more steps."""
    rewards = []
    for _ in range(6):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        rewards.append(reward)
    return np.array(rewards)


def _record(slots):
    expected = {"own_rewards": own_rewards()}
    for name in SCENARIOS:
        expected[f"{name}.observations"], expected[f"{name}.rewards"] = episodes(name)

    main(["init", "community"])
    expected["file.rewards"] = play(make("community/scenario.toml"))[1]
    scenario = load_scenario("community/scenario.toml").replace(wear=Uniform(0.5, 2))
    Path("scenario.json").write_text(json.dumps(scenario.record()))
    Path("scenario.pkl.gz").write_bytes(gzip.compress(pickle.dumps(scenario)))
    expected["pickle.rewards"] = play(make(scenario))[1]
    Path("spec.json").write_text(make("congested", "setpoint").spec.to_json())

    env = P2PEnergyEnv(scenario, episode_days=1)
    played, policy = rollout(env, MPC(env, replan_hours=24), 7), ModifiedLyapunov(env)
    observation = env.step(policy.predict(env.reset(seed=7)[0])[0])[0]
    stored = (env, policy, observation), played, market.clear(env.last_slot()), p2p_env.AdmmSettings(), MPC
    Path("objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(stored)))
    expected["objects.rewards"] = carry_on(env, policy, observation)
    expected["objects.cost"] = played.metrics()["cost"]

    main(["train", "--out", "run", "--episode-days", "1", "--steps", "40000"])
    for unread in ("run/curve.png", *sorted(Path("run/checkpoints").iterdir())[1:-1]):
        Path(unread).unlink()
    expected["agent.costs"] = agent_costs("run")
    main(SWEEP.split())
    main(COMPARE.split())
    for unread in ("slots.csv", "homes.parquet", "comparison.png", "episode.png"):
        Path("comparison", unread).unlink()

    cases = [json.loads(line) for line in slots.read_text().splitlines()[:2]]
    Path("slots.jsonl").write_text("".join(json.dumps(case | {"format_version": 1}) + "\n" for case in cases))
    np.savez_compressed("expected.npz", **expected)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    (here / p2p_env.__version__).mkdir()
    os.chdir(here / p2p_env.__version__)
    _record(here.parent / "slots.jsonl")
