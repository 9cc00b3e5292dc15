"""Which outages a study covers, single ones and contingencies, and all that their breakers take with them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, combinations, compress
from typing import NamedTuple

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Trip
from pscopf.grid.network import Bools, LostElements, Network, Outages, labels
from pscopf.io.assembly.additions import positions
from pscopf.io.assembly.lists import Lists
from pscopf.io.assembly.names import GROUPS, Lookup
from pscopf.io.inspection import connected_groups
from pscopf.study.schema import MOST_CONTINGENCIES, OUTAGE_KINDS, Security
from pscopf.text import name_key

Element = tuple[str, int]  # a kind, and a position among its kind

_SHARED = "and all behind its breakers"


class Faults:
    """From the elements that a study names as lost to all that their breakers take with them.

    A busbar is an element of the kind "busbar" until `alone` or `tripped` replaces it by what it takes.
    """

    def __init__(self, lookup: Lookup, case: Case, with_breakers: bool) -> None:
        self.case, self._bar_names, self._with_breakers = case, list(case.busbars), with_breakers
        self.lookup, self._bar_at = lookup, {name_key(f"bus:{name}"): at for at, name in enumerate(case.busbars)}
        self.busbars = {name: [("busbar", at)] for at, name in enumerate(case.busbars)}
        self.has_busbars: Bools = np.zeros(len(lookup.network.buses), dtype=bool)
        self.has_busbars[[at for name in case.busbars for at in lookup.every("bus", name, "")]] = True
        self._trips: dict[Element, Trip] = {("busbar", at): trip for at, trip in enumerate(case.busbars.values())}
        self._trips |= {element: trip for word, trip in case.trips.items() for element in self._known([word])}

    def busbar(self, word: str) -> int | None:
        return self._bar_at.get(name_key(word)) if self._bar_at and word.startswith("bus:") else None

    def named(self, words: Sequence[str], key: str) -> list[Element]:
        bars = [("busbar", at) for at in map(self.busbar, words) if at is not None]
        return [*self.lookup.elements([word for word in words if self.busbar(word) is None], key), *bars]

    def tripped(self, faults: Sequence[Element]) -> tuple[list[Element], str]:
        """All that the faults take out, and any effect of theirs that the model cannot hold, in words."""
        trips = [self._trips[fault] for fault in faults if fault in self._trips]
        bars = [self._bar_names[at] for kind, at in faults if kind == "busbar"]
        if len(faults) > 1 and (breakers := self.case.breakers):
            words = [self._words[fault] for fault in faults if fault in self._words] if self._with_breakers else []
            trips = [*(Trip(trip.elements) for trip in trips), breakers.together(words, bars)]
        taken = self._known(chain.from_iterable(trip.elements for trip in trips))
        taken = list(dict.fromkeys([*(fault for fault in faults if fault[0] != "busbar"), *taken]))
        doubts = [trip.doubt for trip in trips if trip.doubt]
        for bus in (at for bar in bars for at in self.lookup.every("bus", bar, "")):
            if bus in self._with_additions and ("bus", bus) not in taken:
                doubts.append("the study's own farms, links and stores stand on no one bar")
        return taken, ", and ".join(dict.fromkeys(doubts))

    @cached_property
    def _words(self) -> dict[Element, str]:
        faults = self.case.breakers.faults if self.case.breakers else ()
        return {element: word for word in faults for element in self._known([word])}

    @cached_property
    def _with_additions(self) -> set[int]:
        """The buses of the farms, stores and links that the study added, which the file's switchgear does not know."""
        network = self.lookup.network
        ends = [("hvdc", network.links.from_bus), ("hvdc", network.links.to_bus)]
        places = [("wind", network.farms.bus), ("generator", network.generators.bus), *ends]
        return {bus for kind, buses in places for at, bus in enumerate(buses.tolist()) if (kind, at) not in self._words}

    def alone(self, faults: Sequence[Element]) -> list[Element]:
        """What stays out once the faults are isolated, and their breakers closed again."""
        bars = [fault for fault in faults if fault[0] == "busbar"]
        return list(dict.fromkeys([*(fault for fault in faults if fault not in bars), *self.tripped(bars)[0]]))

    def spreads(self, faults: Sequence[Element]) -> bool:
        return any(fault in self._trips for fault in faults) or bool(len(faults) > 1 and self.case.breakers)

    def _known(self, words: Iterable[str]) -> list[Element]:
        """The elements behind these words, without those that the reader left out and has reported."""
        parts = (word.partition(":") for word in words)
        known = [f"{kind}:{name}" for kind, _, name in parts if self.lookup.search(kind, name, "") is not None]
        return self.lookup.elements(known, "")


def select_outages(network: Network, security: Security) -> Network:
    """The network with the outages that `security.outages` and `security.exclude` choose."""
    case = Case(network)
    chosen = OutageList(Faults(Lookup(case), case, with_breakers=True), security, can_fail(network), None)
    return replace(network, outages=chosen.outages, losses=chosen.losses)


def can_fail(network: Network) -> dict[str, Bools]:
    """By kind, the components whose loss changes anything."""
    units = network.generators
    every = {kind: np.ones(len(getattr(network, group)), dtype=bool) for kind, group in GROUPS.items()}
    return every | {
        "generator": (units.minimum != 0) | (units.maximum != 0),
        "load": network.buses.load != 0,
        "wind": ~network.farms.is_load,
    }


class _Outage(NamedTuple):
    label: str
    faults: list[Element]
    needed: int = 1  # how many of the faults must be in service for a period to have this outage
    taken_along: Sequence[Element] = ()


class OutageList:
    """The outages of the whole network. `failing` holds what can fail in any period."""

    def __init__(self, faults: Faults, security: Security, failing: dict[str, Bools], lists: Lists | None) -> None:
        self._faults, lookup, case = faults, faults.lookup, faults.case
        self._lookup, self._failing, self._unchecked = lookup, failing, lists.unchecked if lists else ()
        self._has_emergency = security.emergency_rating is not None
        self._idle, self._doubts = list[str](), dict[int, str]()
        contingencies = lists.contingencies if lists else []
        self._listed = {entry.name: faults.named(entry.elements, place) for place, entry in contingencies}
        self._pairs = self._parallel_pairs() if "parallel" in security.outages else {}
        wanted, unwanted = self._matching(security.outages, "outages"), self._matching(security.exclude, "exclude")
        wanted["contingency"][:] = True
        lines, lost_alone = lookup.network.lines, wanted["line"] & ~unwanted["line"]
        for star in case.star_points:  # a fault on any winding trips the whole transformer
            windings = (lines.from_bus == star) | (lines.to_bus == star)
            wanted["bus"][star] |= windings.sum() > 1 and lost_alone[windings].all()
        chosen = {kind: np.flatnonzero(wanted[kind] & ~unwanted[kind]) for kind in wanted}

        entries = [_Outage("base", [], 0)]
        for kind, group in GROUPS.items():
            named = zip(getattr(lookup.network, group).label[chosen[kind]].tolist(), chosen[kind].tolist(), strict=True)
            entries += [_Outage(f"{kind}:{label}", [(kind, at)]) for label, at in named]
        self._singles = len(entries)
        for kind, listed in (("busbar", faults.busbars), ("contingency", self._listed), ("parallel", self._pairs)):
            items, prefix = list(listed.items()), "bus" if kind == "busbar" else "contingency"
            needed = 2 if kind == "parallel" else 1
            entries += [_Outage(f"{prefix}:{items[at][0]}", items[at][1], needed) for at in chosen[kind]]
        self._entries = entries = self._with_trips(entries)
        self.outages = Outages(labels(e.label for e in entries), labels(e.label.partition(":")[0] for e in entries))
        lost = [
            (at, *element, is_fault)
            for at, entry in enumerate(entries)
            for elements, is_fault in ((entry.faults, True), (entry.taken_along, False))
            for element in elements
        ]
        outage, lost_kind, component, are_faults = zip(*lost, strict=True) if lost else ((),) * 4
        self.losses = LostElements(np.array(outage, np.intp), labels(lost_kind), np.array(component, np.intp))
        self._is_fault, self._needed = np.array(are_faults, dtype=bool), np.array([entry.needed for entry in entries])
        self._rows = {kind: np.flatnonzero(self.losses.kind == kind) for kind in GROUPS}
        self._ever = np.zeros(len(entries), dtype=bool)

    def _with_trips(self, entries: list[_Outage]) -> list[_Outage]:
        """A fault that shares its breakers gives two states: with all that they take, and alone once it is isolated.

        Either can be the worse, since the first may take load away.
        """
        trips: dict[frozenset[Element], _Outage] = {}
        for at, entry in enumerate(entries):
            if not self._faults.spreads(entry.faults):
                continue
            alone, (tripped, doubt) = self._faults.alone(entry.faults), self._faults.tripped(entry.faults)
            # Busbars may fail and take nothing with them, as in a station with a breaker and a half.
            entries[at] = entry._replace(faults=alone, needed=min(entry.needed, len(alone)))
            if doubt:
                self._doubts[at] = doubt
            if len(tripped) > len(alone):
                name = entry.label.removeprefix("contingency:").replace(":", " ", 1)
                trip = trips.get(frozenset(tripped), _Outage(f"contingency:{name} {_SHARED}", []))
                causes = list(dict.fromkeys([*trip.faults, *alone]))
                along = [element for element in tripped if element not in causes]
                trips[frozenset(tripped)] = trip._replace(faults=causes, taken_along=along)
        return [*entries, *trips.values()]

    def within(self, present: Mapping[str, Bools], failing: Mapping[str, Bools]) -> tuple[Outages, LostElements]:
        """The outages of a period that has only the components `present`, of which `failing` can fail."""
        losses = self.losses
        component, counts = losses.component.copy(), np.ones(len(losses), dtype=bool)
        for kind, rows in self._rows.items():
            at = losses.component[rows]
            component[rows] = positions(present[kind])[at]
            counts[rows] = present[kind][at] & (failing[kind][at] | (losses.outage[rows] >= self._singles))
        kept = np.bincount(losses.outage[counts & self._is_fault], minlength=len(self.outages)) >= self._needed
        self._ever |= kept
        moved = LostElements(positions(kept)[losses.outage], losses.kind, component)
        return self.outages.take(kept), moved.take(counts & kept[losses.outage])

    def findings(self) -> Iterator[Finding]:
        """About the listed outages that no period has had, and those that take more than their own elements."""
        label = self.outages.label
        if idle := [*self._idle, *label[~self._ever & (self._needed == 1) & (self.outages.kind == "contingency")]]:
            yield Code.LIST.finding(f"Left out, since all that they would lose is out of service: {listing(idle)}.")
        if spread := [each for each in label[self._ever] if each.endswith(_SHARED)]:
            yield Code.GRID.finding(
                f"Elements that share breakers are also lost together: {listing(spread, 3)}. See network.breakers."
            )
        if doubts := [f"{label[at]} ({why})" for at, why in self._doubts.items() if self._ever[at]]:
            yield Code.STATION_SPLIT.finding(
                f"A station is one bus here, so these outages are not checked as they would happen: {listing(doubts)}. "
                "Check the grid as it is after them, or exclude them."
            )
        if self._lookup.emulating.any():
            yield from _about_emulation(self._lookup, compress(self._entries, self._ever), self._has_emergency)

    def _parallel_pairs(self) -> dict[str, list[Element]]:
        corridors, label = self._lookup.corridors.values(), self._lookup.network.lines.label
        if sum(len(lines) * (len(lines) - 1) // 2 for lines in corridors) > MOST_CONTINGENCIES:
            raise InputError(
                f"security.outages: the pairs of parallel circuits are past the limit of {MOST_CONTINGENCIES:,}. "
                "List those that matter as contingencies."
            )
        pairs = sorted(pair for lines in corridors for pair in combinations(lines, 2))
        named = {f"parallel {label[a]}+{label[b]}": [("line", a), ("line", b)] for a, b in pairs}
        for name in named.keys() & self._listed.keys():
            raise InputError(f"contingency.{name}: that is the name of a pair of parallel circuits. Choose another.")
        return named

    def _matching(self, words: Sequence[str], key: str) -> dict[str, Bools]:
        lists = {"contingency": self._listed, "parallel": self._pairs}
        every = self._failing | {kind: np.ones(len(entries), dtype=bool) for kind, entries in lists.items()}
        every["busbar"] = np.ones(len(self._faults.busbars), dtype=bool)
        matched = {kind: np.zeros_like(mask) for kind, mask in every.items()}
        places = {name: (kind, at) for kind, entries in lists.items() for at, name in enumerate(entries)}
        spelled = {name_key(name): name for name in (*self._unchecked, *places)}
        for word in words:
            kind, colon, name = word.partition(":")
            if word == "bus":
                matched["bus"] |= every["bus"] & (~self._faults.has_busbars | (key == "exclude"))
                matched["busbar"][:] = True
            elif word in OUTAGE_KINDS:
                matched[word] |= every[word]
                matched["line"] |= self._lookup.emulating & (word == "hvdc" and key == "outages")
            elif (bar := self._faults.busbar(word)) is not None:
                matched["busbar"][bar] = True
            elif colon and kind == "contingency":
                known = name if name in places else spelled.get(name_key(name))
                if known is None:
                    hint = suggestion(name, places)
                    raise InputError(f"security.{key}: the study has no contingency '{name}'.{hint}")
                if known in places:
                    matched[places[known][0]][places[known][1]] = True
            elif colon and kind in GROUPS:
                if self._lookup.search(self._lookup.kind_of(kind, name), name, f"security.{key}") is None:
                    raise InputError(
                        f"security.{key}: there is no outage '{word}', since the case has no such component. Remove "
                        f"the entry or correct its label.{self._lookup.hint(kind, name)}"
                    )
                # A standing list may name what is out of service today.
                in_service = [(group, at) for group, at in self._lookup.resolved(kind, name, key) if every[group][at]]
                self._idle += [word] * (key == "outages" and not in_service)
                for group, at in in_service:
                    matched[group][at] = True
            else:
                raise InputError(
                    f"security.{key}: '{word}' is neither a kind ({', '.join(OUTAGE_KINDS)}) nor an outage such as "
                    f"'line:12'.{suggestion(word, OUTAGE_KINDS)}"
                )
        return matched


def _about_emulation(lookup: Lookup, outages: Iterable[_Outage], has_emergency_rating: bool) -> Iterator[Finding]:
    """Where a link in AC emulation does not behave as the line that stands for it."""
    lines, is_link = lookup.network.lines, lookup.emulating

    def strands_a_link(lost: Sequence[Element]) -> bool:
        buses = [at for kind, at in lost if kind == "bus"]
        on = ~np.isin(lines.from_bus, buses) & ~np.isin(lines.to_bus, buses)
        on[[at for kind, at in lost if kind == "line"]] = False
        area = connected_groups(len(lookup.network.buses), lines.from_bus[on & ~is_link], lines.to_bus[on & ~is_link])
        return bool((area[lines.from_bus] != area[lines.to_bus])[on].any())

    # The reader has already reported the links that the loss of one line can strand.
    others = (each for each in outages if not each.label.startswith(("line:", "generator:", "load:")))
    if stranding := [each.label for each in others if strands_a_link([*each.faults, *each.taken_along])]:
        yield Code.FLOWS_DIFFER.finding(
            f"A link in AC emulation goes on as a line, though no AC path is left beside it: {listing(stranding)}."
        )
    if has_emergency_rating:
        yield Code.FLOWS_DIFFER.finding(
            f"link {listing(lines.label[is_link])}: in AC emulation, its range is not checked before corrections act."
        )
