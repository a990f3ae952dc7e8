"""What release 0.2.0 stored opens, and what it computed repeats. Its folder is never written again."""

import importlib
import pickle
import shutil
from concurrent.futures import Executor, ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import p2p_env
from p2p_env_cli.__main__ import main
from policies import Policy, rollout
from tests.released import record_0_2_0 as record
from tests.released.release import Release

RELEASE = Release("0.2.0")

# The names that this release added to the manual, and where it defined the others.
DOCUMENTED = {
    "p2p_env.market": "Auction",
    "p2p_env.policies": "evaluate",
    "policies": "LearnedLyapunov OwnView Zero find_margins",
    "policies.agents.loading": "load_agent",
    "policies.evaluation.comparison": "Comparison",
    "policies.evaluation.margins": "find_margins",
    "policies.evaluation.own_view": "OwnView",
    "policies.evaluation.rollouts": "Rollout rollout",
    "policies.evaluation.scoring": "evaluate",
    "policies.evaluation.sweeps": "sweep",
    "policies.lyapunov.learned": "LearnedLyapunov",
    "policies.planning": "MPC Offline",
}


def test_every_documented_name_imports():
    for module, names in DOCUMENTED.items():
        assert set(names.split()) <= set(dir(importlib.import_module(module))), module


@pytest.mark.parametrize("name", record.ENVS)
def test_seeded_episodes_repeat_in_every_view_and_mechanism(name):
    for key, values in record.episode(name).items():
        RELEASE.assert_repeats(values, f"{name}.{key}")


def test_each_homes_rewards_and_observations_repeat():
    env = record.homes_env()
    env.reset(seed=7)
    RELEASE.assert_repeats(record.homes_carry_on(env, 24), "homes")


def test_the_saved_fit_plays_as_it_did():
    RELEASE.assert_repeats(record.fit_costs(RELEASE.folder / "fit.npz"), "fit.costs")


def test_the_spec_that_holds_a_scenario_makes_the_same_env():
    env = gym.make(EnvSpec.from_json((RELEASE.folder / "spec.json").read_text()))
    RELEASE.assert_repeats(record.play(env)["rewards"], "spec.rewards")


@pytest.mark.parametrize("pickled_again", [False, True])
def test_pickled_envs_and_policies_carry_on_and_a_pickled_comparison_opens(pickled_again):
    stored = RELEASE.unpickled("objects.pkl.gz")
    cases, homes, comparison = pickle.loads(pickle.dumps(stored)) if pickled_again else stored
    for name, case in cases.items():
        RELEASE.assert_repeats(record.carry_on(*case)[1], f"objects.{name}")
    RELEASE.assert_repeats(record.homes_carry_on(homes, 6), "objects.homes")
    RELEASE.assert_repeats(comparison.gain("lyapunov", "greedy")["share"], "objects.gain")
    assert "Who gains" in str(comparison) and len(comparison.by_home()) == 3
    assert comparison.figure().axes and len(comparison.slots()) == 48


def test_a_policy_that_asks_its_simulator_for_the_view_still_plays():
    class Resting(Policy):
        def act(self, observations):
            assert self.simulator.action_mode == "setpoint" and self.simulator.markets.slot[0] >= 0
            return np.zeros((len(observations), *self.simulator.action_shape))

    env = gym.make(record.FULL, action_mode="setpoint", episode_days=1)
    assert not rollout(env, Resting(env), 0, {"initial_charge": 0.5}).outcomes["battery_kwh"].any()


def test_the_sweep_resumes_without_playing_anything(copied, monkeypatch):
    monkeypatch.setattr(p2p_env, "__version__", RELEASE.folder.name)  # Episodes are matched by version too.
    record.run_sweep(Executor())  # It cannot run a job.
    RELEASE.assert_same_figures("sweep/summary.csv")


def test_the_sweep_comes_out_the_same_when_played_again(copied):
    shutil.rmtree("sweep/episodes")
    with ThreadPoolExecutor(1) as executor:
        record.run_sweep(executor)
    RELEASE.assert_same_figures("sweep/episodes.csv")


def test_the_comparison_comes_out_the_same_when_played_again_into_its_folder(copied):
    assert main([*record.COMPARE.split(), "--workers", "1"]) == 0
    for table in ("summary", "episodes", "by_home"):
        RELEASE.assert_same_figures(f"comparison/{table}.csv")
