"""The records of a sweep's points as one labelled Dataset."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pscopf.experiments.sweeps.plan import PERIOD
from pscopf.findings import security_of
from pscopf.results.storage.earlier_warnings import findings_of
from pscopf.workflows.workers.tasks import Record

_ALWAYS = ("objective", "cost", "overload", "epsilon", "samples", "seconds")
_WHERE_RECORDED = ("instants", "violated", "violation", "violation_widened", "hosting")
_LABELLED = {"dispatch": "generator", "setpoint": "hvdc"}
_MOST_WARNINGS = 8
_NUMBER = re.compile(r"[-\d.,]+")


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
        "secure": variable([security == "secure" for security in map(_security, points)], bool),
    }
    for name in (*_ALWAYS, *(name for name in _WHERE_RECORDED if any(name in point for point in points))):
        data[name] = variable([point.get(name, np.nan) for point in points], float)
    messages = [[point.get("message", ""), *point.get("warnings", ())] for point in points]
    data["message"] = variable([" ".join(filter(None, parts)) for parts in messages], object)
    data["security"] = variable(list(map(_security, points)), object)
    labels, parts = dict(coordinates), points
    if times := list(dict.fromkeys(period["time"] for point in points for period in point.get("periods", ()))):
        # The study has periods of its own. Its totals are for them all, and its set-points for each.
        times.sort(key=lambda time: (isinstance(time, str), time))
        kind = "datetime64[s]" if isinstance(times[0], str) else object if isinstance(times[-1], str) else np.int64
        labels[PERIOD], dims, shape = np.array(times, dtype=kind), (*dims, PERIOD), (*shape, len(times))
        by_time = [{period["time"]: period for period in point.get("periods", ())} for point in points]
        parts = [periods.get(time, {}) for periods in by_time for time in times]
    for name, dim in _LABELLED.items():
        known = list(dict.fromkeys(label for part in parts for label in part.get(name, ())))
        values = [[part.get(name, {}).get(label, np.nan) for label in known] for part in parts]
        data[name] = ((*dims, dim), np.array(values, dtype=float).reshape(*shape, len(known)))
        labels[dim] = np.array(known, dtype=object if known else str)
    return xr.Dataset(data, labels, {"warnings": "\n".join(_gathered(list(warnings), points))})


def _security(point: Record) -> str:
    """Empty for a point with no answer. Earlier releases kept only `secure`, and the words of the warnings."""
    if "security" in point or point.get("status") not in ("optimal", "infeasible"):
        return point.get("security", "")
    return security_of(findings_of(point.get("warnings", ()))) if point.get("secure") else "not secure"


def _gathered(warnings: list[str], points: list[Record]) -> list[str]:
    """Thousands of points may warn of one thing, each with its own numbers: one is told, with a count."""
    kinds: dict[str, list[str]] = {}
    for point in points:
        own = {_NUMBER.sub("", warning): warning for warning in point.get("warnings", ())}
        for kind, warning in own.items():
            if warning not in warnings:
                kinds.setdefault(kind, []).append(warning)
    told = []
    for found in sorted(kinds.values(), key=len, reverse=True)[:_MOST_WARNINGS]:
        alike = len(set(found)) == 1
        where = f"At {len(found):,} of {len(points):,} points{'' if alike else ', such as'}: "
        told.append(found[0] if alike and len(found) == len(points) else where + found[0])
    if len(kinds) > len(told):
        told.append(f"{len(kinds) - len(told):,} more kinds of warning are in the points' `message`.")
    return [warning.replace("\n", " ") for warning in dict.fromkeys([*warnings, *told])]
