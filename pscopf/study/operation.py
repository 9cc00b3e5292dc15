"""The tables that describe how a grid is operated: lists, controls, the schedule and the periods."""

from typing import Annotated, Literal

from pydantic import Field

from pscopf.study.base import FilePath, Name, NonNegative, Positive, Table, Words
from pscopf.study.uncertainty import Moment

Efficiency = Annotated[float, Field(gt=0, le=1)]


class Contingency(Table):
    name: Name
    elements: Annotated[Words, Field(min_length=1)]


class Interface(Table):
    name: Name
    lines: Words = ()
    reversed: Words = ()
    limit: float
    outage_limit: float | None = None


class GeneratorRule(Table):
    match: Annotated[Words, Field(min_length=1)]
    on: bool | None = None
    minimum: float | Literal["schedule"] | None = None
    maximum: float | Literal["schedule"] | None = None
    participation: NonNegative | None = None
    corrective: NonNegative | None = None
    ramp: NonNegative | None = None
    up_price: float | None = None
    down_price: float | None = None


class PhaseShifter(Table):
    line: int | str
    minimum: float
    maximum: float
    corrective: NonNegative = 0.0


class Schedule(Table):
    file: FilePath | None = None
    commitment: Literal["case", "schedule"] = "case"
    up_price: float = 0.0
    down_price: float = 0.0
    generation_cost: bool = True


class Periods(Table):
    loads: FilePath | None = None
    forecasts: FilePath | None = None
    start: Moment | None = None
    end: Moment | None = None


class Storage(Table):
    name: Name
    bus: int | str
    power: NonNegative
    energy: Positive
    initial: NonNegative | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
