"""The records of a sweep's points as one labelled Dataset."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pscopf.analysis.sweeps.points import Record

_ALWAYS = ("objective", "cost", "overload", "epsilon", "samples", "seconds")
_WHERE_RECORDED = ("instants", "violated", "violation", "violation_widened", "hosting")
_LABELLED = {"dispatch": "generator", "setpoint": "hvdc"}
_MOST_WARNINGS = 5


def to_dataset(
    coordinates: Mapping[str, NDArray[Any]], records: Mapping[int, Record], warnings: Iterable[str]
) -> xr.Dataset:
    """A point with no record is "pending". `attrs["warnings"]` has one warning on each line."""
    dims, shape = tuple(coordinates), tuple(map(len, coordinates.values()))
    points = [records.get(number, {}) for number in range(math.prod(shape))]

    def variable(values: Any, dtype: type) -> tuple[tuple[str, ...], NDArray[Any]]:
        return dims, np.array(values, dtype=dtype).reshape(shape)

    data = {
        "status": variable([point.get("status", "pending") for point in points], object),
        "secure": variable([point.get("secure", False) for point in points], bool),
    }
    for name in (*_ALWAYS, *(name for name in _WHERE_RECORDED if any(name in point for point in points))):
        data[name] = variable([point.get(name, np.nan) for point in points], float)
    messages = [[point.get("message", ""), *point.get("warnings", ())] for point in points]
    data["message"] = variable([" ".join(filter(None, parts)) for parts in messages], object)
    labels = dict(coordinates)
    for name, dim in _LABELLED.items():
        known = list(dict.fromkeys(label for point in points for label in point.get(name, ())))
        values = [[point.get(name, {}).get(label, np.nan) for label in known] for point in points]
        data[name] = ((*dims, dim), np.array(values, dtype=float).reshape(*shape, len(known)))
        labels[dim] = np.array(known, dtype=object if known else str)
    return xr.Dataset(data, labels, {"warnings": "\n".join(_gathered(list(warnings), points))})


def _gathered(warnings: list[str], points: list[Record]) -> list[str]:
    """Thousands of points may each warn in their own words: the commonest are told, and the rest counted."""
    counts: dict[str, int] = {}
    for warning in (warning for point in points for warning in point.get("warnings", ())):
        counts[warning] = counts.get(warning, 0) + 1
    fresh = sorted((warning for warning in counts if warning not in warnings), key=lambda own: -counts[own])
    told = [
        warning
        if counts[warning] == len(points)
        else f"At {counts[warning]:,} of {len(points):,} points: {warning}"
        for warning in fresh[:_MOST_WARNINGS]
    ]
    if len(fresh) > len(told):
        told.append(f"{len(fresh) - len(told):,} more warnings are in the points' `message`.")
    return [warning.replace("\n", " ") for warning in dict.fromkeys([*warnings, *told])]
