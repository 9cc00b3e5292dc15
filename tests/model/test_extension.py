"""A user's own costs, variables and integers, and a model that the user solved."""

import gc
import pickle
from functools import cache, partial

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pscopf
import triangle
from backends import BACKENDS, SLOW_BUT_HIGHS
from grids import REFERENCE
from pscopf.verification.verifier import Verifier
from pscopf.workflows.setup import BUILT

SCOPF = pscopf.load_study("ieee30", {"formulation.name": "scopf"})
LINEAR = pscopf.load_study({"network.case": "pglib:case5_pjm", "security.overload_penalty": 1000})
MORNING = pscopf.load_study(triangle.HOUR, triangle.DAY, triangle.MORNING)


def tax(model):
    return 0.5 * model.variables["dispatch"].sel(generator="2") + 7


def test_what_is_returned_joins_the_objective():
    plain, taxed = pscopf.solve(SCOPF), pscopf.solve(SCOPF, constraints=tax)
    second = taxed.dispatch.sel(generator="2").item()
    assert second < plain.dispatch.sel(generator="2") - 1
    assert taxed.to_dict()["cost_parts"]["own"] == pytest.approx(0.5 * second + 7)
    assert taxed.objective == pytest.approx(taxed.network.cost(taxed.dispatch.values) + 0.5 * second + 7)


@pytest.mark.parametrize(
    "cost",
    [
        lambda model: -3 * model.variables["flow"].sel(line="3"),
        lambda model: model.expressions["flow"].sel(line="1", outage="line:2") + 100,
        lambda model: 0.2 * model.expressions["output"].sel(generator="5"),
    ],
)
def test_the_optimum_is_that_of_the_full_model(cost):
    model = pscopf.build_model(LINEAR, constraints=cost)
    model.solve("highs", output_flag=False)
    assert pscopf.solve(LINEAR, constraints=cost).objective == pytest.approx(model.objective.value, rel=1e-9)


def test_a_square_is_paid_as_a_quadratic_cost_is():
    result = pscopf.solve(LINEAR, constraints=lambda model: (x := model.add_variables(name="x")) * x - 6 * x)
    assert result.data["x"] == pytest.approx(3, abs=1e-3)
    assert result.objective == pytest.approx(pscopf.solve(LINEAR).objective - 9)


def test_a_function_that_returns_its_rows_adds_no_cost():
    def rows(model):
        spare = model.add_variables(1, 2, name="spare")
        return spare, model.add_constraints(spare <= 2, name="row")

    for function in (rows, lambda model: rows(model)[1]):
        assert pscopf.solve(LINEAR, constraints=function).objective == pytest.approx(pscopf.solve(LINEAR).objective)


@pytest.mark.parametrize(
    ("cost", "complaint"),
    [
        (lambda x: [2 * x, 3 * x], "Return their sum"),
        (lambda x: -1 * x * x, "'dispatch' that is not finite, or not convex"),
        (lambda x: x.sel(generator="1", drop=True) * x.sel(generator="2", drop=True), "no products"),
        (lambda x: linopy.Model().add_variables(name="foreign"), "another model"),
    ],
)
def test_a_cost_that_cannot_be_paid_is_refused(cost, complaint):
    with pytest.raises(pscopf.InputError, match=complaint):
        pscopf.solve(LINEAR, constraints=lambda model: cost(model.variables["dispatch"]))


def energy_cap(most):
    def rule(model):
        first = model.variables["dispatch"].sel(generator="1", drop=True)
        peak = model.add_variables(0, name="peak")
        model.add_constraints(first - peak <= 0, name="peak_of")
        model.add_constraints(first.sum() <= most, name="energy/day")
        units, times = pd.Index(["2"], name="generator"), first.indexes["period"]
        model.add_variables(1, 1, coords=[units, times], name="price")
        model.add_variables(2, 2, coords=[pd.Index(["a", "b"], name="bus")], name="z", mask=[True, False])
        return 0.01 * peak + 0.1 * first.sum()

    return rule


def test_variables_and_duals_are_in_the_result_and_its_file(tmp_path):
    most = pscopf.solve(MORNING).dispatch.sel(generator="1").sum().item() - 5
    solved, looser = (pscopf.solve(MORNING, constraints=energy_cap(most + more)) for more in (0, 0.01))
    solved.save(tmp_path / "once.nc")
    pscopf.load_result(tmp_path / "once.nc").save(tmp_path / "twice.nc")
    for result in (solved, pscopf.load_result(tmp_path / "twice.nc")):
        first = result.dispatch.sel(generator="1")
        assert result.data["peak"] == pytest.approx(first.max().item())
        assert result.duals["energy/day"] == pytest.approx((looser.objective - solved.objective) / 0.01, rel=1e-4)
        assert result.duals["peak_of"].sum("period") == pytest.approx(-0.01)
        assert result.data["own_price"].sel(generator=["1", "2"]).fillna(0).sum("period").values.tolist() == [
            0,
            len(first),
        ]
        assert result.periods[1].data["own_price"].dims == ("generator",)
        xr.testing.assert_equal(result.data["z"].rename(z_bus="bus"), result.variables["z"])
        assert result.variables["z"].fillna(-1).values.tolist() == [2, -1]
        own = 0.1 * first + 0.01 * first.max() / len(first)
        np.testing.assert_allclose(result.data["part_cost"].sel(part="own") * result.data["weight"], own)
        assert pscopf.check(result).secure
    solved.to_html(tmp_path / "report.html")
    solved.to_csv(tmp_path / "tables")


def switched(model, pattern=None):
    """Each unit is off, or gives at least 100 MW and pays for that."""
    dispatch = model.variables["dispatch"]
    if pattern is None:
        on = model.add_variables(binary=True, coords=[dispatch.indexes["generator"]], name="on")
    else:
        on = model.add_variables(fixed := dispatch.upper.copy(data=np.array(pattern)), fixed, name="on")
    model.add_constraints(dispatch - dispatch.upper * on <= 0, name="off")
    model.add_constraints(dispatch - 100 * on >= 0, name="least")
    return 1500 * on


NINE = pscopf.load_study(
    {"network.case": "matpower:case9", "security.outages": ["line:2", "line:5", "line:9"], "solver.gap": 1e-7},
    {"generator": [{"match": ["1", "2", "3"], "minimum": 0}]},
)


@cache
def cheapest_by_enumeration():
    patterns = [(1, 1, 1), (0, 1, 1), (1, 0, 1), (1, 1, 0)]  # one unit cannot meet the demand
    return min(pscopf.solve(NINE, constraints=partial(switched, pattern=on)).objective or np.inf for on in patterns)


@pytest.mark.parametrize("solver", SLOW_BUT_HIGHS)
def test_every_back_end_with_integers_agrees(solver):
    study = pscopf.load_study(NINE, {"solver.name": solver})
    if solver == "clarabel":
        with pytest.raises(pscopf.InputError, match="clarabel has no integers, which 'on' needs"):
            pscopf.solve(study, constraints=switched)
        return
    result = pscopf.solve(study, constraints=switched)
    on = result.data["on"].values
    assert result.objective == pytest.approx(cheapest_by_enumeration(), rel=1e-6)
    assert set(on) == {0, 1} and (result.dispatch.values[on == 0] == 0).all() and result.gap < 1e-5
    assert np.isfinite(result.prices).all() and result.secure


@pytest.mark.slow
@pytest.mark.parametrize("solver", [solver for solver in BACKENDS if solver != "clarabel"])
def test_integers_that_cannot_be_whole_are_infeasible(solver):
    def half(model):
        model.add_constraints(2 * model.add_variables(0, 5, integer=True, name="n") == 3, name="half")

    result = pscopf.solve(pscopf.load_study(LINEAR, {"solver.name": solver}), constraints=half)
    assert (result.status, result.diagnosis.cause) == ("infeasible", "constraints")


@pytest.mark.slow
def test_bounds_that_rest_on_convexity_are_not_claimed_with_integers():
    wind = {"wind": [{"name": "w", "bus": 5, "forecast": 10, "capacity": 30}]}

    def certificate(settings, constraints):
        return pscopf.solve(pscopf.load_study(NINE, wind, triangle.WIND, settings), constraints=constraints).certificate

    scenario, dual = {"formulation.name": "full-scenario"}, {"formulation": {"name": "discarding", "discard": 2}}
    assert [certificate(scenario, rule).bound for rule in (tax, switched)] == ["a-posteriori", "held-out"]
    greedy, dual = certificate(dual, None), dual | {"formulation.rule": "dual"}
    assert certificate(dual, tax).samples < certificate(dual, switched).samples == greedy.samples


def test_integers_leave_with_the_model(tmp_path):
    import highspy
    import pyomo.environ as pyo

    from pscopf.solvers.export import write_program
    from pscopf.solvers.translation import from_linopy

    def blocks(model):
        count = model.add_variables(0, integer=True, name="count")
        model.add_constraints(model.variables["dispatch"].sel(generator="5") - 70 * count == 0, name="blocks")

    expected, model = pscopf.solve(LINEAR, constraints=blocks).objective, pscopf.build_model(LINEAR, constraints=blocks)
    assert expected > pscopf.solve(LINEAR).objective + 1
    pyo.SolverFactory("highs").solve(translated := pscopf.to_pyomo(model))
    assert pyo.value(translated.objective) == pytest.approx(expected)
    for name in ("model.lp", "model.mps"):
        write_program(from_linopy(model), tmp_path / name)
        highs = highspy.Highs()
        highs.silent(), highs.readModel(str(tmp_path / name)), highs.run()
        assert highs.getObjectiveValue() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two-areas.toml", "operation/corrective-generation.toml"])
def test_the_expressions_are_the_power_flow_of_each_state(name):
    model = pscopf.build_model(pscopf.load_study(REFERENCE / name, {"security.emergency_rating": 2}))
    model.add_objective(
        model.variables["dispatch"].isel(generator=0) - model.variables["correction_part"].sel(direction="up").sum(),
        overwrite=True,
    )
    model.solve("highs", output_flag=False)
    verifier = Verifier.of(result := pscopf.to_result(model))
    assert result.corrective.any() or result.corrective_generation.any()
    values = np.column_stack([verifier.state(outage).values[:, 0] for outage in verifier.covered()])
    limits = verifier.limits
    for expression, at in (("flow", limits.lines), ("output", limits.generators), ("transfer", limits.links)):
        np.testing.assert_allclose(model.expressions[expression].solution, values[at], atol=1e-6, err_msg=expression)
    np.testing.assert_allclose(model.expressions["correction"].solution, result.corrective, atol=1e-6)


def test_every_model_has_the_expressions_and_is_let_go():
    model = pscopf.build_model(MORNING)
    assert {name: set(each.coord_dims) - {"period", "outage"} for name, each in model.expressions.items()} == {
        "correction": {"hvdc"},
        "flow": {"line"},
        "output": {"generator"},
        "transfer": {"hvdc"},
    }
    assert set(pickle.loads(pickle.dumps(model)).expressions) == set(model.expressions)
    del model
    gc.collect()
    assert not BUILT


WINDY = pscopf.load_study(triangle.HOUR, triangle.WIND)


def solved_alone(change=lambda model: None, study=WINDY):
    model = pscopf.build_model(study)
    change(model)
    model.solve("highs", output_flag=False)
    return model


def test_a_model_solved_alone_gives_the_same_result():
    own, ours = pscopf.to_result(solved_alone()), pscopf.solve(WINDY)
    assert own.objective == pytest.approx(ours.objective) and own.secure and not own.proved
    assert own.certificate == ours.certificate
    xr.testing.assert_allclose(own.prices, ours.prices)
    assert pscopf.validate(own).violations == pscopf.validate(ours).violations
    day = pscopf.to_result(solved_alone(study=MORNING))
    assert day.objective == pytest.approx(pscopf.solve(MORNING).objective)


def test_rows_that_the_user_removed_still_count():
    result = pscopf.to_result(solved_alone(lambda model: model.remove_constraints("line_limit")))
    assert result.security == "not secure" and "broken" in result.to_dict()["verdict"] and result.certificate is None
    assert result.objective < pscopf.solve(WINDY).objective
    assert pscopf.validate(result).probability == 1


def test_what_the_user_added_is_kept_and_prices_need_duals():
    def blocks(model):
        count = model.add_variables(0, integer=True, name="count")
        model.add_constraints(model.variables["dispatch"].sel(generator="1") - 7 * count == 0, name="blocks")

    result = pscopf.to_result(solved_alone(blocks))
    assert result.data["count"] * 7 == pytest.approx(result.dispatch.sel(generator="1").item())
    assert result.prices.isnull().all() and not result.duals
    assert "secure" in repr(result)


def test_a_model_that_cannot_become_a_result_is_refused():
    def past_its_bounds(model):
        model.remove_constraints(["generator_limit", "line_limit", "redispatch"])
        model.variables["dispatch"].update(lower=-500, upper=500)
        model.add_constraints(model.variables["dispatch"].sel(generator="1") == -5)

    for model, complaint in (
        (linopy.Model(), "very model"),
        (pscopf.build_model(WINDY), "no solution"),
        (solved_alone(past_its_bounds), "'dispatch' is past the bounds"),
    ):
        with pytest.raises(pscopf.InputError, match=complaint):
            pscopf.to_result(model)
