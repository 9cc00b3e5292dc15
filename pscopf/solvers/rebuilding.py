"""A linopy model built back from arrays, for back-ends that want one."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import xarray as xr

from pscopf.grid.network import Ints
from pscopf.solvers.program import Program


def labelled_model(source: linopy.Model, column_labels: Ints, row_labels: Ints, program: Program) -> linopy.Model:
    """The program under the names and coordinates of `source`, masked where it has no column or row.

    Both lists of labels must rise, so that the model's order is that of the arrays.
    """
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
