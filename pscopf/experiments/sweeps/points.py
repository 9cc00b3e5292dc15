"""One point of a sweep: what it needs, and the record that solving it leaves."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from pscopf.errors import PscopfError, TimeLimitError
from pscopf.findings import Finding
from pscopf.formulations import names
from pscopf.grid.case import Case
from pscopf.grid.network import Floats
from pscopf.io.cases import READ_WITH, read_case
from pscopf.io.tables.cache import Tables
from pscopf.results.answer import Answer
from pscopf.results.words import iso_time
from pscopf.solvers import registry
from pscopf.study.schema import Study
from pscopf.verification.validation import count_violations
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

# Plain JSON data. docs/sweeps.md lists the keys, which are part of the folder's format.
Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Point:
    study: Study
    case: int  # a position in `Supplies.cases`
    actual: dict[str, Floats] | None = None


@dataclass(eq=False)
class Supplies:
    """Every file that the points name, parsed, and the user's own parts. Each worker gets it once."""

    cases: list[Case] = field(default_factory=list)
    tables: Tables = field(default_factory=Tables)
    solvers: dict[str, Any] = field(default_factory=dict)
    formulations: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)  # about the sweep's own tables, and so about every point
    _positions: dict[Hashable, int] = field(default_factory=dict)

    def case_position(self, study: Study) -> int:
        settings = study.network
        source = settings.case if isinstance(settings.case, str) else id(settings.case)
        key = (source, *(getattr(settings, name) for name in READ_WITH))
        if key not in self._positions:
            self.cases.append(read_case(settings))
            self._positions[key] = len(self.cases) - 1
        return self._positions[key]

    def case(self, study: Study) -> Case:
        return self.cases[self.case_position(study)]

    def add_parts(self, study: Study) -> None:
        """A solver or formulation registered in this process is unknown to any other."""
        if (solver := study.solver.name) not in registry.BUILT_IN and solver in registry.added.names():
            self.solvers[solver] = registry.added.get(solver)
        if (formulation := study.formulation_name) not in names.BUILT_IN:
            self.formulations[formulation] = names.added.get(formulation)

    def register_parts(self) -> None:
        for name, backend in self.solvers.items():
            registry.added.register(name, backend)
        for name, choose in self.formulations.items():
            names.added.register(name, choose)


Work: TypeAlias = Callable[[Supplies, Any], Record]


def attempt(work: Work, supplies: Supplies, point: Point) -> Record:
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


def solve_point(supplies: Supplies, point: Point) -> Record:
    inputs = Inputs(case=supplies.cases[point.case], tables=supplies.tables)
    answer = solve_study(point.study, inputs, diagnosed=False)
    answer = replace(answer, notes=(*answer.notes, *supplies.findings))
    record: Record = {"status": answer.status, "seconds": answer.seconds["solve"], "warnings": list(answer.warnings)}
    record["security"] = answer.security
    if answer.status != "optimal":
        return record
    record |= {
        "secure": bool(answer.secure),
        "objective": answer.objective,
        "cost": answer.cost,
        "overload": max(float(period.overloads.sum()) for period in answer.periods or [answer]),
    }
    if answer.periods:
        record["periods"] = [{"time": iso_time(period.time), **_set_points(period)} for period in answer.periods]
    else:
        record |= _set_points(answer)
    if answer.certificate:
        record |= {"epsilon": answer.certificate.epsilon, "samples": answer.certificate.samples}
    return record | (_realised(answer, point.actual) if point.actual else {})


def _set_points(period: Answer) -> Record:
    return {"dispatch": period.dispatch.to_series().to_dict(), "setpoint": period.hvdc.to_series().to_dict()}


def _realised(answer: Answer, actual: dict[str, Floats]) -> Record:
    farms = answer.network.farms
    output = np.column_stack([actual[farm] for farm in farms.label])
    if not len(output):
        return {"instants": 0}
    errors = np.clip(output, 0.0, farms.capacity) - farms.forecast
    share = printed = count_violations(answer, errors).probability
    if answer.overloads.size and share < 1:
        unwidened = replace(answer, data=answer.data.isel(limit=slice(0, 0)))
        printed = count_violations(unwidened, errors).probability
    return {"instants": len(errors), "violated": float(printed > 0), "violation": printed, "violation_widened": share}
