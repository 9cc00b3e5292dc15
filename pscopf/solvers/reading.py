"""Reads a linopy model's blocks as arrays, and refuses whatever in it no solver would be told."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints

if TYPE_CHECKING:
    import linopy

FEASIBLE = 1e-7  # for what is judged without a solver; most solvers' own tolerance
_SMALLEST_COEFFICIENT = 1e-12
_KINDS = {"binary": "binary", "integer": "integer", "semi_continuous": "semi-continuous"}


@dataclass(frozen=True, eq=False)
class Rows:
    """The cells of one constraint that are not masked, in C order."""

    shape: tuple[int, ...]
    cells: Ints  # flat positions on the constraint's grid
    labels: Ints
    sense: np.ndarray  # "<", "=" or ">"
    rhs: Floats
    matrix: sparse.csr_array  # its columns are linopy's variable labels


def row_bounds(sense: np.ndarray, rhs: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bound of each row. One whose right-hand side is infinite has neither."""
    off = np.isinf(rhs)
    return np.where(off | (sense == "<"), -np.inf, rhs), np.where(off | (sense == ">"), np.inf, rhs)


def is_broken_at_zero(lower: Floats, upper: Floats) -> Bools:
    """How a row with no terms is judged."""
    return (lower > FEASIBLE) | (upper < -FEASIBLE)


def refuse_unsupported(model: linopy.Model) -> None:
    """Costs time by the number of blocks, not of cells, so it can run before every solve."""
    for name, variable in model.variables.items():
        for attribute, kind in _KINDS.items():
            if variable.attrs.get(attribute):
                raise _refusal(f"The variable '{name}' is {kind}")
    for name in model.variables.sos:
        raise _refusal(f"The variable '{name}' is in an SOS constraint")
    for name, constraint in model.constraints.items():
        if constraint.is_indicator:
            raise _refusal(f"'{name}' is an indicator constraint")
    for name in getattr(model, "quadratic_constraints", ()):
        raise _refusal(f"The constraint '{name}' is quadratic")


def read_bounds(variable: linopy.Variable) -> tuple[np.ndarray, Floats, Floats]:
    """Labels, lower bounds and upper bounds, on the variable's grid."""
    arrays = variable.data.variables
    dims = arrays["labels"].dims
    labels, lower, upper = (arrays[key].transpose(*dims).values for key in ("labels", "lower", "upper"))
    if "scaling" in arrays and (arrays["scaling"].values != 1).any():
        raise InputError(f"The variable '{variable.name}' has a scaling, which pscopf does not pass on. Leave it out.")
    if (~((lower < np.inf) & (upper > -np.inf)) & (labels >= 0)).any():
        raise InputError(f"The variable '{variable.name}' has a bound that is NaN, or infinite on the wrong side.")
    return labels, lower, upper


def read_rows(name: str, constraint: Any, label_count: int) -> Rows:
    arrays = constraint.data.variables
    dims, shape = arrays["labels"].dims, arrays["labels"].shape
    if arrays["vars"].ndim > len(dims) + 1:
        raise _refusal(f"The constraint '{name}' is quadratic")
    labels, sign, rhs = (arrays[key].transpose(*dims).values.ravel() for key in ("labels", "sign", "rhs"))
    cells = np.flatnonzero(labels >= 0)
    numbers, coefficients = (arrays[key].transpose(*dims, ...).values for key in ("vars", "coeffs"))
    kept = (numbers >= 0) & (coefficients != 0) & (labels >= 0).reshape(*shape, 1)
    starts = np.concatenate([[0], np.cumsum(np.ravel(kept.sum(axis=-1))[cells])])
    numbers, coefficients = numbers[kept], coefficients[kept].astype(float, copy=False)
    sense, rhs = sign[cells].astype("U1"), rhs[cells].astype(float)
    if not np.isfinite(coefficients).all():
        raise InputError(f"The constraint '{name}' has a coefficient that is NaN or infinite.")
    if (~np.isfinite(rhs) & ~((sense == "<") & (rhs > 0)) & ~((sense == ">") & (rhs < 0))).any():
        raise InputError(f"The constraint '{name}' has a right-hand side that no finite value can meet.")
    if numbers.max(initial=-1) >= label_count:
        raise InputError(f"The constraint '{name}' uses a variable of another model.")
    matrix = sparse.csr_array((coefficients, numbers, starts), shape=(len(cells), label_count))
    matrix.sum_duplicates()
    matrix.data[np.abs(matrix.data) < _SMALLEST_COEFFICIENT] = 0
    matrix.eliminate_zeros()
    return Rows(shape, cells, labels[cells], sense, rhs, matrix)


def _refusal(what: str) -> InputError:
    return InputError(
        f"{what}. pscopf takes only linear constraints on continuous variables, because prices need duals."
    )
