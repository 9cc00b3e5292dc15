"""Reading tables that have a row for each period, and lining their rows up. Studies and sweeps share this."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.grid.case import Case
from pscopf.grid.network import Farms, Floats, Ints
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.power_table import PowerTable, require_one_clock
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.uncertainty import Kind, TableFormat

File: TypeAlias = str | os.PathLike[str]

_ROUNDING = 1e-9  # a share of capacity


@dataclass(frozen=True, eq=False)
class Feed:
    """A table in MW, those of its rows that are periods, in order of time, and the components that it is for."""

    table: PowerTable
    megawatts: Floats
    rows: Ints
    components: Sequence[int] = ()  # by column; none where the columns go by name
    count: int = 0  # of the components, with those that have no column
    least: float = -np.inf
    most: Any = np.inf

    @property
    def times(self) -> Times:
        return (self.table.times or Times(self.table.origin, np.arange(1, len(self.megawatts) + 1))).take(self.rows)

    def between(self, start: str | int | None, end: str | int | None) -> "Feed":
        return replace(self, rows=self.rows[self.times.between(start, end)])

    def at(self, period: int) -> Any:
        """By name, or by component with NaN for those with no column. A table of one row holds throughout."""
        row = self.megawatts[self.rows[period if len(self.rows) > 1 else 0]]
        if not self.components:
            return dict(zip(self.table.names, row.tolist(), strict=True))
        values = np.full(self.count, np.nan)
        values[self.components] = row
        return values

    def require_range(self) -> None:
        """Only the periods' rows count."""
        values, too_low = self.megawatts[self.rows], f"is {'not above' if self.least else 'below'} 0. Correct it."
        too_high = "is above capacity. Correct one of them."
        for wrong, problem in ((values < self.least, too_low), (values > self.most, too_high)):
            for at, column in np.argwhere(wrong)[:1]:
                place, name = self.table.place(self.rows[at]), self.table.names[column]
                raise InputError(f"{place}: {values[at, column]:g} MW for '{name}' {problem}")


def read_loads(path: File, case: Case, form: TableFormat, tables: Tables, warnings: list[str]) -> Feed:
    by_bus = zip(case.regions, case.network.buses.load, strict=False)  # it may have none
    if not (regions := list(dict.fromkeys(region for region, load in by_bus if load > 0))):
        raise InputError(f"{path}: the case has no load regions. Use periods.bus_loads, or sweep network.load_scale.")
    table = tables.read(path, regions, form, every=False)
    warnings += table.warnings
    if absent := [region for region in regions if region not in table.names]:
        warnings.append(f"{table.origin}: regions with no column keep their load: {listing(absent)}.")
    return Feed(table, table.megawatts(), table.time_order(), least=0)


def read_wind(
    path: File, kind: Kind, farms: Farms, form: TableFormat, tables: Tables, warnings: list[str], every: bool = True
) -> Feed:
    if not len(farms):
        raise InputError(f"{path}: the study has no farm for this table. Add a [[wind]] table for each.")
    table = tables.wind(path, list(farms.label), kind, form, every)
    listed = np.flatnonzero(np.isin(farms.label, table.names))
    megawatts, doubts = tables.megawatts(table, farms.take(listed))
    warnings += doubts
    capacity = farms.capacity[listed]
    if kind == "forecast":  # converting units can leave full output a hair above capacity
        megawatts = np.where(np.isclose(megawatts, capacity, rtol=_ROUNDING, atol=0), capacity, megawatts)
    return Feed(table, megawatts, table.time_order(), listed.tolist(), len(farms), 0, capacity)


def read_farms(path: File, kind: Kind, farms: Farms, form: TableFormat, tables: Tables, warnings: list[str]) -> Feed:
    """For those with a column. A fleet's member with none has its share of the fleet's, by capacity."""
    series = farms.by_series
    fleets = series.take(np.isin(series.label, farms.series))
    sized = replace(farms, capacity=np.where(farms.is_load, np.inf, farms.capacity))
    feed = read_wind(path, kind, sized.join(fleets), form, tables, warnings, every=False)
    if not len(fleets):
        return feed
    column = {name: at for at, name in enumerate(feed.table.names)}
    has_own = np.isin(farms.label, list(column))
    at = np.flatnonzero(has_own | np.isin(farms.series, list(column)))
    source = [column[name] for name in np.where(has_own, farms.label, farms.series)[at]]
    megawatts = feed.megawatts[:, source] * np.where(has_own, 1.0, farms.share_of_series)[at]
    table, most = replace(feed.table, names=tuple(farms.label[at])), sized.capacity[at]
    return Feed(
        table,
        np.where(np.isclose(megawatts, most, rtol=_ROUNDING), most, megawatts),
        feed.rows,
        at.tolist(),
        len(farms),
        0,
        most,
    )


def require_same_periods(feeds: Sequence[Feed]) -> None:
    for second in feeds[1:]:
        for one, other in ((feeds[0], second), (second, feeds[0])):
            if instants := _instants(one.table, other.table):
                for row in one.rows[~np.isin(instants[0][one.rows], instants[1][other.rows])]:
                    raise InputError(
                        f"{one.table.place(row)}: {other.table.origin} has no row for {instants[0][row]}. Give "
                        "both the same times, or a start and an end that both cover."
                    )


def rows_by_period(actuals: PowerTable, periods: Feed) -> list[Ints]:
    """The rows of `actuals` in each period, which lasts one step of its table, or until the next begins."""
    instants = _instants(periods.table, actuals)
    if instants is None:
        return list(periods.rows[:, None])
    every, order = np.sort(instants[0]), actuals.time_order()
    starts, came = instants[0][periods.rows], instants[1][order]
    ends = every + usual_step(every, periods.table.origin)
    ends[:-1] = np.minimum(ends[:-1], every[1:])
    bounds = np.searchsorted(came, [starts, ends[np.searchsorted(every, starts)]])
    return [order[first:last] for first, last in bounds.T]


def _instants(first: PowerTable, second: PowerTable) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """The times of two tables' rows; None when neither has any, and their rows pair off in order."""
    if first.times is None and second.times is None:
        if not np.array_equal(np.diff(first.numbers), np.diff(second.numbers)):
            raise InputError(
                f"{second.origin}: its {len(second.values):,} rows do not pair off with the "
                f"{len(first.values):,} of {first.origin}. Give both the same rows, or a column of times."
            )
        return None
    require_one_clock(first, second)
    return first.required_times("a period").instants, second.required_times("a period").instants
