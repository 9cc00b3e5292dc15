"""The least overload that an infeasible problem would need."""

from dataclasses import replace
from functools import partial

import numpy as np

from pscopf.engine.goals import least_overload
from pscopf.engine.loop import Screening, SecureSolution
from pscopf.model.problem import Problem
from pscopf.model.rows import soft_limits
from pscopf.uncertainty.sets import UncertaintySets

# A link's limit or an area's balance gives way only where no line or generator can.
_LAST_RESORT = 1000.0


class Relaxation:
    """The same problem with every limit soft."""

    def __init__(self, hard: Screening) -> None:
        # The balance at the forecast gives way last, or it would share the blame for what an outage does.
        self._screenings = [hard.changed(partial(_softened, balanced=balanced)) for balanced in (True, False)]

    def solve(self, sets: UncertaintySets) -> SecureSolution | None:
        """None only if constraints that are no limits contradict each other, such as ramps or a user's own."""
        return next(filter(None, (screening.secure(sets, least_overload) for screening in self._screenings)), None)


def _softened(problem: Problem, balanced: bool) -> Problem:
    return replace(problem, penalty=np.where(soft_limits(problem.elements), 1.0, _LAST_RESORT), balanced=balanced)
