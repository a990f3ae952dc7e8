"""Every kind of policy, by every route to a score, costs what it costs when stepped by hand."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import p2p_env
from p2p_env import InputError, P2PEnergyEnv, load_scenario
from p2p_env.sb3 import P2PVecEnv
from policies import (
    MPC,
    BidPolicy,
    LearnedLyapunov,
    ModifiedLyapunov,
    OwnView,
    Policy,
    Runs,
    Zero,
    evaluate,
    sweep,
)
from policies.evaluation.episodes import choose_episodes
from policies.evaluation.workers import local_pool
from tests.communities import FixedBid, WorkerPerJob, constant_scenario, infos_by_hand
from tests.policy_kinds import KINDS, Clock, FillBeforeThePeak, GlobalDice, RunningMean

QUIET = {"share": False, "progress": False}
close = partial(pytest.approx, rel=1e-5, abs=1e-5)  # By hand, bids are rounded to float32 actions.


def make(scenario="households", **settings):
    return P2PEnergyEnv(scenario, split="test", episode_days=1, **settings)


def drawn(kind):
    """Another market and other episodes for each kind."""
    rng = np.random.default_rng(list(KINDS).index(kind))
    scenario = load_scenario(str(rng.choice(["households", "congested", "dynamic"])))
    mechanism, seed = str(rng.choice(["bilateral", "auction"])), int(rng.integers(100))
    scenario = scenario.replace(mechanism=mechanism, community_seed=seed, episode_days=1)
    return scenario, seed, choose_episodes(make(scenario).simulator, 3, seed)


def by_hand(kind, scenario, episodes, change=lambda policy: policy):
    """``[episode, home]``: the costs in cents per slot of one policy that plays these episodes in order."""
    env, policy = KINDS[kind].by_hand(scenario)
    days = [infos_by_hand(env, change(policy), own.seed, start_day=own.start_day) for own in episodes]
    return np.array([np.mean([info["prosumer_cost"] for info in day], axis=0) for day in days])


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_evaluate_and_its_gains(kind, built):
    scenario, seed, episodes = drawn(kind)
    env, policy = KINDS[kind].built(scenario) if built else (make(scenario), KINDS[kind].spec)
    result = evaluate(env, {"mine": policy}, episodes=3, seed=seed, gains=True, **QUIET)
    expected = by_hand(kind, scenario, episodes)
    assert list(result.episodes.query("policy == 'mine'")["cost"]) == close(expected.sum(axis=1))
    alone = by_hand(kind, scenario.replace(p2p_trading=False), episodes)
    assert list(result.by_home()["cost"]) == close(expected.mean(axis=0))
    assert list(result.by_home()["cost_without_trading"]) == close(alone.mean(axis=0))


@pytest.fixture(scope="module")
def processes():
    with local_pool(2) as pool:
        yield pool


@pytest.mark.parametrize("kind", KINDS)
def test_sweeps_on_any_workers_and_resumed(kind, tmp_path, processes):
    def costs(name, executor, count=3):
        rows = {"mine": KINDS[kind].spec}
        sweep(tmp_path / name, [scenario], rows, seeds=[seed], episodes=count, executor=executor)
        return list(pd.read_csv(tmp_path / name / "episodes.csv").query("policy == 'mine'")["cost"])

    scenario, seed, episodes = drawn(kind)
    expected = close(by_hand(kind, scenario, episodes).sum(axis=1))
    assert costs("apart", processes) == expected
    costs("resumed", WorkerPerJob(), count=2)
    assert costs("resumed", WorkerPerJob()) == expected
    for lost in (tmp_path / "resumed" / "episodes").glob(f"*-{episodes[1].seed}.json"):
        lost.unlink()
    assert costs("resumed", processes) == expected


@pytest.mark.parametrize("mode", ["bid", "setpoint"])
@pytest.mark.parametrize("kind", [kind for kind, own in KINDS.items() if own.rival])
def test_others_beside_a_learner_whose_battery_rests(kind, mode):
    class FirstHomeRests:
        def __init__(self, policy):
            self.policy = policy
            self.reset = getattr(policy, "reset", tuple)

        def predict(self, observation, state, episode_start, deterministic):
            more = {"state": state, "episode_start": episode_start} if kind == "recurrent" else {}
            action, state = self.policy.predict(observation, **more)
            return np.concatenate([[0, 1], action[2:]]), state

    scenario, _, episodes = drawn(kind)
    settings = {"scenario": scenario, "split": "test", "action_mode": mode, "observation": "compact"}
    homes, costs = p2p_env.parallel_env(learners=["home_1"], others=KINDS[kind].rival, **settings), []
    rest = {"home_1": [0, 1] if mode == "bid" else [0]}
    for episode in episodes:
        homes.reset(seed=episode.seed, options={"start_day": episode.start_day})
        costs.append(np.mean([homes.step(rest)[4]["home_1"]["prosumer_cost"] for _ in range(24)]))
    assert costs == close(by_hand(kind, scenario, episodes, FirstHomeRests)[:, 0])


def first_homes_cost(others, action, **view):
    homes = p2p_env.parallel_env(scenario="mixed", episode_days=1, learners=["home_1"], others=others, **view)
    homes.reset(seed=0)
    return sum(homes.step({"home_1": action})[4]["home_1"]["prosumer_cost"] for _ in range(24))


def test_a_trained_model_plays_the_other_homes_with_its_statistics_and_without_exploring():
    class Deterministic:
        def predict(self, observation):
            return model.predict(venv.normalize_obs(observation), deterministic=True)

    view = {"action_mode": "value", "observation": "compact"}
    venv = VecNormalize(P2PVecEnv(scenario="mixed", **view))
    model = PPO("MlpPolicy", venv, n_steps=64, n_epochs=1, seed=0).learn(1)
    model.policy.action_net.weight.data *= 50  # so that its actions depend on what it sees
    expected = first_homes_cost(Deterministic(), [0], **view)
    assert first_homes_cost(lambda env: model, [0], **view) == expected
    assert first_homes_cost(model, [0, 0]) == close(expected)


def test_the_zero_action_of_rivals_is_a_bid_whatever_the_learners_give():
    assert first_homes_cost(Zero, [0], action_mode="setpoint") == first_homes_cost("zero", [0, 1])


def test_a_bid_in_cents_stays_in_cents_under_another_tariff():
    """At 40 cents, a kWh that is worth 25 is never stored, and the load costs 40 an hour."""
    cheap, dear = (constant_scenario([1], [0], days=8, import_price=price) for price in (20, 40))
    policy = FixedBid(home := P2PEnergyEnv(cheap), 25, 0.1)
    played = evaluate(make(dear.replace(demand_flexibility=0)), [policy], **QUIET).rollouts["FixedBid", 0]
    assert played.metrics()["cost"] == pytest.approx(40)
    assert played.prosumers[["bid_value", "bid_slope"]][0].item() == (25, 0.1)
    assert policy.simulator is home.simulator


def test_a_shipped_policy_from_another_env_plays_this_one_or_is_refused(brief_fits):
    env, other = make("dynamic", slot_minutes=30), make()
    handed = ModifiedLyapunov(other)
    rows = [handed, ModifiedLyapunov(env, handed.delta, handed.epsilon)]
    rows += [MPC(own, replan_hours=24) for own in (other, env)]
    costs = list(evaluate(env, dict(zip("abcd", rows, strict=True)), episodes=1, **QUIET).summary["cost"])
    assert costs[0] == costs[1] != costs[2] == costs[3]
    with pytest.raises(InputError, match="delta and epsilon are for 14 homes, and this env has 32"):
        evaluate(make(feeder="case33bw"), [handed], **QUIET)
    with pytest.raises(InputError, match="this env has other homes or prices"):
        evaluate(env, [LearnedLyapunov(other)], **QUIET)


def test_a_planner_within_a_users_policy_reads_the_episode_that_is_played():
    class Delegating:
        def __init__(self, env):
            self.planner = MPC(env, replan_hours=24)

        def predict(self, observation):
            return self.planner.predict(observation)

    rows = {"inside": Delegating, "itself": partial(MPC, replan_hours=24)}
    inside, itself = (
        evaluate(make(), rows, episodes=2, gains=True, **QUIET).summary[["cost", "mean_gain"]].values
    )
    assert inside == close(itself)


def test_no_row_depends_on_the_rows_before_it():
    env = make()
    remembering, rolling = RunningMean(env), GlobalDice(env)
    rows = {"a": remembering, "b": rolling, "c": OwnView(remembering), "d": GlobalDice.unseeded}
    costs = list(evaluate(env, rows, episodes=2, **QUIET).summary["cost"])
    assert costs[:2] == costs[2:]


@pytest.mark.parametrize("draw", [random.random, lambda: torch.rand(1).item()])
def test_where_nobody_may_trade_no_random_agent_gains_by_trading(draw):
    class Sampler:
        """A space makes its generator only when it is first sampled, and a lock cannot be copied."""

        def __init__(self, env):
            self.space, self.lock = env.action_space, threading.Lock()

        def predict(self, observation):
            return self.space.sample() * draw(), None

    assert (
        evaluate(make(p2p_trading=False), [Sampler], episodes=2, gains=True, **QUIET).by_home()["gain"] == 0
    ).all()


class Unseeded(BidPolicy):
    def bid(self, observation):
        return np.random.default_rng().uniform(5, 35), 1


class Drawing(BidPolicy):
    def bid(self, observation):
        return random.uniform(5, 35), 1


def test_what_cannot_be_repeated_is_refused_where_it_is_replayed(tmp_path):
    class Counting(BidPolicy):
        def bid(self, observation):
            calls.append(1)
            return len(calls), 1

    calls = []
    for policy in (Unseeded, Counting):
        assert evaluate(make(), [policy], episodes=2, **QUIET).summary["cost"][0] > 0
        with pytest.raises(InputError, match=r"plays the same episode differently.*gains=False"):
            evaluate(make(), [policy], episodes=2, gains=True, **QUIET)
    with pytest.raises(InputError, match=r"plays the same episode differently.*use evaluate"):
        sweep(tmp_path, ["paper"], [Unseeded], episodes=2, executor=WorkerPerJob())


def test_a_sweep_seeds_the_global_generators(tmp_path, processes):
    with ThreadPoolExecutor(2) as threads:
        here, apart = (
            sweep(
                tmp_path / name,
                {"day": {"episode_days": 1}},
                [Drawing],
                seeds=[0, 1],
                episodes=2,
                executor=executor,
            )["cost"][0]
            for name, executor in (("here", threads), ("apart", processes))
        )
    assert here == apart


def test_a_wrapper_that_a_policy_might_read_and_cannot_step_is_pointed_out():
    env = Clock(make(action_mode="community"))
    with pytest.warns(UserWarning, match="Clock wrapper will see none of these steps"):
        evaluate(env, [FillBeforeThePeak(env)], episodes=1, **QUIET)


def test_a_policy_that_writes_actions_for_another_community_is_told_of_this_one():
    class Raw(Policy):
        def act(self, observations):
            return np.full(
                (len(observations), 14), (25 - self.community.price_centre) / self.community.price_scale
            )

    usual = load_scenario()
    dear = usual.replace(profiles=replace(usual.profiles, import_price=2 * usual.profiles.import_price))
    played = evaluate(make(dear), [Raw(make(action_mode="value"))], episodes=1, **QUIET).rollouts["Raw", 0]
    assert played.prosumers["bid_value"] == close(25)


class Resettling(gym.Wrapper):
    def __init__(self, env, part):
        super().__init__(env)
        self.part = part

    def step(self, action):
        *rest, info = super().step(action)
        return *rest, info | {"prosumer_cost": np.full(14, info["cost"] * self.part)}


def test_a_settlement_rule_of_ones_own_shows_in_the_homes_costs():
    def homes(part, rows):
        return evaluate(Resettling(make("mixed"), part), rows, episodes=2, **QUIET).by_home()["cost"]

    usual = evaluate(make("mixed"), [RunningMean], episodes=2, **QUIET).by_home()["cost"]
    assert list(homes(1 / 14, [RunningMean])) == close([usual.mean()] * 14)
    with pytest.warns(UserWarning, match="but not that of lyapunov, which plays past them"):
        homes(1 / 14, [RunningMean, "lyapunov"])
    with pytest.warns(UserWarning, match="does not share out the cost"):
        assert list(homes(1, [RunningMean])) == close(list(usual))


@pytest.mark.parametrize("view", [{}, {"action_mode": "value", "observation": "compact"}])
def test_a_bid_stays_in_cents_within_another_policy(view):
    class Logging:
        def __init__(self, env):
            self.inner = FixedBid(env, 22, 0.5)

        def predict(self, observation):
            return self.inner.predict(observation)

    env = make("dynamic", **view)
    rows = {"other": Logging(make(**view)), "own": Logging(env)}
    assert evaluate(env, rows, episodes=2, **QUIET).summary["cost"].nunique() == 1


class WarmingUp(BidPolicy):
    """A lock cannot be copied."""

    def __init__(self, env):
        super().__init__(env)
        self.lock, self.slots = threading.Lock(), 0

    def bid(self, observation):
        self.slots += 1
        return (0 if self.slots < 100 else 25), 1


def test_what_cannot_be_copied_is_built_anew_or_pointed_out():
    env = make(p2p_trading=False)
    assert (evaluate(env, [WarmingUp], episodes=3, gains=True, **QUIET).by_home()["gain"] == 0).all()
    with pytest.raises(InputError, match="plays the same episode differently"):
        evaluate(env, [WarmingUp(env)], episodes=3, gains=True, **QUIET)
    with pytest.warns(UserWarning, match="'b' cannot be copied"):
        evaluate(env, dict.fromkeys("ab", WarmingUp(env)), episodes=1, **QUIET)


def test_runs_and_later_evaluations_draw_on_from_the_global_generators():
    first, second = (evaluate(make(), {"a": Runs([Drawing] * 2)}, episodes=1, **QUIET) for _ in range(2))
    assert pd.concat([first.episodes, second.episodes]).query("policy == 'a'")["cost"].nunique() == 4
