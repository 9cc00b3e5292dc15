"""Ramps and stores across periods, and uncoupled periods wherever they are solved."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import pscopf
from grids import network_of
from pscopf.examples import ieee30_day
from pscopf.grid.case import Case, Timeline
from pscopf.solving.solving import Inputs, solve_study

MORNING = {"periods.end": "2026-03-02T08:00:00", "formulation.name": "scopf", "storage": [], "generator": []}


def day(loads, settings, hours=1.0, constraints=None):
    network = network_of([0, loads[0]], [(0, 1, 0.1, 200)] * 2, [(0, 0, 100, 10), (0, 0, 100, 50)])
    times = np.datetime64("2030-01-01T00:00") + np.arange(len(loads)) * np.timedelta64(int(60 * hours), "m")
    lengths, columns = np.full(len(loads), hours), {("buses", "load"): np.array([[0.0, load] for load in loads])}
    study = pscopf.load_study({"network.case": "synthetic:", "security.outages": ["line"]}, settings)
    return solve_study(
        study, Inputs(None, constraints, Case(network, timeline=Timeline(times, lengths, lengths, columns)))
    )


def test_a_ramp_limit_counts_by_the_hour_and_prices_by_the_mwh():
    answer = day([20, 80], {"generator": [{"match": ["1"], "ramp": 40}]}, hours=0.5)
    assert answer.dispatch.values.ravel() == pytest.approx([20, 0, 40, 40])
    assert answer.objective == pytest.approx(0.5 * (200 + 400 + 2000))
    assert answer.prices.values[:, 1] == pytest.approx([10 - 40, 50])


@pytest.mark.parametrize(("initial", "discharge"), [(None, 0.9 * 0.8 * 20), (5, 0.9 * (5 + 0.8 * 20))])
def test_a_store_shifts_energy_at_its_efficiencies(initial, discharge):
    store = {"name": "s", "bus": 2, "power": 20, "energy": 50, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    answer = day([50, 150], {"storage": [store | ({} if initial is None else {"initial": initial})]})
    assert answer.dispatch.sel(generator="s").values == pytest.approx([-20, discharge])


def test_a_store_that_burns_energy_is_warned_of():
    store = {"name": "s", "bus": 2, "power": 20, "energy": 1, "charge_efficiency": 0.5}
    answer = day([20, 20], {"storage": [store], "generator": [{"match": ["1"], "minimum": 24}]})
    assert any("charges and discharges at once" in warning for warning in answer.warnings)


@pytest.mark.parametrize("rule", [{"match": ["*"], "ramp": 200}, {"match": ["*"]}])
def test_an_infeasible_day_names_its_hour(rule):
    answer = day([20, 250, 20], {"generator": [rule]})
    assert (answer.status, answer.diagnosis.cause) == ("infeasible", "base")
    assert "2030-01-01 01:00" in answer.diagnosis.message
    assert "control.shedding_price" in answer.diagnosis.cures[0]


def test_a_user_s_constraint_may_span_the_periods():
    def quota(model):
        model.add_constraints(model.variables["dispatch"].sel(generator="1").sum("period") <= 70, name="quota")

    assert day([20, 80], {}, constraints=quota).objective == pytest.approx(70 * 10 + 30 * 50)


def test_uncoupled_periods_are_the_same_on_workers_and_resume_without_solving(tmp_path, monkeypatch):
    study = pscopf.load_study("ieee30-day", MORNING)
    here, there = pscopf.solve(study), pscopf.solve(study, workers=1, resume=tmp_path / "day")
    assert there.dispatch.values == pytest.approx(here.dispatch.values)
    assert there.dispatch.sel(period=pd.Timestamp("2026-03-02 07:00")).values == pytest.approx(
        here.periods[7].dispatch.values
    )
    monkeypatch.setattr("pscopf.experiments.periods.solve_apart", None)
    assert pscopf.solve(study, workers=0, resume=tmp_path / "day").objective == there.objective
    with pytest.raises(pscopf.InputError, match="holds a different sweep"):
        pscopf.solve(pscopf.load_study(study, {"network.rating_scale": 2}), workers=0, resume=tmp_path / "day")


def test_the_bundled_day_s_tables_are_what_its_script_makes():
    for name, text in ieee30_day.tables().items():
        assert files("pscopf.examples").joinpath(name).read_text(encoding="utf-8") == text
