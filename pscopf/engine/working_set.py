"""The rows that screening has found it needs in one period, and where it looks for more."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.scan import VIOLATION, Scan, scan
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.limits import CORRECTED, IMMEDIATE
from pscopf.model.problem import Problem
from pscopf.model.rows import NO_POOL, Rows
from pscopf.progress import Clock
from pscopf.uncertainty.caps import capped_keys
from pscopf.uncertainty.sets import Box, UncertaintySet

_NEAR = 1.0  # MW
_FIRST_DEPTH = 2  # rows that a broken limit gets in its first round
_DEEPENING = 4  # and how many times more each time it breaks again, where each outage has corrections of its own
# Between complete scans, a limit is watched if outages this much worse than at the last one would break it.
_WORSENING = 2.0
_MANY_LINES = 100
_POOL_DEPTH = 16


class WorkingSet:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.parts = problem, list[Rows]()
        self._present: set[tuple[int, ...]] = set()
        self._vertices: Counter[tuple[int, ...]] = Counter()
        self._depth = np.full(problem.elements.limits, _FIRST_DEPTH)
        if problem.pools:  # Once the largest units are held back, the next ones set the reserve.
            self._depth[problem.pools.leader] = _POOL_DEPTH
        # By (side, limit): what the worst outage added to the intact reach in the last complete scan.
        self.impact: Floats | None = None
        self._has_rows = np.zeros(problem.elements.limits, dtype=bool)
        self._near = _NEAR * (not problem.rows_have_points or problem.chooses_caps)
        self.hints: Rows | None = None
        self.is_small = problem.states.kept_factors is not None

    def __len__(self) -> int:
        return len(self._present)

    def rows(self) -> Rows:
        return Rows.joined(self.parts or [Rows.none(self.problem.states)])

    def _every(self, intact: IntactState) -> Bools:
        """By limit: whether a scan should find all its broken states, and not just the worst."""
        # One that is broken with no outage is broken after nearly each.
        holds = (intact.reach < intact.allowed[CORRECTED] + _NEAR / 1000).all(axis=0)
        return ((self._depth > _FIRST_DEPTH) & holds) | (self.problem.reach[: len(holds)] > 0) | self.is_small

    def scan_all(self, intact: IntactState, clock: Clock) -> Scan:
        found = scan(intact, clock, every=self._every(intact), near=self._near)
        if self.parts:  # A dispatch that ignores the grid says little about the ones to come.
            self.impact = np.maximum(found.envelope[0][CORRECTED:].max(axis=0) - intact.reach, 0.0)
        return found

    def scan_watched(self, intact: IntactState, clock: Clock) -> Scan:
        """A quick look at the limits that are likely to break. Only `scan_all` can call an answer secure."""
        assert self.impact is not None
        likely = intact.reach + _WORSENING * self.impact
        watched = (likely > intact.allowed[CORRECTED] - VIOLATION - self._near).any(axis=0)
        watched[self.problem.movable] = True
        return scan(intact, clock, np.flatnonzero(watched), self._every(intact), self._near)

    def add_broken(self, found: Scan, wind: UncertaintySet) -> Rows:
        """Add the worst rows of each broken limit. Returns those that are new.

        A row that is nearly broken would take a round of its own later, so each such limit's worst comes along.
        """
        is_broken = found.excess > VIOLATION
        if not is_broken.any():
            return found.rows.take(np.zeros(0, dtype=np.intp))
        at = np.flatnonzero(found.excess > -self._near)
        rows = found.rows.take(at)
        order = np.lexsort((rows.outage, -found.excess[at].round(7), rows.phase, rows.side, rows.limit))
        rows, is_broken = rows.take(order), is_broken[at][order]
        starts = np.flatnonzero(np.diff([rows.limit, rows.side, rows.phase], prepend=-1).any(axis=0))
        rank = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
        # A correction that breaks a limit of the corrected control itself is never worth another round.
        is_own = found.intact.is_corrected[rows.outage] & (self.problem.reach[rows.limit] > 0)
        chosen = np.where(is_broken, (rank < self._depth[rows.limit]) | is_own, rank == 0)
        if len(self.problem.movable):
            again = np.unique(rows.limit[is_broken & (rows.phase == CORRECTED) & ~is_own & self._has_rows[rows.limit]])
            self._depth[again] = np.minimum(self._depth[again] * _DEEPENING, len(self.problem.states))
        is_line = rows.limit < self.problem.elements.lines.stop
        if not self.parts and not self.is_small and (chosen & is_broken & is_line).sum() > _MANY_LINES:
            # Lines first. While a generator has only its bounds, one pivot can take many from end to end.
            chosen &= is_line
        rows = rows.take(np.flatnonzero(chosen))
        if self.hints:
            rows, self.hints = Rows.joined([rows, self.hints]), None
        return self.add(rows, found.intact, wind)

    def add(self, rows: Rows, intact: IntactState, wind: UncertaintySet, whole_box: bool = False) -> Rows:
        """Add rows at their worst wind points, with those that the next round would find broken because of them."""
        problem = self.problem
        parts = [self._fresh(self._pooled(self._at_points(rows, intact, wind)), whole_box)]
        if len(parts[0]) and len(problem.movable) and len(intact.allowed) > IMMEDIATE:
            twins = parts[0].take(np.flatnonzero((parts[0].phase == CORRECTED) & (parts[0].pool == NO_POOL)))
            twins = replace(twins, phase=np.full(len(twins), IMMEDIATE))
            parts.append(self._fresh(twins.take(np.flatnonzero(intact.worst(twins) > twins.pick(intact.allowed)))))
        if len(parts[0]):
            parts.append(
                self._fresh(self._at_points(self._link_limits(parts[0].outage), intact, wind, at_forecast=True))
            )
        if len(parts[0]) and problem.pools and problem.network.generators.corrective.any():
            leaders = self._both_sides(problem.pools.area_leaders, np.unique(parts[0].outage[parts[0].outage > 0]))
            parts.append(self._fresh(self._pooled(self._at_points(leaders, intact, wind))))
        if len(parts[0]) and problem.optimises_response and problem.study.control.optimise_shares:
            # Or the shares would flee, round after round, to whichever generator has no row yet.
            units = problem.elements.generators.start + np.flatnonzero(problem.sensitivities.share)
            usual = IntactState(
                problem, intact.decisions, replace(intact.margins, slopes=problem.sensitivities.per_farm)
            )
            parts.append(self._fresh(self._at_points(self._both_sides(units, np.zeros(1, np.intp)), usual, wind)))
        self.parts.append(new := Rows.joined(parts))
        self._has_rows[new.limit[new.outage > 0]] = True
        return new

    def _pooled(self, rows: Rows) -> Rows:
        return self.problem.pools.pooled(rows) if self.problem.pools else rows

    def _link_limits(self, outages: Ints) -> Rows:
        """A correction may swing a link from end to end, so its own limits come with the freedom to make one."""
        problem, links = self.problem, self.problem.elements.positions("hvdc")
        moving = np.unique(outages[outages > 0]) if np.isin(links, problem.movable).any() else outages[:0]
        follows = problem.optimises_response and problem.study.control.hvdc_follows_wind
        return self._both_sides(links, np.append(np.zeros(int(follows), np.intp), moving))

    def _both_sides(self, limits: Ints, outages: Ints) -> Rows:
        limit, outage, side = (axis.ravel() for axis in np.meshgrid(limits, outages, [0, 1]))
        return Rows.of(self.problem.states, limit, outage, side)

    def _at_points(self, rows: Rows, intact: IntactState, wind: UncertaintySet, at_forecast: bool = False) -> Rows:
        problem, margins = self.problem, intact.margins
        if not problem.rows_have_points:
            return replace(rows, point=np.zeros(len(rows), dtype=np.intp), whole_box=np.zeros(len(rows), dtype=bool))
        slopes = rows.slopes(margins.slopes)
        key = margins.wind.worst(slopes)
        if problem.chooses_caps:
            cap = intact.decisions.cap
            reference = cap if problem.reference_caps is None else problem.reference_caps
            key = capped_keys(wind, problem.network.farms, key, slopes, cap, reference)
        elif at_forecast or isinstance(wind, Box):
            # Over a box a link's row carries its whole margin, and needs no vertex.
            key[np.isin(rows.limit, problem.elements.positions("hvdc"))] = 0
        return replace(rows, point=key, whole_box=np.full(len(rows), isinstance(wind, Box)))

    def _fresh(self, rows: Rows, whole_box: bool = False) -> Rows:
        """Those that apply and are not yet present.

        Vertex after vertex converges slowly, so under an optimised response a line that breaks again is given the
        whole box. A generator usually feels only the total error, and then two vertices are all it needs.
        """
        problem, new, whole = self.problem, [], []
        applies = rows.applies(problem.states) & np.isfinite(rows.pick(problem.bounds))
        keys = np.column_stack([rows.limit, rows.outage, rows.side, rows.phase, rows.pool, rows.point])
        for at, key in zip(np.flatnonzero(applies).tolist(), map(tuple, keys[applies].tolist()), strict=True):
            if key in self._present:
                continue
            self._present.add(key)
            new.append(at)
            is_vertex = problem.optimises_response and rows.whole_box[at] and any(key[5:])
            self._vertices[key[:4]] += is_vertex * (1 + whole_box)
            whole.append(is_vertex and self._vertices[key[:4]] > (1 if key[0] < problem.elements.lines.stop else 2))
        return replace(rows.take(np.array(new, dtype=np.intp)), whole_box=np.array(whole, dtype=bool))
