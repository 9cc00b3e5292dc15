"""The certificate says so where its samples do not bear it out."""

import numpy as np
import pandas as pd
import pytest

import pscopf
from operating import codes, study


def opening(result):
    return " ".join(repr(result).partition("\n\n")[0].split())


def record(folder, errors):
    days = pd.date_range("2028-01-01", periods=len(errors), name="time")
    pd.Series(errors, days, name="a").to_csv(folder / "errors.csv")
    return {"uncertainty.file": folder / "errors.csv"}


@pytest.mark.parametrize("formulation", ["calibrated", "robust-vertex"])
def test_days_that_depend_on_each_other_earn_no_guarantee(formulation):
    result = pscopf.solve(study("dependent-days", {"formulation.name": formulation}))
    assert codes(result, "caveat") == ["samples-dependent"] and "autocorrelated" in " ".join(result.warnings)
    assert "does NOT hold" in opening(result) and "given" not in opening(result)


def test_independent_days_earn_it(tmp_path):
    result = pscopf.solve(study("dependent-days", record(tmp_path, np.random.default_rng(0).normal(0, 4, 730))))
    assert result.warnings == () and "With 99.99% confidence" in opening(result)


def test_clipped_samples_are_counted(tmp_path):
    errors = np.random.default_rng(0).normal(0, 4, 200)
    errors[::10] = 45
    settings = {"formulation.name": "robust-vertex", "uncertainty.samples": "all"}
    result = pscopf.solve(study("dependent-days", record(tmp_path, errors), settings))
    (clipped,) = [finding.message for finding in result.findings if finding.code == "samples-clipped"]
    assert clipped.startswith("20 of the 200 samples")


@pytest.mark.slow
def test_caps_with_optimised_shares_in_coupled_periods():
    coupled, apart = (pscopf.solve(study("caps-shares-periods", rules)) for rules in ({}, {"generator": []}))
    assert apart.objective == pytest.approx(2302.23, abs=0.01)
    assert coupled.secure and coupled.objective <= 2327.30  # what fixed shares cost
