"""How the intact network responds to injections. One factorisation; no dense PTDF."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pscopf.errors import InputError
from pscopf.grid.elements import Elements
from pscopf.grid.network import Floats, Ints

# Right-hand sides for one call of SuperLU: few enough to stay in cache.
BATCH = 32


def placement(bus: Ints, buses: int) -> sparse.csr_array:
    """The (bus, component) matrix that puts each component at its bus."""
    return sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), shape=(buses, len(bus)))


class Sensitivities:
    def __init__(self, elements: Elements) -> None:
        network, topology = elements.network, elements.topology
        lines, links, units, buses = network.lines, network.links, network.generators, len(network.buses)
        self.elements, self.network, self.topology = elements, network, topology
        self.at_generators = placement(units.bus, buses)
        self.at_farms = placement(network.farms.bus, buses)
        self.at_links = placement(links.to_bus, buses) - placement(links.from_bus, buses)
        self.outflow = placement(lines.from_bus, buses) - placement(lines.to_bus, buses)
        self.in_area = placement(topology.area, len(topology.reference))
        self.generator_area = topology.area[units.bus]
        self.area_weight: Floats = self.in_area @ (self.at_generators @ units.participation)
        self.share: Floats = (
            units.participation / np.where(self.area_weight > 0, self.area_weight, 1)[self.generator_area]
        )
        self.fixed_injection: Floats = self.at_farms @ network.farms.forecast - network.demand

        self._flow_by_angle = sparse.csr_array(sparse.diags_array(lines.susceptance) @ self.outflow.T)
        self.is_free = np.ones(buses)
        self.is_free[topology.reference] = 0
        free = sparse.diags_array(self.is_free)
        # A reference bus keeps only a 1 on the diagonal, which pins its angle to 0.
        laplacian = free @ self.outflow @ self._flow_by_angle @ free + sparse.diags_array(1 - self.is_free)
        try:
            # Negative reactances make the matrix indefinite, so some pivoting has to stay.
            self.factors = splu(
                sparse.csc_array(laplacian), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise InputError(
                f"{network.name}: the power flow has no unique solution, since negative reactances cancel positive "
                "ones exactly. Correct those reactances."
            ) from error
        self._generator_rows: dict[int, Floats] = {}

    def angles(self, injections: Floats) -> Floats:
        """By (bus, case). Each area's reference bus takes up whatever does not balance."""
        return self.factors.solve(injections * self.is_free[:, None]) if injections.size else injections

    def flows(self, injections: Floats) -> Floats:
        return self._flow_by_angle @ self.angles(injections)

    def weigh_flows(self, weights: Floats) -> Floats:
        """By bus: the change in `weights @ flows` for each MW injected there."""
        return self.angles((self._flow_by_angle.T @ weights)[:, None])[:, 0]

    @cached_property
    def fixed_flow(self) -> Floats:
        """Flows from demand, the wind forecast and phase shifters alone."""
        lines = self.network.lines
        shifted = lines.susceptance * lines.shift
        return self.flows((self.fixed_injection + self.outflow @ shifted)[:, None])[:, 0] - shifted

    @cached_property
    def link_rows(self) -> Floats:
        """The PTDF by (line, link)."""
        return self.flows(self.at_links.toarray())

    def generator_rows(self, lines: Ints) -> Floats:
        """The PTDF by (line, generator), for the given lines."""
        known, bus = self._generator_rows, self.network.generators.bus
        new = [line for line in lines.tolist() if line not in known]
        for start in range(0, len(new), BATCH):
            batch = new[start : start + BATCH]
            known.update(zip(batch, self.angles(self._flow_by_angle[batch].toarray().T)[bus].T, strict=True))
        return np.array([known[line] for line in lines.tolist()]).reshape(len(lines), len(bus))

    def base_values(self, dispatch: Floats, setpoint: Floats) -> Floats:
        """Every element in the intact network, at the forecast."""
        injection = self.at_generators @ dispatch + self.at_links @ setpoint
        flow = self.flows(injection[:, None])[:, 0] + self.fixed_flow
        mismatch = self.in_area @ (injection + self.fixed_injection)
        return np.concatenate([flow, dispatch, setpoint, mismatch, self.network.farms.forecast, [0.0]])

    def response(self, injections: Floats) -> Floats:
        """By (element, case): the change once AGC has answered the injections, given by (bus, case)."""
        elements = self.elements
        surplus = self.in_area @ injections
        change = np.zeros((elements.count, injections.shape[1]))
        change[elements.generators] = -self.share[:, None] * surplus[self.generator_area]
        change[elements.lines] = self.flows(injections + self.at_generators @ change[elements.generators])
        change[elements.areas] = surplus * (self.area_weight == 0)[:, None]
        return change

    @cached_property
    def per_link(self) -> Floats:
        """By (element, link): the change for each MW more on the link."""
        change = self.response(self.at_links.toarray())
        change[self.elements.links] = np.eye(change.shape[1])
        return change

    @cached_property
    def per_farm(self) -> Floats:
        """By (element, farm): the change for each MW of forecast error."""
        change = self.response(self.at_farms.toarray())
        change[self.elements.farms] = np.eye(change.shape[1])
        return change

    @cached_property
    def shares_farm_area(self) -> np.ndarray:
        """By (element, farm): whether the element is a line or generator of the farm's area."""
        area, elements = self.topology.area, self.elements
        own = np.full(elements.count, -1)
        own[: elements.generators.stop] = area[elements.bus[: elements.generators.stop]]
        return own[:, None] == area[self.network.farms.bus]

    def carried(self, shares: Floats) -> Floats:
        """By element: the outputs and flows when each generator produces its share of 1 MW."""
        values = np.zeros(self.elements.count)
        values[self.elements.generators] = shares
        values[self.elements.lines] = self.flows((self.at_generators @ shares)[:, None])[:, 0]
        return values

    def wind_slopes(self, shares: Floats, link_gain: Floats) -> Floats:
        """By (element, farm), when generators answer wind errors by `shares` and links follow by `link_gain`."""
        moved = self.carried(self.share - shares)
        return self.per_farm + self.per_link @ link_gain + moved[:, None] * self.shares_farm_area
