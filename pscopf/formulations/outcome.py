"""What a variant is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pscopf.engine.loop import Screening, SecureSolution, UncertaintySets
from pscopf.grid.network import Bools
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.certificates import Certificate
from pscopf.uncertainty.holdout import TestPart

Arrays: TypeAlias = dict[str, tuple[Any, Any]]  # name: (dimensions, values)


@dataclass(frozen=True, eq=False)
class Job:
    """Coupled periods, or one. The samples that build the answer are each problem's `errors`."""

    screening: Screening
    tests: Sequence[TestPart]  # by period; none unless the variant holds samples out
    # By period, then test sample: whether the independent power flow finds any limit broken.
    broken: Callable[[SecureSolution], list[Bools]]

    @property
    def study(self) -> Study:
        return self.screening.study

    @property
    def settings(self) -> Uncertainty:
        assert self.study.uncertainty is not None
        return self.study.uncertainty


@dataclass(frozen=True, eq=False)
class Outcome:
    """Sequences are by period."""

    secured: SecureSolution | None  # None when infeasible
    winds: UncertaintySets
    certificates: Sequence[Certificate] = ()
    arrays: Sequence[Arrays] = ()
    warnings: Sequence[str] = ()
