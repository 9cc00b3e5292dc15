"""From a linopy model to arrays, refusing whatever in it no solver would be told, and from arrays back to a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.topology import pruned
from pscopf.solvers.program import FEASIBLE, Keys, Program

if TYPE_CHECKING:
    import linopy


@dataclass(frozen=True, eq=False)
class ConstraintRows:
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
    """Whether a row with no terms is infeasible."""
    return (lower > FEASIBLE) | (upper < -FEASIBLE)


def refuse_unsupported(model: linopy.Model) -> None:
    """Costs time by the number of blocks, not of cells, so it can run before every solve."""
    for name, variable in model.variables.items():
        if variable.attrs.get("semi_continuous"):
            raise _refusal(f"The variable '{name}' is semi-continuous")
    for name in model.variables.sos:
        raise _refusal(f"The variable '{name}' is in an SOS constraint")
    for name, constraint in model.constraints.items():
        if constraint.is_indicator:
            raise _refusal(f"'{name}' is an indicator constraint")
    for name in getattr(model, "quadratic_constraints", ()):
        raise _refusal(f"The constraint '{name}' is quadratic")


def is_integer(variable: linopy.Variable) -> bool:
    return bool(variable.attrs.get("binary") or variable.attrs.get("integer"))


def read_bounds(variable: linopy.Variable) -> tuple[np.ndarray, Floats, Floats]:
    """Labels, lower bounds and upper bounds, on the variable's grid."""
    arrays = variable.data.variables
    dims = arrays["labels"].dims
    labels, lower, upper = (arrays[key].transpose(*dims).values for key in ("labels", "lower", "upper"))
    if "scaling" in arrays and (arrays["scaling"].values != 1).any():
        raise InputError(f"The variable '{variable.name}' has a scaling, which pscopf does not pass on. Leave it out.")
    if (~((lower < np.inf) & (upper > -np.inf)) & (labels >= 0)).any():
        raise InputError(f"The variable '{variable.name}' has a bound that is NaN, or infinite on the wrong side.")
    return (labels, np.ceil(lower), np.floor(upper)) if is_integer(variable) else (labels, lower, upper)


def read_rows(name: str, constraint: Any, label_count: int) -> ConstraintRows:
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
    return ConstraintRows(shape, cells, labels[cells], sense, rhs, pruned(matrix))


def _refusal(what: str) -> InputError:
    return InputError(f"{what}. pscopf takes only linear constraints, on continuous, integer and binary variables.")


def labelled_model(source: linopy.Model, column_labels: Ints, row_labels: Ints, program: Program) -> linopy.Model:
    """The program under the names and coordinates of `source`, masked where it has no column or row.

    Both lists of labels must rise, so that the model's order is that of the arrays.
    """
    import linopy

    model, numbers = linopy.Model(), np.empty(len(column_labels), dtype=int)
    for name, variable in source.variables.items():
        present, span = _present(variable, column_labels)
        lower, upper = (_on_grid(present, bound[span], 0.0) for bound in (program.lower, program.upper))
        numbers[span] = model.add_variables(lower, upper, name=name, mask=present).labels.values[present.values]
    for name, constraint in source.constraints.items():
        present, span = _present(constraint, row_labels)
        if present.any():
            add_rows(model, name, program, np.arange(span.start, span.stop), present, numbers)
    terms = xr.Dataset({"coeffs": ("_term", program.cost), "vars": ("_term", numbers)})
    objective: Any = linopy.LinearExpression(terms, model)
    if program.quadratic.any():
        curved = np.flatnonzero(program.quadratic)
        pairs = (("_factor", "_term"), np.stack([numbers[curved]] * 2))
        squares = xr.Dataset({"coeffs": ("_term", program.quadratic[curved]), "vars": pairs})
        objective = linopy.QuadraticExpression(squares, model) + objective
    model.add_objective(objective)
    return model


def add_rows(
    model: linopy.Model, name: str, program: Program, rows: Ints, present: xr.DataArray, numbers: Ints
) -> None:
    """Some of the program's rows as one constraint, in the `present` cells. `numbers` are its columns' labels."""
    import linopy

    part, (equal, sign, bound) = program.matrix[rows], (each[rows] for each in program.split_rows())
    counts = _on_grid(present, np.diff(part.indptr), 0).values
    filled = np.arange(counts.max()) < counts[..., None]
    coefficients, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
    coefficients[filled], variables[filled] = part.data, numbers[part.indices]
    data = {
        "coeffs": ((*present.dims, "_term"), coefficients),
        "vars": ((*present.dims, "_term"), variables),
        "sign": _on_grid(present, np.where(equal, "=", np.where(sign > 0, "<=", ">=")), "<="),
        "rhs": _on_grid(present, sign * bound, 0.0),
    }
    model.add_constraints(linopy.Constraint(xr.Dataset(data), model), name=name, mask=present)


def _present(block: Any, labels: Ints) -> tuple[xr.DataArray, slice]:
    span = slice(*np.searchsorted(labels, block.range))
    return block.labels.reset_coords(drop=True).isin(labels[span]), span


def _on_grid(present: xr.DataArray, values: np.ndarray, fill: Any) -> xr.DataArray:
    grid = np.full(present.shape, fill, dtype=values.dtype)
    grid[present.values] = values
    return present.copy(data=grid)


def from_linopy(model: linopy.Model, keeps_idle: bool = True) -> Program:
    """The whole model with its names, for a file or for Pyomo.

    Idle columns are those that no row mentions and that stay at 0, as most of a screened model's do.
    """
    refuse_unsupported(model)
    if model.sense != "min":
        raise InputError("The model must be a minimisation.")
    count = max(variable.range[1] for _, variable in model.variables.items())
    lower, upper = np.full((2, count), np.nan)  # by label, and NaN where that is masked
    integer = np.zeros(count, dtype=bool)
    for _, variable in model.variables.items():
        integer[slice(*variable.range)] = is_integer(variable)
        labels, least, most = read_bounds(variable)
        lower[labels[labels >= 0]], upper[labels[labels >= 0]] = least[labels >= 0], most[labels >= 0]
    parts = [(sparse.csr_array((0, count)), np.empty(0), np.empty(0), np.empty(0, dtype=np.intp))]
    for name, constraint in model.constraints.items():
        read = read_rows(name, constraint, count)
        below, above = row_bounds(read.sense, read.rhs)
        kept = np.where(np.diff(read.matrix.indptr) > 0, np.isfinite(read.rhs), is_broken_at_zero(below, above))
        parts.append((read.matrix[kept], below[kept], above[kept], read.labels[kept]))
    matrices, *by_row = zip(*parts, strict=True)
    matrix, (row_lower, row_upper, rows) = sparse.vstack(matrices, format="csr"), map(np.concatenate, by_row)
    cost, quadratic = prices_in(model.objective.expression)
    moves = (lower > 0) | (upper < 0) | (cost < 0) | ((cost > 0) & (lower < 0)) | (quadratic != 0)
    moves[matrix.indices] = True
    columns = np.flatnonzero(~np.isnan(lower) & (moves | keeps_idle))
    whole = Program(cost, quadratic, lower, upper, matrix, row_lower, row_upper, integer=integer)
    program = whole.part(columns, np.arange(len(rows)))
    return replace(program, columns=_keys(model.variables, columns), rows=_keys(model.constraints, rows))


def prices_in(expression: Any) -> tuple[Floats, Floats]:
    """By label, its factor on each variable and on its square. linopy's `matrices.Q` takes longer than a solve."""
    terms, count = expression.data.variables, max(each.range[1] for _, each in expression.model.variables.items())
    coefficients = terms["coeffs"].values.ravel()
    numbers = terms["vars"].transpose("_term", ...).values.reshape(len(coefficients), -1 if len(coefficients) else 1)
    number, squared = numbers.max(axis=1), (numbers >= 0).sum(axis=1) == 2
    if (numbers.min(axis=1) != number)[squared].any():
        raise InputError(
            "The objective may hold squares of variables, but no products of different ones. To square a sum, "
            "give it a variable of its own."
        )
    linear = np.bincount(number[(number >= 0) & ~squared], coefficients[(number >= 0) & ~squared], count)
    return linear.astype(float), np.bincount(number[squared], coefficients[squared], count).astype(float)


def _keys(blocks: Any, labels: Ints) -> Keys:
    """For each variable or constraint, the coordinates of its cells that are among `labels`."""
    keys = {}
    for name, block in blocks.items():
        present, _ = _present(block, labels)
        cells = np.argwhere(present.values)
        by_dim = [present.get_index(dim)[at].tolist() for dim, at in zip(present.dims, cells.T, strict=True)]
        keys[name] = list(zip(*by_dim, strict=True)) if by_dim else [()] * len(cells)
    return keys
