"""Solve with a working set of rows, scan every pair, add the worst, and stop only on a clean scan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pscopf.engine import goals
from pscopf.engine.branching import branch
from pscopf.engine.intact import IntactState
from pscopf.engine.scan import Scan
from pscopf.engine.working_set import WorkingSet
from pscopf.errors import InputError, SolverError, TimeLimitError
from pscopf.grid.names import Names
from pscopf.grid.network import Ints, Labels, labels
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.declaration import Declaration
from pscopf.model.extension import declare
from pscopf.model.limits import add_every_limit, add_listed_limits, add_shifted_angle_limits
from pscopf.model.problem import Decisions, ExtraConstraints, Problem
from pscopf.model.responses import response_type
from pscopf.model.rows import NO_POOL, SIDES, Rows, soft_limits
from pscopf.model.solution import LEAST_PRICE, ModelSolution
from pscopf.progress import Clock
from pscopf.solvers.live import LiveModel, Optimum
from pscopf.uncertainty.sets import Box, UncertaintySets

_SAME_COST = 2e-8  # relative
# A link's limit or an area's balance gives way only where no line or generator can.
_LAST_RESORT = 1000.0
_MANY_CAPS, _MANY_PERIODS = 50, 6
TIGHT = 1e-3  # MW of headroom


@dataclass(frozen=True, eq=False)
class SecureSolution:
    """Decisions that have passed a scan of every pair, in each period."""

    scans: Sequence[Scan]
    solved: ModelSolution
    priced: ModelSolution  # the solve whose duals are the prices
    doubt: str = ""  # why a cheaper answer may exist, unless none can
    gap: float | None = None  # with integers: the share of the objective within which it is proved cheapest

    @property
    def optimum(self) -> Optimum:
        return self.solved.optimum

    @property
    def objective(self) -> float:
        return self.solved.objective

    @property
    def problems(self) -> Sequence[Problem]:
        return self.solved.declaration.problems

    @property
    def by_period(self) -> list[tuple[Problem, Decisions]]:
        return list(zip(self.problems, self.solved.decisions, strict=True))

    def worst_outages(self, period: int) -> Ints:
        """By limit: the outage that brings it nearest to its bound, or furthest past it.

        Many outages may use up a limit just because they can. One with a shadow price is the one that has to.
        """
        last_scan = self.scans[period]
        peak, cause = (array.reshape(-1, array.shape[-1]) for array in last_scan.envelope)
        excess = peak - last_scan.intact.allowed.reshape(peak.shape)
        worst = cause[np.argmax(excess >= excess.max(axis=0) - TOLERANCE / 100, axis=0), np.arange(peak.shape[1])]
        for limit, outage, *_ in reversed(self.priced.binding(period)):
            worst[limit] = outage
        return worst.astype(np.intp)

    def tight_rows(self) -> list[Rows]:
        """By period, the declared rows that have next to no headroom."""
        tight = []
        for rows, last_scan in zip(self.solved.rows, self.scans, strict=True):
            headroom = rows.pick(last_scan.intact.allowed) - last_scan.intact.worst(rows)
            # Those of pools and shifted angles have a headroom of their own, and count as tight.
            headroom[(rows.pool != NO_POOL) | rows.is_angle] = 0
            survives = last_scan.intact.problem.states.survives(rows.limit, rows.outage)
            tight.append(rows.take(np.flatnonzero((headroom < TIGHT) & survives)))
        return tight


class Screening:
    """Solves coupled periods for any number of uncertainty sets, on one model and one solver for as long as it can."""

    def __init__(self, problems: Sequence[Problem], clock: Clock, extra: ExtraConstraints | None = None) -> None:
        self.problems, self.clock, self.extra, self.rounds = problems, clock, extra, 0
        self.study = problems[0].study
        self._working = [WorkingSet(problem) for problem in clock.in_time(problems)]
        self._prices = goals.EFFORT_PRICES if self._working[0].is_small else goals.LARGE_EFFORT_PRICES
        self._usual_goal = partial(goals.least_cost, self._prices[0])
        self._model: tuple[Declaration, LiveModel] | None = None
        self._goal: goals.Goal | None = None
        self._earlier: SecureSolution | None = None

    def changed(self, change: Callable[[Problem], Problem] = lambda problem: problem) -> "Screening":
        return Screening(list(map(change, self.problems)), self.clock, self.extra)

    def optimum(self, sets: UncertaintySets) -> SecureSolution | None:
        """The cheapest secure decisions, with the least corrections among them. None when there are none."""
        secured = self.secure(sets)
        for price in self._prices:
            if secured and price != self._prices[0]:
                secured = self._again(secured, sets, partial(goals.least_cost, price))
            if secured is None or not price or not secured.solved.declaration.builder.efforts:
                return secured
            # The same rows without the price bound the cost from below, and give duals that are free of it.
            declaration, live = self._aimed(sets, partial(goals.least_cost, 0.0))
            live.limits = {block.name for block in declaration.blocks}
            # Free corrections wander into slack rows, which on the largest grids takes longer than the solve did.
            for solve in (live.solve_without_slack, live.solve)[self._working[0].is_small :]:
                if (unpriced := solve(self.clock)) is None:
                    raise SolverError(f"The solver {live.name} called the same rows feasible and then infeasible.")
                priced = ModelSolution(declaration, unpriced)
                if secured.objective - priced.objective <= _SAME_COST * max(abs(secured.objective), 1):
                    secured = replace(secured, priced=priced)
                    # An interior-point solver stops before so small a price has had its effect.
                    return (self.break_ties(secured, sets) if live.is_interior else None) or secured
        raise AssertionError("the last effort price is zero, and always accepted")

    def break_ties(self, cheapest: SecureSolution, sets: UncertaintySets) -> SecureSolution | None:
        """The one answer of the same cost that `least_effort` picks. None when the solver cannot find it."""
        self.clock.stage = "breaking ties"
        try:
            for leeway in goals.LEEWAYS:
                try:
                    if chosen := self._again(cheapest, sets, partial(goals.least_effort, cheapest.solved, leeway)):
                        return replace(chosen, priced=cheapest.priced)
                except TimeLimitError:
                    raise
                except SolverError:
                    continue
            return None
        finally:
            self._model = None  # it now holds the cost, and serves no other goal

    def secure(self, sets: UncertaintySets, goal: goals.Goal | None = None) -> SecureSolution | None:
        """Screen to a clean scan, minimising cost and priced effort unless there is another `goal`."""
        goal, self.clock.is_lenient = goal or self._usual_goal, False
        if self._model:
            self._model[1].hold(None)
        relaxed = self._screened(sets, goal)
        assert self._model is not None
        declaration, live = self._model
        if relaxed is None or not live.has_integers:
            return relaxed
        live.limits, asked = {block.name for block in declaration.blocks}, self.study.solver.gap
        screen = partial(self._screened, sets, goal)
        if (branched := branch(live, relaxed, screen, asked, self.clock, self._earlier)) is None:
            return None
        doubt = f"The search stopped early, so an answer up to {branched[1]:.2%} cheaper may exist."
        return replace(branched[0], gap=branched[1], doubt=doubt if branched[1] > asked + _SAME_COST else "")

    def _again(self, first: SecureSolution, sets: UncertaintySets, goal: goals.Goal) -> SecureSolution | None:
        """For another goal, with any integers as they are."""
        secured = self._screened(sets, goal)
        return secured and replace(secured, doubt=first.doubt, gap=first.gap)

    def _screened(self, sets: UncertaintySets, goal: goals.Goal) -> SecureSolution | None:
        """Integers are relaxed, unless the model holds them."""
        is_first = self._screens and not self._model and not any(self._working) and goal is self._usual_goal
        if is_first and response_type(self.problems[0], sets[0]).decides_slopes:
            # Rounds are cheap under a fixed response, and find nearly the rows that an optimised one needs.
            # Without this start, 2,869 buses take over 2.5 times as long.
            fixed = Screening([replace(problem, held_response=problem.idle) for problem in self.problems], self.clock)
            if start := fixed._screened(sets, fixed._usual_goal):
                self.seed(start, sets)
            self.rounds += fixed.rounds
        elif is_first and self.problems[0].has_caps and self.problems[0].network.farms.cappable.sum() >= _MANY_CAPS:
            # A row has two terms for each cap, and most rows of a first round never bind. At the forecast it has none.
            calm = Screening([replace(problem, errors=problem.errors[:0]) for problem in self.problems], self.clock)
            if start := calm._screened(
                [Box.forecast(len(each.network.farms)) for each in self.problems], calm._usual_goal
            ):
                self.seed(start, sets)
            self.rounds += calm.rounds
        is_scouted = self._screens and not self._model and not any(self._working) and self._scout(sets, goal)
        before = self._model
        declaration, live = self._aimed(sets, goal)
        rough, was_scanned = self._screens and self._model is not before, False
        while True:
            self.rounds += 1
            self.clock.say(f"round {self.rounds}, solving with {sum(map(len, self._working)):,} rows")
            if (optimum := live.solve(self.clock, rough)) is None:
                return None
            solved = ModelSolution(declaration, optimum)
            for working, decisions, uncertainty in zip(self._in_time, solved.decisions, sets, strict=True):
                working.move_to(decisions, uncertainty)
            if is_scouted:
                is_scouted = False
                if self._add([working.add_hints() for working in self._in_time]):
                    continue
            self.clock.say(f"round {self.rounds}, checking {len(self.problems[0].states) - 1:,} outages")
            if self._screens and self._add([each.add_broken(each.look(self.clock)) for each in self._in_time]):
                continue
            if was_scanned and not optimum.exact:  # The last complete scan must be of an exact answer anyway.
                rough = False
                continue
            scans, was_scanned = [working.scan_all(self.clock) for working in self._in_time], True
            if self._screens and self._add(list(map(WorkingSet.add_broken, self._in_time, scans))):
                continue
            if not optimum.exact:
                rough = False
                continue
            _require_clean(scans, live.name)
            if goal is not self._usual_goal:
                return SecureSolution(scans, solved, solved)
            _require_bounded(solved)
            # A row that only holds back a correction has a dual of about the effort price, and does not bind the cost.
            least = max(LEAST_PRICE, 50 * self._prices[0] * bool(declaration.builder.efforts))
            return SecureSolution(scans, solved, replace(solved, least_price=least))

    def _scout(self, sets: UncertaintySets, goal: goals.Goal) -> bool:
        """Of many periods, solve the heaviest alone. Its tight rows then take the place of a first scan, whose dispatch
        ignores the grid, and most of whose rows never bind."""
        if len(self.problems) < _MANY_PERIODS or self._working[0].is_small or self._working[0].hints:
            return False
        at = int(np.argmax([problem.network.demand.sum() for problem in self.problems]))
        alone, problem = Screening([self.problems[at]], self.clock), self.problems[at]
        if start := alone._screened([sets[at]], alone._usual_goal if goal is self._usual_goal else goal):
            (rows,) = start.tight_rows()
            self.hint(problem.elements.label[rows.limit], problem.states.label[rows.outage], labels(SIDES)[rows.side])
        return start is not None

    def hint(self, limits: Labels, outages: Labels, sides: Labels) -> None:
        """Rows by their labels, such as those that bound the hour before, to join the first that are found.

        That saves a tenth of the rounds, and at least a tenth of the time, over uncoupled hours at 73 and 2,869 buses.
        """
        for working in self._working:
            problem = working.problem
            known = (problem.elements.label, problem.states.label, SIDES)
            pairs = zip(known, (limits, outages, sides), strict=True)
            at = np.array([pd.Index(every).get_indexer(wanted) for every, wanted in pairs])
            working.hints = Rows.of(problem.states, *at[:, (at >= 0).all(axis=0)])

    def follow(self, earlier: SecureSolution) -> None:
        """Begin from a solution of the same periods with other deratings or demand, and leave it only to save cost."""
        self._earlier = earlier
        for working, rows in zip(self._working, earlier.tight_rows(), strict=True):
            working.hints = Rows.of(working.problem.states, rows.limit, rows.outage, rows.side, rows.phase)

    def seed(self, start: SecureSolution, sets: UncertaintySets) -> None:
        """Begin from the rows that are tight in a like problem. Those of lines get the whole box at once."""
        for at, rows in enumerate(start.tight_rows()):
            decisions, farms = start.solved.decisions[at], self.problems[at].network.farms
            decisions = replace(decisions, cap=np.where(farms.cappable, decisions.cap.clip(max=farms.capacity), np.inf))
            intact = IntactState.of(self.problems[at], decisions, sets[at])
            self._working[at].add(rows.take(np.flatnonzero(~rows.is_angle)), intact, whole_box=True)
            self._working[at].impact = np.maximum(start.scans[at].envelope[0][1] - intact.peak, 0.0)

    def declare(self, sets: UncertaintySets) -> Declaration:
        """A new model, on the rows found so far."""
        declaration = declare(self.problems, sets, self.extra, self.clock)
        add_shifted_angle_limits(declaration)
        if self._earlier:
            goals.stay_near(self._earlier.solved, declaration)
        if not self._screens:
            add_every_limit(declaration)
        elif any(self._working):
            add_listed_limits(declaration, [working.rows() for working in self._working])
        return declaration

    @property
    def _in_time(self) -> Iterator[WorkingSet]:
        return self.clock.in_time(self._working)

    @property
    def _screens(self) -> bool:
        # Rows at single samples depend on the caps, so no full model holds them all.
        return self.study.formulation.screening or self.problems[0].reference_caps is not None

    def _add(self, parts: list[Rows]) -> bool:
        """Hand the new rows to the model. Returns whether there are any."""
        assert self._model is not None
        if any(map(len, parts)):
            declaration, live = self._model
            add_listed_limits(declaration, parts, f"_{self.rounds}")
            define_flows(declaration, live)
        return any(map(len, parts))

    def _aimed(self, sets: UncertaintySets, goal: goals.Goal) -> tuple[Declaration, LiveModel]:
        """The model for these sets and this goal. It is built anew only if its coefficients would change.

        If it were built for each set, discarding 40 samples would take over 2.5 times as long.
        """
        if self._model and any(new is not old for new, old in zip(sets, self._model[0].response.sets, strict=True)):
            response, live = self._model[0].response, self._model[1]
            if response.follows_its_sets and type(response) is response_type(self.problems[0], sets[0]):
                for name, rhs in response.moved(tuple(sets)):
                    live.set_rhs(name, rhs)
            else:
                self._model = None
        if self._model is None:
            declaration = self.declare(tuple(sets))
            self._model, self._goal = (declaration, LiveModel(declaration.model, self.study.solver)), None
            define_flows(*self._model)
        if goal is not self._goal:
            goal(*self._model)
            self._goal = goal
        return self._model


class Relaxation:
    """The same problem with every limit soft, for the least overload that an infeasible one would need."""

    def __init__(self, hard: Screening) -> None:
        # The balance at the forecast gives way last, or it would share the blame for what an outage does.
        self._screenings = [hard.changed(partial(_softened, balanced=balanced)) for balanced in (True, False)]

    def solve(self, sets: UncertaintySets) -> SecureSolution | None:
        """None only if constraints that are no limits contradict each other, such as ramps or a user's own."""
        solutions = (screening.secure(sets, goals.least_overload) for screening in self._screenings)
        return next(filter(None, solutions), None)


def _softened(problem: Problem, balanced: bool) -> Problem:
    penalty = np.where(soft_limits(problem.elements), 1.0, _LAST_RESORT)
    penalty[problem.elements.generators][problem.network.generators.committable] = np.inf
    return replace(problem, penalty=penalty, balanced=balanced, is_relaxed=True)


def define_flows(declaration: Declaration, live: LiveModel) -> None:
    """Define the flows that any row or cost mentions, a user's included."""
    for flows in (declaration.variables.flows, declaration.response.flows):
        if flows and flows.flow is not None:
            priced = [cost.price.values != 0 for cost in declaration.builder.costs if cost.variable is flows.flow]
            flows.define(np.any([live.mentioned(flows.flow), *priced], axis=0))


def _require_clean(scans: Sequence[Scan], solver: str) -> None:
    """What is left are rows that the solver was given, so more rounds could not mend them."""
    for scan in scans:
        if not scan.excess.max(initial=0.0) <= TOLERANCE:
            problem, worst = scan.intact.problem, int(np.argmax(scan.excess))
            limit = Names(problem.network).describe(problem.elements.label[scan.rows.limit[worst]])
            raise SolverError(
                f"The answer of {solver} passes the limit of {limit} by {scan.excess[worst]:.3g} MW, so no dispatch "
                "is given. Tighten its tolerances, or try another solver."
            )


def _require_bounded(solved: ModelSolution) -> None:
    """A stand-in for an infinite limit must not be what keeps the cost from falling."""
    builder, problems = solved.declaration.builder, solved.declaration.problems
    if all(np.isinf(problem.far) for problem in problems):
        return
    dispatch = builder.model.variables["dispatch"]
    reduced = builder.split(solved.optimum.reduced_costs(dispatch), *builder.axes["dispatch"])
    for problem, output, price in zip(problems, solved.values("dispatch") or (), reduced, strict=True):
        if (stuck := (np.abs(output) > 0.999 * problem.far) & (np.abs(price) > LEAST_PRICE)).any():
            raise InputError(
                f"{problem.network.name}: the cost falls without end as generator "
                f"{problem.network.generators.label[stuck][0]} trades with another that has no limit. Give them "
                "limits, or rate the lines between them."
            )
