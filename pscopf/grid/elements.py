"""One numbering for every quantity that has a limit or can be lost, and how each responds to the others."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pscopf.grid.factorisation import factorise
from pscopf.grid.network import Floats, Ints, Labels, Network, labels
from pscopf.grid.topology import Topology, placement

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
        self.enters[self.farms][network.farms.is_load] = NO_BUS  # its error is in the loads that it is spread over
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
    def uncontrolled(self) -> Floats:
        """By element: its value before any control acts, which is the forecast of a farm and the size of a load."""
        return np.concatenate([np.zeros(self.limits), self.network.farms.forecast, self.network.buses.load])

    @cached_property
    def members(self) -> sparse.csr_array:
        """By (interface, line): the sign with which the line counts."""
        part, shape = self.network.interface_lines, (len(self.network.interfaces), len(self.network.lines))
        return sparse.csr_array((part.sign, (part.interface, part.line)), shape=shape)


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
        total = np.where(self.area_weight > 0, self.area_weight, 1)[self.generator_area]
        self.participation_factor: Floats = units.participation / total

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
        return self._response_to(placement(moved, self.elements.count))

    def _response_to(self, moves: sparse.csr_array) -> Floats:
        """`moves` are by (element, case)."""
        elements, injection = self.elements, (self.injection @ moves).toarray()
        surplus = self.in_area @ injection
        change = np.zeros(moves.shape)
        change[elements.generators] = -self.participation_factor[:, None] * surplus[self.generator_area]
        injection += self.at_generators @ change[elements.generators]
        change[elements.lines] = self.factorisation.flows(injection) + (self.drive @ moves).toarray()
        change[elements.interfaces] = elements.members @ change[elements.lines]
        change[elements.areas] = surplus * (self.area_weight == 0)[:, None]
        return change + moves

    @cached_property
    def per_link(self) -> Floats:
        return self.response(self.elements.positions("hvdc"))

    @cached_property
    def per_farm(self) -> Floats:
        elements, parts = self.elements, self.network.load_shares
        errors = placement(elements.positions("wind"), elements.count)
        on_loads = sparse.csr_array((parts.share, (elements.loads.start + parts.bus, parts.farm)), errors.shape)
        return self._response_to(sparse.csr_array(errors + on_loads))

    @cached_property
    def area_errors(self) -> Floats:
        """By (element, farm): the farm's part in the net error of the area of a line, a generator or a mismatch."""
        area, elements = self.topology.area, self.elements
        element_area = np.full(elements.count, -1)
        element_area[: elements.generators.stop] = area[elements.enters[: elements.generators.stop]]
        element_area[elements.areas] = np.arange(len(self.area_weight))
        return self.network.area_errors(area)[element_area] * (element_area >= 0)[:, None]

    @cached_property
    def produced(self) -> sparse.csr_array:
        """By (element, generator): 1 MW of its output, which is also a mismatch in an area with no AGC."""
        elements, is_unanswered = self.elements, self.area_weight[self.generator_area] == 0
        mismatch = placement(np.where(is_unanswered, elements.areas.start + self.generator_area, -1), elements.count)
        return sparse.csr_array(placement(elements.positions("generator"), elements.count) + mismatch)

    def wind_slopes(self, shares: Floats, link_gain: Floats) -> Floats:
        """By (element, farm), when generators answer wind errors by `shares` and links follow by `link_gain`."""
        elements, less = self.elements, self.participation_factor - shares
        if not (less.any() or link_gain.any()):
            return self.per_farm
        carried = self.produced @ less
        carried[elements.lines] = self.factorisation.flows((self.at_generators @ less)[:, None])[:, 0]
        slopes = self.per_farm + self.per_link @ link_gain + carried[:, None] * self.area_errors
        slopes[elements.interfaces] = elements.members @ slopes[elements.lines]
        return slopes
