"""Several training runs as one row, and which of them plays which fold."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from p2p_env.errors import InputError, check_number
from p2p_env.scenario.splits import FOLDS

from ..agents.provenance import SAW_TEST_WEEKS, Provenance, provenance
from ..registry import is_builder, is_path
from .episodes import Episode
from .own_view import agent_in, members_of


class Runs:
    """The agents of several training seeds, scored as one row whose interval covers training too.

    Args:
        agents: An agent for each run, in any form that `evaluate` takes.
        folds: The fold that each trained on, and whose test weeks it plays. Agents of `p2p-env train` and
            Stable-Baselines3 models know theirs, and need no list.
    """

    def __init__(self, agents: Iterable[Any], folds: Iterable[int] | None = None) -> None:
        if isinstance(agents, str | os.PathLike | Mapping) or not isinstance(agents, Iterable):
            raise InputError(f"agents: expected a list with an agent for each run, got {agents!r}")
        self.agents = list(agents)
        if not self.agents or any(isinstance(agent, Runs) for agent in self.agents):
            raise InputError("agents: expected one or more, and no Runs among them")
        self.folds = None if folds is None else _checked_folds(folds, len(self.agents))


def _checked_folds(folds: Any, agents: int) -> list[int]:
    listed = list(folds) if isinstance(folds, Iterable) else []
    if len(listed) != agents:
        raise InputError(f"folds: expected a list with a fold for each of {agents} agents, got {folds!r}")
    for fold in listed:
        check_number("folds", fold, 0, FOLDS - 1, whole=True)
    return [int(fold) for fold in listed]


class Part(NamedTuple):
    """One run of a row, on one fold."""

    policy: str
    run: int
    fold: int

    def columns(self, episode: Episode) -> dict[str, Any]:
        """What tells its row for this episode from the others."""
        return {"policy": self.policy, **episode._asdict(), "fold": self.fold, "run": self.run}


def agents_of(spec: Any) -> list[Any]:
    """The agent of each run of a row."""
    return spec.agents if isinstance(spec, Runs) else [spec]


def parts_of(rows: Mapping[str, Any], folds: list[int], split: str) -> dict[Part, Any]:
    """The agent for each run of each row, on each of these folds that it did not train on."""
    parts: dict[Part, Any] = {}
    for name, spec in rows.items():
        agents = agents_of(spec)
        trained: list[int | None] = _trained_folds(name, spec) if split == "test" else [None] * len(agents)
        _check_folds(name, agents, trained, folds)
        for run, (agent, trained_fold) in enumerate(zip(agents, trained, strict=True)):
            parts |= {Part(name, run, fold): agent for fold in folds if trained_fold in (None, fold)}
    inner = {part: agent_in(agent) for part, agent in parts.items() if not is_builder(agent_in(agent))}
    check_distinct(
        {part: Path(given).resolve() if is_path(given) else id(given) for part, given in inner.items()}
    )
    return parts


def cautions_on(rows: Mapping[str, Any], split: str) -> list[str]:
    """A sentence for each row that is known to have seen the test weeks."""
    flattered = [
        name for name, spec in rows.items() if any(origin.saw_test_weeks for origin in _provenances(spec))
    ]
    return [f"{name} {SAW_TEST_WEEKS}." for name in flattered if split == "test"]


def check_distinct(identities: Mapping[Part, Any]) -> None:
    """Refuse one agent as two runs, which would hide how much runs differ."""
    runs: dict[Any, int] = {}
    for part, identity in identities.items():
        if (first := runs.setdefault((part.policy, part.fold, identity), part.run)) != part.run:
            raise InputError(
                f"agents: runs {first} and {part.run} of {part.policy!r} are the same. "
                "Give each a seed of its own"
            )


def _provenances(spec: Any) -> list[Provenance]:
    """Return what each run trained on. A run whose members differ in fold is refused when played."""
    runs = []
    for agent in agents_of(spec):
        each = [provenance(Path(member) if is_path(member) else member) for member in members_of(agent)]
        fold = next((origin.fold for origin in each if origin.fold is not None), None)
        runs.append(Provenance(fold, any(origin.saw_test_weeks for origin in each)))
    return runs


def _trained_folds(name: str, spec: Any) -> list[int | None]:
    recorded = [origin.fold for origin in _provenances(spec)]
    if not isinstance(spec, Runs) or spec.folds is None:
        return recorded
    for run, (stated, known) in enumerate(zip(spec.folds, recorded, strict=True)):
        if known not in (None, stated):
            raise InputError(
                f"folds: run {run} of {name!r} is given fold {stated}, but it trained on fold {known}"
            )
    return list(spec.folds)


def _check_folds(name: str, agents: list[Any], trained: list[int | None], folds: list[int]) -> None:
    if others := [fold for fold in trained if fold not in (None, *folds)]:
        raise InputError(
            f"policies: {name!r} has an agent of fold {others[0]}, which trained on the test weeks of fold "
            f"{folds[0]}. Score it with fold={others[0]} (--fold {others[0]}), or an agent for each fold "
            "with folds=4 (--folds 4)"
        )
    all_builders = all(is_builder(member) for agent in agents for member in members_of(agent))
    built_anew = all_builders and set(trained) == {None}
    if len(folds) > 1 and not built_anew and set(trained) != set(folds):
        raise InputError(
            f"policies: {name!r} needs an agent for each fold, since one that trained on a fold has seen "
            "the test weeks of the others. Pass Runs([a, b, c, d], folds=[0, 1, 2, 3]) or, to the command, "
            "--agent NAME=a b c d. For a rule that needs no training, pass its class or a function of the env"
        )
