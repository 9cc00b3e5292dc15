"""The compiled scan. It takes `LANES` limits at a time: one solve gives their PTDF rows, and from those every outage
takes a few multiplications. No factor is stored but those of the pairs that it keeps.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pscopf.engine.intact import NEGLIGIBLE, IntactState
from pscopf.grid.lanes import LANES, above, aligned_zeros, compiled, filled, load, magnitude, store
from pscopf.grid.network import Floats, Ints
from pscopf.grid.substitution import Packed, backward, forward, pack
from pscopf.grid.topology import placement
from pscopf.machine import cores
from pscopf.model.rows import Rows
from pscopf.model.states import States
from pscopf.progress import Clock


class Grid(NamedTuple):
    """The network's factors and `States`, with the buses in their pivot order."""

    lower: Packed
    upper: Packed
    inverse_pivot: Any
    bus_probes: Packed
    direct_probes: Packed
    agc: Packed
    unscanned: Packed
    pattern: Packed
    first: Any


class StateColumns(NamedTuple):
    """The states to scan, group after group. A rank-one state moves `taken` MW from terminal `minus` to `plus`."""

    start: Any  # by group
    outage: Any
    plus: Any  # -1 for the other states, which read the arrays below
    minus: Any
    taken: Any
    spread: Any
    slot_taken: Any
    slot_spread: Any
    correction: Packed
    per_correction: Any


class Contenders(NamedTuple):
    limit: Any
    column: Any
    side: Any
    most: Any  # the most that the pair can add to the limit's intact peak
    factor: Any


@compiled
def _potentials(grid: Grid, block: Any, potential: Any, touched: Any) -> None:
    """As `States._potentials`."""
    buses = len(touched)
    forward(grid.lower, grid.bus_probes, block, potential, touched)
    backward(grid.upper, grid.inverse_pivot, potential, touched)
    potential[buses:] = 0.0
    for area in range(len(grid.agc.start) - 1):
        store(potential, buses + area, _combined(grid.agc, area, potential))
    for lane, limit in enumerate(block):
        for entry in range(grid.direct_probes.start[limit], grid.direct_probes.start[limit + 1]):
            potential[buses + grid.direct_probes.index[entry], lane] += grid.direct_probes.value[entry]


@compiled
def _combined(matrix: Packed, row: int, values: Any) -> Any:
    total = filled(0.0)
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        total = total + filled(matrix.value[entry]) * load(values, matrix.index[entry])
    return total


@compiled
def _mark(grid: Grid, block: Any, skipped: Any) -> None:
    """Flip a bit for each lane whose limit an outage leaves unscanned."""
    for lane, limit in enumerate(block):
        for entry in range(grid.unscanned.start[limit], grid.unscanned.start[limit + 1]):
            skipped[grid.unscanned.index[entry]] ^= 1 << lane


@compiled
def _scan_group(
    grid: Grid,
    columns: StateColumns,
    group: int,
    potential: Any,
    effect: Any,
    skipped: Any,
    bars: Any,
    contenders: Contenders,
    count: int,
) -> int:
    """Append the group's contenders for one block. Returns the new count, or -1 when `contenders` is full.

    By (side, lane), `bars` holds the record (rows 0, 1), the cutoff (2, 3) and the lesser of them (4, 5).
    """
    plus, minus, taken, spread, outages = columns.plus, columns.minus, columns.taken, columns.spread, columns.outage
    first, slot_taken, slot_spread = grid.first, columns.slot_taken[int(group == 1)], columns.slot_spread
    lanes, found_columns, sides, mosts = contenders.limit, contenders.column, contenders.side, contenders.most
    for column in range(columns.start[group], columns.start[group + 1]):
        if plus[column] >= 0:
            factor = load(potential, plus[column]) - load(potential, minus[column])
            change, doubt = factor * filled(taken[column]), magnitude(factor) * filled(spread[column])
        else:
            outage, doubt = outages[column], filled(0.0)
            change = _combined(columns.correction, outage, effect) if group == 1 else filled(0.0)
            for slot in range(first[outage], first[outage + 1]):
                factor = _combined(grid.pattern, slot, potential)
                change = change + factor * filled(slot_taken[slot])
                doubt = doubt + magnitude(factor) * filled(slot_spread[slot])
        rising, falling = above(doubt + change, load(bars, 4)), above(doubt - change, load(bars, 5))
        if rising | falling:
            if count + 2 * LANES > len(lanes):
                return -1
            store(bars, 6, change)
            store(bars, 7, doubt)
            passing = (rising | falling << LANES) & ~(skipped[outages[column]] * (1 + (1 << LANES)))
            bit = 0
            while passing >> bit:
                if passing >> bit & 1:
                    side, lane = bit // LANES, bit % LANES
                    signed = bars[6, lane] * (1 - 2 * side)
                    lanes[count], found_columns[count], sides[count] = lane, column, side
                    mosts[count], count = signed + bars[7, lane], count + 1
                    bars[side, lane] = max(bars[side, lane], signed - bars[7, lane])
                    bars[4 + side, lane] = min(bars[side, lane] + bars[8, 0], bars[2 + side, lane])
                bit += 1
    return count


@compiled
def scan_limits(
    grid: Grid,
    columns: StateColumns,
    limits: Any,
    floor: Any,
    cutoff: Any,
    negligible: float,
    potential: Any,
    contenders: Contenders,
) -> tuple[int, int, int]:
    """As `scan._contenders`. Stops when its output is full. Returns how many limits, pairs and factors are done."""
    touched, skipped = np.zeros(len(grid.inverse_pivot), np.bool_), np.zeros(len(grid.first), np.int64)
    effect, bars = np.zeros((columns.per_correction.shape[1], LANES)), np.full((9, LANES), negligible)
    count = factors = 0
    for start in range(0, len(limits), LANES):
        block, done = limits[start : start + LANES], (start, count, factors)
        _potentials(grid, block, potential, touched)
        _mark(grid, block, skipped)
        for lane, limit in enumerate(block):
            effect[:, lane] = columns.per_correction[limit]
        for group in range(len(columns.start) - 1):
            bars[:6] = np.inf
            for lane, limit in enumerate(block):
                for side in range(2):
                    bars[side, lane], bars[2 + side, lane] = floor[group, side, limit], cutoff[group, side, limit]
                    bars[4 + side, lane] = min(bars[side, lane], bars[2 + side, lane])
            end = _scan_group(grid, columns, group, potential, effect, skipped, bars, contenders, count)
            if end < 0:
                return done
            # Records rose on the way, so most of what was appended is out of the running by now.
            for at in range(count, end):
                lane, side, outage = contenders.limit[at], contenders.side[at], columns.outage[contenders.column[at]]
                if lane >= len(block) or contenders.most[at] < min(bars[side, lane], bars[2 + side, lane]):
                    continue
                if factors + grid.first[outage + 1] - grid.first[outage] > len(contenders.factor):
                    return done
                contenders.limit[count], contenders.side[count] = block[lane], side
                contenders.column[count] = contenders.column[at]
                for slot in range(grid.first[outage], grid.first[outage + 1]):
                    store(bars, 6, _combined(grid.pattern, slot, potential))
                    contenders.factor[factors], factors = bars[6, lane], factors + 1
                count += 1
        _mark(grid, block, skipped)
    return len(limits), count, factors


_LIMITS_PER_PART = 64 * LANES  # a part takes a moment, so that a time limit or Ctrl-C is heeded between them


class _Layout:
    """A network's states in the kernel's order."""

    def __init__(self, states: States) -> None:
        factorisation, buses = states.sensitivities.factorisation, states.agc.shape[1]
        terminals, factors = states.pattern.shape[1], factorisation.factors
        # Right-hand sides enter in the order of the pivot rows, and come out in that of the columns.
        place = np.concatenate([factors.perm_c, np.arange(buses, terminals)]).astype(np.intp)
        pattern = sparse.csr_array(states.pattern @ placement(place, terminals).T)
        self.grid = Grid(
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
            pairs = Contenders(limit, column, side, np.empty(size), np.empty(2 * size))
            done, count, factors = scan_limits(layout.grid, columns, part, floor, cutoff, NEGLIGIBLE, potential, pairs)
            outage = columns.outage[column[:count]]
            transfer = states.with_factors(outage, pairs.factor[:factors].copy())
            rows.append(Rows(limit[:count].copy(), outage, phase[column[:count]], side[:count].copy(), transfer))
            part, size = part[done:], size * (1 if done else 4)
        return rows

    parts = np.split(limits, np.arange(_LIMITS_PER_PART, len(limits), _LIMITS_PER_PART))
    with ThreadPoolExecutor(cores()) as pool:  # `map` cancels the parts that wait when one raises
        return [rows for batch in pool.map(scan_part, parts) for rows in batch]


def _columns(intact: IntactState, layout: _Layout) -> tuple[StateColumns, Ints]:
    """The kernel's states, and the phase of each."""
    problem, spread = intact.problem, intact.margins.spread[intact.problem.states.lost]
    # In the order of their terminals, the states read memory almost in a line.
    groups = [outages[np.argsort(layout.plus[outages], kind="stable")] for outages, _ in intact.groups]
    outage, sizes = np.concatenate(groups), list(map(len, groups))
    slot, scale, is_corrected = layout.slot[outage], layout.scale[outage], np.repeat(np.arange(len(sizes)), sizes) == 1
    columns = StateColumns(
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
