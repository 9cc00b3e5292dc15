"""Recorded errors, split into the rows that design a dispatch and the rows that are held out to test it."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.uncertainty.certificates import BettingBound, TestBound, TestCertificate, epsilon_earned, samples_needed
from pscopf.uncertainty.models import Stream, generator

# A result file stores the held-out rows, so their number is capped.
MOST_HELD_ROWS = 100_000
MOST_HELD_VALUES = 2_000_000
STRONG_AUTOCORRELATION = 0.3
TEST_SAMPLES = 10_000  # from a source that has no end
_MOST_ROWS = 40_000  # more would only slow the test
_USUAL_SHARE = 0.25  # of a day
_ONE_IN = 4  # of a record's rows or days, for the design


@dataclass(frozen=True, eq=False)
class SamplePool:
    """Candidate samples, as rows of a record."""

    origin: str
    record: Floats  # row × farm
    rows: Ints  # the rows that may build a result, ascending
    later: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # those from `end` on
    end: str | None = None
    day: Ints | None = None  # the calendar day of each row of `record`, counted from 1970; None with no times
    starts: Any = None  # the time at which each row's period starts
    for_design: Bools | None = None  # by row, where that is settled already
    are_draws: bool = True  # False for quantiles, which are no samples


def split(pool: SamplePool, count: int | None, seed: int) -> tuple[Ints, xr.Dataset]:
    """The rows that build the result (all, in order, when `count` is None), and the rest, to store for validation."""
    rng = generator(seed, Stream.BUILD)
    order = pool.rows if count is None else rng.permutation(pool.rows)
    used, spare = order[:count], order[len(order[:count]) :]
    attrs: dict[str, str | int] = {"kind": "rows", "origin": pool.origin}
    if len(pool.later):
        spare = rng.permutation(pool.later)
        attrs |= {"after": pool.end} if pool.end else {}
    attrs["available"] = len(spare)
    spare = np.sort(spare[: min(MOST_HELD_ROWS, MOST_HELD_VALUES // pool.record.shape[1])])
    return used, xr.Dataset({"held_out": (("row", "farm"), pool.record[spare])}, attrs=attrs)


def held_out(wind_source: xr.Dataset, count: int, rng: np.random.Generator) -> tuple[Floats, list[str]]:
    rows, origin = wind_source["held_out"].values, wind_source.attrs["origin"]
    if not len(rows):
        raise InputError(
            f"{origin}: every row built the result, so none is left to validate it. Give other samples, or "
            "solve again with rows held out: a smaller `uncertainty.samples`, or an `uncertainty.end`."
        )
    errors = rows[np.sort(rng.permutation(len(rows))[:count])]
    warnings = []
    if "after" in wind_source.attrs:
        warnings.append(f"{origin}: validating on rows from {wind_source.attrs['after']} on.")
    if len(rows) < count:
        available = wind_source.attrs["available"]
        kept = f" (the result keeps no more of the {available:,} unused)" if available > len(rows) else ""
        warnings.append(f"{origin}: only {len(rows):,} rows are held out{kept}, not the {count:,} asked for.")
    if _is_strong(correlation := autocorrelation(errors), len(errors)):
        warnings.append(
            f"{origin}: the held-out rows are autocorrelated ({correlation:.2f} from one to the next), so the "
            "confidence interval is too narrow. Solve with a larger `uncertainty.thin`."
        )
    return errors, warnings


def autocorrelation(errors: Floats, lag: int = 1) -> float:
    """The autocorrelation of the total error, or the mean of the farms' own, whichever is larger."""
    if len(errors) <= lag + 1:
        return 0.0
    series = np.column_stack([errors.sum(axis=1), errors])
    series -= series.mean(axis=0)
    spread = np.einsum("rf,rf->f", series, series)
    varies = spread > 1e-12
    each = np.einsum("rf,rf->f", series[lag:], series[:-lag]) / np.where(varies, spread, np.inf)
    return float(max(each[0], each[1:].sum() / max(varies[1:].sum(), 1)))


def dependence(pool: SamplePool, used: Ints, thin: int, by_day: bool = False) -> list[Finding]:
    """The guarantee is for independent samples: say when those used are not, and what thinning helps.

    With `by_day` each day is one sample, so it is the days' means that must be independent.
    """
    if not pool.are_draws:
        return [Code.SAMPLES_DEPENDENT.finding(f"{pool.origin}: quantiles are no independent samples.")]
    # A table of errors need not be in order of time.
    used = np.sort(used) if pool.day is None else used[np.lexsort([used, pool.day[used]])]
    span = np.arange(pool.rows[0], pool.rows[-1] + 1)
    samples = _daily_means(pool, used) if by_day else pool.record[used]
    if not _is_strong(correlation := autocorrelation(samples), len(samples)):
        return []
    record = _daily_means(pool, span) if by_day else pool.record[span]
    rows_each = round(len(span) / len(record))
    lags = ((1 if by_day else thin) * factor for factor in (2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 576, 1440))
    enough = next((lag for lag in lags if autocorrelation(record, lag) < STRONG_AUTOCORRELATION / 2), None)
    if enough is None or len(record) < 10 * enough:
        advice = "The record is too short for `uncertainty.thin` to mend that: give a longer one."
    else:
        # One row more than whole days, or every row kept would be of the same hour.
        enough = enough * rows_each + (rows_each > 1)
        advice = f"Set `uncertainty.thin = {enough}` to keep one row in {enough}."
    message = (
        f"{pool.origin}: the rows used are autocorrelated ({correlation:.2f} from one {'day ' * by_day}to the next), "
        f"but the guarantee needs independent samples. {advice}"
    )
    return [Code.SAMPLES_DEPENDENT.finding(message)]


def _daily_means(pool: SamplePool, rows: Ints) -> Floats:
    """In order of time."""
    assert pool.day is not None
    day = np.unique(pool.day[rows], return_inverse=True)[1]
    sums = np.zeros((day.max(initial=-1) + 1, pool.record.shape[1]))
    np.add.at(sums, day, pool.record[rows])
    return sums / np.bincount(day)[:, None]


def _is_strong(correlation: float, count: int) -> bool:
    # The second test is three standard errors of the estimate for independent rows.
    return correlation > STRONG_AUTOCORRELATION and correlation**2 * count > 9


@dataclass(frozen=True, eq=False)
class TestPart:
    """Samples that are held out of the design to test the dispatch, and what a test on them proves.

    Errors close in time are alike, so a record with times is split by whole days, and each day counts once, by its
    share of violations. A betting bound then tests those shares.
    """

    __test__ = False  # for pytest, which goes by the name

    errors: Floats  # by (sample, farm)
    day: Ints | None  # by sample
    design_samples: int

    @cached_property
    def _trial(self) -> Ints:
        """By sample: the independent trial that it belongs to."""
        return np.arange(len(self.errors)) if self.day is None else np.unique(self.day, return_inverse=True)[1]

    @property
    def trials(self) -> int:
        return int(self._trial.max(initial=-1)) + 1

    def risk(self, broken: Bools) -> float:
        """The mean over the trials of their shares of violations."""
        return float(self._shares(broken).mean())

    def _shares(self, broken: Bools) -> Floats:
        return np.bincount(self._trial, broken) / np.bincount(self._trial)

    def _bound(self, shares: Floats, asked: float) -> TestBound | BettingBound:
        failing = shares[shares > 0]
        return BettingBound(failing, asked) if self.trials < len(self.errors) else TestBound(len(failing))

    def passes(self, broken: Bools, epsilon: float, beta: float) -> bool:
        return self._bound(self._shares(broken), epsilon).holds(self.trials, epsilon, beta)

    def allowed_risk(self, epsilon: float, beta: float) -> float:
        """The largest observed risk that would pass. Of days, that is if those that fail do so for a usual share."""
        share = max(_USUAL_SHARE, self.trials / len(self.errors))

        def fails(count: int) -> bool:
            return not self._bound(np.full(count, share), epsilon).holds(self.trials, epsilon, beta)

        return (bisect_left(range(self.trials), True, 1, key=fails) - 1) * share / self.trials

    def certificate(self, broken: Bools, asked: float, beta: float) -> TestCertificate:
        """For one dispatch that was fixed before the test."""
        risk = self.risk(broken)
        earned = epsilon_earned(self._bound(self._shares(broken), asked), self.trials, beta)
        days = None if self.day is None else self.trials
        return TestCertificate(
            earned, beta, len(broken), 0, "held-out", None, int(broken.sum()), risk, days, self.design_samples
        )


def is_for_design(group: Ints, seed: int) -> Bools:
    """Which rows go to the design, given each row's day or number. Every period splits it alike."""
    distinct, position = np.unique(group, return_inverse=True)
    return (generator(seed, Stream.SPLIT).permutation(len(distinct)) % _ONE_IN == 0)[position]


def hold_out_rows(pool: SamplePool, count: int | None, seed: int) -> tuple[Ints, Ints, xr.Dataset]:
    """Of at most `count` rows, those for the design, in random order, and for the test; then the rest, to store."""
    used, wind_source = split(pool, min(count or _MOST_ROWS, _MOST_ROWS), seed)
    by_row = is_for_design(np.arange(len(pool.record)) if pool.day is None else pool.day, seed)
    for_design = (by_row if pool.for_design is None else pool.for_design)[used]
    return used[for_design], np.sort(used[~for_design]), wind_source


def days_wanted(epsilon: float, beta: float) -> int:
    """How many test days it takes to pass with one whole day of violations."""
    return samples_needed(BettingBound(np.ones(1), epsilon), epsilon, beta)


def design_share(samples: int) -> int:
    return -(-samples // _ONE_IN)


def shortfall(certificate: TestCertificate, epsilon: float) -> str:
    """A sentence on how much longer the record would have to be to certify `epsilon`."""
    trials, unit = (certificate.days, "days") if certificate.days else (certificate.samples, "samples")
    bound = BettingBound(np.zeros(0), epsilon) if trials < certificate.samples else TestBound(0)
    needed = samples_needed(bound, epsilon, certificate.beta)
    more = math.ceil((needed - trials) * _ONE_IN / (_ONE_IN - 1))
    if more <= 0:
        return f"The {trials:,} test {unit} could certify epsilon = {epsilon:g} for a dispatch that breaks fewer."
    return f"Epsilon = {epsilon:g} needs {needed:,} test {unit} with no violation: {more:,} more {unit} of record."
