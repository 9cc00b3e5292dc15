"""The intact network under some decisions: all that a scan reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.machine import free_memory
from pscopf.model.problem import Decisions, Problem
from pscopf.model.responses import Response, response_type
from pscopf.model.rows import CORRECTED, IMMEDIATE, SIGN, Rows
from pscopf.model.states import States
from pscopf.progress import Clock
from pscopf.uncertainty.sets import UncertaintySet

# MW. A pair that could pass the worst one known by no more than this is not worth an exact margin.
NEGLIGIBLE = 1e-9
_CELLS_AT_ONCE = 4_000_000


def batches(limits: Ints, cells_each: int) -> list[Ints]:
    """Parts whose arrays stay small, where each limit takes so many cells."""
    step = max(1, _CELLS_AT_ONCE // cells_each)
    return [limits[start : start + step] for start in range(0, len(limits), step)]


@dataclass(frozen=True, eq=False)
class Margins:
    """How far the wind moves the intact network. Rounds with the same response and uncertainty set share them."""

    deviations: UncertaintySet  # from the farms' schedules
    slopes: Floats  # by (element, farm)
    states: States

    @cached_property
    def rise(self) -> Floats:
        """By (side, element)."""
        if self.deviations.is_forecast:
            return np.zeros((2, len(self.slopes)))
        # Farms and loads have no limit, and matter only to `spread`.
        needed = self.slopes[: None if self.deviations.is_set else self.states.elements.limits]
        rise, at = np.zeros((2, len(self.slopes))), np.flatnonzero(needed.any(axis=1))
        for side, sign in enumerate(SIGN):
            rise[side, at] = self.states.margin(self.deviations, sign * needed[at], at, 0 * at, 0 * at + side)
        return rise

    def outage_rise(self, clock: Clock) -> Floats:
        """By (side, outage, limit): what the outage adds to the margin. It is for margins that no set bounds."""
        if (known := vars(self).get("_outage_rise")) is not None:
            return known
        states, farms, count = self.states, self.slopes.shape[1], self.states.elements.limits
        if (size := 2 * count * len(states)) * 8 > free_memory():
            raise InputError(
                f"formulation.name: the margins of all {size:,} rows need {size * 8 / 1e9:,.1f} GB, which this machine "
                "lacks. Declare the function with sublinear=True if it is, or list fewer outages."
            )
        added, summed = np.empty((2, len(states), count)), states.summed(np.ones(len(states.lost)))
        for limits in batches(np.arange(count), max(len(states.lost), len(states)) * farms):
            clock.remaining()
            clock.say(f"the margins of all {size:,} rows", limits[0], count)
            lost = states.factors(limits)[:, :, None] * self.slopes[states.lost, None]
            slopes = (summed @ lost.reshape(len(lost), len(limits) * farms)).reshape(len(states), len(limits), farms)
            slopes = (slopes + self.slopes[limits]).reshape(-1, farms)
            limit, outage = np.tile(limits, len(states)), np.repeat(np.arange(len(states)), len(limits))
            for side, sign in enumerate(SIGN):
                margin = states.margin(self.deviations, sign * slopes, limit, outage, 0 * limit + side)
                added[side][:, limits] = margin.reshape(len(states), -1) - self.rise[side, limits]
        return vars(self).setdefault("_outage_rise", added)

    @cached_property
    def spread(self) -> Floats:
        """By element: the furthest that any point of the set moves it."""
        if self.deviations.is_covered:
            return self.rise.max(axis=0)
        spread, moving = np.zeros(len(self.slopes)), self.slopes.any(axis=1)
        spread[moving] = self.deviations.spread(self.slopes[moving])
        return spread


@dataclass(frozen=True, eq=False)
class IntactState:
    problem: Problem
    decisions: Decisions
    margins: Margins
    uncertainty: UncertaintySet

    @classmethod
    def of(
        cls, problem: Problem, decisions: Decisions, uncertainty: UncertaintySet, last: Margins | None = None
    ) -> Self:
        response, deviations = response_type(problem, uncertainty), problem.deviations(uncertainty, decisions)
        slopes = problem.fixed_slopes
        if response.decides_slopes:
            slopes = problem.sensitivities.wind_slopes(decisions.shares, decisions.link_gain)
        is_same = last is not None and last.deviations is deviations and last.slopes is slopes
        margins = last if last and is_same else Margins(deviations, slopes, problem.states)
        return cls(problem, decisions, margins, uncertainty)

    @property
    def response(self) -> type[Response]:
        return response_type(self.problem, self.uncertainty)

    def at_worst_points(self, rows: Rows) -> Rows:
        if not self.response.rows_have_points:
            return rows.at(np.zeros(len(rows), dtype=np.intp))
        keys = self.margins.deviations.worst(rows.slopes(self.margins.slopes))
        return self.response.at(self.problem, self.uncertainty, rows, keys, self.decisions.cap)

    @cached_property
    def value(self) -> Floats:
        """By element, at the forecast."""
        return self.problem.sensitivities.values(self.decisions.settings)

    @cached_property
    def allowed(self) -> Floats:
        """By (phase, side, limit)."""
        return self.problem.allowed(self.decisions)

    @cached_property
    def peak(self) -> Floats:
        """By (side, limit): the largest `SIGN * value` over the uncertainty set, with no outage."""
        return (np.stack([self.value, -self.value]) + self.margins.rise)[:, : self.problem.elements.limits]

    @cached_property
    def is_corrected(self) -> Bools:
        return np.asarray(self.decisions.correction.any(axis=1))

    @cached_property
    def groups(self) -> list[tuple[Ints, int]]:
        """The states to scan, as outages with their phase. Where nothing is corrected, the immediate state is the
        same as the corrected one, whose limits are the stricter."""
        corrected = np.flatnonzero(self.is_corrected)
        groups = [(np.flatnonzero(~self.is_corrected)[1:], CORRECTED), (corrected, CORRECTED), (corrected, IMMEDIATE)]
        return groups[: len(self.allowed)]

    @cached_property
    def taken(self) -> Floats:
        """By (before or after the corrections, lost quantity): how much of it there is to lose."""
        states = self.problem.states
        taken = np.tile(self.value[states.lost], (2, 1))
        slot, count = states.slots(self.groups[1][0])
        moves = self.decisions.correction[np.repeat(self.groups[1][0], count)]
        taken[1, slot] += (self.problem.per_correction[states.lost[slot]] * moves).sum(axis=1)
        return taken

    def at_forecast(self, rows: Rows) -> Floats:
        """Each row's `SIGN * value`, with its derating."""
        value = rows.change(self.value)
        moved = np.flatnonzero(self.is_corrected[rows.outage] & (rows.phase == CORRECTED))
        if len(moved):
            moves = sparse.csr_array(self.decisions.correction)[rows.outage[moved]]
            value[moved] += moves.multiply(rows.take(moved).change(self.problem.per_correction)).sum(axis=1)
        return rows.sign * value + rows.derating(self.problem.states)

    def worst(self, rows: Rows) -> Floats:
        """The same at each row's worst wind point."""
        wind, value = self.margins.deviations, self.at_forecast(rows)
        if wind.is_forecast:
            return value
        if not wind.is_set:
            return value + rows.margin(self.problem.states, wind, self.margins.slopes)
        # Most outages lose nothing that the wind moves, and leave the margin as it is in the intact network.
        moves = abs(rows.transfer) @ self.margins.spread > 1e-10
        margin = self.margins.rise[rows.side, rows.limit]
        margin[moves] = wind.margin(rows.take(np.flatnonzero(moves)).slopes(self.margins.slopes))
        return value + margin
