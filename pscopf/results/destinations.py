"""Where results go: checks made before the solve that fills them, and CSV that is safe in a spreadsheet."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pscopf.errors import InputError
from pscopf.files import require_writable, write_text
from pscopf.results.layout import printable

Destination: TypeAlias = str | os.PathLike[str]

_OTHER_FORMATS = (".m", ".mat", ".py", ".raw", ".rawx", ".xiidm", ".xml", ".json", ".csv", ".xlsx", ".html")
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


def write_csv(frame: pd.DataFrame, path: Destination) -> None:
    text = csv_text(frame)
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return printable(f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell)


def require_files(
    targets: Iterable[Destination], inputs: Iterable[Destination], folder: Destination | None = None
) -> None:
    """Each target can be written, and is neither an input, another target, nor the output `folder`."""
    sources, seen = list(filter(os.path.exists, inputs)), {os.path.realpath(folder)} if folder else set()
    for target in targets:
        require_writable(target)
        if os.path.exists(path := Path(target)) and any(map(path.samefile, sources)):
            raise InputError(f"{path}: is one of the inputs, and would be overwritten. Choose another name.")
        # A PyPSA network may be a folder, in which every CSV file counts.
        if path.suffix == ".csv" and any(map(path.parent.samefile, sources)):
            raise InputError(f"{path.parent}: holds the network's own tables. Choose another folder.")
        if (place := os.path.realpath(target)) in seen:
            raise InputError(f"{target}: is named for two outputs. Give each its own name.")
        seen.add(place)


def require_result_name(target: Destination) -> None:
    if (suffix := Path(target).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"{target}: a result is stored as netCDF, and not as a {suffix} file. End its name in .nc.")


def require_folder(folder: Destination, names: Iterable[str], inputs: Iterable[Destination]) -> None:
    """The files `names` can be written in a folder that exists or can be made."""
    target = Path(folder)
    existing = next(place for place in (target, *target.parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise InputError(f"{target}: {existing} is not a folder. Give a folder, or a name for a new one.")
    if existing == target:
        require_files((target / name for name in names), inputs)
    elif not os.access(existing, os.W_OK):
        raise InputError(f"{target}: the folder {existing} is not writable. Choose another.")


def make_folder(folder: Destination) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another folder.") from None
