"""Certifies a dispatch itself: candidates are tested in a fixed order on samples that took no part in them.

Stopping at the first that fails keeps P(V > epsilon) <= beta, however many there are and however they were designed
(Angelopoulos and others, "Learn then Test"). Bisection would not.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pscopf.engine.loop import SecureSolution
from pscopf.formulations.formulation import Job, Outcome
from pscopf.grid.network import Bools
from pscopf.uncertainty.sets import UncertaintySets

Rung = tuple[SecureSolution | None, UncertaintySets]  # None when infeasible


class _Tested(NamedTuple):
    secured: SecureSolution
    sets: UncertaintySets
    broken: list[Bools]  # by period, then test sample
    passed: bool


def descend(job: Job, rungs: Iterable[Rung]) -> Outcome:
    """The cheapest rung that passes. Coupled periods pass together. If none does, the safest, with what it earns."""
    epsilon, beta, tested = job.settings.epsilon, job.settings.beta, list[_Tested]()
    for secured, sets in rungs:
        if secured is not None:
            job.screening.clock.say(f"testing rung {len(tested) + 1}")
            broken = job.broken(secured)
            passed = all(test.passes(at, epsilon, beta) for test, at in zip(job.tests, broken, strict=True))
            tested.append(_Tested(secured, sets, broken, passed))
            if not passed:
                break
    if not tested:
        return Outcome(None, sets)
    chosen = min(tested, key=lambda rung: rung.secured.objective if rung.passed else np.inf)
    earned = [test.certificate(at, beta) for test, at in zip(job.tests, chosen.broken, strict=True)]
    if chosen.passed:  # It was picked by its test, so it may claim the epsilon that was tested for and no less.
        earned = [replace(certificate, epsilon=epsilon) for certificate in earned]
    arrays = [
        {
            "rung": np.arange(1, len(tested) + 1),
            "rung_objective": [
                rung.secured.problems[at].objective(rung.secured.solved.decisions[at]) for rung in tested
            ],
            "rung_violations": [int(rung.broken[at].sum()) for rung in tested],
            "rung_risk": [test.risk(rung.broken[at]) for rung in tested],
            "rung_passed": [rung.passed for rung in tested],
            "rung_chosen": [rung is chosen for rung in tested],
        }
        for at, test in enumerate(job.tests)
    ]
    return Outcome(chosen.secured, chosen.sets, earned, arrays)
