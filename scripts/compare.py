"""``p2p-env compare``: every policy on the same held-out episodes."""

import argparse
import sys

from p2p_env import P2PEnergyEnv
from p2p_env.jit import cores
from p2p_env.market.clearing import SOLVERS
from p2p_env.simulation.actions import BARE_MODES
from policies import evaluate
from policies.evaluation.comparison import format_interval
from policies.files import results_folder

from . import options

_RIVAL = "lyapunov-tuned"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    options.add_scenario(parser)
    options.add_evaluation(parser)
    parser.add_argument(
        "--seed", type=int, default=0, help="chooses the episodes and preferences (default: 0)"
    )
    parser.add_argument("--action-mode", choices=BARE_MODES, default="bid")
    parser.add_argument("--solver", choices=SOLVERS, default="admm")
    parser.add_argument("--ac", action="store_true", help="audit voltages and flows with an AC power flow")
    parser.add_argument("--no-share", action="store_true", help="skip the offline optimum, and so the share")
    parser.add_argument(
        "--workers",
        type=int,
        default=min(cores(), 4),
        metavar="N",
        help="processes (default: the cores, up to 4)",
    )
    parser.add_argument("--out", default="results", metavar="DIR", help="default: results")


def run(args: argparse.Namespace) -> None:
    """Print the table, and save it with the records and the figure."""
    chosen = options.chosen_policies(args)
    if args.no_share:
        chosen.pop("offline", None)
    print("Loading the market. The first run also compiles it, which takes about 20 s.", file=sys.stderr)
    settings = options.env_settings(args, args.scenario)
    env = P2PEnergyEnv(**settings, split="test", action_mode=args.action_mode, solver=args.solver)
    folder = results_folder(args.out, "comparison")
    comparison = evaluate(
        env,
        chosen,
        episodes=args.episodes,
        seed=args.seed,
        share=not args.no_share,
        ac=args.ac,
        workers=args.workers,
    )
    print(comparison)
    for name, spec in chosen.items():
        if _RIVAL in chosen and not isinstance(spec, str):
            gain = comparison.gain(name, _RIVAL)
            saving, share = (
                [gain[what + end] for end in ("", "_low", "_high")] for what in ("saving", "share")
            )
            print(
                f"{name} gains on {_RIVAL}: {format_interval(*saving)} cents, share {format_interval(*share)}"
            )
    comparison.save(folder)
    print(f"Tables and comparison.png are in {folder}")
