"""Study 3. The batteries under each algorithm, and where one home's energy comes from."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from policies.registry import build_policy
from policies.style import new_figure

from .algorithms import A1, A2, A3, A4, A5, A6, paper_policies, stroke
from .experiment import Experiment, Findings, median_day

_HOME = "home_9"  # the paper's bus 9
_SCALED = ("traditional", "regret", "lyapunov")
_PANELS = {"The paper's settings": (A1, A2, A3, A4, A5), "Scaled to the prices": (*_SCALED, A6)}
_MOVING_KWH = 1e-3


def study(experiment: Experiment) -> Findings:
    """Play the median day with every algorithm."""
    env, episodes = experiment.market(experiment.size(None, 3))
    example = median_day(env, episodes)
    policies = paper_policies(env) | {name: name for name in _SCALED}
    played = {
        name: example.play(env, build_policy(policies[name], env)).homes()
        for name in experiment.track("policies", policies)
    }
    table = pd.concat(played, names=["policy"]).reset_index(0).reset_index(drop=True)
    table.insert(1, "start_day", example.start_day)

    rating_kwh = env.simulator.community.homes["max_charge_kwh"].max()
    moved_kwh = table["battery_kwh"].abs()
    summary = (
        table.assign(
            moved_kwh=moved_kwh,
            resting=moved_kwh < _MOVING_KWH,
            flat_out=moved_kwh > rating_kwh - _MOVING_KWH,
        )
        .groupby("policy", sort=False)
        .agg(
            mean_moved_kwh=("moved_kwh", "mean"),
            mean_stored_kwh=("stored_kwh", "mean"),
            share_resting=("resting", "mean"),
            share_flat_out=("flat_out", "mean"),
        )
    )
    figure = _draw(table)
    figure.suptitle(f"Batteries and energy on {env.simulator.calendar.date(example.start_day)}")
    return Findings(figure, table, summary.reset_index())


def _draw(table: pd.DataFrame) -> Figure:
    figure, panels = new_figure(3, 2, (12, 9), sharex=True, sharey="row")
    mean = table.groupby(["policy", "slot"])[["battery_kwh", "stored_kwh"]].mean()
    for (title, names), (action, charge, profile), shown in zip(
        _PANELS.items(), panels.T, (A4, "lyapunov"), strict=True
    ):
        for name in names:
            look = stroke(name) | {"linewidth": 1.8, "linestyle": "-"}
            action.stairs(mean.loc[name, "battery_kwh"], baseline=None, **look)
            charge.plot([0, *mean.loc[name, "stored_kwh"]], **look)
        action.set(title=title, ylabel="Mean charging (kWh per slot)")
        charge.set(ylabel="Mean stored energy (kWh)")
        charge.legend(frameon=False, fontsize="small", loc="upper left")
        _draw_profile(profile, table[(table["policy"] == shown) & (table["home"] == _HOME)])
        profile.set(title=f"Bus 9: sources (+) and uses (-) under {stroke(shown)['label']}")
    figure.legend(*profile.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def _draw_profile(axes: Axes, home: pd.DataFrame) -> None:
    sources = {
        "PV used": (home["pv_kwh"] - home["curtailed_kwh"], "#e8c547"),
        "demand": (home["shed_kwh"] - home["demand_kwh"], "#8c564b"),
        "battery": (-home["battery_kwh"], "#6b6ecf"),
        "peers": (-home["traded_kwh"], "#e377c2"),
        "grid": (-home["grid_kwh"], "#b5b5b5"),
    }
    above, below = np.zeros((2, len(home)))
    for label, (values, colour) in sources.items():
        kwh = values.to_numpy()
        axes.bar(home["slot"] + 0.5, kwh, 0.9, np.where(kwh > 0, above, below), color=colour, label=label)
        above, below = above + np.maximum(kwh, 0), below + np.minimum(kwh, 0)
    axes.use_sticky_edges = False
    axes.set(xlabel="Time of day (h)", ylabel="Energy (kWh per slot)", xticks=range(0, 25, 4))
