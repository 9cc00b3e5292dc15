"""A stored plan as the schedule of a study's periods, and as the state from which the first of them starts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing
from pscopf.grid.network import Floats, Labels, Network
from pscopf.io.assembly.timetable import Conditions
from pscopf.study.schema import Schedule
from pscopf.words import time_text


class Planned(Protocol):
    """One period of a stored result."""

    @property
    def network(self) -> Network: ...
    @property
    def time(self) -> Any: ...
    @property
    def hours(self) -> float: ...
    def values(self, name: str) -> np.ndarray: ...


def following(
    conditions: Sequence[Conditions], plan: Sequence[Planned], schedule: Schedule, network: Network
) -> list[Conditions]:
    """The periods that are planned again. `network` is the whole one."""
    units, stores = network.generators.label, network.generators.label[network.stores.generator]
    known = {
        *units,
        *network.farms.label,
        *(load for each in plan for load in each.network.farms.label[each.network.farms.is_load]),
    }
    if foreign := {label for each in plan for label in (*each.values("generator"), *each.values("farm"))} - known:
        raise InputError(f"{schedule.plan}: is of another grid, since the study lacks its {listing(sorted(foreign))}.")
    by_time, first = {each.time: each for each in plan}, conditions[0]
    conditions = [now for now in conditions if not now.is_past]
    if missing := [now for now in conditions if now.time not in by_time and schedule.file is None]:
        raise InputError(f"{schedule.plan}: lacks {_named(missing[0].time)}. Give schedule.file for such periods.")
    for at, now in enumerate(conditions):
        if period := by_time.get(now.time):
            dispatch = _by_label(period, "dispatch", "generator", units, 0.0)
            wind = _by_label(period, "wind", "farm", network.farms.label, np.nan)
            wind[np.isnan(_by_label(period, "cap", "farm", network.farms.label, np.nan))] = np.nan
            losses = period.network.buses.losses if len(period.network.buses) == len(network.buses) else None
            market = now.schedule if schedule.file else dispatch
            conditions[at] = replace(now, schedule=market, replanned=dispatch, farm_schedule=wind, losses=losses)
    before = [each for each in plan if each.time is not None and _precedes(each.time, conditions[0].time)]
    if before and _end(before[-1]) == conditions[0].time:
        output, level = (
            _by_label(before[-1], *names)
            for names in (("dispatch", "generator", units, 0.0), ("level", "store", stores, np.nan))
        )
        conditions[0] = replace(conditions[0], initial=(_hours_on(before, units), output), initial_level=level)
        # A store that was to end where it began must still do so, wherever the periods now end.
        began = _by_label(plan[-1], "level", "store", stores, np.nan)
        conditions[-1] = replace(conditions[-1], final_level=np.where(np.isnan(network.stores.initial), began, np.nan))
    elif first.is_past or all(now.replanned is None for now in conditions):
        raise InputError(f"{schedule.plan}: has no period that ends at {_named(conditions[0].time)}, to start from.")
    return conditions


def _named(time: Any) -> str:
    return "a study without periods" if time is None else time_text(time)


def _precedes(one: Any, other: Any) -> bool:
    return (
        other is not None and isinstance(one, np.datetime64) == isinstance(other, np.datetime64) and bool(one < other)
    )


def _end(period: Planned) -> Any:
    return period.time + (
        np.timedelta64(round(3600 * period.hours), "s") if isinstance(period.time, np.datetime64) else 1
    )


def _by_label(period: Planned, name: str, dim: str, labels: Labels, absent: float) -> Floats:
    return (
        pd.Series(period.values(name), period.values(dim), float).reindex(labels, fill_value=absent).to_numpy(copy=True)
    )


def _hours_on(plan: Sequence[Planned], units: Labels) -> Floats:
    """By unit, at the plan's end; negative for one that is off."""
    first = plan[0].network.generators
    hours = pd.Series(np.nan_to_num(first.initial_hours, nan=np.inf), first.label).reindex(units, fill_value=-np.inf)
    for period in plan:
        is_on = np.isin(units, period.values("generator")) & (
            _by_label(period, "commitment", "committable", units, 1.0) > 0
        )
        hours = np.where(is_on == (hours > 0), hours, 0.0) + np.where(is_on, period.hours, -period.hours)
    return np.asarray(hours)
