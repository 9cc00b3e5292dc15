"""Finding the table among a file's rows: its header below the titles, and its data around blank rows and totals."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pscopf.errors import InputError, listing
from pscopf.io.tables.cells import MISSING, WantedColumns, cell_text, looks_numeric, unit_alone
from pscopf.io.tables.dates import looks_like_date

HEADER_WITHIN = 100  # rows
COMMENT = re.compile(r"#(?:\s|#+\s|$|[A-Za-z][a-z])|//|```")  # "#N/A" and "#7" are cells of data

_NO_UNIT = ("-", "[-]", "(-)")
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub-? ?)?totals?|sum(?:me|ma)?|gesamt|totaal|totale|mean|average|avg|mittelwert|median"
    r"|moyenne|min(?:imum)?|max(?:imum)?|std|stdev|count)\b(?![_\-\d])",
    re.IGNORECASE,
)


class FileRows(NamedTuple):
    """Every row of a text file, or of a sheet when `delimiter` is None."""

    origin: str
    rows: Sequence[Sequence[Any]]
    numbers: Sequence[int]
    delimiter: str | None
    warnings: list[str]


class Header(NamedTuple):
    """A row's score as a header. The greater tuple is the likelier header."""

    names: int = 0  # how many of those wanted it has
    fits: bool = False  # it is as wide as the rows of numbers
    is_text: bool = False
    cells: int = 0
    position: int = 0


def body_width(rows: Sequence[Sequence[Any]]) -> int:
    """The usual number of cells in a row of data."""
    widths = Counter(len(row) for row in rows[:HEADER_WITHIN] if is_data(row) or any(map(looks_numeric, row[-8:])))
    return max(reversed(widths), key=widths.__getitem__, default=1)


def find_header(rows: Sequence[Sequence[Any]], names: WantedColumns) -> Header:
    best, data_since, width = Header(), False, body_width(rows)
    for position, row in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in row if cell_text(cell)]
        if not filled or (is_comment(row) and not any(map(is_data, rows[position + 1 : position + 2]))):
            continue
        matched, numeric = names.candidates(row), sum(map(looks_numeric, filled))
        # A name may be a number, as a region's is, or stand in a row of data, as a farm's does in a long table.
        has_values = numeric > len(matched) and any(map(looks_numeric, matched))
        seems_data = is_data(row) and (numeric < len(filled) or numeric > len(matched))
        seems_data &= not (matched and not position and not cell_text(row[0]))  # pandas leaves its index unnamed
        if seems_data or (has_values and best.names):
            matched = {}
        is_text = not seems_data and len(filled) > 2 * numeric
        fits = len(row) >= width - 1 and len(filled) >= min(width, 2) - 1 and not seems_data
        score = Header(len(matched), fits, is_text, min(len(filled), width if not matched else len(filled)), position)
        # Among equal scores, the row nearest to the data wins, unless it is a row of units.
        is_nearer = score[:4] == best[:4] and not (data_since or seems_data or any(map(unit_alone, row)))
        if score[:4] > best[:4] or is_nearer:
            best, data_since = score, False
        data_since |= seems_data or (bool(best.cells) and looks_like_date(cell_text(filled[0])) and width == 1)
        if data_since and best.fits and best.names == len(names.names) and best.cells >= min(width, 2):
            break
    return best


def header_of(row: Sequence[Any]) -> list[str]:
    header = [cell_text(cell) for cell in row]
    while not header[-1]:
        header.pop()
    return header


def is_data(row: Sequence[Any]) -> bool:
    """Whether a row holds only numbers, or a date together with other cells."""
    texts = [text for text in map(cell_text, row[:12]) if text]
    if any(map(looks_like_date, texts)):
        return (looks_like_date(texts[0]) and len(texts) > 1) or any(map(looks_numeric, texts))
    return any(map(looks_numeric, texts)) and all(looks_numeric(text) or text.casefold() in MISSING for text in texts)


def is_comment(row: Sequence[Any]) -> bool:
    return bool(row) and COMMENT.match(cell_text(row[0])) is not None


class Unsettled(InputError):
    """An ambiguity in a table, with the keys of [uncertainty] that most likely settle it."""

    def __init__(self, message: str, keys: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.keys = keys or {}


@dataclass(frozen=True, eq=False)
class Cells:
    """A rectangle of cells under one header. A cell is text, "" when empty, or a number."""

    origin: str
    header: list[str]
    columns: Sequence[Sequence[Any]]
    numbers: Sequence[int]  # of each row, as an editor or spreadsheet shows it
    counted_in: str = "row"
    point_is_usual: bool = False
    below: dict[int, str] = field(default_factory=dict)  # by column, from a row of units under the header
    notes: str = ""  # the titles, comments and notes around the table
    warnings: list[str] = field(default_factory=list)

    def place(self, column: int, row: int) -> str:
        return f"{self.origin}, {self.counted_in} {self.numbers[row]}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return f"'{self.header[column]}'" if self.header[column] else str(column + 1)

    def key(self, column: int) -> str | int:
        """How a study names the column: by its header if that is unique, and else by its position."""
        header = self.header[column]
        return header if header and self.header.count(header) == 1 else column + 1

    def heading(self, column: int) -> str:
        return f"{self.header[column]} {self.below.get(column, '')}"

    def texts(self, column: int) -> list[str]:
        return [cell_text(cell) for cell in self.columns[column]]

    def first(self, column: int) -> str:
        return next((text for text in map(cell_text, self.columns[column][:20]) if text), "")

    def take(self, rows: Sequence[int]) -> "Cells":
        columns = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, numbers=[self.numbers[row] for row in rows])


def arrange(file: FileRows, names: WantedColumns, has_header: bool | None) -> Cells:
    origin, rows, numbers, delimiter, _ = file
    word = "row" if delimiter is None else "line"
    best = find_header(rows, names)
    if not best.cells:
        raise InputError(f"{origin}: has no table in its first {HEADER_WITHIN} {word}s. It needs a header.")
    top, start = best.position, best.position + 1
    header = header_of(rows[top])
    if has_header is False:
        top = start = next((at for at, row in enumerate(rows[:HEADER_WITHIN]) if _starts_data(row, names)), 0)
        header = [""] * max(body_width(rows), len(rows[top]))
    elif has_header is None and not best.names and (is_data(header) or _has_value(header, names)):
        raise Unsettled(
            f"{origin}: seems to have no header, since {word} {numbers[top]} holds {listing(header)}. Add one, or "
            "for wind set `header = false` under [uncertainty] and give each farm its position, as in `column = 2`.",
            {"header": False},
        )
    # With none of the columns wanted, the rest is still read, for a message that says what is there.
    wanted = list(names.columns(header, f"{origin}, {word} {numbers[top]}").values()) or list(range(len(header)))
    width, probe = len(header), wanted[0]
    prose = list(rows[:top])
    left_out = defaultdict(list)
    left_out["above the header"] = [numbers[at] for at in range(top) if any(map(cell_text, rows[at]))]
    kept: list[Sequence[Any]] = []
    kept_numbers: list[int] = []
    below: dict[int, str] = {}
    short, blanks, notes = [], [], []
    for row, number in zip(rows[start:], numbers[start:], strict=True):
        if len(row) != width or not _is_plain(row[0], row[probe]) or row[probe] == header[probe]:
            texts = [cell_text(cell) for cell in row]
            kind = _kind(texts, header, wanted)
            if kind == "blank":
                blanks.append(number)
                continue
            if kind == "units" and not kept:
                below = dict(enumerate(texts))
                if not any(map(unit_alone, texts)):
                    left_out["units"].append(number)
                continue
            if kind in ("comments", "repeated headers", "totals"):
                left_out[kind].append(number)
                prose += [row] * (kind == "comments")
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
    # Prose counts as a note only below the last row. Further up it may replace data, and is refused later.
    while notes and notes.pop() == len(kept) - 1:
        prose.append(kept.pop())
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
    text = "\n".join(", ".join(filter(None, map(cell_text, row)))[:1000] for row in prose[:HEADER_WITHIN])
    return Cells(origin, header, columns, kept_numbers, word, delimiter == ",", below, text, warnings + file.warnings)


def _starts_data(row: Sequence[Any], names: WantedColumns) -> bool:
    has_all = len(row) >= max(names.positions, default=len(row) + 1)
    return not is_comment(row) and (is_data(row) or (has_all and looks_numeric(row[max(names.positions) - 1])))


def _has_value(header: list[str], names: WantedColumns) -> bool:
    """Whether a number stands where the header of a wanted position should. A small whole one may be a region."""
    texts = [header[position - 1] for position in names.positions if position <= len(header)]
    return any(looks_numeric(text) and not re.fullmatch(r"\d\d?", text) for text in texts)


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
    is_plain = not any(looks_numeric(text) or looks_like_date(text) or text[0].isdigit() for text in filled)
    if is_plain and (any(map(unit_alone, values)) or (values and all(value in _NO_UNIT for value in values))):
        return "units"
    if is_comment(texts):
        return "comments"
    if _SUMMARY.match(filled[0]) and texts.index(filled[0]) not in wanted:
        return "totals"
    is_prose = filled[0][0] in "*©(" or filled[0][0].isalpha()
    has_numbers = any(map(looks_numeric, values)) or sum(map(looks_numeric, filled)) > 1 or is_data(texts)
    if is_prose and filled[0].casefold() not in MISSING and not has_numbers:
        return "note"
    return "data"


def _misaligned(place: str, cells: int, width: int) -> InputError:
    cause = "Give every line a cell for each column."
    if cells > width:
        cause = "If a comma marks decimals or thousands, quote the numbers or separate the cells with semicolons."
    return InputError(f"{place}: has {cells} cells, but the header has {width}. {cause}")
