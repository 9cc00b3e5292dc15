"""From the elements that a study names as lost to all that their breakers take with them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from pscopf.grid.case import Case, Trip
from pscopf.grid.network import Bools
from pscopf.io.assembly.names import Lookup
from pscopf.io.inspection import connected_groups
from pscopf.text import name_key

Element = tuple[str, int]  # a kind, and a position among its kind


class Faults:
    """A busbar is an element of the kind "busbar" until `alone` or `tripped` puts what it takes in its place."""

    def __init__(self, lookup: Lookup, case: Case, with_breakers: bool) -> None:
        self._case, self._bar_names, self._with_breakers = case, list(case.busbars), with_breakers
        self._lookup, self._bar_at = lookup, {name_key(f"bus:{name}"): at for at, name in enumerate(case.busbars)}
        self.busbars = {name: [("busbar", at)] for at, name in enumerate(case.busbars)}
        self.has_busbars: Bools = np.zeros(len(lookup.network.buses), dtype=bool)
        self.has_busbars[[at for name in case.busbars for at in lookup.every("bus", name, "")]] = True
        self._trips: dict[Element, Trip] = {("busbar", at): trip for at, trip in enumerate(case.busbars.values())}
        self._trips |= {element: trip for word, trip in case.trips.items() for element in self._known([word])}

    def busbar(self, word: str) -> int | None:
        return self._bar_at.get(name_key(word)) if self._bar_at and word.startswith("bus:") else None

    def named(self, words: Sequence[str], key: str) -> list[Element]:
        bars = [("busbar", at) for at in map(self.busbar, words) if at is not None]
        return [*self._lookup.elements([word for word in words if self.busbar(word) is None], key), *bars]

    def tripped(self, faults: Sequence[Element]) -> tuple[list[Element], str]:
        """All that they take, and what more happens than the model can hold."""
        trips = [self._trips[fault] for fault in faults if fault in self._trips]
        bars = [self._bar_names[at] for kind, at in faults if kind == "busbar"]
        if len(faults) > 1 and (breakers := self._case.breakers):
            words = [self._words[fault] for fault in faults if fault in self._words] if self._with_breakers else []
            trips = [*(Trip(trip.elements) for trip in trips), breakers.together(words, bars)]
        taken = self._known(chain.from_iterable(trip.elements for trip in trips))
        taken = list(dict.fromkeys([*(fault for fault in faults if fault[0] != "busbar"), *taken]))
        doubts = [trip.doubt for trip in trips if trip.doubt]
        for bus in (at for bar in bars for at in self._lookup.every("bus", bar, "")):
            if bus in self._with_additions and ("bus", bus) not in taken:
                doubts.append("the study's own farms, links and stores stand on no one bar")
        return taken, ", and ".join(dict.fromkeys(doubts))

    @cached_property
    def _words(self) -> dict[Element, str]:
        faults = self._case.breakers.faults if self._case.breakers else ()
        return {element: word for word in faults for element in self._known([word])}

    @cached_property
    def _with_additions(self) -> set[int]:
        """The buses of what the file's switchgear does not know."""
        network = self._lookup.network
        places = (
            ("wind", network.farms.bus),
            ("generator", network.generators.bus),
            ("hvdc", network.links.from_bus),
            ("hvdc", network.links.to_bus),
        )
        return {bus for kind, buses in places for at, bus in enumerate(buses.tolist()) if (kind, at) not in self._words}

    def alone(self, faults: Sequence[Element]) -> list[Element]:
        """What stays out once the faults are isolated, and their breakers closed again."""
        bars = [fault for fault in faults if fault[0] == "busbar"]
        return list(dict.fromkeys([*(fault for fault in faults if fault not in bars), *self.tripped(bars)[0]]))

    def spreads(self, faults: Sequence[Element]) -> bool:
        return any(fault in self._trips for fault in faults) or bool(len(faults) > 1 and self._case.breakers)

    def strands_a_link(self, lost: Sequence[Element]) -> bool:
        """Whether a link in AC emulation is left between grids that are no longer synchronous."""
        lines, is_link = self._lookup.network.lines, self._lookup.emulating
        buses = [at for kind, at in lost if kind == "bus"]
        on = ~np.isin(lines.from_bus, buses) & ~np.isin(lines.to_bus, buses)
        on[[at for kind, at in lost if kind == "line"]] = False
        area = connected_groups(len(self.has_busbars), lines.from_bus[on & ~is_link], lines.to_bus[on & ~is_link])
        return bool((area[lines.from_bus] != area[lines.to_bus])[on].any())

    def _known(self, words: Iterable[str]) -> list[Element]:
        """Less what the reader left out, with a finding."""
        parts = (word.partition(":") for word in words)
        known = [f"{kind}:{name}" for kind, _, name in parts if self._lookup.search(kind, name, "") is not None]
        return self._lookup.elements(known, "")
