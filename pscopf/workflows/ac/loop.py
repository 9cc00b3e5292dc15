"""Solve in DC, run AC power flows, derate, and solve again.

The loop only looks for a plan. The verdict rests on that plan's AC check of every outage, settled or not.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pscopf.engine import goals
from pscopf.engine.loop import Relaxation, Screening, SecureSolution
from pscopf.errors import TimeLimitError
from pscopf.findings import Code, Finding, in_scope
from pscopf.grid.case import Period
from pscopf.grid.network import Deratings, Ints
from pscopf.io.cases import PYTHON, format_of_object
from pscopf.model.problem import Problem
from pscopf.model.responses import is_convex
from pscopf.results.answer import Answer
from pscopf.uncertainty.sets import UncertaintySets
from pscopf.verification.ac.check import ac_data, with_remedies
from pscopf.verification.ac.findings import AcCheck
from pscopf.words import counted
from pscopf.workflows.ac.derating import Derater
from pscopf.workflows.ac.wind import at_covered_wind
from pscopf.workflows.setup import Prepared, Setup

Solved = tuple[list[Answer], SecureSolution | None]
Solve = Callable[[Sequence[Period], SecureSolution | None], Solved]  # of these periods, from an earlier solution

MOST_ROUNDS = 15


def held_in_ac(solve: Solve, prepared: Prepared) -> list[Answer]:
    answers, secured = solve(prepared.periods, None)
    if secured is None:
        return answers
    is_dc_only = format_of_object(prepared.study.network.case) is PYTHON
    data = [] if is_dc_only else list(ac_data(answers))
    if lacking := data[0].lacking if data else "resistances or voltages":
        return _unchecked(answers, f"the grid has no {lacking}", "Give a grid that has them, or leave out security.ac.")
    deraters, clock, ending = list(map(Derater, prepared.periods, data)), prepared.clock, ""
    try:
        for rounds in range(1, MOST_ROUNDS + 1):
            clock.stage, clock.is_lenient = f"AC round {rounds}", False
            was_stopped = (secured.gap or 0.0) > prepared.study.solver.gap * 1.001
            is_last = rounds == MOST_ROUNDS or was_stopped
            for derater, answer, scan in zip(deraters, answers, secured.scans, strict=True):
                derater.measure(answer, scan.intact, clock, is_last)
            if is_last or all(derater.is_settled for derater in deraters):
                for derater in deraters:
                    derater.measure_the_rest(clock)
                if all(derater.is_settled for derater in deraters):
                    break
                if is_last:
                    ending = f"The AC loop did not settle in {counted(rounds, 'round')}."
                    break
            for derater in deraters:
                derater.derate()
            if (solved := _solved_again(solve, prepared, deraters, secured))[1] is None:
                ending = "The AC loop stopped, since it found no dispatch for its losses and deratings."
                for derater, answer, scan in zip(deraters, answers, secured.scans, strict=True):
                    derater.measure(answer, scan.intact, clock, is_last=True)
                    derater.measure_the_rest(clock)
                break
            answers, secured = solved[0], solved[1]
        checks = with_remedies((each.flows, each.flows.result((), each.beyond_redispatch)) for each in deraters)
        return list(map(partial(_judged, rounds=rounds, ending=ending), answers, deraters, checks))
    except TimeLimitError:
        return _unchecked(answers, "the time limit ended the AC loop", "Raise solver.time_limit.")
    finally:
        clock.stage = ""


def _unchecked(answers: list[Answer], reason: str, cure: str) -> list[Answer]:
    clause = f"the DC plan is not checked in AC, since {reason}"
    finding = Finding(Code.AC_UNCHECKED, "unproven", f"T{clause[1:]}. {cure}", clause)
    return [replace(answer, notes=(*answer.notes, finding)) for answer in answers]


def _solved_again(solve: Solve, prepared: Prepared, deraters: Sequence[Derater], last: SecureSolution) -> Solved:
    """Deratings and losses that no dispatch meets are given up, so that they do not make the rest infeasible."""
    sets = [scan.intact.uncertainty for scan in last.scans]
    sets = (
        sets
        if is_convex(replace(last.problems[0], held_caps=None, held_response=None), sets[0])
        else [each.box for each in sets]
    )

    def screening() -> Screening:
        return Setup(replace(prepared, periods=[derater.period for derater in deraters])).job.screening

    if (solved := solve([derater.period for derater in deraters], last))[1]:
        return solved
    underated = screening().changed(_underated)
    if nearest := Relaxation(underated).solve(sets):
        for derater, problem, decisions in zip(deraters, underated.problems, nearest.solved.decisions, strict=True):
            if decisions.overload[np.isinf(problem.penalty)].any():
                derater.keep_losses()
    while any(map(len, unmet := _unmet(screening(), sets))):
        for derater, keys in zip(deraters, unmet, strict=True):
            # The worse half only, since the others may give way just for their sake.
            derater.give_up(keys[: (len(keys) + 1) // 2])
    return solve([derater.period for derater in deraters], last)


def _underated(problem: Problem) -> Problem:
    period = replace(problem.period, network=replace(problem.network, deratings=Deratings.empty()))
    return Problem.of(period, problem.study, problem.errors, len(problem.states) > 1)


def _unmet(screening: Screening, sets: UncertaintySets) -> list[Ints]:
    """By period, the keys of the deratings that the nearest dispatch passes, worst first."""

    def softened(problem: Problem) -> Problem:
        penalty = problem.penalty.copy()
        penalty[problem.network.deratings.limit] = 1.0
        return replace(problem, penalty=penalty, is_relaxed=True)

    if (nearest := screening.changed(softened).secure(sets, goals.least_overload)) is None:
        return []
    unmet = []
    for intact in (scan.intact for scan in nearest.scans):
        rows, keys = intact.problem.derated, intact.problem.network.deratings.keys
        overload = intact.decisions.overload[rows.limit]
        excess = np.where(overload > 0, intact.worst(rows) - rows.pick(intact.allowed) + overload, 0.0)
        # A limit may also give way in a state with no derating, to spare another that has one.
        excess = excess if (excess > 0).any() else overload
        unmet.append(keys[np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]])
    return unmet


def _judged(answer: Answer, derater: Derater, ac: AcCheck, rounds: int, ending: str) -> Answer:
    notes = [*in_scope(ac.notes, "ac"), *Code.AC.findings([ending] * bool(ending and not derater.is_settled))]
    notes += derater.remarks()
    ac = replace(ac, notes=(), rounds=rounds, wind=tuple(at_covered_wind(answer, derater)))
    answer = replace(answer, ac=ac, notes=(*answer.notes, *notes))
    if ac.cases[0].converged:
        return answer
    cure = "Look at its reactive loads and limits, which may be wrong or lead to a voltage collapse."
    return _unchecked([answer], "the intact grid's AC power flow has no solution", cure)[0]
