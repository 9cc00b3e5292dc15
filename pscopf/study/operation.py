"""The lists of how a grid is operated: contingencies, interfaces and phase shifters."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pscopf.study.base import Labels, Name, NonNegative, Table, Words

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
