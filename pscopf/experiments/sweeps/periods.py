"""The rows of tables of forecasts and regional loads, as an axis of independent periods."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.experiments.sweeps.axes import Axis, Step
from pscopf.experiments.sweeps.plan import PERIOD
from pscopf.findings import Code, Finding, in_scope
from pscopf.io.assembly.additions import Additions
from pscopf.io.assembly.series import (
    File,
    Source,
    read_forecasts,
    read_loads,
    read_wind,
    require_same_periods,
    rows_by_period,
)
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.times import Times
from pscopf.study.schema import Study
from pscopf.study.table_format import TableFormat
from pscopf.study.uncertainty import Uncertainty
from pscopf.workflows.workers.tasks import Supplies


@dataclass(frozen=True)
class Series:
    forecasts: File | None = None
    loads: File | None = None
    actuals: File | None = None
    start: str | date | None = None
    end: str | date | None = None
    past_only: bool = False


def period_axis(study: Study, supplies: Supplies, series: Series) -> tuple[Axis, list[str]]:
    """The axis, and what reading its tables warned of."""
    case, form, warnings = supplies.case(study), study.uncertainty or TableFormat(), list[str]()
    if study.periods is not None or case.timeline is not None:
        raise InputError(
            "periods: the study has periods of its own, so tables cannot be swept as well. Remove [periods], or "
            "choose a network.snapshot."
        )
    # Points carry their own numbers, so these tables stay out of the supplies that each worker gets.
    farms, tables = Additions(case, study).lookup().network.farms, Tables().using(study.wind)
    sources: dict[str, Source] = {}  # by the form of the study key that each column sets
    if series.forecasts:
        added = farms.take(slice(len(case.network.farms), None))
        sources["wind.{}.forecast"] = source = read_forecasts(series.forecasts, added, form, tables, warnings)
        if len(own := case.network.farms.label):
            warnings.append(f"{source.table.origin}: the case's own farms keep their forecasts: {listing(own)}.")
    if series.loads:
        # These keys under [uncertainty] describe the wind's tables.
        plain = form.model_copy(update=dict.fromkeys(["unit", "sheet", "header", "farm_column", "where"]))
        sources["network.region_load.{}"] = read_loads(series.loads, case, plain, tables, warnings)
    if not sources:
        raise InputError("Periods are the rows of a table of forecasts or of loads. Give at least one.")
    supplies.findings += _left_out(
        study, sources.get("network.region_load.{}") if series.loads != series.forecasts else None
    )
    start, end = _moment("start", series.start), _moment("end", series.end)
    sources = {key: source.between(start, end) for key, source in sources.items()}
    require_same_periods(list(sources.values()))
    first = next(iter(sources.values()))
    settings: list[dict[str, Any]] = [{} for _ in first.rows]
    for key, source in sources.items():
        for step, values in zip(settings, source.megawatts[source.rows].tolist(), strict=True):
            step.update(zip(map(key.format, source.table.names), values, strict=True))
    if series.past_only:
        times = first.table.required_times("building each period from earlier data").take(first.rows)
        for step, last in zip(settings, _ends(study, times, first.table.origin), strict=True):
            step["uncertainty.end"] = last
    actuals = [None] * len(settings)
    if series.actuals:
        actuals = _actuals(read_wind(series.actuals, "actual", farms, form, tables, warnings), first, warnings)
    places = [" and ".join(s.table.place(s.rows[at]) for s in sources.values()) for at in range(len(settings))]
    return Axis(PERIOD, first.calendar.labels, list(map(Step, settings, places, actuals))), warnings


def _left_out(study: Study, loads: Source | None) -> tuple[Finding, ...]:
    found = []
    if loads and (columns := [title for title in loads.table.unused if title not in loads.table.zeros]):
        unused = f"{loads.table.origin}: the power in {listing(columns)} is left out, since it names no region."
        found.append(Code.COLUMN_UNUSED.finding(unused))
    if study.storage or any(rule.ramp is not None for rule in study.generator):
        apart = "Each row of a sweep is solved alone, with no ramp or stored energy between rows. Use [periods]."
        found.append(Code.PERIOD_LIMIT_DROPPED.finding(apart))
    return in_scope(found, "periods")


def _actuals(came: Source, periods: Source, warnings: list[str]) -> list[Any]:
    table, groups = came.table, rows_by_period(came.table, periods)
    empty = [row for row, group in zip(periods.rows, groups, strict=True) if not len(group)]
    if len(empty) == len(groups):
        raise InputError(f"{table.origin}: has no row in any period. Give a record of the same days.")
    if empty:
        warnings.append(
            f"{table.origin}: has no row for {len(empty):,} of {len(groups):,} periods, which are solved "
            f"but not tested. The first is {periods.table.place(empty[0])}."
        )
    return [dict(zip(table.names, came.megawatts[group].T, strict=True)) for group in groups]


def _moment(name: str, given: str | date | None) -> str | None:
    if given is None:
        return None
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
