"""The tables about how the grid is operated: units, the schedule, stores, contingencies, limits and periods."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pscopf.study.base import FROZEN, FilePath, Labels, Name, NonNegative, Positive, Table, Words
from pscopf.study.uncertainty import InOrder, Moment, TableFormat

MOST_STEPS = 100


def _convex(steps: tuple[tuple[float, ...], ...]) -> Any:
    if not steps or any(len(step) != 2 or step[0] < 0 for step in steps):
        raise ValueError("must be steps of [MW, price], such as [[20, 35], [10, 60]], and no MW may be negative")
    for (_, first), (_, second) in pairwise(steps):
        if second < first:
            raise ValueError(f"prices must not fall from one step to the next, as from {first:g} to {second:g}")
    return steps


Steps = Annotated[tuple[tuple[float, ...], ...], FROZEN, Field(max_length=MOST_STEPS), AfterValidator(_convex)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class GeneratorRule(Table):
    """Settings for the units that it matches, never stores or farms. Later entries override earlier ones."""

    match: Labels = ()
    """Labels, names, or shell patterns on the units' names."""
    file: FilePath | None = None
    """A table of such entries, in place of every other key."""
    sheet: str | None = None
    """Which sheet of that workbook to read."""
    on: bool | None = None
    """Switches the units on or off, after the schedule's commitment."""
    minimum: float | Literal["schedule"] | None = None
    """The least output in MW, or "schedule"."""
    maximum: float | Literal["schedule"] | None = None
    """The most output in MW, or "schedule"."""
    participation: NonNegative | None = None
    """The AGC weight, in place of the one from `control.participation`."""
    corrective: NonNegative | None = None
    """The MW by which a unit may move after an outage."""
    ramp: NonNegative | None = None
    """The MW per hour by which a set-point may change between periods."""
    up_price: float | None = None
    """The price of each MWh above the schedule."""
    down_price: float | None = None
    """The price of each MWh below the schedule."""
    up_bids: Steps | None = None
    """Steps of [MW, price] above the schedule, cheapest first, beyond which a unit does not move."""
    down_bids: Steps | None = None
    """As `up_bids`, below the schedule."""
    most_up: NonNegative | None = None
    """The most MW above the schedule."""
    most_down: NonNegative | None = None
    """The most MW below the schedule."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.file is None and not self.match:
            raise ValueError('give `match`, such as ["*_CT_*", "17"], or a `file` of settings')
        if self.file is None and self.sheet is not None:
            raise ValueError("`sheet` needs a `file`")
        others = [key for key, value in self if key not in ("file", "sheet") and value not in (None, ())]
        if self.file is not None and others:
            raise ValueError(f"an entry with `file` takes no other key. Put `{others[0]}` in an entry of its own")
        for way in ("up", "down"):
            if getattr(self, f"{way}_price") is not None and getattr(self, f"{way}_bids"):
                raise ValueError(f"give either `{way}_price` or `{way}_bids`")
        if isinstance(self.minimum, float) and isinstance(self.maximum, float) and self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum:g} is above maximum {self.maximum:g}")
        return self


class Schedule(TableFormat):
    """The dispatch that the market left, and what it costs to move from it."""

    file: FilePath | None = None
    """MW by unit, store and farm, in one row or one a period; without it, the case's own dispatch."""
    commitment: Literal["case", "schedule"] = "case"
    """With "schedule", a unit is on exactly when its schedule is not 0."""
    up_price: float = 0.0
    """The price of each MWh above the schedule."""
    down_price: float = 0.0
    """The price of each MWh below the schedule, which may be negative."""
    generation_cost: bool = True
    """Whether the case's own costs count."""
    losses: bool | None = None
    """Whether each area's excess, up to a tenth of its demand, counts as AC losses; by default as `network.solved`."""

    @model_validator(mode="after")
    def _earns_nothing_by_standing_still(self) -> Self:
        if self.up_price + self.down_price < 0:
            raise ValueError("up_price and down_price must sum to at least 0, or units would earn by moving both ways")
        return self


class Storage(Table):
    """A store: a unit with no cost and no AGC weight, whose output is its discharge less its charge."""

    name: Name
    """Its label among the generators."""
    bus: int | str
    """Where it stands."""
    power: NonNegative
    """The most MW of charge, and of discharge."""
    energy: Positive
    """The most MWh that it holds."""
    initial: NonNegative | None = None
    """The MWh that it starts with; by default it ends where it began."""
    charge_efficiency: Efficiency = 1.0
    """The share of its charge that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what it draws from its level that reaches the grid."""

    @model_validator(mode="after")
    def _starts_within_its_size(self) -> Self:
        if self.initial is not None and self.initial > self.energy:
            raise ValueError(f"initial {self.initial:g} is above energy {self.energy:g}; both are in MWh")
        return self


MOST_CONTINGENCIES = 200_000

Degrees = Annotated[float, Field(ge=-360, le=360)]


class Contingency(Table):
    """Elements that are lost together."""

    name: Name
    """Its label is "contingency:" and this."""
    elements: Annotated[Words, Field(min_length=1)]
    """What is lost, each as line:, generator:, load:, hvdc:, wind: or bus: and a label or name."""


class Interface(Table):
    """An upper limit on a sum of flows."""

    name: Name
    """Its label is "interface:" and this."""
    lines: Labels = ()
    """Lines counted from their from-bus, or from the first end named."""
    reversed: Labels = ()
    """Lines counted the other way."""
    limit: float
    """The sum's upper limit in the intact grid, in MW."""
    outage_limit: float | None = None
    """Its upper limit after an outage; without it there is none."""

    @model_validator(mode="after")
    def _has_lines(self) -> Self:
        if not self.lines and not self.reversed:
            raise ValueError("give `lines` or `reversed`, the lines whose flows are summed")
        return self


class PhaseShifter(Table):
    """A line whose shift is a decision, free of cost."""

    line: int | str
    """The line, whose own shift the set-point replaces."""
    minimum: Degrees
    """The least shift, in degrees."""
    maximum: Degrees
    """The greatest shift, in degrees."""
    corrective: NonNegative = 0.0
    """The degrees by which it may move after an outage, staying in range."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum:g} is above maximum {self.maximum:g}")
        return self


# A whole number counts periods that have no times.
When = Annotated[int | Moment, Field(union_mode="left_to_right")]


class Periods(TableFormat, InOrder):
    """Tables in MW with a row for each period, matched by time."""

    loads: FilePath | None = None
    """A column of total load for each region, spread over its buses as the case's load is."""
    bus_loads: FilePath | None = None
    """A column of load for each bus, which replaces what the case or its region gives it."""
    forecasts: FilePath | None = None
    """A column of forecasts for each farm."""
    available: FilePath | None = None
    """A column for each unit, which replaces its maximum; a lower one in `[[generator]]` still holds."""
    ratings: FilePath | None = None
    """A column for each line, which replaces its rating A; B and C keep their ratio to it."""
    start: When | None = None
    """The time of the first period; without it, the first row."""
    end: When | None = None
    """The time before which the periods end; without it, past the last row."""


class PlannedOutage(InOrder):
    """Elements that are out of service in every period that overlaps its time."""

    name: Name
    """What messages and overlays call it."""
    elements: Annotated[Words, Field(min_length=1)]
    """What is out, each as line:, generator: or hvdc: and a label or name."""
    start: When | None = None
    """When it begins; without it, before the study does."""
    end: When | None = None
    """When the elements are back; without it, after the study ends."""
