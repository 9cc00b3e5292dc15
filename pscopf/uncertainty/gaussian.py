"""The `gaussian` source: normal errors whose spread is a share of each farm's capacity."""

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.network import Farms, Floats
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.streams import correlated_normals, square_root


def describe(settings: Uncertainty, farms: Farms) -> xr.Dataset:
    """The distribution, checked against the farms, in a form that a result can store."""
    count, correlation = len(farms), settings.correlation
    attrs = {"kind": "gaussian", "std": settings.std}
    if not isinstance(correlation, tuple):
        if 1 + (count - 1) * correlation < -1e-9:
            raise InputError(
                f"uncertainty.correlation: {count} farms cannot all be correlated by {correlation:g}. "
                f"The least possible is {-1 / (count - 1):.4g}."
            )
        return xr.Dataset(attrs={**attrs, "correlation": float(correlation)})
    matrix = np.array(correlation, dtype=float)
    if len(matrix) != count:
        raise InputError(
            f"uncertainty.correlation: the matrix has {len(matrix)} rows, but the study has {count} farms. "
            "Give a row for each farm, in the study's order, or one number."
        )
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-8:
        raise InputError(
            f"uncertainty.correlation: no errors can have these correlations, since the matrix has the "
            f"negative eigenvalue {least:.3g}. Estimate all entries from the same rows, with more digits."
        )
    return xr.Dataset({"root": (("factor", "farm"), square_root(matrix))}, attrs=attrs)


def sample(model: xr.Dataset, farms: Farms, count: int, rng: np.random.Generator) -> Floats:
    if "root" in model:
        normals = correlated_normals(count, model["root"].values, rng)
    else:
        # The root of a matrix with one correlation throughout, without forming farms² entries.
        correlation = model.attrs["correlation"]
        apart = rng.standard_normal((count, len(farms)))
        common = apart.mean(axis=1, keepdims=True)
        normals = (
            np.sqrt(max(1 - correlation, 0)) * (apart - common)
            + np.sqrt(max(1 + (len(farms) - 1) * correlation, 0)) * common
        )
    return normals * (model.attrs["std"] * farms.capacity)
