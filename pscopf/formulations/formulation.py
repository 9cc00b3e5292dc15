"""What a formulation is: it turns samples into uncertainty sets, and says how many it needs and what they certify."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import Screening, SecureSolution
from pscopf.errors import InputError, suggestion
from pscopf.findings import Finding
from pscopf.grid.network import Bools, Farms, Floats
from pscopf.model.problem import Problem
from pscopf.model.quantities import Arrays
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.certificates import BoxBound, Certificate, SupportBound, samples_needed
from pscopf.uncertainty.holdout import TestPart
from pscopf.uncertainty.paths import side_by_side
from pscopf.uncertainty.sets import Box, UncertaintySet, UncertaintySets, faces

DESIGN_SAMPLES = 2_500
_DESIGN_AIM = 0.75  # of the risk allowed, since a rung does better on the samples that built it than on others
Rung = tuple[SecureSolution | None, UncertaintySets]  # None when infeasible


@dataclass(frozen=True, eq=False)
class Job:
    """Coupled periods, or one. The samples that build the answer are each problem's `errors`."""

    screening: Screening
    tests: Sequence[TestPart]  # by period; none unless the variant holds samples out
    # By period, then each of its part's `errors`: whether the independent power flow finds any limit broken.
    broken: Callable[[SecureSolution, Sequence[TestPart | Problem]], list[Bools]]
    coupled: bool  # whether other periods, integers or AC bear on an answer, which voids the bounds of convexity

    @property
    def study(self) -> Study:
        return self.screening.study

    @property
    def counted(self) -> list[Farms]:
        """By period, the farms that its bound counts."""
        periods = [problem.period for problem in self.screening.problems]
        return (
            [side_by_side(periods)] * len(periods)
            if self.study.guarantees_horizon
            else [each.network.farms for each in periods]
        )

    @property
    def settings(self) -> Uncertainty:
        assert self.study.uncertainty is not None
        return self.study.uncertainty


@dataclass(frozen=True, eq=False)
class Outcome:
    """Sequences are by period."""

    secured: SecureSolution | None  # None when infeasible
    sets: UncertaintySets
    certificates: Sequence[Certificate] = ()
    arrays: Sequence[Arrays] = ()


class Formulation:
    """By default, the cheapest dispatch that is secure over one set for each period, with no certificate."""

    has_outages = True
    is_one_program = False  # whether a single solve finds its answer, so that uncoupled periods may share a model
    is_ladder = False  # whether it designs candidates, which `descend` then tests
    rests_on_convexity = False  # whether its bound does
    gives_sets = True  # False where its margins are not those of any set of errors
    measures_risk = False  # whether its answer is tried on fresh samples, for want of a certificate
    options: Mapping[str, Any] = MappingProxyType({})  # those of `[formulation.options]` that it takes

    def uncertainty_set(self, errors: Floats, farms: Farms) -> UncertaintySet:
        """From the samples, by (sample, farm). By default it is the smallest box around them."""
        return Box.around(errors)

    def bound(self, study: Study, farms: Farms, coupled: bool) -> BoxBound | SupportBound:
        """The theorem that says how many samples a guarantee needs."""
        assert study.uncertainty is not None
        return BoxBound(len(faces(farms)), study.uncertainty.bound)

    def samples_wanted(self, study: Study, farms: Farms, coupled: bool) -> int:
        """To build the answer."""
        if self.is_ladder:
            return DESIGN_SAMPLES
        assert study.uncertainty is not None
        return samples_needed(self.bound(study, farms, coupled), study.uncertainty.epsilon, study.uncertainty.beta)

    def holds_out(self, farms: Farms, coupled: bool) -> bool:
        """Whether the answer is certified by a test on further samples."""
        return self.is_ladder

    def sets(self, job: Job) -> UncertaintySets | None:
        """By period; None where it takes solving to find them."""
        return [self.uncertainty_set(problem.errors, problem.network.farms) for problem in job.screening.problems]

    def certificates(self, job: Job) -> Sequence[Certificate]:
        """By period, what the samples earn whatever the answer."""
        return ()

    def remarks(self, problem: Problem) -> Iterable[Finding]:
        """What a user should be told of its answer."""
        return ()

    def solve(self, job: Job) -> Outcome:
        sets = self.sets(job)
        assert sets is not None
        return Outcome(cheapest(job.screening, sets), sets, self.certificates(job))


def labelled(errors: Floats, farms: Farms) -> xr.DataArray:
    """The samples as a user's function gets them."""
    return xr.DataArray(errors.copy(), {"farm": farms.label}, ("sample", "farm"))


def options_for(study: Study, function: Callable[..., Any], *arguments: str) -> dict[str, Any]:
    """The options that the function takes after these arguments. Others may be meant for another formulation."""
    signature, offered = inspect.signature(function), study.formulation.options
    keys = list(signature.parameters)[len(arguments) :]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in signature.parameters.values())
    options = {key: value for key, value in offered.items() if takes_any or key in keys}
    for key in offered:
        if key not in options and (hint := suggestion(key, set(keys) - set(options))):
            raise InputError(f"formulation.options.{key}: '{study.formulation_name}' has no such option.{hint}")
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(
            f"The formulation '{study.formulation_name}' is called with ({', '.join(arguments)}) and "
            f"[formulation.options], which do not fit its function: {error}."
        ) from None
    return options


class Deterministic(Formulation):
    """The wind forecast alone."""

    is_one_program = True

    def __init__(self, has_outages: bool) -> None:
        self.has_outages = has_outages

    def uncertainty_set(self, errors: Floats, farms: Farms) -> UncertaintySet:
        return Box.forecast(len(farms))

    def samples_wanted(self, study: Study, farms: Farms, coupled: bool) -> int:
        return 0


class _Tested(NamedTuple):
    secured: SecureSolution
    sets: UncertaintySets
    broken: list[Bools]  # by period, then test sample
    passed: bool


def _by_design(job: Job, rungs: Iterable[Rung]) -> Rung:
    """The one rung to test. In AC an answer shapes the next solve's limits, so the test samples must not choose it."""
    allowed = min(test.allowed_risk(job.settings.epsilon, job.settings.beta) for test in job.tests)
    chosen: Rung = None, ()
    for secured, sets in rungs:
        risk = max(each.mean() for each in job.broken(secured, secured.problems)) if secured else np.inf
        if chosen[0] is None or risk <= _DESIGN_AIM * allowed:
            chosen = secured, sets
        elif secured:
            break
    return chosen


def descend(job: Job, rungs: Iterable[Rung]) -> Outcome:
    """The cheapest rung that passes. Coupled periods pass together. If none does, the safest, with what it earns.

    This certifies a dispatch itself: candidates are tested in a fixed order on samples that took no part in them.
    Stopping at the first that fails keeps P(V > epsilon) <= beta, however many there are and however they were
    designed (Angelopoulos and others, "Learn then Test"). Bisection would not.
    """
    epsilon, beta, tested = job.settings.epsilon, job.settings.beta, list[_Tested]()
    for secured, sets in [_by_design(job, rungs)] if job.study.security.ac else rungs:
        if secured is not None:
            job.screening.clock.say(f"testing rung {len(tested) + 1}")
            broken = job.broken(secured, job.tests)
            passed = all(test.passes(at, epsilon, beta) for test, at in zip(job.tests, broken, strict=True))
            tested.append(_Tested(secured, sets, broken, passed))
            if not passed:
                break
    if not tested:
        return Outcome(None, sets)
    chosen = min(tested, key=lambda rung: rung.secured.objective if rung.passed else np.inf)
    earned = [test.certificate(at, epsilon, beta) for test, at in zip(job.tests, chosen.broken, strict=True)]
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
