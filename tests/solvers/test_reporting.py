"""What a solver did is never misreported, and nothing in a model is passed over."""

import logging
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import highspy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pscopf
from backends import BACKENDS, needs_cbc, needs_glpk
from pscopf.progress import Clock
from pscopf.solvers import registry
from pscopf.solvers.export import write_program
from pscopf.solvers.live import LiveModel
from pscopf.solvers.translation import from_linopy
from pscopf.study.schema import SolverSettings

GLPK = [pytest.param(name, marks=needs_glpk) for name in ("pyomo:glpk", "linopy:glpk")]
VENDORS = [
    pytest.param(f"linopy:{name}", marks=pytest.mark.skipif(not find_spec(module), reason=f"needs {module}"))
    for name, module in (("gurobi", "gurobipy"), ("cplex", "cplex"))
]


def small():
    """The optimum of `x.sum()` is 1."""
    model = linopy.Model()
    x = model.add_variables(0, 10, coords=[pd.RangeIndex(3, name="unit")], name="x")
    model.add_constraints(x.sum() >= 1, name="demand")
    return model, x


def solved(model, name="highs", clock=None, **options):
    live = LiveModel(model, SolverSettings(name=name, options=options))
    live.minimise([(model.variables["x"], 1.0)])
    return live.solve(clock or Clock())


@pytest.mark.parametrize("name", GLPK)
def test_glpk_stopped_before_a_feasible_point_has_not_found_infeasibility(name):
    with pytest.raises(pscopf.SolverError, match=r"stopped before|time limit exceeded"):
        solved(small()[0], name, tmlim=0)


def test_infeasible_said_at_the_time_limit_is_a_time_out(monkeypatch):
    class Late:
        quadratic = False

        def solve(self, program, time_limit, options):
            time.sleep(time_limit + 0.01)
            return pscopf.Solution("infeasible")

    monkeypatch.setattr(registry.added, "_registered", {"late": Late})
    with pytest.raises(pscopf.TimeLimitError):
        solved(small()[0], "late", Clock(0.1))


@pytest.mark.parametrize("name", BACKENDS)
def test_a_model_that_a_solver_rejects_is_not_infeasible(name):
    model, x = small()
    model.add_constraints(1e16 * x.sel(unit=0, drop=True) + x.sel(unit=1, drop=True) <= 5, name="huge")
    try:
        assert solved(model, name).values(x).sum() == pytest.approx(1)
    except pscopf.SolverError as error:
        assert name != "highs" or "a coefficient or a right-hand side is too large" in str(error)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in (*registry.BUILT_IN, "linopy:highs")),
        *(pytest.param(f"{family}:cbc", {"primalTolerance": 1e-8}, marks=needs_cbc) for family in ("pyomo", "linopy")),
        *(pytest.param(f"{family}:glpk", {"dual": ""}, marks=needs_glpk) for family in ("pyomo", "linopy")),
    ],
)
def test_a_misspelt_option_is_refused(name, options):
    model, x = small()
    with pytest.raises(pscopf.InputError, match="no_such_option"):
        solved(model, name, no_such_option=1)
    assert solved(model, name, **options).values(x).sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["highs", "pyomo", "linopy:highs"])
def test_highs_takes_another_number_of_threads_in_one_process(name):
    model, x = small()
    assert [solved(model, name, threads=count).values(x).sum() for count in (1, 2, 1)] == pytest.approx([1] * 3)


@pytest.mark.parametrize("name", [*BACKENDS, *VENDORS])
def test_solvers_print_nothing(name, capfd):
    model, x = small()
    assert solved(model, name).values(x).sum() == pytest.approx(1)
    model.add_constraints(x.sum() <= 0.5, name="too_little")
    assert solved(model, name) is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["highs", "linopy:highs", "pyomo"])
def test_solves_in_several_threads_leave_standard_output_alone(name, capfd):
    def total(_):
        model, x = small()
        return solved(model, name).values(x).sum()

    def state():
        return sys.stdout, [logging.getLogger(name).level for name in ("linopy", "pyomo")]

    before = state()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, range(8))) == pytest.approx([1] * 8)
    os.write(1, b"still here")
    assert (state(), capfd.readouterr().out) == (before, "still here")


@pytest.mark.parametrize("name", ["scipy", "pyomo", pytest.param("linopy:glpk", marks=needs_glpk)])
def test_a_study_solves_with_an_infinite_bound_in_a_user_s_row(name):
    def unlimited(model):
        model.add_constraints(model.variables["dispatch"] <= np.inf, name="unlimited")

    result = pscopf.solve(pscopf.load_study("ieee30", {"solver.name": name}), constraints=unlimited)
    assert result.objective == pytest.approx(pscopf.solve("ieee30").objective, rel=1e-7)


def indicator(model, x):
    model.add_indicator_constraints(model.add_variables(binary=True, name="on"), 1, x.sum() <= 1, name="if")


def piecewise(model, x):
    y = model.add_variables(coords=x.coords, name="y")
    model.add_piecewise_formulation((x, [0, 1, 2, 3]), (y, [0, 2, 1, 4]), method="sos2")


UNSUPPORTED = [
    (lambda model, x: model.add_sos_constraints(x, 1, "unit"), "'x' is in an SOS"),
    (lambda model, _: model.add_variables(1, 2, semi_continuous=True, name="s"), "'s' is semi-continuous"),
    (lambda model, _: model.add_variables(scaling=10, name="s"), "'s' has a scaling"),
    (lambda model, _: model.add_variables(np.nan, 1, name="v"), "'v' has a bound that is NaN"),
    (lambda model, x: model.add_constraints(np.inf * x <= 1, name="c"), "'c' has a coefficient"),
    (indicator, "'if' is an indicator"),
    (piecewise, "SOS"),
]


@pytest.mark.filterwarnings("ignore:piecewise")
@pytest.mark.parametrize(("extend", "message"), UNSUPPORTED)
def test_what_no_solver_would_be_told_is_refused_by_name(extend, message):
    model, x = small()
    live = LiveModel(model, SolverSettings())
    live.sync()
    extend(model, x)
    for attempt in (live.sync, lambda: pscopf.to_pyomo(model)):
        with pytest.raises(pscopf.InputError, match=message):
            attempt()


def test_a_user_s_objective_is_refused():
    with pytest.raises(pscopf.InputError, match="Return your cost"):
        pscopf.solve("ieee30", constraints=lambda model: model.add_objective(model.variables["dispatch"].sum()))


def test_an_sos_constraint_in_a_study_is_refused():
    def either(model):
        pair = model.add_variables(0, 1, coords=[pd.RangeIndex(2, name="choice")], name="pair")
        model.add_sos_constraints(pair, 1, "choice")

    with pytest.raises(pscopf.InputError, match="'pair' is in an SOS"):
        pscopf.solve("ieee30", constraints=either)


@pytest.mark.parametrize(
    "change",
    [lambda model: model.remove_constraints("demand"), lambda model: model.constraints["demand"].update(rhs=2)],
)
def test_a_row_that_the_solver_already_has_cannot_be_changed_in_the_model(change):
    model, _ = small()
    live = LiveModel(model, SolverSettings())
    live.sync()
    change(model)
    with pytest.raises(pscopf.InputError, match="'demand' was changed or removed"):
        live.sync()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(("most", "status"), [(0, "kOptimal"), (-1, "kInfeasible")])
def test_a_file_keeps_a_broken_row_with_no_terms_and_leaves_out_an_infinite_one(tmp_path, suffix, most, status):
    model, x = small()
    model.add_constraints(x <= np.inf, name="unlimited")
    model.add_constraints(0 * x.sum() <= most, name="empty")
    model.add_objective(x.sum())
    write_program(from_linopy(model), tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert (highs.getModelStatus().name, highs.getNumRow()) == (status, 1 - most)
    assert len(list(pscopf.to_pyomo(model).component_data_objects(pyo.Constraint))) == 1 - most
