"""The back-end `highs`, which takes coupled periods apart and joins them again."""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pscopf.grid.network import Floats, Ints
from pscopf.machine import cores
from pscopf.solvers.highs import Basis, Highs, seconds_left
from pscopf.solvers.highs_integers import branch_and_bound
from pscopf.solvers.program import NO_PERIOD, Program, Solution, Status
from pscopf.solvers.substitution import Substitution

_MANY_ROWS = 10_000  # new at once: the periods are worth taking apart
_SHORTEST_RUN = 2000  # rows
_GROWTH = 4  # of the longest run, at each joining
_FEW_ROWS = 10  # new for each period: screening has nearly settled, and longer runs are due


class HighsByPeriods:
    """The back-end. It solves many coupled periods each alone at first, then in ever longer runs, and at last together.

    A pivot costs in proportion to the whole program, so most are far cheaper in a few periods. The bases of
    neighbouring runs start the longer run, which then needs only the pivots that the ties between them cause.
    Without this, 24 coupled hours at 2,869 buses take more than 2.4 times as long.
    """

    quadratic = False
    incremental = integers = True

    def __init__(self) -> None:
        self._whole, self._known_rows = Highs(), 0
        self._runs: _Runs | None = None
        self._last: Solution | None = None

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        if program.integer.any():
            return branch_and_bound(program, time_limit, options)
        deadline, count = time.perf_counter() + (time_limit or np.inf), program.period_count
        new, self._known_rows = len(program.row_lower) - self._known_rows, len(program.row_lower)
        if not self._runs and count > 1 and new >= _MANY_ROWS and self._last and self._last.status == "optimal":
            self._runs = _Runs(count, min(count, max(2, len(program.row_lower) // _SHORTEST_RUN)), self._last.values)
        while runs := self._runs:
            if runs.solvers and (new < _FEW_ROWS * count or not program.rough):
                runs.lengthen(program)
            if len(runs.edges) == 2:
                self._whole, self._runs = Highs(runs.start, runs.substitution), None
            elif (rough := runs.solve(program, deadline, options)).status == "time_limit":
                return rough
            elif rough.status != "optimal":  # A run may be infeasible or unbounded where a longer one is not.
                runs.lengthen(program)
            elif program.rough:
                return rough
        self._last = self._whole.solve(program, seconds_left(deadline), options)
        return self._last


class _Runs:
    """Runs of consecutive periods, each with a solver of its own.

    Between two runs an inequality, such as a ramp limit, is left out. An equality, such as a store's balance, goes to
    the later run, and its columns in the earlier one are fixed at their last values.
    """

    def __init__(self, periods: int, runs: int, values: Floats) -> None:
        self.edges, self._values = [periods * at // runs for at in range(runs + 1)], values
        self._broken: np.ndarray = np.zeros(periods)  # by period: the MW by which its ties to earlier ones are broken
        self.substitution = Substitution()  # of the whole program, found once for runs of every length
        self.solvers: dict[tuple[int, int], _Run] = {}
        self.start: Basis | None = None  # for runs that have no solver yet
        self._period: Ints = np.empty(0, dtype=np.intp)  # by column

    def lengthen(self, program: Program) -> None:
        """Join runs, up to a greater length. Those whose ties are broken most go first, while pivots are cheap."""
        self.start = Basis.resting(program)
        for run in self.solvers.values():
            run.write_basis(self.start)
        self.solvers = {}
        longest = _GROWTH * int(np.diff(self.edges).max())
        for edge in sorted(self.edges[1:-1], key=lambda edge: -self._broken[edge]):
            at = self.edges.index(edge)
            if self.edges[at + 1] - self.edges[at - 1] <= longest:
                del self.edges[at]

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
        if not self.solvers:
            left_alone = np.union1d(program.growing_rows, np.flatnonzero(first != last))
            self.substitution.extend(replace(program, growing_rows=left_alone))
        for at, span in enumerate(pairwise(self.edges)):
            part = np.flatnonzero(of_column == at), np.flatnonzero((of_row == at) & (is_equality | ~is_tie))
            if span not in self.solvers:
                self.solvers[span] = _Run(self.start and self.start.part(*part), self.substitution)
            self.solvers[span].columns, self.solvers[span].rows = part

        runs, duals = sorted(self.solvers.values(), key=lambda run: -len(run.rows)), np.zeros(len(last))
        status: Status = "optimal"
        with ThreadPoolExecutor(cores()) as pool:
            solutions = pool.map(lambda run: run.solve_within(apart, deadline, options), runs)
            for run, solution in zip(runs, solutions, strict=True):
                if solution.status == "time_limit":
                    pool.shutdown(cancel_futures=True)
                    return solution
                if solution.status == "optimal":
                    values[run.columns], duals[run.rows] = solution.values, solution.duals
                else:
                    status = solution.status
        self._values, self.start = values, None
        self._broken = np.bincount(last, np.maximum(-program.room(values), 0.0) * is_tie, len(self._broken))
        return Solution(status, values, duals, rough=True)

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


class _Run(Highs):
    """Solves some of the columns and rows of a whole program."""

    columns: Ints
    rows: Ints

    def __init__(self, start: Basis | None, of_whole: Substitution) -> None:
        super().__init__(start)
        self._of_whole: Substitution | None = of_whole

    def solve_within(self, whole: Program, deadline: float, options: Mapping[str, Any]) -> Solution:
        part, growing = whole.part(self.columns, self.rows), np.flatnonzero(np.isin(self.rows, whole.growing_rows))
        corrections = np.flatnonzero(np.isin(self.columns, whole.corrections))
        self._part = replace(part, growing_rows=growing, periods=whole.periods[self.columns], corrections=corrections)
        if self._of_whole:
            self._instance.substitution, self._of_whole = self._of_whole.part(part, self.columns, self.rows), None
        return self.solve(self._part, seconds_left(deadline), options)

    def write_basis(self, whole: Basis) -> None:
        whole.columns[self.columns], whole.rows[self.rows], whole.included[self.rows] = self._instance.basis(self._part)
