"""The `[periods]` table, and planned outages."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from pscopf.study.base import FilePath, Name, Table, Words
from pscopf.study.uncertainty import Moment


def _require_order(start: str | None, end: str | None) -> None:
    if start and end:
        first, last = datetime.fromisoformat(start), datetime.fromisoformat(end)
        if (first.tzinfo is None) == (last.tzinfo is None) and first >= last:
            raise ValueError("`start` must come before `end`, which is itself left out")


class Periods(Table):
    """Tables in MW with a row for each period, matched by time."""

    loads: FilePath | None = None
    """A column of total load for each region, spread over its buses as the case's load is."""
    bus_loads: FilePath | None = None
    """A column of load for each bus, which replaces what the case or its region gives it."""
    forecasts: FilePath | None = None
    """A column of forecasts for each farm."""
    available: FilePath | None = None
    """A column for each unit, which replaces its maximum."""
    ratings: FilePath | None = None
    """A column for each line, which replaces its rating A; B and C keep their ratio to it."""
    start: Moment | None = None
    """The time of the first period; without it, the first row."""
    end: Moment | None = None
    """The time before which the periods end; without it, past the last row."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _require_order(self.start, self.end)
        return self


class PlannedOutage(Table):
    """Elements that are out of service in every period that overlaps its time."""

    name: Name
    """What messages and overlays call it."""
    elements: Annotated[Words, Field(min_length=1)]
    """What is out, each as line:, generator: or hvdc: and a label or name."""
    start: Moment | None = None
    """When it begins; without it, before the study does."""
    end: Moment | None = None
    """When the elements are back; without it, after the study ends."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _require_order(self.start, self.end)
        return self
