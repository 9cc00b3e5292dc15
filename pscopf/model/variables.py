"""The decision variables, and the flows and other quantities of the intact network that are made of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.grid.topology import placement
from pscopf.model.builder import Axis, ModelBuilder
from pscopf.model.problem import Problem
from pscopf.solvers.live import Optimum

# On so small a grid, defining every flow at once costs less than one more call to linopy.
_FEW_ENTRIES = 2000


class Terms(NamedTuple):
    """Variables that each add to an element, along the dimension `setting`."""

    expression: Any
    axis: Axis
    elements: list[Ints]  # by period

    @classmethod
    def of(cls, variable: linopy.Variable, axis: Axis, elements: list[Ints], gain: float = 1.0) -> "Terms":
        expression = variable.to_linexpr(gain).rename({axis.index.name: "setting"}).drop_vars("setting")
        return cls(expression, Axis(pd.RangeIndex(len(axis), name="setting"), axis.places), elements)

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> "Terms":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.axis) for part in parts)])
        shifted = [[start + at for at in part.axis.places] for part, start in zip(parts, starts, strict=False)]
        places = [np.concatenate(each) for each in zip(*shifted, strict=True)]
        elements = [np.concatenate(each) for each in zip(*(part.elements for part in parts), strict=True)]
        expression = linopy.merge([part.expression for part in parts], dim="setting")
        return cls(expression, Axis(pd.RangeIndex(starts[-1], name="setting"), places), elements)


class Flows:
    """`flow` is what `source` drives, with demand, wind and fixed phase shifts too if `loaded`."""

    def __init__(
        self, builder: ModelBuilder, name: str, problems: Sequence[Problem], source: Terms, loaded: bool
    ) -> None:
        self._builder, self._name = builder, name
        self._source, self._axis = source.expression.assign_coords(setting=source.axis.index), source.axis
        elements = source.elements
        self._grids = grids = [problem.sensitivities for problem in problems]
        self._injection = [grid.injection[:, columns] for grid, columns in zip(grids, elements, strict=True)]
        self._drive = [grid.drive[:, columns] for grid, columns in zip(grids, elements, strict=True)]
        self._fixed = [(grid.injection @ grid.elements.uncontrolled + grid.fixed_injection) * loaded for grid in grids]
        self._fixed_drive = [grid.fixed_drive * loaded for grid in grids]
        self._free = [grid.factorisation.is_free > 0 for grid in grids]
        self.line = builder.axis("line", builder.each(lambda network: network.lines.label))
        self.flow: Any = builder.variable(name, self.line, lower=-np.inf, upper=np.inf) if len(self.line) else None
        lines = [grid.elements.positions("line") for grid in grids]
        self.quantities = [] if self.flow is None else [Terms.of(self.flow, self.line, lines)]
        self._defined = [np.zeros(len(network.lines), dtype=bool) for network in builder.networks]
        self._angle: Any = None
        self._by_ptdf: list[tuple[str, Axis, list[Ints]]] = []
        self._blocks = 0

    def define(self, wanted: Bools | None = None) -> None:
        """Give a value to the `wanted` cells of `flow`, or to all."""
        builder = self._builder
        chosen = (
            [np.ones_like(defined) for defined in self._defined] if wanted is None else builder.split(wanted, self.line)
        )
        by_angles = wanted is None or self._angles_are_smaller(chosen)
        if any(map(np.any, chosen)) and (by_angles or self._injection[0].shape[1] * len(self.line) <= _FEW_ENTRIES):
            chosen = [np.ones_like(mask) for mask in chosen]
        lines = [np.flatnonzero(mask & ~done) for mask, done in zip(chosen, self._defined, strict=True)]
        if not any(map(len, lines)):
            return
        for done, new in zip(self._defined, lines, strict=True):
            done[new] = True
        rows, flow = self.line, self.flow
        if wanted is not None or self._blocks:
            named = [network.lines.label[at] for network, at in zip(builder.networks, lines, strict=True)]
            rows = builder.listed(named)
            flow = flow.sel(line=builder.stack(named, rows, fill=""), **builder.when(rows))
        self._blocks += 1
        suffix = f"_{self._blocks}" * (self._blocks > 1)
        if by_angles:
            self._define_by_angles(f"{self._name}_law{suffix}", rows, flow, lines)
        else:
            self._define_by_ptdf(f"{self._name}_ptdf{suffix}", rows, flow, lines)

    def _angles_are_smaller(self, lines: list[Bools]) -> bool:
        """A bus's angle and balance slow the simplex method about as much as twenty entries of a dense row."""
        dense = sum(chosen.sum() * injection.shape[1] for chosen, injection in zip(lines, self._injection, strict=True))
        return dense > sum(20 * injection.shape[0] + 10_000 for injection in self._injection)

    def _define_by_ptdf(self, name: str, rows: Axis, flow: Any, lines: list[Ints]) -> None:
        """flow = PTDF · injections: one dense row for each line, which is small while those are few."""
        builder, factors, fixed = self._builder, [], []
        for at, positions in enumerate(lines):
            ptdf = self._grids[at].factorisation.ptdf(positions)
            factors.append(ptdf @ self._injection[at] + self._drive[at][positions].toarray())
            fixed.append(ptdf @ self._fixed[at] + self._fixed_drive[at][positions])
        source = builder.pick(self._source, rows)
        driven = (builder.stack(factors, rows, self._axis) * source).sum("setting")
        builder.model.add_constraints(flow - driven == builder.stack(fixed, rows), name=name)
        self._by_ptdf.append((name, rows, lines))

    def _define_by_angles(self, name: str, rows: Axis, flow: Any, lines: list[Ints]) -> None:
        """flow = susceptance · (angle difference − shift), with a balance at each bus: sparse for any lines."""
        builder = self._builder
        self._add_angles()
        by_angle = (grid.factorisation.flow_by_angle[at] for grid, at in zip(self._grids, lines, strict=True))
        laws = [self._in_degrees(period, law) for period, law in enumerate(by_angle)]
        carried = builder.product(rows, laws, self._angle, self._bus)
        if any(drive.nnz for drive in self._drive):
            drives = [drive[at] for drive, at in zip(self._drive, lines, strict=True)]
            carried += builder.product(rows, drives, self._source, self._axis)
        fixed = builder.stack((drive[at] for drive, at in zip(self._fixed_drive, lines, strict=True)), rows)
        builder.constrain(name, flow - carried == fixed, rows)

    def _add_angles(self) -> None:
        """An angle in degrees, and a balance, for each bus but the references."""
        builder, free = self._builder, self._free
        buses = [network.buses.label[at] for network, at in zip(builder.networks, free, strict=True)]
        self._bus = bus = builder.axis("bus", buses)
        self._angle = builder.variable(f"{self._name}_angle", bus, lower=-np.inf, upper=np.inf)
        injected = [sparse.csr_array(injection)[at] for injection, at in zip(self._injection, free, strict=True)]
        leaving = [self._in_degrees(at, grid.factorisation.laplacian[free[at]]) for at, grid in enumerate(self._grids)]
        net = builder.product(bus, injected, self._source, self._axis) - builder.product(bus, leaving, self._angle, bus)
        demand = builder.stack((-constant[at] for constant, at in zip(self._fixed, free, strict=True)), bus)
        builder.constrain(f"{self._name}_balance", net == demand, bus)

    def _in_degrees(self, period: int, by_angle: sparse.csr_array) -> sparse.csr_array:
        return by_angle[:, self._free[period]] * np.radians(1.0)

    def prices(self, optimum: Optimum) -> list[Floats]:
        """By period, then bus: what the flows add to the cost of one more MW of demand there."""
        builder, by_line = self._builder, [np.zeros(len(defined)) for defined in self._defined]
        for name, rows, lines in self._by_ptdf:
            for total, positions, duals in zip(by_line, lines, builder.split(optimum.duals(name), rows), strict=True):
                total[positions] = duals
        pairs = zip((grid.factorisation for grid in self._grids), by_line, strict=True)
        prices = [-factors.angles((factors.flow_by_angle.T @ duals)[:, None])[:, 0] for factors, duals in pairs]
        if self._angle is not None:
            for at, duals in enumerate(builder.split(optimum.duals(f"{self._name}_balance"), self._bus)):
                prices[at][self._free[at]] += duals
        return prices


MOST_CORRECTIONS = 30_000_000  # periods × outages × corrective controls: about 6 GB


class Variables:
    def __init__(self, builder: ModelBuilder, problems: Sequence[Problem]) -> None:
        self.builder, self.problems, self.model = builder, problems, builder.model
        self.element = builder.axis("element", [problem.elements.label for problem in problems])
        self.set_points = self._add_set_points()
        self.flows = Flows(builder, "flow", problems, self.set_points, loaded=True)
        parts = [self.set_points, *self.flows.quantities]
        if any(builder.each(lambda network: len(network.interfaces))):
            parts.append(self._add_interface_flows())
        uncontrolled = builder.stack((problem.elements.uncontrolled for problem in problems), self.element)
        # Every flow, output and load of the intact network at the forecast, by element.
        self.intact: Any = self.by_element(parts) + uncontrolled
        self.overload = self._add_overloads()
        self.outage = builder.axis("outage", [problem.states.label for problem in problems])
        self.movable = builder.axis("control", [problem.elements.label[problem.movable] for problem in problems])
        self.correction = self._add_corrections()

    def by_element(self, parts: Sequence[Terms]) -> Any:
        """Their sum on each element, and 0 on the rest."""
        terms = Terms.joined(parts)
        pairs = zip(self.problems, terms.elements, strict=True)
        placed = [placement(elements, problem.elements.count) for problem, elements in pairs]
        return self.builder.product(self.element, placed, terms.expression, terms.axis)

    def net_injection(self) -> Any:
        """By area: what the set-points add to its supply."""
        pairs = zip(self.problems, self.set_points.elements, strict=True)
        grids = ((problem.sensitivities, elements) for problem, elements in pairs)
        signs = [grid.in_area @ grid.injection[:, elements] for grid, elements in grids]
        return self.builder.product(self.area, signs, self.set_points.expression, self.set_points.axis)

    def area_total(self, power: Callable[[Network], tuple[Ints, Floats]]) -> xr.DataArray:
        """By area, the sum of some MW at some buses."""
        totals = []
        for problem in self.problems:
            topology, (bus, megawatts) = problem.elements.topology, power(problem.network)
            totals.append(np.bincount(topology.area[bus], megawatts, len(topology.reference)))
        return self.builder.stack(totals, self.area)

    @property
    def area(self) -> Axis:
        return self.builder.axes["mismatch"][0]

    def _add_set_points(self) -> Terms:
        """Each control's variable and its price."""
        builder, parts = self.builder, []
        for control in self.problems[0].set_points:
            points = [problem.set_points[control] for problem in self.problems]
            if len(axis := builder.axis(control.dim, [each.label for each in points])):
                lower, upper = [each.lower for each in points], [each.upper for each in points]
                variable = builder.variable(control.name, axis, lower=lower, upper=upper)
                builder.pay(control.cost_part, variable, [each.price for each in points])
                elements = [problem.elements_of(control) for problem in self.problems]
                parts.append(Terms.of(variable, axis, elements, control.gain))
        return Terms.joined(parts)

    def _add_interface_flows(self) -> Terms:
        builder, flows, elements = self.builder, self.flows, [problem.elements for problem in self.problems]
        interface = builder.axis("interface", builder.each(lambda network: network.interfaces.label))
        total = builder.variable("interface_flow", interface, lower=-np.inf, upper=np.inf)
        members = builder.product(interface, [each.members for each in elements], flows.flow, flows.line)
        builder.constrain("interface_sum", total - members == 0, interface)
        return Terms.of(total, interface, [each.positions("interface") for each in elements])

    def _add_overloads(self) -> Any:
        """By element: one slack for a soft limit, shared by all its states, wind points and sides."""
        builder, problems = self.builder, self.problems
        pairs = [(problem, problem.soft) for problem in problems]
        if not len(limit := builder.axis("limit", [problem.elements.label[soft] for problem, soft in pairs])):
            return None
        overload = builder.variable("overload", limit, lower=0.0, upper=np.inf)
        builder.pay("overload", overload, [problem.penalty[soft] for problem, soft in pairs])
        return overload.to_linexpr().rename(limit="element").reindex(element=self.element.index).fillna(0)

    def _add_corrections(self) -> Any:
        """K, by (outage, control). The intact state has none."""
        if not len(self.movable):
            return None
        if (size := len(self.problems) * len(self.outage) * len(self.movable)) > MOST_CORRECTIONS:
            raise InputError(
                f"generator: {len(self.movable):,} corrective controls after {len(self.outage):,} outages make "
                f"{size:,} corrections, and {MOST_CORRECTIONS:,} is the most. Make fewer of them corrective."
            )
        most = [
            np.where(np.arange(len(problem.states))[:, None, None], problem.corrective[problem.movable, None], 0.0)
            for problem in self.problems
        ]
        return self.builder.signed_variable("correction_part", self.outage, self.movable, effort=1.0, most=most)

    def name_link_corrections(self) -> None:
        """For users' constraints: the expression `correction`, by (outage, hvdc)."""
        if self.correction is not None and "setpoint" in self.builder.axes:
            links = self.builder.axes["setpoint"][0].index
            moves = self.correction.reindex(control=("hvdc:" + links).to_numpy(object)).fillna(0)
            self.model.add_expressions(moves.rename(control="hvdc").assign_coords(hvdc=links), name="correction")
