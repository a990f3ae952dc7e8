"""Play each policy on its episodes, here or on local worker processes."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

from p2p_env import P2PEnergyEnv

from ..progress import bar, shown
from ..registry import POLICIES
from .borrowing import left_as_it_was
from .episodes import Episode
from .own_view import market_settings, seated
from .playing import single_env
from .rollouts import Rollout

_SLOWEST = ("mpc", "lyapunov-learned", "offline")  # which start first. Two of them are worth the processes


@contextmanager
def local_pool(processes: int | None) -> Iterator[Executor]:
    """Workers leave Ctrl-C to the parent. On an error, those still at work are stopped."""
    spawn, before = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, spawn, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - before:
                worker.terminate()
            raise


def play_all(
    env: Any, specs: dict[str, Any], chosen: list[Episode], workers: int
) -> dict[tuple[str, int], Rollout]:
    """Users' own policies and agents come first, so that one that does not fit fails at once."""
    played: dict[str, list[Rollout]] = {}
    shipped = [name for name in specs if _is_shipped(specs[name])]
    apart = workers > 1 and sum(specs[name] in _SLOWEST for name in shipped) > 1
    with bar(total=len(specs) * len(chosen), unit="episode", leave=False) as done:
        for name in [name for name in specs if name not in shipped] + ([] if apart else shipped):
            done.set_description(name, refresh=False)
            played[name] = _play(env, specs[name], chosen, done.update)
        if apart:
            done.set_description(f"on {workers} processes", refresh=False)
            for name, own in _play_apart(env, {name: specs[name] for name in shipped}, chosen, workers):
                played[name] = own
                done.update(len(own))
    return {(name, e.episode): own for name in played for e, own in zip(chosen, played[name], strict=True)}


def _play(env: Any, spec: Any, chosen: list[Episode], after_each: Callable[[], Any] = tuple) -> list[Rollout]:
    (own_env, policy), rollouts = seated(spec, env), []
    with left_as_it_was(own_env):
        for episode in chosen:
            rollouts.append(episode.play(own_env, policy))
            after_each()
    return rollouts


def _play_quietly(settings: dict[str, Any], name: str, chosen: list[Episode]) -> list[Rollout]:
    with shown(False):
        return _play(P2PEnergyEnv(**settings), name, chosen)


def _play_apart(
    env: Any, names: dict[str, str], chosen: list[Episode], workers: int
) -> Iterator[tuple[str, list[Rollout]]]:
    settings = market_settings(env) | {"action_mode": single_env(env).simulator.view.bare.action_mode}
    order = sorted(names, key=lambda row: (*_SLOWEST, names[row]).index(names[row]))
    with local_pool(min(workers, len(names))) as pool:
        jobs = {pool.submit(_play_quietly, settings, names[row], chosen): row for row in order}
        yield from ((jobs[job], job.result()) for job in as_completed(jobs))


def _is_shipped(spec: Any) -> bool:
    return isinstance(spec, str) and spec in POLICIES
