"""Named columns of power, with the time of each row where the file gives it."""

from dataclasses import dataclass

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats, Ints
from pscopf.io.tables.times import Times


@dataclass(frozen=True, eq=False)
class PowerTable:
    origin: str
    names: tuple[str, ...]
    values: Floats  # row × name: MW, or a share of capacity where `units` has "pu"
    units: tuple[str | None, ...]  # "MW" or "pu" where the file or the `unit` key says so, else None
    lines: Ints  # row × name, or × 1 where they share them: as an editor or spreadsheet numbers them
    counted_in: str
    warnings: tuple[str, ...]
    # Faults in the times are kept for whoever needs them, so that they stop nobody else.
    _times: Times | InputError | None
    _clash: InputError | None = None  # two rows have one time
    unused: tuple[str, ...] = ()  # what holds power that nobody asked for: columns by title, or a long table's rows
    zeros: tuple[str, ...] = ()  # those of them that are 0 throughout

    @property
    def numbers(self) -> Ints:
        return self.lines[:, 0]

    @property
    def times(self) -> Times | None:
        """None when the table tells no time. Raises when it does and that cannot be read."""
        if isinstance(self._times, InputError):
            raise self._times
        return self._times

    @property
    def repeats_times(self) -> bool:
        return self._clash is not None and isinstance(self._times, Times) and self._times.repeat

    def required_times(self, purpose: str) -> Times:
        if (times := self.times) is None:
            raise InputError(
                f"{self.origin}: has no times, which {purpose} needs. Add a column of times such as "
                "2020-01-31 13:45, or name them with `time_column` under [uncertainty]."
            )
        return times

    def place(self, row: int, column: int = 0) -> str:
        return f"{self.origin}, {self.counted_in} {self.lines[row, column % self.lines.shape[1]]}"

    def time_order(self) -> Ints:
        """The rows from first to last. Two rows for one time are refused."""
        if (times := self.times) is None:
            return np.arange(len(self.values))
        if self._clash:
            raise self._clash
        return np.argsort(times.instants, kind="stable")

    def megawatts(self, capacity: Floats | None = None) -> Floats:
        """The values in MW. `capacity`, one for each name, is the base of columns in per unit."""
        if "pu" not in self.units:
            return self.values
        if capacity is None:
            name = self.names[self.units.index("pu")]
            raise InputError(f"{self.origin}: '{name}' is in per unit, but has no capacity. Give it in MW.")
        return self.values * np.where([unit == "pu" for unit in self.units], capacity, 1.0)


def require_one_clock(first: PowerTable, second: PowerTable) -> None:
    """Stop unless the times of two tables can be compared."""
    own, other = first.required_times(f"matching {second.origin}"), second.required_times(f"matching {first.origin}")
    if (own.utc is None) != (other.utc is None):
        bare, zoned = (first, second) if own.utc is None else (second, first)
        raise InputError(
            f"{bare.origin}: its times have no zone, but those of {zoned.origin} have. Name the first "
            'one\'s under [uncertainty], such as `time_zone = "UTC"`.'
        )
    apart = (own.instants.min() - other.instants.min()) % np.timedelta64(1, "D")
    if apart and (own.may_end or other.may_end):
        raise InputError(
            f"{(first if own.may_end else second).origin}: its times run from one step after midnight to midnight, "
            'as if each ended its period. Set `time_marks = "end"` or "start" under [uncertainty], or for one '
            "table alone under [uncertainty.forecast] or [uncertainty.actual]."
        )
