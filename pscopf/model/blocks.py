"""Rows as labelled arrays for the declaration: a list that screening found, or a whole limit × outage grid."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import matmul
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.grid.network import Floats, Labels, labels
from pscopf.grid.topology import placement, pruned
from pscopf.model.builder import Axis, Linear
from pscopf.model.pools import Pools
from pscopf.model.problem import Problem
from pscopf.model.rows import CORRECTED, IMMEDIATE, NO_POOL, SIDES, SIGN, Rows
from pscopf.model.variables import Variables


class Block:
    """Rows of one kind of limit. `parts` holds each period's, in the order of their cells on `axes`."""

    def __init__(
        self,
        name: str,
        variables: Variables,
        parts: Sequence[Rows],
        axes: Sequence[Axis],
        bounds: list[Floats] | None = None,
    ) -> None:
        self.name, self.parts, self.axes, self.builder = name, parts, axes, variables.builder
        self._intact, self.by_period = variables.intact, list(zip(variables.problems, parts, strict=True))
        self.side = self.stack(rows.sign for rows in parts)  # 1 for an upper limit, -1 for a lower one
        bounds = bounds or [rows.pick(problem.bounds) for problem, rows in self.by_period]
        # A unit's reserve takes the place of its bound, which may be infinite.
        pairs = zip(self.by_period, bounds, strict=True)
        self._bounds = [np.where(problem.holds_reserve[rows.limit], 0.0, bound) for (problem, rows), bound in pairs]
        self.applies: xr.DataArray | None = None  # by cell, unless all do

    @property
    def intact(self) -> Any:
        """The limit's own flow or output, with no outage and at the forecast."""
        return self.expression(map(Linear.take, self._intact, (rows.limit for rows in self.parts)))

    @property
    def limit(self) -> Any:
        """Its bound on this side and in this state, widened by any overload that is paid for."""
        if not any(np.isfinite(problem.penalty[rows.limit]).any() for problem, rows in self.by_period):
            return self.stack(self._bounds)
        slacks = (placement(problem.soft, problem.elements.limits)[rows.limit] for problem, rows in self.by_period)
        return self.expression(map(Linear, slacks, self.builder.numbers("overload"), self._bounds))

    def derated(self, limit: Any) -> Any:
        """The limit, less what reactive power and losses take from it in this state."""
        deratings = [rows.derating(problem.states) for problem, rows in self.by_period]
        return limit - self.stack(deratings) if any(map(np.any, deratings)) else limit

    def lost(self, factors: Sequence[sparse.csr_array]) -> Any:
        """The sum of the intact flows, outputs and loads that the outage takes away, each times its factor."""
        return self.expression(map(matmul, factors, self._intact))

    def corrections(self, factors: Sequence[Floats]) -> Any:
        """The sum of the outage's corrections K, each times its factor. None acts yet in an immediate state."""
        moves = []
        for factor, (problem, rows) in zip(factors, self.by_period, strict=True):
            # K is its part up less its part down, and each outage's parts lie together.
            acting = pruned(sparse.csr_array(np.kron(factor * (rows.phase == CORRECTED)[:, None], SIGN)))
            columns = acting.indices + np.repeat(rows.outage * acting.shape[1], np.diff(acting.indptr))
            shape = (len(rows), len(problem.states) * acting.shape[1])
            moves.append(sparse.csr_array((acting.data, columns, acting.indptr), shape))
        return self.builder.product(moves, "correction_part", *self.axes) if any(each.nnz for each in moves) else 0

    @property
    def lodf(self) -> list[sparse.csr_array]:
        """By (row, element): the share of a lost quantity that reaches the line, once AGC has answered."""
        return [rows.transfer for rows in self.parts]

    @property
    def ptdf(self) -> list[Floats]:
        """By (row, control): the share of a correction that reaches the line, after the outage and AGC."""
        return [rows.change(problem.per_correction) for problem, rows in self.by_period]

    @cached_property
    def itself(self) -> list[Floats]:
        """By (row, control): 1 where the control is the limit's own generator, link or shifter."""
        return [1.0 * (rows.limit[:, None] == problem.movable) for problem, rows in self.by_period]

    @property
    def participation(self) -> xr.DataArray:
        """d: the generator's part of the AGC response, among the survivors of its area."""
        return self.stack(self._participation)

    @property
    def tripped(self) -> list[sparse.csr_array]:
        """b, by (row, element): −1 for a supply that the generator's area loses, and 1 for a demand."""
        return [sparse.diags_array(scale) @ lodf for scale, lodf in zip(self._per_response, self.lodf, strict=True)]

    @property
    def injected(self) -> list[Floats]:
        """By (row, control): the MW that a correction adds to the generator's area."""
        every = zip(self._per_response, self.ptdf, self.itself, strict=True)
        return [scale[:, None] * (effect - itself) for scale, effect, itself in every]

    @cached_property
    def _participation(self) -> list[Floats]:
        return [problem.states.participation(rows.limit, rows.outage) for problem, rows in self.by_period]

    @cached_property
    def _per_response(self) -> list[Floats]:
        """−1 / d. The scan's factors give the generator's move −d P_m, so this turns them into those of P_m."""
        return [np.divide(-1, d, np.zeros(len(d)), where=d > 0) for d in self._participation]

    def stack(self, values: Iterable[np.ndarray], *more: Axis, fill: Any = 0.0) -> xr.DataArray:
        """Each period's array, by (row, *more), on the block's dimensions."""
        return self.builder.stack(values, *self.axes, *more, fill=fill)

    def expression(self, rows: Iterable[Linear], *more: Axis) -> Any:
        return self.builder.expression(rows, *self.axes, *more)


def listed(name: str, variables: Variables, parts: Sequence[Rows], bounds: list[Floats] | None = None) -> Block:
    names = [_row_labels(problem, rows) for problem, rows in zip(variables.problems, parts, strict=True)]
    return Block(name, variables, parts, [variables.builder.listed(names)], bounds)


def _row_labels(problem: Problem, rows: Rows) -> Labels:
    """Such as "line:12|line:10|upper". Each names one row."""
    named = problem.elements.label[rows.limit] + "|" + problem.states.label[rows.outage] + "|"
    named += labels(SIDES)[rows.side] + np.where(rows.phase == IMMEDIATE, "|immediate", "").astype(object)
    if problem.pools:
        named += labels(f"|pool {pool}" * (pool != NO_POOL) for pool in rows.pool.tolist())
    if rows.point.ndim > 1:
        named += labels("|" + (".".join(map(str, key)) if any(key) else "forecast") for key in rows.point.tolist())
    return named


class PoolReserves:
    """`reserve` is the AGC signal, in MW, that every generator of a pool can follow. pools.py says why."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self.members: Block | None = None  # each member's own limits, once a row needs the reserves

    def tightened(self, rows: Block) -> Any:
        """The rows' limits. A pooled row may not use the headroom that its leader has beyond the pool's reserve."""
        if not any((part.pool != NO_POOL).any() for part in rows.parts):
            return rows.limit
        self.members = self.members or self._declare()
        return rows.stack(part.pool != NO_POOL for part in rows.parts) * self._shortfall(rows) + rows.limit

    def _declare(self) -> Block:
        builder, problems = self._variables.builder, self._variables.problems
        self._pools = every = [problem.pools or Pools(problem.states) for problem in problems]
        side, pool = builder.same("side", SIDES), builder.axis("pool", [np.arange(len(each.leader)) for each in every])
        builder.variable("reserve", pool, side, lower=-np.inf, upper=np.inf)

        pairs = zip(problems, every, strict=True)
        member = builder.axis("member", [problem.elements.label[pools.members] for problem, pools in pairs])
        members = Block("pool_members", self._variables, [pools.member_rows() for pools in every], [side, member])
        builder.constrain(members.name, self._shortfall(members) <= 0, side, member)

        group, excess = builder.axis("group", [np.arange(len(pools.parent)) for pools in every]), []
        for pools in every:
            of_area = placement(pools.parent, len(pools.leader)).T
            beyond_area = of_area - sparse.eye_array(*of_area.shape)
            excess.append(sparse.vstack([sparse.kron(beyond_area, one_side) for one_side in np.eye(2)[:, None]]))
        builder.constrain("pool_groups", builder.product(excess, "reserve", side, group) <= 0, side, group)
        return members

    def _shortfall(self, rows: Block) -> Any:
        """The generator's part of its pool's reserve, less the MW between its dispatch and its widened limit."""
        shares = (
            placement(2 * part.pool + part.side, 2 * len(pools.leader), pools.share[part.limit]).T
            for pools, part in zip(self._pools, rows.parts, strict=True)
        )
        return rows.builder.product(shares, "reserve", *rows.axes) + rows.side * rows.intact - rows.limit
