"""Samples handed over in Python: an array, a labelled table, or a function that draws them."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pscopf.errors import InputError, listing, suggestion
from pscopf.grid.network import Bools, Farms, Floats

Sampler: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
UserSamples: TypeAlias = ArrayLike | pd.DataFrame | xr.DataArray | Sampler


def as_errors(given: Any, farms: Farms) -> tuple[Floats, list[str]]:
    """A checked sample × farm array in the study's order of farms, and warnings."""
    given, warnings = _in_farm_order(given, farms)
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        errors: Floats = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"samples: these are not a table of numbers ({error}). Give errors in MW, sample × farm."
        ) from None
    if errors.ndim == 1 and len(farms) == 1:
        errors = errors[:, None]
    if errors.ndim != 2 or errors.shape[1] != len(farms) or not len(errors):
        cure = " Transpose them." if errors.ndim == 2 and len(errors) == len(farms) and errors.size else ""
        raise InputError(
            f"samples: the shape is {errors.shape}, but it must be (samples, {len(farms)}), with at least "
            f"one row and a column for each of {listing(farms.label)}.{cure}"
        )
    if not np.isfinite(errors).all():
        row, farm = np.argwhere(~np.isfinite(errors))[0]
        raise InputError(
            f"samples: row {row} has {errors[row, farm]} for farm '{farms.label[farm]}'. Drop or fill such rows."
        )
    return errors, warnings


def call(sampler: Sampler, farms: Farms, count: int, rng: np.random.Generator) -> tuple[Floats, list[str]]:
    errors, warnings = as_errors(sampler(count, rng), farms)
    if len(errors) != count:
        raise InputError(
            f"samples: the sampler was asked for {count:,} samples and gave {len(errors):,}. "
            "It is called as sampler(count, rng) and must return `count` rows."
        )
    return errors, warnings


def among(errors: Floats, built: Floats) -> Bools:
    """Which rows built the result. A row that was used once is matched once, however often it recurs."""
    # Rounding lets rows match after a trip through a text file; adding 0 makes -0.0 equal 0.0.
    left = Counter(row.tobytes() for row in built.round(6) + 0.0)
    used = np.zeros(len(errors), dtype=bool)
    for position, row in enumerate(errors.round(6) + 0.0):
        if left.get(key := row.tobytes()):
            left[key] -= 1
            used[position] = True
    return used


def _in_farm_order(given: Any, farms: Farms) -> tuple[Any, list[str]]:
    if isinstance(given, xr.DataArray) and given.ndim == 2:
        named = [dim for dim in given.dims if dim in given.indexes and given[dim].dtype.kind in "OUT"]
        across = "farm" if "farm" in given.dims else named[-1] if named else given.dims[1]
        given = given.transpose(..., across).to_pandas()
    if not isinstance(given, pd.DataFrame):
        return given, []
    names, wanted = [str(name) for name in given.columns], list(farms.label)
    counts = Counter(names)
    if names == [str(position) for position in range(len(wanted))] and set(names) != set(wanted):
        return given, []  # pandas' own numbering of columns that have no names
    for name in wanted:
        if counts[name] != 1:
            raise InputError(
                f"samples: farm '{name}' needs one column and has {counts[name]}. "
                f"The columns are {listing(names)}.{'' if counts[name] else suggestion(name, names)}"
            )
    position = {name: index for index, name in enumerate(names)}
    unused = sorted(set(names) - set(wanted))
    warnings = [f"samples: columns that name no farm are not used: {listing(unused)}."] if unused else []
    return given.iloc[:, [position[name] for name in wanted]], warnings
