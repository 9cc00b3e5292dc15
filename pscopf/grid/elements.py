"""One numbering for every quantity that has a limit or can be lost."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Ints, Labels, Network, labels
from pscopf.grid.topology import Topology

NO_BUS = -1


class Elements:
    """Line flows, generator outputs, link flows, phase shifts, area mismatches and interface flows, which are the
    limits; then farm outputs and loads."""

    def __init__(self, network: Network, topology: Topology) -> None:
        self.network, self.topology = network, topology
        self.kinds: dict[str, Labels] = {
            "line": network.lines.label,
            "generator": network.generators.label,
            "hvdc": network.links.label,
            "shifter": network.lines.label[network.shifters.line],
            "area": network.buses.label[topology.lowest],
            "interface": network.interfaces.label,
            "wind": network.farms.label,
            "load": network.buses.label,
        }
        edges = np.cumsum([0, *map(len, self.kinds.values())]).tolist()
        self.span = dict(zip(self.kinds, map(slice, edges, edges[1:]), strict=True))
        self.lines, self.generators, self.links, self.shifters, self.areas, self.interfaces, self.farms, self.loads = (
            self.span.values()
        )
        self.limits, self.count = self.interfaces.stop, self.loads.stop

        # Each element's power leaves one bus, enters one, or both.
        self.leaves: Ints = np.full(self.count, NO_BUS)
        self.enters: Ints = np.full(self.count, NO_BUS)
        self.leaves[self.lines], self.enters[self.lines] = network.lines.from_bus, network.lines.to_bus
        self.leaves[self.links], self.enters[self.links] = network.links.from_bus, network.links.to_bus
        self.enters[self.generators], self.enters[self.farms] = network.generators.bus, network.farms.bus
        self.leaves[self.loads] = np.arange(len(network.buses))

    def positions(self, kind: str) -> Ints:
        return np.arange(self.span[kind].start, self.span[kind].stop)

    @cached_property
    def label(self) -> Labels:
        """By element. An area carries the label of its lowest bus."""
        return labels(f"{kind}:{label}" for kind, group in self.kinds.items() for label in group.tolist())

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """By (bus, element): the MW that enter the bus for each MW of the element."""
        buses = len(self.network.buses)
        return placement(self.enters, buses) - placement(self.leaves, buses)

    @cached_property
    def given(self) -> Floats:
        """By element: its value before any control acts, which is the forecast of a farm and the size of a load."""
        return np.concatenate([np.zeros(self.limits), self.network.farms.forecast, self.network.buses.load])

    @cached_property
    def members(self) -> sparse.csr_array:
        """By (interface, line): the sign with which the line counts."""
        part, shape = self.network.interface_lines, (len(self.network.interfaces), len(self.network.lines))
        return sparse.csr_array((part.sign, (part.interface, part.line)), shape=shape)


def placement(group: Ints, groups: int) -> sparse.csr_array:
    """The (group, item) matrix that puts each item in its group, or in none where that is negative."""
    item = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(item)), (group[item], item)), shape=(groups, len(group)))


def ranges(start: Ints, length: Ints) -> Ints:
    """`arange(start, start + length)` for each pair, end to end."""
    return np.repeat(start - (np.cumsum(length) - length), length) + np.arange(length.sum())
