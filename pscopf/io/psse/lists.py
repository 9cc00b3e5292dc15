"""The lists that go with a RAW file: contingencies, monitored elements, and the subsystems that both use."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from pscopf.findings import Finding
from pscopf.grid.case import Case
from pscopf.io.case_limits import read_bytes
from pscopf.io.case_text import read_case_text
from pscopf.io.inspection import Inspection
from pscopf.io.psse.contingencies import read_contingencies
from pscopf.io.psse.monitored import read_monitored
from pscopf.io.psse.names import Names
from pscopf.io.psse.raw import RawCase
from pscopf.study.operation import Contingency, Interface

MOST_LIST_BYTES = 50_000_000

File = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Lists:
    contingencies: tuple[Contingency, ...] = ()
    monitored: tuple[str, ...] | None = None  # None: every line
    interfaces: tuple[Interface, ...] = ()
    findings: tuple[Finding, ...] = ()
    unchecked: tuple[str, ...] = ()  # the names of the contingencies that cannot be followed


def read_lists(
    case: Case, contingency_file: File, monitored_file: File, subsystem_file: File, excluded: Collection[str] = ()
) -> Lists:
    """`excluded` is the study's `security.exclude`: what it names may be unreadable without casting a doubt."""
    findings = list[Finding]()

    def opened(file: str | os.PathLike[str]) -> tuple[Inspection, str]:
        inspection = Inspection(os.fspath(file), findings)
        read_bytes(Path(file), MOST_LIST_BYTES)
        return inspection, read_case_text(inspection, Path(file)).replace("\xa0", " ")

    given = [file for file in (contingency_file, monitored_file, subsystem_file) if file is not None]
    if not given:
        return Lists()
    if not isinstance(case, RawCase):
        Inspection(os.fspath(given[0])).fail(
            "a PSS/E list names the circuits of a RAW file, and network.case is not one. Write the list in the "
            "study, as [[contingency]], [[interface]] and security.monitored."
        )
    names = Names(case)
    if subsystem_file is not None:
        names.read_subsystems(*opened(subsystem_file))
    lists = Lists()
    if contingency_file is not None:
        contingencies, unchecked = read_contingencies(names, *opened(contingency_file), excluded)
        lists = replace(lists, contingencies=contingencies, unchecked=unchecked)
    if monitored_file is not None:
        monitored, interfaces = read_monitored(names, *opened(monitored_file))
        lists = replace(lists, monitored=monitored, interfaces=interfaces)
    return replace(lists, findings=tuple(findings))
