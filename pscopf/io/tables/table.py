"""Reading a table's columns of power: side by side, or from rows that name their farm."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pscopf.errors import InputError
from pscopf.io.tables.columns import read_columns
from pscopf.io.tables.files import read_cells
from pscopf.io.tables.headers import Names, as_toml, loose
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.long import read_long, row_finder
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.series import MissingColumn, Series, missing_column, naming_column, whole_header
from pscopf.study.table_format import TableFormat

__all__ = ["MissingColumn", "PowerTable", "Series", "read_table"]


def read_table(
    path: str | os.PathLike[str], names: Sequence[str | Series], form: TableFormat | None = None, every: bool = True
) -> PowerTable:
    """Read the columns `names` of a CSV, xlsx or Parquet file; with `every` false, those that it has."""
    form, path = form or TableFormat(), os.fspath(path)
    series = [_located(name if isinstance(name, Series) else Series(str(name), key=""), form) for name in names]
    shared = _positioned((form.where or {}).items(), form)
    keys = [key for where in (shared, *(each.where for each in series)) for key, _ in where]
    wanted = Names([*filter(None, (each.place for each in series)), *keys])
    cells = read_cells(path, wanted, form.model_copy(update={"header": None}) if wanted.names else form)
    found = wanted.columns(cells.header, cells.origin)
    if form.farm_column and form.farm_column not in found:  # the key serves several tables, and this one is wide
        return read_table(path, names, form.model_copy(update={"farm_column": None}), every)
    for key in [key for key in keys if key not in found][:1]:
        raise MissingColumn(f"{cells.origin}: has no column {key!r}, which `where` names. {whole_header(cells)}")
    absent = [each for each in series if each.place and each.place not in found]
    if absent and (every or len(absent) == len(series)):
        raise missing_column(cells, absent, set(found.values()))
    series = [each for each in series if not each.place or each.place in found]
    if shared:
        rows = row_finder(cells, found)(shared)
        cells.warnings.append(f"{cells.origin}: `where` keeps {len(rows):,} of {len(cells.numbers):,} rows.")
        cells = cells.take(rows)
    if any(each.where for each in series):
        return read_long(cells, series, found, form, every)
    for each in series:
        if isinstance(each.column, int) and each.name in cells.header and each.name != cells.header[each.column - 1]:
            cells.warnings.append(f"{cells.origin}: read column {each.column} for '{each.name}', and not its namesake.")
    columns = {each.name: found[each.column or each.name] for each in series}
    table = read_columns(cells, columns, form, [found[key] for key in keys])
    if any(each.column for each in series):
        _refuse_long(cells, series, table)
    return table


def _located(series: Series, form: TableFormat) -> Series:
    """With its rows under `farm_column`, unless its own `where` speaks of that column."""
    where = _positioned(series.where, form)
    if form.farm_column and all(loose(str(key)) != loose(str(form.farm_column)) for key, _ in where):
        where = ((form.farm_column, series.name), *where)
    return replace(series, where=where)


def _positioned(where: Iterable[tuple[str | int, str]], form: TableFormat) -> tuple[tuple[str | int, str], ...]:
    """With no header, `where` names positions, though a key in TOML is text."""
    return tuple(
        (int(key) if form.header is False and str(key).isdecimal() and 0 < float(key) < 1e6 else key, text)
        for key, text in where
    )


def _refuse_long(cells: Cells, series: list[Series], table: PowerTable) -> None:
    """One column that runs through several farms' rows would pass for the record of each."""
    if (column := naming_column(cells, series[0].name)) is not None:
        raise InputError(
            f"{cells.origin}: column {cells.title(column)} names the farm of each row. Set "
            f"`farm_column = {as_toml(cells.key(column))}` under [uncertainty]."
        )
    if table.repeats_times:
        table.time_order()
