"""Labelled linopy variables and constraints, written from arrays.

linopy's operators align labels at every step, which takes longer than solving these programs. Terms here are
pairs of arrays that broadcast together, coefficients and variable numbers, with the terms along the last axis.
For the same reason this file numbers the cells itself, through two private counters of `linopy.Model`. That is
why pyproject.toml holds linopy to one minor version, and why a test compares these models with linopy's own.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from pscopf.grid.network import Floats, Ints

Terms: TypeAlias = tuple[Any, Any]  # arrays, or single numbers
ABSENT = -1  # linopy's number for "no variable"
# What is left of an exact zero after a sparse solve. The sweep keeps such factors; only rows leave them out.
_ROUND_OFF = 1e-12


def index(name: str, labels: Any) -> pd.Index:
    values = np.asarray(labels)
    return pd.Index(values, name=name, dtype=object if values.dtype.kind in "OU" else None)


def term(coefficient: ArrayLike, variable: ArrayLike) -> Terms:
    """One term in each row."""
    return np.asarray(coefficient)[..., None], np.asarray(variable)[..., None]


def product(matrix: Any, variables: Ints) -> Terms:
    """`matrix @ variables`, for a sparse matrix."""
    matrix = sparse.csr_array(matrix)
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    coefficients, numbers = np.zeros(filled.shape), np.full(filled.shape, ABSENT)
    coefficients[filled], numbers[filled] = matrix.data, variables[matrix.indices]
    return coefficients, numbers


def merged(terms: Terms, axes: int) -> Terms:
    """The same terms, with their last `axes` axes as one."""
    coefficients, numbers = np.broadcast_arrays(*terms)
    shape = (*coefficients.shape[:-axes], int(np.prod(coefficients.shape[-axes:])))
    return coefficients.reshape(shape), numbers.reshape(shape)


def add_variables(
    model: linopy.Model,
    name: str,
    coords: Sequence[pd.Index],
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    mask: ArrayLike = True,
) -> Ints:
    """The numbers of new variables. An empty or wholly masked grid declares nothing."""
    shape = tuple(map(len, coords))
    if 0 in shape or not np.any(mask):
        return np.full(shape, ABSENT)
    start, numbers = model._xCounter, _numbered(model._xCounter, shape, mask)
    model._xCounter += numbers.size
    arrays = {"lower": np.full(shape, lower, float), "upper": np.full(shape, upper, float), "labels": numbers}
    kinds = {"binary": False, "integer": False, "semi_continuous": False}
    data = _dataset(coords, arrays, {"label_range": (start, model._xCounter), **kinds})
    model.variables.add(linopy.Variable(data, model, name, skip_broadcast=True))
    return numbers.astype(np.intp)


def add_constraints(
    model: linopy.Model,
    name: str,
    coords: Sequence[pd.Index],
    terms: Sequence[Terms],
    sign: str,
    rhs: ArrayLike,
    mask: ArrayLike = True,
) -> None:
    shape = tuple(map(len, coords))
    present = np.broadcast_to(mask, shape)
    if not present.any():
        return
    coefficients, numbers = _joined(terms, shape)
    if not (coefficients.any(axis=-1) | ~present).all():
        raise AssertionError(f"{name} has a row without variables, which linopy would drop in silence")
    start, labels = model._cCounter, _numbered(model._cCounter, shape, present)
    model._cCounter += labels.size
    arrays = {"coeffs": coefficients, "vars": numbers, "sign": np.full(shape, sign), "rhs": np.where(present, rhs, 0.0)}
    data = _dataset(coords, {**arrays, "labels": labels}, {"label_range": (start, model._cCounter)})
    model.constraints.add(linopy.Constraint(data, model, name, skip_broadcast=True))


def _numbered(start: int, shape: tuple[int, ...], present: ArrayLike) -> np.ndarray:
    return np.where(present, np.arange(start, start + np.prod(shape), dtype=np.int32).reshape(shape), ABSENT)


def _dataset(coords: Sequence[pd.Index], arrays: dict[str, np.ndarray], attrs: dict[str, Any]) -> xr.Dataset:
    dims = [coord.name for coord in coords]
    arrays["scaling"] = np.ones(arrays["labels"].shape)
    data = {name: xr.Variable([*dims, "_term"][: values.ndim], values) for name, values in arrays.items()}
    return xr.Dataset(data, dict(zip(dims, coords, strict=True)), attrs)


def set_objective(model: linopy.Model, linear: Sequence[Terms], squares: Sequence[Terms]) -> None:
    """Minimise the sum of the `linear` terms and of the `squares` terms with their variables squared."""
    (slope, straight), (curvature, curved) = flat(linear), flat(squares)
    expression: linopy.LinearExpression | linopy.QuadraticExpression
    if len(curved):
        pairs = [np.concatenate([straight, curved]), np.concatenate([np.full(len(straight), ABSENT), curved])]
        data = {
            "coeffs": ("_term", np.concatenate([slope, curvature])),
            "vars": (["_factor", "_term"], np.array(pairs)),
        }
        expression = linopy.QuadraticExpression(xr.Dataset({**data, "const": 0.0}), model)
    else:
        # linopy wants at least one term, even when nothing costs anything.
        data = {"coeffs": ("_term", np.append(slope, 0.0)), "vars": ("_term", np.append(straight, 0))}
        expression = linopy.LinearExpression(xr.Dataset({**data, "const": 0.0}), model)
    model.add_objective(expression, overwrite=True)


def flat(terms: Sequence[Terms]) -> tuple[Floats, Ints]:
    """All the terms as one sum."""
    coefficients, numbers = _joined([[part.ravel() for part in np.broadcast_arrays(*pair)] for pair in terms], ())
    return coefficients[numbers != ABSENT], numbers[numbers != ABSENT]


def _joined(terms: Sequence[Any], shape: tuple[int, ...]) -> tuple[Floats, Ints]:
    coefficients, numbers = [np.empty((*shape, 0))], [np.empty((*shape, 0), dtype=np.int32)]
    for coefficient, number in terms:
        used = (np.abs(coefficient) > _ROUND_OFF) & (np.asarray(number) != ABSENT)
        if used.any():
            full = (*shape, used.shape[-1])
            coefficients.append(np.broadcast_to(np.where(used, coefficient, 0.0), full))
            numbers.append(np.broadcast_to(np.where(used, number, ABSENT).astype(np.int32), full))
    return np.concatenate(coefficients, axis=-1), np.concatenate(numbers, axis=-1)
