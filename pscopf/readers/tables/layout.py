"""Finding the table among a file's rows: below the titles, around blank rows, above the totals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pscopf.errors import InputError, listing
from pscopf.readers.tables.headers import Names, cell_text, unit_alone
from pscopf.readers.tables.numbers import MISSING, looks_numeric

HEADER_WITHIN = 100  # rows

_NO_UNIT = ("-", "[-]", "(-)")
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub-? ?)?totals?|sum(?:me|ma)?|gesamt|totaal|totale|mean|average|avg|mittelwert|median"
    r"|moyenne|min(?:imum)?|max(?:imum)?|std|stdev|count)\b(?![_\-\d])",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Cells:
    """A rectangle of cells under one header. A cell is text, "" when empty, or a number."""

    origin: str
    header: list[str]
    columns: Sequence[Sequence[Any]]
    numbers: Sequence[int]  # of each row, as an editor or spreadsheet shows it
    counted_in: str = "row"
    point_is_usual: bool = False
    units: dict[int, str] = field(default_factory=dict)  # by column, from a row of units under the header
    warnings: list[str] = field(default_factory=list)

    def place(self, column: int, row: int) -> str:
        return f"{self.origin}, {self.counted_in} {self.numbers[row]}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return f"'{self.header[column]}'" if self.header[column] else str(column + 1)


def find_header(rows: Sequence[Sequence[Any]], names: Names) -> tuple[tuple[int, bool, int], int]:
    """How good the likeliest header is (names found first), and its position."""
    best, where = (0, False, 0), 0
    for position, row in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in row if cell_text(cell)]
        numeric = [looks_numeric(cell) for cell in filled]
        found = names.candidates(row)
        # Names may be numbers, as regions' are: then a number that is no name marks a row of data.
        is_data = sum(numeric) > len(found) and any(looks_numeric(name) for name in found)
        if is_data and sum(numeric) >= len(filled) - 1:
            found = {}
        score = (len(found), len(filled) > 2 * sum(numeric), len(filled))
        if score > best:
            best, where = score, position
        if best[0] == len(names.names) and any(numeric) and position > where:
            break
    return best, where


def arrange(
    rows: Sequence[Sequence[Any]], numbers: Sequence[int], names: Names, origin: str, delimiter: str | None
) -> Cells:
    """The table in the rows of a text file, or of a sheet when `delimiter` is None."""
    word = "row" if delimiter is None else "line"
    score, top = find_header(rows, names)
    if not score[2]:
        raise InputError(f"{origin}: has no table in its first {HEADER_WITHIN} {word}s. It needs a header.")
    header = [cell_text(cell) for cell in rows[top]]
    while not header[-1]:
        header.pop()
    wanted = list(names.columns(header, f"{origin}, {word} {numbers[top]}").values())
    if not wanted:
        return Cells(origin, header, [], [], word)
    width, probe = len(header), wanted[0]
    left_out = defaultdict(list)
    left_out["above the header"] = [numbers[at] for at in range(top) if any(map(cell_text, rows[at]))]
    kept: list[Sequence[Any]] = []
    kept_numbers: list[int] = []
    units: dict[int, str] = {}
    short, blanks, notes = [], [], []
    for row, number in zip(rows[top + 1 :], numbers[top + 1 :], strict=True):
        if len(row) != width or not _is_plain(row[0], row[probe]) or row[probe] == header[probe]:
            texts = [cell_text(cell) for cell in row]
            kind = _kind(texts, header, wanted)
            if kind == "blank":
                blanks.append(number)
                continue
            if kind == "units" and not kept:
                units = {at: unit for at, text in enumerate(texts) if (unit := unit_alone(text))}
                if not units:
                    left_out["units"].append(number)
                continue
            if kind in ("comments", "repeated headers", "totals"):
                left_out[kind].append(number)
                continue
            if kind == "note":
                notes.append(len(kept))
            elif any(beyond := texts[width:]):
                if delimiter in (",", " ") or (delimiter and any(map(looks_numeric, beyond))):
                    raise _misaligned(f"{origin}, line {number}", len(row), width)
                left_out["cells beside the table"].append(number)
            elif len(row) < width and delimiter:
                short.append((number, len(row)))
            row = [*row[:width], *[""] * (width - len(row))]
        kept.append(row)
        kept_numbers.append(number)
    # Only at the foot is a line of prose a note. Further up it may stand for data, and is refused later.
    while notes and notes.pop() == len(kept) - 1:
        kept.pop()
        left_out["notes below the table"].append(kept_numbers.pop())
    if not kept:
        raise InputError(f"{origin}: has a header in {word} {numbers[top]} but no rows of numbers below it.")
    columns = list(zip(*kept, strict=True))
    # A short row's numbers may have slid left, under the wrong names.
    if short and width - 1 not in wanted and any(map(looks_numeric, columns[-1])):
        raise _misaligned(f"{origin}, line {short[0][0]}", short[0][1], width)
    left_out["blank"] = [number for number in blanks if kept_numbers[0] < number < kept_numbers[-1]]
    said = [f"{why} ({word}{'s' * (len(at) > 1)} {listing(sorted(at), 4)})" for why, at in left_out.items() if at]
    warnings = [f"{origin}: not read as data: {'; '.join(said)}."] if said else []
    return Cells(origin, header, columns, kept_numbers, word, delimiter == ",", units, warnings)


def _is_plain(first: Any, value: Any) -> bool:
    """A quick test that passes nearly every row of data, and nothing else."""
    starts_well = not isinstance(first, str) or first[:1].isdigit() or first[:1] == "-"
    return starts_well and (not isinstance(value, str) or value[-1:].isdigit())


def _kind(texts: list[str], header: list[str], wanted: list[int]) -> str:
    filled = [text for text in texts if text]
    if not filled:
        return "blank"
    values = [texts[at] for at in wanted if at < len(texts) and texts[at]]
    if texts[: len(header)] == header:
        return "repeated headers"
    if (
        values
        and all(unit_alone(value) or value in _NO_UNIT for value in values)
        and not any(map(str.isdigit, "".join(texts)))
    ):
        return "units"
    # "#N/A" and "#7" are cells of data.
    if re.match(r"#(?:\s|#+\s|$|[A-Za-z][a-z])|//", texts[0]):
        return "comments"
    if _SUMMARY.match(filled[0]) and texts.index(filled[0]) not in wanted:
        return "totals"
    is_prose = filled[0][0] in "*©(" or filled[0][0].isalpha()
    if is_prose and filled[0].casefold() not in MISSING and not any(map(looks_numeric, values)):
        return "note"
    return "data"


def _misaligned(place: str, cells: int, width: int) -> InputError:
    cause = (
        "If a comma marks decimals or thousands, quote the numbers or separate the cells with semicolons."
        if cells > width
        else "Give every line a cell for each column."
    )
    return InputError(f"{place}: has {cells} cells, but the header has {width}. {cause}")
