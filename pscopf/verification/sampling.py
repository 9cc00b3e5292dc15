"""Which samples of the wind break which limits."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.verification.compensation import Pairs
from pscopf.verification.powerflow import IMMEDIATE, TOLERANCE

_PRODUCT = 200_000  # slopes times samples in one array, which then stays in the cache
_FEW = 8  # states that are not worth sorting the samples for


class Breaks(NamedTuple):
    """One side of one limit, in states of different outages."""

    limit: int
    outages: Ints
    samples: Ints | slice
    broken: Bools  # by (those outages, those samples)
    worst: Floats  # the largest excess in MW, by those outages


class Samples:
    def __init__(self, deviations: Floats, bounds: Callable[[Pairs], Floats]) -> None:
        """Deviations by (sample, farm). `bounds` gives those of some pairs, by (side, pair)."""
        self._points, self._bounds = np.ascontiguousarray(deviations.T), bounds
        self._farthest = np.abs(deviations).max(axis=0, initial=0.0)

    def extent(self, slopes: Floats) -> Floats:
        """By (side, ...): the most that any sample raises and lowers the value."""
        extent, moving = np.zeros((2, *slopes.shape[:-1])), slopes.any(axis=-1)
        rows, step = slopes[moving], max(8, _PRODUCT // max(1, self._points.shape[1]))
        extremes = np.empty((2, len(rows)))
        for first in range(0, len(rows), step):
            rise = rows[first : first + step] @ self._points
            extremes[:, first : first + step] = rise.max(axis=1, initial=0.0), -rise.min(axis=1, initial=0.0)
        extent[:, moving] = extremes
        return extent

    def rough_extent(self, slopes: Floats) -> Floats:
        """No less than `extent`, and far cheaper."""
        return np.stack([np.abs(slopes) @ self._farthest] * 2)

    def breaks(self, pairs: Pairs, settled: Bools | None = None) -> Iterator[Breaks]:
        """NaN counts as broken."""
        peak, bounds = np.abs(pairs.values[:, 1:]) @ self._farthest, self._bounds(pairs)
        for side, sign in enumerate((1, -1)):
            with np.errstate(invalid="ignore"):
                headroom = bounds[side] - sign * pairs.values[:, 0]
            doubtful = np.flatnonzero(~(peak <= headroom + TOLERANCE))
            group = (pairs.limit * (IMMEDIATE + 1) + pairs.stage)[doubtful]
            order = np.argsort(group, kind="stable")
            by_limit = np.split(doubtful[order], np.flatnonzero(np.diff(group[order])) + 1)
            for same_limit in filter(len, by_limit):
                slopes = sign * pairs.values[same_limit, 1:]
                for rows, samples in self._worth_trying(slopes, headroom[same_limit], settled):
                    points = self._points[:, samples]
                    step = max(1, _PRODUCT // max(1, points.shape[1]))
                    for first in range(0, len(rows), step):
                        part = rows[first : first + step]
                        rise, allowed = slopes[part] @ points, headroom[same_limit[part]]
                        worst = rise.max(axis=1, initial=-np.inf) - allowed
                        worst[np.isnan(worst)] = np.inf
                        if (failing := worst > TOLERANCE).any():
                            broken = ~(rise[failing] <= allowed[failing, None] + TOLERANCE)
                            outages = pairs.outage[same_limit[part[failing]]]
                            yield Breaks(int(pairs.limit[same_limit[0]]), outages, samples, broken, worst[failing])

    def _worth_trying(
        self, slopes: Floats, headroom: Floats, settled: Bools | None
    ) -> Iterator[tuple[Ints, Ints | slice]]:
        """Rows, with the samples that could break them.

        Most outages hardly change a limit's slopes, so only the samples that raise it most in a typical state count.
        """
        if len(slopes) <= _FEW:
            yield np.arange(len(slopes)), slice(None)
            return
        typical = np.median(slopes[:: 1 + len(slopes) // 16], axis=0)
        rise, needed = typical @ self._points, headroom + TOLERANCE - np.abs(slopes - typical) @ self._farthest
        if np.isnan(rise).any() or np.isnan(needed).any():
            yield np.arange(len(slopes)), slice(None)
            return
        samples = np.flatnonzero((rise >= needed.min()) & (True if settled is None else ~settled))
        samples = samples[np.argsort(-rise[samples])]
        count = np.searchsorted(-rise[samples], -needed, side="right")
        # Rows that need about as many samples go together.
        size = np.where(count > 0, np.log2(np.maximum(count, 32)) // 2, 0)
        for bucket in np.unique(size[size > 0]):
            rows = np.flatnonzero(size == bucket)
            most = count[rows].max()
            yield rows, slice(None) if 4 * most > len(rise) else samples[:most]
