"""The judge: a plain DC power flow of each state, which shares no sensitivities or topology with the model.

Every quantity is affine in the wind errors, so it is carried as columns: its value at the forecast, then its
change for each MW of error at each farm.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pscopf.grid.network import Bools, Floats, Ints, Network


@dataclass(frozen=True, eq=False)
class Operation:
    """How the grid is run before any outage."""

    dispatch: Floats
    setpoint: Floats
    shares: Floats
    link_gain: Floats


@dataclass(frozen=True, eq=False)
class State:
    """Lines, generators, links and each area's unanswered mismatch, in that order."""

    values: Floats  # by (limit, column)
    alive: Bools


class PowerFlow:
    """Really removes the element, and factorises the network that is left."""

    def __init__(self, network: Network, operation: Operation) -> None:
        self.network = network
        units, farms, links, buses = network.generators, network.farms, network.links, network.buses
        self._rank = np.arange(len(buses)) if buses.label.dtype == object else np.argsort(np.argsort(buses.label))
        island = self._islands(np.ones(len(network.lines), dtype=bool))
        rising = island[np.argsort(self._rank)]
        self.area = np.argsort(np.argsort(np.unique(rising, return_index=True)[1]))[island]
        self._areas = int(self.area.max()) + 1

        same_area = self.area[units.bus, None] == self.area[farms.bus]
        self._output = np.column_stack([operation.dispatch, -operation.shares[:, None] * same_area])
        self._wind = np.column_stack([farms.forecast, np.eye(len(farms))])
        self._transfer = np.column_stack([operation.setpoint, operation.link_gain])
        self._at_bus = self._gather(np.concatenate([units.bus, farms.bus, links.to_bus, links.from_bus]), len(buses))
        self._in_area = sparse.csr_array(self._gather(self.area, self._areas) @ self._at_bus)
        ends = self._gather(network.lines.from_bus, len(buses)) - self._gather(network.lines.to_bus, len(buses))
        self._outflow, self._incidence = ends, sparse.csr_array(ends.T)
        occupied = self.area[np.concatenate([units.bus, np.flatnonzero(network.demand)])]
        self._intact = self._factorised(network.lines.susceptance, np.zeros(len(buses), dtype=bool))
        self._wind_connections = np.setdiff1d(self.area[farms.bus], occupied)

    @staticmethod
    def _gather(group: Ints, groups: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))

    def _islands(self, line_on: Bools) -> Ints:
        lines, buses = self.network.lines, len(self.network.buses)
        edges = (np.ones(line_on.sum()), (lines.from_bus[line_on], lines.to_bus[line_on]))
        return connected_components(sparse.coo_array(edges, shape=(buses, buses)), directed=False)[1]

    def _darkened(self, line: int) -> Bools:
        """The buses that go dark with the line."""
        lines = self.network.lines
        island = self._islands(np.arange(len(lines)) != line)
        sides = [island == island[end[line]] for end in (lines.from_bus, lines.to_bus)]
        if island[lines.from_bus[line]] == island[lines.to_bus[line]]:
            return np.zeros(len(island), dtype=bool)
        return min(sides, key=lambda side: (side.sum(), -self._rank[side].min()))

    def state(self, kind: str, component: int, correction: Floats) -> State:
        network = self.network
        lines, units, farms, links = network.lines, network.generators, network.farms, network.links
        dark = self._darkened(component) if kind == "line" else np.zeros(len(network.buses), dtype=bool)

        def running(of_kind: str, *buses: Ints) -> Bools:
            on = ~np.any([dark[bus] for bus in buses], axis=0)
            if kind == of_kind:
                on[component] = False
            return on

        for area in self._wind_connections:
            crossing = (self.area[links.from_bus] == area) != (self.area[links.to_bus] == area)
            links_left = (crossing & running("hvdc", links.from_bus, links.to_bus)).sum()
            farms_left = (running("wind", farms.bus) & (self.area[farms.bus] == area)).sum()
            if crossing.any() and (links_left == 0 or (links_left == 1 and farms_left == 0)):
                dark |= self.area == area
        line_on, unit_on = running("line", lines.from_bus, lines.to_bus), running("generator", units.bus)
        link_on = running("hvdc", links.from_bus, links.to_bus)

        demand = (network.buses.load * running("load", np.arange(len(dark))) + network.buses.shunt) * ~dark
        output, transfer = self._output * unit_on[:, None], self._transfer * link_on[:, None]
        transfer[:, 0] += correction * link_on
        sources = np.vstack([output, self._wind * running("wind", farms.bus)[:, None], transfer, -transfer])
        mismatch = self._in_area @ sources
        mismatch[:, 0] -= np.bincount(self.area, demand, self._areas)
        weight, unit_area = units.participation * unit_on, self.area[units.bus]
        total = np.bincount(unit_area, weight, self._areas)
        sources[: len(units)] -= (weight / np.where(total > 0, total, 1)[unit_area])[:, None] * mismatch[unit_area]
        mismatch[total > 0] = 0

        flow = self._flows(sources, demand, line_on, dark)
        values = np.vstack([flow, sources[: len(units)], transfer, mismatch])
        return State(values, np.concatenate([line_on, unit_on, link_on, np.bincount(self.area, ~dark) > 0]))

    def _flows(self, sources: Floats, demand: Floats, line_on: Bools, dark: Bools) -> Floats:
        susceptance = self.network.lines.susceptance * line_on
        shifted = susceptance * self.network.lines.shift
        injection = self._at_bus @ sources
        injection[:, 0] += self._outflow @ shifted - demand
        factorised = self._intact if line_on.all() else self._factorised(susceptance, dark)
        flow = self._driven(factorised, susceptance, injection)
        flow[:, 0] -= shifted
        return flow

    def _factorised(self, susceptance: Floats, dark: Bools) -> tuple[Ints, Any]:
        """The buses whose angles are unknown, and the factors of their equations."""
        live = np.flatnonzero(~dark)
        unknown = np.delete(live, np.unique(self.area[live], return_index=True)[1])
        if not len(unknown):
            return unknown, None
        place, lines = np.full(len(dark), -1), self.network.lines
        place[unknown] = np.arange(len(unknown))
        start, end = place[lines.from_bus], place[lines.to_bus]
        rows, columns = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
        entries, kept = (
            np.concatenate([susceptance, susceptance, -susceptance, -susceptance]),
            (rows >= 0) & (columns >= 0),
        )
        matrix = sparse.csc_array((entries[kept], (rows[kept], columns[kept])), shape=(len(unknown),) * 2)
        return unknown, splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    def _driven(self, factorised: tuple[Ints, Any], susceptance: Floats, injection: Floats) -> Floats:
        unknown, factors = factorised
        angle = np.zeros(injection.shape)
        if len(unknown):
            angle[unknown] = factors.solve(injection[unknown])
        return susceptance[:, None] * (self._incidence @ angle)


class UpdatedPowerFlow(PowerFlow):
    """The same states from one factorisation, for large grids.

    A meshed line is taken out by a transfer between its ends that cancels its flow. A dark side stays connected
    with no injections, which leaves every live flow as it would be without it.
    """

    def __init__(self, network: Network, operation: Operation) -> None:
        super().__init__(network, operation)
        self._sources: Floats | None = None
        self._transfer_flow: tuple[int, Floats] | None = None
        self.state("base", 0, np.zeros(len(network.links)))

    def _darkened(self, line: int) -> Bools:
        lines, transfer = self.network.lines, np.zeros((len(self.area), 1))
        transfer[lines.from_bus[line]] += 1
        transfer[lines.to_bus[line]] -= 1
        flow = self._driven(self._intact, self.network.lines.susceptance, transfer)[:, 0]
        # Only a line that carries the whole transfer can be a bridge. The graph decides whether it is one.
        dark = super()._darkened(line) if abs(1 - flow[line]) < 1e-4 else np.zeros(len(transfer), dtype=bool)
        self._transfer_flow = None if dark.any() else (line, flow)
        return dark

    def _flows(self, sources: Floats, demand: Floats, line_on: Bools, dark: Bools) -> Floats:
        if self._sources is None:
            self._sources, self._demand, self._flow = (sources, demand, super()._flows(sources, demand, line_on, dark))
        flow, change = self._flow.copy(), sources - self._sources
        moved = np.abs(change).max(axis=0) > 1e-13
        moved[0] |= (demand != self._demand).any()
        if moved.any():
            injection = self._at_bus @ change[:, moved]
            injection[:, 0] -= demand - self._demand
            flow[:, moved] += self._driven(self._intact, self.network.lines.susceptance, injection)
        if self._transfer_flow:
            (line, transfer), self._transfer_flow = self._transfer_flow, None
            flow += transfer[:, None] * (flow[line] / (1 - transfer[line]))
        flow[~line_on] = 0
        return flow


def power_flow(network: Network, operation: Operation) -> PowerFlow:
    return (PowerFlow if len(network.buses) <= 150 else UpdatedPowerFlow)(network, operation)
