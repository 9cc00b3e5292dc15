"""The model, declared once. Equation numbers are those of Vrakopoulou, Chatzivasileiadis and Andersson.

minimise    cost(dispatch) + penalty * overload                                                   (1)
such that   each area balances at the forecast                                                    (2)
            each line, generator and link is within its limits in every state,
            at the forecast (4) and over the wind set (3, 9), after AGC and corrections           (5, 6)

Each control brings its variable, its cost and its own constraints from `controls/`.
"""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np

from pscopf.model.blocks import Block
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls import curtailment, generation, phase_shifters, redispatch, storage
from pscopf.model.margins import wind_margin
from pscopf.model.problem import ExtraConstraints, Problem
from pscopf.model.reserves import PoolReserves
from pscopf.model.response import declare_held_response
from pscopf.model.variables import Variables
from pscopf.uncertainty.caps import cappable
from pscopf.uncertainty.sets import UncertaintySet


class Declaration:
    """Everything but the limits, which `add_limits` takes all at once or as screening finds them."""

    def __init__(
        self, problems: Sequence[Problem], winds: Sequence[UncertaintySet], extra: ExtraConstraints | None
    ) -> None:
        self.problems, self.winds, self.blocks = problems, winds, list[Block]()
        self.builder = builder = ModelBuilder([problem.period for problem in problems])
        self.model, self.variables = builder.model, Variables(builder, problems)
        self._add_balance()
        for control in (generation, redispatch, phase_shifters, storage):
            control.constrain(builder)
        if problems[0].has_caps:
            self._add_caps()
        self.wind = wind_margin(self.variables, winds)
        self.reserves: PoolReserves | None = None
        if extra:
            self.variables.name_link_corrections()
            if problems[0].may_optimise_response and not problems[0].optimises_response:
                declare_held_response(self.variables)
            extra(self.model)

    def add_limits(self, rows: Block) -> None:
        """Limits in MW, each in one state: (4) at the forecast, and (3) with its wind margin.

        A `quantity` is a flow, an output or a load of the intact grid. An outage takes a few of them away, and
        `rows.transfer` says how much of each reaches the limit: the LODF for a line, AGC's answer for the rest.
        """
        quantity, correction, overload = self.variables.quantity, self.variables.correction, self.variables.overload

        before = quantity.sel(element=rows.limit, **rows.when)
        lost = quantity.sel(element=rows.lost, **rows.when)
        after = before + (rows.transfer * lost).sum("lost")  # (5)
        if correction is not None:
            after += (rows.effect * correction.sel(outage=rows.outage, **rows.when)).sum("control")  # (6)
        reach = rows.side * after + self.wind.margin(rows)  # (3), (4)
        if rows.is_pooled:
            self.reserves = self.reserves or PoolReserves(self.variables)
            reach += self.reserves.held_back(rows)
        if overload is not None:
            reach -= overload.sel(limit=rows.limit, **rows.when)
        self.model.add_constraints(reach <= rows.bound, name=rows.name, mask=rows.applies)
        self.blocks.append(rows)

    def _add_balance(self) -> None:
        """Generation + wind + links in = demand, in each area (2)."""
        builder, variables, (area,) = self.builder, self.variables, self.builder.axes["mismatch"]
        in_area, demand = [], []
        for problem, controlled in zip(self.problems, variables.controlled, strict=True):
            grid = problem.sensitivities
            in_area.append((grid.in_area @ grid.injection[:, controlled]).toarray())
            demand.append(-grid.in_area @ (grid.injection @ problem.elements.given + grid.fixed_injection))
        supply = (builder.stack(in_area, area, variables.control_axis) * variables.settings).sum("element")
        builder.constrain("balance", supply - self.model.variables["mismatch"] == builder.stack(demand, area), area)

    def _add_caps(self) -> None:
        held = [
            (own.held_caps.cap - own.held_caps.settings[own.elements.farms])[cappable(own.network.farms)]
            for own in self.problems
            if own.held_caps
        ]
        curtailment.add_caps(self.builder, [problem.errors for problem in self.problems], held or None)

    def finished(self) -> linopy.Model:
        """The model with its objective (1), to leave pscopf."""
        builder, parts = self.builder, list[Any]()
        for cost in builder.costs:
            term = (builder.weight * cost.price) * cost.variable
            parts.append((term * cost.variable if cost.squared else term).sum())
        # linopy refuses a constant in the objective, so a fixed variable holds it.
        constant = float(sum(np.ravel(builder.weight) @ own for own in builder.fixed_costs.values()))
        if constant or not parts:
            parts.append(1.0 * self.model.add_variables(constant, constant, name="constant_cost"))
        self.model.add_objective(sum(parts[1:], parts[0]), overwrite=True)
        return self.model
