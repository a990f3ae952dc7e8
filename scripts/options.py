"""Arguments that several subcommands share."""

import argparse
import os
from pathlib import Path
from typing import Any

from p2p_env import load_scenario
from p2p_env.errors import InputError, check_choice
from p2p_env.scenario.datasets import FEEDERS
from p2p_env.scenario.presets import SCENARIOS

SCENARIO_HELP = f"{', '.join(SCENARIOS)}, or a scenario file"


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """``--scenario``, and what overrides it."""
    parser.add_argument("--scenario", default="households", help=f"{SCENARIO_HELP} (default: households)")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """The settings that override a scenario's."""
    parser.add_argument("--feeder", help=f"{', '.join(FEEDERS)} (default: the scenario's)")
    parser.add_argument("--episode-days", type=int, metavar="N", help="default: the scenario's")
    parser.add_argument(
        "--slot-minutes", type=int, metavar="N", help="15, 30 or 60 (default: the scenario's)"
    )
    parser.add_argument(
        "--voltage-margin", type=float, metavar="PU", help="tighten both voltage limits by this"
    )


def env_settings(args: argparse.Namespace, scenario: str) -> dict[str, Any]:
    """The env's arguments for a scenario and the overrides given."""
    changes = {
        "feeder": args.feeder,
        "slot_minutes": args.slot_minutes,
        "voltage_margin_pu": args.voltage_margin,
    }
    chosen = load_scenario(scenario).replace(
        **{name: value for name, value in changes.items() if value is not None}
    )
    return {"scenario": chosen, "episode_days": args.episode_days}


def add_evaluation(parser: argparse.ArgumentParser) -> None:
    """Which policies run, and on how many episodes."""
    from policies.registry import DEFAULT_POLICIES, POLICIES

    others = ", ".join(name for name in POLICIES if name not in DEFAULT_POLICIES)
    parser.add_argument(
        "--policies",
        nargs="+",
        default=DEFAULT_POLICIES,
        metavar="NAME",
        help=f"with spaces or commas between. Default: {', '.join(DEFAULT_POLICIES)}. Also: {others}, or all",
    )
    parser.add_argument(
        "--agent",
        action="append",
        default=[],
        metavar="[NAME=]PATH",
        help="add a folder written by train, or a Stable-Baselines3 .zip, as the row NAME (default: agent)",
    )
    parser.add_argument("--episodes", type=int, metavar="N", help="default: every held-out episode once")


def chosen_policies(args: argparse.Namespace) -> dict[str, Any]:
    """Row names and their policies."""
    from policies.registry import POLICIES

    names = [name.strip() for word in args.policies for name in word.split(",") if name.strip()]
    for name in names:
        check_choice("--policies", name, [*POLICIES, "all"])
    chosen: dict[str, Any] = {name: name for name in (POLICIES if "all" in names else names)}
    for given in args.agent:
        name, path = ("agent", given) if os.path.exists(given) or "=" not in given else given.split("=", 1)
        if name in chosen:
            raise InputError(f"--agent: two rows are named {name!r}. Give each its own, as NAME=PATH")
        if not os.path.exists(path):
            raise InputError(f"--agent: there is no file or folder {path}")
        chosen[name] = Path(path)
    return chosen
