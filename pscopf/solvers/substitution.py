"""Substitutes free columns by the equalities that define them, for as long as the rows stay sparse.

On a power flow this is Kron reduction: most angles and bus balances go. Every simplex pivot solves with all that is
left. A solver's own presolve does the same, but only on a start without a basis.
Without this, case9241_pegase-full takes 1.5 times as long.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.topology import placement, pruned
from pscopf.solvers.program import Program

_WORTHWHILE = 200  # columns; fewer are not worth a pass
_MOST_FILL = 100  # entries that one substitution may add
_LONGEST_ROW = 60
_LEAST_PIVOT = 0.2  # of the largest entry in its column
_MOST_PASSES = 40


class Substitution:
    """`x = matrix @ z + offset`, where z is x with zeros for the substituted `columns`, which `rows` define."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled
        self.rows: Ints = np.empty(0, dtype=np.intp)
        self.columns: Ints = np.empty(0, dtype=np.intp)
        self._matrix = sparse.csr_array((0, 0))
        self._known_rows = 0

    def holds_for(self, program: Program) -> bool:
        """Whether its columns are still free, and its rows still equalities with the same terms."""
        return not len(self.rows) or bool(
            program.free_columns()[self.columns].all()
            and (program.row_lower == program.row_upper)[self.rows].all()
            and np.diff(program.matrix.indptr)[self.rows].sum() == self._terms
        )

    def extend(self, program: Program) -> None:
        """Substitute among the columns and rows that are new, which leaves the older rows as they are."""
        known, count, first = self._matrix.shape[0], len(program.cost), self._known_rows
        self._known_rows = len(program.row_lower)
        if count > known:
            self._matrix.resize(known, count)
            self._matrix = sparse.vstack(
                [self._matrix, sparse.eye_array(count - known, count, k=known, format="csr")], format="csr"
            )
        free, equal = program.free_columns(), program.row_lower == program.row_upper
        free[:known], equal[program.growing_rows] = False, False
        if not self._enabled or min(free.sum(), equal[first:].sum()) < _WORTHWHILE:
            return
        free[program.matrix.indices[: program.matrix.indptr[first]]] = False
        rows, random = first + np.flatnonzero(equal[first:]), np.random.default_rng(0)
        part = self.reduced(program.matrix[rows])
        for _ in range(_MOST_PASSES):
            at, columns = _pivots(part, free, random)
            if len(at) < max(1, len(rows) // 200):
                break
            step, rest = _step(part[at], columns), np.delete(np.arange(len(rows)), at)
            self.rows, self.columns = np.concatenate([self.rows, rows[at]]), np.concatenate([self.columns, columns])
            self._matrix, part, rows = pruned(self._matrix @ step), pruned(part[rest] @ step), rows[rest]
        self._factorise(program)

    def part(self, program: Program, columns: Ints, rows: Ints) -> "Substitution":
        """For the `program` made of these columns and rows, which must rise. No substitution may reach outside them."""
        part, inside = Substitution(), np.isin(self.columns, columns)
        part.columns, part.rows = (
            np.searchsorted(columns, self.columns[inside]),
            np.searchsorted(rows, self.rows[inside]),
        )
        part._matrix, part._known_rows = self._matrix[columns][:, columns], len(rows)
        part._factorise(program)
        return part

    def _factorise(self, program: Program) -> None:
        if len(self.rows):
            defining = program.matrix[self.rows]
            self._terms, self._factors = defining.nnz, splu(defining[:, self.columns].tocsc())

    def reduced(self, rows: sparse.csr_array) -> sparse.csr_array:
        return pruned(rows @ self._matrix) if len(self.rows) else rows

    def reduced_cost(self, cost: Floats) -> Floats:
        return cost @ self._matrix

    def values(self, program: Program, columns: Ints, known: Floats | float) -> Floats:
        """All the columns' values, from those of the `columns` that are not substituted."""
        values = np.zeros(len(program.cost))
        values[columns] = known
        if len(self.rows):
            values[self.columns] = self._factors.solve((program.row_upper - program.matrix @ values)[self.rows])
        return values

    def duals(self, program: Program, rows: Ints, known: Floats) -> Floats:
        """All the rows' duals, from those of the other `rows`: a free column has no reduced cost."""
        duals = np.zeros(len(program.row_lower))
        duals[rows] = known
        if len(self.rows):
            duals[self.rows] = self._factors.solve((program.cost - duals @ program.matrix)[self.columns], trans="T")
        return duals


def _pivots(part: sparse.csr_array, free: Bools, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Rows and columns to substitute at once: each is large and adds few entries, and none touches another."""
    entries, length = part.tocoo(), np.diff(part.indptr)
    row, column, size = entries.row, entries.col, np.abs(entries.data)
    height, largest = np.bincount(column, minlength=len(free)), np.zeros(len(free))
    np.maximum.at(largest, column, size)
    # Markowitz's bound on the entries that come, less those that go.
    fill = (length[row] - 2) * (height[column] - 2) - 2
    fit = free[column] & (size >= _LEAST_PIVOT * largest[column]) & (fill <= _MOST_FILL) & (length[row] <= _LONGEST_ROW)
    rank = fill[fit] - size[fit] / largest[column[fit]] + random.random(int(fit.sum())) / 100
    order = np.argsort(rank)
    row, column = row[fit][order], column[fit][order]
    for by_row in (False, True):
        best = np.sort(np.unique(row if by_row else column, return_index=True)[1])
        row, column = row[best], column[best]
    touching = part[row][:, column].tocoo()
    better, worse = np.sort([touching.row, touching.col], axis=0)[:, touching.row != touching.col]
    chosen, open_ = np.zeros(len(row), dtype=bool), np.ones(len(row), dtype=bool)
    while open_.any():
        leading = open_.copy()
        leading[worse[open_[better]]] = False
        chosen |= leading
        open_[leading] = open_[worse[leading[better]]] = False
    return row[chosen], column[chosen]


def _step(rows: sparse.csr_array, columns: Ints) -> sparse.csr_array:
    """The identity, but that each of `columns` is what its row makes of the others."""
    count, pivots = rows.shape[1], rows[:, columns].diagonal()
    return pruned(sparse.eye_array(count, format="csr") - placement(columns, count, 1 / pivots) @ rows)
