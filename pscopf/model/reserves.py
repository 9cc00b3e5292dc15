"""Reserves that are decisions: those of a unit whose reserve is priced or limited, or which may be off.

Its rows keep its output within its reserve of its set-point, in every state and at every wind point. So a reserve is
deliverable. One row on each side then keeps set-point and reserve within its limit, which is 0 while it is off.
"""

from typing import Any

import numpy as np

from pscopf.grid.topology import placement
from pscopf.model.blocks import Block
from pscopf.model.builder import Linear
from pscopf.model.controls.commitment import times
from pscopf.model.rows import SIDES, Rows
from pscopf.model.variables import Variables


class Reserves:
    def __init__(self, variables: Variables) -> None:
        builder, problems = variables.builder, variables.problems
        holders = [np.flatnonzero(network.generators.holds_reserve) for network in builder.networks]
        units = [network.generators.take(at) for network, at in zip(builder.networks, holders, strict=True)]
        if not len(unit := builder.axis("generator", [each.label for each in units])):
            return
        side, most = builder.same("side", SIDES), [each.most_reserve for each in units]
        is_relaxed = problems[0].is_relaxed
        reserve = builder.variable("unit_reserve", side, unit, lower=0.0, upper=np.inf if is_relaxed else most)
        builder.pay("reserves", reserve, [each.reserve_price for each in units])

        parts = []
        for problem, at in zip(problems, holders, strict=True):
            limit = np.tile(problem.elements.generators.start + at, 2)
            parts.append(Rows.of(problem.states, limit, 0 * limit, np.repeat([0, 1], len(at))))
        intact = Block("reserve_limit", variables, parts, [side, unit])
        overload, bounds = intact.limit, [np.stack([each.maximum, -each.minimum]) for each in units]
        every = times(builder, "commitment", builder.each(lambda network: np.ones(len(network.generators))))
        on = builder.expression(map(Linear.take, every, holders), unit)
        limits = builder.stack((np.nan_to_num(each, posinf=0) for each in bounds), side, unit) * on
        furthest = intact.side * intact.intact + reserve
        builder.constrain(intact.name, furthest - limits <= overload, side, unit, where=list(map(np.isfinite, bounds)))
        if is_relaxed:  # A diagnosis may widen the limits on reserve, which are otherwise hard.
            finite = builder.stack((np.nan_to_num(each, posinf=0) for each in most), side, unit)
            builder.constrain(
                "most_reserve", reserve - finite <= overload, side, unit, where=list(map(np.isfinite, most))
            )

    def in_place_of(self, limit: Any, rows: Block) -> Any:
        """The rows' limits, with the set-point and its reserve for a unit that holds one."""
        holds = [problem.holds_reserve[part.limit] for problem, part in rows.by_period]
        if not any(map(np.any, holds)):
            return limit
        cells = []
        for (problem, part), held in zip(rows.by_period, holds, strict=True):
            rank, count = np.cumsum(problem.holds_reserve) - 1, int(problem.holds_reserve.sum())
            cells.append(placement(np.where(held, part.side * count + rank[part.limit], -1), 2 * count).T)
        mask = rows.stack(holds)
        return (
            rows.builder.product(cells, "unit_reserve", *rows.axes)
            + (mask * rows.side) * rows.intact
            + (1 - mask) * limit
        )
