"""Contingencies, monitored lines and generator settings from tables. Each entry comes with its place in the file."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.io.tables.cells import WantedColumns, cell_text, looks_numeric, loose, parse_numbers, words
from pscopf.io.tables.files import read_file
from pscopf.io.tables.layout import HEADER_WITHIN, Cells, header_of
from pscopf.study.loading import explain
from pscopf.study.schema import MOST_CONTINGENCIES, Contingency, GeneratorRule
from pscopf.study.uncertainty import TableFormat
from pscopf.text import name_key

MOST_RECORDS = 1_000_000
# From its header's words, its cells and every column's role: whether an unread column could change the verdict.
Matters: TypeAlias = Callable[[set[str], list[str], list[str | None]], bool]

_REMARK = re.compile(r"\s*[(\[]\s*(?:in )?(?:mw|mw ?/ ?h(?:our)?|[^)\]]{0,5}/ ?mwh)\s*[)\]]$", re.IGNORECASE)
# Hours and money, each only after a key that is counted in it.
_TIME_OR_COST = re.compile(
    r"(?i)(?:(minimum.?(?:up|down)|initial.?hours)\s*[(\[](?:in )?h(?:ours?)?"
    r"|((?:start|stop).?cost|reserve.+price)\s*[(\[](?:in )?(?:[€$£]|eur|usd|gbp)(?:/(?:start|stop|mw|mw/h))?)[)\]]$"
)
_ELEMENT = re.compile(r"(?i)\b(?:line|branch|transformer|generator|unit|load|hvdc|link|wind|farm|bus):\S")
DESCRIBING = {"name", "label", "kind", "type", "description", "comment", "note", "notes", "owner", "kv", "id", "no"}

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
_SWITCH = dict.fromkeys(("true", "yes", "on", "1", "wahr"), True)
_SWITCH |= dict.fromkeys(("false", "no", "off", "0", "falsch"), False)


def label_text(cell: Any) -> str:
    """A cell as a label. pandas writes the label 25 as 25.0 in any column that has a gap."""
    return match[1] if (match := re.fullmatch(r"(\d+)\.0", cell_text(cell))) else cell_text(cell)


@dataclass(frozen=True, eq=False)
class Record:
    place: str
    cells: dict[str, list[Any]]  # by role, those that are not empty

    def text(self, role: str) -> str:
        return label_text(self.cells[role][0]) if role in self.cells else ""


class WordTable:
    """A table of words, as one record for each row. Unlike a table of numbers, it has no totals or notes to skip.

    `headers` gives the spellings of each role. A role in `lists` may have several columns, as in "line 1".
    """

    def __init__(
        self, path: str, sheet: str | None, headers: dict[str, Any], matters: Matters, lists: Sequence[str] = ()
    ) -> None:
        self._spellings = {loose(word): role for role, words in headers.items() for word in (role, *words)}
        self._lists, self._matters = lists, matters
        if isinstance(file := read_file(path, WantedColumns(self._spellings), TableFormat(sheet=sheet)), Cells):
            raise InputError(f"{path}: is a Parquet file. Save a list as CSV or xlsx.")
        self.origin, self.point_is_usual = file.origin, file.delimiter == ","
        self.findings = Code.LIST_UNREAD.findings(f"{each} If that is right, name the sheet." for each in file.warnings)
        origin, word = file.origin, "row" if file.delimiter is None else "line"
        rows = [(number, row) for number, row in zip(file.numbers, file.rows, strict=True) if _holds_data(row)]
        if len(rows) > MOST_RECORDS:
            raise InputError(f"{origin}: is past the limit of {MOST_RECORDS:,} rows. Keep only the part you need.")
        known = [sum(self._role_of(cell) is not None for cell in row) for _, row in rows[:HEADER_WITHIN]]
        if not any(known):
            raise InputError(f"{origin}: has no header that names a column such as {listing(headers, 5)}. Add one.")
        top = next(at for at, count in enumerate(known) if count)
        # A row with one known word is a title if a row just below it has several.
        if known[top] == 1 and max(known[top + 1 : top + 4], default=0) > 1:
            top = next(at for at, count in enumerate(known) if count > 1)
        header, below = header_of(rows[top][1]), rows[top + 1 :]
        self.roles = list(map(self._role_of, header))
        self._check_columns(header, [row for _, row in below], f"{origin}, {word} {rows[top][0]}")
        if top:
            above = f"{origin}: not read, as above the header: {word} {listing((n for n, _ in rows[:top]), 4)}."
            has_data = any(_ELEMENT.search(cell_text(cell)) for _, row in rows[:top] for cell in row)
            self.findings.append((Code.LIST_UNREAD if has_data else Code.LIST).finding(above))
        below = [(number, row) for number, row in below if list(map(cell_text, row[: len(header)])) != header]
        if not below:
            raise InputError(f"{origin}: has a header in {word} {rows[top][0]} but no rows below it.")
        self.rows = [self._record(row, f"{origin}, {word} {number}") for number, row in below]

    def _role_of(self, cell: Any) -> str | None:
        word = loose(_REMARK.sub("", _TIME_OR_COST.sub(r"\1\2", cell_text(cell)[:200])))
        numbered = self._spellings.get(word.rstrip("0123456789"))
        return self._spellings.get(word) or (numbered if numbered in self._lists else None)

    def _record(self, row: Sequence[Any], place: str) -> Record:
        # A last column of lists may run on, as in: towers,line:25,line:26
        if any(map(cell_text, row[len(self.roles) :])) and self.roles[-1] not in self._lists:
            raise InputError(f"{place}: has more cells than the header. Name every column, and quote any comma.")
        cells: dict[str, list[Any]] = {}
        for column, cell in enumerate(row):
            if cell_text(cell) and (role := self.roles[min(column, len(self.roles) - 1)]):
                cells.setdefault(role, []).append(cell)
        return Record(place, cells)

    def _check_columns(self, header: list[str], rows: list[Any], place: str) -> None:
        """Refuse two columns for one role, and report those with none."""
        for at, role in enumerate(self.roles):
            if role and role not in self._lists and role in self.roles[:at]:
                first = header[self.roles.index(role)]
                raise InputError(f"{place}: the columns '{first}' and '{header[at]}' both give `{role}`. Rename one.")
        if unused := [at for at, role in enumerate(self.roles) if role is None]:
            absent, titles = sorted({*self._spellings.values()} - {*self.roles}), [header[at][:40] for at in unused]
            hint = next(filter(None, (suggestion(title.casefold(), absent) for title in titles[:50])), "")
            matters = any(self._may_matter(header[at], (row[at] for row in rows if at < len(row))) for at in unused)
            code = Code.LIST_UNREAD if matters else Code.LIST
            self.findings.append(code.finding(f"{place}: columns not used: {listing(map(repr, titles))}.{hint}"))

    def _may_matter(self, title: str, cells: Iterator[Any]) -> bool:
        """An unread column is a doubt if it names elements or has a nearly known header."""
        texts, parts, known = list(filter(None, map(cell_text, cells))), words(title[:200]), self._spellings
        is_near = any(part in known for part in parts) or bool(get_close_matches("".join(parts), known, 1, 0.7))
        is_doubtful = (is_near and DESCRIBING.isdisjoint(parts)) or any(map(_ELEMENT.search, texts))
        return bool(texts) and (is_doubtful or self._matters({*parts, "".join(parts)}, texts, self.roles))


def _holds_data(row: Sequence[Any]) -> bool:
    return any(map(cell_text, row)) and not re.match(r"#+(\s|$)|//", cell_text(row[0]))


def read_contingencies(path: str, sheet: str | None) -> Listed[Contingency]:
    """Rows with one name make one contingency. With no column of names, each row is one."""
    headers = {"name": ("contingency", "contingency name"), "element": ("elements",), "kind": ("type",)}
    table = WordTable(path, sheet, headers | _KINDS | _ENDS, _may_group, lists=("element", "line", "generator"))
    by_name: dict[str, tuple[str, str, list[str]]] = {}  # by the name's key: its place, first spelling and elements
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
        _, first, lost = by_name.setdefault(name_key(name) if "name" in table.roles else name, (row.place, name, []))
        lost += elements
        respelled += [first] * (first != name)
    if len(by_name) > MOST_CONTINGENCIES:
        raise InputError(f"{table.origin}: is past the limit of {MOST_CONTINGENCIES:,} contingencies. Split the list.")
    if continued:
        names = listing(dict.fromkeys(continued))
        guess = f"{table.origin}: rows with no name are taken as part of the one above: {names}. Give each its name."
        table.findings.append(Code.LIST_GUESSED.finding(guess))
    if respelled:
        names = listing(dict.fromkeys(respelled))
        table.findings.append(Code.LIST.finding(f"{table.origin}: typed in several ways, and taken as one: {names}."))
    if "name" in table.roles and (pairs := _nearly_alike([name for _, name, _ in by_name.values()])):
        guess = (
            f"{table.origin}: {listing(pairs, 4)} are checked as separate contingencies, though their names differ "
            "only in spaces, dashes or letters that look alike. Give them one name, or rename one."
        )
        table.findings.append(Code.LIST_GUESSED.finding(guess))
    entries = [(place, Contingency(name=name, elements=tuple(words))) for place, name, words in by_name.values()]
    return entries, table.findings


def _may_group(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    """Whether an unread column may be meant to join rows: its cells repeat, and there is no column of names."""
    return "name" not in roles and len(set(cells)) < len(cells) and header.isdisjoint(DESCRIBING - _NAMING)


def _may_rate(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    return any(map(_RATING.match, header)) and any(map(looks_numeric, cells))


def _may_set(header: set[str], cells: list[str], roles: list[str | None]) -> bool:
    is_setting = (looks_numeric(cell) or cell.casefold() in _SWITCH for cell in cells)
    return header.isdisjoint({*DESCRIBING, "bus", "year"}) and any(is_setting)


def _nearly_alike(names: list[str]) -> list[str]:
    """Pairs such as "towers north" and "towers-north", which may be one contingency or two."""
    first: dict[str, str] = {}
    others = (first.setdefault(loose(_MARKUP.sub("", name).translate(_MISTAKEN).rstrip(". ")), name) for name in names)
    return [f"'{other}' and '{name}'" for other, name in zip(others, names, strict=True) if other != name]


def read_monitored(path: str, sheet: str | None) -> Listed[str]:
    headers = {"line": (*_KINDS["line"], "label"), "name": (), **_ENDS}
    table = WordTable(path, sheet, headers, _may_rate, lists=("line",))
    entries = []
    for row in table.rows:
        if not (words := _words(row, "line") or _by_ends(row) or _words(row, "name")):
            raise InputError(f"{row.place}: names no line. Fill in `line`, or `from_bus` and `to_bus`.")
        entries += [(row.place, word.removeprefix("line:")) for word in words]
    return entries, table.findings


def read_rules(path: str, sheet: str | None) -> Listed[GeneratorRule]:
    """A row is a `[[generator]]` entry, and an empty cell a key that it leaves out."""
    keys = [key for key in GeneratorRule.model_fields if key not in ("match", "file", "sheet")]
    headers = {"match": (*_KINDS["generator"], "generator", "name", "label")} | dict.fromkeys(keys, ())
    table = WordTable(path, sheet, headers, _may_set)
    if "match" not in table.roles or set(table.roles).isdisjoint(keys):
        raise InputError(f"{table.origin}: needs a column `match`, and one or more of {listing(keys, 20)}.")
    numbers, rules = _numbers(table), []
    for row in table.rows:
        if "match" not in row.cells:
            raise InputError(f"{row.place}: names no unit. Fill in `match`, or delete the row.")
        entry: dict[str, Any] = {"match": _words(row, "match")}
        for key in row.cells.keys() - {"match"}:
            text, values = row.text(key), [numbers[part] for part in _numerals(row, key)]
            if key.endswith("_bids"):
                entry[key] = list(zip(values[::2], values[1::2], strict=True))
            elif key in ("on", "committable"):
                entry[key] = _SWITCH.get(text.casefold(), text)
            elif not values or not math.isnan(values[0]):
                entry[key] = values[0] if values else "schedule"
        try:
            rules.append((row.place, GeneratorRule.model_validate(entry)))
        except ValidationError as error:
            raise InputError(explain(error, entry, {("",): row.place})) from None
    return rules, table.findings


def _words(row: Record, role: str) -> list[str]:
    parts = (part for cell in row.cells.get(role, ()) for part in _SEPARATOR.split(label_text(cell)))
    return list(filter(None, map(str.strip, parts)))


def _by_ends(row: Record) -> list[str]:
    start, end, circuit = map(row.text, _ENDS)
    if (start or end) and not (start and end):
        raise InputError(f"{row.place}: gives one end of a line. Fill in both `from_bus` and `to_bus`.")
    return [f"{start}-{end}" + (f"#{circuit}" if circuit else "")] if start else []


def _elements(row: Record) -> list[str]:
    """The elements that a row loses. A line's ends count only where the row names no line in another way."""
    elements = [f"{kind}:{word}" for kind in _KINDS for word in _words(row, kind)]
    for cell in row.cells.get("element", ()):
        for part in filter(None, (part.strip(";,| \t\n") for part in _BEFORE_KIND.split(label_text(cell)))):
            kind, colon, name = part.partition(":")
            if colon and loose(kind) in _KIND_OF:
                elements.append(f"{_KIND_OF[loose(kind)]}:{name.strip()}")
            elif stated := _KIND_OF.get(loose(row.text("kind"))):
                elements += [f"{stated}:{word.strip()}" for word in _SEPARATOR.split(part) if word.strip()]
            else:
                raise InputError(
                    f"{row.place}: '{part[:80]}' has no kind. Write it as in 'line:12', or give one of "
                    f"{', '.join(_KINDS)} in a column `kind`."
                )
    if not any(word.startswith("line:") for word in elements):
        elements += [f"line:{word}" for word in _by_ends(row)]
    if "bus" in row.cells and not all(word.startswith("bus:") for word in elements):
        raise InputError(
            f"{row.place}: it is unclear whether the bus is lost too, or is only where the rest stand. Give a lost "
            "bus a row of its own under the same name, or rename the column."
        )
    if not elements:
        raise InputError(f"{row.place}: names no element. Fill in `element`, as in 'line:12', or delete the row.")
    return elements


def _numerals(row: Record, key: str) -> list[Any]:
    """The parts of a cell that should be numbers. Steps are written as in "20@35; 10@60"."""
    text = row.text(key)
    if not key.endswith("_bids"):
        return [] if key in ("match", "on", "committable") or text.casefold() == "schedule" else row.cells[key]
    steps = [step.split("@") for step in re.split(r"[;|\n]", text) if step.strip()]
    if any(len(step) != 2 for step in steps):
        raise InputError(f"{row.place}: {key}: '{text[:80]}' is not steps of MW@price, such as '20@35; 10@60'.")
    return [part.strip() for step in steps for part in step]


def _numbers(table: WordTable) -> dict[Any, float]:
    """The value of each spelling. They are read together, since the whole table shows its decimal mark."""
    places: dict[Any, str] = {}
    for row in table.rows:
        for key in row.cells:
            for cell in _numerals(row, key):
                places.setdefault(cell, f"{row.place}, column '{key}'")
    if not (cells := list(places)):
        return {}
    values, units = parse_numbers([cells], lambda _, at: places[cells[at]], TableFormat(), table.point_is_usual)
    if units[0] and units[0].casefold() != "mw":
        raise InputError(f"{table.origin}: has numbers in {units[0]}. Give them in MW.")
    return dict(zip(cells, values[:, 0].tolist(), strict=True))
