"""Run several policies on the same held-out episodes."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium
import pandas as pd

from p2p_env import P2PEnergyEnv
from p2p_env.errors import InputError, check_choice, check_number, import_extra

from ..players import single_env
from ..progress import shown
from ..registry import DEFAULT_POLICIES, POLICIES
from .comparison import Comparison
from .episodes import choose_episodes
from .own_view import OwnView
from .records import describe_policy, describe_run
from .workers import Entry, play_all


def evaluate(
    env: gymnasium.Env[Any, Any] | None = None,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    agent: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    share: bool = True,
    ac: bool = False,
    gains: bool = False,
    progress: bool = True,
    workers: int = 1,
) -> Comparison:
    """Compare policies on the same episodes of ``env``, by default the test split of ``households``.

    ``policies`` is a list, or a mapping from row name to policy. A policy is a shipped name, an object with
    ``predict``, a callable that builds one from the env, the path of a saved agent, or one of these in an
    :class:`OwnView`. Users' agents play through the env's wrappers, with running statistics frozen; shipped
    policies play the same episodes on the bare market. The env is left as it was. ``agent`` adds a policy
    as the row ``agent``. ``episodes`` defaults to all that fit into the split without overlap. Greedy and
    offline run even if not listed, as the ends of ``share``; ``share=False`` spares the offline optimum.
    ``ac`` audits every episode with an AC power flow. ``gains`` plays each again with trading off, for
    what each home gains by trading. With more than one of ``workers``, the policies given by name are shared
    between so many processes, and a script needs the ``__main__`` guard.
    """
    env = P2PEnergyEnv(split="test") if env is None else env
    market = single_env(env)
    warn_unless_held_out(market, "evaluate")
    check_number("workers", workers, 1, whole=True)
    if ac:
        import_extra("power_grid_model", "grid")
    if policies is None:
        policies = [name for name in DEFAULT_POLICIES if share or name != "offline"]
    listed = named_policies(policies, agent)
    specs = with_references(listed, share)
    chosen = choose_episodes(market.simulator, episodes, seed)
    entries = {name: Entry(spec, chosen, gains and name in listed) for name, spec in specs.items()}
    run = describe_run(market.simulator) | {"seed": int(seed), "episodes": [e._asdict() for e in chosen]}
    run["policies"] = {name: describe_policy(spec) for name, spec in specs.items()}
    with shown(progress):
        rollouts = play_all(env, entries, workers)
    settled_anew = {name for (name, _), played in rollouts.items() if played.own_settlement}
    if settled_anew and (others := [name for name in listed if name not in settled_anew]):
        warnings.warn(
            f"env: its wrappers share the cost out anew, but not that of {others[0]}, which plays past them",
            stacklevel=2,
        )
    rows = [
        {"policy": name, **episode._asdict(), **rollouts[name, episode.episode].metrics(ac)}
        for name in specs
        for episode in chosen
    ]
    return Comparison(list(listed), pd.DataFrame(rows), rollouts, run)


def named_policies(policies: Iterable[Any] | Mapping[str, Any], agent: Any = None) -> dict[str, Any]:
    """Row names and their policies. Unknown names are refused before anything runs."""
    if isinstance(policies, Mapping):
        pairs = [(str(name), spec) for name, spec in policies.items()]
    else:
        single = isinstance(policies, str) or not isinstance(policies, Iterable)
        pairs = [(_row_name(spec), spec) for spec in ([policies] if single else policies)]
    pairs += [] if agent is None else [("agent", agent)]
    named: dict[str, Any] = {}
    for name, spec in pairs:
        given, spec = spec, spec.agent if isinstance(spec, OwnView) else spec
        if isinstance(spec, str) and not os.path.exists(spec):
            if name == "agent" or spec.endswith((".zip", ".npz")):
                raise InputError(f"agent: there is no file or folder {spec}")
            check_choice("policy", spec, POLICIES)
        if name in named:
            raise InputError(f"policies: two are named {name!r}. Pass a dict from row name to policy")
        if name in ("greedy", "offline") and (_row_name(spec) != name or given is not spec):
            raise InputError(
                f"policies: the name {name!r} is kept for the shipped policy, an end of the share"
            )
        named[name] = given
    if not named:
        raise InputError("policies: expected at least one")
    return named


def with_references(named: dict[str, Any], share: bool = True) -> dict[str, Any]:
    """These policies, and those that savings and shares are measured against."""
    return {"greedy": "greedy"} | named | ({"offline": named.get("offline", "offline")} if share else {})


def warn_unless_held_out(market: P2PEnergyEnv, caller: str) -> None:
    """Scores on the days of training flatter what was fitted on them."""
    if market.simulator.core.calendar.split != "test":
        warnings.warn(
            f"{caller}: these episodes are not held out. Make the env with split='test'", stacklevel=3
        )


def _row_name(spec: Any) -> str:
    if isinstance(spec, OwnView):
        return _row_name(spec.agent)
    if isinstance(spec, str | os.PathLike):
        return os.fspath(spec)
    maker = type(spec) if hasattr(spec, "predict") and not isinstance(spec, type) else spec
    shipped = (name for name, known in POLICIES.items() if known == maker)
    return next(shipped, getattr(maker, "__name__", type(maker).__name__))
