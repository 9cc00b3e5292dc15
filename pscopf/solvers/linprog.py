"""SciPy's `linprog`, and its `milp` for integers."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning, linprog, milp

from pscopf.errors import InputError
from pscopf.solvers.program import Program, Solution, Status

# SciPy's status codes cannot tell these apart from a model that it rejects, or from an iteration limit.
_STATUS: dict[str, Status] = {"the problem is infeasible": "infeasible", "time limit": "time_limit"}


class Linprog:
    quadratic, integers = False, True

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        if program.integer.any():
            return _branch(program, time_limit, options)
        equal, sign, bound = program.split_rows()
        matrix = sparse.csr_array(sparse.diags_array(sign) @ program.matrix)
        settings = {**options, **({} if time_limit is None else {"time_limit": time_limit})}
        method, bounds = settings.pop("method", "highs"), np.column_stack([program.lower, program.upper])
        rows = (matrix[~equal], bound[~equal], matrix[equal], bound[equal])
        # SciPy only warns of an option that it does not know.
        with warnings.catch_warnings(action="error", category=OptimizeWarning) if options else nullcontext():
            try:
                outcome = linprog(program.cost, *rows, bounds, method, options=settings)
            except OptimizeWarning as warning:
                raise InputError(f"solver.options: SciPy's linprog does not accept them: {warning}") from None
        if outcome.status != 0:
            return Solution(_status(outcome), message=outcome.message)
        duals = np.empty(len(bound))
        duals[equal], duals[~equal] = outcome.eqlin.marginals, outcome.ineqlin.marginals
        return Solution("optimal", outcome.x, sign * duals)


def _branch(program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
    shared = {key: options[key] for key in ("disp", "presolve") if key in options}  # the rest are linprog's alone
    outcome = milp(
        program.cost,
        integrality=program.integer,
        bounds=(program.lower, program.upper),
        constraints=(program.matrix, program.row_lower, program.row_upper),
        options={**shared, "mip_rel_gap": program.gap, "time_limit": time_limit},
    )
    if outcome.x is None:
        return Solution(_status(outcome), message=outcome.message)
    return Solution(_status(outcome), outcome.x, message=outcome.message, bound=outcome.mip_dual_bound)


def _status(outcome: Any) -> Status:
    named = [status for words, status in _STATUS.items() if words in outcome.message.lower()]
    return "optimal" if outcome.status == 0 else named[0] if named else "failed"
