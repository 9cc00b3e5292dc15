"""A table of words, as one record for each row. Unlike a table of numbers, it has no totals or notes to leave out."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.io.tables.files import read_rows
from pscopf.io.tables.headers import Names, cell_text, loose, words
from pscopf.study.table_format import TableFormat

MOST_RECORDS = 1_000_000
# From its header's words, its cells and every column's role: whether an unread column could change the verdict.
Matters: TypeAlias = Callable[[set[str], list[str], list[str | None]], bool]

_HEADER_WITHIN = 100  # rows
_REMARK = re.compile(r"\s*[(\[]\s*(?:in )?(?:mw|mw ?/ ?h(?:our)?|[^)\]]{0,5}/ ?mwh)\s*[)\]]$", re.IGNORECASE)
_ELEMENT = re.compile(r"(?i)\b(?:line|branch|transformer|generator|unit|load|hvdc|link|wind|farm|bus):\S")
DESCRIBING = {"name", "label", "kind", "type", "description", "comment", "note", "notes", "owner", "kv", "id", "no"}


def label_text(cell: Any) -> str:
    """pandas writes the label 25 as 25.0 in any column that has a gap."""
    return found[1] if (found := re.fullmatch(r"(\d+)\.0", cell_text(cell))) else cell_text(cell)


@dataclass(frozen=True, eq=False)
class Record:
    place: str
    cells: dict[str, list[Any]]  # by role, those that are not empty

    def text(self, role: str) -> str:
        return label_text(self.cells[role][0]) if role in self.cells else ""


@dataclass(frozen=True, eq=False)
class Records:
    origin: str
    roles: set[str]
    rows: list[Record]
    point_is_usual: bool
    findings: list[Finding]


def read_records(
    path: str, sheet: str | None, headers: Mapping[str, Sequence[str]], matters: Matters, lists: Sequence[str] = ()
) -> Records:
    """`headers` gives the spellings of each role. A role in `lists` may have several columns, as in "line 1"."""
    spellings = {loose(word): role for role, words in headers.items() for word in (role, *words)}

    def role_of(cell: Any) -> str | None:
        word = loose(_REMARK.sub("", cell_text(cell)[:200]))
        numbered = spellings.get(word.rstrip("0123456789"))
        return spellings.get(word) or (numbered if numbered in lists else None)

    found = read_rows(path, Names(list(spellings)), TableFormat(sheet=sheet))
    origin, word = found.origin, "row" if found.delimiter is None else "line"
    findings = Code.LIST_UNREAD.findings(f"{sheets} If that is right, name the sheet." for sheets in found.warnings)
    rows = [(number, row) for number, row in zip(found.numbers, found.rows, strict=True) if _holds_data(row)]
    if len(rows) > MOST_RECORDS:
        raise InputError(f"{origin}: is past the limit of {MOST_RECORDS:,} rows. Keep only the part you need.")
    known = [sum(role_of(cell) is not None for cell in row) for _, row in rows[:_HEADER_WITHIN]]
    if not any(known):
        raise InputError(f"{origin}: has no header that names a column such as {listing(headers, 5)}. Add one.")
    top = next(at for at, count in enumerate(known) if count)
    # A title may be one such word, and a cell of data may be one too.
    if known[top] == 1 and max(known[top + 1 : top + 4], default=0) > 1:
        top = next(at for at, count in enumerate(known) if count > 1)
    header = [cell_text(cell) for cell in rows[top][1]]
    while not header[-1]:
        header.pop()
    roles = list(map(role_of, header))
    _require_one_column_each(header, roles, lists, place := f"{origin}, {word} {rows[top][0]}")
    findings += _unused_columns(header, roles, spellings, [row for _, row in rows[top + 1 :]], place, matters)
    if top:
        above = f"{origin}: not read, as above the header: {word} {listing((n for n, _ in rows[:top]), 4)}."
        has_data = any(_ELEMENT.search(cell_text(cell)) for _, row in rows[:top] for cell in row)
        findings.append((Code.LIST_UNREAD if has_data else Code.LIST).finding(above))

    records = []
    for number, row in rows[top + 1 :]:
        place, texts = f"{origin}, {word} {number}", [cell_text(cell) for cell in row]
        if texts[: len(header)] == header:
            continue
        # A last column of lists may run on, as in: towers,line:25,line:26
        if any(texts[len(header) :]) and roles[-1] not in lists:
            raise InputError(f"{place}: has more cells than the header. Name every column, and quote any comma.")
        cells: dict[str, list[Any]] = {}
        for column, cell in enumerate(row):
            if texts[column] and (role := roles[min(column, len(roles) - 1)]):
                cells.setdefault(role, []).append(cell)
        records.append(Record(place, cells))
    if not records:
        raise InputError(f"{origin}: has a header in {word} {rows[top][0]} but no rows below it.")
    return Records(origin, {role for role in roles if role}, records, found.delimiter == ",", findings)


def _holds_data(row: Sequence[Any]) -> bool:
    return any(map(cell_text, row)) and not re.match(r"#+(\s|$)|//", cell_text(row[0]))


def _require_one_column_each(header: list[str], roles: list[str | None], lists: Sequence[str], place: str) -> None:
    first: dict[str, str] = {}
    for title, role in zip(header, roles, strict=True):
        if role is not None and role not in lists and role in first:
            raise InputError(f"{place}: the columns '{first[role]}' and '{title}' both give `{role}`. Rename one.")
        first[role or ""] = title


def _unused_columns(
    header: list[str],
    roles: list[str | None],
    spellings: Mapping[str, str],
    rows: list[Any],
    place: str,
    matters: Matters,
) -> list[Finding]:
    """A column of remarks cannot matter. One that names elements, or is headed nearly as a known one is, may."""
    unused = [at for at, role in enumerate(roles) if role is None]
    if not unused:
        return []

    def may_matter(at: int) -> bool:
        texts, parts = [text for row in rows if at < len(row) and (text := cell_text(row[at]))], words(header[at][:200])
        is_near = any(part in spellings for part in parts) or bool(get_close_matches("".join(parts), spellings, 1, 0.7))
        is_misspelt = is_near and DESCRIBING.isdisjoint(parts)
        return bool(texts) and (
            any(map(_ELEMENT.search, texts)) or is_misspelt or matters({*parts, "".join(parts)}, texts, roles)
        )

    absent, titles = sorted(set(spellings.values()) - set(roles)), [header[at][:40] for at in unused]
    hint = next(filter(None, (suggestion(title.casefold(), absent) for title in titles[:50])), "")
    code = Code.LIST_UNREAD if any(map(may_matter, unused)) else Code.LIST
    return [code.finding(f"{place}: columns not used: {listing(map(repr, titles))}.{hint}")]
