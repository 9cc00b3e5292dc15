"""The `[uncertainty]` table."""

from typing import Annotated, Literal

from pydantic import Field

from pscopf.study.base import FROZEN, FilePath, Table

# Keys that hold paths, which are relative to the study file that names them.
PATH_KEYS = ("file", "forecast_file", "actual_file")


class Uncertainty(Table):
    source: Literal["errors", "history", "markov", "gaussian"] | None = None
    file: FilePath | None = None
    forecast_file: FilePath | None = None
    actual_file: FilePath | None = None
    horizon: Annotated[int, Field(ge=1)] | None = None
    std: Annotated[float, Field(ge=0)] | None = None
    correlation: Annotated[float | tuple[tuple[float, ...], ...], FROZEN] = 0.0
    epsilon: Annotated[float, Field(gt=0, lt=1)] = 0.1
    beta: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    bound: Literal["exact", "paper"] = "exact"
    seed: Annotated[int, Field(ge=0)] = 0
    samples: Annotated[int, Field(ge=1)] | Literal["all"] | None = None
