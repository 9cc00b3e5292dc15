"""The rows of tables of forecasts and regional loads, as an axis of independent periods."""

import os
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.assembly.assembly import assemble
from pscopf.errors import InputError, listing
from pscopf.experiments.sweeps.axes import Axis, Step
from pscopf.experiments.sweeps.plan import PERIOD
from pscopf.experiments.sweeps.points import Supplies
from pscopf.grid.case import Case
from pscopf.grid.network import Farms, Floats, Ints
from pscopf.readers.tables.table import PowerTable, read_table
from pscopf.readers.tables.times import Times
from pscopf.study.schema import Study
from pscopf.study.uncertainty import TableFormat, Uncertainty
from pscopf.uncertainty.tables import usual_step

File: TypeAlias = str | os.PathLike[str]
_ROUNDING = 1e-9  # a share of capacity


@dataclass(frozen=True)
class Series:
    forecasts: File | None = None
    loads: File | None = None
    actuals: File | None = None
    start: str | date | None = None
    end: str | date | None = None
    past_only: bool = False


@dataclass(frozen=True, eq=False)
class _Source:
    """A table whose columns each set a study key."""

    table: PowerTable
    keys: list[str]
    megawatts: Floats
    rows: Ints  # those to sweep, in order of time


def period_axis(study: Study, supplies: Supplies, series: Series) -> tuple[Axis, list[str]]:
    """The axis, and what reading its tables warned of."""
    reader = _Reader(study, supplies, series)
    sources = [reader.forecasts(series.forecasts)] if series.forecasts else []
    sources += [reader.loads(series.loads)] if series.loads else []
    if not sources:
        raise InputError("Periods are the rows of a table of forecasts or of loads. Give at least one.")
    _require_same_periods(sources[0], sources[-1])
    table, rows = sources[0].table, sources[0].rows
    settings: list[dict[str, Any]] = [{} for _ in rows]
    for source in sources:
        for own, values in zip(settings, source.megawatts[source.rows].tolist(), strict=True):
            own.update(zip(source.keys, values, strict=True))
    if series.past_only:
        times = table.required_times("building each period from earlier data").take(rows)
        for own, end in zip(settings, _ends(study, times, table.origin), strict=True):
            own["uncertainty.end"] = end
    actuals = reader.actuals(series.actuals, sources[0]) if series.actuals else [None] * len(rows)
    places = [" and ".join(s.table.place(s.rows[at]) for s in sources) for at in range(len(rows))]
    labels = np.arange(1, len(rows) + 1) if table.times is None else table.times.instants[rows]
    return Axis(PERIOD, labels, list(map(Step, settings, places, actuals))), reader.warnings


class _Reader:
    def __init__(self, study: Study, supplies: Supplies, series: Series) -> None:
        self._study, self._tables, self._series = study, supplies.tables, series
        self._case: Case = supplies.case(study)
        self._farms: Farms = assemble(self._case, study)[0].farms
        self._form: TableFormat = study.uncertainty or TableFormat()
        self.warnings: list[str] = []

    def forecasts(self, path: File) -> _Source:
        farms = self._farms.take(np.isin(self._farms.label, [farm.name for farm in self._study.wind]))
        table, megawatts = self._wind(path, farms)
        if len(own := self._case.network.farms.label):
            self.warnings.append(f"{table.origin}: the case's own farms keep their forecasts: {listing(own)}.")
        # Converting units can leave full output a hair above capacity.
        full = np.isclose(megawatts, farms.capacity, rtol=_ROUNDING, atol=0)
        keys = [f"wind.{name}.forecast" for name in table.names]
        return _Source(table, keys, np.where(full, farms.capacity, megawatts), self._window(table))

    def loads(self, path: File) -> _Source:
        by_bus = zip(self._case.regions, self._case.network.buses.load, strict=False)  # it may have none
        if not (regions := list(dict.fromkeys(region for region, load in by_bus if load > 0))):
            raise InputError(f"{path}: the case has no load regions. Sweep network.load_scale instead.")
        # The unit and sheet under [uncertainty] describe the wind's tables.
        form = self._form.model_copy(update={"unit": None, "sheet": None})
        table = read_table(path, regions, form, every=False)
        self.warnings += table.warnings
        if absent := [region for region in regions if region not in table.names]:
            self.warnings.append(f"{table.origin}: regions with no column keep their load: {listing(absent)}.")
        keys = [f"network.region_load.{name}" for name in table.names]
        return _Source(table, keys, table.megawatts(), self._window(table))

    def actuals(self, path: File, periods: _Source) -> list[Any]:
        table, megawatts = self._wind(path, self._farms)
        groups = _rows_by_period(table, periods)
        empty = [row for row, group in zip(periods.rows, groups, strict=True) if not len(group)]
        if len(empty) == len(groups):
            raise InputError(f"{table.origin}: has no row in any period. Give a record of the same days.")
        if empty:
            self.warnings.append(
                f"{table.origin}: has no row for {len(empty):,} of {len(groups):,} periods, which are solved "
                f"but not tested. The first is {periods.table.place(empty[0])}."
            )
        return [dict(zip(table.names, megawatts[group].T, strict=True)) for group in groups]

    def _wind(self, path: File, farms: Farms) -> tuple[PowerTable, Floats]:
        if not len(farms):
            raise InputError(f"{path}: the study has no farm for this table. Add a [[wind]] table for each.")
        table = read_table(path, list(farms.label), self._form)
        megawatts, warnings = self._tables.megawatts(table, farms)
        self.warnings += warnings
        return table, megawatts

    def _window(self, table: PowerTable) -> Ints:
        rows, start, end = table.time_order(), self._series.start, self._series.end
        if start is None and end is None:
            return rows
        times = table.required_times("a start or an end").take(rows)
        inside = np.ones(len(rows), dtype=bool)
        if start is not None:
            inside &= ~times.before(_moment("start", start), table.origin)
        if end is not None:
            inside &= times.before(_moment("end", end), table.origin)
        if not inside.any():
            raise InputError(
                f"{table.origin}: no row lies from the start ({start or 'not set'}) to before the end "
                f"({end or 'not set'}). Its times run from {times.clock[0]} to {times.clock[-1]}."
            )
        return rows[inside]


def _moment(name: str, given: str | date) -> str:
    try:
        return str(Uncertainty(start=str(given)).start)
    except ValueError:
        raise InputError(f'{name}: {given} is no date or time such as "2020-07-01" or "2020-07-01 12:00".') from None


def _ends(study: Study, times: Times, origin: str) -> list[str]:
    """Each period's `uncertainty.end`: its own start, or the study's `end` where that is earlier."""
    settings = study.uncertainty
    if settings is None:
        raise InputError("The study has no [uncertainty] table, so no data to keep to the past. Add one.")
    zone = "" if times.utc is None else "+00:00"
    starts = [f"{start}{zone}" for start in np.datetime_as_string(times.instants, "s")]
    if not settings.end:
        return starts
    return np.where(times.before(settings.end, origin), starts, settings.end).tolist()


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
    own, other = (first.required_times(f"matching {second.origin}"), second.required_times(f"matching {first.origin}"))
    if (own.utc is None) != (other.utc is None):
        bare, zoned = (first, second) if own.utc is None else (second, first)
        raise InputError(
            f"{bare.origin}: its times have no zone, but those of {zoned.origin} have. Name it under "
            '[uncertainty], such as `time_zone = "UTC"`.'
        )
    return own.instants, other.instants


def _require_same_periods(first: _Source, second: _Source) -> None:
    for own, other in ((first, second), (second, first)):
        if instants := _instants(own.table, other.table):
            for row in own.rows[~np.isin(instants[0][own.rows], instants[1][other.rows])]:
                raise InputError(
                    f"{own.table.place(row)}: {other.table.origin} has no row for {instants[0][row]}. Give "
                    "both the same times, or a start and an end that both cover."
                )


def _rows_by_period(actuals: PowerTable, periods: _Source) -> list[Ints]:
    """A period lasts one step of its table, or until the next begins."""
    instants = _instants(periods.table, actuals)
    if instants is None:
        return list(periods.rows[:, None])
    every, order = np.sort(instants[0]), actuals.time_order()
    starts, came = instants[0][periods.rows], instants[1][order]
    ends = every + usual_step(every, periods.table.origin)
    ends[:-1] = np.minimum(ends[:-1], every[1:])
    bounds = np.searchsorted(came, [starts, ends[np.searchsorted(every, starts)]])
    return [order[first:last] for first, last in bounds.T]
