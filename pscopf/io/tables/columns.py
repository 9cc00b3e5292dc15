"""From cells to a table in MW, once it is known which columns are wanted."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Floats, Ints
from pscopf.io.tables.gaps import complete_rows, refuse_marks, refuse_total
from pscopf.io.tables.headers import as_toml, cell_text, words
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.numbers import MISSING, looks_numeric, parse_numbers
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.time_columns import read_times, time_roles
from pscopf.io.tables.times import Times
from pscopf.io.tables.units import is_unit, row_hours, to_megawatts
from pscopf.study.table_format import TableFormat

_TOTALS = {"total", "sum", "summe", "gesamt"}
_OF_A_TOTAL = {"grand", "system", "load", "demand", "generation", "output", "power", "wind", "in", "mw", "mwh", "last"}


def value_columns(cells: Cells, taken: Collection[int] = ()) -> list[int]:
    """The columns that hold numbers and tell no time."""
    timed = {column for columns in time_roles(cells, taken).values() for column in columns}
    spread = slice(None, None, 1 + len(cells.numbers) // 200)
    return [
        at
        for at, column in enumerate(cells.columns)
        if at not in timed and at not in taken and _are_numbers([cell_text(cell) for cell in column[spread]])
    ]


def _are_numbers(texts: list[str]) -> bool:
    filled = [text for text in texts if text.casefold() not in MISSING]
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def read_columns(cells: Cells, found: dict[str, int], form: TableFormat, keys: Collection[int] = ()) -> PowerTable:
    """`keys` are the columns by which these rows were chosen."""
    columns, warnings = list(found.values()), list(cells.warnings)
    values, cell_units = parse_numbers(
        [cells.columns[column] for column in columns],
        lambda index, row: cells.place(columns[index], row),
        form.decimal,
        cells.point_is_usual,
        form.missing or (),
    )
    for index, column in enumerate(columns if form.missing != () else ()):
        refuse_marks(values[:, index], partial(cells.place, column))
    used, empty = {*columns, *keys}, np.isnan(values)
    times: Times | InputError | None
    try:
        times, timed = read_times(cells, used, np.asarray(~empty.all(axis=1)), form, warnings)
    except InputError as fault:
        times, timed = fault, {column for role in time_roles(cells, used).values() for column in role}
    spare = [column for column in range(len(cells.header)) if column not in used | timed]
    rows = np.flatnonzero(~np.isnat(times.instants)) if isinstance(times, Times) else np.arange(len(values))
    if len(rows) < len(values):
        skipped = listing((cells.numbers[row] for row in np.setdiff1d(np.arange(len(values)), rows).tolist()), 4)
        warnings.append(f"{cells.origin}: left out, as empty and skipped by the clocks: {cells.counted_in} {skipped}.")
    rows = rows[
        complete_rows(
            empty[rows], form.skip_incomplete, lambda row, index: cells.place(columns[index], int(rows[row])), warnings
        )
    ]
    clash = _clash(cells, times, rows, spare) if isinstance(times, Times) else None

    @cache
    def hours() -> Floats | None:
        if isinstance(times, InputError):
            raise times
        if clash and times and times.lengths is None and times.take(rows).repeat:
            raise clash
        return row_hours(times, cells.origin) if times else None

    unit_columns = [column for column in spare if is_unit(cells.first(column))]
    units = []
    for index, (name, column) in enumerate(found.items()):
        written = [*filter(None, [cell_units[index]]), *_beside(cells, column, unit_columns)]
        unit, factor = to_megawatts(cells, column, name, written, form.unit, hours)
        values[:, index] *= factor
        units.append(unit)
    lines = np.asarray(cells.numbers, dtype=np.intp)[rows, None]
    if not isinstance(times, Times):
        refuse_total(values[rows], f"{cells.origin}, {cells.counted_in} {lines[-1, 0]}")
    unused = [at for at in spare if at not in unit_columns and (cells.header[at] or any(cells.texts(at)))]
    if unused:
        warnings.append(f"{cells.origin}: columns not used: {listing(map(cells.title, unused))}.")
    kept = times.take(rows) if isinstance(times, Times) else times
    table = PowerTable(
        cells.origin, tuple(found), values[rows], tuple(units), lines, cells.counted_in, tuple(warnings), kept, clash
    )
    is_zero = {cells.title(at): _is_zero(cells, at) for at in unused if _holds_values(cells, at)}
    return replace(table, unused=tuple(is_zero), zeros=tuple(title for title, zero in is_zero.items() if zero))


def _holds_values(cells: Cells, column: int) -> bool:
    """Numbers that are neither the table's total nor the row numbers that pandas writes first."""
    title, cells_below = set(words(cells.header[column])), cells.columns[column]
    if (title & _TOTALS and title <= _TOTALS | _OF_A_TOTAL) or (column == 0 and not cells.header[column]):
        return False
    return _are_numbers([cell_text(cell) for cell in cells_below[:: 1 + len(cells_below) // 200]])


def _is_zero(cells: Cells, column: int) -> bool:
    return not any(re.search("[1-9]", cell_text(cell).partition("e")[0]) for cell in cells.columns[column])


def _beside(cells: Cells, column: int, unit_columns: list[int]) -> list[str]:
    """The units in a column of their own: the next one to the right, or else the last to the left."""
    for own in [at for at in unit_columns if at > column][:1] or unit_columns[-1:]:
        texts = cells.texts(own)
        if odd := [text for text in dict.fromkeys(texts) if text and not is_unit(text)]:
            raise InputError(f"{cells.place(own, texts.index(odd[0]))}: '{odd[0][:40]}' is no unit of power or energy.")
        return [text for text in dict.fromkeys(texts) if text]
    return []


def _clash(cells: Cells, times: Times, rows: Ints, spare: list[int]) -> InputError | None:
    """What to say of two rows for one time, going by how they differ."""
    order = rows[np.argsort(times.instants[rows], kind="stable")]
    if not len(twice := np.flatnonzero(np.diff(times.instants[order]).astype(np.int64) == 0)):
        return None
    first, second = order[twice[0] : twice[0] + 2].tolist()
    cure = "Keep one row for each time."
    differ = [at for at in spare if cells.columns[at][first] != cells.columns[at][second]]
    differ.sort(key=lambda at: (looks_numeric(cells.first(at)), len(set(cells.columns[at]))))
    if differ and times.take(rows).repeat:
        key, text = as_toml(cells.key(differ[0])), as_toml(cell_text(cells.columns[differ[0]][first]))
        cure = (
            f"They differ in column {cells.title(differ[0])}. If that names the farm, set `farm_column = {key}` "
            f"under [uncertainty], or keep some rows with `where = {{{key} = {text}}}`. If it is part of the time, "
            "list it with the date in `time_column`."
        )
    elif times.utc is None and not times.take(rows).repeat:
        cure = (
            "If the clocks went back then, name the zone under [uncertainty], such as "
            '`time_zone = "Europe/Berlin"`. If not, delete one of the rows.'
        )
    return InputError(
        f"{cells.origin}, {cells.counted_in} {cells.numbers[second]}: the time {times.clock[second].item()} is also "
        f"that of {cells.counted_in} {cells.numbers[first]}. {cure}"
    )
