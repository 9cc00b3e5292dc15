"""Why a study is infeasible, and which setting would let the user go on."""

import json
import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pscopf.answer.answer import Diagnosis, Unmet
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
    screening.clock.stage = "infeasible, looking for the cause"
    hard, forecast = np.isinf(screening.problem.penalty), Box.forecast(len(screening.problem.network.farms))
    if screening.problem.extra:
        constrained, screening = screening, _changed(screening, extra=None)
        if screening.secure(wind):
            relaxed = Relaxation(constrained).solve(wind)
            message = "The extra constraints are the cause: without them the study has a solution."
            return Diagnosis(
                "constraints", message, _unmet(relaxed, hard) if relaxed else (), ("Loosen the extra constraints.",)
            )
    whole = Relaxation(screening).solve(wind)
    if whole is None or not whole.intact.decisions.overload[hard].any():
        raise SolverError(
            f"The solver {screening.solver.name} called the study infeasible, yet it is not. Try another solver."
        )
    cause, narrowest = _narrowest(screening, wind, forecast)
    unmet = _unmet(whole if narrowest is None else Relaxation(narrowest).solve(forecast) or whole, hard)
    return Diagnosis(
        cause, _MESSAGES[cause] + _shortfall(screening.problem, unmet), unmet, _cures(study, screening, whole, cause)
    )


def _changed(screening: Screening, **changes: Any) -> Screening:
    return Screening(replace(screening.problem, **changes), screening.solver, screening.clock)


def _with_outages(screening: Screening, kept: np.ndarray | slice) -> Screening:
    problem = screening.problem
    return _changed(screening, contingencies=Contingencies(problem.sensitivities, problem.outages.take(kept)))


def _narrowest(screening: Screening, wind: WindSet, forecast: Box) -> tuple[Cause, Screening | None]:
    """The first of the nested problems that is infeasible, and that problem unless it is the whole one."""
    if len(screening.problem.outages) == 1 and wind.is_forecast:
        return "base", None
    if (base := _with_outages(screening, slice(0, 1))).secure(forecast) is None:
        return "base", base
    if wind.is_forecast:
        return "n-1", None
    deterministic = _changed(screening)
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
    problem, areas = screening.problem, screening.problem.elements.areas
    base = Relaxation(_with_outages(screening, slice(0, 1))).solve(whole.intact.wind)
    if base and base.intact.decisions.overload[stiff].any():
        if np.abs(base.intact.value[areas]).max() > TOLERANCE:
            return ["Supply cannot match demand: change network.load_scale, network.minimum_output_scale or the wind."]
        linked = problem.sensitivities.per_link[areas].any(axis=1) & (base.intact.decisions.overload[areas] > 0)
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
    culprits = list[str]()
    while relaxed and len(culprits) <= _MOST_EXCLUDED:
        blamed = np.setdiff1d(relaxed.worst_outages()[stiff & (relaxed.intact.decisions.overload > 0)], 0)
        if not len(blamed):
            break
        outages = screening.problem.outages
        culprits += outages.label[blamed].tolist()
        screening = _with_outages(screening, ~np.isin(np.arange(len(outages)), blamed))
        relaxed = Relaxation(screening).solve(relaxed.intact.wind)
    return culprits
