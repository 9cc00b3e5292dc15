"""Goals that choose among the cheapest answers, by holding what an earlier solve has settled."""

from collections.abc import Callable

from pscopf.formulations.algebra import add_constraints, flat, index, set_objective, term
from pscopf.formulations.declaration import Declaration
from pscopf.grid.elements import SIDES, SIGN
from pscopf.grid.network import Floats

Goal = Callable[[Declaration], None]

# How far a settled total may rise, relatively: round-off, with more on each retry.
LEEWAYS = (1e-10, 1e-8, 1e-7)
_LEAST_SIZE = 1e3  # what a leeway is relative to, at least


def least_effort(before: Declaration, found: Floats, leeway: float) -> Goal:
    """The least corrections at the cost of `found`, the values of `before`'s variables by number."""

    def goal(declaration: Declaration) -> None:
        _hold(declaration, before, found, leeway, effort_too=False)
        set_objective(declaration.model, declaration.effort(1.0), [])

    return goal


def least_squares(before: Declaration, found: Floats, leeway: float) -> Goal:
    """The one answer nearest to zero, at the cost and the effort of `found`."""

    def goal(declaration: Declaration) -> None:
        _hold(declaration, before, found, leeway, effort_too=True)
        variables, straight = declaration.variables, declaration.problem.network.generators.quadratic == 0
        free = (
            variables.dispatch[straight],
            variables.setpoint,
            variables.correction,
            variables.shares,
            variables.link_gain_part,
        )
        set_objective(declaration.model, [], [(1.0, numbers) for numbers in free])

    return goal


def _hold(declaration: Declaration, before: Declaration, found: Floats, leeway: float, effort_too: bool) -> None:
    model, units = declaration.model, declaration.problem.network.generators
    # A unit with a quadratic cost has the same output in every cheapest answer.
    coords, terms = (
        [index("generator", units.label), index("side", SIDES)],
        [term(SIGN, declaration.variables.dispatch[:, None])],
    )
    room = SIGN * found[before.variables.dispatch][:, None] + leeway * _LEAST_SIZE
    add_constraints(model, "settled_dispatch", coords, terms, "<=", room, (units.quadratic > 0)[:, None])

    totals = {"cost": (before.linear_cost(), declaration.linear_cost())}
    if effort_too:
        totals["effort"] = (before.effort(1.0), declaration.effort(1.0))
    for name, (earlier, now) in totals.items():
        (coefficients, numbers), total = flat(earlier), flat(now)
        spent = float(coefficients @ found[numbers])
        most = spent + leeway * max(abs(spent), _LEAST_SIZE)
        add_constraints(model, f"settled_{name}", [index("total", [name])], [total], "<=", most, len(total[0]) > 0)
