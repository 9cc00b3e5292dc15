"""The model's variables, of which the solver gets only the cells that can be other than zero."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.solvers.reading import read_bounds
from pscopf.solvers.session import Session

if TYPE_CHECKING:
    import linopy

Terms = Sequence[tuple["linopy.Variable", ArrayLike]]


class Declared:
    """One variable's costs and bounds on its grid. The arrays are replaced and never changed, so they can be shared."""

    def __init__(self, variable: linopy.Variable) -> None:
        self.variable, (self.start, self.stop) = variable, variable.range
        self.read()
        self.linear = self.quadratic = self.zero = np.broadcast_to(0.0, self.labels.shape)

    def read(self) -> None:
        self.data = self.variable.data
        self.labels, self.lower, self.upper = read_bounds(self.variable)
        self.changed = True

    def part(self, grid: np.ndarray, variable: linopy.Variable) -> np.ndarray:
        """The cells of `variable`, which may be a selection from this one."""
        if variable is self.variable:
            return grid
        labels = variable.labels.values
        return np.where(labels >= 0, np.take(grid, labels - self.start, mode="clip"), grid.dtype.type(0))

    def replaced(self, grid: Floats, variable: linopy.Variable, values: ArrayLike) -> Floats:
        """`grid` with new values in the cells of `variable`."""
        given = np.broadcast_to(np.array(values, dtype=float), variable.shape)
        if variable is self.variable:
            return given
        labels, grid = variable.labels.values, np.array(grid, dtype=float, order="C")
        np.put(grid, labels[labels >= 0] - self.start, given[labels >= 0])
        return grid

    def added(self, grid: Floats, variable: linopy.Variable, values: ArrayLike) -> Floats:
        """`grid` with values added in the cells of `variable`, where one cell may come twice."""
        given = np.broadcast_to(np.array(values, dtype=float), variable.shape)
        if variable is self.variable:
            return given if grid is self.zero else grid + given
        labels = variable.labels.values
        total = np.bincount(labels[labels >= 0] - self.start, given[labels >= 0], grid.size)
        return grid + total.reshape(grid.shape)

    def away_from_zero(self) -> Ints:
        """The labels of the cells that need a column although no row may mention them."""
        needed = (self.lower > 0) | (self.upper < 0)
        if self.linear is not self.zero:
            needed = needed | ((self.linear > 0) & (self.lower < 0)) | ((self.linear < 0) & (self.upper > 0))
        if self.quadratic is not self.zero:
            needed = needed | (self.quadratic != 0)
        return self.labels[needed & (self.labels >= 0)]


class Columns:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.declared: dict[str, Declared] = {}
        self.label_count = 0
        # By label. Both start as zeros, whose memory costs nothing until it is touched.
        self._column_after = np.zeros(0, dtype=np.int32)  # one more than the column; 0 for none
        self._mentioned = np.zeros(0, dtype=bool)

    def sync(self, variables: linopy.Variables) -> None:
        for name, known in self.declared.items():
            if name not in variables or variables[name] is not known.variable:
                raise InputError(f"The variable '{name}' was removed from the model. You may only add to it.")
            if known.variable.data is not known.data:
                known.read()
        for name, variable in variables.items():
            if name not in self.declared:
                self.declared[name] = Declared(variable)
                self.label_count = max(self.label_count, variable.range[1])
        if self.label_count > len(self._mentioned):
            self._column_after, self._mentioned = (
                _grown(old, 2 * self.label_count) for old in (self._column_after, self._mentioned)
            )

    def mention(self, labels: Ints) -> np.ndarray:
        """The columns for the terms of new rows."""
        self._mentioned[labels] = True
        self._admit(labels)
        return self._column_after[labels] - 1

    def mentioned(self, variable: linopy.Variable) -> Bools:
        known = self.declared[variable.name]
        return known.part(self._mentioned[known.start : known.stop].reshape(known.labels.shape).copy(), variable)

    def set_costs(self, linear: Terms, squares: Terms) -> None:
        for known in self.declared.values():
            known.linear = known.quadratic = known.zero
        for variable, coefficients in linear:
            known = self.declared[variable.name]
            known.linear, known.changed = known.added(known.linear, variable, coefficients), True
        for variable, coefficients in squares:
            known = self.declared[variable.name]
            known.quadratic, known.changed = known.added(known.quadratic, variable, coefficients), True

    def set_bounds(self, variable: linopy.Variable, lower: ArrayLike, upper: ArrayLike) -> None:
        known = self.declared[variable.name]
        known.lower = known.replaced(known.lower, variable, lower)
        known.upper = known.replaced(known.upper, variable, upper)
        known.changed = True

    def gather(self) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """The session's columns that belong to the model, with their linear and quadratic costs and their bounds."""
        for known in self.declared.values():
            if known.changed:
                self._admit(known.away_from_zero())
                known.changed = False
        columns = np.flatnonzero(self._session.column_labels >= 0)
        labels, found = self._session.column_labels[columns], np.zeros((4, len(columns)))
        for name, known in self.declared.items():
            at = np.flatnonzero((labels >= known.start) & (labels < known.stop))
            cells = labels[at] - known.start
            found[:, at] = [grid.flat[cells] for grid in (known.linear, known.quadratic, known.lower, known.upper)]
            if known.variable.dims[:1] == ("period",):
                self._session.periods[columns[at]] = cells // known.labels[0].size
            if np.isnan(found[:, at]).any() or np.isinf(found[:2, at]).any() or (found[1, at] < 0).any():
                raise InputError(f"The variable '{name}' needs bounds that are numbers, and a finite, convex cost.")
        return columns, found[0], found[1], found[2], found[3]

    def _admit(self, labels: Ints) -> None:
        if len(new := np.unique(labels[self._column_after[labels] == 0])):
            self._column_after[new] = self._session.add_columns(new) + 1


def _grown(old: np.ndarray, size: int) -> np.ndarray:
    new, used = np.zeros(size, dtype=old.dtype), np.flatnonzero(old)
    new[used] = old[used]
    return new
