"""When the ADMM may stop: accuracy in kWh must not depend on the size of prices or batteries."""

import numpy as np
import pytest

from p2p_env import AdmmSettings, P2PEnergyEnv, load_scenario
from p2p_env.market import clear
from policies import Random, TraditionalLyapunov


@pytest.mark.parametrize("shed_price", [1e5, 1e7])
def test_the_finish_holds_the_lines_at_any_shedding_price(shed_price):
    scenario = load_scenario("congested").replace(shed_price=shed_price, capacity_kwh=1e4)
    env = P2PEnergyEnv(scenario)
    env.reset(seed=1)
    rating_kw, excess_kw = env.simulator.community.network.feeder.max_kw, []
    for action in np.random.default_rng(0).choice([-1.0, 1.0], (24, 28)):
        env.step(action)
        excess_kw.append((np.abs(env.last_clearing().line_kw) - rating_kw).max())
    assert -1e-5 < max(excess_kw) < 2e-6


@pytest.mark.parametrize(("capacity_kwh", "shed_price"), [(1e3, 1e3), (1e5, 1e3), (6, 1e6)])
def test_messages_alone_end_at_the_optimum(capacity_kwh, shed_price):
    batteries = {"capacity_kwh": capacity_kwh, "max_charge_kw": 500, "max_discharge_kw": 500}
    env = P2PEnergyEnv(load_scenario("congested").replace(shed_price=shed_price, **batteries), episode_days=2)
    policy, converged = TraditionalLyapunov(env), 0
    observation, _ = env.reset(seed=0, options={"initial_charge": 0.3})
    for _ in range(48):
        observation, *_, info = env.step(policy.predict(observation)[0])
        messages = clear(env.last_slot(), AdmmSettings(exact_finish=False))
        if messages.converged:
            np.testing.assert_allclose(messages.injection_kwh, info["injection_kwh"], atol=0.005)
            converged += 1
    assert converged >= 45


@pytest.mark.parametrize("build", [Random, TraditionalLyapunov])
def test_messages_alone_clear_a_large_feeder_in_few_rounds_and_never_fall_back(build):
    env = P2PEnergyEnv(feeder="case141", solver=AdmmSettings(exact_finish=False))
    policy, (observation, _), rounds = build(env), env.reset(seed=2), []
    for _ in range(48):
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert info["converged"]
        np.testing.assert_allclose(info["injection_kwh"], clear(env.last_slot()).injection_kwh, atol=0.005)
        rounds += [info["iterations"]] * (info["iterations"] > 1)
    assert len(rounds) > 15 and np.median(rounds) < 180
