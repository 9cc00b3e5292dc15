"""What a worker is given to solve one point, and the record that it gives back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from pscopf.errors import PscopfError, TimeLimitError
from pscopf.findings import Finding
from pscopf.formulations import names
from pscopf.grid.case import Case
from pscopf.io.cases import READ_WITH, read_case
from pscopf.io.tables.cache import Tables
from pscopf.solvers import registry
from pscopf.study.schema import Study

MOST_POINTS = 1_000_000

# Plain JSON data. docs/sweeps.md lists the keys, which are part of the folder's format.
Record: TypeAlias = dict[str, Any]


@dataclass(eq=False)
class Supplies:
    """Every file that the points name, parsed, and the user's own parts. Each worker gets it once."""

    cases: list[Case] = field(default_factory=list)
    tables: Tables = field(default_factory=Tables)
    solvers: dict[str, Any] = field(default_factory=dict)
    formulations: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)  # about the sweep's own tables, and so about every point
    _positions: dict[Hashable, int] = field(default_factory=dict)

    def case_position(self, study: Study, case: Case | None = None) -> int:
        """`case` is the study's, if it has been read."""
        settings = study.network
        source = settings.case if isinstance(settings.case, str) else id(settings.case)
        key = (source, *(getattr(settings, name) for name in READ_WITH))
        if key not in self._positions:
            self.cases.append(case or read_case(settings))
            self._positions[key] = len(self.cases) - 1
        return self._positions[key]

    def case(self, study: Study) -> Case:
        return self.cases[self.case_position(study)]

    def sendable(self, study: Study) -> Study:
        """The study with a name in place of another tool's network object, since workers get the parsed case.

        For AC power flows they read the grid itself.
        """
        if isinstance(study.network.case, str) or study.security.ac:
            return study
        network = study.network.model_copy(update={"case": self.case(study).network.name})
        return study.model_copy(update={"network": network})

    def add_parts(self, study: Study) -> None:
        """A solver or formulation registered in this process is unknown to any other."""
        if (solver := study.solver.name) not in registry.BUILT_IN and solver in registry.added.names():
            self.solvers[solver] = registry.added.get(solver)
        if names.is_added(formulation := study.formulation_name):
            self.formulations[formulation] = names.added.get(formulation)

    def register_parts(self) -> None:
        for name, backend in self.solvers.items():
            registry.added.register(name, backend)
        for name, choose in self.formulations.items():
            names.added.register(name, choose)


class Points(Protocol):
    """Independent tasks, numbered from 0 through their coordinates, the last of which changes fastest."""

    size: int
    coordinates: dict[str, NDArray[Any]]
    supplies: Supplies
    warnings: list[str]
    identity: dict[str, Any]  # what must be the same for a folder to be resumed

    def point(self, number: int) -> Any: ...


Work: TypeAlias = Callable[[Supplies, Any], Record]


def attempt(work: Work, supplies: Supplies, point: Any) -> Record:
    """Whatever goes wrong at one point is that point's record."""
    try:
        return work(supplies, point)
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Record:
    return {
        "status": "time_limit" if isinstance(error, TimeLimitError) else "failed",
        "message": str(error) if isinstance(error, PscopfError) else f"{type(error).__name__}: {error}",
    }
