"""Exact screening: solve with a working set, sweep every pair, add the worst, and stop only on a clean sweep."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pscopf.errors import InputError, SolverError, TimeLimitError
from pscopf.formulations.declaration import Declaration
from pscopf.formulations.problem import Decisions, Problem
from pscopf.formulations.rows import Rows, every_row
from pscopf.formulations.sweep import Envelope, Intact, sweep
from pscopf.formulations.ties import LEEWAYS, Goal, least_effort
from pscopf.formulations.working_set import WorkingSet
from pscopf.grid.elements import TOLERANCE
from pscopf.grid.network import Floats, Ints
from pscopf.progress import Clock
from pscopf.solvers.checked import CheckedSolver
from pscopf.solvers.program import Program, Solution, from_linopy
from pscopf.uncertainty.sets import WindSet

# Prices for each MW of correction, tried in turn until one proves too small to change the cost. Without one, free
# corrections would swing from round to round; with one, the answer also has the least corrections at its cost.
EFFORT_PRICES = (1e-5, 1e-7, 0.0)
_LEAST_PRICE = 1e-6  # smaller duals are the solver's noise
_SAME_COST = 2e-8  # relative


@dataclass(frozen=True, eq=False)
class Solved:
    """A declaration with its optimum."""

    declaration: Declaration
    program: Program
    solution: Solution

    def decisions(self) -> Decisions:
        return self.declaration.variables.read(self.program, self.solution.values)

    def row_prices(self) -> list[tuple[Rows, Floats]]:
        """Each block of limits, with the fall in the objective for each MW more on a row's bound."""
        declared = [rows for rows in self.declaration.blocks if rows.name in self.program.rows]
        return [
            (rows, np.maximum(-self.program.rows[rows.name].scatter(self.solution.duals), 0.0)) for rows in declared
        ]

    def binding(self) -> dict[tuple[int, int, int], float]:
        """The shadow price of each (limit, outage, side) that has one, summed over wind points, dearest first."""
        total: dict[tuple[int, int, int], float] = {}
        for rows, price in self.row_prices():
            columns = (
                np.broadcast_to(part, price.shape)[price > 0].tolist()
                for part in (rows.limit, rows.outage, rows.side, price)
            )
            for limit, outage, side, part in zip(*columns, strict=True):
                total[limit, outage, side] = total.get((limit, outage, side), 0.0) + part
        ranked = sorted(total, key=lambda row: (-round(total[row], 6), row))
        return {row: total[row] for row in ranked if total[row] > _LEAST_PRICE}


@dataclass(frozen=True, eq=False)
class Secured:
    """Decisions that have passed a sweep of every pair."""

    intact: Intact
    envelope: Envelope
    objective: float
    solved: Solved
    priced: Solved  # the solve whose duals are the prices

    def worst_outages(self) -> Ints:
        """By limit: the state that brings it nearest to its bound, or furthest past it.

        Many outages may use up a limit just because they can. One with a shadow price is the one that has to.
        """
        excess = (self.envelope.reach - self.intact.allowed).reshape(4, -1)
        state, side = np.divmod(np.argmax(excess >= excess.max(axis=0) - TOLERANCE / 100, axis=0), 2)
        worst = state * self.envelope.cause[side, np.arange(len(side))]
        for limit, outage, _ in reversed(self.priced.binding()):
            worst[limit] = outage
        return worst


class Screening:
    """Solves one problem for any number of wind sets, keeping its rows from one to the next."""

    def __init__(self, problem: Problem, solver: CheckedSolver, clock: Clock) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self.rounds = 0
        self._working = WorkingSet(problem)
        self._effort_price = EFFORT_PRICES[0]
        self._reusable: Declaration | None = None

    def optimum(self, wind: WindSet) -> Secured | None:
        """The cheapest secure decisions, with the least corrections among them. None when there are none."""
        for self._effort_price in EFFORT_PRICES:
            self._reusable = None
            secured = self.secure(wind)
            if secured is None or not self._effort_price or not self._has_effort(secured):
                return secured
            # The same rows without the price bound the cost from below, and give duals that are free of it.
            declaration, self._reusable = secured.solved.declaration, None
            declaration.minimise_cost(0.0)
            priced = self._solve(declaration)
            if priced is None:
                raise SolverError(f"The solver {self.solver.name} called the same rows feasible and then infeasible.")
            rise = secured.objective - priced.decisions().objective(self.problem)
            if rise <= _SAME_COST * max(abs(secured.objective), 1):
                secured = replace(secured, priced=priced)
                # An interior-point solver stops before so small a price has had its effect.
                return (self.break_ties(secured, least_effort) if self.solver.is_interior else None) or secured
        raise AssertionError("the last effort price is zero, and always accepted")

    def break_ties(self, cheapest: Secured, goal: Callable[[Declaration, Floats, float], Goal]) -> Secured | None:
        """Another answer of the same cost. None when the solver cannot meet so narrow a program."""
        self.clock.stage, solved = "breaking ties", cheapest.solved
        found = solved.program.by_number(solved.solution.values)
        for leeway in LEEWAYS:
            try:
                if chosen := self.secure(cheapest.intact.wind, goal(solved.declaration, found, leeway)):
                    return replace(chosen, priced=cheapest.priced)
            except TimeLimitError:
                raise
            except SolverError:
                continue
        return None

    def _has_effort(self, secured: Secured) -> bool:
        return any(name.endswith("_part") for name in secured.solved.program.columns)

    def secure(self, wind: WindSet, goal: Goal | None = None) -> Secured | None:
        """Screen to a clean sweep, minimising cost and priced effort, or `goal`."""
        if self.problem.optimises_response and self.problem.screening and not self.rounds and goal is None:
            self._seed(wind)
        problem, rough = self.problem, self.problem.screening and not len(self._working)
        while True:
            self.rounds += 1
            self.clock.say(f"round {self.rounds}, solving with {len(self._working):,} rows")
            solved = self._solve(self._aimed(wind, goal), rough)
            if solved is None:
                return None
            self.clock.say(f"round {self.rounds}, checking all {len(problem.outages) - 1:,} outages")
            intact = Intact.of(problem, solved.decisions(), wind)
            envelope = sweep(problem, intact, self.clock)
            if problem.screening and self._working.add_violated(intact, envelope):
                self._reusable = None
            elif rough and self.solver.approximates(solved.program):
                rough = False
            else:
                self._require_clean(intact, envelope)
                if goal is None:
                    _require_bounded(solved)
                return Secured(intact, envelope, intact.decisions.objective(problem), solved, solved)

    def _seed(self, wind: WindSet) -> None:
        """Rounds are cheap under a fixed response, and find nearly the rows that an optimised one needs."""
        control = self.problem.control.model_copy(update={"optimise_shares": False, "hvdc_follows_wind": False})
        fixed = Screening(replace(self.problem, control=control, extra=None), self.solver, self.clock)
        if secured := fixed.secure(wind):
            for rows in secured.solved.declaration.blocks:
                self._working.seed(rows, secured.intact)
        self.rounds = fixed.rounds

    def declare(self, wind: WindSet) -> Declaration:
        """The model on the rows found so far, with no objective yet."""
        blocks = self._working.blocks() if self.problem.screening else every_row(self.problem, wind)
        return Declaration(self.problem, wind, blocks)

    def _aimed(self, wind: WindSet, goal: Goal | None) -> Declaration:
        problem, kept = self.problem, self._reusable
        if kept and goal is None and (kept.wind is wind or not problem.optimises_response):
            if kept.wind is not wind:
                kept.move_wind(wind)
            return kept
        declaration = self.declare(wind)
        if goal:
            goal(declaration)
        else:
            declaration.minimise_cost(self._effort_price)
            self._reusable = declaration
        return declaration

    def _solve(self, declaration: Declaration, rough: bool = False) -> Solved | None:
        program = from_linopy(declaration.model)
        solution = self.solver.solve(program, self.clock, rough)
        return Solved(declaration, program, solution) if solution else None

    def _require_clean(self, intact: Intact, envelope: Envelope) -> None:
        """What is left are rows that the solver was given, so more rounds could not mend them."""
        excess = (envelope.reach - intact.allowed).max(axis=(0, 1))
        if not excess.max() <= TOLERANCE:
            limit = int(np.argmax(excess))
            raise SolverError(
                f"The answer of {self.solver.name} passes the limit of {self.problem.elements.describe(limit)} "
                f"by {excess[limit]:.3g} MW, so no dispatch is given. Tighten its tolerances, or try another solver."
            )


def _require_bounded(solved: Solved) -> None:
    """A stand-in for an infinite limit must not be what keeps the cost from falling."""
    program, solution, problem = solved.program, solved.solution, solved.declaration.problem
    if np.isinf(problem.far):
        return
    units, output = problem.network.generators, program.columns["dispatch"].span
    reduced = program.cost + 2 * program.quadratic * solution.values - program.matrix.T @ solution.duals
    held = (np.abs(solution.values[output]) > 0.999 * problem.far) & (np.abs(reduced[output]) > _LEAST_PRICE)
    if held.any():
        raise InputError(
            f"{problem.network.name}: the cost falls without end as generator {units.label[held][0]} trades with "
            "another that has no limit. Give them limits, or rate the lines between them."
        )
