"""Time zones as tables write them, and the step from a clock's readings to UTC."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Bools
from pscopf.io.tables.headers import words
from pscopf.io.tables.times_text import Seconds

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


def zone_in(header: str) -> str:
    """The zone that a header names, understood or not; "" when it names none."""
    if spelled := _SPELLED.search(header):
        return spelled[0]
    found = [word.upper() for word in words(re.sub(r"(?i)CE\(S\)T", "CET/CEST", header))]
    # Two letters may be a word, as in "Date et heure".
    known = [word for word in found if word in _HOURS | _PLACE_OF and (2 < len(word) < 5 or word == found[-1])]
    known += ["UTC" for word in found if re.search("^(UTC|GMT).|.(UTC|GMT)$", word)]
    unknown = [word for word in found if _UNKNOWN.fullmatch(word.lower())]
    return "/".join(dict.fromkeys(known or unknown or re.findall(r"[(\[]([A-Z]{2,3}T)[)\]]", header)))


def zones_in_notes(notes: str, header: str) -> list[str]:
    """The zones that titles and comments give to the times. One that follows a time is that time's own."""
    notes = re.sub(r"\d:\d\d(:\d\d)? ?([AP]M )?\(?[A-Z]+\S*", "", notes)
    pattern = rf"{_SPELLED.pattern}|\b[A-Z]{{3,4}}(?:/[A-Z]{{3,4}})?\b"
    if header and (own := re.search(rf"\b{re.escape(header)}\W+(?:in )?({pattern})", notes)) and is_zone(own[1]):
        return [own[1]]
    lines = [line for line in notes.splitlines() if re.search("(?i:time|zeit|hour|heure|date)|UTC|GMT|CET", line)]
    found = [each[0] for line in lines for each in re.finditer(pattern, line)]
    found = [label for label in found if is_zone(label) or _SPELLED.search(label)]
    return list(dict.fromkeys(found or re.findall(r"(?i)(?:time ?zone|zeitzone)[:=,] *(\w+)", notes)))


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


def to_utc(
    clock: Seconds,
    labels: NDArray[np.object_],
    late: Bools,
    filled: Bools,
    key: str | None,
    place: Callable[[int], str],
) -> NDArray[np.datetime64] | None:
    """Each reading by its own zone, or else by the `time_zone` key. NaT where the clocks skipped it."""
    codes, written = pd.factorize(labels)
    if not key and not any(written):
        return None
    readings = pd.DatetimeIndex(clock.astype("datetime64[s]"))
    # The hour that the clocks repeat is summer time when it first comes round.
    is_summer = ~readings.duplicated(keep="first" if clock[0] <= clock[-1] else "last") & ~late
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


def to_clock(utc: NDArray[np.datetime64], zone: str) -> NDArray[np.datetime64]:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()


def _localised(readings: pd.DatetimeIndex, zone: tzinfo, is_summer: Bools) -> NDArray[np.datetime64]:
    return readings.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").tz_convert(None).to_numpy()


def _all_year_or_not(name: str, readings: pd.DatetimeIndex, key: str | None, place: str) -> tzinfo:
    """Some operators write CET or EST for one offset all year, and others for a clock that changes."""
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
