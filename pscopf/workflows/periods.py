"""Solves a study's uncoupled periods as a sweep's points are solved: on workers, and kept so as to resume."""

import base64
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pscopf.errors import InputError, SolverError, TimeLimitError
from pscopf.findings import Code
from pscopf.grid.case import Period
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.periods import combine
from pscopf.results.storage.packed import pack, unpack
from pscopf.results.words import time_text
from pscopf.solvers.registry import open_backend
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs, are_coupled, drawn_for, prepare
from pscopf.workflows.solving import solve_apart, solve_prepared, stretches
from pscopf.workflows.workers.folder import Portable, digest
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Record, Supplies

_MOST_WITHOUT_WORKERS = 24  # periods; starting workers takes some seconds


@dataclass(frozen=True, eq=False)
class _Stretch:
    study: Study
    periods: list[Period]


class _Plan:
    """Each point is a stretch of consecutive periods."""

    def __init__(self, study: Study, periods: list[Period], supplies: Supplies, samples: Any) -> None:
        self.supplies, self.warnings, self.stretches = supplies, list[str](), stretches(periods)
        self.size, case = len(self.stretches), supplies.case(study)
        self.coordinates = {"period": np.array([stretch[0].time for stretch in self.stretches])}
        settings = Portable().settings(study, case, any(period.network.buses.losses.any() for period in periods))
        given = None if callable(samples) else samples
        self.identity = {
            "dimensions": [["period", self.size]],
            "first_point": settings,
            "points": digest([settings, given]),
        }
        self._study = supplies.sendable(study)

    def point(self, number: int) -> _Stretch:
        return _Stretch(self._study, self.stretches[number])


def solve_anywhere(study: Study, inputs: Inputs, execution: Execution) -> Answer:
    """As `solve_study`, with the same answer wherever its periods are solved."""
    started, supplies = time.perf_counter(), Supplies()
    open_backend(study.solver.name)  # a missing solver is refused before a large case is read
    case = supplies.case(study)
    read, clock = time.perf_counter() - started, Clock(study.solver.time_limit, execution.progress)
    study, inputs, periods, notes = prepare(study, replace(inputs, tables=supplies.tables), case)
    is_asked = execution.out is not None or execution.workers or execution.scheduler
    if len(periods) == 1 or are_coupled(periods, inputs):
        if is_asked:
            alone = "The study is one problem, so it is solved in this process and cannot be resumed."
            notes.append(Code.SOLUTION.finding(alone))
    elif is_asked or (len(periods) > _MOST_WITHOUT_WORKERS and execution.workers is None):
        answers, told = _solved(study, periods, inputs, supplies, execution)
        return combine(answers, [*notes, *Code.SOLUTION.findings(told)], {"read": read, "solve": clock.elapsed})
    return solve_prepared(study, periods, inputs, clock, notes, read)


def _solved(
    study: Study, periods: list[Period], inputs: Inputs, supplies: Supplies, execution: Execution
) -> tuple[list[Answer], list[str]]:
    if execution.out is not None and callable(inputs.samples):
        raise InputError("resume: a folder cannot tell one sampler from another. Give the samples as an array.")
    supplies.add_parts(study)
    drawn_for(study, periods[0], inputs, coupled=False)  # reads the wind's tables once, and refuses bad ones here
    plan = _Plan(study, periods, supplies, inputs.samples)
    records, warnings = collect(
        plan, partial(_solve_stretch, inputs.samples), execution, "solve", unit="stretches of periods"
    )
    answers = []
    for number, stretch in enumerate(plan.stretches):
        record, place = records[number], f"From {time_text(stretch[0].time)}"
        if "answers" not in record:
            kind = (
                InputError
                if record.get("bad_input")
                else TimeLimitError
                if record["status"] == "time_limit"
                else SolverError
            )
            raise kind(f"{place}: {record.get('message')}")
        try:
            answers += unpack(base64.b64decode(record["answers"]), study)
        except ValueError:
            raise InputError(
                f"{execution.out}: points/{number:06}.json is damaged. Delete it, and run again."
            ) from None
    return answers, warnings


def _solve_stretch(samples: Any, supplies: Supplies, stretch: _Stretch) -> Record:
    inputs, limit = Inputs(samples, None, supplies.cases[0], supplies.tables), stretch.study.solver.time_limit
    try:
        answers = solve_apart(stretch.study, stretch.periods, inputs, Clock(limit))
    except InputError as error:
        return {"status": "failed", "message": str(error), "bad_input": True}
    solved = all(answer.status == "optimal" for answer in answers)
    return {"status": "optimal" if solved else "infeasible", "answers": base64.b64encode(pack(answers)).decode()}
