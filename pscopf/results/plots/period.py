"""Plots of one period: dispatch, prices, wind samples, and the trade of cost against risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pscopf.grid.network import Floats, Ints
from pscopf.model.controls.curtailment import binding_caps
from pscopf.results.answer import Answer
from pscopf.results.plots import style
from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, SKY, blank, finish, is_narrow, literal

_MOST_GENERATORS = 20
_MOST_NAMED_BUSES = 40
_MOST_FARMS = 20
_MOST_SAMPLES = 5_000
_MOST_VECTOR_POINTS = 1_000  # more are drawn as pixels, which keeps a report small
_ERROR = "forecast error, MW"


def dispatch_plot(answer: Answer, width: float) -> Figure:
    units = answer.network.generators
    shown = np.arange(len(units))
    title = "Output and reserves"
    if len(units) > _MOST_GENERATORS:
        shown = np.argsort(-np.abs(answer.dispatch.values), kind="stable")[:_MOST_GENERATORS]
        title += f": the {len(shown)} largest of {len(units):,} generators"
    output, down, up = (answer.data[name].values[shown] for name in ("dispatch", "reserve_down", "reserve_up"))
    # An infinite limit is drawn as far as the unit ever goes.
    low = np.where(np.isfinite(units.minimum[shown]), units.minimum[shown], output - down)
    high = np.where(np.isfinite(units.maximum[shown]), units.maximum[shown], output + up)

    axes = blank(1.5 + 0.26 * max(len(shown), 3), width)
    row = np.arange(len(shown))
    axes.barh(row, high - low, 0.72, low, color=PALE, label="minimum to maximum")
    axes.barh(row, down, 0.44, output - down, color=SKY, label="reserve down")
    axes.barh(row, up, 0.44, output, color=ORANGE, label="reserve up")
    axes.plot(output, row, "D", color=INK, markersize=5, label="output", clip_on=False)
    _name_rows(axes, answer, shown)
    axes.set_xlim(left=min(axes.get_xlim()[0], 0))
    return finish(axes, title)


def moves_plot(answer: Answer, width: float) -> Figure:
    move = answer.data["redispatch"].values
    shown = np.argsort(-np.abs(move), kind="stable")[: min(np.count_nonzero(move), _MOST_GENERATORS)]
    shown = shown[np.argsort(-move[shown], kind="stable")]
    axes = blank(1.5 + 0.26 * max(len(shown), 3), width)
    for way, sign, colour in (("up", 1, ORANGE), ("down", -1, SKY)):
        if len(row := np.flatnonzero(sign * move[shown] > 0)):
            bars = axes.barh(row, move[shown][row], 0.66, color=colour, label=way)
            axes.bar_label(bars, fmt="{:+,.1f}", fontsize=8, padding=3)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.32 if is_narrow(axes) else 0.1)
    _name_rows(axes, answer, shown)
    cut = f": the {len(shown)} largest of {moved:,}" if (moved := np.count_nonzero(move)) > len(shown) else ""
    return finish(axes, f"Moves from the schedule{cut}")


def _name_rows(axes: Axes, answer: Answer, shown: Ints) -> None:
    units = answer.network.generators.take(shown)
    if is_narrow(axes):
        names = [literal(name, 18) for name in style.short_names(units)]
    else:
        names = [literal(answer.describe(f"generator:{label}"), 44) for label in units.label]
    axes.set_yticks(np.arange(len(shown)), names)
    axes.set(xlabel="MW", ylim=(max(len(shown), 1) - 0.4, -0.6))


def has_one_price(answer: Answer) -> bool:
    """To the two decimals shown."""
    return bool(np.ptp(answer.prices.values) < 0.005)


def prices_plot(answer: Answer, width: float) -> Figure:
    bus, price, energy = answer.network.buses.label, answer.prices.values, answer.data["price_energy"].values
    axes = blank(3.4, width)
    place = np.arange(len(bus))
    if len(bus) <= _MOST_NAMED_BUSES // (2 if is_narrow(axes) else 1):
        names = [literal(label, 14) for label in bus]
        axes.vlines(place, energy, price, color=SKY, linewidth=3, label="congestion part")
        axes.plot(place, price, "o", color=BLUE, markersize=5, label="price")
        axes.set_xticks(place, names, rotation=90 if max(map(len, names)) * len(names) > 9.5 * width else 0)
        axes.hlines(energy, place - 0.5, place + 0.5, color=GREY, label="energy part", zorder=1)
        axes.set_xlabel("bus")
    else:
        axes.plot(place + 1, np.sort(price), color=BLUE, linewidth=2, label="price")
        ends = [] if has_one_price(answer) else [price.argmin(), price.argmax()]
        for at, x, offset, align in zip(ends, (1, len(bus)), (8, -8), ("left", "right"), strict=False):
            axes.plot(x, price[at], "o", color=BLUE, markersize=5)
            look: dict[str, Any] = {"ha": align, "va": "center", "fontsize": 9, "bbox": style.backing(0.8, 1)}
            name = f"bus {literal(bus[at], 20)}"
            axes.annotate(name, (x, price[at]), (offset, 0), textcoords="offset points", **look)
        if np.ptp(energy) < 1e-9:
            axes.axhline(energy[0], color=GREY, label="energy part", zorder=1)
        axes.set_xlabel(f"all {len(bus):,} buses, cheapest first")
    style.flatten_round_off(axes, price)
    axes.set_ylabel("price per MWh")
    axes.grid(axis="y", color=PALE)
    return finish(axes, "Price of one more MWh of demand")


def wind_plot(answer: Answer, width: float) -> Figure:
    """Two farms against each other; otherwise a strip of samples for each farm."""
    farms, errors = answer.network.farms, answer.data["samples"].values
    title = f"{len(errors):,} samples of the forecast errors"
    if len(errors) > _MOST_SAMPLES:
        title += f", of which about {_MOST_SAMPLES:,} are drawn"
    if len(farms) == 2:
        axes = blank(4.4, width)
        _scatter(axes, answer)
    else:
        shown = np.arange(len(farms))
        if len(farms) > _MOST_FARMS:
            shown = np.argsort(-np.ptp(errors, axis=0), kind="stable")[:_MOST_FARMS]
            title += f": the {len(shown)} widest of {len(farms):,} farms"
        axes = blank(1.5 + 0.27 * max(len(shown), 4), width)
        _strips(axes, answer, shown)
    return finish(axes, title, columns=5)


def path_plot(answer: Answer, width: float) -> Figure:
    objective, step = answer.values("path_objective"), answer.values("discarded_at")
    gone = np.cumsum(np.bincount(step[step > 0], minlength=len(objective)))  # tied samples go in one step
    axes = blank(3.2, width)
    axes.plot(gone, objective, "o-", color=BLUE, markersize=4 if len(gone) <= 100 else 0)
    if (infeasible := np.isnan(objective)).any():
        edge = axes.get_xaxis_transform()
        axes.plot(gone[infeasible], np.full(infeasible.sum(), 0.95), "x", color=RED, transform=edge, label="infeasible")
    if infeasible.all():
        axes.set_yticks([])
    else:
        style.flatten_round_off(axes, objective)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="samples discarded", ylabel="objective per hour")
    axes.grid(axis="y", color=PALE)
    return finish(axes, "Cost along the discarding path")


def ladder_plot(answer: Answer, width: float) -> Figure:
    risk, cost = answer.values("rung_risk"), answer.values("rung_objective")
    passed, chosen = answer.values("rung_passed").astype(bool), answer.values("rung_chosen").astype(bool)
    axes = blank(3.6, width)
    axes.plot(risk, cost, color=GREY, linewidth=1)
    marks: list[tuple[Any, str, dict[str, Any]]] = [
        (passed, "passed the test", {"marker": "o", "color": BLUE, "markersize": 4}),
        (~passed, "failed the test", {"marker": "x", "color": RED, "markersize": 8}),
        (chosen, "chosen", {"marker": "o", "color": GREEN, "markersize": 13, "fillstyle": "none"}),
    ]
    for rungs, name, look in marks:
        if rungs.any():
            axes.plot(risk[rungs], cost[rungs], linestyle="none", markeredgewidth=2, label=name, **look)
    if answer.study.uncertainty:
        axes.axvline(answer.study.uncertainty.epsilon, color=INK, linewidth=1, linestyle="--", label="risk asked for")
    style.flatten_round_off(axes, cost)
    axes.margins(y=0.1)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.set(xlabel="share of test samples that break a limit", ylabel="objective per hour")
    axes.grid(axis="y", color=PALE)
    return finish(axes, "Cost against risk along the ladder")


def draw_box(axes: Axes, lower: Floats, upper: Floats, **look: Any) -> None:
    axes.add_patch(Rectangle((lower[0], lower[1]), *(upper - lower), fill=False, linewidth=1.5, **look))


def _groups(answer: Answer) -> list[tuple[Floats, dict[str, Any]]]:
    """Samples by their role, with how each is marked."""
    data, errors = answer.data, answer.data["samples"].values
    special, name = np.zeros(len(errors), dtype=bool), ""
    if "discarded_at" in data:
        special, name = data["discarded_at"].values > 0, "discarded"
    elif "support" in data:
        special, name = data["support"].values, "decisive"
    ordinary = errors[~special]
    if len(ordinary) > _MOST_SAMPLES:
        # The extremes stay, since they set the box.
        spread = np.linspace(0, len(ordinary) - 1, _MOST_SAMPLES).astype(int)
        ordinary = ordinary[np.unique([*spread, *ordinary.argmin(axis=0), *ordinary.argmax(axis=0)])]
    dense = ordinary.size > _MOST_VECTOR_POINTS
    dots = {"marker": ".", "color": BLUE, "alpha": 0.5, "markeredgewidth": 0, "markersize": 4 if dense else 7}
    groups: list[tuple[Floats, dict[str, Any]]] = [(ordinary, {"label": "sample", "rasterized": dense, **dots})]
    if special.any():
        many = errors[special].size > _MOST_VECTOR_POINTS
        groups.append((errors[special], {"label": name, "marker": "x", "color": RED, "rasterized": many}))
    return groups


def _scatter(axes: Axes, answer: Answer) -> None:
    data = answer.data
    for errors, look in _groups(answer):
        axes.plot(*errors.T, linestyle="none", **look)
    if data.sizes.get("step", 0) > 1:
        first = (data[name].values[0] for name in ("path_lower", "path_upper"))
        draw_box(axes, *first, color=GREY, linestyle=":", label="box before discarding")
    if "box_lower" in data:
        draw_box(axes, data["box_lower"].values, data["box_upper"].values, color=GREEN, label=_box_name(answer))
    for at in np.flatnonzero(np.isfinite(headroom := _headroom(answer))):
        label = "" if at and np.isfinite(headroom[0]) else "cap"
        (axes.axvline, axes.axhline)[at](headroom[at], color=RED, linestyle="--", linewidth=1.2, label=label)
    axes.plot(0, 0, "+", color=INK, markersize=12, markeredgewidth=2, label="forecast")
    across, along = (literal(label, 14 if is_narrow(axes) else 36) for label in answer.network.farms.label)
    axes.set(xlabel=f"{across}: {_ERROR}", ylabel=f"{along}: {_ERROR}")


def _strips(axes: Axes, answer: Answer, shown: np.ndarray) -> None:
    data, row = answer.data, np.arange(len(shown))
    for errors, look in _groups(answer):
        # Spread by the golden ratio: even, and the same on every run.
        height = row + 0.56 * (np.arange(len(errors))[:, None] * 0.618034 % 1 - 0.5)
        axes.plot(errors[:, shown].ravel(), height.ravel(), linestyle="none", **look)
    if "box_lower" in data:
        lower, upper = data["box_lower"].values[shown], data["box_upper"].values[shown]
        axes.use_sticky_edges = False
        axes.barh(row, upper - lower, 0.74, lower, fill=False, edgecolor=GREEN, label=_box_name(answer))
    if np.isfinite(headroom := _headroom(answer)[shown]).any():
        axes.plot(headroom, row, "|", color=RED, markersize=15, markeredgewidth=2.5, label="cap", zorder=3)
    axes.axvline(0, color=INK, linewidth=0.8, label="forecast")
    axes.set_yticks(row, [literal(label, 14 if is_narrow(axes) else 36) for label in answer.network.farms.label[shown]])
    axes.set(xlabel=_ERROR, ylim=(len(shown) - 0.4, -0.6))


def _headroom(answer: Answer) -> Floats:
    """By farm: the error at which it reaches its cap."""
    return binding_caps(answer) - answer.network.farms.forecast


def _box_name(answer: Answer) -> str:
    return "box covered" if answer.status == "optimal" else "box to be covered"
