"""The `[[wind]]` entries."""

from typing import Literal, Self, TypeAlias

from pydantic import model_validator

from pscopf.study.base import Name, NonNegative, Positive, Table
from pscopf.study.table_format import Column, Where

# What a wind table holds.
Kind: TypeAlias = Literal["forecast", "actual", "errors"]


class Wind(Table):
    """A new farm at `bus`, or one of the case's own generators turned into a farm."""

    name: Name
    """The farm's label, and by default its column in wind tables."""
    bus: int | str | None = None
    """Where a new farm stands."""
    generator: int | str | None = None
    """In place of `bus`: a unit of the case, on or off, that becomes this farm."""
    forecast: NonNegative | None = None
    """Its forecast in MW, which is required unless `periods.forecasts` gives it."""
    capacity: Positive | None = None
    """Its most output in MW; with `generator`, that unit's maximum unless given."""
    curtailment_price: NonNegative | None = None
    """The price of each MWh that it spills, in place of `control.curtailment_price`."""
    column: Column | None = None
    """Its column in wind tables, as a header or a position from 1."""
    forecast_column: Column | None = None
    """Its column in tables of forecasts, in place of `column`."""
    actual_column: Column | None = None
    """Its column in tables of actual output, in place of `column`."""
    where: Where | None = None
    """Its rows in a table of several series, as in {Region = "North"}."""
    recorded_capacity: Positive | None = None
    """The recorded region's capacity in MW, to scale its values to this farm."""

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if (self.bus is None) == (self.generator is None):
            raise ValueError("give either `bus` (a new farm) or `generator` (a unit of the case)")
        if self.capacity is None and self.generator is None:
            raise ValueError("give `capacity` in MW")
        if self.capacity is not None and self.forecast is not None and self.forecast > self.capacity:
            raise ValueError(f"forecast {self.forecast:g} is above capacity {self.capacity:g}; both are in MW")
        return self
