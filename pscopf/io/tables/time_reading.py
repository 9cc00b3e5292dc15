"""From the cells of time columns to the start of each row, through period ends and clock changes."""

import re
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import InputError, listing
from pscopf.grid.network import Bools
from pscopf.io.tables.headers import loose, words
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.times import Times, even_step, usual_step
from pscopf.io.tables.times_text import DAY, Readings, Seconds, looks_like_date, parse_clocks, parse_stamps
from pscopf.io.tables.zones import is_zone, to_clock, to_utc, zone_in, zones_in_notes
from pscopf.study.table_format import TableFormat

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
_SHEET_DAYS_TO_1970 = 25_569


def marks(cells: Cells, column: int) -> str | None:
    """What a header says that its times mark: "start" or "end"."""
    found = words(cells.heading(column))
    return next((mark for mark, pattern in _MARKS.items() if any(re.fullmatch(pattern, word) for word in found)), None)


class TimeReader:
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
        found = []
        for clock, elapsed in ways:
            utc = to_utc(clock, labels, read.late, self._filled, zone, place)
            if utc is None:
                return Times(_moments(clock + elapsed), None, self._lengths(read), may_end)
            utc = utc + np.asarray(elapsed).astype("timedelta64[s]")
            faults = (np.isnat(utc) | pd.Index(utc).duplicated())[self._filled].sum()
            found.append((faults, clock + elapsed, utc))
            if not faults:
                break
        _, clock, utc = min(found, key=lambda way: way[0])
        if len(skipped := np.flatnonzero(np.isnat(utc) & self._filled)):
            raise InputError(
                f"{place(skipped[0])}: the clocks of {labels[skipped[0]] or zone} skipped "
                f"{_moments(clock)[skipped[0]].item()}. If the table keeps standard time all year, give "
                '`time_zone` a fixed one such as "Etc/GMT-1". If not, empty the row.'
            )
        return Times(to_clock(utc, zone) if zone else _moments(clock), utc, self._lengths(read), may_end)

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
        own = parse_clocks(cells.texts(layout["clock"]), partial(cells.place, layout["clock"]))
        return own._replace(seconds=read.seconds + own.seconds, zone=np.where(own.zone == "", read.zone, own.zone))

    def _dates(self, column: int, once_a_day: bool) -> Readings:
        if column in self._parsed:
            return self._parsed[column]
        texts = self._cells.texts(column)
        if once_a_day and "" in texts and ":" not in texts[0]:  # a date may stand beside its first row alone
            texts = pd.Series([text or None for text in texts], dtype=object).ffill().fillna("").tolist()
            return _stamps(texts, self._cells, column, self._form.day_first)
        return self._parsed.setdefault(column, _stamps(texts, self._cells, column, self._form.day_first))

    def _labels(self, layout: Layout, read: Readings, warnings: list[str]) -> NDArray[np.object_]:
        """The zone written for each row: beside its time, in a column, in a header, or in the titles."""
        cells, labels = self._cells, read.zone
        for column in self._zones[:1]:
            own = [re.sub(r"^\+?(\d\d?)$", r"+\1", text) for text in cells.texts(column)]
            labels = np.where(labels == "", np.array(own, dtype=object), labels)
        written = [zone for column in reversed(layout.values()) if (zone := zone_in(cells.heading(column)))][:1]
        if not written and not labels.any():
            written = zones_in_notes(cells.notes, cells.header[next(iter(layout.values()))])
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
            # Midnight may close its day as 00:00 under that day's date.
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
                f"{cells.origin}: the times in column {cells.title(column)} may end their periods, to judge by "
                f'{"its header" if is_aemo else "the notes"}. Set `time_marks = "end"` or "start" under [uncertainty].'
            )
        whole_days = len(ticks) > 2 and ticks[-1] % DAY == 0 and ticks[0] % DAY == usual_step(ticks, cells.origin)
        return [(clock, 0)], bool(mark is None and whole_days)

    def _lengths(self, read: Readings) -> Seconds | None:
        ends = read.end
        for column in [at for at in self._ends if ":" in self._cells.first(at)][:1]:
            texts, place = self._cells.texts(column), partial(self._cells.place, column)
            is_dated = looks_like_date(texts[0])
            ends = (self._dates(column, False) if is_dated else parse_clocks(texts, place)).seconds % DAY
        if (ends < 0).any():
            return None
        lengths = (ends - read.seconds) % DAY
        lengths += np.where(lengths % 60 == 59, 1, 60 * (lengths % 300 == 240))  # an end such as 00:14:59 or 00:59
        # A row in which the clocks change is as long as its neighbours.
        padded = np.pad(lengths, 1, "reflect")
        lengths = np.sort([padded[:-2], lengths, padded[2:]], axis=0)[1]
        return lengths if lengths.all() else None


def _moments(seconds: Seconds) -> NDArray[np.datetime64]:
    return seconds.astype("datetime64[s]")


def _stamps(texts: list[str], cells: Cells, column: int, day_first: bool | None) -> Readings:
    if not looks_like_date(texts[0]) and all(re.fullmatch(r"\d+([.,]\d*)?(e\+\d+)?", text) for text in texts):
        counts = np.array([text.replace(",", ".") for text in texts], dtype=float)
        if counts.min() > _SHEET_DAYS_TO_1970 and counts.max() < 73_050:  # a spreadsheet's days, up to 2100
            # To the minute, since a saved fraction of a day has only a few digits.
            return Readings.of(60 * np.rint((counts - _SHEET_DAYS_TO_1970) * 1440).astype(np.int64))
        for per_second in (1, 1e3):  # Unix time, from 1985 on
            if counts.min() > 5e8 * per_second and counts.max() < 4e9 * per_second:
                return Readings.of(np.rint(counts / per_second).astype(np.int64), "UTC")
    return parse_stamps(texts, partial(cells.place, column), day_first)


def _whole(cells: Cells, column: int, least: int, most: int) -> Seconds:
    texts, known = cells.texts(column), {}
    for text in dict.fromkeys(texts):
        # An hour may be a span, or carry a mark for when the clocks repeat it.
        found = re.fullmatch(r"(\d{1,4})(?:[.,]0*|[ABXabx*]|\s?-\s?\d\d?)?", text)
        if not found or not least <= int(found[1]) <= most:
            raise InputError(
                f"{cells.place(column, texts.index(text))}: '{text[:40]}' is not a whole number from {least} "
                f"to {most}. Correct the cell."
            )
        known[text] = int(found[1])
    return np.array([known[text] for text in texts], dtype=np.int64)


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
