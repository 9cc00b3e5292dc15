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


def least_overload(hard: Screening) -> Screening:
    """The same problem with every limit soft. Solve it with `relax`."""
    problem = hard.problem
    penalty = np.full(problem.elements.limits, _LAST_RESORT)
    penalty[: problem.elements.generators.stop] = 1.0
    return Screening(replace(problem, penalty=penalty), hard.solver, hard.clock)


def relax(soft: Screening, wind: WindSet) -> Secured | None:
    """Decisions whose `objective` is their weighted overload. None only if a user's constraints contradict."""
    secured = soft.secure(wind, _minimise_overload)
    return secured and replace(
        secured, objective=float(soft.problem.penalty @ secured.intact.decisions.overload)
    )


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
