"""The `[[wind]]` entries."""

from typing import Self

from pydantic import model_validator

from pscopf.study.base import Name, NonNegative, Positive, Table


class Wind(Table):
    """A new farm at `bus`, or one of the case's own generators turned into a farm."""

    name: Name
    bus: int | str | None = None
    generator: int | str | None = None
    forecast: NonNegative
    capacity: Positive | None = None
    curtailment_price: NonNegative | None = None

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if (self.bus is None) == (self.generator is None):
            raise ValueError("give either `bus` (a new farm) or `generator` (a unit of the case)")
        if self.capacity is None and self.generator is None:
            raise ValueError("give `capacity` in MW")
        if self.capacity is not None and self.forecast > self.capacity:
            raise ValueError(f"forecast {self.forecast:g} is above capacity {self.capacity:g}; both are in MW")
        return self
