"""Quadratic costs on a linear solver.

Each parabola is replaced by the highest of some of its tangents. That is a convex piecewise-linear function, and it
is written here as one bounded column for each piece rather than one row for each tangent: a row would fix the
optimum only to the square root of the solver's tolerance, where a column fixes it to the tolerance itself.
Tangents are added around the answer until it meets the parabola's own optimality condition. A new tangent only
narrows its neighbours' bounds and takes a spare column, so the solver's basis stays dual feasible.
"""

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Ints
from pscopf.progress import Clock
from pscopf.solvers.program import Solution
from pscopf.solvers.session import Session

# Duality gaps, relative to the objective: where to stop, how far a rough solve refines, and what is accepted when
# the solver can do no better.
EXACT, ROUGH, ACCEPTED = 1e-14, 1e-11, 1e-8
_MOST_ROUNDS = 60
_NEW_POINTS = np.array([-2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2])
_FIRST_POINTS = np.linspace(0, 1, 5)
_UNBOUNDED_RANGE = 1e4  # MW over which a cost with no bound gets its first tangents


class Tangents:
    """Solves a session whose costs may have squares, whether or not its back-end takes them."""

    def __init__(self, session: Session) -> None:
        self._session = session
        none = np.empty(0, dtype=np.intp)
        # By curve: its column, the row that makes it the sum of its pieces, and its true cost and bounds.
        self._curved, self._sums = none, none
        self._linear, self._quadratic, self._lower, self._upper = np.empty((4, 0))
        # By tangent, in order of curve and point. Lasting ones span the whole range, and are never thinned out.
        self._owner, self._column = none, none
        self._point: Floats = np.empty(0)
        self._lasting = np.empty(0, dtype=bool)
        # The columns of tangents that were thinned out, each with the curve that it can serve again.
        # Without reusing them, discarding 40 samples on ieee30 takes 1.4 times as long.
        self._spare_owner, self._spare_column = none, none

    def state(self, columns: Ints, linear: Floats, quadratic: Floats, lower: Floats, upper: Floats) -> None:
        """Set the true costs and bounds of all the model's columns. `columns` must rise."""
        session = self._session
        session.change_bounds(columns, lower, upper)
        session.change_costs(columns, linear, quadratic if session.takes_squares else 0.0)
        if session.takes_squares:
            return
        self._add_curves(np.setdiff1d(columns[quadratic != 0], self._curved))
        if not len(self._curved):
            return
        at, known = np.searchsorted(columns, self._curved), len(self._lower)
        widened = np.ones(len(at), dtype=bool)
        widened[:known] = (lower[at[:known]] < self._lower) | (upper[at[:known]] > self._upper)
        self._linear, self._quadratic, self._lower, self._upper = linear[at], quadratic[at], lower[at], upper[at]
        # The bounds move to the pieces, so that the dual of their sum is the column's true price.
        session.change_bounds(self._curved, -np.inf, np.inf)
        session.change_costs(self._curved, 0.0)
        self._span(np.flatnonzero(widened))

    def solve(self, clock: Clock, rough: bool) -> tuple[Solution | None, bool]:
        """The optimum, and whether it is exact. A rough solve solves once, and adds tangents for the next."""
        best, stalled = np.inf, 0
        for _ in range(_MOST_ROUNDS):
            self._lay_pieces()
            solution = self._session.solve(clock, rough)
            if solution is None or not self._quadratic.any():
                return solution, not (solution and solution.rough)
            output, wanted, saving = self._savings(solution)
            error = saving.sum()
            stalled = stalled + 1 if error > 0.7 * best else 0
            best = min(best, error)
            exact = error <= EXACT or (stalled >= 2 and error <= ACCEPTED)
            if exact or rough:
                self._thin(output)
            if not exact:
                loose = np.flatnonzero(saving > (ROUGH if rough else EXACT) / len(saving))
                points = output[loose, None] + (wanted - output)[loose, None] * _NEW_POINTS
                self._add(loose, np.clip(points, self._lower[loose, None], self._upper[loose, None]))
            if exact or rough:
                return solution, bool(exact) and not solution.rough
        raise self._session.failure(f"failed (tangents to the quadratic costs left a relative gap of {best:.1e})")

    def keep_near(self, values: Floats) -> None:
        """Lasting tangents at these values, so that branching never again underrates them (outer approximation)."""
        self._add(np.arange(len(self._curved)), values[self._curved, None], lasting=True)

    def laid(self) -> float:
        """Give the session the pieces as they stand. Returns the constant that their cost lacks."""
        self._lay_pieces()
        first = np.flatnonzero(np.diff(self._owner, prepend=-1))
        return -float(self._quadratic[self._owner[first]] @ self._point[first] ** 2)

    def prices(self, solution: Solution) -> Floats:
        """By column: what the model's rows pay for each unit of it."""
        duals = solution.duals.copy()
        duals[self._sums] = 0
        return self._session.matrix.T @ duals

    def _savings(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """By curve: its output, the output at which its marginal cost meets its price, and the share of the
        objective that the move would save."""
        linear, quadratic = self._linear, self._quadratic
        output, price = solution.values[self._curved], -solution.duals[self._sums]
        wanted = np.divide(price - linear, 2 * quadratic, out=output.copy(), where=quadratic > 0)
        wanted = np.clip(wanted, self._lower, self._upper)
        saving = (output - wanted) * (linear + quadratic * (output + wanted) - price) * (quadratic > 0)
        in_model = self._session.column_labels >= 0
        objective = self._session.cost[in_model] @ solution.values[in_model] + (linear + quadratic * output) @ output
        return output, wanted, np.abs(saving) / max(1.0, abs(objective))

    def _add_curves(self, columns: Ints) -> None:
        if count := len(columns):
            sums = sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(self._session.cost)))
            self._sums = np.concatenate([self._sums, self._session.add_rows(sums, np.zeros(count), np.zeros(count))])
            self._curved = np.concatenate([self._curved, columns])

    def _span(self, curves: Ints) -> None:
        """Lasting tangents from one bound to the other."""
        lower, upper = self._lower[curves], self._upper[curves]
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - _UNBOUNDED_RANGE)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + _UNBOUNDED_RANGE)
        self._add(curves, low[:, None] + (high - low)[:, None] * _FIRST_POINTS, lasting=True)

    def _add(self, curves: Ints, points: Floats, lasting: bool = False) -> None:
        """Add tangents at `points`, which has a row for each of the `curves`."""
        if not points.size:
            return
        owner = np.concatenate([self._owner, np.repeat(curves, points.shape[1])])
        point = np.concatenate([self._point, points.ravel()])
        column = np.concatenate([self._column, np.full(points.size, -1)])
        stays = np.concatenate([self._lasting, np.full(points.size, lasting)])
        order = np.lexsort((point, owner))
        distinct = np.flatnonzero(np.append(True, (np.diff(owner[order]) > 0) | (np.diff(point[order]) > 1e-9)))
        # Of points that coincide the oldest stays, since its piece is often basic.
        kept = np.minimum.reduceat(order, distinct)
        self._owner, self._point, self._column = owner[kept], point[kept], column[kept]
        self._lasting = np.logical_or.reduceat(stays[order], distinct)
        new = self._column < 0
        self._column[new] = self._columns_for(self._owner[new])

    def _columns_for(self, owner: Ints) -> Ints:
        """A column for each new piece, spare where its curve has one. `owner` must not fall."""
        order = np.argsort(self._spare_owner, kind="stable")
        spare_owner, spare_column = self._spare_owner[order], self._spare_column[order]
        at = np.searchsorted(spare_owner, owner) + np.arange(len(owner)) - np.searchsorted(owner, owner)
        served = at < np.searchsorted(spare_owner, owner, side="right")
        columns = np.empty(len(owner), dtype=np.intp)
        columns[served] = spare_column[at[served]]
        if not served.all():
            columns[~served] = self._session.add_pieces(self._sums[owner[~served]])
        self._spare_owner, self._spare_column = np.delete(spare_owner, at[served]), np.delete(spare_column, at[served])
        return columns

    def _thin(self, output: Floats) -> None:
        """Keep about one tangent for each doubling of the distance from the answer, on each side."""
        # Without this, discarding 40 samples on ieee30 takes 1.3 times as long.
        offset = self._point - output[self._owner]
        rung = np.sign(offset) * np.floor(np.log2(np.abs(offset) + 1e-9) + 40)
        opens = np.concatenate([[True], (np.diff(self._owner) > 0) | (np.diff(rung) != 0)])
        kept = self._lasting | np.where(offset < 0, np.roll(opens, -1), opens)
        self._session.change_bounds(self._column[~kept], 0.0, 0.0)
        self._spare_owner = np.concatenate([self._spare_owner, self._owner[~kept]])
        self._spare_column = np.concatenate([self._spare_column, self._column[~kept]])
        self._owner, self._point = self._owner[kept], self._point[kept]
        self._column, self._lasting = self._column[kept], self._lasting[kept]

    def _lay_pieces(self) -> None:
        """Each curved column equals the sum of its pieces, which carry the cost."""
        owner, point = self._owner, self._point
        if not len(owner):
            return
        lower, upper = self._lower[owner], self._upper[owner]
        first = np.concatenate([[True], np.diff(owner) > 0])
        # Two tangents of a parabola cross halfway between their points.
        end = np.where(np.roll(first, -1), upper, np.clip((point + np.roll(point, -1)) / 2, lower, upper))
        start = np.where(first, 0.0, np.roll(end, 1))
        self._session.change_bounds(self._column, np.where(first, lower, 0.0), end - start)
        self._session.change_costs(self._column, self._linear[owner] + 2 * self._quadratic[owner] * point)
