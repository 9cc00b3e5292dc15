"""A Pyomo model translated from the linopy one, and any solver that Pyomo drives."""

import logging
import math
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from pscopf.errors import InputError
from pscopf.solvers.program import Keys, Program, Solution, Status
from pscopf.solvers.registry import GAP_OPTIONS, with_gap

_END = pyo.TerminationCondition
_STATUS: dict[Any, Status] = {
    _END.optimal: "optimal",
    _END.locallyOptimal: "optimal",
    _END.infeasible: "infeasible",
    # Every decision is bounded or has a cost, so these programs are never unbounded.
    _END.infeasibleOrUnbounded: "infeasible",
    _END.maxTimeLimit: "time_limit",
}
# With its presolver on, GLPK reports an infeasible program as "undefined".
_SETTINGS: dict[str, dict[str, Any]] = {"glpk": {"nopresol": ""}}
_TURN = threading.Lock()


class Translation:
    """The Pyomo model, with its variables and constraints in the program's order."""

    def __init__(self, program: Program) -> None:
        self.model = model = pyo.ConcreteModel("pscopf")
        cells = self._cells(pyo.Var, program.columns or {"column": list(np.ndindex(len(program.cost)))})
        self.columns = [variable[key] for variable, key in cells]
        for column, lower, upper in zip(self.columns, program.lower.tolist(), program.upper.tolist(), strict=True):
            column.bounds = (_finite(lower), _finite(upper))
        for at in np.flatnonzero(program.integer):
            self.columns[at].domain = pyo.Integers

        self.rows = []
        cells = self._cells(pyo.Constraint, program.rows or {"row": list(np.ndindex(len(program.row_lower)))})
        for row, (constraint, key) in enumerate(cells):
            (factors, places), lower, upper = program.terms(row), program.row_lower[row], program.row_upper[row]
            body = LinearExpression(linear_coefs=factors, linear_vars=[self.columns[at] for at in places])
            constraint[key] = body == float(upper) if lower == upper else (_finite(lower), body, _finite(upper))
            self.rows.append(constraint[key])
        squares = (float(program.quadratic[at]) * self.columns[at] ** 2 for at in np.flatnonzero(program.quadratic))
        linear = LinearExpression(linear_coefs=program.cost.tolist(), linear_vars=self.columns)
        model.objective = pyo.Objective(expr=linear + sum(squares))
        model.dual = pyo.Suffix(direction=pyo.Suffix.LOCAL if program.integer.any() else pyo.Suffix.IMPORT)

    def _cells(self, kind: Any, blocks: Keys) -> Iterator[tuple[Any, Any]]:
        """Add a component for each block, and give it with each of its indices."""
        for name, keys in blocks.items():
            while hasattr(self.model, name) or name in ("objective", "dual"):
                name += "_"
            indices = [key[0] if len(key) == 1 else key or None for key in keys]
            self.model.add_component(name, component := kind() if indices == [None] else kind(indices))
            yield from ((component, index) for index in indices)


class Pyomo:
    def __init__(self, name: str = "highs") -> None:
        self._name, self.quadratic = name, name == "ipopt"
        self.integers = name in GAP_OPTIONS and name != "cplex"  # Pyomo spells its option in ways that vary
        with _alone_and_quiet(), suppress(Exception):  # Each interface has its own way to fail.
            if pyo.SolverFactory(name).available(exception_flag=False):
                return
        raise InputError(f"solver.name: Pyomo finds no solver '{name}' here. `pscopf solvers` says how to get one.")

    def solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        with _alone_and_quiet():
            if "highs" not in self._name or "threads" not in options:
                return self._solve(program, time_limit, options)
            # HiGHS keeps the count of workers that a thread's first run had, so another count needs a new thread.
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(self._solve, program, time_limit, options).result()

    def _solve(self, program: Program, time_limit: float | None, options: Mapping[str, Any]) -> Solution:
        translation, solver = Translation(program), pyo.SolverFactory(self._name)
        model, settings = translation.model, {**_SETTINGS.get(self._name, {}), **with_gap(self._name, program, options)}
        limit = {} if time_limit is None else {"timelimit": math.ceil(time_limit)}
        try:
            results = solver.solve(model, load_solutions=False, options=settings, **limit)
        except TimeoutExpired:
            return Solution("time_limit")
        ending = results.solver.termination_condition
        if self._name == "glpk" and ending == _END.infeasible and not program.integer.any():
            return Solution("failed", message="it stopped before it had a feasible point")
        if self._name == "glpk" and ending == _END.unbounded:
            ending = _END.infeasible  # what Pyomo makes of GLPK's proof that there is no feasible point
        if _STATUS.get(ending) != "optimal":
            return Solution(_STATUS.get(ending, "failed"), message=str(ending))
        model.solutions.load_from(results)
        values = np.array([np.nan if column.value is None else column.value for column in translation.columns])
        duals = np.array([model.dual.get(row, np.nan) for row in translation.rows])
        return Solution("optimal", program.completed(values), duals)


@contextmanager
def _alone_and_quiet() -> Iterator[None]:
    """Pyomo logs to standard output, where results go. It also redirects that while it solves, and shares its
    temporary files, so threads must take turns."""
    logger = logging.getLogger("pyomo")
    with _TURN:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
