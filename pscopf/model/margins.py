"""What wind errors add to each row: its slopes times the deviations at its worst point.

With the paper's fixed response both are numbers, so the margin is a constant and adds no rows. With caps the
deviations are decisions. With an optimised response the slopes are.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pscopf.grid.network import Floats
from pscopf.model.blocks import Block
from pscopf.model.flows import Flows
from pscopf.model.response import OptimisedResponse
from pscopf.model.variables import Variables
from pscopf.uncertainty.caps import Point, cappable, capped_point
from pscopf.uncertainty.sets import Box, UncertaintySet


class FixedResponse:
    def __init__(self, variables: Variables, winds: Sequence[UncertaintySet]) -> None:
        self._builder, self._problems, self._winds = variables.builder, variables.problems, winds
        self._declared: list[tuple[Block, xr.DataArray]] = []
        self.flows: Flows | None = None

    def margin(self, rows: Block) -> Any:
        self._declared.append((rows, self._constant(rows)))
        return self._declared[-1][1]

    def _slopes(self, rows: Block) -> list[Floats]:
        return [part.slopes(problem.fixed_slopes) for part, problem in zip(rows.parts, self._problems, strict=True)]

    def _constant(self, rows: Block) -> xr.DataArray:
        sets = (own.deviations(wind, own.held_caps) for own, wind in zip(self._problems, self._winds, strict=True))
        return rows.stack(wind.margin(slopes) for wind, slopes in zip(sets, self._slopes(rows), strict=True))

    def moved(self, winds: Sequence[UncertaintySet]) -> Iterator[tuple[str, Floats]]:
        """Each constraint's right-hand side under other wind sets."""
        self._winds = winds
        for rows, first in self._declared:
            rhs = self._builder.model.constraints[rows.name].rhs
            yield rows.name, rhs.values + (first - self._constant(rows)).transpose(*rhs.dims).values


class ChosenCaps(FixedResponse):
    """A capped farm strays from its schedule by at most its `headroom` upwards, and its `drop` downwards."""

    def __init__(self, variables: Variables, winds: Sequence[UncertaintySet]) -> None:
        super().__init__(variables, winds)
        builder, (self._farm,) = self._builder, self._builder.axes["curtailment"]
        self._capped = builder.each(lambda network: cappable(network.farms))
        self._decisions = ("headroom", "drop" if isinstance(winds[0], Box) else "curtailment")
        if isinstance(winds[0], Box):
            drop = builder.variable("drop", self._farm, lower=0.0, upper=np.inf)
            builder.constrain("lower_face", drop + builder.model.variables["curtailment"] >= self._fall(), self._farm)

    def _fall(self) -> xr.DataArray:
        lower = (wind.lower[at] for wind, at in zip(self._winds, self._capped, strict=True) if isinstance(wind, Box))
        return -self._builder.stack(lower, self._farm)

    def margin(self, rows: Block) -> Any:
        margin = super().margin(rows)
        found = list(zip(self._slopes(rows), self._points(rows), self._capped, strict=True))
        for name in self._decisions:
            rise = rows.stack(((slopes * getattr(point, name))[:, at] for slopes, point, at in found), self._farm)
            margin = (rise * rows.of_period(self._builder.model.variables[name])).sum("farm") + margin
        return margin

    def _points(self, rows: Block) -> list[Point]:
        parts = zip(self._winds, self._builder.networks, rows.parts, strict=True)
        return [capped_point(wind, network.farms, part.point) for wind, network, part in parts]

    def _constant(self, rows: Block) -> xr.DataArray:
        pairs = zip(self._slopes(rows), self._points(rows), strict=True)
        return rows.stack((slopes * point.error).sum(axis=1) for slopes, point in pairs)

    def moved(self, winds: Sequence[UncertaintySet]) -> Iterator[tuple[str, Floats]]:
        """For boxes only."""
        yield from super().moved(winds)
        yield "lower_face", self._fall().values


def wind_margin(variables: Variables, winds: Sequence[UncertaintySet]) -> FixedResponse | OptimisedResponse:
    problem = variables.problems[0]
    if problem.optimises_response:
        return OptimisedResponse(variables, winds)
    return (ChosenCaps if problem.chooses_caps else FixedResponse)(variables, winds)
