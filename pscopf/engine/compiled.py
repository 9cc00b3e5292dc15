"""Hands a scan to the compiled kernel, on threads."""

from concurrent.futures import ThreadPoolExecutor
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pscopf.engine import kernel
from pscopf.engine.intact import IntactState
from pscopf.engine.scan import NEGLIGIBLE
from pscopf.grid.elements import placement
from pscopf.grid.lanes import LANES, aligned_zeros
from pscopf.grid.network import Floats, Ints
from pscopf.grid.substitution import pack
from pscopf.machine import cores
from pscopf.model.rows import Rows
from pscopf.model.states import States
from pscopf.progress import Clock

_LIMITS_PER_PART = 64 * LANES  # a part takes a moment, so that a time limit or Ctrl-C is heeded between them


class _Layout:
    """A network's states in the kernel's order."""

    def __init__(self, states: States) -> None:
        factorisation, buses = states.sensitivities.factorisation, states.agc.shape[1]
        terminals, factors = states.pattern.shape[1], factorisation.factors
        # Right-hand sides enter in the order of the pivot rows, and come out in that of the columns.
        place = np.concatenate([factors.perm_c, np.arange(buses, terminals)]).astype(np.intp)
        pattern = sparse.csr_array(states.pattern @ placement(place, terminals).T)
        self.grid = kernel.Grid(
            *factorisation.triangles,
            bus_probes=pack(states.probes[:, :buses] @ placement(factors.perm_r, buses).T),
            direct_probes=pack(states.probes[:, buses:]),
            agc=pack(states.agc @ placement(factors.perm_c, buses).T),
            unscanned=pack(states.unscanned),
            pattern=pack(pattern),
            first=states.first,
        )
        self.slot = np.minimum(states.first[:-1], len(states.lost) - 1)
        entry = np.minimum(pattern.indptr[self.slot], pattern.nnz - 2)
        self.scale = pattern.data[entry]
        is_rank_one = (np.diff(states.first) == 1) & (np.diff(pattern.indptr)[self.slot] == 2)
        is_rank_one &= self.scale == -pattern.data[entry + 1]
        self.plus = np.where(is_rank_one, pattern.indices[entry], -1).astype(np.int32)
        self.minus = pattern.indices[entry + 1].astype(np.uint32)
        # Limits that are close on the graph fill the same rows of a forward solve.
        home = np.maximum(states.elements.leaves, states.elements.enters)
        self.nearness = states.sensitivities.topology.position[home] + buses * (states.elements.leaves < 0)


_layouts: WeakKeyDictionary[States, _Layout] = WeakKeyDictionary()


def contenders(intact: IntactState, limits: Ints, floor: Floats, cutoff: Floats, clock: Clock) -> list[Rows]:
    states = intact.problem.states
    if states not in _layouts:
        _layouts[states] = _Layout(states)
    layout = _layouts[states]
    columns, phase = _columns(intact, layout)
    limits = limits[np.argsort(layout.nearness[limits], kind="stable")]

    def scan_part(part: Ints) -> list[Rows]:
        potential, size, rows = aligned_zeros(states.pattern.shape[1]), 100_000, []
        while len(part):
            clock.remaining()
            limit, column, side = np.empty((3, size), dtype=np.intp)
            found = kernel.Found(limit, column, side, np.empty(size), np.empty(2 * size))
            done, count, factors = kernel.scan_limits(
                layout.grid, columns, part, floor, cutoff, NEGLIGIBLE, potential, found
            )
            outage = columns.outage[column[:count]]
            transfer = states.with_factors(outage, found.factor[:factors].copy())
            rows.append(Rows(limit[:count].copy(), outage, phase[column[:count]], side[:count].copy(), transfer))
            part, size = part[done:], size * (1 if done else 4)
        return rows

    parts = np.split(limits, np.arange(_LIMITS_PER_PART, len(limits), _LIMITS_PER_PART))
    with ThreadPoolExecutor(cores()) as pool:
        try:
            return [rows for found in pool.map(scan_part, parts) for rows in found]
        finally:
            pool.shutdown(cancel_futures=True)


def _columns(intact: IntactState, layout: _Layout) -> tuple[kernel.Columns, Ints]:
    """The kernel's states, and the phase of each."""
    problem, spread = intact.problem, intact.margins.spread[intact.problem.states.lost]
    # In the order of their terminals, the states read memory almost in a line.
    groups = [outages[np.argsort(layout.plus[outages], kind="stable")] for outages, _ in intact.groups]
    outage, sizes = np.concatenate(groups), list(map(len, groups))
    slot, scale, is_corrected = layout.slot[outage], layout.scale[outage], np.repeat(np.arange(len(sizes)), sizes) == 1
    columns = kernel.Columns(
        start=np.cumsum([0, *sizes]),
        outage=outage,
        plus=np.where(is_corrected, -1, layout.plus[outage]),
        minus=layout.minus[outage],
        taken=scale * intact.taken[0, slot],
        spread=np.abs(scale) * spread[slot],
        slot_taken=intact.taken,
        slot_spread=spread,
        correction=pack(sparse.csr_array(intact.decisions.correction)),
        per_correction=np.ascontiguousarray(problem.per_correction),
    )
    return columns, np.repeat([phase for _, phase in intact.groups], sizes)
