"""Runs HiGHS's simplex method to an accurate optimum, with other settings whenever it gives up."""

import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from pscopf.grid.network import Floats
from pscopf.solvers.highs_instance import Instance
from pscopf.solvers.program import Program, Solution, Status

_MODEL = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {_MODEL.kInfeasible: "infeasible", _MODEL.kTimeLimit: "time_limit"}
SETTINGS = {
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
    instance.configure({**SETTINGS, **patience, **options})
    solution, rescue = _run(instance, program, deadline), dict[str, Any]()
    for warm, settings in _RESCUES:
        if is_settled(program, solution):
            break
        if warm and instance.highs.getModelStatus() == _MODEL.kIterationLimit:
            continue
        rescue = settings
        instance.configure({**SETTINGS, **(patience if warm else {}), **rescue, **options})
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
    status, found = instance.highs.getModelStatus(), instance.highs.getSolution()
    if status not in (_MODEL.kOptimal, _MODEL.kModelEmpty):
        return Solution(_STATUS.get(status, "failed"), message=instance.highs.modelStatusToString(status))
    own = np.array(found.col_value)
    values = instance.values(program, own)
    if (passed := drift(program, values)) > _MOST_DRIFT / 100:
        refined = instance.values(program, own + instance.refinement(program, values))
        # A badly conditioned basis turns a tiny residual into a step that leaves the bounds.
        values = refined if drift(program, refined) < passed else values
    return Solution("optimal", values, instance.duals(program, np.array(found.row_dual)))
