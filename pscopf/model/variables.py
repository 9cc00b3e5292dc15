"""The decision variables, and the flows and other quantities of the intact network that are made of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.grid.topology import placement
from pscopf.model.builder import Axis, Linear, ModelBuilder
from pscopf.model.problem import Problem
from pscopf.solvers.live import Optimum

# On so small a grid, defining every flow at once costs less than one more call to linopy.
_FEW_ENTRIES = 2000


class Flows:
    """`flow` is what `sources` drive, with demand, wind and fixed phase shifts too if `loaded`."""

    def __init__(
        self, builder: ModelBuilder, name: str, problems: Sequence[Problem], sources: Sequence[Linear], loaded: bool
    ) -> None:
        """`sources` are by period, then element."""
        self._builder, self._name, self._grids = builder, name, [problem.sensitivities for problem in problems]
        self._line = builder.axis("line", builder.each(lambda network: network.lines.label))
        self.flow = builder.variable(name, self._line, lower=-np.inf, upper=np.inf) if len(self._line) else None
        self._injection, self._undriven = [], []  # by period: by bus, and by line its flow less what shifts drive
        for grid, source, flow in builder.clock.in_time(zip(self._grids, sources, builder.numbers(name), strict=True)):
            fixed = grid.injection @ grid.elements.uncontrolled + grid.fixed_injection
            self._injection.append(grid.injection @ source + fixed * loaded)
            flows = Linear(sparse.eye_array(len(flow), format="csr"), flow, -grid.fixed_drive * loaded)
            self._undriven.append(flows - grid.drive @ source if grid.drive.nnz else flows)
        self._defined = [np.zeros(len(network.lines), dtype=bool) for network in builder.networks]
        self._bus: Axis | None = None  # once there are angles
        self._by_ptdf: list[tuple[str, Axis, list[Ints]]] = []

    def define(self, wanted: Bools | None = None) -> None:
        """Give a value to the `wanted` cells of `flow`, or to all."""
        builder, every = self._builder, [np.ones_like(defined) for defined in self._defined]
        chosen = every if wanted is None else builder.split(wanted, self._line)
        by_angles = wanted is None or self._angles_are_smaller(chosen)
        is_tiny = len(self._injection[0].variables) * len(self._line) <= _FEW_ENTRIES
        if any(map(np.any, chosen)) and (by_angles or is_tiny):
            chosen = every
        lines = [np.flatnonzero(mask & ~done) for mask, done in zip(chosen, self._defined, strict=True)]
        if not any(map(len, lines)):
            return
        self._defined = list(map(np.logical_or, self._defined, chosen))
        named = [network.lines.label[at] for network, at in zip(builder.networks, lines, strict=True)]
        rows = self._line if wanted is None else builder.listed(named)
        name = f"{self._name}_{'law' if by_angles else 'ptdf'}" + f"_{len(self._by_ptdf) + 1}" * bool(self._by_ptdf)
        if by_angles:  # flow = susceptance · (angle difference − shift), with bus balances: sparse for any lines
            parts = zip(self._grids, lines, self._add_angles(), strict=True)
            carried = [grid.factorisation.flow_by_angle[at] @ angles for grid, at, angles in parts]
        else:  # flow = PTDF · injections: one dense row for each line, which is small while those are few
            parts = zip(self._grids, lines, self._injection, strict=True)
            carried = [grid.factorisation.ptdf(at) @ injection for grid, at, injection in parts]
            self._by_ptdf.append((name, rows, lines))
        gaps = (flows.take(at) - law for flows, at, law in zip(self._undriven, lines, carried, strict=True))
        builder.constrain(name, builder.expression(gaps, rows) == 0, rows)

    def _angles_are_smaller(self, lines: list[Bools]) -> bool:
        """A bus's angle and balance slow the simplex method about as much as twenty entries of a dense row."""
        dense = sum(chosen.sum() * len(each.variables) for chosen, each in zip(lines, self._injection, strict=True))
        return dense > sum(20 * len(network.buses) + 10_000 for network in self._builder.networks)

    def _add_angles(self) -> list[Linear]:
        """An angle in degrees, and a balance, for each bus but the references. Returns the radians by bus."""
        builder, free = self._builder, [np.flatnonzero(grid.factorisation.is_free) for grid in self._grids]
        buses = [network.buses.label[at] for network, at in zip(builder.networks, free, strict=True)]
        self._bus = bus = builder.axis("bus", buses)
        builder.variable(f"{self._name}_angle", bus, lower=-np.inf, upper=np.inf)
        angles, balances = [], []
        every = zip(self._grids, free, builder.numbers(f"{self._name}_angle"), self._injection, strict=True)
        for grid, at, degrees, injection in builder.clock.in_time(every):
            angles.append(Linear(placement(at, len(grid.network.buses), np.radians(1.0)), degrees))
            balances.append(injection.take(at) - grid.factorisation.laplacian[at] @ angles[-1])
        builder.constrain(f"{self._name}_balance", builder.expression(balances, bus) == 0, bus)
        return angles

    def prices(self, optimum: Optimum) -> list[Floats]:
        """By period, then bus: what the flows add to the cost of one more MW of demand there."""
        builder, by_line = self._builder, [np.zeros(len(defined)) for defined in self._defined]
        for name, rows, lines in self._by_ptdf:
            for total, positions, duals in zip(by_line, lines, builder.split(optimum.duals(name), rows), strict=True):
                total[positions] = duals
        pairs = zip((grid.factorisation for grid in self._grids), by_line, strict=True)
        prices = [-factors.angles((factors.flow_by_angle.T @ duals)[:, None])[:, 0] for factors, duals in pairs]
        if self._bus:
            for at, duals in enumerate(builder.split(optimum.duals(f"{self._name}_balance"), self._bus)):
                prices[at][self._grids[at].factorisation.is_free > 0] += duals
        return prices


MOST_CORRECTIONS = 30_000_000  # periods × outages × corrective controls: about 6 GB


class Variables:
    """Its lists are by period, then element."""

    def __init__(self, builder: ModelBuilder, problems: Sequence[Problem]) -> None:
        self.builder, self.problems = builder, problems
        self._settings = self._add_set_points()
        (self.area,) = builder.axes["mismatch"]
        self.flows = Flows(builder, "flow", problems, self._settings, loaded=True)
        if len(interface := builder.axis("interface", builder.each(lambda network: network.interfaces.label))):
            total = builder.variable("interface_flow", interface, lower=-np.inf, upper=np.inf)
            members = builder.product((problem.elements.members for problem in problems), "flow", interface)
            builder.constrain("interface_sum", total - members == 0, interface)
        self.intact = []  # every flow, output and load of the intact network at the forecast
        every = zip(problems, self._settings, builder.numbers("flow", "interface_flow"), strict=True)
        for problem, settings, flows in builder.clock.in_time(every):
            elements = problem.elements
            placed = placement(np.r_[elements.lines, elements.interfaces], elements.count)
            self.intact.append(settings + Linear(placed, flows, elements.uncontrolled))
        self._add_overloads()
        self.outage = builder.axis("outage", [problem.states.label for problem in problems])
        self._add_corrections()

    def net_injection(self) -> Any:
        """By area: what the set-points add to its supply."""
        pairs = zip((problem.sensitivities for problem in self.problems), self._settings, strict=True)
        return self.builder.expression((grid.in_area @ grid.injection @ each for grid, each in pairs), self.area)

    def area_total(self, power: Callable[[Network], tuple[Ints, Floats]]) -> xr.DataArray:
        """By area, the sum of some MW at some buses."""
        totals = []
        for problem in self.problems:
            topology, (bus, megawatts) = problem.elements.topology, power(problem.network)
            totals.append(np.bincount(topology.area[bus], megawatts, len(topology.reference)))
        return self.builder.stack(totals, self.area)

    def _add_set_points(self) -> list[Linear]:
        """Each control's variable and its price. Returns what they all add to each element."""
        builder, controls, settings = self.builder, list(self.problems[0].set_points), []
        for control in controls:
            points = [problem.set_points[control] for problem in self.problems]
            if len(axis := builder.axis(control.dim, [each.label for each in points])):
                lower, upper = [each.lower for each in points], [each.upper for each in points]
                variable = builder.variable(control.name, axis, lower=lower, upper=upper)
                builder.pay(control.cost_part, variable, [each.price for each in points])
        by_period = zip(self.problems, builder.numbers(*(each.name for each in controls)), strict=True)
        for problem, numbers in builder.clock.in_time(by_period):
            elements = list(map(problem.elements_of, controls))
            gains = np.repeat([control.gain for control in controls], list(map(len, elements)))
            settings.append(Linear(placement(np.concatenate(elements), problem.elements.count, gains), numbers))
        return settings

    def _add_overloads(self) -> None:
        """One slack for a soft limit, shared by all its states, wind points and sides."""
        builder, problems = self.builder, self.problems
        if len(limit := builder.axis("limit", [problem.elements.label[problem.soft] for problem in problems])):
            overload = builder.variable("overload", limit, lower=0.0, upper=np.inf)
            builder.pay("overload", overload, [problem.penalty[problem.soft] for problem in problems])

    def _add_corrections(self) -> None:
        """K, by (outage, control), as its parts up and down. The intact state has none."""
        builder, problems = self.builder, self.problems
        if not len(movable := builder.axis("control", [each.elements.label[each.movable] for each in problems])):
            return
        if (size := len(problems) * len(self.outage) * len(movable)) > MOST_CORRECTIONS:
            raise InputError(
                f"generator: {len(movable):,} corrective controls after {len(self.outage):,} outages make "
                f"{size:,} corrections, and {MOST_CORRECTIONS:,} is the most. Make fewer of them corrective."
            )
        most = [
            np.where(np.arange(len(problem.states))[:, None, None], problem.corrective[problem.movable, None], 0.0)
            for problem in problems
        ]
        parts = builder.variable("correction_part", self.outage, movable, builder.direction, lower=0.0, upper=most)
        builder.efforts.append((parts, 1.0))
