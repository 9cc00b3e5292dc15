"""The DC power flow of the intact lines: one factorisation, and no dense PTDF."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pscopf.errors import InputError
from pscopf.grid.network import Floats, Ints, Lines, Network
from pscopf.grid.topology import find_topology, placement

if TYPE_CHECKING:
    from pscopf.grid.substitution import Packed

# Right-hand sides for one call of SuperLU: few enough to stay in cache.
BATCH = 32
_MOST_PLAIN_LINES = 1500  # beyond this, loading the compiled solves pays for itself

_known: WeakKeyDictionary[Lines, Factorisation] = WeakKeyDictionary()


def factorise(network: Network) -> Factorisation:
    """Networks that share their lines, as the periods of a day do, share one factorisation."""
    if network.lines not in _known:
        _known[network.lines] = Factorisation(network)
    return _known[network.lines]


class Factorisation:
    def __init__(self, network: Network) -> None:
        lines, buses = network.lines, len(network.buses)
        self.topology = find_topology(network)
        self.outflow = placement(lines.from_bus, buses) - placement(lines.to_bus, buses)
        self.is_free = np.ones(buses)
        self.is_free[self.topology.reference] = 0
        free = sparse.diags_array(self.is_free)
        self.flow_by_angle = sparse.csr_array(sparse.diags_array(lines.susceptance) @ self.outflow.T @ free)
        self.laplacian = sparse.csr_array(free @ self.outflow @ self.flow_by_angle)
        # A reference bus keeps only a 1 on the diagonal, which pins its angle to 0.
        pinned = sparse.csc_array(self.laplacian + sparse.diags_array(1 - self.is_free))
        try:
            # Negative reactances make the matrix indefinite, so some pivoting has to stay.
            self.factors = splu(pinned, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise InputError(
                f"{network.name}: the power flow has no unique solution, since negative reactances cancel positive "
                "ones exactly. Correct those reactances."
            ) from error

    def angles(self, injections: Floats) -> Floats:
        """By (bus, case). Each area's reference bus takes up whatever does not balance."""
        injections = injections * self.is_free[:, None]
        for start in range(0, injections.shape[1], BATCH):
            injections[:, start : start + BATCH] = self.factors.solve(injections[:, start : start + BATCH])
        return injections

    def flows(self, injections: Floats) -> Floats:
        return self.flow_by_angle @ self.angles(injections)

    def ptdf(self, lines: Ints) -> Floats:
        """By (line, bus): the flow for each MW injected there."""
        return self.angles(self.flow_by_angle[lines].T.toarray()).T

    @cached_property
    def triangles(self) -> tuple[Packed, Packed, Floats]:
        """For the compiled solves: L by columns and U by rows, both with a unit diagonal left out, and 1 / pivots."""
        from pscopf.grid.substitution import pack

        inverse_pivot = 1 / self.factors.U.diagonal()
        lower = sparse.csr_array(sparse.tril(self.factors.L, -1).T)
        upper = sparse.csr_array(sparse.diags_array(inverse_pivot) @ sparse.triu(self.factors.U, 1))
        lower.eliminate_zeros()
        upper.eliminate_zeros()
        return pack(lower), pack(upper), inverse_pivot

    @cached_property
    def bypass(self) -> Floats:
        """By line: the share of a transfer between its ends that takes other paths. An LODF divides by it."""
        ends, count = sparse.csr_array(self.outflow.T), self.outflow.shape[1]
        if count <= _MOST_PLAIN_LINES:
            return 1 - ends.multiply(self.ptdf(np.arange(count))).sum(axis=1)
        from pscopf.grid.substitution import inverse_diagonal, pack

        buses = len(self.is_free)
        left = self.flow_by_angle @ placement(self.factors.perm_c, buses).T
        right = ends @ sparse.diags_array(self.is_free) @ placement(self.factors.perm_r, buses).T
        # Lines that are close on the graph fill the same rows.
        order = np.argsort(abs(ends) @ self.topology.position, kind="stable")
        return 1 - inverse_diagonal(*self.triangles, pack(left), pack(right), order)
