"""The network as labelled columns. Power is in MW and cost per hour.

Every component is in service. Columns named `bus`, `from_bus`, `to_bus` and `generator` hold positions, not
labels. `name` is any further name that the file gives, or "". A missing limit is infinite.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[Any]  # dtype object holding str; bus labels may be int64 instead

_POSITIONS = ("bus", "from_bus", "to_bus", "generator")


def labels(values: Any = ()) -> Labels:
    return np.array([str(value) for value in values], dtype=object)


@dataclass(frozen=True, eq=False)
class Columns:
    """Equally long arrays, one entry for each component."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def columns(self) -> dict[str, NDArray[Any]]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def take(self, which: Ints | Bools | slice) -> Self:
        return replace(self, **{name: values[which] for name, values in self.columns().items()})

    def join(self, other: Self) -> Self:
        more = other.columns()
        return replace(self, **{name: np.concatenate([own, more[name]]) for name, own in self.columns().items()})

    @classmethod
    def empty(cls) -> Self:
        def dtype(name: str) -> type:
            return np.intp if name in _POSITIONS else object if name in ("label", "name") else float

        return cls(**{column.name: np.empty(0, dtype(column.name)) for column in fields(cls)})


@dataclass(frozen=True, eq=False)
class Buses(Columns):
    label: Labels
    name: Labels
    load: Floats  # Pd: what a load outage takes away
    shunt: Floats  # Gs: demand that stays


@dataclass(frozen=True, eq=False)
class Lines(Columns):
    """Flow is `susceptance * (angle_from - angle_to - shift)`, with angles in radians."""

    label: Labels
    name: Labels
    from_bus: Ints
    to_bus: Ints
    susceptance: Floats  # MW per radian: baseMVA / (x * tap)
    shift: Floats
    rating: Floats
    rating_b: Floats  # equal to `rating` where the file gives none
    rating_c: Floats
    angle_min: Floats  # on angle_from - angle_to
    angle_max: Floats


@dataclass(frozen=True, eq=False)
class Generators(Columns):
    """Cost is `constant + linear * P + quadratic * P**2`, plus the highest of the unit's segments, if any."""

    label: Labels
    name: Labels
    bus: Ints
    minimum: Floats
    maximum: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats
    participation: Floats  # from a reader, the file's own factors or 0; once assembled, the study's weights


@dataclass(frozen=True, eq=False)
class Segments(Columns):
    """The straight lines `intercept + slope * P` of piecewise-linear costs."""

    generator: Ints
    slope: Floats
    intercept: Floats


@dataclass(frozen=True, eq=False)
class Links(Columns):
    """Lossless HVDC links, whose flow leaves `from_bus` and enters `to_bus`."""

    label: Labels
    name: Labels
    from_bus: Ints
    to_bus: Ints
    minimum: Floats
    maximum: Floats


@dataclass(frozen=True, eq=False)
class Farms(Columns):
    label: Labels
    bus: Ints
    forecast: Floats
    capacity: Floats


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    buses: Buses
    lines: Lines
    generators: Generators
    segments: Segments = field(default_factory=Segments.empty)
    links: Links = field(default_factory=Links.empty)
    farms: Farms = field(default_factory=Farms.empty)

    @property
    def demand(self) -> Floats:
        return self.buses.load + self.buses.shunt

    def cost(self, dispatch: Floats) -> float:
        units, segments = self.generators, self.segments
        highest = np.full(len(units), -np.inf)
        np.maximum.at(highest, segments.generator, segments.intercept + segments.slope * dispatch[segments.generator])
        smooth = units.constant + dispatch * (units.linear + units.quadratic * dispatch)
        return float(smooth.sum() + highest[np.isfinite(highest)].sum())


@dataclass(frozen=True, eq=False)
class Case:
    """What a reader found, before a study changes it."""

    network: Network
    # Units that are switched off, kept because a study may declare one a wind farm. Their costs are unused.
    idle: Generators = field(default_factory=Generators.empty)
    # The file's own load region of each bus (MATPOWER's BUS_AREA), as labels; empty when it has none.
    regions: Labels = field(default_factory=labels)
    warnings: tuple[str, ...] = ()
