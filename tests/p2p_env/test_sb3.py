"""The env and the policies under Stable-Baselines3, and the adapter against its DummyVecEnv."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

import p2p_env
from p2p_env import InputError, P2PEnergyEnv
from p2p_env.sb3 import P2PHomeVecEnv, P2PVecEnv
from policies import Greedy, ModifiedLyapunov, Offline, OnlineRegret, rollout

MODES = ("bid", "setpoint")
ENV_ID = "p2p_env:P2PEnergy-v0"


def dummy(count, **settings):
    return DummyVecEnv([lambda: P2PEnergyEnv(episode_days=1, **settings)] * count)


def play(venv, steps=50, options=None):
    """Everything that a VecEnv returns over two episodes and a bit."""
    rng = np.random.default_rng(0)
    venv.seed(5)
    venv.set_options(options)
    seen = [venv.reset(), list(venv.unwrapped.reset_infos)]
    for _ in range(steps):
        actions = rng.uniform(-1, 1, (venv.num_envs, *venv.action_space.shape)).astype(np.float32)
        observations, rewards, dones, infos = venv.step(actions)
        for info in infos:
            info.get("episode", {}).pop("t", None)
        seen += [
            observations,
            rewards.astype(np.float32),
            dones,
            list(infos),
            list(venv.unwrapped.reset_infos),
        ]
    venv.close()
    return seen


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("error")
def test_the_checker_passes_without_warnings(mode):
    check_env(gym.make(ENV_ID, action_mode=mode))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("options", [None, [{"start_day": 2}, {}, {"initial_charge": 0.5}]])
def test_the_adapter_equals_dummy_vec_env_seed_for_seed(mode, options):
    ours = P2PVecEnv(3, num_threads=2, episode_days=1, action_mode=mode)
    theirs = dummy(3, action_mode=mode)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    seen = play(ours, options=options)
    np.testing.assert_equal(seen, play(theirs, options=options))
    ends = [infos[0] for infos in seen[5::5] if "terminal_observation" in infos[0]]
    assert len(ends) == 2 and all(info["TimeLimit.truncated"] for info in ends)


@pytest.mark.parametrize("reward", ["saving", lambda info: info["stored_kwh"].sum()])
def test_the_adapter_equals_dummy_vec_env_in_the_compact_view(reward):
    view = {"action_mode": "community", "observation": "compact", "reward": reward}
    np.testing.assert_equal(play(P2PVecEnv(2, episode_days=1, **view)), play(dummy(2, **view)))


def test_the_adapter_equals_dummy_vec_env_under_wrappers():
    ours, theirs = P2PVecEnv(2, episode_days=1), dummy(2)
    np.testing.assert_equal(play(VecNormalize(VecMonitor(ours))), play(VecNormalize(VecMonitor(theirs))))


@pytest.mark.parametrize(
    "view",
    [
        {},
        {"action_mode": "setpoint", "reward": "team"},
        {"action_mode": "value", "observation": "compact", "reward": "marginal", "scenario": "congested"},
        {"reward": lambda info: info["stored_kwh"]},
    ],
)
def test_each_home_gets_what_its_pettingzoo_agent_gets(view):
    venv, second = P2PHomeVecEnv(2, episode_days=1, **view), p2p_env.parallel_env(episode_days=1, **view)
    agents, rng = second.possible_agents, np.random.default_rng(1)
    assert venv.observation_space == second.observation_space(agents[0])
    assert venv.action_space == second.action_space(agents[0])
    assert venv.seed(7) == [7] * 14 + [8] * 14
    np.testing.assert_equal(venv.reset()[14:], list(second.reset(seed=8)[0].values()))
    for slot in range(24):
        actions = rng.uniform(-1, 1, (28, *venv.action_space.shape))
        observations, rewards, dones, infos = venv.step(actions)
        seen, paid, _, _, told = second.step(dict(zip(agents, actions[14:], strict=True)))
        reached = [info.pop("terminal_observation") for info in infos] if slot == 23 else observations
        np.testing.assert_equal(np.array(reached[14:]), list(seen.values()))
        np.testing.assert_equal(rewards[14:], np.float32(list(paid.values())))
        assert infos[14:] == [own | {"TimeLimit.truncated": slot == 23} for own in told.values()]
        assert dones.tolist() == [slot == 23] * 28
    np.testing.assert_equal(observations[14:], list(second.reset()[0].values()))


@pytest.mark.parametrize("kind", [P2PVecEnv, P2PHomeVecEnv])
def test_ppo_sees_whole_episodes_through_the_wrappers(kind):
    venv = VecNormalize(VecMonitor(kind(2, episode_days=1)))
    model = PPO("MlpPolicy", venv, n_steps=32, n_epochs=1, seed=0).learn(1)
    assert [episode["l"] for episode in model.ep_info_buffer] == [24] * venv.num_envs


def test_the_adapter_refuses_what_it_cannot_do():
    venv = P2PHomeVecEnv(2)
    with pytest.raises(gym.error.ResetNeeded):
        venv.step(np.zeros((28, 2)))
    venv.reset()
    with pytest.raises(InputError, match=r"expected shape \(28, 2\)"):
        venv.step(np.zeros((2, 28)))
    with pytest.raises(NotImplementedError, match="make_vec_env"):
        venv.env_method("last_slot")
    with pytest.raises(NotImplementedError, match="make_vec_env"):
        venv.set_attr("scenario", None)
    assert venv.get_attr("home_names", [0, 3]) == [venv.home_names] * 2
    venv.set_options([{}])
    with pytest.raises(InputError, match="options: expected one dict, or 28"):
        venv.reset()


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_subprocesses_give_the_same_results_after_threads_have_run(start_method):
    play(P2PVecEnv(4, num_threads=2), steps=2)
    settings = {"n_envs": 2, "env_kwargs": {"episode_days": 1}}
    apart = make_vec_env(
        ENV_ID, **settings, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": start_method}
    )
    together = make_vec_env(ENV_ID, **settings)
    seen, expected = play(VecNormalize(apart)), play(VecNormalize(together))
    for steps in (
        seen,
        expected,
    ):  # The two classes differ in when they forget a reset's info and in rounding.
        del steps[6::5]
    np.testing.assert_equal(seen[2::4], expected[2::4])
    np.testing.assert_allclose(seen[3::4], expected[3::4], rtol=1e-5)
    np.testing.assert_equal(seen[5::4], expected[5::4])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [Greedy, ModifiedLyapunov, OnlineRegret, Offline])
def test_evaluate_policy_returns_the_costs_of_our_rollouts(kind, mode):
    env = P2PEnergyEnv(episode_days=1, action_mode=mode)
    expected = [-rollout(env, kind(env), seed).totals["cost"].sum() for seed in (3, None)]
    env.np_random = np.random.default_rng(3)
    returns, lengths = evaluate_policy(kind(env), Monitor(env), 2, return_episode_rewards=True)
    assert returns == pytest.approx(expected, rel=1e-6) and lengths == [24, 24]

    venv = VecMonitor(P2PVecEnv(1, episode_days=1, action_mode=mode))
    venv.seed(3)
    returns, _ = evaluate_policy(kind(venv), venv, 2, return_episode_rewards=True)
    assert returns == pytest.approx(expected, rel=1e-5)
