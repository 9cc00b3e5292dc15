"""The model, declared once. Equation numbers are those of Vrakopoulou, Chatzivasileiadis and Andersson.

minimise    cost(dispatch) + penalty * overload                                                   (1)
such that   each area balances at the forecast                                                    (2)
            each line, generator and link is within its limits in every state,
            at the forecast (4) and over the wind set (3, 9), after AGC and corrections           (5, 6)
"""

from collections.abc import Sequence

import linopy
import numpy as np

from pscopf.formulations.algebra import (
    ABSENT,
    Terms,
    add_constraints,
    add_variables,
    index,
    merged,
    product,
    set_objective,
    term,
)
from pscopf.formulations.flows import FlowDefinition, angles_are_smaller
from pscopf.formulations.problem import Problem
from pscopf.formulations.rows import Rows
from pscopf.formulations.variables import DIRECTION, DIRECTION_SIGN, Variables
from pscopf.grid.network import Floats
from pscopf.uncertainty.sets import Box, WindSet


class Declaration:
    def __init__(self, problem: Problem, wind: WindSet, blocks: Sequence[Rows]) -> None:
        self.problem, self.wind, self.blocks = problem, wind, blocks
        self.model = linopy.Model()
        # A user's constraint may name any flow or correction, so it has to find them all.
        complete = not problem.screening or problem.extra is not None
        self.variables = variables = Variables(self.model, problem, blocks, not wind.is_forecast, complete)
        self.has_policy = problem.optimises_response and not wind.is_forecast
        self.flows = FlowDefinition(
            "flow", variables.flow, variables.dispatch, variables.setpoint, loaded=True
        )
        by_angles = complete or angles_are_smaller(problem.network, len(variables.monitored))

        self._add_balance()
        self.flows.add(self.model, problem.sensitivities, by_angles)
        self._add_shares(by_angles)
        for rows in blocks:
            self._add_limits(rows)
        self._add_piecewise_costs()
        if complete:
            self._name_signed_decisions()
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
                (
                    (rows.per_link * ~rows.lost_links)[..., None] * DIRECTION_SIGN,
                    variables.correction[rows.outage],
                ),
                2,
            ),
            term(-1.0, variables.overload[rows.limit]),
        ]
        if self.has_policy:
            terms.append(self._policy_margin(rows))
        add_constraints(self.model, rows.name, rows.coords, terms, "<=", self._room(rows), rows.applies)

    def _room(self, rows: Rows) -> Floats:
        """The bound, less all that no decision moves: a lost load or forecast, and the fixed part of the margin."""
        problem = self.problem
        forecast = np.zeros(problem.elements.count)
        forecast[problem.elements.farms] = problem.network.farms.forecast
        lost = forecast[rows.lost] + problem.contingencies.lost_constant[rows.outage]
        room = rows.bound - rows.sign * rows.factor * lost
        if self.wind.is_forecast or (self.has_policy and rows.key is None):
            return room
        slopes = self._fixed_slopes(rows)
        point = self.wind.points(
            rows.key if self.has_policy and rows.key is not None else self.wind.worst(slopes)
        )
        return room - (slopes * point).sum(axis=-1)

    def _fixed_slopes(self, rows: Rows) -> Floats:
        no_gain = np.zeros(self.variables.link_gain.shape[:2])
        return rows.after_outage(self.problem.sensitivities.wind_slopes(self.variables.fixed_shares, no_gain))

    def _policy_margin(self, rows: Rows) -> Terms:
        """What the shares and link gains add to each row at its wind point."""
        variables, in_area = self.variables, self.problem.sensitivities.shares_farm_area
        through_links = (rows.per_link * ~rows.lost_links)[..., None, :, None] * DIRECTION_SIGN
        by_farm = [
            term(-rows.sign[..., None] * in_area[rows.limit], variables.carried[rows.limit][..., None]),
            term(
                -(rows.sign * rows.factor)[..., None] * in_area[rows.lost],
                variables.carried[rows.lost][..., None],
            ),
            merged((through_links, variables.link_gain.transpose(1, 0, 2)), 2),
        ]
        if rows.key is None:
            return self._add_box_margin(rows, by_farm)
        shape, point = (*map(len, rows.coords), len(self.problem.network.farms)), self.wind.points(rows.key)
        parts = [
            np.broadcast_arrays(coefficient * point[..., None], number, np.empty((*shape, 1)))
            for coefficient, number in by_farm
        ]
        return merged(
            (np.concatenate([p[0] for p in parts], axis=-1), np.concatenate([p[1] for p in parts], axis=-1)),
            2,
        )

    def _add_box_margin(self, rows: Rows, by_farm: list[Terms]) -> Terms:
        """The worst vertex without listing any: a slope's rising part meets the upper face, its falling part the lower."""
        assert isinstance(self.wind, Box)
        model, applies = self.model, rows.applies
        coords = [*rows.coords, index("farm", self.problem.network.farms.label)]
        slope = add_variables(
            model, f"{rows.name}_slope", [*coords, DIRECTION], 0.0, mask=applies[..., None, None]
        )
        terms = [*by_farm, (-DIRECTION_SIGN, slope)]
        add_constraints(
            model, f"{rows.name}_slopes", coords, terms, "=", -self._fixed_slopes(rows), applies[..., None]
        )
        margin = add_variables(model, f"{rows.name}_margin", rows.coords, 0.0, mask=applies)
        terms = [
            merged((np.stack([self.wind.upper, -self.wind.lower], axis=-1), slope), 2),
            term(-1.0, margin),
        ]
        add_constraints(model, f"{rows.name}_margins", rows.coords, terms, "<=", 0.0, applies)
        return term(1.0, margin)

    def _add_shares(self, by_angles: bool) -> None:
        """Optimised shares sum to 1 in each area, and drive flows of their own."""
        sensitivities, variables = self.problem.sensitivities, self.variables
        if not variables.shares_wind:
            return
        members = sensitivities.in_area @ sensitivities.at_generators
        area = index("area", self.problem.network.buses.label[sensitivities.topology.lowest])
        decided = members @ (variables.shares != ABSENT).astype(float) > 0
        add_constraints(
            self.model, "share_total", [area], [product(members, variables.shares)], "=", 1.0, decided
        )
        no_links = np.full_like(variables.setpoint, ABSENT)
        FlowDefinition("share_flow", variables.share_flow, variables.shares, no_links, loaded=False).add(
            self.model, sensitivities, by_angles
        )

    def _add_piecewise_costs(self) -> None:
        """A piecewise cost lies above each of its segments' lines."""
        segments, variables = self.problem.network.segments, self.variables
        unit = segments.generator
        terms = [term(segments.slope, variables.dispatch[unit]), term(-1.0, variables.piecewise_cost[unit])]
        segment = index("segment", np.arange(1, len(unit) + 1))
        add_constraints(self.model, "cost_segment", [segment], terms, "<=", -segments.intercept)

    def _name_signed_decisions(self) -> None:
        for name in ("correction", "link_gain"):
            if f"{name}_part" in self.model.variables:
                up, down = (
                    self.model.variables[f"{name}_part"].sel(direction=way, drop=True) for way in DIRECTION
                )
                self.model.add_expressions(up - down, name=name)

    def linear_cost(self) -> list[Terms]:
        problem, variables = self.problem, self.variables
        return [
            (problem.network.generators.linear, variables.dispatch),
            (1.0, variables.piecewise_cost),
            (np.where(np.isfinite(problem.penalty), problem.penalty, 0.0), variables.overload),
        ]

    def effort(self, price: float) -> list[Terms]:
        """The size of the corrections, and of the links' gains."""
        return [(price, self.variables.correction), (price, self.variables.link_gain)]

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
                self.model.constraints[rows.name].data["rhs"].values = np.where(
                    rows.applies, self._room(rows), 0.0
                )
