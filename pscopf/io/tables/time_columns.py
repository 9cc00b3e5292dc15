"""Which columns of a table tell the time. Where they tell two, the study must choose."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Bools
from pscopf.io.tables.headers import Names, as_toml, cell_text, loose, words
from pscopf.io.tables.layout import Cells, Unsettled
from pscopf.io.tables.time_reading import Layout, TimeReader, marks
from pscopf.io.tables.times import Times, usual_step
from pscopf.io.tables.times_text import looks_like_date, parse_clock
from pscopf.io.tables.zones import is_zone, zone_in
from pscopf.study.table_format import TableFormat

_TIME_HEADER = re.compile("time|date|datum|zeit|fecha|utc|snapshot|mtu")
_ZONE_HEADER = re.compile("timezone|zeitzone|fuseau|^tz|(utc|gmt|time)offset")
_ISSUED = re.compile("publi|issue|creat|updat|evaluat|posted|changed|modified|made|erstell|^(forecast|model)?run|^init")
_PARTS = {"year": "year|jahr", "month": "month|monat", "day": "day|tag", "minute": "minute"}
_PARTS |= {"hour": "(?!.*(ahead|lead|horizon|load))(.*(hour|stunde|heure|hora).*|he|hb|(opr)?hr(end.*)?)"}
_PARTS |= {"period": "(settlement|trading|delivery|opr)?(period|interval)(id)?|position|pte|isp"}
_PLAIN_WORDS = {"date", "time", "datetime", "timestamp", "stamp", "hour", "local"}
_MOST_LAYOUTS = 8


def time_roles(cells: Cells, taken: Collection[int]) -> dict[str, list[int]]:
    """The columns that bear on time, by what they hold."""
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
        if _ZONE_HEADER.search(name) or (is_label and not re.search("area|country|region", name)):
            roles["zone"].append(column)
        elif (
            is_named
            if is_count
            else any(looks_like_date(cell_text(cell)) for cell in (first, *cells.columns[column][1:3]))
        ):
            roles["date"].append(column)
        elif parse_clock(first):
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
    """The rows' times, NaT for an empty row that the clocks skipped, and the columns that were understood."""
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
    for key, column in Names(form.time_columns).columns(cells.header, cells.origin).items():
        is_counter = re.fullmatch(r"\d{1,3}", cells.first(column)) is not None
        if column in known:
            named.add(column)
        elif column not in taken and (isinstance(key, str) or not known or (is_counter and len(form.time_columns) > 1)):
            roles["period" if is_counter and (known or named) else "date"].append(column)
            named.add(column)
    return named


def _is_local_twin(cells: Cells, column: int, other: int) -> bool:
    """Whether the headers name one time, as HourDK and HourUTC do, and the other has the plainer clock."""

    def stem(at: int) -> tuple[object, ...]:
        own = [word for word in words(cells.header[at]) if word not in _PLAIN_WORDS and not zone_in(word)]
        return marks(cells, at), ":" in cells.first(at), *(word for word in own if len(word) > 2 or word.isdigit())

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
    own, coarse = (times.clock, other.clock) if times.utc is None or other.utc is None else (times.utc, other.utc)
    if len(ticks := np.unique(coarse[~np.isnat(coarse)])) < 2:
        return len(np.unique(own)) > 1 or own[0] == coarse[0]
    return bool(np.mean((own >= coarse) & (own < coarse + usual_step(ticks, ""))) > 0.95)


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
        f"`time_column = {as_toml(choice)}`.",
        {"time_column": choice} if len(likely) == 1 else {},
    )
