"""Runs a back-end, and believes "optimal" only once the values and duals prove it."""

import numpy as np

from pscopf.errors import PscopfError, SolverError
from pscopf.progress import Clock
from pscopf.solvers.program import Program, Solution
from pscopf.solvers.registry import open_backend
from pscopf.solvers.tangents import EXACT, ROUGH, Tangents
from pscopf.study.schema import SolverSettings

_RESIDUAL = 1e-4  # MW
# Some solvers print their answers to eight digits. The sweep, not this, decides what is secure.
_DIGITS = 1e-7
_RELATIVE_GAP = 1e-6


class CheckedSolver:
    def __init__(self, settings: SolverSettings) -> None:
        self.name, self._options = settings.name, settings.options
        self._backend = open_backend(settings.name)
        self._tangents = Tangents()
        # The back-ends that take quadratic costs as they are do so by an interior-point method.
        self.is_interior = self._backend.quadratic

    def approximates(self, program: Program) -> bool:
        """Whether a rough solve differs from an exact one."""
        return not self._backend.quadratic and bool(program.quadratic.any())

    def solve(self, program: Program, clock: Clock, rough: bool = False) -> Solution | None:
        """The optimum, or None when the program is infeasible. `rough` leaves quadratic costs a little loose."""
        if self.approximates(program):
            solution = self._tangents.solve(
                program, lambda linear: self._call(linear, clock), ROUGH if rough else EXACT
            )
        else:
            solution = self._call(program, clock)
        if solution.status == "time_limit":
            raise clock.timeout()
        if solution.status == "infeasible":
            return None
        if solution.status != "optimal":
            raise self._failure(f"failed ({solution.message or solution.status})")
        return solution

    def _call(self, program: Program, clock: Clock) -> Solution:
        try:
            solution = self._backend.solve(program, clock.remaining(), self._options)
        except PscopfError:
            raise
        except Exception as error:  # Licence failures and the like come as each vendor's own exception.
            raise self._failure(f"failed ({type(error).__name__}: {error})") from error
        if solution.status == "optimal" and (fault := _fault(program, solution)):
            raise self._failure(f'said "optimal", but {fault}')
        return solution

    def _failure(self, what: str) -> SolverError:
        return SolverError(f"The solver {self.name} {what}. No dispatch is given. `pscopf solvers` lists others.")


def _fault(program: Program, solution: Solution) -> str:
    values, duals = solution.values, solution.duals
    if (len(duals), len(values)) != program.matrix.shape or not np.isfinite(np.concatenate([values, duals])).all():
        return "values or duals are missing"
    activity, magnitude = program.matrix @ values, abs(program.matrix)
    blur = _DIGITS * (magnitude @ np.abs(values))
    above, below = program.row_upper - activity, activity - program.row_lower
    residual = -np.concatenate([above + blur, below + blur, program.upper - values, values - program.lower]).min()
    if residual > _RESIDUAL:
        return f"its answer breaks a constraint by {residual:.3g}"
    # Complementary slackness: each price times the room left in the direction that it favours.
    reduced = program.cost + 2 * program.quadratic * values - program.matrix.T @ duals
    reduced = np.sign(reduced) * np.maximum(np.abs(reduced) - _DIGITS * (np.abs(duals) @ magnitude), 0.0)
    column_room = np.where(reduced > 0, values - program.lower, program.upper - values)
    row_room = np.where(duals > 0, below, above) - blur
    gap = np.abs(reduced) @ np.clip(column_room, 0, 1 + np.abs(values)) + np.abs(duals) @ np.clip(
        row_room, 0, 1 + np.abs(activity)
    )
    # Terms may cancel in the objective, and round-off follows their size.
    size = np.abs(program.cost * values).sum() + program.quadratic @ values**2
    if gap > _RELATIVE_GAP * max(size, 100.0):
        return f"its duals show that the cost could fall by about {gap:.3g}"
    return ""
