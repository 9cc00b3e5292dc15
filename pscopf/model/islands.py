"""Which buses an outage of several elements leaves dark, decided on the graph."""

from collections import deque
from collections.abc import Collection

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.grid.topology import Topology


def cut_off(topology: Topology, open_lines: Collection[int], ends: Collection[int], lost: set[int]) -> set[int]:
    """The buses of one area, other than the `lost` ones, that are no longer in its largest piece.

    Every piece holds one of the open lines' `ends`. A search spreads from each in turn, and two that meet become
    one. Once a single search is left it must be all the rest, so a meshed grid is never walked whole.
    """
    owner = {bus: bus for bus in ends}
    frontier, members = {bus: deque([bus]) for bus in ends}, {bus: [bus] for bus in ends}
    pieces: list[list[int]] = []
    while len(frontier) > 1:
        for search in list(frontier):
            if search not in frontier or len(frontier) == 1:
                continue
            if not frontier[search]:
                del frontier[search]
                pieces.append(members[search])
                continue
            for bus, line in topology.neighbours[frontier[search].popleft()]:
                if line in open_lines or (met := owner.setdefault(bus, -1)) == search:
                    continue
                joining = [bus] if met < 0 else members.pop(met)
                frontier[search].extend([bus] if met < 0 else frontier.pop(met))
                members[search] += joining
                owner.update(dict.fromkeys(joining, search))
    if not pieces:
        return set()
    found, area = {bus for piece in pieces for bus in piece}, topology.area[pieces[0][0]]
    if topology.subtree[topology.reference[area]] - len(lost) - len(found) > max(map(len, pieces)):
        return found
    pieces.append(list(set(np.flatnonzero(topology.area == area).tolist()) - found - lost))
    pieces.remove(max(pieces, key=lambda piece: (len(piece), -topology.rank[piece].min())))
    return {bus for piece in pieces for bus in piece}


def tethers(topology: Topology, dark: set[int]) -> set[int]:
    """One line from each connected group of dark buses to the live grid, where it has any."""
    kept, waiting = set[int](), set(dark)
    while waiting:
        group, boundary = [waiting.pop()], list[int]()
        for bus in group:
            for other, line in topology.neighbours[bus]:
                if other not in dark:
                    boundary.append(line)
                elif other in waiting:
                    waiting.remove(other)
                    group.append(other)
        kept.update(sorted(boundary)[:1])
    return kept


class Offshore:
    """Areas of farms and links alone. One goes dark with its last link, or with the last farm on its only link."""

    def __init__(self, elements: Elements) -> None:
        network, area = elements.network, elements.topology.area
        occupied = area[np.concatenate([network.generators.bus, np.flatnonzero(network.demand)])]
        self.areas = np.setdiff1d(area[network.farms.bus], occupied)
        self.parts = [
            (
                set(np.flatnonzero(area == own).tolist()),
                elements.positions("hvdc")[
                    (area[network.links.from_bus] == own) != (area[network.links.to_bus] == own)
                ],
                elements.positions("wind")[area[network.farms.bus] == own],
            )
            for own in self.areas
        ]
        self._elements = elements

    def darken(self, dark: set[int], lost: set[int]) -> bool:
        """Add to `dark` the areas that go dark with it and the `lost` elements. Returns whether there are any."""
        before, leaves, enters = len(dark), self._elements.leaves, self._elements.enters
        for buses, links, farms in self.parts:
            links_left, farms_left = (
                sum(at not in lost and leaves[at] not in dark and enters[at] not in dark for at in group)
                for group in (links, farms)
            )
            if len(links) and (links_left == 0 or (links_left == 1 and farms_left == 0)):
                dark |= buses
        return len(dark) > before
