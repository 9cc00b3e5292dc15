"""One HiGHS object, kept equal to a program that grows."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Bools
from pscopf.solvers.program import Program

_BASIS = highspy.HighsBasisStatus
_LONG_SOLVE_ENTRIES = 50_000
# Fewer new definitions than this are pivoted into the basis sooner than a basis can be handed over.
_FEW_DEFINITIONS = 50


class Instance:
    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()
        self.rows = np.empty(0, dtype=np.intp)  # the program's row for each of HiGHS's
        self._settings: dict[str, Any] = {}
        self._cost, self._lower, self._upper, self._row_lower, self._row_upper = np.empty((5, 0))

    def configure(self, settings: Mapping[str, Any]) -> None:
        for key, value in settings.items():
            if key in self._settings and self._settings[key] == value:
                continue
            if self.highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                raise InputError(f"solver.options: HiGHS does not accept {key} = {value!r}. See its list of options.")
            self._settings[key] = value

    def update(self, program: Program) -> None:
        """Hand over what differs from the last program."""
        self._change(program)
        free = self._add_columns(program)
        equal = self._add_rows(program)
        self._cost, self._lower, self._upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        self._row_lower, self._row_upper = program.row_lower[self.rows], program.row_upper[self.rows]
        if min(free.sum(), equal.sum()) >= _FEW_DEFINITIONS:
            self._crash(free, equal)

    def restart(self, basis: highspy.HighsBasis | None) -> None:
        """Forget the factors, and start from this basis or from nothing."""
        self.highs.clearSolver()
        if basis is not None and basis.valid:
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

    def _change(self, program: Program) -> None:
        highs, known = self.highs, len(self._cost)
        cost, lower, upper = program.cost[:known], program.lower[:known], program.upper[:known]
        if len(at := _where(cost != self._cost)):
            _accepted(highs.changeColsCost(len(at), at, cost[at]), "a cost")
        if len(at := _where((lower != self._lower) | (upper != self._upper))):
            _accepted(highs.changeColsBounds(len(at), at, lower[at], upper[at]), "a bound")
        lower, upper = program.row_lower[self.rows], program.row_upper[self.rows]
        if len(at := _where((lower != self._row_lower) | (upper != self._row_upper))):
            _accepted(highs.changeRowsBounds(len(at), at, lower[at], upper[at]), "a right-hand side")

    def _add_columns(self, program: Program) -> Bools:
        """Returns which of the new columns are free."""
        new = slice(len(self._cost), None)
        cost, lower, upper = program.cost[new], program.lower[new], program.upper[new]
        if len(cost):
            part = program.matrix[:, new][self.rows].tocsc()
            status = self.highs.addCols(
                len(cost), cost, lower, upper, part.nnz, part.indptr[:-1], part.indices, part.data
            )
            _accepted(status, "a cost or a bound")
        return np.isinf(lower) & np.isinf(upper)

    def _add_rows(self, program: Program) -> Bools:
        """Returns which of the new rows are equalities."""
        wanted = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        wanted[self.rows] = False
        new = np.flatnonzero(wanted)
        lower, upper = program.row_lower[new], program.row_upper[new]
        if len(new):
            part = program.matrix[new]
            status = self.highs.addRows(len(new), lower, upper, part.nnz, part.indptr[:-1], part.indices, part.data)
            _accepted(status, "a coefficient or a right-hand side")
            self.rows = np.concatenate([self.rows, new])
        return lower == upper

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


def _where(mask: Bools) -> np.ndarray:
    return np.flatnonzero(mask).astype(np.int32)


def _accepted(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS rejects the model: {what} is too large")
