"""Start-up time and memory. Each measurement needs a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from p2p_env import AdmmSettings, Feeder, P2PEnergyEnv, load_scenario
from p2p_env.market.clearing import Market
from p2p_env.market.slot import OUTCOME, TOTALS, Slot
from policies import ModifiedLyapunov, Offline, rollout

from .workload import record, replay_seconds

_FIRST_STEP = """
import time
start = time.perf_counter()
import gymnasium, p2p_env
env = gymnasium.make("P2PEnergy-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - start)
"""


def first_step(cached: bool) -> dict[str, Any]:
    """From the first import to the end of the first step, and from starting Python to its exit."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ if cached else {**os.environ, "NUMBA_CACHE_DIR": empty}
        start = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", _FIRST_STEP], env=environment)
        return {"import_to_step_seconds": float(printed), "process_seconds": time.perf_counter() - start}


def in_new_process(function: str, *arguments: Any) -> dict[str, Any]:
    """Run one of the functions below by name, and add that process's peak memory."""
    command = [sys.executable, "-m", __name__, function, json.dumps(arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def one_week(feeder: str) -> dict[str, Any]:
    """Nothing but a week of steps."""
    record(P2PEnergyEnv(feeder=feeder), "lyapunov", 1)
    return {}


def generated_feeder(homes: int) -> dict[str, Any]:
    """A day on a random tree. Times per iteration are for the slot with the most seller-buyer pairs."""
    rng = np.random.default_rng(0)
    parents = [rng.integers(max(0, k - 30), k + 1) for k in range(homes)]
    r_ohm = rng.uniform(0.5, 1.5, homes)
    feeder = Feeder.from_lines(parents, range(1, homes + 1), r_ohm, 0.7 * r_ohm, base_kv=11)
    env = P2PEnergyEnv(load_scenario().replace(feeder=feeder, rescale_feeder=True), episode_days=1)
    policy, slots = ModifiedLyapunov(env), []
    observation, _ = env.reset(seed=0, options={"start_day": 60})
    start = time.perf_counter()
    for _ in range(24):
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
        sellers = int(env.last_slot().prosumers["seller"].sum())
        slots.append(
            (sellers * (homes - sellers) * (info["iterations"] > 1), info["converged"], env.last_slot())
        )
    row = {
        "step_ms": 1000 * (time.perf_counter() - start) / 24,
        "fallbacks": sum(not slot[1] for slot in slots),
    }
    pairs, _, slot = max(slots, key=lambda slot: slot[0])
    for name, settings in (("round", AdmmSettings(False, max_iterations=30)), ("iteration", AdmmSettings())):
        market = Market(slot.network, settings)
        timings = [_iteration_seconds(market, slot) for _ in range(3)]
        row[f"ns_per_pair_and_{name}"] = 1e9 * min(timings) / pairs
    return {"pairs": pairs, **row}


def offline(feeder: str, days: int, solver: str) -> dict[str, Any]:
    """The offline optimum. cvxpy's compilation of the problem is included; imports and ours are not."""
    small = P2PEnergyEnv(episode_days=1)
    rollout(small, Offline(small, solver))
    env = P2PEnergyEnv(feeder=feeder, split="all", episode_days=days)
    env.reset(seed=0)
    planner, start = Offline(env, solver), time.perf_counter()
    planner.reset()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "ms_per_slot": 1000 * seconds / (24 * days), "gap": planner.gap}


def long_run(steps: int) -> dict[str, Any]:
    """Resident memory after a tenth of the steps and after all of them."""
    env = P2PEnergyEnv()
    actions = record(env, "random", 6)[0]
    resident_mb = []
    for _ in range(10):
        for _ in range(-(-steps // (10 * sum(map(len, actions))))):
            replay_seconds(env, actions)
        resident_mb.append(_memory_mb("VmRSS"))
    return {"early_mb": resident_mb[0], "late_mb": resident_mb[-1]}


def _iteration_seconds(market: Market, slot: Slot) -> float:
    """The ADMM's time alone, with no settlement and no fallback."""
    outcomes, totals = np.zeros(len(slot.prosumers), OUTCOME), np.zeros(1, TOTALS)
    start = time.perf_counter()
    market.run_admm(slot, outcomes, totals, np.zeros(0))
    return (time.perf_counter() - start) / int(totals["iterations"][0])


def _memory_mb(field: str) -> float:
    """A figure that Linux keeps for this process; NaN elsewhere."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), np.nan)


if __name__ == "__main__":
    measured = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    print(json.dumps(measured | {"peak_mb": _memory_mb("VmHWM")}))
