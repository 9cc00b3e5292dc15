"""Holds decisions against every outage, over the whole uncertainty set.

Each (limit, outage) pair first gets its exact value at the forecast, and a bound on how far the outage can change
its wind margin. Only the pairs that this leaves in the running become rows, and get the exact margin. Margins that
are not those of a set have no such bound, so every pair gets its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pscopf.engine.intact import NEGLIGIBLE, IntactState, batches
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.rows import CORRECTED, IMMEDIATE, INTACT, SIGN, Rows
from pscopf.progress import Clock

# MW by which a pair must pass its limit to count as broken while screening.
VIOLATION = 1e-6


@dataclass(frozen=True, eq=False)
class Scan:
    """The rows that a scan kept, with the largest `SIGN * value` of each over the uncertainty set."""

    intact: IntactState
    rows: Rows
    peak: Floats
    # Where only rows near their limits were kept: the scan that has the worst state of every limit.
    completed: "Callable[[], Scan] | None" = None

    @cached_property
    def excess(self) -> Floats:
        return self.peak - self.rows.pick(self.intact.allowed)

    @cached_property
    def envelope(self) -> tuple[Floats, Ints]:
        """By (phase, side, limit): the furthest peak, and the outage behind it; -inf where no state has the limit."""
        if self.completed:
            return self.completed().envelope
        rows, shape = self.rows, self.intact.allowed.shape
        phase, at = rows.phase, np.arange(len(rows))
        if len(self.intact.allowed) > IMMEDIATE:
            alike = np.flatnonzero((phase == CORRECTED) & ~self.intact.is_corrected[rows.outage])
            phase, at = np.concatenate([phase, np.full(len(alike), IMMEDIATE)]), np.concatenate([at, alike])
        cell = np.ravel_multi_index((phase, rows.side[at], rows.limit[at]), shape)
        peak, cause = np.full(shape, -np.inf), np.full(shape, len(self.intact.is_corrected))
        np.maximum.at(peak.ravel(), cell, np.nan_to_num(self.peak[at], nan=np.inf))
        as_bad = ~(self.peak[at] < peak.ravel()[cell] - NEGLIGIBLE)
        np.minimum.at(cause.ravel(), cell[as_bad], rows.outage[at[as_bad]])
        return peak, cause % len(self.intact.is_corrected)


def scan(
    intact: IntactState, clock: Clock, limits: Ints | None = None, every: Bools | None = None, near: float = 0.0
) -> Scan:
    """The worst state of every limit; or, given `limits`, that of each of those which is broken.

    For the limits that `every` marks, all broken states are found as well. A limit within `near` MW of breaking counts.
    """
    problem = intact.problem
    states, count = problem.states, problem.elements.limits
    # Both are on the change from the intact network's peak, by (group, side, limit).
    headroom = np.stack([intact.allowed[phase] for _, phase in intact.groups]) + VIOLATION - intact.peak
    floor = np.full(headroom.shape, -np.inf) if limits is None else headroom - near
    cutoff = np.full(headroom.shape, np.inf) if every is None else np.where(every, headroom, np.inf)
    side, limit = np.nonzero((limits is None) | ~(intact.peak <= intact.allowed[INTACT] - near))
    completed = None if limits is None else partial(scan, intact, clock)
    limits, base = np.arange(count) if limits is None else limits, np.zeros_like(limit)
    parts = [Rows(limit, base, base + INTACT, side, states.with_factors(base, np.zeros(0)))]
    if states.kept_factors is not None or not intact.margins.deviations.is_set:
        for some in batches(limits, max(states.pattern.shape)):
            parts += _contenders(intact, some, floor, cutoff, clock)
    else:
        from pscopf.engine.kernel import contenders

        parts += contenders(intact, limits, floor, cutoff, clock)
    if len(problem.network.interfaces):  # The few pairs in which an interface has lost a line are always rows.
        limit, outage = (index.astype(np.intp) for index in states.reduced_interfaces.nonzero())
        parts.append(Rows.of(states, limit, outage, np.zeros_like(limit)))
    rows = Rows.joined([*parts, problem.derated])
    return Scan(intact, rows, intact.worst(rows), completed)


def _contenders(intact: IntactState, limits: Ints, floor: Floats, cutoff: Floats, clock: Clock) -> list[Rows]:
    """What the compiled kernel does, for a grid so small that all its factors are kept, or for margins of no set."""
    problem, states, margins, parts = intact.problem, intact.problem.states, intact.margins, []
    factors, is_set = states.factors(limits), margins.deviations.is_set
    doubts = states.summed(margins.spread[states.lost] * is_set) @ np.abs(factors)
    left_out = states.unscanned[limits].T.toarray()
    for group, (outages, phase) in enumerate(intact.groups):
        if not len(outages):
            continue
        change, doubt = states.summed(intact.taken[int(group == 1)])[outages] @ factors, doubts[outages]
        if group == 1:
            change += intact.decisions.correction[outages] @ problem.per_correction[limits].T
        for side, sign in enumerate(SIGN):
            added = -doubt if is_set else margins.outage_rise(clock)[side][:, limits][outages]
            least = np.where(left_out[outages], -np.inf, sign * change + added)
            best, each = least.argmax(axis=0), np.arange(len(limits))
            record = np.maximum(least[best, each], floor[group, side, limits])
            kept = least + 2 * doubt > np.minimum(record + NEGLIGIBLE, cutoff[group, side, limits])
            kept[best, each] |= ~(least[best, each] <= floor[group, side, limits])
            outage, limit = np.nonzero(kept)
            parts.append(Rows.of(states, limits[limit], outages[outage], np.full(len(limit), side), phase))
    return parts
