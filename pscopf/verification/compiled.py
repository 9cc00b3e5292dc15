"""The two heavy steps of compensation, compiled for large grids. The lane is the inner index, so loops vectorise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse

from pscopf.grid.network import Bools, Floats
from pscopf.verification.circuit import Circuit


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        return njit(**options)(function)


@_compiled
def _substitute(starts: Any, others: Any, entries: Any, unknown: Any) -> None:
    """Forwards through the columns of a unit lower triangle. Few are reached, as few buses have an injection."""
    for column in range(len(starts) - 1):
        reached = 0
        for lane in range(unknown.shape[1]):
            reached += unknown[column, lane] != 0
        if reached:
            for at in range(starts[column], starts[column + 1]):
                row, entry = others[at], entries[at]
                for lane in range(unknown.shape[1]):
                    unknown[row, lane] -= entry * unknown[column, lane]


@_compiled
def _substitute_back(starts: Any, others: Any, entries: Any, scales: Any, unknown: Any) -> None:
    """Backwards through the rows of an upper triangle, which are scaled to a unit diagonal."""
    for row in range(len(scales) - 1, -1, -1):
        scale = scales[row]
        for lane in range(unknown.shape[1]):
            unknown[row, lane] *= scale
        for at in range(starts[row], starts[row + 1]):
            column, entry = others[at], entries[at] * scale
            for lane in range(unknown.shape[1]):
                unknown[row, lane] -= entry * unknown[column, lane]


@_compiled
def _doubt(readings: Any, unknown: Any, middle: Any, radius: Any, room: Any, doubtful: Any) -> None:
    order, plus, minus, gains = readings
    last, lanes = len(unknown) - 1, unknown.shape[2]
    change, doubt = np.zeros(lanes), np.zeros(lanes)
    for at in range(len(order)):
        limit, one, other, gain = order[at], plus[at], minus[at], gains[at]
        above, below = room[0, limit], room[1, limit]
        if above == np.inf and below == np.inf:
            continue
        if last:
            for lane in range(lanes):
                change[lane] = doubt[lane] = 0.0
        for layer in range(last):
            for lane in range(lanes):
                effect = gain * (unknown[layer, one, lane] - unknown[layer, other, lane])
                change[lane] += effect * middle[layer, lane]
                doubt[lane] += abs(effect) * radius[layer, lane]
        # Most blocks have just this layer, and most limits are clear in every lane.
        clear = 0
        for lane in range(lanes):
            effect = gain * (unknown[last, one, lane] - unknown[last, other, lane])
            moved, spread = change[lane] + effect * middle[last, lane], doubt[lane] + abs(effect) * radius[last, lane]
            clear += (spread + moved <= above) & (spread - moved <= below)
        if clear < lanes:
            for lane in range(lanes):
                effect = gain * (unknown[last, one, lane] - unknown[last, other, lane])
                moved, spread = (
                    change[lane] + effect * middle[last, lane],
                    doubt[lane] + abs(effect) * radius[last, lane],
                )
                doubtful[limit, lane] = not (spread + moved <= above and spread - moved <= below)


class CompiledEngine:
    """As `compensation.PlainEngine`."""

    lanes = 32

    def __init__(self, circuit: Circuit) -> None:
        factors = circuit.factors
        # Unsigned, so that the compiled code need not allow for negative indices.
        self._lower, self._upper = (
            (triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32), triangle.data)
            for triangle in (sparse.tril(factors.L, -1, "csc"), sparse.triu(factors.U, 1, "csr"))
        )
        self._scales = 1 / factors.U.diagonal()
        # In the order of the unknowns, which are then mostly in the cache.
        order = np.argsort(np.minimum(circuit.plus, circuit.minus)[: circuit.limits.count], kind="stable")
        places = (own.astype(np.uint32) for own in (order, circuit.plus[order], circuit.minus[order]))
        self._readings = (*places, circuit.gain[order])

    def solve(self, arriving: Floats) -> None:
        for layer in arriving:
            _substitute(*self._lower, layer)
            _substitute_back(*self._upper, self._scales, layer)
        arriving[:, -1] = 0

    def doubtful(self, unknown: Floats, middle: Floats, radius: Floats, room: Floats) -> Bools:
        doubtful = np.zeros((room.shape[1], unknown.shape[2]), dtype=bool)
        _doubt(self._readings, unknown, middle, radius, room, doubtful)
        return doubtful
