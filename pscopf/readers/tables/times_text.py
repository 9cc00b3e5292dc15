"""Dates and clock times as people spell them. The order of day and month comes from the whole column."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError

Seconds: TypeAlias = NDArray[np.int64]
DAY = 86_400

_ISO_COLUMN = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?\n)*+", re.ASCII)
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CLOCK_PATTERN = (
    r"(\d\d?)(?::|h)(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    rf"(?:\(?({'|'.join(_ZONE_HOURS)})\)?)? ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_CLOCK = re.compile(_CLOCK_PATTERN, re.IGNORECASE)
_CLOCK_START = re.compile(r"(?:^|,? |T|_)(?=\d\d?[:h]\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
# English, German, French and Spanish, by how each name begins.
_MONTHS = (
    *("jan jän ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin"),
    *("jul juil", "aug aoû aou ago", "sep", "oct okt", "nov", "dec dez déc dic"),
)


def looks_like_date(text: str) -> bool:
    return _fields(_split(text)[0]) is not None


def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight, and the offset from UTC when one is written."""
    found = _CLOCK.fullmatch(_start_of(text))
    if not found:
        return None
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hour, second = int(hours), round(float((seconds or "0").replace(",", ".")))
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half.lower() == "p")
    clock = 3600 * hour + 60 * int(minutes) + second
    if clock > DAY or int(minutes) > 59 or second > 60:
        return None
    if sign:
        return clock, int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return clock, 3600 * _ZONE_HOURS[zone.upper()] if zone else None


def parse_clocks(texts: Sequence[str], place: Callable[[int], str]) -> tuple[Seconds, Seconds | None]:
    known = {text: parse_clock(text) if text else (0, None) for text in dict.fromkeys(texts)}
    clocks, offsets = {}, {}
    for text, clock in known.items():
        if clock is None:
            raise InputError(f"{place(texts.index(text))}: '{text[:40]}' is not a time. Write it as 13:45.")
        clocks[text], offsets[text] = clock
    bare = [text for text, offset in offsets.items() if offset is None]
    if 0 < len(bare) < len(known):
        raise InputError(
            f"{place(texts.index(bare[0]))}: this time has no offset from UTC, but others have. "
            "Give one to all or to none."
        )
    return (
        np.array([clocks[text] for text in texts], dtype=np.int64),
        None if bare else np.array([offsets[text] for text in texts], dtype=np.int64),
    )


def parse_stamps(
    texts: Sequence[str], place: Callable[[int], str], day_first: bool | None
) -> tuple[Seconds, Seconds | None]:
    """Clock readings as seconds since 1970, and their offsets from UTC when those are written."""
    if _ISO_COLUMN.fullmatch("\n".join(texts) + "\n"):
        with suppress(ValueError):
            return np.array(texts, dtype="datetime64[s]").astype(np.int64), None
    dates, clocks = zip(*map(_split, texts), strict=True)
    days = _days(list(dict.fromkeys(dates)), lambda text: place(dates.index(text)), day_first)
    seconds, offsets = parse_clocks(clocks, place)
    return np.array([days[text] for text in dates], dtype=np.int64) * DAY + seconds, offsets


def _start_of(text: str) -> str:
    """The start of a span such as "00:00 - 00:15", with plain spaces."""
    return " ".join(text[:100].split()).removeprefix("'").replace(" – ", " - ").partition(" - ")[0]


def _split(text: str) -> tuple[str, str]:
    text = _start_of(text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        return f"{year}-{month}-{day}", f"{hour}:{minute}:{second}{'Z' * (zone == 'Z')}"
    start = _CLOCK_START.search(text)
    return (text[: start.start()], text[start.end() :]) if start else (text, "")


def _fields(text: str) -> tuple[str, int, int, int] | None:
    """The style of a date, and its numbers: as year, month and day, or as written when the year is last."""
    text = _WEEKDAY.sub("", text)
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
            found = date(first, second, third) if style == "known" else date(_century(third), month, day)
        except (ValueError, OverflowError):
            order = "" if style == "known" else f" with the {'day' if day_first else 'month'} first"
            cure = "Correct it." if style == "known" else "Correct it, or `day_first` under [uncertainty]."
            raise InputError(f"{place(text)}: '{text}' is no date{order}. {cure}") from None
        days[text] = (found - date(1970, 1, 1)).days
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
