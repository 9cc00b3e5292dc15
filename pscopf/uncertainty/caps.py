"""Wind sets as the grid sees them once farms are capped: deviations from the schedule, not errors of the forecast."""

from typing import NamedTuple

import numpy as np

from pscopf.grid.network import Bools, Farms, Floats, Ints
from pscopf.uncertainty.sets import Box, ScenarioSet, UncertaintySet


class Point(NamedTuple):
    """By (row, farm), a deviation that is linear in the caps: `error`, plus each decision times its factor here."""

    error: Floats
    headroom: Floats
    drop: Floats
    curtailment: Floats


def cappable(farms: Farms) -> Bools:
    return np.isfinite(farms.curtailment_price)


def faces(farms: Farms) -> Ints:
    """Those of a box, numbered lower then upper, farm by farm. A cap takes the place of an upper face."""
    return np.flatnonzero(np.stack([np.ones(len(farms), dtype=bool), ~cappable(farms)], axis=1))


def deviations(wind: UncertaintySet, farms: Farms, schedule: Floats, cap: Floats) -> UncertaintySet:
    """A capped farm's box reaches up to its cap, whatever the samples did."""
    if isinstance(wind, ScenarioSet):
        return ScenarioSet(np.minimum(farms.forecast + wind.errors[1:], cap) - schedule, wind.spared)
    lower = np.where(cappable(farms), np.minimum(farms.forecast + wind.lower - schedule, 0.0), wind.lower)
    return Box(lower, np.where(cappable(farms), cap - schedule, wind.upper))


def capped_keys(wind: UncertaintySet, farms: Farms, keys: Ints, slopes: Floats, cap: Floats, reference: Floats) -> Ints:
    """The keys of the worst deviations, and for a sample also which farms count as standing at their caps.

    min(output, cap) is concave. Where more wind loads the row, either piece is a safe bound, and the one that is
    exact at the `reference` caps is taken. Elsewhere the piece that is exact at today's `cap` is a valid cut.
    """
    if isinstance(wind, Box):
        return keys
    output = farms.forecast + wind.points(keys)
    at_cap = (output > np.where(slopes > 0, reference, cap)) & (keys > 0)
    return np.hstack([keys, at_cap])


def capped_point(wind: UncertaintySet, farms: Farms, keys: Ints) -> Point:
    if not len(keys):  # a period with no rows, whose keys have no axis for the farms
        return Point(*np.zeros((4, 0, len(farms))))
    if isinstance(wind, Box):
        capped = cappable(farms) * 1.0
        return Point(wind.points(keys) * (1 - capped), (keys > 0) * capped, (keys < 0) * -capped, np.zeros(keys.shape))
    at_cap = keys[:, 1:].astype(np.float64)
    return Point(wind.points(keys) * (1 - at_cap), at_cap, 0 * at_cap, np.where(keys[:, :1] > 0, 1 - at_cap, 0.0))
