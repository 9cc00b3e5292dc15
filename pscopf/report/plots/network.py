"""The grid coloured by each line's worst loading; on a large grid, the surroundings of the worst lines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pscopf.answer.answer import Answer
from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.report.plots.graph_layout import adjacency, lay_out
from pscopf.report.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, WIDTH, blank, finish, literal
from pscopf.report.rankings import worst_lines

MOST_BUSES = 130  # larger grids are drawn in part
_MOST_FOCUSED = 10  # lines whose surroundings are drawn, or that carry a label
_NEIGHBOURHOOD = 8  # buses around each
_AT_LIMIT = 1e-4  # of the rating
_PURPLE = "#7a1f8f"

Stroke = tuple[Bools, str, str, float, str]  # which lines, their legend, colour, width and dashes


def network_plot(answer: Answer) -> Figure:
    network = answer.network
    ends = np.column_stack([network.lines.from_bus, network.lines.to_bus])
    link_ends = np.column_stack([network.links.from_bus, network.links.to_bus])
    strokes, worst, marked = _loadings(answer) if answer.status == "optimal" else _shortfalls(answer)
    title = "Worst loading of each line" if answer.status == "optimal" else "Lines whose limits cannot be met"
    shown = np.ones(len(network.buses), dtype=bool)
    if len(shown) > MOST_BUSES:
        focus = worst[:_MOST_FOCUSED]
        shown = _surroundings(len(shown), ends, focus)
        title += f": {shown.sum()} of {len(shown):,} buses"
        title += f", around the worst {len(focus)} of {len(ends):,} lines" if len(focus) else ""
    elif not len(worst) and answer.status != "optimal":
        title = "The network: no line's limit is among those unmet"

    drawn, position = shown[ends].all(axis=1), np.zeros((len(shown), 2))
    position[shown] = lay_out(int(shown.sum()), (np.cumsum(shown) - 1)[ends[drawn]])
    width, height = np.ptp(position[shown], axis=0) + 1
    figure, axes = blank(1.0 + float(np.clip(WIDTH * height / width, 1.5, 3.0 + shown.sum() / 14)))
    axes.set_axis_off()
    for lines, legend, colour, thickness, dashes in strokes:
        if (lines & drawn).any():
            segments = list(position[ends[lines & drawn]])
            axes.add_collection(
                LineCollection(segments, colors=colour, linewidths=thickness, linestyles=dashes, label=legend)
            )
    _draw_links(axes, position[link_ends[shown[link_ends].all(axis=1)]], position[shown])
    _draw_buses(axes, network, position, shown)
    labelled = marked[:_MOST_FOCUSED]
    _label_lines(axes, network.lines.label[labelled], position[ends[labelled]], position[shown])
    axes.margins(0.04, 0.07)
    finish(axes, title, columns=5)
    return figure


def _loadings(answer: Answer) -> tuple[list[Stroke], Ints, Ints]:
    """Strokes, mildest first so that the worse parallel line shows; lines worst first; those to label."""
    loading, worst = answer.data["loading"].values, worst_lines(answer)
    widened = set(answer.data["limit"].values)
    over = np.array([f"line:{label}" in widened for label in answer.network.lines.label], dtype=bool)
    over &= loading > 1
    full = ~over & (loading >= 1 - _AT_LIMIT)
    strokes = [
        (np.isnan(loading), "no rating", GREY, 1.0, ":"),
        (loading < 0.5, "below 50%", "#b8c2cc", 1.2, "-"),
        ((loading >= 0.5) & (loading < 0.8), "50 to 80%", SKY, 1.8, "-"),
        ((loading >= 0.8) & (loading < 1 - _AT_LIMIT), "80 to 100%", ORANGE, 2.4, "-"),
        (full, "at its rating", RED, 3.6, "-"),
        (over, "overloaded", _PURPLE, 4.6, "-"),
    ]
    return strokes, worst, worst[(full | over)[worst]]


def _shortfalls(answer: Answer) -> tuple[list[Stroke], Ints, Ints]:
    position = {f"line:{label}": at for at, label in enumerate(answer.network.lines.label)}
    unmet = answer.diagnosis.unmet if answer.diagnosis else ()
    worst = np.array([position[item.limit] for item in unmet if item.limit in position], dtype=np.intp)
    over = np.isin(np.arange(len(position)), worst)
    return ([(~over, "line", "#b8c2cc", 1.2, "-"), (over, "limit cannot be met", _PURPLE, 4.6, "-")], worst, worst)


def _surroundings(buses: int, ends: Ints, focus: Ints) -> Bools:
    """The few buses nearest to each line in focus, or else to the first bus."""
    graph, shown = adjacency(buses, ends), np.zeros(buses, dtype=bool)
    starts = ends[focus].tolist() or [[0]]
    for found in starts:
        for bus in found:  # grows as it goes: a breadth-first search
            beside = graph.indices[graph.indptr[bus] : graph.indptr[bus + 1]].tolist()
            room = max(_NEIGHBOURHOOD, 30 // len(starts)) - len(found)
            found.extend([other for other in beside if other not in found][:room])
        shown[found] = True
    return shown


def _draw_links(axes: Axes, ends: Floats, buses: Floats) -> None:
    """As arcs, each bent the way that best avoids the buses between its ends."""
    taken, share = buses @ np.array([1, 1j]), np.linspace(0, 1, 41)
    bends = np.array([0.5, -0.5, 0.3, -0.3, 0.7, -0.7, 0.9, -0.9])[:, None]
    for number, (start, end) in enumerate(ends @ np.array([1, 1j])):
        arcs = start + (end - start) * share * (1 + 1j * bends * (1 - share))
        others = taken[(taken != start) & (taken != end)]
        room = np.abs(arcs[:, :, None] - others).min(axis=(1, 2), initial=0.3)
        arc = arcs[np.argmax(room)]
        axes.plot(arc.real, arc.imag, "--", color=BLUE, linewidth=1.5, label="" if number else "HVDC link")
        taken = np.append(taken, arc[len(arc) // 2])


def _draw_buses(axes: Axes, network: Network, position: Floats, shown: Bools) -> None:
    every, names = np.arange(len(shown)), [literal(label, 14) for label in network.buses.label[shown]]
    has_unit, has_farm = np.isin(every, network.generators.bus), np.isin(every, network.farms.bus)
    size = 7.5 if shown.sum() <= 50 else 5.5
    inside = max(map(len, names)) <= 3  # longer names go below a small dot
    area = (2.3 * size) ** 2 if inside else 36
    for group, legend, marker, face, edge in (
        (~has_unit & ~has_farm, "", "o", "white", GREY),
        (has_unit & ~has_farm, "generator", "s", "#d5dbe1", INK),
        (~has_unit & has_farm, "wind farm", "o", "#b5ead7", GREEN),
        (has_unit & has_farm, "generator and farm", "s", "#b5ead7", GREEN),
    ):
        if (group & shown).any():
            x, y = position[group & shown].T
            axes.scatter(x, y, area, face, marker=marker, edgecolors=edge, linewidths=0.8, zorder=3, label=legend)
    for name, place in zip(names, position[shown], strict=True):
        axes.annotate(
            name,
            place,
            (0, -0.5 if inside else -8),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size if inside else size + 0.5,
            color=INK,
            zorder=4,
            bbox=None if inside else {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.3},
        )


def _label_lines(axes: Axes, names: np.ndarray, ends: Floats, buses: Floats) -> None:
    """Each label goes where there is most room near its line, with a pointer to it."""
    taken = buses @ np.array([1, 1j])
    reach = max(np.ptp(buses[:, 0]), 3.0) / 22
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    for name, middle in zip(names, ends.mean(axis=1), strict=True):
        spots = complex(*middle) + reach * np.concatenate([ring, 1.5 * ring])
        apart = spots[:, None] - taken
        # A label is wider than it is tall.
        room = np.hypot(apart.real / 2, apart.imag).min(axis=1)
        spot = spots[np.argmax(np.minimum(room, 0.6 * reach))]
        taken = np.append(taken, [spot - reach / 2, spot + reach / 2])
        axes.update_datalim([(spot.real, spot.imag)])
        axes.annotate(
            f"line {literal(name, 16)}",
            middle,
            (spot.real, spot.imag),
            ha="center",
            va="center",
            fontsize=7.5,
            fontweight="bold",
            color=INK,
            zorder=5,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
        )
