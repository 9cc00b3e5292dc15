"""Matching a table's headers to the names a study uses, whatever their case, spacing or unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pscopf.errors import InputError

_UNIT = r"[kmg]wh?|p\.? ?u\.?|%"
_UNIT_ALONE = re.compile(rf"[(\[]? ?(?:in )?({_UNIT}) ?[)\]]?", re.IGNORECASE)
_UNIT_AFTER = re.compile(rf"(?:[(\[] ?(?:in )?|[ _/,-](?:in )?)({_UNIT}) ?[)\]]?$", re.IGNORECASE)
_SPACING = re.compile(r"[\s_\-‐-―\u200b]+")


def cell_text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def loose(name: str) -> str:
    """What is left of a name once case and spacing are set aside."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold()).strip("#*:\"'")


def unit_alone(cell: Any) -> str | None:
    found = _UNIT_ALONE.fullmatch(cell_text(cell))
    return found[1] if found else None


def split_unit(header: str) -> tuple[str, str | None]:
    """A header such as "w7 (kW)" as its name and its unit."""
    found = _UNIT_AFTER.search(header)
    return (header[: found.start()].rstrip(" ,/"), found[1]) if found else (header, None)


class Names:
    """The wanted names, ready to be looked for in many rows."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._exact = set(names)
        self._loose = defaultdict(list)
        for name in names:
            self._loose[loose(name)].append(name)

    def candidates(self, row: Sequence[Any]) -> dict[str, list[int]]:
        """The columns that may be each name's. A header that fits two names equally fits neither."""
        found = defaultdict(list)
        for column, cell in enumerate(row):
            header = cell_text(cell)
            for spelling in (header, split_unit(header)[0]) if header else ():
                fits = [spelling] if spelling in self._exact else self._loose.get(loose(spelling), [])
                if len(fits) == 1:
                    found[fits[0]].append(column)
                    break
        return found

    def columns(self, header: Sequence[str], place: str) -> dict[str, int]:
        """The column of each name that has one, in the order of the names."""
        found = self.candidates(header)
        for name, columns in found.items():
            if len(columns) > 1:
                first, second = columns[:2]
                raise InputError(
                    f"{place}: columns {first + 1} ('{header[first]}') and {second + 1} "
                    f"('{header[second]}') both stand for '{name}'. Rename or delete one."
                )
        return {name: found[name][0] for name in self.names if name in found}
