"""Ramps and stores across periods, and uncoupled periods wherever they are solved."""

import shutil
from importlib.resources import files

import highspy
import numpy as np
import pandas as pd
import pytest

import pscopf
import triangle
from grids import network_of
from pscopf.cli.main import main
from pscopf.examples import ieee30_day
from pscopf.grid.case import Case, Timeline
from pscopf.solvers import highs_periods
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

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


@pytest.mark.slow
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


@pytest.fixture
def stages(monkeypatch):
    """Takes even a small day apart, and lists the runs and the status of each solve."""
    found, solve = [], highs_periods._Runs.solve

    def recorded(self, *arguments):
        solution = solve(self, *arguments)
        found.append((len(self.edges) - 1, solution.status))
        return solution

    monkeypatch.setattr(highs_periods, "_MANY_ROWS", 1)
    monkeypatch.setattr(highs_periods, "_SHORTEST_RUN", 1)
    monkeypatch.setattr(highs_periods._Runs, "solve", recorded)
    return found


def narrow_band(model):
    """A user's variable that belongs to no period, and ties them all."""
    middle, first = model.add_variables(0, 80, name="middle"), model.variables["dispatch"].sel(generator="1")
    model.add_constraints(first - middle <= 2, name="top")
    model.add_constraints(first - middle >= -2, name="bottom")


@pytest.mark.slow
@pytest.mark.parametrize("constraints", [None, narrow_band])
def test_a_day_solved_in_ever_longer_runs_has_the_same_answer(stages, constraints):
    study = pscopf.load_study("ieee30-day", {"generator": [{"match": ["*"], "ramp": 8}]})
    ours, whole = (
        pscopf.solve(pscopf.load_study(study, {"solver.name": name}), constraints=constraints)
        for name in ("highs", "clarabel")
    )
    assert ours.objective == pytest.approx(whole.objective, rel=1e-7)
    assert ours.dispatch.values == pytest.approx(whole.dispatch.values, abs=0.02)
    counts = [count for count, status in stages if status == "optimal"]
    assert counts[0] == 24
    assert 1 < min(counts) <= 4


def test_a_run_that_is_infeasible_with_its_store_held_does_not_make_the_day_so(stages):
    """Only the store can keep the lines within 60 MW in the second hour, and without them it would stay idle."""
    store = {"name": "s", "bus": 2, "power": 20, "energy": 50, "charge_efficiency": 0.8}
    answer = day([20, 70, 20], {"storage": [store], "network.rating_scale": 0.3})
    assert stages == [(3, "infeasible")]
    assert answer.objective == pytest.approx(10 * (110 - 10 + 10 / 0.8))


@pytest.mark.slow
def test_uncoupled_periods_that_share_a_model_cost_what_they_do_alone(monkeypatch):
    study = pscopf.load_study(
        "ieee30-day", MORNING, {"formulation.name": "robust-vertex", "periods.end": "2026-03-02T03:00"}
    )
    shared = pscopf.solve(study)
    monkeypatch.setattr("pscopf.workflows.solving._MOST_BUSES_TO_SHARE", 0)
    alone = pscopf.solve(study)
    assert shared.size["rounds"] < alone.size["rounds"]
    for name in ("objective", "dispatch", "price"):
        assert shared.data[name].values == pytest.approx(alone.data[name].values, abs=1e-4)
    assert [own.certificate for own in shared.periods] == [own.certificate for own in alone.periods]


@pytest.mark.slow
def test_one_infeasible_hour_leaves_the_uncoupled_others_solved():
    assert day([20, 250, 20], {}).data["status"].values.tolist() == ["optimal", "infeasible", "optimal"]


@pytest.mark.slow
def test_uncoupled_periods_are_the_same_on_workers_and_resume_without_solving(tmp_path, monkeypatch):
    study = pscopf.load_study("ieee30-day", MORNING)
    here, there = pscopf.solve(study), pscopf.solve(study, workers=1, resume=tmp_path / "day")
    assert there.dispatch.values == pytest.approx(here.dispatch.values)
    assert there.dispatch.sel(period=pd.Timestamp("2026-03-02 07:00")).values == pytest.approx(
        here.periods[7].dispatch.values
    )
    monkeypatch.setattr("pscopf.workflows.solving.solve_stretch", None)
    assert pscopf.solve(study, workers=0, resume=tmp_path / "day").objective == there.objective
    with pytest.raises(pscopf.InputError, match="holds a different sweep"):
        pscopf.solve(pscopf.load_study(study, {"network.rating_scale": 2}), workers=0, resume=tmp_path / "day")


def test_the_bundled_day_s_tables_are_what_its_script_makes():
    for name, text in ieee30_day.tables().items():
        assert files("pscopf.examples").joinpath(name).read_text(encoding="utf-8") == text


def test_a_folder_of_an_earlier_release_resumes_with_no_solve(tmp_path, monkeypatch, capsys):
    kept = shutil.copytree(triangle.FOLDER.parent / "sweeps" / "resume-format-1", tmp_path / "kept")
    monkeypatch.setattr(highspy.Highs, "run", lambda solver: pytest.fail("solved again"))
    words = ["solve", triangle.HOUR, triangle.DAY, "--set", "control.shedding_price=1000", "--resume", kept]
    assert main([*map(str, words), "--workers", "0"]) == 0
    assert "heds 20.0 MWh of load in 1 of 3 periods" in capsys.readouterr().out.splitlines()[0]
