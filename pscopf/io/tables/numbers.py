"""Cells to numbers, with the decimal mark worked out from the whole table and never guessed."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats
from pscopf.io.tables.headers import as_toml

# Names the cell at (column, row) for a message.
Place: TypeAlias = Callable[[int, int], str]

MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "none", "-", "--", "–", "—"})
MISSING |= {"n/e", "n.a.", "n.a", "n.e.", "nd", "n.d.", "n/d", "k.a.", "#nv"}

_PLAIN = re.compile(r"[0-9eE+\-. \n]*")
_GROUP = "[ '’]"
_SPELLING = str.maketrans("−–\xa0\u202f\u2009", "--   ", "\u200b")
_SPELLING |= str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d{{1,40}}|[1-9]\d{{0,2}}(?:(?:[{other}]|{_GROUP})\d{{3}}){{1,6}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r" *[+-]?[1-9]\d{0,2}[.,]\d{3} *")
_UNIT = re.compile(r"(?<=[\d.,]) ?([kKMmGg][Ww][hH]?|%)$")
_MARK_NAMES = {".": "point", ",": "comma"}


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    text = _tidy(cell)[0]
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def parse_numbers(
    columns: Sequence[Sequence[Any]],
    place: Place,
    decimal: str | None,
    point_is_usual: bool,
    missing: Sequence[str] = (),
) -> tuple[Floats, list[str | None]]:
    """Row × column values, NaN where a cell is empty or marked `missing`, and the unit that each column's cells carry.

    `point_is_usual` says that 1.234 needs no second thought, as in a file whose cells commas separate.
    """
    words = {mark.strip().casefold() for mark in missing}
    if words:
        # A mark that is a number may be spelled in other ways, as -999.0 and -999,00 are.
        numbers = {_as_number(word) for word in words} - {None}
        marked = {cell for column in columns for cell in set(column) if _is_marked(cell, words, numbers)}
        columns = [["" if cell in marked else cell for cell in column] for column in columns]
    if decimal != "," and (plain := _plain(columns)) is not None:
        typed = (column for column in columns if not isinstance(column, np.ndarray))
        dotted = (cell for column in typed for cell in column if isinstance(cell, str) and "." in cell)
        first = next(dotted, None)
        if decimal or point_is_usual or first is None or not all(map(_EITHER.fullmatch, chain([first], dotted))):
            return plain, [None] * len(columns)
    # Each spelling is looked at once, at the row where it first appears.
    firsts = [
        {cell: row for row, cell in reversed(list(enumerate(column))) if isinstance(cell, str)} for column in columns
    ]
    mark = decimal or _decimal_mark(firsts, place, point_is_usual)
    values, units = np.empty((len(columns[0]), len(columns))), []
    for index, column in enumerate(columns):
        known, unit = _spellings(firsts[index], mark, partial(place, index))
        values[:, index] = [known[cell] if isinstance(cell, str) else cell for cell in column]
        units.append(unit)
    if np.isinf(values).any():
        row, index = np.argwhere(np.isinf(values))[0]
        raise InputError(f"{place(index, row)}: the value is infinite. Give a number in MW.")
    return values, units


def _as_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(re.sub(r"(?<=\d)[.,](?=[1-9]\d\d(?:[.,]|$))", "", _tidy(text)[0]).replace(",", "."))
    return None


def _is_marked(cell: Any, words: set[str], numbers: set[float | None]) -> bool:
    if not isinstance(cell, str):
        return round(float(cell), 3) in numbers  # single precision blurs -999.9
    return cell.strip().casefold() in words or _as_number(cell) in numbers


def _plain(columns: Sequence[Sequence[Any]]) -> Floats | None:
    """The values of a clean table, which is the usual one, at NumPy's speed."""
    for column in columns:
        if not isinstance(column, np.ndarray):
            text = "\n".join([cell for cell in column if isinstance(cell, str)])
            if not _PLAIN.fullmatch(text):
                return None
    with suppress(ValueError):
        values = np.column_stack([np.array(column, dtype=float) for column in columns])
        return None if np.isinf(values).any() else values
    return None


def _tidy(cell: str) -> tuple[str, str | None]:
    """The bare number and its unit, without what spreadsheets and accountants add."""
    text = cell.translate(_SPELLING).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    unit = _UNIT.search(text[-8:])
    if unit:
        text = text[: -len(unit[0])]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-") and text[0].isdigit():
        text = "-" + text[:-1]
    return text, unit[1] if unit else None


def _decimal_mark(firsts: list[dict[str, int]], place: Place, point_is_usual: bool) -> str:
    proofs: dict[str, tuple[int, int, str]] = {}
    doubts: dict[str, tuple[int, int, str]] = {}
    for index, column in enumerate(firsts):
        for cell, row in column.items():
            text = _tidy(cell)[0]
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                found, mark = proofs, fits[0]
            elif fits and ("." in text or "," in text):
                found, mark = doubts, "." if "." in text else ","
            else:
                continue
            found[mark] = min(found.get(mark, (row, index, cell)), (row, index, cell))
    if len(proofs) == 2:
        (first, (row0, index0, cell0)), (second, (row, index, cell)) = sorted(
            proofs.items(), key=lambda proof: proof[1]
        )
        raise InputError(
            f"{place(index, row)}: '{cell}' has a decimal {_MARK_NAMES[second]}, but '{cell0}' "
            f"({place(index0, row0)}) has a decimal {_MARK_NAMES[first]}. Use one decimal mark throughout."
        )
    if proofs:
        return next(iter(proofs))
    if not doubts or (point_is_usual and "." in doubts):
        return "."
    row, index, cell = min(doubts.values())
    raise InputError(
        f"{place(index, row)}: '{cell}' may hold a decimal mark or a thousands separator, and no other "
        'value settles it. Set `decimal = "."` or `decimal = ","` under [uncertainty].'
    )


def _spellings(firsts: dict[str, int], mark: str, place: Callable[[int], str]) -> tuple[dict[str, float], str | None]:
    known, units = {}, {}
    to_plain = str.maketrans({**dict.fromkeys(".,' ’"), mark: "."})
    for cell, row in sorted(firsts.items(), key=lambda first: first[1]):
        text, unit = _tidy(cell)
        if text.casefold() in MISSING:
            known[cell] = np.nan
            continue
        if not _NUMBER[mark].fullmatch(text):
            cause = f" with a decimal {_MARK_NAMES[mark]}. Check `decimal` under [uncertainty]."
            if row == 0 and len(firsts) > 3 and not any(map(looks_numeric, firsts)):
                cause = ", nor is any below it. Check that the column is the right one."
            elif not looks_numeric(cell):
                cause = (
                    f". Correct it. If it marks missing data, set `missing = [{as_toml(cell.strip()[:40])}]` and "
                    "`skip_incomplete = true` under [uncertainty]."
                )
            raise InputError(f"{place(row)}: '{cell[:40]}' is not a number{cause}")
        known[cell] = float(text.translate(to_plain))
        if known[cell]:
            units[unit and unit.casefold()] = unit
        if len(units) > 1:
            raise InputError(f"{place(row)}: '{cell}' is not in the unit of the cells above. Use one unit.")
    return known, next(iter(units.values()), None)
