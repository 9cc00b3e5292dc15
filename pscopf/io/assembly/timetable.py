"""A study's periods: when each starts, how long it lasts, and what its tables and planned outages say."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Buses, Floats, Ints, Labels, Lines, Network
from pscopf.io.assembly.names import GROUPS, Lookup
from pscopf.io.assembly.series import Feed, read_farms, read_loads, require_same_periods
from pscopf.io.tables.cache import Tables, format_of
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.schema import Periods, Study
from pscopf.study.uncertainty import TableFormat, Uncertainty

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

    time: Any
    hours: float
    weight: float
    in_case: int | None  # its position among the case's own periods
    planned: Sequence[tuple[str, int]]  # (kind, position) of what is out
    region_load: Mapping[str, float] = field(default_factory=dict)
    bus_load: Floats | None = None
    forecast: Floats | None = None
    schedule: Floats | None = None
    farm_schedule: Floats | None = None
    available: Floats | None = None
    rating: Floats | None = None
    is_past: bool = False  # whether it precedes `schedule.replan_from`
    # The rest are from a stored plan.
    replanned: Floats | None = None  # its dispatch
    losses: Floats | None = None
    initial: tuple[Floats, Floats] | None = None  # each unit's hours on, and its output, in the period before
    initial_level: Floats | None = None
    final_level: Floats | None = None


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


@contextmanager
def keys_under(table: str, prefix: str = "") -> Iterator[None]:
    """Reword a table reader's advice, which names [uncertainty], to name this table of the study."""
    try:
        yield
    except InputError as error:
        raise InputError(prefix + re.sub(r"(?<=[Uu]nder )\[uncertainty\]", f"[{table}]", str(error))) from None


def table_format(main: TableFormat, *others: TableFormat | None) -> TableFormat:
    """The format of `main`. How files are written, as in `_HABITS`, falls back on the first of `others` that says."""
    keys = {key: getattr(main, key) for key in TableFormat.model_fields}
    for key in _HABITS:
        keys[key] = next((getattr(form, key) for form in (main, *others) if getattr(form, key, None) is not None), None)
    return TableFormat(**keys)


class PeriodTables:
    """Reads the tables under `[periods]` and `[schedule]`, and finds the component that each column is for."""

    def __init__(self, case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]) -> None:
        self._lookup, self._tables, self._findings, self._warnings = lookup, tables, findings, list[str]()
        periods, network = study.periods or Periods(), lookup.network
        self.form = form = table_format(periods, study.uncertainty)
        self.feeds = feeds = dict[str, Feed]()  # by the field of `Conditions` that each gives
        with keys_under("periods"):
            if periods.loads:
                feeds["region_load"] = read_loads(periods.loads, case, form, tables, self._warnings)
            if periods.bus_loads:
                feeds["bus_load"] = self._by_component(periods.bus_loads, "bus")
            if periods.forecasts:
                feeds["forecast"] = self._forecasts(periods.forecasts, study.uncertainty)
            if periods.available:
                feeds["available"] = self._by_component(periods.available, "generator", network.generators.maximum)
                if periods.available != periods.forecasts:
                    self._report_farms(periods.available, Code.TABLE if periods.forecasts else Code.COLUMN_UNUSED)
            if periods.ratings:
                feed = self._by_component(periods.ratings, "line", network.lines.rating)
                feeds["rating"] = replace(feed, least=np.finfo(float).tiny)  # in a case file, 0 means no limit
        if (schedule := study.schedule) and schedule.file:
            with keys_under("schedule"):
                self._read_schedule(schedule.file, table_format(schedule, form))
        findings += [*Code.TABLE.findings(self._warnings), *self._unused()]

    def _unused(self) -> Iterator[Finding]:
        """Report columns of power that no table read. One file may serve as several tables.

        Spare forecasts are harmless once every farm has one.
        """
        unused: dict[str, list[str]] = {}
        for table in (feed.table for feed in self.feeds.values()):
            unused[table.origin] = [each for each in unused.get(table.origin, table.unused) if each in table.unused]
        for key, feed in self.feeds.items():
            origin, is_zero = feed.table.origin, feed.table.unused
            columns = [each for each in unused[origin] if key in _LIMITS or not is_zero[each]]
            if columns and not (key == "forecast" and len(feed.components) == feed.count):
                unused[origin] = [each for each in unused[origin] if key not in _LIMITS and is_zero[each]]
                code = Code.SCHEDULE_DROPPED if key == "schedule" else Code.COLUMN_UNUSED
                yield code.finding(
                    f"{origin}: the power in {listing(columns)} is left out, since it names nothing in service that "
                    "this table is for. Name it as the case does, or remove it."
                )

    def _by_component(self, path: str, kind: str, base: Floats | None = None) -> Feed:
        table = self._tables.read(path, self._lookup.words(kind), self.form, every=False)
        self._warnings += table.warnings
        names = [name for name in table.names if self._lookup.every(kind, name, path)]
        # The rating or availability of what is out of service cannot matter, and a load can.
        return self._feed(_with_the_rest_unused(table, names) if kind == "bus" else table, kind, names, base)

    def _report_farms(self, path: str, code: Code) -> None:
        """Report farms in a table of generators' availability. A farm's is its forecast, from another table."""
        table = self._tables.read(path, self._lookup.words("generator"), self.form, every=False)
        farms = [name for name in table.names if dict(self._lookup.resolved("generator", name, "")).keys() == {"wind"}]
        unread = f"{table.origin}: {listing(farms)} is a farm, whose column is read only from periods.forecasts."
        self._findings += [code.finding(unread)] if farms else []

    def _feed(self, table: PowerTable, kind: str, names: list[str], base: Floats | None) -> Feed:
        """From the columns `names`. `base` is what a column in per unit or per cent refers to."""
        if not names:
            raise InputError(f"{table.origin}: has no column for any {kind} in service. Name them as the case does.")
        group, used = getattr(self._lookup.network, GROUPS[kind]), np.isin(table.names, names)
        table = replace(table, names=tuple(names), units=[*compress(table.units, used)], values=table.values[:, used])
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
        return Feed(table, table.megawatts(base), table.time_order(), list(named), len(group))

    def _forecasts(self, path: str, wind: Uncertainty | None) -> Feed:
        farms = self._lookup.network.farms
        form = format_of(wind, "forecast").overlaid(self.form) if wind and path == wind.forecast_file else self.form
        feed = read_farms(path, "forecast", farms, form, self._tables, self._warnings)
        origin, others = feed.table.origin, farms.take(~np.isin(farms.label, feed.table.names))
        if len(needed := others.label[np.isnan(others.forecast)]):
            raise InputError(
                f"{origin}: has no column for {listing(map(repr, needed))}. Name the columns as the study names its "
                "farms, or give each of these a `forecast`."
            )
        if len(others):
            self._warnings.append(f"{origin}: farms with no column keep their forecast: {listing(others.label)}.")
        return feed

    def _read_schedule(self, path: str, form: TableFormat) -> None:
        """Its columns may be of units, stores and farms."""
        network, table = self._lookup.network, self._tables.read(path, self._lookup.words("generator"), form, False)
        self._warnings += table.warnings
        units, names = network.generators, {"generator": list[str](), "wind": list[str]()}
        for name in table.names:
            for kind, _ in self._lookup.resolved("generator", name, table.origin)[:1]:
                names[kind].append(name)
        table = _with_the_rest_unused(table, names["generator"] + names["wind"])
        self.feeds["schedule"] = feed = self._feed(table, "generator", names["generator"], units.maximum)
        if len(absent := np.setdiff1d(np.arange(len(units)), [*feed.components, *network.stores.generator])):
            listed = listing(units.name[at] or units.label[at] for at in absent)
            self._warnings.append(f"{table.origin}: units with no column have the schedule 0: {listed}.")
        if names["wind"]:
            self.feeds["farm_schedule"] = self._feed(table, "wind", names["wind"], network.farms.capacity)


def _with_the_rest_unused(table: PowerTable, used: list[str]) -> PowerTable:
    """With the columns that give power to components out of service marked as unused."""
    rest = np.array(table.names, dtype=object)[table.values.any(axis=0) & ~np.isin(table.names, used)]
    return replace(table, unused={**table.unused, **{f"'{name}'": False for name in rest}})


class _Span(NamedTuple):
    """When the periods start, how long they last, and what their costs are multiplied by."""

    times: Times | None = None  # None: the study has no periods, and so just one
    hours: Floats = np.ones(1)
    weights: Floats = np.ones(1)
    in_case: Ints | None = None  # positions among the case's own periods


def list_conditions(
    case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]
) -> list[Conditions]:
    reader = PeriodTables(case, study, lookup, tables.using(study.series), findings)
    feeds, periods, span = reader.feeds, study.periods or Periods(), _Span()
    # A schedule of one row holds throughout.
    timed = {key: feed for key, feed in feeds.items() if not key.endswith("schedule") or len(feed.rows) > 1}
    with keys_under("periods"):
        if case.timeline is not None:
            span = _span_of_case(case.timeline, case.network, periods, findings)
            has_zone = reader.form.time_zone is not None
            timed = {key: _matched(feed, case.timeline.times, span, has_zone) for key, feed in timed.items()}
        elif study.periods is not None:
            timed = {key: feed.between(periods.start, periods.end) for key, feed in (timed or feeds).items()}
            span = _span_of(list(timed.values()), periods, findings)
        elif timed:
            raise InputError(
                f"schedule.file: {timed['schedule'].table.origin} has {len(timed['schedule'].rows):,} rows. Keep "
                "one, or add a [periods] table to make each a period, with the `start` and `end` that you want."
            )
    feeds |= timed
    for feed in feeds.values():
        feed.require_range()
    conditions, is_past = [], np.zeros(len(span.hours), dtype=bool)
    start = study.schedule.replan_from if study.schedule else None
    if start is not None and (span.times is None or (is_past := span.times.before(start)).all()):
        raise InputError(f"schedule.replan_from: the study has no period from {start} on. Give one of its times.")
    for at, out in enumerate(_planned(study, lookup, span, findings)):
        time = span.times and (span.times.instants[at] if span.times.are_dates else int(span.times.clock[at]))
        in_case = None if span.in_case is None else int(span.in_case[at])
        values: dict[str, Any] = {key: feed.at(at) for key, feed in feeds.items()} | {"is_past": bool(is_past[at])}
        conditions.append(Conditions(time, float(span.hours[at]), float(span.weights[at]), in_case, out, **values))
    return conditions


def _planned(study: Study, lookup: Lookup, span: _Span, findings: list[Finding]) -> list[list[tuple[str, int]]]:
    """By period, what is out."""
    network, count = lookup.network, len(span.hours)
    size = len(network.buses) + len(network.lines) + len(network.generators)
    if count > (most := max(min(MOST_PERIODS, MOST_COMPONENT_PERIODS // size), 1)):
        cure = "Set `start` and `end`."
        raise InputError(f"periods: there are {count:,}, and a grid of this size may have {most:,}. {cure}")
    out: list[list[tuple[str, int]]] = [[] for _ in range(count)]
    for outage in study.planned_outage:
        key, during = f"planned_outage.{outage.name}", np.ones(count, dtype=bool)
        elements = lookup.elements(outage.elements, key, ("line", "generator", "hvdc"))
        if span.times is not None:
            last = span.times.shifted(np.rint(span.hours * 3600).astype("timedelta64[s]") - _SECOND)
            with keys_under("periods", f"{key}: "):
                during &= outage.start is None or ~last.before(outage.start)
                during &= outage.end is None or span.times.before(outage.end)
        elif outage.start is not None or outage.end is not None:
            raise InputError(f"{key}: the study has no periods, so no time. Remove `start` and `end`, or add periods.")
        if during.any() and (farms := [network.farms.label[at] for kind, at in elements if kind == "wind"]):
            unread = f"{key}: farm {listing(farms)} stays in service. Give it a forecast of 0 for that time instead."
            findings.append(Code.LIST_UNREAD.finding(unread))
        for at in np.flatnonzero(during):
            out[at] += [element for element in elements if element[0] != "wind"]
    return out


def _span_of(feeds: list[Feed], periods: Periods, findings: list[Finding]) -> _Span:
    """The periods of these tables. Each lasts one time step, or an hour where they have no times."""
    if not feeds:
        raise InputError("periods: names no table, and the case has no periods of its own. Give `loads`, for one.")
    require_same_periods(feeds)
    first, times, hours = feeds[0], feeds[0].times, np.ones(len(feeds[0].rows))
    if not times.are_dates:
        if len(hours) > 1:
            findings.append(Code.TABLE.finding(f"{times.origin}: has no times, so each row is taken to last an hour."))
        return _Span(times, hours, hours)
    every = [np.sort(feed.table.required_times("a period").instants) for feed in feeds]
    step = min((usual_step(each, times.origin) for each in every if len(each) > 1), default=_HOUR)
    for at in np.flatnonzero(np.diff(times.instants) != step)[:1]:
        before, after = times.clock[at : at + 2]
        zone = " If the clocks changed then, set `time_zone` under [periods]." * (times.utc is None)
        raise InputError(
            f"{first.table.place(first.rows[at + 1])}: {after} follows {before}, but the tables' step is "
            f"{step / _HOUR * 60:g} minutes. Give every step a row, or choose `start` and `end` around the gap.{zone}"
        )
    findings += Code.PERIODS_MISSING.findings(_shortfalls(times, step, periods))
    return _Span(times, hours * (step / _HOUR), hours * (step / _HOUR))


def _shortfalls(times: Times, step: Any, periods: Periods) -> Iterator[str]:
    """Where the periods do not cover the study's `start` to `end`."""
    if periods.start is not None and not times.shifted(-step).before(periods.start)[0]:
        yield f"{times.origin}: begins at {times.clock[0]}, so the periods begin after `start`."
    if periods.end is not None and times.shifted(step).before(periods.end)[-1]:
        yield f"{times.origin}: its last row is {times.clock[-1]}, so the periods stop short of `end`."


def _span_of_case(timeline: Timeline, network: Network, periods: Periods, findings: list[Finding]) -> _Span:
    every, stores = Times(network.name, timeline.times), network.stores
    in_case = np.flatnonzero(every.between(periods.start, periods.end))
    if every.are_dates and len(timeline.times) > 1:
        step = np.diff(np.sort(timeline.times)).max()
        findings += Code.PERIODS_MISSING.findings(_shortfalls(every.take(in_case), step, periods))
    if in_case[0] and (known := ~np.isnan(stores.initial)).any():
        stale = listing(network.generators.label[stores.generator[known]])
        late = f"store {stale}: starts at the level of the case's first snapshot, though the study starts later."
        findings.append(Code.STORE_CYCLE.finding(f"{late} Remove periods.start, or cut the case there."))
    return _Span(every.take(in_case), timeline.hours[in_case], timeline.weights[in_case], in_case)


def _matched(feed: Feed, of_case: NDArray[Any], span: _Span, has_zone: bool) -> Feed:
    """The table's row for each of the case's own periods. `of_case` has the times of them all."""
    origin, times = feed.table.origin, feed.times
    if not times.are_dates or of_case.dtype.kind != "M":
        if len(feed.rows) != len(of_case):
            raise InputError(
                f"{origin}: its {len(feed.rows):,} rows do not pair off with the case's {len(of_case):,} periods. "
                "Give it a row for each, or give both times."
            )
        return replace(feed, rows=feed.rows[span.in_case])
    if times.utc is not None and not has_zone:
        raise InputError(
            f"{origin}: its times have a zone, and the case's have none. Name the case's under [periods], such as "
            '`time_zone = "UTC"`.'
        )
    of_table, wanted = times.clock.astype("datetime64[s]"), of_case[span.in_case].astype("datetime64[s]")
    for lacking in wanted[~np.isin(wanted, of_table)][:1]:
        raise InputError(f"{origin}: has no row for {lacking}, a period of the case. Add it, or set `start` and `end`.")
    inside = np.flatnonzero((of_table >= wanted.min()) & (of_table <= wanted.max()))
    if len(inside) > len(np.unique(wanted)):
        raise InputError(
            f"{origin}: has {len(inside):,} rows from {wanted.min()} to {wanted.max()}, where the case has "
            f"{len(wanted):,} periods. Give it the case's times."
        )
    order = inside[np.argsort(of_table[inside])]
    return replace(feed, rows=feed.rows[order[np.searchsorted(of_table[order], wanted)]])
