"""From a study's schedule, or a result's dispatch, to its check."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.answer.answer import Answer
from pscopf.answer.explanation import coordinates, operation_arrays
from pscopf.answer.periods import combine
from pscopf.errors import NOT_CHECKED, InputError
from pscopf.grid.case import Period
from pscopf.model.problem import Decisions, Problem
from pscopf.progress import Clock, Listener
from pscopf.readers.grids.cases import read_case
from pscopf.screening.intact import Intact
from pscopf.screening.scan import scan
from pscopf.security.limits import TOLERANCE
from pscopf.solving.confirmation import confirm
from pscopf.solving.setup import Inputs, drawn_for, prepare
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.check import Outages, ac_check
from pscopf.verification.check import Check, curable, failing_pairs
from pscopf.verification.decisions import operation_of
from pscopf.verification.judge import Judge
from pscopf.verification.validation import validate_answer

UNBALANCED = "If it is no real dispatch, give schedule.file."


def check_study(study: Study, inputs: Inputs, samples: int = 10_000, listener: Listener | None = None) -> Check:
    """Units stand at the schedule, links and phase shifters where the case has them, and no correction acts."""
    started = time.perf_counter()
    case = inputs.case or read_case(study.network)
    read, clock = time.perf_counter() - started, Clock(None, listener)
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"name": "scopf"})})
    study, inputs, periods, warnings = prepare(study, inputs, case)
    checks: list[Check] = []
    for period in periods:
        clock.stage = "" if period.time is None else f"period {len(checks) + 1:,} of {len(periods):,}"
        problem, drawn = Problem.of(period, study), drawn_for(study, period, inputs, coupled=False)
        decisions, imbalance = _scheduled(problem)
        source, told = (drawn.reserve, drawn.warnings) if drawn else (None, ())
        tested = inputs.samples if callable(inputs.samples) else samples
        checks.append(_checked(problem, decisions, source, tested, (*imbalance, *told), clock))
    return _whole(checks, warnings, {"read": read, "check": clock.elapsed})


def check_answer(answer: Answer, samples: int = 10_000, listener: Listener | None = None) -> Check:
    """A result's dispatch with its corrections, against the printed limits and all its study's outages."""
    if answer.status != "optimal":
        raise InputError("The result is infeasible, so there is no dispatch to check.")
    clock, checks = Clock(None, listener), []
    for own in answer.periods or [answer]:
        problem = Problem.of(Period(own.network, own.time, own.hours, own.weight), own.study)
        decisions = problem.decisions(operation_of(own))
        can_draw = own.wind_source is not None and own.wind_source.sizes.get("row", 1) > 0
        source = own.wind_source if can_draw and own.wind_source.attrs["kind"] != "sampler" else None  # type: ignore[union-attr]
        checks.append(_checked(problem, decisions, source, samples, (), clock))
    return _whole(checks, [own for own in answer.warnings if NOT_CHECKED in own], {"check": clock.elapsed})


def with_ac(
    check: Check,
    result: Answer | None,
    grid: Any,
    outages: Outages,
    rating_scale: float | None,
    listener: Listener | None = None,
) -> Check:
    """A result knows which outages bind, which the check of its dispatch does not."""
    started = time.perf_counter()
    ac = ac_check(result or check.answer, grid, outages, rating_scale, listener)
    seconds = check.seconds | {"ac": time.perf_counter() - started}
    return replace(check, ac=ac, warnings=(*check.warnings, *ac.warnings), seconds=seconds)


def _scheduled(problem: Problem) -> tuple[Decisions, list[str]]:
    """AGC shares out the schedule's own imbalance, such as AC losses. The warning is for one too large for that."""
    network, elements, grid = problem.network, problem.elements, problem.sensitivities
    settings, output = elements.given.copy(), network.generators.schedule.copy()
    output[network.stores.generator] = 0
    settings[elements.generators], settings[elements.links] = output, network.links.schedule
    settings[elements.shifters] = np.degrees(network.lines.shift[network.shifters.line])
    surplus = grid.values(settings)[elements.areas]
    settings[elements.generators] -= grid.share * surplus[grid.generator_area]
    warnings = []
    if (off := np.abs(surplus).sum()) > 0.1 * np.abs(network.demand).sum():
        warnings.append(
            f"The schedule is {off:,.0f} MW {'above' if surplus.sum() > 0 else 'below'} a demand of "
            f"{network.demand.sum():,.0f} MW, and AGC shares that out. {UNBALANCED}"
        )
    return replace(problem.idle, settings=settings), warnings


def _checked(
    problem: Problem,
    decisions: Decisions,
    source: xr.Dataset | None,
    samples: object,
    warnings: Sequence[str],
    clock: Clock,
) -> Check:
    started, period = clock.elapsed, problem.period
    intact = Intact.of(problem, decisions, Box.forecast(len(problem.network.farms)))
    found = scan(intact, clock)
    reach, cause = (own.reshape(-1, own.shape[-1]) for own in found.envelope)
    excess = np.nan_to_num(reach - problem.bounds.reshape(reach.shape), nan=-np.inf)
    over = np.flatnonzero(excess.max(axis=0) > TOLERANCE)
    over = over[np.argsort(-excess.max(axis=0)[over], kind="stable")]
    amount, label = excess.max(axis=0)[over], problem.elements.label[over]
    arrays = {
        "limit": ("limit", label),
        "overload": ("limit", amount),
        "overload_outage": ("limit", problem.states.label[cause[excess.argmax(axis=0)[over], over].astype(np.intp)]),
    }
    data = xr.Dataset(coordinates(problem) | operation_arrays(found) | arrays)
    answer = Answer(problem.study, problem.network, "optimal", data, wind_source=source)
    answer = replace(answer, time=period.time, hours=period.hours, weight=period.weight)
    if not len(over):
        judge = Judge(problem.network, problem.study, problem.operation(decisions))
        answer = replace(answer, size={"verified": confirm(judge, intact, answer, clock.elapsed - started)})

    pairs, count, failing = failing_pairs(found, clock)
    cured = None
    if len(problem.movable):
        failing = failing[failing > 0]
        cured = dict(zip(problem.states.label[failing], curable(intact, failing, clock).tolist(), strict=True))
        pairs["curable"] = pairs["outage"].isin([outage for outage, is_cured in cured.items() if is_cured])
    validation = None
    if source is not None and samples:
        printed = replace(answer, data=data.isel(limit=slice(0, 0)))
        validation = validate_answer(printed, samples, None, clock.say)
    overloads = pd.Series(amount, pd.Index(label, name="limit"), name="excess")
    return Check(
        answer, overloads, pairs, count, cured, validation, (*warnings, *(validation.warnings if validation else ()))
    )


def _whole(checks: list[Check], warnings: Sequence[str], seconds: dict[str, float]) -> Check:
    told = tuple(dict.fromkeys([*warnings, *(warning for own in checks for warning in own.warnings)]))
    if checks[0].answer.time is None:
        return replace(checks[0], warnings=told, seconds=seconds)
    pairs = pd.concat([own.violations.assign(period=own.answer.time) for own in checks], ignore_index=True)
    pairs = pairs[["period", *checks[0].violations]].sort_values(
        "excess", ascending=False, kind="stable", ignore_index=True
    )
    overloads = pd.concat([own.overloads for own in checks]).groupby(level=0).max().sort_values(ascending=False)
    answer = replace(combine([own.answer for own in checks], (), seconds), objective=None, cost=None)
    count = sum(own.violation_count for own in checks)
    return Check(answer, overloads, pairs, count, None, None, told, seconds, tuple(checks))
