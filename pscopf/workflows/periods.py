"""A study's periods, split into stretches that are solved here or on workers, and joined again."""

import base64
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pscopf.errors import InputError, SolverError, TimeLimitError
from pscopf.findings import Code
from pscopf.grid.case import Period
from pscopf.io.tables.cache import Tables
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.periods import combine
from pscopf.results.storage.packed import pack, unpack
from pscopf.solvers.registry import open_backend
from pscopf.study.schema import Study
from pscopf.words import time_text
from pscopf.workflows.setup import Inputs, drawn_for, prepare
from pscopf.workflows.solving import is_one_problem, solve_stretch
from pscopf.workflows.workers.folder import Portable, digest
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Record, Supplies

_STRETCH = 6  # periods; fixed, so that no answer depends on how the work was shared out
_MOST_WITHOUT_WORKERS = 24  # periods; starting workers takes some seconds
_ONE_PROBLEM = "The study is one problem, so it is solved in this process and cannot be resumed."


def solve_study(study: Study, inputs: Inputs, execution: Execution | None = None, diagnosed: bool = True) -> Answer:
    """The answer is the same wherever its periods are solved. `diagnosed=False` skips any diagnosis."""
    execution = execution or Execution(workers=0)
    open_backend(study.solver.name)  # a missing solver is refused before a large case is read
    prepared = prepare(study, inputs, execution.progress)
    study, inputs, periods, clock = prepared.study, prepared.inputs, prepared.periods, prepared.clock
    is_whole = is_one_problem(study, periods, inputs)
    stretches = [periods] if is_whole else [periods[at : at + _STRETCH] for at in range(0, len(periods), _STRETCH)]
    is_asked = execution.out is not None or execution.workers or execution.scheduler
    if not is_whole and (is_asked or (len(periods) > _MOST_WITHOUT_WORKERS and execution.workers is None)):
        answers, warnings = _solved_by_workers(study, stretches, inputs, execution)
    else:
        answers, warnings = [], [_ONE_PROBLEM] * bool(is_asked)
        for stretch in stretches:
            if not is_whole:
                clock.say(f"{len(answers):,} of {len(periods):,} periods", len(answers), len(periods))
            answers += solve_stretch(study, stretch, inputs, clock if is_whole else clock.silent(), diagnosed)
    notes = [*prepared.notes, *Code.SOLUTION.findings(warnings)]
    return combine(answers, notes, {"read": prepared.reading_seconds, "solve": clock.elapsed})


@dataclass(frozen=True, eq=False)
class _Stretch:
    study: Study
    periods: list[Period]


class _Stretches:
    """Each point is a stretch of consecutive periods."""

    def __init__(self, study: Study, stretches: list[list[Period]], supplies: Supplies, samples: Any) -> None:
        periods = [period for stretch in stretches for period in stretch]
        self.supplies, self.warnings, self.stretches = supplies, list[str](), stretches
        self.size, case = len(self.stretches), supplies.cases[0]
        self.coordinates = {"period": np.array([stretch[0].time for stretch in self.stretches])}
        settings = Portable().settings(study, case, any(period.network.buses.losses.any() for period in periods))
        errors = None if callable(samples) else samples
        self.identity = {
            "dimensions": [["period", self.size]],
            "first_point": settings,
            "points": digest([settings, errors]),
        }
        self._study = supplies.sendable(study)

    def point(self, number: int) -> _Stretch:
        return _Stretch(self._study, self.stretches[number])


def _solved_by_workers(
    study: Study, stretches: list[list[Period]], inputs: Inputs, execution: Execution
) -> tuple[list[Answer], list[str]]:
    if execution.out is not None and callable(inputs.samples):
        raise InputError("resume: a folder cannot tell one sampler from another. Give the samples as an array.")
    supplies = Supplies(tables=inputs.tables or Tables())
    supplies.case_position(study, inputs.case)
    supplies.add_parts(study)
    drawn_for(study, stretches[0][0], inputs, coupled=False)  # reads the wind's tables once, and refuses bad ones here
    plan = _Stretches(study, stretches, supplies, inputs.samples)
    records, warnings = collect(
        plan, partial(_solve_on_worker, inputs.samples), execution, "solve", unit="stretches of periods"
    )
    answers = []
    for number, stretch in enumerate(stretches):
        record, place = records[number], f"From {time_text(stretch[0].time)}"
        if "answers" not in record:
            failure = TimeLimitError if record["status"] == "time_limit" else SolverError
            raise (InputError if record.get("bad_input") else failure)(f"{place}: {record.get('message')}")
        try:
            answers += unpack(base64.b64decode(record["answers"]), study)
        except ValueError:
            raise InputError(
                f"{execution.out}: points/{number:06}.json is damaged. Delete it, and run again."
            ) from None
    return answers, warnings


def _solve_on_worker(samples: Any, supplies: Supplies, stretch: _Stretch) -> Record:
    inputs, limit = Inputs(samples, None, supplies.cases[0], supplies.tables), stretch.study.solver.time_limit
    try:
        answers = solve_stretch(stretch.study, stretch.periods, inputs, Clock(limit))
    except InputError as error:
        return {"status": "failed", "message": str(error), "bad_input": True}
    solved = all(answer.status == "optimal" for answer in answers)
    return {"status": "optimal" if solved else "infeasible", "answers": base64.b64encode(pack(answers)).decode()}
