"""How every element of the intact network responds to injections, phase shifts and wind errors."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pscopf.grid.elements import Elements, placement
from pscopf.grid.factorisation import factorise
from pscopf.grid.network import Bools, Floats, Ints, Network


class Sensitivities:
    def __init__(self, network: Network) -> None:
        self.network, self.factorisation = network, factorise(network)
        self.topology = topology = self.factorisation.topology
        self.elements = elements = Elements(network, topology)
        lines, units, shifted = network.lines, network.generators, network.shifters.line
        self.in_area = placement(topology.area, len(topology.reference))
        self.at_generators = placement(units.bus, len(network.buses))
        self.generator_area = topology.area[units.bus]
        self.area_weight: Floats = self.in_area @ (self.at_generators @ units.participation)
        self.share: Floats = (
            units.participation / np.where(self.area_weight > 0, self.area_weight, 1)[self.generator_area]
        )

        # A phase shift drives a flow along its own line, and the rest of the grid carries that back.
        entries = (-np.radians(lines.susceptance[shifted]), (shifted, elements.positions("shifter")))
        self.drive = sparse.csr_array(entries, shape=(len(lines), elements.count))
        self.fixed_drive: Floats = -lines.susceptance * lines.shift
        self.fixed_drive[shifted] = 0
        # By (bus, element), for the elements that are set. Lines only carry what those inject.
        is_set = sparse.diags_array((np.arange(elements.count) >= elements.lines.stop).astype(float))
        self.injection = sparse.csr_array(elements.incidence @ is_set - self.factorisation.outflow @ self.drive)
        self.fixed_injection: Floats = -network.buses.shunt - self.factorisation.outflow @ self.fixed_drive

    def values(self, settings: Floats) -> Floats:
        """Every element, given by element the outputs, link flows, shifts and loads. AGC does not act."""
        elements, value = self.elements, settings.copy()
        injection = self.injection @ settings + self.fixed_injection
        flow = self.factorisation.flows(injection[:, None])[:, 0] + self.drive @ settings + self.fixed_drive
        value[elements.lines], value[elements.interfaces] = flow, elements.members @ flow
        value[elements.areas] = self.in_area @ injection
        return value

    def response(self, moved: Ints) -> Floats:
        """By (element, moved element): the change for each unit more of it, once AGC has answered."""
        elements, injection = self.elements, self.injection[:, moved].toarray()
        surplus = self.in_area @ injection
        change = np.zeros((elements.count, len(moved)))
        change[elements.generators] = -self.share[:, None] * surplus[self.generator_area]
        injection += self.at_generators @ change[elements.generators]
        change[elements.lines] = self.factorisation.flows(injection) + self.drive[:, moved].toarray()
        change[elements.interfaces] = elements.members @ change[elements.lines]
        change[elements.areas] = surplus * (self.area_weight == 0)[:, None]
        change[moved, np.arange(len(moved))] += 1
        return change

    @cached_property
    def per_link(self) -> Floats:
        return self.response(self.elements.positions("hvdc"))

    @cached_property
    def per_farm(self) -> Floats:
        return self.response(self.elements.positions("wind"))

    @cached_property
    def shares_farm_area(self) -> Bools:
        """By (element, farm): whether the element is a line or generator of the farm's area."""
        area, elements = self.topology.area, self.elements
        own = np.full(elements.count, -1)
        own[: elements.generators.stop] = area[elements.enters[: elements.generators.stop]]
        return own[:, None] == area[self.network.farms.bus]

    def wind_slopes(self, shares: Floats, link_gain: Floats) -> Floats:
        """By (element, farm), when generators answer wind errors by `shares` and links follow by `link_gain`."""
        elements, less = self.elements, self.share - shares
        if not (less.any() or link_gain.any()):
            return self.per_farm
        carried = np.zeros(elements.count)
        carried[elements.generators] = less
        carried[elements.lines] = self.factorisation.flows((self.at_generators @ less)[:, None])[:, 0]
        slopes = self.per_farm + self.per_link @ link_gain + carried[:, None] * self.shares_farm_area
        slopes[elements.interfaces] = elements.members @ slopes[elements.lines]
        return slopes
