"""Reading tables that have a row for each period, and lining their rows up. Studies and sweeps share this."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Farms, Floats, Ints
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.power_table import PowerTable, require_one_clock
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.uncertainty import Kind, TableFormat

File: TypeAlias = str | os.PathLike[str]
When: TypeAlias = str | int | None

_ROUNDING = 1e-9  # a share of capacity


@dataclass(frozen=True, eq=False)
class Calendar:
    """When some periods start: at `times`, or else just in the order of their `numbers`."""

    origin: str
    times: Times | None
    numbers: NDArray[Any]

    @property
    def labels(self) -> NDArray[Any]:
        return self.numbers if self.times is None else self.times.instants

    def take(self, rows: Ints | Bools) -> "Calendar":
        return Calendar(self.origin, self.times and self.times.take(rows), self.numbers[rows])

    def shifted(self, by: Any) -> "Calendar":
        """Later by these durations. Without times it stays as it is."""
        if self.times is None:
            return self
        return replace(
            self, times=Times(self.times.clock + by, None if self.times.utc is None else self.times.utc + by)
        )

    def before(self, when: str | int) -> Bools:
        if self.times is None and isinstance(when, int):
            return self.numbers < when
        if self.times is not None and isinstance(when, str):
            return self.times.before(when, self.origin)
        advice = "Give a time such as 2020-07-01T12:00:00." if self.times else "Give a period's number, or add times."
        raise InputError(
            f"{self.origin}: has {'' if self.times else 'no '}times, so {when} is no start or end. {advice}"
        )

    def between(self, start: When, end: When) -> Bools:
        """Which periods lie from `start` to before `end`. Refuses a range that has none."""
        inside = np.ones(len(self.numbers), dtype=bool) if start is None else ~self.before(start)
        if not (inside := inside if end is None else inside & self.before(end)).any():
            every = self.numbers if self.times is None else self.times.clock
            raise InputError(
                f"{self.origin}: no row lies from the start ({'not set' if start is None else start}) to before the "
                f"end ({'not set' if end is None else end}). Its times run from {every.min()} to {every.max()}."
            )
        return inside


@dataclass(frozen=True, eq=False)
class Source:
    """A table in MW, and those of its rows that are periods, in order of time."""

    table: PowerTable
    megawatts: Floats
    rows: Ints

    @classmethod
    def of(cls, table: PowerTable, megawatts: Floats) -> "Source":
        return cls(table, megawatts, table.time_order())

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.table.origin, self.table.times, np.arange(1, len(self.megawatts) + 1)).take(self.rows)

    def between(self, start: When, end: When) -> "Source":
        return replace(self, rows=self.rows[self.calendar.between(start, end)])

    def refuse(self, wrong: Bools, problem: str) -> None:
        """`wrong` is by row and column of the whole table. Only the periods' rows count."""
        for at, column in np.argwhere(wrong[self.rows])[:1]:
            row, name = self.rows[at], self.table.names[column]
            raise InputError(f"{self.table.place(row)}: {self.megawatts[row, column]:g} MW for '{name}' {problem}")


def read_loads(path: File, case: Case, form: TableFormat, tables: Tables, warnings: list[str]) -> Source:
    by_bus = zip(case.regions, case.network.buses.load, strict=False)  # it may have none
    if not (regions := list(dict.fromkeys(region for region, load in by_bus if load > 0))):
        raise InputError(f"{path}: the case has no load regions. Use periods.bus_loads, or sweep network.load_scale.")
    table = tables.read(path, regions, form, every=False)
    warnings += table.warnings
    if absent := [region for region in regions if region not in table.names]:
        warnings.append(f"{table.origin}: regions with no column keep their load: {listing(absent)}.")
    return Source.of(table, table.megawatts())


def read_wind(
    path: File, kind: Kind, farms: Farms, form: TableFormat, tables: Tables, warnings: list[str], every: bool = True
) -> Source:
    if not len(farms):
        raise InputError(f"{path}: the study has no farm for this table. Add a [[wind]] table for each.")
    table = tables.wind(path, list(farms.label), kind, form, every)
    megawatts, doubts = tables.megawatts(table, farms.take(np.isin(farms.label, table.names)))
    warnings += doubts
    return Source.of(table, megawatts)


def read_forecasts(
    path: File, farms: Farms, form: TableFormat, tables: Tables, warnings: list[str], every: bool = True
) -> Source:
    source = read_wind(path, "forecast", farms, form, tables, warnings, every)
    capacity = farms.capacity[np.isin(farms.label, source.table.names)]
    # Converting units can leave full output a hair above capacity.
    full = np.isclose(source.megawatts, capacity, rtol=_ROUNDING, atol=0)
    return replace(source, megawatts=np.where(full, capacity, source.megawatts))


def require_same_periods(sources: Sequence[Source]) -> None:
    for second in sources[1:]:
        for one, other in ((sources[0], second), (second, sources[0])):
            if instants := _instants(one.table, other.table):
                for row in one.rows[~np.isin(instants[0][one.rows], instants[1][other.rows])]:
                    raise InputError(
                        f"{one.table.place(row)}: {other.table.origin} has no row for {instants[0][row]}. Give "
                        "both the same times, or a start and an end that both cover."
                    )


def rows_by_period(actuals: PowerTable, periods: Source) -> list[Ints]:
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
        if len(first.values) != len(second.values) or not np.array_equal(
            np.diff(first.numbers), np.diff(second.numbers)
        ):
            raise InputError(
                f"{second.origin}: its {len(second.values):,} rows do not pair off with the "
                f"{len(first.values):,} of {first.origin}. Give both the same rows, or a column of times."
            )
        return None
    require_one_clock(first, second)
    return first.required_times("a period").instants, second.required_times("a period").instants
