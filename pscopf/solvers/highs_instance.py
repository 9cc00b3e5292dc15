"""One HiGHS object that holds part of a growing program: some of its rows, with most free columns substituted."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.solvers.program import Program
from pscopf.solvers.substitution import Substitution

_BASIS = highspy.HighsBasisStatus
PLACES = np.array([_BASIS.kBasic, _BASIS.kLower, _BASIS.kUpper], dtype=object)
_LONG_SOLVE_ENTRIES = 50_000
# Fewer new definitions than this are pivoted into the basis sooner than a basis can be handed over.
_FEW_DEFINITIONS = 50


class Basis(NamedTuple):
    """HiGHS's status for each column and row of a program, and which rows are worth handing over."""

    columns: np.ndarray
    rows: np.ndarray
    held: Bools

    @classmethod
    def resting(cls, program: Program) -> "Basis":
        """Every row slack, and every column where its cost puts it."""
        slack = np.zeros(len(program.row_lower), dtype=int)
        return cls(PLACES[np.where(program.cost < 0, 2, 1)], PLACES[slack], slack == 0)

    def extended(self, program: Program) -> "Basis":
        """For a program that has grown since."""
        whole = Basis.resting(program)
        for own, known in zip(whole, self, strict=True):
            own[: len(known)] = known
        return whole

    def part(self, columns: Ints, rows: Ints) -> "Basis":
        return Basis(self.columns[columns], self.rows[rows], self.held[rows])


class Instance:
    def __init__(self, substitutes: bool = True) -> None:
        self.highs: Any = highspy.Highs()
        self.substitution = Substitution(substitutes)
        # The program's row and column for each of HiGHS's.
        self.rows: Ints = np.empty(0, dtype=np.intp)
        self.columns: Ints = np.empty(0, dtype=np.intp)
        self._settings: dict[str, Any] = {}
        self._cost, self._lower, self._upper, self._row_lower, self._row_upper = np.empty((5, 0))

    def configure(self, settings: Mapping[str, Any]) -> None:
        for key, value in settings.items():
            if key in self._settings and self._settings[key] == value:
                continue
            if self.highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                raise InputError(f"solver.options: HiGHS does not accept {key} = {value!r}. See its list of options.")
            self._settings[key] = value

    def update(self, program: Program, wanted: Bools) -> None:
        """Hand over what has changed, and the `wanted` rows that HiGHS lacks."""
        substitution, known = self.substitution, len(self._cost)
        substitution.extend(program)
        cost = substitution.reduced_cost(program.cost)
        shift = self._shift = program.matrix @ substitution.values(program, np.zeros(len(cost)))
        row_lower, row_upper = program.row_lower - shift, program.row_upper - shift
        self._change(cost, program.lower, program.upper, row_lower[self.rows], row_upper[self.rows])
        self._cost, self._lower, self._upper = cost, program.lower.copy(), program.upper.copy()

        rows = _without(wanted, self.rows, substitution.rows)
        part = substitution.reduced(program.matrix[rows])
        # A column in none of HiGHS's rows stays out, unless its cost would drive it to infinity.
        needed = np.isinf(self._resting())
        needed[known:] |= np.bincount(program.matrix[:, known:][self.rows].indices, minlength=len(cost) - known) > 0
        needed[part.indices] = True
        columns = _without(needed, self.columns, substitution.columns)
        self._add_columns(program, columns, known)
        self._add_rows(rows, part[:, self.columns], row_lower[rows], row_upper[rows])
        self._row_lower, self._row_upper = row_lower[self.rows], row_upper[self.rows]
        free = np.isinf(self._lower[columns]) & np.isinf(self._upper[columns])
        equal = row_lower[rows] == row_upper[rows]
        if min(free.sum(), equal.sum()) >= _FEW_DEFINITIONS:
            self._crash(free, equal)

    def drop(self, unwanted: Bools) -> None:
        """Take out those of these rows whose slack is basic, which leaves the basis as it is."""
        status, basic = self.highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return
        slack = -1 - basic[basic < 0]
        at = np.sort(slack[unwanted[self.rows[slack]]]).astype(np.int32)
        if len(at):
            self.highs.deleteRows(len(at), at)
            self.rows = np.delete(self.rows, at)
            self._row_lower, self._row_upper = np.delete(self._row_lower, at), np.delete(self._row_upper, at)

    def values(self, program: Program, own: Floats) -> Floats:
        """By the program's columns, from HiGHS's."""
        values = self._resting()
        values[self.columns] = own
        return self.substitution.values(program, values)

    def duals(self, program: Program, own: Floats) -> Floats:
        duals = np.zeros(len(program.row_lower))
        duals[self.rows] = own
        return self.substitution.duals(program, duals)

    def refinement(self, program: Program, values: Floats) -> Floats:
        """One step of iterative refinement, by HiGHS's column. On large grids its factors lose about five digits."""
        activity = (program.matrix @ values - self._shift)[self.rows]
        residual = np.array(self.highs.getSolution().row_value) - activity
        (known, basic), (solved, step) = self.highs.getBasicVariables(), self.highs.getBasisSolve(residual)
        change = np.zeros(len(self.columns))
        if known == solved == highspy.HighsStatus.kOk:
            change[basic[basic >= 0]] = step[basic >= 0]
        return change

    def basis(self, program: Program) -> Basis:
        found, own = Basis.resting(program), self.highs.getBasis()
        found.columns[self.substitution.columns], found.rows[self.substitution.rows] = _BASIS.kBasic, _BASIS.kLower
        found.held[:] = False
        found.held[self.rows] = found.held[self.substitution.rows] = True
        if own.valid:
            found.columns[self.columns], found.rows[self.rows] = own.col_status, own.row_status
        return found

    def start_from(self, start: Basis) -> None:
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = start.columns[self.columns].tolist(), start.rows[self.rows].tolist()
        basis.alien = True  # HiGHS mends a basis that is singular or of the wrong size
        self.highs.setBasis(basis)

    def restart(self, warm: bool) -> None:
        """Forget the factors, and start from the last basis or from nothing."""
        basis = self.highs.getBasis()
        self.highs.clearSolver()
        if warm and basis.valid:
            self.highs.setBasis(basis)

    def run(self, seconds: float) -> None:
        highs = self.highs
        # HiGHS counts its limit over all the runs of one object.
        self.configure({"time_limit": highs.getRunTime() + max(seconds, 1e-3)})
        stopped = False
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.clear()
            if highs.getNumNz() > _LONG_SOLVE_ENTRIES:
                callback.subscribe(lambda event: event.interrupt(stopped))
        # Python sees Ctrl-C only while it runs, so it waits here while HiGHS works in a thread and polls. A new thread
        # also takes any value of `threads`, where an old one insists on that of its first run.
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(highs.run).result()
            except BaseException:
                stopped = True
                raise

    def _resting(self) -> Floats:
        """Where its cost alone puts each column."""
        return np.select(
            [self._cost > 0, self._cost < 0], [self._lower, self._upper], np.clip(0, self._lower, self._upper)
        )

    def _change(self, cost: Floats, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats) -> None:
        highs, own = self.highs, self.columns
        if len(at := _where(cost[own] != self._cost[own])):
            _accepted(highs.changeColsCost(len(at), at, cost[own[at]]), "a cost")
        if len(at := _where((lower[own] != self._lower[own]) | (upper[own] != self._upper[own]))):
            _accepted(highs.changeColsBounds(len(at), at, lower[own[at]], upper[own[at]]), "a bound")
        if len(at := _where((row_lower != self._row_lower) | (row_upper != self._row_upper))):
            _accepted(highs.changeRowsBounds(len(at), at, row_lower[at], row_upper[at]), "a right-hand side")

    def _add_columns(self, program: Program, columns: Ints, known: int) -> None:
        if not len(columns):
            return
        # Only a column that the last program lacked can have terms in the rows that HiGHS already has.
        part = program.matrix[:, columns[columns >= known]][self.rows].tocsc()
        starts = np.concatenate([np.zeros((columns < known).sum(), dtype=np.int32), part.indptr[:-1]])
        cost, lower, upper = self._cost[columns], self._lower[columns], self._upper[columns]
        status = self.highs.addCols(len(columns), cost, lower, upper, part.nnz, starts, part.indices, part.data)
        _accepted(status, "a cost or a bound")
        self.columns = np.concatenate([self.columns, columns])

    def _add_rows(self, rows: Ints, part: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        if len(rows):
            status = self.highs.addRows(len(rows), lower, upper, part.nnz, part.indptr[:-1], part.indices, part.data)
            _accepted(status, "a coefficient or a right-hand side")
            self.rows = np.concatenate([self.rows, rows])

    def _crash(self, free: Bools, equal: Bools) -> None:
        """A new free column comes with the new equality that defines it, and takes that row's place in the basis."""
        basis = self.highs.getBasis()
        if not basis.valid:
            return
        columns, rows = np.array(basis.col_status, dtype=object), np.array(basis.row_status, dtype=object)
        columns[-len(free) :][free], rows[-len(equal) :][equal] = _BASIS.kBasic, _BASIS.kLower
        basis.col_status, basis.row_status = columns.tolist(), rows.tolist()
        basis.alien = True  # HiGHS mends a basis that is singular or of the wrong size
        self.highs.setBasis(basis)


def _without(mask: Bools, *taken: Ints) -> Ints:
    left = mask.copy()
    left[np.concatenate(taken)] = False
    return np.flatnonzero(left)


def _where(mask: Bools) -> np.ndarray:
    return np.flatnonzero(mask).astype(np.int32)


def _accepted(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS rejects the model: {what} is too large")
