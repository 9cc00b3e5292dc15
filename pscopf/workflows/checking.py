"""From a study's schedule, or a result's dispatch, to its check."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.engine.intact import IntactState
from pscopf.engine.scan import scan
from pscopf.errors import InputError
from pscopf.findings import Code, Finding, in_scope
from pscopf.grid.case import Period
from pscopf.io.cases import read_case
from pscopf.model.limits import PHASES, SIDES, TOLERANCE
from pscopf.model.problem import Decisions, Problem
from pscopf.progress import Clock, Listener
from pscopf.results.answer import Answer
from pscopf.results.explanation import coordinates, operation_arrays
from pscopf.results.periods import combine
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.check import Outages, ac_check
from pscopf.verification.ac.findings import AcCheck
from pscopf.verification.coupling import Breach, verify_coupling
from pscopf.verification.decisions import operation_of
from pscopf.verification.validation import validate_answer
from pscopf.verification.verifier import Verifier
from pscopf.workflows.confirmation import confirm
from pscopf.workflows.setup import Inputs, drawn_for, prepare
from pscopf.workflows.violations import Check, curable, failing_pairs


def check_study(study: Study, inputs: Inputs, samples: int = 10_000, listener: Listener | None = None) -> Check:
    """Units, stores and farms stand at the schedule, links and phase shifters as in the case. No correction acts."""
    started = time.perf_counter()
    case = inputs.case or read_case(study.network)
    read, clock = time.perf_counter() - started, Clock(None, listener)
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"name": "scopf"})})
    study, inputs, periods, notes = prepare(study, inputs, case, is_checked=True)
    checks: list[Check] = []
    for period in periods:
        clock.stage = "" if period.time is None else f"period {len(checks) + 1:,} of {len(periods):,}"
        problem, drawn = Problem.of(period, study), drawn_for(study, period, inputs, coupled=False)
        source, told = (drawn.reserve, drawn.findings) if drawn else (None, ())
        tested = inputs.samples if callable(inputs.samples) else samples
        checks.append(_checked(problem, _scheduled(problem), source, tested, told, clock))
    return _whole(_with_coupling(checks), notes, {"read": read, "check": clock.elapsed})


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
    # What was left out of the solve is left out of its check too.
    notes = [
        note
        for note in answer.notes
        if note.effect == "unproven" or note.code in (Code.NO_RATINGS, Code.AC_DATA_DROPPED)
    ]
    return _whole(_with_coupling(checks, answer.periods or [answer]), notes, {"check": clock.elapsed})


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
    notes = in_scope([*check.answer.notes, *ac.notes], "ac")
    doubts = [note for note in notes if note.code.scope == "ac"]

    def judged(part: Check, found: AcCheck, more: Sequence[Finding]) -> Check:
        answer = replace(part.answer, notes=(*found.faults, *more))
        return replace(part, answer=answer, ac=found)

    periods = [
        judged(period, found, [*period.answer.notes, *doubts])
        for period, found in zip(check.periods, ac.periods, strict=True)
    ]
    whole = judged(check, ac, notes)
    if periods:
        answers = tuple(period.answer for period in periods)
        data = whole.answer.data.assign(secure=("period", [answer.secure for answer in answers]))
        whole = replace(whole, answer=replace(whole.answer, data=data, periods=answers), periods=tuple(periods))
    return replace(whole, seconds=seconds)


def _scheduled(problem: Problem) -> Decisions:
    """AGC shares out the schedule's own imbalance. A farm that the market holds below its forecast is capped there."""
    network, elements, grid = problem.network, problem.elements, problem.sensitivities
    settings, farms = elements.given.copy(), network.farms
    settings[elements.generators], settings[elements.links] = network.generators.schedule, network.links.schedule
    settings[elements.shifters] = np.degrees(network.lines.shift[network.shifters.line])
    settings[elements.farms] = farms.scheduled_output
    surplus = grid.values(settings)[elements.areas]
    settings[elements.generators] -= grid.share * surplus[grid.generator_area]
    cap = np.where(farms.schedule < farms.forecast - TOLERANCE, farms.scheduled_output, np.inf)
    return replace(problem.idle, settings=settings, cap=cap)


def _checked(
    problem: Problem,
    decisions: Decisions,
    source: xr.Dataset | None,
    samples: object,
    notes: Sequence[Finding],
    clock: Clock,
) -> Check:
    started, period = clock.elapsed, problem.period
    problem = replace(problem, checked_shifts=decisions.settings[problem.elements.shifters])
    intact = IntactState.of(problem, decisions, Box.forecast(len(problem.network.farms)))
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
        verifier = Verifier(problem.network, problem.study, problem.operation(decisions))
        answer = replace(answer, size={"verified": confirm(verifier, intact, answer, clock.elapsed - started)})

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
    notes = (*notes, *Code.WIND.findings(validation.warnings if validation else ()))
    return Check(replace(answer, notes=notes), overloads, pairs, count, cured, validation)


def _with_coupling(checks: list[Check], solved: Sequence[Answer] = ()) -> list[Check]:
    """With ramps and stores' levels judged. A schedule gives only a store's net output, and a result both ways."""
    answers = []
    for at, check in enumerate(checks):
        output = check.answer.dispatch.values[check.answer.network.stores.generator]
        ways = {"charge": (-output).clip(min=0), "discharge": output.clip(min=0)}
        ways = {name: solved[at].data[name].values for name in ways} if solved else ways
        data = check.answer.data.assign({name: ("store", values) for name, values in ways.items()})
        answers.append(replace(check.answer, data=data))
    breaches, level, drift = verify_coupling(answers)
    notes = Code.STORE_CYCLE.findings(
        f"store {label}: with no initial level it should end where it began, but ends {abs(gained):,.3f} MWh "
        f"{'higher' if gained > 0 else 'lower'}. Give its initial level."
        for label, gained in drift.items()
    )
    by_period: list[list[Breach]] = [[] for _ in checks]
    for breach in breaches:
        by_period[breach.period].append(breach)
    return [
        _with_breaches(
            replace(
                check,
                answer=replace(answer, data=answer.data.assign(level=("store", levels)), notes=(*answer.notes, *notes)),
            ),
            broken,
        )
        for check, answer, levels, broken in zip(checks, answers, level, by_period, strict=True)
    ]


def _with_breaches(check: Check, breaches: list[Breach]) -> Check:
    """They join the limits that fail with no outage."""
    if not breaches:
        return check
    pairs = pd.DataFrame(breaches).drop(columns="period").assign(outage="base", phase=PHASES[0])
    over = pairs["value"] - pairs["bound"]
    pairs = pairs.assign(side=np.where(over > 0, *SIDES), excess=over.abs())
    pairs["loading"] = pairs["value"] / pairs["bound"].where(pairs["bound"] * over > 0)
    pairs = pairs.assign(curable=False)[check.violations.columns]
    more = {"limit": pairs["limit"], "overload": pairs["excess"], "overload_outage": pairs["outage"]}
    data = check.answer.data
    limits = pd.DataFrame({name: np.append(data[name].values, added.tolist()) for name, added in more.items()})
    limits = limits.sort_values("overload", ascending=False, kind="stable")
    arrays = {name: ("limit", limits[name].to_numpy(data[name].dtype)) for name in more}
    violations = pd.concat([check.violations, pairs] if len(check.violations) else [pairs])
    return replace(
        check,
        answer=replace(check.answer, data=data.drop_dims("limit").assign(arrays)),
        overloads=limits.set_index("limit")["overload"].rename("excess"),
        violations=violations.sort_values("excess", ascending=False, kind="stable", ignore_index=True),
        violation_count=check.violation_count + len(pairs),
    )


def _whole(checks: list[Check], notes: Sequence[Finding], seconds: dict[str, float]) -> Check:
    if (first := checks[0].answer).time is None:
        return replace(checks[0], answer=replace(first, notes=(*notes, *first.notes)), seconds=seconds)
    pairs = pd.concat([own.violations.assign(period=own.answer.time) for own in checks], ignore_index=True)
    pairs = pairs[["period", *checks[0].violations]].sort_values(
        "excess", ascending=False, kind="stable", ignore_index=True
    )
    overloads = pd.concat([own.overloads for own in checks]).groupby(level=0).max().sort_values(ascending=False)
    answer = replace(combine([own.answer for own in checks], notes, seconds), objective=None, cost=None)
    count = sum(own.violation_count for own in checks)
    periods = tuple(replace(check, answer=period) for check, period in zip(checks, answer.periods, strict=True))
    return Check(answer, overloads, pairs, count, None, None, seconds, periods)
