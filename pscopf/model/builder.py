"""The linopy model, the periods that it spans, and its costs.

Each period has its own network, in which a unit or a line may be absent. The model's dimensions are the union of
their labels. Callers always give a list by period. Only here is the dimension `period` left out, for a study with none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from pscopf.grid.case import Period
from pscopf.grid.network import Floats, Ints, Labels, Network
from pscopf.study.schema import Study

if TYPE_CHECKING:
    import linopy

Value = TypeVar("Value")

# What is left of an exact zero after a sparse solve. The scan keeps such factors; only rows leave them out.
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension, and where each period's own items lie along it."""

    index: pd.Index
    places: Sequence[Ints]
    period: Ints | None = None  # for a list of rows from any periods: the period of each

    def __len__(self) -> int:
        return len(self.index)

    def renamed(self, dim: str) -> Axis:
        return Axis(self.index.rename(dim), self.places, self.period)


class Cost(NamedTuple):
    part: str
    variable: linopy.Variable
    price: xr.DataArray  # per hour
    squared: bool


def index(name: str, items: Any) -> pd.Index:
    values = np.asarray(items)
    return pd.Index(values, name=name, dtype=object if values.dtype.kind in "OU" else None)


class ModelBuilder:
    def __init__(self, periods: Sequence[Period], study: Study) -> None:
        import linopy  # late: the controls name this class, and reading a result needs them but no model

        self.model, self.periods, self.study = linopy.Model(), periods, study
        self.networks = [period.network for period in periods]
        self.period = None if periods[0].time is None else pd.Index([period.time for period in periods], name="period")
        self.axes: dict[str, tuple[Axis, ...]] = {}  # by variable
        self.weight = self.stack(period.weight for period in periods)
        self.costs: list[Cost] = []
        self.fixed_costs: dict[str, Floats] = {}  # by part, then period
        # Tie-breaks: among equally cheap answers, the weighted sum of these is least.
        self.efforts: list[tuple[linopy.Variable, float]] = []
        # A signed decision is its "up" part less its "down" part, so that their sum is its size.
        self.direction = self.same("direction", ["up", "down"])
        self.direction_sign = xr.DataArray([1.0, -1.0], [self.direction.index])

    def each(self, of: Callable[[Network], Value]) -> list[Value]:
        return [of(network) for network in self.networks]

    def axis(self, dim: str, by_period: Sequence[Labels]) -> Axis:
        if all(np.array_equal(items, by_period[0]) for items in by_period[1:]):
            return self.same(dim, by_period[0])
        union = index(dim, pd.unique(np.concatenate(by_period)))
        return Axis(union, [union.get_indexer(index(dim, items)) for items in by_period])

    def same(self, dim: str, items: Any) -> Axis:
        return Axis(index(dim, items), [np.arange(len(items))] * len(self.periods))

    def listed(self, by_period: Sequence[Labels]) -> Axis:
        """The dimension `row`: each period's rows, one after another."""
        counts = list(map(len, by_period))
        if self.period is not None:
            by_period = [f"{period.time}|" + names for period, names in zip(self.periods, by_period, strict=True)]
        places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        return Axis(index("row", np.concatenate(by_period)), places, np.repeat(np.arange(len(counts)), counts))

    def stack(self, values: Iterable[ArrayLike], *axes: Axis, fill: Any = 0.0) -> xr.DataArray:
        """Each period's array on the model's dimensions, with `fill` where a period lacks an item."""
        coords: list[Any] = [*([self.period] if self._has_period(axes) else []), *(axis.index for axis in axes)]
        grid = np.full(tuple(map(len, coords)), fill, dtype=object if isinstance(fill, str) else None)
        for at, array in enumerate(values):
            part, cells = self._part(grid, at, axes)
            part[cells] = array
        return xr.DataArray(grid, coords)

    def split(self, grid: np.ndarray, *axes: Axis) -> list[Any]:
        """The reverse of `stack`."""
        return [part[cells] for part, cells in (self._part(grid, at, axes) for at in range(len(self.periods)))]

    def _part(self, grid: np.ndarray, at: int, axes: Sequence[Axis]) -> tuple[np.ndarray, Any]:
        cells = ... if len(self.periods) == 1 or not axes else np.ix_(*(axis.places[at] for axis in axes))
        return grid[at, ...] if self._has_period(axes) else grid, cells

    def _has_period(self, axes: Sequence[Axis]) -> bool:
        return self.period is not None and not (axes and axes[0].period is not None)

    def pick(self, source: linopy.LinearExpression, rows: Axis, **places: xr.DataArray) -> Any:
        """The cells of `source` at some positions, each from the period of its row."""
        if not (places := places | self.when(rows, by_position=True)):
            return source
        # The rows may lie along the same dimensions, and stale labels would double the time of linopy's arithmetic.
        apart = {dim: f"any_{dim}" for dim in places}
        cells = source.data.drop_vars(apart, errors="ignore").rename_dims(apart)
        return type(source)(cells.isel({apart[dim]: at for dim, at in places.items()}), self.model)

    def when(self, axis: Axis, by_position: bool = False) -> dict[str, xr.DataArray]:
        """The indexer that takes each row's variables from its own period."""
        if self.period is None:
            return {}
        at, along = (np.arange(len(self.period)), self.period) if axis.period is None else (axis.period, axis.index)
        return {"period": xr.DataArray(at if by_position else self.period[at], [along])}

    def variable(
        self, name: str, *axes: Axis, lower: Iterable[ArrayLike] | float, upper: Iterable[ArrayLike] | float
    ) -> linopy.Variable:
        """Bounds are by period, or one number. Where a period lacks an item, its variable is 0."""
        self.axes[name] = axes
        bounds = ([bound] * len(self.periods) if isinstance(bound, float) else bound for bound in (lower, upper))
        least, most = (self.stack(bound, *axes) for bound in bounds)
        return self.model.add_variables(least, most, name=name)

    def signed_variable(self, name: str, *axes: Axis, effort: float, most: Iterable[ArrayLike] | float = np.inf) -> Any:
        """A decision of either sign, whose size is an effort."""
        parts = self.variable(name, *axes, self.direction, lower=0.0, upper=most)
        self.efforts.append((parts, effort))
        return (self.direction_sign * parts).sum("direction")

    def in_period_before(self, variable: linopy.Variable) -> linopy.Variable:
        """The first period follows the last."""
        return variable if self.period is None else variable.roll(period=1)

    def constrain(self, name: str, constraint: Any, *axes: Axis, where: Sequence[ArrayLike] | None = None) -> None:
        """Add a constraint, for the items that each period has."""
        if where is None and len(self.periods) == 1:
            self.model.add_constraints(constraint, name=name)
        elif (mask := self.stack(where or [True] * len(self.periods), *axes, fill=False)).any():
            self.model.add_constraints(constraint, name=name, mask=mask)

    def pay(self, part: str, variable: linopy.Variable, prices: Sequence[ArrayLike], squared: bool = False) -> None:
        if any(map(np.any, prices)):
            self.costs.append(Cost(part, variable, self.stack(prices, *self.axes[variable.name]), squared))

    def with_objective(self) -> linopy.Model:
        """The model with its costs as its objective, to leave pscopf."""
        parts: list[Any] = []
        for cost in self.costs:
            term = (self.weight * cost.price) * cost.variable
            parts.append((term * cost.variable if cost.squared else term).sum())
        # linopy refuses a constant in the objective, so a fixed variable holds it.
        constant = float(sum(np.ravel(self.weight) @ by_period for by_period in self.fixed_costs.values()))
        if constant or not parts:
            parts.append(1.0 * self.model.add_variables(constant, constant, name="constant_cost"))
        self.model.add_objective(sum(parts[1:], parts[0]), overwrite=True)
        return self.model

    def padded(self, matrices: Sequence[sparse.sparray], rows: Sequence[Axis], dim: str) -> tuple[Axis, list[Any], Any]:
        """Sparse matrices as equally long rows: the new axis, each period's columns, and the entries."""
        pruned = [sparse.csr_array(matrix.multiply(abs(matrix) > ROUND_OFF)) for matrix in matrices]
        width = self.same(dim, np.arange(max(np.diff(matrix.indptr).max(initial=1) for matrix in pruned)))
        columns, entries = [], []
        for at, matrix in enumerate(pruned):
            shape = (*(len(axis.places[at]) for axis in rows), len(width))
            filled = (np.arange(len(width)) < np.diff(matrix.indptr)[:, None]).reshape(shape)
            columns.append(np.zeros(shape, dtype=np.intp))
            entries.append(np.zeros(shape))
            columns[-1][filled], entries[-1][filled] = matrix.indices, matrix.data
        return width, columns, self.stack(entries, *rows, width)

    def product(self, rows: Axis, matrices: Sequence[sparse.sparray], source: Any, along: Axis) -> Any:
        """`matrix @ source` in each period, for sparse matrices by (row, item of `along`)."""
        term, columns, entries = self.padded(matrices, [rows], "entry")
        places = (items[column] if len(items) else column for items, column in zip(along.places, columns, strict=True))
        source = source if hasattr(source, "coeffs") else source.to_linexpr()
        picked = self.pick(source, rows, **{str(along.index.name): self.stack(places, rows, term, fill=0)})
        return (entries * picked).sum("entry")
