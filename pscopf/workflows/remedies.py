"""Settings that would let an infeasible study go on. Each is offered only once it has been tried."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pscopf.engine.loop import Screening, SecureSolution
from pscopf.engine.relaxed import Relaxation
from pscopf.errors import SolverError
from pscopf.grid.network import Bools, Labels
from pscopf.model.limits import TOLERANCE, soft_limits
from pscopf.model.problem import Problem
from pscopf.model.states import States
from pscopf.uncertainty.caps import cappable

Change = Mapping[str, Any]
Trial = Callable[[Change], bool]  # whether the study has a solution with this change

_MOST_EXCLUDED = 12
_CAPS, _SHEDDING = {"control.curtailment_price": 10}, {"control.shedding_price": 5000}
_PENALTY = {"security.overload_penalty": 1000}


def cures(screening: Screening, relaxed: SecureSolution, cause: str, is_feasible: Trial) -> tuple[str, ...]:
    """The operator's own levers first, and wider limits last."""
    found: list[str] = []

    def offer(purpose: str, change: Change) -> bool:
        try:
            works = is_feasible(change)
        except SolverError:
            screening.clock.remaining()
            return False
        settings = (
            f"{key}={json.dumps(value, ensure_ascii=False, separators=(',', ':'))}" for key, value in change.items()
        )
        found.extend([f"{purpose}, set {' and '.join(settings)}."] * works)
        return works

    study, network = screening.study, screening.problems[0].network
    may_cap, may_shed = not cappable(network.farms).all(), study.control.shedding_price is None
    capped = may_cap and offer("To cap the wind farms", _CAPS)
    for purpose, change in _levers(screening.problems[0], cause):
        offer(purpose, change)
    if may_shed and not offer("To shed load as a last resort", _SHEDDING) and may_cap and not capped:
        offer("To cap the wind farms and shed load as a last resort", _CAPS | _SHEDDING)

    stiff = any(own.overload[~soft_limits(at.elements)].any() for at, own in relaxed.by_period)
    soft = any(own.overload[soft_limits(at.elements)].any() for at, own in relaxed.by_period)
    penalty = _PENALTY if soft and study.security.overload_penalty is None else {}
    if stiff:
        advice, culprits = _balance(screening, relaxed)
        excluded = {"security.exclude": [*study.security.exclude, *culprits]}
        if not (culprits and offer("To leave out the outages that no dispatch survives", excluded | penalty)):
            found.append(advice)
    elif penalty:
        offer("To price overloads rather than forbid them", penalty)
    if math.isfinite(ratio := max(_rating_ratio(at, own.overload) for at, own in relaxed.by_period)):
        scale = math.ceil(100 * study.network.rating_scale * (1 + ratio)) / 100
        offer("If the ratings are too cautious", {"network.rating_scale": scale})
    return tuple(found)


def _levers(problem: Problem, cause: str) -> Iterator[tuple[str, Change]]:
    control, has_links = problem.study.control, len(problem.network.links) > 0
    if has_links and control.hvdc == "preventive" and cause != "base":
        yield "To let the links move after an outage", {"control.hvdc": "corrective"}
    if cause != "wind":
        return
    if has_links and not control.hvdc_follows_wind:
        yield "To let the links carry wind errors", {"control.hvdc_follows_wind": True}
    if not control.optimise_shares:
        yield "To choose which generators answer wind errors", {"control.optimise_shares": True}
    if problem.study.formulation_name == "robust-vertex":
        yield "To cover less wind for the same guarantee", {"formulation.name": "calibrated"}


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
    winds = whole.solved.declaration.winds
    base = Relaxation(with_outages(screening, lambda label: label == "base")).solve(winds)
    for found in base.findings if base else ():
        elements = found.intact.problem.elements
        if np.abs(found.intact.value[elements.areas]).max() > TOLERANCE:
            return (
                "Supply cannot match demand: change network.load_scale, network.minimum_output_scale or the wind.",
                [],
            )
        if found.intact.decisions.overload[~soft_limits(elements)].any():
            return (
                "Wind errors have nowhere to go: they need a link that follows them, or a unit with an AGC weight.",
                [],
            )
    # Each outage that is removed may uncover the next.
    culprits: list[str] = []
    relaxed: SecureSolution | None = whole
    while relaxed and len(culprits) <= _MOST_EXCLUDED:
        blamed = [
            label
            for period, (at, own) in enumerate(relaxed.by_period)
            for label in at.states.label[
                np.unique(relaxed.worst_outages(period)[~soft_limits(at.elements) & (own.overload > 0)])
            ]
            if label != "base"
        ]
        if not blamed:
            break
        culprits += dict.fromkeys(blamed)
        relaxed = Relaxation(with_outages(screening, partial(np.isin, test_elements=culprits, invert=True))).solve(
            winds
        )
    advice = "Many outages leave an area unbalanced: give it AGC, or narrow security.outages."
    return advice, culprits if len(culprits) <= _MOST_EXCLUDED else []
