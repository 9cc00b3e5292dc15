"""Contingencies, monitored lines and generator settings from tables. Each entry comes with its place in the file."""

import math
import re
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.io.tables.headers import loose
from pscopf.io.tables.numbers import looks_numeric, parse_numbers
from pscopf.io.tables.records import DESCRIBING, Record, Records, label_text, read_records
from pscopf.study.generators import GeneratorRule
from pscopf.study.messages import explain
from pscopf.study.operation import MOST_CONTINGENCIES, Contingency
from pscopf.text import name_key

T = TypeVar("T")
Listed: TypeAlias = tuple[list[tuple[str, T]], list[Finding]]  # each entry with its place

_KINDS = {
    "line": ("lines", "branch", "branches", "transformer"),
    "generator": ("generators", "unit", "units", "gen"),
    "load": (),
    "hvdc": ("link",),
    "wind": ("farm",),
    "bus": ("busbar",),
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in (kind, *words)}
_ENDS = {"from_bus": ("from", "fbus", "bus0"), "to_bus": ("to", "tbus", "bus1"), "circuit": ("ckt", "circuit id")}
_SEPARATOR = re.compile(r"[;,|\n]")
# In a cell of elements, only a kind starts the next, so that a name may hold a comma.
_BEFORE_KIND = re.compile(rf"[;,|\s](?=(?:{'|'.join(_KIND_OF)}) ?:)", re.IGNORECASE)
_NAMING = {"name", "label", "id", "no"}
_RATING = re.compile("rat(e|ing)|limit|max|imax|smax|pmax|capacity|mva?$|mw$|amp|[pt]atl")
_MARKUP = re.compile(r"</?\w+>|&\w+;|\x1b\[[\d;]*m")  # left from a web page or a terminal
_MISTAKEN = str.maketrans("IO°º", "l0oo")
_SWITCH = dict.fromkeys(("true", "yes", "on", "1", "wahr"), True) | dict.fromkeys(
    ("false", "no", "off", "0", "falsch"), False
)


def read_contingencies(path: str, sheet: str | None) -> Listed[Contingency]:
    """Rows with one name make one contingency. With no column of names, each row is one."""
    headers = {"name": ("contingency", "contingency name"), "element": ("elements",), "kind": ("type",)}
    table = read_records(path, sheet, headers | _KINDS | _ENDS, _may_group, lists=("element", "line", "generator"))
    found: dict[str, tuple[str, str, list[str]]] = {}  # by the name's key: its place, first spelling and elements
    name, continued, respelled = "", [], []
    for row in table.rows:
        elements = _elements(row)
        if "name" not in table.roles:
            name = " + ".join(elements)
        elif "name" in row.cells:
            name = row.text("name")
        elif name:
            continued.append(name)  # as a sheet's merged cells leave it
        else:
            raise InputError(f"{row.place}: has no name. Give the contingency one.")
        _, first, lost = found.setdefault(name_key(name) if "name" in table.roles else name, (row.place, name, []))
        lost += elements
        respelled += [first] * (first != name)
    if len(found) > MOST_CONTINGENCIES:
        raise InputError(f"{table.origin}: is past the limit of {MOST_CONTINGENCIES:,} contingencies. Split the list.")
    if continued:
        names = listing(dict.fromkeys(continued))
        guess = f"{table.origin}: rows with no name are taken as part of the one above: {names}. Give each its name."
        table.findings.append(Code.LIST_GUESSED.finding(guess))
    if respelled:
        names = listing(dict.fromkeys(respelled))
        table.findings.append(Code.LIST.finding(f"{table.origin}: typed in several ways, and taken as one: {names}."))
    table.findings.extend(_nearly_alike(table, [name for _, name, _ in found.values()]))
    entries = [(place, Contingency(name=name, elements=tuple(words))) for place, name, words in found.values()]
    return entries, table.findings


def _may_group(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    """With no column of names, one whose cells repeat may be meant to join rows."""
    return "name" not in roles and len(set(cells)) < len(cells) and header.isdisjoint(DESCRIBING - _NAMING)


def _may_rate(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    return any(map(_RATING.match, header)) and any(map(looks_numeric, cells))


def _may_set(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    is_setting = (looks_numeric(cell) or cell.casefold() in _SWITCH for cell in cells)
    return header.isdisjoint({*DESCRIBING, "bus", "year"}) and any(is_setting)


def _nearly_alike(table: Records, names: list[str]) -> Iterator[Finding]:
    """Such as "towers north" and "towers-north", which may be one contingency or two."""
    first: dict[str, str] = {}
    others = (first.setdefault(loose(_MARKUP.sub("", name).translate(_MISTAKEN).rstrip(". ")), name) for name in names)
    pairs = [f"'{other}' and '{name}'" for other, name in zip(others, names, strict=True) if other != name]
    if pairs and "name" in table.roles:
        yield Code.LIST_GUESSED.finding(
            f"{table.origin}: {listing(pairs, 4)} are checked as separate contingencies, though their names differ "
            "only in spaces, dashes or letters that look alike. Give them one name, or rename one."
        )


def read_monitored(path: str, sheet: str | None) -> Listed[str]:
    table = read_records(
        path, sheet, {"line": (*_KINDS["line"], "label"), "name": (), **_ENDS}, _may_rate, lists=("line",)
    )
    found = []
    for row in table.rows:
        if not (words := _words(row, "line") or _by_ends(row) or _words(row, "name")):
            raise InputError(f"{row.place}: names no line. Fill in `line`, or `from_bus` and `to_bus`.")
        found += [(row.place, word.removeprefix("line:")) for word in words]
    return found, table.findings


def read_rules(path: str, sheet: str | None) -> Listed[GeneratorRule]:
    """A row is a `[[generator]]` entry, and an empty cell a key that it leaves out."""
    keys = [key for key in GeneratorRule.model_fields if key not in ("match", "file", "sheet")]
    table = read_records(
        path, sheet, {"match": (*_KINDS["generator"], "generator", "name", "label")} | dict.fromkeys(keys, ()), _may_set
    )
    if "match" not in table.roles or len(table.roles) < 2:
        raise InputError(f"{table.origin}: needs a column `match`, and one or more of {listing(keys, 20)}.")
    numbers, found = _numbers(table), []
    for row in table.rows:
        if "match" not in row.cells:
            raise InputError(f"{row.place}: names no unit. Fill in `match`, or delete the row.")
        entry: dict[str, Any] = {"match": _words(row, "match")}
        for key in row.cells.keys() - {"match"}:
            text, values = row.text(key), [numbers[part] for part in _numerals(row, key)]
            if key.endswith("_bids"):
                entry[key] = list(zip(values[::2], values[1::2], strict=True))
            elif key == "on":
                entry[key] = _SWITCH.get(text.casefold(), text)
            elif not values or not math.isnan(values[0]):
                entry[key] = values[0] if values else "schedule"
        try:
            found.append((row.place, GeneratorRule.model_validate(entry)))
        except ValidationError as error:
            raise InputError(explain(error, entry, {("",): row.place})) from None
    return found, table.findings


def _words(row: Record, role: str) -> list[str]:
    return [
        word for cell in row.cells.get(role, ()) for word in map(str.strip, _SEPARATOR.split(label_text(cell))) if word
    ]


def _by_ends(row: Record) -> list[str]:
    start, end, circuit = map(row.text, _ENDS)
    if (start or end) and not (start and end):
        raise InputError(f"{row.place}: gives one end of a line. Fill in both `from_bus` and `to_bus`.")
    return [f"{start}-{end}" + (f"#{circuit}" if circuit else "")] if start else []


def _elements(row: Record) -> list[str]:
    """A line's ends count only where the row names no line in another way."""
    found = [f"{kind}:{word}" for kind in _KINDS for word in _words(row, kind)]
    for cell in row.cells.get("element", ()):
        for part in filter(None, (part.strip(";,| \t\n") for part in _BEFORE_KIND.split(label_text(cell)))):
            kind, colon, name = part.partition(":")
            if colon and loose(kind) in _KIND_OF:
                found.append(f"{_KIND_OF[loose(kind)]}:{name.strip()}")
            elif stated := _KIND_OF.get(loose(row.text("kind"))):
                found += [f"{stated}:{word.strip()}" for word in _SEPARATOR.split(part) if word.strip()]
            else:
                raise InputError(
                    f"{row.place}: '{part[:80]}' has no kind. Write it as in 'line:12', or give one of "
                    f"{', '.join(_KINDS)} in a column `kind`."
                )
    if not any(word.startswith("line:") for word in found):
        found += [f"line:{word}" for word in _by_ends(row)]
    if "bus" in row.cells and not all(word.startswith("bus:") for word in found):
        raise InputError(
            f"{row.place}: it is unclear whether the bus is lost too, or is only where the rest stand. Give a lost "
            "bus a row of its own under the same name, or rename the column."
        )
    if not found:
        raise InputError(f"{row.place}: names no element. Fill in `element`, as in 'line:12', or delete the row.")
    return found


def _numerals(row: Record, key: str) -> list[Any]:
    """The parts of a cell that should be numbers. Steps are written as in "20@35; 10@60"."""
    text = row.text(key)
    if not key.endswith("_bids"):
        return [] if key in ("match", "on") or text.casefold() == "schedule" else row.cells[key]
    steps = [step.split("@") for step in re.split(r"[;|\n]", text) if step.strip()]
    if any(len(step) != 2 for step in steps):
        raise InputError(f"{row.place}: {key}: '{text[:80]}' is not steps of MW@price, such as '20@35; 10@60'.")
    return [part.strip() for step in steps for part in step]


def _numbers(table: Records) -> dict[Any, float]:
    """The value of each spelling. They are read together, since the whole table shows its decimal mark."""
    places: dict[Any, str] = {}
    for row in table.rows:
        for key in row.cells:
            for cell in _numerals(row, key):
                places.setdefault(cell, f"{row.place}, column '{key}'")
    if not (cells := list(places)):
        return {}
    values, units = parse_numbers([cells], lambda _, at: places[cells[at]], None, table.point_is_usual)
    if units[0] and units[0].casefold() != "mw":
        raise InputError(f"{table.origin}: has numbers in {units[0]}. Give them in MW.")
    return dict(zip(cells, values[:, 0].tolist(), strict=True))
