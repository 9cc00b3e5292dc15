"""A user's own formulation: a wind set, or a ladder of them that is then certified."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import UncertaintySets
from pscopf.errors import InputError
from pscopf.formulations import names
from pscopf.formulations.ladder import descend
from pscopf.formulations.outcome import Job, Outcome
from pscopf.grid.network import Farms, Floats
from pscopf.uncertainty.sets import Box, ScenarioSet, UncertaintySet


def solve(job: Job) -> Outcome:
    if job.tests:
        # Rows at the points of one set mean nothing in another.
        screening, is_shared = job.screening, not job.screening.problems[0].rows_have_points
        return descend(
            job, ((cheapest(screening if is_shared else screening.changed(), own), own) for own in _ladder(job))
        )
    return Outcome(cheapest(job.screening, winds := wind_sets(job)), winds)


def wind_sets(job: Job) -> UncertaintySets:
    return _checked(job, _chosen(job))


def _chosen(job: Job) -> list[Any]:
    choose = names.added.get(job.study.formulation_name)
    return [
        choose(xr.DataArray(problem.errors.copy(), {"farm": problem.network.farms.label}, ("sample", "farm")))
        for problem in job.screening.problems
    ]


def _ladder(job: Job) -> Iterator[UncertaintySets]:
    ladders, count = _chosen(job), 0
    if all(isinstance(own, Iterable) and not isinstance(own, tuple | xr.DataArray | np.ndarray) for own in ladders):
        for count, rung in enumerate(zip(*ladders, strict=False), 1):  # noqa: B007
            yield _checked(job, rung)
    if not count:
        raise InputError(
            f"The formulation '{job.study.formulation_name}' must return a list of wind sets, safest first."
        )


def _checked(job: Job, chosen: Iterable[Any]) -> UncertaintySets:
    try:
        return [_wind_set(own, at.network.farms) for own, at in zip(chosen, job.screening.problems, strict=True)]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The formulation '{job.study.formulation_name}' must return errors by (sample, farm), or (lower, upper) "
            f"by farm: {error}."
        ) from error


def _wind_set(chosen: Any, farms: Farms) -> UncertaintySet:
    def ordered(values: object, dims: int) -> Floats:
        if isinstance(values, xr.DataArray):
            values = values.sel(farm=farms.label).transpose(..., "farm")
        array = np.array(values, dtype=float)
        if array.ndim != dims or array.shape[-1] != len(farms) or not np.isfinite(array).all():
            raise ValueError(f"got values of shape {array.shape}, or some that are not finite")
        return array

    if not isinstance(chosen, tuple):
        return ScenarioSet(ordered(chosen, 2))
    lower, upper = (ordered(corner, 1) for corner in chosen)
    if (lower > upper).any():
        raise ValueError("lower is above upper")
    return Box(lower, upper)
