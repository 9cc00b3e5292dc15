"""A study's periods: when each starts, how long it lasts, and what its tables and planned outages say."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Bools, Buses, Floats, Ints, Labels, Lines
from pscopf.io.assembly.names import GROUPS, Lookup
from pscopf.io.assembly.series import Calendar, Source, read_forecasts, read_loads, require_same_periods
from pscopf.io.tables.cache import Tables, format_of
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.operation import Periods, PlannedOutage
from pscopf.study.schema import Study
from pscopf.study.uncertainty import TableFormat

# The format keys that one table inherits from another, since a user's files seldom differ in them.
_HABITS = ("encoding", "decimal", "day_first", "time_zone")
_LIMITS = ("available", "rating")  # the tables in which an unused column of zeros matters too

MOST_PERIODS = 110_000  # a year in steps of five minutes
MOST_COMPONENT_PERIODS = 20_000_000  # periods times buses, lines and units

_HOUR, _SECOND = np.timedelta64(3600, "s"), np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the tables and planned outages say of one period.

    Each array is by component of the whole network, with NaN where its table has no column.
    """

    time: Any = None
    hours: float = 1.0
    weight: float = 1.0
    in_case: int | None = None  # its position among the case's own periods
    region_load: Mapping[str, float] = field(default_factory=dict)
    bus_load: Floats | None = None
    forecast: Floats | None = None
    schedule: Floats | None = None
    farm_schedule: Floats | None = None
    available: Floats | None = None
    rating: Floats | None = None
    planned: tuple[tuple[str, int], ...] = ()  # (kind, position) of what is out


def overlaid(default: Floats, override: Floats | None) -> Floats:
    """`override` where there is one and it is not NaN, and else `default`."""
    return default if override is None else np.where(np.isnan(override), default, override)


def loaded(buses: Buses, regions: Labels, study: Study, now: Conditions) -> Buses:
    """The buses with the period's load: the regions' totals, then single buses, then the scale."""
    load = buses.load.copy()
    for region, total in {**study.network.region_load, **now.region_load}.items():
        inside = regions == region
        if not inside.any() or load[inside].sum() <= 0:
            known = listing(dict.fromkeys(regions)) or "none"
            raise InputError(f"network.region_load: the case has no load in region '{region}'. Its regions: {known}.")
        load[inside] *= total / load[inside].sum()
    buses = replace(buses, load=overlaid(load, now.bus_load) * study.network.load_scale)
    if (price := study.control.shedding_price) is None:
        return buses
    return replace(buses, shedding_price=np.where(buses.load > 0, price, np.inf), most_shed=np.full(len(buses), np.inf))


def rated(lines: Lines, rating: Floats | None, scale: float) -> Lines:
    """A period's rating takes the place of A, and B and C keep their ratio to it."""
    ratings = np.stack([lines.rating, lines.rating_b, lines.rating_c])
    if rating is not None:
        has_ratio = np.isfinite(lines.rating) & (lines.rating > 0)
        ratio = np.divide(ratings, lines.rating, out=np.ones_like(ratings), where=has_ratio)
        ratings = np.where(np.isnan(rating), ratings, rating * ratio)
    return replace(lines, rating=ratings[0] * scale, rating_b=ratings[1] * scale, rating_c=ratings[2] * scale)


@dataclass(frozen=True, eq=False)
class Feed:
    """A table that gives one field of each period's `Conditions`."""

    source: Source
    usual: Floats | None = None  # by component, for those with no column; None where the columns go by name
    components: tuple[int, ...] = ()  # by column
    least: float = -np.inf
    most: Any = np.inf

    def at(self, period: int) -> Any:
        """The field's value in a period. A table of one row holds throughout."""
        rows = self.source.rows
        row = self.source.megawatts[rows[period if len(rows) > 1 else 0]]
        if self.usual is None:
            return dict(zip(self.source.table.names, row.tolist(), strict=True))
        values = self.usual.copy()
        values[list(self.components)] = row
        return values

    def require_range(self) -> None:
        megawatts = self.source.megawatts
        self.source.refuse(megawatts < self.least, f"is {'not above' if self.least else 'below'} 0. Correct it.")
        self.source.refuse(megawatts > self.most, "is above capacity. Correct one of them.")


@contextmanager
def keys_under(table: str) -> Iterator[None]:
    """Reword a table reader's advice, which names [uncertainty], to name this table of the study."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"(?<=[Uu]nder )\[uncertainty\]", f"[{table}]", str(error))) from None


def table_format(main: TableFormat, *others: TableFormat | None) -> TableFormat:
    """The format of `main`. How files are written, as in `_HABITS`, falls back on the first of `others` that says."""
    keys = {key: getattr(main, key) for key in TableFormat.model_fields}
    for key in _HABITS:
        keys[key] = next((getattr(form, key) for form in (main, *others) if getattr(form, key, None) is not None), None)
    return TableFormat(**keys)


class PeriodTables:
    """Reads the tables under `[periods]` and `[schedule]`, and finds the component that each column is for."""

    def __init__(self, case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]) -> None:
        self._case, self._study, self._lookup, self._tables, self._findings = case, study, lookup, tables, findings
        self._warnings: list[str] = []
        self.form = table_format(study.periods or Periods(), study.uncertainty)

    def read(self) -> dict[str, Feed]:
        """The feeds, by the field of `Conditions` that each gives."""
        periods, network, feeds = self._study.periods or Periods(), self._lookup.network, {}
        with keys_under("periods"):
            if periods.loads:
                loads = read_loads(periods.loads, self._case, self.form, self._tables, self._warnings)
                feeds["region_load"] = Feed(loads, least=0)
            if periods.bus_loads:
                feeds["bus_load"] = self._by_component(periods.bus_loads, "bus", self.form)
            if periods.forecasts:
                feeds["forecast"] = self._forecasts(periods.forecasts)
            if periods.available:
                feed = self._by_component(periods.available, "generator", self.form, network.generators.maximum)
                feeds["available"] = feed
            if periods.ratings:
                feed = self._by_component(periods.ratings, "line", self.form, network.lines.rating)
                feeds["rating"] = replace(feed, least=np.finfo(float).tiny)  # in a case file, 0 means no limit
        if (schedule := self._study.schedule) and schedule.file:
            with keys_under("schedule"):
                feeds |= self._schedule(schedule.file, table_format(schedule, self.form))
        self._findings += [*Code.TABLE.findings(self._warnings), *self._unused(feeds)]
        return feeds

    def _unused(self, feeds: dict[str, Feed]) -> Iterator[Finding]:
        """Report columns of power that no table read. One file may serve as several tables.

        Spare forecasts are harmless once every farm has one.
        """
        unused: dict[str, list[str]] = {}
        for feed in feeds.values():
            table = feed.source.table
            unused[table.origin] = [each for each in unused.get(table.origin, table.unused) if each in table.unused]
        for key, feed in feeds.items():
            is_whole = key == "forecast" and len(feed.components) == len(self._lookup.network.farms)
            origin, harmless = feed.source.table.origin, () if key in _LIMITS else feed.source.table.zeros
            if not is_whole and (columns := [each for each in unused.get(origin, ()) if each not in harmless]):
                unused[origin] = [each for each in unused[origin] if each in harmless]
                code = Code.SCHEDULE_DROPPED if key == "schedule" else Code.COLUMN_UNUSED
                yield code.finding(
                    f"{origin}: the power in {listing(columns)} is left out, since it names nothing in service that "
                    "this table is for. Name it as the case does, or remove it."
                )

    def _by_component(self, path: str, kind: str, form: TableFormat, base: Floats | None = None) -> Feed:
        table = self._read(path, kind, form)
        feed = self._feed(table, kind, [name for name in table.names if self._lookup.every(kind, name, path)], base)
        if kind == "generator" and path != (self._study.periods or Periods()).forecasts:
            self._findings += self._about_farms(table)
        # The rating or availability of what is out of service cannot matter, and a load can.
        return _with_the_rest_unused(feed, table) if kind == "bus" else feed

    def _about_farms(self, table: PowerTable) -> list[Finding]:
        """Report farms in a table of generators' availability. A farm's is its forecast, from another table."""
        farms = [name for name in table.names if dict(self._lookup.resolved("generator", name, "")).keys() == {"wind"}]
        code = Code.TABLE if self._study.periods and self._study.periods.forecasts else Code.COLUMN_UNUSED
        unread = f"{table.origin}: {listing(farms)} is a farm, whose column is read only from periods.forecasts."
        return [code.finding(unread)] if farms else []

    def _read(self, path: str, kind: str, form: TableFormat) -> PowerTable:
        table = self._tables.read(path, self._lookup.words(kind), form, every=False)
        self._warnings += table.warnings
        return table

    def _feed(self, table: PowerTable, kind: str, names: list[str], base: Floats | None) -> Feed:
        """From the columns `names`. `base` is what a column in per unit or per cent refers to."""
        if not names:
            raise InputError(f"{table.origin}: has no column for any {kind} in service. Name them as the case does.")
        group, used = getattr(self._lookup.network, GROUPS[kind]), np.flatnonzero(np.isin(table.names, names))
        units = tuple(table.units[at] for at in used)
        table = replace(table, names=tuple(names), units=units, values=table.values[:, used])
        named: dict[int, str] = {}
        for name in names:
            at = self._lookup.one(kind, name, table.origin)
            if named.setdefault(at, name) != name:
                raise InputError(
                    f"{table.origin}: the columns '{named[at]}' and '{name}' both stand for {kind} {group.label[at]}. "
                    "Make them one."
                )
        if base is not None:
            base = base[list(named)]
            base = base if np.isfinite(base[np.array(table.units) == "pu"]).all() else None
        return Feed(Source.of(table, table.megawatts(base)), np.full(len(group), np.nan), tuple(named))

    def _forecasts(self, path: str) -> Feed:
        farms, form, wind = self._lookup.network.farms, self.form, self._study.uncertainty
        if wind and path == wind.forecast_file:
            form = format_of(wind, "forecast").overlaid(form)
        source = read_forecasts(path, farms, form, self._tables, self._warnings, every=False)
        has_column: Bools = np.isin(farms.label, source.table.names)
        if len(needed := farms.label[~has_column & np.isnan(farms.forecast)]):
            raise InputError(
                f"{source.table.origin}: has no column for {listing(map(repr, needed))}. Name the columns as the "
                "study names its farms, or give each of these a `forecast`."
            )
        if not has_column.all():
            kept = listing(farms.label[~has_column])
            self._warnings.append(f"{source.table.origin}: farms with no column keep their forecast: {kept}.")
        return Feed(
            source, np.full(len(farms), np.nan), tuple(np.flatnonzero(has_column)), 0, farms.capacity[has_column]
        )

    def _schedule(self, path: str, form: TableFormat) -> dict[str, Feed]:
        """The feeds of a schedule file, whose columns may be of units, stores and farms."""
        network, table = self._lookup.network, self._read(path, "generator", form)
        units, names = network.generators, {"generator": list[str](), "wind": list[str]()}
        for name in table.names:
            for kind, _ in self._lookup.resolved("generator", name, table.origin)[:1]:
                names[kind].append(name)
        feed = self._feed(table, "generator", names["generator"], units.maximum)
        if len(absent := np.setdiff1d(np.arange(len(units)), [*feed.components, *network.stores.generator])):
            listed = listing(units.name[at] or units.label[at] for at in absent)
            self._warnings.append(f"{table.origin}: units with no column have the schedule 0: {listed}.")
        feeds = {"schedule": feed}
        if names["wind"]:
            feeds["farm_schedule"] = self._feed(table, "wind", names["wind"], network.farms.capacity)
        return {key: _with_the_rest_unused(feed, table, *names.values()) for key, feed in feeds.items()}


def _with_the_rest_unused(feed: Feed, whole: PowerTable, *elsewhere: list[str]) -> Feed:
    """The feed, with the columns of `whole` that give power to components out of service marked as unused."""
    table = feed.source.table
    used, has_power = {*table.names}.union(*elsewhere), np.count_nonzero(whole.values, axis=0)
    rest = [f"'{name}'" for name, counts in zip(whole.names, has_power, strict=True) if counts and name not in used]
    return replace(feed, source=replace(feed.source, table=replace(table, unused=(*table.unused, *rest))))


@dataclass(frozen=True, eq=False)
class _Span:
    """When the periods start, how long they last, and what their costs are multiplied by."""

    calendar: Calendar
    hours: Floats
    weights: Floats
    in_case: Ints | None = None  # positions among the case's own periods

    def overlaps(self, outage: PlannedOutage) -> Bools:
        last = self.calendar.shifted(np.rint(self.hours * 3600).astype("timedelta64[s]") - _SECOND)
        begun = np.ones(len(self.hours), dtype=bool) if outage.start is None else ~last.before(outage.start)
        return begun if outage.end is None else begun & self.calendar.before(outage.end)


def list_conditions(
    case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]
) -> list[Conditions]:
    reader = PeriodTables(case, study, lookup, tables.using(study.wind), findings)
    feeds, periods = reader.read(), study.periods or Periods()
    # A schedule of one row holds throughout.
    sources = {
        key: feed.source for key, feed in feeds.items() if not key.endswith("schedule") or len(feed.source.rows) > 1
    }
    span = None
    with keys_under("periods"):
        if case.timeline is not None:
            span = _span_of_case(case.timeline, case.network.name, periods)
            if span.calendar.times is not None and len(case.timeline.times) > 1 and (periods.start or periods.end):
                _warn_if_short(span.calendar, np.diff(np.sort(case.timeline.times)).max(), periods, findings)
            stores = case.network.stores
            if span.in_case is not None and span.in_case[0] and (known := ~np.isnan(stores.initial)).any():
                stale = listing(case.network.generators.label[stores.generator[known]])
                late = (
                    f"store {stale}: starts at the level of the case's first snapshot, though the study starts later."
                )
                findings.append(Code.STORE_CYCLE.finding(f"{late} Remove periods.start, or cut the case there."))
            has_zone = reader.form.time_zone is not None
            sources = {key: _matched(source, case.timeline, span, has_zone) for key, source in sources.items()}
        elif study.periods is not None:
            sources = sources or {key: feed.source for key, feed in feeds.items()}
            sources = {key: source.between(periods.start, periods.end) for key, source in sources.items()}
            span = _span_of(list(sources.values()), periods, findings)
        elif sources:
            raise InputError(
                f"schedule.file: {sources['schedule'].table.origin} has {len(sources['schedule'].rows):,} rows. Keep "
                "one, or add a [periods] table to make each a period, with the `start` and `end` that you want."
            )
    feeds |= {key: replace(feeds[key], source=source) for key, source in sources.items()}
    for feed in feeds.values():
        feed.require_range()
    return _conditions(span, feeds, _planned(study, lookup, span, findings))


def _conditions(span: _Span | None, feeds: dict[str, Feed], planned: list[list[tuple[str, int]]]) -> list[Conditions]:
    conditions = []
    for at, out in enumerate(planned):
        now = Conditions(planned=tuple(out), **{key: feed.at(at) for key, feed in feeds.items()})
        if span is not None:
            time = span.calendar.labels[at] if span.calendar.times else int(span.calendar.numbers[at])
            in_case = None if span.in_case is None else int(span.in_case[at])
            now = replace(now, time=time, hours=float(span.hours[at]), weight=float(span.weights[at]), in_case=in_case)
        conditions.append(now)
    return conditions


def _planned(study: Study, lookup: Lookup, span: _Span | None, findings: list[Finding]) -> list[list[tuple[str, int]]]:
    """By period, what is out."""
    network, count = lookup.network, 1 if span is None else len(span.hours)
    size = len(network.buses) + len(network.lines) + len(network.generators)
    if count > (most := max(min(MOST_PERIODS, MOST_COMPONENT_PERIODS // size), 1)):
        raise InputError(
            f"periods: there are {count:,}, and a grid of this size may have {most:,}. Set `start` and `end`."
        )
    out: list[list[tuple[str, int]]] = [[] for _ in range(count)]
    for outage in study.planned_outage:
        key = f"planned_outage.{outage.name}"
        elements = lookup.elements(outage.elements, key, ("line", "generator", "hvdc"))
        if span is None and (outage.start is not None or outage.end is not None):
            raise InputError(f"{key}: the study has no periods, so no time. Remove `start` and `end`, or add periods.")
        try:
            with keys_under("periods"):
                during = [0] if span is None else np.flatnonzero(span.overlaps(outage)).tolist()
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if during and (farms := [network.farms.label[at] for kind, at in elements if kind == "wind"]):
            unread = f"{key}: farm {listing(farms)} stays in service. Give it a forecast of 0 for that time instead."
            findings.append(Code.LIST_UNREAD.finding(unread))
        elements = [element for element in elements if element[0] != "wind"]
        for at in during:
            out[at] += elements
    return out


def _span_of(sources: list[Source], periods: Periods, findings: list[Finding]) -> _Span:
    """The periods of these tables. Each lasts one time step, or an hour where they have no times."""
    if not sources:
        raise InputError("periods: names no table, and the case has no periods of its own. Give `loads`, for one.")
    require_same_periods(sources)
    first, calendar = sources[0], sources[0].calendar
    hours = np.ones(len(first.rows))
    if calendar.times is None:
        if len(hours) > 1:
            findings.append(
                Code.TABLE.finding(f"{calendar.origin}: has no times, so each row is taken to last an hour.")
            )
        return _Span(calendar, hours, hours)
    every = [Source.of(source.table, source.megawatts).calendar for source in sources]
    step = min((usual_step(each.labels, each.origin) for each in every if len(each.labels) > 1), default=_HOUR)
    for at in np.flatnonzero(np.diff(calendar.labels) != step)[:1]:
        before, after = calendar.times.clock[at : at + 2]
        zone = " If the clocks changed then, set `time_zone` under [periods]." * (calendar.times.utc is None)
        raise InputError(
            f"{first.table.place(first.rows[at + 1])}: {after} follows {before}, but the tables' step is "
            f"{step / _HOUR * 60:g} minutes. Give every step a row, or choose `start` and `end` around the gap.{zone}"
        )
    _warn_if_short(calendar, step, periods, findings)
    return _Span(calendar, hours * (step / _HOUR), hours * (step / _HOUR))


def _warn_if_short(calendar: Calendar, step: Any, periods: Periods, findings: list[Finding]) -> None:
    """Report periods that do not cover the study's `start` to `end`."""
    assert calendar.times is not None
    clock, beyond = calendar.times.clock, calendar.take(np.array([0, -1])).shifted(np.array([-1, 1]) * step)
    if periods.start is not None and not beyond.before(periods.start)[0]:
        late = f"{calendar.origin}: begins at {clock[0]}, so the periods begin after `start`."
        findings.append(Code.PERIODS_MISSING.finding(late))
    if periods.end is not None and beyond.before(periods.end)[1]:
        short = f"{calendar.origin}: its last row is {clock[-1]}, so the periods stop short of `end`."
        findings.append(Code.PERIODS_MISSING.finding(short))


def _span_of_case(timeline: Timeline, name: str, periods: Periods) -> _Span:
    times = timeline.times
    calendar = Calendar(name, Times(times, None) if times.dtype.kind == "M" else None, times)
    in_case = np.flatnonzero(calendar.between(periods.start, periods.end))
    return _Span(calendar.take(in_case), timeline.hours[in_case], timeline.weights[in_case], in_case)


def _matched(source: Source, timeline: Timeline, span: _Span, has_zone: bool) -> Source:
    """The table's row for each of the case's own periods."""
    origin, times = source.table.origin, source.calendar.times
    assert span.in_case is not None
    if times is None or span.calendar.times is None:
        if len(source.rows) != len(timeline.times):
            raise InputError(
                f"{origin}: its {len(source.rows):,} rows do not pair off with the case's {len(timeline.times):,} "
                "periods. Give it a row for each, or give both times."
            )
        return replace(source, rows=source.rows[span.in_case])
    if times.utc is not None and not has_zone:
        raise InputError(
            f"{origin}: its times have a zone, and the case's have none. Name the case's under [periods], such as "
            '`time_zone = "UTC"`.'
        )
    of_table, wanted = times.clock.astype("datetime64[s]"), span.calendar.labels.astype("datetime64[s]")
    for lacking in wanted[~np.isin(wanted, of_table)][:1]:
        raise InputError(f"{origin}: has no row for {lacking}, a period of the case. Add it, or set `start` and `end`.")
    inside = np.flatnonzero((of_table >= wanted.min()) & (of_table <= wanted.max()))
    if len(inside) > len(np.unique(wanted)):
        raise InputError(
            f"{origin}: has {len(inside):,} rows from {wanted.min()} to {wanted.max()}, where the case has "
            f"{len(wanted):,} periods. Give it the case's times."
        )
    order = inside[np.argsort(of_table[inside])]
    return replace(source, rows=source.rows[order[np.searchsorted(of_table[order], wanted)]])
