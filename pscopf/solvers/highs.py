"""HiGHS: one instance for a whole solve, which is handed what is new and goes on from its basis.

Rows that are slack are taken out of it, and put back when an answer breaks them. Its own quadratic solver cycles or
stalls on these programs, so it gets tangents instead.
"""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.solvers.program import FEASIBLE, Program, Solution, Status, optimality_fault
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
    included: Bools

    @classmethod
    def resting(cls, program: Program) -> "Basis":
        """Every row slack, and every column where its cost puts it."""
        slack = np.zeros(len(program.row_lower), dtype=int)
        return cls(PLACES[np.where(program.cost < 0, 2, 1)], PLACES[slack], slack == 0)

    def extended(self, program: Program) -> "Basis":
        """For a program that has grown since."""
        whole = Basis.resting(program)
        for statuses, known in zip(whole, self, strict=True):
            statuses[: len(known)] = known
        return whole

    def part(self, columns: Ints, rows: Ints) -> "Basis":
        return Basis(self.columns[columns], self.rows[rows], self.included[rows])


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

    def values(self, program: Program, highs_values: Floats) -> Floats:
        """By the program's columns, from HiGHS's."""
        values = self._resting()
        values[self.columns] = highs_values
        return self.substitution.values(program, values)

    def duals(self, program: Program, highs_duals: Floats) -> Floats:
        duals = np.zeros(len(program.row_lower))
        duals[self.rows] = highs_duals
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
        basis, highs_basis = Basis.resting(program), self.highs.getBasis()
        basis.columns[self.substitution.columns], basis.rows[self.substitution.rows] = _BASIS.kBasic, _BASIS.kLower
        basis.included[:] = False
        basis.included[self.rows] = basis.included[self.substitution.rows] = True
        if highs_basis.valid:
            basis.columns[self.columns], basis.rows[self.rows] = highs_basis.col_status, highs_basis.row_status
        return basis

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
        highs, columns = self.highs, self.columns
        if len(at := _where(cost[columns] != self._cost[columns])):
            _accepted(highs.changeColsCost(len(at), at, cost[columns[at]]), "a cost")
        if len(at := _where((lower[columns] != self._lower[columns]) | (upper[columns] != self._upper[columns]))):
            _accepted(highs.changeColsBounds(len(at), at, lower[columns[at]], upper[columns[at]]), "a bound")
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


_MODEL = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {_MODEL.kInfeasible: "infeasible", _MODEL.kTimeLimit: "time_limit"}
_SETTINGS = {
    "output_flag": False,
    "solver": "choose",
    "threads": 1,  # its simplex and interior-point methods use no more
    "small_matrix_value": 1e-12,
    # Rows are in MW already. HiGHS would rescale them by their tiniest factors, and lose digits on the large ones.
    "simplex_scale_strategy": 0,
    # Devex, since steepest edge would first spend a solve on every row of a warm basis.
    "simplex_dual_edge_weight_strategy": 1,
    "dual_feasibility_tolerance": 1e-8,
    "dual_simplex_cost_perturbation_multiplier": 0.01,
    "simplex_iteration_limit": 2**31 - 1,
}
_SCALED = {"simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-7}
# Whether to start warm, and further settings; tried in turn while HiGHS gives up. Fresh factors are usually enough.
_RESCUES: tuple[tuple[bool, dict[str, Any]], ...] = (
    (True, {}),
    (True, _SCALED),
    (False, {"solver": "ipm"}),
    (True, _SCALED),
    (False, {**_SCALED, "simplex_dual_edge_weight_strategy": -1}),
)
_MOST_DRIFT = 1e-5


def optimise(instance: Instance, program: Program, deadline: float, options: Mapping[str, Any]) -> Solution:
    """`program` has no bounds on the rows that `instance` lacks."""
    # A warm start that needs more pivots than this is slower than the interior-point method from nothing.
    patience = {"simplex_iteration_limit": 3000 + len(program.row_lower) // 6}
    instance.configure({**_SETTINGS, **patience, **options})
    solution, rescue = _run(instance, program, deadline), dict[str, Any]()
    for warm, settings in _RESCUES:
        if is_settled(program, solution):
            break
        if warm and instance.highs.getModelStatus() == _MODEL.kIterationLimit:
            continue
        rescue = settings
        instance.configure({**_SETTINGS, **(patience if warm else {}), **rescue, **options})
        instance.restart(warm)
        solution = _run(instance, program, deadline)
    if rescue:
        instance.restart(warm=True)  # the next solve must not inherit factors that were made under other settings
    return solution


def is_settled(program: Program, solution: Solution) -> bool:
    return (
        drift(program, solution.values) <= _MOST_DRIFT if solution.status == "optimal" else solution.status != "failed"
    )


def drift(program: Program, values: Floats) -> float:
    """The most by which the values pass the bound of a row or a column."""
    return -float(np.concatenate([program.room(values), program.upper - values, values - program.lower]).min())


def _run(instance: Instance, program: Program, deadline: float) -> Solution:
    instance.run(deadline - time.perf_counter())
    status, highs_solution = instance.highs.getModelStatus(), instance.highs.getSolution()
    if status not in (_MODEL.kOptimal, _MODEL.kModelEmpty):
        return Solution(_STATUS.get(status, "failed"), message=instance.highs.modelStatusToString(status))
    highs_values = np.array(highs_solution.col_value)
    values = instance.values(program, highs_values)
    if (passed := drift(program, values)) > _MOST_DRIFT / 100:
        refined = instance.values(program, highs_values + instance.refinement(program, values))
        # A badly conditioned basis turns a tiny residual into a step that leaves the bounds.
        values = refined if drift(program, refined) < passed else values
    return Solution("optimal", values, instance.duals(program, np.array(highs_solution.row_dual)))


# Tight enough to tell which rows and bounds hold at the optimum. The simplex method does the rest.
_INTERIOR_SETTINGS = {
    "tol_gap_rel": 1e-11,
    "tol_gap_abs": 1e-6,
    "tol_feas": 1e-10,
    "max_iter": 120,
    "iterative_refinement_enable": False,
    # At its default, a first factorisation with so many free columns may break down.
    "static_regularization_constant": 1e-7,
    "direct_solve_method": "qdldl",
}


def interior_point(program: Program, seconds: float) -> Solution:
    """Clarabel's answer to a program in which some rows may have no finite side."""
    from pscopf.solvers.clarabel import Clarabel

    rows = np.flatnonzero(program.bounded_rows())
    part = program.part(np.arange(len(program.cost)), rows)
    point = Clarabel().solve(part, max(seconds, 1e-3) if np.isfinite(seconds) else None, _INTERIOR_SETTINGS)
    if point.status != "optimal":
        return point
    duals = np.zeros(len(program.row_lower))
    duals[rows] = point.duals
    return Solution("optimal", np.clip(point.values, program.lower, program.upper), duals)


def basis_near(program: Program, point: Solution, near: float) -> Basis:
    """A guess at an optimal basis: whatever is further from its bounds than its price is from zero."""
    reduced, margin = program.cost - point.duals @ program.matrix, program.room(point.values)
    inside = np.minimum(point.values - program.lower, program.upper - point.values) > np.abs(reduced)
    slack = (margin > np.abs(point.duals)) & (program.row_lower < program.row_upper)
    columns = PLACES[np.select([inside, reduced > 0], [0, 1], 2)]
    rows = PLACES[np.select([slack, np.isfinite(program.row_lower)], [0, 1], 2)]
    return Basis(columns, rows, margin < near)


_NEAR = 1.0  # MW of slack, below which a row counts as tight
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
            self._grace = _GRACE * start.included

        bounded = program.bounded_rows()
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
            slack, start = program.room(solution.values), None
            if not (broken := (slack < -FEASIBLE) & ~wanted).any():
                self._drop(slack > _NEAR)
                return solution
            self._grace[broken] = _LONG_GRACE
            if program.rough and broken.sum() < _FEW_BROKEN:
                self._drop(slack > _NEAR)
                return replace(solution, rough=True)
            wanted |= slack < _NEAR

    def basis(self, program: Program) -> Basis:
        """For the program that was solved last."""
        return self._instance.basis(program)

    def _interior_point(self, program: Program, new_rows: int, start: Basis | None, deadline: float) -> Solution | None:
        """An optimum that is no vertex, where that is much the faster."""
        is_huge = program.free_columns().sum() >= _HUGE_FREE_COLUMNS * program.period_count
        if not is_huge or (new_rows < _MANY_NEW_ROWS and (start or len(self._instance.rows))):
            return None
        if ((program.cost > 0) & (program.cost < _LEAST_FELT)).sum() >= _MANY_NEW_ROWS:
            return None
        point = interior_point(program, deadline - time.perf_counter())
        return None if optimality_fault(program, point) else point

    def _solve_part(
        self, program: Program, wanted: Bools, start: Basis | None, deadline: float, options: Mapping[str, Any]
    ) -> Solution | None:
        """None when HiGHS has failed, but might not on the whole program as it stands."""
        instance = self._instance
        instance.configure({**_SETTINGS, **options})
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
