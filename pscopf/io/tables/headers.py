"""Matching a table's headers to the names a study uses, whatever their case, spacing or unit."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from pscopf.errors import InputError
from pscopf.text import plain

_UNIT = r"[kmg]wh?(?:/h)?|p\.? ?u\.?|%"
_UNIT_ALONE = re.compile(rf"[(\[]? ?(?:in )?({_UNIT}) ?[)\]]?", re.IGNORECASE)
_UNIT_AFTER = re.compile(rf"(?:[(\[] ?(?:in )?|[ _/,-](?:in )?)(?:{_UNIT}) ?[)\]]?$", re.IGNORECASE)
_UNIT_WITHIN = re.compile(rf"[(\[](?:{_UNIT})[)\]]", re.IGNORECASE)
_SPACING = re.compile(r"[\s_\-‐-―\u200b]+")
_BETWEEN_DIGITS = re.compile(rf"(?<=\d){_SPACING.pattern}(?=\d)")  # "1-2" is not "12"
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")


def cell_text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def loose(name: str) -> str:
    """What is left of a name once case and spacing are set aside."""
    folded = _BETWEEN_DIGITS.sub("~", plain(name).casefold())
    return _SPACING.sub("", folded).strip("#*:\"'")


def words(header: str) -> list[str]:
    """In lower case, so that "HourUTC" and "hour_utc" give the same two."""
    return re.findall(r"[^\W\d_]+|\d+", _WORD_BREAK.sub(" ", unicodedata.normalize("NFC", header)).casefold())


def as_toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def unit_alone(cell: Any) -> str | None:
    found = _UNIT_ALONE.fullmatch(cell_text(cell))
    return found[1] if found else None


def _before(unit: re.Pattern[str], header: str) -> str:
    return header[: found.start()].rstrip(" ,/") if (found := unit.search(header)) else header


class Names:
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
        found, longer = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for column, header in enumerate(map(cell_text, row)):
            # A header with words after its unit, as in "w7 [MW] day ahead", counts only where no other does.
            spellings = (header, found), (_before(_UNIT_AFTER, header), found), (_before(_UNIT_WITHIN, header), longer)
            for spelling, kind in spellings if header else ():
                fits = [spelling] if spelling in self._exact else self._loose.get(loose(spelling), [])
                if len(fits) == 1:
                    kind[fits[0]].append(column)
                    break
        return longer | found

    def columns(self, header: Sequence[str], place: str) -> dict[str | int, int]:
        """The column of each name and position that has one."""
        found = self.candidates(header)
        for name, columns in found.items():
            if len(columns) > 1:
                first, second = columns[:2]
                raise InputError(
                    f"{place}: columns {first + 1} ('{header[first]}') and {second + 1} ('{header[second]}') both "
                    f"stand for '{name}'. Rename one, or give a farm its position, as in `column = {first + 1}`."
                )
        placed = [(position, position - 1) for position in self.positions if position <= len(header)]
        return dict([*((name, found[name][0]) for name in self.names if name in found), *placed])
