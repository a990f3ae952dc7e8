"""Loading agents: our stored format, and models of plain Stable-Baselines3."""

import copy
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.vec_env import VecNormalize

from p2p_env import InputError, P2PEnergyEnv
from p2p_env.sb3 import P2PHomeVecEnv, P2PVecEnv
from policies import evaluate, rollout
from policies.learning import load_agent
from tests.communities import infos_by_hand

MODES = ("bid", "setpoint")


def write_version_1(path, **changes):
    """An agent file made from the manual alone. Its setpoint is 0.5 (2 tanh(3 (seller - 0.5)) + 0.1)."""
    header = {
        "format_version": 1,
        "action_mode": "setpoint",
        "homes": None,
        "public_features": ["import_price"],
        "own_features": ["seller"],
        "layers": 2,
        "squashed": False,
    }
    scales = {"input_mean": [0, 0.5], "input_gain": [0, 3], "action_gain": [0.5]}
    layers = {"weight_0": [[7, 1]], "bias_0": [0], "weight_1": [[2]], "bias_1": [0.1]}
    np.savez(path, header=json.dumps(header | changes), **scales, **layers)
    return path


def trained(venv, **learning):
    return PPO("MlpPolicy", venv, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(1, **learning)


def own_cost(model, venv):
    """The episode of seed 2, played the way a user of Stable-Baselines3 would."""
    venv.seed(2)
    observations, cost = venv.reset(), 0.0
    for _ in range(24):
        observations, _, _, infos = venv.step(model.predict(observations, deterministic=True)[0])
        cost += sum(np.sum(info["prosumer_cost"]) for info in infos)
    return cost


def our_cost(path, mode="bid"):
    env = P2PEnergyEnv(episode_days=1, action_mode=mode)
    return rollout(env, load_agent(path, env), 2).totals["cost"].sum()


def test_format_version_1_stays_readable(tmp_path):
    env = P2PEnergyEnv(action_mode="setpoint")
    agent, observation = load_agent(write_version_1(tmp_path / "agent.npz"), env), env.reset(seed=0)[0]
    observation[env.observation_names.index(f"{env.home_names[1]}.seller")] = 1
    assert agent.predict(observation)[0][:2] == pytest.approx([-0.855148, 0.955148], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"own_features": ["mood"]}, "feature of .* unknown value 'mood'"),
        ({"layers": 3}, "is damaged"),
        ({"own_features": ["seller", "charge"]}, "is damaged"),
        ({"action_mode": "bid"}, "is damaged"),
    ],
)
def test_an_agent_file_that_cannot_be_run_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_agent(write_version_1(tmp_path / "agent.npz", **changes), P2PEnergyEnv())


def test_paths_without_an_agent_are_refused(tmp_path):
    def refused(path, message):
        with pytest.raises(InputError, match=message):
            load_agent(path, env)

    env = P2PEnergyEnv()
    refused(tmp_path / "absent", "no file or folder")
    refused(tmp_path, "holds no agent.npz")
    for name, message in [("cut.npz", "is damaged"), ("cut.zip", "nor a whole Stable-Baselines3 .zip")]:
        (tmp_path / name).write_bytes(b"PK\x03\x04")
        refused(tmp_path / name, message)
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        archive.writestr("photo", "")
    refused(tmp_path / "photos.zip", "cannot load .* as a Stable-Baselines3 model")
    refused(tmp_path, "several models. Name one: cut.zip, photos.zip")


def test_our_agents_need_no_torch_and_the_rest_names_the_extra(tmp_path):
    write_version_1(tmp_path / "agent.npz")
    zipfile.ZipFile(tmp_path / "model.zip", "w").close()
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None)
import p2p_env, policies
from p2p_env_cli.__main__ import main
from policies.learning import load_agent
env = p2p_env.P2PEnergyEnv(episode_days=1)
print(len(policies.rollout(env, load_agent(".", env)).totals))
print(main(["train", "--out", "run"]), main(["compare", "--agent", "model.zip"]))
import p2p_env.sb3
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["24", "2", "2"]
    assert done.stderr.count("stable_baselines3 is not installed. It comes with the 'rl' extra") == 3


@pytest.mark.parametrize("kind", [P2PVecEnv, P2PHomeVecEnv])
@pytest.mark.parametrize("mode", MODES)
def test_a_normalised_model_scores_as_in_its_own_loop_in_both_modes(tmp_path, kind, mode):
    venv = VecNormalize(kind(episode_days=1, action_mode=mode))
    model = trained(venv)
    model.save(tmp_path / "model")
    venv.save(tmp_path / "stats.pkl")
    venv.training = False
    expected = own_cost(model, venv)
    assert (
        our_cost(tmp_path, mode) == our_cost(tmp_path / "model.zip", mode) == pytest.approx(expected, 1e-12)
    )
    other = P2PEnergyEnv(episode_days=1, action_mode=MODES[mode == "bid"])
    by_hand = sum(info["cost"] for info in infos_by_hand(other, load_agent(tmp_path, other), seed=2))
    assert our_cost(tmp_path, MODES[mode == "bid"]) == pytest.approx(expected, rel=1e-12)
    assert by_hand == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3, DDPG])
def test_each_algorithm_loads_and_scores_as_the_model_itself(tmp_path, algorithm):
    env = P2PEnergyEnv(episode_days=1, split="test", action_mode="setpoint")
    small = {} if algorithm in (PPO, A2C) else {"buffer_size": 10}
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **small)
    model.save(tmp_path / "model")
    env = P2PEnergyEnv(episode_days=1, split="test")
    result = evaluate(env, [model], agent=tmp_path / "model.zip", episodes=1, share=False, progress=False)
    assert result.summary["cost"][0] == result.summary["cost"][1]


def test_each_checkpoint_takes_its_own_statistics(tmp_path):
    venv = VecNormalize(P2PVecEnv(episode_days=1))
    trained(venv, callback=CheckpointCallback(8, tmp_path, save_vecnormalize=True))
    frozen = VecNormalize.load(tmp_path / "rl_model_vecnormalize_8_steps.pkl", P2PVecEnv(episode_days=1))
    frozen.training, first = False, tmp_path / "rl_model_8_steps.zip"
    assert our_cost(first) == pytest.approx(own_cost(PPO.load(first), frozen), rel=1e-12)
    (tmp_path / "rl_model_vecnormalize_8_steps.pkl").rename(tmp_path / "one.pkl")
    frozen.save(tmp_path / "two.pkl")
    with pytest.raises(InputError, match=r"cannot tell which of one.pkl, two.pkl belongs"):
        our_cost(first)


def test_missing_statistics_are_refused_only_if_the_model_needs_them(tmp_path):
    trained(VecNormalize(P2PVecEnv())).save(tmp_path / "scaled")
    with pytest.raises(InputError, match="statistics are missing"):
        our_cost(tmp_path / "scaled.zip")
    venv = VecNormalize(P2PVecEnv(episode_days=1), norm_obs=False)
    model = trained(venv)
    model.save(tmp_path / "raw")
    assert our_cost(tmp_path / "raw.zip") == pytest.approx(own_cost(model, venv), rel=1e-12)


def test_a_model_ignores_a_neighbours_statistics_and_is_refused_on_another_feeder(tmp_path):
    venv = P2PVecEnv(episode_days=1)
    model, neighbour = trained(venv), VecNormalize(P2PVecEnv())
    model.save(tmp_path / "model")
    neighbour.reset()
    neighbour.save(tmp_path / "vecnormalize.pkl")
    expected = pytest.approx(own_cost(model, venv), rel=1e-12)
    assert our_cost(tmp_path / "model.zip") == expected and our_cost(tmp_path) == expected
    with pytest.raises(InputError, match=r"observes shape \(172,\).*This env has 32 homes"):
        load_agent(tmp_path / "model.zip", P2PEnergyEnv(feeder="case33bw"))


def test_a_per_home_model_runs_on_its_own_env_and_can_be_copied(tmp_path):
    venv = VecNormalize(homes := P2PHomeVecEnv(episode_days=1))
    (model := trained(venv)).save(tmp_path / "model")
    venv.save(tmp_path / "vecnormalize.pkl")
    seen, agent = homes.reset(), copy.deepcopy(load_agent(tmp_path, homes))
    np.testing.assert_equal(
        agent.predict(seen)[0], model.predict(venv.normalize_obs(seen), deterministic=True)[0]
    )
    with pytest.warns(UserWarning, match="applies its own VecNormalize"):
        load_agent(tmp_path, venv)


def test_a_model_that_scaled_only_its_rewards_gets_no_neighbours_statistics(tmp_path):
    venv, neighbour = VecNormalize(P2PVecEnv(episode_days=1), norm_obs=False), VecNormalize(P2PVecEnv())
    (model := trained(venv)).save(tmp_path / "rewards_only.zip")
    trained(neighbour).save(tmp_path / "scaled.zip")
    neighbour.save(tmp_path / "vecnormalize.pkl")
    assert our_cost(tmp_path / "rewards_only.zip") == pytest.approx(own_cost(model, venv), rel=1e-12)


@pytest.mark.parametrize("statistics", ["vec_normalize.pkl", "P2PEnergy-v0/vecnormalize.pkl"])
def test_the_folders_of_eval_callback_and_rl_zoo_give_their_best_model(tmp_path, statistics):
    """RL Zoo names the last model after the env, and keeps the statistics in a folder of that name."""
    venv, judge = (VecNormalize(P2PVecEnv(episode_days=1)) for _ in range(2))
    callback = EvalCallback(judge, None, None, 1, 16, tmp_path, tmp_path, verbose=0, warn=False)
    model = trained(venv, callback=callback)
    model.policy.action_net.bias.data += 0.5
    model.save(tmp_path / "P2PEnergy-v0.zip")
    (tmp_path / "P2PEnergy-v0").mkdir()
    venv.save(tmp_path / statistics)
    venv.training = False
    best = pytest.approx(own_cost(PPO.load(tmp_path / "best_model.zip"), venv), rel=1e-12)
    assert our_cost(tmp_path) == best and our_cost(tmp_path / "best_model.zip") == best
    assert our_cost(tmp_path / "P2PEnergy-v0.zip") == pytest.approx(own_cost(model, venv), rel=1e-12) != best
