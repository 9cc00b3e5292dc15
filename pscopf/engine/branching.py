"""Screening with integers. The relaxation has found the rows. Branching proposes whole values, and with those held,
screening goes on to a clean scan. That repeats until the best such plan is within the gap of the bound.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from pscopf.errors import SolverError, TimeLimitError
from pscopf.progress import Clock
from pscopf.solvers.live import LiveModel, Optimum

_FIRST_GAP = 1e-2  # while rows are still missing, a closer proof is wasted
_SPARE = 0.9  # the share of the gap that the solver gets, so that round-off cannot take the answer past it
_ZERO = 1e-6  # of the objective, below which a gap is round-off


class Screened(Protocol):
    @property
    def optimum(self) -> Optimum: ...


Plan = TypeVar("Plan", bound=Screened)


def branch(
    live: LiveModel, relaxed: Plan, screen: Callable[[], Plan | None], gap: float, clock: Clock, start: Plan | None
) -> tuple[Plan, float] | None:
    """The best plan that passed a clean scan and the gap proved for it, with `live` holding its integers.

    The time limit, or Ctrl-C, ends the search early if there is such a plan. The whole values of `start`, a plan of a
    like problem, are kept if they are still within the gap.
    """
    best: Plan | None = None
    bound, asked, seen, longest = relaxed.optimum.objective, max(gap, _FIRST_GAP), set(), clock.elapsed

    def proved(plan: Plan | None) -> float:
        if plan is None:
            return np.inf
        excess = plan.optimum.objective - bound
        return float(excess / max(abs(plan.optimum.objective), _ZERO)) if excess > _ZERO else 0.0

    if start:
        live.hold(start.optimum)
        best = start = screen()
    try:
        while proved(best) > gap:
            clock.say("branching" + f", {proved(best):.3%} from the bound" * bool(best))
            left = clock.remaining()
            seconds = None if left is None else max(left - longest, left / 2)  # the plan must still be screened
            if (proposal := live.branch(clock, _SPARE * asked, seconds, best.optimum if best else None)) is None:
                break
            if (attempt := (proposal.digest, asked)) in seen:
                if best is None:
                    raise SolverError(
                        f"The whole values that {live.name} found break a row once they are rounded. Make any large "
                        "coefficient on an integer variable smaller, or try another solver."
                    )
                break
            seen.add(attempt)
            bound, started = max(bound, proposal.bound), clock.elapsed
            plan = screen() if proposal.is_held else None
            longest = max(longest, clock.elapsed - started)
            if plan and not (best and best.optimum.objective <= plan.optimum.objective):
                best = plan
            if proposal.stop:
                raise proposal.stop
            asked = gap if proved(best) <= 2 * asked else asked
    except (TimeLimitError, KeyboardInterrupt):
        if best is None:
            raise
    if best is None:
        return None
    best = start if start and proved(start) <= gap else best
    live.hold(best.optimum)
    clock.is_lenient = True
    return best, proved(best)
