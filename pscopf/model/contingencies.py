"""Each outage as injections into the intact network that leave the surviving limits where the outage would.

An outage takes away a few quantities: line flows, outputs, link flows, loads. For each MW of one, a `pattern` of
injections stands in for its loss, so no outage is ever factorised. A pattern has an entry for each terminal: the
buses, then each area's AGC, then each area's mismatch where no AGC is left. docs/method.md derives this.
"""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.elements import NO_BUS, Elements, Sensitivities
from pscopf.grid.factorisation import BATCH
from pscopf.grid.names import Names
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.topology import Topology, ranges

# Below this share of a transfer bypassing the open lines, an LODF is mostly round-off.
_LEAST_BYPASS = 1e-10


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
    cut, area = {bus for piece in pieces for bus in piece}, topology.area[pieces[0][0]]
    if topology.subtree[topology.reference[area]] - len(lost) - len(cut) > max(map(len, pieces)):
        return cut
    pieces.append(list(set(np.flatnonzero(topology.area == area).tolist()) - cut - lost))
    pieces.remove(max(pieces, key=lambda piece: (len(piece), -topology.rank[piece].min())))
    return {bus for piece in pieces for bus in piece}


def tethers(topology: Topology, deenergised: set[int]) -> set[int]:
    """One line from each connected group of de-energised buses to the live grid, where it has any."""
    kept, waiting = set[int](), set(deenergised)
    while waiting:
        group, boundary = [waiting.pop()], list[int]()
        for bus in group:
            for other, line in topology.neighbours[bus]:
                if other not in deenergised:
                    boundary.append(line)
                elif other in waiting:
                    waiting.remove(other)
                    group.append(other)
        kept.update(sorted(boundary)[:1])
    return kept


class Offshore:
    """Areas of farms and links alone. One is lost with its last link, or with the last farm on its only link."""

    def __init__(self, elements: Elements) -> None:
        network, area = elements.network, elements.topology.area
        self.areas = np.setdiff1d(area[network.farms.bus], area[network.occupied])
        start, end = area[network.links.from_bus], area[network.links.to_bus]
        self._elements, self.parts = elements, []
        for number in self.areas:
            links = elements.positions("hvdc")[(start == number) != (end == number)]
            farms = elements.positions("wind")[area[network.farms.bus] == number]
            self.parts.append((set(np.flatnonzero(area == number).tolist()), links, farms))

    def deenergise(self, deenergised: set[int], lost: set[int]) -> bool:
        """Add the areas that are lost with these buses and elements. Returns whether there are any."""
        before, leaves, enters = len(deenergised), self._elements.leaves, self._elements.enters
        for buses, links, farms in self.parts:
            links_left, farms_left = (
                sum(at not in lost and leaves[at] not in deenergised and enters[at] not in deenergised for at in group)
                for group in (links, farms)
            )
            if len(links) and (links_left == 0 or (links_left == 1 and farms_left == 0)):
                deenergised |= buses
        return len(deenergised) > before


@dataclass(frozen=True, eq=False)
class Compensation:
    """For some outages, as positions among the network's."""

    outage: Ints  # by lost quantity
    lost: Ints  # by lost quantity: its element
    pattern: tuple[Ints, Ints, Floats]  # lost quantity, terminal, MW
    deenergised: tuple[Ints, Ints]  # outage, bus
    split: Ints  # the outages that leave an area in pieces
    stranded: Ints  # those that leave an offshore area de-energised


def compensate(sensitivities: Sensitivities, wanted: Bools) -> Iterator[Compensation]:
    """For the `wanted` ones among the network's outages."""
    network, elements, topology = sensitivities.network, sensitivities.elements, sensitivities.topology
    losses, offshore = network.losses, Offshore(elements)
    element, count = lost_elements(sensitivities), np.bincount(losses.outage, minlength=len(wanted))
    single = wanted[losses.outage] & (count[losses.outage] == 1) & (losses.kind != "bus") & (losses.kind != "hvdc")
    # A bridge that takes a link with it, or anything offshore, may reach into another area.
    home = np.maximum(elements.leaves, elements.enters)[element]
    start, size = _deenergised_range(sensitivities, element)
    link_ends = np.sort(topology.position[np.concatenate([network.links.from_bus, network.links.to_bus])])
    single &= np.searchsorted(link_ends, start) == np.searchsorted(link_ends, start + size)
    single &= ~np.isin(topology.area[home], offshore.areas)
    yield _rank_one(sensitivities, losses.outage[single], element[single])

    first, batch = np.cumsum(count) - count, list[_Contingency]()
    others = np.setdiff1d(np.flatnonzero(wanted & (count > 0)), losses.outage[single]).tolist()
    for outage in others:
        listed = slice(first[outage], first[outage] + count[outage])
        is_bus = losses.kind[listed] == "bus"
        named, buses = element[listed][~is_bus], losses.component[listed][is_bus]
        batch.append(_Contingency(sensitivities, offshore, outage, named, buses))
        if outage == others[-1] or sum(len(each.opened) for each in batch) >= BATCH:
            rows = sensitivities.factorisation.ptdf(np.concatenate([each.opened for each in batch]))
            parts = np.split(rows, np.cumsum([len(each.opened) for each in batch]))
            yield from (each.compensation(ptdf) for each, ptdf in zip(batch, parts, strict=False))
            batch = []


def lost_elements(sensitivities: Sensitivities) -> Ints:
    """The element of each of the network's losses. A bus stands as its load."""
    losses, span = sensitivities.network.losses, sensitivities.elements.span
    element = losses.component.copy()
    for kind, kind_span in {**span, "bus": span["load"]}.items():
        element[losses.kind == kind] += kind_span.start
    return element


def _deenergised_range(sensitivities: Sensitivities, element: Ints) -> tuple[Ints, Ints]:
    """Where in the topology's walk the buses behind each element start, and how many they are: 0 but for bridges."""
    topology = sensitivities.topology
    end = np.append(topology.cut_off_end, NO_BUS)[np.minimum(element, len(topology.cut_off_end))]
    return topology.position[end], np.where(end == NO_BUS, 0, topology.subtree[end])


def _rank_one(sensitivities: Sensitivities, outage: Ints, lost: Ints) -> Compensation:
    """One lost quantity, and a pattern of two terminals: a line's own ends, or a bus and the AGC that replaces it."""
    elements, topology, count = sensitivities.elements, sensitivities.topology, len(outage)
    leaves, enters = elements.leaves[lost], elements.enters[lost]
    start, size = _deenergised_range(sensitivities, lost)
    walk, areas = np.argsort(topology.position), len(topology.reference)
    meshed = (lost < elements.lines.stop) & (size == 0)
    # Seen from the live side of a bridge, all that is de-energised stood at its live end.
    draws = (enters == NO_BUS) | ((size > 0) & (walk[start] == enters))
    bus = np.where(draws, leaves, enters)
    area = topology.area[bus]

    def surviving(by_generator: Floats) -> Floats:
        by_bus, by_element = sensitivities.at_generators @ by_generator, np.zeros(elements.count)
        by_element[elements.generators] = by_generator
        below = np.concatenate([[0], np.cumsum(by_bus[walk])])
        return (sensitivities.in_area @ by_bus)[area] - by_element[lost] - (below[start + size] - below[start])

    # Counted, since a difference of sums is never exactly zero.
    without_agc = surviving((sensitivities.participation_factor > 0).astype(float)) == 0
    scale = np.where(draws, -1, 1) / np.where(without_agc, 1, surviving(sensitivities.participation_factor))
    if meshed.any():
        bypass = sensitivities.factorisation.bypass[lost[meshed]]
        for singular in outage[meshed][~(np.abs(bypass) >= _LEAST_BYPASS)]:
            _refuse(sensitivities, singular)
        scale[meshed] = 1 / bypass
    source = np.where(meshed, leaves, len(walk) + area + areas * without_agc)
    pattern = (np.tile(np.arange(count), 2), np.concatenate([source, bus]), np.concatenate([scale, -scale]))
    deenergised = (np.repeat(outage, size), walk[ranges(start, size)])
    return Compensation(outage, lost, pattern, deenergised, outage[size > 0], outage[:0])


class _Contingency:
    """Any outage: the graph says what is left, and a small dense system opens its lines (Woodbury)."""

    def __init__(self, sensitivities: Sensitivities, offshore: Offshore, outage: int, named: Ints, buses: Ints) -> None:
        elements, topology = sensitivities.elements, sensitivities.topology
        self._sensitivities, self._outage, self._area_of = sensitivities, outage, topology.area
        dead, lost_buses = set(named.tolist()), set(buses.tolist())
        dead.update(line for bus in lost_buses for _, line in topology.neighbours[bus])
        lines = {element for element in dead if element < elements.lines.stop}
        ends = {int(end[line]) for line in lines for end in (elements.leaves, elements.enters)} - lost_buses
        deenergised = set(lost_buses)
        for area in {topology.area[bus] for bus in ends}:
            area_ends = sorted(bus for bus in ends if topology.area[bus] == area)
            area_lost = {bus for bus in lost_buses if topology.area[bus] == area}
            deenergised |= cut_off(topology, lines, area_ends, area_lost)
        self._splits = len(deenergised) > len(lost_buses)
        self._strands = offshore.deenergise(deenergised, dead)
        starts, attached = elements.incidence.indptr, elements.incidence.indices
        for bus in deenergised:
            dead.update(attached[starts[bus] : starts[bus + 1]].tolist())

        self._deenergised, self._dead = deenergised, sorted(dead)
        gone = deenergised | {NO_BUS}
        self._lost = [at for at in self._dead if not {elements.leaves[at], elements.enters[at]} <= gone]
        # The intact network puts a mismatch that nobody answers at the reference bus, so it is lost with that bus.
        cut = np.unique(topology.area[_ints(ends - deenergised)])
        unanswered = cut[(sensitivities.area_weight[cut] == 0) & np.isin(topology.reference[cut], _ints(deenergised))]
        self._lost += (elements.areas.start + unanswered).tolist()
        # A de-energised group stays attached by one line, which then carries nothing. That keeps the system regular.
        attaching = tethers(topology, deenergised)
        self.opened = _ints(at for at in self._lost if at < elements.lines.stop and at not in attaching)

    def compensation(self, ptdf: Floats) -> Compensation:
        """`ptdf` is by (opened line, bus)."""
        sensitivities, elements = self._sensitivities, self._sensitivities.elements
        pattern = self._injections()
        if len(self.opened):
            leaves, enters = elements.leaves[self.opened], elements.enters[self.opened]
            flow = sum(np.outer(self._flow_from(ptdf, terminal), row) for terminal, row in pattern.items())
            bypass = np.eye(len(ptdf)) - (ptdf[:, leaves] - ptdf[:, enters])
            if not np.abs(np.linalg.eigvals(bypass)).min() >= _LEAST_BYPASS:
                _refuse(sensitivities, self._outage)
            # A transfer between each opened line's ends, just as large as its flow, hides that line from the rest.
            for start, end, transfer in zip(leaves, enters, np.linalg.solve(bypass, flow), strict=True):
                pattern[start] = pattern.get(start, 0) + transfer
                pattern[end] = pattern.get(end, 0) - transfer
        entries = np.reshape(list(pattern.values()), (len(pattern), len(self._lost)))
        terminal, slot = np.nonzero(entries)
        return Compensation(
            outage=np.full(len(self._lost), self._outage),
            lost=_ints(self._lost),
            pattern=(slot, _ints(pattern)[terminal], entries[terminal, slot]),
            deenergised=(np.full(len(self._deenergised), self._outage), _ints(self._deenergised)),
            split=_ints([self._outage] * self._splits),
            stranded=_ints([self._outage] * self._strands),
        )

    def _injections(self) -> dict[Any, Floats]:
        """By terminal, then lost quantity: what the live buses gain, and AGC's answer, with the lines still closed."""
        sensitivities, elements, area_of = self._sensitivities, self._sensitivities.elements, self._area_of
        buses, areas, each = len(area_of), len(sensitivities.area_weight), np.eye(len(self._lost))
        pattern: dict[Any, Floats] = {}
        surplus: dict[Any, Floats] = {}
        for slot, element in enumerate(self._lost):
            for bus, sign in ((elements.leaves[element], 1), (elements.enters[element], -1)):
                if bus != NO_BUS and bus not in self._deenergised:
                    pattern[bus] = pattern.get(bus, 0) + sign * each[slot]
                    surplus[area_of[bus]] = surplus.get(area_of[bus], 0) + sign * each[slot]
        units = elements.generators
        stopped = _ints(at - units.start for at in self._dead if units.start <= at < units.stop)
        for area, extra in surplus.items():
            running = sensitivities.participation_factor * (sensitivities.generator_area == area)
            running[stopped] = 0
            if not running.any():
                pattern[buses + areas + area] = (_ints(self._lost) == elements.areas.start + area) - extra
                continue
            signal = pattern[buses + area] = -extra / running.sum()
            for unit in stopped[sensitivities.generator_area[stopped] == area]:
                bus = elements.enters[units.start + unit]
                pattern[bus] = pattern.get(bus, 0) - sensitivities.participation_factor[unit] * signal
        return pattern

    def _flow_from(self, ptdf: Floats, terminal: int) -> Floats:
        sensitivities, area = self._sensitivities, terminal - len(self._area_of)
        if area < 0:
            return ptdf[:, terminal]
        response = sensitivities.participation_factor * (sensitivities.generator_area == area)
        return ptdf[:, sensitivities.network.generators.bus] @ response


def _ints(values: Any) -> Ints:
    return np.fromiter(values, np.intp)


def _refuse(sensitivities: Sensitivities, outage: int) -> NoReturn:
    network = sensitivities.network
    label = network.outages.label[outage]
    raise InputError(
        f"{network.name}: without {Names(network).describe(label)} the power flow has no unique solution, as the "
        f"reactances around it cancel or are far too large. Correct them, or add '{label}' to security.exclude."
    )
