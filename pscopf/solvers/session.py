"""A solver that lives for a whole solve: add columns, add rows, change bounds, change costs, solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pscopf.errors import PscopfError, SolverError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.progress import Clock
from pscopf.solvers.program import FEASIBLE, NO_PERIOD, Program, Solution, optimality_fault
from pscopf.solvers.registry import open_backend, require_options
from pscopf.solvers.translation import is_broken_at_zero, labelled_model
from pscopf.study.schema import SolverSettings

if TYPE_CHECKING:
    import linopy

_NO_LABEL = -1


class Session:
    """Keeps the program as it grows. An incremental back-end sees the same arrays grow; others get a copy."""

    def __init__(self, settings: SolverSettings, model: linopy.Model) -> None:
        self.name, self._options, self._model = settings.name, settings.options, model
        self._backend = open_backend(settings.name)
        require_options(settings.name, settings.options)
        self.takes_squares, self.takes_integers = self._backend.quadratic, getattr(self._backend, "integers", False)
        self.cost, self.quadratic, self.lower, self.upper, self.row_lower, self.row_upper = np.empty((6, 0))
        # linopy's number for each column and row; -1 for those that stand for tangents.
        self.column_labels: Ints = np.empty(0, dtype=np.intp)
        self.row_labels: Ints = np.empty(0, dtype=np.intp)
        self.periods: Ints = np.empty(0, dtype=np.intp)  # by column, as in `Program`
        self.corrections: Ints = np.empty(0, dtype=np.intp)  # likewise
        self._blocks = [sparse.csr_array((0, 0))]

    def add_columns(self, labels: Ints) -> Ints:
        """New columns, fixed at zero and free of cost until they are changed."""
        start, zeros = len(self.cost), np.zeros(len(labels))
        self.column_labels = np.concatenate([self.column_labels, labels])
        self.periods = np.concatenate([self.periods, np.full(len(labels), NO_PERIOD)])
        self.cost, self.quadratic, self.lower, self.upper = (
            np.concatenate([old, zeros]) for old in (self.cost, self.quadratic, self.lower, self.upper)
        )
        return np.arange(start, len(self.cost))

    def add_pieces(self, rows: Ints) -> Ints:
        """New columns that are not in the model, each with a coefficient of -1 in one existing row."""
        columns = self.add_columns(np.full(len(rows), _NO_LABEL))
        matrix = self.matrix
        self._blocks = [matrix - sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=matrix.shape)]
        return columns

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats, labels: ArrayLike = _NO_LABEL) -> Ints:
        start = len(self.row_lower)
        self._blocks.append(matrix)
        self.row_labels = np.append(self.row_labels, np.broadcast_to(labels, len(lower)))
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])
        return np.arange(start, len(self.row_lower))

    def change_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[columns], self.upper[columns] = lower, upper

    def change_costs(self, columns: Ints, linear: ArrayLike, quadratic: ArrayLike = 0.0) -> None:
        self.cost[columns], self.quadratic[columns] = linear, quadratic

    @property
    def matrix(self) -> sparse.csr_array:
        for block in self._blocks:
            block.resize(block.shape[0], len(self.cost))
        if len(self._blocks) > 1:
            self._blocks = [sparse.vstack(self._blocks, format="csr")]
        return self._blocks[0]

    def active_rows(self) -> Bools:
        """The rows that a solver needs: those with a term and a finite side."""
        return (np.diff(self.matrix.indptr) > 0) & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper))

    def solve(self, clock: Clock, rough: bool = False) -> Solution | None:
        """A checked optimum, or None when the program is infeasible."""
        time_limit, active = clock.remaining(), self.active_rows()
        empty_and_broken = ~active & is_broken_at_zero(self.row_lower, self.row_upper)
        if empty_and_broken.any() or (self.lower > self.upper + FEASIBLE).any():
            return None
        if not len(self.cost):
            return Solution("optimal", np.empty(0), np.zeros(len(active)))
        row_lower, row_upper = np.where(active, self.row_lower, -np.inf), np.where(active, self.row_upper, np.inf)
        lower = np.minimum(self.lower, self.upper)
        program = Program(self.cost, self.quadratic, lower, self.upper, self.matrix, row_lower, row_upper)
        if getattr(self._backend, "incremental", False):
            growing = np.flatnonzero(self.row_labels == _NO_LABEL)
            program = replace(program, periods=self.periods, corrections=self.corrections)
            solution = self._call(replace(program, growing_rows=growing, rough=rough), time_limit)
        else:
            solution = self._call_afresh(program, np.flatnonzero(active), time_limit)
        if solution.status != "optimal":
            clock.remaining()  # raises at the time limit, where some solvers say "infeasible" for "unfinished"
        if solution.status == "time_limit":
            raise clock.timeout()
        if solution.status not in ("optimal", "infeasible"):
            raise self.failure(f"failed ({solution.message or solution.status})")
        return solution if solution.status == "optimal" else None

    def branch(
        self,
        integer: Bools,
        rows: Bools,
        constant: float,
        gap: float,
        start: Floats | None,
        seconds: float | None,
        tell_gap: Callable[[float], None],
    ) -> Solution:
        """With whole values in the `integer` columns, and only these `rows`. It always gives a bound."""
        # A gap is relative, so the objective's constant goes along, as one more column.
        matrix = self.matrix[rows := rows & self.active_rows()]
        matrix.resize(matrix.shape[0], len(self.cost) + 1)
        by_column = zip((self.cost, self.quadratic, self.lower, self.upper), (constant, 0, 1, 1), strict=True)
        cost, quadratic, lower, upper = (np.append(*pair) for pair in by_column)
        program = Program(cost, quadratic, lower, upper, matrix, self.row_lower[rows], self.row_upper[rows])
        start = start if start is None else np.append(start, 1)
        integer = np.append(integer, not integer.any())  # the constant's column, lest the program be a plain one
        program = replace(program, integer=integer, gap=gap, start=start, tell_gap=tell_gap)
        solution = self._call(program, seconds)
        is_found = len(solution.values) == len(cost) and np.isfinite(solution.values).all()
        if solution.status == "failed" or (solution.status == "optimal" and not is_found):
            raise self.failure(f"failed ({solution.message or 'values are missing'})")
        bound = solution.bound
        if not np.isfinite(bound):
            objective = cost @ solution.values + quadratic @ solution.values**2 if is_found else 0.0
            bound = objective - gap * abs(objective) if solution.status == "optimal" else -np.inf
        return replace(solution, values=solution.values[:-1] if is_found else np.empty(0), bound=bound)

    def failure(self, what: str) -> SolverError:
        return SolverError(f"The solver {self.name} {what}. No dispatch is given. `pscopf solvers` lists others.")

    def _call_afresh(self, whole: Program, rows: Ints, time_limit: float | None) -> Solution:
        """For a back-end that keeps nothing between solves: only the active rows, and columns in the model's order."""
        columns = np.lexsort((self.column_labels, self.column_labels == _NO_LABEL))
        program = whole.part(columns, rows)
        program.matrix.sort_indices()
        if (self.column_labels != _NO_LABEL).all():
            labelled = partial(labelled_model, self._model, self.column_labels[columns], self.row_labels[rows])
            program = replace(program, build_model=labelled)
        return whole.whole_solution(self._call(program, time_limit), columns, rows)

    def _call(self, program: Program, time_limit: float | None) -> Solution:
        try:
            solution = self._backend.solve(program, time_limit, self._options)
        except (PscopfError, MemoryError):
            raise
        except Exception as error:  # Licence failures and the like come as each vendor's own exception.
            raise self.failure(f"failed ({type(error).__name__}: {error})") from error
        has_proof = solution.status == "optimal" and not solution.rough and not program.integer.any()
        if has_proof and (complaint := optimality_fault(program, solution)):
            raise self.failure(f'said "optimal", but {complaint}')
        return solution
