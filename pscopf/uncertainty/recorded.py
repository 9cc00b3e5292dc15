"""The `errors` and `history` sources, whose samples are errors that really occurred."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Farms, Floats, Ints
from pscopf.io.tables.cache import Tables, window
from pscopf.io.tables.power_table import PowerTable, require_one_clock
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.holdout import SamplePool, days_wanted, is_for_design
from pscopf.uncertainty.models import Stream, generator
from pscopf.uncertainty.pooling import PooledErrors

Spell = Callable[[Any], Ints]  # numbers the stretches of time that count as independent, in the place of days
_LEAST_FITTED = 250  # rows
# By default `history` takes the nearest fifth of the record, and no fewer rows than this.
_LEAST_NEIGHBOURS = 500
# A share of capacity by which the neighbours' mean forecast may miss today's without a warning.
_FAR = 0.25


@dataclass(frozen=True, eq=False)
class _Periods:
    """The forecast periods that have actual output, in order of time."""

    forecast_rows: Ints
    actual_rows: Ints  # one instant in each
    times: Times  # of those instants
    warnings: tuple[str, ...]


def errors(settings: Uncertainty, farms: Farms, tables: Tables) -> tuple[SamplePool, list[str]]:
    """The rows of a table of errors."""
    (table,) = tables.of(settings, list(farms.label))
    record, warnings = tables.megawatts(table, farms, of_errors=True)
    rows, later = np.arange(len(record)), np.arange(0)
    if settings.start or settings.end:
        times = table.required_times("a window from `start` to `end`")
        rows, later = map(np.flatnonzero, window(times, settings))
    day = starts = None
    try:
        day = None if table.times is None else table.times.days
        starts = table.times.instants if table.times and table.times.are_dates else None
    except InputError as fault:
        warnings.append(f"{fault} Until then its rows count as having no times.")
    pool = SamplePool(table.origin, record, rows[:: settings.thin], later[:: settings.thin], settings.end, day, starts)
    return pool, warnings


def history(
    settings: Uncertainty,
    farms: Farms,
    tables: Tables,
    count: int,
    hold_out: bool = False,
    is_pooled: bool = False,
    spell: Spell | None = None,
) -> tuple[SamplePool, list[str]]:
    """Errors of the periods whose forecasts were nearest to today's; or of all, pooled or for paths.

    Limits must hold at each instant, so a sample is the output at one instant less the period's forecast:
    the period's mean would hide its swings. Instants of one period are near copies, so only one is used.
    """
    forecasts, actuals = tables.of(settings, list(farms.label))
    forecast, warnings = tables.megawatts(forecasts, farms)
    actual, more = tables.megawatts(actuals, farms)
    periods = matched_periods(forecasts, actuals, settings, tables)
    warnings = list(dict.fromkeys([*warnings, *more, *periods.warnings]))
    forecast = forecast[periods.forecast_rows]
    record = actual[periods.actual_rows] - forecast
    if not record.any():
        raise InputError(
            f"{actuals.origin}: equals the forecasts in {forecasts.origin}, so there are no errors. "
            "Check `uncertainty.forecast_file` and `uncertainty.actual_file`. Where one file has both series, give "
            "each farm `forecast_column` and `actual_column`."
        )
    output = actual[periods.actual_rows]
    warnings += tables.derived(
        ("mismatch", periods), lambda: _mismatch(forecast, output, periods.times, actuals.origin)
    )
    inside, later = (np.flatnonzero(rows)[:: settings.thin] for rows in window(periods.times, settings))
    times, starts = periods.times, forecasts.required_times("a record").instants[periods.forecast_rows]
    spells = spell(starts) if spell and times.are_dates else times.days
    pool = SamplePool(
        actuals.origin, record, inside, later, settings.end, times.days, starts if times.are_dates else None
    )
    gap = (forecast - farms.forecast) / np.where(farms.is_load, forecast.max(axis=0).clip(min=1), farms.capacity)
    distance = np.einsum("rf,rf->r", gap, gap)
    # The pool must not depend on `count`, or draws of different sizes would come from different spreads.
    size = settings.neighbours or max(len(inside) // 5, _LEAST_NEIGHBOURS)
    rows, for_design = _nearest(inside, distance, size, settings.seed), is_for_design(spells, settings.seed)

    def if_far(rows: Ints, advice: str = "Give") -> list[str]:
        miss = gap[rows].mean(axis=0)
        farm = np.abs(miss).argmax()
        return [
            f"{forecasts.origin}: few forecasts are like today's. For '{farms.label[farm]}' the periods used "
            f"average {forecast[rows, farm].mean():.4g} MW against {farms.forecast[farm]:.4g} MW, so their "
            f"errors may not be today's. {advice} a longer record."
        ] * bool(abs(miss[farm]) > _FAR)

    if is_pooled and (fitted := for_design & np.isin(np.arange(len(record)), inside)).sum() >= _LEAST_FITTED:
        key = ("pooled", periods, fitted.tobytes(), forecast.sum(axis=0).tobytes(), record.sum(axis=0).tobytes())
        pooled = tables.derived(key, lambda: PooledErrors(forecast, record, fitted, settings.seed))
        warnings.append(
            f"{actuals.origin}: its errors are resized to today's forecast by a fit. The guarantee takes that fit as "
            "right, and β does not count its error. With `uncertainty.pooled = false`, none is resized."
        )
        return replace(pool, record=pooled.at(farms.forecast), for_design=for_design), warnings + if_far(rows)
    if settings.pooled:
        warnings.append(f"{actuals.origin}: is too short to be pooled, which takes {4 * _LEAST_FITTED:,} periods.")
    if spell:
        warnings.append(f"{actuals.origin}: every day is a path as it was recorded, whatever its forecasts were.")
        return pool, warnings + if_far(inside)
    if hold_out and settings.neighbours is None:
        # Like forecasts come in spells, and a test counts days. So widen the search until it has enough of them.
        wanted = days_wanted(settings.epsilon, settings.beta)
        while len(np.unique(times.days[rows[~for_design[rows]]])) < wanted and len(rows) < len(inside) // 2:
            rows = _nearest(inside, distance, min(len(rows) * 5 // 4, len(inside) // 2), settings.seed)
    if len(rows) < min(count, len(inside)):
        warnings.append(
            f"{actuals.origin}: {count:,} samples are wanted, but only the {len(rows):,} periods with the "
            f"nearest forecasts are used, of {len(inside):,}. Give a longer record, or raise "
            "`uncertainty.neighbours`, which takes in forecasts less like today's."
        )
    # Fewer neighbours do not help where the guarantee needs all that there are.
    warnings += if_far(rows, "Give" if hold_out or len(rows) <= count else "Lower `uncertainty.neighbours`, or give")
    # Later periods test the result when they are as near as those that could build it.
    alike = later if len(rows) == len(inside) else later[distance[later] <= distance[rows].max()]
    return replace(pool, rows=rows, later=alike), warnings


def matched_periods(forecasts: PowerTable, actuals: PowerTable, settings: Uncertainty, tables: Tables) -> _Periods:
    return tables.derived(
        ("periods", forecasts, actuals, settings.seed), lambda: _match(forecasts, actuals, settings.seed)
    )


def _mismatch(forecast: Floats, actual: Floats, times: Times, origin: str) -> list[str]:
    """Warn when the values suggest that the two tables differ in unit or in clock."""
    expected, output = forecast.sum(axis=1), actual.sum(axis=1)
    if len(output) < 72:
        return []
    if not expected.mean() / 1.8 <= output.mean() <= 1.8 * expected.mean():
        return [
            f"{origin}: output averages {output.mean():.4g} MW against forecasts of {expected.mean():.4g} MW. If one "
            "table holds energy, or another unit, set `unit` under [uncertainty.forecast] or [uncertainty.actual]."
        ]
    most_lag = min(len(output) // 4, 96)
    spread = [np.std((np.roll(output, -lag) - expected)[most_lag:-most_lag]) for lag in range(-most_lag, most_lag + 1)]
    lag = min(range(-most_lag, most_lag + 1), key=lambda lag: (round(spread[lag + most_lag], 6), abs(lag)))
    if spread[lag + most_lag] + 1e-6 >= 0.8 * spread[most_lag]:
        return []
    minutes = abs(lag) * usual_step(times.instants, origin) / np.timedelta64(1, "m")
    return [
        f"{origin}: output fits the forecasts far better {minutes:g} minutes {'later' if lag > 0 else 'earlier'}. If "
        "the clocks differ, set `time_zone` or `time_marks` under [uncertainty.forecast] or [uncertainty.actual]."
    ]


def _nearest(rows: Ints, distance: Floats, size: int, seed: int) -> Ints:
    # Calm days tie by the hundred; taking the earliest of them would favour one season.
    shuffled = generator(seed, Stream.TIES).permutation(rows)
    return np.sort(shuffled[np.argsort(distance[shuffled], kind="stable")[:size]])


def _match(forecasts: PowerTable, actuals: PowerTable, seed: int) -> _Periods:
    forecast_times, actual_times = (table.required_times('source "history"') for table in (forecasts, actuals))
    require_one_clock(forecasts, actuals)
    forecast_order, actual_order = forecasts.time_order(), actuals.time_order()
    starts, instants = forecast_times.instants[forecast_order], actual_times.instants[actual_order]
    ends = starts + usual_step(starts, forecasts.origin)
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    first = np.searchsorted(instants, starts)
    counts = np.searchsorted(instants, ends) - first
    matched = counts > 0
    if not matched.any():
        raise InputError(
            f"{actuals.origin}: runs from {instants[0]} to {instants[-1]}, and shares no time with "
            f"{forecasts.origin}, which runs from {starts[0]} to {starts[-1]}. Give records of the same days."
        )
    chosen = first + (generator(seed, Stream.INSTANTS).random(len(starts)) * counts).astype(np.intp)
    rows = actual_order[chosen[matched]]
    warnings = []
    if not matched.all():
        warnings.append(
            f"{forecasts.place(forecast_order[matched.argmin()])}: this forecast has no actual output to "
            f"match. {np.sum(~matched):,} of {len(starts):,} are left out for that."
        )
    if stray := len(instants) - counts.sum():
        warnings.append(f"{actuals.origin}: {stray:,} of {len(instants):,} rows have no forecast to match.")
    return _Periods(forecast_order[matched], rows, actual_times.take(rows), tuple(warnings))
