"""``evaluate`` gives the cost that stepping by hand gives, or refuses."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import QRDQN, TQC, TRPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import p2p_env
from p2p_env import InputError
from p2p_env.sb3 import P2PHomeVecEnv
from p2p_env_cli.__main__ import main
from policies import ModifiedLyapunov, Offline, OwnView, Policy, evaluate, rollout, sweep
from policies.learning import load_agent
from tests.communities import FixedBid, constant_scenario

COMPACT, DISCRETE = "P2PEnergyCompact-v0", "P2PEnergyDiscrete-v0"


def make(id="P2PEnergy-v0", **settings):
    return gym.make(id, split="test", episode_days=1, **settings)


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, *args, **kwargs):
        return self.action, None


def scored(env, policy):
    result = evaluate(env, {"mine": policy}, episodes=3, share=False, progress=False)
    return result.summary.set_index("policy").cost["mine"], result.record["episodes"]


def by_hand(env, act, episodes):
    costs = []
    for episode in episodes:
        observation, _ = env.reset(seed=episode["seed"], options={"start_day": episode["start_day"]})
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(act(observation))
            costs.append(info["cost"])
    return np.mean(costs)


def test_an_action_wrapper_is_part_of_the_agent():
    env, action = wrappers.RescaleAction(make(), np.float32(0), np.float32(1)), np.full(28, 0.5, np.float32)
    cost, episodes = scored(env, Constant(action))
    assert cost == pytest.approx(by_hand(env, lambda _: action, episodes))


def test_a_discrete_action_wrapper():
    env = wrappers.TransformAction(make(), lambda a: a / 2 - 1, gym.spaces.MultiDiscrete([5] * 28))
    cost, episodes = scored(env, Constant(np.full(28, 2)))
    assert cost == pytest.approx(by_hand(env, lambda _: np.full(28, 2), episodes))


def test_an_observation_wrapper_is_part_of_the_agent():
    class Follower:
        def predict(self, observation, *args, **kwargs):
            return np.full(28, 0.3 * observation[0], np.float32), None

    inner = make()
    env = wrappers.TransformObservation(inner, lambda o: -o, gym.spaces.Box(-np.inf, np.inf, (172,)))
    cost, episodes = scored(env, Follower())
    assert cost == pytest.approx(by_hand(env, lambda o: Follower().predict(o)[0], episodes))


def test_a_subclass_step_is_used():
    class Cautious(p2p_env.P2PEnergyEnv):
        def step(self, action):
            return super().step(0.1 * np.asarray(action))

    env, action = Cautious(split="test", episode_days=1), np.full(28, 0.8, np.float32)
    cost, episodes = scored(env, Constant(action))
    assert cost == pytest.approx(by_hand(env, lambda _: action, episodes))


def test_a_live_model_keeps_its_vecnormalize_statistics():
    venv = VecNormalize(DummyVecEnv([lambda: gym.make("P2PEnergy-v0")]))
    model = PPO("MlpPolicy", venv, n_steps=256, n_epochs=4, learning_rate=3e-3, seed=0).learn(256)
    cost, episodes = scored(make(), model)
    act = lambda o: model.predict(venv.normalize_obs(o), deterministic=True)[0]  # noqa: E731
    assert cost == pytest.approx(by_hand(make(), act, episodes))


def test_a_model_trained_through_other_wrappers_is_refused(tmp_path):
    for k, wrap in enumerate(
        [wrappers.NormalizeObservation, lambda e: wrappers.RescaleAction(e, np.float32(0), np.float32(1))]
    ):
        model = PPO("MlpPolicy", wrap(gym.make("P2PEnergy-v0")), seed=0)
        model.save(tmp_path / f"{k}.zip")
        for agent in (model, tmp_path / f"{k}.zip"):
            with pytest.raises(p2p_env.InputError, match="wrap"):
                scored(make(), agent)


def test_a_plain_function_is_told_how_to_become_a_policy():
    with pytest.raises(p2p_env.InputError, match="predict"):
        scored(make(), lambda observation: np.full(28, observation[0]))


def lively(algorithm, env, policy="MlpPolicy", **settings):
    """An untrained model whose actions depend on what it sees."""
    model = algorithm(policy, env, seed=0, **settings)
    for parameter in model.policy.parameters():
        parameter.data += 0.05
    return model


def acting(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


@pytest.mark.parametrize("id", ["P2PEnergy-v0", COMPACT, DISCRETE])
def test_baselines_play_the_bare_market_whatever_the_env(id):
    def costs(env):
        rows = {
            "a": "regret",
            "b": Offline(env.unwrapped),
            "c": lambda env: FixedBid(env, 20, 2),
            "d": "zero",
        }
        rows["e"] = ModifiedLyapunov(gym.make(DISCRETE))
        return evaluate(env, rows, episodes=2, progress=False).summary["cost"].tolist()

    assert costs(wrappers.FrameStackObservation(make(id), 2)) == costs(make())


def test_statistics_are_frozen_and_the_env_carries_on_as_if_nothing_had_happened(tmp_path):
    def warmed(log):
        env = Monitor(wrappers.NormalizeObservation(wrappers.NormalizeReward(make(COMPACT))), log)
        env.reset(seed=0)
        [env.step([0.1]) for _ in range(20)]
        return env

    env, twin, frozen = warmed(str(tmp_path)), warmed(None), warmed(None)
    model, statistics, logged = (
        lively(PPO, warmed(None)),
        env.env.obs_rms,
        (tmp_path / "monitor.csv").read_text(),
    )
    cost, episodes = scored(env, model)
    frozen.env.update_running_mean = False
    assert cost == pytest.approx(by_hand(frozen, acting(model), episodes), rel=1e-12)
    assert env.env.obs_rms is statistics and (tmp_path / "monitor.csv").read_text() == logged
    later = ([own.step([0.3])[:4] for _ in range(4)] + [own.reset()] for own in (env, twin))
    assert data_equivalence(*later, exact=True)


def test_a_planner_does_not_reuse_an_evaluations_plan_afterwards():
    env = make()
    evaluate(env, [planner := Offline(env)], episodes=1, share=False, progress=False)
    assert rollout(env, planner, 5).lower_bound == rollout(env, Offline(env), 5).lower_bound


def test_a_normaliser_without_statistics_is_pointed_out():
    with pytest.warns(UserWarning, match="NormalizeObservation has seen hardly any observations"):
        scored(wrappers.NormalizeObservation(make()), Constant(np.zeros(28)))


class Repeating(gym.Wrapper):
    def step(self, action):
        return [self.env.step(action) for _ in range(4)][-1]


class Charged(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options=options | {"initial_charge": 1})


class Taxed(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, info | {"cost": info["cost"] + 1}


def test_every_slot_counts_when_a_wrapper_plays_several_a_step():
    policy = Constant(np.full(28, 0.2))
    assert scored(Repeating(make()), policy) == scored(make(), policy)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (Charged, "change the episode or its start"),
        (Taxed, r"changes info\['cost'\]"),
        (lambda env: wrappers.TimeLimit(env, 5), "ended the episode after 5 of its 24 slots"),
    ],
)
def test_wrappers_that_change_what_is_scored_are_refused(wrap, message):
    with pytest.raises(InputError, match=message):
        scored(wrap(make()), Constant(np.zeros(28)))


def test_models_that_lack_their_wrappers_or_statistics_are_refused(tmp_path):
    negated = wrappers.TransformObservation(make(), np.negative, make().observation_space)
    venv = VecNormalize(DummyVecEnv([lambda: make(COMPACT)]))
    PPO("MlpPolicy", venv, n_steps=64, n_epochs=1).learn(1).save(tmp_path / "model.zip")
    for env, model, message in [
        (make(), PPO("MlpPolicy", negated), "trained through TransformObservation"),
        (make(COMPACT), PPO.load(tmp_path / "model.zip"), "statistics are missing"),
        (make(COMPACT), tmp_path / "model.zip", "statistics are missing"),
        (wrappers.ClipAction(make()), PPO("MlpPolicy", make()), "and the wrapper ClipAction"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(env, model)


def stacked(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3))


def test_agents_of_different_views_share_one_table_and_one_sweep(tmp_path):
    """The spaces of the value and setpoint models are equal but for the mode that they name."""
    envs = {
        "compact": make(COMPACT),
        "discrete": make(DISCRETE),
        "value": make(action_mode="value"),
        "setpoint": make(action_mode="setpoint"),
        "levels": make(COMPACT, action_mode="value", action_levels=5),
        "stacked": stacked(make(COMPACT)),
    }
    models = {name: lively(DQN if name == "discrete" else PPO, env) for name, env in envs.items()}
    files = {name: tmp_path / f"{name}.zip" for name in models}
    [model.save(files[name]) for name, model in models.items()]
    live, saved = (
        own | {"stacked": OwnView(own["stacked"], COMPACT, wrap=stacked)} for own in (models, files)
    )
    result = evaluate(make(action_mode="value"), live, episodes=2, share=False, progress=False)
    expected = [by_hand(envs[name], acting(models[name]), result.record["episodes"]) for name in models]
    assert list(result.summary["cost"]) == pytest.approx(expected, rel=1e-12) and len(set(expected)) == 6

    with ThreadPoolExecutor(1) as pool:
        swept = sweep(tmp_path / "sweep", {"a": {"episode_days": 1}}, saved, episodes=2, executor=pool)
    assert list(swept["cost"]) == pytest.approx(expected, rel=1e-12)
    flags = ["--episode-days=1", "--episodes=2", "--no-share", "--no-gains", "--policies=zero"]
    flags += [f"--agent={name}={files[name]}" for name in list(files)[:-1]]
    assert main(["compare", *flags, "--out", str(tmp_path / "out")]) == 0
    assert list(pd.read_csv(tmp_path / "out/summary.csv")["cost"][1:]) == pytest.approx(expected[:-1])

    bidding = make()
    for name in ("compact", "discrete", "levels"):
        act = acting(load_agent(files[name], bidding))
        assert by_hand(bidding, act, result.record["episodes"]) == pytest.approx(
            expected[list(files).index(name)], rel=1e-5
        )


def homes_by_hand(act, episodes, **view):
    env, costs = p2p_env.parallel_env(split="test", episode_days=1, **view), []
    for episode in episodes:
        observations, _ = env.reset(seed=episode["seed"], options={"start_day": episode["start_day"]})
        while env.agents:
            observations, rewards, *_ = env.step(
                {home: act(home, seen) for home, seen in observations.items()}
            )
            costs.append(-sum(rewards.values()))
    return np.mean(costs)


@pytest.mark.parametrize("view", [{}, {"action_mode": "value", "action_levels": 5, "observation": "compact"}])
def test_a_live_per_home_model_plays_every_home(view):
    model = lively(PPO, P2PHomeVecEnv(**view))
    cost, episodes = scored(make(), model)
    assert cost == pytest.approx(
        homes_by_hand(lambda _, seen: acting(model)(seen), episodes, **view), rel=1e-5
    )


def test_per_home_objects_play_as_one_batch_or_each_its_own_home():
    class Thrifty:
        def predict(self, observations):
            return -0.3 * observations[..., 15:16], None  # the home's charge

    view = {"action_mode": "value", "observation": "compact"}
    cost, episodes = scored(make(), OwnView(Thrifty(), per_home=True, **view))
    assert cost == pytest.approx(homes_by_hand(lambda _, seen: -0.3 * seen[15:16], episodes, **view))
    each = {home: Constant([k / 14 - 0.5]) for k, home in enumerate(make().unwrapped.home_names[::-1])}
    cost, _ = scored(make(), OwnView(each, **view))
    assert cost == pytest.approx(homes_by_hand(lambda home, _: each[home].action, episodes, **view))


@pytest.mark.parametrize("per_home", [False, True])
def test_a_recurrent_model_keeps_its_state_within_each_episode(tmp_path, per_home):
    settings = {"split": "test", "episode_days": 1, "action_mode": "value", "observation": "compact"}
    venv = P2PHomeVecEnv(**settings) if per_home else DummyVecEnv([lambda: p2p_env.P2PEnergyEnv(**settings)])
    model = lively(RecurrentPPO, venv, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8})
    model.save(tmp_path / "model.zip")
    cost, episodes = scored(make(), model)

    def own_loop(remember):
        costs = []
        for episode in episodes:
            venv.seed(episode["seed"]), venv.set_options({"start_day": episode["start_day"]})
            observations, state = venv.reset(), None
            for _ in range(24):
                actions, state = model.predict(observations, state if remember else None, deterministic=True)
                observations, _, _, infos = venv.step(actions)
                costs.append(sum(np.sum(info["prosumer_cost"]) for info in infos))
        return np.mean(costs)

    assert cost == pytest.approx(own_loop(True), rel=1e-9) != own_loop(False)
    assert scored(make(), tmp_path / "model.zip")[0] == cost
    env = p2p_env.P2PEnergyEnv(**settings)
    assert by_hand(env, acting(load_agent(tmp_path, env)), episodes) == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize(
    ("algorithm", "id", "settings"),
    [
        (TQC, COMPACT, {"buffer_size": 9}),
        (QRDQN, DISCRETE, {"buffer_size": 9}),
        (TRPO, COMPACT, {"use_sde": True}),
    ],
)
def test_files_of_sb3_contrib_load(tmp_path, algorithm, id, settings):
    model = algorithm("MlpPolicy", make(id), seed=0, **settings)
    model.save(tmp_path / "model.zip")
    cost, episodes = scored(make(), tmp_path)
    assert cost == pytest.approx(by_hand(make(id), acting(model), episodes), rel=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda agent: OwnView(agent, make()), "env: expected an id"),
        (lambda agent: OwnView(agent, "P2PEnergyCompat-v0"), "env: .*P2PEnergyCompact"),
        (lambda agent: OwnView(agent, feeder="case69"), "OwnView: unknown value 'feeder'"),
        (lambda agent: OwnView(agent, wrap=lambda _: make(scenario="paper")), "changes the scenario"),
        (lambda agent: OwnView(agent, "CartPole-v1"), "not a P2PEnergy env"),
        (lambda agent: OwnView(agent, wrap=wrappers.FrameStackObservation), "wrap: expected a function of"),
        (lambda agent: OwnView(Constant, per_home=True), "agent: expected an object"),
        (lambda agent: OwnView("missing.zip"), "no file or folder missing.zip"),
        (lambda agent: OwnView({"home_2": agent}), "agent: none for home_"),
        (lambda agent: OwnView(agent, COMPACT, per_home=True), "one action for all homes"),
    ],
)
def test_a_bad_own_view_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        scored(make(), build(Constant(np.zeros(28))))


class Remembering(gym.ObservationWrapper):
    """Adds its own noise, and keeps the last prices for whoever holds the queue."""

    def __init__(self, env):
        super().__init__(env)
        self.prices, self.rng = deque([0.0], maxlen=3), np.random.default_rng(0)

    def observation(self, observation):
        self.prices.append(observation[11] + self.rng.normal())
        return observation


def test_an_agent_shares_state_with_a_wrapper_whose_noise_runs_on_between_episodes():
    class Reading:
        def predict(self, observation):
            return np.tanh([-np.mean(queue)]), None

    env = Remembering(make(COMPACT))
    queue = env.prices
    cost, episodes = scored(env, Reading())
    assert env.prices is queue and list(queue) == [0]
    assert cost == pytest.approx(by_hand(env, lambda seen: Reading().predict(seen)[0], episodes), rel=1e-12)


def test_a_raw_policy_plays_in_the_view_that_it_was_built_for():
    class Raw(Policy):
        def act(self, observations):
            return np.full((len(observations), 14), 0.2)

    values = make(action_mode="value")
    cost, episodes = scored(make(action_mode="setpoint"), Raw(values))
    assert cost == pytest.approx(by_hand(values, acting(Raw(values)), episodes))


def test_what_cannot_be_known_of_a_model_is_warned_of():
    untold = wrappers.RescaleAction(make(action_mode="value"), np.float32(-1), np.float32(1))
    normalised = [wrappers.NormalizeObservation(make()) for _ in range(2)]
    [normalised[0].reset(seed=seed) for seed in range(12)], [normalised[1].reset(seed=0) for _ in range(12)]
    for env, model, message in [
        (make(), PPO("MlpPolicy", untold).policy, "fits setpoints and values alike"),
        (make(), PPO("MlpPolicy", Repeating(make())), "trained through Repeating, and plays without it"),
        (normalised[1], PPO("MlpPolicy", normalised[0]), "by other statistics than its training env's"),
    ]:
        with pytest.warns(UserWarning, match=message):
            scored(env, model)
    with pytest.warns(UserWarning, match="Repeating wrapper will see none of these steps"):
        rollout(env := Repeating(make()), ModifiedLyapunov(env))


@pytest.mark.parametrize(
    "space", [lambda box: gym.spaces.Dict(market=box), lambda box: gym.spaces.Tuple([box])]
)
def test_parts_of_an_observation_may_have_other_bounds_in_another_scenario(space):
    def nested(env):
        return wrappers.TransformObservation(env, lambda seen: seen, space(env.observation_space))

    model, env = Constant(np.zeros(28)), nested(make(scenario="dynamic"))
    model.observation_space = nested(make()).observation_space
    assert model.observation_space != env.observation_space
    assert scored(env, model) == scored(make(scenario="dynamic"), "zero")


def test_a_policy_may_look_ahead_on_a_copy_of_its_env():
    class Trying:
        def predict(self, observation):
            actions = [np.full(28, 0.0), np.tile([-0.2, 0], 14)]
            return max(actions, key=lambda action: deepcopy(env).step(action)[1]), None

    env = make(scenario=constant_scenario([1] * 14, [0] * 14, days=8))
    cost, episodes = scored(env, Trying())
    assert cost == pytest.approx(by_hand(env, lambda seen: Trying().predict(seen)[0], episodes), rel=1e-12)
