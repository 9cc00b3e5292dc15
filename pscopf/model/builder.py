"""The linopy model, the periods that it spans, and its costs.

Each period has its own network, in which a unit or a line may be absent. The model's dimensions are the union of
their labels. Callers always give a list by period. Only here is the dimension `period` left out, for a study with none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from pscopf.grid.case import Period
from pscopf.grid.network import Floats, Ints, Labels, Network
from pscopf.grid.topology import pruned
from pscopf.progress import Clock
from pscopf.study.schema import Study

if TYPE_CHECKING:
    import linopy

Value = TypeVar("Value")
Bounds: TypeAlias = "Iterable[ArrayLike] | float"


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension, and where each period's own items lie along it."""

    index: pd.Index
    places: Sequence[Ints]
    is_shared: bool = False  # whether each period has every item, in this order
    is_list: bool = False  # whether it lists rows from any periods, which then need no dimension `period`

    def __len__(self) -> int:
        return len(self.index)


class Linear:
    """Rows `matrix @ variables + constant` of one period. `variables` are linopy's numbers for them.

    linopy takes milliseconds for each operation, so sums over the network are made here, and handed to it whole.
    """

    __array_ufunc__ = None  # so that an array leaves `@` to this class

    def __init__(self, matrix: Any, variables: Ints, constant: Floats | float = 0.0) -> None:
        self.matrix, self.variables = sparse.csr_array(matrix), variables
        self.constant = np.broadcast_to(constant, matrix.shape[0])

    def __add__(self, other: Linear | Floats) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.matrix, self.variables, self.constant + other)
        matrix = sparse.hstack([self.matrix, other.matrix])
        return Linear(matrix, np.concatenate([self.variables, other.variables]), self.constant + other.constant)

    def __sub__(self, other: Linear) -> Linear:
        return self + Linear(-other.matrix, other.variables, -other.constant)

    def __rmatmul__(self, weights: Any) -> Linear:
        return Linear(weights @ self.matrix, self.variables, weights @ self.constant)

    def take(self, rows: Ints) -> Linear:
        return Linear(self.matrix[rows], self.variables, self.constant[rows])


class Cost(NamedTuple):
    part: str
    variable: linopy.Variable
    price: xr.DataArray  # per hour
    squared: bool
    weight: xr.DataArray  # each period's; or their sum, for a variable that belongs to no period

    @property
    def total(self) -> xr.DataArray:
        """The price in the objective."""
        return self.price * self.weight


def index(name: str, items: Any) -> pd.Index:
    values = np.asarray(items)
    return pd.Index(values, name=name, dtype=object if values.dtype.kind in "OU" else None)


class ModelBuilder:
    def __init__(self, periods: Sequence[Period], study: Study, clock: Clock) -> None:
        import linopy  # late: the controls name this class, and reading a result needs them but no model

        self.model, self.periods, self.study, self.clock = linopy.Model(), periods, study, clock
        self.networks = [period.network for period in periods]
        self.period = None if periods[0].time is None else pd.Index([period.time for period in periods], name="period")
        self.axes: dict[str, tuple[Axis, ...]] = {}  # by variable
        self._numbers: dict[str, list[Ints]] = {}  # by variable, then period
        self.weight = self.stack(period.weight for period in periods)
        self.costs: list[Cost] = []
        self.fixed_costs: dict[str, Floats] = {}  # by part, then period
        # Tie-breaks: among equally cheap answers, the weighted sum of these is least.
        self.efforts: list[tuple[linopy.Variable, float]] = []
        # A signed decision is its "up" part less its "down" part, so that their sum is its size.
        self.direction = self.same("direction", ["up", "down"])

    def each(self, of: Callable[[Network], Value]) -> list[Value]:
        return [of(network) for network in self.networks]

    def axis(self, dim: str, by_period: Sequence[Labels]) -> Axis:
        if all(np.array_equal(items, by_period[0]) for items in by_period[1:]):
            return self.same(dim, by_period[0])
        union = index(dim, pd.unique(np.concatenate(by_period)))
        return Axis(union, [union.get_indexer(index(dim, items)) for items in by_period])

    def same(self, dim: str, items: Any) -> Axis:
        return Axis(index(dim, items), [np.arange(len(items))] * len(self.periods), is_shared=True)

    def listed(self, by_period: Sequence[Labels]) -> Axis:
        """The dimension `row`: each period's rows, one after another."""
        counts = list(map(len, by_period))
        if self.period is not None:
            by_period = [f"{period.time}|" + names for period, names in zip(self.periods, by_period, strict=True)]
        places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        return Axis(index("row", np.concatenate(by_period)), places, is_list=True)

    def stack(self, values: Iterable[ArrayLike], *axes: Axis, fill: Any = 0.0) -> xr.DataArray:
        """Each period's array on the model's dimensions, with `fill` where a period lacks an item."""
        return xr.DataArray(self._grid(values, axes, fill), self._indexes(axes))

    def split(self, grid: np.ndarray, *axes: Axis) -> list[Any]:
        """The reverse of `stack`."""
        return [part[cells] for part, cells in (self._part(grid, at, axes) for at in range(len(self.periods)))]

    def _grid(self, values: Iterable[ArrayLike], axes: Sequence[Axis], fill: Any) -> np.ndarray:
        """An array is broadcast to its period's cells, or else lists them all in C order."""
        grid = np.full(tuple(map(len, self._indexes(axes))), fill)
        for at, array in enumerate(self.clock.in_time(values)):
            (part, cells), shape = self._part(grid, at, axes), [len(axis.places[at]) for axis in axes]
            part[cells] = np.reshape(array, shape) if np.size(array) == prod(shape) else array
        return grid

    def _part(self, grid: np.ndarray, at: int, axes: Sequence[Axis]) -> tuple[np.ndarray, Any]:
        part = grid[at, ...] if grid.ndim > len(axes) else grid
        while axes and axes[-1].is_shared:
            axes = axes[:-1]
        return part, np.ix_(*(axis.places[at] for axis in axes)) if axes and len(self.periods) > 1 else ...

    def _indexes(self, axes: Sequence[Axis]) -> list[Any]:
        has_period = self.period is not None and not any(axis.is_list for axis in axes)
        return [*[self.period] * has_period, *(axis.index for axis in axes)]

    def variable(self, name: str, *axes: Axis, lower: Bounds, upper: Bounds, integer: bool = False) -> linopy.Variable:
        """Bounds are by period, or one number. Where a period lacks an item, its variable is 0."""
        bounds = ([bound] * len(self.periods) if isinstance(bound, float) else bound for bound in (lower, upper))
        least, most = (self.stack(bound, *axes) for bound in bounds)
        variable = self.model.add_variables(least, most, name=name, integer=integer)
        self.axes[name] = axes
        self._numbers[name] = [numbers.ravel() for numbers in self.split(variable.labels.values, *axes)]
        return variable

    def numbers(self, *names: str) -> list[Ints]:
        """By period, linopy's number for each cell of these variables, end to end. An absent one has none."""
        declared = [self._numbers[name] for name in names if name in self._numbers]
        if len(declared) == 1:
            return declared[0]
        return list(map(np.concatenate, zip([np.zeros(0, np.intp)] * len(self.periods), *declared, strict=True)))

    def expression(self, by_period: Iterable[Linear], *axes: Axis) -> linopy.LinearExpression:
        """Each period's rows as the cells of these axes, in C order."""
        import linopy

        parts = list(self.clock.in_time(by_period))
        matrices = [pruned(part.matrix.copy()) for part in parts]
        term = self.same("_term", np.arange(max(np.diff(matrix.indptr).max(initial=1) for matrix in matrices)))
        factors, numbers = [], []
        for part, matrix in zip(parts, matrices, strict=True):
            filled = np.arange(len(term)) < np.diff(matrix.indptr)[:, None]
            factors.append(np.zeros(filled.shape))
            numbers.append(np.full(filled.shape, -1))
            factors[-1][filled], numbers[-1][filled] = matrix.data, part.variables[matrix.indices]
        indexes = self._indexes(axes)
        dims = [index.name for index in indexes]
        data = {
            "coeffs": ([*dims, "_term"], self._grid(factors, [*axes, term], 0.0)),
            "vars": ([*dims, "_term"], self._grid(numbers, [*axes, term], -1)),
            "const": (dims, self._grid((part.constant for part in parts), axes, 0.0)),
        }
        # linopy orders its rows as the coordinates are. A grid of limits goes by component, and then by period.
        coords = {index.name: index for index in [*[axes[0].index] * (len(axes) > 1), *indexes]}
        return linopy.LinearExpression(xr.Dataset(coords=coords).assign(data), self.model)

    def product(self, matrices: Iterable[Any], name: str, *axes: Axis) -> linopy.LinearExpression:
        """`matrix @ variable` in each period."""
        return self.expression(map(Linear, matrices, self.numbers(name)), *axes)

    def signed_variable(self, name: str, *axes: Axis, effort: float) -> Any:
        """A decision of either sign, whose size is an effort."""
        parts = self.variable(name, *axes, self.direction, lower=0.0, upper=np.inf)
        self.efforts.append((parts, effort))
        return self.signed(parts)

    def signed(self, parts: linopy.Variable) -> Any:
        return (xr.DataArray([1.0, -1.0], [self.direction.index]) * parts).sum("direction")

    def constrain(self, name: str, constraint: Any, *axes: Axis, where: Sequence[ArrayLike] | None = None) -> None:
        """Add a constraint, for the items that each period has."""
        mask = self.stack(where or [True] * len(self.periods), *axes, fill=False)
        if mask.values.any():
            self.model.add_constraints(constraint, name=name, mask=None if mask.values.all() else mask)

    def pay(self, part: str, variable: linopy.Variable, prices: Sequence[ArrayLike], squared: bool = False) -> None:
        if any(map(np.any, prices)):
            self.costs.append(Cost(part, variable, self.stack(prices, *self.axes[variable.name]), squared, self.weight))

    @property
    def constant_cost(self) -> float:
        return float(sum(np.ravel(self.weight) @ by_period for by_period in self.fixed_costs.values()))

    def with_objective(self) -> linopy.Model:
        """The model with its costs as its objective, to leave pscopf."""
        parts: list[Any] = []
        for cost in self.costs:
            term = cost.total * cost.variable
            parts.append((term * cost.variable if cost.squared else term).sum())
        # linopy refuses a constant in the objective, so a fixed variable holds it.
        if (constant := self.constant_cost) or not parts:
            parts.append(1.0 * self.model.add_variables(constant, constant, name="constant_cost"))
        self.model.add_objective(sum(parts[1:], parts[0]), overwrite=True)
        return self.model
