"""Why a study is infeasible: which limits cannot be met, in which period, and whether outages or wind are the cause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pscopf.engine.alternation import cheapest, is_convex
from pscopf.engine.loop import Screening, SecureSolution, UncertaintySets
from pscopf.engine.relaxed import Relaxation
from pscopf.errors import SolverError, listing
from pscopf.grid.names import Names
from pscopf.model.problem import Problem
from pscopf.results.answer import Diagnosis, Unmet
from pscopf.uncertainty.sets import Box, ScenarioSet
from pscopf.workflows.remedies import Trial, cures, with_outages

Cause = Literal["base", "n-1", "wind"]
_MESSAGES = {
    "base": "The base case is the cause: no dispatch keeps the intact grid within its limits, even at the forecast.",
    "n-1": "N-1 security is the cause: the intact grid can be run, but no dispatch survives every outage.",
    "wind": "The wind is the cause: a secure dispatch exists at the forecast, but not for every error covered.",
}


def diagnose(screening: Screening, winds: UncertaintySets, is_feasible: Trial) -> list[Diagnosis | None]:
    """By period; None for a coupled period that is not at fault."""
    screening.clock.stage = "infeasible, looking for the cause"
    problems = screening.problems
    if screening.extra:
        constrained, screening = screening, Screening(problems, screening.clock)
        if cheapest(screening, winds):
            message = "The extra constraints are the cause: without them the study has a solution."
            found = Diagnosis("constraints", message, (), ("Loosen the extra constraints.",))
            return _by_period(found, problems, Relaxation(constrained).solve(winds))
    proved = is_convex(problems[0], winds)
    if not proved:
        winds = [Box.around(wind.errors[1:]) if isinstance(wind, ScenarioSet) else wind for wind in winds]
    whole = Relaxation(screening).solve(winds)
    if whole is None and (len(problems) > 1 or len(problems[0].network.bids) or len(problems[0].network.stores)):
        return _contradiction(screening, winds)
    if whole is None or not any(_unmet(problem, whole, at) for at, problem in enumerate(problems)):
        raise SolverError(
            f"The solver {screening.study.solver.name} called the study infeasible, yet it is not. Try another solver."
        )
    cause, narrowest = _narrowest(screening)
    message = _MESSAGES[cause]
    if cause == "wind" and not proved:
        message += " With caps this problem is not convex, so none was found, but one may exist."
    return _by_period(
        Diagnosis(cause, message, (), cures(screening, whole, cause, is_feasible)), problems, narrowest or whole
    )


def _narrowest(screening: Screening) -> tuple[Cause, SecureSolution | None]:
    """The first of the nested problems that is infeasible, and its least overload unless it is the whole problem."""
    first = screening.problems[0]
    forecast = [Box.forecast(len(problem.network.farms)) for problem in screening.problems]
    calm = screening.changed(lambda problem: replace(problem, errors=problem.errors[:0]))
    if len(first.states) == 1 and not len(first.errors):
        return "base", None
    if (base := with_outages(calm, lambda label: label == "base")).secure(forecast) is None:
        return "base", Relaxation(base).solve(forecast)
    if not len(first.errors):
        return "n-1", None
    return ("n-1", Relaxation(calm).solve(forecast)) if calm.secure(forecast) is None else ("wind", None)


def _by_period(found: Diagnosis, problems: Sequence[Problem], relaxed: SecureSolution | None) -> list[Diagnosis | None]:
    unmet = [_unmet(problem, relaxed, at) if relaxed else () for at, problem in enumerate(problems)]
    times = [_time(problem) for problem, own in zip(problems, unmet, strict=True) if own]
    when = f" It fails at {listing(times, 6)}." if times and problems[0].period.time is not None else ""
    return [
        replace(found, message=found.message + _shortfall(problem, own) + when, unmet=own) if own or not times else None
        for problem, own in zip(problems, unmet, strict=True)
    ]


def _time(problem: Problem) -> str:
    time = problem.period.time
    return str(time.astype("datetime64[m]")).replace("T", " ") if isinstance(time, np.datetime64) else f"period {time}"


def _unmet(problem: Problem, relaxed: SecureSolution, period: int) -> tuple[Unmet, ...]:
    overload = relaxed.solved.decisions[period].overload
    limit, outage = problem.elements.label, relaxed.problems[period].states.label[relaxed.worst_outages(period)]
    unmet = [
        Unmet(limit[at], outage[at], float(overload[at]))
        for at in np.flatnonzero(np.isinf(problem.penalty) & (overload > 0))
    ]
    return tuple(sorted(unmet, key=lambda item: -item.megawatts))


def _shortfall(problem: Problem, unmet: tuple[Unmet, ...]) -> str:
    """A sentence on the worst area that cannot balance, since no overload can mend that."""
    for item in unmet:
        if item.limit.startswith("area:"):
            area = Names(problem.network).describe(item.limit)
            return (
                f" {area[0].upper()}{area[1:]} is off by {item.megawatts:,.6g} MW, with no generator left to answer it."
            )
    return ""


def _contradiction(screening: Screening, winds: UncertaintySets) -> list[Diagnosis | None]:
    """No overload helps, so the units' own constraints clash. The shortest run of periods that fails names the hour."""
    problems, feasible, infeasible = screening.problems, 0, len(screening.problems)
    while infeasible - feasible > 1:
        middle = (feasible + infeasible) // 2
        found = Relaxation(Screening(problems[:middle], screening.clock)).solve(winds[:middle])
        feasible, infeasible = (middle, infeasible) if found else (feasible, middle)
    when = "" if problems[0].period.time is None else f" at {_time(problems[feasible])}"
    message = (
        f"The units' own limits are the cause: whatever the grid does, their ranges, ramps, bid volumes or stored "
        f"energy contradict each other{when}."
    )
    return [Diagnosis("constraints", message, (), ()) if at == feasible else None for at in range(len(problems))]
