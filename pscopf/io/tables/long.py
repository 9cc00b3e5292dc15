"""Tables with a row for each time and farm."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing
from pscopf.io.tables.columns import read_columns, value_columns
from pscopf.io.tables.gaps import complete_rows
from pscopf.io.tables.headers import Names, as_toml, loose
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.series import MissingColumn, Series, whole_header
from pscopf.study.table_format import TableFormat


def row_finder(cells: Cells, found: dict[str | int, int]) -> Callable[[Iterable[tuple[str | int, str]]], list[int]]:
    """A function from columns and their words to the rows that have them all."""

    @cache
    def rows_by_text(column: int) -> dict[str, set[int]]:
        rows, plain = defaultdict(set), cache(loose)
        for row, text in enumerate(cells.texts(column)):
            rows[plain(text)].add(row)
        return rows

    def find(where: Iterable[tuple[str | int, str]]) -> list[int]:
        rows: set[int] | None = None
        for key, text in where:
            own = rows_by_text(found[key]).get(loose(text), set())
            if not (rows := own if rows is None else rows & own):
                held = listing(map(repr, dict.fromkeys(cells.texts(found[key]))), 30)
                raise MissingColumn(
                    f"{cells.origin}: has no row for '{text}' in column {cells.title(found[key])}, which holds {held}. "
                    f"Name one, as in a farm's `where = {{{as_toml(str(key))} = {as_toml(cells.first(found[key]))}}}`."
                )
        return list(range(len(cells.numbers))) if rows is None else sorted(rows)

    return find


def read_long(
    cells: Cells, series: list[Series], found: dict[str | int, int], form: TableFormat, every: bool
) -> PowerTable:
    """Each farm's rows are read as a table of their own, and those are joined by time."""
    find, keys = row_finder(cells, found), {found[key] for each in series for key, _ in each.where}
    parts, used = list[PowerTable](), set[int]()
    for each in series:
        try:
            rows = find(each.where)
        except MissingColumn:
            if every or (each is series[-1] and not parts):
                raise
            continue
        own = cells.take(rows)
        column = found[each.place] if each.place else _only_value(own, each, keys)
        parts.append(read_columns(own, {each.name: column}, form, keys))
        used.update(rows)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if others := len(cells.numbers) - len(used):
        warnings.append(f"{cells.origin}: {others:,} of {len(cells.numbers):,} rows belong to nothing in the study.")
    for part in parts:
        part.time_order()
    times = [part.required_times("matching the farms' rows") for part in parts]
    instants = np.unique(np.concatenate([each.instants for each in times]))
    at = np.column_stack([pd.Index(each.instants).get_indexer(instants) for each in times])
    at = at[complete_rows(at < 0, form.skip_incomplete, partial(_absence, parts, instants), warnings)].T
    return PowerTable(
        cells.origin,
        tuple(part.names[0] for part in parts),
        np.column_stack([part.values[rows, 0] for part, rows in zip(parts, at, strict=True)]),
        tuple(part.units[0] for part in parts),
        np.column_stack([part.numbers[rows] for part, rows in zip(parts, at, strict=True)]),
        cells.counted_in,
        tuple(warnings),
        times[0].take(at[0]),
        unused=(f"{others:,} rows",) * bool(others),
    )


def _absence(parts: list[PowerTable], instants: np.ndarray, row: int, farm: int) -> str:
    return f"{parts[farm].origin}, '{parts[farm].names[0]}' at {instants[row]}"


def _only_value(cells: Cells, series: Series, keys: set[int]) -> int:
    if named := Names([series.name]).columns(cells.header, cells.origin):
        return named[series.name]
    if len(columns := value_columns(cells, keys)) != 1:
        raise InputError(
            f"{cells.origin}: does not show which column has the values of '{series.name}'. {whole_header(cells)} "
            f"Give a farm `{series.key or 'column'}`, a header or a position from 1."
        )
    return columns[0]
