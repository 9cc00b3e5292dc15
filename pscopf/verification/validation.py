"""Monte Carlo: how often an answer breaks a limit on wind that it has not seen."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.grid.network import Bools, Floats
from pscopf.model.quantities import Plan
from pscopf.progress import Clock, Listener
from pscopf.verification.powerflow import TOLERANCE
from pscopf.verification.verifier import Verifier

CONFIDENCE = 0.95
_SAMPLES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """`limits` and `outages` list those that break, most often first.

    With periods, counts are summed, so `probability` is that of one period picked at random. They may be tested on
    the same errors, so `interval` is the mean of theirs, and no narrower for their number.
    """

    samples: int
    violations: int  # samples on which any limit breaks in any state
    interval: tuple[float, float]  # Clopper-Pearson, 95%, two-sided
    states: int
    widened: bool  # whether limits were widened by the result's overloads
    limits: pd.DataFrame  # share of samples, the worst excess in MW, and the outage behind that
    outages: pd.DataFrame  # share of samples
    epsilon: float | None = None  # what the certificate promised
    warnings: tuple[str, ...] = ()
    periods: "dict[Any, Validation]" = field(default_factory=dict)  # by Timestamp or number; those with a dispatch
    by_paths: bool = False  # whether a sample is a path, which counts if it breaks a limit in any period
    broken: Bools | None = None  # by sample

    @property
    def probability(self) -> float:
        return self.violations / self.samples

    def __repr__(self) -> str:
        low, high = self.interval
        count = f"{self.violations:,} of {self.samples:,} samples break a limit"
        return f"<Validation: {count}, {self.probability:.2%} ({low:.2%} to {high:.2%})>"


def count_violations(plan: Plan, errors: Floats, listener: Listener | None = None) -> Validation:
    verifier, clock = Verifier.of(plan), Clock(None, listener)
    outages, label = verifier.covered(), verifier.network.outages.label
    by_outage, by_limit, any_broken = np.zeros(len(label)), Counter[int](), np.zeros(len(errors), dtype=bool)
    worst: dict[int, list[tuple[float, int]]] = {}
    for first in range(0, len(errors), _SAMPLES_AT_ONCE):
        part = errors[first : first + _SAMPLES_AT_ONCE]
        limit_broken: dict[int, Bools] = defaultdict(np.zeros(len(part), dtype=bool).copy)
        for batch, breaks in verifier.breaks(part):
            done = int(np.searchsorted(outages, batch[0]))
            clock.say(f"validating state {done:,} of {len(outages):,}", done, len(outages))
            broken = np.zeros((len(batch), len(part)), dtype=bool)
            for breach in breaks:
                rows = np.searchsorted(batch, breach.outages)
                broken[rows if isinstance(breach.samples, slice) else rows[:, None], breach.samples] |= breach.broken
                limit_broken[breach.limit][breach.samples] |= breach.broken.any(axis=0)
                as_bad = breach.outages[breach.worst >= breach.worst.max() - TOLERANCE]
                worst.setdefault(breach.limit, []).append((float(breach.worst.max()), int(as_bad.min())))
            by_outage[batch] += [np.count_nonzero(row) for row in broken]
        by_limit.update({limit: np.count_nonzero(is_broken) for limit, is_broken in limit_broken.items()})
        any_broken[first : first + len(part)] = np.any(list(limit_broken.values()), axis=0)

    limit_rows = []
    for limit, count in sorted(by_limit.items()):
        most = max(worst[limit])[0]
        cause = min(outage for excess, outage in worst[limit] if excess >= most - TOLERANCE)
        limit_rows.append((verifier.limits.label[limit], count / len(errors), most, label[cause]))
    outage_rows = list(zip(label[by_outage > 0], by_outage[by_outage > 0] / len(errors), strict=True))
    return Validation(
        samples=len(errors),
        violations=int(any_broken.sum()),
        interval=clopper_pearson(int(any_broken.sum()), len(errors)),
        broken=any_broken,
        states=sum(len(verifier.stages(outage)) for outage in outages.tolist()),
        widened=bool(plan.values("overload").size),
        limits=_ranked(limit_rows, ["limit", "share", "worst_mw", "worst_outage"]),
        outages=_ranked(outage_rows, ["outage", "share"]),
    )


def clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
    return float(low), float(betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1.0)


def _ranked(rows: list[tuple], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns).set_index(columns[0])
    return table.sort_values("share", ascending=False, kind="stable")


def pooled(periods: dict[Any, Validation], warnings: Sequence[str], by_paths: bool = False) -> Validation:
    """`by_paths`: the same row of each period's samples is one path."""
    mean, masks = _mean(periods, warnings), [each.broken for each in periods.values() if each.broken is not None]
    if not by_paths or len({each.samples for each in periods.values()}) > 1:
        return mean
    hits, paths = int(np.any(masks, axis=0).sum()), len(masks[0])
    return replace(mean, samples=paths, violations=hits, interval=clopper_pearson(hits, paths), by_paths=True)


def _mean(periods: dict[Any, Validation], warnings: Sequence[str]) -> Validation:
    every = list(periods.values())
    samples = np.array([each.samples for each in every])
    low, high = np.average([each.interval for each in every], axis=0, weights=samples).tolist()
    return Validation(
        samples=int(samples.sum()),
        violations=sum(each.violations for each in every),
        interval=(low, high),
        epsilon=max((each.epsilon for each in every if each.epsilon is not None), default=None),
        states=max(each.states for each in every),
        widened=any(each.widened for each in every),
        limits=_mean_shares([each.limits for each in every], samples / samples.sum()),
        outages=_mean_shares([each.outages for each in every], samples / samples.sum()),
        warnings=tuple(warnings),
        periods=periods,
    )


def _mean_shares(tables: list[pd.DataFrame], weights: np.ndarray) -> pd.DataFrame:
    """Each label's mean share, with its worst excess in any period."""
    weighted = zip(tables, weights, strict=True)
    parts = [table.assign(share=table["share"] * weight) for table, weight in weighted if len(table)]
    if not parts:
        return tables[0]
    rows = pd.concat(parts)
    if "worst_mw" in rows:
        rows = rows.sort_values("worst_mw", ascending=False, kind="stable")
    by_label = rows.groupby(level=0, sort=False).agg(dict.fromkeys(rows.columns, "first") | {"share": "sum"})
    return by_label.sort_values("share", ascending=False, kind="stable")
