"""GLPK on a file that linopy writes.

linopy itself reads GLPK's printed report, which has six digits and does not tell a time-out from infeasibility.
"""

import math
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from pscopf.solvers.options import flags
from pscopf.solvers.program import Solution


def solve(model: linopy.Model, folder: Path, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
    """Values and duals by linopy's labels, with NaN where GLPK was told of none."""
    problem, names, answer = folder / "model.lp", folder / "names", folder / "answer"
    model.to_file(problem, progress=False)
    limit = {} if time_limit is None else {"tmlim": math.ceil(time_limit)}
    # With its presolver on, GLPK reports an infeasible program as "undefined".
    settings = {"lp": problem, "nopresol": "", **options, **limit, "wglp": names, "write": answer}
    log = subprocess.run(["glpsol", *flags("--", settings)], capture_output=True, text=True, check=False).stdout
    if "TIME LIMIT EXCEEDED" in log and limit and "tmlim" not in options:
        return Solution("time_limit")
    lines = [line.split() for line in answer.read_text().splitlines()] if answer.exists() else []
    # "s bas ROWS COLUMNS PRIMAL DUAL COST", where "f" is feasible and "n" is proven not to be.
    ending = next((words[4:6] for words in lines if words[:2] == ["s", "bas"]), ["", ""])
    if ending != ["f", "f"]:
        said = [line for line in log.splitlines() if line.isupper()] or log.splitlines()
        return Solution("infeasible" if ending[0] == "n" else "failed", message="".join(said[-1:]).lower())
    # "n j NUMBER x12" names a column, and "j NUMBER STATUS VALUE DUAL" solves it. Rows have "i" and "c12".
    named = (line.split() for line in names.read_text().splitlines() if line.startswith(("n i ", "n j ")))
    label = {(kind, number): int(name[1:]) for _, kind, number, name in named}
    values, duals = np.full(model.nvars, np.nan), np.full(model.ncons, np.nan)
    for words in lines:
        if words[0] == "j":
            values[label["j", words[1]]] = float(words[3])
        elif words[0] == "i":
            duals[label["i", words[1]]] = float(words[4])
    return Solution("optimal", values, duals)
