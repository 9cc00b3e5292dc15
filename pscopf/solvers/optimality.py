"""A solver's "optimal" is believed only once its values and duals prove it."""

import numpy as np

from pscopf.solvers.program import Program, Solution

_RESIDUAL = 1e-4  # MW
# Some solvers print their answers to eight digits. The contingency scan, not this, decides what is secure.
_DIGITS = 1e-7
_RELATIVE_GAP = 1e-6


def fault(program: Program, solution: Solution) -> str:
    """What is wrong with a claimed optimum; empty when its values are feasible and its duals prove them cheapest."""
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
