"""From some periods of a study to their verified answers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pscopf.errors import InputError
from pscopf.formulations import names
from pscopf.formulations.formulation import Outcome
from pscopf.grid.case import Period
from pscopf.model.controls import are_coupled
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.catalogue import completed, dataset
from pscopf.results.explanation import coordinates, explain, wind_arrays
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.workflows.confirmation import confirm, confirm_coupling, remarks
from pscopf.workflows.diagnosis import diagnose
from pscopf.workflows.setup import Inputs, Setup, prepare
from pscopf.workflows.taps import at_true_reactances

_MOST_BUSES_TO_SHARE = 300


def solve_stretch(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, diagnosed: bool = True
) -> list[Answer]:
    """An answer for each period. Raises SolverError rather than return a dispatch that was not verified."""

    def solve(some: Sequence[Period], diagnosed: bool, like: Answer | None = None) -> list[Answer]:
        together = partial(_solve_together, study, inputs=inputs, clock=clock, diagnosed=diagnosed, like=like)
        return at_true_reactances(together, some, inputs.case.taps if inputs.case else {})

    if is_one_problem(study, periods, inputs):
        return solve(periods, diagnosed)
    if _may_share_a_model(study, periods) and (answers := solve(periods, False))[0].status == "optimal":
        return answers
    answers = []
    for period in periods:
        answers += solve([period], diagnosed, answers[-1] if answers else None)
    return answers


def is_one_problem(study: Study, periods: Sequence[Period], inputs: Inputs) -> bool:
    """A user's constraints may tie the periods together, as a control may."""
    return len(periods) == 1 or inputs.constraints is not None or are_coupled(periods, study)


def _may_share_a_model(study: Study, periods: Sequence[Period]) -> bool:
    """On a small grid, declaring the model takes most of the time, and no longer for several periods than for one.

    Without sharing, 24 uncoupled hours at 30 buses take over 2.5 times as long.
    The other formulations choose samples, margins or a response step by step, and must do so for each period alone.
    """
    is_optimised = study.control.optimise_shares or study.control.hvdc_follows_wind
    is_small = len(periods[0].network.buses) <= _MOST_BUSES_TO_SHARE
    return is_small and names.formulation_of(study).is_one_program and not is_optimised


def _solve_together(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, diagnosed: bool, like: Answer | None
) -> list[Answer]:
    """Screening starts from the rows that bind `like`."""
    started, setup = clock.elapsed, Setup(study, periods, inputs, clock)
    if like and "binding_limit" in like.data:
        setup.job.screening.hint(*(like.data[f"binding_{part}"].values for part in ("limit", "outage", "side")))
    outcome = setup.formulation.solve(setup.job)
    share = (clock.elapsed - started) / len(periods)
    answers = [_answer(setup, outcome, at, share) for at in range(len(periods))]
    if outcome.secured is not None:
        confirm_coupling(answers)
    elif diagnosed:
        diagnoses = diagnose(setup.job.screening, outcome.sets, partial(_is_feasible, study, periods, inputs, clock))
        answers = [replace(answer, diagnosis=diagnosis) for answer, diagnosis in zip(answers, diagnoses, strict=True)]
    return [replace(answer, seconds={"solve": (clock.elapsed - started) / len(periods)}) for answer in answers]


def _answer(setup: Setup, outcome: Outcome, at: int, seconds: float) -> Answer:
    problem, drawn, secured = setup.problems[at], setup.draws[at], outcome.secured
    arrays = (
        coordinates(problem) | wind_arrays(problem, outcome.sets[at]) | (outcome.arrays[at] if outcome.arrays else {})
    )
    answer = Answer.at(
        problem.period,
        problem.study,
        dataset(completed(arrays | explain(secured, at)) if secured else arrays),
        notes=drawn.findings if drawn else (),
        wind_source=drawn.wind_source if drawn else None,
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
        size=size | {"verified": confirm(setup.verifier(answer, at), secured.scans[at].intact, answer, seconds)},
    )
    return replace(answer, notes=(*answer.notes, *remarks(answer, secured)))


def _is_feasible(
    study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock, change: Mapping[str, Any]
) -> bool:
    """Whether the same periods have a solution once the study is changed so."""
    times = {period.time for period in periods}
    try:
        changed = prepare(load_study(study, change), inputs)
        setup = Setup(changed.study, [each for each in changed.periods if each.time in times], changed.inputs, clock)
        # Another formulation is a cure only if it earns the guarantee that was asked for.
        job, is_other = setup.job, "formulation.name" in change
        if is_other and not all(test.allowed_risk(job.settings.epsilon, job.settings.beta) for test in job.tests):
            return False
        outcome = setup.formulation.solve(job)
    except InputError:
        return False
    earned = outcome.certificates if is_other else ()
    return outcome.secured is not None and all(certificate.epsilon <= job.settings.epsilon for certificate in earned)
