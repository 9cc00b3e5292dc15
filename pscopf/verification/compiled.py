"""The two heavy steps of compensation, compiled for large grids. A part of a block has `LANES` lanes.

With the scan they share only the vector type.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pscopf.grid.lanes import LANES, above, aligned_zeros, compiled, filled, load, magnitude, store
from pscopf.grid.network import Floats, Ints
from pscopf.verification.circuit import Circuit
from pscopf.verification.compensation import Engine

_BLOCK = 1_000_000  # unknowns times lanes: 8 MB


@compiled
def _substitute(lower: Any, upper: Any, scales: Any, unknown: Any) -> None:
    """Forwards through the columns of a unit lower triangle, then backwards through the rows of the upper one."""
    starts, others, entries = lower
    for column in range(len(scales)):
        known = load(unknown, column)
        if above(magnitude(known), filled(0.0)):  # Few are reached, as few buses have an injection.
            for at in range(starts[column], starts[column + 1]):
                store(unknown, others[at], load(unknown, others[at]) - filled(entries[at]) * known)
    starts, others, entries = upper
    for row in range(len(scales) - 1, -1, -1):
        total = load(unknown, row)
        for at in range(starts[row], starts[row + 1]):
            total = total - filled(entries[at]) * load(unknown, others[at])
        store(unknown, row, total * filled(scales[row]))
    store(unknown, len(scales), filled(0.0))


@compiled
def _solve(lower: Any, upper: Any, scales: Any, arriving: Any) -> None:
    for part in arriving:
        for layer in part:
            _substitute(lower, upper, scales, layer)


@compiled
def _doubt(readings: Any, unknown: Any, middle: Any, radius: Any, headroom: Any, doubtful: Any) -> int:
    """Lists in `doubtful` each part and limit with doubtful lanes, and a bit for each of those. Returns how many."""
    order, plus, minus, gains = readings
    layers, rows, count, rises, falls = unknown.shape[1], unknown.shape[2], 0, headroom[0][order], headroom[1][order]
    for part in range(len(unknown)):
        solved, first = unknown[part], part * layers
        amount, spread = load(middle, first), load(radius, first)
        for at in range(len(order)):
            effect = filled(gains[at]) * (load(solved, plus[at]) - load(solved, minus[at]))
            change, doubt = effect * amount, magnitude(effect) * spread
            for layer in range(1, layers):
                across = load(solved, layer * rows + plus[at]) - load(solved, layer * rows + minus[at])
                effect = filled(gains[at]) * across
                change = change + effect * load(middle, first + layer)
                doubt = doubt + magnitude(effect) * load(radius, first + layer)
            passing = above(doubt + change, filled(rises[at])) | above(doubt - change, filled(falls[at]))
            if passing and not (rises[at] == np.inf and falls[at] == np.inf):
                doubtful[count, 0], doubtful[count, 1], doubtful[count, 2] = part, order[at], passing
                count += 1
    return count


class CompiledEngine(Engine):
    def __init__(self, circuit: Circuit) -> None:
        factors = circuit.factors
        self.lanes = LANES * int(np.clip(_BLOCK // (LANES * circuit.ground), 1, 16))
        # Unsigned, so that the compiled code need not allow for negative indices.
        self._lower, self._upper = (
            (triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32), triangle.data)
            for triangle in (sparse.tril(factors.L, -1, "csc"), sparse.triu(factors.U, 1, "csr"))
        )
        self._scales = 1 / factors.U.diagonal()
        # In the order of the unknowns, which are then mostly in the cache.
        order = np.argsort(np.minimum(circuit.plus, circuit.minus)[: circuit.limits.count], kind="stable")
        places = (array.astype(np.uint32) for array in (order, circuit.plus[order], circuit.minus[order]))
        self._readings = (*places, circuit.gain[order])

    def zeros(self, layers: int, lanes: int) -> Floats:
        parts, rows = -(-lanes // LANES), len(self._scales) + 1
        return aligned_zeros(parts * layers * rows).reshape(parts, layers, rows, LANES)

    def solve(self, arriving: Floats) -> None:
        _solve(self._lower, self._upper, self._scales, arriving)

    def doubtful(self, unknown: Floats, middle: Floats, radius: Floats, headroom: Floats) -> tuple[Ints, Ints]:
        (parts, layers), lanes = unknown.shape[:2], middle.shape[1]
        amounts = np.zeros((2, layers, parts * LANES))
        doubtful = np.empty((parts * headroom.shape[1], 3), dtype=np.intp)
        amounts[..., :lanes] = middle, radius
        by_part = amounts.reshape(2, layers, parts, LANES).swapaxes(1, 2).copy()
        part, limit, bits = doubtful[: _doubt(self._readings, unknown, *by_part, headroom, doubtful)].T
        at, bit = np.nonzero(bits[:, None] >> np.arange(LANES) & 1)
        lane = part[at] * LANES + bit
        return limit[at][lane < lanes], lane[lane < lanes]
