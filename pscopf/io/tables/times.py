"""The time at which each row of a table starts: which columns give it, and how they are read."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.grid.network import Bools, Ints
from pscopf.io.tables import dates
from pscopf.io.tables.cells import WantedColumns, cell_text, loose, words
from pscopf.io.tables.dates import DAY, Moments, Readings, Seconds, is_zone, looks_like_date, zone_in
from pscopf.io.tables.layout import Cells, Unsettled
from pscopf.study.base import toml_value
from pscopf.study.uncertainty import TableFormat

_TIME_HEADER = re.compile("time|date|datum|zeit|fecha|utc|snapshot|mtu")
_ZONE_HEADER = re.compile("timezone|zeitzone|fuseau|^tz|(utc|gmt|time)offset")
_ISSUED = re.compile("publi|issue|creat|updat|evaluat|posted|changed|modified|made|erstell|^(forecast|model)?run|^init")
_PARTS = {"year": "year|jahr", "month": "month|monat", "day": "day|tag", "minute": "minute"}
_PARTS |= {"hour": "(?!.*(ahead|lead|horizon|load))(.*(hour|stunde|heure|hora).*|he|hb|(opr)?hr(end.*)?)"}
_PARTS |= {"period": "(settlement|trading|delivery|opr)?(period|interval)(id)?|position|pte|isp"}
_PLAIN_WORDS = {"date", "time", "datetime", "timestamp", "stamp", "hour", "local"}
_MOST_LAYOUTS = 8

# The column of each part of a time: "date" or "year", "month" and "day"; then "clock", "hour", "minute" or "period".
Layout: TypeAlias = dict[str, int]
# A time as a reading of the clock, and seconds that pass after it.
_Way: TypeAlias = tuple[Seconds, Seconds | int]

_MARKS = {
    "start": r"\w*(start|begin)\w*|from|von|ab|anfang|d[ée]but|inicio|fra|hb",
    "end": r"(hour|hr|time|date|period|interval)?end(e|s|ed|ing|time|date|zeit)?|to|until|till?|bis|fin|stop|he",
}
_ENDS_IN_NOTES = re.compile(r"(?i)(hour|interval|period)[ -]end|end of (the |each )?(hour|interval|period)")
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True, eq=False)
class Times:
    """When some rows or periods start. Those that have no dates have just their numbers as `clock`."""

    origin: str
    clock: NDArray[Any]  # as written, or on the clock of `time_zone` when that is set
    utc: Moments | None = None  # None when neither the table nor `time_zone` gives a zone
    lengths: NDArray[Any] | None = None  # in seconds, where the table writes each row's end too
    may_end: bool = False  # they run from one step after midnight to midnight, and nothing says what they mark

    @property
    def instants(self) -> Moments:
        """What to sort, subtract and match by."""
        return self.clock if self.utc is None else self.utc

    @property
    def are_dates(self) -> bool:
        return self.clock.dtype.kind == "M"

    @property
    def days(self) -> Ints:
        """The calendar day of each row, counted from 1970."""
        return self.clock.astype("datetime64[D]").astype(np.intp)

    @property
    def repeat(self) -> bool:
        """Whether times recur by more than the one hour that clocks repeat in a year."""
        ticks, counts = np.unique(self.instants, return_counts=True)
        again = ticks[counts > 1].astype("datetime64[h]")
        return counts.max() > 2 or len(np.unique(again)) > 2 * len(np.unique(again.astype("datetime64[Y]")))

    def take(self, rows: Ints | Bools) -> "Times":
        utc, lengths = (None if each is None else each[rows] for each in (self.utc, self.lengths))
        return Times(self.origin, self.clock[rows], utc, lengths, self.may_end)

    def shifted(self, by: Any) -> "Times":
        """Later by these durations. Numbers stay as they are."""
        utc = None if self.utc is None else self.utc + by
        return Times(self.origin, self.clock + by, utc) if self.are_dates else self

    def before(self, when: str | int) -> Bools:
        """Which rows precede a number or an ISO time. One with no offset is read on the table's own clock."""
        if self.are_dates == isinstance(when, int):
            cure = "a time such as 2020-07-01T12:00:00" if self.are_dates else "a period's number, or add times"
            has = "has times" if self.are_dates else "has no times"
            raise InputError(f"{self.origin}: {has}, so {when} is no start or end. Give {cure}.")
        if isinstance(when, int):
            return self.clock < when
        parsed = datetime.fromisoformat(when)
        reading, offset = np.datetime64(parsed.replace(tzinfo=None), "s"), parsed.utcoffset()
        if offset is None:
            return self.clock < reading
        if self.utc is None:
            raise InputError(
                f"{self.origin}: its times have no zone, so they cannot be compared with {when}. "
                "Leave the offset out, or set `time_zone` under [uncertainty]."
            )
        return self.utc < reading - np.timedelta64(offset // timedelta(seconds=1), "s")

    def between(self, start: str | int | None, end: str | int | None, table: str = "") -> Bools:
        """Which rows lie from `start` to before `end`, the keys of `table`. Refuses a range that has none."""
        inside = np.ones(len(self.clock), dtype=bool) if start is None else ~self.before(start)
        if not (inside := inside if end is None else inside & self.before(end)).any():
            start, end = ("not set" if when is None else when for when in (start, end))
            raise InputError(
                f"{self.origin}: no row lies between `{table}start` ({start}) and `{table}end` ({end}), which is "
                f"itself left out. The times run from {self.clock.min()} to {self.clock.max()}."
            )
        return inside


def usual_step(times: NDArray[Any], origin: str) -> Any:
    """The commonest spacing of times that are in order."""
    if len(times) < 2:
        raise InputError(f"{origin}: has one row, which shows no time step. Give a longer record.")
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return steps[counts.argmax()]


def even_step(seconds: NDArray[np.int64], origin: str, purpose: str) -> int:
    """A table's time step in seconds. Gaps are allowed, and a change of resolution is refused."""
    ticks = np.unique(seconds)
    step, steps = usual_step(ticks, origin), np.diff(ticks)
    odd = steps < 0.9 * step
    odd[3:] |= (steps[3:] != step) & (steps[3:] == steps[2:-1]) & (steps[3:] == steps[1:-2]) & (steps[3:] == steps[:-3])
    if odd.any():
        raise InputError(
            f"{origin}: its step is {step / 60:g} minutes, but {steps[odd][0] / 60:g} around "
            f"{ticks[odd.argmax()].astype('datetime64[s]')}, and {purpose} needs the length of each row. "
            "Give columns of both start and end times, or keep the rows of one step."
        )
    return int(step)


def marks(cells: Cells, column: int) -> str | None:
    """What a header says that its times mark: "start" or "end"."""
    heading = words(cells.heading(column))
    fitting = (mark for mark, pattern in _MARKS.items() for word in heading if re.fullmatch(pattern, word))
    return next(fitting, None)


class TimeReader:
    """Reads the cells of time columns as the start of each row, allowing for period ends and clock changes."""

    def __init__(self, cells: Cells, zones: list[int], ends: list[int], filled: Bools, form: TableFormat) -> None:
        self._cells, self._zones, self._ends, self._filled, self._form = cells, zones, ends, filled, form
        self._parsed: dict[int, Readings] = {}

    def has_time_of_day(self, layout: Layout) -> bool:
        try:
            return "date" in layout and bool((self._dates(layout["date"], True).seconds % DAY).any())
        except InputError:
            return ":" in self._cells.first(layout["date"])

    def read(self, layout: Layout, warnings: list[str]) -> Times:
        cells, zone = self._cells, self._form.time_zone
        place = partial(cells.place, layout.get("date", layout.get("day", 0)))
        read = self._readings(layout)
        years = 1970 + _moments(read.seconds).astype("datetime64[Y]").astype(np.int64)
        if len(odd := np.flatnonzero((years < 1900) | (years > 2200))):
            raise InputError(f"{place(odd[0])}: the year {years[odd[0]]} is not from 1900 to 2200. Correct it.")
        labels = self._labels(layout, read, warnings)
        if zone and (unknown := [label for label in pd.unique(labels) if label and not is_zone(label)]):
            warnings.append(f"{cells.origin}: the zone '{unknown[0][:40]}' is not known, and is taken to be {zone}.")
        ways, may_end = self._starts(layout, read, bool(zone or labels.any()), warnings)
        attempts = []
        for clock, elapsed in ways:
            utc = dates.to_utc(read._replace(seconds=clock, zone=labels), self._filled, zone, place)
            if utc is None:
                return Times(cells.origin, _moments(clock + elapsed), None, self._lengths(read), may_end)
            utc = utc + np.asarray(elapsed).astype("timedelta64[s]")
            faults = (np.isnat(utc) | pd.Index(utc).duplicated())[self._filled].sum()
            attempts.append((faults, clock + elapsed, utc))
            if not faults:
                break
        _, clock, utc = min(attempts, key=lambda way: way[0])
        if len(skipped := np.flatnonzero(np.isnat(utc) & self._filled)):
            raise InputError(
                f"{place(skipped[0])}: the clocks of {labels[skipped[0]] or zone} skipped "
                f"{_moments(clock)[skipped[0]].item()}. If the table keeps standard time all year, give "
                '`time_zone` a fixed one such as "Etc/GMT-1". If not, empty the row.'
            )
        local = dates.to_clock(utc, zone) if zone else _moments(clock)
        return Times(cells.origin, local, utc, self._lengths(read), may_end)

    def _readings(self, layout: Layout) -> Readings:
        cells = self._cells
        if "date" in layout:
            read = self._dates(layout["date"], len(layout) > 1)
        else:
            limits = {"year": (1900, 2200), "month": (1, 12), "day": (1, 31)}
            parts = pd.DataFrame({part: _whole(cells, layout[part], *limits[part]) for part in limits})
            days = pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[s]")
            if np.isnat(days).any():
                raise InputError(f"{cells.place(layout['day'], np.isnat(days).argmax())}: the month has no such day.")
            read = Readings.of(days.astype(np.int64))
        if "clock" not in layout:
            return read
        clocks = dates.parse_clocks(cells.texts(layout["clock"]), partial(cells.place, layout["clock"]))
        zone = np.where(clocks.zone == "", read.zone, clocks.zone)
        return clocks._replace(seconds=read.seconds + clocks.seconds, zone=zone)

    def _dates(self, column: int, once_a_day: bool) -> Readings:
        if column in self._parsed:
            return self._parsed[column]
        texts, place = self._cells.texts(column), partial(self._cells.place, column)
        if once_a_day and "" in texts and ":" not in texts[0]:  # a date may stand beside its first row alone
            texts = pd.Series([text or None for text in texts], dtype=object).ffill().fillna("").tolist()
            return dates.parse_stamps(texts, place, self._form.day_first)
        return self._parsed.setdefault(column, dates.parse_stamps(texts, place, self._form.day_first))

    def _labels(self, layout: Layout, read: Readings, warnings: list[str]) -> NDArray[np.object_]:
        """The zone written for each row: beside its time, in a column, in a header, or in the titles."""
        cells, labels = self._cells, read.zone
        for column in self._zones[:1]:
            offsets = [re.sub(r"^\+?(\d\d?)$", r"+\1", text) for text in cells.texts(column)]
            labels = np.where(labels == "", np.array(offsets, dtype=object), labels)
        written = [zone for column in reversed(layout.values()) if (zone := zone_in(cells.heading(column)))][:1]
        if not written and not labels.any():
            written = dates.zones_in_notes(cells.notes, cells.header[next(iter(layout.values()))])
            if len(written) == 1:
                warnings.append(f"{cells.origin}: its times are read as {written[0]}, which its notes name.")
            elif written and not self._form.time_zone:
                raise InputError(
                    f"{cells.origin}: its notes name the zones {listing(written)}. Say under [uncertainty] which "
                    'one its times are in, such as `time_zone = "UTC"`.'
                )
        return np.where(labels == "", written[0], labels) if len(written) == 1 else labels

    def _starts(self, layout: Layout, read: Readings, zoned: bool, warnings: list[str]) -> tuple[list[_Way], bool]:
        """The ways to find each row's start, which differ only where clocks change, and `Times.may_end`."""
        cells, clock = self._cells, read.seconds
        column = next(layout[part] for part in ("clock", "hour", "period", "date", "day") if part in layout)
        mark = "start" if (read.end >= 0).any() else marks(cells, column) or marks(cells, layout.get("date", column))
        if "hour" in layout:
            hours, within = _whole(cells, column, 0, 25), np.zeros_like(clock)
            if "minute" in layout:
                within = 60 * _whole(cells, layout["minute"], 0, 59)
            elif "period" in layout:
                parts = _whole(cells, layout["period"], 0, 1500)
                count = len(np.unique(parts[hours == np.bincount(hours).argmax()]))
                within = (parts - int(parts.min() > 0)) % count * (3600 // count)
            if hours.max() == 25:
                return [(clock, _periods(cells, column, zoned, warnings) + within)], False
            if mark == "end" or (hours.min() > 0 and hours.max() == 24):
                return [(clock + 3600 * (hours - 1) + within, 0), (clock, 3600 * (hours - 1) + within)], False
            clock = clock + 3600 * hours + within
        elif "period" in layout:
            return [(clock, _periods(cells, column, zoned, warnings))], False
        elif mark != "start" and len(clock) > 2:
            # The midnight that ends a day may be written as 00:00 with that day's date.
            steps = np.diff(clock)
            since = np.append(0, -steps) if np.median(np.sign(steps)) >= 0 else np.append(steps, 0)
            closes = (clock % DAY == 0) & (since >= DAY - 3600) & (since < DAY)
            clock = clock + DAY * closes
            if "clock" in layout and (midnights := np.flatnonzero(clock % DAY == 0)).size:
                texts = cells.texts(column)
                mark = "end" if all(closes[row] or texts[row].startswith("24") for row in midnights) else mark
        mark, ticks = mark or self._form.time_marks, np.unique(clock)
        if mark == "end":
            step = even_step(clock, cells.origin, "finding their starts") if len(ticks) > 1 else 3600
            step = min(step, 3600) if {"hour", "he"} & set(words(cells.header[column])) else step
            return [(clock - step, 0), (clock, -step)], False
        is_aemo = loose(cells.header[column]) in ("settlementdate", "intervaldatetime") and (clock % DAY).any()
        if mark is None and (is_aemo or _ENDS_IN_NOTES.search(cells.notes)):
            raise InputError(
                f"{cells.origin}: the times in column {cells.title(column)} may end their periods, going by "
                f'{"its header" if is_aemo else "the notes"}. Set `time_marks = "end"` or "start" under [uncertainty].'
            )
        whole_days = len(ticks) > 2 and ticks[-1] % DAY == 0 and ticks[0] % DAY == usual_step(ticks, cells.origin)
        return [(clock, 0)], bool(mark is None and whole_days)

    def _lengths(self, read: Readings) -> Seconds | None:
        ends = read.end
        for column in [at for at in self._ends if ":" in self._cells.first(at)][:1]:
            texts, place = self._cells.texts(column), partial(self._cells.place, column)
            is_dated = looks_like_date(texts[0])
            ends = (self._dates(column, False) if is_dated else dates.parse_clocks(texts, place)).seconds % DAY
        if (ends < 0).any():
            return None
        lengths = (ends - read.seconds) % DAY
        lengths += np.where(lengths % 60 == 59, 1, 60 * (lengths % 300 == 240))  # an end such as 00:14:59 or 00:59
        # A row in which the clocks change is as long as its neighbours.
        padded = np.pad(lengths, 1, "reflect")
        lengths = np.sort([padded[:-2], lengths, padded[2:]], axis=0)[1]
        return lengths if lengths.all() else None


def time_roles(cells: Cells, taken: Collection[int]) -> dict[str, list[int]]:
    """The columns that are part of a time, by role: "date", "clock", "zone", "hour" and so on."""
    roles = defaultdict(list)
    for column, header in enumerate(cells.header):
        if column in taken or not (first := cells.first(column)):
            continue
        name = loose(header)
        is_named = _TIME_HEADER.search(name) is not None
        is_count = re.fullmatch(r"\d{5,}(\.\d*)?(e\+\d+)?", first) is not None
        part = next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)), None)
        # EST and WEST name regions too.
        is_label = first[0].isalpha() and len(first) > 2 and first.upper() != "WEST" and is_zone(first)
        is_dated = any(looks_like_date(cell_text(cell)) for cell in (first, *cells.columns[column][1:3]))
        if _ZONE_HEADER.search(name) or (is_label and not re.search("area|country|region", name)):
            roles["zone"].append(column)
        elif is_named if is_count else is_dated:
            roles["date"].append(column)
        elif dates.parse_clock(first):
            roles["clock"].append(column)
        elif part and first[0].isdigit():
            roles[part].append(column)
        elif re.fullmatch(r"[+-]\d\d:\d\d", first) or (name == "offset" and re.fullmatch(r"[+-]?\d\d?", first)):
            roles["zone"].append(column)
        elif is_named:
            roles["unreadable"].append(column)
    return roles


def read_times(
    cells: Cells, taken: Collection[int], filled: Bools, form: TableFormat, warnings: list[str]
) -> tuple[Times | None, set[int]]:
    """The rows' times, NaT for an empty row that the clocks skipped, and the columns that were understood.

    Where the columns give two different times, the study must choose.
    """
    roles = time_roles(cells, taken)
    named = _named(cells, roles, taken, form)
    ends = [at for at in roles["date"] + roles["clock"] if marks(cells, at) == "end" and at not in named]
    if not any(marks(cells, at) == "start" for at in roles["date"] + roles["clock"]):
        ends = []
    understood = {*ends, *roles["zone"]}
    for role, columns in roles.items():
        kept = [at for at in columns if at in named] or [at for at in columns if at not in ends]
        roles[role] = [at for at in kept if not any(_is_local_twin(cells, at, other) for other in kept[:_MOST_LAYOUTS])]
    reader = TimeReader(cells, roles["zone"], ends, filled, form)
    if not (layouts := _layouts(roles, named, reader)):
        return None, set()
    read, faults = {}, []
    for at, layout in enumerate(layouts):
        try:
            read[at] = reader.read(layout, warnings if len(layouts) == 1 else [])
        except InputError as fault:
            faults.append(fault)
    if not read:
        raise faults[0]
    best = max(read, key=lambda at: (len(np.unique(read[at].instants)), read[at].utc is not None))
    columns = list(dict.fromkeys(column for layout in layouts for column in layout.values()))
    issued = [at for at in columns if at not in named and _ISSUED.search(loose(cells.header[at]))]
    if faults or issued or not all(_agrees(read[best], times) for times in read.values()):
        raise _choice(cells, layouts, issued)
    return read[best] if len(layouts) == 1 else reader.read(layouts[best], warnings), understood | set(columns)


def _named(cells: Cells, roles: dict[str, list[int]], taken: Collection[int], form: TableFormat) -> set[int]:
    """The columns of `time_column`. One key serves several tables, so a table need not have them."""
    known = {at for role, columns in roles.items() if role != "unreadable" for at in columns}
    named = set()
    for key, column in WantedColumns(form.time_columns).columns(cells.header, cells.origin).items():
        is_counter = re.fullmatch(r"\d{1,3}", cells.first(column)) is not None
        if column in known:
            named.add(column)
        elif column not in taken and (isinstance(key, str) or not known or (is_counter and len(form.time_columns) > 1)):
            roles["period" if is_counter and (known or named) else "date"].append(column)
            named.add(column)
    return named


def _is_local_twin(cells: Cells, column: int, other: int) -> bool:
    """Whether `column` is the local version of `other`'s time, as HourDK is of HourUTC."""

    def stem(at: int) -> tuple[object, ...]:
        telling = [word for word in words(cells.header[at]) if word not in _PLAIN_WORDS and not zone_in(word)]
        return marks(cells, at), ":" in cells.first(at), *(word for word in telling if len(word) > 2 or word.isdigit())

    def rank(at: int) -> int:
        return 2 if zone_in(cells.heading(at)) in ("UTC", "GMT") else "local" not in words(cells.header[at])

    return rank(column) < rank(other) and stem(column) == stem(other)


def _layouts(roles: dict[str, list[int]], named: set[int], reader: TimeReader) -> list[Layout]:
    """Each way in which the columns add up to a time."""
    days: list[Layout] = [{"date": at} for at in roles["date"][:_MOST_LAYOUTS]]
    if all(roles[part] for part in ("year", "month", "day")):
        parts = {part: roles[part][0] for part in ("year", "month", "day")}
        days = [parts] if named & set(parts.values()) else days if named & set(roles["date"]) else [*days, parts]
    if not days:
        # A column called "time" whose cells are no dates gets a message about its first cell.
        return [{"date": at} for at in roles["unreadable"][:1] if not roles["clock"]]
    finer = next(({part: roles[part][0]} for part in ("minute", "period") if roles[part]), {})
    within = [{"clock": at} for at in roles["clock"]] + [{"hour": at, **finer} for at in roles["hour"]]
    within += [] if roles["hour"] else [{"period": at} for at in roles["period"]]
    chosen = [parts for parts in within if named & set(parts.values())]
    stamps = [day for day in days if reader.has_time_of_day(day) and not (chosen and day["date"] in named)]
    joined = [day | parts for day in days if day not in stamps for parts in chosen or within or [{}]]
    return (joined if chosen and joined else stamps + joined)[:_MOST_LAYOUTS]


def _agrees(times: Times, other: Times) -> bool:
    """Whether `other` tells the same times, or only their days or hours. Days on which clocks change may differ."""
    fine, coarse = (times.clock, other.clock) if times.utc is None or other.utc is None else (times.utc, other.utc)
    if len(ticks := np.unique(coarse[~np.isnat(coarse)])) < 2:
        return len(np.unique(fine)) > 1 or fine[0] == coarse[0]
    return bool(np.mean((fine >= coarse) & (fine < coarse + usual_step(ticks, ""))) > 0.95)


def _choice(cells: Cells, layouts: list[Layout], issued: list[int]) -> Unsettled:
    shared = set.intersection(*(set(layout.values()) for layout in layouts)) if len(layouts) > 1 else set()
    rivals = list(dict.fromkeys(next(at for at in layout.values() if at not in shared) for layout in layouts))
    likely = [at for at in rivals if at not in issued]
    likely = [at for at in likely if marks(cells, at)] or likely
    shown = listing(f"{cells.title(at)} ({cells.first(at)})" for at in rivals)
    fact = f"has more than one time for each row: {shown}" if rivals[1:] else f"{shown} may be when a value was issued"
    choice = cells.key((likely or rivals)[0])
    return Unsettled(
        f"{cells.origin}: {fact}. Under [uncertainty], name the time at which the values hold, such as "
        f"`time_column = {toml_value(choice)}`.",
        {"time_column": choice} if len(likely) == 1 else {},
    )


def _moments(seconds: Seconds) -> Moments:
    return seconds.astype("datetime64[s]")


def _whole(cells: Cells, column: int, least: int, most: int) -> Seconds:
    every, known = list(cells.columns[column]), {}
    for cell in dict.fromkeys(every):
        text = cell_text(cell)
        # An hour may be a span, or carry a mark for when the clocks repeat it.
        match = re.fullmatch(r"(\d{1,4})(?:[.,]0*|[ABXabx*]|\s?-\s?\d\d?)?", text)
        if not match or not least <= int(match[1]) <= most:
            place = cells.place(column, cells.texts(column).index(text))
            raise InputError(f"{place}: '{text[:40]}' is not a whole number from {least} to {most}. Correct the cell.")
        known[cell] = int(match[1])
    return np.fromiter(map(known.__getitem__, every), np.int64)


def _periods(cells: Cells, column: int, zoned: bool, warnings: list[str]) -> Seconds:
    """Seconds from midnight to the start of each numbered period."""
    periods = _whole(cells, column, 0, 1500)
    periods = periods - int(periods.min() > 0)
    count = periods.max() + 1
    per_day = next((usual for usual in _PERIODS_A_DAY if count <= usual * 25 / 24), _PERIODS_A_DAY[-1])
    if count > per_day and not zoned:
        raise InputError(
            f"{cells.place(column, int(periods.argmax()))}: this day has more than {per_day} periods, as "
            'when clocks go back. Name the zone under [uncertainty], such as `time_zone = "Europe/London"`.'
        )
    if count < per_day:
        warnings.append(
            f"{cells.origin}: no day is complete, so each {cells.title(column)} is taken to last "
            f"{1440 // per_day} minutes. If it does not, give a column of times."
        )
    return periods * (DAY // per_day)
