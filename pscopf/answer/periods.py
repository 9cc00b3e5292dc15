"""The answers of a study's periods as one."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from pscopf.answer.answer import Answer

# Lists that differ from period to period, and stay with each period's own answer.
_LISTS = ("binding", "sample", "step", "rung", "shed", "skipped")


def combine(answers: Sequence[Answer], warnings: Sequence[str], seconds: dict[str, float]) -> Answer:
    """Costs are summed by the periods' weights. The whole is infeasible if any period is."""
    first, solved = answers[0], all(answer.status == "optimal" for answer in answers)
    parts = [answer.data.drop_dims(_LISTS, errors="ignore") for answer in answers]
    period = pd.Index([answer.time for answer in answers], name="period")
    size: Counter[str] = sum((Counter(answer.size) for answer in answers), Counter())
    return Answer(
        study=first.study,
        network=first.network,
        status="optimal" if solved else "infeasible",
        data=xr.concat(parts, period, data_vars="all", join="outer"),
        objective=sum(answer.weight * (answer.objective or 0.0) for answer in answers) if solved else None,
        cost=sum(answer.weight * (answer.cost or 0.0) for answer in answers) if solved else None,
        diagnosis=next((answer.diagnosis for answer in answers if answer.diagnosis), None),
        warnings=tuple(dict.fromkeys([*warnings, *(warning for answer in answers for warning in answer.warnings)])),
        seconds=seconds,
        size=dict(size),
        periods=tuple(answers),
    )
