"""Every sample as a wind point, with the support set that its certificate counts."""

import numpy as np

from pscopf.errors import SolverError
from pscopf.formulations.algebra import add_constraints, flat, index, set_objective, term
from pscopf.formulations.declaration import Declaration
from pscopf.formulations.outcome import Outcome
from pscopf.formulations.screening import Goal, Screening, Secured
from pscopf.grid.elements import SIDES, SIGN
from pscopf.grid.network import Floats
from pscopf.uncertainty.sets import Cloud

# MW of room below which a row counts as active. Counting too many only weakens the certificate.
_ACTIVE = 1e-3
# How far the last tie-break may raise the cost and the effort, relatively: round-off, with more on each retry.
_LEEWAYS = (1e-10, 1e-8, 1e-7)
_LEAST_SIZE = 1e3  # what a leeway is relative to, at least


def solve_full_scenario(screening: Screening, errors: Floats) -> Outcome:
    """The certificate needs a unique answer: least cost, then least corrections, then least squares.

    Dropping inactive rows cannot move the unique optimum of a convex problem, so the samples behind the active
    rows, whatever their duals, give the same answer alone.
    """
    wind = Cloud(errors)
    cheapest = screening.optimum(wind)
    if cheapest is None:
        return Outcome(None, wind)
    screening.clock.stage = "breaking ties"
    for leeway in _LEEWAYS:
        if unique := screening.secure(wind, _least_squares(cheapest, leeway)):
            support = tuple(sorted(_active_samples(cheapest, wind) | _active_samples(unique, wind)))
            answer = Secured(unique.intact, unique.envelope, unique.objective, unique.solved, cheapest.priced)
            return Outcome(answer, wind, support=support)
    raise SolverError(f"The solver {screening.solver.name} could not find its own optimum again to break ties.")


def _least_squares(cheapest: Secured, leeway: float) -> Goal:
    solved = cheapest.solved
    found = solved.program.by_number(solved.solution.values)
    before = solved.declaration
    spent = {
        name: float(coefficients @ found[numbers])
        for name, (coefficients, numbers) in (
            ("cost", flat(before.linear_cost())),
            ("effort", flat(before.effort(1.0))),
        )
    }
    dispatch = found[before.variables.dispatch]

    def goal(declaration: Declaration) -> None:
        model, variables, units = (declaration.model, declaration.variables, declaration.problem.network.generators)
        # A unit with a quadratic cost has the same output in every cheapest answer.
        curved = units.quadratic > 0
        coords, within = [index("generator", units.label), index("side", SIDES)], leeway * _LEAST_SIZE
        terms, room = [term(SIGN, variables.dispatch[:, None])], SIGN * dispatch[:, None] + within
        add_constraints(model, "settled_dispatch", coords, terms, "<=", room, curved[:, None])
        for name, terms in (("cost", declaration.linear_cost()), ("effort", declaration.effort(1.0))):
            total = flat(terms)
            most = spent[name] + leeway * max(abs(spent[name]), _LEAST_SIZE)
            add_constraints(model, f"settled_{name}", [index("total", [name])], [total], "<=", most, len(total[0]) > 0)
        free = (
            variables.dispatch[~curved],
            variables.setpoint,
            variables.correction,
            variables.shares,
            variables.link_gain_part,
        )
        set_objective(model, [], [(1.0, numbers) for numbers in free])

    return goal


def _active_samples(secured: Secured, wind: Cloud) -> set[int]:
    intact, samples = secured.intact, set[int]()
    for rows in secured.solved.declaration.blocks:
        key = rows.keys(rows.wind_slopes(intact.slopes, intact.decisions.link_gain), wind)
        active = rows.room(intact) < _ACTIVE
        samples.update(np.broadcast_to(key[..., 0], active.shape)[active].tolist())
    return {key - 1 for key in samples if key}
