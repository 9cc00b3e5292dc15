"""The plain DC power flow: it removes what an outage loses, and solves a fresh matrix.

Every quantity is affine in the deviation, which is wind output less its schedule. So it is carried as columns: its
value at the schedule, then its change for each MW of deviation at each farm.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pscopf.grid.network import Bools, Floats, Ints, Labels, Network, labels
from pscopf.study.schema import Study


@dataclass(frozen=True, eq=False)
class Operation:
    """Corrections are by the network's outages, and are added to the set-points."""

    dispatch: Floats  # P, by generator
    setpoint: Floats  # F, by link
    shift: Floats  # degrees, by phase shifter
    load_relief: Floats  # by bus: the MW that controls take off its load
    wind: Floats  # by farm: the schedule at which the grid balances
    cap: Floats  # by farm: it produces min(forecast + error, cap); infinite for a farm with none
    shares: Floats  # alpha, by generator: its share of its area's (wind output - schedule), before AGC acts
    link_gain: Floats  # Gamma, by (link, farm), on (wind output - schedule)
    correction: Floats  # K, by (outage, link)
    corrective_generation: Floats  # by (outage, unit whose `corrective` is above 0)
    corrective_shift: Floats  # by (outage, phase shifter)
    on: Floats | float = 1.0  # by generator
    reserve: Floats | float = np.inf  # by (up or down, generator): a further limit on how far it goes from its dispatch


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
        self.offshore: Ints = np.setdiff1d(self.area[network.farms.bus], self.area[network.occupied])
        self._first_loss = np.searchsorted(network.losses.outage, np.arange(len(network.outages) + 1))

    def named(self, outage: int, kind: str) -> Ints:
        """The components of one kind that the outage lists."""
        listed, losses = slice(*self._first_loss[outage : outage + 2]), self.network.losses
        return losses.component[listed][losses.kind[listed] == kind]

    def survivors(self, outage: int) -> Survivors:
        network = self.network
        lines, links, energised = network.lines, network.links, np.ones(len(self.area), dtype=bool)
        energised[self.named(outage, "bus")] = False

        def running(kind: str, *buses: Ints) -> Bools:
            on = np.all([energised[bus] for bus in buses], axis=0)
            on[self.named(outage, kind)] = False
            return on

        line_on = running("line", lines.from_bus, lines.to_bus)
        cut_off = np.zeros_like(energised) if line_on.all() else self._cut_off(line_on, energised)
        energised &= ~cut_off
        # One offshore connection may take another's link with it.
        link_ends, farms = (links.from_bus, links.to_bus), network.farms
        while len(ended := self._ended(energised, running("hvdc", *link_ends), running("wind", farms.bus))):
            energised &= ~np.isin(self.area, ended)
        return Survivors(
            energised,
            running("line", lines.from_bus, lines.to_bus),
            running("generator", network.generators.bus),
            running("load", np.arange(len(energised))),
            running("hvdc", *link_ends),
            running("wind", farms.bus),
            bool(cut_off.any()),
        )

    def _islands(self, line_on: Bools) -> Ints:
        lines, buses = self.network.lines, len(self.network.buses)
        edges = (np.ones(line_on.sum()), (lines.from_bus[line_on], lines.to_bus[line_on]))
        return connected_components(sparse.coo_array(edges, shape=(buses, buses)), directed=False)[1]

    def _cut_off(self, line_on: Bools, energised: Bools) -> Bools:
        """Buses outside their area's largest piece. Of equal pieces, that with the lowest bus lives."""
        island, left = self._islands(line_on), np.flatnonzero(energised)
        best_first = left[np.lexsort([self.rank[left], -np.bincount(island)[island[left]]])]
        living = island[best_first[np.unique(self.area[best_first], return_index=True)[1]]]
        return energised & ~np.isin(island, living)

    def _ended(self, energised: Bools, link_on: Bools, farm_on: Bools) -> Ints:
        """Live areas of farms alone that have lost their last link, or their last farm and all links but one."""
        links = self.network.links
        ends = self.area[np.stack([links.from_bus, links.to_bus])]
        crossing = ends[0] != ends[1]

        def count(areas: Ints) -> Ints:
            return np.bincount(areas.ravel(), minlength=self.areas)[self.offshore]

        links_left, farms_left = count(ends[:, crossing & link_on]), count(self.area[self.network.farms.bus[farm_on]])
        useless = (links_left == 0) | ((links_left == 1) & (farms_left == 0))
        return self.offshore[useless & (count(ends[:, crossing]) > 0) & (count(self.area[energised]) > 0)]


@dataclass(frozen=True, eq=False)
class State:
    """In the order of `Limits`. Whatever is lost or de-energised has the value 0."""

    values: Floats  # by (limit, column)
    alive: Bools
    dark_load: float  # MW that de-energised buses would have been served
    splits: bool


def power_flow(graph: Graph, operation: Operation, outage: int, corrected: bool = True) -> State:
    """The state after one of the network's outages, with or without its corrections."""
    network, on, area = graph.network, graph.survivors(outage), graph.area
    units, links, farms, buses = network.generators, network.links, network.farms, network.buses

    follows = network.area_errors(area)[area[units.bus]]
    output = np.column_stack([operation.dispatch, -operation.shares[:, None] * follows])
    transfer = np.column_stack([operation.setpoint, operation.link_gain])
    shift = np.column_stack([operation.shift, np.zeros((len(operation.shift), len(farms)))])
    wind = np.column_stack([operation.wind, np.diag(~farms.is_load)])
    if corrected and outage:
        output[units.corrective > 0, 0] += operation.corrective_generation[outage]
        transfer[:, 0] += operation.correction[outage]
        shift[:, 0] += operation.corrective_shift[outage]
    shifter_on = on.line[network.shifters.line]
    output[~on.generator] = transfer[~on.hvdc] = shift[~shifter_on] = wind[~on.wind] = 0

    served = buses.load - operation.load_relief
    places = np.concatenate([units.bus, farms.bus, links.to_bus, links.from_bus])
    injection = _sums(places, np.vstack([output, wind, transfer, -transfer]), len(buses))
    injection[:, 0] -= served * on.load + buses.shunt * on.bus
    if farms.is_load.any():
        injection[:, 1:] -= network.load_errors(np.eye(len(farms))) * on.load[:, None]

    mismatch, weight = _sums(area, injection, graph.areas), units.participation * on.generator
    total = np.bincount(area[units.bus], weight, graph.areas)
    response = -(weight / np.where(total > 0, total, 1)[area[units.bus]])[:, None] * mismatch[area[units.bus]]
    output += response
    injection += _sums(units.bus, response, len(buses))
    mismatch[total > 0] = 0

    flow, members = _flows(graph, on, injection, shift[:, 0]), network.interface_lines
    crossing = _sums(members.interface, members.sign[:, None] * flow[members.line], len(network.interfaces))
    area_on = np.bincount(area, on.bus, graph.areas) > 0
    return State(
        np.vstack([flow, output, transfer, mismatch, shift, crossing]),
        np.concatenate([on.line, on.generator, on.hvdc, area_on, shifter_on, np.ones(len(crossing), dtype=bool)]),
        float(served[~on.bus].sum()),
        on.splits,
    )


def factorise(matrix: sparse.csc_array) -> Any:
    """SuperLU's factors, or None when the matrix is singular."""
    try:
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def _sums(group: Ints, rows: Floats, groups: int) -> Floats:
    sums = np.zeros((groups, rows.shape[1]))
    np.add.at(sums, group, rows)
    return sums


def _flows(graph: Graph, on: Survivors, injection: Floats, degrees: Floats) -> Floats:
    """NaN where there is no unique solution. The first energised bus of an area takes any unanswered mismatch."""
    lines = graph.network.lines
    shift = lines.shift.copy()
    shift[graph.network.shifters.line] = np.radians(degrees)
    start, end, susceptance = lines.from_bus[on.line], lines.to_bus[on.line], lines.susceptance[on.line]
    injection, shifted = injection.copy(), susceptance * shift[on.line]
    injection[:, 0] += np.bincount(start, shifted, len(on.bus)) - np.bincount(end, shifted, len(on.bus))

    energised = np.flatnonzero(on.bus)
    unknown = np.delete(energised, np.unique(graph.area[energised], return_index=True)[1])
    angle = np.zeros(injection.shape)
    if len(unknown):
        place = np.full(len(on.bus), -1)
        place[unknown] = np.arange(len(unknown))
        rows, columns = place[np.concatenate([start, end, start, end])], place[np.concatenate([start, end, end, start])]
        entries, kept = np.concatenate([susceptance] * 2 + [-susceptance] * 2), (rows >= 0) & (columns >= 0)
        factors = factorise(sparse.csc_array((entries[kept], (rows[kept], columns[kept])), shape=(len(unknown),) * 2))
        angle[unknown] = np.nan if factors is None else factors.solve(injection[unknown])
    flow = np.zeros((len(lines), injection.shape[1]))
    flow[on.line] = susceptance[:, None] * (angle[start] - angle[end])
    flow[on.line, 0] -= shifted
    return flow


# MW by which a limit may be passed, for round-off.
TOLERANCE = 1e-4
# Stages: before any outage, after one and its corrections, and between the two under an emergency rating.
INTACT, CORRECTED, IMMEDIATE = range(3)


class Limits:
    """Line flows, generator outputs, link flows, areas' unanswered mismatches, shifts in degrees, and interfaces."""

    def __init__(self, graph: Graph) -> None:
        self.network = network = graph.network
        self._labels = {
            "line": network.lines.label,
            "generator": network.generators.label,
            "hvdc": network.links.label,
            "area": network.buses.label[graph.lowest],
            "shifter": network.lines.label[network.shifters.line],
            "interface": network.interfaces.label,
        }
        edges = np.cumsum([0, *map(len, self._labels.values())]).tolist()
        self.lines, self.generators, self.links, self.areas, self.shifters, self.interfaces = map(
            slice, edges, edges[1:]
        )
        self.count: int = edges[-1]

    @cached_property
    def label(self) -> Labels:
        return labels(f"{kind}:{label}" for kind, group in self._labels.items() for label in group.tolist())

    @cached_property
    def position(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.label)}

    def bounds(self, study: Study, operation: Operation, overloads: Mapping[str, float]) -> Floats:
        """By (stage, side, limit): the most that the value may be, then the most that its negative may be."""
        network = self.network
        lines, units, links, shifters = network.lines, network.generators, network.links, network.shifters
        after = lines.outage_rating(study.network.outage_rating)
        ratings = np.stack([lines.rating, after, after * (study.security.emergency_rating or 1.0)])
        bounds = np.zeros((3, 2, self.count))
        bounds[:, :, self.lines] = np.where(lines.monitored, ratings, np.inf)[:, None]
        if study.network.angle_limits:
            shift = lines.shift.copy()
            shift[shifters.line] = np.radians(operation.shift)
            ends = lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - shift)
            by_angle = np.stack([ends.max(axis=0), -ends.min(axis=0)])
            bounds[INTACT, :, self.lines] = np.minimum(bounds[INTACT, :, self.lines], by_angle)
        bounds[:, :, self.generators] = np.stack([units.maximum, -units.minimum]) * operation.on
        bounds[:, :, self.links] = links.maximum, -links.minimum
        bounds[:, :, self.shifters] = shifters.maximum, -shifters.minimum
        bounds[:, :, self.interfaces] = np.inf
        bounds[INTACT, 0, self.interfaces] = network.interfaces.limit
        bounds[CORRECTED, 0, self.interfaces] = network.interfaces.outage_limit
        bounds[:, :, [self.position[label] for label in overloads]] += np.array(list(overloads.values()))
        furthest = np.outer([1, -1], operation.dispatch) + np.minimum(units.most_reserve, operation.reserve)
        bounds[:, :, self.generators] = np.fmin(bounds[:, :, self.generators], furthest)
        return bounds
