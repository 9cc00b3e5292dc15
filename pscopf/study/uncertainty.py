"""The `[uncertainty]` table. docs/wind.md describes each key."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pscopf.study.base import FROZEN, FilePath, Table

MOST_SAMPLES = 10_000_000

_NEEDS = {
    "errors": {"file": "a table with a column of errors in MW for each farm"},
    "history": {"forecast_file": "a table of past forecasts", "actual_file": "a table of past output"},
    "markov": {"file": "a table of past output", "horizon": "how many of the table's steps to look ahead"},
    "gaussian": {"std": "the errors' standard deviation as a share of capacity, such as 0.05"},
}


def _moment(value: Any) -> Any:
    """A time as ISO text, which survives JSON whether TOML gave a date, a date-time or a string."""
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value).strip()).isoformat(
            " "
        )
    except ValueError:
        raise ValueError('must be a date or time such as "2020-07-01" or "2020-07-01 12:00"') from None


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


class TableFormat(Table):
    """What a table may leave ambiguous. Each key is needed only when a message asks for it."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    sheet: str | None = None
    unit: Literal["MW", "kW", "GW", "pu"] | None = None
    skip_incomplete: bool = False


class Uncertainty(TableFormat):
    """Keys that the chosen source does not read are allowed, since overlays leave them behind."""

    source: Literal["errors", "history", "markov", "gaussian"] | None = None
    file: FilePath | None = None
    forecast_file: FilePath | None = None
    actual_file: FilePath | None = None
    start: Moment | None = None
    end: Moment | None = None
    thin: Count = 1
    neighbours: Count | None = None
    horizon: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    std: Annotated[float, Field(ge=0)] | None = None
    correlation: Annotated[float | tuple[tuple[float, ...], ...], FROZEN, AfterValidator(_correlation)] = 0.0
    scale: Annotated[float, Field(gt=0)] = 1.0
    epsilon: Annotated[float, Field(gt=0, lt=1)] = 0.1
    beta: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    bound: Literal["exact", "paper"] = "exact"
    seed: Annotated[int, Field(ge=0)] = 0
    samples: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | Literal["all"] | None = None

    @model_validator(mode="after")
    def _has_what_the_source_needs(self) -> Self:
        needs = _NEEDS.get(self.source or "", {})
        missing = [f"`{key}` ({what})" for key, what in needs.items() if getattr(self, key) in (None, "")]
        if missing:
            raise ValueError(f'source "{self.source}" needs {" and ".join(missing)}')
        if self.source == "gaussian" and (self.std or 0) > 1:
            raise ValueError(f"`std` is a share of capacity, not MW or per cent: {self.std:g} is above 1")
        if self.start and self.end:
            start, end = datetime.fromisoformat(self.start), datetime.fromisoformat(self.end)
            if (start.tzinfo is None) == (end.tzinfo is None) and start >= end:
                raise ValueError("`start` must come before `end`, which is itself left out")
        return self
