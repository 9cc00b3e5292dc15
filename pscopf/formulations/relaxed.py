"""The least overload that an infeasible problem would need."""

from dataclasses import replace

import numpy as np

from pscopf.formulations.algebra import set_objective
from pscopf.formulations.declaration import Declaration
from pscopf.formulations.screening import EFFORT_PRICES, Screening, Secured
from pscopf.uncertainty.sets import WindSet

# A link's limit or an area's balance gives way only where no line or generator can.
_LAST_RESORT = 1000.0
# The dearest MW generated, against one MW of overload. Some cost keeps the dispatch from wandering between rounds.
_COST_WEIGHT = 1e-3


class Relaxation:
    """The same problem with every limit soft."""

    def __init__(self, hard: Screening) -> None:
        penalty = np.full(hard.problem.elements.limits, _LAST_RESORT)
        penalty[: hard.problem.elements.generators.stop] = 1.0
        # The balance at the forecast gives way last, or it would share the blame for what an outage does.
        problems = (replace(hard.problem, penalty=penalty, balanced=balanced) for balanced in (True, False))
        self._screenings = [Screening(problem, hard.solver, hard.clock) for problem in problems]

    def solve(self, wind: WindSet) -> Secured | None:
        """Decisions whose `objective` is their weighted overload. None only if a user's constraints contradict."""
        for screening in self._screenings:
            if secured := screening.secure(wind, _minimise_overload):
                return replace(secured, objective=float(screening.problem.penalty @ secured.intact.decisions.overload))
        return None


def _minimise_overload(declaration: Declaration) -> None:
    network, variables = declaration.problem.network, declaration.variables
    units = network.generators
    marginal = units.linear + units.quadratic * np.where(np.isfinite(units.maximum), units.maximum, 0.0)
    weight = _COST_WEIGHT / np.abs(np.concatenate([marginal, network.segments.slope, [1.0]])).max()
    terms = [
        (declaration.problem.penalty, variables.overload),
        (weight * marginal, variables.dispatch),
        (weight, variables.piecewise_cost),
        *declaration.effort(EFFORT_PRICES[0] / 10),
    ]
    set_objective(declaration.model, terms, [])
