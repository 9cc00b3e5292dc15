"""One linopy model that only grows, kept in step with one solver."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.progress import Clock
from pscopf.solvers.session import Session
from pscopf.solvers.tangents import Tangents
from pscopf.solvers.translation import (
    ConstraintRows,
    is_integer,
    read_bounds,
    read_rows,
    refuse_unsupported,
    row_bounds,
)
from pscopf.study.schema import SolverSettings

if TYPE_CHECKING:
    import linopy

Terms = Sequence[tuple["linopy.Variable", ArrayLike]]  # whole variables, and no selections from them
_ROOM = 1.0  # MW
_SLACK = 5.0  # MW: branching starts without the limits that have more room than this


class Declared:
    """One variable's costs and bounds on its grid. The arrays are replaced and never changed, so they can be shared."""

    def __init__(self, variable: linopy.Variable) -> None:
        self.variable, (self.start, self.stop) = variable, variable.range
        self.read()
        self.is_integer = is_integer(variable)
        self.held: Floats | None = None  # whole values, in the place of its bounds
        self.linear = self.quadratic = self.zero = np.broadcast_to(0.0, self.labels.shape)

    def read(self) -> None:
        self.data = self.variable.data
        self.labels, self.lower, self.upper = read_bounds(self.variable)
        self.changed = True

    def on_grid(self, values: ArrayLike) -> Floats:
        return np.broadcast_to(np.array(values, dtype=float), self.labels.shape)

    def added(self, grid: Floats, values: ArrayLike) -> Floats:
        self.changed = True
        return self.on_grid(values) if grid is self.zero else grid + self.on_grid(values)

    def away_from_zero(self) -> Ints:
        """The labels of the cells that need a column although no row may mention them."""
        needed = (self.lower > 0) | (self.upper < 0)
        if self.linear is not self.zero:
            needed = needed | ((self.linear > 0) & (self.lower < 0)) | ((self.linear < 0) & (self.upper > 0))
        if self.quadratic is not self.zero:
            needed = needed | (self.quadratic != 0)
        return self.labels[needed & (self.labels >= 0)]


@dataclass(frozen=True, eq=False)
class _Placed:
    """Where the cells of one constraint lie among the session's rows."""

    content: Any
    shape: tuple[int, ...]
    cells: Ints
    sense: np.ndarray
    rows: Ints


@dataclass(frozen=True, eq=False)
class Optimum:
    """A snapshot that stays valid as the model grows. Later variables and constraints read as 0, as do masked cells."""

    exact: bool  # False when a rough solve left quadratic costs loose, or stopped short of a vertex
    objective: float
    rows: int
    columns: int
    _model: linopy.Model
    _costs: Mapping[str, Floats]
    _placed: Mapping[str, _Placed]
    _labels: Ints
    _values: Floats
    _reduced_costs: Floats
    _duals: Floats

    def values(self, variable: linopy.Variable) -> Floats:
        return self._filled(np.zeros(variable.shape), variable, self._values)

    def reduced_costs(self, variable: linopy.Variable) -> Floats:
        """The rise in the objective for each unit that a cell is pushed up."""
        # A cell with no column is in no row, so its reduced cost is its cost.
        costs = np.where(variable.labels.values >= 0, self._costs.get(variable.name, 0.0), 0.0)
        return self._filled(costs, variable, self._reduced_costs)

    def duals(self, constraint_name: str) -> Floats:
        """The rise in the objective for each unit added to the right-hand side."""
        if (placed := self._placed.get(constraint_name)) is None:
            return np.zeros(self._model.constraints[constraint_name].labels.shape)
        grid = np.zeros(placed.shape)
        grid.flat[placed.cells] = self._duals[placed.rows]
        return grid

    def _filled(self, grid: Floats, variable: linopy.Variable, by_column: Floats) -> Floats:
        start, stop = variable.range
        in_variable = (self._labels >= start) & (self._labels < stop)
        grid.flat[self._labels[in_variable] - start] = by_column[in_variable]
        return grid


class Proposal(NamedTuple):
    """What branching found."""

    bound: float  # on the objective
    is_held: bool  # whether it found whole values, which the model now holds
    digest: bytes  # the same for the same values from the same rows
    stop: BaseException | None  # what cut it short


class LiveModel:
    """A variable's cell gets a column once a row mentions it, or its cost and bounds move it. The rest read as 0.

    With a column for every cell, case9241_pegase-full takes 1.4 times as long.
    """

    def __init__(self, model: linopy.Model, settings: SolverSettings) -> None:
        self._model, self._session, self.name = model, Session(settings, model), settings.name
        self._tangents = Tangents(self._session)
        self._declared: dict[str, Declared] = {}
        self._placed: dict[str, _Placed] = {}
        # By linopy's label. Both start as zeros, whose memory costs nothing until it is touched.
        self._column_after = np.zeros(0, dtype=np.int32)  # one more than the column; 0 for none
        self._mentioned = np.zeros(0, dtype=bool)
        # The back-ends that take quadratic costs as they are do so by an interior-point method.
        self.is_interior = self._session.takes_squares
        self._constant, self._last = 0.0, np.zeros(0)  # of the objective; the last solve's values, by column
        self.limits: set[str] = set()  # the constraints whose rows are mostly slack
        self._left_out: Bools | None = None  # by row: those of them that branching does without

    @property
    def has_integers(self) -> bool:
        self.sync()
        return any(declared.is_integer for declared in self._declared.values())

    def sync(self) -> None:
        """Take in the variables and constraints that were added to the model since the last call."""
        model = self._model
        refuse_unsupported(model)
        if model.objective.expression.nterm:
            raise InputError("The model was given an objective, which pscopf would not use. Return your cost instead.")
        variables, constraints = dict(model.variables.items()), dict(model.constraints.items())
        for name, declared in self._declared.items():
            if variables.get(name) is not declared.variable:
                raise InputError(f"The variable '{name}' was removed from the model. You may only add to it.")
            if declared.variable.data is not declared.data:
                declared.read()
        for name, placed in self._placed.items():
            if _content(constraints.get(name)) is not placed.content:
                raise InputError(f"The constraint '{name}' was changed or removed. You may only add to the model.")
        self._declared |= {name: Declared(each) for name, each in variables.items() if name not in self._declared}
        for name, declared in self._declared.items():
            if declared.is_integer and not self._session.takes_integers:
                raise InputError(f"solver.name: {self.name} has no integers, which '{name}' needs. Choose 'highs'.")
        count = max((declared.stop for declared in self._declared.values()), default=0)
        if count > len(self._mentioned):
            self._column_after, self._mentioned = _grown(self._column_after, count), _grown(self._mentioned, count)
        for name, constraint in constraints.items():
            if name not in self._placed:
                self._place(read_rows(name, constraint, count), name, constraint)

    def mentioned(self, variable: linopy.Variable) -> Bools:
        """By cell: whether any row so far, even one that is switched off, has a non-zero coefficient on it."""
        self.sync()
        return self._mentioned[slice(*variable.range)].reshape(variable.shape).copy()

    def minimise(self, linear: Terms, squares: Terms = (), constant: float = 0.0) -> None:
        """Replace the objective. Coefficients broadcast to their variable's shape, and those of one cell add up."""
        self.sync()
        self._constant = constant
        for declared in self._declared.values():
            declared.linear = declared.quadratic = declared.zero
        for variable, coefficients in linear:
            declared = self._declared[variable.name]
            declared.linear = declared.added(declared.linear, coefficients)
        for variable, coefficients in squares:
            declared = self._declared[variable.name]
            declared.quadratic = declared.added(declared.quadratic, coefficients)

    def set_rhs(self, constraint_name: str, rhs: ArrayLike) -> None:
        """In the solver only. An infinite right-hand side switches its row off."""
        if constraint_name not in self._placed:
            self.sync()
        placed, session = self._placed[constraint_name], self._session
        values = np.broadcast_to(np.asarray(rhs, dtype=float), placed.shape).flat[placed.cells]
        if np.isnan(values).any():
            raise ValueError(f"a right-hand side of {constraint_name} is NaN")
        session.row_lower[placed.rows], session.row_upper[placed.rows] = row_bounds(placed.sense, values)

    def set_bounds(self, variable: linopy.Variable, lower: ArrayLike, upper: ArrayLike) -> None:
        """In the solver only."""
        self.sync()
        declared = self._declared[variable.name]
        declared.lower, declared.upper, declared.changed = declared.on_grid(lower), declared.on_grid(upper), True

    def solve(self, clock: Clock, rough: bool = False) -> Optimum | None:
        """The checked optimum, or None when the model is infeasible. `rough` allows an inexact one.

        Integers are relaxed, unless they are held.
        """
        self.sync()
        columns, (linear, quadratic, lower, upper) = self._gather()
        self._tangents.state(columns, linear, quadratic, lower, upper)
        solution, exact = self._tangents.solve(clock, rough)
        if solution is None:
            return None
        session, values = self._session, solution.values[columns]
        rows = int((session.active_rows() & (session.row_labels >= 0)).sum())
        costs = {name: declared.linear for name, declared in self._declared.items()}
        reduced = linear + 2 * quadratic * values - self._tangents.prices(solution)[columns]
        labels, placed = session.column_labels[columns], dict(self._placed)
        self._last, objective = solution.values, self._constant + float((linear + quadratic * values) @ values)
        size = (rows, len(columns))
        return Optimum(exact, objective, *size, self._model, costs, placed, labels, values, reduced, solution.duals)

    def solve_without_slack(self, clock: Clock) -> Optimum | None:
        """Without the limits that had room in the last solve. It may break them, but its objective is a bound."""
        session = self._session
        rows = np.flatnonzero(self._limit_rows() & self._has_room(self._last, _ROOM))
        bounds, session.row_upper[rows] = session.row_upper[rows], np.inf
        try:
            return self.solve(clock)
        finally:
            session.row_upper[rows] = bounds

    def hold(self, optimum: Optimum | None) -> None:
        """Fix the integers at their values in `optimum`, or set them free."""
        for declared in self._declared.values():
            if declared.is_integer:
                declared.held = None if optimum is None else optimum.values(declared.variable).round()

    def branch(self, clock: Clock, gap: float, seconds: float | None, start: Optimum | None) -> Proposal | None:
        """Find whole values for the integers, and hold them. None when there are none. It follows a `solve`."""
        session, last = self._session, self._last
        self.hold(start)
        columns, (_, _, held, _) = self._gather()
        self.hold(None)
        self._tangents.state(columns, *self._gather()[1])
        self._tangents.keep_near(last)
        constant = self._constant + self._tangents.laid()
        integer, known = np.zeros(len(session.cost), dtype=bool), np.zeros(len(session.cost))
        whole = [declared for declared in self._declared.values() if declared.is_integer]
        for declared in whole:
            integer |= (session.column_labels >= declared.start) & (session.column_labels < declared.stop)
        known[columns] = held
        wanted = self._needed_at(last)

        def tell_gap(left: float) -> None:
            clock.say(f"branching, with a gap of {left:.3%}" if np.isfinite(left) else "branching, with no plan yet")

        found = session.branch(integer, wanted, constant, gap, known if start else None, seconds, tell_gap)
        if found.status == "infeasible":
            clock.remaining()  # some solvers say so for "unfinished"
            return None
        stop = {"time_limit": clock.timeout(), "interrupted": KeyboardInterrupt()}.get(found.status)
        if not len(found.values):
            return Proposal(found.bound, False, b"", stop)
        self._needed_at(found.values)
        labels, values = session.column_labels[integer], found.values[integer].round() + 0.0
        for declared in whole:
            declared.held, at = np.zeros(declared.labels.shape), (labels >= declared.start) & (labels < declared.stop)
            declared.held.flat[labels[at] - declared.start] = values[at]
        return Proposal(found.bound, True, hashlib.sha256(values.tobytes() + wanted.tobytes()).digest(), stop)

    def _needed_at(self, values: Floats) -> Bools:
        """The rows for branching: all but the limits that have been slack at every such point, from the first on."""
        if self._left_out is None:
            self._left_out = self._limit_rows()
        rows = len(self._left_out)
        self._left_out &= self._has_room(values, _SLACK)[:rows]
        return ~np.pad(self._left_out, (0, len(self._session.row_lower) - rows))

    def _limit_rows(self) -> Bools:
        is_limit = np.zeros(len(self._session.row_lower), dtype=bool)
        for name in self.limits:
            is_limit[self._placed[name].rows] = True
        return is_limit

    def _has_room(self, values: Floats, megawatts: float) -> Bools:
        """By row, below its upper bound. Columns that are newer than the values count as 0."""
        session = self._session
        activity = session.matrix @ np.pad(values, (0, len(session.cost) - len(values)))
        return activity < session.row_upper - megawatts

    def _gather(self) -> tuple[Ints, Floats]:
        """The session's columns that belong to the model, with their linear and quadratic costs and their bounds."""
        for declared in self._declared.values():
            if declared.changed:
                self._admit(declared.away_from_zero())
                declared.changed = False
        columns = np.flatnonzero(self._session.column_labels >= 0)
        labels, table = self._session.column_labels[columns], np.zeros((4, len(columns)))
        for name, declared in self._declared.items():
            at = np.flatnonzero((labels >= declared.start) & (labels < declared.stop))
            cells = labels[at] - declared.start
            bounds = (declared.lower, declared.upper) if declared.held is None else (declared.held, declared.held)
            grids = (declared.linear, declared.quadratic, *bounds)
            table[:, at] = [grid.flat[cells] for grid in grids]
            if declared.variable.dims[:1] == ("period",):
                self._session.periods[columns[at]] = cells // declared.labels[0].size
            if name == "correction_part":
                self._session.corrections = columns[at]
            if np.isnan(table[:, at]).any() or np.isinf(table[:2, at]).any() or (table[1, at] < 0).any():
                raise InputError(f"The variable '{name}' needs bounds that are numbers, and a finite, convex cost.")
        return columns, table

    def _admit(self, labels: Ints) -> None:
        if len(new := np.unique(labels[self._column_after[labels] == 0])):
            self._column_after[new] = self._session.add_columns(new) + 1

    def _place(self, read: ConstraintRows, name: str, constraint: Any) -> None:
        labels = read.matrix.indices
        self._mentioned[labels] = True
        self._admit(labels)
        entries = (read.matrix.data, self._column_after[labels] - 1, read.matrix.indptr.astype(np.int32))
        matrix = sparse.csr_array(entries, (len(read.cells), len(self._session.cost)))
        rows = self._session.add_rows(matrix, *row_bounds(read.sense, read.rhs), read.labels)
        self._placed[name] = _Placed(_content(constraint), read.shape, read.cells, read.sense, rows)


def _grown(old: np.ndarray, needed: int) -> np.ndarray:
    new, used = np.zeros(2 * needed, dtype=old.dtype), np.flatnonzero(old)
    new[used] = old[used]
    return new


def _content(constraint: Any) -> Any:
    """An object that linopy replaces whenever the constraint changes. A frozen one never does."""
    import linopy

    return constraint.data if isinstance(constraint, linopy.Constraint) else constraint
