"""HiGHS on many coupled periods: each alone at first, then in ever longer runs, and at last all together.

A pivot costs in proportion to the whole program, so most are far cheaper in a few periods. The bases of neighbouring
runs together start the longer run, which then needs only the pivots that the ties between them cause.
"""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pscopf.grid.network import Floats, Ints
from pscopf.machine import cores
from pscopf.solvers.highs import Basis, Highs
from pscopf.solvers.program import NO_PERIOD, Program, Solution

_MANY_ROWS = 10_000  # new at once: the periods are worth taking apart
_FEW_ROWS = 10  # new for each period: screening has nearly settled, and longer runs are due
_GROWTH = 2  # of the longest run, from one stage to the next


class HighsByPeriods:
    quadratic = False
    incremental = True

    def __init__(self) -> None:
        self._whole, self._known_rows = Highs(), 0
        self._runs: _Runs | None = None
        self._last: Solution | None = None

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        deadline, count = time.perf_counter() + (time_limit or np.inf), program.period_count
        new, self._known_rows = len(program.row_lower) - self._known_rows, len(program.row_lower)
        if not self._runs and count > 1 and new >= _MANY_ROWS and self._last and self._last.status == "optimal":
            self._runs = _Runs(count, self._last.values)
        while runs := self._runs:
            if runs.solvers and (new < _FEW_ROWS * count or not program.rough):
                runs.lengthen(program)
            if len(runs.edges) == 2 or (rough := runs.solve(program, deadline, options)).status != "optimal":
                # A run may be infeasible or unbounded where the whole is not.
                self._whole, self._runs = Highs(runs.start), None
            elif program.rough:
                return rough
        self._last = self._whole.solve(program, _left(deadline), options)
        return self._last


class _Runs:
    """Between two runs an inequality, such as a ramp limit, is left out. An equality, such as a store's balance,
    goes to the later run, and its columns in the earlier one are fixed at their last values."""

    def __init__(self, count: int, values: Floats) -> None:
        self.edges, self._longest, self._values = list(range(count + 1)), 1, values
        self.solvers: dict[tuple[int, int], _Run] = {}
        self.start: Basis | None = None  # for runs that have no solver yet
        self._period: Ints = np.empty(0, dtype=np.intp)  # by column
        self._tie_violation = np.zeros(count)  # by period: how far its ties to earlier ones are broken

    def lengthen(self, program: Program) -> None:
        """Runs whose ties are most broken are joined first, while pivots are cheap."""
        self.start, self._longest, edges = Basis.resting(program), self._longest * _GROWTH, self.edges
        for run in self.solvers.values():
            run.write_basis(self.start)
        for edge in sorted(edges[1:-1], key=lambda edge: -self._tie_violation[edge]):
            at = edges.index(edge)
            if edges[at + 1] - edges[at - 1] <= self._longest:
                del edges[at]

    def solve(self, program: Program, deadline: float, options: Mapping[str, Any]) -> Solution:
        """A rough optimum, which may break the ties."""
        first, last = self._periods_of_rows(program)
        run_of = np.searchsorted(self.edges, np.arange(self.edges[-1]), side="right") - 1
        of_column, of_row = run_of[self._period], run_of[last]
        is_tie, is_equality = run_of[first] != of_row, program.row_lower == program.row_upper
        entries = program.matrix[ties := np.flatnonzero(is_tie & is_equality)].tocoo()
        foreign = of_column[entries.col] != of_row[ties[entries.row]]
        values = np.pad(self._values, (0, len(program.cost) - len(self._values)))
        is_fixed = np.isin(np.arange(len(values)), entries.col[foreign])
        fixed_terms = np.bincount(ties[entries.row[foreign]], (entries.data * values[entries.col])[foreign], len(last))
        apart = replace(
            program,
            lower=np.where(is_fixed, values, program.lower),
            upper=np.where(is_fixed, values, program.upper),
            row_lower=program.row_lower - fixed_terms,
            row_upper=program.row_upper - fixed_terms,
        )
        before, self.solvers = self.solvers, {}
        for at, span in enumerate(pairwise(self.edges)):
            part = np.flatnonzero(of_column == at), np.flatnonzero((of_row == at) & (is_equality | ~is_tie))
            self.solvers[span] = before.get(span) or _Run(Highs(self.start and self.start.part(*part)))
            self.solvers[span].columns, self.solvers[span].rows = part

        runs, duals = sorted(self.solvers.values(), key=lambda run: -len(run.rows)), np.zeros(len(last))
        with ThreadPoolExecutor(cores()) as pool:
            try:
                for run, solution in zip(
                    runs, pool.map(lambda run: run.solve(apart, deadline, options), runs), strict=True
                ):
                    if solution.status != "optimal":
                        return solution
                    values[run.columns], duals[run.rows] = solution.values, solution.duals
            finally:
                pool.shutdown(cancel_futures=True)
        self._values, self.start = values, None
        self._tie_violation = np.bincount(last, np.maximum(-program.room(values), 0), self.edges[-1]).astype(float)
        return Solution("optimal", values, duals, rough=True)

    def _periods_of_rows(self, program: Program) -> tuple[Ints, Ints]:
        """Each row's first and last period. A column with no period takes that of a column in one of its rows."""
        entries = program.matrix.tocoo()

        def by_row(extreme: np.ufunc, empty: int) -> Ints:
            periods = np.full(entries.shape[0], empty)
            extreme.at(periods, entries.row, self._period[entries.col])
            return periods

        self._period = np.concatenate([self._period, program.periods[len(self._period) :]])
        unplaced = self._period[entries.col] == NO_PERIOD
        np.maximum.at(self._period, entries.col[unplaced], by_row(np.maximum, 0)[entries.row[unplaced]])
        self._period[self._period == NO_PERIOD] = 0
        return by_row(np.minimum, self.edges[-1] - 1), by_row(np.maximum, 0)


class _Run:
    def __init__(self, solver: Highs) -> None:
        self.columns = self.rows = np.empty(0, dtype=np.intp)  # among the whole program's
        self._solver, self._solution = solver, Solution("failed")
        self._part: Program | None = None

    def solve(self, whole: Program, deadline: float, options: Mapping[str, Any]) -> Solution:
        before, changing = self._part, ("cost", "lower", "upper", "row_lower", "row_upper")
        growing = np.flatnonzero(np.isin(self.rows, whole.growing_rows))
        part = replace(whole.part(self.columns, self.rows), growing_rows=growing, periods=whole.periods[self.columns])
        self._part = part
        if not before or any(not np.array_equal(getattr(before, name), getattr(part, name)) for name in changing):
            self._solution = self._solver.solve(part, _left(deadline), options)
        return self._solution

    def write_basis(self, whole: Basis) -> None:
        assert self._part is not None
        whole.columns[self.columns], whole.rows[self.rows], whole.included[self.rows] = self._solver.basis(self._part)


def _left(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 1e-3)
