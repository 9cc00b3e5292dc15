"""What a solve minimises: the cost, the overload that an infeasible problem needs, or a tie-break."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pscopf.grid.network import Floats
from pscopf.model.builder import Cost, ModelBuilder
from pscopf.model.declaration import Declaration
from pscopf.model.solution import ModelSolution
from pscopf.solvers.live import LiveModel

Goal = Callable[[Declaration, LiveModel], None]

# Prices for each MW of correction, tried in turn until one proves too small to change the cost. Without one, free
# corrections would swing from round to round; with one, the answer also has the least corrections at its cost.
EFFORT_PRICES = (1e-5, 1e-7, 0.0)
# On a large grid a correction far from an overload still relieves it a little, which the first price would forgo.
LARGE_EFFORT_PRICES = (1e-6, 1e-7, 0.0)
_LEAST_FELT = 1e-7  # solvers take a smaller price for none
# How far a settled cost may rise, relatively: round-off, with more on each retry.
LEEWAYS = (1e-10, 1e-8, 1e-7)
_LEAST_SIZE = 1e3  # what a leeway is relative to, at least
# The dearest MW generated, against one MW of overload. Some cost keeps the dispatch from wandering between rounds.
_COST_WEIGHT = 1e-3
_TILT = 1e-4


def _terms(costs: list[Cost], scale: float = 1.0) -> list[tuple[Any, Floats]]:
    return [(cost.variable, scale * cost.total.values) for cost in costs]


def _efforts(builder: ModelBuilder, price: float) -> list[tuple[Any, float]]:
    least = min(price, _LEAST_FELT)
    return [(variable, np.copysign(max(price * abs(weight), least), weight)) for variable, weight in builder.efforts]


def least_cost(effort_price: float, declaration: Declaration, live: LiveModel) -> None:
    """The objective (1)."""
    builder = declaration.builder
    linear = _terms([cost for cost in builder.costs if not cost.squared])
    squares = _terms([cost for cost in builder.costs if cost.squared])
    live.minimise([*linear, *_efforts(builder, effort_price)], squares, builder.constant_cost)


def stay_near(earlier: ModelSolution, declaration: Declaration) -> None:
    """Leaving its set-points is an effort. Otherwise a solve may land on any equally cheap plan, with other losses."""
    builder = declaration.builder
    for name in (control.name for control in declaration.problems[0].set_points if control.name in builder.axes):
        axes = builder.axes[name]
        departure = builder.signed_variable(f"{name}_departure_part", *axes, effort=1.0)
        before = builder.stack(earlier.values(name) or (), *axes)
        builder.constrain(f"{name}_departure", builder.model.variables[name] - departure == before, *axes)


def least_overload(declaration: Declaration, live: LiveModel) -> None:
    builder = declaration.builder
    costs = [cost for cost in builder.costs if cost.part != "overload"]
    for at, cost in enumerate(costs):
        if cost.squared:  # It counts by its chord.
            costs[at] = cost._replace(price=cost.price * cost.variable.upper.where(np.isfinite, 0.0))
    slopes = [np.abs(network.segments.slope).max(initial=1.0) for network in builder.networks]
    dearest = max(*slopes, *(float(abs(cost.price).max()) for cost in costs), 1.0)
    overload = [(cost.variable, cost.price.values) for cost in builder.costs if cost.part == "overload"]
    weight = _COST_WEIGHT / dearest / (float(builder.weight.max()) or 1.0)
    live.minimise([*overload, *_terms(costs, weight), *_efforts(builder, EFFORT_PRICES[0] / 10)])


def least_effort(cheapest: ModelSolution, leeway: float, declaration: Declaration, live: LiveModel) -> None:
    """The least corrections at the cost of `cheapest`, and one answer among those.

    Every decision gets a slight price of its own, drawn once and for all and whatever the samples. No face of the
    feasible set is level under such prices, so the optimum is unique, as with a strictly convex tie-break.
    """
    builder, model = declaration.builder, declaration.model

    def settled(variable: Any) -> Floats:
        return cheapest.optimum.values(cheapest.declaration.model.variables[variable.name])

    for cost in (cost for cost in builder.costs if cost.squared):
        # A unit with a quadratic cost has the same output in every cheapest answer.
        variable, slack = cost.variable, np.where(cost.price.values > 0, leeway * _LEAST_SIZE, np.inf)
        optimum, lower, upper = settled(variable), variable.lower.values, variable.upper.values
        live.set_bounds(variable, np.clip(optimum - slack, lower, upper), np.clip(optimum + slack, lower, upper))
    if linear := [cost for cost in builder.costs if not cost.squared]:
        spent = sum(float(np.vdot(price, settled(variable))) for variable, price in _terms(linear))
        most = spent + leeway * max(abs(spent), _LEAST_SIZE)
        if "settled_cost" not in model.constraints:
            total = [(cost.total * cost.variable).sum() for cost in linear]
            model.add_constraints(sum(total[1:], total[0]) <= most, name="settled_cost")
        live.set_rhs("settled_cost", most)
    rng = np.random.default_rng(0)
    decided = [*(control.name for control in declaration.problems[0].set_points), "share"]
    tilted = [*builder.efforts, *((model.variables[name], 0.0) for name in decided if name in builder.axes)]
    live.minimise([(decision, weight + _TILT * rng.random(decision.shape)) for decision, weight in tilted])
