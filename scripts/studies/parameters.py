"""Study 8. Cost against delta and epsilon, and what Algorithm 2 minimises."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from p2p_env.arrays import Array
from policies import ModifiedLyapunov
from policies.lyapunov.performance_gap import theta
from policies.style import new_figure

from .algorithms import (
    A1,
    A5,
    A6,
    A7_PRINTED,
    A7_REPAIRED,
    DELTA_MAX,
    DELTA_MIN,
    draw_costs,
    online_policies,
    printed_theta,
    stroke,
    with_bounds,
)
from .experiment import Experiment, Findings

_PAPER_DELTAS = (1e-5, 1e-4, 1e-3, 1e-2, 5e-2, 1e-1)
_RIVALS_DELTA = 0.04  # the paper's, while it varies epsilon
_SHIFT = "χ, where ε = -S_max + χ (S_max - S_min)"


def study(experiment: Experiment) -> Findings:
    """The paper's two sweeps, and a grid of both parameters that reaches beyond its ranges."""
    env, episodes = experiment.market(experiment.size(28, 1))
    homes, best = env.simulator.community.homes, ModifiedLyapunov.from_algorithm2(env, DELTA_MIN, DELTA_MAX)
    ends = experiment.play("references", env, episodes, {A1: A1, A6: A6})

    points = {}  # Algorithm 2's epsilon does not depend on delta, nor its delta on epsilon.
    for delta in experiment.size(_PAPER_DELTAS, _PAPER_DELTAS[::5]):
        points["delta", delta] = online_policies(env, ModifiedLyapunov(env, delta, best.epsilon))
    for chi in np.linspace(0, 1, experiment.size(7, 2)):
        epsilon = _epsilon(homes, chi)
        points["chi", chi] = online_policies(
            env, ModifiedLyapunov(env, best.delta, epsilon), (_RIVALS_DELTA, epsilon)
        )
    rows = []
    for (parameter, value), policies in points.items():
        costs = pd.concat([ends, experiment.play(f"{parameter} {value:.2g}", env, episodes, policies)])
        rows.append({"parameter": parameter, "value": value, **with_bounds(costs, policies[A5])})
    table = pd.DataFrame(rows)

    deltas = experiment.size((0.01, 0.02, 0.05, 0.1, 0.2, 0.5), (0.01, 0.2))
    chis = experiment.size((-2, -1.5, -1, -0.5, 0, 0.5, 1), (-1, 0.5))
    grid = pd.DataFrame(itertools.product(deltas, chis), columns=["delta", "chi"])
    cells = {
        str(k): ModifiedLyapunov(env, delta, _epsilon(homes, chi)) for k, delta, chi in grid.itertuples()
    }
    grid["cost"] = (
        experiment.play("grid", env, episodes, cells).groupby("policy", sort=False)["cost"].mean().to_numpy()
    )
    grid["share"] = (table[A1][0] - grid["cost"]) / (table[A1][0] - table[A6][0])

    bounds = pd.DataFrame({"chi": np.linspace(0, 1, 61)})
    for name, bound in ((A7_PRINTED, printed_theta), (A7_REPAIRED, theta)):
        bounds[name] = [bound(homes, best.delta, _epsilon(homes, chi)).sum() for chi in bounds["chi"]]
    figure = _draw(table, grid, bounds)
    figure.suptitle(f"Sensitivity to δ and ε, over {len(episodes)} held-out days")
    summary = table[["parameter", "value", A1, A5, A6, A7_PRINTED, A7_REPAIRED]]
    return Findings(figure, table, summary, {"grid": grid, "theta": bounds})


def _epsilon(homes: Array, chi: float) -> Array:
    return -homes["capacity_kwh"] + chi * (homes["capacity_kwh"] - homes["reserve_kwh"])


def _draw(table: pd.DataFrame, grid: pd.DataFrame, bounds: pd.DataFrame) -> Figure:
    figure, ((weight, shift), (gap, plane)) = new_figure(2, 2, (12, 9))
    draw_costs(weight, table[table["parameter"] == "delta"], "δ of A5 (cents/kWh²)")
    weight.set(xscale="log", yscale="symlog", ylabel="Time-averaged cost (cents per slot; log beyond ±2)")
    weight.set_yticks(ticks := [-1, 0, 1, 2, 5, 10], map(str, ticks))
    draw_costs(shift, table[table["parameter"] == "chi"], _SHIFT)
    for name in (A7_PRINTED, A7_REPAIRED):
        above, look = bounds[name] - bounds[name].min(), stroke(name)
        gap.plot(bounds["chi"], above / above.max(), **look)
        least = bounds.loc[bounds[name].idxmin()]
        gap.plot(least["chi"], 0, "o", color=look["color"])
        text = f"{look['label'].split(', ')[1]}: {least[name]:.3f} cents"
        gap.annotate(text, (least["chi"], 0), (4, -14), textcoords="offset points", ha="right")
    gap.set(xlabel=_SHIFT, ylabel="Θ, from its least (0) to its most (1)", ylim=(-0.12, None))
    gap.set_title(f"What Algorithm 2 minimises, at δ = {DELTA_MIN}")
    _draw_grid(plane, grid.pivot(index="delta", columns="chi", values="share"))
    figure.legend(*shift.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_grid(axes: Axes, shares: pd.DataFrame) -> None:
    axes.imshow(shares, cmap="RdBu", vmin=-1.6, vmax=1.6, origin="lower", aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        axes.text(
            column, row, f"{share:z.2f}", ha="center", va="center", color="white" if share < -1 else "black"
        )
    axes.set_xticks(range(shares.shape[1]), [f"{chi:g}" for chi in shares.columns])
    axes.set_yticks(range(shares.shape[0]), [f"{delta:g}" for delta in shares.index])
    axes.set(xlabel=_SHIFT, ylabel="δ (cents/kWh²)")
    axes.set_title(f"Share of the saving; the paper allows δ ≤ {DELTA_MAX} and χ ≥ 0")
    axes.grid(visible=False)
