"""The time of each row of a table, from one column or several, through clock changes."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Ints
from pscopf.readers.tables.headers import cell_text, loose
from pscopf.readers.tables.layout import Cells
from pscopf.readers.tables.times_text import DAY, Seconds, looks_like_date, parse_clock, parse_clocks, parse_stamps
from pscopf.study.uncertainty import TableFormat

_PARTS = {"year": "year", "month": "month", "day": "day", "hour": "hour", "minute": "minute"}
_PARTS |= {"period": "period", "settlementperiod": "period", "hourending": "hour", "he": "hour"}
_TIME_HEADER = re.compile("time|date|datum|zeit|fecha|utc|snapshot")
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_SHEET_DAYS_TO_1970 = 25_569


@dataclass(frozen=True, eq=False)
class Times:
    clock: NDArray[np.datetime64]  # as written, or on the clock of `time_zone` when that is set
    utc: NDArray[np.datetime64] | None  # None when neither the table nor `time_zone` gives a zone

    @property
    def instants(self) -> NDArray[np.datetime64]:
        """What to sort, subtract and match by."""
        return self.clock if self.utc is None else self.utc

    @property
    def days(self) -> Ints:
        """The calendar day of each row, counted from 1970."""
        return self.clock.astype("datetime64[D]").astype(np.intp)

    def take(self, rows: Ints | Bools) -> "Times":
        return Times(self.clock[rows], None if self.utc is None else self.utc[rows])

    def before(self, moment: str, origin: str) -> Bools:
        """Which rows precede an ISO time. One with no offset is read on the table's own clock."""
        parsed = datetime.fromisoformat(moment)
        reading, offset = np.datetime64(parsed.replace(tzinfo=None), "s"), parsed.utcoffset()
        if offset is None:
            return self.clock < reading
        if self.utc is None:
            raise InputError(
                f"{origin}: its times have no zone, so they cannot be compared with {moment}. "
                "Leave the offset out, or set `time_zone` under [uncertainty]."
            )
        return self.utc < reading - np.timedelta64(offset // timedelta(seconds=1), "s")


def time_columns(cells: Cells, taken: Collection[int]) -> dict[str, int]:
    """The columns that tell the time, by role; none when they do not add up to a date."""
    roles: dict[str, int] = {}
    for column, header in enumerate(cells.header):
        if column in taken:
            continue
        name = loose(header)
        first = next((text for text in map(cell_text, cells.columns[column][:20]) if text), "")
        is_named = _TIME_HEADER.search(name) is not None
        is_count = re.fullmatch(r"\d{5,}(\.\d*)?(e\+\d+)?", first) is not None
        if is_named if is_count else looks_like_date(first):
            roles.setdefault("date", column)
        elif parse_clock(first):
            roles.setdefault("clock", column)
        elif name in _PARTS:
            roles.setdefault(_PARTS[name], column)
        elif is_named and first:
            roles.setdefault("unreadable", column)
    day = ["date"] if "date" in roles else ["year", "month", "day"]
    if not all(role in roles for role in day):
        # A column called "time" whose cells are no dates gets a message about its first cell.
        return {"date": roles["unreadable"]} if "unreadable" in roles and "clock" not in roles else {}
    within = next((parts for parts in (["clock"], ["hour", "minute"], ["period"]) if parts[0] in roles), [])
    return {role: roles[role] for role in day + within if role in roles}


def read_times(cells: Cells, roles: dict[str, int], form: TableFormat, warnings: list[str]) -> Times:
    column = roles.get("date", roles.get("day", 0))
    place = partial(cells.place, column)
    if "date" in roles:
        clock, offsets = _stamps(cells, column, form.day_first)
    else:
        clock, offsets = _midnights(cells, roles), None
    years = 1970 + _moments(clock).astype("datetime64[Y]").astype(np.int64)
    if len(odd := np.flatnonzero((years < 1900) | (years > 2200))):
        raise InputError(f"{place(odd[0])}: the year {years[odd[0]]} is not from 1900 to 2200. Correct it.")
    elapsed = np.zeros_like(clock)
    if (clock % DAY).any():
        roles = {"date": column}  # it has the time of day too, which the other columns only repeat
    if "clock" in roles:
        seconds, offsets = parse_clocks(_texts(cells, roles["clock"]), partial(cells.place, roles["clock"]))
        if "ending" in loose(cells.header[roles["clock"]]) or (seconds.min() > 0 and seconds.max() == DAY):
            seconds = seconds - np.gcd.reduce(seconds)  # 01:00 to 24:00 name the ends of periods
        clock = clock + seconds
    elif "hour" in roles:
        hours = _whole(cells, roles["hour"], 0, 25)
        ending = loose(cells.header[roles["hour"]]) != "hour" or (hours.min() > 0 and hours.max() >= 24)
        if hours.max() == 25:
            elapsed = _periods(cells, roles["hour"], form, warnings)
        else:
            clock = clock + 3600 * (hours - ending)
        if "minute" in roles:
            elapsed = elapsed + 60 * _whole(cells, roles["minute"], 0, 59)
    elif "period" in roles:
        elapsed = _periods(cells, roles["period"], form, warnings)
    headers = " ".join(cells.header[at] for at in roles.values())
    if offsets is None and re.search(r"(?<![a-z])(utc|gmt)(?! ?[+-]|[a-z])", headers, re.IGNORECASE):
        offsets = np.zeros_like(clock)
    if form.time_zone:
        utc = _to_utc(clock, form.time_zone, place) if offsets is None else clock - offsets
        return Times(_to_clock(utc + elapsed, form.time_zone), _moments(utc + elapsed))
    return Times(_moments(clock + elapsed), None if offsets is None else _moments(clock + elapsed - offsets))


def _moments(seconds: Seconds) -> NDArray[np.datetime64]:
    return seconds.astype("datetime64[s]")


def _texts(cells: Cells, column: int) -> list[str]:
    return [cell_text(cell) for cell in cells.columns[column]]


def _stamps(cells: Cells, column: int, day_first: bool | None) -> tuple[Seconds, Seconds | None]:
    texts = _texts(cells, column)
    if not looks_like_date(texts[0]) and all(re.fullmatch(r"\d+([.,]\d*)?(e\+\d+)?", text) for text in texts):
        counts = np.array([text.replace(",", ".") for text in texts], dtype=float)
        if counts.min() > _SHEET_DAYS_TO_1970 and counts.max() < 73_050:  # a spreadsheet's days, up to 2100
            # To the minute, since a saved fraction of a day has only a few digits.
            return 60 * np.rint((counts - _SHEET_DAYS_TO_1970) * 1440).astype(np.int64), None
        for per_second in (1, 1e3):  # Unix time, from 1985 on
            if counts.min() > 5e8 * per_second and counts.max() < 4e9 * per_second:
                return np.rint(counts / per_second).astype(np.int64), np.zeros(len(counts), np.int64)
    return parse_stamps(texts, partial(cells.place, column), day_first)


def _whole(cells: Cells, column: int, least: int, most: int) -> Seconds:
    known = {}
    for cell in dict.fromkeys(cells.columns[column]):
        found = re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", cell_text(cell))
        if not found or not least <= int(found[1]) <= most:
            row = _texts(cells, column).index(cell_text(cell))
            raise InputError(
                f"{cells.place(column, row)}: '{cell_text(cell)[:40]}' is not a whole number from {least} "
                f"to {most}. Correct the cell."
            )
        known[cell] = int(found[1])
    return np.array([known[cell] for cell in cells.columns[column]], dtype=np.int64)


def _midnights(cells: Cells, roles: dict[str, int]) -> Seconds:
    year = _whole(cells, roles["year"], 1900, 2200)
    month = (12 * (year - 1970) + _whole(cells, roles["month"], 1, 12) - 1).astype("datetime64[M]")
    days = month.astype("datetime64[D]") + (_whole(cells, roles["day"], 1, 31) - 1).astype("timedelta64[D]")
    if len(over := np.flatnonzero(days.astype("datetime64[M]") != month)):
        raise InputError(f"{cells.place(roles['day'], over[0])}: {month[over[0]]} has no such day.")
    return days.astype(np.int64) * DAY


def _periods(cells: Cells, column: int, form: TableFormat, warnings: list[str]) -> Seconds:
    """Seconds from midnight to the start of each numbered period."""
    periods = _whole(cells, column, 0, 1500)
    periods = periods - min(periods.min(), 1)
    count = periods.max() + 1
    per_day = next((usual for usual in _PERIODS_A_DAY if count <= usual * 25 / 24), _PERIODS_A_DAY[-1])
    if count > per_day and not form.time_zone:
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


def _to_utc(clock: Seconds, zone: str, place: Callable[[int], str]) -> Seconds:
    import pandas as pd

    readings = pd.DatetimeIndex(_moments(clock))
    # The hour that the clocks repeat is summer time when it first comes round.
    is_summer = ~readings.duplicated(keep="first" if clock[0] <= clock[-1] else "last")
    local = readings.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    if len(skipped := np.flatnonzero(local.isna())):
        raise InputError(
            f"{place(skipped[0])}: the clocks of {zone} skipped {readings[skipped[0]]}. If the table keeps "
            'standard time all year, leave `time_zone` out or give a fixed one such as "Etc/GMT-1".'
        )
    return local.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _to_clock(utc: Seconds, zone: str) -> NDArray[np.datetime64]:
    import pandas as pd

    return pd.DatetimeIndex(_moments(utc), tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
