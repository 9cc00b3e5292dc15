"""The model, declared once. Equation numbers are those of Vrakopoulou, Chatzivasileiadis and Andersson.

minimise    cost(dispatch) + penalty * overload                                                   (1)
such that   each area balances at the forecast                                                    (2)
            each line, generator and link is within its limits in every state,
            at the forecast (4) and over the wind set (3, 9), after AGC and corrections           (5, 6)
"""

from collections.abc import Sequence

import linopy
import numpy as np

from pscopf.formulations.algebra import Terms, add_constraints, index, merged, product, set_objective, term
from pscopf.formulations.flows import FlowDefinition, angles_are_smaller
from pscopf.formulations.problem import Problem
from pscopf.formulations.response import Response
from pscopf.formulations.rows import Rows
from pscopf.formulations.variables import DIRECTION, DIRECTION_SIGN, Variables
from pscopf.grid.network import Floats
from pscopf.uncertainty.sets import WindSet


class Declaration:
    def __init__(self, problem: Problem, wind: WindSet, blocks: Sequence[Rows]) -> None:
        self.problem, self.wind, self.blocks = problem, wind, blocks
        self.model = linopy.Model()
        # A user's constraint may name any flow or correction, so it has to find them all.
        complete = not problem.screening or problem.extra is not None
        self.variables = variables = Variables(self.model, problem, blocks, not wind.is_forecast, complete)
        self.flows = FlowDefinition("flow", variables.flow, variables.dispatch, variables.setpoint, loaded=True)
        by_angles = complete or angles_are_smaller(problem.network, len(variables.monitored))

        self._add_balance()
        self.flows.add(self.model, problem.sensitivities, by_angles)
        optimised = problem.optimises_response and not wind.is_forecast
        self._response = Response(self.model, problem, variables, wind, by_angles) if optimised else None
        for rows in blocks:
            self._add_limits(rows)
        self._add_piecewise_costs()
        if complete and problem.corrective:
            self._name_corrections()
        if problem.extra:
            problem.extra(self.model)

    def _add_balance(self) -> None:
        """Generation + wind + links in = demand, in each area (2)."""
        sensitivities, variables = self.problem.sensitivities, self.variables
        in_area, topology = sensitivities.in_area, sensitivities.topology
        terms = [
            product(in_area @ sensitivities.at_generators, variables.dispatch),
            product(in_area @ sensitivities.at_links, variables.setpoint),
            term(-1.0, variables.mismatch),
        ]
        area = index("area", self.problem.network.buses.label[topology.lowest])
        add_constraints(self.model, "balance", [area], terms, "=", -in_area @ sensitivities.fixed_injection)

    def _add_limits(self, rows: Rows) -> None:
        """±(own value + factor * lost value + link moves) + wind margin <= bound + overload, in MW (3, 4)."""
        variables = self.variables
        terms = [
            term(rows.sign, variables.value[rows.limit]),
            term(rows.sign * rows.factor, variables.value[rows.lost]),
            (-rows.per_link * rows.lost_links, variables.setpoint),
            merged(
                ((rows.per_link * ~rows.lost_links)[..., None] * DIRECTION_SIGN, variables.correction[rows.outage]), 2
            ),
            term(-1.0, variables.overload[rows.limit]),
        ]
        if self._response:
            terms += self._response.margin(rows, self._fixed_slopes(rows))
        add_constraints(self.model, rows.name, rows.coords, terms, "<=", self._room(rows), rows.applies)

    def _room(self, rows: Rows) -> Floats:
        """The bound, less all that no decision moves: a lost load or forecast, and the fixed part of the margin."""
        problem = self.problem
        forecast = np.zeros(problem.elements.count)
        forecast[problem.elements.farms] = problem.network.farms.forecast
        lost = forecast[rows.lost] + problem.contingencies.lost_constant[rows.outage]
        room = rows.bound - rows.sign * rows.factor * lost
        if self.wind.is_forecast:
            return room
        slopes = self._fixed_slopes(rows)
        return room - (slopes * self.wind.points(rows.keys(slopes, self.wind))).sum(axis=-1)

    def _fixed_slopes(self, rows: Rows) -> Floats:
        no_gain = np.zeros(self.variables.link_gain.shape[:2])
        return rows.after_outage(self.problem.sensitivities.wind_slopes(self.variables.fixed_shares, no_gain))

    def _add_piecewise_costs(self) -> None:
        """A piecewise cost lies above each of its segments' lines."""
        segments, variables = self.problem.network.segments, self.variables
        unit = segments.generator
        terms = [term(segments.slope, variables.dispatch[unit]), term(-1.0, variables.piecewise_cost[unit])]
        segment = index("segment", np.arange(1, len(unit) + 1))
        add_constraints(self.model, "cost_segment", [segment], terms, "<=", -segments.intercept)

    def _name_corrections(self) -> None:
        parts = self.model.variables["correction_part"]
        up, down = (parts.sel(direction=way, drop=True) for way in DIRECTION)
        self.model.add_expressions(up - down, name="correction")

    def linear_cost(self) -> list[Terms]:
        problem, variables = self.problem, self.variables
        return [
            (problem.network.generators.linear, variables.dispatch),
            (1.0, variables.piecewise_cost),
            (np.where(np.isfinite(problem.penalty), problem.penalty, 0.0), variables.overload),
        ]

    def effort(self, price: float) -> list[Terms]:
        """The size of the corrections, and of the links' gains."""
        return [(price, self.variables.correction), (price, self.variables.link_gain_part)]

    def minimise_cost(self, effort_price: float) -> None:
        """Generation cost without its constant terms, and the price of overloads (1)."""
        squares = [(self.problem.network.generators.quadratic, self.variables.dispatch)]
        set_objective(self.model, [*self.linear_cost(), *self.effort(effort_price)], squares)

    def add_constant_cost(self) -> None:
        """For a model that leaves pscopf. linopy refuses a constant in the objective, so a fixed variable holds it."""
        if constant := self.problem.network.generators.constant.sum():
            fixed = self.model.add_variables(constant, constant, name="constant_cost")
            self.model.add_objective(self.model.objective.expression + fixed, overwrite=True)

    def move_wind(self, wind: WindSet) -> None:
        """With a fixed response, another wind set changes only the right-hand sides."""
        assert not self.problem.optimises_response
        self.wind = wind
        for rows in self.blocks:
            if rows.name in self.model.constraints:
                self.model.constraints[rows.name].data["rhs"].values = np.where(rows.applies, self._room(rows), 0.0)
