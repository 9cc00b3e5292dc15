"""Validation of a result that may have periods: each on its own wind, and the mean over them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code, distinct, messages
from pscopf.progress import Listener, Progress
from pscopf.results.answer import Answer
from pscopf.results.words import time_text
from pscopf.verification.validation import Validation


@dataclass(frozen=True, eq=False, repr=False)
class PeriodsValidation(Validation):
    """Counts are summed over the periods, so `probability` is that of one period picked at random.

    Periods may be tested on the same errors, so `interval` is the mean of theirs, and no narrower for their number.
    """

    periods: dict[Any, Validation]  # by Timestamp, or by number; those that have a dispatch


def validate_each(
    answer: Answer, test: Callable[[Answer, Listener | None], Validation], listener: Listener | None = None
) -> Validation:
    """`test` validates one period."""
    solved = [period for period in answer.periods if period.status == "optimal"]
    if not solved:
        return test(answer, listener)
    found = []
    for done, period in enumerate(solved):
        if listener:
            listener(Progress(f"validating period {done + 1:,} of {len(solved):,}", done, len(solved)))
        found.append(test(period, None))
    samples = np.array([own.samples for own in found])
    low, high = np.average([own.interval for own in found], axis=0, weights=samples).tolist()
    warnings = list(messages(distinct([Code.WIND.findings(own.warnings) for own in found])))
    if missing := [time_text(period.time) for period in answer.periods if period.status != "optimal"]:
        warnings.insert(0, f"Infeasible, and so not validated: {listing(missing, 6)}.")
    times = [pd.Timestamp(own.time) if isinstance(own.time, np.datetime64) else own.time for own in solved]
    return PeriodsValidation(
        samples=int(samples.sum()),
        violations=sum(own.violations for own in found),
        interval=(low, high),
        epsilon=max((own.epsilon for own in found if own.epsilon is not None), default=None),
        states=max(own.states for own in found),
        widened=any(own.widened for own in found),
        limits=_pooled([own.limits for own in found], samples / samples.sum()),
        outages=_pooled([own.outages for own in found], samples / samples.sum()),
        warnings=tuple(warnings),
        periods=dict(zip(times, found, strict=True)),
    )


def _pooled(tables: list[pd.DataFrame], weights: np.ndarray) -> pd.DataFrame:
    """Each label's mean share, with its worst excess in any period."""
    parts = [own.assign(share=own["share"] * weight) for own, weight in zip(tables, weights, strict=True) if len(own)]
    if not parts:
        return tables[0]
    rows = pd.concat(parts)
    if "worst_mw" in rows:
        rows = rows.sort_values("worst_mw", ascending=False, kind="stable")
    pooled = rows.groupby(level=0, sort=False).agg(dict.fromkeys(rows.columns, "first") | {"share": "sum"})
    return pooled.sort_values("share", ascending=False, kind="stable")
