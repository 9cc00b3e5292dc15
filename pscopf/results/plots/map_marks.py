"""What a map shows beside its lines: links, buses, and the names of the worst lines."""

import numpy as np
from matplotlib.axes import Axes

from pscopf.grid.network import Bools, Floats, Network
from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, is_narrow, literal

_MOST_AVOIDED = 200


def draw_links(axes: Axes, ends: Floats, buses: Floats) -> None:
    """As arcs, each bent the way that best avoids the buses between its ends."""
    taken, share = buses @ np.array([1, 1j]), np.linspace(0, 1, 41)
    bends = np.array([0.5, -0.5, 0.3, -0.3, 0.7, -0.7, 0.9, -0.9])[:, None]
    for number, (start, end) in enumerate(ends @ np.array([1, 1j])):
        arcs = start + (end - start) * share * (1 + 1j * bends * (1 - share))
        others = taken[(taken != start) & (taken != end)][:_MOST_AVOIDED]
        room = np.abs(arcs[:, :, None] - others).min(axis=(1, 2), initial=0.3)
        arc = arcs[np.argmax(room)]
        axes.plot(arc.real, arc.imag, "--", color=BLUE, linewidth=1.5, label="" if number else "HVDC link")
        taken = np.append(taken, arc[len(arc) // 2])


def draw_buses(axes: Axes, network: Network, position: Floats, shown: Bools) -> None:
    every, names = np.arange(len(shown)), [literal(label, 14) for label in network.buses.label[shown]]
    has_unit, has_farm = np.isin(every, network.generators.bus), np.isin(every, network.farms.bus)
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
            in_layout=not inside,
            bbox=None if inside else {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.3},
        )


def label_lines(axes: Axes, names: np.ndarray, ends: Floats, buses: Floats) -> None:
    """Each label goes where there is most room near its line, with a pointer to it."""
    start, end = (ends @ np.array([1, 1j])).T
    taken = np.append(buses @ np.array([1, 1j]), np.linspace(start, end, 9))
    reach = max(np.ptp(buses[:, 0]), np.ptp(buses[:, 1]), 3.0) / (14 if is_narrow(axes) else 20)
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    for name, middle in zip(names, ends.mean(axis=1), strict=True):
        spots = complex(*middle) + reach * np.concatenate([ring, 1.5 * ring])
        if is_narrow(axes):  # there is no margin to spare
            centre, half = (buses[:, 0].min() + buses[:, 0].max()) / 2, max(np.ptp(buses[:, 0]) / 2 - reach, reach)
            spots = spots.real.clip(centre - half, centre + half) + 1j * spots.imag
        apart = spots[:, None] - taken
        # A label is wider than it is tall.
        room = np.hypot(apart.real / 2, apart.imag).min(axis=1)
        spot = spots[np.argmax(np.minimum(room, 0.6 * reach))]
        taken = np.append(taken, [spot - reach / 2, spot + reach / 2])
        axes.update_datalim([(spot.real, spot.imag)])
        axes.annotate(
            "line " * (not name.startswith(("Line ", "Transformer "))) + literal(name, 16),
            middle,
            (spot.real, spot.imag),
            ha="center",
            va="center",
            fontsize=7.5,
            fontweight="bold",
            color=INK,
            zorder=5,
            in_layout=False,  # a pointer shorter than its label has no extent that the layout can use
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
        )
