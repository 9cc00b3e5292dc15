"""`validate` and `compare` on days, on shedding and on held-out certificates."""

import json

import numpy as np
import pandas as pd
import pytest

import pscopf
from pscopf.cli.main import main
from triangle import solved, study


def test_each_period_is_validated_and_the_whole_is_their_mean():
    day, errors = solved("shedding day"), np.array([[-1.0], [0.0], [0.0], [2.0]])
    whole = pscopf.validate(day, errors)
    each = [pscopf.validate(period, errors) for period in day.periods]
    assert list(whole.periods) == list(pd.date_range("2030-01-07 10:00", periods=3, freq="30min"))
    # More wind always overloads line 2. Less does harm only in the last period, when units 2 and 10 are at their most.
    assert [own.violations for own in whole.periods.values()] == [own.violations for own in each] == [1, 1, 2]
    assert (whole.samples, whole.violations) == (12, 4)
    assert whole.interval == pytest.approx(np.mean([own.interval for own in each], axis=0))
    assert whole.limits["share"][["line:2", "generator:2"]].tolist() == pytest.approx([3 / 12, 1 / 12])


@pytest.mark.slow
def test_the_command_validates_the_hours_that_have_a_dispatch(tmp_path, capsys):
    solved("infeasible day").save(path := str(tmp_path / "day.nc"))
    assert main(["validate", path, "--samples", "300", "--json"]) == 1
    output = capsys.readouterr()
    assert [own["time"][11:16] for own in json.loads(output.out)["periods"]] == ["10:00", "10:30"]
    assert "not validated: 2030-01-07 11:00" in output.err
    main(["validate", path, "--samples", "300"])
    assert "Within the certified risk in 2 periods" in capsys.readouterr().out


def test_compare_takes_a_day_and_calls_shedding_not_secure():
    wind = {"uncertainty": {"source": "gaussian", "std": 0.05}}
    runs = pscopf.compare(pscopf.load_study(study("shedding day"), wind), "scopf", validation_samples=200)
    assert runs["objective"].item() == pytest.approx(solved("shedding day").objective)
    assert not runs["secure"].item() and runs["message"].item().startswith("Sheds 20.0 MWh")
    assert 0.5 < runs["violation"].item() < 0.8


def test_calibrated_uses_up_a_record_without_spoiling_the_other_runs(tmp_path):
    errors = np.random.default_rng(0).normal(0, 2, 400)
    np.savetxt(tmp_path / "errors.csv", errors, header="hill", comments="")
    record = {"uncertainty": {"source": "errors", "file": tmp_path / "errors.csv", "epsilon": 0.2, "beta": 0.01}}
    runs = pscopf.compare(pscopf.load_study(study("hour"), record), ["robust-vertex", "calibrated"])
    assert runs["secure"].all() and 0 < runs["violation"][0] < 0.2
    assert "Not validated" in runs["message"].values[1]
