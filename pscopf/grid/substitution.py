"""Compiled triangular solves with the network's LU factors, for `LANES` sparse right-hand sides at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pscopf.grid.lanes import LANES, compiled, filled, load, store


class Packed(NamedTuple):
    """A CSR matrix as Numba takes it. Indices are unsigned, so that it need not allow for negative ones."""

    start: Any
    index: Any
    value: Any


def pack(matrix: sparse.sparray) -> Packed:
    rows = sparse.csr_array(matrix)
    return Packed(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


@compiled
def forward(columns: Packed, sides: Packed, block: Any, values: Any, touched: Any) -> None:
    """Solve a unit lower triangle, given by columns, for the rows `block` of `sides`.

    A line's right-hand side has two entries, so few rows fill. `touched` marks them; all others are left stale.
    """
    touched[:] = False
    for lane, side in enumerate(block):
        for entry in range(sides.start[side], sides.start[side + 1]):
            row = sides.index[entry]
            if not touched[row]:
                touched[row] = True
                store(values, row, filled(0.0))
            values[row, lane] += sides.value[entry]
    for column in range(len(touched)):
        if touched[column]:
            known = load(values, column)
            for entry in range(columns.start[column], columns.start[column + 1]):
                row = columns.index[entry]
                before = load(values, row) if touched[row] else filled(0.0)
                touched[row] = True
                store(values, row, before - filled(columns.value[entry]) * known)


@compiled
def backward(rows: Packed, inverse_pivot: Any, values: Any, touched: Any) -> None:
    """Finish what `forward` began, with the upper triangle scaled to a unit diagonal."""
    for row in range(len(touched) - 1, -1, -1):
        total = load(values, row) * filled(inverse_pivot[row]) if touched[row] else filled(0.0)
        for entry in range(rows.start[row], rows.start[row + 1]):
            total = total - filled(rows.value[entry]) * load(values, rows.index[entry])
        store(values, row, total)


@compiled
def inverse_diagonal(lower: Packed, upper: Packed, inverse_pivot: Any, left: Packed, right: Packed, order: Any) -> Any:
    """`left[i] @ inverse(LU) @ right[i]` for each i, from two forward solves and no backward one."""
    size, diagonal = len(inverse_pivot), np.zeros(len(order))
    across, down, total = np.zeros((size, LANES)), np.zeros((size, LANES)), np.zeros((1, LANES))
    in_across, in_down = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for first in range(0, len(order), LANES):
        block = order[first : first + LANES]
        forward(upper, left, block, across, in_across)
        forward(lower, right, block, down, in_down)
        product = filled(0.0)
        for row in range(size):
            if in_across[row] and in_down[row]:
                product = product + load(across, row) * load(down, row) * filled(inverse_pivot[row])
        store(total, 0, product)
        diagonal[block] = total[0, : len(block)]
    return diagonal
