"""Solves one whole program in a session of its own."""

from typing import Any

import numpy as np

from pscopf.progress import Clock
from pscopf.solvers.program import Program, Solution
from pscopf.solvers.registry import open_backend
from pscopf.solvers.session import Session
from pscopf.solvers.tangents import Tangents
from pscopf.study.schema import SolverSettings


class CheckedSolver:
    def __init__(self, settings: SolverSettings) -> None:
        self.name, self._settings = settings.name, settings
        self.is_interior = open_backend(settings.name).quadratic

    def approximates(self, program: Program) -> bool:
        return not self.is_interior and bool(program.quadratic.any())

    def solve(self, program: Program, clock: Clock, rough: bool = False) -> Solution | None:
        model = program.model
        assert model is not None
        session = Session(self._settings, model)
        columns = session.add_columns(_labels(model.variables, program.columns))
        rows = session.add_rows(
            program.matrix.copy(), program.row_lower, program.row_upper, _labels(model.constraints, program.rows)
        )
        tangents = Tangents(session)
        tangents.state(columns, program.cost, program.quadratic, program.lower, program.upper)
        found, _ = tangents.solve(clock, rough)
        return found and Solution("optimal", found.values[columns], found.duals[rows])


def _labels(container: Any, blocks: Any) -> np.ndarray:
    return np.concatenate([[], *(container[name].labels.values[each.present] for name, each in blocks.items())]).astype(
        int
    )
