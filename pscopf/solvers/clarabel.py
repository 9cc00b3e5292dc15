"""Clarabel: an interior-point solver that shares no code with HiGHS, and takes quadratic costs as they are."""

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.machine import cores
from pscopf.solvers.program import Program, Solution, Status

# "Almost" is safe to accept, since every optimum is checked afterwards, and so is every claim of infeasibility.
_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "MaxTime": "time_limit",
}
# Tight, because the price on corrections is tiny beside the cost of generation.
_SETTINGS = {"verbose": False, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-13, "tol_feas": 1e-11, "max_iter": 300}


class Clarabel:
    quadratic = True

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        settings = clarabel.DefaultSettings()
        limit = {} if time_limit is None else {"time_limit": time_limit}
        for key, value in {**_SETTINGS, "max_threads": cores(), **options, **limit}.items():
            try:
                setattr(settings, key, value)
            except (AttributeError, TypeError, OverflowError):
                raise InputError(f"solver.options: Clarabel does not accept {key} = {value!r}.") from None

        # Clarabel has no bounds, so they follow the rows; and it wants the equalities first.
        equal, sign, bound = program.split_rows()
        fixed, unit = program.lower == program.upper, sparse.eye_array(len(program.cost), format="csr")
        capped, floored = np.isfinite(program.upper), np.isfinite(program.lower) & ~fixed
        matrix = sparse.vstack([sparse.diags_array(sign) @ program.matrix, unit[capped], -unit[floored]], format="csr")
        bounds = np.concatenate([bound, program.upper[capped], -program.lower[floored]])
        is_equality = np.concatenate([equal, fixed[capped], np.zeros(floored.sum(), dtype=bool)])
        order = np.argsort(~is_equality, kind="stable")
        cones = [clarabel.ZeroConeT(int(is_equality.sum())), clarabel.NonnegativeConeT(int((~is_equality).sum()))]
        hessian, rows = (sparse.csc_matrix(sparse.diags_array(2 * program.quadratic)), sparse.csc_matrix(matrix[order]))
        outcome = clarabel.DefaultSolver(hessian, program.cost, rows, bounds[order], cones, settings).solve()

        status = _STATUS.get(str(outcome.status), "failed")
        if status != "optimal":
            return Solution(status, message=str(outcome.status))
        duals = np.empty(len(bounds))
        duals[order] = outcome.z
        return Solution("optimal", np.array(outcome.x), -sign * duals[: len(sign)])
