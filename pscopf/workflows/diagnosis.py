"""Why a study is infeasible: which limits cannot be met, in which period, and whether outages or wind are the cause."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import Relaxation, Screening, SecureSolution
from pscopf.errors import SolverError, listing
from pscopf.formulations.names import formulation_of
from pscopf.grid.names import Names
from pscopf.grid.network import Bools, Labels
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.problem import Problem
from pscopf.model.responses import is_convex
from pscopf.model.rows import soft_limits
from pscopf.model.states import States
from pscopf.results.answer import Diagnosis, Unmet
from pscopf.uncertainty.sets import Box, UncertaintySets
from pscopf.words import sentence, time_text

Cause = Literal["base", "n-1", "wind"]
Change = Mapping[str, Any]
Trial = Callable[[Change], bool]  # whether the study has a solution with this change

_MOST_EXCLUDED = 12
_CAPS, _SHEDDING = {"control.curtailment_price": 10}, {"control.shedding_price": 5000}
_PENALTY = {"security.overload_penalty": 1000}
_LIFTED = {"minimum_up": 0.0, "minimum_down": 0.0, "most_reserve_up": 1e6, "most_reserve_down": 1e6}
_MESSAGES = {
    "base": "The base case is the cause: no dispatch keeps the intact grid within its limits, even at the forecast.",
    "n-1": "N-1 security is the cause: the intact grid can be run, but no dispatch survives every outage.",
    "wind": "Forecast errors are the cause: a secure dispatch exists at the forecast, but not for every error covered.",
}


def diagnose(screening: Screening, sets: UncertaintySets, is_feasible: Trial) -> list[Diagnosis | None]:
    """By period; None for a coupled period that is not at fault."""
    screening.clock.stage = "infeasible, looking for the cause"
    problems = screening.problems
    if has_extra := bool(screening.extra):
        constrained, screening = screening, Screening(problems, screening.clock)
        if cheapest(screening, sets):
            message = "The extra constraints are the cause: without them the study has a solution."
            diagnosis = Diagnosis("constraints", message, (), ("Loosen the extra constraints.",))
            return _by_period(diagnosis, problems, Relaxation(constrained).solve(sets))
    proved = is_convex(problems[0], sets[0])
    if not proved:
        sets = [uncertainty.box for uncertainty in sets]
    whole = Relaxation(screening).solve(sets)
    first = problems[0].network
    has_own_rows = (
        len(first.bids)
        or len(first.stores)
        or (first.generators.committable | np.isfinite(first.generators.initial_output)).any()
    )
    if whole is None and (len(problems) > 1 or has_own_rows):
        return _contradiction(screening, sets, tuple(_unit_cures(problems, is_feasible)))
    if whole is None or not any(_unmet(problem, whole, at) for at, problem in enumerate(problems)):
        raise SolverError(
            f"The solver {screening.study.solver.name} called the study infeasible, yet it is not. Try another solver."
        )
    cause, narrowest = _narrowest(screening)
    message = _MESSAGES[cause]
    if cause == "wind" and not proved:
        message += " With caps this problem is not convex, so none was found, but one may exist."
    # The relaxed answer is itself one of the study with priced overloads, unless it was let off more than those.
    is_witness = proved and not has_extra and formulation_of(screening.study).is_one_program
    is_witness &= not any(each.holds_reserve.any() for each in problems)
    offers = cures(screening, whole, cause, lambda change: (is_witness and change == _PENALTY) or is_feasible(change))
    diagnosis = Diagnosis(cause, message, (), offers)
    return _by_period(diagnosis, problems, narrowest or whole)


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


def _by_period(
    diagnosis: Diagnosis, problems: Sequence[Problem], relaxed: SecureSolution | None
) -> list[Diagnosis | None]:
    unmet = [_unmet(problem, relaxed, at) if relaxed else () for at, problem in enumerate(problems)]
    times = [time_text(problem.period.time) for problem, limits in zip(problems, unmet, strict=True) if limits]
    when = f" It fails at {listing(times, 6)}." if times and problems[0].period.time is not None else ""
    return [
        replace(diagnosis, message=diagnosis.message + _shortfall(problem, limits) + when, unmet=limits)
        if limits or not times
        else None
        for problem, limits in zip(problems, unmet, strict=True)
    ]


def _unmet(problem: Problem, relaxed: SecureSolution, period: int) -> tuple[Unmet, ...]:
    overload = relaxed.solved.decisions[period].overload
    is_hard = np.isinf(problem.penalty)
    is_hard[problem.elements.generators] |= np.isfinite(problem.network.generators.most_reserve).any(axis=0)
    limit, outage = problem.elements.label, relaxed.problems[period].states.label[relaxed.worst_outages(period)]
    unmet = [Unmet(limit[at], outage[at], float(overload[at])) for at in np.flatnonzero(is_hard & (overload > 0))]
    return tuple(sorted(unmet, key=lambda item: -item.megawatts))


def _shortfall(problem: Problem, unmet: tuple[Unmet, ...]) -> str:
    """A sentence on the worst area that cannot balance, since no overload can mend that."""
    for item in unmet:
        if item.limit.startswith("area:"):
            area = Names(problem.network).describe(item.limit)
            return " " + sentence(f"{area} is off by {item.megawatts:,.6g} MW, with no generator left to answer it")
    return ""


def _contradiction(screening: Screening, sets: UncertaintySets, cures: tuple[str, ...]) -> list[Diagnosis | None]:
    """No overload helps, so the units' own constraints clash. The shortest run of periods that fails names the hour."""
    problems, feasible, infeasible = screening.problems, 0, len(screening.problems)
    while infeasible - feasible > 1:
        middle = (feasible + infeasible) // 2
        relaxed = Relaxation(Screening(problems[:middle], screening.clock)).solve(sets[:middle])
        feasible, infeasible = (middle, infeasible) if relaxed else (feasible, middle)
    when = "" if problems[0].period.time is None else f" at {time_text(problems[feasible].period.time)}"
    message = (
        f"The units' own limits are the cause: whatever the grid does, their ranges, ramps, minimum times, bid "
        f"volumes, moves or stored energy contradict each other{when}."
    )
    return [Diagnosis("constraints", message, (), cures) if at == feasible else None for at in range(len(problems))]


def cures(screening: Screening, relaxed: SecureSolution, cause: str, is_feasible: Trial) -> tuple[str, ...]:
    """The operator's own levers first, and wider limits last."""
    offers = list(_unit_cures(screening.problems, is_feasible))

    def offer(purpose: str, change: Change) -> bool:
        try:
            works = is_feasible(change)
        except SolverError:
            screening.clock.remaining()
            return False
        settings = (f"{key}={_spelled(value)}" for key, value in change.items())
        offers.extend([f"{purpose}, set {' and '.join(settings)}."] * works)
        return works

    study, network = screening.study, screening.problems[0].network
    may_cap, may_shed = not network.farms.cappable.all(), study.control.shedding_price is None
    capped = may_cap and offer("To cap the wind farms", _CAPS)
    for purpose, change in _levers(screening.problems[0], cause):
        offer(purpose, change)
    if may_shed and not offer("To shed load as a last resort", _SHEDDING) and may_cap and not capped:
        offer("To cap the wind farms and shed load as a last resort", _CAPS | _SHEDDING)

    stiff = any(decisions.overload[~soft_limits(at.elements)].any() for at, decisions in relaxed.by_period)
    soft = any(decisions.overload[soft_limits(at.elements)].any() for at, decisions in relaxed.by_period)
    penalty = _PENALTY if soft and study.security.overload_penalty is None else {}
    if stiff:
        advice, culprits = _balance(screening, relaxed)
        excluded = {"security.exclude": [*study.security.exclude, *culprits]}
        if not (culprits and offer("To leave out the outages that no dispatch survives", excluded | penalty)):
            offers.append(advice)
    elif penalty:
        offer("To price overloads rather than forbid them", penalty)
    if math.isfinite(ratio := max(_rating_ratio(at, decisions.overload) for at, decisions in relaxed.by_period)):
        scale = math.ceil(100 * study.network.rating_scale * (1 + ratio)) / 100
        offer("If the ratings are too cautious", {"network.rating_scale": scale})
    return tuple(offers)


def _unit_cures(problems: Sequence[Problem], is_feasible: Trial) -> Iterator[str]:
    """The units, and the key, without which there is a dispatch."""
    units = pd.concat(pd.DataFrame(problem.network.generators.columns()) for problem in problems)
    rules = [rule.model_dump(exclude_unset=True) for rule in problems[0].study.generator]

    def works(key: str, labels: list[str]) -> bool:
        with suppress(SolverError):
            return is_feasible({"generator": [*rules, {"match": labels, key: _LIFTED[key]}]})
        return False

    for key, lifted in _LIFTED.items():
        is_limited = np.isfinite(units[key]) if lifted else units["committable"] & (units[key] > 0)
        if not (labels := units["label"][is_limited].unique().tolist()) or not works(key, labels):
            continue
        while half := next((part for part in _halves(labels) if works(key, part)), None):
            labels = half
        names = listing(units["name"].where(units["name"] != "", units["label"])[units["label"].isin(labels)].unique())
        yield f"{'Raise' if lifted else 'Lower'} {key} for generator {names}: without it there is a dispatch."


def _halves(labels: list[str]) -> list[list[str]]:
    return [labels[: len(labels) // 2], labels[len(labels) // 2 :]] if len(labels) > 1 else []


def _spelled(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _levers(problem: Problem, cause: str) -> Iterator[tuple[str, Change]]:
    control, has_links = problem.study.control, len(problem.network.links) > 0
    if has_links and control.hvdc == "preventive" and cause != "base":
        yield "To let the links move after an outage", {"control.hvdc": "corrective"}
    if (schedule := problem.study.schedule) and schedule.most_moves is not None:
        yield "To move more units", {"schedule.most_moves": None}
    if schedule and schedule.least_move:
        yield "To allow small moves", {"schedule.least_move": 0}
    if cause != "wind":
        return
    if has_links and not control.hvdc_follows_wind:
        yield "To let the links carry forecast errors", {"control.hvdc_follows_wind": True}
    if not control.optimise_shares:
        yield "To choose which generators answer forecast errors", {"control.optimise_shares": True}
    if problem.study.formulation_name == "robust-vertex":
        yield "To cover smaller errors for the same guarantee", {"formulation.name": "calibrated"}


def _rating_ratio(problem: Problem, overload: np.ndarray) -> float:
    """The share by which ratings would have to rise; infinite when other limits are at fault."""
    if overload[problem.elements.lines.stop :].any() or problem.study.network.angle_limits:
        return math.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(overload > 0, overload / problem.bounds.min(axis=(0, 1)), 0.0).max())


def with_outages(screening: Screening, kept: Callable[[Labels], Bools]) -> Screening:
    def narrowed(problem: Problem) -> Problem:
        every = problem.network.outages.label
        wanted = np.isin(np.arange(len(every)), problem.states.checked) & kept(every)
        return replace(problem, states=States(problem.sensitivities, wanted))

    return screening.changed(narrowed)


def _balance(screening: Screening, whole: SecureSolution) -> tuple[str, list[str]]:
    """For links and areas, which `overload_penalty` does not soften: what is wrong, and any outages to blame."""
    sets = whole.solved.declaration.response.sets
    base = Relaxation(with_outages(screening, lambda label: label == "base")).solve(sets)
    for last_scan in base.scans if base else ():
        elements = last_scan.intact.problem.elements
        if np.abs(last_scan.intact.value[elements.areas]).max() > TOLERANCE:
            advice = "Supply cannot match demand: change network.load_scale, network.minimum_output_scale or the wind."
            return advice, []
        if last_scan.intact.decisions.overload[~soft_limits(elements)].any():
            advice = (
                "Forecast errors have nowhere to go: they need a link that follows them, or a unit with an AGC weight."
            )
            return advice, []
    # Each outage that is removed may uncover the next.
    culprits: list[str] = []
    relaxed: SecureSolution | None = whole
    while relaxed and len(culprits) <= _MOST_EXCLUDED:
        blamed = []
        for period, (problem, decisions) in enumerate(relaxed.by_period):
            outages = relaxed.worst_outages(period)[~soft_limits(problem.elements) & (decisions.overload > 0)]
            blamed += list(problem.states.label[np.unique(outages[outages > 0])])
        if not blamed:
            break
        culprits += dict.fromkeys(blamed)
        relaxed = Relaxation(with_outages(screening, partial(np.isin, test_elements=culprits, invert=True))).solve(sets)
    advice = "Many outages leave an area unbalanced: give it AGC, or narrow security.outages."
    return advice, culprits if len(culprits) <= _MOST_EXCLUDED else []
