"""The plain power flow, against figures worked by hand and the laws that any state must obey."""

import numpy as np
import pytest
from hypothesis import given, settings

from grids import any_operated_examples, assembled, network_of, operation_for, random_operation
from laws import assert_lawful
from pscopf.uncertainty.sets import Box
from pscopf.verification.powerflow import CORRECTED, IMMEDIATE
from pscopf.verification.verifier import Verifier

both_routes = pytest.mark.parametrize("plain", [True, False])
NO_WIND = Box.forecast(0)
# Buses 1, 2 and 3 in a ring of equal lines, and 4 hanging from 3.
RING = network_of(
    [0, 0, 60, 30],
    [(0, 1, 0.1, 100), (1, 2, 0.1, 100), (0, 2, 0.1, 70), (2, 3, 0.1, 100)],
    [(0, 0, 300, 1), (1, 0, 100, 1)],
)


def losing(*elements, **more):
    return {"security.outages": [], "contingency": [{"name": "c", "elements": list(elements)}], **more}


def judge_of(network, keys, plain=True, overloads=(), **decisions):
    network, study = assembled(network, keys)
    return Verifier(network, study, operation_for(network, **decisions), dict(overloads), plain)


def living(verifier, outage=1, stage=CORRECTED):
    state = verifier.state(outage, stage)
    return pytest.approx(dict(zip(verifier.limits.label[state.alive], state.values[state.alive, 0], strict=True)))


def test_a_busbar_fault_takes_what_hangs_from_it_and_agc_backs_off():
    verifier = judge_of(RING, losing("bus:3"), dispatch=[50, 40], load_relief=[0, 0, 0, 10])
    assert living(verifier) == {"line:1": -17.5, "generator:1": -17.5, "generator:2": 17.5, "area:1": 0}
    assert (verifier.state(1).dark_load, verifier.state(1).splits) == (80, True)


def test_a_load_outage_loses_what_was_not_shed():
    verifier = judge_of(RING, losing("load:4", "generator:2", "line:3"), dispatch=[50, 30], load_relief=[0, 0, 5, 5])
    assert living(verifier) == {"line:1": 55, "line:2": 55, "line:4": 0, "generator:1": 55, "area:1": 0}
    assert (verifier.state(1).dark_load, verifier.state(1).splits) == (0, False)


@both_routes
@pytest.mark.parametrize(("labels", "limit"), [([1, 2, 3, 4], "generator:1"), ([7, 8, 9, 2], "area:2")])
def test_of_equal_pieces_that_with_the_lowest_bus_lives(plain, labels, limit):
    chain = network_of([0, 0, 0, 10], [(at, at + 1, 1, 99) for at in range(3)], [(0, 10, 50, 1)], bus_labels=labels)
    verifier = judge_of(chain, losing("line:2"), plain, dispatch=[10])
    assert verifier.worst_excess(NO_WIND, [0, 1]) == (pytest.approx(10), limit, "contingency:c")


@both_routes
def test_only_outages_that_split_an_area_are_skipped(plain):
    verifier = judge_of(RING, {"security.outages": ["line", "bus"], "security.islanding": "skip"}, plain)
    assert set(verifier.network.outages.label) - set(verifier.network.outages.label[verifier.covered()]) == {
        "line:4",
        "bus:3",
    }


@both_routes
def test_an_emergency_rating_holds_until_corrections_act(plain):
    def excess(factor, overloads=()):
        keys = losing("line:2", generator=[{"match": ["2"], "corrective": 99}])
        keys["security.emergency_rating"] = factor
        verifier = judge_of(network, keys, plain, overloads, dispatch=[90, 0], corrective_generation=[[0], [40]])
        assert verifier.stages(1) == (CORRECTED, IMMEDIATE)
        # AGC takes back half of the move from each unit.
        assert living(verifier) == {"line:1": 70, "generator:1": 70, "generator:2": 20, "area:1": 0}
        return verifier.worst_excess(NO_WIND, [0, 1]).megawatts

    network = network_of([0, 90], [(0, 1, 0.1, 70)] * 2, [(0, 0, 100, 1), (1, 0, 100, 1)])
    assert [excess(1.1), excess(1.1, {"line:1": 3}), excess(1.3)] == pytest.approx([13, 10, 0])


@both_routes
def test_an_interface_is_one_sided_and_counts_a_lost_line_as_nothing(plain):
    def worst(**interface):
        keys = losing("line:3", interface=[{"name": "i", **interface}])
        return judge_of(RING, keys, plain, dispatch=[90, 0]).worst_excess(NO_WIND, [0, 1])

    assert worst(lines=["1", "3"], limit=80) == (pytest.approx(10), "interface:i", "base")
    assert worst(lines=["1", "3"], limit=90, outage_limit=85) == (pytest.approx(5), "interface:i", "contingency:c")
    assert worst(reversed=["1", "3"], limit=0, outage_limit=0).megawatts == 0


@both_routes
def test_a_shifter_replaces_its_lines_shift_and_must_stay_in_range(plain):
    keys = losing("line:4", phase_shifter=[{"line": "3", "minimum": -2, "maximum": 2, "corrective": 2}])
    verifier = judge_of(RING, keys, plain, dispatch=[80, 10], shift=[1], corrective_shift=[[0], [1.5]])
    per_degree = 1000 / 3 * np.pi / 180
    assert [verifier.state(at).values[2, 0] for at in (0, 1)] == pytest.approx(
        [170 / 3 - per_degree, 117.5 / 3 - 2.5 * per_degree]
    )
    assert verifier.worst_excess(NO_WIND, [0, 1]) == (pytest.approx(0.5), "shifter:3", "contingency:c")


@both_routes
def test_an_unmonitored_line_may_carry_anything(plain):
    for unmonitored, excess in (([], 20), (["3"], 0)):
        verifier = judge_of(RING, losing("line:1") | {"security.unmonitored": unmonitored}, plain, dispatch=[90, 0])
        assert verifier.worst_excess(NO_WIND, [0, 1]).megawatts == pytest.approx(excess)


@both_routes
def test_a_cap_stops_the_wind_that_would_break_a_limit(plain):
    network = network_of([0, 90], [(0, 1, 0.1, 30)], [(1, 0, 100, 1)], farms=[(0, 25, 60)])
    verifier, errors = (
        judge_of(network, {"security.outages": []}, plain, dispatch=[70], wind=[20]),
        np.c_[[0, 5, 5.01, 30]],
    )
    assert verifier.broken(errors).tolist() == [False, False, True, True]
    assert (
        not verifier.with_operation(operation_for(verifier.network, dispatch=[70], wind=[20], cap=[30]))
        .broken(errors)
        .any()
    )
    assert verifier.with_operation(verifier.operation, {"line:1": 1}).broken(errors).tolist() == [
        False,
        False,
        False,
        True,
    ]


@both_routes
@pytest.mark.parametrize(("dispatch", "outage"), [(10, "line:3"), (np.nan, "base")])
def test_a_state_without_a_solution_is_infinitely_bad(plain, dispatch, outage):
    lines = [(0, 1, 0.1, 50), (0, 1, -0.1, 50), (0, 1, 0.2, 50)]
    network = network_of([0, 10], lines, [(0, 0, 50, 1)], farms=[(0, 0, 9)])
    verifier = judge_of(network, {"security.outages": ["line"]}, plain, dispatch=[dispatch])
    found = verifier.worst_excess(Box.forecast(1), range(4))
    assert (found.megawatts, found.outage) == (np.inf, outage)
    assert verifier.broken(np.zeros((2, 1))).all()


@settings(max_examples=12)
@given(any_operated_examples)
def test_every_state_is_lawful_at_any_wind(example):
    (network, study), rng = example.assembled(), np.random.default_rng(example.seed)
    verifier = Verifier(network, study, random_operation(network, rng), plain=True)
    assert_lawful(verifier, rng.normal(0, 30, len(network.farms)))
