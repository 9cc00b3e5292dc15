"""The paper's five figures, each drawn from its table in `analysis.paper`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, blank, finish, plain_axes
from pscopf.results.plots.wind import draw_box

_WIDTH = 7.0
_NAMES = {"opf": "OPF", "scopf": "SC-OPF", "robust-vertex": "pSC-OPF"}
_OUTPUTS = ["w7_mw", "w19_mw"]


def figure_1(table: pd.DataFrame) -> Figure:
    figure, axes = blank(3.9, _WIDTH)
    place = np.arange(len(table))
    for control, shift, colour, word in (("preventive", -0.19, GREY, "without"), ("corrective", 0.19, BLUE, "with")):
        bars = axes.bar(place + shift, table[control], 0.36, color=colour, label=f"{word} corrective control")
        axes.bar_label(bars, fmt="%.1f", fontsize=9, padding=2)
    names = [f"{_NAMES[row.formulation]}\nsaving {row.saving_percent:z.1f}%" for row in table.itertuples()]
    axes.set_xticks(place, names)
    axes.set_ylabel("cost per hour")
    axes.margins(y=0.1)
    _finish(axes, "Figure 1. Cost with and without corrective HVDC control")
    return figure


def figure_2(table: pd.DataFrame) -> Figure:
    figure, axes = blank(4.6, _WIDTH)
    saving, cost = (
        table.pivot(index="w19_mw", columns="w7_mw", values=name) for name in ("saving_percent", "corrective")
    )
    top = max(table["saving_percent"].fillna(0).max(), 1.0)
    axes.set_facecolor(PALE)
    cells = axes.imshow(saving, cmap="Blues", vmin=0, vmax=top, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(saving.to_numpy()):
        if np.isfinite(value):
            colour = "white" if value > 0.6 * top else INK
            axes.text(column, row, f"{value:z.1f}", ha="center", va="center", fontsize=8.5, color=colour)
    for lacking, marker, colour, legend in (
        (saving.isna() & cost.notna(), "o", GREEN, "feasible only with corrective control"),
        (cost.isna(), "x", RED, "infeasible either way"),
    ):
        if lacking.to_numpy().any():
            axes.plot(*np.nonzero(lacking.to_numpy())[::-1], marker, color=colour, label=legend)
    axes.set_xticks(range(saving.shape[1]), [f"{level:g}" for level in saving.columns])
    axes.set_yticks(range(saving.shape[0]), [f"{level:g}" for level in saving.index])
    axes.set(xlabel="forecast at bus 7, MW", ylabel="forecast at bus 19, MW")
    figure.colorbar(cells, label="saving, %")
    _finish(axes, "Figure 2. Saving from corrective control in pSC-OPF")
    return figure


def figure_3(table: pd.DataFrame) -> Figure:
    figure, axes = blank(5.2, _WIDTH)
    points = {key: group[_OUTPUTS].to_numpy() for key, group in table.groupby(["formulation", "role"])}
    scenario, kept = points["robust-vertex", "sample"], points["discarding", "sample"]
    gone = points.get(("discarding", "discarded"), np.zeros((0, 2)))
    dots: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0}
    axes.plot(*scenario.T, ".", color=INK, zorder=3, label=f"scenario approach: {len(scenario):,} samples", **dots)
    draw_box(axes, *points["robust-vertex", "box"], color=INK, zorder=3, label="their box")
    axes.plot(*kept.T, ".", color=GREEN, alpha=0.5, label=f"discarding: {len(kept):,} kept", **dots)
    axes.plot(*gone.T, "x", color=RED, markersize=4, label=f"{len(gone)} discarded")
    draw_box(axes, *points["discarding", "first box"], color=GREEN, label="box before discarding")
    draw_box(axes, *points["discarding", "box"], color=GREEN, linestyle="--", zorder=4, label="box after")
    axes.set(xlabel="output at bus 7, MW", ylabel="output at bus 19, MW")
    _finish(axes, "Figure 3. Samples and their boxes", columns=3)
    return figure


def figure_4(table: pd.DataFrame, epsilon: float) -> Figure:
    figure, axes = blank(4.0, _WIDTH)
    axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN])
    for (discard, samples), path in table.groupby(["r", "samples"]):
        legend = f"r = {discard}, N = {samples:,}"
        (line,) = axes.plot(path["discarded"], path["violation"], "o-", markersize=3, label=legend)
        low, high = path["violation_low"], path["violation_high"]
        axes.fill_between(path["discarded"], low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    _risk_axis(axes, epsilon)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("samples discarded")
    _finish(axes, "Figure 4. Risk as samples are discarded, with 95% intervals")
    return figure


def figure_5(table: pd.DataFrame, epsilon: float) -> Figure:
    figure = Figure(figsize=(_WIDTH, 5.2), layout="constrained")
    cost, risk = map(plain_axes, figure.subplots(2, sharex=True))
    methods = pd.Index(table["method"].unique())
    for bound, shift, colour, legend in (
        ("none", 0.0, GREY, ""),
        ("paper", -0.2, BLUE, "the paper's sample sizes"),
        ("exact", 0.2, ORANGE, "exact, smaller sample sizes"),
    ):
        own = table[table["bound"] == bound]
        place = methods.get_indexer(own["method"]) + shift
        bars = cost.bar(place, own["extra_cost_percent"], 0.38, color=colour, label=legend)
        cost.bar_label(bars, fmt="{:.2f}%", padding=2, fontsize=8.5)
        bars = risk.bar(place, own["violation"], 0.38, color=colour)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}  # the line at ε may cross a label
        risk.bar_label(bars, fmt="{:.1%}", padding=2, fontsize=8.5, bbox=backing)
    names = {"scopf": "SC-OPF", "robust-vertex": "scenario approach"}
    risk.set_xticks(range(len(methods)), [names.get(method, method) for method in methods])
    cost.set_ylabel("cost above SC-OPF, %")
    cost.margins(y=0.15)
    risk.margins(y=0.15)
    _risk_axis(risk, epsilon)
    _finish(cost, "Figure 5. What robustness costs, and the risk that is left")
    return figure


def _finish(axes: Axes, title: str, columns: int = 4) -> None:
    finish(axes, title, columns)
    # On the image itself, which travels without the docs.
    axes.set_title("synthetic wind", loc="right", fontsize=8, color=GREY)


def _risk_axis(axes: Axes, epsilon: float) -> None:
    axes.axhline(epsilon, color=RED, linestyle="--", linewidth=1, label=f"ε = {epsilon:.0%}")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylabel("violation probability")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.1 * epsilon))
