"""The intact network under some decisions: all that a scan reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.problem import Decisions, Problem
from pscopf.model.responses import Response, response_type
from pscopf.model.rows import CORRECTED, IMMEDIATE, Rows
from pscopf.uncertainty.sets import UncertaintySet

# MW. A pair that could pass the worst one known by no more than this is not worth an exact margin.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Margins:
    """How far the wind moves the intact network. Rounds with the same response and uncertainty set share them."""

    deviations: UncertaintySet  # from the farms' schedules
    slopes: Floats  # by (element, farm)

    @cached_property
    def rise(self) -> Floats:
        """By (side, element)."""
        if self.deviations.is_forecast:
            return np.zeros((2, len(self.slopes)))
        rise, moves = np.zeros((2, len(self.slopes))), self.slopes.any(axis=1)
        rise[:, moves] = self.deviations.margin(self.slopes[moves]), self.deviations.margin(-self.slopes[moves])
        return rise

    @cached_property
    def spread(self) -> Floats:
        """By element: the furthest that any point of the set moves it."""
        return self.rise.max(axis=0) if self.deviations.is_covered else self.deviations.spread(self.slopes)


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
        return cls(problem, decisions, last if last and is_same else Margins(deviations, slopes), uncertainty)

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
        """By (phase, side, limit): the bound, widened by its overload."""
        return self.problem.bounds + self.decisions.overload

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
        """Each row's `SIGN * value`."""
        value = rows.change(self.value)
        moved = np.flatnonzero(self.is_corrected[rows.outage] & (rows.phase == CORRECTED))
        if len(moved):
            moves = sparse.csr_array(self.decisions.correction)[rows.outage[moved]]
            value[moved] += moves.multiply(rows.take(moved).change(self.problem.per_correction)).sum(axis=1)
        return rows.sign * value

    def worst(self, rows: Rows) -> Floats:
        """The same at each row's worst wind point."""
        wind, value = self.margins.deviations, self.at_forecast(rows)
        if wind.is_forecast:
            return value
        # Most outages lose nothing that the wind moves, and leave the margin as it is in the intact network.
        moves = abs(rows.transfer) @ self.margins.spread > 1e-10
        margin = self.margins.rise[rows.side, rows.limit]
        margin[moves] = wind.margin(rows.take(np.flatnonzero(moves)).slopes(self.margins.slopes))
        return value + margin
