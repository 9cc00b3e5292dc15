"""Which buses each outage leaves de-energised, by searches that stay near it. `Graph` is the plain form."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from pscopf.grid.network import Bools, Ints
from pscopf.verification.powerflow import Graph


@dataclass(eq=False, slots=True)
class _Search:
    buses: list[int]
    frontier: deque[int]


class Islands:
    def __init__(self, graph: Graph) -> None:
        self._graph, network = graph, graph.network
        self._ends = list(zip(network.lines.from_bus.tolist(), network.lines.to_bus.tolist(), strict=True))
        self._neighbours: list[list[tuple[int, int]]] = [[] for _ in graph.area]
        for line, (start, end) in enumerate(self._ends):
            self._neighbours[start].append((end, line))
            self._neighbours[end].append((start, line))
        self._size = np.bincount(graph.area)
        self._offshore_ends = set(np.concatenate([network.links.from_bus, network.links.to_bus, network.farms.bus]))

        def listing(kind: str, among: Bools | None = None) -> Ints:
            is_kind = network.losses.kind == kind
            weights = None if among is None else among[network.losses.component[is_kind]]
            return np.bincount(network.losses.outage[is_kind], weights, len(network.outages))

        self._loses_link_or_farm = listing("hvdc") + listing("wind") > 0
        self._may_deenergise = (listing("line") > 1) | (listing("line", _bridges(graph)) + listing("bus") > 0)
        self._may_deenergise |= self._loses_link_or_farm & bool(len(graph.offshore))
        self._found: dict[int, tuple[list[int], bool]] = {}

    def splits(self, outages: Ints) -> Bools:
        splits = self._may_deenergise[outages]
        splits[splits] = [self._of(outage)[1] for outage in outages[splits].tolist()]
        return splits

    def deenergised(self, outages: Ints) -> sparse.csr_array:
        """Ones by (given outage, bus)."""
        rows = np.flatnonzero(self._may_deenergise[outages])
        cut_off = [self._of(outage)[0] for outage in outages[rows].tolist()]
        buses = np.array([bus for group in cut_off for bus in group], dtype=np.intp)
        rows = np.repeat(rows, [len(group) for group in cut_off]) if cut_off else rows
        return sparse.csr_array((np.ones(len(buses)), (rows, buses)), shape=(len(outages), len(self._neighbours)))

    def _of(self, outage: int) -> tuple[list[int], bool]:
        if outage not in self._found:
            self._found[outage] = self._search(outage)
        return self._found[outage]

    def _search(self, outage: int) -> tuple[list[int], bool]:
        graph = self._graph
        buses = set(graph.named(outage, "bus").tolist())
        lines = {*graph.named(outage, "line").tolist(), *(line for bus in buses for _, line in self._neighbours[bus])}
        starts: dict[int, list[int]] = {}
        for bus in {end for line in lines for end in self._ends[line]} - buses:
            starts.setdefault(graph.area[bus], []).append(bus)
        deenergised = list(buses)
        for area, area_starts in starts.items():
            remaining = self._size[area] - sum(graph.area[bus] == area for bus in buses)
            deenergised += self._cut_off(area_starts, lines, remaining)
        reaches_offshore = self._loses_link_or_farm[outage] or not self._offshore_ends.isdisjoint(deenergised)
        if len(graph.offshore) and reaches_offshore:
            survivors = graph.survivors(outage)
            return np.flatnonzero(~survivors.bus).tolist(), survivors.splits
        return deenergised, len(deenergised) > len(buses)

    def _cut_off(self, starts: list[int], lost: set[int], buses: int) -> list[int]:
        """Grows a search from each start in turn, until just one is unfinished and its piece must be the largest."""
        owner = {bus: _Search([bus], deque([bus])) for bus in starts}
        turns, unfinished, pieces, largest = deque(owner.values()), len(owner), list[list[int]](), 0
        while unfinished > 1 or (unfinished and largest >= buses):
            search = turns.popleft()
            if not search.buses:
                continue
            for other, line in self._neighbours[search.frontier.popleft()]:
                if line in lost or (met := owner.get(other)) is search:
                    continue
                if met is None:
                    owner[other] = search
                    search.buses.append(other)
                    search.frontier.append(other)
                else:
                    owner.update(dict.fromkeys(met.buses, search))
                    search.buses += met.buses
                    search.frontier += met.frontier
                    met.buses, unfinished = [], unfinished - 1
            if search.frontier:
                turns.append(search)
            else:
                pieces.append(search.buses)
                unfinished, buses, largest = unfinished - 1, buses - len(search.buses), max(largest, len(search.buses))
        if not unfinished:
            pieces.remove(max(pieces, key=lambda piece: (len(piece), -self._graph.rank[piece].min())))
        return [bus for piece in pieces for bus in piece]


def _bridges(graph: Graph) -> Bools:
    """By line. With a depth-first tree leading down and every other line up, no round trip crosses a bridge."""
    lines, root = graph.network.lines, len(graph.area)  # one more bus, which joins the areas
    ends = np.hstack([[lines.from_bus, lines.to_bus], [graph.lowest, np.full(graph.areas, root)]])

    def arrows(start: Ints, end: Ints) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(start)), (start, end)), shape=(root + 1, root + 1))

    order, parent = depth_first_order(arrows(*ends) + arrows(*ends).T, root)
    lower, upper = order[np.sort(np.argsort(order)[ends], axis=0)[::-1]]
    tree = arrows(parent[order[1:]], order[1:])
    piece = connected_components(arrows(lower, upper) - tree.T + tree, connection="strong")[1]
    return piece[lines.from_bus] != piece[lines.to_bus]
