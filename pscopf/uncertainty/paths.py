"""Samples for a guarantee on the whole horizon: each is a path of errors through all the periods.

The periods' series stand side by side as one wide set of farms. Bounds, splits and tests then work as for one period.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.findings import Code, distinct, messages
from pscopf.grid.case import Period
from pscopf.grid.network import Farms, Floats, Ints
from pscopf.io.tables.cache import Tables
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty import ensembles, models, sources
from pscopf.uncertainty.holdout import TEST_SAMPLES, SamplePool, design_share, is_for_design
from pscopf.uncertainty.models import Stream, generator
from pscopf.uncertainty.sources import Draw
from pscopf.words import time_text

_DAY = np.timedelta64(1, "D")


def side_by_side(periods: Sequence[Period]) -> Farms:
    def of_period(at: int, farms: Farms) -> Farms:
        series = np.where(farms.series == "", "", f"{at}:" + farms.series)
        return replace(farms, label=f"{at}:" + farms.label, series=series)

    return reduce(Farms.join, (of_period(at, period.network.farms) for at, period in enumerate(periods)))


def draw_paths(
    settings: Uncertainty, periods: Sequence[Period], needed: int, samples: Any, tables: Tables, hold_out: bool
) -> list[Draw]:
    """By period. The same row of each is one path, also among those that test or validate."""
    series = [sources.unscaled(period.network.farms.by_series, settings.scale) for period in periods]
    if (samples is None and settings.source in (None, "gaussian", "markov")) or callable(samples):
        count = settings.samples if isinstance(settings.samples, int) else needed + TEST_SAMPLES * hold_out
        pool, warnings = _modelled(settings, periods, series, count, samples, tables)
        design = design_share(count) if isinstance(settings.samples, int) else needed
        pool = replace(pool, for_design=np.arange(len(pool.record)) < design)
    elif samples is None or ensembles.is_forecast(samples):
        pool, warnings = _recorded(settings, periods, series, samples, tables)
    else:
        record = flattened(samples, periods)
        pool, warnings = SamplePool("samples", record, np.arange(0, len(record), settings.thin)), []
        settings = settings.model_copy(update={"samples": settings.samples or "all"})
    whole = sources.from_pool(settings, side_by_side(periods), needed, pool, warnings, hold_out)

    def part(values: Floats, at: int) -> Floats:
        return np.ascontiguousarray(np.split(values, len(periods), axis=1)[at])

    held = whole.wind_source["held_out"]
    return [
        Draw(
            part(whole.errors, at),
            xr.Dataset({"held_out": (held.dims, part(held.values, at))}, attrs=whole.wind_source.attrs),
            whole.findings,
            whole.test and replace(whole.test, errors=part(whole.test.errors, at)),
        )
        for at in range(len(periods))
    ]


def flattened(paths: Any, periods: Sequence[Period]) -> Floats:
    """A user's paths by (sample, period, series), checked, with the periods side by side."""
    series = [period.network.farms.by_series for period in periods]
    if isinstance(paths, xr.DataArray) and "period" in paths.indexes:
        index = paths.indexes["period"]
        index = index.tz_convert(None) if getattr(index, "tz", None) else index
        at = index.get_indexer([period.time for period in periods]) if index.is_unique else np.array([-1])
        if at.min() < 0:
            raise InputError(
                f"samples: must have the period {time_text(periods[int(at.argmin())].time)}, and each just once."
            )
        paths = paths.isel(period=at)
    if isinstance(paths, xr.DataArray) and "period" in paths.dims:
        paths = paths.transpose(..., "period", *{"farm", "series"} & set(paths.dims))
    if np.ndim(paths) != 3 or np.shape(paths)[1] != len(series):
        raise InputError(
            f'samples: under guarantee = "horizon" each is a path, so their shape must be (samples, {len(series)}, '
            f"{len(series[0])}), by period and series. It is {np.shape(paths)}."
        )
    by_period = paths if isinstance(paths, xr.DataArray) else np.asarray(paths)
    return np.hstack([sources.as_errors(by_period[:, at], farms)[0] for at, farms in enumerate(series)])


def _modelled(
    settings: Uncertainty, periods: Sequence[Period], series: Sequence[Farms], count: int, sampler: Any, tables: Tables
) -> tuple[SamplePool, list[str]]:
    """With fresh paths to validate on, since no period can draw its part of one alone."""
    model, warnings = (xr.Dataset(), []) if sampler else sources.described(settings, series[0], tables)
    sources.within_limits(count + TEST_SAMPLES, reduce(Farms.join, series))

    def paths(count: int, rng: np.random.Generator) -> Floats:
        if sampler:
            return flattened(sampler(count, rng), periods)
        if settings.source == "markov":
            return np.hstack(models.run_markov(model, series, count, rng))
        return np.hstack(models.run_gaussian(model, series, settings.persistence, count, rng))

    built, fresh = (
        paths(max(count, 1), generator(settings.seed, Stream.BUILD)),
        paths(TEST_SAMPLES, generator(settings.seed, Stream.VALIDATE)),
    )
    rows = np.arange(len(built) + len(fresh))
    return SamplePool(
        settings.source or "samples", np.vstack([built, fresh]), rows[: len(built)], rows[len(built) :]
    ), warnings


def _recorded(
    settings: Uncertainty, periods: Sequence[Period], series: Sequence[Farms], samples: Any, tables: Tables
) -> tuple[SamplePool, list[str]]:
    """A path is a recorded day, or as many whole days as the horizon takes, from the first period's time of day."""
    hours = np.cumsum([0, *(period.hours for period in periods)])
    offsets, stride = (3600 * hours[:-1]).round().astype("timedelta64[s]"), int(np.ceil(hours[-1] / 24 - 1e-9)) * _DAY
    first = periods[0].time if isinstance(periods[0].time, np.datetime64) else np.datetime64("1970-01-01")

    def spell(starts: Any) -> Ints:
        return np.asarray((starts - first) // stride, np.intp)

    every = settings.model_copy(update={"thin": 1})
    found = [
        sources.recorded_pool(every, farms, tables, samples, period.time, spell=spell)
        for period, farms in zip(periods, series, strict=True)
    ]
    pools = [pool for pool, _ in found]
    warnings = list(messages(distinct([Code.WIND.findings(said) for _, said in found])))
    pool, count = pools[0], len(pools[0].record)
    if pool.starts is not None:
        order = np.argsort(pool.starts, kind="stable")
        starts, spells = pool.starts[order], np.unique(spell(pool.starts))
        wanted = (first + spells * stride)[:, None] + offsets
        at = np.searchsorted(starts, wanted, "right") - 1
        is_whole = ((at >= 0) & (wanted - starts[at] < np.median(np.diff(starts)))).all(axis=1)
        if (np.diff(at[is_whole], axis=1) == 0).any():
            raise InputError(
                f"{pool.origin}: has fewer rows than the study has periods in the same time, so it does not show how "
                'errors change between them. Give a record at their step, or set uncertainty.guarantee = "period".'
            )
        rows, for_design = order[at[is_whole]], is_for_design(spells, settings.seed)[is_whole]
    elif settings.source == "errors" and samples is None:  # With no times, consecutive rows are a path.
        rows, for_design = np.arange(count - count % len(periods)).reshape(-1, len(periods)), None
    else:  # a member
        rows, for_design = np.arange(count)[:, None].repeat(len(periods), axis=1), None
    inside, later = (
        np.flatnonzero(np.all([np.isin(rows[:, at], getattr(each, part)) for at, each in enumerate(pools)], axis=0))
        for part in ("rows", "later")
    )
    if not len(inside):
        raise InputError(
            f"{pool.origin}: has no run of rows through all {len(periods):,} periods, from their time of day. Give a "
            'record with no gaps at their step, or set uncertainty.guarantee = "period".'
        )
    record = np.hstack([each.record[rows[:, at]] for at, each in enumerate(pools)])
    paths = SamplePool(pool.origin, record, inside[:: settings.thin], later, pool.end, for_design=for_design)
    return replace(paths, are_draws=pool.are_draws), warnings
