"""Any solver that linopy drives: Gurobi, CPLEX, Xpress, Mosek and the rest."""

import io
import logging
import math
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError
from pscopf.solvers.program import Program, Solution, Status

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "infeasible_or_unbounded": "infeasible",  # these programs are never unbounded
    "time_limit": "time_limit",
}
_TIME_OPTION = {
    "cbc": "sec",
    "copt": "TimeLimit",
    "cplex": "timelimit",
    "glpk": "tmlim",
    "gurobi": "TimeLimit",
    "highs": "time_limit",
    "knitro": "maxtime",
    "mindopt": "MaxTime",
    "mosek": "MSK_DPAR_OPTIMIZER_MAX_TIME",
    "scip": "limits/time",
    "xpress": "timelimit",
}
# Tolerances fine enough for the tiny price on corrections.
_SETTINGS: dict[str, dict[str, Any]] = {
    "gurobi": {"OptimalityTol": 1e-8, "FeasibilityTol": 1e-8},
    "cplex": {"simplex.tolerances.optimality": 1e-8, "simplex.tolerances.feasibility": 1e-8},
    "xpress": {"optimalitytol": 1e-8, "feastol": 1e-8},
}
# With any of these among the options, the user has asked to see the solver's log.
_LOG_OPTIONS = {"outputflag", "output_flag", "logtoconsole", "log_to_console", "outputlog", "logging"}


class Linopy:
    # Tangents even where the solver takes quadratic costs: simplex answers have exact zeros for unused corrections,
    # where barrier answers have none, and the free editions allow ten times the size for linear programs.
    quadratic = False

    def __init__(self, name: str) -> None:
        self._name = name
        if not is_available(name):
            raise InputError(
                f"solver.name: linopy finds no solver '{name}' here. `pscopf solvers` says how to get one."
            )

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        model, settings = _model(program), {**_SETTINGS.get(self._name, {}), **options}
        if time_limit is not None and self._name in _TIME_OPTION:
            settings[_TIME_OPTION[self._name]] = math.ceil(time_limit) if self._name == "glpk" else time_limit
        with nullcontext() if _LOG_OPTIONS & {key.lower() for key in options} else _silenced():
            _, ending = model.solve(self._name, progress=False, **settings)
        if _STATUS.get(ending) != "optimal":
            return Solution(_STATUS.get(ending, "failed"), message=ending)
        values = model.variables["column"].solution.values
        unused = (program.cost == 0) & (np.bincount(program.matrix.indices, minlength=len(values)) == 0)
        values = np.where(np.isnan(values) & unused, np.clip(0.0, program.lower, program.upper), values)
        duals = np.full(len(program.row_lower), np.nan)
        for _, rows in model.constraints.items():
            duals[rows.indexes["row"]] = rows.dual.values
        return Solution("optimal", values, duals)


def is_available(name: str) -> bool:
    with _silenced():
        return name in linopy.available_solvers


def _model(program: Program) -> linopy.Model:
    """The program as linopy sees it once tangents are in. Rows are grouped by length, since linopy pads them."""
    model, matrix = linopy.Model(), program.matrix
    column = pd.RangeIndex(len(program.cost), name="column")
    lower, upper, cost = (xr.DataArray(values, [column]) for values in (program.lower, program.upper, program.cost))
    model.add_objective((cost * model.add_variables(lower, upper, name="column")).sum())
    equal, sign, bound = program.split_rows()
    counts = np.diff(matrix.indptr)
    groups = np.ceil(np.log(np.maximum(counts, 1)) / np.log(16))
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        filled, part = np.arange(counts[rows].max()) < counts[rows, None], matrix[rows]
        coefficients, numbers = np.zeros(filled.shape), np.full(filled.shape, -1)
        coefficients[filled], numbers[filled] = part.data, part.indices
        data = {
            "coeffs": (("row", "_term"), coefficients),
            "vars": (("row", "_term"), numbers),
            "sign": ("row", np.where(equal[rows], "=", np.where(sign[rows] > 0, "<=", ">="))),
            "rhs": ("row", (sign * bound)[rows]),
        }
        model.add_constraints(linopy.Constraint(xr.Dataset(data, {"row": rows}), model))
    return model


@contextmanager
def _silenced() -> Iterator[None]:
    """Vendors print banners from Python and from C, so the descriptor itself is redirected too."""
    loggers = [logging.getLogger(name) for name in ("linopy", "gurobipy")]
    levels = [logger.level for logger in loggers]
    sys.stdout.flush()
    with tempfile.TemporaryFile() as sink:
        kept = os.dup(1)
        os.dup2(sink.fileno(), 1)
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        try:
            with redirect_stdout(io.StringIO()):
                yield
        finally:
            sys.stdout.flush()
            os.dup2(kept, 1)
            os.close(kept)
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
