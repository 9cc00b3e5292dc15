"""Columns of which some change from one snapshot to the next."""

from dataclasses import dataclass, replace
from typing import Any, Generic, Self

import numpy as np
from numpy.typing import NDArray

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.io.inspection import Parts


@dataclass(frozen=True, eq=False)
class Varying(Generic[Parts]):
    first: Parts
    series: dict[str, Floats]  # by (period, component)

    @classmethod
    def of(cls, kind: type[Parts], **columns: Any) -> Self:
        """Each column is by component, or by (period, component)."""
        first = kind(**{name: np.atleast_2d(values)[0] for name, values in columns.items()})
        return cls(first, {name: values for name, values in columns.items() if values.ndim > 1})

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.series.get(column, getattr(self.first, column))

    def changed(self, **columns: Any) -> Self:
        return self.of(type(self.first), **self.first.columns() | self.series | columns)

    def take(self, rows: Bools | Ints) -> Self:
        return replace(self, first=self.first.take(rows), series={k: v[:, rows] for k, v in self.series.items()})

    def join(self, other: Self) -> Self:
        series = {name: side_by_side(self[name], other[name]) for name in self.series | other.series}
        return replace(self, first=self.first.join(other.first), series=series)

    def moving(self) -> dict[str, Floats]:
        """The series that are not the same throughout."""
        return {name: values for name, values in self.series.items() if (values != values[0]).any()}


def side_by_side(*parts: NDArray[Any]) -> NDArray[Any]:
    periods = max(part.shape[:-1] for part in parts)
    return np.concatenate([np.broadcast_to(part, periods + part.shape[-1:]) for part in parts], axis=-1)


def by_bus(values: Floats, bus: Ints, buses: int, combine: np.ufunc = np.add, start: float = 0.0) -> Floats:
    totals = np.full((*values.shape[:-1], buses), start)
    combine.at(totals.T, bus, values.T)
    return totals
