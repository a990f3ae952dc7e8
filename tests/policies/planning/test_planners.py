"""The offline optimum and MPC."""

from dataclasses import replace

import numpy as np
import pytest

from p2p_env import InputError, P2PEnergyEnv, load_scenario
from p2p_env.scenario.presets import SCENARIOS
from policies import MPC, Offline, evaluate, rollout
from policies.registry import POLICIES
from tests.communities import UNTUNED, constant_scenario, played


def test_offline_optimum_is_as_by_hand():
    """Buy 1 kWh more at 10 in every other hour, and skip buying at 30: 2 * 10 and 2 of wear per two hours."""
    scenario = constant_scenario([1], [0], import_price=[10, 30], demand_flexibility=0)
    day = played(P2PEnergyEnv(scenario, split="all"), Offline)
    assert (day.lower_bound, day.totals["cost"].sum()) == pytest.approx((12 * 22, 12 * 22), abs=1e-3)


HARD = [
    load_scenario().replace(wear=0, reserve_fraction=0.2, spike_probability=0.05, load_noise=0.2),
    load_scenario("congested").replace(design_load_kw=0.7, capacity_kwh=[0, 6] * 7),
    load_scenario().replace(p2p_trading=False, network_limits=False),
    load_scenario("congested").replace(mechanism="auction", trade_fee=3),
    load_scenario("mixed").replace(p2p_trading=False),
]


@pytest.mark.parametrize("scenario", [*SCENARIOS, *HARD])
def test_replaying_offline_reaches_its_bound_and_no_policy_is_below(scenario):
    env = P2PEnergyEnv(scenario, split="test", episode_days=2)
    policies = [POLICIES[name](env) for name in UNTUNED if name not in ("mpc", "offline", "lyapunov-sdp")]
    for seed in range(3):
        best = played(env, Offline, seed)
        assert best.totals["cost"].sum() == pytest.approx(best.lower_bound, rel=1e-5, abs=0.01)
        for policy in policies:
            assert rollout(env, policy, seed).totals["cost"].sum() >= best.lower_bound - 1e-3


def test_offline_reaches_its_bound_where_wasting_energy_costs_nothing():
    scenario = load_scenario().replace(wear=0)
    free_export = replace(scenario.profiles, export_price=np.zeros(8760))
    env = P2PEnergyEnv(scenario.replace(profiles=free_export), split="all", episode_days=2)
    best = played(env, Offline, start_day=250)
    assert best.totals["cost"].sum() == pytest.approx(best.lower_bound, abs=1e-3)


@pytest.mark.parametrize(("solver", "cents"), [("central", 0.01), ("admm", 1.5)])
def test_mpc_is_optimal_when_the_past_foretells_the_future(solver, cents):
    """It saves 180 cents, so the ADMM's fixed effort may cost it under a hundredth of that."""
    scenario = constant_scenario([1], [0], days=3, import_price=[10] * 12 + [30] * 12, demand_flexibility=0)
    env = P2PEnergyEnv(scenario, split="all", episode_days=1)
    # 12 kWh at 10, 10 more to store, 2 at 30, and wear both ways.
    assert played(env, lambda env: MPC(env, solver=solver), start_day=1).totals[
        "cost"
    ].sum() == pytest.approx(120 + 100 + 60 + 20, abs=cents)


def with_negative_noons(**changes):
    scenario, noon = load_scenario(), np.isin(np.arange(8760) % 24, range(10, 14))
    prices = {
        "import_price": np.where(noon, -5, scenario.profiles.import_price),
        "export_price": 8 - 23 * noon,
    }
    return scenario.replace(profiles=replace(scenario.profiles, **prices), **changes)


EXTREME = [
    load_scenario().replace(capacity_kwh=0.001),
    load_scenario().replace(capacity_kwh=1e5),
    load_scenario().replace(capacity_kwh=1e4, max_charge_kw=1e3, max_discharge_kw=1e3),
    load_scenario().replace(capacity_kwh=[0, 0.01, 6, 500, 0, 13, 3e3] * 2, reserve_fraction=0.02),
    with_negative_noons(),
    with_negative_noons(wear=0),
]


@pytest.mark.parametrize("scenario", [*SCENARIOS, *HARD, *EXTREME])
def test_the_admms_certificate_encloses_cvxpys_optimum(scenario):
    env = P2PEnergyEnv(scenario, episode_days=2)
    greedy, runs = played(env, POLICIES["greedy"], 1).totals["cost"].sum(), {}
    for solver in ("central", "admm"):
        run = rollout(env, planner := Offline(env, solver), 1)
        runs[solver] = run.lower_bound, run.totals["cost"].sum()
        assert planner.gap * (greedy - run.lower_bound) == pytest.approx(np.ptp(runs[solver]), abs=1e-3)
    (optimum, replayed), (bound, cost) = runs.values()
    assert bound <= optimum <= cost <= bound + 0.002 * (greedy - optimum)
    assert replayed <= optimum + 2e-4 * (greedy - optimum)


def test_the_admms_bound_holds_where_wasting_energy_pays():
    env = P2PEnergyEnv(constant_scenario([1], [0], import_price=-300, wear=0, charge_efficiency=0.8))
    central, admm = (
        played(env, lambda env, solver=solver: Offline(env, solver)) for solver in ("central", "admm")
    )
    assert admm.lower_bound <= central.lower_bound < admm.totals["cost"].sum() < 0


def test_a_large_feeder_is_planned_without_cvxpy_and_scored_against_the_bound(monkeypatch):
    monkeypatch.setattr("policies.planning.central.plan", None)
    env = P2PEnergyEnv(feeder="case69", split="test", episode_days=2)
    result = evaluate(env, ["greedy", "lyapunov", "offline"], episodes=2, progress=False)
    (greedy, mine, _), bound = result.summary["cost"], result.episodes["lower_bound"].mean()
    assert result.summary["share"][1] == pytest.approx((greedy - mine) / (greedy - bound))
    assert 0.998 < result.summary["share"][2] < 1 and "above its lower bound" in str(result)
    with pytest.raises(InputError, match=r"solver: .*Valid: auto, admm, central"):
        MPC(env, solver="piqp")


def test_mpc_costs_about_the_same_by_both_solvers():
    env = P2PEnergyEnv("congested", split="test", episode_days=2)
    rows = {solver: lambda env, solver=solver: MPC(env, solver=solver) for solver in ("admm", "central")}
    admm, central = evaluate(env, rows, episodes=2, progress=False).summary["share"]
    assert admm == pytest.approx(central, abs=0.01)


@pytest.mark.parametrize("mechanism", ["bilateral", "auction"])
@pytest.mark.parametrize("extreme", [np.argmax, np.argmin])
def test_the_bound_holds_on_the_days_of_the_highest_and_the_lowest_real_price(extreme, mechanism):
    env = P2PEnergyEnv("dynamic", mechanism=mechanism, split="all", episode_days=1)
    day = int(extreme(env.scenario.profiles.export_price)) // 24
    best = played(env, Offline, start_day=day)
    assert not -1 < best.terms["export_price"][extreme(best.terms["export_price"])] < 200
    assert best.totals["cost"].sum() == pytest.approx(best.lower_bound, rel=1e-5, abs=0.01)
    for build in (*(POLICIES[name] for name in UNTUNED), lambda env: Offline(env, "admm")):
        own = played(env, build, start_day=day)
        assert own.totals["cost"].sum() >= best.lower_bound - 1e-3 and own.totals["converged"].all()
    assert own.lower_bound <= best.lower_bound + 1e-3


@pytest.mark.parametrize("solver", ["admm", "central"])
def test_mpc_plans_a_single_slot_of_a_single_home(solver):
    """With an hour's horizon nothing is worth storing: 12 hours at 10 cents and 12 at 30."""
    env = P2PEnergyEnv(constant_scenario([1], [0], import_price=[10, 30], demand_flexibility=0), split="all")
    assert rollout(env, MPC(env, 1, solver=solver)).totals["cost"].sum() == pytest.approx(480, abs=0.01)


def test_mpcs_horizon_and_plans_are_in_hours_at_any_slot_length():
    """At 10:00 it sees the dear hours up to 14:00, and so stores 2 kWh by noon. It plans again at 12:00."""
    scenario = constant_scenario([1], [0], days=2, import_price=[10] * 12 + [30] * 12, demand_flexibility=0)
    env = P2PEnergyEnv(scenario, split="all", episode_days=1, slot_minutes=15)
    day = played(env, lambda env: MPC(env, 4, 2, solver="central"), start_day=1)
    assert day.stored_kwh[[39, 47], 0] == pytest.approx([0, 2], abs=1e-3)


def test_offline_is_optimal_from_a_state_that_a_learner_reached():
    """As in DAgger: the expert labels every slot, but the learner acts until 14:00."""
    env = P2PEnergyEnv(split="test", episode_days=1)
    observation, _ = env.reset(seed=0, options={"start_day": 21})
    (expert := Offline(env)).reset()
    whole_day, cost = expert.lower_bound, 0.0
    for _ in range(14):
        expert.predict(observation)
        observation = env.step(np.tile([0, 1], 14))[0]
    (newcomer := Offline(env)).reset()
    for _ in range(10):
        observation, *_, info = env.step(expert.predict(observation)[0])
        cost += info["cost"]
    assert cost == pytest.approx(newcomer.lower_bound, rel=1e-5) and expert.lower_bound == whole_day
