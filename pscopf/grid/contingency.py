"""Every outage as a rank-one change to the intact network.

First the links move on the intact network, by their corrections or to zero, and AGC answers. That gives `value`.
Then the outage takes away one quantity, and every limit moves in proportion:

    after[limit] = value[limit] + factor[limit, outage] * (value[lost[outage]] + lost_constant[outage])

For a meshed line the factor is the LODF. For a generator, load, farm or bridge it is the response to AGC making
up the lost injection. docs/method.md derives this.
"""

from functools import cached_property

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.outages import Outages
from pscopf.grid.sensitivity import BATCH, Sensitivities

# Up to this many (limit, outage) pairs, the factors are worth keeping: 32 MB.
MOST_KEPT_FACTORS = 4_000_000
# Below this share of a transfer bypassing a meshed line, its LODF is mostly round-off.
LEAST_BYPASS = 1e-10


class Contingencies:
    def __init__(self, sensitivities: Sensitivities, outages: Outages) -> None:
        self.sensitivities, self.outages, self.elements = sensitivities, outages, sensitivities.elements
        network, elements, count = sensitivities.network, self.elements, len(outages)
        self.lost = np.full(count, elements.nothing)
        self.lost_constant = np.zeros(count)
        self.bus = np.zeros(count, dtype=np.intp)  # where the injection is lost, or the meshed line's start
        self.far_bus = np.full(count, -1)  # the meshed line's end; -1 for every other outage
        self.scale = np.zeros(count)
        self.dark = np.zeros((count, 2), dtype=np.intp)  # the range of bus positions that goes dark
        self.lost_links = np.zeros((count, len(network.links)), dtype=bool)
        self.dark_areas: dict[int, Ints] = {}
        self.limit_position = sensitivities.topology.position[elements.bus]

        for kind, span, bus in (
            ("generator", elements.generators, network.generators.bus),
            ("wind", elements.farms, network.farms.bus),
        ):
            at, component = self._of_kind(kind)
            self.lost[at], self.bus[at], self.scale[at] = span.start + component, bus[component], 1
        at, bus = self._of_kind("load")
        self.lost_constant[at], self.bus[at], self.scale[at] = -network.buses.load[bus], bus, 1
        self.lost_links[self._of_kind("hvdc")] = True
        self._add_lines()
        self.area = sensitivities.topology.area[self.bus]
        self._reshare()
        self._darken_wind_connections()
        self._wire_probes()

    def _of_kind(self, kind: str) -> tuple[Ints, Ints]:
        at = np.flatnonzero(self.outages.kind == kind)
        return at, self.outages.component[at]

    def _add_lines(self) -> None:
        lines, links, topology = (self.elements.network.lines, self.elements.network.links, self.elements.topology)
        at, line = self._of_kind("line")
        dark_end = topology.dark_end[line]
        feeds_to_bus = dark_end == lines.from_bus[line]
        self.lost[at] = line
        self.bus[at] = np.where(feeds_to_bus, lines.to_bus[line], lines.from_bus[line])
        self.far_bus[at] = np.where(dark_end < 0, lines.to_bus[line], -1)
        self.scale[at] = np.where((dark_end < 0) | feeds_to_bus, 1, -1)
        self.dark[at[dark_end >= 0]] = topology.span(dark_end[dark_end >= 0])
        self.lost_links |= self._is_dark(links.from_bus) | self._is_dark(links.to_bus)

    def _is_dark(self, bus: Ints) -> Bools:
        """By (outage, given bus)."""
        position = self.elements.topology.position[bus]
        return (self.dark[:, :1] <= position) & (position < self.dark[:, 1:])

    def _reshare(self) -> None:
        """Scale up the surviving generators' shares, and mark the outages that leave an area without AGC."""
        sensitivities, topology = self.sensitivities, self.elements.topology
        at, unit = self._of_kind("generator")

        def surviving(by_generator: Floats) -> Floats:
            by_bus = sensitivities.at_generators @ by_generator
            below = np.concatenate([[0], np.cumsum(by_bus[np.argsort(topology.position)])])
            gone = below[self.dark[:, 1]] - below[self.dark[:, 0]]
            gone[at] = by_generator[unit]
            return (sensitivities.in_area @ by_bus)[self.area] - gone

        # Counted, since a difference of sums is never exactly zero.
        self.without_agc: Bools = surviving((sensitivities.share > 0).astype(float)) == 0
        self.scale /= np.where(self.without_agc, 1, surviving(sensitivities.share))

    def _darken_wind_connections(self) -> None:
        """An area of farms and links alone goes dark with its last link, or with the last farm on its only link."""
        network, area = self.elements.network, self.elements.topology.area
        occupied = area[np.concatenate([network.generators.bus, np.flatnonzero(network.demand)])]
        for connection in np.setdiff1d(area[network.farms.bus], occupied):
            links = np.flatnonzero(
                (area[network.links.from_bus] == connection) != (area[network.links.to_bus] == connection)
            )
            farms = np.flatnonzero(area[network.farms.bus] == connection)
            farm_lost = self._is_dark(network.farms.bus[farms]) | (
                self.lost[:, None] == self.elements.farms.start + farms
            )
            links_left = (~self.lost_links[:, links]).sum(axis=1)
            ends = ((links_left == 0) & (len(links) > 0)) | (farm_lost.all(axis=1) & (links_left == 1))
            touching = (area[network.links.from_bus] == connection) | (area[network.links.to_bus] == connection)
            for outage in np.flatnonzero(ends).tolist():
                self.lost_links[outage] |= touching
                self.dark_areas[outage] = np.append(self.dark_areas.get(outage, []), connection).astype(np.intp)

    def _wire_probes(self) -> None:
        """A factor is `gain * (potential[plus] - potential[minus])`. The potentials are the bus angles, then each
        area's AGC signal, then each area's unanswered mismatch, then a zero."""
        elements, sensitivities, lines = self.elements, self.sensitivities, self.elements.network.lines
        buses, areas = len(elements.network.buses), len(sensitivities.area_weight)
        self.potentials = buses + 2 * areas + 1
        self.plus, self.minus = np.full((2, elements.limits), self.potentials - 1)
        self.gain = np.ones(elements.limits)
        self.plus[elements.lines], self.minus[elements.lines] = lines.from_bus, lines.to_bus
        self.gain[elements.lines] = lines.susceptance
        self.plus[elements.generators] = buses + sensitivities.generator_area
        self.gain[elements.generators] = sensitivities.share
        self.plus[elements.areas] = buses + areas + np.arange(areas)

    def _potentials(self, outages: Ints) -> Floats:
        """By (potential, outage), for each MW that the outage takes away."""
        sensitivities, column = self.sensitivities, np.arange(len(outages))
        buses, areas = len(sensitivities.is_free), len(sensitivities.area_weight)
        meshed, area, lost = self.far_bus[outages] >= 0, self.area[outages], self.lost[outages]
        potential = np.zeros((self.potentials, len(outages)))
        potential[buses + area, column] = ~meshed
        potential[buses + areas + area, column] = -1.0 * (~meshed & self.without_agc[outages])
        injection = np.zeros((buses, len(outages)))
        if not meshed.all():
            injection += sensitivities.at_generators @ (
                sensitivities.share[:, None] * potential[buses + sensitivities.generator_area]
            )
        injection[self.bus[outages], column] += np.where(meshed, 1, -1)
        injection[self.far_bus[outages][meshed], column[meshed]] -= 1
        potential[:buses] = sensitivities.angles(injection)

        scale, line = self.scale[outages], lost[meshed]
        across = potential[self.plus[line], column[meshed]] - potential[self.minus[line], column[meshed]]
        bypass = 1 - self.gain[line] * across
        self.require_bypass(outages[meshed][np.abs(bypass) < LEAST_BYPASS])
        scale[meshed] = 1 / bypass
        return potential * scale

    def require_bypass(self, singular: Ints) -> None:
        if len(singular):
            network = self.elements.network
            raise InputError(
                f"{network.name}: without {self.outages.describe(network, singular[0])} the power flow has no unique "
                "solution, as the reactances around it cancel or are far too large. Correct them, or add "
                f"'{self.outages.label[singular[0]]}' to security.exclude."
            )

    @cached_property
    def _kept(self) -> Floats | None:
        count = len(self.outages)
        if count * self.elements.limits > MOST_KEPT_FACTORS:
            return None
        return np.concatenate([self._computed(np.arange(at, min(at + BATCH, count))) for at in range(0, count, BATCH)])

    def _computed(self, outages: Ints) -> Floats:
        potential = self._potentials(outages).T
        return self.gain * (potential[:, self.plus] - potential[:, self.minus])

    def factors(self, outages: Ints) -> Floats:
        """By (outage, limit), for a few outages."""
        return self._computed(outages) if self._kept is None else self._kept[outages]

    def pair_factors(self, limit: Ints, outage: Ints) -> Floats:
        """The factors of the listed pairs."""
        if self._kept is not None:
            return self._kept[outage, limit]
        factor = np.empty(len(limit))
        distinct, column = np.unique(outage, return_inverse=True)
        for start in range(0, len(distinct), BATCH):
            potential = self._potentials(distinct[start : start + BATCH])
            pairs = np.flatnonzero((start <= column) & (column < start + BATCH))
            own, at = limit[pairs], column[pairs] - start
            factor[pairs] = self.gain[own] * (potential[self.plus[own], at] - potential[self.minus[own], at])
        return factor

    def survives(self, limit: Ints, outage: Ints) -> Bools:
        """Whether each limit still applies after each outage. The arguments broadcast."""
        elements, position = self.elements, self.limit_position[limit]
        alive = (limit != self.lost[outage]) & ((position < self.dark[outage, 0]) | (position >= self.dark[outage, 1]))
        if self.lost_links[outage].any():
            is_link = (elements.links.start <= limit) & (limit < elements.links.stop)
            alive &= ~(is_link & self.lost_links[outage, np.where(is_link, limit - elements.links.start, 0)])
            for cause, areas in self.dark_areas.items():
                alive &= ~((outage == cause) & np.isin(elements.topology.area[elements.bus[limit]], areas))
        return alive
