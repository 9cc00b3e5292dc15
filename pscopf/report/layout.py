"""Plain-text tables and paragraphs. Users' text is never markup here, and never a terminal command."""

import re
import shutil
import textwrap
from collections.abc import Sequence

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+±]?[\d,.]+(e[-+]?\d+)?%?|-|")
_WIDEST_CELL = 56


def printable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def paragraph(text: str, indent: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(
        text, width, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def megawatts(value: float, signed: bool = False) -> str:
    return f"{value:+z,.2f}" if signed else f"{value:z,.2f}"


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], total: int = 0, order: str = "") -> str:
    """Numbers align right. When `total` says that rows were cut, the title says how many, and `order` which."""
    if not rows:
        return ""
    cells = [[_cut(cell) for cell in row] for row in (header, *rows)]
    columns = list(zip(*cells, strict=True))
    pads = [
        (str.rjust if all(map(_NUMBER.fullmatch, column[1:])) else str.ljust, max(map(len, column)))
        for column in columns
    ]
    lines = [
        "  " + "  ".join(pad(cell, width) for cell, (pad, width) in zip(row, pads, strict=True)).rstrip()
        for row in cells
    ]
    cut = f": {len(rows)} of {total:,}, {order}" if total > len(rows) else ""
    return "\n".join([title + cut, *lines])


def sections(*parts: str) -> str:
    return printable("\n\n".join(part for part in parts if part))


def _cut(cell: str) -> str:
    cell = cell.replace("\n", " ")
    return cell if len(cell) <= _WIDEST_CELL else cell[: _WIDEST_CELL - 1] + "…"
