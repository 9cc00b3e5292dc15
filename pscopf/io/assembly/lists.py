"""A study's lists: contingencies, monitored lines, interfaces, phase shifters and generator settings."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Floats, InterfaceLines, Interfaces, Shifters, Taps, labels
from pscopf.io.assembly.additions import column_of
from pscopf.io.assembly.generators import Rules
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.lists import Listed, T, read_contingencies, read_monitored, read_rules
from pscopf.study.schema import Contingency, Interface, PhaseShifter, Study
from pscopf.text import name_key

Named = TypeVar("Named", Contingency, Interface)
_SAME_ANGLE = 1e-7  # degrees


class Lists:
    """The case's own entries, then those of the study's files, then the study's own. Later ones win.

    An entry in a pair comes after its place in the study or in a file, for messages.
    """

    def __init__(self, case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]) -> None:
        self._tables, self._findings, security = tables, findings, study.security
        files = {".con": security.contingency_file, ".mon": security.monitored_file}
        con, mon = (path if os.path.splitext(path or "")[1].lower() == end else None for end, path in files.items())
        contingencies = [(f"contingency.{entry.name}", entry) for entry in case.contingencies]
        interfaces = [(f"interface.{entry.name}", entry) for entry in case.interfaces]
        monitored = None if security.monitored is None else [("security.monitored", one) for one in security.monitored]
        self.unchecked: tuple[str, ...] = ()  # the names of listed contingencies that cannot be followed
        if con or mon:
            from pscopf.io.psse.lists import read_lists

            arguments = case, con, mon, security.subsystem_file, security.exclude
            psse = tables.once(arguments, lambda: read_lists(*arguments))
            findings.extend(psse.findings)
            self.unchecked = psse.unchecked
            contingencies += [(f"{con}, contingency '{entry.name}'", entry) for entry in psse.contingencies]
            interfaces += [(str(mon), entry) for entry in psse.interfaces]
            if psse.monitored is not None:
                monitored = [*(monitored or ()), *((str(mon), label) for label in psse.monitored)]
        elif security.subsystem_file:
            raise InputError("security.subsystem_file: serves only a PSS/E .con or .mon file. Give one, or remove it.")
        if (path := security.contingency_file) and not con:
            contingencies += self._read(read_contingencies, path, security.contingency_sheet, "contingency_sheet")
        if (path := security.monitored_file) and not mon:
            listed = self._read(read_monitored, path, security.monitored_sheet, "monitored_sheet")
            monitored = (monitored or []) + listed
        rules = []
        for number, rule in enumerate(study.generator, start=1):
            if rule.file is None:
                rules.append((f"generator.{number}", rule))
            else:
                rules += self._read(read_rules, rule.file, rule.sheet, "sheet")
        self.contingencies = _overridden(contingencies, study.contingency, "contingency", findings)
        findings += _alike(entry.name for entry in study.contingency)
        interfaces = _overridden(interfaces, study.interface, "interface", findings)
        self.rules = Rules(lookup, rules)
        self.monitored = _monitored_lines(lookup, monitored, security.unmonitored)
        self.interfaces, self.interface_lines = _interfaces(lookup, [entry for _, entry in interfaces])
        self.shifters, self.taps = _shifters(lookup, case, study, findings)

    def _read(self, reader: Callable[..., Listed[T]], path: str, sheet: str | None, key: str) -> list[tuple[str, T]]:
        """`key` is the study's key for the sheet."""
        try:
            entries, doubts = self._tables.once((reader.__name__, path, sheet), lambda: reader(path, sheet))
        except InputError as error:
            # A table reader's advice names keys of [uncertainty] that lists do not have.
            message = str(error).replace("under [uncertainty]: `sheet", f"in the study: `{key}")
            message = re.sub(r"Set `decimal.*", "Write it with four decimals, or with no mark.", message)
            raise InputError(message.partition(" If it marks missing data")[0]) from None
        self._findings += doubts
        return entries


def _overridden(
    listed: list[tuple[str, Named]], of_study: Sequence[Named], table: str, findings: list[Finding]
) -> list[tuple[str, Named]]:
    """The study's entry replaces a listed one of the same name, whatever its case or spacing."""
    by_name = {entry.name: (place, entry) for place, entry in listed}
    spelled = {name_key(name): name for name in by_name}
    for entry in of_study:
        place = f"{table}.{entry.name}"
        earlier = entry.name if entry.name in by_name else spelled.pop(name_key(entry.name), entry.name)
        if earlier in by_name and by_name[earlier][1] != entry:
            findings.append(Code.LIST.finding(f"{place}: replaces an earlier {table} of the name '{earlier}'."))
        by_name[earlier] = place, entry
    return list(by_name.values())


def _alike(names: Iterable[str]) -> Iterator[Finding]:
    """Report two contingencies whose names differ only in how they are typed, and so were probably meant as one."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(name_key(name), name)) != name:
            yield Code.LIST_GUESSED.finding(
                f"contingency.{name}: its name reads as '{other}' does, yet the two are checked apart. Make them one "
                "entry, or rename one."
            )


def _monitored_lines(lookup: Lookup, monitored: Sequence[tuple[str, str]] | None, unmonitored: Sequence[str]) -> Bools:
    """`monitored` holds (place, word), or is None to keep the case's own choice."""
    watched = lookup.network.lines.monitored.copy()
    if monitored is not None:
        watched[:] = False
        watched[[at for place, word in monitored for at in lookup.every("line", word, place)]] = True
    watched[[at for word in unmonitored for at in lookup.every("line", word, "security.unmonitored")]] = False
    return watched


def _interfaces(lookup: Lookup, entries: Sequence[Interface]) -> tuple[Interfaces, InterfaceLines]:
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
    outage_limit = np.nan_to_num(column_of(entries, "outage_limit"), nan=np.inf, posinf=np.inf)
    interfaces = Interfaces(labels(entry.name for entry in entries), column_of(entries, "limit"), outage_limit)
    return interfaces, InterfaceLines(interface, line, sign.astype(float))


def _side_by_side(lookup: Lookup, word: str, key: str) -> list[int]:
    """The lines behind a name. Lines in series, such as sections or a star's legs, are refused."""
    lines, named = lookup.network.lines, lookup.every("line", word, key)
    corridors = {frozenset((lines.from_bus[at], lines.to_bus[at])) for at in named}
    if len(frozenset().union(*corridors)) < 2 * len(corridors):
        raise InputError(
            f"{key}: '{word}' stands for the lines {listing(lines.label[named])}, through which the same power "
            "passes. Name the one at which the flow is measured."
        )
    return named


def _shifters(lookup: Lookup, case: Case, study: Study, findings: list[Finding]) -> tuple[Shifters, Taps]:
    """The study's entry for a line replaces the case's."""
    by_line: dict[int, PhaseShifter] = {}
    for entries in (case.phase_shifters, study.phase_shifter):
        placed = [(at, entry) for entry in entries for at in _shifted_line(lookup, entry, findings)]
        require_unique("phase_shifter", [lookup.network.lines.label[at] for at, _ in placed], "line")
        by_line.update(placed)
    least, most, corrective = (column_of(list(by_line.values()), key) for key in ("minimum", "maximum", "corrective"))
    taps = Taps.empty()
    if study.control.whole_taps and not by_line:
        findings.append(Code.LIST.finding("control.whole_taps: no line is a [[phase_shifter]], so no tap moves."))
    for number, (at, entry) in enumerate(by_line.items()):
        if entry.step or study.control.whole_taps:
            position, degrees = _taps(entry, case.tap_tables.get(lookup.network.lines.label[at]), findings)
            taps = taps.join(Taps(np.full(len(degrees), at), position, degrees))
            if len(degrees) and entry.corrective:
                step = Taps.step(degrees)
                corrective[number] = step and (entry.corrective + _SAME_ANGLE) // step * step
                why = f"no whole step fits in its corrective {entry.corrective:g}°" if step else "its taps are not even"
                unmoved = [f"phase_shifter.{entry.line}: {why}, so it does not move after an outage."]
                findings += Code.LIST.findings(() if corrective[number] else unmoved)
    return Shifters(np.array(list(by_line), dtype=np.intp), least, most, corrective), taps


def _taps(entry: PhaseShifter, table: tuple[Floats, Floats] | None, findings: list[Finding]) -> Floats:
    """Positions and rising degrees: by the entry's step, or else those of the file's table within its range."""
    key = f"phase_shifter.{entry.line}"
    if entry.step:
        position = np.arange(1 + (entry.maximum - entry.minimum + _SAME_ANGLE) // entry.step)
        return np.stack([position, entry.minimum + entry.step * position])
    if table is None:
        findings.append(
            Code.LIST.finding(f"{key}: the grid file has no taps for it, so any angle will do. Give `step`.")
        )
        return np.zeros((2, 0))
    taps = np.stack(table)[:, np.unique(table[1], return_index=True)[1]]
    if not (taps := taps[:, np.abs(taps[1] - taps[1].clip(entry.minimum, entry.maximum)) < _SAME_ANGLE]).size:
        raise InputError(f"{key}: none of its taps lies between its minimum and maximum. Widen those.")
    return taps


def _shifted_line(lookup: Lookup, entry: PhaseShifter, findings: list[Finding]) -> list[int]:
    key = f"phase_shifter.{entry.line}"
    if not lookup.every("line", entry.line, key):
        findings.append(Code.LIST.finding(f"{key}: that line is out of service, so it shifts nothing."))
        return []
    if lookup.is_backwards(entry.line):
        raise InputError(f"{key}: that line runs the other way, which decides the angle's sign. Swap its ends.")
    return [lookup.one("line", entry.line, key)]
