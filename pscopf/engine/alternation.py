"""Caps together with single samples or an optimised response, which is not a convex problem.

Convex problems are solved in turn, each starting from the last answer and keeping it feasible. Every answer has
passed a clean scan, but the last is not proved cheapest.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

from pscopf.engine.loop import Relaxation, Screening, SecureSolution
from pscopf.model.problem import Decisions, Problem
from pscopf.model.responses import is_convex
from pscopf.uncertainty.sets import UncertaintySets

_MOST_STEPS = 6
_WORTHWHILE = 1e-4  # a relative gain
_NOT_CONVEX = (
    "Caps are not convex together with single samples or an optimised response. Every limit holds, but the answer is "
    "not proved cheapest."
)

Step = Callable[[Problem, Decisions], Problem]


def cheapest(screening: Screening, sets: UncertaintySets, steps: int = _MOST_STEPS) -> SecureSolution | None:
    """The optimum where the problem is convex, and else the best that alternating finds."""
    if is_convex(screening.problems[0], sets[0]):
        return screening.optimum(sets)
    # A box around the samples holds them all, whatever the caps, and the paper's response is one of those allowed.
    boxes = [uncertainty.box for uncertainty in sets]
    best = screening.optimum(boxes)
    start = best or Relaxation(Screening(screening.problems, screening.clock)).solve(boxes)
    idle = 0
    for _, step in zip(range(steps), _steps(screening.problems[0], sets), strict=False):
        if start is None or idle == 1 + screening.problems[0].may_optimise_response:
            break
        problems = list(map(step, screening.problems, start.solved.decisions))
        turn = Screening(problems, screening.clock, screening.extra)
        turn.seed(start, sets)  # without it, caps with an optimised response take 1.7 times as long
        improved = turn.optimum(sets)
        screening.rounds += turn.rounds
        gain = best.objective - improved.objective if best and improved else float("inf") if improved else 0.0
        idle = 0 if gain > _WORTHWHILE * abs(start.objective) else idle + 1
        if improved and gain >= 0:
            best = start = improved
    return best and replace(best, doubt=_NOT_CONVEX)


def _steps(problem: Problem, sets: UncertaintySets) -> Iterator[Step]:
    def caps(problem: Problem, last: Decisions) -> Problem:
        return replace(problem, held_response=last, reference_caps=last.cap if sets[0].is_finite else None)

    def response(problem: Problem, last: Decisions) -> Problem:
        return replace(problem, held_caps=last)

    return cycle([response, caps] if problem.may_optimise_response else [caps])
