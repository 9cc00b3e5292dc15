"""`pscopf.sweep`, and reading a sweep's folder back."""

import logging
import os
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import xarray as xr

from pscopf.errors import InputError
from pscopf.experiments.sweeps.axes import grid_axes
from pscopf.experiments.sweeps.dataset import to_dataset
from pscopf.experiments.sweeps.periods import Series, period_axis
from pscopf.experiments.sweeps.plan import Plan
from pscopf.experiments.sweeps.points import solve_point
from pscopf.io.assembly.series import File
from pscopf.progress import Listener
from pscopf.study.loading import Source, load_study
from pscopf.study.schema import Study
from pscopf.workflows.workers.folder import Folder
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Supplies, Work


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
    return carry_out(Plan(study, axes, supplies, warnings), solve_point, execution, "sweep")


def carry_out(plan: Plan, work: Work, execution: Execution, command: str) -> xr.Dataset:
    return to_dataset(plan.coordinates, *collect(plan, work, execution, command))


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
