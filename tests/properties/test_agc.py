"""Participation factors sum to 1 over an area's survivors, in proportion to their weights. A lost unit's is 0."""

import numpy as np

from properties import BUILT_IN, SOLVED, Point, assert_close, for_each
from pscopf.formulations.names import DETERMINISTIC


def over_area(case, by_unit):
    """For each unit, the sum over its area."""
    members = case.in_area(case.network.generators.bus)
    return members.T @ members @ by_unit


def factors(case):
    """By (unit, outage), from the weights in the grid's table."""
    weight = case.study.network.case.tables["generators"]["participation"].to_numpy()[:, None] * case.survives(
        "generator"
    )
    return weight / np.maximum(over_area(case, weight), 1)


@for_each(BUILT_IN)
def test_the_model_shares_out_each_mismatch_among_the_survivors(case):
    on, output = case.survives("generator"), case.point.value("generator")
    moved = output - case.point.dispatch[:, None] * on
    assert_close(output[~on], 0)
    assert_close(moved, factors(case) * over_area(case, moved))
    assert len(case.outages) == 1 or np.abs(moved).max() > 1


@for_each([name for name in BUILT_IN if name != "opf"])
def test_the_models_factors_sum_to_one_and_a_lost_units_is_zero(case):
    """They are read off the model: one more MW from a unit that is then lost is 1 MW for the others to make up."""
    point, on, weights = case.point, case.survives("generator"), factors(case)
    for unit, label in enumerate(case.network.generators.label):
        more = Point(case, point.dispatch + np.eye(len(on))[unit], point.setpoint, point.correction)
        outage = case.network.outages.label[case.outages].tolist().index(f"generator:{label}")
        factor = (more.value("generator") - point.value("generator"))[:, outage]
        assert_close([factor.sum(), factor[unit]], [1, 0])
        assert_close(factor, weights[:, outage] * over_area(case, np.eye(len(on))[unit]))


@for_each([name for name in BUILT_IN if name not in DETERMINISTIC])
def test_the_model_shares_out_the_winds_reserve_by_the_same_factors(case):
    margin, on = case.point.margin("generator"), case.survives("generator")
    assert np.nanmax(margin) > 0
    for side in margin.transpose(2, 0, 1):
        assert (np.isnan(side) == ~on).all()
        assert_close(np.nan_to_num(side), factors(case) * over_area(case, np.nan_to_num(side)))


@for_each(SOLVED)
def test_a_result_shares_out_each_mismatch_among_the_survivors_at_any_error(case):
    result, on, network = case.result, case.survives("generator"), case.network
    share = result.data["share"].values
    assert_close(over_area(case, share), 1)
    assert (share >= -1e-9).all() and not share[factors(case)[:, 0] == 0].any()
    if not case.study.control.optimise_shares:
        assert_close(share, factors(case)[:, 0])
    states = result.states(case.errors, outages=result.data["outage"])
    assert (states.generator_on == on).all()
    same_area = case.in_area(network.generators.bus).T @ case.in_area(network.farms.bus)
    for errors, output in zip(case.errors, states.output.transpose("sample", ...).values, strict=True):
        moved = output - (result.dispatch.values - share * (same_area @ errors))[:, None] * on
        assert_close(moved, factors(case) * over_area(case, moved))
