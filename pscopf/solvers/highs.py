"""HiGHS: one instance for a whole solve, which is handed what is new and goes on from its basis.

Rows that are slack are taken out of it, and put back when an answer breaks them. Its own quadratic solver cycles or
stalls on these programs, so it gets tangents instead.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.grid.network import Bools
from pscopf.solvers.highs_instance import Basis, Instance
from pscopf.solvers.highs_simplex import SETTINGS, is_settled, optimise
from pscopf.solvers.interior import basis_near, interior_point
from pscopf.solvers.optimality import fault
from pscopf.solvers.program import Program, Solution
from pscopf.solvers.reading import FEASIBLE

_NEAR = 1.0  # MW of room, below which a row is not slack
_GRACE, _LONG_GRACE = 1, 5  # solves for which a row may be slack; longer once it has had to come back
_WORTH_DROPPING = 500  # rows
_FEW_BROKEN = 20  # rows that a rough answer may break, and that wait for the next solve
# With so many angles a pivot takes about 10 ms, and each new row about one pivot.
_HUGE_FREE_COLUMNS, _MANY_NEW_ROWS = 150_000, 2000
# An interior point leaves columns of a smaller cost, such as corrections, midway: each would take a pivot.
_LEAST_FELT = 1e-4


class Highs:
    def __init__(self, start: Basis | None = None) -> None:
        self._instance, self._start = Instance(), start
        self._grace = np.empty(0, dtype=int)  # by row

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        deadline = time.perf_counter() + (time_limit or np.inf)
        if not self._instance.substitution.holds_for(program):
            self._instance = Instance()
        new = len(program.row_lower) - len(self._grace)
        self._grace = np.concatenate([self._grace, np.full(new, _GRACE)])
        start, self._start = self._start, None
        if "solver" not in options and (point := self._interior_point(program, new, start, deadline)):
            self._instance, start = Instance(), basis_near(program, point, _NEAR)
            if program.rough:
                self._start = start
                return replace(point, rough=True)
        if start:
            start = start.extended(program)
            self._grace = _GRACE * start.held

        bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        wanted = bounded & (self._grace > 0)
        while True:
            solution = self._solve_part(program, wanted, start, deadline, options)
            if solution is None:
                # Without some rows the cost may have no floor, and substitution may cost digits.
                self._instance, wanted = Instance(substitutes=False), bounded
                solution = self._solve_part(program, wanted, None, deadline, options)
                assert solution is not None
            if solution.status != "optimal":
                return solution
            room, start = program.room(solution.values), None
            if not (broken := (room < -FEASIBLE) & ~wanted).any():
                self._drop(room > _NEAR)
                return solution
            self._grace[broken] = _LONG_GRACE
            if program.rough and broken.sum() < _FEW_BROKEN:
                self._drop(room > _NEAR)
                return replace(solution, rough=True)
            wanted |= room < _NEAR

    def basis(self, program: Program) -> Basis:
        """For the program that was solved last."""
        return self._instance.basis(program)

    def _interior_point(self, program: Program, new_rows: int, start: Basis | None, deadline: float) -> Solution | None:
        """An optimum that is no vertex, where that is much the faster."""
        is_huge = (np.isinf(program.lower) & np.isinf(program.upper)).sum() >= _HUGE_FREE_COLUMNS * program.period_count
        if not is_huge or (new_rows < _MANY_NEW_ROWS and (start or len(self._instance.rows))):
            return None
        if ((program.cost > 0) & (program.cost < _LEAST_FELT)).sum() >= _MANY_NEW_ROWS:
            return None
        point = interior_point(program, deadline - time.perf_counter())
        return None if fault(program, point) else point

    def _solve_part(
        self, program: Program, wanted: Bools, start: Basis | None, deadline: float, options: Mapping[str, Any]
    ) -> Solution | None:
        """None when HiGHS has failed, but might not on the whole program as it stands."""
        instance = self._instance
        instance.configure({**SETTINGS, **options})
        instance.update(program, wanted)
        if start:
            instance.start_from(start)
        lower, upper = np.where(wanted, program.row_lower, -np.inf), np.where(wanted, program.row_upper, np.inf)
        part = replace(program, row_lower=lower, row_upper=upper)
        solution = optimise(instance, part, deadline, options)
        is_whole = np.array_equal([lower, upper], [program.row_lower, program.row_upper])
        return solution if (is_whole and not len(instance.substitution.rows)) or is_settled(part, solution) else None

    def _drop(self, slack: Bools) -> None:
        grace, instance = np.where(slack, self._grace - 1, np.maximum(self._grace, _GRACE)), self._instance
        if (grace[instance.rows] <= 0).sum() >= _WORTH_DROPPING:
            instance.drop(grace <= 0)
        grace[instance.rows] = np.maximum(grace[instance.rows], 1)
        self._grace = grace
