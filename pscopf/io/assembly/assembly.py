"""From a case and a study to the network of each period. Errors name the study's key; the caller adds its file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError, with_warnings
from pscopf.findings import Code, Finding, in_scope
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Network
from pscopf.io.assembly.assembler import Assembler
from pscopf.io.assembly.outages import select_outages
from pscopf.io.assembly.timetable import list_conditions
from pscopf.io.tables.cache import Tables
from pscopf.study.schema import Study

__all__ = ["assemble", "assemble_periods", "select_outages"]


def assemble(case: Case, study: Study, tables: Tables | None = None) -> Network:
    """The network of the study's first period."""
    return assemble_periods(case, study, tables)[0][0].network


def assemble_periods(
    case: Case, study: Study, tables: Tables | None = None, is_checked: bool = False
) -> tuple[list[Period], list[Finding]]:
    """The study's periods, and all that reading them found. `is_checked`: the schedule will stand as it is."""
    tables = tables or Tables()
    if study.periods and len(case.period_stores):
        case = replace(case, network=replace(case.network, stores=case.period_stores))
    try:
        assembler = Assembler(case, study, tables, is_checked)
        conditions = list_conditions(case, study, assembler.lookup, tables, assembler.findings)
        periods = assembler.periods(conditions)
    except InputError as error:
        raise InputError(with_warnings(str(error), case.warnings)) from None
    return periods, _as_they_matter([*case.findings, *assembler.findings], periods, study, is_checked)


def _as_they_matter(
    findings: Sequence[Finding], periods: list[Period], study: Study, is_checked: bool
) -> list[Finding]:
    """A reader cannot know whether what it left out bears on this study."""
    findings = in_scope(findings, "schedule") if is_checked else findings
    findings = in_scope(findings, "periods") if len(periods) > 1 else findings
    every = {id(period.network.lines): period.network.lines for period in periods}.values()
    unrated = [np.isinf(lines.rating) & np.isinf(lines.outage_rating(study.network.outage_rating)) for lines in every]
    if not any((lines.monitored & without).any() for lines, without in zip(every, unrated, strict=True)):
        findings = [replace(each, effect="note") if each.code == Code.RATING_DROPPED else each for each in findings]
    if any(len(without) and without.all() for without in unrated) and not study.network.angle_limits:
        caveat = f"{periods[0].network.name}: no line has a rating, so no line is limited."
        return [*findings, Code.NO_RATINGS.finding(caveat)]
    return list(findings)
