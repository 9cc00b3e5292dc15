"""A user's own formulation: a function that gives an uncertainty set, or a ladder of them that is then certified."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import Screening
from pscopf.errors import InputError
from pscopf.formulations.formulation import Formulation, Job, Outcome, Rung, descend, labelled, options_for
from pscopf.grid.network import Farms, Floats
from pscopf.model.responses import response_type
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box, ScenarioSet, UncertaintySet


class CustomSets(Formulation):
    def __init__(self, study: Study, choose: Callable[..., Any]) -> None:
        self._name, self._choose = study.formulation_name, choose
        self.is_ladder, self.options = bool(getattr(choose, "ladder", False)), options_for(study, choose, "samples")

    def uncertainty_set(self, errors: Floats, farms: Farms) -> UncertaintySet:
        return self._checked(self._chosen(errors, farms), farms)

    def solve(self, job: Job) -> Outcome:
        return descend(job, self._rungs(job.screening)) if job.tests else super().solve(job)

    def _rungs(self, screening: Screening) -> Iterator[Rung]:
        farms, sets = [problem.network.farms for problem in screening.problems], list[UncertaintySet]()
        ladders = list(map(self._chosen, (problem.errors for problem in screening.problems), farms))
        single_set = tuple | xr.DataArray | np.ndarray
        if all(isinstance(ladder, Iterable) and not isinstance(ladder, single_set) for ladder in ladders):
            for rung in zip(*ladders, strict=False):
                sets = list(map(self._checked, rung, farms))
                # Rows at the points of one set mean nothing in another.
                has_points = response_type(screening.problems[0], sets[0]).rows_have_points
                yield cheapest(screening.changed() if has_points else screening, sets), sets
        if not sets:
            raise InputError(f"The formulation '{self._name}' must return a list of uncertainty sets, safest first.")

    def _chosen(self, errors: Floats, farms: Farms) -> Any:
        return self._choose(labelled(errors, farms), **self.options)

    def _checked(self, chosen: Any, farms: Farms) -> UncertaintySet:
        try:
            return _as_set(chosen, farms)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The formulation '{self._name}' must return errors by (sample, farm), or (lower, upper) by farm: "
                f"{error}."
            ) from error


def _as_set(chosen: Any, farms: Farms) -> UncertaintySet:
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
