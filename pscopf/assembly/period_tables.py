"""The tables under `[periods]` and `[schedule]`, with the component that each column is for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pscopf.assembly.names import GROUPS, Lookup
from pscopf.assembly.series import Source, read_forecasts, read_loads
from pscopf.errors import InputError, listing
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Floats
from pscopf.study.periods import Periods
from pscopf.study.schema import Study
from pscopf.study.table_format import TableFormat
from pscopf.uncertainty.tables import Tables, format_of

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


class PeriodTables:
    def __init__(self, case: Case, study: Study, lookup: Lookup, tables: Tables, warnings: list[str]) -> None:
        self._case, self._study, self._lookup, self._tables, self._warnings = case, study, lookup, tables, warnings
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
                feeds["schedule"] = self._schedule(schedule.file, table_format(schedule, self.form))
        return feeds

    def _by_component(self, path: str, kind: str, form: TableFormat, base: Floats | None = None) -> Feed:
        """`base` is what a column in per unit or per cent refers to."""
        group = getattr(self._lookup.network, GROUPS[kind])
        table = self._tables.read(path, self._lookup.words(kind), form, every=False)
        self._warnings += table.warnings
        used = [at for at, name in enumerate(table.names) if self._lookup.every(kind, name, table.origin)]
        if not used:
            raise InputError(f"{table.origin}: has no column for any {kind} in service. Name them as the case does.")
        names, units = tuple(table.names[at] for at in used), tuple(table.units[at] for at in used)
        table = replace(table, names=names, units=units, values=table.values[:, used])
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

    def _schedule(self, path: str, form: TableFormat) -> Feed:
        units, stores = self._lookup.network.generators, self._lookup.network.stores.generator
        feed, usual = self._by_component(path, "generator", form, units.maximum), np.zeros(len(units))
        usual[stores] = np.nan
        if len(absent := np.setdiff1d(np.arange(len(units)), [*feed.components, *stores])):
            names = listing(units.name[at] or units.label[at] for at in absent)
            self._warnings.append(f"{feed.source.table.origin}: units with no column have the schedule 0: {names}.")
        if len(ignored := np.intersect1d(stores, feed.components)):
            names = listing(units.label[ignored])
            self._warnings.append(f"{feed.source.table.origin}: stores have no schedule, so not used: {names}.")
        return replace(feed, usual=usual)
