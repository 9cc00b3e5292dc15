"""The compiled scan. It takes `LANES` limits at a time: one solve gives their PTDF rows, and from those every outage
takes a few multiplications. No factor is stored but those of the pairs that it keeps.
"""

from typing import Any, NamedTuple

import numpy as np

from pscopf.grid.lanes import LANES, above, compiled, filled, load, magnitude, store
from pscopf.grid.substitution import Packed, backward, forward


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


class Columns(NamedTuple):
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


class Found(NamedTuple):
    limit: Any
    column: Any
    side: Any
    most: Any  # the most that the pair can add to the limit's intact reach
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
    columns: Columns,
    group: int,
    potential: Any,
    effect: Any,
    skipped: Any,
    bars: Any,
    found: Found,
    count: int,
) -> int:
    """Append the group's contenders for one block. Returns the new count, or -1 when `found` is full.

    By (side, lane), `bars` holds the record (rows 0, 1), the cutoff (2, 3) and the lesser of them (4, 5).
    """
    plus, minus, taken, spread, outages = columns.plus, columns.minus, columns.taken, columns.spread, columns.outage
    first, slot_taken, slot_spread = grid.first, columns.slot_taken[int(group == 1)], columns.slot_spread
    lanes, found_columns, sides, mosts = found.limit, found.column, found.side, found.most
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
    grid: Grid, columns: Columns, limits: Any, floor: Any, cutoff: Any, negligible: float, potential: Any, found: Found
) -> tuple[int, int, int]:
    """As `scan._contenders`. Stops when `found` is full, and returns how many limits, pairs and factors it has done."""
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
            end = _scan_group(grid, columns, group, potential, effect, skipped, bars, found, count)
            if end < 0:
                return done
            # Records rose on the way, so most of what was appended is out of the running by now.
            for at in range(count, end):
                lane, side, outage = found.limit[at], found.side[at], columns.outage[found.column[at]]
                if lane >= len(block) or found.most[at] < min(bars[side, lane], bars[2 + side, lane]):
                    continue
                if factors + grid.first[outage + 1] - grid.first[outage] > len(found.factor):
                    return done
                found.limit[count], found.column[count], found.side[count] = block[lane], found.column[at], side
                for slot in range(grid.first[outage], grid.first[outage + 1]):
                    store(bars, 6, _combined(grid.pattern, slot, potential))
                    found.factor[factors], factors = bars[6, lane], factors + 1
                count += 1
        _mark(grid, block, skipped)
    return len(limits), count, factors
