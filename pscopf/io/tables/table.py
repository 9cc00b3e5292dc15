"""Finding the wanted series in a file: as columns side by side, or in rows that name their farm."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing, suggestion
from pscopf.io.tables.cells import WantedColumns, loose
from pscopf.io.tables.files import read_cells
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.power_table import PowerTable, complete_rows, read_columns, value_columns
from pscopf.study.base import toml_value
from pscopf.study.uncertainty import TableFormat

Where: TypeAlias = tuple[tuple[str | int, str], ...]  # columns, and what they hold in some rows


class MissingColumn(InputError):
    """The table has no place for a wanted series."""


@dataclass(frozen=True)
class Series:
    """Where a farm's values stand in a table."""

    name: str
    column: str | int | None = None  # a header or a position from 1; by default its name
    where: Where = ()
    key: str = "column"  # of [[wind]], for messages

    @property
    def place(self) -> str | int | None:
        """Its column; None for the only column of numbers beside its rows."""
        return self.column or (None if self.where else self.name)


def _naming_column(cells: Cells, name: str) -> int | None:
    """A column that holds the name in some of its rows."""
    for column, values in enumerate(cells.columns):
        if isinstance(values[0], str) and not values[0][:1].isdigit():
            texts = {loose(text) for text in set(values) if isinstance(text, str)}
            if loose(name) in texts and len(texts) > 1:
                return column
    return None


def _whole_header(cells: Cells) -> str:
    if not any(cells.header):
        return f"It has {len(cells.header)} columns."
    return f"Its header has {listing((f'{at + 1} {header!r}' for at, header in enumerate(cells.header)), 100)}."


def _missing_column(cells: Cells, absent: list[Series], taken: set[int]) -> MissingColumn:
    first = absent[0]
    spare = [header for column, header in enumerate(cells.header) if column not in taken]
    advice = "Name them as the case does."
    if first.key:
        advice = f"Give the farm `{first.key}`, a header or a position from 1."
    if first.key and not first.column and (column := _naming_column(cells, first.name)) is not None:
        key = toml_value(cells.key(column))
        advice = f"It names a farm in each row: set `farm_column = {key}` under [uncertainty]."
    wanted = dict.fromkeys(repr(each.column or each.name) for each in absent)
    return MissingColumn(
        f"{cells.origin}: has no column for {listing(wanted)}. "
        f"{_whole_header(cells)} {advice}{suggestion(str(first.column or first.name), spare)}"
    )


def read_table(
    path: str | os.PathLike[str], names: Sequence[str | Series], form: TableFormat | None = None, every: bool = True
) -> PowerTable:
    """Read the columns `names` of a CSV, xlsx or Parquet file; with `every` false, those that it has."""
    form, path = form or TableFormat(), os.fspath(path)
    series = [_located(name if isinstance(name, Series) else Series(str(name), key=""), form) for name in names]
    shared = _positioned((form.where or {}).items(), form)
    keys = [key for where in (shared, *(each.where for each in series)) for key, _ in where]
    wanted = WantedColumns([*filter(None, (each.place for each in series)), *keys])
    cells = read_cells(path, wanted, form.model_copy(update={"header": None}) if wanted.names else form)
    column_of = wanted.columns(cells.header, cells.origin)
    if form.farm_column and form.farm_column not in column_of:  # the key serves several tables, and this one is wide
        return read_table(path, names, form.model_copy(update={"farm_column": None}), every)
    for key in [key for key in keys if key not in column_of][:1]:
        raise MissingColumn(f"{cells.origin}: has no column {key!r}, which `where` names. {_whole_header(cells)}")
    absent = [each for each in series if each.place and each.place not in column_of]
    if absent and (every or len(absent) == len(series)):
        raise _missing_column(cells, absent, set(column_of.values()))
    series = [each for each in series if not each.place or each.place in column_of]
    if shared:
        rows = _row_finder(cells, column_of)(shared)
        cells.warnings.append(f"{cells.origin}: `where` keeps {len(rows):,} of {len(cells.numbers):,} rows.")
        cells = cells.take(rows)
    if any(each.where for each in series):
        return _read_long(cells, series, column_of, form, every)
    for each in series:
        if isinstance(each.column, int) and each.name in cells.header and each.name != cells.header[each.column - 1]:
            cells.warnings.append(f"{cells.origin}: read column {each.column} for '{each.name}', and not its namesake.")
    columns = {each.name: column_of[each.column or each.name] for each in series}
    table = read_columns(cells, columns, form, [column_of[key] for key in keys])
    if any(each.column for each in series):
        # A long table must not be read as a wide one: its column would pass for the record of every farm.
        if (column := _naming_column(cells, series[0].name)) is not None:
            raise InputError(
                f"{cells.origin}: column {cells.title(column)} names the farm of each row. Set "
                f"`farm_column = {toml_value(cells.key(column))}` under [uncertainty]."
            )
        if table.repeats_times:
            table.time_order()
    return table


def _located(series: Series, form: TableFormat) -> Series:
    """The series with `farm_column` added to its `where`, unless that already names the column."""
    where = _positioned(series.where, form)
    if form.farm_column and all(loose(str(key)) != loose(str(form.farm_column)) for key, _ in where):
        where = ((form.farm_column, series.name), *where)
    return replace(series, where=where)


def _positioned(where: Iterable[tuple[str | int, str]], form: TableFormat) -> Where:
    """`where` with its keys as positions if the table has no header. In TOML they can only be text."""
    return tuple(
        (int(key) if form.header is False and str(key).isdecimal() and 0 < float(key) < 1e6 else key, text)
        for key, text in where
    )


def _row_finder(cells: Cells, column_of: dict[str | int, int]) -> Callable[[Where], list[int]]:
    """A function from columns and their words to the rows that have them all."""

    @cache
    def rows_by_text(column: int) -> dict[str, set[int]]:
        rows, plain = defaultdict(set), cache(loose)
        for row, text in enumerate(cells.texts(column)):
            rows[plain(text)].add(row)
        return rows

    def find(where: Where) -> list[int]:
        rows: set[int] | None = None
        for key, text in where:
            column = column_of[key]
            matching = rows_by_text(column).get(loose(text), set())
            if not (rows := matching if rows is None else rows & matching):
                texts = listing(map(repr, dict.fromkeys(cells.texts(column))), 30)
                example = toml_value({str(key): cells.first(column)})
                raise MissingColumn(
                    f"{cells.origin}: has no row for '{text}' in column {cells.title(column)}, which holds {texts}. "
                    f"Name one, as in a farm's `where = {example}`."
                )
        return list(range(len(cells.numbers))) if rows is None else sorted(rows)

    return find


def _read_long(
    cells: Cells, series: list[Series], column_of: dict[str | int, int], form: TableFormat, every: bool
) -> PowerTable:
    """A table with a row for each time and farm. Each farm's rows are read alone, and then joined by time."""
    find, keys = _row_finder(cells, column_of), {column_of[key] for each in series for key, _ in each.where}
    parts, used = list[PowerTable](), set[int]()
    for each in series:
        try:
            rows = find(each.where)
        except MissingColumn:
            if every or (each is series[-1] and not parts):
                raise
            continue
        farm_cells = cells.take(rows)
        column = column_of[each.place] if each.place else _only_value(farm_cells, each, keys)
        parts.append(read_columns(farm_cells, {each.name: column}, form, keys))
        used.update(rows)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if others := len(cells.numbers) - len(used):
        warnings.append(f"{cells.origin}: {others:,} of {len(cells.numbers):,} rows belong to nothing in the study.")
    for part in parts:
        part.time_order()
    times = [part.required_times("matching the farms' rows") for part in parts]
    instants = np.unique(np.concatenate([each.instants for each in times]))
    at = np.column_stack([pd.Index(each.instants).get_indexer(instants) for each in times])

    def place(farm: int, row: int) -> str:
        return f"{cells.origin}, '{parts[farm].names[0]}' at {instants[row]}"

    at = at[complete_rows(at < 0, form.skip_incomplete, place, warnings)].T
    return PowerTable(
        cells.origin,
        tuple(part.names[0] for part in parts),
        np.column_stack([part.values[rows, 0] for part, rows in zip(parts, at, strict=True)]),
        [part.units[0] for part in parts],
        np.column_stack([part.numbers[rows] for part, rows in zip(parts, at, strict=True)]),
        cells.counted_in,
        tuple(warnings),
        times[0].take(at[0]),
        unused={f"{others:,} rows": False} if others else {},
    )


def _only_value(cells: Cells, series: Series, keys: set[int]) -> int:
    if named := WantedColumns([series.name]).columns(cells.header, cells.origin):
        return named[series.name]
    if len(columns := value_columns(cells, keys)) != 1:
        raise InputError(
            f"{cells.origin}: does not show which column has the values of '{series.name}'. {_whole_header(cells)} "
            f"Give a farm `{series.key or 'column'}`, a header or a position from 1."
        )
    return columns[0]
