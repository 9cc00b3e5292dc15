"""What every result must obey, checked on the flows and outputs of each of its states."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pscopf.grid.network import Floats, Ints
from pscopf.grid.topology import placement
from pscopf.results.result import Result
from pscopf.verification.plans import audit, overreach
from pscopf.verification.powerflow import CORRECTED, IMMEDIATE, INTACT, TOLERANCE
from pscopf.verification.verifier import Verifier

_VALUES_AT_ONCE = 3_000_000


def assert_lawful(result: Result) -> None:
    """Raises AssertionError, with the element and the outage, unless the result obeys all of this to 1e-4 MW.

    The dispatch balances each area. Each state keeps Kirchhoff's two laws, and AGC acts by the weights of the units
    that survive. Each limit holds at the forecast, and at every vertex of the box if the result has one. A limit that
    the result widens at a price counts as widened. Under `opf` the only state is the intact grid.
    """
    if result.status != "optimal":
        raise AssertionError(f"The result is infeasible. {result.diagnosis.message if result.diagnosis else ''}")
    for period in result.periods or [result]:
        _Laws(period).require_all()
    for breach in audit(result.each_period).breaches:
        raise AssertionError(
            f"{result.describe(breach.limit)} is {breach.value:g}, past its limit of {breach.bound:g}."
        )


class _Laws:
    """Arrays are by (element, outage, wind point). The first point is the farms' schedule."""

    # The states that are being checked.
    outages: Ints
    stage: int

    def __init__(self, result: Result) -> None:
        self.result, self.network, self.verifier = result, result.network, Verifier.of(result)
        self.when = "" if result.time is None else f"In period {result.time}, "

    def require_all(self) -> None:
        result, network, verifier = self.result, self.network, self.verifier
        excess, element = overreach(result)
        if not excess <= TOLERANCE:
            raise AssertionError(f"{self.when}{result.describe(element)} is set or moved {excess:.3g} too far.")
        # Each value is a sum over the farms, so the lowest vertex and its neighbours decide all the others.
        lower, upper = result.values("box_lower"), result.values("box_upper")
        points = [None, np.vstack([lower, lower + np.diag(upper - lower)])] if len(lower) else [None]
        after = verifier.covered()[1 : 1 if result.study.formulation_name == "opf" else None]
        step = 1 + _VALUES_AT_ONCE // ((verifier.limits.count + len(network.buses)) * (len(lower) + 2))
        stages = (CORRECTED, IMMEDIATE)[: len(verifier.stages(1))]
        batches = [(after[first : first + step], stage) for first in range(0, len(after), step) for stage in stages]
        for batch in [(np.zeros(1, dtype=np.intp), INTACT), *batches]:
            self.outages, self.stage = batch
            chosen: dict[str, Any] = {
                "outages": network.outages.label[self.outages],
                "immediate": self.stage == IMMEDIATE,
            }
            parts = [result.states(errors, **chosen) for errors in points]
            states = {name: np.dstack([part[name].values for part in parts]) for name in map(str, parts[0])}
            states |= {name: values[..., :1] for name, values in states.items() if name.endswith("_on")}
            if self.stage == INTACT:
                self.deviation = states["wind"][:, 0] - verifier.operation.wind[:, None]
                self.balance(states)
            for law in (self.limits, self.current_law, self.voltage_law, self.agc):
                law(states)

    def require(self, kind: str, gap: Floats, problem: str) -> None:
        """`kind` is a dimension of the result, or "limit". A gap that is NaN fails."""
        if (gap <= TOLERANCE).all():
            return
        at, outage, point = np.unravel_index(np.nan_to_num(gap, nan=np.inf).argmax(), gap.shape)
        label = self.verifier.limits.label[at] if kind == "limit" else f"{kind}:{self.network.coordinates[kind][at]}"
        lost = self.result.describe(self.network.outages.label[self.outages[outage]])
        state = {INTACT: "with no outage", CORRECTED: f"after losing {lost}", IMMEDIATE: f"just after losing {lost}"}
        raise AssertionError(
            f"{self.when}{self.result.describe(label)} {problem} by {gap[at, outage, point]:.4g} MW "
            f"{state[self.stage]}, at {'a vertex of the box' if point else 'the forecast'}."
        )

    def balance(self, states: dict[str, Any]) -> None:
        """AGC would make up for a dispatch that does not balance, so it must have nothing to do."""
        moved = states["output"][..., :1] - self.result.values("dispatch")[:, None, None]
        self.require("generator", abs(moved), "must leave its dispatch to balance its area,")
        gap = states["flow"][..., :1] - self.result.values("flow")[:, None, None]
        self.require("line", abs(gap), "differs from its flow in the result")

    def limits(self, states: dict[str, Any]) -> None:
        names = ("flow", "output", "transfer", "mismatch", "phase_shift", "interface_flow")
        values, line_on = np.vstack([states[name] for name in names]), states["line_on"]
        areas, interfaces = (np.ones((*states[name].shape[:2], 1), dtype=bool) for name in names[3::2])
        alive = np.vstack(
            [line_on, states["generator_on"], states["hvdc_on"], areas, line_on[self.network.shifters.line], interfaces]
        )
        for sign, bound, side in zip((1, -1), self.verifier.bounds[self.stage], ("upper", "lower"), strict=True):
            forecast, lowest, neighbours = np.split(sign * values, [1, 2], axis=2)
            worst = lowest + (neighbours - lowest).clip(min=0).sum(axis=2, keepdims=True)
            self.require(
                "limit",
                np.where(alive, np.dstack([forecast, worst]) - bound[:, None, None], 0),
                f"passes its {side} limit",
            )

    def current_law(self, states: dict[str, Any]) -> None:
        network, surplus = self.network, -states["demand"]
        np.add.at(surplus, network.generators.bus, states["output"])
        np.add.at(surplus, network.farms.bus, states["wind"] * ~network.farms.is_load[:, None, None])
        for name, branches in (("flow", network.lines), ("transfer", network.links)):
            np.add.at(surplus, branches.to_bus, states[name])
            np.subtract.at(surplus, branches.from_bus, states[name])
        self.require("bus", abs(surplus), "breaks Kirchhoff's current law")

    def voltage_law(self, states: dict[str, Any]) -> None:
        """Some angles must explain the flows. They are fitted for all states at once, as islands of one grid."""
        lines, flow, buses = self.network.lines, states["flow"], len(self.network.buses)
        shift = np.broadcast_to(lines.shift[:, None, None], flow.shape).copy()
        shift[self.network.shifters.line] = np.radians(states["phase_shift"])
        line, outage = np.nonzero(states["line_on"][..., 0])
        across, weight = (
            flow[line, outage] / lines.susceptance[line, None] + shift[line, outage],
            abs(lines.susceptance[line, None]),
        )
        start, end = (
            placement(outage * buses + ends[line], flow.shape[1] * buses) for ends in (lines.from_bus, lines.to_bus)
        )
        laplacian = (start - end) @ ((start - end).T * weight)
        references = np.unique(connected_components(laplacian)[1], return_index=True)[1]
        grounded = laplacian + sparse.diags_array(1.0 * np.isin(np.arange(laplacian.shape[0]), references))
        angle, gap = splu(sparse.csc_array(grounded)).solve((start - end) @ (weight * across)), abs(flow)
        gap[line, outage] = weight * abs((start - end).T @ angle - across)
        self.require("line", gap, "breaks Kirchhoff's voltage law")

    def agc(self, states: dict[str, Any]) -> None:
        operation, units, area = self.verifier.operation, self.network.generators, self.verifier.graph.area
        own, on = area[units.bus], states["generator_on"]

        def in_area(values: Floats, of: Ints) -> Floats:
            """By unit: the sum over its area."""
            sums = np.zeros((self.verifier.graph.areas, *values.shape[1:]))
            np.add.at(sums, of, values)
            return sums[own]

        asked = (
            operation.dispatch[:, None]
            - operation.shares[:, None] * (self.network.area_errors(area) @ self.deviation)[own]
        )
        moved = states["output"] - asked[:, None] * on
        if self.stage == CORRECTED:
            moved[units.corrective > 0] -= (
                operation.corrective_generation[self.outages].T[..., None] * on[units.corrective > 0]
            )
        weight = units.participation[:, None, None] * on
        factor = np.divide(weight, in_area(weight, own), out=np.zeros(weight.shape), where=weight > 0)
        self.require("generator", abs(moved - factor * in_area(moved, own)), "misses its part of AGC")
