"""What a fault takes with it: all that lies behind the same breakers, and all that their opening cuts off."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from pscopf.grid.case import Trip
from pscopf.io.inspection import connected_groups


class Terminal(NamedTuple):
    node: Hashable
    bus: str  # the label of the bus that closed switches make of its node, or "" if that is dead
    element: str  # what is lost with it, as in "line:L1"; "" for what carries no MW
    fault: str  # the outage that starts here: `element`, but for a winding the whole transformer
    device: str = ""  # the branch that carries a fault on to its other terminals


class Joint(NamedTuple):
    """A closed switch, or a plain connection."""

    start: Hashable
    end: Hashable
    is_breaker: bool


Bars: TypeAlias = Mapping[str, tuple[Hashable, str]]  # by name: the node, and the label of its bus


class Switchgear:
    """A section is a set of nodes with no breaker between them. A zone is the sections that branches join."""

    def __init__(self, terminals: Sequence[Terminal], joints: Sequence[Joint], bars: Bars) -> None:
        self._bars, self.faults = bars, cast(Collection[str], {each.fault for each in terminals} - {""})
        solid = [each[:2] for each in joints if not each.is_breaker]
        self._section = groups_of([each.node for each in terminals], solid)
        self._beyond = defaultdict[int, set[int]](set)
        for joint in joints:
            start, end = (self._section.setdefault(node, len(self._section)) for node in joint[:2])
            if start != end:
                self._beyond[start].add(end)
                self._beyond[end].add(start)
        self._in_section, self._of_bus, self._of_fault = (defaultdict[Any, list[Terminal]](list) for _ in range(3))
        for each in terminals:
            self._in_section[self._section[each.node]].append(each)
            self._of_bus[each.bus].append(each)
            self._of_fault[each.fault].append(each)
        sections = sorted(set(self._section.values()))
        self._zone = groups_of(sections, [(self._section[each.node], each.device) for each in terminals if each.device])
        self._sections = defaultdict[int, set[int]](set)
        for section in sections:
            self._sections[self._zone[section]].add(section)

    def without_breakers(self) -> set[Terminal]:
        """The terminals in a station that the file draws with no breakers, as a bus-branch model does.

        A place where only branches meet is a junction, such as the tee of a line with three ends, and not a station.
        """
        is_station = {at for at, terminals in self._in_section.items() if not all(each.device for each in terminals)}
        bare = [at for at, terminals in self._in_section.items() if terminals and not self._beyond[at]]
        is_detailed = any(self._beyond[at] and at not in is_station for at in self._in_section)
        return {each for at in bare if at in is_station or not is_detailed for each in self._in_section[at]}

    def trips(self) -> dict[str, Trip]:
        """By outage, what it trips, for those that trip more than their own element."""
        trips = {}
        for fault, terminals in self._of_fault.items():
            dead = self._zone_of(each.node for each in terminals)
            is_alone = all(each.fault == fault for section in dead for each in self._in_section[section])
            if fault and not (is_alone and all(len(self._beyond[section]) <= 1 for section in dead)):
                trip = self.together([fault], ())
                if trip.doubt or set(trip.elements) != {fault}:
                    trips[str(fault)] = trip
        return trips

    def busbars(self) -> dict[str, Trip]:
        """By busbar, what a fault on it trips. A bus is left out if each of its bars trips just that bus."""
        bars, trips = self._bars, {name: self.together((), [name]) for name in self._bars}
        apart = {bars[name][1] for name, trip in trips.items() if trip != Trip((f"bus:{bars[name][1]}",))}
        return {name: trip for name, trip in trips.items() if bars[name][1] in apart}

    def _zone_of(self, nodes: Iterable[Hashable]) -> set[int]:
        zones = {self._zone[self._section[node]] for node in nodes if node in self._section}
        return set().union(*(self._sections[zone] for zone in zones))

    def together(self, faults: Collection[str], busbars: Collection[str]) -> Trip:
        """What simultaneous faults on these elements and busbars trip."""
        starts = [each[:2] for fault in faults for each in self._of_fault[fault]] + [self._bars[bar] for bar in busbars]
        dead, buses = self._zone_of(node for node, _ in starts), {bus for _, bus in starts}
        lost = [each for section in dead for each in self._in_section[section]]
        whole = {each.fault for each in lost if each.device}
        branches = {each.element for each in lost if _is_path(each)}
        pieces, gone, doubts = self._pieces(dead), set[str](), list[str]()
        for bus in sorted((buses | {each.bus for each in lost}) - {""}):
            paths = {each for each in self._of_bus[bus] if _is_path(each)}
            left = {each for each in paths if each.element not in branches}
            _, *others = sorted(pieces[bus], key=lambda piece: (-len(left & piece), -len(piece))) or [set()]
            if not pieces[bus] or (paths and not left):
                gone.add(bus)
                continue
            for piece in others:
                if left & piece and len({each for each in piece if each.element} - (paths - left)) > 1:
                    doubts.append(f"it splits bus {bus}")
                else:
                    lost += piece
        # Elements at a de-energised bus are lost with that bus. Where one line alone is lost, its spur is an island.
        at_gone = {each.element for bus in gone for each in self._of_bus[bus]}
        elements = {each.element for each in lost if each.bus} - at_gone
        for load in sorted(word for word in elements if word.startswith("load:")):
            if not {each for each in self._of_fault[load] if each.bus} <= set(lost):
                doubts.append(f"it takes only a part of the load at bus {load.removeprefix('load:')}")
                elements.remove(load)
        elements |= {word for word in whole if word.startswith("bus:")} | {*faults}
        if busbars or branches != {*faults} or not all(fault.startswith("line:") for fault in faults):
            elements |= {f"bus:{bus}" for bus in gone}
        return Trip(tuple(sorted(elements - {""})), ", and ".join(dict.fromkeys(doubts)))

    def _pieces(self, dead: set[int]) -> Mapping[str, list[set[Terminal]]]:
        """By bus, the terminals that stay joined once the breakers around the dead sections are open."""
        pieces, seen = defaultdict[str, list[set[Terminal]]](list), set(dead)
        for first in sorted({section for each in dead for section in self._beyond[each]}):
            if piece := {each for section in self._reached(first, seen) for each in self._in_section[section]}:
                pieces[next(iter(piece)).bus].append(piece)
        return pieces

    def _reached(self, first: int, seen: set[int]) -> Iterator[int]:
        waiting = [first]
        while waiting:
            if (section := waiting.pop()) not in seen:
                seen.add(section)
                waiting += self._beyond[section]
                yield section


def _is_path(terminal: Terminal) -> bool:
    return bool(terminal.bus) and terminal.element.startswith(("line:", "hvdc:"))


def groups_of(members: Sequence[Hashable], pairs: Sequence[tuple[Hashable, ...]]) -> dict[Hashable, int]:
    """The connected component of each member, and of any other end of the `pairs`."""
    place = {each: at for at, each in enumerate(dict.fromkeys([*members, *(end for pair in pairs for end in pair)]))}
    start, end = np.array([[place[end] for end in pair] for pair in pairs], dtype=np.intp).reshape(-1, 2).T
    return dict(zip(place, connected_groups(len(place), start, end).tolist(), strict=True))
