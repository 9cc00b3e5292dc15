"""The reserves of pooled generators. security/pools.py says why there are any."""

from typing import Any

import numpy as np

from pscopf.grid.elements import placement
from pscopf.grid.network import Floats
from pscopf.model.blocks import Block
from pscopf.model.limits import CORRECTED, SIDES, SIGN
from pscopf.model.pools import Pools
from pscopf.model.rows import NO_POOL
from pscopf.model.variables import Variables


class PoolReserves:
    """`reserve` is the AGC signal, in MW, that every member of a pool can follow."""

    def __init__(self, variables: Variables) -> None:
        builder, problems = self._builder, self._problems = variables.builder, variables.problems
        self._variables, self.pools = variables, [own.pools or Pools(own.states) for own in problems]
        self.side, self._pool = (
            builder.same("side", SIDES),
            builder.axis("pool", [np.arange(len(own.leader)) for own in self.pools]),
        )
        reserve = builder.variable("reserve", self._pool, self.side, lower=-np.inf, upper=np.inf)

        self.member = builder.axis(
            "member", [at.elements.label[own.members] for at, own in zip(problems, self.pools, strict=True)]
        )
        shares = [placement(own.group, len(own.leader)).T * own.share(own.members)[:, None] for own in self.pools]
        room = self._room(self.member, [own.members for own in self.pools])
        builder.constrain(
            "pool_members",
            builder.product(self.member, shares, reserve, self._pool) - room <= 0,
            self.member,
            self.side,
        )

        group = builder.axis("group", [np.arange(len(own.parent)) for own in self.pools])
        excess = [
            (placement(own.parent, len(own.leader)) - placement(np.arange(len(own.parent)), len(own.leader))).T
            for own in self.pools
        ]
        builder.constrain("pool_groups", builder.product(group, excess, reserve, self._pool) <= 0, group, self.side)

        leading = builder.stack((own.share(own.leader) for own in self.pools), self._pool)
        self._beyond = self._room(self._pool, [own.leader for own in self.pools]) - leading * reserve

    def _room(self, axis: Any, limits: list[Any]) -> Any:
        """By (item, side): the MW between a generator's dispatch and its widened limit."""
        builder, variables, pairs = self._builder, self._variables, list(zip(self._problems, limits, strict=True))
        label = builder.stack((own.elements.label[at] for own, at in pairs), axis, fill=variables.element.index[0])
        bound = builder.stack((own.bounds[CORRECTED][:, at].T for own, at in pairs), axis, self.side)
        output = variables.quantity.sel(element=label, **builder.when(axis)).drop_vars("element")
        room = output * builder.stack([-SIGN] * len(limits), self.side) + bound
        if variables.overload is not None:
            room += variables.overload.sel(limit=label, **builder.when(axis)).drop_vars("limit")
        return room

    def held_back(self, rows: Block) -> Any:
        """A pooled row may not use the room that its leader has beyond the pool's reserve."""
        pool = rows.stack((np.maximum(part.pool, 0) for part in rows.parts), fill=0)
        side = rows.stack((np.array(SIDES, dtype=object)[part.side] for part in rows.parts), fill=SIDES[0])
        is_pooled = rows.stack(part.pool != NO_POOL for part in rows.parts)
        return is_pooled * self._beyond.sel(pool=pool, side=side, **rows.when)

    def shadow_prices(self, period: int, duals: Floats) -> list[tuple[int, int, float]]:
        """From the duals of `pool_members` by (member, side): each limit and side with its price."""
        member, side = np.nonzero(duals < 0)
        limits = self.pools[period].members[member]
        return list(zip(limits.tolist(), side.tolist(), (-duals[member, side]).tolist(), strict=True))
