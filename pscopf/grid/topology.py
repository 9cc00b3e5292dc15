"""Areas and bridges, found on the graph alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Ints, Network

# What is left of an exact zero after a sparse solve. The scan keeps such factors; only rows leave them out.
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Topology:
    """A depth-first forest rooted at buses that no single outage de-energises.

    Whatever is de-energised is then a subtree, and so one range of `position`.
    """

    area: Ints  # by bus; areas are numbered in the order of their lowest bus
    lowest: Ints  # by area: its lowest bus
    reference: Ints  # by area: the root
    position: Ints  # by bus: its place in the walk
    subtree: Ints  # by bus: how many buses hang from it, itself included
    cut_off_end: Ints  # by line: the end that its loss de-energises, or -1 when it is no bridge
    rank: Ints  # by bus: 0 for the lowest bus number, and so on
    neighbours: list[list[tuple[int, int]]]  # by bus: (other bus, line)


def find_topology(network: Network) -> Topology:
    label, lines = network.buses.label, network.lines
    neighbours: list[list[tuple[int, int]]] = [[] for _ in label]
    for line, (start, end) in enumerate(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)):
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))

    rising = np.arange(len(label)) if label.dtype == object else np.argsort(label)
    area, lowest, position, subtree, cut_off_end = _walk(neighbours, rising.tolist(), len(lines))
    # Seen from the lowest bus, a tie de-energises the subtree. Cross every bridge with the larger side beyond it.
    beyond = cut_off_end[cut_off_end >= 0]
    larger = beyond[2 * subtree[beyond] > subtree[lowest[area[beyond]]]]
    reference = lowest.copy()
    for bus in larger[np.argsort(position[larger])]:
        reference[area[bus]] = bus
    if len(larger):
        area, _, position, subtree, cut_off_end = _walk(neighbours, reference.tolist(), len(lines))
    return Topology(area, lowest, reference, position, subtree, cut_off_end, np.argsort(rising), neighbours)


def _walk(neighbours: list[list[tuple[int, int]]], starts: list[int], lines: int) -> tuple[Ints, ...]:
    """Tarjan's bridge search without recursion, from each start that is not yet reached."""
    count = len(neighbours)
    area, position, earliest, subtree = [0] * count, [-1] * count, [0] * count, [1] * count
    cut_off_end, roots, seen = [-1] * lines, list[int](), 0
    for root in starts:
        if position[root] >= 0:
            continue
        area[root], position[root], earliest[root] = len(roots), seen, seen
        seen += 1
        stack = [(root, -1, iter(neighbours[root]))]
        while stack:
            bus, arrival, onward = stack[-1]
            for other, line in onward:
                if position[other] < 0:
                    area[other], position[other], earliest[other] = len(roots), seen, seen
                    seen += 1
                    stack.append((other, line, iter(neighbours[other])))
                    break
                if line != arrival and position[other] < earliest[bus]:
                    earliest[bus] = position[other]
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    subtree[parent] += subtree[bus]
                    if earliest[bus] > position[parent]:
                        cut_off_end[arrival] = bus
                    elif earliest[bus] < earliest[parent]:
                        earliest[parent] = earliest[bus]
        roots.append(root)
    return tuple(np.array(values, dtype=np.intp) for values in (area, roots, position, subtree, cut_off_end))


def placement(group: Ints, groups: int, weight: Floats | float = 1.0) -> sparse.csr_array:
    """The (group, item) matrix that puts each item in its group, or in none where that is negative."""
    item = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.full(len(group), weight)[item], (group[item], item)), shape=(groups, len(group)))


def pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    """The same matrix, which loses its entries that are only round-off."""
    matrix.data[np.abs(matrix.data) < ROUND_OFF] = 0
    matrix.eliminate_zeros()
    return matrix


def ranges(start: Ints, length: Ints) -> Ints:
    """`arange(start, start + length)` for each pair, end to end."""
    return np.repeat(start - (np.cumsum(length) - length), length) + np.arange(length.sum())
