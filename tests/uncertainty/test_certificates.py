"""The bounds' values, and the promises themselves put to the test."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from grids import solve_network
from pscopf.formulations.variants import discarding
from pscopf.grid.network import Farms, labels
from pscopf.uncertainty.certificates import BoxBound, SupportBound, epsilon_earned, samples_needed
from square import HALF_WIDTH, SETTINGS, SQUARE


@pytest.mark.parametrize(
    ("discard", "paper", "greedy", "dual"),
    [(0, 194, 153, 153), (10, 705, 396, 314), (20, 1105, 577, 455), (40, 1905, 898, 716)],
)
def test_sample_sizes(discard, paper, greedy, dual):
    def needed(kind, rule):
        return samples_needed(BoxBound(4, kind, rule if discard else "none", discard), 0.1, 1e-4)

    assert [needed(kind, rule) for kind in ("paper", "exact") for rule in ("greedy", "dual")] == [
        paper,
        paper,
        greedy,
        dual,
    ]


@pytest.mark.parametrize(("support", "epsilon"), [(4, 0.042), (20, 0.094)])
def test_a_posteriori_values(support, epsilon):
    assert epsilon_earned(SupportBound(support), 500, 1e-4) == pytest.approx(epsilon, abs=5e-4)


def test_bounds_are_stable_at_a_million_samples():
    samples, beta = 10**6, 1e-12
    assert epsilon_earned(BoxBound(40), samples, beta) == pytest.approx(
        stats.beta.isf(beta, 40, samples - 39), rel=1e-7
    )
    epsilon, support = epsilon_earned(SupportBound(40), samples, beta), 40
    # The defining equation, with its sum written as a binomial tail.
    left = beta / samples * stats.binom.sf(support, samples, epsilon) / epsilon
    assert left == pytest.approx(stats.binom.pmf(support, samples, epsilon), rel=1e-6, abs=0)


def test_too_few_samples_promise_nothing():
    assert epsilon_earned(BoxBound(4), 3, 0.1) == epsilon_earned(SupportBound(5), 5, 0.1) == 1


def uniform(rng, count):
    return rng.uniform(-HALF_WIDTH, HALF_WIDTH, (count, 2))


def outside(lower, upper):
    return 1 - np.prod((np.maximum(upper, 0) - np.minimum(lower, 0)) / (2 * HALF_WIDTH))


def true_violation(answer):
    """Each area's error is safe between where the dear unit hits 0 and where the cheap one hits its maximum."""
    dispatch, units = answer.dispatch.values.reshape(2, 3), answer.network.generators
    share = answer.data["share"].values.reshape(2, 3)
    lower, upper = (((dispatch - units.maximum.reshape(2, 3)) / share).max(axis=1), (dispatch / share).min(axis=1))
    return outside(np.maximum(lower, -HALF_WIDTH), np.minimum(upper, HALF_WIDTH))


def exceeds_beta(failures, runs, beta):
    return stats.binomtest(failures, runs, beta, alternative="greater").pvalue < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("formulation", "runs"), [("robust-vertex", 120), ("full-scenario", 40)])
def test_the_share_of_runs_above_epsilon_is_consistent_with_beta(formulation, runs):
    rng, beta, failures = np.random.default_rng(1), 0.3, 0
    for _ in range(runs):
        answer = solve_network(
            SQUARE, {**SETTINGS, "formulation.name": formulation, "uncertainty.beta": beta}, uniform(rng, 40)
        )
        failures += true_violation(answer) > answer.certificate.epsilon
    assert not exceeds_beta(failures, runs, beta)
    if formulation == "robust-vertex":  # its bound is nearly tight here, so the test can tell
        assert failures > runs * beta / 2


class _Formula:
    """Stands in for the solver with SQUARE's optimum as a formula, so that thousands of boxes take no time."""

    problem = SimpleNamespace(has_caps=False, may_optimise_response=False)
    hard = SimpleNamespace(clock=SimpleNamespace(), problems=[problem])

    def solve(self, box):
        return _Priced(box, None, True)

    def face_duals(self, trial):
        """All equal in truth. Tilted towards the outermost face, which is known from used-up samples alone."""
        return 10 / 6 + 1e-3 * np.abs(discarding._levels(trial.box))


class _Priced(discarding._Trial):
    @property
    def score(self):
        return 10 / 6 * (self.box.upper - self.box.lower).sum()


def test_the_formula_is_the_solver_s_optimum():
    errors = uniform(np.random.default_rng(0), 30)
    settings = {**SETTINGS, "formulation": {"name": "discarding", "discard": 4}}
    answer, certain = solve_network(SQUARE, settings, errors), solve_network(SQUARE, {"security.outages": []})
    box = discarding.Box(answer.data["box_lower"].values, answer.data["box_upper"].values)
    assert answer.objective - certain.objective == pytest.approx(_Priced(box, None, True).score)
    assert true_violation(answer) == pytest.approx(outside(box.lower, box.upper))


@pytest.mark.parametrize(
    ("rule", "bound", "holds"), [("greedy", "greedy", True), ("dual", "dual", True), ("greedy", "dual", False)]
)
def test_discarding_keeps_its_own_promise_and_greedy_breaks_the_dual_rule_s(rule, bound, holds):
    discard = discarding._greedily if rule == "greedy" else discarding._by_duals
    rng, runs, beta = np.random.default_rng(2), 600, 0.15
    farms = Farms(labels("ab"), np.zeros(2, int), np.ones(2), np.ones(2))
    epsilon = epsilon_earned(BoxBound(4, "exact", bound, 6), 100, beta)
    boxes = (discard(_Formula(), uniform(rng, 100), farms, 6)[-1].box for _ in range(runs))
    failures = sum(outside(box.lower, box.upper) > epsilon for box in boxes)
    assert exceeds_beta(failures, runs, beta) != holds, failures / runs
