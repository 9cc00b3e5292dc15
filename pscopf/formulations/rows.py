"""Which rows to declare: the full limit-by-outage grids, or a list."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pscopf.errors import InputError
from pscopf.formulations.algebra import index
from pscopf.formulations.problem import Problem
from pscopf.formulations.sweep import Intact
from pscopf.grid.elements import SIDES, SIGN
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.uncertainty.sets import Box, Cloud, WindSet

# Peak bytes for each term of a row while linopy builds the model and its matrix, and a solver copies it.
_BYTES_PER_TERM = 80


@dataclass(frozen=True, eq=False)
class Rows:
    """Indexers that broadcast to the shape of `coords`. A row reads `SIGN[side] * value <= bound`."""

    problem: Problem
    name: str
    coords: list[pd.Index]
    limit: Ints
    outage: Ints
    side: Ints
    factor: Floats
    # With an optimised response, the wind point of each row; with a fixed one, the worst point is known.
    key: Ints | None = None
    hinged: Bools | bool = False  # whether a row at a vertex also covers every other vertex

    @cached_property
    def lost(self) -> Ints:
        return self.problem.contingencies.lost[self.outage]

    @cached_property
    def sign(self) -> Floats:
        return SIGN[self.side]

    @cached_property
    def bound(self) -> Floats:
        return self.problem.bounds[np.minimum(self.outage, 1), self.side, self.limit]

    @cached_property
    def applies(self) -> Bools:
        return self.problem.contingencies.survives(self.limit, self.outage) & np.isfinite(self.bound)

    @cached_property
    def lost_links(self) -> Bools:
        return self.problem.contingencies.lost_links[self.outage]

    @cached_property
    def per_link(self) -> Floats:
        """By (row, link): the rise in the row for each MW more on the link."""
        return self.after_outage(self.problem.sensitivities.per_link)

    def after_outage(self, by_element: Floats) -> Floats:
        """By (row, case): the rise in each row when the intact network's elements change by (element, case)."""
        return self.sign[..., None] * (by_element[self.limit] + self.factor[..., None] * by_element[self.lost])

    def wind_slopes(self, intact_slopes: Floats, link_gain: Floats) -> Floats:
        """By (row, farm). A lost link no longer follows the wind."""
        return self.after_outage(intact_slopes) - (self.per_link * self.lost_links) @ link_gain

    def room(self, intact: Intact) -> Floats:
        """MW by which each row could rise under the decisions, at its own wind point or else at the worst."""
        decisions, wind = intact.decisions, intact.wind
        slopes = self.wind_slopes(intact.slopes, decisions.link_gain)
        moved = np.where(self.lost_links, -decisions.setpoint, decisions.correction[self.outage])
        reach = (
            self.after_outage(intact.value[:, None])[..., 0]
            + self.sign * self.factor * self.problem.contingencies.lost_constant[self.outage]
            + (self.per_link * moved).sum(axis=-1)
            + (slopes * wind.points(self.keys(slopes, wind))).sum(axis=-1)
        )
        return np.where(self.applies, self.bound + decisions.overload[self.limit] - reach, np.inf)

    def keys(self, slopes: Floats, wind: WindSet) -> Ints:
        return wind.worst(slopes) if self.key is None else self.key


def every_row(problem: Problem, wind: WindSet) -> list[Rows]:
    """One block of rows for each kind of limit, by (component, outage, side)."""
    elements, network, outages = problem.elements, problem.network, problem.outages
    require_room(problem, wind)
    factors = problem.contingencies.factors(np.arange(len(outages))).T
    kinds = {
        "line": (elements.lines, network.lines.label),
        "generator": (elements.generators, network.generators.label),
        "hvdc": (elements.links, network.links.label),
        "area": (elements.areas, network.buses.label[elements.topology.lowest]),
    }
    blocks, points = [], _wind_points(wind) if problem.optimises_response and not wind.is_forecast else None
    for kind, (span, label) in kinds.items():
        coords = [index(kind, label), index("outage", outages.label), index("side", SIDES)]
        indexers = [
            *np.ix_(np.arange(span.start, span.stop), np.arange(len(outages)), np.arange(2)),
            factors[span, :, None],
        ]
        if points:
            coords, indexers = [*coords, points[0]], [part[..., None] for part in indexers]
        limit, outage, side, factor = indexers
        blocks.append(Rows(problem, f"{kind}_limit", coords, limit, outage, side, factor))
        if points:
            # Over a box a link's row carries its whole margin, and needs no vertex.
            key = points[1] * (kind != "hvdc" or isinstance(wind, Cloud))
            blocks[-1] = replace(blocks[-1], key=key, hinged=np.asarray(key.any(axis=1) & isinstance(wind, Box)))
    return blocks


def _wind_points(wind: WindSet) -> tuple[pd.Index, Ints]:
    """The points that each need rows of their own when the worst depends on the decisions, and their keys."""
    if isinstance(wind, Cloud):
        return index("point", ["forecast", *map(str, range(len(wind.errors) - 1))]), np.arange(len(wind.errors))[
            :, None
        ]
    return index("point", ["forecast", "box"]), np.repeat([[0], [1]], len(wind.lower), axis=1)


def require_room(problem: Problem, wind: WindSet) -> None:
    """Refuse a full model that would not fit in memory, before any of it is built."""
    links, farms = len(problem.network.links), len(problem.network.farms)
    rows, terms = 2 * problem.elements.limits * len(problem.outages), 6 + 3 * links + farms // 2
    if problem.optimises_response:
        terms += farms * (2 * links + 8)
        rows *= len(wind.errors) if isinstance(wind, Cloud) else 2
    needed, available = rows * terms * _BYTES_PER_TERM, _memory()
    if needed > available:
        raise InputError(
            f"formulation.screening: the full model has {rows:,} rows and needs about {needed / 1e9:,.1f} GB, and this "
            f"machine has {available / 1e9:,.1f} GB free. Screening gives the same answer: "
            "leave it on, or list fewer outages."
        )


def _memory() -> int:
    import psutil

    return int(psutil.virtual_memory().available)
