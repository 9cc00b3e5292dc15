"""What makes HiGHS fast on large grids changes no answer. The thresholds are lowered so that small ones meet them."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import pscopf
from pscopf.progress import Clock
from pscopf.solvers import highs, substitution
from pscopf.solvers.highs import Instance
from pscopf.solvers.live import LiveModel
from pscopf.solvers.program import Program
from pscopf.study.schema import SolverSettings

BUSES = 60


@pytest.fixture(autouse=True)
def sizes(monkeypatch):
    """The number of rows in each run of HiGHS."""
    found, run = [], Instance.run
    monkeypatch.setattr(substitution, "_WORTHWHILE", 2)
    monkeypatch.setattr(highs, "_WORTH_DROPPING", 1)
    monkeypatch.setattr(Instance, "run", lambda self, seconds: (found.append(len(self.rows)), run(self, seconds)))
    return found


def mesh(seed):
    """A synthetic power flow, with a generator at each bus and no line limits yet."""
    random, model = np.random.default_rng(seed), linopy.Model()
    bus, line = pd.RangeIndex(BUSES, name="bus"), pd.RangeIndex(BUSES + 19, name="line")
    start = np.concatenate([np.arange(1, BUSES), random.integers(1, BUSES, 20)])
    incidence = xr.DataArray(np.eye(BUSES)[start] - np.eye(BUSES)[random.integers(start)], [line, bus])
    output = model.add_variables(0, 100, coords=[bus], name="output")
    reach = xr.DataArray(np.where(bus > 0, np.inf, 0), [bus])
    angle, flow = model.add_variables(-reach, reach, name="angle"), model.add_variables(coords=[line], name="flow")
    susceptance = xr.DataArray(10 ** random.uniform(0, 3, len(line)), [line])
    model.add_constraints(flow - (susceptance * incidence * angle).sum("bus") == 0, name="law")
    demand = xr.DataArray(random.uniform(5, 30, BUSES), [bus])
    model.add_constraints(output - (incidence * flow).sum("line") == demand, name="balance")
    return model, output, flow, random


@pytest.mark.parametrize("seed", range(3))
def test_substituted_columns_and_dropped_rows_change_no_value_or_price(seed, sizes):
    model, output, flow, random = mesh(seed)
    lives = [LiveModel(model, SolverSettings(name=name)) for name in ("highs", "scipy")]
    prices, tolls = random.uniform(10, 50, (2, BUSES)), random.uniform(-1, 1, flow.shape)
    steps = [
        lambda live: live.minimise([(output, prices[0])]),
        lambda live: live.minimise([(output, prices[1]), (flow, tolls)]),
        lambda live: live.set_rhs("balance", 20 + prices[0] / 10),
        lambda live: live.set_rhs("upper", 25 + tolls),
        lambda live: live.minimise([(output, prices[0])], [(output, 0.1)]),
        lambda live: live.set_bounds(flow, -15, 15),
    ]
    model.add_constraints(flow <= 40, name="upper")
    model.add_constraints(flow >= -45, name="lower")
    for step in steps:
        ours, theirs = (step(live) or live.solve(Clock()) for live in lives)
        for variable in (output, flow):
            assert ours.values(variable) == pytest.approx(theirs.values(variable), abs=1e-3)
        assert ours.duals("balance") == pytest.approx(theirs.duals("balance"), abs=1e-3)
    assert sizes[0] < ours.rows - BUSES
    assert sizes[1] < sizes[0] - BUSES
    assert sizes[2] > sizes[1]


def test_a_dropped_row_comes_back_when_the_cost_has_no_floor_without_it(sizes):
    model = linopy.Model()
    x = model.add_variables(0, np.inf, name="x")
    model.add_constraints(x <= 10, name="cap")
    live = LiveModel(model, SolverSettings())
    for price, best in ((1, 0), (1, 0), (-1, 10)):
        live.minimise([(x, price)])
        assert live.solve(Clock()).values(x) == best
    assert sizes[:2] == [1, 0]


def test_an_interior_point_serves_rough_solves_and_starts_the_exact_one(monkeypatch, sizes):
    model, output, flow, random = mesh(0)
    model.add_constraints(flow <= 40, name="upper")
    plain, started = (LiveModel(model, SolverSettings()) for _ in range(2))
    costs = [(output, random.uniform(10, 50, BUSES))]
    for live in (plain, started):
        live.minimise(costs)
    expected = plain.solve(Clock()).values(output)
    monkeypatch.setattr(highs, "_HUGE_FREE_COLUMNS", BUSES)
    sizes.clear()
    rough = started.solve(Clock(), rough=True)
    assert (rough.exact, sizes) == (False, [])
    assert rough.values(output) == pytest.approx(expected, abs=1e-3)
    exact = started.solve(Clock())
    assert exact.exact
    assert exact.values(output) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_a_study_ends_on_the_same_cost_through_every_shortcut(monkeypatch):
    study = pscopf.load_study("ieee30", {"formulation.screening": False})
    expected = pscopf.solve("ieee30").objective
    monkeypatch.setattr(highs, "_HUGE_FREE_COLUMNS", 1)
    assert [pscopf.solve(each).objective for each in ("ieee30", study)] == pytest.approx([expected] * 2, rel=1e-8)


@pytest.mark.parametrize(("step", "kept"), [(-1e-6, 1.0), (-1e-3, 1.000001), (1e-3, 1.000001)])
def test_a_refinement_is_kept_only_if_it_comes_nearer_to_every_bound(monkeypatch, step, kept):
    monkeypatch.setattr(Instance, "values", lambda self, program, own: own + 1e-6)
    monkeypatch.setattr(Instance, "refinement", lambda *_: step)
    one = np.ones(1)
    program = Program(one, 0 * one, one, 2 * one, sparse.csr_array([[1.0]]), -np.inf * one, one)
    assert highs.Highs().solve(program, None, {}).values == pytest.approx([kept], abs=1e-12)
