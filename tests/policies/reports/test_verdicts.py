"""What a comparison says and draws."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from p2p_env import P2PEnergyEnv
from p2p_env_cli.__main__ import main
from policies import Idle, Offline, Runs, evaluate, rollout
from policies.registry import POLICIES
from tests.communities import FixedBid, constant_scenario, write_agent

# Storing 10 kWh at 10 cents for the hours at 30 saves 180 cents a day, which is 7.5 an hour.
YEAR = constant_scenario(
    [1], [0], days=364, import_price=[10] * 12 + [30] * 12, demand_flexibility=0, episode_days=1
)
ENV = P2PEnergyEnv(YEAR, split="test")


@pytest.fixture(scope="module")
def comparison():
    rows = {
        "lyapunov-tuned": "lyapunov-tuned",
        "idle": "idle",
        "ours": "self-consumption",
        "_wise": FixedBid(ENV, 20, 0),
    }
    rows["seeds"] = Runs([partial(FixedBid, value=value, slope=0) for value in (0, 20, 20)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(POLICIES, "lyapunov-tuned", Idle)
        patch.setitem(POLICIES, "self-consumption", partial(FixedBid, value=20, slope=0))
        return evaluate(ENV, rows | {"resting": Idle(ENV)}, share=False, progress=False)


def test_each_of_the_users_rows_gets_a_sentence(comparison):
    best = "ours, the best shipped online policy here"
    assert comparison.verdict("_wise") == (
        "_wise is better than lyapunov-tuned "
        "(gain 7.500 [7.500, 7.500] cents a slot, cheaper in 100% of days), "
        f"and not told apart from {best} (gain 0.000 [0.000, 0.000] cents a slot, cheaper in 50% of days)."
    )
    assert f"worse than {best} (gain -7.500 " in comparison.verdict("resting")
    assert comparison.verdict("seeds").startswith(
        "seeds is not told apart from lyapunov-tuned (gain 5.000 [-5."
    )
    assert "cheaper in 83% of runs and days" in comparison.verdict("seeds")
    said = [line.split()[0] for line in str(comparison).splitlines() if "cheaper in" in line]
    assert said == ["_wise", "seeds", "resting"] and "IQM" in str(comparison)


def test_the_mean_day_shows_the_few_policies_that_matter_by_name(comparison):
    legend = comparison.figure().axes[1].get_legend()
    assert [text.get_text() for text in legend.texts] == [
        "lyapunov-tuned",
        "ours",
        "_wise",
        "seeds",
        "resting",
    ]


def test_profiles_show_the_part_of_the_runs_above_each_share():
    seeds = Runs([partial(FixedBid, value=value, slope=0) for value in (0, 20, 20, 20)])
    result = evaluate(ENV, {"seeds": seeds}, episodes=2, progress=False)
    (line,) = result.profiles_figure().axes[0].lines
    assert line.get_ydata()[np.searchsorted(line.get_xdata(), 0.5) - 1] == 0.75
    assert result.scores()["seeds"] == pytest.approx(np.repeat([[0], [1], [1], [1]], 2, axis=1), abs=1e-4)
    assert result.verdict("seeds").endswith("; but these episodes are too few to rely on.")
    assert len(result.slots().query("run == 3")) == 48 and ("seeds", 1, 3) in result.rollouts


def test_the_command_ends_with_the_verdicts(tmp_path, capsys):
    agents = [
        f"{name}={write_agent(tmp_path / f'{name}.npz', share)}" for name, share in (("a", 0), ("b", 1))
    ]
    flags = ["--policies", "lyapunov", "--no-gains", "--no-share", "--out", str(tmp_path / "out")]
    assert main(["compare", "--agent", *agents, *flags]) == 0
    first, _, last = capsys.readouterr().out.splitlines()[-3:]
    assert first.startswith("a is worse than lyapunov, the best") and last.startswith("b is worse than")
    assert last.endswith("of weeks); this is one training run.")


def test_a_whole_year_is_one_episode_drawn_day_by_day(tmp_path, capsys):
    flags = ["--split", "all", "--episode-days", "365", "--policies", "lyapunov", "--no-gains", "--no-share"]
    with pytest.warns(UserWarning, match="not held out"):
        assert main(["compare", *flags, "--out", str(tmp_path)]) == 0
    assert len((tmp_path / "slots.csv").read_text().splitlines()) == 8761
    assert main(["compare", *flags, "--agent", str(write_agent(tmp_path / "agent.npz", 0))]) == 2
    assert "--agent: it trained on weeks of --split all" in capsys.readouterr().err

    env = P2PEnergyEnv(YEAR, split="all", episode_days=28)
    prices = rollout(env, Offline(env)).figure().axes[0]
    assert list(prices.patches[1].get_data().values) == [20] * 28


@pytest.mark.parametrize(
    ("days", "episode_days", "folds", "caution"),
    [
        (364, 2, 1, "Episodes of 2 days leave out every Sunday"),
        (364, 5, 4, "leave out every Saturday and Sunday"),
        (84, 1, 1, "start in only 3 weeks.*too narrow. Use more data, or all four folds"),
        (56, 7, 1, "start in only 2 weeks"),
        (84, 1, 4, None),
        (364, 7, 1, None),
        (8, 1, 1, None),
    ],
)
def test_episodes_that_cannot_speak_for_the_year_are_pointed_out(days, episode_days, folds, caution, recwarn):
    """The data begin on a Monday."""
    series = ("local_time", "load_kw", "pv_kw", "import_price", "export_price")
    profiles = replace(YEAR.profiles, **{name: getattr(YEAR.profiles, name)[: 24 * days] for name in series})
    env = P2PEnergyEnv(YEAR.replace(profiles=profiles), split="test", episode_days=episode_days)
    result = evaluate(env, ["greedy"], folds=folds, share=False, progress=False)
    warned = [str(own.message) for own in recwarn]
    assert len(warned) == bool(caution) and all(
        re.search(caution, own) and own in str(result) for own in warned
    )
