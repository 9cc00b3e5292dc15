"""Which outages a study covers: single ones by kind, then contingencies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, LostElements, Network, Outages, labels
from pscopf.io.assembly.additions import positions
from pscopf.io.assembly.faults import Element, Faults
from pscopf.io.assembly.lists import Lists
from pscopf.io.assembly.names import GROUPS, Lookup
from pscopf.study.operation import MOST_CONTINGENCIES
from pscopf.study.schema import OUTAGE_KINDS, Security
from pscopf.text import name_key

Contingencies = dict[str, list[Element]]

_SHARED = "and all behind its breakers"


def select_outages(network: Network, security: Security) -> Network:
    """The network with the outages that `security.outages` and `security.exclude` choose."""
    chosen = OutageList(Lookup(network), security, Lists([], [], None, []), can_fail(network), Case(network))
    return replace(network, outages=chosen.outages, losses=chosen.losses)


def can_fail(network: Network) -> dict[str, Bools]:
    """By kind, the components whose loss changes anything."""
    units = network.generators
    every = {kind: np.ones(len(getattr(network, group)), dtype=bool) for kind, group in GROUPS.items()}
    return every | {"generator": (units.minimum != 0) | (units.maximum != 0), "load": network.buses.load != 0}


class _Outage(NamedTuple):
    label: str
    faults: list[Element]
    needed: int = 1  # of the faults, that must be in service for it to be itself
    taken_along: Sequence[Element] = ()


class OutageList:
    """The outages of the whole network. `failing` holds what can fail in any period."""

    def __init__(
        self,
        lookup: Lookup,
        security: Security,
        lists: Lists,
        failing: dict[str, Bools],
        case: Case,
        with_breakers: bool = True,
    ) -> None:
        self._lookup, self._failing, self._unchecked = lookup, failing, lists.unchecked
        self._has_emergency = security.emergency_rating is not None
        self._idle, self._doubts = list[str](), dict[int, str]()
        self._faults = faults = Faults(lookup, case, with_breakers)
        self._listed = {entry.name: faults.named(entry.elements, place) for place, entry in lists.contingencies}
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
        entries = self._with_trips(entries)
        self._stranding = [
            at
            for at, (label, named, _, along) in enumerate(entries if lookup.emulating.any() else ())
            # The reader answers for the loss of one line.
            if not label.startswith(("line:", "generator:", "load:")) and faults.strands_a_link([*named, *along])
        ]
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

    def findings(self) -> list[Finding]:
        """About the listed outages that no period has had, and those that take more than their own elements."""
        idle = [
            *self._idle,
            *self.outages.label[~self._ever & (self._needed == 1) & (self.outages.kind == "contingency")],
        ]
        note = f"Left out, since all that they would lose is out of service: {listing(idle)}."
        spread = [label for label in self.outages.label[self._ever] if label.endswith(_SHARED)]
        shared = f"Elements that share breakers are also lost together: {listing(spread, 3)}. See network.breakers."
        doubts = [f"{self.outages.label[at]} ({why})" for at, why in self._doubts.items() if self._ever[at]]
        split = (
            f"A station is one bus here, so these outages are not checked as they would happen: {listing(doubts)}. "
            "Check the grid as it is after them, or exclude them."
        )
        stranding = [self.outages.label[at] for at in self._stranding if self._ever[at]]
        unlimited = self._lookup.network.lines.label[self._lookup.emulating & self._has_emergency]
        early = f"link {listing(unlimited)}: in AC emulation, its range is not checked before corrections act."
        stranded = (
            f"A link in AC emulation goes on as a line, though no AC path is left beside it: {listing(stranding)}."
        )
        said = (
            (Code.LIST, note, idle),
            (Code.GRID, shared, spread),
            (Code.STATION_SPLIT, split, doubts),
            (Code.FLOWS_DIFFER, stranded, stranding),
            (Code.FLOWS_DIFFER, early, unlimited),
        )
        return [code.finding(message) for code, message, culprits in said if len(culprits)]

    def _parallel_pairs(self) -> Contingencies:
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
                found = [(group, at) for group, at in self._lookup.resolved(kind, name, key) if every[group][at]]
                self._idle += [word] * (key == "outages" and not found)
                for group, at in found:
                    matched[group][at] = True
            else:
                raise InputError(
                    f"security.{key}: '{word}' is neither a kind ({', '.join(OUTAGE_KINDS)}) nor an outage such as "
                    f"'line:12'.{suggestion(word, OUTAGE_KINDS)}"
                )
        return matched
