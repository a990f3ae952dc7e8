"""Intervals, wins and scores, from tables of costs.

``weekly_costs.csv`` has what ``benchmarks.coverage.weekly_costs`` gives for four scenarios.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from p2p_env_cli.benchmarks import coverage
from policies.reports.intervals import independent_reach
from policies.reports.statistics import interquartile_mean, paired_gain, scores, summarise, with_shares

YEARS = pd.read_csv(Path(__file__).with_name("weekly_costs.csv"), index_col="scenario")
NONE = np.nan  # an episode of another run's fold


def table(block=None, **costs):
    """Each policy's costs by episode, or by run and episode."""
    blocks = range(len(costs["greedy"])) if block is None else block
    rows = [
        (policy, run, k, k, own_block, own[k], 0)
        for policy, runs in costs.items()
        for run, own in enumerate(np.atleast_2d(runs).astype(float))
        for k, own_block in enumerate(blocks)
    ]
    return pd.DataFrame(
        rows, columns=["policy", "run", "episode", "seed", "block", "cost", "fallbacks"]
    ).dropna()


def reach(gain):
    assert gain["saving"] - gain["saving_low"] == pytest.approx(gain["saving_high"] - gain["saving"])
    return gain["saving_high"] - gain["saving"]


def test_interval_holds_the_paired_t_interval_and_repeats_do_not_narrow_it():
    greedy, mine = np.array([100.0, 250, 30, 170, 90]), np.array([80.0, 222, 15, 140, 71])
    gain = paired_gain(table(greedy=greedy, mine=mine, offline=greedy - 40), "mine", "greedy")
    student, saving = stats.ttest_rel(greedy, mine).confidence_interval(), greedy - mine
    assert gain["saving_low"] <= student.low and student.high <= gain["saving_high"]
    assert (gain["share_low"], gain["share_high"]) == pytest.approx(
        (gain["saving_low"] / 40, gain["saving_high"] / 40)
    )
    every = np.array([drawn for drawn in product(saving, repeat=5) if len(set(drawn)) > 1])
    t = stats.ttest_1samp(every, saving.mean(), axis=1).statistic
    reach = (gain["saving_high"] - saving.mean()) / stats.sem(saving)
    assert np.mean(t < -reach - 1e-9) < 0.03 and np.mean(t < -0.8 * reach) > 0.02
    twice = table(greedy=np.tile(greedy, 2), mine=np.tile(mine, 2), block=[*range(5)] * 2)
    assert paired_gain(twice, "mine", "greedy")["saving_low"] == pytest.approx(gain["saving_low"])


@pytest.mark.parametrize("skewed", [False, True])
def test_an_interval_for_independent_blocks_covers_the_truth_95_times_in_100(skewed):
    """With the skewed error, Student's t covers 88 times."""
    rng, covered = np.random.default_rng(0), 0
    for _ in range(600):
        attainable = rng.uniform(50, 150, 13)
        error = rng.gamma(0.5, 20, 13) - 10 if skewed else rng.normal(0, 10, 13)
        below, above = independent_reach(0.7 * attainable + error, attainable)
        covered += -above < error.sum() / attainable.sum() < below
    assert 0.93 < covered / 600 < 0.985


@pytest.mark.parametrize("scenario", ["households", "congested", "dynamic", "mixed"])
def test_one_week_of_each_four_covers_the_year_with_narrow_intervals(scenario):
    found = coverage.of_weeks(YEARS.loc[scenario], 400)
    assert 0.93 <= found["coverage"] < 0.99
    assert found["width"] <= 0.6 or scenario in ("dynamic", "mixed")


@pytest.mark.parametrize(("folds", "runs"), [(1, 3), (4, 1), (4, 2)])
def test_an_interval_over_runs_covers_training_and_weather(folds, runs):
    """Runs differ far more than weeks do, so the weather's interval alone would cover about half the time."""
    found = coverage.of_runs(YEARS.loc["households"], folds, runs, 0.1, 100)
    assert found["coverage"] >= 0.92 and found["half_width"] < 0.3


def test_a_seasonal_interval_is_as_by_hand_in_any_order_of_episodes():
    """One of 12 weeks saves 6 more. Its second differences are 6, -12 and 6, so a week's variance is 3."""
    order, saving = np.random.default_rng(0).permutation(12), np.array([10] * 11 + [16])
    costs = table(4 * order + 3, greedy=100 + order, mine=100 + order - saving[order])
    gain = paired_gain(costs, "mine", "greedy", seasonal=True)
    assert (gain["saving"], reach(gain)) == pytest.approx((10.5, stats.t.ppf(0.975, 12 * 18 / 35) * 0.5))


def test_the_seasons_are_no_noise():
    order = np.random.default_rng(0).permutation(13)
    costs = table(4 * order, greedy=np.full(13, 100), mine=80 + 10 * np.sin(2 * np.pi * order / 13))
    seasonal, independent = (paired_gain(costs, "mine", "greedy", own) for own in (True, False))
    assert reach(seasonal) < 0.15 * (independent["saving_high"] - independent["saving"])


def test_with_four_folds_a_week_is_held_against_those_of_its_own_fold():
    costs = table(greedy=np.full(52, 100), mine=np.tile([70, 80, 90, 80], 13))
    assert reach(paired_gain(costs, "mine", "greedy", seasonal=True)) == 0


def test_in_steady_weather_the_interval_over_runs_is_students():
    savings, greedy = np.array([20, 23, 29]), np.full(12, 100)
    within = table(greedy=greedy, mine=greedy - savings[:, None])
    expected = stats.ttest_1samp(savings, 0).confidence_interval()
    assert reach(paired_gain(within, "mine", "greedy", True)) == pytest.approx(expected.high - 24)
    assert reach(paired_gain(within, "greedy", "mine", True)) == pytest.approx(expected.high - 24)
    assert reach(paired_gain(within, "mine", "mine", True)) == 0

    savings = np.array([20, 23, 29, 24])
    each_its_fold = np.where(np.arange(12) % 4 == np.arange(4)[:, None], 100 - savings[:, None], NONE)
    between = paired_gain(table(greedy=greedy, mine=each_its_fold), "mine", "greedy", True)
    assert reach(between) == pytest.approx(stats.ttest_1samp(savings, 0).confidence_interval().high - 24)


def test_runs_within_two_folds_give_welchs_interval():
    first, second = np.array([20, 23, 29]), np.array([10, 14])
    mine = [[100 - own, NONE] * 8 for own in first] + [[NONE, 100 - own] * 8 for own in second]
    gain = paired_gain(table(greedy=np.full(16, 100), mine=mine), "mine", "greedy", True)
    welch = stats.ttest_ind(first, -second, equal_var=False).confidence_interval()
    assert (gain["saving_low"], gain["saving_high"]) == pytest.approx((welch.low / 2, welch.high / 2))


def test_wins_count_every_pair_of_runs_and_a_tie_as_a_half():
    """As Mann and Whitney's statistic in each episode, which is rliable's probability of improvement."""
    rng = np.random.default_rng(0)
    ours, theirs = rng.integers(4, size=(3, 20)), rng.integers(4, size=(2, 20))
    wins = paired_gain(table(greedy=np.full(20, 9), ours=ours, theirs=theirs), "ours", "theirs")["wins"]
    assert wins == pytest.approx(stats.mannwhitneyu(theirs, ours).statistic.mean() / 6)
    rarely = paired_gain(table(greedy=[9, 9, 9, 9], mine=[1, 10, 10, 9 + 1e-9]), "mine", "greedy")
    assert rarely["saving"] > 0 and rarely["wins"] == (1 + 0.5) / 4


def test_scores_join_the_folds_and_each_episode_counts_once():
    """Two runs play the first episode, and one the second. The third has nothing to save."""
    mine = [[90, NONE, NONE], [NONE, 40, 7], [70, NONE, NONE]]
    costs = table(greedy=[100, 50, 7], offline=[60, 30, 7], mine=mine)
    np.testing.assert_equal(scores(costs, "mine"), [[0.25, 0.5, np.nan], [0.75, np.nan, np.nan]])
    np.testing.assert_equal(
        list(with_shares(costs).query("policy == 'mine'")["share"]), [0.25, 0.5, np.nan, 0.75]
    )
    row = summarise(costs, ["mine"], False).iloc[0]
    assert [row[name] for name in ("runs", "cost", "share", "share_iqm")] == pytest.approx(
        [3, 127 / 3, 0.5, 0.5]
    )


@pytest.mark.parametrize("count", [1, 7, 13, 52])
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    values = np.random.default_rng(count).normal(size=count)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))
