"""What a cell says: a name, whatever its case, spacing or unit; or a number, whose decimal mark is never guessed."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats
from pscopf.study.base import toml_value
from pscopf.study.uncertainty import TableFormat
from pscopf.text import plain

_UNIT = r"[kmg]wh?(?:/h)?|p\.? ?u\.?|%"
_UNIT_ALONE = re.compile(rf"[(\[]? ?(?:in )?(?:{_UNIT}) ?[)\]]?", re.IGNORECASE)
_UNIT_AFTER = re.compile(rf"(?:[(\[] ?(?:in )?|[ _/,-](?:in )?)(?:{_UNIT}) ?[)\]]?$", re.IGNORECASE)
_UNIT_WITHIN = re.compile(rf"[(\[](?:{_UNIT})[)\]]", re.IGNORECASE)
_SPACING = re.compile(r"[\s_\-‐-―\u200b]+")
_BETWEEN_DIGITS = re.compile(rf"(?<=\d){_SPACING.pattern}(?=\d)")  # "1-2" is not "12"
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")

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
_UNIT_IN_CELL = re.compile(r"(?<=[\d.,]) ?([kKMmGg][Ww][hH]?|%)$")
_MARK_NAMES = {".": "point", ",": "comma"}


def cell_text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


@lru_cache(maxsize=4096)  # A header is looked for in a hundred rows, under each delimiter.
def loose(name: str) -> str:
    """A name without its case and spacing, for comparing."""
    folded = _BETWEEN_DIGITS.sub("~", plain(name).casefold())
    return _SPACING.sub("", folded).strip("#*:\"'")


def words(header: str) -> list[str]:
    """A header's words in lower case, so that "HourUTC" and "hour_utc" give the same two."""
    return re.findall(r"[^\W\d_]+|\d+", _WORD_BREAK.sub(" ", unicodedata.normalize("NFC", header)).casefold())


def unit_alone(cell: Any) -> bool:
    return _UNIT_ALONE.fullmatch(cell_text(cell)) is not None


def _before(unit: re.Pattern[str], header: str) -> str:
    return header[: match.start()].rstrip(" ,/") if (match := unit.search(header)) else header


class WantedColumns:
    """The wanted headers, and positions from 1, ready to be looked for in many rows."""

    def __init__(self, wanted: Iterable[str | int]) -> None:
        wanted = list(dict.fromkeys(wanted))
        self.names = tuple(name for name in wanted if isinstance(name, str))
        self.positions = tuple(position for position in wanted if isinstance(position, int))
        self._exact = set(self.names)
        self._loose = defaultdict(list)
        for name in self.names:
            self._loose[loose(name)].append(name)

    def candidates(self, row: Sequence[Any]) -> dict[str, list[int]]:
        """The columns that may be each name's. A header that fits two names equally fits neither."""
        exact, longer = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for column, header in enumerate(map(cell_text, row)):
            # A header with words after its unit, as in "w7 [MW] day ahead", counts only where no other does.
            spellings = (header, exact), (_before(_UNIT_AFTER, header), exact), (_before(_UNIT_WITHIN, header), longer)
            for spelling, kind in spellings if header else ():
                fits = [spelling] if spelling in self._exact else self._loose.get(loose(spelling), [])
                if len(fits) == 1:
                    kind[fits[0]].append(column)
                    break
        return longer | exact

    def columns(self, header: Sequence[str], place: str) -> dict[str | int, int]:
        """The column of each name and position that has one."""
        candidates = self.candidates(header)
        for name, columns in candidates.items():
            if len(columns) > 1:
                first, second = columns[:2]
                raise InputError(
                    f"{place}: columns {first + 1} ('{header[first]}') and {second + 1} ('{header[second]}') both "
                    f"stand for '{name}'. Rename one, or give a farm its position, as in `column = {first + 1}`."
                )
        named: dict[str | int, int] = {name: candidates[name][0] for name in self.names if name in candidates}
        return named | {position: position - 1 for position in self.positions if position <= len(header)}


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    text = _tidy(cell)[0]
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def parse_numbers(
    columns: Sequence[Sequence[Any]], place: Place, form: TableFormat, point_is_usual: bool
) -> tuple[Floats, list[str | None]]:
    """Row × column values, NaN where a cell is empty or marked `missing`, and the unit that each column's cells carry.

    With `point_is_usual`, as in a comma-separated file, the point in 1.234 is taken as a decimal mark.
    """
    if words := {mark.strip().casefold() for mark in form.missing or ()}:
        # A mark that is a number may be spelled in other ways, as -999.0 and -999,00 are.
        numbers = {_as_number(word) for word in words} - {None}
        marked = {cell for column in columns for cell in set(column) if _is_marked(cell, words, numbers)}
        columns = [["" if cell in marked else cell for cell in column] for column in columns]
    if form.decimal != "," and (plain := _plain(columns, point_is_usual or form.decimal == ".")) is not None:
        return plain, [None] * len(columns)
    # Each spelling is looked at once, at the row where it first appears.
    upwards = (reversed(list(enumerate(column))) for column in columns)
    firsts = [{cell: row for row, cell in cells if isinstance(cell, str)} for cells in upwards]
    mark = form.decimal or _decimal_mark(firsts, place, point_is_usual)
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


def _plain(columns: Sequence[Sequence[Any]], has_point: bool) -> Floats | None:
    """The fast path, through NumPy, for bare numbers. None for others, and where a point may group thousands."""
    typed = [column for column in columns if not isinstance(column, np.ndarray)]
    texts = [cell for column in typed for cell in column if isinstance(cell, str)]
    whole = "\n".join(texts)
    is_doubtful = not has_point and "." in whole and all(_EITHER.fullmatch(text) for text in texts if "." in text)
    if _PLAIN.fullmatch(whole) and not is_doubtful:
        with suppress(ValueError):
            values = np.column_stack([np.array(column, dtype=float) for column in columns])
            return None if np.isinf(values).any() else values
    return None


def _tidy(cell: str) -> tuple[str, str | None]:
    """The bare number and its unit, without what spreadsheets and accountants add."""
    text = cell.translate(_SPELLING).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    unit = _UNIT_IN_CELL.search(text[-8:])
    if unit:
        text = text[: -len(unit[0])]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-") and text[0].isdigit():
        text = "-" + text[:-1]
    return text, unit[1] if unit else None


def _decimal_mark(firsts: list[dict[str, int]], place: Place, point_is_usual: bool) -> str:
    proofs: dict[str, tuple[int, int, str]] = {}  # by mark, the first cell that shows it
    doubts: dict[str, tuple[int, int, str]] = {}
    for row, index, cell in sorted((row, at, cell) for at, rows in enumerate(firsts) for cell, row in rows.items()):
        text = _tidy(cell)[0]
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(fits) == 1:
            proofs.setdefault(fits[0], (row, index, cell))
        elif fits and ("." in text or "," in text):
            doubts.setdefault("." if "." in text else ",", (row, index, cell))
    if len(proofs) == 2:
        (first, (row0, index0, cell0)), (second, (row, index, cell)) = proofs.items()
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
                    f". Correct it. If it marks missing data, set `missing = [{toml_value(cell.strip()[:40])}]` and "
                    "`skip_incomplete = true` under [uncertainty]."
                )
            raise InputError(f"{place(row)}: '{cell[:40]}' is not a number{cause}")
        known[cell] = float(text.translate(to_plain))
        if known[cell]:
            units[unit and unit.casefold()] = unit
        if len(units) > 1:
            raise InputError(f"{place(row)}: '{cell}' is not in the unit of the cells above. Use one unit.")
    return known, next(iter(units.values()), None)
