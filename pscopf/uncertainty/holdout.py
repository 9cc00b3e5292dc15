"""Samples that are held out of the design to test the dispatch, and what a test on them proves.

Errors close in time are alike, so a record with times is split by whole days, and each day counts once, by its
share of violations. Bentkus' inequality then costs a factor e on the binomial tail.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.uncertainty.certificates import TestBound, TestCertificate, epsilon_earned, samples_needed
from pscopf.uncertainty.pool import Pool, split
from pscopf.uncertainty.streams import Stream, generator

TEST_SAMPLES = 10_000  # from a source that has no end
_MOST_ROWS = 40_000  # more would only slow the test
_ONE_IN = 4  # of a record's rows or days, for the design


@dataclass(frozen=True, eq=False)
class TestPart:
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
        return float((np.bincount(self._trial, broken) / np.bincount(self._trial)).mean())

    def _bound(self, failures: float) -> TestBound:
        return TestBound(math.ceil(failures - 1e-9), by_shares=self.trials < len(self.errors))

    def passes(self, broken: Bools, epsilon: float, beta: float) -> bool:
        return self._bound(self.risk(broken) * self.trials).holds(self.trials, epsilon, beta)

    def allowed_risk(self, epsilon: float, beta: float) -> float:
        """The largest observed risk that would pass."""
        passing, failing = 0, self.trials
        while failing - passing > 1:
            middle = (passing + failing) // 2
            passing, failing = (
                (middle, failing) if self._bound(middle).holds(self.trials, epsilon, beta) else (passing, middle)
            )
        return passing / self.trials

    def certificate(self, broken: Bools, beta: float) -> TestCertificate:
        """For one dispatch that was fixed before the test."""
        risk = self.risk(broken)
        earned = epsilon_earned(self._bound(risk * self.trials), self.trials, beta)
        days = None if self.day is None else self.trials
        return TestCertificate(
            earned, beta, len(broken), 0, "held-out", None, int(broken.sum()), risk, days, self.design_samples
        )


def is_for_design(group: Ints, seed: int) -> Bools:
    """By row of a whole record, given each row's day or number. Every period of a study splits it alike."""
    distinct, own = np.unique(group, return_inverse=True)
    return (generator(seed, Stream.SPLIT).permutation(len(distinct)) % _ONE_IN == 0)[own]


def hold_out_rows(pool: Pool, count: int | None, seed: int) -> tuple[Ints, Ints, xr.Dataset]:
    """The rows for the design, in random order; those for the test; and the reserve. `count` limits the two."""
    used, reserve = split(pool, min(count or _MOST_ROWS, _MOST_ROWS), seed)
    for_design = is_for_design(np.arange(len(pool.record)) if pool.day is None else pool.day, seed)[used]
    return used[for_design], np.sort(used[~for_design]), reserve


def days_wanted(epsilon: float, beta: float) -> int:
    """Test days enough for one day's worth of violations to pass."""
    return samples_needed(TestBound(1, by_shares=True), epsilon, beta)


def design_share(samples: int) -> int:
    return -(-samples // _ONE_IN)


def shortfall(certificate: TestCertificate, epsilon: float) -> str:
    """A sentence on how much longer the record would have to be to certify `epsilon`."""
    trials, unit = (certificate.days, "days") if certificate.days else (certificate.samples, "samples")
    needed = samples_needed(TestBound(0, by_shares=trials < certificate.samples), epsilon, certificate.beta)
    more = math.ceil((needed - trials) * _ONE_IN / (_ONE_IN - 1))
    if more <= 0:
        return f"The {trials:,} test {unit} could certify epsilon = {epsilon:g} for a dispatch that breaks fewer."
    return f"Epsilon = {epsilon:g} needs {needed:,} test {unit} with no violation: {more:,} more {unit} of record."
