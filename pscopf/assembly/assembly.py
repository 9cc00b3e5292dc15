"""From a case and a study to the network of each period. Errors name the study's key; the caller adds its file."""

from dataclasses import replace

from pscopf.assembly.assembler import Assembler
from pscopf.assembly.outages import select_outages
from pscopf.assembly.timetable import list_conditions
from pscopf.errors import InputError, with_warnings
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Network
from pscopf.study.schema import Study
from pscopf.uncertainty.tables import Tables

__all__ = ["assemble", "assemble_periods", "select_outages"]


def assemble(case: Case, study: Study, tables: Tables | None = None) -> Network:
    """The network of the study's first period."""
    return assemble_periods(case, study, tables)[0][0].network


def assemble_periods(case: Case, study: Study, tables: Tables | None = None) -> tuple[list[Period], list[str]]:
    """The study's periods, and what assembling them warned of. The case's own warnings are not repeated."""
    tables = tables or Tables()
    if study.periods and len(case.period_stores):
        case = replace(case, network=replace(case.network, stores=case.period_stores))
    try:
        assembler = Assembler(case, study, tables)
        conditions = list_conditions(case, study, assembler.lookup, tables, assembler.warnings)
        return assembler.periods(conditions), assembler.warnings
    except InputError as error:
        raise InputError(with_warnings(str(error), case.warnings)) from None
