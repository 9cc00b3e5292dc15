"""A user's own variables and duals: read from a solution, shown among a result's data, and stored."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.engine.loop import SecureSolution
from pscopf.results.catalogue import QUANTITIES

Named: TypeAlias = Mapping[str, xr.DataArray]
_RESERVED = {*QUANTITIES, *(dim for quantity in QUANTITIES.values() for dim in quantity.dims.split())}


def own_parts(secured: SecureSolution, model: Any = None) -> dict[str, Any]:
    """As `Answer` takes them. `model` has them where the declaration's does not."""
    solved, priced = secured.solved, secured.priced
    variables, constraints = (
        (model or solved.declaration.model).variables,
        (model or priced.declaration.model).constraints,
    )
    values = {name: solved.optimum.values(variables[name]) for name in solved.declaration.own_variables}
    duals = {name: priced.optimum.duals(name) for name in priced.declaration.own_constraints if name in constraints}
    return {
        "variables": {name: _labelled(name, variables[name].labels, each) for name, each in values.items()},
        "duals": {name: _labelled(name, constraints[name].labels, each) for name, each in duals.items()},
    }


def _labelled(name: str, numbers: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    """NaN where it is masked. Labels that are neither numbers nor times become text, which a file can hold."""
    indexes = (pd.Index(numbers.get_index(dim).tolist(), tupleize_cols=False) for dim in numbers.dims)
    labels = [
        each.to_numpy() if each.to_numpy().dtype != object else each.map(str).to_numpy(object) for each in indexes
    ]
    coords = list(zip(map(str, numbers.dims), labels, strict=True))
    return xr.DataArray(np.where(numbers.values >= 0, values + 0.0, np.nan), coords or None, name=name)


def with_variables(data: xr.Dataset, variables: Named, time: Any) -> xr.Dataset:
    """A name that pscopf uses gets the prefix `own_`, and a dimension with other labels than pscopf's a new name."""
    for name, array in variables.items():
        if time is not None and "period" in array.dims:
            array = array.reindex(period=[time]).squeeze("period", drop=True)
        name = name.replace("/", "_")  # netCDF would take it for a group
        while name in _RESERVED or name in data.variables or name in array.dims:
            name = f"own_{name}"
        for dim in map(str, array.dims):
            if dim in data.indexes and array.indexes[dim].is_unique and array.indexes[dim].isin(data[dim].values).all():
                array = array.reindex({dim: data.indexes[dim]})
            elif dim in _RESERVED or dim in data.variables or "/" in dim:
                array = array.rename({dim: f"{name}_{dim}".replace("/", "_")})
        data = data.assign({name: array})
    return data


def stored(named: Named) -> tuple[dict[str, Any], dict[str, str]]:
    """Arrays and attributes of a group. They go by number, since users' names need not be fit for netCDF."""
    arrays = {}
    for at, array in enumerate(named.values()):
        dims = tuple(f"labels_{at}_{axis}" for axis in range(array.ndim))
        arrays[f"values_{at}"] = (dims, array.values)
        arrays |= {dim: ((dim,), array[own].values) for dim, own in zip(dims, array.dims, strict=True)}
    return arrays, {"names": json.dumps({name: array.dims for name, array in named.items()})}


def restored(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
    named = {}
    for at, (name, dims) in enumerate(json.loads(attributes["names"]).items()):
        coords = [(dim, arrays[f"labels_{at}_{axis}"][1]) for axis, dim in enumerate(dims)]
        named[name] = xr.DataArray(arrays[f"values_{at}"][1], coords or None, name=name)
    return named
