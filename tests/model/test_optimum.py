"""Properties of the optimum on random networks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from grids import any_examples, any_operated_examples, examples, solve_network
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.variables import Flows
from pscopf.uncertainty.sets import Box, ScenarioSet
from pscopf.verification.verifier import Verifier

OPTIMISED = {"optimise_shares": True, "hvdc_follows_wind": True}
responses = st.sampled_from([{}, {}, OPTIMISED, {"optimise_shares": True}, {"hvdc_follows_wind": True}])


def objective(answer):
    return np.inf if answer.objective is None else answer.objective


def assert_rising(*answers):
    values = [objective(answer) for answer in answers]
    assert all(low <= high + 1e-7 * abs(high) for low, high in itertools.pairwise(values)), values


def assert_same(one, other):
    assert objective(one) == pytest.approx(objective(other), rel=1e-7)


@pytest.mark.slow
@settings(max_examples=15)
@given(examples, responses)
def test_every_bound_holds_at_random_points_of_the_box(example, control):
    answer = example.solve(control=control)
    assume(answer.status == "optimal")
    box, rng = Box.around(example.errors), np.random.default_rng(example.seed)
    share = np.vstack([rng.random((20, len(box.lower))), rng.integers(2, size=(20, len(box.lower)))])
    verifier = Verifier.of(answer, plain=True)
    points = ScenarioSet(box.lower + share * (box.upper - box.lower))
    assert verifier.worst_excess(points, verifier.covered())[0] <= TOLERANCE / 10
    area = verifier.graph.area[answer.network.generators.bus]
    np.testing.assert_allclose(np.bincount(area, answer.data["share"].values), 1, atol=1e-7)


@pytest.mark.slow
@settings(max_examples=15)
@given(any_examples, st.sampled_from(["scopf", "robust-vertex", "robust-vertex", "full-scenario"]), responses)
def test_screened_equals_unscreened(example, formulation, control):
    example = replace(example, errors=example.errors[:4])
    unscreened = replace(example, settings=example.settings | {"formulation.screening": False})
    assert_same(example.solve(formulation, control=control), unscreened.solve(formulation, control=control))


@pytest.mark.slow
@settings(max_examples=10)
@given(examples, responses)
def test_flows_by_angles_equal_flows_by_ptdf(example, control):
    by_ptdf = example.solve(control=control)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Flows, "_angles_are_smaller", lambda *_: True)
        assert_same(by_ptdf, example.solve(control=control))


@pytest.mark.slow
@settings(max_examples=12)
@given(any_examples | any_operated_examples, st.sampled_from(["scopf", "robust-vertex", "robust-vertex"]))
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
@settings(max_examples=10)
@given(examples)
def test_more_security_never_costs_less(example):
    assert_rising(*map(example.solve, ["opf", "scopf", "full-scenario", "robust-vertex"]))


@pytest.mark.slow
@settings(max_examples=10)
@given(examples)
def test_more_control_never_costs_more(example):
    controls = [OPTIMISED, {"optimise_shares": True}, {}, {"hvdc": "preventive"}]
    answers = [example.solve(control=control) for control in controls]
    assert_rising(*answers)
    assert answers[-1].status != "optimal" or not answers[-1].corrective.any()


@pytest.mark.slow
@settings(max_examples=10)
@given(examples)
def test_renumbering_buses_and_moving_the_reference_changes_nothing(example):
    """Rows are shuffled, and numbers change but for their order, which decides ties between shed sides."""
    network, order = (example.network, np.random.default_rng(example.seed).permutation(len(example.network.buses)))
    place = np.argsort(order)
    skipping = {"security": {"islanding": "skip"}}

    def moved(group, *columns):
        return replace(group, **{column: place[getattr(group, column)] for column in columns})

    buses = network.buses.take(order)
    shuffled = replace(
        network,
        buses=replace(buses, label=3 * buses.label + 1000),
        lines=moved(network.lines, "from_bus", "to_bus"),
        links=moved(network.links, "from_bus", "to_bus"),
        generators=moved(network.generators, "bus"),
        farms=moved(network.farms, "bus"),
    )
    assert_same(example.solve(), replace(example, network=shuffled).solve())
    # The reference follows the lowest number, so reversing the numbers moves it.
    reversed_numbers = replace(network, buses=replace(network.buses, label=500 - network.buses.label))
    assert_same(example.solve(**skipping), replace(example, network=reversed_numbers).solve(**skipping))


@pytest.mark.slow
@settings(max_examples=12)
@given(examples)
def test_no_equally_cheap_answer_has_smaller_corrections(example):
    answer = example.solve()
    assume(answer.status == "optimal" and (total := float(abs(answer.corrective).sum())) > 0.5)

    def smaller(model):
        model.add_constraints(model.variables["correction_part"].sum() <= total - 0.4, name="smaller")

    squeezed = solve_network(example.network, example.settings, example.errors, smaller, diagnosed=False)
    assert objective(squeezed) > answer.objective + 1e-6


@pytest.mark.slow
@settings(max_examples=12)
@given(examples, responses)
def test_the_support_samples_alone_give_the_same_answer(example, control):
    whole = example.solve("full-scenario", control=control)
    assume(whole.status == "optimal" and whole.certificate.support)
    alone = replace(example, errors=example.errors[whole.data["support"].values]).solve(
        "full-scenario", control=control
    )
    for name in ("dispatch", "setpoint", "correction", "share", "link_gain"):
        np.testing.assert_allclose(alone.data[name], whole.data[name], atol=5e-3, err_msg=name)


@pytest.mark.slow
@settings(max_examples=12)
@given(examples, st.data())
def test_prices_lie_between_the_finite_differences(example, data):
    """The objective is convex in a demand, so any true price lies between its slopes on the two sides."""
    answer, buses, step = example.solve(), example.network.buses, 0.05
    assume(answer.status == "optimal")
    bus = data.draw(st.sampled_from(np.flatnonzero(np.abs(buses.load) > 1).tolist()))

    def slope(change):
        load = buses.load + change * (np.arange(len(buses)) == bus)
        changed = replace(example, network=replace(example.network, buses=replace(buses, load=load)))
        return (objective(changed.solve()) - answer.objective) / change

    assert slope(-step) - 1e-3 <= answer.prices.values[bus] <= slope(step) + 1e-3
