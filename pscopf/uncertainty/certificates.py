"""How many samples a guarantee needs, and which guarantee a number of samples earns.

The guarantee is P(V > epsilon) <= beta for independent samples, where V is the probability that any limit breaks.
Everything is summed in logarithms, which keeps a million samples and a beta of 1e-12 in range.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats
from pscopf.study.uncertainty import MOST_SAMPLES, Uncertainty

_MOST_STAKE = 0.95


@dataclass(frozen=True)
class Certificate:
    """With confidence 1 - `beta`, the chance that any limit breaks in any state is at most `epsilon`."""

    epsilon: float
    beta: float
    samples: int
    discarded: int
    bound: str  # "exact", "paper", "a-posteriori" or "held-out"
    support: int | None = None  # for "a-posteriori": how many samples suffice to give the same answer


@dataclass(frozen=True)
class TestCertificate(Certificate):
    """From a test of the dispatch itself on `samples` that took no part in its design."""

    __test__ = False  # for pytest, which goes by the name

    violations: int = 0  # test samples that break a limit
    observed_risk: float = 0.0
    days: int | None = None  # for a record with times, in which each day counts once
    design_samples: int = 0


@dataclass(frozen=True)
class TestBound:
    """For one dispatch that fails `failures` of the trials."""

    __test__ = False

    failures: int

    def holds(self, samples: int, epsilon: float, beta: float) -> bool:
        if samples <= self.failures:
            return False
        return _log_binomial_cdf(self.failures, samples, epsilon) <= math.log(beta)


@dataclass(frozen=True, eq=False)
class BettingBound:
    """For one dispatch whose trials may fail in part, as days do (Waudby-Smith and Ramdas).

    A bet that each trial's share of failures is below epsilon gains nothing on average if the risk is epsilon or more.
    So by Markov's inequality it multiplies its capital by 1 / beta with a probability of at most beta.
    """

    shares: Floats  # of the trials that fail at all
    asked: float  # the epsilon that sets the stake, which must not depend on the shares

    def holds(self, samples: int, epsilon: float, beta: float) -> bool:
        if samples < len(self.shares) or epsilon >= 1:
            return False
        # The part of the capital that a wholly failed trial would lose. With many trials a smaller one gains more.
        stake = min(_MOST_STAKE, math.sqrt(-2 * math.log(beta) * (1 - self.asked) / (max(samples, 1) * self.asked)))
        gains = np.log1p(stake * (epsilon - np.append(0, self.shares)) / (1 - epsilon))
        return bool((samples - len(self.shares)) * gains[0] + gains[1:].sum() >= -math.log(beta))


@dataclass(frozen=True)
class BoxBound:
    """The a-priori bound for a box with `faces` faces, after `discard` samples have gone by `rule`."""

    faces: int
    kind: Literal["exact", "paper"] = "exact"
    rule: Literal["none", "greedy", "dual"] = "none"
    discard: int = 0

    def holds(self, samples: int, epsilon: float, beta: float) -> bool:
        cuts = self.discard + self.faces - 1
        if self.kind == "paper":
            if self.rule == "none":
                return samples * epsilon >= math.e / (math.e - 1) * (cuts - math.log(beta))  # (8)
            return samples * epsilon >= 2 * (2 * cuts - math.log(beta))  # (10)
        if samples <= cuts:
            return False
        # The greedy rule looks ahead, so it pays for every choice that it could have made.
        choices = _log_choose(cuts, self.discard)[-1] if self.rule == "greedy" else 0.0
        return choices + _log_binomial_cdf(cuts, samples, epsilon) <= math.log(beta)


@dataclass(frozen=True)
class SupportBound:
    """The a-posteriori bound of Garatti and Campi, for an answer that `support` samples decide."""

    support: int

    def holds(self, samples: int, epsilon: float, beta: float) -> bool:
        if samples <= self.support:
            return False
        # Term i is C(i, k) t^(i - k), for i from k to N.
        steps = np.arange(1, samples - self.support + 1)
        terms = np.concatenate([[0.0], np.cumsum(np.log1p(self.support / steps)) + steps * math.log1p(-epsilon)])
        return math.log(beta / samples) + np.logaddexp.reduce(terms[:-1]) >= terms[-1]


Bound = BoxBound | SupportBound | TestBound | BettingBound


def box_certificate(bound: BoxBound, settings: Uncertainty, samples: int) -> Certificate:
    """The epsilon asked for when the samples are those that it needs; else the one that they earn."""
    as_asked = settings.samples is None and samples == samples_needed(bound, settings.epsilon, settings.beta)
    epsilon = settings.epsilon if as_asked else epsilon_earned(bound, samples, settings.beta)
    return Certificate(epsilon, settings.beta, samples, bound.discard, settings.bound)


def samples_needed(bound: Bound, epsilon: float, beta: float) -> int:
    enough = 1
    while not bound.holds(enough, epsilon, beta):
        if enough >= MOST_SAMPLES:
            raise InputError(
                f"uncertainty.epsilon: {epsilon:g} at beta = {beta:g} needs more than {MOST_SAMPLES:,} samples. "
                "Raise epsilon, or discard fewer samples."
            )
        enough = min(2 * enough, MOST_SAMPLES)
    return bisect_left(range(enough), True, enough // 2, key=lambda count: bound.holds(count, epsilon, beta))


def epsilon_earned(bound: Bound, samples: int, beta: float) -> float:
    """The least epsilon that holds; 1, which promises nothing, when there are too few samples."""
    fails, enough = 0.0, 1.0
    while enough - fails > 1e-10 * enough:
        middle = (fails + enough) / 2
        fails, enough = (fails, middle) if bound.holds(samples, middle, beta) else (middle, enough)
    return enough


def _log_choose(total: int, most: int) -> Floats:
    """log C(total, i) for i from 0 to `most`."""
    picks = np.arange(1, most + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((total - picks + 1) / picks))])


def _log_binomial_cdf(most: int, trials: int, chance: float) -> float:
    hits = np.arange(most + 1)
    terms = _log_choose(trials, most) + hits * math.log(chance) + (trials - hits) * math.log1p(-chance)
    return float(np.logaddexp.reduce(terms))
