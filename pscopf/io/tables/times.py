"""The time at which each row of a table starts."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Ints


@dataclass(frozen=True, eq=False)
class Times:
    clock: NDArray[np.datetime64]  # as written, or on the clock of `time_zone` when that is set
    utc: NDArray[np.datetime64] | None  # None when neither the table nor `time_zone` gives a zone
    lengths: NDArray[Any] | None = None  # in seconds, where the table writes each row's end too
    may_end: bool = False  # they run from one step after midnight to midnight, and nothing says what they mark

    @property
    def instants(self) -> NDArray[np.datetime64]:
        """What to sort, subtract and match by."""
        return self.clock if self.utc is None else self.utc

    @property
    def days(self) -> Ints:
        """The calendar day of each row, counted from 1970."""
        return self.clock.astype("datetime64[D]").astype(np.intp)

    @property
    def repeat(self) -> bool:
        """Whether times recur by more than the one hour that clocks repeat in a year."""
        ticks, counts = np.unique(self.instants, return_counts=True)
        again = ticks[counts > 1].astype("datetime64[h]")
        return counts.max() > 2 or len(np.unique(again)) > 2 * len(np.unique(again.astype("datetime64[Y]")))

    def take(self, rows: Ints | Bools) -> "Times":
        utc, lengths = (None if each is None else each[rows] for each in (self.utc, self.lengths))
        return Times(self.clock[rows], utc, lengths, self.may_end)

    def before(self, moment: str, origin: str) -> Bools:
        """Which rows precede an ISO time. One with no offset is read on the table's own clock."""
        parsed = datetime.fromisoformat(moment)
        reading, offset = np.datetime64(parsed.replace(tzinfo=None), "s"), parsed.utcoffset()
        if offset is None:
            return self.clock < reading
        if self.utc is None:
            raise InputError(
                f"{origin}: its times have no zone, so they cannot be compared with {moment}. "
                "Leave the offset out, or set `time_zone` under [uncertainty]."
            )
        return self.utc < reading - np.timedelta64(offset // timedelta(seconds=1), "s")


def usual_step(times: NDArray[Any], origin: str) -> Any:
    """The commonest spacing of times that are in order."""
    if len(times) < 2:
        raise InputError(f"{origin}: has one row, which shows no time step. Give a longer record.")
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return steps[counts.argmax()]


def even_step(seconds: NDArray[np.int64], origin: str, purpose: str) -> int:
    """The one step of a table that may have gaps, but may not change its resolution."""
    ticks = np.unique(seconds)
    step, steps = usual_step(ticks, origin), np.diff(ticks)
    odd = steps < 0.9 * step
    odd[3:] |= (steps[3:] != step) & (steps[3:] == steps[2:-1]) & (steps[3:] == steps[1:-2]) & (steps[3:] == steps[:-3])
    if odd.any():
        raise InputError(
            f"{origin}: its step is {step / 60:g} minutes, but {steps[odd][0] / 60:g} around "
            f"{ticks[odd.argmax()].astype('datetime64[s]')}, and {purpose} needs the length of each row. "
            "Give columns of both start and end times, or keep the rows of one step."
        )
    return int(step)
