"""A study's periods: when each starts, how long it lasts, and what its tables and planned outages say."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.io.assembly.conditions import Conditions
from pscopf.io.assembly.names import Lookup
from pscopf.io.assembly.period_tables import Feed, PeriodTables, keys_under
from pscopf.io.assembly.series import Calendar, Source, require_same_periods
from pscopf.io.tables.cache import Tables
from pscopf.io.tables.times import Times, usual_step
from pscopf.study.periods import Periods, PlannedOutage
from pscopf.study.schema import Study

MOST_PERIODS = 110_000  # a year in steps of five minutes
MOST_COMPONENT_PERIODS = 20_000_000  # periods times buses, lines and units

_HOUR, _SECOND = np.timedelta64(3600, "s"), np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class _Span:
    calendar: Calendar
    hours: Floats
    weights: Floats
    own: Ints | None = None  # positions among the case's own periods

    def overlaps(self, outage: PlannedOutage) -> Bools:
        first = last = self.calendar
        if (times := first.times) is not None:
            length = np.rint(self.hours * 3600).astype("timedelta64[s]") - _SECOND
            last = replace(first, times=Times(times.clock + length, None if times.utc is None else times.utc + length))
        begun = np.ones(len(self.hours), dtype=bool) if outage.start is None else ~last.before(outage.start)
        return begun if outage.end is None else begun & first.before(outage.end)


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
            span = _own_span(case.timeline, case.network.name, periods)
            if span.calendar.times is not None and len(case.timeline.times) > 1 and (periods.start or periods.end):
                _warn_if_short(span.calendar, np.diff(np.sort(case.timeline.times)).max(), periods, findings)
            stores = case.network.stores
            if span.own is not None and span.own[0] and (known := ~np.isnan(stores.initial)).any():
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
    found = []
    for at, out in enumerate(planned):
        now = Conditions(planned=tuple(out), **{key: feed.at(at) for key, feed in feeds.items()})
        if span is not None:
            time = span.calendar.labels[at] if span.calendar.times else int(span.calendar.numbers[at])
            own = None if span.own is None else int(span.own[at])
            now = replace(now, time=time, hours=float(span.hours[at]), weight=float(span.weights[at]), own=own)
        found.append(now)
    return found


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
    """A period lasts one step of the tables, and an hour where they show none."""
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
    """The period before the first, and the one after the last, should lie outside what the study asks for."""
    ends = calendar.take(np.array([0, -1]))
    assert ends.times is not None
    clock, utc, outwards = ends.times.clock, ends.times.utc, np.array([-1, 1]) * step
    beyond = replace(ends, times=Times(clock + outwards, None if utc is None else utc + outwards))
    if periods.start is not None and not beyond.before(periods.start)[0]:
        late = f"{calendar.origin}: begins at {clock[0]}, so the periods begin after `start`."
        findings.append(Code.PERIODS_MISSING.finding(late))
    if periods.end is not None and beyond.before(periods.end)[1]:
        short = f"{calendar.origin}: its last row is {clock[1]}, so the periods stop short of `end`."
        findings.append(Code.PERIODS_MISSING.finding(short))


def _own_span(timeline: Timeline, name: str, periods: Periods) -> _Span:
    times = timeline.times
    calendar = Calendar(name, Times(times, None) if times.dtype.kind == "M" else None, times)
    own = np.flatnonzero(calendar.between(periods.start, periods.end))
    return _Span(calendar.take(own), timeline.hours[own], timeline.weights[own], own)


def _matched(source: Source, timeline: Timeline, span: _Span, has_zone: bool) -> Source:
    """The table's row for each of the case's own periods."""
    origin, times = source.table.origin, source.calendar.times
    assert span.own is not None
    if times is None or span.calendar.times is None:
        if len(source.rows) != len(timeline.times):
            raise InputError(
                f"{origin}: its {len(source.rows):,} rows do not pair off with the case's {len(timeline.times):,} "
                "periods. Give it a row for each, or give both times."
            )
        return replace(source, rows=source.rows[span.own])
    if times.utc is not None and not has_zone:
        raise InputError(
            f"{origin}: its times have a zone, and the case's have none. Name the case's under [periods], such as "
            '`time_zone = "UTC"`.'
        )
    own, wanted = times.clock.astype("datetime64[s]"), span.calendar.labels.astype("datetime64[s]")
    for lacking in wanted[~np.isin(wanted, own)][:1]:
        raise InputError(f"{origin}: has no row for {lacking}, a period of the case. Add it, or set `start` and `end`.")
    inside = np.flatnonzero((own >= wanted.min()) & (own <= wanted.max()))
    if len(inside) > len(np.unique(wanted)):
        raise InputError(
            f"{origin}: has {len(inside):,} rows from {wanted.min()} to {wanted.max()}, where the case has "
            f"{len(wanted):,} periods. Give it the case's times."
        )
    order = inside[np.argsort(own[inside])]
    return replace(source, rows=source.rows[order[np.searchsorted(own[order], wanted)]])
