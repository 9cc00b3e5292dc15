"""`pscopf.sweep`: solves each point of a plan, and gathers the records into one labelled Dataset."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.experiments.plan import PERIOD, Plan, Point, Series, grid_axes, period_axis
from pscopf.findings import security_of
from pscopf.grid.network import Floats
from pscopf.io.assembly.series import File
from pscopf.progress import Listener
from pscopf.results.answer import Answer
from pscopf.results.storage.migration import findings_of
from pscopf.study.loading import Source, load_study
from pscopf.study.schema import Study
from pscopf.verification.validation import count_violations
from pscopf.words import iso_time
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.folder import Folder
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Record, Supplies

_ALWAYS = ("objective", "cost", "overload", "epsilon", "samples", "seconds")
_WHERE_RECORDED = ("instants", "violated", "violation", "violation_widened", "hosting")
SET_POINTS = {"dispatch": "generator", "setpoint": "hvdc"}  # each with its dimension
_MOST_WARNINGS = 8
_NUMBER = re.compile(r"[-\d.,]+")


def sweep(
    study: Study | Source,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    forecasts: File | None = None,
    loads: File | None = None,
    actuals: File | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    past_only: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Listener | None = None,
) -> xr.Dataset:
    """Solve the study at every combination of the `grid`'s values, and in every period.

    Each key of `grid` is a study key, and becomes a dimension. The rows of the tables `forecasts` (MW by
    farm) and `loads` (MW by region), from `start` to before `end`, become the dimension `period`. `actuals`
    tests each period on the wind that came, and `past_only` builds it from earlier data alone.

    Points are solved by `workers` local processes (one for each core; 0 for this process) or by the Dask
    cluster at the address `scheduler`. The folder `out` keeps them as they finish, and the same call resumes.
    `progress` is called with a line of text. Raises InputError before any work; a point that fails has that
    as its `status`.
    """
    series = Series(forecasts, loads, actuals, start, end, past_only)
    execution = Execution(out, workers, scheduler, progress)
    return logged(sweep_study(load_study(study), {} if grid is None else grid, series, execution))


def sweep_study(study: Study, grid: Mapping[str, Iterable[Any]], series: Series, execution: Execution) -> xr.Dataset:
    axes, supplies, warnings = grid_axes(grid), Supplies(), list[str]()
    if series != Series():
        periods, warnings = period_axis(study, supplies, series)
        axes.append(periods)
    if not axes:
        raise InputError("There is nothing to sweep. Give a grid of values, or a table of forecasts or loads.")
    plan = Plan(study, axes, supplies, warnings)
    return to_dataset(plan.coordinates, *collect(plan, solve_point, execution, "sweep"))


def load_sweep(folder: str | os.PathLike[str]) -> xr.Dataset:
    """The points in a sweep's folder, finished or not, with no need of the study or its files."""
    opened = Folder(folder)
    return to_dataset(opened.coordinates, opened.records(), opened.warnings)


def logged(results: xr.Dataset) -> xr.Dataset:
    """Warnings and failures go to the log, as those of `solve` do."""
    log = logging.getLogger("pscopf")
    for warning in results.attrs["warnings"].splitlines():
        log.warning(warning)
    if (failed := results["status"].isin(["failed", "time_limit"]).values).any():
        first = results["message"].values[failed][0]
        log.warning(f"{failed.sum():,} of {failed.size:,} points failed. The first: {first}")
    return results


def solve_point(supplies: Supplies, point: Point) -> Record:
    inputs = Inputs(case=supplies.cases[point.case], tables=supplies.tables)
    answer = solve_study(point.study, inputs, diagnosed=False)
    answer = replace(answer, notes=(*answer.notes, *supplies.findings))
    record = measures(answer) | {"warnings": list(answer.warnings)}
    if answer.status != "optimal":
        return record
    record["overload"] = max(float(period.overloads.sum()) for period in answer.periods or [answer])
    if answer.periods:
        record["periods"] = [{"time": iso_time(period.time), **_set_points(period)} for period in answer.periods]
    else:
        record |= _set_points(answer)
    return record | (_realised(answer, point.actual) if point.actual else {})


def measures(answer: Answer) -> Record:
    """What every experiment records of a solve."""
    record: Record = {"status": answer.status, "security": answer.security, "seconds": answer.seconds["solve"]}
    if answer.status == "optimal":
        record |= {"secure": bool(answer.secure), "objective": answer.objective, "cost": answer.cost}
        if answer.certificate:
            record |= {"epsilon": answer.certificate.epsilon, "samples": answer.certificate.samples}
        elif samples := max(period.data.sizes.get("sample", 0) for period in answer.each_period):
            record["samples"] = samples
    return record


def _set_points(period: Answer) -> Record:
    return {"dispatch": period.dispatch.to_series().to_dict(), "setpoint": period.hvdc.to_series().to_dict()}


def _realised(answer: Answer, actual: dict[str, Floats]) -> Record:
    """How often the actual wind breaks a limit: at the printed ratings, and at those that overloads widened."""
    farms = answer.network.farms
    output = np.column_stack([actual[farm] for farm in farms.label])
    if not len(output):
        return {"instants": 0}
    errors = np.clip(output, 0.0, farms.capacity) - farms.forecast
    widened = printed = count_violations(answer, errors).probability
    if answer.overloads.size and widened < 1:
        unwidened = replace(answer, data=answer.data.isel(limit=slice(0, 0)))
        printed = count_violations(unwidened, errors).probability
    return {"instants": len(errors), "violated": float(printed > 0), "violation": printed, "violation_widened": widened}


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
    for name, dim in SET_POINTS.items():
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
    """Warnings that differ only in their numbers are given once, with a count of the points that have them."""
    kinds: dict[str, list[str]] = {}
    for point in points:
        by_kind = {_NUMBER.sub("", warning): warning for warning in point.get("warnings", ())}
        for kind, warning in by_kind.items():
            if warning not in warnings:
                kinds.setdefault(kind, []).append(warning)
    told = []
    for repeats in sorted(kinds.values(), key=len, reverse=True)[:_MOST_WARNINGS]:
        alike = len(set(repeats)) == 1
        where = f"At {len(repeats):,} of {len(points):,} points{'' if alike else ', such as'}: "
        told.append(repeats[0] if alike and len(repeats) == len(points) else where + repeats[0])
    if len(kinds) > len(told):
        told.append(f"{len(kinds) - len(told):,} more kinds of warning are in the points' `message`.")
    return [warning.replace("\n", " ") for warning in dict.fromkeys([*warnings, *told])]
