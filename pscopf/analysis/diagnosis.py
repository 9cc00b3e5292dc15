"""Why a study is infeasible, and which setting would let the user go on."""

import json
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from pscopf.analysis.answer import Diagnosis, Unmet
from pscopf.errors import SolverError
from pscopf.formulations.problem import Problem
from pscopf.formulations.relaxed import least_overload, relax
from pscopf.formulations.screening import Screening, Secured
from pscopf.formulations.sweep import sweep
from pscopf.grid.contingency import Contingencies
from pscopf.grid.elements import TOLERANCE
from pscopf.progress import Clock
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box, WindSet

Cause = Literal["base", "n-1", "wind"]
_MESSAGES = {
    "base": "The base case is the cause: no dispatch keeps the intact grid within its limits, even at the forecast.",
    "n-1": "N-1 security is the cause: the intact grid can be run, but no dispatch survives every outage.",
    "wind": "The wind is the cause: a secure dispatch exists at the forecast, but not for all the errors to be covered.",
}
_MOST_EXCLUDED = 12


def diagnose(study: Study, screening: Screening, wind: WindSet) -> Diagnosis:
    problem, forecast = screening.problem, Box.forecast(len(screening.problem.network.farms))
    screening.clock.stage = "infeasible, looking for the cause"
    whole = relax(least_overload(screening), wind)
    if whole is None:
        message = "The extra constraints are the cause: they cannot be met even with every limit lifted."
        return Diagnosis("constraints", message, (), ("Loosen the extra constraints.",))
    if not whole.intact.decisions.overload[np.isinf(problem.penalty)].any():
        raise SolverError(
            f"The solver {screening.solver.name} called the study infeasible, yet it has a solution. Try another solver."
        )
    cause, narrowest = _narrowest(screening, wind, forecast)
    relaxed = whole if narrowest is None else relax(least_overload(narrowest), forecast) or whole
    message = _MESSAGES[cause] + (" The extra constraints count in this." if problem.extra else "")
    unmet = _unmet(relaxed, np.isinf(problem.penalty))
    return Diagnosis(
        cause,
        message + _shortfall(problem, unmet),
        unmet,
        _cures(study, problem, whole, cause, screening.clock),
    )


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
    unmet = []
    for limit in np.flatnonzero(hard & (overload > 0)):
        excess = (relaxed.envelope.reach - problem.bounds)[:, :, limit].ravel()
        state, side = divmod(int(np.argmax(excess >= excess.max() - TOLERANCE)), 2)
        outage = problem.outages.label[state * relaxed.envelope.cause[side, limit]]
        unmet.append(Unmet(problem.elements.label[limit], outage, float(overload[limit])))
    return tuple(sorted(unmet, key=lambda item: -item.megawatts))


def _shortfall(problem: Problem, unmet: tuple[Unmet, ...]) -> str:
    """A sentence on the worst area that cannot balance, since no overload can mend that."""
    for item in unmet:
        if item.limit.startswith("area:"):
            area = problem.elements.describe(int(np.flatnonzero(problem.elements.label == item.limit)[0]))
            return f" {area[0].upper()}{area[1:]} is off by {item.megawatts:,.6g} MW, with no generator left to answer it."
    return ""


def _cures(study: Study, problem: Problem, whole: Secured, cause: Cause, clock: Clock) -> tuple[str, ...]:
    elements, overload, cures = problem.elements, whole.intact.decisions.overload, []
    stiff = np.arange(elements.limits) >= elements.generators.stop
    if overload[stiff].any():
        cures += _balance_cures(study, problem, whole, stiff, clock)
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


def _balance_cures(
    study: Study, problem: Problem, whole: Secured, stiff: np.ndarray, clock: Clock
) -> list[str]:
    """For links and areas, which overload_penalty does not soften."""
    intact, areas = whole.intact, problem.elements.areas
    if (whole.envelope.reach[0] - problem.bounds[0])[:, stiff].max() > TOLERANCE:
        if np.abs(intact.value[areas]).max() > TOLERANCE:
            return [
                "Generation cannot match demand: change network.load_scale, network.minimum_output_scale or the forecasts."
            ]
        linked = np.abs(problem.sensitivities.per_link[areas]).any(axis=1) & (
            whole.envelope.reach[0, :, areas] > TOLERANCE
        ).any(axis=0)
        if linked.any() and not study.control.hvdc_follows_wind:
            return [
                "Wind errors in an area without AGC must leave by its link: set control.hvdc_follows_wind=true."
            ]
        return [
            "Wind errors have nowhere to go: raise the links' capacity, or give a generator there a participation weight."
        ]
    only_stiff = replace(intact, allowed=np.where(stiff, problem.bounds, np.inf))
    culprits = problem.outages.label[sweep(problem, only_stiff, clock).excess > TOLERANCE].tolist()
    if len(culprits) > _MOST_EXCLUDED:
        return [
            f"{len(culprits):,} outages leave an area unbalanced: give it AGC, or narrow security.outages."
        ]
    excluded = json.dumps([*study.security.exclude, *culprits], ensure_ascii=False, separators=(",", ":"))
    return [f"To leave out the outages that no dispatch survives, set security.exclude={excluded}."]
