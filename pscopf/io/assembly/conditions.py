"""What a period's tables and planned outages say, and the loads and ratings that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Buses, Floats, Labels, Lines
from pscopf.study.schema import Study


@dataclass(frozen=True, eq=False)
class Conditions:
    """One period. Each array is by component of the whole network, with NaN where its table has no column."""

    time: Any = None
    hours: float = 1.0
    weight: float = 1.0
    own: int | None = None  # its position among the case's own periods
    region_load: Mapping[str, float] = field(default_factory=dict)
    bus_load: Floats | None = None
    forecast: Floats | None = None
    schedule: Floats | None = None
    farm_schedule: Floats | None = None
    available: Floats | None = None
    rating: Floats | None = None
    planned: tuple[tuple[str, int], ...] = ()  # (kind, position) of what is out


def overlaid(own: Floats, given: Floats | None) -> Floats:
    return own if given is None else np.where(np.isnan(given), own, given)


def loaded(buses: Buses, regions: Labels, study: Study, now: Conditions) -> Buses:
    """Regions' totals, then single buses, then the scale. Shedding follows the load that results."""
    load = buses.load.copy()
    for region, total in {**study.network.region_load, **now.region_load}.items():
        inside = regions == region
        if not inside.any() or load[inside].sum() <= 0:
            known = listing(dict.fromkeys(regions)) or "none"
            raise InputError(f"network.region_load: the case has no load in region '{region}'. Its regions: {known}.")
        load[inside] *= total / load[inside].sum()
    buses = replace(buses, load=overlaid(load, now.bus_load) * study.network.load_scale)
    if (price := study.control.shedding_price) is None:
        return buses
    return replace(buses, shedding_price=np.where(buses.load > 0, price, np.inf), most_shed=np.full(len(buses), np.inf))


def rated(lines: Lines, rating: Floats | None, scale: float) -> Lines:
    """A period's rating takes the place of A, and B and C keep their ratio to it."""
    ratings = np.stack([lines.rating, lines.rating_b, lines.rating_c])
    if rating is not None:
        has_ratio = np.isfinite(lines.rating) & (lines.rating > 0)
        ratio = np.divide(ratings, lines.rating, out=np.ones_like(ratings), where=has_ratio)
        ratings = np.where(np.isnan(rating), ratings, rating * ratio)
    return replace(lines, rating=ratings[0] * scale, rating_b=ratings[1] * scale, rating_c=ratings[2] * scale)
