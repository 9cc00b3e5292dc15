"""Dispatch with reserves, moves from the schedule, and prices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pscopf.grid.network import Ints
from pscopf.results.answer import Answer
from pscopf.results.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    SKY,
    blank,
    finish,
    is_narrow,
    literal,
    short_names,
)

_MOST_GENERATORS = 20
_MOST_NAMED_BUSES = 40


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

    figure, axes = blank(1.5 + 0.26 * max(len(shown), 3), width)
    row = np.arange(len(shown))
    axes.barh(row, high - low, 0.72, low, color=PALE, label="minimum to maximum")
    axes.barh(row, down, 0.44, output - down, color=SKY, label="reserve down")
    axes.barh(row, up, 0.44, output, color=ORANGE, label="reserve up")
    axes.plot(output, row, "D", color=INK, markersize=5, label="output", clip_on=False)
    _name_rows(axes, answer, shown)
    axes.set_xlim(left=min(axes.get_xlim()[0], 0))
    finish(axes, title)
    return figure


def redispatch_plot(answer: Answer, width: float) -> Figure:
    move = answer.data["redispatch"].values
    shown = np.argsort(-np.abs(move), kind="stable")[: min(np.count_nonzero(move), _MOST_GENERATORS)]
    shown = shown[np.argsort(-move[shown], kind="stable")]
    figure, axes = blank(1.5 + 0.26 * max(len(shown), 3), width)
    for way, sign, colour in (("up", 1, ORANGE), ("down", -1, SKY)):
        if len(row := np.flatnonzero(sign * move[shown] > 0)):
            bars = axes.barh(row, move[shown][row], 0.66, color=colour, label=way)
            axes.bar_label(bars, fmt="{:+,.1f}", fontsize=8, padding=3)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.32 if is_narrow(axes) else 0.1)
    _name_rows(axes, answer, shown)
    cut = f": the {len(shown)} largest of {moved:,}" if (moved := np.count_nonzero(move)) > len(shown) else ""
    finish(axes, f"Moves from the schedule{cut}")
    return figure


def _name_rows(axes: Axes, answer: Answer, shown: Ints) -> None:
    units = answer.network.generators.take(shown)
    if is_narrow(axes):
        names = [literal(name, 18) for name in short_names(units)]
    else:
        names = [literal(answer.describe(f"generator:{label}"), 44) for label in units.label]
    axes.set_yticks(np.arange(len(shown)), names)
    axes.set(xlabel="MW", ylim=(max(len(shown), 1) - 0.4, -0.6))


def has_one_price(answer: Answer) -> bool:
    """To the two decimals shown."""
    return bool(np.ptp(answer.prices.values) < 0.005)


def prices_plot(answer: Answer, width: float) -> Figure:
    bus, price, energy = answer.network.buses.label, answer.prices.values, answer.data["price_energy"].values
    figure, axes = blank(3.4, width)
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
            axes.annotate(
                f"bus {literal(bus[at], 20)}",
                (x, price[at]),
                (offset, 0),
                textcoords="offset points",
                ha=align,
                va="center",
                fontsize=9,
                bbox={"color": "white", "alpha": 0.8, "pad": 1},
            )
        if np.ptp(energy) < 1e-9:
            axes.axhline(energy[0], color=GREY, label="energy part", zorder=1)
        axes.set_xlabel(f"all {len(bus):,} buses, cheapest first")
    if has_one_price(answer):
        # Left alone, the axis would magnify round-off into a pattern.
        axes.set_ylim(price[0] - 1, price[0] + 1)
    axes.set_ylabel("price per MWh")
    axes.grid(axis="y", color=PALE)
    finish(axes, "Price of one more MWh of demand")
    return figure
