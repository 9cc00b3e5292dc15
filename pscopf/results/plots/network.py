"""The grid coloured by each line's worst loading: on the case's own coordinates, or else as a schematic."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.results.answer import Answer
from pscopf.results.plots.graph_layout import adjacency, lay_out
from pscopf.results.plots.map_marks import draw_buses, draw_links, label_lines
from pscopf.results.plots.style import GREY, INK, ORANGE, PHONE, PURPLE, RED, SKY, blank, finish
from pscopf.results.rankings import values, worst_lines

MOST_BUSES = 130  # larger schematics are drawn in part
_MOST_NAMED = 50  # buses that are named on their own coordinates, where they may crowd
_MOST_VECTOR_LINES = 2_000  # more are drawn as pixels, which keeps a report small
_MOST_FOCUSED = 10  # lines whose surroundings are drawn, or that carry a label
_NEIGHBOURHOOD = 8  # buses around each
_AT_LIMIT = 1e-4  # of the rating

Stroke = tuple[Bools, str, str, float, str]  # which lines, their legend, colour, width and dashes


def network_plot(answer: Answer, width: float) -> Figure:
    network, is_narrow = answer.network, width <= PHONE
    ends = np.column_stack([network.lines.from_bus, network.lines.to_bus])
    link_ends = np.column_stack([network.links.from_bus, network.links.to_bus])
    strokes, worst, marked = _loadings(answer) if answer.status == "optimal" else _shortfalls(answer)
    title = "Worst loading of each line" if answer.status == "optimal" else "Lines whose limits cannot be met"
    if not len(worst) and answer.status != "optimal":
        title = "The network: no line's limit is among those unmet"
    labelled = marked[: _MOST_FOCUSED // (2 if is_narrow else 1)]
    shown, is_map = np.ones(len(network.buses), dtype=bool), has_coordinates(network)
    if is_map:
        position = _own_positions(network, np.vstack([ends, link_ends]))
    else:
        if len(shown) > MOST_BUSES:
            focus = worst[: _MOST_FOCUSED // (2 if is_narrow else 1)]
            shown = _surroundings(len(shown), ends, focus)
            title += f": {shown.sum()} of {len(shown):,} buses"
            title += f", around the worst {len(focus)} of {len(ends):,} lines" if len(focus) else ""
        position = np.zeros((len(shown), 2))
        position[shown] = lay_out(int(shown.sum()), (np.cumsum(shown) - 1)[ends[shown[ends].all(axis=1)]])
        position = position[:, ::-1] if is_narrow else position  # upright, as a phone is

    across, along = np.ptp(position[shown], axis=0) + 1
    most = max(width, 5.0) if is_map else min(2.6 + shown.sum() / (10 if is_narrow else 12), 11.0)
    figure, axes = blank(1.0 + 0.6 * is_narrow + float(np.clip(width * along / across, 1.5, most)), width)
    axes.set_axis_off()
    if is_map:
        axes.set_aspect("equal", "datalim")
    is_named = not is_map or len(shown) <= _MOST_NAMED
    for lines, legend, colour, thickness, dashes in strokes:
        drawn = position[ends[lines & shown[ends].all(axis=1)]]
        _draw_lines(axes, drawn, legend, colour, thickness * (1.0 if is_named else 0.6), dashes)
    draw_links(axes, position[link_ends[shown[link_ends].all(axis=1)]], position[shown])
    if is_named:
        draw_buses(axes, network, position, shown)
    if len(shedding := np.intersect1d(np.flatnonzero(values(answer, "shedding")), np.flatnonzero(shown))):
        (x, y), area = position[shedding].T, 480 if is_named else 50
        axes.scatter(x, y, area, "none", marker="h", edgecolors=INK, linewidths=1.6, zorder=3, label="load shed")
    label_lines(axes, network.lines.label[labelled], position[ends[labelled]], position[shown])
    # A chain of buses is laid out in a line, which has no height of its own.
    axes.update_datalim(position[shown].mean(axis=0) + np.array([[-0.5, -0.5], [0.5, 0.5]]))
    axes.margins(0.07 if is_narrow else 0.04, 0.06)
    finish(axes, title, columns=5)
    for handle in (handle for own in figure.legends for handle in own.legend_handles):
        if isinstance(handle, PathCollection):
            handle.set_sizes([60])
    return figure


def has_coordinates(network: Network) -> bool:
    """Whether most buses have a place, and not all the same few."""
    places = network.buses.x + 1j * network.buses.y
    known = places[np.isfinite(places)]
    return 2 * len(known) > len(places) and len(np.unique(known)) > max(1, len(places) // 10)


def _own_positions(network: Network, edges: Ints) -> Floats:
    """In units of about the distance between buses. One without coordinates goes among its neighbours."""
    position, graph = np.column_stack([network.buses.x, network.buses.y]), adjacency(len(network.buses), edges)
    known = np.isfinite(position).all(axis=1)
    position[~known] = 0
    while (reached := ~known & (graph @ known.astype(float) > 0)).any():
        position[reached] = (graph @ position)[reached] / (graph @ known.astype(float))[reached, None]
        known |= reached
    position[~known] = position[known].min(axis=0)
    if (np.abs(position) <= (360, 85)).all():  # degrees, which are narrower towards the poles
        position[:, 0] *= np.cos(np.radians(position[:, 1].mean()))
    return position * 1.5 * np.sqrt(len(position)) / np.ptp(position, axis=0).max()


def _draw_lines(axes: Axes, ends: Floats, legend: str, colour: str, thickness: float, dashes: str) -> None:
    """As one broken stroke, which is far smaller as SVG than a path for each."""
    if not len(ends):
        return
    x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    dense = len(ends) > _MOST_VECTOR_LINES
    axes.plot(x, y, dashes, color=colour, linewidth=thickness, solid_capstyle="round", label=legend, rasterized=dense)
    # A transformer's two buses are often in one place.
    spots = ends[(ends[:, 0] == ends[:, 1]).all(axis=1), 0]
    axes.plot(*spots.T, "o", color=colour, markersize=2.5 * thickness, markeredgewidth=0)


def _loadings(answer: Answer) -> tuple[list[Stroke], Ints, Ints]:
    """Strokes, mildest first so that the worse parallel line shows; lines worst first; those to label."""
    loading, worst = answer.data["loading"].values, worst_lines(answer)
    widened = set(answer.data["limit"].values)
    over = np.array([f"line:{label}" in widened for label in answer.network.lines.label], dtype=bool)
    over &= np.fmax(loading, np.asarray(answer.data.get("immediate_loading", 0.0))) > 1
    full = ~over & (loading >= 1 - _AT_LIMIT)
    strokes = [
        (np.isnan(loading), "no rating", GREY, 1.0, ":"),
        (loading < 0.5, "below 50%", "#b8c2cc", 1.2, "-"),
        ((loading >= 0.5) & (loading < 0.8), "50 to 80%", SKY, 1.8, "-"),
        ((loading >= 0.8) & (loading < 1 - _AT_LIMIT), "80 to 100%", ORANGE, 2.4, "-"),
        (full, "at its rating", RED, 3.6, "-"),
        (over, "overloaded", PURPLE, 4.6, "-"),
    ]
    return strokes, worst, worst[(full | over)[worst]]


def _shortfalls(answer: Answer) -> tuple[list[Stroke], Ints, Ints]:
    position = {f"line:{label}": at for at, label in enumerate(answer.network.lines.label)}
    unmet = answer.diagnosis.unmet if answer.diagnosis else ()
    worst = np.array([position[item.limit] for item in unmet if item.limit in position], dtype=np.intp)
    over = np.isin(np.arange(len(position)), worst)
    return ([(~over, "line", "#b8c2cc", 1.2, "-"), (over, "limit cannot be met", PURPLE, 4.6, "-")], worst, worst)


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
