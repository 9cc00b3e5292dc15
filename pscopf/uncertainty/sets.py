"""Uncertainty sets: the paper's Δ. Each answers one question: for these slopes, which wind error is worst?"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Farms, Floats, Ints, Labels, labels
from pscopf.machine import cores

# Slopes times samples in one product: 2 MB, which stays in cache.
_PRODUCT = 250_000
_FEW_PRODUCTS = 16  # that are not worth threads

RowLabels = Mapping[str, Labels]  # each by row


def row_labels(limits: Labels, outages: Labels, limit: Ints, outage: Ints, side: Ints) -> RowLabels:
    """From positions among the labels of the limits and of the outages. Side 0 is the upper."""
    (limit, limit_at), (outage, outage_at) = (np.unique(each, return_inverse=True) for each in (limit, outage))
    named = limits[limit].astype(str)  # xarray would inspect each item of an array of objects
    kind = np.array([label.partition(":")[0] for label in named.tolist()], dtype=str)
    sides, states = np.array(["upper", "lower"]), outages[outage].astype(str)
    return {"limit": named[limit_at], "kind": kind[limit_at], "outage": states[outage_at], "side": sides[side]}


class UncertaintySet(ABC):
    """Wind errors in MW. The last axis of slopes and of points is the farm.

    The forecast, an error of zero, belongs to every set, so a margin is never negative.
    """

    farms: int
    is_forecast = False  # whether it holds nothing else
    is_finite = False
    is_covered = True  # False where each row may leave out its own worst points
    is_set = True  # False where only `row_margin` can be asked, which leaves a scan no bound to skip rows by

    @abstractmethod
    def margin(self, slopes: Floats) -> Floats:
        """The largest `slopes @ error`."""

    @abstractmethod
    def worst(self, slopes: Floats) -> Ints:
        """The key of the point that earns the margin: whole numbers along the last axis, all 0 for the forecast."""

    @abstractmethod
    def points(self, keys: Ints) -> Floats:
        """The errors that the keys stand for."""

    def row_margin(self, slopes: Floats, labels: Callable[[], RowLabels]) -> Floats:
        """The margin of rows whose labels can be had."""
        return self.margin(slopes)

    def spread(self, slopes: Floats) -> Floats:
        """The largest `abs(slopes @ error)`: no margin moves by more when these slopes are added to a row's."""
        return np.maximum(self.margin(slopes), self.margin(-slopes))

    @property
    def box(self) -> "Box":
        """The smallest box that holds it."""
        return Box(-self.margin(-np.eye(self.farms)), self.margin(np.eye(self.farms)))

    @property
    def point_labels(self) -> Labels:
        """Of the points at which a model with every row holds a limit whose worst point is a decision."""
        raise InputError("formulation.screening: no finite model covers this uncertainty set. Leave screening on.")

    def keys(self, point: Ints, slopes: Floats) -> Ints:
        """By row, from its position among `point_labels`."""
        return point[:, None]

    def capped(self, farms: Farms, schedule: Floats, cap: Floats) -> "UncertaintySet":
        """A set that holds the farms' deviations from their schedules, once each produces at most its cap."""
        box = self.box
        lower = np.where(farms.cappable, np.minimum(farms.forecast + box.lower - schedule, 0.0), box.lower)
        return Box(lower, np.where(farms.cappable, cap - schedule, box.upper))


UncertaintySets = Sequence[UncertaintySet]  # by period


@dataclass(frozen=True, eq=False)
class Box(UncertaintySet):
    """Errors in MW between `lower` and `upper`, by farm."""

    lower: Floats
    upper: Floats

    @classmethod
    def around(cls, errors: Floats) -> "Box":
        return cls(errors.min(axis=0), errors.max(axis=0))

    @classmethod
    def forecast(cls, farms: int) -> "Box":
        return cls(np.zeros(farms), np.zeros(farms))

    def __post_init__(self) -> None:
        vars(self).update(farms=len(self.lower), is_forecast=not (self.lower.any() or self.upper.any()))

    @property
    def box(self) -> "Box":
        return self

    def margin(self, slopes: Floats) -> Floats:
        centre, radius = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        return np.maximum(slopes @ centre + np.abs(slopes) @ radius, 0.0)

    def worst(self, slopes: Floats) -> Ints:
        """By farm: 1 for its upper face and -1 for its lower, so that a key keeps its meaning while the box shrinks."""
        return np.where(slopes >= 0, 1, -1) * (self.margin(slopes) > 0)[..., None]

    @property
    def point_labels(self) -> Labels:
        return labels(["forecast", "box"])

    def keys(self, point: Ints, slopes: Floats) -> Ints:
        return np.where(slopes >= 0, 1, -1) * point[:, None]

    def points(self, keys: Ints) -> Floats:
        return np.where(keys > 0, self.upper, np.where(keys < 0, self.lower, 0.0))


class ScenarioSet(UncertaintySet):
    """A finite set of errors in MW, by (sample, farm). A key is the sample's number from 1, or 0 for the forecast.

    Each row may leave out its own `spared` worst samples, so that its margin is an empirical quantile.
    """

    is_finite = True

    def __init__(self, errors: Floats, spared: int = 0) -> None:
        self.errors: Floats = np.vstack([np.zeros(errors.shape[1]), errors])
        self.farms, self.spared, self.is_forecast = errors.shape[1], spared, not errors.any()
        self.is_covered = not spared
        self._by_farm = np.ascontiguousarray(self.errors.T)

    def _by_row(self, slopes: Floats, reduce: Callable[[Floats], np.ndarray]) -> np.ndarray:
        """What `reduce` makes of `slopes @ error`, by (row, key). It may overwrite that."""
        flat, step = slopes.reshape(-1, slopes.shape[-1]), max(1, _PRODUCT // len(self.errors))
        starts = range(0, len(flat) or 1, step)

        def reduced(start: int) -> np.ndarray:
            return reduce(flat[start : start + step] @ self._by_farm)

        if len(starts) <= _FEW_PRODUCTS:
            parts = list(map(reduced, starts))
        else:
            with ThreadPoolExecutor(cores()) as pool:
                parts = list(pool.map(reduced, starts))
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
        """Over all the samples, the spared ones too."""
        return self._by_row(slopes, lambda rise: np.maximum(rise.max(axis=1), -rise.min(axis=1)))

    def worst(self, slopes: Floats) -> Ints:
        return self._by_row(slopes, self._key_at_level)[..., None]

    def points(self, keys: Ints) -> Floats:
        return self.errors[keys[..., 0]]

    @property
    def box(self) -> Box:
        return Box.around(self.errors[1:])

    @property
    def point_labels(self) -> Labels:
        return labels(["forecast", *range(len(self.errors) - 1)])

    def capped(self, farms: Farms, schedule: Floats, cap: Floats) -> "ScenarioSet":
        return ScenarioSet(np.minimum(farms.forecast + self.errors[1:], cap) - schedule, self.spared)


def faces(farms: Farms) -> Ints:
    """The faces of a box, numbered lower then upper, series by series. Caps take the place of an upper face.

    While a series is within its range, so is each member of its fleet.
    """
    return np.flatnonzero(np.stack([np.ones(len(series := farms.by_series), dtype=bool), ~series.cappable], axis=1))
