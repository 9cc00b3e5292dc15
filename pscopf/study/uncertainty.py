"""The tables about forecast errors, and the keys that say how a table of power is written."""

from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pscopf.study.base import FROZEN, FilePath, Name, NonNegative, Positive, Table

MOST_NAMED = 200_000  # buses or units in one entry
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
        layers = [form.model_dump(include=keys, exclude_defaults=True) for form in (self, other or self)]
        return TableFormat(**layers[0] | layers[1])


# What a wind table holds.
Kind: TypeAlias = Literal["forecast", "actual", "errors"]


class Recorded(Table):
    """A series of forecast errors, and where tables have it."""

    name: Name
    """Its label, and by default its column in tables."""
    column: Column | None = None
    """Its column in tables, as a header or a position from 1."""
    forecast_column: Column | None = None
    """Its column in tables of forecasts, in place of `column`."""
    actual_column: Column | None = None
    """Its column in tables of actual values, in place of `column`."""
    where: Where | None = None
    """Its rows in a table of several series, as in {Region = "North"}."""


class UncertainLoad(Recorded):
    """A series of load errors. Each is extra demand, spread over its buses in proportion to their load."""

    region: int | str | None = None
    """A load region of the case."""
    buses: Annotated[Annotated[tuple[int | str, ...], Field(max_length=MOST_NAMED)] | None, FROZEN] = None
    """In place of `region`; with neither, every bus."""

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if self.region is not None and self.buses is not None:
            raise ValueError("give `region` or `buses`, and not both")
        return self


class Wind(Recorded):
    """A new farm at `bus`, one of the case's own generators turned into a farm, or a fleet of them."""

    bus: int | str | None = None
    """Where a new farm stands."""
    generator: int | str | None = None
    """In place of `bus`: a unit of the case, on or off, that becomes this farm."""
    carrier: Name | None = None
    """In place of `bus`: every unit of this carrier becomes a farm that follows this series."""
    match: Annotated[tuple[Name, ...], FROZEN, Field(max_length=MOST_NAMED)] = ()
    """Likewise every unit with one of these labels, names or patterns."""
    forecast: NonNegative | None = None
    """Its forecast in MW, unless `periods.forecasts` gives it. A fleet's is by default the grid file's."""
    capacity: Positive | None = None
    """Its most output in MW; with `generator`, that unit's maximum unless given."""
    curtailment_price: NonNegative | None = None
    """The price of each MWh that it spills, in place of `control.curtailment_price`."""
    recorded_capacity: Positive | None = None
    """The recorded region's capacity in MW, to scale its values to this farm or fleet."""

    @property
    def is_fleet(self) -> bool:
        return self.carrier is not None or bool(self.match)

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if sum(place is not None for place in (self.bus, self.generator, self.carrier, self.match or None)) != 1:
            raise ValueError(
                "give either `bus` (a new farm) or `generator` (a unit of the case), or `carrier` or `match` (a fleet)"
            )
        if self.is_fleet and self.capacity is not None:
            raise ValueError(
                "a fleet has its units' capacity. For that of the recorded region, give `recorded_capacity`"
            )
        if self.capacity is None and self.bus is not None:
            raise ValueError("give `capacity` in MW")
        if self.capacity is not None and self.forecast is not None and self.forecast > self.capacity:
            raise ValueError(f"forecast {self.forecast:g} is above capacity {self.capacity:g}; both are in MW")
        return self


MOST_SAMPLES = 10_000_000

_NEEDS = {
    "errors": {"file": "a table with a column of errors in MW for each farm"},
    "history": {"forecast_file": "a table of past forecasts", "actual_file": "a table of past output"},
    "markov": {"file": "a table of past output", "horizon": "how many of the table's steps to look ahead"},
    "ensemble": {"file": "a table of forecasts with the columns time, member, and one for each series"},
    "quantiles": {"file": "a table of forecasts with the columns time, quantile, and one for each series"},
    "gaussian": {"std": "the errors' standard deviation as a share of capacity, such as 0.05"},
}


def _moment(value: Any) -> Any:
    """A time as ISO text, which survives JSON whether TOML gave a date, a date-time or a string."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    try:
        return datetime.fromisoformat(text).isoformat(" ")
    except ValueError:
        raise ValueError('must be a date or time such as "2020-07-01" or "2020-07-01 12:00"') from None


class InOrder(Table):
    """A table with a `start` and an `end`."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        ends = (vars(self)[key] for key in ("start", "end"))
        first, last = (datetime.fromisoformat(when) if isinstance(when, str) else when for when in ends)
        with suppress(TypeError):  # one is absent, or they are of two kinds, which only a table's rows can compare
            if first >= last:
                raise ValueError("`start` must come before `end`, which is itself left out")
        return self


def _correlation(value: float | tuple[tuple[float, ...], ...]) -> Any:
    rows = value if isinstance(value, tuple) else ((value,),)
    if any(abs(entry) > 1 + 1e-9 for row in rows for entry in row):
        raise ValueError("must lie between -1 and 1")
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("must be one number, or a square matrix with a row for each farm")
    if isinstance(value, tuple):
        for i, row in enumerate(rows):
            if abs(row[i] - 1) > 1e-9:
                raise ValueError(f"must have 1 on its diagonal, but row {i + 1} has {row[i]:g}")
            for j in range(i):
                if abs(row[j] - rows[j][i]) > 1e-9:
                    raise ValueError(f"must be symmetric, but row {i + 1} and column {i + 1} differ")
    return value


Count = Annotated[int, Field(ge=1)]
Moment = Annotated[str, BeforeValidator(_moment)]


class Uncertainty(TableFormat, InOrder):
    """Keys that the chosen source does not read are allowed, since overlays leave them behind."""

    source: Literal["errors", "history", "markov", "gaussian", "ensemble", "quantiles"] | None = None
    """Where samples of the forecast errors come from."""
    file: FilePath | None = None
    """For `errors`, a table of errors; for `markov`, of past output; for `ensemble` and `quantiles`, of forecasts."""
    forecast_file: FilePath | None = None
    """For `history`, a table of past forecasts, with times."""
    actual_file: FilePath | None = None
    """For `history`, a table of past output, with times; it may be the same file. It calibrates an ensemble too."""
    forecast: TableFormat | None = None
    """Format keys, such as `unit`, for tables of forecasts alone."""
    actual: TableFormat | None = None
    """Format keys for tables of actual output alone."""
    start: Moment | None = None
    """Rows before this date or time are not used."""
    end: Moment | None = None
    """Rows from this date or time on do not build the result; with `errors` and `history` they validate it."""
    thin: Count = 1
    """For `errors`, `history` and arrays, keep one row or period in this many."""
    neighbours: Count | None = None
    """For `history`, how many periods count as near today's forecast; by default a fifth, and at least 500."""
    pooled: bool | None = None
    """For `history`, whether all periods count, with errors resized to today's forecast, and not only the nearest."""
    horizon: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """For `markov`, how many rows of the table to look ahead."""
    std: Annotated[float, Field(ge=0)] | None = None
    """For `gaussian`, the standard deviation as a share of each farm's capacity."""
    correlation: Annotated[float | tuple[tuple[float, ...], ...], FROZEN, AfterValidator(_correlation)] = 0.0
    """For `gaussian`, one number for every pair of farms, or a matrix in the order of the study's farms."""
    persistence: Annotated[float, Field(ge=0, le=1)] = 0.0
    """For `gaussian` over a horizon, the correlation of each error with that of the period before."""
    scale: Annotated[float, Field(gt=0)] = 1.0
    """A factor on the errors, for farms that are this many times the recorded ones."""
    epsilon: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """The probability of a violation that you accept."""
    guarantee: Literal["period", "horizon"] = "period"
    """Whether `epsilon` is for each period alone, or for a violation in any of them."""
    beta: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    """The probability that the samples mislead, so that `epsilon` does not hold."""
    bound: Literal["exact", "paper"] = "exact"
    """The bound on the number of samples; the paper's is larger."""
    seed: Annotated[int, Field(ge=0)] = 0
    """One seed gives one stream of samples."""
    samples: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | Literal["all"] | None = None
    """How many samples to draw, or "all" for every row on offer; by default what the bound needs."""

    @model_validator(mode="after")
    def _has_what_the_source_needs(self) -> Self:
        needs = _NEEDS.get(self.source or "", {})
        missing = [f"`{key}` ({what})" for key, what in needs.items() if getattr(self, key) in (None, "")]
        if missing:
            raise ValueError(f'source "{self.source}" needs {" and ".join(missing)}')
        if self.source == "gaussian" and (self.std or 0) > 1:
            raise ValueError(f"`std` is a share of capacity, not MW or per cent: {self.std:g} is above 1")
        return self
