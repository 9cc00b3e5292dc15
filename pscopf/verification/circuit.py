"""The intact network as one factorised linear system, AGC included.

An element carries `constant + gain * (unknown[plus] - unknown[minus])` from its start bus to its end bus, either of
which may be the ground. Each bus has one equation, that what arrives sums to zero, and one unknown: its angle. An
area's reference bus has instead the MW that AGC adds there or, without AGC, the mismatch that nobody answers.
"""

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Ints
from pscopf.verification.powerflow import Graph, Limits, Operation, factorise


class Circuit:
    """The elements are the limits, then farms, loads and shunts, then one that carries nothing."""

    def __init__(self, graph: Graph, limits: Limits) -> None:
        self.graph, self.limits, network = graph, limits, graph.network
        lines, units, links, area = network.lines, network.generators, network.links, graph.area
        self.ground = buses = len(area)
        edges = np.cumsum([limits.count, len(network.farms), buses, buses]).tolist()
        self._farms, self._loads, self._shunts = map(slice, edges, edges[1:])
        self.nothing: int = edges[-1]

        self.start, self.end, plus, minus = np.full((4, self.nothing + 1), self.ground)
        self.gain = np.zeros(self.nothing + 1)
        weight = np.bincount(units.bus, units.participation, buses)
        total, heaviest_first = np.bincount(area, weight), np.argsort(-weight, kind="stable")
        reference = heaviest_first[np.unique(area[heaviest_first], return_index=True)[1]]
        angle = np.arange(buses)
        angle[reference] = self.ground

        at = limits.lines
        self.start[at], self.end[at], self.gain[at] = lines.from_bus, lines.to_bus, lines.susceptance
        plus[at], minus[at] = angle[lines.from_bus], angle[lines.to_bus]
        at = limits.generators
        self.end[at], plus[at] = units.bus, reference[area[units.bus]]
        self.gain[at] = units.participation / np.where(total > 0, total, 1)[area[units.bus]]
        self.start[limits.links], self.end[limits.links] = links.from_bus, links.to_bus
        self.start[limits.areas], plus[limits.areas], self.gain[limits.areas] = reference, reference, total == 0
        self.end[self._farms] = network.farms.bus
        self.start[self._loads] = self.start[self._shunts] = np.arange(buses)

        each = np.arange(count := self.nothing + 1)

        def marking(bus: Ints) -> sparse.csr_array:
            """By (element, bus): 1 at the given bus, unless that is the ground."""
            return _ones(each, bus, (count, buses + 1))[:, :buses]

        starts, ends = marking(self.start), marking(self.end)
        self.arrivals, self._attached = ends - starts, sparse.csr_array((starts + ends).T)
        self._named = _ones(network.losses.outage, self._lost_elements(), (len(network.outages), count))
        self._shifter_of_line = _ones(network.shifters.line, each[limits.shifters], (count, count))
        readings = sparse.diags_array(self.gain) @ (marking(plus) - marking(minus))
        self.factors = factorise(sparse.csc_array(self.arrivals.T @ readings))
        if self.factors is not None:
            # Equations and unknowns are kept in the order of the factors, and the ground comes last.
            self.row: Ints = np.append(self.factors.perm_r, self.ground)
            column = np.append(self.factors.perm_c, self.ground)
            self.plus, self.minus = column[plus], column[minus]

    def solve(self, arriving: Floats) -> None:
        """Replaces what the elements are to bring to each bus, by (layer, row, lane), with the unknowns that do so."""
        for layer in arriving:
            layer[self.factors.perm_c] = self.factors.solve(layer[self.factors.perm_r])
        arriving[:, self.ground] = 0

    def values(self, operation: Operation) -> Floats:
        """What each element carries in the intact network, by (element, column). Interfaces are left at 0."""
        network, limits, area = self.graph.network, self.limits, self.graph.area
        units, farms, lines = network.generators, network.farms, network.lines
        shift = lines.shift.copy()
        shift[network.shifters.line] = np.radians(operation.shift)
        values = np.zeros((self.nothing + 1, 1 + len(farms)))
        values[limits.lines, 0] = -lines.susceptance * shift
        values[limits.generators, 0] = operation.dispatch
        values[limits.generators, 1:] = -operation.shares[:, None] * network.area_errors(area)[area[units.bus]]
        values[limits.links] = np.column_stack([operation.setpoint, operation.link_gain])
        values[limits.shifters, 0] = operation.shift
        values[self._farms] = np.column_stack([operation.wind, np.diag(~farms.is_load)])
        values[self._loads, 1:] = network.load_errors(np.eye(len(farms)))
        values[self._loads, 0] = network.buses.load - operation.load_relief
        values[self._shunts, 0] = network.buses.shunt
        unknown, driven = np.zeros((self.ground + 1, values.shape[1])), np.flatnonzero(self.gain)
        unknown[self.row[:-1]] = -(self.arrivals.T @ values)
        self.solve(unknown[None])
        values[driven] += self.gain[driven, None] * (unknown[self.plus[driven]] - unknown[self.minus[driven]])
        return values

    def moves(self, operation: Operation) -> sparse.csr_array:
        """What the corrections add to the constants, by (outage, element)."""
        network, limits, each = self.graph.network, self.limits, np.arange(self.nothing)
        shifted = network.shifters.line
        per_degree = -np.radians(network.lines.susceptance[shifted])
        parts = []
        for elements, moves in (
            (each[limits.links], operation.correction),
            (each[limits.generators][network.generators.corrective > 0], operation.corrective_generation),
            (each[limits.shifters], operation.corrective_shift),
            (shifted, operation.corrective_shift * per_degree),
        ):
            outage, control = np.nonzero(moves)
            parts.append((moves[outage, control], outage, elements[control]))
        move, outage, element = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((move, (outage, element)), shape=(len(network.outages), self.nothing + 1))

    def dead(self, outages: Ints, deenergised: sparse.csr_array) -> sparse.csr_array:
        """Positive by (given outage, element) for what is lost, or ends at a de-energised bus."""
        dead = self._named[outages] + deenergised @ self._attached
        return sparse.csr_array(dead + dead @ self._shifter_of_line)

    def _lost_elements(self) -> Ints:
        """By row of the network's losses. A bus is no element, and its loss de-energises it."""
        losses, limits = self.graph.network.losses, self.limits
        spans = {"line": limits.lines, "generator": limits.generators, "hvdc": limits.links}
        element = np.full(len(losses), self.nothing)
        for kind, span in (spans | {"wind": self._farms, "load": self._loads}).items():
            is_kind = losses.kind == kind
            element[is_kind] = span.start + losses.component[is_kind]
        return element


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
