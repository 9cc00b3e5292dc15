"""What a variant hands back."""

from dataclasses import dataclass

from pscopf.formulations.screening import Secured
from pscopf.uncertainty.sets import Box, WindSet


@dataclass(frozen=True, eq=False)
class Step:
    """One box on the discarding path."""

    box: Box
    removed: tuple[int, ...]  # the samples that went in this step
    objective: float  # NaN while the box is infeasible


@dataclass(frozen=True, eq=False)
class Outcome:
    secured: Secured | None  # None when infeasible
    wind: WindSet
    path: tuple[Step, ...] = ()
    support: tuple[int, ...] | None = None  # samples that alone give the same answer
