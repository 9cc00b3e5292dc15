"""A model that grows, solved by one living solver."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pscopf
from backends import BACKENDS
from pscopf.progress import Clock
from pscopf.solvers import registry
from pscopf.solvers.linprog import Linprog
from pscopf.solvers.live import LiveModel
from pscopf.study.schema import SolverSettings

UNIT = pd.Index(list("abcd"), name="unit")


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    with linopy.options as options:
        options(semantics=request.param)
        yield


def opened(name="highs", lower=0.0, upper=100.0, **variable):
    model = linopy.Model()
    x = model.add_variables(lower, upper, coords=[UNIT], name="x", **variable)
    return model, x, LiveModel(model, SolverSettings(name=name))


def by_unit(*values):
    return xr.DataArray(list(values), [UNIT])


@pytest.mark.parametrize("name", BACKENDS)
def test_values_duals_and_reduced_costs_follow_the_model_as_it_grows(name):
    model, x, live = opened(name)
    model.add_constraints(x.sum() == 10, name="total")
    live.minimise([(x, [0, 4, 25, 30])], [(x, [1, 0, 0, 0])])
    first = live.solve(Clock())
    model.add_constraints(x <= by_unit(np.inf, 3, np.inf, np.inf), name="cap")
    y = model.add_variables(2, 9, name="y")
    model.add_constraints(x.sel(unit="c", drop=True) - y >= 0, name="floor")
    second = live.solve(Clock())
    assert second.exact
    assert (second.rows, second.columns) == (3, 5)
    assert second.values(x) == pytest.approx([5, 3, 2, 0], abs=1e-5)
    assert second.duals("total") == pytest.approx(10, abs=1e-4)
    assert second.duals("cap") == pytest.approx([0, -6, 0, 0], abs=1e-4)
    assert second.duals("floor") == pytest.approx(15, abs=1e-4)
    assert second.reduced_costs(x) == pytest.approx([0, 0, 0, 20], abs=1e-4)
    assert first.values(x) == pytest.approx([2, 8, 0, 0], abs=1e-5)
    assert (first.values(y), first.reduced_costs(y), first.duals("cap").tolist()) == (0, 0, [0] * 4)

    live.set_rhs("cap", [1, np.inf, np.inf, np.inf])
    assert live.solve(Clock()).values(x) == pytest.approx([1, 7, 2, 0], abs=1e-5)
    live.set_bounds(x, [0.25, 0, 0, 0], [0.5, 100, 100, 100])
    live.minimise([(x, [0, 4, 25, -1])])
    assert live.solve(Clock()).values(x) == pytest.approx([0.25, 0, 2, 7.75], abs=1e-5)
    live.set_rhs("total", 1)
    assert live.solve(Clock()) is None
    live.set_rhs("total", np.inf)
    assert live.solve(Clock()).values(x)[1:] == pytest.approx([0, 2, 100], abs=1e-5)


def test_a_cell_gets_a_column_only_when_something_moves_it(semantics):
    model, x, live = opened(lower=by_unit(0, -5, 1, -5), mask=by_unit(True, True, True, False))
    wide = model.add_variables(-1, 1, coords=[pd.RangeIndex(1000, name="outage"), UNIT], name="wide")
    live.minimise([(x, 3)])
    optimum = live.solve(Clock())
    assert (optimum.rows, optimum.columns) == (0, 2)
    assert optimum.values(x).tolist() == [0, -5, 1, 0]
    assert optimum.reduced_costs(x).tolist() == [3, 3, 3, 0]

    cell, other = (wide.sel(outage=7, unit=unit, drop=True) for unit in "bc")
    model.add_constraints(cell + cell + other - other + 1e-13 * other == 1, name="twice")
    assert np.argwhere(live.mentioned(wide)).tolist() == [[7, 1]]
    assert not live.mentioned(x).any()
    optimum = live.solve(Clock())
    assert (optimum.columns, optimum.values(wide).sum(), optimum.values(wide)[7, 1]) == (3, 0.5, 0.5)


@pytest.mark.parametrize("name", ["highs", "scipy"])
@pytest.mark.parametrize(("sign", "rhs", "feasible"), [("<=", 0, True), ("<=", -1, False), ("==", 1, False)])
def test_a_row_with_no_terms_left_is_still_judged(name, sign, rhs, feasible, semantics):
    model, x, live = opened(name)
    model.add_constraints(x.sum() - x.sum(), sign, rhs, name="empty")
    assert (live.solve(Clock()) is not None) == feasible


def test_a_rough_solve_is_one_linear_solve_and_the_next_is_nearer(monkeypatch):
    calls = []

    class Counting(Linprog):
        def solve(self, program, time_limit, options):
            calls.append(program.model)
            return super().solve(program, time_limit, options)

    monkeypatch.setattr(registry.added, "_registered", {"counting": Counting})
    model, x, live = opened("counting")
    model.add_constraints(x.sum() == 125, name="total")
    live.minimise([], [(x, [1, 2, 3, 4])])
    rough = [live.solve(Clock(), rough=True) for _ in range(3)]
    errors = [np.abs(each.values(x) - [60, 30, 20, 15]).max() for each in rough]
    assert (calls, rough[0].exact) == ([None] * 3, False)
    assert errors[2] < errors[0] / 4
    assert live.solve(Clock()).values(x) == pytest.approx([60, 30, 20, 15], abs=1e-4)


@pytest.mark.parametrize("squares", [0, 1])
def test_a_registered_solver_gets_a_labelled_model_in_the_order_of_the_arrays(monkeypatch, semantics, squares):
    class ThroughTheModel:
        quadratic = True

        def solve(self, program, time_limit, options):
            assert program.model.variables["x"].labels.sel(unit="a") == -1
            program.model.solve("highs", output_flag=False, progress=False)
            matrices = program.model.matrices
            assert (program.matrix != matrices.A).nnz == 0
            return pscopf.Solution("optimal", matrices.sol, matrices.dual)

    monkeypatch.setattr(registry.added, "_registered", {"model": ThroughTheModel})
    model, x, live = opened("model")
    y = model.add_variables(0, 9, name="y")
    model.add_constraints(1 * y >= 1, name="first")
    model.add_constraints(x.sel(unit=["b", "d"]) - y >= xr.DataArray([2, 3], [UNIT[[1, 3]]]), name="second")
    live.minimise([(x, 1)], [(y, squares)])
    assert live.solve(Clock()).values(x) == pytest.approx([0, 3, 0, 4], abs=1e-6)


def test_frozen_constraints_and_bounds_changed_in_the_model_are_taken_in():
    model, x, live = opened()
    model.add_constraints(x.sum() >= 10, name="total", freeze=True)
    live.minimise([(x, [1, 2, 3, 4])])
    live.solve(Clock())
    x.update(upper=4)
    assert live.solve(Clock()).values(x) == pytest.approx([4, 4, 2, 0])
