"""Which of a file's first rows is its header."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from pscopf.io.tables.headers import Names, cell_text, unit_alone
from pscopf.io.tables.numbers import MISSING, looks_numeric
from pscopf.io.tables.times_text import looks_like_date

HEADER_WITHIN = 100  # rows
COMMENT = re.compile(r"#(?:\s|#+\s|$|[A-Za-z][a-z])|//|```")  # "#N/A" and "#7" are cells of data


class Header(NamedTuple):
    """The likeliest header among some rows. Of two, the greater is the likelier."""

    names: int = 0  # how many of those wanted it has
    fits: bool = False  # it is as wide as the rows of numbers
    is_text: bool = False
    cells: int = 0
    position: int = 0


def body_width(rows: Sequence[Sequence[Any]]) -> int:
    """The usual number of cells in a row of data."""
    widths = Counter(len(row) for row in rows[:HEADER_WITHIN] if is_data(row) or any(map(looks_numeric, row[-8:])))
    return max(reversed(widths), key=widths.__getitem__, default=1)


def find_header(rows: Sequence[Sequence[Any]], names: Names) -> Header:
    best, data_since, width = Header(), False, body_width(rows)
    for position, row in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in row if cell_text(cell)]
        if not filled or (is_comment(row) and not any(map(is_data, rows[position + 1 : position + 2]))):
            continue
        found, numeric = names.candidates(row), sum(map(looks_numeric, filled))
        # A name may be a number, as a region's is, or stand in a row of data, as a farm's does in a long table.
        has_values = numeric > len(found) and any(map(looks_numeric, found))
        seems_data = is_data(row) and (numeric < len(filled) or numeric > len(found))
        seems_data &= not (found and not position and not cell_text(row[0]))  # pandas leaves its index unnamed
        if seems_data or (has_values and best.names):
            found = {}
        is_text = not seems_data and len(filled) > 2 * numeric
        fits = len(row) >= width - 1 and len(filled) >= min(width, 2) - 1 and not seems_data
        score = Header(len(found), fits, is_text, min(len(filled), width if not found else len(filled)), position)
        # Of equals, the nearest to the data is the header, unless it is a row of units.
        if score[:4] > best[:4] or (
            score[:4] == best[:4] and not (data_since or seems_data or any(map(unit_alone, row)))
        ):
            best, data_since = score, False
        data_since |= seems_data or (bool(best.cells) and looks_like_date(cell_text(filled[0])) and width == 1)
        if data_since and best.fits and best.names == len(names.names) and best.cells >= min(width, 2):
            break
    return best


def is_data(row: Sequence[Any]) -> bool:
    """It has numbers and nothing else, or a date that is not all there is to it."""
    texts = [text for text in map(cell_text, row[:12]) if text]
    if any(map(looks_like_date, texts)):
        return (looks_like_date(texts[0]) and len(texts) > 1) or any(map(looks_numeric, texts))
    return any(map(looks_numeric, texts)) and all(looks_numeric(text) or text.casefold() in MISSING for text in texts)


def is_comment(row: Sequence[Any]) -> bool:
    return bool(row) and COMMENT.match(cell_text(row[0])) is not None
