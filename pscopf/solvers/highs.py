"""HiGHS's simplex solver: one instance for a whole solve, which is handed what is new and goes on from its basis.

Its own quadratic solver cycles or stalls on these programs, so it gets tangents instead.
"""

import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from pscopf.grid.network import Floats
from pscopf.solvers.highs_instance import Instance
from pscopf.solvers.program import Program, Solution, Status

_MODEL = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kTimeLimit: "time_limit",
}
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
    "simplex_iteration_limit": 2**31 - 1,
}
_SCALED = {"simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-7}
# Whether to start warm, and further settings; tried in turn while HiGHS gives up.
_RESCUES: tuple[tuple[bool, dict[str, Any]], ...] = (
    (False, {"solver": "ipm"}),
    (True, _SCALED),
    (False, {**_SCALED, "simplex_dual_edge_weight_strategy": -1}),
)
_MOST_DRIFT = 1e-5


class Highs:
    quadratic = False
    incremental = True

    def __init__(self) -> None:
        self._instance = Instance()

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        deadline, instance = time.perf_counter() + (time_limit or np.inf), self._instance
        # A warm start that needs more pivots than this is slower than the interior-point method from nothing.
        patience = {"simplex_iteration_limit": 3000 + len(program.row_lower) // 6}
        instance.configure({**_SETTINGS, **patience, **options})
        instance.update(program)
        start = instance.highs.getBasis()
        solution = self._attempt(program, deadline)
        for warm, rescue in _RESCUES:
            if solution.status != "failed" and not _drifted(program, solution):
                break
            instance.configure({**_SETTINGS, **rescue, **options})
            instance.restart(start if warm else None)
            solution = self._attempt(program, deadline)
            # The next solve must not inherit factors that were made under other settings.
            start = instance.highs.getBasis() if solution.status == "optimal" else start
            instance.restart(start)
        return solution

    def _attempt(self, program: Program, deadline: float) -> Solution:
        solution = self._run(program, deadline)
        if _drifted(program, solution):
            # Factorising the final basis afresh removes the drift of many updates.
            self._instance.restart(self._instance.highs.getBasis())
            self._instance.configure({"solver": "simplex"})
            solution = self._run(program, deadline)
        return solution

    def _run(self, program: Program, deadline: float) -> Solution:
        highs, rows = self._instance.highs, self._instance.rows
        self._instance.run(deadline - time.perf_counter())
        status = highs.getModelStatus()
        if status != _MODEL.kOptimal:
            return Solution(_STATUS.get(status, "failed"), message=highs.modelStatusToString(status))
        found = highs.getSolution()
        values, duals = np.array(found.col_value), np.zeros(len(program.row_lower))
        duals[rows] = found.row_dual
        if _drift(program, values) > _MOST_DRIFT / 100:
            values = _refined(highs, program, values, np.array(found.row_value) - (program.matrix @ values)[rows])
        return Solution("optimal", values, duals)


def _refined(highs: Any, program: Program, values: Floats, residual: Floats) -> Floats:
    """One step of iterative refinement, if it helps. On large grids HiGHS's factors lose about five digits."""
    (known, basic), (solved, step) = highs.getBasicVariables(), highs.getBasisSolve(residual)
    if not known == solved == highspy.HighsStatus.kOk:
        return values
    refined = values.copy()
    refined[basic[basic >= 0]] += step[basic >= 0]
    # A badly conditioned basis turns a tiny residual into a step that leaves the bounds.
    return refined if _drift(program, refined) < _drift(program, values) else values


def _drift(program: Program, values: Floats) -> float:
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
