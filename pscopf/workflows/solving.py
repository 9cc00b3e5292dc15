"""From a study to a checked answer."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from pscopf.errors import InputError
from pscopf.findings import Finding
from pscopf.formulations import names
from pscopf.formulations.outcome import Outcome
from pscopf.formulations.variants import variant
from pscopf.grid.case import Period
from pscopf.io.cases import read_case
from pscopf.progress import Clock, Listener
from pscopf.results.answer import Answer
from pscopf.results.explanation import coordinates, explain, wind_arrays
from pscopf.results.periods import combine
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.workflows.confirmation import confirm, confirm_coupling, remarks
from pscopf.workflows.diagnosis import diagnose
from pscopf.workflows.setup import Inputs, Setup, are_coupled, prepare
from pscopf.workflows.taps import at_true_reactances

_STRETCH = 6  # periods
_MOST_BUSES_TO_SHARE = 300


def solve_study(study: Study, inputs: Inputs, listener: Listener | None = None, diagnosed: bool = True) -> Answer:
    """Raises SolverError rather than return an unchecked dispatch. `diagnosed=False` skips the diagnosis."""
    started = time.perf_counter()
    case = inputs.case or read_case(study.network)
    read, clock = time.perf_counter() - started, Clock(study.solver.time_limit, listener)
    study, inputs, periods, notes = prepare(study, inputs, case)
    return solve_prepared(study, periods, inputs, clock, notes, read, diagnosed)


def solve_prepared(
    study: Study,
    periods: list[Period],
    inputs: Inputs,
    clock: Clock,
    notes: Sequence[Finding],
    read: float,
    diagnosed: bool = True,
) -> Answer:
    """From what `prepare` gives, and the seconds that reading took."""
    answers: list[Answer] = []
    if len(periods) == 1 or are_coupled(periods, inputs):
        answers = solve_periods(study, periods, inputs, clock, diagnosed)
    for stretch in () if answers else stretches(periods):
        clock.say(f"{len(answers):,} of {len(periods):,} periods", len(answers), len(periods))
        answers += solve_apart(study, stretch, inputs, clock.silent(), diagnosed)
    seconds = {"read": read, "solve": clock.elapsed}
    if periods[0].time is None:
        return replace(answers[0], notes=(*notes, *answers[0].notes), seconds=seconds)
    return combine(answers, notes, seconds)


def stretches(periods: list[Period]) -> list[list[Period]]:
    """Uncoupled periods in runs of a fixed length, so that no answer depends on how the work was shared out."""
    return [periods[start : start + _STRETCH] for start in range(0, len(periods), _STRETCH)]


def solve_apart(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, diagnosed: bool = True
) -> list[Answer]:
    """Uncoupled periods, each starting from the rows that bound the one before."""
    if _may_share_a_model(study, periods):
        answers = solve_periods(study, periods, inputs, clock, diagnosed=False)
        if answers[0].status == "optimal":
            return answers
    answers = []
    for period in periods:
        answers += solve_periods(study, [period], inputs, clock, diagnosed, answers[-1] if answers else None)
    return answers


def _may_share_a_model(study: Study, periods: Sequence[Period]) -> bool:
    """On a small grid, declaring the model takes most of the time, and no longer for several periods than for one.

    The other formulations choose samples, margins or a response step by step, and must do so for each period alone.
    """
    is_one_program = study.formulation_name in (*names.DETERMINISTIC, "robust-vertex")
    is_one_program &= not (study.control.optimise_shares or study.control.hvdc_follows_wind)
    return is_one_program and len(periods) > 1 and len(periods[0].network.buses) <= _MOST_BUSES_TO_SHARE


def solve_periods(
    study: Study,
    periods: Sequence[Period],
    inputs: Inputs,
    clock: Clock,
    diagnosed: bool = True,
    like: Answer | None = None,
) -> list[Answer]:
    """An answer for each of the periods, which are solved together. Screening starts from the rows that bind `like`."""
    solve = partial(_solve_together, study, inputs=inputs, clock=clock, diagnosed=diagnosed, like=like)
    return at_true_reactances(solve, periods, inputs.case.taps if inputs.case else {})


def _solve_together(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, diagnosed: bool, like: Answer | None
) -> list[Answer]:
    started, setup = clock.elapsed, Setup(study, periods, inputs, clock)
    if like and "binding_limit" in like.data:
        setup.job.screening.hint(*(like.data[f"binding_{part}"].values for part in ("limit", "outage", "side")))
    outcome = variant(study).solve(setup.job)
    share = (clock.elapsed - started) / len(periods)
    answers = [_answer(setup, outcome, at, share) for at in range(len(periods))]
    if outcome.secured is not None:
        confirm_coupling(answers)
    elif diagnosed:
        found = diagnose(setup.job.screening, outcome.winds, partial(_is_feasible, study, periods, inputs, clock))
        answers = [replace(answer, diagnosis=own) for answer, own in zip(answers, found, strict=True)]
    return [replace(answer, seconds={"solve": (clock.elapsed - started) / len(periods)}) for answer in answers]


def _answer(setup: Setup, outcome: Outcome, at: int, seconds: float) -> Answer:
    problem, drawn, secured = setup.problems[at], setup.draws[at], outcome.secured
    arrays = (
        coordinates(problem) | wind_arrays(problem, outcome.winds[at]) | (outcome.arrays[at] if outcome.arrays else {})
    )
    answer = Answer(
        setup.study,
        problem.network,
        "infeasible" if secured is None else "optimal",
        xr.Dataset(arrays | (explain(secured, at) if secured else {})),
        notes=drawn.findings if drawn else (),
        wind_source=drawn.reserve if drawn else None,
        time=problem.period.time,
        hours=problem.period.hours,
        weight=problem.period.weight,
    )
    if secured is None:
        return answer
    decisions, optimum = secured.solved.decisions[at], secured.priced.optimum
    # Of periods that share one program, the first gives its size.
    size = {"rows": optimum.rows, "columns": optimum.columns, "rounds": setup.job.screening.rounds} if at == 0 else {}
    answer = replace(
        answer,
        objective=problem.objective(decisions),
        cost=decisions.cost,
        proved=secured.is_proved,
        certificate=outcome.certificates[at] if outcome.certificates else None,
        size=size | {"verified": confirm(setup.verifier(secured, at), secured.findings[at].intact, answer, seconds)},
    )
    return replace(answer, notes=(*answer.notes, *remarks(answer, secured)))


def _is_feasible(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, change: Mapping[str, Any]
) -> bool:
    """Whether the same periods have a solution once the study is changed so."""
    assert inputs.case is not None
    times = {period.time for period in periods}
    try:
        study, inputs, every, _ = prepare(load_study(study, change), inputs, inputs.case)
        setup = Setup(study, [period for period in every if period.time in times], inputs, clock)
        # Another formulation is a cure only if it earns the guarantee that was asked for.
        job, is_other = setup.job, "formulation.name" in change
        if is_other and not all(own.allowed_risk(job.settings.epsilon, job.settings.beta) for own in job.tests):
            return False
        outcome = variant(study).solve(job)
    except InputError:
        return False
    earned = outcome.certificates if is_other else ()
    return outcome.secured is not None and all(own.epsilon <= job.settings.epsilon for own in earned)
