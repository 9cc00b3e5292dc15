"""From a study's schedule, or a result's dispatch, to its check."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pscopf.engine.intact import IntactState, batches
from pscopf.engine.scan import Scan, scan
from pscopf.errors import InputError, SolverError
from pscopf.findings import Code, Finding, in_scope
from pscopf.grid.network import Bools, Deratings, Floats, Ints
from pscopf.io.originals import owner_of
from pscopf.model.controls.base import TOLERANCE, Breach
from pscopf.model.controls.phase_shifters import case_shifts
from pscopf.model.problem import Decisions, Problem
from pscopf.model.quantities import Arrays
from pscopf.model.rows import CORRECTED, IMMEDIATE, PHASES, SIDES, SIGN
from pscopf.progress import Clock, Listener
from pscopf.results.answer import Answer
from pscopf.results.catalogue import CONTROLLED, completed, dataset
from pscopf.results.check import Check
from pscopf.results.explanation import coordinates, decided, scanned
from pscopf.results.periods import combine
from pscopf.solvers.program import FEASIBLE
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.check import Outages, ac_check
from pscopf.verification.plans import audit, operation_of
from pscopf.verification.powerflow import Operation
from pscopf.verification.verifier import Verifier
from pscopf.workflows.confirmation import confirm, with_arrays
from pscopf.workflows.setup import Inputs, prepare
from pscopf.workflows.validating import validate_answer


def check_study(study: Study, inputs: Inputs, samples: int = 10_000, listener: Listener | None = None) -> Check:
    """Units, stores and farms stand at the schedule, links and phase shifters as in the case. No correction acts."""
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"name": "scopf"})})
    prepared = prepare(study, inputs, listener, is_checked=True)
    periods, clock = prepared.periods, prepared.clock
    checks: list[Check] = []
    for period, drawn in zip(periods, prepared.draws(), strict=True):
        clock.stage = "" if period.time is None else f"period {len(checks) + 1:,} of {len(periods):,}"
        problem = Problem.of(period, prepared.study)
        source, told = (drawn.wind_source, drawn.findings) if drawn else (None, ())
        tested = (
            inputs.samples
            if callable(inputs.samples) and not (study.guarantees_horizon and len(periods) > 1)
            else samples
        )
        checks.append(_checked(problem, _scheduled(problem), {}, source, tested, told, clock))
    return _whole(checks, prepared.notes, {"read": prepared.reading_seconds, "check": clock.elapsed}, True)


def check_answer(answer: Answer, samples: int = 10_000, listener: Listener | None = None) -> Check:
    """A result's dispatch with its corrections, against the printed limits and all its study's outages."""
    if answer.status != "optimal":
        raise InputError("The result is infeasible, so there is no dispatch to check.")
    clock, checks = Clock(None, listener), []
    for period in answer.each_period:
        printed = replace(period.network, deratings=Deratings.empty())
        problem = Problem.of(replace(period.period, network=printed), period.study)
        decisions = _planned(problem, operation_of(period))
        can_draw = period.wind_source is not None and period.wind_source.sizes.get("row", 1) > 0
        source = period.wind_source if can_draw and period.wind_source.attrs["kind"] != "sampler" else None  # type: ignore[union-attr]
        # Such as a store's charge, which no scan gives back.
        controlled = {quantity.name: period.values(quantity.name) for quantity in CONTROLLED}
        check = _checked(problem, decisions, controlled, source, samples, (), clock)
        kept = {"kept": 1} if period.size.get("kept") else {}
        checks.append(replace(check, answer=replace(check.answer, size=check.answer.size | kept)))
    # What was left out of the solve is left out of its check too.
    lasting = (Code.NO_RATINGS, Code.AC_DATA_DROPPED)
    notes = [note for note in answer.notes if note.effect == "unproven" or note.code in lasting]
    notes = [note for note in notes if note.code != Code.AC_UNCHECKED]  # this check may yet make up for it
    return _whole(checks, notes, {"check": clock.elapsed})


def ac_outages(study: Study, result: Answer | None, asked: Outages | None) -> Outages | None:
    """What is to hold in AC is checked in AC, unless that never was done and there is no grid to do it on."""
    if asked is not None or not study.security.ac:
        return asked
    with suppress(InputError):
        if (result and result.ac) or owner_of(study.network.case):
            return "all"
    return None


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
    ac = ac_check((result or check.answer).each_period, grid, outages, rating_scale, listener)
    seconds = check.seconds | {"ac": time.perf_counter() - started}
    notes = in_scope([*check.answer.notes, *ac.notes], "ac")
    doubts = [note for note in notes if note.code.scope == "ac" or note.code == Code.AC_UNCHECKED]

    periods = tuple(
        replace(period, answer=replace(period.answer, notes=(*period.answer.notes, *doubts), ac=in_ac))
        for period, in_ac in zip(check.periods, ac.periods, strict=True)
    )
    answer = replace(check.answer, notes=notes, seconds=seconds, ac=ac)
    if periods:
        data = answer.data.assign(secure=("period", [period.secure for period in periods]))
        answer = replace(answer, data=data, periods=tuple(period.answer for period in periods))
    return replace(check, answer=answer, periods=periods)


def _planned(problem: Problem, operation: Operation) -> Decisions:
    """A stored plan as the model's decisions, with no limit widened."""
    elements, settings = problem.elements, problem.elements.uncontrolled.copy()
    set_points = (operation.dispatch, operation.setpoint, operation.shift)
    settings[elements.generators.start : elements.shifters.stop] = np.concatenate(set_points)
    settings[elements.farms] = operation.wind
    settings[elements.loads] -= operation.load_relief
    links = operation.correction[:, np.isin(elements.positions("hvdc"), problem.movable)]
    shifts = operation.corrective_shift[:, problem.network.shifters.corrective > 0]
    correction = np.hstack([operation.corrective_generation, links, shifts])[problem.states.checked]
    response = (operation.shares, operation.link_gain, operation.cap)
    return Decisions(settings, correction, problem.idle.overload, *response, on=operation.on)


def _scheduled(problem: Problem) -> Decisions:
    """AGC shares out the schedule's own imbalance. A farm that the market holds below its forecast is capped there."""
    network, elements, grid = problem.network, problem.elements, problem.sensitivities
    settings, farms = elements.uncontrolled.copy(), network.farms
    units = network.generators
    on = 1.0 * (~units.committable | (units.startable & (units.schedule != 0)))
    settings[elements.generators], settings[elements.links] = units.schedule * on, network.links.schedule
    settings[elements.shifters] = case_shifts(network)
    settings[elements.farms] = farms.scheduled_output
    surplus = grid.values(settings)[elements.areas]
    settings[elements.generators] -= grid.participation_factor * surplus[grid.generator_area]
    cap = np.where(farms.schedule < farms.forecast - TOLERANCE, farms.scheduled_output, np.inf)
    return replace(problem.idle, settings=settings, cap=cap, on=on)


def _checked(
    problem: Problem,
    decisions: Decisions,
    controlled: Arrays,
    source: xr.Dataset | None,
    samples: object,
    notes: Sequence[Finding],
    clock: Clock,
) -> Check:
    problem = replace(problem, checked_shifts=decisions.settings[problem.elements.shifters])
    intact = IntactState.of(problem, decisions, Box.forecast(len(problem.network.farms)))
    complete = scan(intact, clock)
    peak, cause = (array.reshape(-1, array.shape[-1]) for array in complete.envelope)
    excess = np.nan_to_num(peak - intact.allowed.reshape(peak.shape), nan=-np.inf)
    over = np.flatnonzero(excess.max(axis=0) > TOLERANCE)
    over = over[np.argsort(-excess.max(axis=0)[over], kind="stable")]
    amount, label = excess.max(axis=0)[over], problem.elements.label[over]
    outage = problem.states.label[cause[excess.argmax(axis=0)[over], over].astype(np.intp)]
    arrays = coordinates(problem) | controlled | decided(problem, decisions) | scanned(complete)
    data = dataset(completed(arrays) | {"limit": label, "overload": amount, "overload_outage": outage})
    answer = Answer.at(problem.period, problem.study, data, wind_source=source)
    if not len(over):
        answer = replace(answer, size={"verified": confirm(Verifier.of(answer), intact, answer)})

    pairs, count, failing = failing_pairs(complete, clock)
    cured = None
    if len(problem.movable):
        failing = failing[failing > 0]
        cured = dict(zip(problem.states.label[failing], curable(intact, failing, clock).tolist(), strict=True))
        pairs["curable"] = pairs["outage"].isin([outage for outage, is_cured in cured.items() if is_cured])
    validation = None
    if source is not None and samples:
        printed = replace(answer, data=data.isel(limit=slice(0, 0)))
        validation = validate_answer(printed, samples, None, clock.say)
    notes = (*notes, *Code.WIND.findings(validation.warnings if validation else ()))
    return Check(replace(answer, notes=notes), pairs, count, cured, validation)


def _with_coupling(checks: list[Check], is_schedule: bool) -> list[Check]:
    """With the limits that tie periods together, such as ramps and stores' levels."""
    checked, coupled = audit(answers := [check.answer for check in checks], is_schedule), []
    for at, (check, answer) in enumerate(zip(checks, with_arrays(answers, checked.derived), strict=True)):
        answer = replace(answer, notes=(*answer.notes, *checked.doubts))
        breaches = [breach for breach in checked.breaches if breach.period == at]
        coupled.append(_with_breaches(replace(check, answer=answer), breaches))
    return coupled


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
    limits = dataset({name: np.append(check.answer.values(name), added) for name, added in more.items()})
    data = check.answer.data.drop_dims("limit").assign(limits.sortby(-limits["overload"]))
    violations = _worst_first([check.violations, pairs] if len(check.violations) else [pairs])
    count = check.violation_count + len(pairs)
    return replace(check, answer=replace(check.answer, data=data), violations=violations, violation_count=count)


def _worst_first(pairs: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(pairs).sort_values("excess", ascending=False, kind="stable", ignore_index=True)


def _whole(
    checks: list[Check], notes: Sequence[Finding], seconds: dict[str, float], is_schedule: bool = False
) -> Check:
    checks = _with_coupling(checks, is_schedule)
    answer = replace(combine([check.answer for check in checks], notes, seconds), objective=None, cost=None)
    if not answer.periods:
        return replace(checks[0], answer=answer)
    pairs = _worst_first([check.violations.assign(period=check.answer.time) for check in checks])
    count = sum(check.violation_count for check in checks)
    periods = tuple(replace(check, answer=period) for check, period in zip(checks, answer.periods, strict=True))
    return Check(answer, pairs[["period", *checks[0].violations]], count, curable=None, periods=periods)


# A limit that is broken in the intact grid fails after nearly every outage, so on a large grid pairs run to millions.
MOST_PAIRS = 1_000_000
_PAIRS_AT_ONCE = 4_000_000


def failing_pairs(complete: Scan, clock: Clock) -> tuple[pd.DataFrame, int, Ints]:
    """From a complete scan: the pairs, how many there are, and the outages that have any."""
    intact, problem = complete.intact, complete.intact.problem
    broken = np.unique(complete.rows.limit[~(complete.excess <= TOLERANCE)])
    columns, count, outages = np.zeros((6, 0)), 0, np.zeros(len(problem.states), dtype=bool)
    for limits in np.array_split(broken, 1 + len(broken) * len(problem.states) // _PAIRS_AT_ONCE):
        every = scan(intact, clock, limits, np.ones(problem.elements.limits, dtype=bool)) if len(limits) else complete
        rows, fails = every.rows, ~(every.excess <= TOLERANCE) & np.isin(every.rows.limit, limits)
        count, outages[rows.outage[fails]] = count + int(fails.sum()), True
        new_columns = np.stack([rows.limit, rows.outage, rows.side, rows.phase, every.peak, every.excess])[:, fails]
        columns = np.hstack([columns, new_columns])
        if columns.shape[1] > MOST_PAIRS:
            columns = columns[:, np.argpartition(-columns[-1], MOST_PAIRS)[:MOST_PAIRS]]
    # One whole number for excess, limit and outage sorts several times faster than three keys.
    rank, pair = np.unique(-columns[-1].round(6), return_inverse=True)[1], columns[:2].astype(np.int64)
    columns = columns.take(np.argsort((rank * problem.elements.limits + pair[0]) * len(outages) + pair[1]), axis=1)
    (limit, outage, side, phase), (peak, excess) = columns[:4].astype(np.intp), columns[4:]
    bound = intact.allowed[phase, side, limit]
    table = {
        "limit": pd.Categorical.from_codes(limit, problem.elements.label),
        "outage": pd.Categorical.from_codes(outage, problem.states.label),
        "phase": pd.Categorical.from_codes(phase, PHASES),
        "side": pd.Categorical.from_codes(side, SIDES),
        "value": SIGN[side] * peak,
        "bound": SIGN[side] * bound + 0.0,
        "loading": np.where(bound > 0, peak, np.nan) / np.where(bound > 0, bound, 1),
        "excess": excess,
    }
    return pd.DataFrame(table), count, np.flatnonzero(outages)


def curable(intact: IntactState, outages: Ints, clock: Clock) -> Bools:
    """By given outage: whether corrections alone could bring every limit back, within any emergency rating."""
    problem, cured = intact.problem, np.zeros(len(outages), dtype=bool)
    by_element, furthest = np.column_stack([intact.value, problem.per_correction]), problem.corrective[problem.movable]
    for at in batches(np.arange(len(outages)), 4 * by_element.size):
        clock.say(f"trying corrections for outage {at[0] + 1:,} of {len(outages):,}")
        after = problem.states.after(outages[at], by_element)
        headroom = intact.allowed[..., None] + TOLERANCE - SIGN[:, None, None] * after[..., 0]
        headroom[:, :, problem.states.dead[:, outages[at]].toarray()] = np.inf
        swing = np.abs(after[..., 1:]) @ np.minimum(furthest, 1e9)
        may = (headroom[IMMEDIATE:] >= 0).all(axis=(0, 1, 2)) & (headroom[CORRECTED] + swing >= 0).all(axis=(0, 1))
        outage, side, limit = np.nonzero(np.moveaxis((headroom[CORRECTED] < swing) & may, 2, 0))
        effect = SIGN[side, None] * after[limit, outage, 1:]
        cured[at] = may & _can_meet(effect, headroom[CORRECTED, side, limit, outage], outage, len(at), furthest)
    return cured


def _can_meet(effect: Floats, headroom: Floats, outage: Ints, count: int, furthest: Floats) -> Bools:
    """By outage: whether some moves within `furthest` keep `effect @ moves <= headroom` in all of its rows.

    One program serves them all. It gives each outage its own moves, and minimises the excess that each is left with.
    """
    from scipy.optimize import linprog

    if not len(effect):
        return np.ones(count, dtype=bool)
    terms = np.column_stack([effect, -np.ones(len(effect))])
    matrix = sparse.bsr_array((terms[:, None], outage, np.arange(len(terms) + 1)), (len(terms), count * terms.shape[1]))
    bounds = np.tile([[*-furthest, 0], [*furthest, np.inf]], count).T
    least = linprog(np.tile([*np.zeros(len(furthest)), 1], count), matrix.tocsr(), headroom, bounds=bounds)
    if not least.success:
        raise SolverError(f"HiGHS could not tell which outages corrections would relieve ({least.message}).")
    return least.x.reshape(count, -1)[:, -1] <= FEASIBLE
