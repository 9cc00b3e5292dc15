"""The experiments' figures: the paper's five, each drawn from its table in `paper`; a comparison; ranked links."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pscopf.grid.network import Floats
from pscopf.results.plots import style
from pscopf.results.plots.period import draw_box
from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, backing, literal, one_line, plain_axes

_WIDTH = 7.0
_NAMES = {"opf": "OPF", "scopf": "SC-OPF", "robust-vertex": "pSC-OPF"}
_MOST_LINKS = 40
_LEAST_RISK = 1e-4  # a logarithmic axis has no 0
_OUTPUTS = ["w7_mw", "w19_mw"]


def figure_1(table: pd.DataFrame) -> Figure:
    axes = style.blank(3.9, _WIDTH)
    place = np.arange(len(table))
    for control, shift, colour, word in (("preventive", -0.19, GREY, "without"), ("corrective", 0.19, BLUE, "with")):
        bars = axes.bar(place + shift, table[control], 0.36, color=colour, label=f"{word} corrective control")
        axes.bar_label(bars, fmt="%.1f", fontsize=9, padding=2)
    names = [f"{_NAMES[row.formulation]}\nsaving {row.saving_percent:z.1f}%" for row in table.itertuples()]
    axes.set_xticks(place, names)
    axes.set_ylabel("cost per hour")
    axes.margins(y=0.1)
    return _finish(axes, "Figure 1. Cost with and without corrective HVDC control")


def figure_2(table: pd.DataFrame) -> Figure:
    axes = style.blank(4.6, _WIDTH)
    by_forecasts = table.pivot(index="w19_mw", columns="w7_mw")
    saving, cost = by_forecasts["saving_percent"], by_forecasts["corrective"]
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
    axes.figure.colorbar(cells, label="saving, %")
    return _finish(axes, "Figure 2. Saving from corrective control in pSC-OPF")


def figure_3(table: pd.DataFrame) -> Figure:
    axes = style.blank(5.2, _WIDTH)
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
    return _finish(axes, "Figure 3. Samples and their boxes", columns=3)


def figure_4(table: pd.DataFrame, epsilon: float) -> Figure:
    axes = style.blank(4.0, _WIDTH)
    axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN])
    for (discard, samples), path in table.groupby(["r", "samples"]):
        legend = f"r = {discard}, N = {samples:,}"
        (line,) = axes.plot(path["discarded"], path["violation"], "o-", markersize=3, label=legend)
        low, high = path["violation_low"], path["violation_high"]
        axes.fill_between(path["discarded"], low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    _risk_axis(axes, epsilon)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("samples discarded")
    return _finish(axes, "Figure 4. Risk as samples are discarded, with 95% intervals")


def figure_5(table: pd.DataFrame, epsilon: float) -> Figure:
    figure = Figure(figsize=(_WIDTH, 5.2), layout="constrained")
    cost, risk = map(plain_axes, figure.subplots(2, sharex=True))
    methods = pd.Index(table["method"].unique())
    for bound, shift, colour, legend in (
        ("none", 0.0, GREY, ""),
        ("paper", -0.2, BLUE, "the paper's sample sizes"),
        ("exact", 0.2, ORANGE, "exact, smaller sample sizes"),
    ):
        rows = table[table["bound"] == bound]
        place = methods.get_indexer(rows["method"]) + shift
        bars = cost.bar(place, rows["extra_cost_percent"], 0.38, color=colour, label=legend)
        cost.bar_label(bars, fmt="{:.2f}%", padding=2, fontsize=8.5)
        bars = risk.bar(place, rows["violation"], 0.38, color=colour)
        risk.bar_label(bars, fmt="{:.1%}", padding=2, fontsize=8.5, bbox=backing())
    names = {"scopf": "SC-OPF", "robust-vertex": "scenario approach"}
    risk.set_xticks(range(len(methods)), [names.get(method, method) for method in methods])
    cost.set_ylabel("cost above SC-OPF, %")
    cost.margins(y=0.15)
    risk.margins(y=0.15)
    _risk_axis(risk, epsilon)
    return _finish(cost, "Figure 5. What robustness costs, and the risk that is left")


def _finish(axes: Axes, title: str, columns: int = 4) -> Figure:
    figure = style.finish(axes, title, columns)
    # On the image itself, which travels without the docs.
    axes.set_title("synthetic wind", loc="right", fontsize=8, color=GREY)
    return figure


def _risk_axis(axes: Axes, epsilon: float) -> None:
    axes.axhline(epsilon, color=RED, linestyle="--", linewidth=1, label=f"ε = {epsilon:.0%}")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylabel("violation probability")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.1 * epsilon))


def comparison_figure(runs: xr.Dataset, epsilon: float) -> Figure:
    table = runs.to_dataframe().dropna(subset="violation").sort_values("objective", ascending=False)
    parts = [table[name] for name in ("overlay", "formulation", "solver") if table[name].nunique() > 1]
    names = [", ".join(filter(None, words)) for words in zip(*parts or [table["formulation"]], strict=True)]
    axes, risk = style.blank(max(4.6, 0.9 + 0.2 * len(table))), table["violation"].clip(lower=_LEAST_RISK)
    axes.set_xscale("log")
    axes.hlines(table["objective"], table["violation_low"].clip(lower=_LEAST_RISK), table["violation_high"], GREY, lw=1)
    for chosen, colour, marker, legend in (
        (table["secure"] & table["epsilon"].notna(), BLUE, "o", "with a guarantee"),
        (table["secure"] & table["epsilon"].isna(), ORANGE, "s", "with none"),
        (~table["secure"], RED, "X", "not secure, or unproven"),
    ):
        if chosen.any():
            axes.plot(risk[chosen], table["objective"][chosen], marker, color=colour, label=legend)
    axes.axvline(epsilon, color=RED, linestyle="--", linewidth=1, label=f"ε = {100 * epsilon:g}%")
    style.flatten_round_off(axes, table["objective"])
    # The names stand in a column at the right, each level with its point unless that would hide another.
    (low, high), steps = axes.get_ylim(), np.arange(len(table)) * min(0.05, 1 / len(table))
    heights = np.minimum.accumulate((table["objective"].to_numpy() - low) / (high - low) + steps).clip(min=steps[-1])
    for name, x, y, height in zip(names, risk, table["objective"], heights - steps, strict=True):
        leader = {"arrowstyle": "-", "color": PALE, "relpos": (0, 0.5), "shrinkB": 4}
        text = f"{literal(name, 44)}  {y:,.6g}"
        axes.annotate(
            text, (x, y), (1.02, height), textcoords="axes fraction", va="center", size=9, arrowprops=leader
        ).set_zorder(1)
    axes.xaxis.set_major_formatter(lambda share, _: f"{'≤' * int(share <= _LEAST_RISK)}{100 * share:g}%")
    axes.xaxis.set_minor_formatter("")
    axes.set_xlim(10 ** np.floor(np.log10(min(risk.min(), epsilon))) / 1.3, 1.3)
    axes.set(xlabel="fresh samples that break any limit, with 95% intervals", ylabel="objective")
    return style.finish(axes, "Cost against measured risk")


def placement_figure(links: xr.Dataset) -> Figure:
    shown = links.isel(candidate=slice(1 + _MOST_LINKS))
    count, has_wind = shown.sizes["candidate"], bool(shown["hosting"].notnull().any())
    figure = Figure(figsize=(9 if has_wind else 6, 1.6 + 0.32 * count), layout="constrained")
    cost, *wind = figure.subplots(1, 1 + has_wind, sharey=True, squeeze=False)[0]
    _draw_cost(cost, shown)
    for axes in wind:
        _draw_wind(axes, shown)
    ends = zip(shown["from_bus"].values, shown["to_bus"].values, shown["capacity"].values, strict=True)
    names = [f"{one_line(start, 20)} – {one_line(end, 20)}, {capacity:g} MW" for start, end, capacity in ends]
    cost.set_yticks(range(count), ["no new link", *names[1:]], parse_math=False, usetex=False)
    cost.set_ylim(count - 0.4, -0.6)
    cut = f": the best {count - 1} of {links.sizes['candidate'] - 1}" if count < links.sizes["candidate"] else ""
    figure.suptitle(f"Each link added alone{cut}")
    return figure


def _draw_cost(axes: Axes, links: xr.Dataset) -> None:
    name = "objective" if np.isnan(links["objective"].values[0]) else "saving"
    values, secure = links[name].values, links["secure"].values
    texts = [
        status if np.isnan(value) else f"{value:z,.2f}{'' if holds else ', not secure'}"
        for value, status, holds in zip(values, links["status"].values, secure, strict=True)
    ]
    _bars(axes, values, texts, [BLUE if holds else RED for holds in secure])
    penalty = ", with the overload penalty" if (links["overload"] > 0).any() else ""
    axes.set_xlabel(f"{name.capitalize()} per hour{penalty}")


def _draw_wind(axes: Axes, links: xr.Dataset) -> None:
    hosting, settled = links["hosting"].values, links["status"].isin(["optimal", "infeasible"]).values
    # Against the grid as it is, or the differences would vanish in long bars.
    start = np.nan_to_num(hosting[0])
    texts = [
        ("none" if known else "unknown") if np.isnan(factor) else f"{factor:.3f}"
        for factor, known in zip(hosting, settled, strict=True)
    ]
    for at, extra in enumerate(links["extra_wind"].values):
        texts[at] += f" ({extra:+z,.1f} MW)" if at and not np.isnan(extra) else ""
    _bars(axes, hosting - start, texts, [GREEN] * len(hosting), start)
    if not np.isnan(ceiling := links.attrs["ceiling"]):
        left, right = axes.get_xlim()
        axes.set_xlim(left, max(right, ceiling + 0.05 * (ceiling - left)))
        axes.axvline(ceiling, color=GREY, linestyle="--", linewidth=1, label="with no line limits")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", borderaxespad=0)
    axes.set_xlabel("Wind hosted, as a factor on the study's")


def _bars(axes: Axes, values: Floats, texts: list[str], colours: list[str], start: float = 0.0) -> None:
    lengths = np.nan_to_num(values)
    axes.barh(range(len(values)), lengths, 0.65, start, color=colours)
    axes.axvline(start, color="black", linewidth=0.8)
    for at, (length, text) in enumerate(zip(lengths, texts, strict=True)):
        end = (start + max(length, 0), at)
        axes.annotate(text, end, (4, 0), textcoords="offset points", va="center", fontsize="small", bbox=backing())
    low, high = start + min(lengths.min(), 0), start + max(lengths.max(), 0)
    span = high - low or 0.1
    axes.set_xlim(low - 0.02 * span, high + 0.5 * span)  # room for the texts
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
