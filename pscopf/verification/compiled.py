"""The two heavy steps of compensation, compiled for large grids. The lane is the inner index, so loops vectorise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse

from pscopf.grid.network import Bools, Floats
from pscopf.verification.circuit import Circuit

LANES = 32


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        return njit(**options)(function)


@_compiled
def _substitute(starts: Any, others: Any, entries: Any, unknown: Any) -> None:
    """Forwards through the columns of a unit lower triangle. Few are reached, as few buses have an injection."""
    known = np.empty(LANES)
    for column in range(len(starts) - 1):
        reached = False
        for lane in range(LANES):
            known[lane] = unknown[column, lane]
            reached |= known[lane] != 0
        if reached:
            for at in range(starts[column], starts[column + 1]):
                row, entry = others[at], entries[at]
                for lane in range(LANES):
                    unknown[row, lane] -= entry * known[lane]


@_compiled
def _substitute_back(starts: Any, others: Any, entries: Any, pivots: Any, unknown: Any) -> None:
    """Backwards through the rows of an upper triangle."""
    rest = np.empty(LANES)
    for row in range(len(pivots) - 1, -1, -1):
        for lane in range(LANES):
            rest[lane] = unknown[row, lane]
        for at in range(starts[row], starts[row + 1]):
            column, entry = others[at], entries[at]
            for lane in range(LANES):
                rest[lane] -= entry * unknown[column, lane]
        scale = 1 / pivots[row]
        for lane in range(LANES):
            unknown[row, lane] = rest[lane] * scale


@_compiled
def _doubt(
    order: Any, plus: Any, minus: Any, gain: Any, unknown: Any, middle: Any, radius: Any, room: Any, doubtful: Any
) -> None:
    change, doubt = np.empty(LANES), np.empty(LANES)
    for at, limit in enumerate(order):
        above, below = room[0, limit], room[1, limit]
        if above == np.inf and below == np.inf:
            continue
        one, other, own_gain = plus[at], minus[at], gain[at]
        for lane in range(LANES):
            change[lane] = doubt[lane] = 0.0
        for layer in range(len(unknown)):
            for lane in range(LANES):
                effect = own_gain * (unknown[layer, one, lane] - unknown[layer, other, lane])
                change[lane] += effect * middle[layer, lane]
                doubt[lane] += abs(effect) * radius[layer, lane]
        clear = True
        for lane in range(LANES):
            clear &= (doubt[lane] + change[lane] <= above) & (doubt[lane] - change[lane] <= below)
        if not clear:
            for lane in range(LANES):
                doubtful[limit, lane] = not (
                    doubt[lane] + change[lane] <= above and doubt[lane] - change[lane] <= below
                )


class CompiledEngine:
    """As `compensation.PlainEngine`."""

    lanes = LANES

    def __init__(self, circuit: Circuit) -> None:
        factors = circuit.factors
        # Unsigned, so that the compiled code need not allow for negative indices.
        self._lower, self._upper = (
            (triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32), triangle.data)
            for triangle in (sparse.tril(factors.L, -1, "csc"), sparse.triu(factors.U, 1, "csr"))
        )
        self._pivots = factors.U.diagonal()
        # In the order of the unknowns, which are then mostly in the cache.
        order = np.argsort(np.minimum(circuit.plus, circuit.minus)[: circuit.limits.count], kind="stable")
        places = (own.astype(np.uint32) for own in (order, circuit.plus[order], circuit.minus[order]))
        self._readings = (*places, circuit.gain[order])

    def width(self, outages: int) -> int:
        return LANES

    def solve(self, arriving: Floats) -> None:
        for layer in arriving:
            _substitute(*self._lower, layer)
            _substitute_back(*self._upper, self._pivots, layer)
        arriving[:, -1] = 0

    def doubtful(self, unknown: Floats, middle: Floats, radius: Floats, room: Floats) -> Bools:
        doubtful = np.zeros((room.shape[1], LANES), dtype=bool)
        _doubt(*self._readings, unknown, middle, radius, room, doubtful)
        return doubtful
