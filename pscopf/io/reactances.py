"""Reactances so small beside the others that a power flow would lose its digits to them."""

from dataclasses import replace

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Floats, Lines, Network
from pscopf.io.inspection import Inspection

_HARMLESS = 1e10  # MW per radian; below it, rounding an angle moves less than 1e-5 MW
# Raising a reactance to 1/n of a loop's moves at most 1/n of its flow, while rounding errors grow with n.
_WIDEST_RATIO = 3e7


def with_workable_reactances(inspection: Inspection, network: Network) -> Network:
    lines = network.lines
    if not (np.abs(lines.susceptance) > _HARMLESS).any():
        return network
    eased = _eased(lines)
    inspection.warn(
        Code.GRID,
        "branch",
        lines.label[eased < np.abs(lines.susceptance)],
        f"the reactance is too small to compute with. It is raised, to at most {1 / _WIDEST_RATIO:.0e} of that of "
        "any loop through ordinary branches, which moves no more than that share of its flow.",
    )
    return replace(network, lines=replace(lines, susceptance=np.copysign(eased, lines.susceptance)))


def _eased(lines: Lines) -> Floats:
    """The susceptances, each lowered to at most `_WIDEST_RATIO` times that of the weakest line of its loop.

    Buses are joined by their stiffest lines first, so the line that closes a loop is that loop's weakest.
    Stiff lines that form a loop among themselves are a group with one factor, so that they keep their shares.
    """
    from scipy.cluster.hierarchy import DisjointSet

    size = np.abs(lines.susceptance)
    weakest, ends = size.min(), np.column_stack([lines.from_bus, lines.to_bus]).tolist()
    pieces = DisjointSet(bus for pair in ends for bus in pair)
    groups: dict[int, list[list[int]]] = {}  # by piece; each group ends with its weakest line

    def ease(stiff_groups: list[list[int]], beside: float) -> None:
        for group in stiff_groups:
            if (factor := _WIDEST_RATIO * beside / size[group[-1]]) < 1:
                size[group] *= factor

    for line in np.argsort(-size, kind="stable").tolist():
        start, end = ends[line]
        joined, more = sorted((groups.pop(pieces[start], []), groups.pop(pieces[end], [])), key=len, reverse=True)
        stiff = size[line] > _WIDEST_RATIO * weakest
        if pieces.merge(start, end):
            joined += [*more, [line]] if stiff else more
        else:
            ease(joined, size[line])
            joined.sort(key=len, reverse=True)
            meshed = joined[0] if joined else []
            meshed += [*(member for group in joined[1:] for member in group), line]
            joined = [meshed] if stiff else []
        groups[pieces[start]] = joined
    for joined in groups.values():
        ease(joined, weakest)
    return size
