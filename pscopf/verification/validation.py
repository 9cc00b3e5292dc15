"""Monte Carlo: how often an answer breaks a limit on wind that it has not seen."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats
from pscopf.io.tables.cache import Tables
from pscopf.progress import Clock, Listener
from pscopf.results.answer import Answer
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sources import UserSamples, fresh
from pscopf.verification.limits import TOLERANCE
from pscopf.verification.verifier import Verifier

_NO_WIND = "The study has no wind to sample. Give it [[wind]] farms and an [uncertainty] table."
CONFIDENCE = 0.95
_SAMPLES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """`limits` and `outages` list those that break, most often first."""

    samples: int
    violations: int  # samples on which any limit breaks in any state
    interval: tuple[float, float]  # Clopper-Pearson, 95%, two-sided
    epsilon: float | None  # what the certificate promised
    states: int
    widened: bool  # whether limits were widened by the result's overloads
    limits: pd.DataFrame  # share of samples, the worst excess in MW, and the outage behind that
    outages: pd.DataFrame  # share of samples
    warnings: tuple[str, ...]

    @property
    def probability(self) -> float:
        return self.violations / self.samples

    def __repr__(self) -> str:
        low, high = self.interval
        count = f"{self.violations:,} of {self.samples:,} samples break a limit"
        return f"<Validation: {count}, {self.probability:.2%} ({low:.2%} to {high:.2%})>"


def validate_answer(
    answer: Answer,
    samples: int | UserSamples = 10_000,
    seed: int | None = None,
    listener: Listener | None = None,
    source: xr.Dataset | None = None,
) -> Validation:
    """`source` takes the place of the wind source kept in the answer."""
    if answer.status != "optimal":
        raise InputError("The study is infeasible, so there is no dispatch to validate.")
    count, given = (int(samples), None) if isinstance(samples, Integral) else (10_000, samples)
    source = answer.wind_source if source is None else source
    if not len(answer.network.farms) or (source is None and given is None):
        raise InputError(_NO_WIND)
    built = answer.data["samples"].values if "samples" in answer.data else None
    if source is None:
        source = xr.Dataset(attrs={"kind": "sampler", "seed": "0", "scale": 1.0})
    errors, warnings = fresh(source, answer.network.farms, count, seed, given, built)
    return count_violations(answer, errors, warnings, listener)


def validate_on_table(answer: Answer, path: Path, listener: Listener | None = None) -> Validation:
    """On every row of a table of errors that did not build the answer, read as the study reads its own."""
    farms, tables = answer.network.farms, Tables()
    if not len(farms):
        raise InputError(_NO_WIND)
    if answer.study.uncertainty and answer.study.uncertainty.source == "errors":
        tables = tables.using(answer.study.wind)
    form = answer.study.uncertainty or Uncertainty()
    errors, warnings = tables.megawatts(
        tables.wind(path, list(farms.label), "errors", form, True), farms, of_errors=True
    )
    validation = validate_answer(answer, errors, None, listener)
    return replace(validation, warnings=(*warnings, *validation.warnings))


def count_violations(
    answer: Answer, errors: Floats, warnings: tuple[str, ...] = (), listener: Listener | None = None
) -> Validation:
    verifier, clock = Verifier.of(answer), Clock(None, listener)
    outages, label = verifier.judged(), verifier.network.outages.label
    by_outage, by_limit, violations = np.zeros(len(label)), Counter[int](), 0
    worst: dict[int, list[tuple[float, int]]] = {}
    for first in range(0, len(errors), _SAMPLES_AT_ONCE):
        part = errors[first : first + _SAMPLES_AT_ONCE]
        limit_broken: dict[int, Bools] = defaultdict(np.zeros(len(part), dtype=bool).copy)
        for batch, breaks in verifier.breaks(part):
            done = int(np.searchsorted(outages, batch[0]))
            clock.say(f"validating state {done:,} of {len(outages):,}", done, len(outages))
            broken = np.zeros((len(batch), len(part)), dtype=bool)
            for found in breaks:
                rows = np.searchsorted(batch, found.outages)
                broken[rows if isinstance(found.samples, slice) else rows[:, None], found.samples] |= found.broken
                limit_broken[found.limit][found.samples] |= found.broken.any(axis=0)
                as_bad = found.outages[found.worst >= found.worst.max() - TOLERANCE]
                worst.setdefault(found.limit, []).append((float(found.worst.max()), int(as_bad.min())))
            by_outage[batch] += [np.count_nonzero(row) for row in broken]
        by_limit.update({limit: np.count_nonzero(own) for limit, own in limit_broken.items()})
        violations += int(np.any(list(limit_broken.values()), axis=0).sum())

    limit_rows = []
    for limit, count in sorted(by_limit.items()):
        most = max(worst[limit])[0]
        cause = min(outage for excess, outage in worst[limit] if excess >= most - TOLERANCE)
        limit_rows.append((verifier.limits.label[limit], count / len(errors), most, label[cause]))
    outage_rows = list(zip(label[by_outage > 0], by_outage[by_outage > 0] / len(errors), strict=True))
    return Validation(
        samples=len(errors),
        violations=violations,
        interval=clopper_pearson(violations, len(errors)),
        epsilon=answer.certificate.epsilon if answer.certificate else None,
        states=sum(len(verifier.stages(outage)) for outage in outages.tolist()),
        widened=bool(answer.overloads.size),
        limits=_ranked(limit_rows, ["limit", "share", "worst_mw", "worst_outage"]),
        outages=_ranked(outage_rows, ["outage", "share"]),
        warnings=warnings,
    )


def clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
    return float(low), float(betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1.0)


def _ranked(rows: list[tuple], columns: list[str]) -> pd.DataFrame:
    return (
        pd.DataFrame(rows, columns=columns).set_index(columns[0]).sort_values("share", ascending=False, kind="stable")
    )
