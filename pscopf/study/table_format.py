"""The keys that say how a table of power is written. Each is needed only when a message asks for it."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pscopf.study.base import FROZEN, Name, Table

# A header, or a position from 1.
Column = Name | Annotated[int, Field(ge=1)]


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('must be an encoding such as "utf-8", "cp1252" or "shift_jis"') from None
    return name


def _known_zone(name: str) -> str:
    from zoneinfo import ZoneInfo

    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('must be a time zone such as "Europe/Berlin" or "UTC"') from None
    return name


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


# By column, what it holds in the wanted rows.
Where = Annotated[dict[Name, Annotated[Name, BeforeValidator(_as_text)]], Field(max_length=100)]


def _as_texts(value: Any) -> Any:
    return value if value is None else tuple(map(_as_text, value if isinstance(value, list | tuple) else [value]))


class TableFormat(Table):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of a text file that is not Unicode, such as "cp1252"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where no number shows it."""
    day_first: bool | None = None
    """Whether 01/02/2020 is in February, where no date shows it."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The clock, such as "Europe/Berlin", of times that name no zone, `start` and `end` included."""
    sheet: str | None = None
    """Which sheet of a workbook to read."""
    unit: Literal["MW", "kW", "GW", "MWh", "kWh", "GWh", "pu"] | None = None
    """The unit of values that state none: power, energy in each row, or a share of capacity."""
    skip_incomplete: bool = False
    """Leave out rows that lack a value, with a warning, instead of stopping."""
    missing: Annotated[Annotated[tuple[str, ...], Field(max_length=100)] | None, BeforeValidator(_as_texts)] = None
    """Marks, such as "-999", that count as empty cells; [] says that every number is a value."""
    header: bool | None = None
    """False for a wind table with no header, whose columns are then given by position."""
    time_column: Annotated[Column | tuple[Column, ...] | None, FROZEN] = None
    """The header or position of the time at which values hold, or a list such as of a date and an hour."""
    time_marks: Literal["start", "end"] | None = None
    """Whether a time starts or ends its period, where the header does not say; by default it starts it."""
    farm_column: Column | None = None
    """In a long table, the column that names the farm, region or unit."""
    where: Where | None = None
    """Read only the rows whose columns hold these words, as in {Type = "Forecast"}."""

    @property
    def time_columns(self) -> tuple[str | int, ...]:
        return self.time_column if isinstance(self.time_column, tuple) else tuple(filter(None, [self.time_column]))

    def overlaid(self, other: "TableFormat | None") -> "TableFormat":
        """These keys alone, with those that `other` sets in their place."""
        keys = set(TableFormat.model_fields)
        own = [form.model_dump(include=keys, exclude_defaults=True) for form in (self, other or self)]
        return TableFormat(**own[0] | own[1])
