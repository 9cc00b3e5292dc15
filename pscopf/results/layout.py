"""Plain-text tables and paragraphs. Users' text is never markup here, and never a terminal command."""

import io
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import Any

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+±]?[\d,.]+(e[-+]?\d+)?[%°]?|-|")
_WIDEST_CELL, _NARROWEST_TEXT = 72, 16


def printable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def paragraph(text: str, indent: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(
        text, width, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], total: int = 0, order: str = "") -> str:
    """Numbers align right. When `total` says that rows were cut, the title says how many, and `order` which."""
    if not rows:
        return ""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[_cut(cell) for cell in row] for row in (header, *rows)]
    columns = [(name, column, max(map(cell_len, column))) for name, *column in zip(*cells, strict=True)]
    # Words wrap to fit a terminal, but no number is ever cut. In a pipe each row stays one line.
    room = shutil.get_terminal_size((10_000, 24)).columns - 2
    fits = sum(2 + max(widest, cell_len(name)) for name, _, widest in columns) <= room + 2
    grid, least = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)), -2
    for name, column, widest in columns:
        width = max([widest, *map(cell_len, [name] if fits else name.split())])
        if all(map(_NUMBER.fullmatch, column)):
            grid.add_column(Text(name), justify="right", width=width)
        else:
            grid.add_column(Text(name), overflow="fold")
            width = min(width, _NARROWEST_TEXT)
        least += 2 + width
    for row in cells[1:]:
        grid.add_row(*map(Text, row))
    drawn = io.StringIO()
    plain: dict[str, Any] = {"color_system": None, "force_jupyter": False, "legacy_windows": False}
    Console(file=drawn, width=max(room, least + 1), height=24, **plain).print(grid)
    cut = f": {len(rows)} of {total:,}, {order}" if total > len(rows) else ""
    return "\n".join([title + cut, *(f"  {line}".rstrip() for line in drawn.getvalue().splitlines())])


def sections(*parts: str) -> str:
    return printable("\n\n".join(part for part in parts if part))


def _cut(cell: str) -> str:
    cell = printable(cell.replace("\n", " "))
    return cell if len(cell) <= _WIDEST_CELL else cell[: _WIDEST_CELL - 1] + "…"
