"""Dates, clock times and time zones as tables spell them. The order of day and month comes from the whole column."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Bools
from pscopf.io.tables.cells import words

Seconds: TypeAlias = NDArray[np.int64]
Moments: TypeAlias = NDArray[np.datetime64]
DAY = 86_400
_SHEET_DAYS_TO_1970 = 25_569

_ISO_COLUMN = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?\n)*+", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?)([AB]?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\b\.?|uhr)? ?((?:[-–+(\[/a-z].*)?)", re.IGNORECASE
)
_CLOCK_START = re.compile(r"(?:^|,? (?:- )?|T|_)(?=\d\d?[AB]?[:h]\d\d)")
_SPAN = re.compile(r"(?:^| )(?:-|to|bis) | ?– ?|/(?=\d{4}-)|^-(?=\d+[./-]\d)")
_DASH = re.compile(r"(?<=[\dM])-(?=(\d\d?:\d\d))")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
# English, German, French and Spanish, by how each name begins.
_MONTHS = (
    *("jan jän ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin"),
    *("jul juil", "aug aoû aou ago", "sep", "oct okt", "nov", "dec dez déc dic"),
)

# A place, its standard offset in hours, then the names of its standard time, its summer time and its clock.
_PLACES = (
    ("Europe/London", 0, "GMT BST"),
    ("Europe/Lisbon", 0, "WET WEST"),
    ("Europe/Berlin", 1, "CET CEST"),
    ("Europe/Berlin", 1, "MEZ MESZ"),
    ("Europe/Athens", 2, "EET EEST"),
    ("America/New_York", -5, "EST EDT EPT ET EASTERN"),
    ("America/Chicago", -6, "CST CDT CPT CT CENTRAL"),
    ("America/Denver", -7, "MST MDT MPT MT MOUNTAIN"),
    ("America/Los_Angeles", -8, "PST PDT PPT PT PACIFIC"),
    ("Australia/Sydney", 10, "AEST AEDT"),
)
_HOURS = {"Z": 0, "UTC": 0}
_PLACE_OF: dict[str, str] = {}
for _place, _hours, _names in _PLACES:
    _standard, _summer, *_both = _names.split()
    _HOURS |= {_standard: _hours, _summer: _hours + 1}
    _PLACE_OF |= dict.fromkeys([_standard, _summer, f"{_standard}/{_summer}", f"{_summer}/{_standard}", *_both], _place)
del _PLACE_OF["GMT"]  # which nobody writes for summer time

_NAMED = r"\b(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Pacific|US)/[\w/+-]+"
_OFFSET = r"([+−-]) ?(\d\d?)(?::?(\d\d))?(?![\d:])"
_SPELLED = re.compile(
    rf"{_NAMED}|(?i:utc|gmt) ?{_OFFSET}(?:/\S*\d)?|(?<=[(\[ ])\+\d\d:?\d\d\b|(?<=[(\[])-\d\d:?\d\d\b"
    r"|(?i:\b(?:eastern|central|mountain|pacific)(?=(?: prevailing)? time)"
    r"|\b\w+ (?:european|standard|summer|daylight) time|(?<=[(\[])(?!local|start|end|utc|gmt|date)\w+ time(?=[)\]]))"
)
_UNKNOWN = re.compile(r"(?!last|east|dst|test|best|cast|post|list|hist|fcst|dest)[a-z]{1,2}[sd]t|msk|sgt|hkt|brt")


class Clock(NamedTuple):
    seconds: int  # since midnight
    zone: str = ""  # as written
    late: bool = False  # marked as the second round of the hour that clocks repeat
    end: int = -1  # of a span such as "00:00 - 00:15"


class Readings(NamedTuple):
    """The fields of `Clock` for a column."""

    seconds: Seconds
    zone: NDArray[np.object_]
    late: Bools
    end: Seconds

    @classmethod
    def of(cls, seconds: Seconds, zone: str = "") -> "Readings":
        count = len(seconds)
        return cls(seconds, np.full(count, zone, dtype=object), np.zeros(count, dtype=bool), np.full(count, -1))


def looks_like_date(text: str) -> bool:
    return _fields(_split(text)[0]) is not None


def parse_clock(text: str) -> Clock | None:
    if not (match := _CLOCK.fullmatch(_plain(text))):
        return None
    hours, round_, minutes, seconds, half, rest = match.groups()
    hour, second = int(hours), round(float((seconds or "0").replace(",", ".")))
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half.lower() == "p")
    clock = 3600 * hour + 60 * int(minutes) + second
    if clock > DAY or int(minutes) > 59 or second > 60:
        return None
    zone, *after = _SPAN.split(rest, maxsplit=1)
    end = parse_clock(_split(after[0])[1]) if after else Clock(-1)
    if end is None:
        return None
    zone = zone.strip("()[] ") or end.zone
    # ERCOT writes DST after the second pass of the hour that the clocks repeat.
    return Clock(clock, "" if zone == "DST" else zone, round_ in ("B", "b") or zone == "DST", end.seconds)


def parse_clocks(texts: Sequence[str], place: Callable[[int], str]) -> Readings:
    codes, spellings = pd.factorize(np.array(texts, dtype=object))
    # In "04:00-05:00" the dash may begin an offset, but a column has no more than two of those.
    are_spans = len({match[1] for text in spellings if (match := _DASH.search(text))}) > 2
    clocks = []
    for text in spellings:
        if (clock := parse_clock(_DASH.sub(" - ", text) if are_spans else text) if text else Clock(0)) is None:
            raise InputError(f"{place(texts.index(text))}: '{text[:60]}' is not a time. Write it as 13:45.")
        clocks.append(clock)
    fields = zip(zip(*clocks, strict=True), (np.int64, object, bool, np.int64), strict=True)
    return Readings(*(np.array(field, dtype=kind)[codes] for field, kind in fields))


def parse_stamps(texts: Sequence[str], place: Callable[[int], str], day_first: bool | None) -> Readings:
    """Dates with their times of day, in seconds since 1970."""
    if not looks_like_date(texts[0]) and all(re.fullmatch(r"\d+([.,]\d*)?(e\+\d+)?", text) for text in texts):
        counts = np.array([text.replace(",", ".") for text in texts], dtype=float)
        if counts.min() > _SHEET_DAYS_TO_1970 and counts.max() < 73_050:  # a spreadsheet's days, up to 2100
            # To the minute, since a saved fraction of a day has only a few digits.
            return Readings.of(60 * np.rint((counts - _SHEET_DAYS_TO_1970) * 1440).astype(np.int64))
        for per_second in (1, 1e3):  # Unix time, from 1985 on
            if counts.min() > 5e8 * per_second and counts.max() < 4e9 * per_second:
                return Readings.of(np.rint(counts / per_second).astype(np.int64), "UTC")
    if _ISO_COLUMN.fullmatch("\n".join(texts) + "\n"):
        with suppress(ValueError):
            return Readings.of(np.array(texts, dtype="datetime64[s]").astype(np.int64))
    dates, clocks = zip(*map(_split, texts), strict=True)
    days = _days(list(dict.fromkeys(dates)), lambda text: place(dates.index(text)), day_first)
    read = parse_clocks(clocks, place)
    return read._replace(seconds=np.array([days[text] for text in dates], dtype=np.int64) * DAY + read.seconds)


def _plain(text: str) -> str:
    return " ".join(text[:120].split()).removeprefix("'")


def _split(text: str) -> tuple[str, str]:
    """The date, and all from the time of day on."""
    text = _plain(text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        return f"{year}-{month}-{day}", f"{hour}:{minute}:{second}{'Z' * (zone == 'Z')}"
    start = _CLOCK_START.search(text)
    day, clock = (text[: start.start()], text[start.end() :]) if start else (text, "")
    first, *last = _SPAN.split(day, maxsplit=1)
    return first, "" if last else clock


def _fields(text: str) -> tuple[str, int, int, int] | None:
    """The style of a date, and its numbers: as year, month and day, or as written when the year is last."""
    text = _WEEKDAY.sub("", text)
    if compact := _COMPACT.fullmatch(text):
        return None if compact[4] else ("known", int(compact[1]), int(compact[2]), int(compact[3]))
    if numeric := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = numeric.groups()
        if len(first) == 4:
            return "known", int(first), int(second), int(third)
        if len(first) > 2 or len(third) not in (2, 4):
            return None
        return "dotted" if mark == "." else "open", int(first), int(second), int(third)
    words = re.findall(r"[^\W\d_]{3,}", text.casefold())
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    for month, starts in enumerate(_MONTHS, start=1):
        if words[0].startswith(tuple(starts.split())) and len(year) in (2, 4) and len(day) <= 2:
            return "known", _century(int(year)), month, int(day)
    return None


def _century(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)


def _days(texts: list[str], place: Callable[[str], str], day_first: bool | None) -> dict[str, int]:
    dates = {}
    for text in texts:
        if (fields := _fields(text)) is None:
            what = f"'{text[:40]}' is not a date" if text else "the date is missing"
            raise InputError(f"{place(text)}: {what}. Write it as 2020-01-31 13:45.")
        dates[text] = fields
    year_last = {text: fields for text, fields in dates.items() if fields[0] != "known"}
    if 0 < len(year_last) < len(dates):
        text = next(iter(year_last))
        raise InputError(
            f"{place(text)}: '{text}' is spelled unlike other dates in its column, as when a spreadsheet "
            "has swapped day and month in some. Write all dates as 2020-01-31."
        )
    if year_last and day_first is None:
        day_first = _day_is_first(year_last, place)
    days = {}
    for text, (style, first, second, third) in dates.items():
        day, month = (first, second) if day_first else (second, first)
        try:
            day_of = date(first, second, third) if style == "known" else date(_century(third), month, day)
        except (ValueError, OverflowError):
            order = "" if style == "known" else f" with the {'day' if day_first else 'month'} first"
            advice = "Correct it." if style == "known" else "Correct it, or `day_first` under [uncertainty]."
            raise InputError(f"{place(text)}: '{text}' is no date{order}. {advice}") from None
        days[text] = (day_of - date(1970, 1, 1)).days
    return days


def _day_is_first(dates: dict[str, tuple[str, int, int, int]], place: Callable[[str], str]) -> bool:
    text = next(iter(dates))
    styles, firsts, seconds, thirds = (set(values) for values in zip(*dates.values(), strict=True))
    if max(thirds) <= 31 and len(thirds) > max(len(firsts), len(seconds)):
        raise InputError(f"{place(text)}: '{text}' may begin or end with its year. Write years in full.")
    if max(firsts) > 12 or max(seconds) > 12:
        return max(firsts) > 12
    if styles == {"dotted"} or all(first == second for _, first, second, _ in dates.values()):
        return True  # no country writes the month first with dots
    text = next(text for text, (_, first, second, _) in dates.items() if first != second)
    raise InputError(
        f"{place(text)}: '{text}' may have the day or the month first, and no other date settles it. "
        "Set `day_first = true` or `day_first = false` under [uncertainty]."
    )


def zone_in(header: str) -> str:
    """The zone that a header names, understood or not; "" when it names none."""
    if spelled := _SPELLED.search(header):
        return spelled[0]
    tokens = [word.upper() for word in words(re.sub(r"(?i)CE\(S\)T", "CET/CEST", header))]
    # Two letters may be a word, as in "Date et heure".
    known = [word for word in tokens if word in _HOURS | _PLACE_OF and (2 < len(word) < 5 or word == tokens[-1])]
    known += ["UTC" for word in tokens if re.search("^(UTC|GMT).|.(UTC|GMT)$", word)]
    unknown = [word for word in tokens if _UNKNOWN.fullmatch(word.lower())]
    return "/".join(dict.fromkeys(known or unknown or re.findall(r"[(\[]([A-Z]{2,3}T)[)\]]", header)))


def zones_in_notes(notes: str, header: str) -> list[str]:
    """The zones that titles and comments give to the times. One that follows a time is that time's own."""
    notes = re.sub(r"\d:\d\d(:\d\d)? ?([AP]M )?\(?[A-Z]+\S*", "", notes)
    pattern = rf"{_SPELLED.pattern}|\b[A-Z]{{3,4}}(?:/[A-Z]{{3,4}})?\b"
    if header and (beside := re.search(rf"\b{re.escape(header)}\W+(?:in )?({pattern})", notes)) and is_zone(beside[1]):
        return [beside[1]]
    lines = [line for line in notes.splitlines() if re.search("(?i:time|zeit|hour|heure|date)|UTC|GMT|CET", line)]
    zones = [each[0] for line in lines for each in re.finditer(pattern, line)]
    zones = [label for label in zones if is_zone(label) or _SPELLED.search(label)]
    return list(dict.fromkeys(zones or re.findall(r"(?i)(?:time ?zone|zeitzone)[:=,] *(\w+)", notes)))


def is_zone(label: str) -> bool:
    return _zone(label) is not None


def _zone(label: str) -> tzinfo | None:
    if named := re.search(_NAMED, label):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(named[0])
        return None
    if offset := re.fullmatch(rf"[A-Za-z]{{0,4}} ?{_OFFSET}(?: \(?[A-Z]+\)?)?", label):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift) if shift <= timedelta(hours=14) else None
    if (name := label.upper().replace(" ", "")) in _HOURS:
        return timezone(timedelta(hours=_HOURS[name]))
    return ZoneInfo(_PLACE_OF[name]) if name in _PLACE_OF else None


def to_utc(read: Readings, filled: Bools, key: str | None, place: Callable[[int], str]) -> Moments | None:
    """Each reading by its own zone, or else by the `time_zone` key. NaT where the clocks skipped it."""
    clock, (codes, written) = read.seconds, pd.factorize(read.zone)
    if not key and not any(written):
        return None
    readings = pd.DatetimeIndex(clock.astype("datetime64[s]"))
    # The hour that the clocks repeat is summer time when it first comes round.
    is_summer = ~readings.duplicated(keep="first" if clock[0] <= clock[-1] else "last") & ~read.late
    utc = np.empty(len(clock), "datetime64[s]")
    for code, label in enumerate(written):
        rows = np.flatnonzero(codes == code)
        zone = _zone(label) or (ZoneInfo(key) if key else None)
        if zone is None:
            what = f"the zone '{label[:40]}' is not known" if label else "has no offset from UTC, but other times have"
            raise InputError(
                f'{place(rows[0])}: {what}. Name the zone under [uncertainty], such as `time_zone = "Europe/Berlin"`.'
            )
        if len(written) == 1 and label.upper() in _HOURS and label.upper() in _PLACE_OF:
            zone = _all_year_or_not(label.upper(), readings[filled], key, place(0))
        utc[rows] = _localised(readings[rows], zone, is_summer[rows])
    return utc


def to_clock(utc: Moments, zone: str) -> Moments:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()


def _localised(readings: pd.DatetimeIndex, zone: tzinfo, is_summer: Bools) -> Moments:
    return readings.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").tz_convert(None).to_numpy()


def _all_year_or_not(name: str, readings: pd.DatetimeIndex, key: str | None, place: str) -> tzinfo:
    """The zone that a name such as CET means here: a fixed offset all year, or a clock with summer time."""
    fixed, local = timezone(timedelta(hours=_HOURS[name])), ZoneInfo(_PLACE_OF[name])
    if key:
        seasons = [datetime(2020, month, 1, tzinfo=ZoneInfo(key)) for month in (1, 7)]
        is_standard = _HOURS[name] == min(season.utcoffset() or timedelta() for season in seasons) / timedelta(hours=1)
        if is_standard or name in [season.tzname() for season in seasons]:
            return ZoneInfo(key)
    first = ~readings.duplicated()
    by_local, by_fixed = _localised(readings, local, first), _localised(readings, fixed, first)
    if name != "CST":  # which is China's too
        if np.isnat(by_local).any() or (by_local == by_fixed).all():
            return fixed
        if len(np.unique(by_local)) > len(np.unique(by_fixed)):
            return local
    raise InputError(
        f"{place}: {name} may mean one offset all year, or a clock that follows summer time. Under [uncertainty] "
        f'set `time_zone = "Etc/GMT{-_HOURS[name]:+}"` for the first, or such as "{local.key}" for the second.'
    )
