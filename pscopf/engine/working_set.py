"""The rows that screening has found it needs in one period, and where it looks for more."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.scan import VIOLATION, Scan, scan
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.problem import Problem
from pscopf.model.rows import CORRECTED, Rows
from pscopf.progress import Clock

TIGHT = 1e-3  # MW of headroom
_FIRST_DEPTH = 2  # rows that a broken limit gets in its first round
# And how many times more each time it breaks again, where each outage has corrections of its own.
# Without this, 9,241 buses take 53 rounds and not 8, and 2.8 times as long.
_DEEPENING = 4
# Between complete scans, a limit is watched if outages this much worse than at the last one would break it.
# At 78,484 buses that look takes 3 s and a complete scan 22 s, which saves a sixth of the solve.
_WORSENING = 2.0
_MANY_LINES = 100


class WorkingSet:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.parts = problem, list[Rows]()
        self._present: set[tuple[int, ...]] = set()
        self._vertices: Counter[tuple[int, ...]] = Counter()
        self._depth = np.full(problem.elements.limits, _FIRST_DEPTH)
        # By (side, limit): what the worst outage added to the intact peak in the last complete scan.
        self.impact: Floats | None = None
        self._has_rows = np.zeros(problem.elements.limits, dtype=bool)
        self.hints: Rows | None = None
        self.is_small = problem.states.kept_factors is not None

    def __len__(self) -> int:
        return len(self._present)

    def rows(self) -> Rows:
        return Rows.joined(self.parts or [Rows.none(self.problem.states)])

    def _every(self, intact: IntactState) -> Bools:
        """By limit: whether a scan should find all its broken states, and not just the worst."""
        # One that is broken with no outage is broken after nearly each.
        holds = (intact.peak < intact.allowed[CORRECTED] + TIGHT).all(axis=0)
        return ((self._depth > _FIRST_DEPTH) & holds) | (self.problem.corrective[: len(holds)] > 0) | self.is_small

    @property
    def can_watch(self) -> bool:
        return self.impact is not None and not self.is_small

    def scan_all(self, intact: IntactState, clock: Clock) -> Scan:
        complete = scan(intact, clock, every=self._every(intact))
        if self.parts:  # A dispatch that ignores the grid says little about the ones to come.
            self.impact = np.maximum(complete.envelope[0][CORRECTED:].max(axis=0) - intact.peak, 0.0)
        return complete

    def scan_likely(self, intact: IntactState, clock: Clock) -> Scan:
        """A quick look at the limits that are likely to break. Only `scan_all` can call an answer secure."""
        if self.impact is None:
            return self.scan_all(intact, clock)
        likely = intact.peak + _WORSENING * self.impact
        watched = (likely > intact.allowed[CORRECTED] - VIOLATION).any(axis=0)
        watched[self.problem.movable] = True
        return scan(intact, clock, np.flatnonzero(watched), self._every(intact))

    def add_broken(self, result: Scan) -> Rows:
        """Add the most violated rows of each broken limit. Returns those that are new."""
        broken, intact = np.flatnonzero(result.excess > VIOLATION), result.intact
        rows = result.rows.take(broken)
        if not len(rows):
            return rows
        rows = rows.take(np.lexsort((rows.outage, -result.excess[broken].round(7), rows.phase, rows.side, rows.limit)))
        starts = np.flatnonzero(np.diff([rows.limit, rows.side, rows.phase], prepend=-1).any(axis=0))
        rank = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
        # Where a correction breaks its own control's limit, take every row. With corrective generators at 2,869
        # buses, that makes 8 rounds of 22, in 0.6 of the time.
        is_own = intact.is_corrected[rows.outage] & (self.problem.corrective[rows.limit] > 0)
        chosen = (rank < self._depth[rows.limit]) | is_own
        if len(self.problem.movable):
            again = np.unique(rows.limit[(rows.phase == CORRECTED) & ~is_own & self._has_rows[rows.limit]])
            self._depth[again] = np.minimum(self._depth[again] * _DEEPENING, len(self.problem.states))
        is_line = rows.limit < self.problem.elements.lines.stop
        if not self.parts and not self.is_small and (chosen & is_line).sum() > _MANY_LINES:
            # Lines first. While a generator has only its bounds, one pivot can take many from end to end.
            # Without this, 2,869 and 9,241 buses take 1.2 to 1.4 times as long.
            chosen &= is_line
        rows = rows.take(np.flatnonzero(chosen))
        if self.hints:
            rows, self.hints = Rows.joined([rows, self.hints]), None
        return self.add(rows, intact)

    def add(self, rows: Rows, intact: IntactState, whole_box: bool = False) -> Rows:
        """Add rows at their worst wind points, and the links' limits in their states. Returns those that are new."""
        rows = self._new(intact.at_worst_points(rows), whole_box)
        if len(rows):
            rows = Rows.joined([rows, self._new(self._link_limits(np.unique(rows.outage[rows.outage > 0]), intact))])
        self.parts.append(rows)
        self._has_rows[rows.limit[rows.outage > 0]] = True
        return rows

    def _link_limits(self, outages: Ints, intact: IntactState) -> Rows:
        """A correction may swing a link from end to end, so its limits come with the freedom to make one.

        Without them, 2,869 and 9,241 buses take one or two more rounds, and about 1.2 times as long.
        """
        problem, links, is_optimised = (
            self.problem,
            self.problem.elements.positions("hvdc"),
            intact.response.decides_slopes,
        )
        outages = outages if np.isin(links, problem.movable).any() else outages[:0]
        outages = np.append(0, outages) if is_optimised and problem.study.control.hvdc_follows_wind else outages
        limit, outage, side = (axis.ravel() for axis in np.meshgrid(links, outages, [0, 1]))
        rows = intact.at_worst_points(Rows.of(problem.states, limit, outage, side))
        return rows.at(0 * rows.point) if is_optimised else rows

    def _new(self, rows: Rows, whole_box: bool = False) -> Rows:
        """Those that apply and are not yet present.

        Under an optimised response, a line that breaks again is given the whole box: vertex after vertex takes over
        2.5 times as long at 2,869 buses. A generator usually feels only the total error, and two vertices do for it.
        """
        problem, new, whole = self.problem, [], []
        applies = rows.applies(problem.states) & np.isfinite(rows.pick(problem.bounds))
        keys = np.column_stack([rows.limit, rows.outage, rows.side, rows.phase, rows.point])
        for at, key in zip(np.flatnonzero(applies).tolist(), map(tuple, keys[applies].tolist()), strict=True):
            if key in self._present:
                continue
            self._present.add(key)
            new.append(at)
            is_vertex = bool(rows.whole_box[at])
            self._vertices[key[:4]] += is_vertex * (1 + whole_box)
            whole.append(is_vertex and self._vertices[key[:4]] > (1 if key[0] < problem.elements.lines.stop else 2))
        return replace(rows.take(np.array(new, dtype=np.intp)), whole_box=np.array(whole, dtype=bool))
