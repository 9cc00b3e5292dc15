"""Answers to random studies with all of an operator's lists and controls, against the plain power flow."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from brute_force import least_objective
from grids import any_operated_examples, network_of, operated_example, solve_network
from laws import assert_lawful
from pscopf.uncertainty.sets import Box, ScenarioSet
from pscopf.verification.verifier import Verifier

OPTIMISED = {"optimise_shares": True, "hvdc_follows_wind": True}
CONTROLS = [{}, {}, {"hvdc": "preventive"}, OPTIMISED, {"optimise_shares": True}, {"hvdc_follows_wind": True}]
FORMULATIONS = ["opf", "scopf", "robust-vertex", "discarding", "full-scenario"]


def box_of(answer):
    return Box(answer.data["box_lower"].values, answer.data["box_upper"].values)


def covered(answer, operation):
    """The deviations from the farms' schedules at which the answer promises to keep its limits."""
    forecast, capped = answer.network.farms.forecast, np.isfinite(operation.cap)
    if answer.study.formulation_name in ("opf", "scopf"):
        return ScenarioSet(np.zeros((1, len(forecast))))
    if answer.study.formulation_name == "full-scenario":
        samples = answer.data["samples"].values
        return ScenarioSet(np.minimum(forecast + samples, operation.cap) - operation.wind)
    box = box_of(answer)
    lower = np.where(capped, np.minimum(forecast + box.lower - operation.wind, 0), box.lower)
    upper = np.where(capped, operation.cap - operation.wind, box.upper)
    return ScenarioSet(np.array(list(itertools.product(*zip(lower, upper, strict=True)))))


def shortened(example):
    """With its contingencies and a few of its other outages, as the plain power flow is slow."""
    outages = example.assembled()[0].outages
    single = outages.label[~np.isin(outages.kind, ["base", "contingency"])]
    few = np.random.default_rng(example.seed).permutation(single)[:8].tolist()
    return replace(example, settings=example.settings | {"security.outages": few})


def assert_within(lower, values, upper):
    assert (values >= lower - 1e-5).all()
    assert (values <= upper + 1e-5).all()


def assert_controls_in_range(verifier):
    network, operation, control = verifier.network, verifier.operation, verifier.study.control
    units, farms, buses, shifters = network.generators, network.farms, network.buses, network.shifters
    assert_within(units.minimum, operation.dispatch, units.maximum)
    assert_within(0, operation.load_relief, np.maximum(buses.load, 0) * np.isfinite(buses.shedding_price))
    assert_within(farms.forecast * np.isinf(farms.curtailment_price), operation.wind, farms.forecast)
    capped = np.isfinite(operation.cap)
    assert np.isfinite(farms.curtailment_price[capped]).all()
    assert_within(operation.wind[capped], operation.cap[capped], farms.capacity[capped])
    assert_within(0, np.abs(operation.corrective_generation), units.corrective[units.corrective > 0])
    assert_within(0, np.abs(operation.corrective_shift), shifters.corrective)
    assert_within(0, operation.shares, 1.0 * (units.participation > 0))
    assert control.hvdc == "corrective" or not operation.correction.any()
    assert control.hvdc_follows_wind or not operation.link_gain.any()
    for moves in (operation.correction, operation.corrective_generation, operation.corrective_shift):
        assert not moves[0].any()


def assert_sound(answer):
    verifier, data = Verifier.of(answer, plain=True), answer.data
    operation, limits, label = verifier.operation, verifier.limits, verifier.network.outages.label
    outages, wind = [0] if answer.study.formulation_name == "opf" else verifier.covered(), covered(answer, operation)
    assert data["outage"].values.tolist() == label[outages].tolist()
    assert_controls_in_range(verifier)
    assert verifier.worst_excess(wind, outages).megawatts <= 1e-4
    assert_lawful(verifier, wind.errors[-1])

    # At the schedules AGC has nothing to do, and the answer reports what the power flow finds.
    intact = verifier.state(0).values[:, 0]
    np.testing.assert_allclose(intact[limits.generators], operation.dispatch, atol=1e-5)
    np.testing.assert_allclose(intact[limits.lines], data["flow"], atol=1e-5)
    np.testing.assert_allclose(intact[limits.interfaces], data["interface_flow"], atol=1e-5)
    np.testing.assert_allclose([verifier.state(outage).dark_load for outage in outages], data["dark_load"], atol=1e-6)


@pytest.mark.parametrize(
    ("seed", "formulation", "solver", "control"),
    [
        (1, "opf", "pyomo", {}),
        (13, "scopf", "scipy", {}),
        (12, "robust-vertex", "clarabel", {}),
        (11, "discarding", "highs", {"hvdc": "preventive"}),
        (16, "full-scenario", "highs", {}),
        (4, "robust-vertex", "highs", OPTIMISED),
    ],
)
def test_every_state_of_an_answer_is_balanced_and_within_its_bounds(seed, formulation, solver, control):
    answer = shortened(operated_example(seed)).solve(formulation, control=control, solver={"name": solver})
    assert answer.status == "optimal"
    assert_sound(answer)


def assert_cheapest(example, formulation, control):
    """The brute force is an LP, so costs are made linear, and caps are left out where they are not convex."""
    units = example.network.generators
    network, settings = (
        replace(example.network, generators=replace(units, quadratic=0 * units.quadratic)),
        dict(example.settings),
    )
    uncertain = formulation not in ("opf", "scopf")
    if formulation == "full-scenario" or (uncertain and control.keys() & OPTIMISED.keys()):
        settings.pop("control.curtailment_price", None)
    if example.seed % 4 == 0:
        settings.pop("security.overload_penalty")
    errors = example.errors[: 5 if formulation == "full-scenario" else None]
    answer = replace(example, network=network, settings=settings, errors=errors).solve(formulation, control=control)
    box = box_of(answer) if formulation in ("robust-vertex", "discarding") else None
    expected = least_objective(answer.network, answer.study, errors if uncertain else errors[:0], box)
    assert (answer.objective if answer.status == "optimal" else np.inf) == pytest.approx(expected, rel=2e-6, abs=1e-4)
    if answer.status == "optimal":
        assert_sound(answer)


@settings(max_examples=6, phases=[Phase.generate])
@given(any_operated_examples, st.sampled_from(FORMULATIONS[::-1]), st.sampled_from(CONTROLS))
def test_the_optimum_is_that_of_a_brute_force_lp(example, formulation, control):
    assert_cheapest(shortened(example), formulation, control)


def test_the_angle_across_a_shifter_holds_over_the_wind():
    """The angle lets 40 MW across. The farm takes 10 of them, and 2 more at its highest once AGC has acted."""
    network = network_of([0, 100], [(0, 1, 0.1, 99)] * 2, [(0, 0, 200, 1), (1, 0, 200, 9)], farms=[(0, 10, 30)])
    network = replace(network, lines=replace(network.lines, angle_max=np.array([0.02, np.inf])))
    keys = {"security.outages": [], "network.angle_limits": True}
    keys["phase_shifter"] = [{"line": "1", "minimum": 0, "maximum": 1}]
    assert solve_network(network, keys, np.array([[-4.0], [4.0]])).dispatch.values == pytest.approx([28, 62])
