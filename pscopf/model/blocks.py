"""Rows as labelled arrays for the declaration: a list that screening found, or a whole limit × outage grid."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.grid.network import Floats, Ints, Labels, labels
from pscopf.grid.topology import placement
from pscopf.model.builder import ROUND_OFF, Axis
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
        self._variables, self.by_period = variables, list(zip(variables.problems, parts, strict=True))
        self.side = self.stack(rows.sign for rows in parts)  # 1 for an upper limit, -1 for a lower one
        bounds = bounds or [rows.pick(problem.bounds) for problem, rows in self.by_period]
        self.applies: xr.DataArray | None = None
        if axes[0].period is None:
            component, outage = axes[0].index, axes[1].index
            elements = variables.element.index.get_indexer(labels(f"{component.name}:{each}" for each in component))
            self._limit = xr.DataArray(elements, [component])
            self._outage = xr.DataArray(np.arange(len(outage)), [outage])
            holds = [np.isfinite(bound) & _is_state(*pair) for bound, pair in zip(bounds, self.by_period, strict=True)]
            self.applies = self.stack(holds, fill=False)
            bounds = [np.where(applies, bound, 0.0) for applies, bound in zip(holds, bounds, strict=True)]
        else:
            self._limit = self.stack(map(np.take, variables.element.places, (rows.limit for rows in parts)), fill=0)
            self._outage = self.stack(map(np.take, variables.outage.places, (rows.outage for rows in parts)), fill=0)
        self._bound = self.stack(bounds)

    @property
    def intact(self) -> Any:
        """The limit's own flow or output, with no outage and at the forecast."""
        return self.pick(self._variables.intact, element=self._limit)

    @property
    def limit(self) -> Any:
        """Its bound on this side and in this state, widened by any overload that is paid for."""
        if not any(np.isfinite(problem.penalty[rows.limit]).any() for problem, rows in self.by_period):
            return self._bound
        return self.pick(self._variables.overload, element=self._limit) + self._bound

    def lost(self, factors: Sequence[sparse.csr_array]) -> Any:
        """The sum of the intact flows, outputs and loads that the outage takes away, each times its factor."""
        element, factor, _, _ = self.terms(factors, "lost")
        return (factor * self.pick(self._variables.intact, element=element)).sum("lost")

    def corrections(self, factors: Sequence[Floats]) -> Any:
        """The sum of the outage's corrections K, each times its factor. None acts yet in an immediate state."""
        acting = [factor * (rows.phase == CORRECTED)[:, None] for factor, rows in zip(factors, self.parts, strict=True)]
        if not any(np.abs(factor).max(initial=0) > ROUND_OFF for factor in acting):
            return 0
        correction = self.pick(self._variables.correction, outage=self._outage)
        return (self.stack(acting, self._variables.movable) * correction).sum("control")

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
        shaped = (
            array.reshape(*(len(axis.places[at]) for axis in self.axes), *array.shape[1:])
            for at, array in enumerate(values)
        )
        return self.builder.stack(shaped, *self.axes, *more, fill=fill)

    def pick(self, source: Any, **places: xr.DataArray) -> Any:
        """For each row, cells of `source` in the row's own period."""
        return self.builder.pick(source, self.axes[0], **places)

    def terms(self, matrices: Sequence[Any], dim: str) -> tuple[xr.DataArray, xr.DataArray, Axis, list[Any]]:
        """Sparse matrices by (row, element) as the elements' places and their factors, along a new dimension."""
        term, columns, factors = self.builder.padded(matrices, self.axes, dim)
        places = (places[at] for places, at in zip(self._variables.element.places, columns, strict=True))
        return self.builder.stack(places, *self.axes, term, fill=0), factors, term, columns


def _is_state(problem: Problem, rows: Rows) -> np.ndarray:
    """The intact grid has no immediate state, and a lost element no limit."""
    has_base = not (rows.phase == IMMEDIATE).any()
    return problem.states.survives(rows.limit, rows.outage) & ((rows.outage > 0) | has_base)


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
        self._variables, self._builder = variables, variables.builder
        self.axes: tuple[Axis, ...] = ()  # of `pool_members`, once a row needs it

    @cached_property
    def _pools(self) -> list[Pools]:
        return [problem.pools or Pools(problem.states) for problem in self._variables.problems]

    @cached_property
    def _beyond(self) -> Any:
        """By (pool, side): the headroom that a pool's leader has beyond the reserve."""
        builder, every = self._builder, self._pools
        side, pool = builder.same("side", SIDES), builder.axis("pool", [np.arange(len(each.leader)) for each in every])
        reserve = builder.variable("reserve", pool, side, lower=-np.inf, upper=np.inf)

        pairs = zip(self._variables.problems, every, strict=True)
        member = builder.axis("member", [problem.elements.label[pools.members] for problem, pools in pairs])
        shares = [placement(each.group, len(each.leader)).T * each.share(each.members)[:, None] for each in every]
        headroom = self._headroom(member, side, [pools.members for pools in every])
        builder.constrain("pool_members", builder.product(member, shares, reserve, pool) - headroom <= 0, member, side)
        self.axes = member, side

        group = builder.axis("group", [np.arange(len(pools.parent)) for pools in every])
        excess = [
            placement(pools.parent, len(pools.leader)).T - sparse.eye_array(len(pools.parent), len(pools.leader))
            for pools in every
        ]
        builder.constrain("pool_groups", builder.product(group, excess, reserve, pool) <= 0, group, side)

        leading = builder.stack((pools.share(pools.leader) for pools in every), pool)
        return self._headroom(pool, side, [pools.leader for pools in every]) - leading * reserve

    def _headroom(self, axis: Axis, side: Axis, limits: list[Ints]) -> Any:
        """By (item, side): the MW between a generator's dispatch and its widened limit."""
        builder, variables = self._builder, self._variables
        element = builder.stack(map(np.take, variables.element.places, limits), axis, fill=0)
        bounds = (problem.bounds[CORRECTED][:, at].T for problem, at in zip(variables.problems, limits, strict=True))
        output = builder.pick(variables.intact, axis, element=element)
        headroom = output * builder.stack([-SIGN] * len(limits), side) + builder.stack(bounds, axis, side)
        if variables.overload is not None:
            headroom += builder.pick(variables.overload, axis, element=element)
        return headroom

    def tightened(self, rows: Block) -> Any:
        """The rows' limits. A pooled row may not use the headroom that its leader has beyond the pool's reserve."""
        if not any((part.pool != NO_POOL).any() for part in rows.parts):
            return rows.limit
        beyond, places = self._beyond, self._builder.axes["reserve"][0].places
        pool = rows.stack((at[np.maximum(part.pool, 0)] for at, part in zip(places, rows.parts, strict=True)), fill=0)
        side = rows.stack((part.side for part in rows.parts), fill=0)
        is_pooled = rows.stack(part.pool != NO_POOL for part in rows.parts)
        return -is_pooled * rows.pick(beyond, pool=pool, side=side) + rows.limit

    def shadow_prices(self, period: int, duals: Floats) -> list[tuple[int, int, float]]:
        """From the duals of `pool_members` by (member, side): each limit and side with its price."""
        member, side = np.nonzero(duals < 0)
        limits = self._pools[period].members[member]
        return list(zip(limits.tolist(), side.tolist(), (-duals[member, side]).tolist(), strict=True))
