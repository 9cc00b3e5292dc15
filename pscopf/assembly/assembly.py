"""From a case and a study to the network of each period. Errors name the study's key; the caller adds its file."""

from pscopf.assembly.assembler import Assembler
from pscopf.assembly.conditions import Conditions
from pscopf.assembly.outages import select_outages
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Network
from pscopf.grid.topology import Topology, find_topology
from pscopf.study.schema import Study

__all__ = ["assemble", "assemble_periods", "select_outages"]


def assemble(case: Case, study: Study) -> tuple[Network, Topology]:
    """The network of the study's first period."""
    network = assemble_periods(case, study)[0][0].network
    return network, find_topology(network)


def assemble_periods(case: Case, study: Study, tables: object = None) -> tuple[list[Period], list[str]]:
    """The study's periods, and what assembling them warned of. The case's own warnings are not repeated."""
    assembler = Assembler(case, study)
    return assembler.periods([Conditions()]), assembler.warnings
