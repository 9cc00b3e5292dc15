"""Runs the AC power flows of an answer, and holds them against the ratings and the voltage limits."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.grid.network import Floats
from pscopf.io.originals import open_original, owner_of
from pscopf.model.quantities import Plan
from pscopf.progress import Listener
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.findings import AcCase, AcCheck, AcOverload, AcVoltage, FlowError
from pscopf.verification.ac.power_flow import AcGrid, AcState, engine
from pscopf.verification.plans import operation_of
from pscopf.verification.powerflow import CORRECTED, IMMEDIATE, INTACT
from pscopf.verification.verifier import Verifier
from pscopf.words import time_text

Outages = Literal["worst", "all"] | int
When = tuple[str | None, str]  # a period's time, and a phase

WORST = 20  # outages, besides those that bind
_PHASES = {INTACT: "intact", CORRECTED: "corrected", IMMEDIATE: "immediate"}
_MVA, _PER_UNIT = 1e-2, 1e-4  # by which a limit may be passed, for the power flow's own tolerance


def ac_check(
    periods: Sequence[Plan],
    grid: Any = None,
    outages: Outages = "worst",
    rating_scale: float | None = None,
    listener: Listener | None = None,
) -> AcCheck:
    """With every farm at its schedule. `grid` stands in for the study's case, which a stored result only names.

    `rating_scale` replaces the study's, so that a dispatch found with a margin can be held to the full ratings.
    """
    count = _outage_count(outages)
    study, has_times = periods[0].study, periods[0].time is not None
    if any("dispatch" not in period.data for period in periods):
        raise InputError("The study is infeasible, so there is no dispatch for the AC check.")
    original = open_original(study, periods[0].network, grid, periods[0].time)
    electrical, farm_units = original.electrical(), original.farm_units(study)
    scale = study.network.rating_scale
    factor, notes = 1.0 if rating_scale is None else rating_scale / scale, list[Finding]()
    if rating_scale not in (None, scale):
        scaled = f"lines are held to {rating_scale:g} times the grid's ratings, and not the study's {scale:g}."
        notes.append(Code.AC.finding(scaled))
    whole, parts, unchecked = _Tally(factor), [], []
    for period in periods:
        if original.settings.snapshot != study.network.snapshot and period is not periods[0]:
            electrical = open_original(study, period.network, grid, period.time).electrical()
        # Without the answer's overloads: the printed ratings hold, whatever it paid to pass.
        verifier = Verifier(period.network, period.study, operation_of(period))
        model, chosen = AcGrid(verifier, electrical, farm_units), choose_outages(period, verifier, count)
        time = None if period.time is None else time_text(period.time)
        parts += [_Tally(factor)] if has_times else []
        for done, outage in enumerate(chosen):
            if listener:
                listener(f"AC power flow {done + 1:,} of {len(chosen):,}" + (f" at {time}" if time else ""))
            for stage in _stages(verifier, outage):
                with np.errstate(all="ignore"):
                    state = model.solve(outage, stage)
                    for tally in (whole, *parts[-1:]):
                        tally.add(model, outage, stage, state, time)
        unchecked.append(len(verifier.network.outages) - len(chosen))
        notes += model.notes
        if not (model.buses["lowest"] > 0).any():
            notes.append(Code.AC.finding("the grid gives no lower voltage limits, so no voltage counts as too low."))
    where = f"{original.inspection.source}: in the AC check, "
    placed = tuple(replace(note, message=where + note.message) for note in dict.fromkeys(notes))
    by_period = tuple(part.result(left, placed) for part, left in zip(parts, unchecked, strict=False))
    return replace(whole.result(sum(unchecked), placed), periods=by_period)


def _stages(verifier: Verifier, outage: int) -> tuple[int, ...]:
    """With no correction, the state before corrections is the state after them, whose ratings are the stricter."""
    operation = verifier.operation
    moves = (operation.correction, operation.corrective_generation, operation.corrective_shift)
    return verifier.stages(outage)[: 2 if any(move[outage].any() for move in moves) else 1]


def require_ac(study: Study, grid: Any, outages: Outages | None, rating_scale: Any) -> None:
    """Refuse now what the AC check would refuse after the DC one. `outages` is None when there is to be none."""
    if outages is None:
        if grid is not None or rating_scale is not None:
            raise InputError(
                "A grid or a rating scale is for the AC check. Ask for it with --ac, or in Python ac=True."
            )
        return
    _outage_count(outages)
    if not (rating_scale is None or (isinstance(rating_scale, Real) and 0 < float(rating_scale) < np.inf)):
        raise InputError("The AC check's rating scale must be a number above 0, such as 1.")
    engine()
    if grid is None:
        owner_of(study.network.case)


def _outage_count(outages: Any) -> int | None:
    if isinstance(outages, str) and outages in ("worst", "all"):
        return WORST if outages == "worst" else None
    if isinstance(outages, Integral) and not isinstance(outages, bool) and int(outages) >= 0:
        return int(outages)
    raise InputError(f'The AC check takes "worst", "all" or a number of outages, and not {str(outages)[:40]}.')


class _Tally:
    """Keeps each limit's worst case and each bus's, since a large grid has millions of pairs."""

    def __init__(self, rating_factor: float) -> None:
        self._rating_factor = rating_factor
        self._cases: list[AcCase] = []
        self._overloads: dict[str, AcOverload] = {}
        self._voltages: dict[str, AcVoltage] = {}
        self._error, self._error_sum, self._flows = FlowError(0.0, -1.0, "", "", None), 0.0, 0

    def add(self, model: AcGrid, outage: int, stage: int, state: AcState | None, time: str | None) -> None:
        verifier, label = model.verifier, model.verifier.network.outages.label[outage]
        when = time, _PHASES[stage]
        if state is None:
            self._cases.append(AcCase(label, False, time=time, phase=_PHASES[stage]))
            return
        lines, bounds, magnitude = verifier.network.lines, verifier.bounds[stage, 0], np.abs(state.voltage)
        after = bounds[verifier.limits.lines]  # in the intact grid these may hold angle limits too
        rating = np.where(lines.monitored, after if outage else lines.rating, np.inf) * self._rating_factor
        # A limit on current is a limit on MVA at the nominal voltage.
        by_current = model.branches["by_current"].to_numpy() & model.is_ac & state.line_on
        near, far = magnitude[lines.from_bus], magnitude[lines.to_bus]
        ends = ((state.at_start, near / model.branches["from_rated"]), (state.at_end, far / model.branches["to_rated"]))
        apparent = np.maximum(*[np.abs(power) / np.where(by_current, voltage, 1) for power, voltage in ends])
        self._note_overloads("line:" + lines.label, label, apparent, rating, np.abs(state.dc_flow), when)
        members, interfaces = verifier.network.interface_lines, verifier.network.interfaces.label
        sent = np.where(members.sign > 0, state.at_start[members.line].real, state.at_end[members.line].real)
        in_ac: Any = np.bincount(members.interface, sent, len(interfaces))
        in_dc: Any = np.bincount(members.interface, members.sign * state.dc_flow[members.line], len(interfaces))
        self._note_overloads("interface:" + interfaces, label, in_ac, bounds[verifier.limits.interfaces], in_dc, when)
        self._note_voltages(model, label, magnitude, when)
        self._note_error(model, label, state, apparent, rating)
        rated, energised = np.isfinite(rating) & (rating > 0), magnitude[~np.isnan(magnitude)]
        losses, loading = float((state.at_start + state.at_end).real.sum()), _most(apparent[rated] / rating[rated])
        lowest = float(energised.min()) if len(energised) else None
        self._cases.append(AcCase(label, True, losses, loading, lowest, _most(energised), *when))

    def _note_overloads(self, limits: Any, outage: str, flow: Floats, rating: Floats, dc: Floats, when: When) -> None:
        for at in np.flatnonzero(flow > rating + _MVA):
            overload = AcOverload(limits[at], outage, float(flow[at]), float(rating[at]), float(dc[at]), 1, *when)
            _keep_worst(self._overloads, overload.limit, overload, _overload)

    def _note_voltages(self, model: AcGrid, outage: str, magnitude: Floats, when: When) -> None:
        for name, sign in (("lowest", -1), ("highest", 1)):
            limit = model.buses[name]
            limit = (limit if outage == "base" else model.buses[f"{name}_after"].fillna(limit)).to_numpy()
            for at in np.flatnonzero(sign * (magnitude - limit) > _PER_UNIT):
                voltage = AcVoltage(model.buses.index[at], outage, float(magnitude[at]), float(limit[at]), 1, *when)
                _keep_worst(self._voltages, voltage.bus, voltage, _departure)

    def _note_error(self, model: AcGrid, outage: str, state: AcState, apparent: Floats, rating: Floats) -> None:
        live = np.flatnonzero(state.line_on & model.is_ac)
        error = np.abs((state.at_start - state.at_end).real / 2 - state.dc_flow)[live]
        self._error_sum, self._flows = self._error_sum + float(error.sum()), self._flows + len(live)
        if len(live) and error.max() > self._error.largest:
            line = model.verifier.network.lines.label[live[error.argmax()]]
            self._error = replace(self._error, largest=float(error.max()), line=line, outage=outage)
        rated = live[np.isfinite(rating[live]) & (rating[live] > 0)]
        gaps = (apparent - np.abs(state.dc_flow))[rated] / rating[rated]
        known = [] if self._error.loading_gap is None else [self._error.loading_gap]
        self._error = replace(self._error, loading_gap=_most(np.append(gaps, known)))

    def result(self, unchecked: int, notes: tuple[Finding, ...]) -> AcCheck:
        return AcCheck(
            tuple(self._cases),
            unchecked,
            tuple(sorted(self._overloads.values(), key=_overload, reverse=True)),
            tuple(sorted(self._voltages.values(), key=_departure, reverse=True)),
            replace(self._error, mean=self._error_sum / self._flows) if self._flows else None,
            notes,
        )


def _most(values: Floats) -> float | None:
    return float(values.max()) if len(values) else None


def _overload(overload: AcOverload) -> float:
    return (overload.flow - overload.rating) / max(abs(overload.rating), _MVA)


def _departure(voltage: AcVoltage) -> float:
    return abs(voltage.voltage - voltage.limit)


def _keep_worst(table: dict[str, Any], key: str, case: Any, severity: Any) -> None:
    if (known := table.get(key)) is not None:
        case = replace(max(known, case, key=severity), cases=known.cases + 1)
    table[key] = case


_LEVELS = (0.8, 0.5, 0.0)  # shares of a rating; the search goes lower only while it has too few outages
_RISE = 1e-3  # of the rating; an outage that adds less does not load that line


def choose_outages(plan: Plan, verifier: Verifier, count: int | None) -> list[int]:
    """The intact grid, then every binding outage and `count` of the most loaded. None takes all."""
    every = verifier.covered().tolist()
    if count is None or count >= len(every) - 1:
        return every
    if count == 0:
        return [0]
    position = {label: at for at, label in enumerate(verifier.network.outages.label)}
    binding = plan.values("binding_outage").tolist()
    loaded = list(dict.fromkeys([*_most_loaded(verifier, count), *every[1:]]))[:count]
    return sorted({0, *loaded, *(position[label] for label in binding if label in position)})


def _most_loaded(verifier: Verifier, count: int) -> list[int]:
    """First each line's worst outage, so that one heavy line does not fill the list; then the others, by loading."""
    lines, probe = verifier.limits.lines, copy.copy(verifier)
    rating, intact = verifier.bounds[:, 0, lines], np.abs(verifier.state(0).values[lines, 0])
    rating = np.where(rating > 0, rating, np.inf)
    probe.bounds = np.full_like(verifier.bounds, np.inf)
    for level in _LEVELS:
        least = np.maximum(intact + _RISE * rating, np.nan_to_num(rating, posinf=0) * level)
        probe.bounds[CORRECTED:, :, lines] = least[CORRECTED:, None]
        by_line, cause = np.zeros(len(intact)), np.zeros(len(intact), int)
        by_outage = np.zeros(len(verifier.network.outages))
        for pairs, _ in probe.breaches(Box.forecast(len(verifier.network.farms))):
            pairs = pairs.take(pairs.limit < lines.stop)
            loading = np.nan_to_num(np.abs(pairs.values[:, 0]) / rating[pairs.stage, pairs.limit], nan=np.inf)
            np.maximum.at(by_line, pairs.limit, loading)
            np.maximum.at(by_outage, pairs.outage, loading)
            worst = loading == by_line[pairs.limit]
            cause[pairs.limit[worst]] = pairs.outage[worst]
        if np.count_nonzero(by_outage[1:]) >= count:
            break
    first = cause[np.argsort(-by_line, kind="stable")][: np.count_nonzero(by_line)]
    others = np.argsort(-by_outage, kind="stable")[: np.count_nonzero(by_outage)]
    return [outage for outage in dict.fromkeys([*first.tolist(), *others.tolist()]) if outage]
