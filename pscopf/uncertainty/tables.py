"""Wind tables, parsed and arranged once, then drawn from many times."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Farms, Floats
from pscopf.readers.tables.table import PowerTable, read_table
from pscopf.readers.tables.times import Times
from pscopf.study.uncertainty import TableFormat, Uncertainty

T = TypeVar("T")

_FILE_KEYS = {"errors": ("file",), "markov": ("file",), "history": ("forecast_file", "actual_file")}
_MOST_DERIVED = 16


class Tables:
    """A cache that can be pickled, so that workers need no disk. It never looks at a file twice."""

    def __init__(self) -> None:
        self._read: dict[Hashable, Any] = {}
        self._derived: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_read": self._read, "_derived": {}}

    def of(self, settings: Uncertainty, farm_labels: Sequence[str]) -> list[PowerTable]:
        """The source's table, or for `history` those of forecasts and of actual output."""
        form = tuple(getattr(settings, key) for key in TableFormat.model_fields)
        tables = []
        for path in (getattr(settings, key) for key in _FILE_KEYS.get(settings.source or "", ())):
            key = (path, tuple(farm_labels), form)
            if key not in self._read:
                self._read[key] = read_table(path, farm_labels, settings)
            tables.append(self._read[key])
        return tables

    def read(self, path: Any, names: Sequence[str], form: TableFormat, every: bool = True) -> PowerTable:
        return self.once(
            (path, tuple(names), form.model_dump_json(), every), lambda: read_table(path, names, form, every)
        )

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        """What `read` finds in a file, kept for good."""
        if key not in self._read:
            self._read[key] = read()
        return cast(T, self._read[key])

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, remembered under `key` while it is among the few most recently used."""
        value = self._derived.pop(key, None)
        self._derived[key] = value = make() if value is None else value
        for stale in list(self._derived)[:-_MOST_DERIVED]:
            self._derived.pop(stale, None)
        return value

    def megawatts(self, table: PowerTable, farms: Farms, of_errors: bool = False) -> tuple[Floats, list[str]]:
        """The table's values, once they are seen to suit the farms, and the table's warnings."""
        values, doubts = self.derived(
            ("megawatts", table, farms.capacity.tobytes(), of_errors),
            lambda: _checked(table, farms.capacity, of_errors),
        )
        return values, [*table.warnings, *doubts]


def window(times: Times, settings: Uncertainty, origin: str) -> tuple[Bools, Bools]:
    """The rows from `start` up to `end`, and those from `end` on."""
    later = ~times.before(settings.end, origin) if settings.end else np.zeros(len(times.clock), dtype=bool)
    inside = ~later & ~times.before(settings.start, origin) if settings.start else ~later
    if not inside.any():
        raise InputError(
            f"{origin}: no row lies between `uncertainty.start` ({settings.start or 'not set'}) and "
            f"`uncertainty.end` ({settings.end or 'not set'}). The times run from {times.clock.min()} to "
            f"{times.clock.max()}."
        )
    return inside, later


def usual_step(times: NDArray[Any], origin: str) -> Any:
    """The commonest spacing of times that are in order."""
    if len(times) < 2:
        raise InputError(f"{origin}: has one row, which shows no time step. Give a longer record.")
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return steps[counts.argmax()]


def _checked(table: PowerTable, capacity: Floats, of_errors: bool) -> tuple[Floats, list[str]]:
    values = table.megawatts(capacity)
    largest = np.abs(values).max(axis=0)
    unstated = np.array([unit is None for unit in table.units])
    # A small farm's errors may well stay within 1 MW, so all farms must look alike before they are doubted.
    small = unstated & (largest <= 1.05)
    doubted = small & (largest > 0) & (capacity >= (20 if of_errors else 5))
    if doubted.any() and (small.all() or not of_errors):
        farm = doubted.argmax()
        raise InputError(
            f"{table.origin}: '{table.names[farm]}' never passes {largest[farm]:g}, though its capacity is "
            f'{capacity[farm]:g} MW, so the values look like per unit. Set `unit = "pu"` under [uncertainty] '
            'if they are, or `unit = "MW"` if not.'
        )
    # An idle farm draws a little power, but not this much or this often.
    if not of_errors and (negative := np.mean(values < -0.02 * capacity, axis=0)).max() > 0.05:
        raise InputError(
            f"{table.origin}: {negative.max():.0%} of '{table.names[negative.argmax()]}' is negative, so it "
            'is not output. For errors use `source = "errors"`. If it marks missing data, empty the cells.'
        )
    wild = (values > 1.5 * capacity) | (values < (-1.5 if of_errors else -0.2) * capacity)
    warnings = []
    if wild.any():
        row, farm = np.argwhere(wild)[0]
        fact = (
            f"{table.place(row)}: {values[row, farm]:g} MW is out of range for '{table.names[farm]}', whose "
            f"capacity is {capacity[farm]:g} MW ({wild[:, farm].sum():,} of its {len(values):,} values are)."
        )
        if not of_errors or unstated[farm]:
            raise InputError(f"{fact} {_cure(values[:, farm], capacity[farm], unstated[farm], of_errors)}")
        warnings.append(f"{fact} Such errors are clipped.")
    if of_errors and len(values) >= 20 and values.min() >= 0 and values.max() > 0:
        warnings.append(
            f"{table.origin}: no error is negative, so these look like output. An error is actual output "
            'less the forecast; for past output use `source = "markov"` or "history".'
        )
    return values, warnings


def _cure(values: Floats, capacity: float, unit_is_unstated: bool, of_errors: bool) -> str:
    if unit_is_unstated and np.mean(np.abs(values) > 1.5 * capacity) > 0.2:
        return 'The values look like kW: if so, set `unit = "kW"` under [uncertainty]; if not, check capacity.'
    keep = ' If it is right, set `unit = "MW"` under [uncertainty], and it is clipped.' if of_errors else ""
    return f"Check the capacity. If the value marks missing data, empty the cell.{keep}"
