"""Runs the AC power flows of an answer, and holds them against the ratings and the voltage limits."""

import copy
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.grid.network import Floats
from pscopf.io.electrical import Electrical
from pscopf.io.originals import open_original, owner_of
from pscopf.model.quantities import Plan
from pscopf.model.rows import PHASES
from pscopf.progress import Clock, Listener
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.findings import (
    AcCase,
    AcCheck,
    AcOverload,
    AcVoltage,
    Cause,
    FlowError,
    keep_worst,
    worst_first,
)
from pscopf.verification.ac.loading import Loading
from pscopf.verification.ac.power_flow import AcGrid, AcState, engine
from pscopf.verification.ac.remedies import PER_UNIT, remedy
from pscopf.verification.plans import operation_of
from pscopf.verification.powerflow import CORRECTED
from pscopf.verification.verifier import Verifier
from pscopf.words import time_text

Outages = Literal["worst", "all"] | int

WORST = 20  # outages, besides those that bind
_RADIANS = 1e-4  # by which an angle may pass its limit
_MOST_REMEDIES = 8  # for lines, and for buses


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
    scale = study.network.rating_scale
    factor, notes = 1.0 if rating_scale is None else rating_scale / scale, list[Finding]()
    if rating_scale not in (None, scale):
        scaled = f"lines are held to {rating_scale:g} times the grid's ratings, and not the study's {scale:g}."
        notes.append(Code.AC.finding(scaled))

    def checked(period: Plan, data: AcData) -> tuple[AcFlows, AcCheck]:
        flows = AcFlows(period, data, factor)
        if study.security.ac and data.lacking:
            flows.model.notes.append(Code.AC_UNCHECKED.finding(f"the grid has no {data.lacking}."))
        for _ in flows.run(choose_outages(period, flows.verifier, count), Clock(None, listener)):
            pass
        return flows, flows.result(notes)

    parts = with_remedies(map(checked, periods, ac_data(periods, grid)))
    return AcCheck.merged(parts) if has_times else parts[0]


class AcData(NamedTuple):
    electrical: Electrical
    farm_units: dict[str, str]
    source: str  # names the grid in messages

    @property
    def lacking(self) -> str:
        """What a plan cannot be held in AC without. Empty if the grid has it all."""
        branches, sources = self.electrical.branches, self.electrical.sources
        has = {"resistances": branches["r"].any(), "voltage set-points": sources["voltage"].notna().any()}
        return " or ".join(name for name, is_there in has.items() if not is_there)


def ac_data(periods: Sequence[Plan], grid: Any = None) -> Iterator[AcData]:
    """By period. The grid is read again only where it has a snapshot for each."""
    study, original = periods[0].study, None
    for period in periods:
        if original is None or original.settings.snapshot != study.network.snapshot:
            original = open_original(study, period.network, grid, period.time)
            data = AcData(original.electrical(), original.farm_units(study), original.inspection.source)
        yield data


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


class AcFlows:
    """One period's power flows. It keeps each limit's worst case and each bus's, since a large grid has millions."""

    def __init__(self, plan: Plan, data: AcData, rating_factor: float = 1.0) -> None:
        # Without the answer's overloads: the printed ratings hold, whatever it paid to pass.
        self.verifier = Verifier(plan.network, plan.study, operation_of(plan))
        self.model = AcGrid(self.verifier, data.electrical, data.farm_units)
        self._time = None if plan.time is None else time_text(plan.time)
        self._source, self._rating_factor = data.source, rating_factor
        self._cases: dict[tuple[int, int], AcCase] = {}
        self._overloads: dict[str, AcOverload] = {}
        self._voltages: dict[str, AcVoltage] = {}
        self._errors: list[FlowError] = []

    def run(self, outages: Iterable[int], clock: Clock) -> Iterator[tuple[int, int, AcState, Loading]]:
        """Those that have not run yet, from the intact grid on. Yields each outage and stage that has a solution."""
        verifier, operation = self.verifier, self.verifier.operation
        moves = (operation.correction, operation.corrective_generation, operation.corrective_shift)
        left = [outage for outage in sorted(outages) if (outage, verifier.stages(outage)[0]) not in self._cases]
        for done, outage in enumerate(left):
            clock.remaining()
            clock.say(f"AC power flow {done + 1:,} of {len(left):,}" + f" at {self._time}" * bool(self._time))
            label = verifier.network.outages.label[outage]
            # With no correction, the state before corrections is the state after them, whose ratings are the stricter.
            for stage in verifier.stages(outage)[: 2 if any(move[outage].any() for move in moves) else 1]:
                self._cases[outage, stage] = case = AcCase(label, False, time=self._time, phase=PHASES[stage])
                if state := self.model.solve(outage, stage):
                    loading = Loading.of(self.model, state, outage, stage, self._rating_factor)
                    self._cases[outage, stage] = self._noted(case, outage, state, loading)
                    yield outage, stage, state, loading

    @property
    def unsolved(self) -> list[int]:
        return [outage for (outage, _), case in self._cases.items() if not case.converged]

    def _noted(self, case: AcCase, outage: int, state: AcState, loading: Loading) -> AcCase:
        limits, magnitude, when = self.verifier.limits, np.abs(state.voltage), (case.time, case.phase)
        for side, at in zip(*np.nonzero(loading.excess > loading.leeway), strict=True):
            flow, bound, reactive = map(float, (loading.flow[at], loading.bound[side, at], loading.reactive[at]))
            dc = float(state.dc.values[at, 0])
            figures = flow, -bound if side else bound, abs(dc) if at < limits.lines.stop else dc
            cause: Cause = "reactive" if reactive > max(bound, 0) else "active"
            overload = AcOverload(limits.label[at], case.outage, *figures, 1, *when, reactive, cause)
            keep_worst(self._overloads, overload)
        lines = self.verifier.network.lines
        allowed = loading.angle.clip(lines.angle_min, lines.angle_max) if loading.angle.any() else loading.angle
        for at in np.flatnonzero(np.abs(loading.angle - allowed) > _RADIANS):
            angle, most = np.degrees([loading.angle[at], allowed[at]]).tolist()
            dc = abs(float(state.dc_flow[at]))
            keep_worst(self._overloads, AcOverload(f"angle:{lines.label[at]}", case.outage, angle, most, dc, 1, *when))
        bounds = self.model.voltage_limits(outage)
        for side, at in zip(*np.nonzero((magnitude - bounds) * [[-1], [1]] > PER_UNIT), strict=True):
            bus = self.model.buses.index[at]
            keep_worst(
                self._voltages, AcVoltage(bus, case.outage, float(magnitude[at]), float(bounds[side, at]), 1, *when)
            )
        apparent, rating = loading.flow[limits.lines], loading.bound[0, limits.lines]
        rated, energised = np.isfinite(rating) & (rating > 0), magnitude[~np.isnan(magnitude)]
        if len(live := np.flatnonzero(state.line_on & self.model.is_ac)):
            error = np.abs((state.at_start - state.at_end).real / 2 - state.dc_flow)[live]
            line, at = self.verifier.network.lines.label[live[error.argmax()]], live[rated[live]]
            gap = _most((apparent - np.abs(state.dc_flow))[at] / rating[at])
            self._errors.append(FlowError(float(error.mean()), float(error.max()), line, case.outage, gap, len(live)))
        return replace(
            case,
            converged=True,
            losses=float((state.at_start + state.at_end).real.sum()),
            loading=_most(apparent[rated] / rating[rated]),
            lowest_voltage=float(energised.min()) if len(energised) else None,
            highest_voltage=_most(energised),
        )

    def result(self, notes: Sequence[Finding] = (), beyond_redispatch: Collection[tuple[str, str]] = ()) -> AcCheck:
        """`beyond_redispatch` has the limits and outages for which a solve found no dispatch."""
        where, outages = f"{self._source}: in the AC check, ", self.verifier.network.outages
        overloads = [
            replace(each, cause="no dispatch")
            if each.cause == "active" and (each.limit, each.outage) in beyond_redispatch
            else each
            for each in worst_first(self._overloads.values())
        ]
        return AcCheck(
            tuple(self._cases[state] for state in sorted(self._cases)),
            len(outages) - len({outage for outage, _ in self._cases}),
            tuple(overloads),
            tuple(worst_first(self._voltages.values())),
            FlowError.merged(self._errors),
            tuple(replace(note, message=where + note.message) for note in dict.fromkeys([*notes, *self.model.notes])),
        )

    def remedied(self, fault: Any) -> Any:
        verifier = self.verifier
        is_bus = isinstance(fault, AcVoltage)
        at = self.model.buses.index.get_loc(fault.bus) if is_bus else verifier.limits.position[fault.limit]
        state = verifier.network.outages.label.tolist().index(fault.outage), PHASES.index(fault.phase)
        return replace(fault, remedy=remedy(self.model, *state, fault, at, self._rating_factor))


def with_remedies(periods: Iterable[tuple[AcFlows, AcCheck]]) -> list[AcCheck]:
    """For the worst lines and buses that MW cannot cure, each in its worst period. Only their grids are kept."""
    checks, flows, lines, buses = list[AcCheck](), dict[str | None, AcFlows](), list[Any](), list[Any]()
    for its_flows, check in periods:
        checks.append(check)
        incurable = [each for each in check.overloads if each.cause != "active" and each.reactive and each.rating]
        lines, buses = (worst_first(each)[:_MOST_REMEDIES] for each in (lines + incurable, [*buses, *check.voltages]))
        flows[check.cases[0].time] = its_flows
        flows = {fault.time: flows[fault.time] for fault in lines + buses}
    chosen = {(fault.time, fault.subject) for fault in lines + buses}

    def remedied(faults: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            flows[each.time].remedied(each) if (each.time, each.subject) in chosen else each for each in faults
        )

    return [replace(each, overloads=remedied(each.overloads), voltages=remedied(each.voltages)) for each in checks]


def _most(values: Floats) -> float | None:
    return float(values.max()) if len(values) else None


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
