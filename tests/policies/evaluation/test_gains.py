"""Who gains by trading, markets side by side, and the margins that hold in AC."""

import random
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from p2p_env import InputError, P2PEnergyEnv, load_scenario
from p2p_env.scenario.splits import held_out
from p2p_env_cli.__main__ import main
from policies import BidPolicy, evaluate, find_margins
from policies.reports.gains import spread_of
from tests.communities import constant_scenario


def test_gains_are_as_by_hand():
    """The seller's 2 kWh fetch 14 and not 8. The buyers share them 1 to 3, and save 6 on each."""
    scenario = constant_scenario([1, 2, 6], [3, 0, 0], days=4, demand_flexibility=0)
    env = P2PEnergyEnv(scenario, split="test", mechanism="auction", pricing="mid-market")
    comparison = evaluate(env, ["idle"], gains=True, share=False)
    homes = comparison.by_home()
    assert homes[["cost", "cost_without_trading", "gain"]].to_numpy() == pytest.approx(
        np.array([[-28, -16, 12], [37, 40, 3], [111, 120, 9]])
    )
    assert comparison.summary["jain_index"][0] == pytest.approx(24**2 / (3 * (144 + 9 + 81)))
    assert spread_of(pd.Series([6, -1, -2, 1])) == pytest.approx(
        {"mean_gain": 1, "losing_share": 0.5, "worst_loss": 2, "jain_index": 16 / (4 * 42)}
    )
    with pytest.raises(InputError, match="gains: this comparison has none"):
        evaluate(env, ["idle"], share=False).gains_figure()


def test_the_figure_of_gains_keeps_the_users_row_and_leaves_out_minor_ones():
    class Hoarder(BidPolicy):
        def bid(self, observation):
            return 60, 1

    env = P2PEnergyEnv(split="test", episode_days=1)
    shipped = {name: name for name in ("idle", "zero", "lyapunov", "regret", "traditional")}
    comparison = evaluate(env, shipped | {"mine": Hoarder}, episodes=2, gains=True, share=False)
    drawn = [text.get_text() for text in comparison.gains_figure().legends[0].get_texts()]
    assert len(drawn) == 4 and {"mine", comparison.best_online} <= set(drawn)
    assert comparison.by_home()["policy"].nunique() == 6


@pytest.mark.parametrize("mechanism", ["bilateral", "auction"])
def test_the_costs_without_trading_are_those_of_an_env_without_it(mechanism):
    envs = [
        P2PEnergyEnv("congested", split="test", episode_days=1, mechanism=mechanism, p2p_trading=on)
        for on in (True, False)
    ]
    trading, alone = (
        evaluate(env, ["lyapunov", "mpc", "offline"], episodes=2, gains=True).by_home() for env in envs
    )
    np.testing.assert_allclose(trading["cost_without_trading"], alone["cost"], atol=1e-6)
    assert trading["gain"].mean() > 0.1 and (alone["gain"] == 0).all()
    again = evaluate(envs[0], ["lyapunov"], episodes=2, share=False).by_home()
    assert list(again["cost"]) == list(trading["cost"][:14])


def test_the_command_sets_markets_side_by_side_and_shows_who_loses(tmp_path, capsys):
    flags = "--scenario congested --policies lyapunov --no-share"
    flags += " --mechanism bilateral auction --pricing uniform mid-market"
    assert main(["compare", *flags.split(), "--trade-fee", "1", "--out", str(tmp_path)]) == 0
    assert "Who gains by trading" in capsys.readouterr().out
    folder = tmp_path / "markets"
    summary = pd.read_csv(folder / "summary.csv", index_col="market")
    assert list(summary.index) == ["bilateral", "auction-uniform", "auction-mid-market"]
    assert summary["losing_share"]["bilateral"] == pytest.approx(2 / 14)
    assert summary["cost"].iloc[1] == pytest.approx(summary["cost"].iloc[2])
    assert summary["jain_index"].nunique() == 3 and (folder / "gains.png").exists()
    homes = pd.read_csv(folder / "by_home.csv").groupby("market", sort=False)["cost"].sum()
    assert list(homes) == pytest.approx(list(summary["cost"]))
    seeds = [list(pd.read_csv(folder / market / "episodes.csv")["seed"]) for market in summary.index]
    assert seeds[0] == seeds[1] == seeds[2]


def test_the_table_warns_when_the_charge_left_is_worth_much_of_the_saving():
    short, long = (
        str(
            evaluate(
                P2PEnergyEnv("paper", split="test", episode_days=days), ["lyapunov"], episodes=3, share=False
            )
        )
        for days in (1, 28)
    )
    assert "charge left at the end" in short and "charge left at the end" not in long


def test_margins_are_as_by_hand_and_read_no_test_row():
    """At 3 kW and 0.99 kvar, 0.1 ohm lose 0.1 (9 + 0.98) / 160 = 0.006 kW, 0.2% of the rating."""
    scenario = constant_scenario([4], [0], days=4, max_kw=3, capacity_kwh=0)
    data = scenario.profiles
    for load_kw, margin in ((data.load_kw, 0.005), (np.where(held_out(data), 4.0, 1.0)[:, None], 0)):
        found = find_margins(scenario.replace(profiles=replace(data, load_kw=load_kw)), ["idle"])
        assert (found.scenario.voltage_margin_pu, found.scenario.line_margin) == (0, margin)
        assert (found.costs["difference"][0] > 0) == (margin > 0)
    with pytest.raises(InputError, match="network_limits: margins tighten"):
        find_margins(scenario.replace(network_limits=False))


def test_the_command_prints_margins_that_clear_the_audit(capsys):
    assert main(["margins", "--scenario", "congested", "--episodes", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()[:2]
    margins = {name: float(value) for name, value in (line.split(" = ") for line in lines)}
    for changes, violated in (({}, True), (margins, False)):
        env = P2PEnergyEnv(load_scenario("congested").replace(**changes), split="test")
        audit = evaluate(env, ["lyapunov"], episodes=2, share=False, ac=True).summary.iloc[0]
        assert (audit["ac_overload_share"] > 0, audit["ac_voltage_violation_share"] > 0) == (
            violated,
            violated,
        )


@pytest.mark.parametrize("scenario", ["dynamic", "mixed"])
def test_the_shipped_margins_hold_on_the_test_weeks(scenario):
    env = P2PEnergyEnv(scenario, split="test")
    audit = evaluate(env, ["random", "traditional", "lyapunov"], share=False, ac=True).summary
    assert audit["ac_max_voltage_violation_pu"].max() == 0 and audit["ac_max_line_loading"].max() <= 1


def test_an_agents_and_a_wrappers_luck_is_no_gain():
    class Dice:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def predict(self, observation):
            return observation[-28:] * self.rng.uniform(-1, 1) + random.uniform(-0.1, 0.1), None

    class Noisy(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.rng = np.random.default_rng(1)

        def observation(self, observation):
            return observation + self.rng.normal(0, 0.1)

    env = Noisy(P2PEnergyEnv(split="test", episode_days=1, p2p_trading=False))
    assert (evaluate(env, [Dice()], episodes=2, gains=True, share=False).by_home()["gain"] == 0).all()
