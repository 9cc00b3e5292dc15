"""A row is one side of one limit in one state, as a linear function of the intact network's quantities."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pscopf.grid.elements import Elements
from pscopf.grid.network import Bools, Columns, Floats, Ints, Lines, optional
from pscopf.grid.topology import placement
from pscopf.model.states import States
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import UncertaintySet

SIDES = ("upper", "lower")
SIGN = np.array([1.0, -1.0])  # by side: a limit reads `SIGN * value <= bound`

# A state is an outage in one of these phases. In the immediate one AGC has acted, and no correction has.
PHASES = ("intact", "corrected", "immediate")
INTACT, CORRECTED, IMMEDIATE = range(3)
# The inequality of (3) that each kind of limit takes. An interface is a sum of flows, and the mismatch of an area
# with no AGC is a flow to nowhere, limited to 0. A phase shifter is set and corrected as a link is.
INEQUALITY = {"line": "line", "generator": "generator", "hvdc": "hvdc"}
INEQUALITY |= {"shifter": "hvdc", "area": "line", "interface": "line"}


def limit_bounds(elements: Elements, study: Study, shifts: Floats | None = None) -> Floats:
    """By (phase, side, limit). There is an immediate phase only with an emergency rating.

    `shifts` are the phase shifters' angles in degrees, where those are already known.
    """
    network, emergency = elements.network, study.security.emergency_rating
    lines, interfaces = network.lines, network.interfaces
    outage_rating = lines.outage_rating(study.network.outage_rating)
    bounds = np.full((2 if emergency is None else 3, 2, elements.limits), np.inf)
    for kind, group in (("generator", network.generators), ("hvdc", network.links), ("shifter", network.shifters)):
        bounds[:, :, elements.span[kind]] = group.maximum, -group.minimum
    bounds[:, :, elements.areas] = 0
    bounds[:2, 0, elements.interfaces] = interfaces.limit, interfaces.outage_limit
    for phase, rating in enumerate([lines.rating, outage_rating, outage_rating * (emergency or 1)][: len(bounds)]):
        bounds[phase, :, elements.lines] = np.where(lines.monitored, rating, np.inf)
    if study.network.angle_limits:
        # While a shift is still to be chosen, its line's angle limits move with it, and are constraints of their own.
        shift = lines.shift.copy()
        shift[network.shifters.line] = np.nan if shifts is None else np.radians(shifts)
        bounds[INTACT, :, elements.lines] = np.fmin(bounds[INTACT, :, elements.lines], angle_bounds(lines, shift))
    return bounds


def soft_limits(elements: Elements) -> Bools:
    """By limit: whether `overload_penalty` may widen it."""
    soft = np.zeros(elements.limits, dtype=bool)
    soft[elements.lines] = soft[elements.interfaces] = True
    soft[elements.generators] = ~elements.network.generators.committable  # or one that is off could be paid to run
    return soft


def angle_bounds(lines: Lines, shift: Floats | float) -> Floats:
    """The angle limits as limits on flow, by (side, line), at these shifts in radians."""
    ends = lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - shift)
    return np.stack([ends.max(axis=0), -ends.min(axis=0)])


NO_POOL = -1


@dataclass(frozen=True, eq=False)
class Rows(Columns):
    """Each reads `sign * (value[limit] + transfer @ value) <= bound`."""

    limit: Ints
    outage: Ints
    phase: Ints
    side: Ints
    transfer: sparse.csr_array  # by (row, element)
    # Where the worst wind point depends on the decisions, each row holds at one point, which its uncertainty set names.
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
        return replace(parts[0], transfer=transfer, **{name: np.concatenate(each) for name, each in columns.items()})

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
        itself = placement(self.limit, self.transfer.shape[1]).T
        return sparse.csr_array(sparse.diags_array(self.sign) @ (itself + self.transfer))

    def change(self, by_element: Floats) -> Floats:
        """By (row, case): the change in each row's value, unsigned, when the intact quantities change so."""
        return by_element[self.limit] + self.transfer @ by_element

    def slopes(self, intact_slopes: Floats) -> Floats:
        """By (row, farm): the rise in each row for each MW of wind error."""
        return self.sign[:, None] * self.change(intact_slopes)

    def margin(self, states: States, uncertainty: UncertaintySet, intact_slopes: Floats) -> Floats:
        return states.margin(uncertainty, self.slopes(intact_slopes), self.limit, self.outage, self.side)

    def derating(self, states: States) -> Floats:
        """A pooled row or an angle's is no limit of its own, and has none."""
        derating = states.derating(self.limit, self.outage, self.side, self.phase)
        return derating * ((self.pool == NO_POOL) & ~self.is_angle)

    def at(self, point: Ints, whole_box: Bools | None = None) -> Self:
        return replace(self, point=point, whole_box=np.zeros(len(self), bool) if whole_box is None else whole_box)

    def pick(self, by_limit: Floats) -> Floats:
        """Each row's entry in an array by (phase, side, limit)."""
        return by_limit[self.phase, self.side, self.limit]
