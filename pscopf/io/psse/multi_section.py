"""Multi-section lines: chains of branches that have one name, such as 101-102-&1, and are switched as one."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from pscopf.findings import Code
from pscopf.io.psse.branches import Row, branch_label
from pscopf.io.psse.records import Records


@dataclass(frozen=True)
class MultiSection:
    buses: tuple[int, ...]  # from one end to the other
    circuit: str
    sections: tuple[str, ...]
    inner: tuple[int, ...]  # the buses on the way that no other branch reaches, which go dark with it
    metered: int  # the section at its metered end, by position

    @property
    def names(self) -> list[str]:
        """Its label first. Then from either end, also as a table's columns give it."""
        ends = self.buses[0], self.buses[-1]
        return [f"{branch_label(*pair)}{mark}{self.circuit}" for mark in "-#" for pair in (ends, ends[::-1])]


def read_multi_sections(records: Records, branches: Iterable[Row]) -> list[MultiSection]:
    if not records.sections["multi-section line"]:
        return []
    at_bus = defaultdict[int, list[Row]](list)
    for branch in branches:
        at_bus[branch["start"]].append(branch)
        at_bus[branch["end"]].append(branch)
    found, broken = list[MultiSection](), list[str]()
    for at in records.sections["multi-section line"]:
        start, end, circuit, metered, *between = records.fields(at, 13)
        circuit, words = circuit.upper() or "&1", [start, *(bus for bus in between if bus not in ("", "0")), end]
        buses = tuple(int(word) if word.isdecimal() else 0 for word in (word.lstrip("-") for word in words))
        steps = [
            [row["label"] for row in at_bus[near] if {row["start"], row["end"]} == {near, far}]
            for near, far in pairwise(buses)
        ]
        if any(len(step) != 1 for step in steps):
            broken.append(branch_label(start, words[-1].lstrip("-"), circuit))
            continue
        inner = tuple(bus for bus in buses[1:-1] if len(at_bus[bus]) == 2)
        last = len(steps) - 1 if metered not in ("", "0", "1") or end.startswith("-") else 0
        found.append(MultiSection(buses, circuit, tuple(step[0] for step in steps), inner, last))
    problem = "exactly one branch must join each of its buses to the next. Correct that, or no list can name it."
    records.inspection.warn(Code.GRID, "multi-section line", broken, problem)
    return found
