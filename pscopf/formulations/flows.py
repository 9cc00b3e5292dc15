"""Base-state flows as linear functions of the decisions, in one of two equivalent forms."""

from dataclasses import dataclass

import linopy
import numpy as np
from scipy import sparse

from pscopf.formulations.algebra import ABSENT, add_constraints, add_variables, index, product, term
from pscopf.grid.network import Floats, Ints, Network
from pscopf.grid.sensitivity import Sensitivities
from pscopf.solvers.program import Program


def angles_are_smaller(network: Network, monitored: int) -> bool:
    """A bus's angle and balance slow the simplex method about as much as twenty entries of a dense row."""
    return monitored * len(network.generators) > 20 * len(network.buses) + 10_000


@dataclass(frozen=True, eq=False)
class FlowDefinition:
    """`flow` is what `output` and `setpoint` drive, with demand, wind and phase shifts too if `loaded`."""

    name: str
    flow: Ints
    output: Ints
    setpoint: Ints
    loaded: bool

    def add(self, model: linopy.Model, sensitivities: Sensitivities, by_angles: bool) -> None:
        if (self.flow != ABSENT).any():
            (self._by_angles if by_angles else self._by_ptdf)(model, sensitivities)

    def _by_ptdf(self, model: linopy.Model, sensitivities: Sensitivities) -> None:
        """One dense row for each monitored line: small while those are few."""
        lines = np.flatnonzero(self.flow != ABSENT)
        terms = [
            term(1.0, self.flow[lines]),
            (-sensitivities.generator_rows(lines), self.output),
            (-sensitivities.link_rows[lines], self.setpoint),
        ]
        coords = [index("line", sensitivities.network.lines.label[lines])]
        add_constraints(model, f"{self.name}_ptdf", coords, terms, "=", sensitivities.fixed_flow[lines] * self.loaded)

    def _by_angles(self, model: linopy.Model, sensitivities: Sensitivities) -> None:
        """An angle in degrees and a balance for each bus but the references: sparse, whatever is monitored."""
        network, free = sensitivities.network, sensitivities.is_free > 0
        lines, bus = np.flatnonzero(self.flow != ABSENT), index("bus", network.buses.label[free])
        angle = np.full(len(free), ABSENT)
        angle[free] = add_variables(model, f"{self.name}_angle", [bus])
        by_angle = sparse.csr_array(sparse.diags_array(np.radians(network.lines.susceptance)) @ sensitivities.outflow.T)
        shifted = network.lines.susceptance * network.lines.shift * self.loaded
        terms = [term(1.0, self.flow[lines]), product(-by_angle[lines], angle)]
        add_constraints(
            model, f"{self.name}_law", [index("line", network.lines.label[lines])], terms, "=", -shifted[lines]
        )

        sources = sparse.hstack(
            [sensitivities.at_generators, sensitivities.at_links, -sensitivities.outflow @ by_angle]
        )
        terms = [product(sparse.csr_array(sources)[free], np.concatenate([self.output, self.setpoint, angle]))]
        withdrawn = -sensitivities.fixed_injection * self.loaded - sensitivities.outflow @ shifted
        add_constraints(model, f"{self.name}_balance", [bus], terms, "=", withdrawn[free])

    def prices(self, sensitivities: Sensitivities, program: Program, duals: Floats) -> Floats:
        """By bus: what the flows add to the cost of one more MW of demand there."""
        if block := program.rows.get(f"{self.name}_balance"):
            price = np.zeros(len(sensitivities.is_free))
            price[sensitivities.is_free > 0] = block.scatter(duals)
            return price
        by_line = np.zeros(len(self.flow))
        if block := program.rows.get(f"{self.name}_ptdf"):
            by_line[self.flow != ABSENT] = block.scatter(duals)
        return -sensitivities.weigh_flows(by_line)
