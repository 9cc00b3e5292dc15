"""The model as users get it: expressions for what they may constrain, and their own variables, rows and costs."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.machine import free_memory
from pscopf.model.blocks import Block
from pscopf.model.builder import Cost, Linear, ModelBuilder
from pscopf.model.declaration import Declaration
from pscopf.model.problem import ExtraConstraints, Problem
from pscopf.model.rows import SIGN, Rows
from pscopf.progress import Clock
from pscopf.solvers.translation import prices_in
from pscopf.uncertainty.sets import UncertaintySets

IN_EACH_STATE = {"flow": "line", "output": "generator", "transfer": "hvdc"}
_BYTES_PER_TERM = 100


class _OnDemand(dict[str, Any]):
    """A model's expressions. Those by component and outage are large, so each waits until it is asked for."""

    def __init__(self, declaration: Declaration) -> None:
        self._declaration = declaration

    def __missing__(self, name: str) -> Any:
        return _add_expression(self._declaration, name)


def declare(
    problems: Sequence[Problem], sets: UncertaintySets, extra: ExtraConstraints | None, clock: Clock | None = None
) -> Declaration:
    """The declaration, with what a user's function adds to it."""
    declaration = Declaration(problems, sets, clock or Clock())
    if extra is None:
        return declaration
    model = declaration.model
    declaration.response.name_policy()
    variables, constraints = set(model.variables), set(model.constraints)
    model.expressions.data = _OnDemand(declaration)
    _add_expression(declaration, "correction")
    cost = extra(model)
    model.expressions.data = dict(model.expressions.data)
    declaration.own_variables = [name for name in model.variables if name not in variables]
    declaration.own_constraints = [name for name in model.constraints if name not in constraints]
    _pay(declaration.builder, cost)
    return declaration


def add_expressions(declaration: Declaration) -> None:
    for name in ("correction", *IN_EACH_STATE):
        if name not in declaration.model.expressions:
            _add_expression(declaration, name)


def _add_expression(declaration: Declaration, name: str) -> Any:
    expression = _link_corrections(declaration) if name == "correction" else _in_each_state(declaration, name)
    return declaration.model.add_expressions(expression, name=name)


def _link_corrections(declaration: Declaration) -> Any:
    """K, by (outage, hvdc). It is 0 for a link that is not corrective."""
    builder, moves = declaration.builder, []
    for problem, parts in zip(declaration.problems, builder.numbers("correction_part"), strict=True):
        of_link = np.kron(problem.elements.positions("hvdc")[:, None] == problem.movable, SIGN)
        moves.append(Linear(sparse.kron(sparse.eye_array(len(problem.states)), sparse.csr_array(of_link)), parts))
    link = builder.axis("hvdc", builder.each(lambda network: network.links.label))
    return builder.expression(moves, declaration.variables.outage, link)


def _in_each_state(declaration: Declaration, name: str) -> Any:
    """By (component, outage), at the forecast and after corrections. It is 0 for what is lost."""
    kind, problems, parts = IN_EACH_STATE[name], declaration.problems, []
    axes = [
        declaration.builder.axis(kind, [each.elements.kinds[kind] for each in problems]),
        declaration.variables.outage,
    ]
    cells, terms = len(problems) * len(axes[0]) * len(axes[1]), 4 + 2 * max(len(each.movable) for each in problems)
    if (needed := cells * terms * _BYTES_PER_TERM) > free_memory():
        raise InputError(
            f"The expression '{name}' has {cells:,} cells and needs about {needed / 1e9:,.1f} GB, which this machine "
            "lacks. List fewer outages, or constrain the variables of the intact grid."
        )
    for problem in problems:
        grid = np.meshgrid(problem.elements.positions(kind), np.arange(len(problem.states)), [0], indexing="ij")
        parts.append(Rows.of(problem.states, *map(np.ravel, grid)))
    rows = Block(name, declaration.variables, parts, axes)
    survives = rows.stack(problem.states.survives(part.limit, part.outage) for problem, part in rows.by_period)
    return getattr(declaration, name)(rows) * survives


def _pay(builder: ModelBuilder, cost: Any) -> None:
    """`cost` is for the whole horizon. A function that only constrains may return anything else, such as its row."""
    import linopy

    total = builder.weight.sum()
    expressions = linopy.Variable | linopy.LinearExpression | linopy.QuadraticExpression
    if isinstance(cost, list | tuple) and any(isinstance(each, expressions) for each in cost):
        if not any(isinstance(each, linopy.ConstraintBase) for each in cost):
            raise InputError("constraints= returned several expressions. Return their sum, to add it to the objective.")
    elif isinstance(cost, Real) and not isinstance(cost, bool) and cost:
        builder.fixed_costs["own"] = np.full(len(builder.periods), cost / float(total))
    if not isinstance(cost, expressions):
        return
    if cost.model is not builder.model:
        raise InputError("constraints= returned an expression of another model. Use the one that it is called with.")
    cost = (1.0 * cost).sum()
    builder.fixed_costs["own"] = np.full(len(builder.periods), float(cost.const.fillna(0) / total))
    for squared, by_label in enumerate(prices_in(cost)):
        for name, variable in builder.model.variables.items():
            if (price := by_label[slice(*variable.range)]).any():
                if not np.isfinite(price).all() or (squared and (price < 0).any()):
                    raise InputError(f"constraints= returned a cost on '{name}' that is not finite, or not convex.")
                # A cost that belongs to no period is spread over them all.
                is_by_period = builder.period is not None and builder.period.equals(variable.indexes.get("period"))
                weight = builder.weight if is_by_period and builder.weight.all() else total
                hourly = variable.labels.copy(data=price.reshape(variable.shape)) / weight
                builder.costs.append(Cost("own", variable, hourly, bool(squared), weight))
