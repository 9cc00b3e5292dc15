"""Flows of the intact network as linear functions of the decisions, defined for just the lines that rows mention."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.builder import Axis, ModelBuilder, as_elements
from pscopf.model.problem import Problem
from pscopf.solvers.live import Optimum

# On so small a grid, defining every flow at once costs less than one more call to linopy.
_FEW_ENTRIES = 2000


class Flows:
    """`flow` is what `source` drives, with demand, wind and fixed phase shifts too if `loaded`.

    `source` lies along `axis`, and sets each period's `elements`.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        name: str,
        problems: Sequence[Problem],
        source: Any,
        axis: Axis,
        elements: Sequence[Ints],
        loaded: bool,
    ) -> None:
        self._builder, self._name, self._source, self._axis = builder, name, source, axis
        self._grids = grids = [problem.sensitivities for problem in problems]
        self._injection = [grid.injection[:, own] for grid, own in zip(grids, elements, strict=True)]
        self._drive = [grid.drive[:, own] for grid, own in zip(grids, elements, strict=True)]
        self._fixed = [(grid.injection @ grid.elements.given + grid.fixed_injection) * loaded for grid in grids]
        self._fixed_drive = [grid.fixed_drive * loaded for grid in grids]
        self._free = [grid.factorisation.is_free > 0 for grid in grids]
        self.line = builder.axis("line", builder.each(lambda network: network.lines.label))
        self.flow: Any = builder.variable(name, self.line, lower=-np.inf, upper=np.inf) if len(self.line) else None
        self.by_element = [] if self.flow is None else [as_elements(self.flow, self.line, "line")]
        self._defined = [np.zeros(len(network.lines), dtype=bool) for network in builder.networks]
        self._angle: Any = None
        self._by_ptdf: list[tuple[str, Axis, list[Ints]]] = []
        self._blocks = 0

    def define(self, wanted: Bools | None = None) -> None:
        """Give a value to the `wanted` cells of `flow`, or to all."""
        builder = self._builder
        chosen = [np.ones_like(own) for own in self._defined] if wanted is None else builder.split(wanted, self.line)
        by_angles = wanted is None or self._angles_are_smaller(chosen)
        if any(map(np.any, chosen)) and (by_angles or self._injection[0].shape[1] * len(self.line) <= _FEW_ENTRIES):
            chosen = [np.ones_like(own) for own in chosen]
        lines = [np.flatnonzero(own & ~done) for own, done in zip(chosen, self._defined, strict=True)]
        if not any(map(len, lines)):
            return
        for done, new in zip(self._defined, lines, strict=True):
            done[new] = True
        rows, flow = self.line, self.flow
        if wanted is not None or self._blocks:
            named = [network.lines.label[own] for network, own in zip(builder.networks, lines, strict=True)]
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
        dense = sum(chosen.sum() * own.shape[1] for chosen, own in zip(lines, self._injection, strict=True))
        return dense > sum(20 * own.shape[0] + 10_000 for own in self._injection)

    def _define_by_ptdf(self, name: str, rows: Axis, flow: Any, lines: list[Ints]) -> None:
        """flow = PTDF · injections: one dense row for each line, which is small while those are few."""
        builder, factors, fixed = self._builder, [], []
        for at, own in enumerate(lines):
            ptdf = self._grids[at].factorisation.ptdf(own)
            factors.append(ptdf @ self._injection[at] + self._drive[at][own].toarray())
            fixed.append(ptdf @ self._fixed[at] + self._fixed_drive[at][own])
        source = self._source.sel(builder.when(rows)) if builder.period is not None else self._source
        driven = (builder.stack(factors, rows, self._axis) * source).sum("element")
        builder.model.add_constraints(flow - driven == builder.stack(fixed, rows), name=name)
        self._by_ptdf.append((name, rows, lines))

    def _define_by_angles(self, name: str, rows: Axis, flow: Any, lines: list[Ints]) -> None:
        """flow = susceptance · (angle difference − shift), with a balance at each bus: sparse for any lines."""
        builder = self._builder
        self._add_angles()
        laws = [self._in_degrees(at, own.factorisation.flow_by_angle[lines[at]]) for at, own in enumerate(self._grids)]
        carried = builder.product(rows, laws, self._angle, self._bus)
        if any(own.nnz for own in self._drive):
            drives = [drive[own] for drive, own in zip(self._drive, lines, strict=True)]
            carried += builder.product(rows, drives, self._source, self._axis)
        fixed = builder.stack((drive[own] for drive, own in zip(self._fixed_drive, lines, strict=True)), rows)
        builder.constrain(name, flow - carried == fixed, rows)

    def _add_angles(self) -> None:
        """An angle in degrees, and a balance, for each bus but the references."""
        builder, free = self._builder, self._free
        self._bus = bus = builder.axis(
            "bus", [own.buses.label[at] for own, at in zip(builder.networks, free, strict=True)]
        )
        self._angle = builder.variable(f"{self._name}_angle", bus, lower=-np.inf, upper=np.inf)
        injected = [sparse.csr_array(own)[at] for own, at in zip(self._injection, free, strict=True)]
        leaving = [self._in_degrees(at, grid.factorisation.laplacian[free[at]]) for at, grid in enumerate(self._grids)]
        net = builder.product(bus, injected, self._source, self._axis) - builder.product(bus, leaving, self._angle, bus)
        demand = builder.stack((-own[at] for own, at in zip(self._fixed, free, strict=True)), bus)
        builder.constrain(f"{self._name}_balance", net == demand, bus)

    def _in_degrees(self, period: int, by_angle: sparse.csr_array) -> sparse.csr_array:
        return by_angle[:, self._free[period]] * np.radians(1.0)

    def prices(self, optimum: Optimum) -> list[Floats]:
        """By period, then bus: what the flows add to the cost of one more MW of demand there."""
        builder, by_line = self._builder, [np.zeros(len(own)) for own in self._defined]
        for name, rows, lines in self._by_ptdf:
            for total, own, duals in zip(by_line, lines, builder.split(optimum.duals(name), rows), strict=True):
                total[own] = duals
        prices = [
            -grid.factorisation.angles((grid.factorisation.flow_by_angle.T @ own)[:, None])[:, 0]
            for grid, own in zip(self._grids, by_line, strict=True)
        ]
        if self._angle is not None:
            for at, duals in enumerate(builder.split(optimum.duals(f"{self._name}_balance"), self._bus)):
                prices[at][self._free[at]] += duals
        return prices
