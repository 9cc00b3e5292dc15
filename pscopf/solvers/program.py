"""The linopy model as arrays with their labels: what every back-end receives, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.solvers.reading import is_broken_at_zero, read_bounds, read_rows, refuse_unsupported, row_bounds

if TYPE_CHECKING:
    import linopy

Status = Literal["optimal", "infeasible", "time_limit", "failed"]
NO_PERIOD = -1


@dataclass(frozen=True, eq=False)
class Block:
    """One named variable or constraint: the `present` cells of its grid of labels, in C order."""

    name: str
    indexes: tuple[pd.Index, ...]
    present: Bools
    span: slice  # where those cells lie among the program's columns or rows

    def keys(self) -> list[tuple[Any, ...]]:
        """The labels of each present cell."""
        if not self.indexes:
            return [()] * int(self.present)
        cells = np.nonzero(self.present)
        return list(zip(*(index[at].tolist() for index, at in zip(self.indexes, cells, strict=True)), strict=True))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + quadratic @ x**2`, with `row_lower <= matrix @ x <= row_upper` and
    `lower <= x <= upper`. Each row is an equality or has one finite side."""

    cost: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    # Names for files and for Pyomo. A program that is only to be solved has none.
    columns: Mapping[str, Block] = field(default_factory=dict)
    rows: Mapping[str, Block] = field(default_factory=dict)
    build_model: Callable[[Program], linopy.Model] | None = None
    # The only rows in which later columns may have terms.
    growing_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    rough: bool = False  # whether an optimum that is no vertex, or ignores the ties between periods, will do for now
    periods: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # by column, where known

    @cached_property
    def model(self) -> linopy.Model | None:
        """The same program in linopy; None once tangents have replaced its quadratic costs."""
        return self.build_model(self) if self.build_model else None

    @property
    def period_count(self) -> int:
        known = self.periods[self.periods != NO_PERIOD]
        return int(np.ptp(known)) + 1 if len(known) else 1

    def room(self, values: Floats) -> Floats:
        """By row: how far it is from its nearer bound, and negative past it."""
        activity = self.matrix @ values
        return np.minimum(self.row_upper - activity, activity - self.row_lower)

    def completed(self, values: Floats) -> Floats:
        """A column that appears nowhere never reaches some solvers, and any value within its bounds will do."""
        unused = (self.cost == 0) & (np.bincount(self.matrix.indices, minlength=len(values)) == 0)
        return np.where(np.isnan(values) & unused, np.clip(0.0, self.lower, self.upper), values)

    def split_rows(self) -> tuple[Bools, Floats, Floats]:
        """Which rows are equalities, then a sign and a bound such that each reads `sign * row <= or == bound`."""
        sign = np.where(np.isfinite(self.row_upper), 1.0, -1.0)
        return self.row_lower == self.row_upper, sign, np.where(sign > 0, self.row_upper, -self.row_lower)


@dataclass(frozen=True, eq=False)
class Solution:
    """A back-end's answer: `Solution(status, values, duals, message)`.

    `status` is "optimal", "infeasible", "time_limit" or "failed". `values` are by column, and `duals[r]` is the rise
    in the objective for each unit added to row r's bound.
    """

    status: Status
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    message: str = ""
    rough: bool = False  # whether the same program, when not rough, would get a sharper answer


class Backend(Protocol):
    """One instance serves all the programs of one model, so it may keep a warm start.

    One that sets `incremental = True` gets the session's own arrays: each program then starts with the columns and
    rows of the last, and rows may be empty or have no finite side.
    """

    # False: the back-end only ever sees linear programs, with tangents in place of quadratic costs.
    quadratic: bool

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution: ...


def from_linopy(model: linopy.Model) -> Program:
    """The whole model with its names, for a file or for Pyomo."""
    refuse_unsupported(model)
    if model.sense != "min":
        raise InputError("The model must be a minimisation.")
    columns: dict[str, Block] = {}
    bounds = []
    for name, variable in model.variables.items():
        labels, lower, upper = read_bounds(variable)
        present = np.asarray(labels >= 0)
        _append(columns, name, variable, present)
        bounds.append((labels[present], lower[present], upper[present]))
    labels, lower, upper = map(np.concatenate, zip(*bounds, strict=True))
    column_of = np.zeros(max(variable.range[1] for _, variable in model.variables.items()), dtype=np.int32)
    column_of[labels] = np.arange(len(labels))

    rows: dict[str, Block] = {}
    parts = [(sparse.csr_array((0, len(labels))), np.empty(0), np.empty(0))]
    for name, constraint in model.constraints.items():
        read = read_rows(name, constraint, len(column_of))
        below, above = row_bounds(read.sense, read.rhs)
        has_terms = np.diff(read.matrix.indptr) > 0
        kept = np.where(has_terms, np.isfinite(read.rhs), is_broken_at_zero(below, above))
        present = np.zeros(read.shape, dtype=bool)
        present.flat[read.cells[kept]] = True
        _append(rows, name, constraint, present)
        parts.append((_renumbered(read.matrix[kept], column_of, len(labels)), below[kept], above[kept]))
    matrices, row_lower, row_upper = zip(*parts, strict=True)
    return Program(
        *_objective(model, labels),
        lower.astype(float),
        upper.astype(float),
        sparse.vstack(matrices, format="csr"),
        np.concatenate(row_lower),
        np.concatenate(row_upper),
        columns,
        rows,
        lambda _: model,
    )


def _renumbered(matrix: sparse.csr_array, column_of: np.ndarray, count: int) -> sparse.csr_array:
    """By column instead of by label. No format has rows without terms, so such a row gets a zero."""
    counts = np.diff(matrix.indptr)
    at = matrix.indptr[:-1][counts == 0]
    entries, columns = np.insert(matrix.data, at, 0.0), np.insert(column_of[matrix.indices], at, 0)
    starts = np.concatenate([[0], np.cumsum(np.maximum(counts, 1))])
    return sparse.csr_array((entries, columns, starts), shape=(len(counts), count))


def _objective(model: linopy.Model, columns: np.ndarray) -> tuple[Floats, Floats]:
    """Read from the terms themselves: linopy's `matrices.Q` takes longer than a small solve."""
    terms = model.objective.expression.data.variables
    coefficients = terms["coeffs"].values.ravel()
    numbers = terms["vars"].transpose("_term", ...).values.reshape(len(coefficients), -1 if len(coefficients) else 1)
    number, squared = numbers.max(axis=1), (numbers >= 0).sum(axis=1) == 2
    if (numbers.min(axis=1) != number)[squared].any():
        raise InputError("The objective may hold squares of variables, but no products of different ones.")
    size = columns.max() + 1
    linear, quadratic = (
        np.bincount(number[at], coefficients[at], size)[columns] for at in ((number >= 0) & ~squared, squared)
    )
    return linear.astype(float), quadratic.astype(float)


def _append(blocks: dict[str, Block], name: str, item: Any, present: Bools) -> None:
    start, labels = max((block.span.stop for block in blocks.values()), default=0), item.labels
    indexes = tuple(labels.get_index(dim) for dim in labels.dims)
    blocks[name] = Block(name, indexes, present, slice(start, start + int(present.sum())))
