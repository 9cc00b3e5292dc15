"""SciPy's `linprog`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning, linprog

from pscopf.errors import InputError
from pscopf.solvers.program import Program, Solution, Status

_STATUS: dict[int, Status] = {0: "optimal", 2: "infeasible"}


class Linprog:
    quadratic = False

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        equal, sign, bound = program.split_rows()
        matrix = sparse.csr_array(sparse.diags_array(sign) @ program.matrix)
        settings = {**options, **({} if time_limit is None else {"time_limit": time_limit})}
        method, bounds = settings.pop("method", "highs"), np.column_stack([program.lower, program.upper])
        rows = (matrix[~equal], bound[~equal], matrix[equal], bound[equal])
        with warnings.catch_warnings():
            warnings.simplefilter("error", OptimizeWarning)
            try:
                found = linprog(program.cost, *rows, bounds, method, options=settings)
            except OptimizeWarning as warning:
                raise InputError(f"solver.options: SciPy's linprog does not accept them: {warning}") from None
        if found.status != 0:
            timed_out = "time limit" in found.message.lower()
            return Solution("time_limit" if timed_out else _STATUS.get(found.status, "failed"), message=found.message)
        duals = np.empty(len(bound))
        duals[equal], duals[~equal] = found.eqlin.marginals, found.ineqlin.marginals
        return Solution("optimal", found.x, sign * duals)
