"""The lists that a study uses: the case's own, then those of its files, then its own entries. Later ones win."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.lists import Listed, T, read_contingencies, read_monitored, read_rules
from pscopf.study.operation import Contingency, GeneratorRule, Interface
from pscopf.study.schema import Study
from pscopf.text import name_key

Named = TypeVar("Named", Contingency, Interface)


@dataclass(frozen=True, eq=False)
class Lists:
    """An entry in a pair comes after its place in the study or in a file, for messages."""

    contingencies: list[tuple[str, Contingency]]
    interfaces: list[Interface]
    monitored: list[tuple[str, str]] | None  # None: the study makes no choice
    rules: list[tuple[str, GeneratorRule]]
    unchecked: tuple[str, ...] = ()  # the names of listed contingencies that cannot be followed


def gather_lists(case: Case, study: Study, tables: Tables, findings: list[Finding]) -> Lists:
    def read(reader: Callable[..., Listed[T]], path: str, sheet: str | None, key: str) -> list[tuple[str, T]]:
        try:
            entries, doubts = tables.once((reader.__name__, path, sheet), lambda: reader(path, sheet))
        except InputError as error:
            raise InputError(_with_list_keys(str(error), key)) from None
        findings.extend(doubts)
        return entries

    security = study.security
    con, mon = _with_suffix(security.contingency_file, ".con"), _with_suffix(security.monitored_file, ".mon")
    contingencies = [(f"contingency.{entry.name}", entry) for entry in case.contingencies]
    interfaces = [(f"interface.{entry.name}", entry) for entry in case.interfaces]
    monitored = None if security.monitored is None else [("security.monitored", word) for word in security.monitored]
    unchecked: tuple[str, ...] = ()
    if con or mon:
        from pscopf.io.psse.lists import read_lists

        files = con, mon, security.subsystem_file, security.exclude
        psse = tables.once((case, *files), lambda: read_lists(case, *files))
        findings.extend(psse.findings)
        unchecked = psse.unchecked
        contingencies += [(f"{con}, contingency '{entry.name}'", entry) for entry in psse.contingencies]
        interfaces += [(str(mon), entry) for entry in psse.interfaces]
        if psse.monitored is not None:
            monitored = [*(monitored or ()), *((str(mon), label) for label in psse.monitored)]
    elif security.subsystem_file:
        raise InputError("security.subsystem_file: serves only a PSS/E .con or .mon file. Give one, or remove it.")
    if (path := security.contingency_file) and not con:
        contingencies += read(read_contingencies, path, security.contingency_sheet, "contingency_sheet")
    if (path := security.monitored_file) and not mon:
        monitored = (monitored or []) + read(read_monitored, path, security.monitored_sheet, "monitored_sheet")
    rules = []
    for number, rule in enumerate(study.generator, start=1):
        if rule.file is None:
            rules.append((f"generator.{number}", rule))
        else:
            rules += read(read_rules, rule.file, rule.sheet, "sheet")
    contingencies = _overridden(contingencies, study.contingency, "contingency", findings)
    findings += _alike(entry.name for entry in study.contingency)
    interfaces = _overridden(interfaces, study.interface, "interface", findings)
    return Lists(contingencies, [entry for _, entry in interfaces], monitored, rules, unchecked)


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


def _with_list_keys(message: str, sheet_key: str) -> str:
    """Reword a table reader's advice, which names keys of [uncertainty] that lists do not have."""
    message = message.replace("under [uncertainty]: `sheet", f"in the study: `{sheet_key}")
    message = re.sub(r"Set `decimal.*", "Write it with four decimals, or with no mark.", message)
    return message.partition(" If it marks missing data")[0]


def _with_suffix(path: str | None, suffix: str) -> str | None:
    return path if path and os.path.splitext(path)[1].lower() == suffix else None
