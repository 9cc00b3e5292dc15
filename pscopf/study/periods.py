"""The `[periods]` table, and planned outages."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pscopf.study.base import FilePath, Name, Table, Words
from pscopf.study.table_format import TableFormat
from pscopf.study.uncertainty import Moment

# A whole number counts periods that have no times.
When = Annotated[int | Moment, Field(union_mode="left_to_right")]


def _require_order(start: Any, end: Any) -> None:
    first, last = (datetime.fromisoformat(when) if isinstance(when, str) else when for when in (start, end))
    with suppress(TypeError):  # one is absent, or they are of two kinds, which only the periods can settle
        if first >= last:
            raise ValueError("`start` must come before `end`, which is itself left out")


class Periods(TableFormat):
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
    start: When | None = None
    """When it begins; without it, before the study does."""
    end: When | None = None
    """When the elements are back; without it, after the study ends."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _require_order(self.start, self.end)
        return self
