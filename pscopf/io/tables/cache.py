"""The tables that a study reads, each parsed once, and the check of their values against the farms' capacities."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar, cast

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Farms, Floats
from pscopf.io.tables.cells import WantedColumns
from pscopf.io.tables.files import read_cells
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.table import MissingColumn, Series, read_table
from pscopf.io.tables.times import Times
from pscopf.study.uncertainty import Kind, Recorded, TableFormat, Uncertainty

T = TypeVar("T")

_FILES: dict[str | None, dict[str, Kind]] = {
    "errors": {"file": "errors"},
    "markov": {"file": "actual"},
    "history": {"forecast_file": "forecast", "actual_file": "actual"},
}
_MOST_DERIVED = 16
MOST_MEMBERS = 2_000

_LOAD_FACTOR = 3  # by which a load may lie outside its record
_MOST_DRAWN = 90  # MW; even a whole country's idle turbines draw less


class Tables:
    """A cache that can be pickled, so that workers need no disk. It never reads a file twice."""

    def __init__(self) -> None:
        self._read: dict[Hashable, Any] = {}
        self._derived: dict[Hashable, Any] = {}
        self._wind: dict[str, Recorded] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}

    def using(self, wind: Sequence[Recorded]) -> "Tables":
        """The same cache, with the `column`, `where` and `recorded_capacity` of these farms."""
        view = Tables()
        view._read, view._derived, view._wind = self._read, self._derived, {farm.name: farm for farm in wind}
        return view

    def of(self, settings: Uncertainty, farm_labels: Sequence[str]) -> list[PowerTable]:
        """The source's table, or for `history` those of forecasts and of actual output."""
        return [
            self.read(getattr(settings, key), self._series(farm_labels, kind), format_of(settings, kind))
            for key, kind in _FILES.get(settings.source, {}).items()
        ]

    def wind(self, path: Any, farm_labels: Sequence[str], kind: Kind, form: TableFormat, every: bool) -> PowerTable:
        """The farms' series in a file other than the source's, which may name its columns after them instead."""
        form = format_of(form, kind)
        try:
            return self.read(path, self._series(farm_labels, kind), form, every)
        except MissingColumn:
            with suppress(MissingColumn):
                return self.read(path, farm_labels, form, every)
            raise

    def by_level(self, settings: Uncertainty, farm_labels: Sequence[str], level: str) -> dict[str, PowerTable]:
        """A table for each member or quantile that the column `level` names, all with the same rows."""
        path, form = str(settings.file), format_of(settings, "forecast")

        def read() -> dict[str, PowerTable]:
            cells = read_cells(path, wanted := WantedColumns([level, *filter(None, [form.farm_column])]), form)
            if level not in (column_of := wanted.columns(cells.header, cells.origin)):
                raise InputError(f"{path}: has no column '{level}'. Give it a row for each time and {level}.")
            if len(names := list(dict.fromkeys(cells.texts(column_of[level])))) > MOST_MEMBERS:
                raise InputError(f"{path}: has {len(names):,} {level}s, and {MOST_MEMBERS:,} is the most. Keep fewer.")
            if not all(name.strip() for name in names):
                raise InputError(f"{path}: a row has nothing in the column '{level}'. Name its {level}, or delete it.")
            series = []
            for name, each in product(names, self._series(farm_labels, "forecast")):
                is_long = form.farm_column in column_of and not each.where
                where = (*each.where, (level, name), *[(str(form.farm_column), each.name)] * is_long)
                column = each.column or (None if is_long or each.where else each.name)
                series.append(Series(f"{each.name}, {level} {name}", column, where, each.key))
            whole = read_table(path, series, form.model_copy(update={"farm_column": None}))
            parts = zip(names, np.split(np.arange(len(series)), len(names)), strict=True)
            return {
                name: replace(
                    whole,
                    names=tuple(farm_labels),
                    values=whole.values[:, at],
                    units=whole.units[at[0] : at[-1] + 1],
                    lines=whole.lines[:, at],
                )
                for name, at in parts
            }

        return self.once(
            (
                path,
                level,
                *self._series(farm_labels, "forecast"),
                form.model_dump_json(include=set(TableFormat.model_fields)),
            ),
            read,
        )

    def _series(self, farm_labels: Sequence[str], kind: Kind) -> list[Series]:
        key, series = "column" if kind == "errors" else f"{kind}_column", []
        for name in map(str, farm_labels):
            farm = self._wind.get(name)
            column = (getattr(farm, key) or farm.column) if farm else None
            series.append(Series(name, column, tuple(farm.where.items()) if farm and farm.where else (), key))
        return series

    def read(self, path: Any, names: Sequence[str | Series], form: TableFormat, every: bool = True) -> PowerTable:
        keys = form.model_dump_json(include=set(TableFormat.model_fields))
        return self.once((path, tuple(names), keys, every), lambda: read_table(path, names, form, every))

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        """The result of `read`, which is called only the first time that `key` is asked for."""
        if key not in self._read:
            self._read[key] = read()
        return cast(T, self._read[key])

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """The result of `make`, cached under `key` while it is among the few most recently used."""
        value = self._derived.pop(key, None)
        self._derived[key] = value = make() if value is None else value
        for stale in list(self._derived)[:-_MOST_DERIVED]:
            self._derived.pop(stale, None)
        return value

    def megawatts(self, table: PowerTable, farms: Farms, of_errors: bool = False) -> tuple[Floats, list[str]]:
        """The table's values, checked against the farms' capacities and scaled to them, and its warnings."""
        stated = [getattr(self._wind.get(name), "recorded_capacity", None) or 0 for name in table.names]
        recorded = np.where(stated, stated, farms.capacity)

        def scaled() -> tuple[Floats, list[str]]:
            values, doubts = _checked(table, recorded, of_errors)
            return values * np.divide(
                farms.capacity, recorded, np.ones(len(stated)), where=np.array(stated) > 0
            ) if any(stated) else values, doubts

        key = ("megawatts", table, farms.capacity.tobytes(), recorded.tobytes(), of_errors)
        values, doubts = self.derived(key, scaled)
        for at in np.flatnonzero(farms.is_load) if not of_errors and len(values) >= 20 else ():
            least, most, load = values[:, at].min(), values[:, at].max(), farms.forecast[at]
            if not least / _LOAD_FACTOR <= load <= most * _LOAD_FACTOR:
                raise InputError(
                    f"{table.origin}: '{table.names[at]}' runs from {least:g} to {most:g} MW, but its buses' load is "
                    f"{load:g} MW. Set `unit` under [uncertainty], or give the load of just those buses."
                )
        return values, [*table.warnings, *doubts]


def format_of(form: TableFormat, kind: Kind) -> TableFormat:
    """With the keys of [uncertainty.forecast] or [uncertainty.actual], where `form` has them."""
    return form.overlaid(override) if (override := getattr(form, kind, None)) else form


def window(times: Times, settings: Uncertainty) -> tuple[Bools, Bools]:
    """The rows from `start` up to `end`, and those from `end` on."""
    later = ~times.before(settings.end) if settings.end else np.zeros(len(times.clock), dtype=bool)
    return times.between(settings.start, settings.end, "uncertainty."), later


def _checked(table: PowerTable, capacity: Floats, of_errors: bool) -> tuple[Floats, list[str]]:
    """The values in MW, and warnings. `capacity` is that of what was recorded."""
    values = table.megawatts(capacity if np.isfinite(capacity[np.array(table.units) == "pu"]).all() else None)
    largest = np.abs(values).max(axis=0)
    unstated = np.array([unit is None for unit in table.units])
    # A small farm's errors may well stay within 1 MW, so errors count as per unit only if all farms' do.
    small = unstated & (largest <= 1.05)
    doubted = small & (largest > 0) & (capacity >= (20 if of_errors else 2))
    if doubted.any() and (small.all() or not of_errors):
        farm = doubted.argmax()
        though = f", though its capacity is {capacity[farm]:g} MW" * bool(np.isfinite(capacity[farm]))
        raise InputError(
            f"{table.origin}: '{table.names[farm]}' never passes {largest[farm]:g}{though}, "
            'so the values look like per unit. Set `unit = "pu"` under [uncertainty] '
            'if they are, or `unit = "MW"` if not.'
        )
    # An idle farm draws a little power, but not this much or this often.
    if not of_errors and (negative := np.mean(values < -0.02 * capacity, axis=0)).max() > 0.05:
        raise InputError(
            f"{table.origin}: {negative.max():.0%} of '{table.names[negative.argmax()]}' is negative, so it "
            f'is not output. For errors use `source = "errors"`. {_if_missing(values[:, negative.argmax()].min())}'
        )
    least = -1.5 * capacity if of_errors else -np.minimum(0.2 * capacity, _MOST_DRAWN)
    wild = (values > 1.5 * capacity) | (values < least)
    warnings = []
    if wild.any():
        row, farm = np.argwhere(wild)[0]
        fact = (
            f"{table.place(row, farm)}: {values[row, farm]:g} MW is out of range for '{table.names[farm]}', whose "
            f"capacity is {capacity[farm]:g} MW ({wild[:, farm].sum():,} of its {len(values):,} values are)."
        )
        region = "If they are of a whole region, give the farm `recorded_capacity`, the region's capacity in MW."
        if wild[:, farm].mean() > 0.2:
            kilowatts = ' The values look like kW: if so, set `unit = "kW"` under [uncertainty].'
            raise InputError(f"{fact} {region}{kilowatts if unstated[farm] else ''}")
        if not of_errors or unstated[farm]:
            keep = ' If it is right, set `unit = "MW"`, and it is clipped.' if of_errors else ""
            raise InputError(f"{fact} {region} {_if_missing(values[row, farm])}{keep}")
        warnings.append(f"{fact} Such errors are clipped.")
    if of_errors and len(values) >= 20 and values.min() >= 0 and values.max() > 0:
        warnings.append(
            f"{table.origin}: no error is negative, so these look like output. An error is actual output "
            'less the forecast; for past output use `source = "markov"` or "history".'
        )
    if (
        not of_errors
        and len(values) >= 1000
        and (low := (largest > 0) & (largest < 0.1 * capacity) & np.isfinite(capacity)).any()
    ):
        farm = low.argmax()
        warnings.append(
            f"{table.origin}: '{table.names[farm]}' never passes {largest[farm]:g} MW of its {capacity[farm]:g} MW, "
            "so its errors may be too small. Check `unit`, and the farm's `recorded_capacity`."
        )
    return values, warnings


def _if_missing(value: float) -> str:
    return (
        f"If {value:g} marks missing data, list it as the table writes it in `missing`, and set "
        "`skip_incomplete = true` under [uncertainty]."
    )
