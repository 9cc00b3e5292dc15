"""How many samples a guarantee needs, and which guarantee a number of samples earns.

The promise is P(V > epsilon) <= beta for independent samples, where V is the probability that any limit breaks.
Everything is summed in logarithms, which keeps a million samples and a beta of 1e-12 in range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats

_MOST_SAMPLES = 10_000_000


@dataclass(frozen=True)
class Certificate:
    """With confidence 1 - `beta`, the chance that any limit breaks in any state is at most `epsilon`."""

    epsilon: float
    beta: float
    samples: int
    discarded: int
    bound: str  # "exact", "paper" or "a-posteriori"
    support: int | None = None  # for "a-posteriori": how many samples suffice to give the same answer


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
        # The greedy rule looks ahead, so it pays for every choice that it could have made.
        choices = _log_choose(cuts, self.discard)[-1] if self.rule == "greedy" else 0.0
        return samples > cuts and choices + _log_binomial_cdf(cuts, samples, epsilon) <= math.log(beta)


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
        return math.log(beta / samples) + _log_sum(terms[:-1]) >= terms[-1]


def samples_needed(bound: BoxBound | SupportBound, epsilon: float, beta: float) -> int:
    enough = 1
    while not bound.holds(enough, epsilon, beta):
        if enough >= _MOST_SAMPLES:
            raise InputError(
                f"uncertainty.epsilon: {epsilon:g} at beta = {beta:g} needs more than {_MOST_SAMPLES:,} samples. "
                "Raise epsilon, or discard fewer samples."
            )
        enough = min(2 * enough, _MOST_SAMPLES)
    return int(_least(lambda count: bound.holds(int(count), epsilon, beta), enough // 2, enough, whole=True))


def epsilon_earned(bound: BoxBound | SupportBound, samples: int, beta: float) -> float:
    """The least epsilon that holds; 1, which promises nothing, when there are too few samples."""
    return _least(lambda epsilon: bound.holds(samples, epsilon, beta), 0.0, 1.0, whole=False)


def _least(holds: Callable[[float], bool], fails: float, enough: float, whole: bool) -> float:
    """Bisect, and return the safe end."""
    while enough - fails > (1 if whole else 1e-10 * enough):
        middle = (fails + enough) // 2 if whole else (fails + enough) / 2
        fails, enough = (fails, middle) if holds(middle) else (middle, enough)
    return enough


def _log_choose(total: int, most: int) -> Floats:
    """log C(total, i) for i from 0 to `most`."""
    picks = np.arange(1, most + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((total - picks + 1) / picks))])


def _log_binomial_cdf(most: int, trials: int, chance: float) -> float:
    hits = np.arange(most + 1)
    return _log_sum(_log_choose(trials, most) + hits * math.log(chance) + (trials - hits) * math.log1p(-chance))


def _log_sum(terms: Floats) -> float:
    peak = terms.max()
    return float(peak + np.log(np.exp(terms - peak).sum()))
