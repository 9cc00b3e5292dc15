"""Quadratic costs on a linear solver.

Each parabola is replaced by the highest of some of its tangents. That is a convex piecewise-linear function, and it
is written here as one bounded column for each piece rather than one row for each tangent: a row would fix the
optimum only to the square root of the solver's tolerance, where a column fixes it to the tolerance itself.
Tangents are added around the answer until it meets the parabola's own optimality condition.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pscopf.grid.network import Floats, Ints
from pscopf.solvers.program import Block, Program, Solution

# Duality gaps, relative to the objective: where to stop, and what is accepted when the solver can do no better.
EXACT, ROUGH, ACCEPTED = 1e-14, 1e-7, 1e-8
_MOST_ROUNDS = 60
_NEW_POINTS = np.array([-2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2])
_FIRST_POINTS = np.linspace(0, 1, 5)
_UNBOUNDED_REACH = 1e4


class Tangents:
    """Keeps the useful tangents from one program to the next, since screening changes the answer little."""

    def __init__(self) -> None:
        self._curves: tuple[Floats, ...] = ()
        self._owner: Ints = np.empty(0, dtype=np.intp)
        self._point: Floats = np.empty(0)
        self._serial: Ints = np.empty(0, dtype=np.intp)  # a lasting label for each piece, for warm starts

    def solve(self, program: Program, solve_linear: Callable[[Program], Solution], gap: float) -> Solution:
        curved = np.flatnonzero(program.quadratic)
        linear, quadratic = program.cost[curved], program.quadratic[curved]
        lower, upper = program.lower[curved], program.upper[curved]
        self._start((quadratic, lower, upper))
        rows, best, stalled = len(program.row_lower), np.inf, 0
        for _ in range(_MOST_ROUNDS):
            found = solve_linear(self._linearised(program, curved))
            if found.status != "optimal":
                return found
            solution = replace(found, values=found.values[: len(program.cost)], duals=found.duals[:rows])
            output, price = solution.values[curved], -found.duals[rows:]
            wanted = np.clip((price - linear) / (2 * quadratic), lower, upper)
            # What each column would save by moving to where its own marginal cost meets the price.
            saving = (output - wanted) * (linear + quadratic * (output + wanted) - price)
            size = max(1.0, abs(program.objective(solution.values)))
            error = np.abs(saving).sum() / size
            stalled = stalled + 1 if error > 0.7 * best else 0
            best = min(best, error)
            if error <= gap or (stalled >= 2 and error <= ACCEPTED):
                self._keep_nearest(output)
                return solution
            loose = np.flatnonzero(np.abs(saving) > gap * size / len(curved))
            points = output[loose, None] + (wanted - output)[loose, None] * _NEW_POINTS
            self._add(np.repeat(loose, len(_NEW_POINTS)), np.clip(points.T, lower[loose], upper[loose]).T.ravel())
        return Solution("failed", message=f"tangents to the quadratic costs left a relative gap of {best:.1e}")

    def _start(self, curves: tuple[Floats, ...]) -> None:
        if not (self._curves and all(map(np.array_equal, curves, self._curves))):
            self._owner, self._point, self._serial = self._owner[:0], self._point[:0], self._serial[:0]
        self._curves = curves
        _, lower, upper = curves
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - _UNBOUNDED_REACH)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + _UNBOUNDED_REACH)
        points = low[:, None] + (high - low)[:, None] * _FIRST_POINTS
        self._add(np.repeat(np.arange(len(low)), len(_FIRST_POINTS)), points.ravel(), lasting=True)

    def _add(self, owner: Ints, point: Floats, lasting: bool = False) -> None:
        # The first points are labelled from -1 down and never leave, which keeps every parabola's far ends steep.
        numbers = np.arange(len(owner))
        serial = -1 - numbers if lasting else self._serial.max(initial=0) + 1 + numbers
        owner, point = np.concatenate([self._owner, owner]), np.concatenate([self._point, point])
        serial = np.concatenate([self._serial, serial])
        order = np.lexsort((point, owner))
        distinct = np.concatenate([[True], (np.diff(owner[order]) > 0) | (np.diff(point[order]) > 1e-9)])
        # Of points that coincide the oldest stays. Its piece is often basic, and a warm start needs its label.
        kept = np.minimum.reduceat(order, np.flatnonzero(distinct))
        self._owner, self._point, self._serial = owner[kept], point[kept], serial[kept]

    def _keep_nearest(self, output: Floats) -> None:
        """Thin the tangents to about one for each doubling of the distance from the answer, on each side."""
        offset = self._point - output[self._owner]
        rung = np.sign(offset) * np.floor(np.log2(np.abs(offset) + 1e-9) + 40)
        opens = np.concatenate([[True], (np.diff(self._owner) > 0) | (np.diff(rung) != 0)])
        closes = np.roll(opens, -1)
        kept = (self._serial < 0) | np.where(offset < 0, closes, opens)
        self._owner, self._point, self._serial = self._owner[kept], self._point[kept], self._serial[kept]

    def _linearised(self, program: Program, curved: Ints) -> Program:
        """Each curved column equals the sum of its pieces, which carry the cost."""
        owner, point = self._owner, self._point
        (rows, columns), pieces, count = program.matrix.shape, len(point), len(curved)
        first = np.concatenate([[True], np.diff(owner) > 0])
        # Two tangents of a parabola cross halfway between their points.
        end = np.where(np.roll(first, -1), program.upper[curved][owner], (point + np.roll(point, -1)) / 2)
        start = np.where(first, 0.0, np.roll(end, 1))
        entries = np.concatenate([np.ones(count), -np.ones(pieces)])
        places = (np.concatenate([np.arange(count), owner]), np.concatenate([curved, columns + np.arange(pieces)]))
        sums = sparse.csr_array((entries, places), shape=(count, columns + pieces))
        own = program.matrix
        widened = sparse.csr_array((own.data, own.indices, own.indptr), shape=(rows, columns + pieces))
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        # The pieces hold the bounds, so that the sum's dual is the price that the column really faces.
        cost[curved], lower[curved], upper[curved] = 0, -np.inf, np.inf
        slope = program.cost[curved][owner] + 2 * program.quadratic[curved][owner] * point
        piece = Block("cost_piece", (pd.Index(self._serial),), np.ones(pieces, bool), slice(columns, columns + pieces))
        total = Block("cost_pieces", (pd.RangeIndex(count),), np.ones(count, bool), slice(rows, rows + count))
        return Program(
            cost=np.concatenate([cost, slope]),
            quadratic=np.zeros(columns + pieces),
            lower=np.concatenate([lower, np.where(first, program.lower[curved][owner], 0.0)]),
            upper=np.concatenate([upper, end - start]),
            matrix=sparse.vstack([widened, sums], format="csr"),
            row_lower=np.concatenate([program.row_lower, np.zeros(count)]),
            row_upper=np.concatenate([program.row_upper, np.zeros(count)]),
            columns={**program.columns, piece.name: piece},
            rows={**program.rows, total.name: total},
        )
