"""The optimised response to wind errors, under which a row's wind margin depends on the decisions.

Before AGC shares out the rest, each generator moves by minus its `share` of its area's error, and each link by its
`link_gain` times each farm's error. The rules are the same in every state.
"""

import linopy
import numpy as np

from pscopf.formulations.algebra import ABSENT, Terms, add_constraints, add_variables, index, merged, product, term
from pscopf.formulations.flows import FlowDefinition
from pscopf.formulations.problem import Problem
from pscopf.formulations.rows import Rows
from pscopf.formulations.variables import DIRECTION_SIGN, Variables
from pscopf.grid.elements import SIDES
from pscopf.grid.network import Floats, Ints
from pscopf.uncertainty.sets import Box, WindSet


class Response:
    def __init__(
        self, model: linopy.Model, problem: Problem, variables: Variables, wind: WindSet, by_angles: bool
    ) -> None:
        self._model, self._problem, self._variables, self._wind = model, problem, variables, wind
        self._farm = index("farm", problem.network.farms.label)
        self._link_margin = np.full((problem.elements.limits, 2), ABSENT)
        if variables.shares_wind:
            self._add_shares(by_angles)
        if variables.links_follow and len(problem.network.links):
            self._add_link_gains()

    def _add_shares(self, by_angles: bool) -> None:
        """The shares sum to 1 in each area, and drive flows of their own."""
        sensitivities, variables = self._problem.sensitivities, self._variables
        members = sensitivities.in_area @ sensitivities.at_generators
        area = index("area", self._problem.network.buses.label[sensitivities.topology.lowest])
        decided = members @ (variables.shares != ABSENT).astype(float) > 0
        add_constraints(self._model, "share_total", [area], [product(members, variables.shares)], "=", 1.0, decided)
        no_links = np.full_like(variables.setpoint, ABSENT)
        flows = FlowDefinition("share_flow", variables.share_flow, variables.shares, no_links, loaded=False)
        flows.add(self._model, sensitivities, by_angles)

    def _add_link_gains(self) -> None:
        """A link's own margin is the same in every state, so over a box it is declared once."""
        variables, link = self._variables, index("hvdc", self._problem.network.links.label)
        terms = [term(1.0, variables.link_gain), (-DIRECTION_SIGN, variables.link_gain_part)]
        add_constraints(self._model, "link_gain_parts", [link, self._farm], terms, "=", 0.0)
        if isinstance(self._wind, Box):
            # A gain's rising part meets the upper face, and its falling part the lower. The floor is the forecast.
            coords, parts = [link, index("side", SIDES)], variables.link_gain_part
            margin = add_variables(self._model, "hvdc_margin", coords, 0.0)
            faces = np.stack([self._wind.upper, -self._wind.lower], axis=-1)
            terms = [merged((faces, np.stack([parts, parts[..., ::-1]], axis=1)), 2), term(-1.0, margin)]
            add_constraints(self._model, "hvdc_margins", coords, terms, "<=", 0.0)
            self._link_margin[self._problem.elements.links] = margin

    def margin(self, rows: Rows, fixed_slopes: Floats) -> list[Terms]:
        """What the shares and gains add to each row at its wind point, and beyond that point if it is hinged."""
        assert rows.key is not None
        variables, in_area = self._variables, self._problem.sensitivities.shares_farm_area
        slope = [
            term(-rows.sign[..., None] * in_area[rows.limit], variables.carried[rows.limit][..., None]),
            term(-(rows.sign * rows.factor)[..., None] * in_area[rows.lost], variables.carried[rows.lost][..., None]),
            ((rows.per_link * ~rows.lost_links)[..., None, :], variables.link_gain.T),
        ]
        point = self._wind.points(rows.key)[..., None]
        own, lost, gains = ((coefficient * point, number) for coefficient, number in slope)
        terms = [(np.sum(coefficient, axis=-2), np.asarray(number)[..., 0]) for coefficient, number in (own, lost)]
        terms += [merged(gains, 2), term(1.0, self._link_margin[rows.limit, rows.side])]
        if np.any(rows.hinged):
            terms.append((1.0, self._add_hinges(rows, slope, fixed_slopes)))
        return terms

    def _add_hinges(self, rows: Rows, slope: list[Terms], fixed_slopes: Floats) -> Ints:
        """For each farm, the MW that a row would gain by crossing to the opposite face, if that is positive.

        A row at one vertex plus its hinges equals the row at the worst vertex, so none need be listed.
        """
        assert rows.key is not None
        coords, wanted = [*rows.coords, self._farm], (rows.hinged & rows.applies)[..., None]
        crossing = self._wind.points(-rows.key) - self._wind.points(rows.key)
        hinge = add_variables(self._model, f"{rows.name}_hinge", coords, 0.0, mask=wanted)
        terms = [*((coefficient * crossing[..., None], number) for coefficient, number in slope), term(-1.0, hinge)]
        add_constraints(self._model, f"{rows.name}_hinges", coords, terms, "<=", -crossing * fixed_slopes, wanted)
        return hinge
