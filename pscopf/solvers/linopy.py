"""Any solver that linopy drives: Gurobi, CPLEX, Xpress, Mosek and the rest."""

import math
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.network import Ints
from pscopf.solvers.program import Program, Solution, Status
from pscopf.solvers.registry import GAP_OPTIONS, flags, with_gap
from pscopf.solvers.translation import add_rows

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "infeasible_or_unbounded": "infeasible",  # these programs are never unbounded
    "time_limit": "time_limit",
}
_CBC_ENDINGS = {"Integer infeasible": "infeasible", "Stopped on time": "time_limit"}  # "unknown" to linopy
# By solver: its option for a time limit, and those that silence it.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "cbc": ("sec", {}),
    "copt": ("TimeLimit", {"Logging": 0}),
    "cplex": ("timelimit", {}),
    "gurobi": ("TimeLimit", {"OutputFlag": 0}),
    "highs": ("time_limit", {"output_flag": False}),
    "knitro": ("maxtime", {"outlev": 0}),
    "mindopt": ("MaxTime", {"OutputFlag": 0}),
    "mosek": ("MSK_DPAR_OPTIMIZER_MAX_TIME", {"MSK_IPAR_LOG": 0}),
    "scip": ("limits/time", {"display/verblevel": 0}),
    "xpress": ("timelimit", {"outputlog": 0}),
}
# Tolerances fine enough for the tiny price on corrections.
_SETTINGS: dict[str, dict[str, Any]] = {
    "gurobi": {"OptimalityTol": 1e-8, "FeasibilityTol": 1e-8},
    "cplex": {"simplex.tolerances.optimality": 1e-8, "simplex.tolerances.feasibility": 1e-8},
    "xpress": {"optimalitytol": 1e-8, "feastol": 1e-8},
}
# With any of these among the options, the user has asked for the solver's log.
_LOG_OPTIONS = {"outputflag", "output_flag", "logtoconsole", "log_to_console", "outputlog", "logging"}


class Linopy:
    # Tangents even where the solver takes quadratic costs: simplex answers have exact zeros for unused corrections,
    # where barrier answers have none, and the free editions allow ten times the size for linear programs.
    quadratic = False

    def __init__(self, name: str) -> None:
        self._name, self.integers = name, name in GAP_OPTIONS
        if name not in linopy.available_solvers:
            raise InputError(
                f"solver.name: linopy finds no solver '{name}' here. `pscopf solvers` says how to get one."
            )

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        (model, place), options = _model(program), with_gap(self._name, program, options)
        with tempfile.TemporaryDirectory() as folder:
            solution = (_drive_glpk if self._name == "glpk" else self._drive)(model, Path(folder), time_limit, options)
        if solution.status != "optimal":
            return solution
        values = program.completed(solution.values[: len(program.cost)])
        return (
            Solution("optimal", values) if program.integer.any() else Solution("optimal", values, solution.duals[place])
        )

    def _drive(
        self, model: linopy.Model, folder: Path, time_limit: float | None, options: Mapping[str, Any]
    ) -> Solution:
        name, (time_option, silent) = self._name, _OPTIONS.get(self._name, ("", {}))
        silent = {} if _LOG_OPTIONS & {key.lower() for key in options} else silent
        settings = {**silent, **_SETTINGS.get(name, {}), **options}
        if time_limit is not None and time_option:
            settings[time_option] = time_limit
        # Gurobi prints a banner as its environment starts, and CPLEX has no option that silences it.
        special: dict[str, Any] = {
            "gurobi": {"env": silent},
            "cplex": {"log_fn": folder / "log"},
            "cbc": {"solution_fn": folder / "solution", "log_fn": folder / "log"},
        }
        solver = linopy.solvers.Solver.from_name(
            name, model, options=settings, problem_fn=folder / "model.lp", progress=False
        )
        try:
            result = solver.solve(**special.get(name, {}))
        finally:
            solver.close()
        ending, words = result.status.termination_condition.value, str(result.status.legacy_status)
        ending = next((_CBC_ENDINGS[start] for start in _CBC_ENDINGS if words.startswith(start)), ending)
        if _STATUS.get(ending) != "optimal" or result.solution is None:
            return Solution(_STATUS.get(ending, "failed"), message=ending)
        return Solution("optimal", result.solution.primal, result.solution.dual)


def _model(program: Program) -> tuple[linopy.Model, Ints]:
    """The program with numbered columns, and where each of its rows lies in the model. linopy pads the rows of one
    constraint to the longest, so they are grouped by length."""
    model, column = linopy.Model(), pd.RangeIndex(len(program.cost), name="column")
    lower, upper, cost = (xr.DataArray(values, [column]) for values in (program.lower, program.upper, program.cost))
    model.add_objective((cost * (columns := model.add_variables(lower, upper, name="column"))).sum())
    groups = np.ceil(np.log(np.diff(program.matrix.indptr)) / np.log(16))
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        present = xr.DataArray(np.ones(len(rows), dtype=bool), {"row": rows})
        add_rows(model, f"rows_{group:.0f}", program, rows, present, column.to_numpy())
    if len(whole := column[np.flatnonzero(program.integer)]):  # linopy types a variable as a whole, so these get twins
        twins = model.add_variables(lower.sel(column=whole), upper.sel(column=whole), name="whole", integer=True)
        model.add_constraints(columns.sel(column=whole) - twins == 0, name="twins")
    return model, np.argsort(np.argsort(groups, kind="stable"))


def _drive_glpk(model: linopy.Model, folder: Path, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
    """Values and duals by linopy's labels, with NaN where GLPK was told of none.

    linopy itself reads GLPK's printed report, which has six digits and does not tell a time-out from infeasibility.
    """
    problem, names, answer = folder / "model.lp", folder / "names", folder / "answer"
    model.to_file(problem, progress=False)
    limit = {} if time_limit is None else {"tmlim": math.ceil(time_limit)}
    # With its presolver on, GLPK reports an infeasible program as "undefined".
    settings = {"lp": problem, "nopresol": "", **options, **limit, "wglp": names, "write": answer}
    log = subprocess.run(["glpsol", *flags("--", settings)], capture_output=True, text=True, check=False).stdout
    if "TIME LIMIT EXCEEDED" in log and limit and "tmlim" not in options:
        return Solution("time_limit")
    lines = [line.split() for line in answer.read_text().splitlines()] if answer.exists() else []
    # "s bas ROWS COLUMNS PRIMAL DUAL COST", where "f" is feasible and "n" is proven not to be. With integers it
    # is "s mip ROWS COLUMNS STATUS COST", where "o" is optimal, and each line below has a value alone.
    ending = next((words[4:6] for words in lines if words[0] == "s"), ["", ""])
    if ending != ["f", "f"] and ending[0] != "o":
        said = [line for line in log.splitlines() if line.isupper()] or log.splitlines()
        return Solution("infeasible" if ending[0] == "n" else "failed", message="".join(said[-1:]).lower())
    # "n j NUMBER x12" names a column, and "j NUMBER STATUS VALUE DUAL" solves it. Rows have "i" and "c12".
    named = (line.split() for line in names.read_text().splitlines() if line.startswith(("n i ", "n j ")))
    label = {(kind, number): int(name[1:]) for _, kind, number, name in named}
    values, duals = np.full(model.nvars, np.nan), np.full(model.ncons, np.nan)
    for words in lines:
        if words[0] == "j":
            values[label["j", words[1]]] = float(words[2 if ending[0] == "o" else 3])
        elif words[0] == "i" and ending[0] != "o":
            duals[label["i", words[1]]] = float(words[4])
    return Solution("optimal", values, duals)
