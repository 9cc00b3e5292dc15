"""The `ensemble` and `quantiles` sources: a forecast that says how wide its own errors are.

Members are too few to certify much, and often too narrow. So each period's forecast gives only a centre, and a width on
each side. The record says by how many widths the actual values fell from the centre, and those are the samples.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError, listing
from pscopf.grid.network import Farms, Floats
from pscopf.io.tables.cache import Tables, window
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.holdout import SamplePool
from pscopf.uncertainty.models import Stream, generator
from pscopf.uncertainty.recorded import matched_periods

LEVELS = {
    "ensemble": "member",
    "quantiles": "quantile",
}  # by source: the column, or dimension, that tells its rows apart
_QUANTILES = (0.1, 0.5, 0.9)  # of an ensemble's members
_NARROWEST = 0.005  # of a series' size; a narrower forecast says nothing of the errors on a wide day


@dataclass(frozen=True, eq=False)
class Forecasts:
    table: PowerTable  # for its origin and its times
    members: Floats  # MW by (row, member or rising quantile, series)
    band: Floats  # by (row; low, centre or high; series)
    are_members: bool


def is_forecast(samples: Any) -> bool:
    return isinstance(samples, xr.DataArray) and not set(LEVELS.values()).isdisjoint(samples.dims)


def pool(settings: Uncertainty, series: Farms, tables: Tables, given: Any, time: Any) -> tuple[SamplePool, list[str]]:
    """For the period at `time`, or else for the last row. `given` is a DataArray in the place of the table."""
    key = ("ensemble", settings.file, id(given), series.capacity.tobytes(), *series.label)
    forecasts, warnings = tables.derived(key, lambda: _read(settings, series, tables, given))
    origin, now = forecasts.table.origin, _row_at(forecasts.table, time)
    if settings.actual_file is None:
        # Members that were sorted would pass for a record that is autocorrelated.
        record = generator(settings.seed, Stream.TIES).permutation(forecasts.members[now]) - series.forecast
        assumed = "The guarantee is what its members earn, if what comes is like one more of them."
        assumed = assumed if forecasts.are_members else "Its outer quantiles are covered, which certifies nothing."
        said = f"{origin}: has no record to be calibrated on. {assumed} Give uncertainty.actual_file."
        return SamplePool(origin, record, np.arange(len(record)), are_draws=forecasts.are_members), [*warnings, said]
    actuals = tables.wind(settings.actual_file, list(series.label), "actual", settings, True)
    actual, more = tables.megawatts(actuals, series)
    past = matched_periods(forecasts.table, actuals, settings, tables)
    centre, width = forecasts.band[:, 1], np.diff(forecasts.band, axis=1)
    least = _NARROWEST * np.where(series.is_load, centre.max(axis=0), series.capacity)
    error, widths = actual[past.actual_rows] - centre[past.forecast_rows], width.clip(min=least)
    is_high = error > 0
    record = error / np.where(is_high, widths[past.forecast_rows, 1], widths[past.forecast_rows, 0])
    record = record * np.where(is_high, widths[now, 1], widths[now, 0]) + centre[now] - series.forecast
    is_wide = width.sum(axis=1) > least
    is_alike = (is_wide[past.forecast_rows] | ~is_wide[now]).all(axis=1) & (past.forecast_rows != now)
    inside, later = (np.flatnonzero(rows & is_alike)[:: settings.thin] for rows in window(past.times, settings))
    if not len(inside):
        raise InputError(f"{origin}: has no other period with a spread and an actual value. Give a longer record.")
    starts = forecasts.table.required_times("a record").instants[past.forecast_rows]
    found = SamplePool(actuals.origin, record, inside, later, settings.end, past.times.days, starts)
    return found, [*warnings, *more, *past.warnings]


def _row_at(table: PowerTable, time: Any) -> int:
    times, order = table.required_times("a forecast by period"), table.time_order()
    if time is None:
        return int(order[-1])
    starts = times.instants[order]
    if times.are_dates != isinstance(time, np.datetime64):
        raise InputError(f"{table.origin}: its rows and the study's periods must both have times, or neither.")
    at = int(np.searchsorted(starts, time, "right")) - 1
    if at < 0 or (
        starts[at] != time and not (len(starts) > 1 and time < starts[at] + usual_step(starts, table.origin))
    ):
        raise InputError(f"{table.origin}: has no forecast for {time}. Add it, or set periods.start and periods.end.")
    return int(order[at])


def _read(settings: Uncertainty, series: Farms, tables: Tables, given: Any) -> tuple[Forecasts, list[str]]:
    level = LEVELS[str(settings.source)] if given is None else "member" if "member" in given.dims else "quantile"
    by_level = (
        tables.by_level(settings, list(series.label), level) if given is None else _as_tables(given, series, level)
    )
    checked = [tables.megawatts(table, series) for table in by_level.values()]
    members, table = np.stack([values for values, _ in checked], axis=1), next(iter(by_level.values()))
    if len(by_level) < len(_QUANTILES):
        raise InputError(f"{table.origin}: has only the {level}s {listing(by_level)}. Give at least three.")
    if level == "member":
        band = np.quantile(members, _QUANTILES, axis=1).transpose(1, 0, 2)
    else:
        shares = _shares(table.origin, list(by_level))
        members, names = members[:, np.argsort(shares)], np.array(list(by_level))[np.argsort(shares)]
        for row, at, column in np.argwhere(np.diff(members, axis=1) < -1e-9)[:1]:
            raise InputError(
                f"{table.origin}: for '{series.label[column]}' at {table.required_times('a forecast').clock[row]}, "
                f"quantile {names[at]} is above {names[at + 1]}. P90 must be the value that 90% stay below."
            )
        band = members[:, [0, 1 + int(np.abs(np.sort(shares)[1:-1] - 0.5).argmin()), -1]]
    return Forecasts(table, members, band, level == "member"), list(dict.fromkeys(checked[0][1]))


def _shares(origin: str, names: list[str]) -> Floats:
    """Bare numbers are per cent if any is above 1."""
    numbers, in_percent = np.array([_number(origin, name) for name in names]).T
    shares = numbers / np.where((in_percent > 0) | (numbers[in_percent == 0] > 1).any(), 100, 1)
    if shares.max() > 1 or len(set(shares)) < len(shares):
        raise InputError(f"{origin}: has the quantiles {listing(names)}. Give each once, from P0 to P100.")
    return np.asarray(shares)


def _number(origin: str, name: str) -> tuple[float, bool]:
    if not (match := re.fullmatch(r"(?i)([pq]?) ?(\d+(?:[.,]\d+)?(?:e[+-]?\d{1,2})?) ?(%?)", name.strip())):
        raise InputError(f"{origin}: '{name[:40]}' is no quantile. Write it as P10, 10 or 0.1.")
    return float(match[2].replace(",", ".")), bool(match[3]) or match[1].lower() == "p"


def _as_tables(given: xr.DataArray, series: Farms, level: str) -> dict[str, PowerTable]:
    when, across = (
        next((dim for dim in dims if dim in given.indexes), None) for dims in (("period", "time"), ("series", "farm"))
    )
    if when is None or across is None or given.ndim != 3 or not given.size or not given.indexes[across].is_unique:
        raise InputError(
            f"samples: a forecast is in MW by period, {level} and series. Label each, once, and leave none empty."
        )
    if lacking := [name for name in series.label if name not in given.indexes[across]]:
        raise InputError(f"samples: has no series {listing(map(repr, lacking))}. Name them as the study does.")
    given, index = given.sel({across: series.label}).transpose(level, when, across), given.indexes[when]
    names, values = [str(name) for name in given[level].values], np.asarray(given.values, dtype=float)
    for member, row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"samples: '{series.label[column]}' has no value for {level} {names[member]} at {index[row]}.")
    is_zoned = getattr(index, "tz", None) is not None
    clock = (index.tz_convert(None) if is_zoned else index).to_numpy()
    clock = clock.astype("datetime64[s]") if isinstance(index, pd.DatetimeIndex) else clock
    times, rows = Times("samples", clock, clock if is_zoned else None), np.arange(len(clock))[:, None]
    table = PowerTable("samples", tuple(series.label), values[0], ["MW"] * len(series), rows, "row", _times=times)
    return {name: replace(table, values=each) for name, each in zip(names, values, strict=True)}
