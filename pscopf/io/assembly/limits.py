"""Monitored lines, interfaces and phase shifters."""

from collections.abc import Sequence

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bools, InterfaceLines, Interfaces, Shifters, labels
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.study.operation import Interface, PhaseShifter


def monitored_lines(lookup: Lookup, monitored: Sequence[tuple[str, str]] | None, unmonitored: Sequence[str]) -> Bools:
    """`monitored` holds (place, word), or is None to keep the case's own choice."""
    watched = lookup.network.lines.monitored.copy()
    if monitored is not None:
        watched[:] = False
        watched[[at for place, word in monitored for at in lookup.every("line", word, place)]] = True
    watched[[at for word in unmonitored for at in lookup.every("line", word, "security.unmonitored")]] = False
    return watched


def make_interfaces(lookup: Lookup, entries: Sequence[Interface]) -> tuple[Interfaces, InterfaceLines]:
    rows = []
    for position, entry in enumerate(entries):
        key = f"interface.{entry.name}"
        members = [
            (position, at, -sign if lookup.is_backwards(word) else sign)
            for words, sign in ((entry.lines, 1), (entry.reversed, -1))
            for word in words
            for at in _side_by_side(lookup, word, key)
        ]
        require_unique(key, [lookup.network.lines.label[at] for _, at, _ in members], "line")
        rows += members
    interface, line, sign = np.array(rows, dtype=np.intp).reshape(-1, 3).T.copy()
    interfaces = Interfaces(
        label=labels(entry.name for entry in entries),
        limit=np.array([entry.limit for entry in entries], dtype=float),
        outage_limit=np.array([np.inf if e.outage_limit is None else e.outage_limit for e in entries], dtype=float),
    )
    return interfaces, InterfaceLines(interface, line, sign.astype(float))


def _side_by_side(lookup: Lookup, word: str, key: str) -> list[int]:
    """One name may stand for the sections of a line or the legs of a star, whose flows it makes no sense to add."""
    lines, found = lookup.network.lines, lookup.every("line", word, key)
    corridors = {frozenset((lines.from_bus[at], lines.to_bus[at])) for at in found}
    if len(frozenset().union(*corridors)) < 2 * len(corridors):
        raise InputError(
            f"{key}: '{word}' stands for the lines {listing(lines.label[found])}, through which the same power "
            "passes. Name the one at which the flow is measured."
        )
    return found


def make_shifters(
    lookup: Lookup, of_case: Sequence[PhaseShifter], of_study: Sequence[PhaseShifter], findings: list[Finding]
) -> Shifters:
    """The study's entry for a line replaces the case's."""
    by_line: dict[int, PhaseShifter] = {}
    for entries in (of_case, of_study):
        placed = [(at, entry) for entry in entries for at in _shifted_line(lookup, entry, findings)]
        require_unique("phase_shifter", [lookup.network.lines.label[at] for at, _ in placed], "line")
        by_line.update(placed)
    ranges = np.array([(entry.minimum, entry.maximum, entry.corrective) for entry in by_line.values()], dtype=float)
    return Shifters(np.array(list(by_line), dtype=np.intp), *ranges.reshape(-1, 3).T.copy())


def _shifted_line(lookup: Lookup, entry: PhaseShifter, findings: list[Finding]) -> list[int]:
    key = f"phase_shifter.{entry.line}"
    if not lookup.every("line", entry.line, key):
        findings.append(Code.LIST.finding(f"{key}: that line is out of service, so it shifts nothing."))
        return []
    if lookup.is_backwards(entry.line):
        raise InputError(f"{key}: that line runs the other way, which decides the angle's sign. Swap its ends.")
    return [lookup.one("line", entry.line, key)]
