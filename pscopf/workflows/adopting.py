"""From a model that a user solved alone to a verified answer. Its values are scanned as any others would be."""

from dataclasses import replace
from typing import Any, cast

import linopy
import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.loop import SecureSolution
from pscopf.engine.scan import scan
from pscopf.errors import InputError
from pscopf.formulations.formulation import Outcome
from pscopf.grid.network import Floats
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.solution import ModelSolution
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.periods import combine
from pscopf.solvers.live import Optimum
from pscopf.solvers.translation import is_integer
from pscopf.workflows.confirmation import confirm_coupling
from pscopf.workflows.setup import BUILT
from pscopf.workflows.solving import answer_for

_ELSEWHERE = "The model was solved outside pscopf, which has checked its answer but not that it is the cheapest."
_PRICES = ["price", "price_energy", "price_congestion"]


class _Solved:
    """The user's solution, read as an `Optimum` is."""

    def __init__(self, model: linopy.Model, declared: linopy.Model) -> None:
        self._model, self._declared, self.rows, self.columns = model, declared, model.ncons, model.nvars
        is_continuous = not any(is_integer(variable) for _, variable in model.variables.items())
        self.has_duals = is_continuous and any("dual" in row.data for _, row in model.constraints.items())

    def values(self, variable: linopy.Variable) -> Floats:
        name, solved = variable.name, self._model.variables
        if name not in solved or not solved[name].labels.equals(variable.labels):
            raise InputError(f"to_result: the variable '{name}' was removed or replaced. Leave it in the model.")
        values = solved[name].solution.fillna(0).values
        if ((values < variable.lower - TOLERANCE) | (values > variable.upper + TOLERANCE)).any():
            raise InputError(f"to_result: '{name}' is past the bounds that the study gives it. Change the study.")
        return values

    def duals(self, name: str) -> Floats:
        """A row that the user removed has none."""
        row = (self._model if name in self._model.constraints else self._declared).constraints[name]
        return row.dual.fillna(0).values if self.has_duals and "dual" in row.data else np.zeros(row.labels.shape)


def adopt(model: Any) -> Answer:
    if not isinstance(model, linopy.Model) or model not in BUILT:
        raise InputError("to_result takes the very model that pscopf.build_model returned, once you have solved it.")
    if model.status != "ok" or "solution" not in model.variables["dispatch"].data:
        raise InputError(f"to_result: the model has no solution (its status is '{model.status}'). Solve it first.")
    built, clock = BUILT[model], Clock()
    declaration = built.declare()
    declared = declaration.builder.with_objective()
    declaration.own_variables += [name for name in model.variables if name not in declared.variables]
    declaration.own_constraints += [name for name in model.constraints if name not in declared.constraints]
    solved = ModelSolution(declaration, cast(Optimum, solution := _Solved(model, declared)))
    scans, is_clean = [], True
    for problem, decisions, uncertainty in zip(built.problems, solved.decisions, built.sets, strict=True):
        found = scan(IntactState.of(problem, decisions, uncertainty), clock)
        if (is_broken := found.excess > TOLERANCE).any():  # Such a limit is reported as an overload is.
            wider = decisions.overload[found.rows.limit] + found.excess
            np.maximum.at(decisions.overload, found.rows.limit[is_broken], wider[is_broken])
            found, is_clean = scan(IntactState.of(problem, decisions, uncertainty), clock), False
        scans.append(found)
    # Only a box's guarantee holds for whatever dispatch withstands it.
    certificates = built.setup.formulation.certificates(built.setup.job) if is_clean else ()
    outcome = Outcome(SecureSolution(scans, solved, solved, _ELSEWHERE), built.sets, certificates)
    answers = [answer_for(built.setup, outcome, at, model) for at in range(len(scans))]
    answers = confirm_coupling(answers)
    if not solution.has_duals:
        answers = [replace(each, data=each.data.assign(each.data[_PRICES] * np.nan), duals={}) for each in answers]
    return combine(answers, built.notes, {"read": 0.0, "solve": clock.elapsed})
