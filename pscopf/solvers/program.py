"""A linear or quadratic program as arrays: what every back-end receives, what it returns, and the check of that."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from scipy import sparse

from pscopf.grid.network import Bools, Floats, Ints

if TYPE_CHECKING:
    import linopy


Status = Literal["optimal", "infeasible", "time_limit", "interrupted", "failed"]
Keys = Mapping[str, list[tuple[Any, ...]]]
NO_PERIOD = -1
FEASIBLE = 1e-7  # for rows that are checked without a solver; most solvers' own tolerance
_RESIDUAL = 1e-4  # MW
# Some solvers print their answers to eight digits. The contingency scan, not this, decides what is secure.
_DIGITS = 1e-7
_RELATIVE_GAP = 1e-6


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
    # For files and for Pyomo, by variable or constraint in their order: the labels of each column or row.
    # A program that is only to be solved has none.
    columns: Keys = field(default_factory=dict)
    rows: Keys = field(default_factory=dict)
    build_model: Callable[[Program], linopy.Model] | None = None
    # The only rows in which later columns may have terms.
    growing_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    # Whether an inexact answer will do: one that is no vertex, or breaks a few rows or the ties between periods.
    # Without rough solves, the solver takes 1.4 times as long on case30000_goc-full.
    rough: bool = False
    periods: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # by column, where known
    corrections: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # their columns
    # Only a back-end with `integers = True` gets any. It may stop once it is within `gap` of the optimum, relatively.
    integer: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))  # by column, unless there is none
    gap: float = 0.0
    start: Floats | None = None  # by column: whole values that are known to be feasible
    tell_gap: Callable[[float], None] = lambda gap: None

    @cached_property
    def model(self) -> linopy.Model | None:
        """The same program in linopy; None once tangents have replaced its quadratic costs."""
        return self.build_model(self) if self.build_model else None

    @property
    def period_count(self) -> int:
        known = self.periods[self.periods != NO_PERIOD]
        return int(np.ptp(known)) + 1 if len(known) else 1

    def part(self, columns: Ints, rows: Ints) -> Program:
        """Only these columns and rows, in this order, and without names."""
        by_column = {name: getattr(self, name)[columns] for name in ("cost", "quadratic", "lower", "upper")}
        matrix = self.matrix[rows][:, columns]
        by_column["integer"] = self.integer[columns] if len(self.integer) else self.integer
        return Program(**by_column, matrix=matrix, row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def whole_solution(self, solution: Solution, columns: Ints, rows: Ints) -> Solution:
        """From that of its `part`. The other rows have no price."""
        if solution.status != "optimal":
            return solution
        values, duals = np.zeros(len(self.cost)), np.zeros(len(self.row_lower))
        values[columns], duals[rows] = solution.values, solution.duals
        return replace(solution, values=values, duals=duals)

    def terms(self, row: int) -> tuple[list[float], list[int]]:
        """Its coefficients and their columns. No format has rows without terms, so such a row gets a zero."""
        span = slice(*self.matrix.indptr[row : row + 2])
        return self.matrix.data[span].tolist() or [0.0], self.matrix.indices[span].tolist() or [0]

    def bounded_rows(self) -> Bools:
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    def free_columns(self) -> Bools:
        return np.isinf(self.lower) & np.isinf(self.upper)

    def room(self, values: Floats) -> Floats:
        """By row: how far it is from its nearer bound, and negative past it."""
        activity = self.matrix @ values
        return np.minimum(self.row_upper - activity, activity - self.row_lower)

    def completed(self, values: Floats) -> Floats:
        """Fill in the columns that are in no row and have no cost, for which some solvers give no value."""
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
    in the objective for each unit added to row r's bound. With integers there are no duals, a time limit may still
    give values, and `bound` is the least that the objective can be, where the solver says.
    """

    status: Status
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    message: str = ""
    rough: bool = False  # whether the same program, when not rough, would get a more exact answer
    bound: float = np.nan


class Backend(Protocol):
    """One instance serves all the programs of one model, so it may keep a warm start.

    One that sets `incremental = True` gets the session's own arrays: each program then starts with the columns and
    rows of the last, and rows may be empty or have no finite side.
    """

    # False: the back-end only ever sees linear programs, with tangents in place of quadratic costs.
    quadratic: bool

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution: ...


def optimality_fault(program: Program, solution: Solution) -> str:
    """What is wrong with a claimed optimum; empty when its values are feasible and its duals prove them cheapest."""
    values, duals = solution.values, solution.duals
    if (len(duals), len(values)) != program.matrix.shape or not np.isfinite(np.concatenate([values, duals])).all():
        return "values or duals are missing"
    activity, magnitude = program.matrix @ values, abs(program.matrix)
    blur = _DIGITS * (magnitude @ np.abs(values))
    above, below = program.row_upper - activity, activity - program.row_lower
    residual = -np.concatenate([above + blur, below + blur, program.upper - values, values - program.lower]).min()
    if residual > _RESIDUAL:
        return f"its answer breaks a constraint by {residual:.3g}"
    # Complementary slackness: each price times the slack left in the direction that it favours.
    reduced = program.cost + 2 * program.quadratic * values - program.matrix.T @ duals
    reduced = np.sign(reduced) * np.maximum(np.abs(reduced) - _DIGITS * (np.abs(duals) @ magnitude), 0.0)
    column_slack = np.where(reduced > 0, values - program.lower, program.upper - values)
    row_slack = np.where(duals > 0, below, above) - blur
    gap = np.abs(reduced) @ np.clip(column_slack, 0, 1 + np.abs(values))
    gap += np.abs(duals) @ np.clip(row_slack, 0, 1 + np.abs(activity))
    # Terms may cancel in the objective, and round-off follows their size.
    size = np.abs(program.cost * values).sum() + program.quadratic @ values**2
    if gap > _RELATIVE_GAP * max(size, 100.0):
        return f"its duals show that the cost could fall by about {gap:.3g}"
    return ""
