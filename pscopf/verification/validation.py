"""Monte Carlo: how often an answer breaks a limit on wind that it has not seen."""

from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.answer.answer import Answer
from pscopf.errors import InputError
from pscopf.grid.elements import TOLERANCE
from pscopf.grid.network import Bools, Floats
from pscopf.progress import Clock, Listener
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sources import Tables, UserSamples, fresh
from pscopf.verification.judge import Judge

_NO_WIND = "The study has no wind to sample. Give it [[wind]] farms and an [uncertainty] table."
CONFIDENCE = 0.95
_PRODUCT = 2_000_000  # limits times samples in one array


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
    settings = (answer.study.uncertainty or Uncertainty()).model_copy(update={"source": "errors", "file": str(path)})
    errors, warnings = tables.megawatts(tables.of(settings, list(farms.label))[0], farms, of_errors=True)
    validation = validate_answer(answer, errors, None, listener)
    return replace(validation, warnings=(*warnings, *validation.warnings))


def count_violations(
    answer: Answer, errors: Floats, warnings: tuple[str, ...] = (), listener: Listener | None = None
) -> Validation:
    judge, clock = Judge(answer), Clock(None, listener)
    farthest, step = np.abs(errors).max(axis=0), max(1, _PRODUCT // len(errors))
    by_limit: dict[int, Bools] = {}
    worst: dict[int, tuple[float, int]] = {}
    by_outage = np.zeros(len(judge.outages))
    for outage, state, room in judge.states(range(len(judge.outages))):
        slopes = state.values[:, 1:]
        if outage == 0:
            intact, intact_rise = slopes.copy(), _extremes(slopes, errors, step)
        if outage % 100 == 0:
            clock.say(f"validating state {outage:,} of {len(judge.outages):,}")
        # No sample moves a limit further than in the intact network plus all that the change in slopes could add.
        doubt = np.abs(slopes - intact) @ farthest
        suspects = np.flatnonzero(~(intact_rise + doubt <= room + TOLERANCE).all(axis=0))
        broken = np.zeros(len(errors), dtype=bool)
        for start in range(0, len(suspects), step):
            limits = suspects[start : start + step]
            rise = slopes[limits] @ errors.T
            most = np.maximum(rise.max(axis=1) - room[0, limits], -rise.min(axis=1) - room[1, limits])
            for at in np.flatnonzero(~(most <= TOLERANCE)).tolist():
                limit = int(limits[at])
                breaks = ~((rise[at] <= room[0, limit] + TOLERANCE) & (rise[at] >= -room[1, limit] - TOLERANCE))
                broken |= breaks
                by_limit[limit] = by_limit.get(limit, False) | breaks
                if limit not in worst or most[at] > worst[limit][0] + TOLERANCE:
                    worst[limit] = (float(most[at]), outage)
        by_outage[outage] = broken.mean()

    violations = int(np.any(list(by_limit.values()), axis=0).sum())
    limit_rows = [
        (judge.elements.label[limit], breaks.mean(), worst[limit][0], judge.outages.label[worst[limit][1]])
        for limit, breaks in by_limit.items()
    ]
    outage_rows = list(zip(judge.outages.label[by_outage > 0], by_outage[by_outage > 0], strict=True))
    return Validation(
        samples=len(errors),
        violations=violations,
        interval=clopper_pearson(violations, len(errors)),
        epsilon=answer.certificate.epsilon if answer.certificate else None,
        states=len(judge.outages),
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


def _extremes(slopes: Floats, errors: Floats, step: int) -> Floats:
    """By (side, limit): the furthest that any sample moves the limit's value."""
    rises = (slopes[start : start + step] @ errors.T for start in range(0, len(slopes), step))
    return np.concatenate([np.stack([rise.max(axis=1), -rise.min(axis=1)]) for rise in rises], axis=1)


def _ranked(rows: list[tuple], columns: list[str]) -> pd.DataFrame:
    return (
        pd.DataFrame(rows, columns=columns).set_index(columns[0]).sort_values("share", ascending=False, kind="stable")
    )
