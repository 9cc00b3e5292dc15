"""CSV in which users' names stay text when a spreadsheet opens it."""

import os
from typing import Any

import pandas as pd

from pscopf.files import write_text
from pscopf.results.layout import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(frame: pd.DataFrame) -> str:
    """The index is not written. Text that would be read as a formula gets a leading apostrophe."""
    guarded = frame.rename(columns=_as_text)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind == "f":
            guarded.isetitem(at, frame.iloc[:, at] + 0.0)  # no negative zero
        elif dtype.kind not in "biumM":
            cells = [_as_text(cell) for cell in frame.iloc[:, at]]
            guarded.isetitem(at, pd.Series(cells, frame.index, dtype=object))
    return str(guarded.to_csv(index=False, lineterminator="\n"))


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    text = csv_text(frame)
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return printable(f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell)
