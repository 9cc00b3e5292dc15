"""From a study to its verified answer. Its periods are split into stretches, which are solved here or on workers."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from pscopf.engine.loop import SecureSolution
from pscopf.errors import InputError, SolverError, TimeLimitError
from pscopf.findings import Code
from pscopf.formulations import names
from pscopf.formulations.formulation import Outcome
from pscopf.grid.case import Period
from pscopf.io.tables.cache import Tables
from pscopf.model.controls import are_coupled, have_integers
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.catalogue import completed, dataset
from pscopf.results.explanation import coordinates, explain, wind_arrays
from pscopf.results.own import own_parts
from pscopf.results.periods import combine
from pscopf.results.storage.packed import pack, unpack
from pscopf.solvers.registry import open_backend
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.verification.ac.power_flow import engine
from pscopf.words import time_text
from pscopf.workflows.ac.loop import Solved, held_in_ac
from pscopf.workflows.confirmation import confirm, confirm_coupling, remarks
from pscopf.workflows.diagnosis import diagnose
from pscopf.workflows.setup import Inputs, Prepared, Setup, prepare
from pscopf.workflows.starting import with_starts_tried
from pscopf.workflows.taps import at_true_reactances
from pscopf.workflows.workers.folder import Portable, digest
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Record, Supplies

_STRETCH = 6  # periods; fixed, so that no answer depends on how the work was shared out
_MOST_WITHOUT_WORKERS = 24  # periods; starting workers takes some seconds
_ONE_PROBLEM = "The study is one problem, so it is solved in this process and cannot be resumed."
_MOST_BUSES_TO_SHARE = 300


def solve_study(study: Study, inputs: Inputs, execution: Execution | None = None, diagnosed: bool = True) -> Answer:
    """The answer is the same wherever its periods are solved. `diagnosed=False` skips any diagnosis."""
    import_module("linopy")  # before the clock starts
    execution = execution or Execution(workers=0)
    backend = open_backend(study.solver.name)  # a missing solver is refused before a large case is read
    if study.security.ac:
        engine()
    prepared = prepare(study, inputs, execution.progress)
    periods, clock = prepared.periods, prepared.clock
    if not getattr(backend, "integers", False) and have_integers(periods, study):
        raise InputError(
            f"solver.name: {study.solver.name} has no integers, which starts, counted moves and whole taps need. "
            "Choose 'highs'."
        )
    stretches = [periods[at : at + _STRETCH] for at in range(0, len(periods), _STRETCH)]
    is_asked = execution.out is not None or execution.workers or execution.scheduler
    if _is_one_problem(prepared):
        answers, warnings = solve_stretch(prepared, diagnosed), [_ONE_PROBLEM] * bool(is_asked)
    elif is_asked or (len(periods) > _MOST_WITHOUT_WORKERS and execution.workers is None):
        answers, warnings = _solved_by_workers(prepared, stretches, execution)
    else:
        answers, warnings = [], []
        for stretch in stretches:
            clock.say(f"{len(answers):,} of {len(periods):,} periods", len(answers), len(periods))
            answers += solve_stretch(replace(prepared, periods=stretch, clock=clock.silent()), diagnosed)
    if diagnosed and execution.out is None:  # a folder that is resumed must not be solved again
        answers = with_starts_tried(prepared, answers, partial(solve_stretch, diagnosed=False))
    if kept := [replace(period, study=prepared.study, size=period.size | {"kept": 1}) for period in prepared.kept]:
        warnings.append(
            f"Kept as they were stored, and not solved again: the periods before {time_text(periods[0].time)}."
        )
    notes = [*prepared.notes, *Code.SOLUTION.findings(warnings)]
    return combine([*kept, *answers], notes, {"read": prepared.reading_seconds, "solve": clock.elapsed})


def solve_stretch(stretch: Prepared, diagnosed: bool = True) -> list[Answer]:
    """An answer for each period. Raises SolverError rather than return a dispatch that was not verified."""
    periods, taps = stretch.periods, stretch.inputs.case.taps if stretch.inputs.case else {}

    def solve(some: Sequence[Period], diagnosed: bool, like: Answer | None = None) -> list[Answer]:
        def once(periods: Sequence[Period], earlier: SecureSolution | None) -> Solved:
            secured = None

            def together(periods: Sequence[Period]) -> list[Answer]:
                nonlocal secured
                answers, found = _solve_together(replace(stretch, periods=periods), diagnosed, earlier or like)
                secured = found or secured
                return answers

            answers = at_true_reactances(together, periods, taps)
            return answers, secured if answers[0].status == "optimal" else None

        return held_in_ac(once, replace(stretch, periods=some)) if stretch.study.security.ac else once(some, None)[0]

    if _is_one_problem(stretch):
        return solve(periods, diagnosed)
    if _may_share_a_model(stretch.study, periods) and (answers := solve(periods, False))[0].status == "optimal":
        return answers
    answers = []
    for period in periods:
        answers += solve([period], diagnosed, answers[-1] if answers else None)
    return answers


def _is_one_problem(prepared: Prepared) -> bool:
    """A user's constraints may tie the periods together, as a control or a guarantee may."""
    periods, study = prepared.periods, prepared.study
    return (
        len(periods) == 1
        or prepared.inputs.constraints is not None
        or study.guarantees_horizon
        or are_coupled(periods, study)
    )


def _may_share_a_model(study: Study, periods: Sequence[Period]) -> bool:
    """On a small grid, declaring the model takes most of the time, and no longer for several periods than for one.

    Without sharing, 24 uncoupled hours at 30 buses take over 2.5 times as long.
    The other formulations choose samples, margins or a response step by step, and must do so for each period alone.
    """
    is_optimised = study.control.optimise_shares or study.control.hvdc_follows_wind
    is_small = len(periods[0].network.buses) <= _MOST_BUSES_TO_SHARE
    return (
        is_small and names.formulation_of(study).is_one_program and not (is_optimised or have_integers(periods, study))
    )


def _solve_together(prepared: Prepared, diagnosed: bool, like: Answer | SecureSolution | None) -> Solved:
    """Screening starts from the rows that bind `like`: the hour before, or these periods before they were derated."""
    periods, clock = prepared.periods, prepared.clock
    started, setup = clock.elapsed, Setup(prepared)
    if isinstance(like, SecureSolution):
        setup.job.screening.follow(like)
        diagnosed = False
    elif like and "binding_limit" in like.data:
        setup.job.screening.hint(*(like.data[f"binding_{part}"].values for part in ("limit", "outage", "side")))
    outcome = setup.formulation.solve(setup.job)
    answers = [answer_for(setup, outcome, at) for at in clock.in_time(range(len(periods)))]
    if outcome.secured is not None:
        answers = confirm_coupling(answers)
    elif diagnosed:
        diagnoses = diagnose(setup.job.screening, outcome.sets, partial(_is_feasible, prepared))
        answers = [replace(answer, diagnosis=diagnosis) for answer, diagnosis in zip(answers, diagnoses, strict=True)]
    seconds = {"solve": (clock.elapsed - started) / len(periods)}
    return [replace(answer, seconds=seconds) for answer in answers], outcome.secured


def answer_for(setup: Setup, outcome: Outcome, at: int, model: Any = None) -> Answer:
    """One period's, verified. `model` is one that a user solved."""
    problem, drawn, secured = setup.problems[at], setup.draws[at], outcome.secured
    arrays = coordinates(problem) | wind_arrays(problem, outcome.sets[at])
    arrays |= outcome.arrays[at] if outcome.arrays else {}
    answer = Answer.at(
        problem.period,
        problem.study,
        dataset(completed(arrays | explain(secured, at)) if secured else arrays),
        notes=drawn.findings if drawn else (),
        wind_source=drawn.wind_source if drawn else None,
    )
    if secured is None:
        return answer
    decisions, optimum = secured.solved.decisions[at], secured.optimum
    # Of periods that share one program, the first gives its size.
    size = {"rows": optimum.rows, "columns": optimum.columns, "rounds": setup.job.screening.rounds} if at == 0 else {}
    answer = replace(
        answer,
        objective=problem.objective(decisions),
        cost=decisions.cost,
        proved=not secured.doubt,
        gap=secured.gap,
        **own_parts(secured, model),
        certificate=outcome.certificates[at] if outcome.certificates else None,
        size=size | {"verified": confirm(setup.verifier(answer, at), secured.scans[at].intact, answer)},
    )
    doubts = Code.SOLUTION.findings(filter(None, [secured.doubt]))
    notes = (*answer.notes, *doubts, *remarks(answer, secured.scans[at].intact), *setup.formulation.remarks(problem))
    return replace(answer, notes=notes, size=answer.size | setup.measured_risk(answer, at))


def _is_feasible(prepared: Prepared, change: Mapping[str, Any]) -> bool:
    """Whether the same periods have a solution once the study is changed so."""
    times = {period.time for period in prepared.periods}
    try:
        changed = prepare(load_study(prepared.study, change), prepared.inputs)
        periods = [period for period in changed.periods if period.time in times]
        setup = Setup(replace(changed, periods=periods, clock=prepared.clock))
        # Another formulation is a cure only if it earns the guarantee that was asked for.
        job, is_other = setup.job, "formulation.name" in change
        if is_other and not all(test.allowed_risk(job.settings.epsilon, job.settings.beta) for test in job.tests):
            return False
        outcome = setup.formulation.solve(job)
    except InputError:
        return False
    earned = outcome.certificates if is_other else ()
    return outcome.secured is not None and all(certificate.epsilon <= job.settings.epsilon for certificate in earned)


class _Stretches:
    """Each point is a stretch of consecutive periods."""

    def __init__(self, prepared: Prepared, stretches: list[Sequence[Period]]) -> None:
        study, inputs = prepared.study, prepared.inputs
        self.supplies, self.warnings = Supplies(tables=inputs.tables or Tables()), list[str]()
        self.supplies.add_parts(study)
        self.size, self._stretches = len(stretches), stretches
        self.coordinates = {"period": np.array([stretch[0].time for stretch in stretches])}
        case = self.supplies.cases[self.supplies.case_position(study, inputs.case)]
        has_losses = any(period.network.buses.losses.any() for period in prepared.periods)
        settings = Portable().settings(study, case, has_losses)
        points = digest([settings, None if callable(inputs.samples) else inputs.samples])
        self.identity = {"dimensions": [["period", self.size]], "first_point": settings, "points": points}

    def point(self, number: int) -> Sequence[Period]:
        return self._stretches[number]


def _solved_by_workers(
    prepared: Prepared, stretches: list[Sequence[Period]], execution: Execution
) -> tuple[list[Answer], list[str]]:
    study, samples = prepared.study, prepared.inputs.samples
    if execution.out is not None and callable(samples):
        raise InputError("resume: a folder cannot tell one sampler from another. Give the samples as an array.")
    next(prepared.draws())  # reads the wind's tables once, and refuses bad ones here
    plan = _Stretches(prepared, stretches)
    work = partial(_solve_on_worker, plan.supplies.sendable(study), samples)
    records, warnings = collect(plan, work, execution, "solve", unit="stretches of periods")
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


def _solve_on_worker(study: Study, samples: Any, supplies: Supplies, periods: Sequence[Period]) -> Record:
    inputs = Inputs(samples, None, supplies.cases[0], supplies.tables)
    try:
        answers = solve_stretch(Prepared(study, inputs, periods, Clock(study.solver.time_limit)))
    except InputError as error:
        return {"status": "failed", "message": str(error), "bad_input": True}
    solved = all(answer.status == "optimal" for answer in answers)
    return {"status": "optimal" if solved else "infeasible", "answers": base64.b64encode(pack(answers)).decode()}
