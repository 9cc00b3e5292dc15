"""The intact network under some decisions: all that a scan reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.limits import CORRECTED, IMMEDIATE
from pscopf.model.problem import Decisions, Problem
from pscopf.model.rows import Rows
from pscopf.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False)
class Margins:
    """How far the wind moves the intact network. Rounds with the same response and wind set share them."""

    wind: UncertaintySet  # deviations from the farms' schedules
    slopes: Floats  # by (element, farm)

    @cached_property
    def rise(self) -> Floats:
        """By (side, element)."""
        if self.wind.is_forecast:
            return np.zeros((2, len(self.slopes)))
        rise, moves = np.zeros((2, len(self.slopes))), self.slopes.any(axis=1)
        rise[:, moves] = self.wind.margin(self.slopes[moves]), self.wind.margin(-self.slopes[moves])
        return rise

    @cached_property
    def spread(self) -> Floats:
        """By element: the furthest that any point of the set moves it."""
        return self.wind.spread(self.slopes) if getattr(self.wind, "spared", 0) else self.rise.max(axis=0)


@dataclass(frozen=True, eq=False)
class IntactState:
    problem: Problem
    decisions: Decisions
    margins: Margins

    @classmethod
    def of(
        cls, problem: Problem, decisions: Decisions, wind: UncertaintySet, known: Margins | None = None
    ) -> "IntactState":
        slopes = problem.fixed_slopes
        if problem.optimises_response:
            slopes = problem.sensitivities.wind_slopes(decisions.shares, decisions.link_gain)
        wind = problem.deviations(wind, decisions)
        is_same = known is not None and known.wind is wind and known.slopes is slopes
        return cls(problem, decisions, known if known and is_same else Margins(wind, slopes))

    @cached_property
    def value(self) -> Floats:
        """By element, at the forecast."""
        return self.problem.sensitivities.values(self.decisions.settings)

    @cached_property
    def allowed(self) -> Floats:
        """By (phase, side, limit): the bound, widened by its overload."""
        return self.problem.bounds + self.decisions.overload

    @cached_property
    def reach(self) -> Floats:
        """By (side, limit): the largest `SIGN * value` over the wind set, with no outage."""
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
        wind, value = self.margins.wind, self.at_forecast(rows)
        if wind.is_forecast:
            return value
        # Most outages lose nothing that the wind moves, and leave the margin as it is in the intact network.
        moves = abs(rows.transfer) @ self.margins.spread > 1e-10
        margin = self.margins.rise[rows.side, rows.limit]
        margin[moves] = wind.margin(rows.take(np.flatnonzero(moves)).slopes(self.margins.slopes))
        return value + margin
