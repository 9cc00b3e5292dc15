"""What is left of a network after an outage, found by taking the elements out of its graph."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pscopf.grid.network import Bools, Ints, Network


@dataclass(frozen=True, eq=False)
class Survivors:
    """What still runs, by component."""

    bus: Bools
    line: Bools
    generator: Bools
    load: Bools
    hvdc: Bools
    wind: Bools
    splits: bool  # whether an area fell into pieces, which `islanding = "skip"` leaves out


class Graph:
    """A network's areas, numbered in the order of their lowest buses."""

    def __init__(self, network: Network) -> None:
        self.network, label = network, network.buses.label
        rising = np.arange(len(label)) if label.dtype == object else np.argsort(label)
        self.rank = np.argsort(rising)
        island = self._islands(np.ones(len(network.lines), dtype=bool))
        self.lowest: Ints = rising[np.sort(np.unique(island[rising], return_index=True)[1])]
        self.areas = len(self.lowest)
        self.area: Ints = np.argsort(island[self.lowest])[island]
        occupied = self.area[np.concatenate([network.generators.bus, np.flatnonzero(network.demand)])]
        self.offshore: Ints = np.setdiff1d(self.area[network.farms.bus], occupied)
        self._first_loss = np.searchsorted(network.losses.outage, np.arange(len(network.outages) + 1))

    def named(self, outage: int, kind: str) -> Ints:
        """The components of one kind that the outage lists."""
        own, losses = slice(*self._first_loss[outage : outage + 2]), self.network.losses
        return losses.component[own][losses.kind[own] == kind]

    def survivors(self, outage: int) -> Survivors:
        network = self.network
        lines, links, lit = network.lines, network.links, np.ones(len(self.area), dtype=bool)
        lit[self.named(outage, "bus")] = False

        def running(kind: str, *buses: Ints) -> Bools:
            on = np.all([lit[bus] for bus in buses], axis=0)
            on[self.named(outage, kind)] = False
            return on

        line_on = running("line", lines.from_bus, lines.to_bus)
        cut_off = np.zeros_like(lit) if line_on.all() else self._cut_off(line_on, lit)
        lit &= ~cut_off
        # One offshore connection may take another's link with it.
        while len(
            ended := self._ended(lit, running("hvdc", links.from_bus, links.to_bus), running("wind", network.farms.bus))
        ):
            lit &= ~np.isin(self.area, ended)
        return Survivors(
            lit,
            running("line", lines.from_bus, lines.to_bus),
            running("generator", network.generators.bus),
            running("load", np.arange(len(lit))),
            running("hvdc", links.from_bus, links.to_bus),
            running("wind", network.farms.bus),
            bool(cut_off.any()),
        )

    def _islands(self, line_on: Bools) -> Ints:
        lines, buses = self.network.lines, len(self.network.buses)
        edges = (np.ones(line_on.sum()), (lines.from_bus[line_on], lines.to_bus[line_on]))
        return connected_components(sparse.coo_array(edges, shape=(buses, buses)), directed=False)[1]

    def _cut_off(self, line_on: Bools, lit: Bools) -> Bools:
        """Buses outside their area's largest piece. Of equal pieces, that with the lowest bus lives."""
        island, left = self._islands(line_on), np.flatnonzero(lit)
        best_first = left[np.lexsort([self.rank[left], -np.bincount(island)[island[left]]])]
        living = island[best_first[np.unique(self.area[best_first], return_index=True)[1]]]
        return lit & ~np.isin(island, living)

    def _ended(self, lit: Bools, link_on: Bools, farm_on: Bools) -> Ints:
        """Areas of farms alone, still lit, that have lost their last link, or their last farm and all links but one."""
        links = self.network.links
        ends = self.area[np.stack([links.from_bus, links.to_bus])]
        crossing = ends[0] != ends[1]

        def count(areas: Ints) -> Ints:
            return np.bincount(areas.ravel(), minlength=self.areas)[self.offshore]

        links_left, farms_left = count(ends[:, crossing & link_on]), count(self.area[self.network.farms.bus[farm_on]])
        useless = (links_left == 0) | ((links_left == 1) & (farms_left == 0))
        return self.offshore[useless & (count(ends[:, crossing]) > 0) & (count(self.area[lit]) > 0)]
