"""Rows as labelled arrays for the declaration: a list that screening found, or a whole limit × outage grid."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pscopf.grid.network import Floats, Labels, labels
from pscopf.model.builder import Axis, element_labels
from pscopf.model.limits import CORRECTED, IMMEDIATE, SIDES
from pscopf.model.problem import Problem
from pscopf.model.rows import NO_POOL, Rows
from pscopf.model.variables import Variables


class Block:
    """`parts` holds each period's rows, in the order of their cells on `axes`."""

    def __init__(
        self,
        name: str,
        variables: Variables,
        parts: Sequence[Rows],
        axes: Sequence[Axis],
        bounds: list[Floats] | None = None,
    ) -> None:
        self.name, self.parts, self.axes, self.builder = name, parts, axes, variables.builder
        self._variables, pairs = variables, list(zip(variables.problems, parts, strict=True))
        self.when = self.builder.when(axes[0])
        self.is_pooled = any((rows.pool != NO_POOL).any() for rows in parts)
        self.side = self.stack(rows.sign for rows in parts)
        bounds = bounds or [rows.pick(problem.bounds) for problem, rows in pairs]
        self.applies: xr.DataArray | None = None
        if axes[0].period is None:
            component, outage = axes[0].index, axes[1].index
            self.limit = xr.DataArray(element_labels(component.name, component), [component])
            self.outage = xr.DataArray(outage, [outage])
            holds = [np.isfinite(bound) & _is_state(*pair) for bound, pair in zip(bounds, pairs, strict=True)]
            self.applies = self.stack(holds, fill=False)
            bounds = [np.where(own, bound, 0.0) for own, bound in zip(holds, bounds, strict=True)]
        else:
            self.limit = self.stack((problem.elements.label[rows.limit] for problem, rows in pairs), fill="")
            self.outage = self.stack((problem.states.label[rows.outage] for problem, rows in pairs), fill="")
        self.bound = self.stack(bounds)
        self.lost, self.transfer = self.terms([rows.transfer for rows in parts], "lost")[:2]
        if len(variables.movable):
            effects = (rows.change(own.per_correction) * (rows.phase == CORRECTED)[:, None] for own, rows in pairs)
            self.effect = self.stack(effects, variables.movable)

    def stack(self, values: Iterable[np.ndarray], *more: Axis, fill: Any = 0.0) -> xr.DataArray:
        """Each period's array, by (row, *more), on the block's dimensions."""
        shaped = (
            own.reshape(*(len(axis.places[at]) for axis in self.axes), *own.shape[1:]) for at, own in enumerate(values)
        )
        return self.builder.stack(shaped, *self.axes, *more, fill=fill)

    def terms(self, matrices: Sequence[Any], dim: str) -> tuple[xr.DataArray, xr.DataArray, Axis, list[Any]]:
        """Sparse matrices by (row, element) as the elements' labels and their factors, along a new dimension."""
        term, columns, factors = self.builder.padded(matrices, self.axes, dim)
        named = (own.elements.label[at] for own, at in zip(self._variables.problems, columns, strict=True))
        return (
            self.builder.stack(named, *self.axes, term, fill=self._variables.element.index[0]),
            factors,
            term,
            columns,
        )

    def of_period(self, variable: Any) -> Any:
        """A variable that all rows of a period share."""
        return variable.sel(self.when) if self.when else variable


def _is_state(problem: Problem, rows: Rows) -> np.ndarray:
    """The intact grid has no immediate state, and a lost element no limit."""
    has_base = not (rows.phase == IMMEDIATE).any()
    return problem.states.survives(rows.limit, rows.outage) & ((rows.outage > 0) | has_base)


def listed(name: str, variables: Variables, parts: Sequence[Rows]) -> Block:
    names = [row_labels(problem, rows) for problem, rows in zip(variables.problems, parts, strict=True)]
    return Block(name, variables, parts, [variables.builder.listed(names)])


def row_labels(problem: Problem, rows: Rows) -> Labels:
    """Such as "line:12|line:10|upper". Each names one row."""
    named = problem.elements.label[rows.limit] + "|" + problem.states.label[rows.outage] + "|"
    named += labels(SIDES)[rows.side] + np.where(rows.phase == IMMEDIATE, "|immediate", "").astype(object)
    if problem.pools:
        named += labels(f"|pool {pool}" * (pool != NO_POOL) for pool in rows.pool.tolist())
    if problem.rows_have_points:
        named += labels("|" + (".".join(map(str, key)) if any(key) else "forecast") for key in rows.point.tolist())
    return named
