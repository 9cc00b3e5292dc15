"""The deadline of a run, and where it says how far it has come."""

import time
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import TypeVar

from pscopf.errors import TimeLimitError

Listener = Callable[[str], None]
Item = TypeVar("Item")


class Progress(str):
    """A line for a listener that also says how much of the work is done, so that it can be drawn as a bar."""

    done: int
    total: int

    def __new__(cls, text: str, done: int = 0, total: int = 0) -> "Progress":
        line = super().__new__(cls, text)
        line.done, line.total = done, total
        return line


class Clock:
    def __init__(self, time_limit: float | None = None, listener: Listener | None = None) -> None:
        self._start, self._limit, self._listener = time.perf_counter(), time_limit, listener
        self.stage = ""
        self.is_lenient = False  # while a plan that was found in time is priced and verified

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def remaining(self) -> float | None:
        """Seconds left, or None without a limit. Raises once there are none."""
        if self._limit is None or self.is_lenient:
            return None
        left = self._limit - self.elapsed
        if left <= 0:
            raise self.timeout()
        return left

    def in_time(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items, with a look at the deadline before each."""
        for item in items:
            self.remaining()
            yield item

    def timeout(self) -> TimeLimitError:
        return TimeLimitError(
            f"Stopped at the time limit after {self.elapsed:.1f} s. The answer is not yet secure, so no dispatch is "
            "given. Raise solver.time_limit."
        )

    def silent(self) -> "Clock":
        """The same deadline, for a part of the work that is not worth its own progress."""
        quiet = copy(self)
        quiet._listener = None
        return quiet

    def say(self, message: str, done: int = 0, total: int = 0) -> None:
        if self._listener:
            self._listener(Progress(f"{self.stage}: {message}" if self.stage else message, done, total))
