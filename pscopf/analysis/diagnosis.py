"""Why a study is infeasible, and which setting would let the user go on."""

import json
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from pscopf.analysis.answer import Diagnosis, Unmet
from pscopf.errors import SolverError
from pscopf.formulations.problem import Problem
from pscopf.formulations.relaxed import Relaxation
from pscopf.formulations.screening import Screening, Secured
from pscopf.grid.contingency import Contingencies
from pscopf.grid.elements import TOLERANCE
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box, WindSet

Cause = Literal["base", "n-1", "wind"]
_MESSAGES = {
    "base": "The base case is the cause: no dispatch keeps the intact grid within its limits, even at the forecast.",
    "n-1": "N-1 security is the cause: the intact grid can be run, but no dispatch survives every outage.",
    "wind": "The wind is the cause: a secure dispatch exists at the forecast, but not for every error covered.",
}
_MOST_EXCLUDED = 12


def diagnose(study: Study, screening: Screening, wind: WindSet) -> Diagnosis:
    problem, forecast = screening.problem, Box.forecast(len(screening.problem.network.farms))
    screening.clock.stage = "infeasible, looking for the cause"
    whole = Relaxation(screening).solve(wind)
    false_alarm = SolverError(
        f"The solver {screening.solver.name} called the study infeasible, yet it is not. Try another solver."
    )
    if whole is None and problem.extra is None:
        raise false_alarm
    if whole is None:
        message = "The extra constraints are the cause: they cannot be met even with every limit lifted."
        return Diagnosis("constraints", message, (), ("Loosen the extra constraints.",))
    if not whole.intact.decisions.overload[np.isinf(problem.penalty)].any():
        raise false_alarm
    cause, narrowest = _narrowest(screening, wind, forecast)
    relaxed = whole if narrowest is None else Relaxation(narrowest).solve(forecast) or whole
    message = _MESSAGES[cause] + (" The extra constraints count in this." if problem.extra else "")
    unmet = _unmet(relaxed, np.isinf(problem.penalty))
    return Diagnosis(cause, message + _shortfall(problem, unmet), unmet, _cures(study, screening, whole, cause))


def _narrowest(screening: Screening, wind: WindSet, forecast: Box) -> tuple[Cause, Screening | None]:
    """The first of the nested problems that is infeasible, and that problem unless it is the whole one."""
    problem, has_outages = screening.problem, len(screening.problem.outages) > 1
    if not has_outages and wind.is_forecast:
        return "base", None
    # A user's constraints may name outages, so they are kept to problems that have them all.
    intact = Contingencies(problem.sensitivities, problem.outages.take(slice(0, 1)))
    base = Screening(replace(problem, contingencies=intact, extra=None), screening.solver, screening.clock)
    if base.secure(forecast) is None:
        return "base", base
    if wind.is_forecast:
        return "n-1", None
    deterministic = Screening(problem, screening.solver, screening.clock)
    return ("n-1", deterministic) if deterministic.secure(forecast) is None else ("wind", None)


def _unmet(relaxed: Secured, hard: np.ndarray) -> tuple[Unmet, ...]:
    problem, overload = relaxed.solved.declaration.problem, relaxed.intact.decisions.overload
    limit, outage = problem.elements.label, problem.outages.label[relaxed.worst_outages()]
    unmet = [Unmet(limit[at], outage[at], float(overload[at])) for at in np.flatnonzero(hard & (overload > 0))]
    return tuple(sorted(unmet, key=lambda item: -item.megawatts))


def _shortfall(problem: Problem, unmet: tuple[Unmet, ...]) -> str:
    """A sentence on the worst area that cannot balance, since no overload can mend that."""
    for item in unmet:
        if item.limit.startswith("area:"):
            area = problem.elements.describe(int(np.flatnonzero(problem.elements.label == item.limit)[0]))
            return (
                f" {area[0].upper()}{area[1:]} is off by {item.megawatts:,.6g} MW, with no generator left to answer it."
            )
    return ""


def _cures(study: Study, screening: Screening, whole: Secured, cause: Cause) -> tuple[str, ...]:
    problem = screening.problem
    elements, overload, cures = problem.elements, whole.intact.decisions.overload, []
    stiff = np.arange(elements.limits) >= elements.generators.stop
    if overload[stiff].any():
        cures += _balance_cures(study, screening, whole, stiff)
    if study.security.overload_penalty is None and overload[~stiff].any():
        also = "also " if cures else ""
        cures.append(f"To price overloads rather than forbid them, {also}set security.overload_penalty=1000.")
    if not overload[elements.lines.stop :].any() and not study.network.angle_limits:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(overload > 0, overload / problem.bounds.min(axis=(0, 1)), 0.0).max()
        if np.isfinite(ratio):
            scale = math.ceil(100 * study.network.rating_scale * (1 + ratio)) / 100
            cures.append(f"If the ratings are too cautious, network.rating_scale={scale:g} is enough.")
    if cause == "wind" and not overload[stiff].any():
        cures.append('To cover less wind, raise uncertainty.epsilon, or use formulation.name="discarding".')
    return tuple(cures)


def _balance_cures(study: Study, screening: Screening, whole: Secured, stiff: np.ndarray) -> list[str]:
    """For links and areas, which overload_penalty does not soften."""
    problem, intact, areas = screening.problem, whole.intact, screening.problem.elements.areas
    if (whole.envelope.reach[0] - problem.bounds[0])[:, stiff].max() > TOLERANCE:
        if np.abs(intact.value[areas]).max() > TOLERANCE:
            return ["Supply cannot match demand: change network.load_scale, network.minimum_output_scale or the wind."]
        linked = np.abs(problem.sensitivities.per_link[areas]).any(axis=1) & (
            whole.envelope.reach[0, :, areas] > TOLERANCE
        ).any(axis=0)
        if linked.any() and not study.control.hvdc_follows_wind:
            return ["Wind errors in an area without AGC must leave by its link: set control.hvdc_follows_wind=true."]
        return ["Wind errors have nowhere to go: raise the links' capacity, or give a generator there an AGC weight."]
    culprits = _culprits(screening, whole, stiff)
    if not 0 < len(culprits) <= _MOST_EXCLUDED:
        return ["Many outages leave an area unbalanced: give it AGC, or narrow security.outages."]
    excluded = json.dumps([*study.security.exclude, *culprits], ensure_ascii=False, separators=(",", ":"))
    return [f"To leave out the outages that no dispatch survives, set security.exclude={excluded}."]


def _culprits(screening: Screening, relaxed: Secured | None, stiff: np.ndarray) -> list[str]:
    """Outages without which no link or balance has to give way. Each that is removed may uncover the next."""
    problem, culprits = replace(screening.problem, extra=None), list[str]()
    while relaxed and len(culprits) <= _MOST_EXCLUDED:
        blamed = np.setdiff1d(relaxed.worst_outages()[stiff & (relaxed.intact.decisions.overload > 0)], 0)
        if not len(blamed):
            break
        culprits += problem.outages.label[blamed].tolist()
        rest = problem.outages.take(~np.isin(np.arange(len(problem.outages)), blamed))
        problem = replace(problem, contingencies=Contingencies(problem.sensitivities, rest))
        relaxed = Relaxation(Screening(problem, screening.solver, screening.clock)).solve(relaxed.intact.wind)
    return culprits
