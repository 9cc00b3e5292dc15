"""Certifies a dispatch itself: candidates are tested in a fixed order on samples that took no part in them.

Stopping at the first that fails keeps P(V > epsilon) <= beta, however many there are and however they were designed
(Angelopoulos and others, "Learn then Test"). Bisection would not.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pscopf.engine.loop import SecureSolution, UncertaintySets
from pscopf.formulations.outcome import Arrays, Job, Outcome
from pscopf.grid.network import Bools

Rung = tuple[SecureSolution | None, UncertaintySets]  # None when infeasible


def descend(job: Job, rungs: Iterable[Rung]) -> Outcome:
    """The cheapest rung that passes. Coupled periods pass together. If none does, the safest, with what it earns."""
    epsilon, beta, winds = job.settings.epsilon, job.settings.beta, list[UncertaintySets]()
    tested: list[tuple[SecureSolution, UncertaintySets, list[Bools]]] = []
    passed: list[bool] = []
    for secured, own in rungs:
        winds.append(own)
        if secured is not None:
            job.screening.clock.say(f"testing rung {len(tested) + 1}")
            tested.append((secured, own, job.broken(secured)))
            passed.append(
                all(test.passes(at, epsilon, beta) for test, at in zip(job.tests, tested[-1][2], strict=True))
            )
            if not passed[-1]:
                break
    if not tested:
        return Outcome(None, winds[-1])
    chosen = int(np.argmin([rung[0].objective if good else np.inf for rung, good in zip(tested, passed, strict=True)]))
    secured, own, broken = tested[chosen]
    earned = [test.certificate(at, beta) for test, at in zip(job.tests, broken, strict=True)]
    arrays: list[Arrays] = [
        {
            "rung": ("rung", np.arange(1, len(tested) + 1)),
            "rung_objective": (
                "rung",
                [found.problems[at].objective(found.solved.decisions[at]) for found, *_ in tested],
            ),
            "rung_violations": ("rung", [int(rung[2][at].sum()) for rung in tested]),
            "rung_risk": ("rung", [test.risk(rung[2][at]) for rung in tested]),
            "rung_passed": ("rung", np.array(passed)),
            "rung_chosen": ("rung", np.arange(len(tested)) == chosen),
        }
        for at, test in enumerate(job.tests)
    ]
    # A rung was picked by its test, so it may claim the epsilon that was tested for and no less.
    return Outcome(secured, own, [replace(each, epsilon=epsilon) for each in earned] if passed[0] else earned, arrays)
