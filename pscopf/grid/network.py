"""The network as labelled columns. Power is in MW and cost per hour.

Every component is in service. The columns named in `POSITIONS` hold positions, not
labels. `name` is any further name that the file gives, or "". A missing limit is infinite.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[Any]  # dtype object holding str; bus labels may be int64 instead

POSITIONS = ("bus", "from_bus", "to_bus", "generator", "line", "interface", "outage", "component", "farm")
_TEXTS = ("label", "name", "kind")


def labels(values: Any = ()) -> Labels:
    return np.array([str(value) for value in values], dtype=object)


def optional(fill: float | bool | str) -> Any:
    """A column that holds `fill` throughout unless it is given."""
    return field(default=None, metadata={"fill": fill})


@dataclass(frozen=True, eq=False)
class Columns:
    """Equally long arrays, one entry for each component."""

    def __post_init__(self) -> None:
        for column in fields(self):
            if getattr(self, column.name) is None:
                fill = column.metadata["fill"]
                object.__setattr__(self, column.name, np.full(len(self), fill, object if fill == "" else None))

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def columns(self) -> dict[str, NDArray[Any]]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def take(self, which: Ints | Bools | slice) -> Self:
        return replace(self, **{name: values[which] for name, values in self.columns().items()})

    def join(self, other: Self) -> Self:
        more = other.columns()
        return replace(self, **{name: np.concatenate([values, more[name]]) for name, values in self.columns().items()})

    @classmethod
    def empty(cls) -> Self:
        def dtype(name: str) -> type:
            return np.intp if name in POSITIONS else object if name in _TEXTS else float

        return cls(**{column.name: np.empty(0, dtype(column.name)) for column in fields(cls) if not column.metadata})


@dataclass(frozen=True, eq=False)
class Buses(Columns):
    label: Labels
    name: Labels
    load: Floats  # Pd: what a load outage takes away
    shunt: Floats  # Gs: demand that stays
    shedding_price: Floats = optional(np.inf)  # infinite where no load may be shed
    most_shed: Floats = optional(np.inf)  # and never more than the load
    x: Floats = optional(np.nan)  # the case's own coordinates, such as longitude and latitude
    y: Floats = optional(np.nan)
    losses: Floats = optional(0.0)  # the part of `shunt` that stands for AC losses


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
    circuit: Labels = optional("")  # the file's own mark that tells parallel circuits apart
    monitored: Bools = optional(True)  # False: its ratings are ignored
    keeps_b: Bools = optional(False)  # True: the file itself names `rating_b` as the rating after an outage

    def outage_rating(self, choice: str) -> Floats:
        """What each may carry after an outage, given the study's `network.outage_rating`."""
        return np.where(self.keeps_b, self.rating_b, {"A": self.rating, "B": self.rating_b, "C": self.rating_c}[choice])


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
    schedule: Floats = optional(0.0)  # from a reader, the case's own dispatch; once assembled, the study's schedule
    corrective: Floats = optional(0.0)  # the most that it may move after an outage
    ramp_up: Floats = optional(np.inf)  # MW per hour
    ramp_down: Floats = optional(np.inf)
    reserve_up_price: Floats = optional(0.0)  # for each MW and hour
    reserve_down_price: Floats = optional(0.0)
    most_reserve_up: Floats = optional(np.inf)
    most_reserve_down: Floats = optional(np.inf)
    # From a reader, what the file says. Once assembled, a committable unit is in every period, whether on or off.
    committable: Bools = optional(False)
    startable: Bools = optional(True)  # False while a committable unit is not available
    may_share: Bools = optional(False)  # whether a committable unit may take a share of wind errors
    start_cost: Floats = optional(0.0)
    stop_cost: Floats = optional(0.0)
    minimum_up: Floats = optional(0.0)  # hours
    minimum_down: Floats = optional(0.0)
    start_ramp: Floats = optional(np.inf)  # the most MW in its first period on
    stop_ramp: Floats = optional(np.inf)  # and in its last
    initial_hours: Floats = optional(np.nan)  # on for so long before the first period, or if negative off
    initial_output: Floats = optional(np.nan)

    @property
    def known_as(self) -> Labels:
        return np.where(self.name == "", self.label, self.name)

    @property
    def lowest(self) -> Floats:
        """The least set-point, which may be that of a unit that is off."""
        return np.where(self.committable, np.minimum(self.minimum, 0), self.minimum)

    @property
    def highest(self) -> Floats:
        return np.where(self.committable, np.maximum(self.maximum, 0), self.maximum)

    @property
    def reserve_price(self) -> Floats:
        """By (up or down, unit), as is `most_reserve`."""
        return np.stack([self.reserve_up_price, self.reserve_down_price])

    @property
    def most_reserve(self) -> Floats:
        return np.stack([self.most_reserve_up, self.most_reserve_down])

    @property
    def holds_reserve(self) -> Bools:
        """Whether how far it may go in any state is a decision, and not just its limits."""
        return self.committable | ((self.reserve_price > 0) | np.isfinite(self.most_reserve)).any(axis=0)

    def keeps_initial_state(self, begin: float) -> Bools:
        """Whether a minimum time still binds a committable unit, so many hours into the study."""
        least = np.where(self.initial_hours > 0, self.minimum_up, self.minimum_down)
        return self.committable & (begin < least - np.abs(self.initial_hours) - 1e-9)

    @classmethod
    def costless(cls, label: Labels, name: Labels, bus: Ints, minimum: Floats, maximum: Floats, **more: Any) -> Self:
        none = np.zeros(len(label))
        return cls(label, name, bus, minimum, maximum, none, none, none, more.pop("participation", none), **more)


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
    schedule: Floats = optional(0.0)  # the case's own set-point


@dataclass(frozen=True, eq=False)
class Farms(Columns):
    """All that has a forecast error: wind farms, solar plants, and series of uncertain load, which produce nothing."""

    label: Labels
    bus: Ints
    forecast: Floats
    capacity: Floats
    curtailment_price: Floats = optional(np.inf)  # infinite for a farm that cannot be capped
    schedule: Floats = optional(np.inf)  # what the market left it; infinite where the schedule does not say
    series: Labels = optional("")  # the fleet whose error it follows, unless it is a series of its own
    kind: Labels = optional("")  # "solar", or "load", whose error is extra demand at the buses of its `LoadShares`
    load: Floats = optional(0.0)  # the MW of such a series

    @property
    def is_load(self) -> Bools:
        return np.asarray(self.kind == "load")

    @property
    def series_label(self) -> Labels:
        return np.where(self.series == "", self.label, self.series)

    @cached_property
    def series_at(self) -> Ints:
        """Each one's position in `by_series`."""
        position = {label: at for at, label in enumerate(dict.fromkeys(self.series_label))}
        return np.array([position[label] for label in self.series_label], np.intp)

    @cached_property
    def by_series(self) -> "Farms":
        """What tables have columns for, and bounds count: each fleet as one farm, and each load with no capacity."""
        first, at = np.unique(self.series_at, return_index=True)[1], self.series_at
        price, capacity = np.zeros(len(first)), np.where(self.is_load, np.inf, self.capacity)
        np.fmax.at(price, at, self.curtailment_price)
        sizes = (np.bincount(at, each).astype(float) for each in (self.forecast + self.load, capacity))
        return replace(
            Farms(self.series_label[first], self.bus[first], *sizes), curtailment_price=price, kind=self.kind[first]
        )

    @property
    def share_of_series(self) -> Floats:
        return np.divide(
            self.capacity, self.by_series.capacity[self.series_at], np.ones(len(self)), where=self.series != ""
        )

    def clipped(self, errors: Floats) -> Floats:
        """Errors by (..., farm) that leave each plant's output between 0 and its capacity."""
        return np.where(self.is_load, errors, np.clip(errors, -self.forecast, self.capacity - self.forecast))

    def following(self, series_errors: Floats) -> Floats:
        """By (..., farm): a fleet's error is the same share of each member's capacity, clipped around its forecast."""
        return self.clipped(series_errors[..., self.series_at] * self.share_of_series)

    def totals(self, values: Floats) -> Floats:
        """From (..., farm) to (..., series)."""
        totals = np.zeros((*values.shape[:-1], len(self.by_series)))
        np.add.at(totals.T, self.series_at, values.T)
        return totals

    def adding_up_to(self, series_errors: Floats) -> Floats:
        """For totals that were measured: what clipping takes from some members, the others give, by their room."""
        errors = self.following(series_errors)
        rest = (series_errors - self.totals(errors))[..., self.series_at]
        room = np.where(rest > 0, self.capacity - self.forecast - errors, self.forecast + errors) * (self.series != "")
        return self.clipped(errors + rest * room / self.totals(room)[..., self.series_at].clip(min=1e-9))

    @property
    def cappable(self) -> Bools:
        return np.isfinite(self.curtailment_price)

    @property
    def scheduled_output(self) -> Floats:
        return np.clip(self.schedule, 0.0, self.forecast)


@dataclass(frozen=True, eq=False)
class LoadShares(Columns):
    """Each bus's part of the error of an uncertain load."""

    farm: Ints
    bus: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class Bids(Columns):
    """Steps by which units move from their schedules. A unit with any moves no further than its steps reach."""

    generator: Ints
    direction: Floats  # 1 for up, -1 for down
    volume: Floats
    price: Floats  # for each MWh moved; it never falls from one step to the next


@dataclass(frozen=True, eq=False)
class Shifters(Columns):
    """Phase shifters, in degrees. The set-point replaces the shift of the line, whose label it carries."""

    line: Ints
    minimum: Floats
    maximum: Floats
    corrective: Floats


@dataclass(frozen=True, eq=False)
class Taps(Columns):
    """The only angles at which some phase shifters can stand, rising for each."""

    line: Ints
    position: Floats  # a whole number: the file's own, or the steps from the minimum
    degrees: Floats

    @staticmethod
    def step(degrees: Floats) -> float:
        """Between one shifter's taps, or 0 unless they are evenly spaced."""
        widths = np.diff(degrees)
        return float(widths.mean()) if len(widths) and np.ptp(widths) < 1e-7 else 0.0


@dataclass(frozen=True, eq=False)
class Stores(Columns):
    """Generators whose output is discharge less charge. Their own limits bound both: charge by `-minimum`."""

    generator: Ints
    energy: Floats  # the highest level at the end of the period, in MWh
    initial: Floats  # NaN: it ends where it began
    charge_efficiency: Floats
    discharge_efficiency: Floats
    least_energy: Floats = optional(0.0)
    standing_loss: Floats = optional(0.0)  # the share of its level lost in an hour
    inflow: Floats = optional(0.0)  # MW, which may be spilled
    charge_price: Floats = optional(0.0)
    discharge_price: Floats = optional(0.0)
    level_price: Floats = optional(0.0)  # for each MWh held for an hour
    spill_price: Floats = optional(0.0)


@dataclass(frozen=True, eq=False)
class Interfaces(Columns):
    """Upper limits on sums of flows."""

    label: Labels
    limit: Floats
    outage_limit: Floats


@dataclass(frozen=True, eq=False)
class InterfaceLines(Columns):
    interface: Ints
    line: Ints
    sign: Floats  # 1 when counted from the line's from-bus, and else -1


@dataclass(frozen=True, eq=False)
class Outages(Columns):
    """What the study asks to survive, with any that `islanding = "skip"` will leave out. The first is `base`."""

    label: Labels
    kind: Labels  # what the label starts with


@dataclass(frozen=True, eq=False)
class LostElements(Columns):
    """The elements that each outage names, in the order of the outages. What they de-energise is not listed."""

    outage: Ints
    kind: Labels  # line, generator, load, hvdc, wind or bus
    component: Ints  # among those of its kind; for a load, the bus


@dataclass(frozen=True, eq=False)
class Deratings(Columns):
    """The MW that reactive power and losses take from one side of a limit in one state, which a DC flow cannot see."""

    outage: Ints
    limit: Ints = optional(0)  # the position of a line, unit or interface, which the model and the verifier share
    side: Ints = optional(0)  # 0 for the upper
    phase: Ints = optional(0)  # intact, corrected or immediate
    megawatts: Floats = optional(0.0)

    def of(self, limit: Ints, outage: Ints, side: Ints | int, phase: Ints) -> Floats:
        """By row, and 0 for one that is not listed."""
        if not len(self):
            return np.zeros(len(limit))
        keys, wanted = self.keys, row_keys(limit, outage, side, phase)
        order = np.argsort(keys)
        at = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(keys[at] == wanted, self.megawatts[at], 0.0)

    @property
    def keys(self) -> Ints:
        return row_keys(self.limit, self.outage, self.side, self.phase)


def row_keys(limit: Ints, outage: Ints, side: Ints | int, phase: Ints | int) -> Ints:
    return np.asarray((np.asarray(limit, np.intp) << 32) + 8 * outage + 2 * phase + side, np.intp)


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    buses: Buses
    lines: Lines
    generators: Generators
    segments: Segments = field(default_factory=Segments.empty)
    links: Links = field(default_factory=Links.empty)
    farms: Farms = field(default_factory=Farms.empty)
    bids: Bids = field(default_factory=Bids.empty)
    shifters: Shifters = field(default_factory=Shifters.empty)
    stores: Stores = field(default_factory=Stores.empty)
    interfaces: Interfaces = field(default_factory=Interfaces.empty)
    interface_lines: InterfaceLines = field(default_factory=InterfaceLines.empty)
    outages: Outages = field(default_factory=Outages.empty)
    losses: LostElements = field(default_factory=LostElements.empty)
    taps: Taps = field(default_factory=Taps.empty)
    deratings: Deratings = field(default_factory=Deratings.empty)
    load_shares: LoadShares = field(default_factory=LoadShares.empty)

    @property
    def demand(self) -> Floats:
        return self.buses.load + self.buses.shunt

    @property
    def occupied(self) -> Ints:
        """The buses with a unit or a consumer. Losses are none."""
        return np.concatenate([self.generators.bus, np.flatnonzero(self.demand != self.buses.losses)])

    @property
    def coordinates(self) -> dict[str, Labels]:
        """Its components' labels, by their dimension in a result."""
        return {
            "bus": self.buses.label,
            "line": self.lines.label,
            "generator": self.generators.label,
            "hvdc": self.links.label,
            "farm": self.farms.label,
            "shifter": self.lines.label[self.shifters.line],
            "interface": self.interfaces.label,
        }

    def area_errors(self, area: Ints) -> Floats:
        """By (area, farm): what each MW of error adds to the area's net error, which is wind less load."""
        farms, parts, net = self.farms, self.load_shares, np.zeros((area.max() + 1, len(self.farms)))
        net[area[farms.bus], np.arange(len(farms))] = ~farms.is_load
        np.subtract.at(net, (area[parts.bus], parts.farm), parts.share)
        return net

    def load_errors(self, errors: Floats) -> Floats:
        """The extra demand by (bus, case), of errors by (farm, case)."""
        parts, demand = self.load_shares, np.zeros((len(self.buses), errors.shape[1]))
        np.add.at(demand, parts.bus, parts.share[:, None] * errors[parts.farm])
        return demand

    def scheduled_excess(self, area: Ints) -> Floats:
        """By area, the MW that units, stores, farms and links are scheduled to give beyond the demand."""
        links, excess = self.links, -np.bincount(area, self.demand).astype(float)
        for bus, power in (
            (self.generators.bus, self.generators.schedule),
            (self.farms.bus, self.farms.scheduled_output),
            (links.to_bus, links.schedule),
            (links.from_bus, -links.schedule),
        ):
            np.add.at(excess, area[bus], power)
        return excess

    def cost(self, dispatch: Floats, on: Bools | bool = True) -> float:
        units, segments = self.generators, self.segments
        highest = np.full(len(units), -np.inf)
        np.maximum.at(highest, segments.generator, segments.intercept + segments.slope * dispatch[segments.generator])
        smooth = units.constant + dispatch * (units.linear + units.quadratic * dispatch)
        return float(((smooth + np.where(np.isfinite(highest), highest, 0.0)) * on).sum())
