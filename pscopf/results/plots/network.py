"""The grid coloured by each line's worst loading: on the case's own coordinates, or else as a schematic."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.results.answer import Answer
from pscopf.results.plots import style
from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, is_narrow, literal
from pscopf.results.timeline import line_stress

MOST_BUSES = 130  # larger schematics are drawn in part
_MOST_NAMED = 50  # buses that are named on their own coordinates, where they may crowd
_MOST_VECTOR_LINES = 2_000  # more are drawn as pixels, which keeps a report small
_MOST_FOCUSED = 10  # lines whose surroundings are drawn, or that carry a label
_NEIGHBOURHOOD = 8  # buses around each
_AT_LIMIT = 1e-4  # of the rating
_MOST_AVOIDED = 200  # buses that a link's arc tries to avoid
_AS_COMPLEX = np.array([1, 1j])  # a product with this turns (x, y) into x + iy
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "color": INK}
_LINE_LABEL: dict[str, Any] = {
    "fontsize": 7.5,
    "fontweight": "bold",
    "zorder": 5,
    "in_layout": False,  # a pointer shorter than its label has no extent that the layout can use
    "bbox": {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
    "arrowprops": {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
}
# For the layout of a schematic.
_STARTS = 8
_ITERATIONS = 120
_GAP = 1.0
_FROM_NODE, _FROM_EDGE = 0.6, 0.27  # the room that a node should have
_PAGE_SHAPE = 1.5  # width over height

Stroke = tuple[Bools, str, str, float, str]  # which lines, their legend, colour, width and dashes


def network_plot(answer: Answer, width: float) -> Figure:
    network, is_narrow = answer.network, width <= style.PHONE
    ends = np.column_stack([network.lines.from_bus, network.lines.to_bus])
    link_ends = np.column_stack([network.links.from_bus, network.links.to_bus])
    strokes, worst, marked = _loadings(answer) if answer.status == "optimal" else _shortfalls(answer)
    title = "Worst loading of each line" if answer.status == "optimal" else "Lines whose limits cannot be met"
    if not len(worst) and answer.status != "optimal":
        title = "The network: no line's limit is among those unmet"
    focus, labelled = (lines[: _MOST_FOCUSED // (2 if is_narrow else 1)] for lines in (worst, marked))
    shown, is_map = np.ones(len(network.buses), dtype=bool), has_coordinates(network)
    if is_map:
        position = _map_positions(network, np.vstack([ends, link_ends]))
    else:
        if len(shown) > MOST_BUSES:
            shown = _surroundings(len(shown), ends, focus)
            title += f": {shown.sum()} of {len(shown):,} buses"
            title += f", around the worst {len(focus)} of {len(ends):,} lines" if len(focus) else ""
        position = np.zeros((len(shown), 2))
        position[shown] = lay_out(int(shown.sum()), (np.cumsum(shown) - 1)[ends[shown[ends].all(axis=1)]])
        position = position[:, ::-1] if is_narrow else position  # upright, as a phone is

    across, along = np.ptp(position[shown], axis=0) + 1
    most = max(width, 5.0) if is_map else min(2.6 + shown.sum() / (10 if is_narrow else 12), 11.0)
    axes = style.blank(1.0 + 0.6 * is_narrow + float(np.clip(width * along / across, 1.5, most)), width)
    axes.set_axis_off()
    if is_map:
        axes.set_aspect("equal", "datalim")
    is_named = not is_map or len(shown) <= _MOST_NAMED
    for lines, legend, colour, thickness, dashes in strokes:
        drawn = position[ends[lines & shown[ends].all(axis=1)]]
        _draw_lines(axes, drawn, legend, colour, thickness * (1.0 if is_named else 0.6), dashes)
    _draw_links(axes, position[link_ends[shown[link_ends].all(axis=1)]], position[shown])
    if is_named:
        _draw_buses(axes, network, position, shown)
    if len(shedding := np.intersect1d(np.flatnonzero(answer.values("shedding")), np.flatnonzero(shown))):
        (x, y), area = position[shedding].T, 480 if is_named else 50
        axes.scatter(x, y, area, "none", marker="h", edgecolors=INK, linewidths=1.6, zorder=3, label="load shed")
    _label_lines(axes, network.lines.label[labelled], position[ends[labelled]], position[shown])
    # A chain of buses is laid out in a line, which has no height of its own.
    axes.update_datalim(position[shown].mean(axis=0) + np.array([[-0.5, -0.5], [0.5, 0.5]]))
    axes.margins(0.07 if is_narrow else 0.04, 0.06)
    figure = style.finish(axes, title, columns=5)
    for handle in (handle for legend in figure.legends for handle in legend.legend_handles):
        if isinstance(handle, PathCollection):
            handle.set_sizes([60])
    return figure


def has_coordinates(network: Network) -> bool:
    """Whether most buses have a place, and not all the same few."""
    places = network.buses.x + 1j * network.buses.y
    known = places[np.isfinite(places)]
    return 2 * len(known) > len(places) and len(np.unique(known)) > max(1, len(places) // 10)


def _map_positions(network: Network, edges: Ints) -> Floats:
    """In units of about the distance between buses. One without coordinates goes among its neighbours."""
    position, graph = np.column_stack([network.buses.x, network.buses.y]), _adjacency(len(network.buses), edges)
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
    loading, worst = answer.data["loading"].values, np.argsort(-line_stress(answer), kind="stable")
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
    graph, shown = _adjacency(buses, ends), np.zeros(buses, dtype=bool)
    starts = ends[focus].tolist() or [[0]]
    for nearby in starts:
        for bus in nearby:  # grows as it goes: a breadth-first search
            beside = graph.indices[graph.indptr[bus] : graph.indptr[bus + 1]].tolist()
            room = max(_NEIGHBOURHOOD, 30 // len(starts)) - len(nearby)
            nearby.extend([other for other in beside if other not in nearby][:room])
        shown[nearby] = True
    return shown


def _draw_links(axes: Axes, ends: Floats, buses: Floats) -> None:
    """As arcs, each bent the way that best avoids the buses between its ends."""
    taken, share = buses @ _AS_COMPLEX, np.linspace(0, 1, 41)
    bends = np.array([0.5, -0.5, 0.3, -0.3, 0.7, -0.7, 0.9, -0.9])[:, None]
    for number, (start, end) in enumerate(ends @ _AS_COMPLEX):
        arcs = start + (end - start) * share * (1 + 1j * bends * (1 - share))
        others = taken[(taken != start) & (taken != end)][:_MOST_AVOIDED]
        room = np.abs(arcs[:, :, None] - others).min(axis=(1, 2), initial=0.3)
        arc = arcs[np.argmax(room)]
        axes.plot(arc.real, arc.imag, "--", color=BLUE, linewidth=1.5, label="" if number else "HVDC link")
        taken = np.append(taken, arc[len(arc) // 2])


def _draw_buses(axes: Axes, network: Network, position: Floats, shown: Bools) -> None:
    every, names = np.arange(len(shown)), [literal(label, 14) for label in network.buses.label[shown]]
    has_unit, has_farm = (
        np.isin(every, network.generators.bus),
        np.isin(every, network.farms.bus[~network.farms.is_load]),
    )
    size = (7.5 if shown.sum() <= 50 else 5.5) - is_narrow(axes) / 2
    inside = max(map(len, names)) <= 3  # longer names go below a small dot
    area = ((2.0 if is_narrow(axes) else 2.3) * size) ** 2 if inside else 36
    for group, legend, marker, face, edge in (
        (~has_unit & ~has_farm, "", "o", "white", GREY),
        (has_unit & ~has_farm, "generator", "s", "#d5dbe1", INK),
        (~has_unit & has_farm, "wind farm", "o", "#b5ead7", GREEN),
        (has_unit & has_farm, "generator and farm", "s", "#b5ead7", GREEN),
    ):
        if (group & shown).any():
            x, y = position[group & shown].T
            axes.scatter(x, y, area, face, marker=marker, edgecolors=edge, linewidths=0.8, zorder=3, label=legend)
    below = {"fontsize": size + 0.5, "bbox": style.backing(0.75, 0.3)}
    look = _TEXT | ({"fontsize": size, "in_layout": False} if inside else below)
    for name, place in zip(names, position[shown], strict=True):
        axes.annotate(name, place, (0, -0.5 if inside else -8), textcoords="offset points", zorder=4, **look)


def _label_lines(axes: Axes, names: np.ndarray, ends: Floats, buses: Floats) -> None:
    """Each label goes where there is most room near its line, with a pointer to it."""
    start, end = (ends @ _AS_COMPLEX).T
    taken = np.append(buses @ _AS_COMPLEX, np.linspace(start, end, 9))
    radius = max(np.ptp(buses[:, 0]), np.ptp(buses[:, 1]), 3.0) / (14 if is_narrow(axes) else 20)
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    for name, middle in zip(names, ends.mean(axis=1), strict=True):
        spots = complex(*middle) + radius * np.concatenate([ring, 1.5 * ring])
        if is_narrow(axes):  # there is no margin to spare
            centre, half = (buses[:, 0].min() + buses[:, 0].max()) / 2, max(np.ptp(buses[:, 0]) / 2 - radius, radius)
            spots = spots.real.clip(centre - half, centre + half) + 1j * spots.imag
        apart = spots[:, None] - taken
        # A label is wider than it is tall.
        room = np.hypot(apart.real / 2, apart.imag).min(axis=1)
        spot = spots[np.argmax(np.minimum(room, 0.6 * radius))]
        taken = np.append(taken, [spot - radius / 2, spot + radius / 2])
        axes.update_datalim([(spot.real, spot.imag)])
        text = "line " * (not name.startswith(("Line ", "Transformer "))) + literal(name, 16)
        axes.annotate(text, middle, (spot.real, spot.imag), **_TEXT, **_LINE_LABEL)


def _adjacency(nodes: int, edges: Ints) -> sparse.csr_array:
    """`edges` is by (edge, end)."""
    both_ways = (np.concatenate(edges.T), np.concatenate(edges.T[::-1]))
    return sparse.csr_array((np.ones(2 * len(edges)), both_ways), shape=(nodes, nodes))


def lay_out(nodes: int, edges: Ints) -> Floats:
    """Positions by (node, axis) for a small graph, the same on every run.

    Each piece is laid out by stress majorisation (Gansner, Koren and North, 2004), which makes distances on
    the page follow distances in the graph. The unit of length is one edge.
    """
    graph = _adjacency(nodes, edges)
    count, piece = connected_components(graph, directed=False)
    members = [np.flatnonzero(piece == number) for number in range(count)]
    shapes = [_piece(graph[member][:, member]) for member in members]
    position = np.zeros((nodes, 2))
    for member, shape, corner in zip(members, shapes, _corners(shapes), strict=True):
        position[member] = shape + corner
    return position


def crossings(position: Floats, edges: Ints) -> int:
    start, end = (position[edges[:, side]] @ _AS_COMPLEX for side in (0, 1))
    along = np.conj(end - start)[:, None]
    straddles = (along * (start - start[:, None])).imag * (along * (end - start[:, None])).imag < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def _piece(graph: sparse.csr_array) -> Floats:
    """The least tangled of a few layouts, turned to lie flat, with its corner at the origin."""
    nodes = graph.shape[0]
    if nodes == 1:
        return np.zeros((1, 2))
    distance = shortest_path(graph, unweighted=True)
    weight = np.divide(1.0, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / nodes)
    centring = np.eye(nodes) - 1 / nodes
    values, vectors = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
    scaling = vectors[:, -2:] * np.sqrt(values[-2:].clip(0))
    rng, edges = np.random.default_rng(0), np.argwhere(np.triu(distance == 1))

    def settled(position: Floats) -> Floats:
        for _ in range(_ITERATIONS):
            point = position @ _AS_COMPLEX
            pull = weight * distance / np.maximum(np.abs(point[:, None] - point), 1e-9)
            position = inverse @ (pull.sum(axis=1)[:, None] * position - pull @ position)
        return position

    tries = (settled(scaling + rng.normal(0, noise, (nodes, 2))) for noise in np.linspace(0.1, 2, _STARTS))
    best = min(tries, key=lambda position: crossings(position, edges))
    # A dense mesh needs longer edges to leave room between them.
    best = _cleared(best * max(1.0, np.sqrt(len(edges) / nodes / 1.4)), edges)
    flat = best @ np.linalg.svd(best - best.mean(axis=0), full_matrices=False)[2].T
    return flat - flat.min(axis=0)


def _cleared(position: Floats, edges: Ints) -> Floats:
    """Nudge nodes apart, and off the edges that pass them, which they would seem to be connected to."""
    point, nodes = position @ _AS_COMPLEX, np.arange(len(position))[:, None]
    passing = (nodes != edges[:, 0]) & (nodes != edges[:, 1])

    def push(offset: np.ndarray, room: float) -> np.ndarray:
        return offset / np.maximum(np.abs(offset), 1e-9) * np.maximum(room - np.abs(offset), 0)

    for _ in range(_ITERATIONS // 3):
        start, along = point[edges[:, 0]], point[edges[:, 1]] - point[edges[:, 0]]
        nearest = start + along * ((point[:, None] - start) / along).real.clip(0, 1)
        off_edges = push(point[:, None] - nearest, _FROM_EDGE) * passing
        move = off_edges.sum(axis=1) + push(point[:, None] - point, _FROM_NODE).sum(axis=1)
        np.subtract.at(move, edges, off_edges.sum(axis=0)[:, None] / 2)
        point = point + 0.3 * move
    return np.column_stack([point.real, point.imag])


def _corners(shapes: list[Floats]) -> Floats:
    """Pieces in rows, tallest first, at whichever row width fills the page best."""
    sizes = np.array([shape.max(axis=0) + _GAP for shape in shapes])

    def in_rows(width: float) -> Floats:
        corners, x, top, height = np.zeros_like(sizes), 0.0, 0.0, 0.0
        for at in np.argsort(-sizes[:, 1], kind="stable"):
            if x and x + sizes[at, 0] > width:
                x, top, height = 0.0, top - height, 0.0
            height = max(height, sizes[at, 1])
            corners[at] = x, top - (height + sizes[at, 1]) / 2
            x += sizes[at, 0]
        return corners

    def page_needed(corners: Floats) -> float:
        width, height = (corners + sizes).max(axis=0) - corners.min(axis=0)
        return float(max(width, _PAGE_SHAPE * height))

    return min(map(in_rows, np.geomspace(sizes[:, 0].max(), sizes[:, 0].sum() + _GAP, 24)), key=page_needed)
