"""Sweeps give the same numbers wherever they run, and resume."""

import json
import os
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from p2p_env import InputError, P2PEnergyEnv
from p2p_env.sb3 import P2PVecEnv
from p2p_env_cli.__main__ import main
from policies import Idle, OwnView, Policy, evaluate, sweep
from policies.evaluation import workers
from tests.communities import DiesOnce, WorkerPerJob, constant_scenario, write_agent

SCENARIOS = {name: {"scenario": name, "episode_days": 1} for name in ("households", "paper")}
POLICIES = ["random", "regret", "offline"]
FLAGS = ["--scenarios", *SCENARIOS, "--episode-days", "1", "--policies", *POLICIES, "--episodes", "2"]
JOBS = 2 * 4 * 2 * 2  # scenarios, policies with greedy, seeds, episodes
ONE_HOME = constant_scenario([1], [0], days=8, demand_flexibility=0, episode_days=1)


class Charging(Policy):
    def act(self, observations):
        return np.full((len(observations), 1), 0.1)


class Counting(ThreadPoolExecutor):
    """Two threads, as if Ctrl-C were pressed at the given submission."""

    def __init__(self, interrupt_at=None):
        super().__init__(2)
        self.futures, self.interrupt_at = [], interrupt_at

    def submit(self, *job):
        if len(self.futures) == self.interrupt_at:
            self.futures[2].result()
            raise KeyboardInterrupt
        self.futures.append(super().submit(*job))
        return self.futures[-1]


def run(out, executor, scenarios=SCENARIOS):
    with executor:
        return sweep(out, scenarios, POLICIES, seeds=[0, 1], episodes=2, executor=executor, progress=False)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    out = tmp_path_factory.mktemp("threads")
    run(out, Counting())
    return out


def assert_same_files(out, reference):
    for name in ("summary.csv", "episodes.csv", "run.json"):
        assert (out / name).read_text() == (reference / name).read_text()


def test_episodes_are_those_of_evaluate(reference):
    swept = pd.read_csv(reference / "episodes.csv", float_precision="round_trip")
    direct = evaluate(
        P2PEnergyEnv("paper", split="test"), POLICIES, episodes=2, seed=1, progress=False
    ).episodes
    own = swept.query("scenario == 'paper' and evaluation_seed == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(own[direct.columns], direct, check_exact=True)


def test_local_processes_give_identical_files(reference, tmp_path):
    assert main(["sweep", *FLAGS, "--seeds", "0", "1", "--workers", "2", "--out", str(tmp_path)]) == 0
    assert_same_files(tmp_path, reference)


def test_a_dask_cluster_gives_identical_files(reference, tmp_path):
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        where = ["--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
        assert main(["sweep", *FLAGS, "--seeds", "0", "1", *where]) == 0
        assert cluster.scheduler.n_tasks == JOBS
    assert_same_files(tmp_path, reference)


def test_a_rerun_plays_only_what_is_missing_damaged_or_changed(reference, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, Counting(interrupt_at=20))
    kept = sorted((tmp_path / "episodes").iterdir())
    assert 3 <= len(kept) <= 20
    kept[0].write_text('{"format_ver')
    run(tmp_path, resumed := Counting())
    assert len(resumed.futures) == JOBS - len(kept) + 1
    assert_same_files(tmp_path, reference)
    run(tmp_path, changed := Counting(), SCENARIOS | {"paper": {"scenario": "paper", "p2p_trading": False}})
    assert len(changed.futures) == JOBS / 2


def test_policies_that_cannot_travel_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        sweep(tmp_path, policies={"mine": lambda env: Idle(env)})
    with pytest.raises(InputError, match="is built already"):
        sweep(tmp_path, policies=[Idle(P2PEnergyEnv())])


@pytest.mark.parametrize("statistics", ["model_vecnormalize.pkl", "model/vecnormalize.pkl"])
@pytest.mark.parametrize("given", ["model.zip", "."])
def test_changed_statistics_of_a_model_are_played_again(tmp_path, statistics, given):
    folder, venv = tmp_path / "agent", VecNormalize(P2PVecEnv(episode_days=1))
    (folder / "model").mkdir(parents=True)
    PPO("MlpPolicy", venv, n_steps=64, n_epochs=1, seed=0).learn(1).save(folder / "model.zip")
    costs, played = [], []
    for shift in (0, 0, 5):
        venv.obs_rms.mean += shift
        venv.save(folder / statistics)
        with Counting() as executor:
            summary = sweep(
                tmp_path / "out", SCENARIOS, {"mine": folder / given}, episodes=1, executor=executor
            )
        costs.append(summary["cost"][0]), played.append(len(executor.futures))
    assert played == [6, 0, 2] and costs[0] == costs[1] != costs[2]


def test_a_dead_worker_is_reported_with_its_job_and_a_rerun_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = {"scenarios": ["paper"], "policies": [DiesOnce], "episodes": 1, "executor": 1}
    with pytest.raises(BrokenExecutor, match=r"playing DiesOnce on paper from day \d+, perhaps.*a rerun"):
        sweep("out", **arguments)
    assert len(list(Path("out/episodes").iterdir())) == 1
    assert list(sweep("out", **arguments)["policy"]) == ["DiesOnce"]


def test_one_agent_in_two_views_is_two_policies(tmp_path):
    rows = {mode: OwnView(Charging, action_mode=mode) for mode in ("value", "setpoint")}
    swept = sweep(tmp_path, [ONE_HOME], rows, executor=WorkerPerJob())["cost"]
    direct = evaluate(P2PEnergyEnv(ONE_HOME, split="test"), rows, share=False).summary["cost"]
    assert list(swept) == list(direct) and swept[0] != swept[1]


def test_an_agent_that_is_replaced_during_a_sweep_is_not_stored_as_the_first(tmp_path):
    """Training replaces ``agent.npz`` as it goes. The first agent rests, so its home pays 20 an hour."""

    class WhileTraining(WorkerPerJob):
        def submit(self, *job):
            write_agent(tmp_path / "agent.npz", 1.0)
            return super().submit(*job)

    def cost(name, executor):
        write_agent(tmp_path / name, 0.0)
        return sweep(tmp_path / "out", [ONE_HOME], {"mine": tmp_path / name}, executor=executor)["cost"][0]

    with pytest.raises(InputError, match=r"agent\.npz changed while the sweep ran"):
        cost("agent.npz", WhileTraining())
    assert cost("first_checkpoint.npz", WorkerPerJob()) == pytest.approx(20)


def test_a_sweep_of_training_days_warns_and_takes_numpy_seeds(tmp_path):
    scenarios = {"mine": {"scenario": ONE_HOME, "split": "train"}}
    with pytest.warns(UserWarning, match="sweep: these episodes are not held out"):
        sweep(tmp_path, scenarios, ["idle"], seeds=np.arange(2), episodes=1, executor=WorkerPerJob())
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["seeds"] == [0, 1] and record["policies"]["idle"] == {"shipped": "idle"}


@pytest.mark.parametrize(
    ("asked", "own_cores", "platform", "expected"), [(None, 3, "linux", 3), (64, 64, "win32", 61)]
)
def test_a_pool_fits_the_jobs_cores_and_windows(asked, own_cores, platform, expected, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(own_cores)), raising=False)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform=platform))
    with workers.local_pool(asked) as pool:
        assert pool._max_workers == expected
