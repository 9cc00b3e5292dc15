"""The lists that a study uses: the case's own, then those of its files, then its own entries. Later ones win."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pscopf.errors import InputError
from pscopf.grid.case import Case
from pscopf.readers.tables.lists import Listed, T, read_contingencies, read_monitored, read_rules
from pscopf.study.generators import GeneratorRule
from pscopf.study.operation import Contingency, Interface
from pscopf.study.schema import Security, Study
from pscopf.uncertainty.tables import Tables


@dataclass(frozen=True, eq=False)
class Lists:
    """Entries come with their place, for messages."""

    contingencies: list[tuple[str, Contingency]]
    interfaces: list[Interface]
    monitored: list[tuple[str, str]] | None  # None: the study makes no choice
    rules: list[tuple[str, GeneratorRule]]


def gather_lists(case: Case, study: Study, tables: Tables, warnings: list[str]) -> Lists:
    def read(reader: Callable[..., Listed[T]], path: str, sheet: str | None, key: str) -> list[tuple[str, T]]:
        try:
            entries, doubts = tables.once((reader.__name__, path, sheet), lambda: reader(path, sheet))
        except InputError as error:
            raise InputError(_with_own_cures(str(error), key)) from None
        warnings.extend(doubts)
        return entries

    security = study.security
    con, mon = _with_suffix(security.contingency_file, ".con"), _with_suffix(security.monitored_file, ".mon")
    contingencies = [(f"contingency.{entry.name}", entry) for entry in case.contingencies]
    interfaces = list(case.interfaces)
    monitored = None if security.monitored is None else [("security.monitored", word) for word in security.monitored]
    if con or mon:
        found = _psse_lists(case, security, con, mon, tables)
        warnings.extend(found.warnings)
        contingencies += [(f"{con}, contingency '{entry.name}'", entry) for entry in found.contingencies]
        interfaces += found.interfaces
        if found.monitored is not None:
            monitored = [*(monitored or ()), *((str(mon), label) for label in found.monitored)]
    elif security.subsystem_file:
        raise InputError("security.subsystem_file: serves only a PSS/E .con or .mon file. Give one, or remove it.")
    if security.contingency_file and not con:
        contingencies += read(
            read_contingencies, security.contingency_file, security.contingency_sheet, "contingency_sheet"
        )
    if security.monitored_file and not mon:
        monitored = [
            *(monitored or ()),
            *read(read_monitored, security.monitored_file, security.monitored_sheet, "monitored_sheet"),
        ]
    contingencies += [(f"contingency.{entry.name}", entry) for entry in study.contingency]

    by_name: dict[str, tuple[str, Contingency]] = {}
    for place, entry in contingencies:
        if entry.name in by_name and by_name[entry.name][1] != entry:
            warnings.append(f"{place}: replaces an earlier contingency of the name '{entry.name}'.")
        by_name[entry.name] = place, entry
    rules = []
    for number, rule in enumerate(study.generator, start=1):
        rules += (
            read(read_rules, rule.file, rule.sheet, "sheet")
            if rule.file is not None
            else [(f"generator.{number}", rule)]
        )
    interfaces = list({entry.name: entry for entry in (*interfaces, *study.interface)}.values())
    return Lists(list(by_name.values()), interfaces, monitored, rules)


def _with_own_cures(message: str, sheet_key: str) -> str:
    """The readers' cures name keys that the wind's tables have, and lists do not."""
    message = message.replace("under [uncertainty]: `sheet", f"in the study: `{sheet_key}")
    message = re.sub(r"Set `decimal.*", "Write it with four decimals, or with no mark.", message)
    return message.partition(" If it marks missing data")[0]


def _with_suffix(path: str | None, suffix: str) -> str | None:
    return path if path and os.path.splitext(path)[1].lower() == suffix else None


def _psse_lists(case: Case, security: Security, con: str | None, mon: str | None, tables: Tables) -> Any:
    from pscopf.readers.grids.psse.lists import read_lists

    files = con, mon, security.subsystem_file
    return tables.once((case, *files), lambda: read_lists(case, *files))
