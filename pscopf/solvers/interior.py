"""An interior-point start for the simplex method, on grids so large that thousands of pivots would take minutes."""

import numpy as np

from pscopf.solvers.highs_instance import PLACES, Basis
from pscopf.solvers.program import Program, Solution

# Tight enough to tell which rows and bounds hold at the optimum. The simplex method does the rest.
_SETTINGS = {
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

    rows = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    bounds = (program.row_lower[rows], program.row_upper[rows])
    part = Program(program.cost, program.quadratic, program.lower, program.upper, program.matrix[rows], *bounds)
    found = Clarabel().solve(part, max(seconds, 1e-3) if np.isfinite(seconds) else None, _SETTINGS)
    if found.status != "optimal":
        return found
    duals = np.zeros(len(rows))
    duals[rows] = found.duals
    return Solution("optimal", np.clip(found.values, program.lower, program.upper), duals)


def basis_near(program: Program, point: Solution, near: float) -> Basis:
    """A guess at an optimal basis: whatever is further from its bounds than its price is from zero."""
    reduced, room = program.cost - point.duals @ program.matrix, program.room(point.values)
    inside = np.minimum(point.values - program.lower, program.upper - point.values) > np.abs(reduced)
    slack = (room > np.abs(point.duals)) & (program.row_lower < program.row_upper)
    columns = PLACES[np.select([inside, reduced > 0], [0, 1], 2)]
    rows = PLACES[np.select([slack, np.isfinite(program.row_lower)], [0, 1], 2)]
    return Basis(columns, rows, room < near)
