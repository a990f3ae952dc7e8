"""The paper's controllers, against hand calculations."""

import numpy as np
import pytest

from p2p_env import P2PEnergyEnv
from p2p_env.vector import P2PEnergyVectorEnv
from policies import ModifiedLyapunov, OnlineRegret, TraditionalLyapunov, rollout
from tests.communities import constant_scenario


def test_lyapunov_controllers_act_as_by_hand():
    """With delta 4 and epsilon -8, an empty battery is worth 32: 11 above the price and the wear."""
    env = P2PEnergyEnv(constant_scenario([5], [0]), split="all")

    def first_two(policy):
        return rollout(env, policy).outcomes["battery_kwh"][:2, 0]

    assert first_two(ModifiedLyapunov(env, 4, -8)) == pytest.approx([11 / 4, 0], abs=1e-5)
    assert first_two(TraditionalLyapunov(env, 4, -8)) == pytest.approx([3, 0], abs=1e-5)
    # Then the value is 32 - 4 * 2.2 + 2.2 sqrt(2), and the slope 4 + sqrt(2).
    second = (2.2 + 2.2 * 2**0.5) / (4 + 2**0.5)
    assert first_two(OnlineRegret(env, 4, -8, rho=1)) == pytest.approx([11 / 5, second], abs=1e-5)


def test_default_lyapunov_runs_from_the_import_to_the_export_price():
    policy = ModifiedLyapunov(P2PEnergyEnv(constant_scenario([1], [0], reserve_fraction=0.2), split="all"))
    assert (policy.delta[0], policy.epsilon[0]) == pytest.approx((12 / 8, -2 - 20 / 1.5))


def test_regret_starts_afresh_when_the_vector_env_resets_itself():
    env = P2PEnergyVectorEnv(1, episode_days=1, autoreset_mode="SameStep")
    used, (observations, _) = OnlineRegret(env), env.reset(seed=0)
    for _ in range(24):
        observations = env.step(used.predict(observations)[0])[0]
    np.testing.assert_array_equal(used.predict(observations)[0], OnlineRegret(env).predict(observations)[0])


def test_regret_starts_afresh_only_in_the_markets_that_it_is_told_of():
    """The slope grows with the root of the slot's number."""
    env = P2PEnergyVectorEnv(2, scenario=constant_scenario([5], [0]), split="all")
    policy, (observations, _) = OnlineRegret(env, 4, -8, rho=1), env.reset(seed=0)
    for starts in ([True, True], [False, False], [False, False], [True, False]):
        observations = env.step(policy.predict(observations, episode_start=np.array(starts))[0])[0]
    assert env.simulator.markets.prosumers["bid_slope"][:, 0] == pytest.approx([4 + 1, 4 + 2])
