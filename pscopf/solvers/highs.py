"""HiGHS's simplex solver, warm-started from the last basis by label.

Its own quadratic solver cycles or stalls on these programs, so it gets tangents instead.
"""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from pscopf.errors import InputError
from pscopf.solvers.program import Block, Program, Solution, Status

_MODEL, _BASIS = highspy.HighsModelStatus, highspy.HighsBasisStatus
_STATUS: dict[Any, Status] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kTimeLimit: "time_limit",
}
_PLACES = np.array([_BASIS.kLower, _BASIS.kBasic, _BASIS.kUpper], dtype=object)
_LOWER, _BASIC, _UPPER = range(3)
_SETTINGS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    # Rows are in MW already. HiGHS would rescale them by their tiniest factors, and lose digits on the large ones.
    "simplex_scale_strategy": 0,
    # Devex, since steepest edge would first spend a solve on every row of a warm basis.
    "simplex_dual_edge_weight_strategy": 1,
    "dual_feasibility_tolerance": 1e-8,
}
_SCALED = {"simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-7}
# Whether to start warm, and further settings; tried in turn while HiGHS gives up.
_ATTEMPTS: tuple[tuple[bool, dict[str, Any]], ...] = (
    (True, {}),
    (False, {"solver": "ipm"}),
    (True, _SCALED),
    (False, {**_SCALED, "simplex_dual_edge_weight_strategy": -1}),
)
_MOST_DRIFT = 1e-5
_LONG_SOLVE_ENTRIES = 50_000

Memory = dict[str, tuple[Block, np.ndarray]]


class Highs:
    quadratic = False

    def __init__(self) -> None:
        self._columns: Memory = {}
        self._rows: Memory = {}

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        deadline = time.perf_counter() + (time_limit or np.inf)
        # A warm start that needs more pivots than this is slower than the interior-point method from nothing.
        patience = {"simplex_iteration_limit": 3000 + len(program.row_lower) // 6}
        for warm, rescue in _ATTEMPTS:
            settings = {**_SETTINGS, **(rescue or patience), **options}
            solution = self._attempt(program, settings, warm, deadline)
            if _drifted(program, solution):
                # Factorising the final basis afresh removes the drift of many updates.
                solution = self._attempt(program, {**settings, "solver": "simplex"}, True, deadline)
            if solution.status != "failed" and not _drifted(program, solution):
                break
        return solution

    def _attempt(self, program: Program, settings: dict[str, Any], warm: bool, deadline: float) -> Solution:
        highs = _loaded(program, {**settings, "time_limit": max(deadline - time.perf_counter(), 1e-3)})
        if warm and self._rows:
            self._warm_start(highs, program)
        _run(highs, interruptible=program.matrix.nnz > _LONG_SOLVE_ENTRIES)
        status, found = highs.getModelStatus(), highs.getSolution()
        values, duals = np.array(found.col_value), np.array(found.row_dual)
        if status == _MODEL.kOptimal:
            self._remember(highs, program, values)
            values = _refined(highs, program, values, np.array(found.row_value))
        return Solution(_STATUS.get(status, "failed"), values, duals, highs.modelStatusToString(status))

    def _remember(self, highs: highspy.Highs, program: Program, values: np.ndarray) -> None:
        self._columns, self._rows = {}, {}
        if not highs.getBasis().valid:
            return
        basic = highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        columns = np.where(values >= program.upper, _UPPER, _LOWER)
        rows = np.where(np.isfinite(program.row_lower), _LOWER, _UPPER)
        columns[basic[basic >= 0]] = _BASIC
        rows[-1 - basic[basic < 0]] = _BASIC
        self._columns = {name: (block, block.scatter(columns, _LOWER)) for name, block in program.columns.items()}
        self._rows = {name: (block, block.scatter(rows, _BASIC)) for name, block in program.rows.items()}

    def _warm_start(self, highs: highspy.Highs, program: Program) -> None:
        # A new free column comes with the new equality that defines it, and takes that row's place in the basis.
        free = np.where(np.isinf(program.lower) & np.isinf(program.upper), _BASIC, _LOWER)
        slack = np.where(program.row_lower == program.row_upper, _LOWER, _BASIC)
        basis = highspy.HighsBasis()
        basis.col_status = _PLACES[_recalled(self._columns, program.columns, free)].tolist()
        basis.row_status = _PLACES[_recalled(self._rows, program.rows, slack)].tolist()
        basis.alien = True  # HiGHS mends a basis that rows or columns have left
        highs.setBasis(basis)


def _refined(highs: Any, program: Program, values: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """One step of iterative refinement, if it helps. On large grids HiGHS's factors lose about five digits."""
    if (drift := _drift(program, values)) <= _MOST_DRIFT / 100:
        return values
    (known, basic), (solved, step) = highs.getBasicVariables(), highs.getBasisSolve(activity - program.matrix @ values)
    if not known == solved == highspy.HighsStatus.kOk:
        return values
    refined = values.copy()
    refined[basic[basic >= 0]] += step[basic >= 0]
    # A badly conditioned basis turns a tiny residual into a step that leaves the bounds.
    return refined if _drift(program, refined) < drift else values


def _drift(program: Program, values: np.ndarray) -> float:
    """The most by which the values pass the bound of a row or a column."""
    activity = program.matrix @ values
    passed = [
        activity - program.row_upper,
        program.row_lower - activity,
        values - program.upper,
        program.lower - values,
    ]
    return float(np.concatenate(passed).max())


def _drifted(program: Program, solution: Solution) -> bool:
    return solution.status == "optimal" and _drift(program, solution.values) > _MOST_DRIFT


def _recalled(memory: Memory, blocks: Mapping[str, Block], default: np.ndarray) -> np.ndarray:
    """Each cell's old place in the basis, and `default` for a label that is new."""
    places = []
    for name, block in blocks.items():
        grid = block.scatter(default)
        old, old_grid = memory.get(name, (None, grid))
        if old and grid.ndim == old_grid.ndim and all(index.is_unique for index in old.indexes):
            found = [was.get_indexer(now) for was, now in zip(old.indexes, block.indexes, strict=True)]
            grid[np.ix_(*(at >= 0 for at in found))] = old_grid[np.ix_(*(at[at >= 0] for at in found))]
        places.append(grid[block.present])
    return np.concatenate(places)


def _loaded(program: Program, settings: Mapping[str, Any]) -> highspy.Highs:
    highs, matrix = highspy.Highs(), program.matrix
    for key, value in settings.items():
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise InputError(f"solver.options: HiGHS does not accept {key} = {value!r}. See its list of options.")
    rows, columns = matrix.shape
    highs.addVars(columns, program.lower, program.upper)
    highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), program.cost)
    highs.addRows(
        rows, program.row_lower, program.row_upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    return highs


def _run(highs: highspy.Highs, interruptible: bool) -> None:
    if not interruptible:
        highs.run()
        return
    # Python sees Ctrl-C only while it runs, so it waits here while HiGHS works in a thread and polls.
    stopped = False

    def poll(event: Any) -> None:
        event.interrupt(stopped)

    highs.cbSimplexInterrupt.subscribe(poll)
    highs.cbIpmInterrupt.subscribe(poll)
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(highs.run).result()
        finally:
            stopped = True
