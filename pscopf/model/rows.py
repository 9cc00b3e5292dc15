"""A row is one side of one limit in one state, as a linear function of the intact network's quantities."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pscopf.grid.elements import placement
from pscopf.grid.network import Bools, Columns, Floats, Ints, optional
from pscopf.model.limits import CORRECTED, INTACT, SIGN
from pscopf.model.states import States

NO_POOL = -1


@dataclass(frozen=True, eq=False)
class Rows(Columns):
    """Each reads `sign * (value[limit] + transfer @ value) <= bound`."""

    limit: Ints
    outage: Ints
    phase: Ints
    side: Ints
    transfer: sparse.csr_array  # by (row, element)
    # Where the worst wind point depends on the decisions, each row holds at one point, which its wind set names.
    point: Ints = optional(0)  # noqa: RUF009
    whole_box: Bools = optional(False)  # noqa: RUF009  # whether a row at a vertex covers all other vertices too
    pool: Ints = optional(NO_POOL)  # noqa: RUF009  # the generators that the row stands for, as in pools.py

    @classmethod
    def of(cls, states: States, limit: Ints, outage: Ints, side: Ints, phase: Ints | int = CORRECTED) -> Self:
        return cls(limit, outage, np.where(outage == 0, INTACT, phase), side, states.transfer(limit, outage))

    @classmethod
    def none(cls, states: States) -> Self:
        return cls.of(states, *np.zeros((3, 0), dtype=np.intp))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)] or parts[:1]
        columns = {column.name: [getattr(part, column.name) for part in parts] for column in fields(cls)}
        transfer = sparse.vstack(columns.pop("transfer"), format="csr")
        return replace(parts[0], transfer=transfer, **{name: np.concatenate(own) for name, own in columns.items()})

    @property
    def sign(self) -> Floats:
        return SIGN[self.side]

    @property
    def is_angle(self) -> Bools:
        """Whether the row adds a phase shift to a line's flow: nothing else has a transfer with no outage."""
        return (self.outage == 0) & (np.diff(self.transfer.indptr) > 0)

    @cached_property
    def weights(self) -> sparse.csr_array:
        """By (row, element), with the limit's own element and the sign."""
        own = placement(self.limit, self.transfer.shape[1]).T
        return sparse.csr_array(sparse.diags_array(self.sign) @ (own + self.transfer))

    def change(self, by_element: Floats) -> Floats:
        """By (row, case): the change in each row's value, unsigned, when the intact quantities change so."""
        return by_element[self.limit] + self.transfer @ by_element

    def slopes(self, intact_slopes: Floats) -> Floats:
        """By (row, farm): the rise in each row for each MW of wind error."""
        return self.sign[:, None] * self.change(intact_slopes)

    def applies(self, states: States) -> Bools:
        """A lost or dark element has no limit."""
        return states.survives(self.limit, self.outage)

    def pick(self, by_limit: Floats) -> Floats:
        """Each row's entry in an array by (phase, side, limit)."""
        return by_limit[self.phase, self.side, self.limit]
