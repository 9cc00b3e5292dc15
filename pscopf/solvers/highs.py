"""HiGHS: one instance for a whole solve, which is handed what is new and goes on from its basis.

Its own quadratic solver cycles or stalls on these programs, so it gets tangents instead.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from threading import Event
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.solvers.interruption import run_interruptibly
from pscopf.solvers.program import FEASIBLE, Program, Solution, Status, optimality_fault
from pscopf.solvers.substitution import Substitution

_BASIS = highspy.HighsBasisStatus
_STATUSES = np.array([_BASIS.kBasic, _BASIS.kLower, _BASIS.kUpper], dtype=object)
_LONG_SOLVE_ENTRIES = 50_000  # of the matrix, from which HiGHS polls for Ctrl-C
_LARGER_UNIT = 64.0  # MW. HiGHS's tolerance, in this unit, is still within `_MOST_DRIFT`.
_WHOLE = 0.9  # a coefficient by which a row is taken for a column's own limit


class Basis(NamedTuple):
    """HiGHS's status for each column and row of a program, and which rows are worth handing over."""

    columns: np.ndarray
    rows: np.ndarray
    included: Bools

    @classmethod
    def resting(cls, program: Program) -> "Basis":
        """Every row slack, and every column where its cost puts it."""
        slack = np.zeros(len(program.row_lower), dtype=int)
        return cls(_STATUSES[np.where(program.cost < 0, 2, 1)], _STATUSES[slack], slack == 0)

    def extended(self, program: Program) -> "Basis":
        """For a program that has grown since."""
        whole = Basis.resting(program)
        for statuses, known in zip(whole, self, strict=True):
            statuses[: len(known)] = known
        return whole

    def part(self, columns: Ints, rows: Ints) -> "Basis":
        return Basis(self.columns[columns], self.rows[rows], self.included[rows])


class Instance:
    """One HiGHS object that holds a growing program, with most of its free columns substituted."""

    def __init__(self, substitution: Substitution | None = None) -> None:
        self.highs: Any = highspy.Highs()
        self.substitution = substitution or Substitution()
        # The program's row and column for each of HiGHS's.
        self.rows: Ints = np.empty(0, dtype=np.intp)
        self.columns: Ints = np.empty(0, dtype=np.intp)
        self._unit, self._row_unit = np.empty(0), np.empty(0)  # by the program's column and row: MW for each of HiGHS's
        self._settings: dict[str, Any] = {}
        self._cost, self._bounds, self._row_bounds = np.empty(0), np.empty((2, 0)), np.empty((2, 0))  # as last given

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
        self._choose_units(program)
        cost = substitution.reduced_cost(program.cost) * self._unit
        bounds = np.stack([program.lower, program.upper]) / self._unit
        shift = self._shift = program.matrix @ substitution.values(program, self.columns, 0.0)
        row_bounds = (np.stack([program.row_lower, program.row_upper]) - shift) / self._row_unit
        self._change(cost, bounds, row_bounds)

        # Without `assume_unique` NumPy sorts them all, which takes a tenth of 24 coupled hours at 2,869 buses.
        rows = np.setdiff1d(np.flatnonzero(wanted), np.append(self.rows, substitution.rows), assume_unique=True)
        if len(new := np.setdiff1d(np.arange(known, len(cost)), substitution.columns, assume_unique=True)):
            entries = _entries(self._in_units(program.matrix[:, new][self.rows], self.rows, new).tocsc())
            status = self.highs.addCols(len(new), cost[new], *bounds.take(new, axis=1), *entries)
            _accepted(status, "a cost or a bound")
            self.columns = np.concatenate([self.columns, new])
        if len(rows):
            part = self._in_units(substitution.reduced(program.matrix[rows])[:, self.columns], rows, self.columns)
            status = self.highs.addRows(len(rows), *row_bounds.take(rows, axis=1), *_entries(part))
            _accepted(status, "a coefficient or a right-hand side")
            self.rows = np.concatenate([self.rows, rows])

    def _choose_units(self, program: Program) -> None:
        """Corrections, and the rows that limit each of them, get a larger unit.

        The dual simplex method mends the largest violation first. A correction with little effect on a line has a
        huge one that matters least. Without this, joining the halves of a day takes three times the pivots.
        """
        is_correction = np.isin(np.arange(len(self._unit), len(program.cost)), program.corrections)
        self._unit = np.append(self._unit, np.where(is_correction, _LARGER_UNIT, 1.0))
        new = program.matrix[len(self._row_unit) :].tocoo()
        units = np.ones(new.shape[0])
        np.maximum.at(units, new.row, np.where(np.abs(new.data) > _WHOLE, self._unit[new.col], 1.0))
        self._row_unit = np.append(self._row_unit, units)

    def _in_units(self, part: sparse.csr_array, rows: Ints, columns: Ints) -> sparse.csr_array:
        part.data *= self._unit[columns][part.indices] / np.repeat(self._row_unit[rows], np.diff(part.indptr))
        return part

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

    def values(self, program: Program, highs_values: Floats) -> Floats:
        """By the program's columns, from HiGHS's."""
        return self.substitution.values(program, self.columns, highs_values * self._unit[self.columns])

    def duals(self, program: Program, highs_duals: Floats) -> Floats:
        return self.substitution.duals(program, self.rows, highs_duals / self._row_unit[self.rows])

    def refinement(self, program: Program, values: Floats) -> Floats:
        """One step of iterative refinement, by HiGHS's column. On large grids its factors lose about five digits."""
        activity = ((program.matrix @ values - self._shift) / self._row_unit)[self.rows]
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
        self.configure({"time_limit": highs.getRunTime() + seconds})
        stopped = Event()
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.clear()
            if highs.getNumNz() > _LONG_SOLVE_ENTRIES:
                callback.subscribe(lambda event: event.interrupt(stopped.is_set()))
        # A new thread also takes any value of `threads`, where an old one insists on that of its first run.
        run_interruptibly(highs.run, stopped)

    def _change(self, cost: Floats, bounds: Floats, row_bounds: Floats) -> None:
        """Bounds are by lower or upper, then by the program's column or row."""
        for what, change, places, now, before in (
            ("a cost", self.highs.changeColsCost, self.columns, cost[None], self._cost[None]),
            ("a bound", self.highs.changeColsBounds, self.columns, bounds, self._bounds),
            ("a right-hand side", self.highs.changeRowsBounds, self.rows, row_bounds, self._row_bounds),
        ):
            if len(at := np.flatnonzero((now[:, places] != before[:, places]).any(axis=0))):
                _accepted(change(len(at), at.astype(np.int32), *now.take(places[at], axis=1)), what)
        self._cost, self._bounds, self._row_bounds = cost, bounds, row_bounds


def _entries(matrix: Any) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data


def _accepted(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS rejects the model: {what} is too large")


_MODEL = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {_MODEL.kInfeasible: "infeasible", _MODEL.kTimeLimit: "time_limit"}
_SETTINGS = {
    "output_flag": False,
    "solver": "choose",
    "threads": 1,  # its simplex and interior-point methods use no more
    "simplex_strategy": 0,  # the primal method where only costs have changed, and else the dual
    "small_matrix_value": 1e-12,
    # Rows are in MW already. HiGHS would rescale them by their tiniest factors, and lose digits on the large ones.
    "simplex_scale_strategy": 0,
    # Devex, since steepest edge would first spend a solve on every row of a warm basis.
    "simplex_dual_edge_weight_strategy": 1,
    "dual_feasibility_tolerance": 1e-8,
    "dual_simplex_cost_perturbation_multiplier": 0.01,
    "simplex_iteration_limit": 2**31 - 1,
}
_DUAL = {"simplex_strategy": 1}
_SCALED = {"simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-7}
# Whether to start warm, and further settings; tried in turn while HiGHS gives up. Fresh factors are usually enough.
_RESCUES: tuple[tuple[bool, dict[str, Any]], ...] = (
    (True, {}),
    (True, _SCALED),
    (False, {"solver": "ipm"}),
    (True, _SCALED),
    (False, {**_SCALED, "simplex_dual_edge_weight_strategy": -1}),
)
_FEW_TO_RESTART = 5000  # rows
_MOST_DRIFT = 1e-5
_MOST_REFINEMENTS = 5  # each costs one solve with the basis, where a rescue may cost a whole optimisation


def _optimise(instance: Instance, program: Program, deadline: float, options: Mapping[str, Any]) -> Solution:
    """Runs the simplex method to an accurate optimum, with other settings whenever it gives up.

    `program` has no bounds on the rows that `instance` lacks.
    """
    # A warm start that needs more pivots than this is slower than the interior-point method from nothing.
    patience = {"simplex_iteration_limit": 3000 + len(program.row_lower) // 6 + len(program.corrections) // 4}
    instance.configure({**_SETTINGS, **patience, **options})
    solution, rescue = _run(instance, program, deadline), dict[str, Any]()
    # On an infeasible program the first scaled rescue may stall for seconds, where a small one is soon solved afresh.
    for warm, settings in _RESCUES if len(instance.rows) > _FEW_TO_RESTART else (_RESCUES[0], *_RESCUES[2:]):
        if _is_settled(program, solution):
            break
        if warm and instance.highs.getModelStatus() == _MODEL.kIterationLimit:
            continue
        rescue = settings
        instance.configure({**_SETTINGS, **(patience if warm else {}), **_DUAL, **rescue, **options})
        instance.restart(warm)
        solution = _run(instance, program, deadline)
    if rescue:
        instance.restart(warm=True)  # the next solve must not inherit factors that were made under other settings
    return solution


def _is_settled(program: Program, solution: Solution) -> bool:
    """Whether HiGHS has an accurate optimum, or a reason why there is none."""
    if solution.status == "optimal":
        return _drift(program, solution.values) <= _MOST_DRIFT
    return solution.status != "failed"


def _drift(program: Program, values: Floats) -> float:
    """The most by which the values pass the bound of a row or a column."""
    return -float(np.concatenate([program.room(values), program.upper - values, values - program.lower]).min())


def _run(instance: Instance, program: Program, deadline: float) -> Solution:
    instance.run(seconds_left(deadline))
    status, highs_solution = instance.highs.getModelStatus(), instance.highs.getSolution()
    if status not in (_MODEL.kOptimal, _MODEL.kModelEmpty):
        return Solution(_STATUS.get(status, "failed"), message=instance.highs.modelStatusToString(status))
    highs_values = np.array(highs_solution.col_value)
    values = refined = instance.values(program, highs_values)
    for _ in range(_MOST_REFINEMENTS):
        if (passed := _drift(program, values)) <= _MOST_DRIFT / 100:
            break
        highs_values += instance.refinement(program, refined)
        refined = instance.values(program, highs_values)
        # A badly conditioned basis turns a tiny residual into a step that leaves the bounds.
        values = refined if _drift(program, refined) < passed else values
    return Solution("optimal", values, instance.duals(program, np.array(highs_solution.row_dual)))


# The interior-point start acts from about 65,000 buses. Without it, case78484_epigrids-lines takes 1.9 times as long.
# With so many angles a pivot takes about 10 ms, and each new row about one pivot.
_HUGE_FREE_COLUMNS, _MANY_NEW_ROWS = 150_000, 2000
# An interior point leaves columns of a smaller cost, such as corrections, midway: each would take a pivot.
_TINY_COST = 1e-4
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


def _basis_near(program: Program, point: Solution) -> Basis:
    """A guess at an optimal basis: whatever is further from its bounds than its price is from zero."""
    reduced, margin = program.cost - point.duals @ program.matrix, program.room(point.values)
    inside = np.minimum(point.values - program.lower, program.upper - point.values) > np.abs(reduced)
    slack = (margin > np.abs(point.duals)) & (program.row_lower < program.row_upper)
    columns = _STATUSES[np.select([inside, reduced > 0], [0, 1], 2)]
    rows = _STATUSES[np.select([slack, np.isfinite(program.row_lower)], [0, 1], 2)]
    return Basis(columns, rows, margin < _NEAR)


_NEAR = 1.0  # MW of slack, below which a row counts as tight
_GRACE, _LONG_GRACE = 1, 5  # solves for which a row may be slack; longer once it has had to come back
# Without dropping rows, 24 coupled hours at 2,869 buses take 1.3 times as long.
_WORTH_DROPPING = 500  # rows
_FEW_BROKEN = 20  # rows that a rough answer may break, and that wait for the next solve


class Highs:
    """Solves a growing program. Slack rows are taken out of HiGHS, and put back when an answer breaks them."""

    def __init__(self, start: Basis | None = None, substitution: Substitution | None = None) -> None:
        self._instance, self._start = Instance(substitution), start
        self._grace = np.empty(0, dtype=int)  # by row

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        deadline = time.perf_counter() + (time_limit or np.inf)
        if not self._instance.substitution.holds_for(program):
            self._instance = Instance()
        new = len(program.row_lower) - len(self._grace)
        self._grace = np.concatenate([self._grace, np.full(new, _GRACE)])
        start, self._start = self._start, None
        if "solver" not in options and (point := self._interior_start(program, new, start, deadline)):
            self._instance, start = Instance(), _basis_near(program, point)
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
                self._instance, wanted = Instance(Substitution(enabled=False)), bounded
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

    def _interior_start(self, program: Program, new_rows: int, start: Basis | None, deadline: float) -> Solution | None:
        """An optimum that is no vertex, where that is much the faster."""
        is_huge = program.free_columns().sum() >= _HUGE_FREE_COLUMNS * program.period_count
        if not is_huge or (new_rows < _MANY_NEW_ROWS and (start or len(self._instance.rows))):
            return None
        if ((program.cost > 0) & (program.cost < _TINY_COST)).sum() >= _MANY_NEW_ROWS:
            return None
        from pscopf.solvers.clarabel import Clarabel

        part = np.arange(len(program.cost)), np.flatnonzero(program.bounded_rows())
        point = Clarabel().solve(program.part(*part), seconds_left(deadline), _INTERIOR_SETTINGS)
        if point.status != "optimal":
            return None
        point = program.whole_solution(replace(point, values=point.values.clip(program.lower, program.upper)), *part)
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
        solution = _optimise(instance, part, deadline, options)
        is_whole = np.array_equal([lower, upper], [program.row_lower, program.row_upper])
        return solution if (is_whole and not len(instance.substitution.rows)) or _is_settled(part, solution) else None

    def _drop(self, slack: Bools) -> None:
        grace, instance = np.where(slack, self._grace - 1, np.maximum(self._grace, _GRACE)), self._instance
        if (grace[instance.rows] <= 0).sum() >= _WORTH_DROPPING:
            instance.drop(grace <= 0)
        grace[instance.rows] = np.maximum(grace[instance.rows], 1)
        self._grace = grace


def seconds_left(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 1e-3)
