"""The points of a sweep, from a grid of study keys or the rows of tables, all checked before any is solved."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding, in_scope
from pscopf.formulations import names
from pscopf.grid.network import Floats
from pscopf.io.assembly.additions import Additions
from pscopf.io.assembly.assembly import assemble
from pscopf.io.assembly.series import Feed, File, read_loads, read_wind, require_same_periods, rows_by_period
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.times import Times
from pscopf.solvers import registry
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.study.uncertainty import TableFormat, Uncertainty
from pscopf.workflows.workers.folder import Portable, digest
from pscopf.workflows.workers.tasks import MOST_POINTS, Supplies

PERIOD = "period"


@dataclass(frozen=True, eq=False)
class Step:
    """What one position on an axis changes."""

    settings: dict[str, Any]
    place: str  # where the settings came from, for messages
    actual: dict[str, Floats] | None = None  # by farm: the actual MW, at each instant


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    labels: NDArray[Any]
    steps: list[Step]


def grid_axes(grid: Mapping[str, Iterable[Any]]) -> list[Axis]:
    if not isinstance(grid, Mapping):
        raise InputError('grid: give values by study key, such as {"network.load_scale": [0.9, 1.0]}.')
    return [_axis(str(key), values) for key, values in grid.items()]


def _axis(key: str, swept: Iterable[Any]) -> Axis:
    if isinstance(swept, str | bytes | Mapping) or not isinstance(swept, Iterable):
        raise InputError(f"{key}: give a list of values to sweep, such as [{swept!r}].")
    values = [_plain(value) for value in swept]
    if not values:
        raise InputError(f"{key}: has no values to sweep. Give at least one.")
    labels = _labels(values)
    unique, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{key}: the value {unique[counts.argmax()]} is given twice. Give each once.")
    steps = [Step({key: value}, f"{key}={label}") for value, label in zip(values, labels, strict=True)]
    # A whole table's key would clash with the dimension of links, `hvdc`.
    return Axis(key if "." in key else f"study.{key}", labels, steps)


def _plain(value: Any) -> Any:
    """As plain JSON data, since the study refuses NumPy values, and a folder cannot store paths or dates."""
    if type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date | np.datetime64):
        return str(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _labels(values: list[Any]) -> NDArray[Any]:
    kinds = {type(value) for value in values}
    if (kinds == {bool} or kinds <= {int, float}) and (numbers := np.array(values)).dtype.kind in "bif":
        return numbers
    return np.array([_text(value, at) for at, value in enumerate(values)], dtype=object)


def _text(value: Any, position: int) -> str:
    if value is None or isinstance(value, str):
        return "none" if value is None else value
    try:
        return json.dumps(value, ensure_ascii=False)
    except TypeError:
        return f"{type(value).__name__} {position + 1}"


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
    if study.solar or study.uncertain_load or any(farm.is_fleet for farm in study.wind):
        raise InputError(
            "A sweep's tables are for single wind farms. With fleets, solar or uncertain load, use [periods]."
        )
    # Points carry their own numbers, so these tables stay out of the supplies that each worker gets.
    farms, tables = Additions(case, study).lookup().network.farms, Tables().using(study.wind)
    sources: dict[str, Feed] = {}  # by the form of the study key that each column sets
    if series.forecasts:
        added = farms.take(slice(len(case.network.farms), None))
        sources["wind.{}.forecast"] = source = read_wind(series.forecasts, "forecast", added, form, tables, warnings)
        if len(case_farms := case.network.farms.label):
            warnings.append(f"{source.table.origin}: the case's own farms keep their forecasts: {listing(case_farms)}.")
    if series.loads:
        # These keys under [uncertainty] describe the wind's tables.
        plain = form.model_copy(update=dict.fromkeys(["unit", "sheet", "header", "farm_column", "where"]))
        sources["network.region_load.{}"] = read_loads(series.loads, case, plain, tables, warnings)
    if not sources:
        raise InputError("Periods are the rows of a table of forecasts or of loads. Give at least one.")
    loads = sources.get("network.region_load.{}")
    supplies.findings += _left_out(study, loads if series.loads != series.forecasts else None)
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
        for step, last in zip(settings, _ends(study, times), strict=True):
            step["uncertainty.end"] = last
    actuals = [None] * len(settings)
    if series.actuals:
        actuals = _actuals(read_wind(series.actuals, "actual", farms, form, tables, warnings), first, warnings)
    places = [" and ".join(s.table.place(s.rows[at]) for s in sources.values()) for at in range(len(settings))]
    return Axis(PERIOD, first.times.instants, list(map(Step, settings, places, actuals))), warnings


def _left_out(study: Study, loads: Feed | None) -> tuple[Finding, ...]:
    findings = []
    if loads and (columns := [title for title, is_zero in loads.table.unused.items() if not is_zero]):
        unused = f"{loads.table.origin}: the power in {listing(columns)} is left out, since it names no region."
        findings.append(Code.COLUMN_UNUSED.finding(unused))
    if study.storage or any(rule.ramp is not None for rule in study.generator):
        apart = "Each row of a sweep is solved alone, with no ramp or stored energy between rows. Use [periods]."
        findings.append(Code.PERIOD_LIMIT_DROPPED.finding(apart))
    return in_scope(findings, "periods")


def _actuals(actual: Feed, periods: Feed, warnings: list[str]) -> list[Any]:
    table, groups = actual.table, rows_by_period(actual.table, periods)
    empty = [row for row, group in zip(periods.rows, groups, strict=True) if not len(group)]
    if len(empty) == len(groups):
        raise InputError(f"{table.origin}: has no row in any period. Give a record of the same days.")
    if empty:
        warnings.append(
            f"{table.origin}: has no row for {len(empty):,} of {len(groups):,} periods, which are solved "
            f"but not tested. The first is {periods.table.place(empty[0])}."
        )
    return [dict(zip(table.names, actual.megawatts[group].T, strict=True)) for group in groups]


def _moment(name: str, when: str | date | None) -> str | None:
    if when is None:
        return None
    try:
        return str(Uncertainty(start=str(when)).start)
    except ValueError:
        raise InputError(f'{name}: {when} is no date or time such as "2020-07-01" or "2020-07-01 12:00".') from None


def _ends(study: Study, times: Times) -> list[str]:
    """Each period's `uncertainty.end`: its own start, or the study's `end` where that is earlier."""
    settings = study.uncertainty
    if settings is None:
        raise InputError("The study has no [uncertainty] table, so no data to keep to the past. Add one.")
    zone = "" if times.utc is None else "+00:00"
    starts = [f"{start}{zone}" for start in np.datetime_as_string(times.instants, "s")]
    if not settings.end:
        return starts
    return np.where(times.before(settings.end), starts, settings.end).tolist()


@dataclass(frozen=True, eq=False)
class Point:
    study: Study
    case: int  # a position in `Supplies.cases`
    actual: dict[str, Floats] | None = None


class Plan:
    """Points are numbered from 0 through the axes, the last of which changes fastest."""

    def __init__(self, study: Study, axes: list[Axis], supplies: Supplies, warnings: Iterable[str] = ()):
        self.study, self.axes, self.supplies, self.warnings = study, axes, supplies, list(warnings)
        self.coordinates = {axis.name: axis.labels for axis in axes}
        self.shape = tuple(len(axis.steps) for axis in axes)
        self.size = math.prod(self.shape)
        if self.size > MOST_POINTS:
            raise InputError(f"The sweep has {self.size:,} points, and {MOST_POINTS:,} is the most. Give fewer values.")
        _require_apart(axes)
        self._portable = Portable()
        every_point = list(map(self._checked, range(self.size)))
        # The digest decides whether a folder matches. The first point's settings let a refusal say what changed.
        self.identity: dict[str, Any] = {
            "dimensions": [[axis.name, len(axis.steps)] for axis in axes],
            "first_point": self._settings(self._study(self._steps(0))),
            "points": digest(every_point),
        }

    def point(self, number: int) -> Point:
        steps = self._steps(number)
        study = self._study(steps)
        return Point(self.supplies.sendable(study), self.supplies.case_position(study), _actual(steps))

    def _steps(self, number: int) -> list[Step]:
        positions = np.unravel_index(number, self.shape)
        return [axis.steps[at] for axis, at in zip(self.axes, positions, strict=True)]

    def _study(self, steps: list[Step]) -> Study:
        return load_study(self.study, *(step.settings for step in steps))

    def _checked(self, number: int) -> str:
        """The point's digest."""
        steps = self._steps(number)
        try:
            study = self._study(steps)
            # Only the first period is assembled, since the rest differ from it only in numbers.
            if self.axes[-1].name != PERIOD or number % self.shape[-1] == 0:
                self._prepare(study, _actual(steps))
        except InputError as error:
            raise InputError(f"At {', '.join(step.place for step in steps)}: {error}") from None
        return digest([self._settings(study), _actual(steps)])

    def _settings(self, study: Study) -> Any:
        case = self.supplies.case(study)
        is_scheduled = bool(study.schedule or study.generator or not case.has_costs)
        return self._portable.settings(study, case, is_scheduled and bool(study.counts_losses))

    def _prepare(self, study: Study, actual: dict[str, Any] | None) -> None:
        names.require_known(study.formulation_name)
        registry.require_known(study.solver.name)
        self.supplies.add_parts(study)
        network = assemble(self.supplies.case(study), study, self.supplies.tables)
        farms, settings = list(network.farms.by_series.label), study.uncertainty
        if study.formulation_name not in names.DETERMINISTIC and not (farms and settings and settings.source):
            raise InputError(
                f"formulation.name: '{study.formulation_name}' needs samples of errors. Give the study [[wind]] "
                "farms and an [uncertainty] table with a `source`, or use 'scopf'."
            )
        if actual is not None and set(actual) != set(farms):
            raise InputError("the farms are not those of the table of actual output. Sweep them separately.")
        if settings and farms:
            for table in self.supplies.tables.using(study.series).of(settings, farms):
                if settings.end:
                    table.required_times("leaving out later data")


def _actual(steps: list[Step]) -> dict[str, Any] | None:
    return next((step.actual for step in steps if step.actual), None)


def _require_apart(axes: list[Axis]) -> None:
    """Refuse an axis that overwrites an earlier one, which would then change nothing."""
    keys = [key for axis in axes for key in axis.steps[0].settings]
    for earlier, later in combinations(keys, 2):
        if earlier == later:
            raise InputError(f"{earlier}: is set by both the grid and the time series. Leave one out.")
        if earlier.startswith(f"{later}."):
            raise InputError(f"{earlier}: would be overwritten by {later}. Give {later} first.")
