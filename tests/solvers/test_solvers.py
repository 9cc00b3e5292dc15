from dataclasses import replace

import highspy
import linopy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pscopf
from backends import BACKENDS
from grids import REFERENCE, examples
from pscopf.cli.main import main
from pscopf.model.states import States
from pscopf.solvers import registry
from pscopf.solvers.highs_periods import HighsByPeriods

TWO_AREAS = REFERENCE / "two-areas.toml"
LINEAR = {"network.case": "pglib:case5_pjm", "security.overload_penalty": 1000}


@pytest.fixture(autouse=True)
def no_lasting_plugins(monkeypatch):
    monkeypatch.setattr(registry.added, "_registered", {})


@pytest.mark.slow
@pytest.mark.parametrize("name", BACKENDS[1:-2])
@settings(max_examples=4)
@given(examples, st.sampled_from(["scopf", "robust-vertex", "full-scenario"]), st.booleans())
def test_backends_agree_on_random_networks(name, example, formulation, optimised):
    control = {"optimise_shares": optimised, "hvdc_follows_wind": optimised}
    ours, theirs = (example.solve(formulation, control=control, solver={"name": each}) for each in ("highs", name))
    assert theirs.status == ours.status
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-6)


def solve_with(tamper):
    class Tampering(HighsByPeriods):
        def solve(self, program, time_limit, options):
            return tamper(program, lambda changed: HighsByPeriods.solve(self, changed, time_limit, options))

    pscopf.register_solver("tampering", Tampering)
    return pscopf.solve(pscopf.load_study(TWO_AREAS, {"solver.name": "tampering"}))


def no_licence(_program, _solve):
    raise RuntimeError("licence expired")


@pytest.mark.parametrize(
    ("tamper", "message"),
    [
        (lambda program, solve: solve(replace(program, row_upper=program.row_upper + 0.01)), "breaks a constraint"),
        (lambda program, solve: solve(replace(program, cost=-program.cost)), "cost could fall"),
        (lambda program, solve: replace(found := solve(program), duals=-found.duals), "cost could fall"),
        (lambda program, solve: replace(found := solve(program), values=found.values * np.nan), "missing"),
        (lambda *_: pscopf.Solution("optimal"), "missing"),
        (lambda *_: pscopf.Solution("infeasible"), "called the study infeasible"),
        (lambda *_: pscopf.Solution("time_limit"), "not yet secure"),
        (no_licence, "licence expired"),
    ],
)
def test_a_solver_s_false_or_failed_answer_never_becomes_a_dispatch(tamper, message):
    with pytest.raises(pscopf.SolverError, match=message):
        solve_with(tamper)


def test_the_independent_check_stops_a_wrong_model(monkeypatch):
    potentials = States._potentials
    monkeypatch.setattr(States, "_potentials", lambda self, limits: 0.9 * potentials(self, limits))
    with pytest.raises(pscopf.SolverError, match="independent power flow"):
        pscopf.solve("ieee30")


def test_the_time_limit_stops_a_solve():
    with pytest.raises(pscopf.TimeLimitError):
        pscopf.solve(pscopf.load_study("ieee30", {"solver.time_limit": 1e-6}))


@pytest.mark.parametrize("name", ["highs", "scipy", "clarabel"])
def test_options_reach_the_solver(name):
    with pytest.raises(pscopf.InputError, match="no_such_option"):
        pscopf.solve(pscopf.load_study(TWO_AREAS, {"solver": {"name": name, "options": {"no_such_option": 1}}}))


@pytest.mark.parametrize("name", ["pyomo:absent", "linopy:absent"])
def test_a_missing_solver_is_bad_input(name, capfd):
    assert main(["solve", "ieee30", "--solver", name]) == 2
    output = capfd.readouterr()
    assert (output.out, "pscopf solvers" in output.err) == ("", True)


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_the_full_model_is_labelled_and_linopy_can_solve_it(semantics):
    with linopy.options as options:
        options(semantics=semantics)
        model = pscopf.build_model(TWO_AREAS)
        assert linopy.options["semantics"] == semantics
        assert model.constraints["line_limit"].labels.dims == ("line", "outage", "side")
        assert model.constraints["generator_limit"].labels.sel(generator="2", outage="line:3", side="upper") >= 0
        assert model.constraints["generator_limit"].labels.sel(generator="2", outage="generator:2", side="upper") == -1
        linear = pscopf.build_model(LINEAR)
        linear.solve("highs", output_flag=False, progress=False)
    assert linear.objective.value == pytest.approx(pscopf.solve(LINEAR).objective, rel=1e-8)


def test_a_full_model_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("pscopf.model.limits.free_memory", lambda: 10**6)
    for attempt in (pscopf.build_model, pscopf.solve):
        with pytest.raises(pscopf.InputError, match="7,000 rows"):
            attempt(pscopf.load_study("ieee30", {"formulation.screening": False}))


def test_the_pyomo_model_keeps_the_labels_and_can_be_extended():
    model = pscopf.to_pyomo(pscopf.build_model(pscopf.load_study("pglib:case5_pjm", {"formulation.name": "opf"})))
    assert ("6", "base", "lower") in model.line_limit
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(17479.897)
    model.cap = pyo.Constraint(expr=model.dispatch["5"] <= 400)
    pyo.SolverFactory("highs").solve(model)
    assert model.dispatch["5"].value == pytest.approx(400)


def exported(path, *words):
    assert main(["export", *map(str, words), "--out", str(path)]) == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


@pytest.mark.parametrize("flags", [[], ["--screened"]])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_file_has_the_same_optimum(tmp_path, suffix, flags):
    highs = exported(tmp_path / f"model.{suffix}", "pglib:case5_pjm", "--set", "security.overload_penalty=1000", *flags)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert highs.getObjectiveValue() == pytest.approx(pscopf.solve(LINEAR).objective, rel=1e-8)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_file_has_readable_names_and_the_quadratic_and_constant_costs(tmp_path, suffix):
    model = exported(tmp_path / f"model.{suffix}", TWO_AREAS).getModel()
    assert "line_limit(1,line_2,upper)" in model.lp_.row_names_
    assert model.hessian_.value_[model.hessian_.start_[model.lp_.col_names_.index("dispatch(3)")]] == 2 * 0.03
    assert model.lp_.col_lower_[model.lp_.col_names_.index("constant_cost")] == 30


@pytest.mark.parametrize("screening", [True, False])
def test_extra_constraints_hold_on_flows_and_corrections_that_screening_would_not_declare(screening):
    def extra(model):
        model.add_constraints(model.variables["flow"].sel(line="1") <= 2, name="corridor")
        model.add_constraints(model.expressions["correction"].sel(outage="load:3", hvdc="8-12") >= 3, name="scheme")

    result = pscopf.solve(pscopf.load_study("ieee30", {"formulation.screening": screening}), constraints=extra)
    assert result.data["flow"].sel(line="1") == pytest.approx(2)
    assert result.corrective.sel(outage="load:3", hvdc="8-12") == pytest.approx(3)


@pytest.mark.parametrize("most", [-1, 1])
def test_extra_constraints_are_named_as_the_cause(most):
    def extra(model):
        model.add_constraints(model.variables["dispatch"] <= most, name="limit")

    assert pscopf.solve("ieee30", constraints=extra).diagnosis.cause == "constraints"


@pytest.mark.slow
def test_an_interior_point_solver_also_finds_the_least_corrections():
    study = pscopf.load_study("ieee30", {"network.rating_scale": 0.6, "security.overload_penalty": 1000})
    vertex, interior = (
        abs(pscopf.solve(pscopf.load_study(study, {"solver.name": name})).corrective).sum()
        for name in ("highs", "clarabel")
    )
    assert float(interior) == pytest.approx(float(vertex), rel=1e-2)
