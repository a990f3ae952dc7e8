"""What release 0.1.0 stored opens, and what it computed repeats. Its folder is never written again."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

import p2p_env
from p2p_env import P2PEnergyEnv, market
from p2p_env_cli.__main__ import main
from policies import MPC, sweep
from policies.registry import POLICIES
from tests.released import record_0_1_0 as record
from tests.released.release import Release

RELEASE = Release("0.1.0")

# Every name of that release's manual, under each module that offered or defined it.
DOCUMENTED = {
    "p2p_env": """AdmmSettings Clearing Feeder InputError P2PEnergyEnv Profiles Scenario SolverError Uniform
        __version__ load_scenario parallel_env read_feeder read_profiles""",
    "p2p_env.algorithm1": "Prosumer Result Settings Utility clear",
    "p2p_env.algorithm1_agents": "Prosumer Settings Utility",
    "p2p_env.env": "P2PEnergyEnv",
    "p2p_env.errors": "InputError SolverError",
    "p2p_env.feeder": "Feeder",
    "p2p_env.market": "AdmmSettings Clearing Slot clear",
    "p2p_env.market.clearing": "AdmmSettings clear",
    "p2p_env.market.network": "Network",
    "p2p_env.market.slot": "Clearing Slot",
    "p2p_env.parallel": "P2PParallelEnv",
    "p2p_env.presets": "load_scenario",
    "p2p_env.profiles": "Profiles",
    "p2p_env.readers.feeders": "read_feeder",
    "p2p_env.readers.meter_data": "read_profiles",
    "p2p_env.sb3": "P2PHomeVecEnv P2PVecEnv",
    "p2p_env.scenario": "Scenario Uniform",
    "p2p_env.simulation.observations": "Observation",
    "p2p_env.vector": "P2PEnergyVectorEnv",
    "policies": """MPC BidPolicy Comparison Greedy Idle ModifiedLyapunov Observation Offline OnlineRegret
        Policy Random Rollout SelfConsumption TraditionalLyapunov evaluate rollout sweep""",
    "policies.base": "BidPolicy Policy",
    "policies.comparison": "Comparison",
    "policies.evaluation": "evaluate",
    "policies.learning": "load_agent",
    "policies.learning.loading": "load_agent",
    "policies.lyapunov": "ModifiedLyapunov OnlineRegret TraditionalLyapunov",
    "policies.planners": "MPC Offline",
    "policies.rollouts": "Rollout rollout",
    "policies.rules": "Greedy Idle Random SelfConsumption",
    "policies.sweeps": "sweep",
}


def test_every_documented_name_imports_and_is_one_object_under_all_its_paths():
    program = f"""
import importlib
import p2p_env, policies
assert p2p_env.feeder.Feeder is p2p_env.Feeder and policies.planners.MPC is policies.MPC
seen = {{}}
for module, names in {DOCUMENTED!r}.items():
    for name in names.split():
        found = getattr(importlib.import_module(module), name)
        assert seen.setdefault((name, "algorithm1" in module), found) is found, (module, name)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("scenario", record.SCENARIOS)
def test_seeded_episodes_repeat_in_both_action_modes(scenario):
    observations, rewards = record.episodes(scenario)
    RELEASE.assert_repeats(observations, f"{scenario}.observations")
    RELEASE.assert_repeats(rewards, f"{scenario}.rewards")


def test_each_homes_rewards_repeat():
    RELEASE.assert_repeats(record.own_rewards(), "own_rewards")


def test_the_scenario_file_gives_the_same_episode():
    RELEASE.assert_repeats(
        record.play(record.make(RELEASE.folder / "community/scenario.toml"))[1], "file.rewards"
    )


def test_the_pickled_scenario_is_whole():
    scenario = RELEASE.unpickled("scenario.pkl.gz")
    assert scenario.record().items() >= json.loads((RELEASE.folder / "scenario.json").read_text()).items()
    RELEASE.assert_repeats(record.play(record.make(scenario))[1], "pickle.rewards")


def test_a_pickled_env_and_policy_carry_on_and_pickled_results_open():
    (env, policy, observation), played, clearing, settings, planner = RELEASE.unpickled("objects.pkl.gz")
    assert market.clear(env.last_slot(), settings).cost == pytest.approx(clearing.cost)
    RELEASE.assert_repeats(record.carry_on(env, policy, observation), "objects.rewards")
    RELEASE.assert_repeats(played.metrics()["cost"], "objects.cost")
    assert planner is MPC and len(played.slots()) == 24


def test_the_saved_spec_makes_the_same_env():
    env = gym.make(EnvSpec.from_json((RELEASE.folder / "spec.json").read_text()))
    assert isinstance(env, P2PEnergyEnv)
    np.testing.assert_allclose(record.play(env)[1], RELEASE.expected["congested.rewards"][:, 1], rtol=1e-6)


def test_the_slots_file_clears_to_its_answers(capsys):
    assert main(["clear", str(RELEASE.folder / "slots.jsonl")]) == 0
    lines = capsys.readouterr().out.splitlines(), (RELEASE.folder / "slots.jsonl").read_text().splitlines()
    for answer, case in zip(*(map(json.loads, own) for own in lines), strict=True):
        assert answer["injection_kwh"] == pytest.approx(case["expected"]["injection_kwh"], abs=0.005)


def test_the_agent_plays_as_it_did():
    RELEASE.assert_repeats(record.agent_costs(RELEASE.folder / "run"), "agent.costs")


def test_the_training_run_resumes_from_its_last_weights(copied):
    def weights(path):
        with np.load(path) as file:
            return file["weight_1"]

    first, last = map(weights, sorted(Path("run/checkpoints").iterdir()))
    before = pd.read_csv("run/curve.csv")
    assert main(["train", "--out", "run", "--resume", "--steps", "50000"]) == 0
    after, resumed = pd.read_csv("run/curve.csv"), weights(max(Path("run/checkpoints").iterdir()))
    pd.testing.assert_frame_equal(after[:-1], before)
    assert 0 < np.linalg.norm(resumed - last) < np.linalg.norm(resumed - first) / 2
    assert after["agent"].iloc[-1] == pytest.approx(before["agent"].iloc[-1], rel=0.02)


def test_the_sweep_resumes_without_playing_anything(copied, monkeypatch):
    monkeypatch.setattr(p2p_env, "__version__", RELEASE.folder.name)  # Episodes are matched by version too.
    agent = Path("run/agent.npz")
    scenarios, policies = {"households": {"episode_days": 1}}, {"lyapunov": "lyapunov", "agent": agent}
    sweep(
        "sweep", scenarios, policies, episodes=2, executor=Executor(), progress=False
    )  # It cannot run a job.
    RELEASE.assert_same_figures("sweep/summary.csv")


@pytest.mark.parametrize(("command", "folder"), [(record.SWEEP, "sweep"), (record.COMPARE, "comparison")])
def test_results_come_out_the_same_when_played_again_into_their_folder(copied, monkeypatch, command, folder):
    monkeypatch.setitem(POLICIES, "mpc", partial(MPC, solver="central"))  # the only solver of that release
    shutil.rmtree("sweep/episodes")
    assert main([*command.split(), "--workers", "1"]) == 0
    RELEASE.assert_same_figures(f"{folder}/episodes.csv")
