"""HiGHS's branch and bound. It presolves each program afresh, so it shares nothing with the warm simplex method."""

from collections.abc import Mapping
from contextlib import suppress
from threading import Event
from typing import Any

import highspy
import numpy as np

from pscopf.errors import InputError
from pscopf.solvers.interruption import run_interruptibly
from pscopf.solvers.program import Program, Solution, Status

_MODEL = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kUnboundedOrInfeasible: "infeasible",  # its relaxation had an optimum
    _MODEL.kTimeLimit: "time_limit",
    _MODEL.kInterrupt: "interrupted",
}


def branch_and_bound(program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
    highs: Any = highspy.Highs()
    limits = {"mip_rel_gap": program.gap, "time_limit": time_limit or np.inf, "solver": "choose"}
    for key, value in {"output_flag": False, **options, **limits}.items():
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise InputError(f"solver.options: HiGHS does not accept {key} = {value!r}. See its list of options.")
    matrix, whole = program.matrix, np.flatnonzero(program.integer).astype(np.int32)
    highs.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, [], [], [])
    entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.addRows(matrix.shape[0], program.row_lower, program.row_upper, *entries)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    if program.start is not None:
        highs.setSolution(len(whole), whole, program.start[whole])
    stopped = Event()

    def poll(event: Any) -> None:
        program.tell_gap(event.data_out.mip_gap)
        event.interrupt(stopped.is_set())

    highs.cbMipInterrupt.subscribe(poll)
    with suppress(KeyboardInterrupt):
        run_interruptibly(highs.run, stopped)
    status, solution = highs.getModelStatus(), highs.getSolution()
    return Solution(
        "interrupted" if stopped.is_set() else _STATUS.get(status, "failed"),
        np.array(solution.col_value if solution.value_valid else []),
        message=highs.modelStatusToString(status),
        bound=highs.getInfo().mip_dual_bound,
    )
