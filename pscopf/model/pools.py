"""Generators that AGC alone moves, pooled so that one row holds all their limits in a state.

They all follow one signal, the mismatch, so each large outage would otherwise need a row for nearly every generator.
Each member must have headroom for its part of the pool's reserve, and a pooled row keeps the signal within that
reserve. A lost member has no limit, so there are two levels: each area, and groups within it.

Pools save no time. Without them, 9,241 buses with an operator's lists take 1.3 times the memory.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pscopf.grid.network import Ints
from pscopf.grid.topology import placement
from pscopf.model.rows import IMMEDIATE, NO_POOL, Rows
from pscopf.model.states import States

LEAST_MEMBERS = 200  # below this, rows of their own are cheap enough


class Pools:
    """The groups are numbered first, and then the areas."""

    def __init__(self, states: States) -> None:
        grid, units = states.sensitivities, states.sensitivities.network.generators
        self._states, self.share = states, np.zeros(states.elements.limits)
        self.share[states.elements.generators] = grid.participation_factor
        is_bounded = np.isfinite(units.minimum) & np.isfinite(units.maximum)
        at = np.flatnonzero(
            (grid.participation_factor > 0) & (units.corrective == 0) & is_bounded & ~units.holds_reserve
        )
        # Groups of neighbours keep the solver's factors sparse.
        at = at[np.lexsort((grid.topology.position[units.bus[at]], grid.generator_area[at]))]
        area = np.unique(grid.generator_area[at], return_inverse=True)[1]
        chunk = (np.arange(len(at)) - np.searchsorted(area, area)) // int(np.sqrt(len(at)) + 1)
        first, self.group = np.unique(area * len(at) + chunk, return_index=True, return_inverse=True)[1:]
        self.members: Ints = states.elements.generators.start + at  # as limits
        self.parent: Ints = len(first) + area[first]  # by group
        # A pooled row is written as that of the member with the largest share.
        order = np.argsort(-grid.participation_factor[at], kind="stable")
        largest = (order[np.unique(pool[order], return_index=True)[1]] for pool in (self.group, area))
        self.leader: Ints = self.members[np.concatenate(list(largest))]
        holds = placement(self.group, len(self.leader)) + placement(self.parent[self.group], len(self.leader))
        self._has_lost = sparse.csr_array(holds @ states.dead[self.members].astype(float))
        self._group_of = np.full(states.elements.limits, NO_POOL)
        self._group_of[self.members] = self.group

    def member_rows(self) -> Rows:
        """Both sides of each member's limit in the intact grid, with its group."""
        limit, side = np.tile(self.members, 2), np.repeat([0, 1], len(self.members))
        return replace(Rows.of(self._states, limit, np.zeros_like(limit), side), pool=self._group_of[limit])

    def pooled(self, rows: Rows) -> Rows:
        """Each member's row, intact or after corrections, as that of its largest pool which the outage leaves whole."""
        is_plain = (rows.phase != IMMEDIATE) & (rows.derating(self._states) == 0)
        at = np.flatnonzero((self._group_of[rows.limit] != NO_POOL) & is_plain)
        pool, limit = np.full(len(rows), NO_POOL), rows.limit.copy()
        for level in (group := self._group_of[rows.limit[at]], self.parent[group]) if len(at) else ():
            is_whole = self._has_lost[level, rows.outage[at]] == 0
            pool[at[is_whole]], limit[at[is_whole]] = level[is_whole], self.leader[level[is_whole]]
        scale = np.divide(self.share[limit], self.share[rows.limit], np.ones(len(rows)), where=pool != NO_POOL)
        transfer = sparse.csr_array(sparse.diags_array(scale) @ rows.transfer)
        return replace(rows, limit=limit, pool=pool, transfer=transfer)


def worthwhile_pools(states: States) -> Pools | None:
    if len(states.sensitivities.network.generators) < LEAST_MEMBERS:
        return None
    pools = Pools(states)
    return pools if len(pools.members) >= LEAST_MEMBERS else None
