"""Each area and each bus balances in each state, at any wind error."""

from dataclasses import replace

import numpy as np
import pytest

import pscopf
from properties import BUILT_IN, SOLVED, Point, assert_close, for_each


def surplus_by_bus(case, flow, output, transfer, errors):
    """By (bus, outage). Wind and demand come from the grid's own numbers."""
    network, bus = case.network, np.eye(len(case.network.buses))
    wind = (network.farms.forecast + errors)[:, None] * case.survives("wind")
    supply = bus[:, network.generators.bus] @ output + bus[:, network.farms.bus] @ wind
    for branches, power in ((network.lines, flow), (network.links, transfer)):
        supply += (bus[:, branches.to_bus] - bus[:, branches.from_bus]) @ power
    return supply - network.buses.load[:, None] * case.survives("load")


def assert_angles_explain(case, flow):
    lines, bus = case.network.lines, np.eye(len(case.network.buses))
    for carried, on in zip(flow.T, case.survives("line").T, strict=True):
        incidence, across = (
            (bus[lines.from_bus] - bus[lines.to_bus])[on],
            (carried / lines.susceptance + lines.shift)[on],
        )
        assert_close(incidence @ np.linalg.lstsq(incidence, across)[0], across, 1e-9)
        assert_close(carried[~on], 0)


@for_each(BUILT_IN)
def test_the_model_admits_a_dispatch_exactly_when_each_area_balances(case):
    point = case.point
    assert_close(point.residuals, 0)
    # With several areas the first gains what the last loses, so the grid as a whole still balances.
    areas = case.in_area(case.network.generators.bus)
    more = areas[0] / areas[0].sum() - (len(areas) > 1) * areas[-1] / areas[-1].sum()
    assert np.abs(Point(case, point.dispatch + more, point.setpoint, point.correction).residuals).max() > 0.1


@for_each(BUILT_IN)
def test_the_models_flows_keep_kirchhoffs_laws_in_each_state(case):
    flow, output, transfer = map(case.point.value, ("line", "generator", "hvdc"))
    assert_close(surplus_by_bus(case, flow, output, transfer, 0), 0)
    assert_close(transfer, (case.point.setpoint + case.point.correction).T * case.survives("hvdc"))
    assert_angles_explain(case, flow)


@for_each(["robust-vertex", "full-scenario", "gaussian", "moment", "cvar", "wasserstein"], examples=1)
def test_the_models_units_make_up_any_error_in_each_state(case):
    """Given one error only, a row's margin is its rise at that error. The other formulations need none or many."""
    case, errors = replace(case, changes={}), case.errors[0]
    case.model = pscopf.build_model(case.study, samples=[errors])
    upper, lower = np.nan_to_num(case.point.margin("generator")).transpose(2, 0, 1)
    flow, output, transfer = map(case.point.value, ("line", "generator", "hvdc"))
    surplus = surplus_by_bus(case, flow, output + upper - lower, transfer, errors)
    assert_close(case.in_area(np.arange(len(surplus))) @ surplus, 0)


@for_each(SOLVED)
def test_a_result_keeps_kirchhoffs_laws_in_each_state_at_any_error(case):
    result = case.result
    assert_close(result.states(outages="base").output.values[:, 0], result.dispatch.values)
    states = result.states(case.errors, outages=result.data["outage"])
    assert states["outage"].values.tolist() == case.network.outages.label[case.outages].tolist()
    assert_close(states.mismatch.values, 0)
    for at, errors in enumerate(case.errors):
        flow, output, transfer = (states[name].values[..., at] for name in ("flow", "output", "transfer"))
        assert_close(surplus_by_bus(case, flow, output, transfer, errors), 0)
        assert_angles_explain(case, flow)


@for_each(BUILT_IN)
def test_a_result_has_the_same_states_and_cost_in_the_model(case):
    result = case.result
    point = Point(case, result.dispatch.values, result.hvdc.values, result.corrective.values)
    states = result.states(outages=result.data["outage"])
    assert_close(point.residuals, 0)
    for kind, name in (("line", "flow"), ("generator", "output"), ("hvdc", "transfer")):
        assert_close(point.value(kind), states[name].values)
    units = case.study.network.case.tables["generators"]
    cost = (point.dispatch * (units["cost"] + units["quadratic_cost"] * point.dispatch)).sum()
    assert [point.objective, result.objective] == pytest.approx([cost, cost], rel=1e-9)
