"""The `[uncertainty]` table."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pscopf.study.base import FROZEN, FilePath
from pscopf.study.table_format import TableFormat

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


class Uncertainty(TableFormat):
    """Keys that the chosen source does not read are allowed, since overlays leave them behind."""

    source: Literal["errors", "history", "markov", "gaussian"] | None = None
    """Where samples of the forecast errors come from."""
    file: FilePath | None = None
    """For `errors`, a table of errors; for `markov`, a table of past output."""
    forecast_file: FilePath | None = None
    """For `history`, a table of past forecasts, with times."""
    actual_file: FilePath | None = None
    """For `history`, a table of past output, with times; it may be the same file."""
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
    horizon: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """For `markov`, how many rows of the table to look ahead."""
    std: Annotated[float, Field(ge=0)] | None = None
    """For `gaussian`, the standard deviation as a share of each farm's capacity."""
    correlation: Annotated[float | tuple[tuple[float, ...], ...], FROZEN, AfterValidator(_correlation)] = 0.0
    """For `gaussian`, one number for every pair of farms, or a matrix in the order of the study's farms."""
    scale: Annotated[float, Field(gt=0)] = 1.0
    """A factor on the errors, for farms that are this many times the recorded ones."""
    epsilon: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """The probability of a violation that you accept."""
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
        if self.start and self.end:
            start, end = datetime.fromisoformat(self.start), datetime.fromisoformat(self.end)
            if (start.tzinfo is None) == (end.tzinfo is None) and start >= end:
                raise ValueError("`start` must come before `end`, which is itself left out")
        return self
