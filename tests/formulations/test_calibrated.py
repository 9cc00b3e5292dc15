"""The calibrated formulation: what its test proves, and that its design never sees the test."""

from functools import cache

import guarantee
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import pscopf
from grids import REFERENCE, solve_network
from pscopf.formulations import names
from pscopf.uncertainty.holdout import TestPart, is_for_design
from square import HALF_WIDTH, SETTINGS, SQUARE

CALIBRATED = {"formulation.name": "calibrated"}
END = pd.read_csv(REFERENCE / "operation" / "storage-loads.csv").iloc[2, 0]
ERRORS = np.random.default_rng(0).uniform(-HALF_WIDTH, HALF_WIDTH, (1200, 2))


@cache
def square():
    return solve_network(SQUARE, SETTINGS | CALIBRATED, ERRORS)


@pytest.mark.parametrize("case", guarantee.CASES)
def test_the_promise_holds_and_fails_when_the_rules_are_broken(case):
    (settings, holds), rng, runs = guarantee.CASES[case], np.random.default_rng(1), 150
    failures = sum(guarantee.true_risk(rng, **settings) > guarantee.EPSILON for _ in range(runs))
    assert (binom.sf(failures - 1, runs, guarantee.BETA) > 0.01) == holds, failures / runs


@pytest.mark.parametrize(("samples", "risk"), [(88, 0.0), (1000, 0.066), (5000, 0.0844)])
def test_the_risk_that_a_test_allows(samples, risk):
    test = TestPart(np.zeros((samples, 1)), None, 0)
    assert test.allowed_risk(0.1, 1e-4) == pytest.approx(risk, abs=3e-4)
    assert test.passes(np.arange(samples) < round(test.allowed_risk(0.1, 1e-4) * samples), 0.1, 1e-4)
    assert not test.passes(np.arange(samples) <= round(test.allowed_risk(0.1, 1e-4) * samples), 0.1, 1e-4)


def test_a_day_counts_once_by_its_share():
    """A clean day multiplies the bet by 1 + 0.95 / 9, and a wholly failed one by 0.05. It must reach 10,000."""

    def passes(days, violations):
        return TestPart(np.zeros((24 * days, 1)), np.arange(24 * days) // 24, 0).passes(
            np.arange(24 * days) < violations, 0.1, 1e-4
        )

    assert [passes(91, 0), passes(92, 0), passes(92, 1), passes(123, 24), passes(122, 24)] == [
        False,
        True,
        False,
        True,
        False,
    ]


def test_the_answer_is_the_cheapest_rung_that_passed_and_its_certificate_says_what_was_tested():
    answer, tested = square(), ERRORS[~is_for_design(np.arange(1200), 0)]
    data, certificate = answer.data, answer.certificate
    assert data["rung_passed"].values.tolist() == [True] * (data.sizes["rung"] - 1) + [False]
    assert answer.objective == pytest.approx(data["rung_objective"].values[:-1].min())
    assert (certificate.epsilon, certificate.samples, certificate.design_samples) == (0.1, 900, 300)
    assert pscopf.validate(pscopf.Result._of(answer), tested).violations == certificate.violations
    assert binom.cdf(certificate.violations, 900, 0.1) <= 1e-4 < binom.cdf(data["rung_violations"][-1], 900, 0.1)
    assert answer.objective < solve_network(SQUARE, SETTINGS, ERRORS).objective


def test_no_rung_depends_on_the_test_part():
    calmer = np.where(is_for_design(np.arange(1200), 0)[:, None], ERRORS, 0.99 * ERRORS)
    first, second = (
        own.data["rung_objective"].values for own in (square(), solve_network(SQUARE, SETTINGS | CALIBRATED, calmer))
    )
    assert len(second) > len(first)
    assert second[: len(first)] == pytest.approx(first, rel=1e-9)


def test_a_short_record_earns_less_and_says_how_many_days_are_missing(tmp_path):
    table = pd.DataFrame(ERRORS[:960], pd.date_range("2024-01-01", periods=960, freq="h", name="time"), ["w1", "w2"])
    table.to_csv(tmp_path / "errors.csv")
    source = {"uncertainty.source": "errors", "uncertainty.file": tmp_path / "errors.csv"}
    answer = solve_network(SQUARE, SETTINGS | CALIBRATED | source)
    assert (answer.certificate.days, answer.certificate.samples) == (30, 720)
    assert answer.certificate.epsilon >= 1 - 1e-4 ** (1 / 30)
    assert answer.warnings[-1].endswith("needs 92 test days with no violation: 83 more days of record.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("operation/curtailment.toml", {"control.optimise_shares": True}),
        ("operation/storage.toml", {"periods.end": END}),
    ],
)
def test_caps_an_optimised_response_and_periods_are_covered(name, more):
    gaussian = {"uncertainty": None}, {"uncertainty": {"source": "gaussian", "std": 0.03, "samples": 1200}}
    result = pscopf.solve(pscopf.load_study(REFERENCE / name, *gaussian, CALIBRATED, more))
    for own in result.periods or [result]:
        assert own.certificate.epsilon == 0.1
        assert pscopf.validate(own, 4000).interval[0] < 0.1


def test_a_user_s_ladder_is_certified(monkeypatch):
    def boxes(samples):
        assert samples.sizes["sample"] == 300
        return [(-share * HALF_WIDTH * np.ones(2), share * HALF_WIDTH * np.ones(2)) for share in (1, 0.98, 0.9, 0.5)]

    monkeypatch.setattr(names.added, "_registered", {})
    pscopf.register_formulation("boxes", boxes, ladder=True)
    answer = solve_network(SQUARE, SETTINGS | {"formulation.name": "boxes"}, ERRORS)
    assert answer.data["rung_passed"].values.tolist() == [True, True, False]
    assert (answer.certificate.epsilon, *answer.data["box_upper"].values) == pytest.approx((0.1, 9.8, 9.8))
    pscopf.register_formulation("boxes", lambda samples: samples, ladder=True)
    with pytest.raises(pscopf.InputError, match="must return a list of uncertainty sets"):
        solve_network(SQUARE, SETTINGS | {"formulation.name": "boxes"}, ERRORS)


def test_discarding_past_the_limit_is_refused_at_once():
    with pytest.raises(pscopf.InputError, match=r"formulation\.discard"):
        pscopf.load_study("ieee30", {"formulation.discard": 1_000_000_000})
