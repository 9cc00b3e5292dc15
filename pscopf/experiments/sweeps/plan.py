"""Every point of a sweep, checked, with its files read, before any is solved."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.experiments.sweeps.axes import Axis, Step
from pscopf.experiments.sweeps.points import Point
from pscopf.formulations import names
from pscopf.io.assembly.assembly import assemble
from pscopf.solvers import registry
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.workflows.workers.folder import Portable, digest
from pscopf.workflows.workers.tasks import MOST_POINTS, Supplies

PERIOD = "period"


class Plan:
    """Points are numbered from 0 through the axes, the last of which changes fastest."""

    def __init__(self, study: Study, axes: list[Axis], supplies: Supplies, warnings: Iterable[str] = ()):
        self.study, self.axes, self.supplies, self.warnings = study, axes, supplies, list(warnings)
        self.coordinates = {axis.name: axis.labels for axis in axes}
        self.shape = tuple(len(axis.steps) for axis in axes)
        self.size = math.prod(self.shape)
        if self.size > MOST_POINTS:
            raise InputError(f"The sweep has {self.size:,} points, and {MOST_POINTS:,} is the most. Give fewer values.")
        _require_apart(axes)
        portable = Portable()
        every_point = [self._checked(number, portable) for number in range(self.size)]
        # The first point's settings serve to say what changed; the digest alone would decide.
        first = self._study(self._steps(0))
        self.identity: dict[str, Any] = {
            "dimensions": [[axis.name, len(axis.steps)] for axis in axes],
            "first_point": portable.settings(first, supplies.case(first), self._has_losses(first)),
            "points": digest(every_point),
        }

    def point(self, number: int) -> Point:
        steps = self._steps(number)
        study = self._study(steps)
        return Point(self.supplies.sendable(study), self.supplies.case_position(study), _actual(steps))

    def _steps(self, number: int) -> list[Step]:
        positions = np.unravel_index(number, self.shape)
        return [axis.steps[at] for axis, at in zip(self.axes, positions, strict=True)]

    def _study(self, steps: list[Step]) -> Study:
        return load_study(self.study, *(step.settings for step in steps))

    def _checked(self, number: int, portable: Portable) -> str:
        """The point's digest."""
        steps = self._steps(number)
        try:
            study = self._study(steps)
            # Periods differ only in numbers, so the first stands for the rest.
            if self.axes[-1].name != PERIOD or number % self.shape[-1] == 0:
                self._prepare(study, _actual(steps))
        except InputError as error:
            raise InputError(f"At {', '.join(step.place for step in steps)}: {error}") from None
        return digest([portable.settings(study, self.supplies.case(study), self._has_losses(study)), _actual(steps)])

    def _has_losses(self, study: Study) -> bool:
        is_scheduled = bool(study.schedule or study.generator or not self.supplies.case(study).has_costs)
        return is_scheduled and bool(study.counts_losses)

    def _prepare(self, study: Study, actual: dict[str, Any] | None) -> None:
        names.require_known(study.formulation_name)
        registry.require_known(study.solver.name)
        self.supplies.add_parts(study)
        network = assemble(self.supplies.case(study), study, self.supplies.tables)
        farms, settings = list(network.farms.label), study.uncertainty
        if study.formulation_name not in names.DETERMINISTIC and not (farms and settings and settings.source):
            raise InputError(
                f"formulation.name: '{study.formulation_name}' needs wind samples. Give the study [[wind]] "
                "farms and an [uncertainty] table with a `source`, or use 'scopf'."
            )
        if actual is not None and set(actual) != set(farms):
            raise InputError("the farms are not those of the table of actual output. Sweep them separately.")
        if settings and farms:
            for table in self.supplies.tables.using(study.wind).of(settings, farms):
                if settings.end:
                    table.required_times("leaving out later data")


def _actual(steps: list[Step]) -> dict[str, Any] | None:
    return next((step.actual for step in steps if step.actual), None)


def _require_apart(axes: list[Axis]) -> None:
    """A later axis that overwrote an earlier one would leave a dimension that changes nothing."""
    keys = [key for axis in axes for key in axis.steps[0].settings]
    for at, earlier in enumerate(keys):
        for later in keys[at + 1 :]:
            if earlier == later:
                raise InputError(f"{earlier}: is set by both the grid and the time series. Leave one out.")
            if earlier.startswith(f"{later}."):
                raise InputError(f"{earlier}: would be overwritten by {later}. Give {later} first.")
