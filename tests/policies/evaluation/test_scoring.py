"""Comparing policies: the statistics, users' policies, and the command with its files."""

import hashlib
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from p2p_env import AdmmSettings, InputError, P2PEnergyEnv, __version__, load_scenario
from p2p_env_cli.__main__ import main
from policies import Greedy, Idle, ModifiedLyapunov, OwnView, evaluate, rollout
from tests.communities import FixedBid, constant_scenario, write_agent


@pytest.fixture
def env():
    return P2PEnergyEnv(split="test", episode_days=1)


def test_default_comparison_meets_its_marks_and_saves_its_files(tmp_path, capsys):
    assert main(["compare", "--no-gains", "--workers=1", "--out", str(tmp_path)]) == 0
    assert "lyapunov-tuned" in capsys.readouterr().out
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="policy")
    assert list(summary.loc[["greedy", "offline"], "share"]) == pytest.approx([0, 1])
    assert summary.loc["lyapunov", "share"] >= 0.6 and summary.loc["lyapunov-tuned", "share"] >= 0.75
    assert summary.loc["lyapunov-learned", "share"] >= 0.94
    assert summary.loc["mpc", "share"] == pytest.approx(0.90, abs=0.01)
    assert summary.loc["zero", "share"] == pytest.approx(summary.loc["lyapunov-tuned", "share"], abs=0.02)
    for name in ("traditional", "regret", "lyapunov"):
        assert summary.loc[f"{name}-tuned", "cost"] < summary.loc[name, "cost"]

    episodes = pd.read_csv(tmp_path / "episodes.csv")
    cost = episodes.pivot(index="start_day", columns="policy", values="cost")
    assert list(cost.index) == list(range(21, 364, 28))
    assert (cost.min(axis=1) == cost["offline"]).all()
    for table, column in (
        (pd.read_csv(tmp_path / "slots.csv"), "cost"),
        (pd.read_parquet(tmp_path / "homes.parquet"), "prosumer_cost"),
    ):
        per_slot = table.groupby("policy")[column].sum() / (13 * 168)
        assert list(per_slot[summary.index]) == pytest.approx(list(summary["cost"]))
    for name in ("comparison.png", "episode.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")

    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["format_version"], record["p2p_env_version"], record["seed"]) == (1, __version__, 0)
    assert record["scenario"] == load_scenario().record()
    first, again = record["episodes"][0], P2PEnergyEnv(split="test")
    repeated = rollout(again, ModifiedLyapunov(again), first["seed"], {"start_day": first["start_day"]})
    assert repeated.metrics()["cost"] == pytest.approx(cost.loc[first["start_day"], "lyapunov"])


@pytest.mark.parametrize(
    "settings", [{}, {"action_mode": "setpoint", "solver": AdmmSettings(max_iterations=2)}]
)
def test_processes_give_the_same_episodes(settings):
    """The mode shows in what ``random`` does, and the solver in the slots that it gives up."""
    env = P2PEnergyEnv(split="test", episode_days=1, **settings)
    rows = ["mpc", "random", "offline", Greedy(env)]
    alone, apart = (evaluate(env, rows, episodes=2, workers=workers, progress=False) for workers in (1, 2))
    pd.testing.assert_frame_equal(alone.episodes, apart.episodes, check_exact=True)
    assert apart.summary["fallbacks"].any() == bool(settings)


def test_the_record_says_what_was_scored_and_tells_files_apart(env, tmp_path):
    files = [write_agent(tmp_path / f"{k}.npz", k) for k in (0, 1)]
    rows = {
        "a": files[0],
        "b": OwnView(str(files[1]), action_mode="setpoint"),
        "c": FixedBid(env, 20, 1),
        "d": "zero",
    }
    evaluate(env, rows, episodes=1, seed=np.int64(2), share=False, progress=False).save(tmp_path / "run")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    a, b = ({"file": str(file), "sha256": hashlib.sha256(file.read_bytes()).hexdigest()} for file in files)
    view = {"env": "P2PEnergy-v0", "per_home": False, "wrap": None, "action_mode": "setpoint"}
    assert record["seed"] == 2 and record["policies"] == {
        "greedy": {"shipped": "greedy"},
        "a": a,
        "b": b | {"view": view},
        "c": {"code": "tests.communities.FixedBid"},
        "d": {"shipped": "zero"},
    }


def test_saving_keeps_a_users_own_episode_png(env, tmp_path):
    (tmp_path / "episode.png").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"episode\.png is not from a comparison"):
        evaluate(env, ["idle"], episodes=1, share=False, progress=False).save(tmp_path)
    assert (tmp_path / "episode.png").read_bytes() == b"mine"


def test_the_ac_audits_maxima_are_over_all_episodes():
    env = P2PEnergyEnv("congested", split="test", episode_days=1)
    result = evaluate(env, ["greedy"], episodes=4, share=False, ac=True, progress=False)
    for name in ("ac_max_line_loading", "ac_max_voltage_violation_pu", "ac_max_voltage_error_pu"):
        assert result.summary[name][0] == result.episodes[name].max() > result.episodes[name].mean()


def test_figures_of_an_episode_are_as_by_hand():
    """Each hour the homes consume 0.6 and 3 kWh, trade 2, and draw 0.6 from the grid."""
    env = P2PEnergyEnv(constant_scenario([1, 4], [3, 0]), split="all", slot_minutes=30)
    figures = rollout(env, Idle(env), options={"initial_charge": 0.4}).metrics()
    expected = {
        "bill": 16.8 / 2,
        "traded_kwh": 1,
        "self_sufficiency": 1 - 0.6 / 3.6,
        "peak_kw": 0.6,
        "final_charge": 0.4,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("episodes", "warned"), [(3, True), (40, False)])
def test_the_table_says_when_there_are_too_few_blocks(env, episodes, warned):
    printed = str(evaluate(env, ["zero"], episodes=episodes, share=False, progress=False))
    assert ("Too few independent weeks or days (3)" in printed) == ("Too few" in printed) == warned


class Resting:
    action_space = gym.spaces.Box(-1, 1, (14,))

    def predict(self, observation):
        return np.zeros(14), None


def test_any_object_with_predict_joins_in_its_own_action_mode(env):
    with pytest.warns(UserWarning, match="played as setpoints"):
        result = evaluate(env, [Idle, Greedy(env)], agent=Resting(), episodes=3, progress=False)
    assert list(result.summary["policy"]) == ["idle", "greedy", "agent"]
    assert result.gain("agent", "idle")["saving"] == pytest.approx(0, abs=1e-9)
    assert result.summary["share"].notna().all()


def test_a_wrapper_round_a_model_is_asked_for_deterministic_actions(env):
    class Forwarding:
        def predict(self, observation, **keywords):
            self.keywords = keywords
            return np.zeros(28), None

    rollout(env, policy := Forwarding())
    assert policy.keywords["deterministic"] is True


def test_a_gap_between_offline_and_its_bound_is_reported():
    scenario = constant_scenario([1], [0], days=2, import_price=-300, wear=0, charge_efficiency=0.8)
    with pytest.warns(UserWarning, match="more than its lower bound"):
        evaluate(P2PEnergyEnv(scenario, split="test"), ["offline"], progress=False)


def test_share_is_missing_where_there_is_nothing_to_save():
    env = P2PEnergyEnv(constant_scenario([1], [0], days=8, capacity_kwh=0), split="test")
    result = evaluate(env, ["lyapunov-tuned", "mpc"], episodes=1, progress=False)
    assert result.summary["share"].isna().all() and list(result.summary["saving"]) == pytest.approx([0, 0])
    assert result.figure().axes[0].get_xlabel().startswith("Saving")


def test_users_text_stays_text(env, tmp_path):
    name = "=1+$\\bad$"
    evaluate(env, {name: Idle}, episodes=1, share=False, progress=False).save(tmp_path)
    for file in ("summary.csv", "episodes.csv", "slots.csv"):
        assert f"'{name}" in set(pd.read_csv(tmp_path / file)["policy"])


def test_misuse_is_refused_before_anything_runs(env):
    for arguments, message in [
        ((env, ["lyapunof"]), "Did you mean 'lyapunov'"),
        ((env, ["idle", Idle]), "two are named 'idle'"),
        ((env, {"greedy": Idle}), "kept for the shipped policy"),
        ((env, {"mine": 3}), "has no predict"),
        ((P2PEnergyEnv(split="test", feeder="case33bw"), [Resting()]), "This env has 32 homes"),
        ((gym.make_vec("P2PEnergy-v0"),), "expected a single P2PEnergy env"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(*arguments, progress=False)
    with pytest.warns(UserWarning, match="not held out"):
        evaluate(P2PEnergyEnv(), ["greedy"], episodes=1, share=False, progress=False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policies", "greedy,best"], "--policies: unknown value 'best'"),
        (["--scenario", "mars"], "scenario: unknown value 'mars'"),
        (["--episodes", "0"], "episodes: must be at least 1"),
        (["--agent", "nowhere"], "--agent: there is no file or folder nowhere"),
        (["--out", "."], "summary.csv is not from a comparison, and would be lost"),
        (["--out", "summary.csv/below"], "out: cannot create the folder"),
    ],
)
def test_command_explains_bad_flags(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "summary.csv").write_text("kept")
    assert main(["compare", *flags]) == 2
    assert message in capsys.readouterr().err


def test_ac_audit_finds_violations_that_a_margin_removes(tmp_path):
    def audited(*flags):
        common = ["--scenario=congested", "--policies=lyapunov", "--episodes=4", "--no-share", "--no-gains"]
        assert main(["compare", *common, "--ac", *flags, "--out", str(tmp_path)]) == 0
        return pd.read_csv(tmp_path / "summary.csv").iloc[0]

    plain, tightened = audited(), audited("--voltage-margin", "0.003")
    assert plain["ac_voltage_violation_share"] > 0 and plain["ac_loss_kwh"] > 0
    assert tightened["ac_voltage_violation_share"] == 0
