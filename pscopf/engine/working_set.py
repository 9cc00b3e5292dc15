"""The rows that screening has found it needs in one period, and where it looks for more."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pscopf.engine.intact import IntactState, Margins
from pscopf.engine.scan import VIOLATION, Scan, scan
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.problem import Decisions, Problem
from pscopf.model.rows import CORRECTED, IMMEDIATE, NO_POOL, Rows
from pscopf.progress import Clock
from pscopf.uncertainty.sets import UncertaintySet

_NEAR = 1.0  # MW
_FIRST_DEPTH = 2  # rows that a broken limit gets in its first round
# And how many times more each time it breaks again, where each outage has corrections of its own.
# Without this, 9,241 buses take 53 rounds and not 8, and 2.8 times as long.
_DEEPENING = 4
# Between complete scans, a limit is watched if outages this much worse than at the last one would break it.
# At 78,484 buses that look takes 3 s and a complete scan 22 s, which saves a sixth of the solve.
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
        # By (side, limit): what the worst outage added to the intact peak in the last complete scan.
        self.impact: Floats | None = None
        self._has_rows = np.zeros(problem.elements.limits, dtype=bool)
        # A unit that nothing moves may stand at its limit, yet its set-point's bounds hold it. Solar plants mostly do.
        self._can_move, units = np.ones(problem.elements.limits, dtype=bool), problem.network.generators
        self._can_move[problem.elements.generators] = (units.participation + units.corrective > 0) | units.holds_reserve
        self._margins: Margins | None = None
        self._complete: Scan | None = None  # the last scan of every pair
        self.hints: Rows | None = None
        self.is_small = problem.states.kept_factors is not None

    def __len__(self) -> int:
        return len(self._present)

    def rows(self) -> Rows:
        return Rows.joined(self.parts or [Rows.none(self.problem.states)])

    def _every(self, intact: IntactState) -> Bools:
        """By limit: whether a scan should find all its broken states, and not just the worst."""
        # One that is broken with no outage is broken after nearly each.
        holds = (intact.peak < intact.allowed[CORRECTED] + _NEAR / 1000).all(axis=0)
        return ((self._depth > _FIRST_DEPTH) & holds) | (self.problem.corrective[: len(holds)] > 0) | self.is_small

    def move_to(self, decisions: Decisions, uncertainty: UncertaintySet) -> None:
        """What the next scans are of."""
        self._intact = IntactState.of(self.problem, decisions, uncertainty, self._margins)
        self._margins = self._intact.margins

    @property
    def _is_scanned(self) -> bool:
        """Whether the last complete scan was of these very decisions. Discarding takes 1.2 times as long without."""
        if self._complete is None or self._complete.intact.margins is not self._margins:
            return False
        old, new = vars(self._complete.intact.decisions), vars(self._intact.decisions)
        decided = ("settings", "overload", "correction", "on", "reserve", "costs")
        return all(np.array_equal(old[name], new[name]) for name in decided)

    def scan_all(self, clock: Clock) -> Scan:
        if self._complete is None or not self._is_scanned:
            intact = self._intact
            # Over samples, the margins of limits that are far from binding are dear, and only a report needs them.
            is_brief = intact.margins.deviations.is_finite and self.impact is not None and not self.is_small
            limits = np.arange(self.problem.elements.limits) if is_brief else None
            self._complete = complete = scan(intact, clock, limits, self._every(intact), _near(intact))
            if self.parts and not is_brief:  # A dispatch that ignores the grid says little about the ones to come.
                self.impact = np.maximum(complete.envelope[0][CORRECTED:].max(axis=0) - intact.peak, 0.0)
        return self._complete

    def look(self, clock: Clock) -> Scan:
        """The cheapest scan that is likely to find broken limits. Only `scan_all` can call an answer secure."""
        if self.impact is None or self.is_small or self._is_scanned:
            return self.scan_all(clock)
        intact = self._intact
        likely = intact.peak + _WORSENING * self.impact
        watched = (likely > intact.allowed[CORRECTED] - VIOLATION - _near(intact)).any(axis=0)
        watched[self.problem.movable] = True
        return scan(intact, clock, np.flatnonzero(watched), self._every(intact), _near(intact))

    def add_broken(self, last_scan: Scan) -> Rows:
        """Add the worst rows of each broken limit. Returns those that are new.

        A row that is nearly broken would take a round of its own later, so each such limit's worst comes along.
        """
        is_broken = last_scan.excess > VIOLATION
        if not is_broken.any():
            return last_scan.rows.take(np.zeros(0, dtype=np.intp))
        at = np.flatnonzero(
            is_broken | ((last_scan.excess > -_near(last_scan.intact)) & self._can_move[last_scan.rows.limit])
        )
        rows = last_scan.rows.take(at)
        order = np.lexsort((rows.outage, -last_scan.excess[at].round(7), rows.phase, rows.side, rows.limit))
        rows, is_broken = rows.take(order), is_broken[at][order]
        starts = np.flatnonzero(np.diff([rows.limit, rows.side, rows.phase], prepend=-1).any(axis=0))
        rank = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
        # Where a correction breaks its own control's limit, take every row. With corrective generators at 2,869
        # buses, that makes 8 rounds of 22, in 0.6 of the time.
        is_own = last_scan.intact.is_corrected[rows.outage] & (self.problem.corrective[rows.limit] > 0)
        chosen = np.where(is_broken, (rank < self._depth[rows.limit]) | is_own, rank == 0)
        if len(self.problem.movable):
            again = np.unique(rows.limit[is_broken & (rows.phase == CORRECTED) & ~is_own & self._has_rows[rows.limit]])
            self._depth[again] = np.minimum(self._depth[again] * _DEEPENING, len(self.problem.states))
        is_line = rows.limit < self.problem.elements.lines.stop
        if not self.parts and not self.is_small and (chosen & is_broken & is_line).sum() > _MANY_LINES:
            # Lines first. While a generator has only its bounds, one pivot can take many from end to end.
            # Without this, 2,869 and 9,241 buses take 1.2 to 1.4 times as long.
            chosen &= is_line
        rows = rows.take(np.flatnonzero(chosen))
        if self.hints:
            rows, self.hints = Rows.joined([rows, self.hints]), None
        return self.add(rows, last_scan.intact)

    def add_hints(self) -> Rows:
        rows, self.hints = self.hints, None
        return self.add(rows or Rows.none(self.problem.states), self._intact)

    def add(self, rows: Rows, intact: IntactState, whole_box: bool = False) -> Rows:
        """Add rows at their worst wind points, with those that the next round would find broken because of them."""
        parts = [self._fresh(self._pooled(intact.at_worst_points(rows)), whole_box)]
        if len(parts[0]):
            parts += map(self._fresh, self._companions(parts[0], intact))
        self.parts.append(new := Rows.joined(parts))
        self._has_rows[new.limit[new.outage > 0]] = True
        return new

    def _companions(self, rows: Rows, intact: IntactState) -> Iterator[Rows]:
        """Each kind, like the rows that are nearly broken, saves at most a few rounds.

        Without them all, 9,241 buses took 1.2 times as long, and an optimised response at 2,869 buses 1.9 times.
        """
        problem, control, is_optimised = self.problem, self.problem.study.control, intact.response.decides_slopes
        outages, base = np.unique(rows.outage[rows.outage > 0]), np.zeros(1, np.intp)
        if len(problem.movable) and len(intact.allowed) > IMMEDIATE:
            twins = rows.take(np.flatnonzero((rows.phase == CORRECTED) & (rows.pool == NO_POOL)))
            twins = replace(twins, phase=np.full(len(twins), IMMEDIATE))
            yield twins.take(np.flatnonzero(intact.worst(twins) > twins.pick(intact.allowed)))

        # A correction may swing a link from end to end, so its own limits come with the freedom to make one.
        links = problem.elements.positions("hvdc")
        moving = outages if np.isin(links, problem.movable).any() else outages[:0]
        moving = np.append(base, moving) if is_optimised and control.hvdc_follows_wind else moving
        limits = intact.at_worst_points(self._both_sides(links, moving))
        yield replace(limits, point=0 * limits.point) if is_optimised else limits

        # Branching would else take corrections from units that are off, one round after another.
        switched = problem.elements.generators.start + np.flatnonzero(problem.network.generators.committable)
        yield intact.at_worst_points(self._both_sides(np.intersect1d(switched, problem.movable), outages))

        if problem.pools and problem.network.generators.corrective.any():
            area_leaders = problem.pools.leader[len(problem.pools.parent) :]
            yield self._pooled(intact.at_worst_points(self._both_sides(area_leaders, outages)))
        if is_optimised and control.optimise_shares:
            # Without these the shares would move, round after round, to whichever generator has no row yet.
            units = problem.elements.generators.start + np.flatnonzero(problem.sensitivities.participation_factor)
            by_agc = replace(intact, margins=replace(intact.margins, slopes=problem.sensitivities.per_farm))
            yield by_agc.at_worst_points(self._both_sides(units, base))

    def _pooled(self, rows: Rows) -> Rows:
        return self.problem.pools.pooled(rows) if self.problem.pools else rows

    def _both_sides(self, limits: Ints, outages: Ints) -> Rows:
        limit, outage, side = (axis.ravel() for axis in np.meshgrid(limits, outages, [0, 1]))
        return Rows.of(self.problem.states, limit, outage, side)

    def _fresh(self, rows: Rows, whole_box: bool = False) -> Rows:
        """Those that apply and are not yet present.

        Under an optimised response, a line that breaks again is given the whole box: vertex after vertex takes over
        2.5 times as long at 2,869 buses. A generator usually feels only the total error, and two vertices do for it.
        """
        problem, applies, new, whole = self.problem, self.problem.holds(rows), [], []
        keys = np.column_stack([rows.limit, rows.outage, rows.side, rows.phase, rows.pool, rows.point])
        for at, key in zip(np.flatnonzero(applies).tolist(), map(tuple, keys[applies].tolist()), strict=True):
            if key in self._present:
                continue
            self._present.add(key)
            new.append(at)
            is_vertex = bool(rows.whole_box[at])
            self._vertices[key[:4]] += is_vertex * (1 + whole_box)
            whole.append(is_vertex and self._vertices[key[:4]] > (1 if key[0] < problem.elements.lines.stop else 2))
        return replace(rows.take(np.array(new, dtype=np.intp)), whole_box=np.array(whole, dtype=bool))


def _near(intact: IntactState) -> float:
    """MW within which a limit counts as nearly broken. Not under an optimised response, whose rows are dear."""
    return 0.0 if intact.response.decides_slopes else _NEAR
