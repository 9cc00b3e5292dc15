"""A table of named columns in MW, with the time of each row where the file gives it."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.grid.network import Floats, Ints
from pscopf.readers.tables.files import read_cells
from pscopf.readers.tables.headers import Names, cell_text, loose, split_unit
from pscopf.readers.tables.layout import Cells
from pscopf.readers.tables.numbers import parse_numbers
from pscopf.readers.tables.times import Times, read_times, time_columns
from pscopf.study.uncertainty import TableFormat

_MEGAWATTS = {"mw": 1.0, "kw": 1e-3, "gw": 1e3}
_SHARES = {"pu": 1.0, "%": 0.01}


@dataclass(frozen=True, eq=False)
class PowerTable:
    origin: str
    names: tuple[str, ...]
    values: Floats  # row × name in the file's order: MW, or a share of capacity where `units` has "pu"
    units: tuple[str | None, ...]  # "MW" or "pu" where the file or the `unit` key says so, else None
    numbers: Ints  # of each row, as an editor or spreadsheet shows it
    counted_in: str
    warnings: tuple[str, ...]
    # A fault in the times is kept for whoever needs them, so that it stops nobody else.
    _times: Times | str | None

    @property
    def times(self) -> Times | None:
        """None when the table tells no time. Raises when it does and that cannot be read."""
        if isinstance(self._times, str):
            raise InputError(self._times)
        return self._times

    def required_times(self, purpose: str) -> Times:
        if (times := self.times) is None:
            raise InputError(
                f"{self.origin}: has no times, which {purpose} needs. Add a column of times such as "
                "2020-01-31 13:45, or the columns Year, Month, Day and Period."
            )
        return times

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.counted_in} {self.numbers[row]}"

    def time_order(self) -> Ints:
        """The rows from first to last. Two rows for one time are refused."""
        if (times := self.times) is None:
            return np.arange(len(self.values))
        order = np.argsort(times.instants, kind="stable")
        if len(twice := np.flatnonzero(np.diff(times.instants[order]).astype(np.int64) == 0)):
            first, second = order[twice[0] : twice[0] + 2]
            cure = "Delete one of the rows."
            if times.utc is None:
                cure = (
                    "If the clocks went back then, name the zone under [uncertainty], such as "
                    '`time_zone = "Europe/Berlin"`. If not, delete one of the rows.'
                )
            raise InputError(
                f"{self.place(second)}: the time {times.clock[second].item()} is also that of "
                f"{self.counted_in} {self.numbers[first]}. {cure}"
            )
        return order

    def megawatts(self, capacity: Floats | None = None) -> Floats:
        """The values in MW. `capacity`, one for each name, is the base of columns in per unit."""
        if "pu" not in self.units:
            return self.values
        if capacity is None:
            name = self.names[self.units.index("pu")]
            raise InputError(f"{self.origin}: '{name}' is in per unit, but has no capacity. Give it in MW.")
        return self.values * np.where([unit == "pu" for unit in self.units], capacity, 1.0)


def read_table(
    path: str | os.PathLike[str], names: Sequence[str], form: TableFormat | None = None, every: bool = True
) -> PowerTable:
    """Read the columns `names` of a CSV, xlsx or Parquet file; with `every` false, those that it has."""
    form = form or TableFormat()
    wanted = Names([str(name) for name in names])
    cells = read_cells(os.fspath(path), wanted, form)
    found = wanted.columns(cells.header, cells.origin)
    if not found or (every and len(found) < len(wanted.names)):
        raise _missing(cells, wanted.names, found)
    columns = list(found.values())
    values, cell_units = parse_numbers(
        [cells.columns[column] for column in columns],
        lambda index, row: cells.place(columns[index], row),
        form.decimal,
        cells.point_is_usual,
    )
    units = []
    for index, (name, column) in enumerate(found.items()):
        header = cells.header[column]
        in_header = None if loose(header) == loose(name) else split_unit(header)[1]
        unit, factor = _unit(cells, column, [cell_units[index], in_header, cells.units.get(column)], form.unit)
        values[:, index] *= factor
        units.append(unit)
    warnings = list(cells.warnings)
    complete = _complete_rows(cells, columns, values, form.skip_incomplete, warnings)
    roles = time_columns(cells, set(columns))
    times: Times | str | None
    try:
        times = read_times(cells, roles, form, warnings).take(complete) if roles else None
    except InputError as fault:
        times = str(fault)
    if not isinstance(times, Times):
        _refuse_total(cells, values)
    used = {*columns, *roles.values()}
    if unused := [
        cells.title(column)
        for column, header in enumerate(cells.header)
        if column not in used and (header or any(map(cell_text, cells.columns[column])))
    ]:
        warnings.append(f"{cells.origin}: columns not used: {listing(unused)}.")
    numbers = np.asarray(cells.numbers, dtype=np.intp)[complete]
    return PowerTable(
        cells.origin, tuple(found), values[complete], tuple(units), numbers, cells.counted_in, tuple(warnings), times
    )


def _missing(cells: Cells, names: Sequence[str], found: dict[str, int]) -> InputError:
    absent = [name for name in names if name not in found]
    headers = [header[:40] for header in cells.header if header]
    if not found and re.fullmatch(r"[-+\d.,;:/ ]+", " ".join(headers)):
        cause = "It seems to have no header: add a first row that names each column."
    else:
        spare = [header for column, header in enumerate(cells.header) if column not in found.values()]
        near = suggestion(absent[0], spare) if absent else ""
        cause = f"Its header has {listing(headers)}. Name the columns as the study does.{near}"
    return InputError(f"{cells.origin}: has no column for {listing(map(repr, absent))}. {cause}")


def _unit(cells: Cells, column: int, written: list[str | None], key: str | None) -> tuple[str | None, float]:
    """The column's unit as MW or pu, and the factor that leads there; None and 1 when none is stated."""
    place = f"{cells.origin}, column {cells.title(column)}"
    stated = {loose(unit).replace(".", ""): unit for unit in written if unit}
    energy = next((unit for spelling, unit in stated.items() if spelling.endswith("wh")), None)
    if energy and (key or "").casefold() != energy[:2].casefold():
        power = {"k": "kW", "m": "MW", "g": "GW"}[energy[0].casefold()]
        raise InputError(
            f'{place}: is energy in {energy}, not power. If each row is an hour, set `unit = "{power}"` '
            "under [uncertainty]; if not, convert it to MW."
        )
    stated = {spelling.removesuffix("h"): unit for spelling, unit in stated.items()}
    if key:
        stated.setdefault(key.casefold(), f'`unit = "{key}"`')
    if len(stated) > 1:
        raise InputError(f"{place}: has two units, {' and '.join(list(stated.values())[:2])}. Remove one.")
    for unit in stated:
        return ("MW", _MEGAWATTS[unit]) if unit in _MEGAWATTS else ("pu", _SHARES[unit])
    return None, 1.0


def _complete_rows(cells: Cells, columns: list[int], values: Floats, skip: bool, warnings: list[str]) -> Ints:
    empty = np.isnan(values)
    gaps = np.flatnonzero(empty.any(axis=1))
    if len(gaps):
        place = cells.place(columns[empty[gaps[0]].argmax()], int(gaps[0]))
        if len(gaps) == len(values):
            raise InputError(
                f"{place}: has no value, and no row is complete. If the cells hold formulas, open the "
                "workbook and save it, so that it stores their values."
            )
        if not skip:
            others = f", and {len(gaps) - 1:,} more rows lack one" if len(gaps) > 1 else ""
            raise InputError(
                f"{place}: has no value{others}. Fill it in, or leave such rows out with "
                "`skip_incomplete = true` under [uncertainty]."
            )
        numbers = listing((cells.numbers[row] for row in gaps.tolist()), 4)
        warnings.append(f"{cells.origin}: left out for an empty cell: {cells.counted_in} {numbers}.")
    return np.flatnonzero(~empty.any(axis=1))


def _refuse_total(cells: Cells, values: Floats) -> None:
    """A total with no label would pass for one more sample, and an extreme one."""
    sums = values[:-1].sum(axis=0)
    # One column may match by chance, so there the last value must also stand out.
    is_telling = np.count_nonzero(sums) > 1 or np.abs(sums).max() > np.abs(values[:-1]).max(initial=0)
    if len(values) > 5 and is_telling and np.allclose(values[-1], sums, rtol=1e-4, atol=1e-9):
        raise InputError(
            f"{cells.origin}, {cells.counted_in} {cells.numbers[-1]}: is the total of the rest. Delete it."
        )
