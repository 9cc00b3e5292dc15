"""The tables under `[periods]` and `[schedule]`, with the component that each column is for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Floats
from pscopf.io.assembly.names import GROUPS, Lookup
from pscopf.io.assembly.series import Source, read_forecasts, read_loads
from pscopf.io.tables.cache import Tables, format_of
from pscopf.io.tables.power_table import PowerTable
from pscopf.study.periods import Periods
from pscopf.study.schema import Study
from pscopf.study.table_format import TableFormat

# How a user's tables are written seldom differs from one to the next, unlike their units and sheets.
_HABITS = ("encoding", "decimal", "day_first", "time_zone")


@dataclass(frozen=True, eq=False)
class Feed:
    """A table that gives one field of each period's `Conditions`."""

    source: Source
    usual: Floats | None = None  # by component, for those with no column; None where the columns go by name
    components: tuple[int, ...] = ()  # by column
    least: float = -np.inf
    most: Any = np.inf

    def at(self, period: int) -> Any:
        """A table of one row holds throughout."""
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
    """The readers' cures name the table under which the wind's files have these keys."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"(?<=[Uu]nder )\[uncertainty\]", f"[{table}]", str(error))) from None


def table_format(own: TableFormat, *others: TableFormat | None) -> TableFormat:
    given = {key: getattr(own, key) for key in TableFormat.model_fields}
    for key in _HABITS:
        given[key] = next((getattr(form, key) for form in (own, *others) if getattr(form, key, None) is not None), None)
    return TableFormat(**given)


_LIMITS = ("available", "rating")  # in these tables a 0 matters too


class PeriodTables:
    def __init__(self, case: Case, study: Study, lookup: Lookup, tables: Tables, findings: list[Finding]) -> None:
        self._case, self._study, self._lookup, self._tables, self._findings = case, study, lookup, tables, findings
        self._warnings: list[str] = []
        self.form = table_format(study.periods or Periods(), study.uncertainty)

    def read(self) -> dict[str, Feed]:
        """By the field of `Conditions` that each gives."""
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
        """Power that no table read, though one file may serve as several. Forecasts often come with other farms'."""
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
        """A farm's availability is its forecast, which another table may give."""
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
        found: Bools = np.isin(farms.label, source.table.names)
        if len(needed := farms.label[~found & np.isnan(farms.forecast)]):
            raise InputError(
                f"{source.table.origin}: has no column for {listing(map(repr, needed))}. Name the columns as the "
                "study names its farms, or give each of these a `forecast`."
            )
        if not found.all():
            kept = listing(farms.label[~found])
            self._warnings.append(f"{source.table.origin}: farms with no column keep their forecast: {kept}.")
        return Feed(source, np.full(len(farms), np.nan), tuple(np.flatnonzero(found)), 0, farms.capacity[found])

    def _schedule(self, path: str, form: TableFormat) -> dict[str, Feed]:
        """A column is a unit's, a store's or a farm's."""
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
    """The columns of `whole` that hold power, for what the case knows but has out of service."""
    table = feed.source.table
    used, has_power = {*table.names}.union(*elsewhere), np.count_nonzero(whole.values, axis=0)
    rest = [f"'{name}'" for name, counts in zip(whole.names, has_power, strict=True) if counts and name not in used]
    return replace(feed, source=replace(feed.source, table=replace(table, unused=(*table.unused, *rest))))
