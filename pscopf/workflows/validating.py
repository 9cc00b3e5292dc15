"""From a result to its validation: on fresh samples of its own wind source, on a user's, or on a table."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError, listing
from pscopf.findings import Code, distinct, messages
from pscopf.grid.network import Floats
from pscopf.io.assembly.series import File, read_farms, read_wind
from pscopf.io.assembly.timetable import table_format
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.table import MissingColumn
from pscopf.progress import Listener, Progress
from pscopf.results.answer import Answer
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.paths import flattened, side_by_side
from pscopf.uncertainty.sources import UserSamples, fresh
from pscopf.verification.validation import Validation, count_violations, pooled
from pscopf.words import time_text

_NO_WIND = "The study has no errors to sample. Give it [[wind]] farms and an [uncertainty] table."


def validate_each(
    answer: Answer,
    test: Callable[[Answer, Listener | None], Validation],
    listener: Listener | None = None,
    are_paths: bool = False,
) -> Validation:
    """`test` validates one period. `are_paths`: under a horizon, the same row of each period's samples is one path."""
    if not (answer.periods and (solved := answer.solved_periods)):
        return test(answer, listener)
    by_time, by_paths = {}, are_paths and bool(answer.joint_periods)
    solved = answer.joint_periods if by_paths else solved
    for done, period in enumerate(solved):
        if listener:
            listener(Progress(f"validating period {done + 1:,} of {len(solved):,}", done, len(solved)))
        time = pd.Timestamp(period.time) if isinstance(period.time, np.datetime64) else period.time
        by_time[time] = test(period, None)
    warnings = list(messages(distinct([Code.WIND.findings(each.warnings) for each in by_time.values()])))
    if missing := [time_text(period.time) for period in answer.periods if period.status != "optimal"]:
        warnings.insert(0, f"Infeasible, and so not validated: {listing(missing, 6)}.")
    if len(solved) < len(answer.solved_periods):
        warnings.append(f"The paths start at {time_text(solved[0].time)}. For the kept periods, validate their plan.")
    return pooled(by_time, warnings, by_paths)


def validate_on_samples(answer: Answer, samples: int | UserSamples, seed: int | None) -> Validation:
    """Under a horizon a user's sampler, or an array of three dimensions, gives paths."""
    periods, source = answer.joint_periods, answer.each_period[-1].wind_source
    if not (periods and len(answer.network.farms) and (callable(samples) or np.ndim(samples) == 3)):
        return validate_each(
            answer, lambda each, _: validate_answer(each, samples, seed), None, isinstance(samples, Integral)
        )
    stretch, built = [each.period for each in periods], np.hstack([each.values("samples") for each in periods])
    given = (lambda *asked: flattened(samples(*asked), stretch)) if callable(samples) else flattened(samples, stretch)
    errors, warnings = fresh(source, side_by_side(stretch), 10_000, seed, given, built)
    parts = iter(np.split(errors, np.cumsum([len(each.network.farms) for each in periods]), axis=1))
    return validate_each(answer, lambda each, _: _counted(each, next(parts), warnings), None, True)


def validate_answer(
    answer: Answer,
    samples: int | UserSamples = 10_000,
    seed: int | None = None,
    listener: Listener | None = None,
    source: xr.Dataset | None = None,
) -> Validation:
    """`source` takes the place of the wind source kept in the answer."""
    if answer.status != "optimal":
        raise InputError("The study is infeasible, so there is no dispatch to validate.")
    count, supplied = (int(samples), None) if isinstance(samples, Integral) else (10_000, samples)
    source = answer.wind_source if source is None else source
    if not len(answer.network.farms) or (source is None and supplied is None):
        raise InputError(_NO_WIND)
    return _counted(
        answer, *fresh(source, answer.network.farms, count, seed, supplied, answer.values("samples")), listener
    )


def _counted(answer: Answer, errors: Floats, warnings: tuple[str, ...], listener: Listener | None = None) -> Validation:
    if answer.study.security.overload_penalty is None:  # Its overloads were not paid for, and widen nothing.
        answer = replace(answer, data=answer.data.isel(limit=slice(0, 0)))
    epsilon = answer.certificate.epsilon if answer.certificate else None
    return replace(count_violations(answer, errors, listener), epsilon=epsilon, warnings=warnings)


def validate_on_table(answer: Answer, path: Path, listener: Listener | None = None) -> Validation:
    """On every row of a table of errors that did not build the answer, read as the study reads its own."""
    farms, tables = answer.network.farms.by_series, Tables()
    if not len(farms):
        raise InputError(_NO_WIND)
    if answer.study.uncertainty and answer.study.uncertainty.source == "errors":
        tables = tables.using(answer.study.series)
    form = answer.study.uncertainty or Uncertainty()
    table = tables.wind(path, list(farms.label), "errors", form, True)
    errors, warnings = tables.megawatts(table, farms, of_errors=True)
    validation = validate_answer(answer, errors, None, listener)
    return replace(validation, warnings=(*warnings, *validation.warnings))


def validate_on_actuals(answer: Answer, path: File, listener: Listener | None = None) -> Validation:
    """Each period on the rows of a table of the farms' output that fall in it. A result without periods takes all."""
    if not (answer.solved_periods and len(farms := answer.network.farms)):
        raise InputError(f"{path}: the result has no wind farm, or no dispatch, to test on it.")
    study, warnings = answer.study, list[str]()
    form = table_format(study.uncertainty or Uncertainty(), study.periods)
    tables = Tables().using(study.series)
    try:
        feed, by_series = read_wind(path, "actual", farms.by_series, form, tables, warnings), True
    except MissingColumn:  # A fleet's members may each have a column.
        if not (farms.series != "").any() or (
            feed := read_farms(path, "actual", farms, form, tables, warnings)
        ).count > len(feed.components):
            raise
        by_series = False
    times, output = feed.times, feed.megawatts[feed.rows]
    if answer.periods and times.are_dates != isinstance(answer.periods[0].time, np.datetime64):
        raise InputError(f"{path}: its rows and the result's periods must both have times, or neither.")

    def rows(period: Answer) -> Any:
        length = np.timedelta64(round(3600 * period.hours), "s") if times.are_dates else 1
        return (
            (times.instants >= period.time) & (times.instants < period.time + length) if answer.periods else slice(None)
        )

    def test(period: Answer, say: Listener | None) -> Validation:
        came, now = output[rows(period)], period.network.farms
        errors = (
            now.adding_up_to(came - now.by_series.forecast)
            if by_series
            else now.clipped(came - now.forecast - now.load)
        )
        return count_violations(period, errors, say)

    if untested := [period for period in answer.periods if not rows(period).any()]:
        if not (tested := tuple(period for period in answer.solved_periods if period not in untested)):
            raise InputError(
                f"{path}: has no row in any period. Its times run from {times.clock[0]} to {times.clock[-1]}."
            )
        warnings.append(
            f"{path}: has no row for {listing((time_text(each.time) for each in untested), 4)}: NOT tested."
        )
        answer = replace(answer, periods=(*tested, *(each for each in answer.periods if each.status != "optimal")))
    validation = validate_each(answer, test, listener)
    return replace(validation, warnings=(*warnings, *validation.warnings))
