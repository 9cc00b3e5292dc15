"""Sets of wind errors. Each answers one question: for these slopes, which point is worst?

The forecast, an error of zero, belongs to every set, so a margin is never negative. A point is named by a small
integer `key`, which keeps its meaning while a box shrinks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pscopf.grid.network import Floats, Ints

# Slopes times samples in one product: 2 MB, which stays in cache.
_PRODUCT = 250_000


@dataclass(frozen=True, eq=False)
class Box:
    """Errors in MW between `lower` and `upper`, by farm."""

    lower: Floats
    upper: Floats

    @classmethod
    def around(cls, errors: Floats) -> "Box":
        return cls(errors.min(axis=0), errors.max(axis=0))

    @classmethod
    def forecast(cls, farms: int) -> "Box":
        return cls(np.zeros(farms), np.zeros(farms))

    @property
    def is_forecast(self) -> bool:
        return not (self.lower.any() or self.upper.any())

    def margin(self, slopes: Floats) -> Floats:
        """The largest `slopes @ error`; the last axis of `slopes` is the farm."""
        centre, radius = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        return np.maximum(slopes @ centre + np.abs(slopes) @ radius, 0.0)

    def spread(self, slopes: Floats) -> Floats:
        """The largest `abs(slopes @ error)`: no margin moves by more when these slopes are added to a row's."""
        return np.maximum(self.margin(slopes), self.margin(-slopes))

    def worst(self, slopes: Floats) -> Ints:
        """By farm: 1 for its upper face and -1 for its lower, or all 0 for the forecast."""
        return np.where(slopes >= 0, 1, -1) * (self.margin(slopes) > 0)[..., None]

    def points(self, keys: Ints) -> Floats:
        return np.where(keys > 0, self.upper, np.where(keys < 0, self.lower, 0.0))


class ScenarioSet:
    """A finite set of errors in MW, by (sample, farm). A key is the sample's number from 1, or 0 for the forecast.

    Each row may leave out its own `spared` worst samples, so that its margin is an empirical quantile.
    """

    def __init__(self, errors: Floats, spared: int = 0) -> None:
        self.errors: Floats = np.vstack([np.zeros(errors.shape[1]), errors])
        self.spared, self.is_forecast = spared, not errors.any()
        self._by_farm = np.ascontiguousarray(self.errors.T)

    def _by_row(self, slopes: Floats, reduce: Callable[[Floats], np.ndarray]) -> np.ndarray:
        """What `reduce` makes of `slopes @ error`, by (row, key). It may overwrite that."""
        flat, step = slopes.reshape(-1, slopes.shape[-1]), max(1, _PRODUCT // len(self.errors))
        parts = [reduce(flat[start : start + step] @ self._by_farm) for start in range(0, len(flat) or 1, step)]
        return np.concatenate(parts).reshape(slopes.shape[:-1])

    def _level(self, rise: Floats) -> Floats:
        """The largest that is not spared, or the forecast's 0."""
        if not self.spared:
            return rise.max(axis=1)
        rise.partition(-1 - self.spared, axis=1)
        return np.maximum(rise[:, -1 - self.spared], 0.0)

    def _key_at_level(self, rise: Floats) -> Ints:
        if not self.spared:
            return rise.argmax(axis=1)
        return (rise == self._level(rise.copy())[:, None]).argmax(axis=1)

    def margin(self, slopes: Floats) -> Floats:
        return self._by_row(slopes, self._level)

    def spread(self, slopes: Floats) -> Floats:
        return self._by_row(slopes, lambda rise: np.maximum(rise.max(axis=1), -rise.min(axis=1)))

    def worst(self, slopes: Floats) -> Ints:
        return self._by_row(slopes, self._key_at_level)[..., None]

    def points(self, keys: Ints) -> Floats:
        return self.errors[keys[..., 0]]


UncertaintySet: TypeAlias = Box | ScenarioSet
