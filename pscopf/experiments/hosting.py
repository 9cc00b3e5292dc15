"""The wind that a grid hosts: the largest feasible factor on the farms' forecasts, capacities and errors.

Every limit is linear in the decisions and the factor together, so the feasible factors form an interval,
and the least overload is convex in the factor. The interval need not reach down to 0 or hold 1, since a grid
may need some wind.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.case import Case
from pscopf.io.assembly.assembly import assemble
from pscopf.io.tables.cache import Tables
from pscopf.results.answer import Answer
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

STEPS = 1000  # factors are whole thousandths, so that links which host the same come out equal
LARGEST_FACTOR = 100
PENALTY = 1000.0  # per MW of overload
_RUNGS = 4


def hosting_factor(grid: "ScaledWind") -> float | None:
    """None when no factor is feasible. The factor returned has itself been solved, with hard limits."""
    low, high = min(STEPS, grid.most), grid.most + 1
    if low < 1:
        return None
    if not grid.is_feasible(low):
        feasible = zero_of_convex(grid.overload, grid.most)
        if feasible is None or not grid.is_feasible(feasible):
            return None
        low, high = feasible, low if feasible < low else high
    while high - low > 1:
        middle = min((low + high) // 2, 2 * low)
        low, high = (middle, high) if grid.is_feasible(middle) else (low, middle)
    return low / STEPS


def zero_of_convex(function: Callable[[int], float], most: int) -> int | None:
    """Where, from 1 to `most`, a convex function that is never negative is 0; None when it nowhere is."""
    values: dict[int, float] = {}
    trials = sorted({1, *(max(1, most * rung // _RUNGS) for rung in range(1, _RUNGS + 1))})
    while trials:
        for at in trials:
            values[at] = function(at)
            if values[at] == 0:
                return at
        known = sorted(values.items())
        best = min(range(len(known)), key=lambda index: known[index][1])
        trials = [
            (known[gap][0] + known[gap + 1][0]) // 2
            for gap in (best - 1, best)
            if math.isfinite(known[best][1]) and 0 <= gap < len(known) - 1 and _may_hold_zero(known, gap)
        ]
    return None


def _may_hold_zero(known: list[tuple[int, float]], gap: int) -> bool:
    """Between two known points, a convex function stays above the chords on either side, extended."""
    if known[gap + 1][0] - known[gap][0] <= 1:
        return False
    for outer, near, far in ((gap - 1, gap, gap + 1), (gap + 2, gap + 1, gap)):
        if 0 <= outer < len(known) and math.isfinite(known[outer][1] + known[near][1]):
            (x0, y0), (x1, y1) = known[outer], known[near]
            if y1 + (y1 - y0) / (x1 - x0) * (known[far][0] - x1) > 1e-3:  # MW, above the solver's noise
                return False
    return True


class ScaledWind:
    """A study with its wind multiplied by a number of thousandths."""

    def __init__(self, study: Study, case: Case, tables: Tables) -> None:
        self._study, self._case, self._tables = study, case, tables
        network = assemble(case, study)
        if study.solar or any(farm.is_fleet for farm in study.wind):
            raise InputError(
                "Hosting grows single wind farms, and no fleet or solar plant. Give each as a [[wind]] farm."
            )
        self._capacity = dict(zip(network.farms.label, network.farms.capacity.tolist(), strict=True))
        self.has_wind = not network.farms.is_load.all()
        # Wind is not curtailed, so it cannot exceed the demand that generators at their minimum leave.
        headroom = network.demand.sum() - network.generators.minimum.sum()
        forecast = network.farms.forecast.sum()
        self.most = int(STEPS * np.clip(headroom / forecast + 1e-9 if forecast else np.inf, 0, LARGEST_FACTOR))

    def is_feasible(self, steps: int) -> bool:
        return self._solve(steps, self._case, None).status == "optimal"

    def overload(self, steps: int) -> float:
        """The fewest MW by which limits must be widened. Costs are left out, or they would buy overload."""
        network = self._case.network
        units, segments = network.generators, network.segments
        units = replace(units, linear=0 * units.linear, quadratic=0 * units.quadratic)
        free = replace(network, generators=units, segments=replace(segments, slope=0 * segments.slope))
        answer = self._solve(steps, replace(self._case, network=free), PENALTY)
        return float(answer.overloads.sum()) if answer.status == "optimal" else math.inf

    def widened(self, steps: int) -> Answer:
        """With the study's costs, and overloads allowed."""
        return self._solve(steps, self._case, PENALTY)

    def _solve(self, steps: int, case: Case, penalty: float | None) -> Answer:
        factor, study, case_farms = steps / STEPS, self._study, case.network.farms
        sizes = ((farm, factor * (farm.forecast or 0), factor * self._capacity[farm.name]) for farm in study.wind)
        wind = tuple(farm.model_copy(update={"forecast": forecast, "capacity": most}) for farm, forecast, most in sizes)
        changes = {"wind": wind, "security": study.security.model_copy(update={"overload_penalty": penalty})}
        if settings := study.uncertainty:
            changes["uncertainty"] = settings.model_copy(update={"scale": factor * settings.scale})
        farms = replace(case_farms, forecast=factor * case_farms.forecast, capacity=factor * case_farms.capacity)
        inputs = Inputs(case=replace(case, network=replace(case.network, farms=farms)), tables=self._tables)
        return solve_study(study.model_copy(update=changes), inputs, diagnosed=False)
