"""A first look at wind tables for `pscopf init`: the farms that they seem to hold, and the keys that read them.

This guesses, as reading never does. Its guesses go into a study file, where they are seen and can be changed.
"""

import re
from dataclasses import replace
from typing import Any

from pscopf.errors import InputError
from pscopf.io.tables.cells import WantedColumns, words
from pscopf.io.tables.files import read_cells
from pscopf.io.tables.layout import Cells, Unsettled
from pscopf.io.tables.power_table import PowerTable, require_one_clock, value_columns
from pscopf.io.tables.table import Series, Where, read_table
from pscopf.io.tables.times import time_roles
from pscopf.study.uncertainty import Kind, TableFormat

MOST_FARMS = 50

_WIND = re.compile(r"(?i)wind|[eé]ol|shore")
_NO_OUTPUT = re.compile(r"(?i)capacit|factor|price|speed|id$|p[19]0\b")
_SAYS = {
    "forecast": re.compile(r"(?i)forecast|fcast|progn|pr[ée]vi|ahead|intraday|wpf"),
    "actual": re.compile(r"(?i)actual|measured|metered|tats|hochrech|r[ée]alis"),
}


class Survey:
    """Guesses the farms and the format of these tables. `keys` are those that the user has already given."""

    def __init__(self, paths: dict[Kind, str], keys: dict[str, Any]) -> None:
        self.paths, self.keys, self.doubts = paths, dict(keys), list[str]()  # the keys are those of [uncertainty]
        self.tables: dict[Kind, PowerTable] = {}  # those that could be read
        self.series = {kind: self._offers(path, kind) for kind, path in paths.items()}  # the same farms for each kind
        if "forecast" in paths:
            actual, forecast = self.series["actual"], self.series["forecast"]
            self.series["forecast"] = [_partner(each, at, forecast) for at, each in enumerate(actual)]
        for kind, path in paths.items():
            try:
                self._settle(path, kind)
                if len(self.tables) == 2 and not self.doubts:
                    require_one_clock(*self.tables.values())
            except InputError as doubt:
                self.doubts.append(str(doubt))

    def _form(self, kind: Kind) -> TableFormat:
        keys = self.keys | self.keys.get(kind, {})
        return TableFormat(**{key: value for key, value in keys.items() if key in TableFormat.model_fields})

    def _settle(self, path: str, kind: Kind) -> None:
        """Read the table, settling each ambiguity in its likeliest way. Raises at one that has no such way."""
        while True:
            try:
                self.tables[kind] = table = read_table(path, self.series[kind], self._form(kind))
                if kind != "errors":
                    table.time_order()
                if None in table.units and abs(table.values).max() <= 1.05:
                    cure = 'Set `unit = "pu"` or "MW" under [uncertainty].'
                    raise InputError(f"{table.origin}: no value passes 1. {cure}")
                return
            except Unsettled as question:
                before = dict(self.keys)
                for key, value in question.keys.items():
                    if key in ("missing", "time_column") and key in before:  # another mark, or the other table's column
                        value = list(dict.fromkeys([*_listed(before[key]), *_listed(value)]))
                    self.keys[key] = value
                if self.keys == before:
                    raise

    def _offers(self, path: str, kind: Kind) -> list[Series]:
        """The series in a table that may be farms."""
        try:
            cells = read_cells(path, WantedColumns([]), self._form(kind))
        except Unsettled as question:
            self.keys |= question.keys
            cells = read_cells(path, WantedColumns([]), self._form(kind))
        if not (columns := value_columns(cells)):
            raise InputError(f"{cells.origin}: has no column of numbers beside its times. Give a table of power.")
        groups = _groups(cells, columns)
        columns = [at for at in columns if not _NO_OUTPUT.search(cells.header[at])] or columns
        columns = [at for at in columns if len(set(cells.columns[at])) > 1] or columns
        columns = [at for at in columns if _WIND.search(cells.header[at])] or columns
        if kind in _SAYS:
            other = _SAYS["actual" if kind == "forecast" else "forecast"]
            columns = [at for at in columns if not other.search(cells.header[at])] or columns
            columns = [at for at in columns if _SAYS[kind].search(cells.header[at])] or columns
        offers = {}
        for where in [group for group in groups if any(_WIND.search(text) for _, text in group)] or groups:
            for at in columns:
                parts = [text for _, text in where] + [_name(cells, at)] * (not where or len(columns) > 1)
                name = " ".join(parts) if " ".join(parts) not in offers else f"{' '.join(parts)} {at + 1}"
                offers[name] = Series(name, cells.key(at), where)
        if len(offers) > MOST_FARMS and kind != "forecast":
            self.doubts.append(f"{cells.origin}: has {len(offers):,} series. Only the first {MOST_FARMS} became farms.")
        return list(offers.values())[: None if kind == "forecast" else MOST_FARMS]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _name(cells: Cells, column: int) -> str:
    return re.split(r" *[(\[]| +- ", cells.header[column])[0] or f"farm {column + 1}"


def _groups(cells: Cells, values: list[int]) -> list[Where]:
    """The rows of each farm, by the columns of words that tell apart the rows of one time."""
    roles = time_roles(cells, ())
    timed = [at for columns in roles.values() for at in columns]
    texts = {at: cells.texts(at) for at in range(len(cells.header)) if at not in values and at not in timed}
    chosen: list[int] = []

    def distinct(columns: list[int]) -> int:
        return len(set(zip(*(cells.columns[at] for at in timed + columns), strict=True)))

    while timed and distinct(chosen) < 0.95 * len(cells.numbers):
        best = max(texts, key=lambda at: distinct([*chosen, at]), default=None)
        if best is None or distinct([*chosen, best]) == distinct(chosen):
            break
        chosen.append(best)
    rows = dict.fromkeys(zip(*(texts[at] for at in chosen), strict=True))
    return [tuple(zip(map(cells.key, chosen), row, strict=True)) for row in rows if all(row)] or [()]


def _partner(actual: Series, position: int, forecasts: list[Series]) -> Series:
    """The forecast whose rows and header are most like those of the actual output."""

    def likeness(at: int) -> tuple[bool, int, bool, bool]:
        mine, other = (set(words(f"{each.name} {each.column}")) for each in (actual, forecasts[at]))
        is_same = (forecasts[at].column, forecasts[at].where) == (actual.column, actual.where)
        return is_same, len(mine & other), "ahead" in other, at == position

    return replace(forecasts[max(range(len(forecasts)), key=likeness)], name=actual.name, where=actual.where)
