"""Properties of the optimum on synthetic networks with priced overloads, many of them awkward or operated."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st

from grids import any_examples, any_operated_examples, examples, solve_network
from properties import feasible, run
from pscopf.model.variables import Flows

OPTIMISED = {"optimise_shares": True, "hvdc_follows_wind": True}
responses = st.sampled_from([{}, {}, OPTIMISED, {"optimise_shares": True}, {"hvdc_follows_wind": True}])


def mostly_feasible(count, *strategies):
    """Like `given`, but it fails unless at least half the examples have something to show."""

    def decorate(check):
        def test():
            run(check, strategies, count, least_share=0.5)

        return test

    return decorate


def objective(answer):
    return np.inf if answer.objective is None else answer.objective


def assert_same(one, other):
    assert one.status == other.status
    assert feasible(one).objective == pytest.approx(other.objective, rel=1e-7)


@pytest.mark.slow
@mostly_feasible(10, examples, responses)
def test_flows_by_angles_equal_flows_by_ptdf(example, control):
    by_ptdf = example.solve(control=control)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Flows, "_angles_are_smaller", lambda *_: True)
        assert_same(by_ptdf, example.solve(control=control))


@pytest.mark.slow
@mostly_feasible(12, any_examples | any_operated_examples, st.sampled_from(["scopf", "robust-vertex", "robust-vertex"]))
def test_what_large_grids_do_changes_no_cost(example, formulation):
    """Pooled generators, lines before generators, watched limits, and rough answers that break dropped rows."""
    plain = example.solve(formulation)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pscopf.model.states.MOST_KEPT_FACTORS", 0)
        patch.setattr("pscopf.model.pools.LEAST_MEMBERS", 1)
        patch.setattr("pscopf.engine.working_set._MANY_LINES", 0)
        patch.setattr("pscopf.solvers.highs._WORTH_DROPPING", 1)
        assert_same(plain, example.solve(formulation))


@pytest.mark.slow
@mostly_feasible(10, examples)
def test_more_control_never_costs_more(example):
    controls = [OPTIMISED, {"optimise_shares": True}, {}, {"hvdc": "preventive"}]
    answers = [example.solve(control=control) for control in controls]
    assert not feasible(answers[-1]).corrective.any()
    assert all(more.objective <= less.objective * (1 + 1e-7) for more, less in itertools.pairwise(answers))


@pytest.mark.slow
@mostly_feasible(12, examples)
def test_no_equally_cheap_answer_has_smaller_corrections(example):
    answer = feasible(example.solve())
    assume((total := float(abs(answer.corrective).sum())) > 0.5)

    def smaller(model):
        model.add_constraints(model.variables["correction_part"].sum() <= total - 0.4, name="smaller")

    squeezed = solve_network(example.network, example.settings, example.errors, smaller, diagnosed=False)
    assert objective(squeezed) > answer.objective + 1e-6


@pytest.mark.slow
@mostly_feasible(12, examples, responses)
def test_the_support_samples_alone_give_the_same_answer(example, control):
    whole = feasible(example.solve("full-scenario", control=control))
    assume(whole.certificate.support)
    alone = replace(example, errors=example.errors[whole.data["support"].values]).solve(
        "full-scenario", control=control
    )
    for name in ("dispatch", "setpoint", "correction", "share", "link_gain"):
        np.testing.assert_allclose(alone.data[name], whole.data[name], atol=5e-3, err_msg=name)


@pytest.mark.slow
@mostly_feasible(12, examples, st.data())
def test_prices_lie_between_the_finite_differences(example, data):
    """The objective is convex in a demand, so any true price lies between its slopes on the two sides."""
    answer, buses, step = feasible(example.solve()), example.network.buses, 0.05
    bus = data.draw(st.sampled_from(np.flatnonzero(np.abs(buses.load) > 1).tolist()))

    def slope(change):
        load = buses.load + change * (np.arange(len(buses)) == bus)
        changed = replace(example, network=replace(example.network, buses=replace(buses, load=load)))
        return (objective(changed.solve()) - answer.objective) / change

    assert slope(-step) - 1e-3 <= answer.prices.values[bus] <= slope(step) + 1e-3
