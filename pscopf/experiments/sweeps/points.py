"""One point of a sweep: what it needs, and the record that solving it leaves."""

from dataclasses import dataclass, replace

import numpy as np

from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.results.words import iso_time
from pscopf.study.schema import Study
from pscopf.verification.validation import count_violations
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.tasks import Record, Supplies


@dataclass(frozen=True, eq=False)
class Point:
    study: Study
    case: int  # a position in `Supplies.cases`
    actual: dict[str, Floats] | None = None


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
