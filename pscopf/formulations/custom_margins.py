"""A formulation that gives each row its margin. It certifies nothing, so its risk is measured."""

from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.formulations.formulation import DESIGN_SAMPLES, Formulation, Job, labelled, options_for
from pscopf.grid.network import Farms, Floats
from pscopf.model.problem import Problem
from pscopf.study.schema import Study
from pscopf.uncertainty.margins import RowMargins, SublinearMargins
from pscopf.uncertainty.sets import UncertaintySet, UncertaintySets


class CustomMargins(Formulation):
    is_one_program = measures_risk = True

    def __init__(self, study: Study, function: Callable[..., Any], sublinear: bool) -> None:
        self._function, self._study, self.gives_sets = function, study, sublinear
        known_as = getattr(function, "__name__", type(function).__name__)
        self._title = f"The formulation '{study.formulation_name}' (the function {known_as})"
        self.options = options_for(study, function, "rows", "samples", "epsilon")

    def samples_wanted(self, study: Study, farms: Farms, coupled: bool) -> int:
        return DESIGN_SAMPLES

    def sets(self, job: Job) -> UncertaintySets | None:
        first = job.screening.problems[0]
        if not self.gives_sets and (first.has_caps or first.may_optimise_response):
            raise InputError(
                f"{self._title} cannot be used with caps or an optimised response, under which a margin depends on "
                "the decisions. Switch those off, or declare it with sublinear=True if it is."
            )
        return super().sets(job)

    def uncertainty_set(self, errors: Floats, farms: Farms) -> UncertaintySet:
        assert self._study.uncertainty is not None
        samples, epsilon = labelled(errors, farms), self._study.uncertainty.epsilon
        samples.values.flags.writeable = False  # every call must see the same

        def margin(rows: xr.Dataset) -> object:
            return self._function(rows, samples, epsilon, **self.options)

        return (SublinearMargins if self.gives_sets else RowMargins)(self._title, margin, samples)

    def remarks(self, problem: Problem) -> Iterator[Finding]:
        name = self._study.formulation_name
        yield Code.ROWS_ALONE.finding("Each limit has its own margin, so the risk that any breaks may exceed epsilon.")
        if problem.has_caps:
            yield Code.SOLUTION.finding(
                f"With caps, '{name}' covers a box: each farm's error up to its own margin. That is safer and dearer."
            )
