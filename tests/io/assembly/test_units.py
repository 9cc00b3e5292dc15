"""Generator entries, the schedule, bids, stores and prices."""

from dataclasses import replace

import numpy as np
import pytest

from assembling import assembled, by_label, periods_of, ring, steps
from pscopf import InputError
from pscopf.grid.network import Farms, labels

INF = np.inf
STORE = {"name": "battery", "bus": "Birch", "power": 10, "energy": 30}


def units(*rules, **tables):
    return assembled({"generator": rules, **tables}).generators


def test_with_no_schedule_the_case_s_dispatch_is_kept_and_nobody_bids():
    (period,), warnings = periods_of()
    assert by_label(period.network.generators, "schedule") == {"1": 100, "3": 0, "4": 40}
    assert (len(period.network.bids), period.time, period.hours, warnings) == (0, None, 1, [])


def test_a_unit_switched_on_takes_its_place_and_its_cost_from_the_file():
    network = assembled({"generator": [{"match": ["B_CT"], "on": True}, {"match": [1], "on": False}]})
    assert by_label(network.generators, "schedule") == {"2": 0, "3": 0, "4": 40}
    assert network.cost(np.array([10.0, 60, 0])) == (40 * 10 + 7 * 10 + 3) + (30 * 60 + 2 * 60 - 50)


def test_later_entries_override_earlier_ones_key_by_key():
    found = units(
        {"match": ["*_CT", "D_PV"], "maximum": "schedule", "corrective": 5, "ramp": 30},
        {"match": ["3"], "maximum": 70, "corrective": 0},
    )
    assert by_label(found, "maximum") == {"1": 200, "3": 70, "4": 40}
    assert by_label(found, "corrective") == {"1": 0, "3": 0, "4": 5}
    assert found.ramp_up.tolist() == found.ramp_down.tolist() == [INF, 30, 30]


@pytest.mark.parametrize(("control", "weights"), [("range", [150, 7, 40]), ("equal", [1, 7, 1]), ({"4": 2}, [0, 7, 2])])
def test_other_units_keep_their_weights_from_the_limits_as_they_now_stand(control, weights):
    rules = {"match": [1], "minimum": 50}, {"match": [3], "participation": 7}
    assert units(*rules, control={"participation": control}).participation.tolist() == weights


def test_commitment_comes_first_and_entries_after(table):
    schedule = {"file": table("A_STEAM,2,C_CT\n90,12,0\n"), "commitment": "schedule"}
    (period,), warnings = periods_of({"schedule": schedule})
    assert by_label(period.network.generators, "schedule") == {"1": 90, "2": 12}
    assert warnings == [f"{schedule['file']}: units with no column have the schedule 0: D_PV."]
    assert units({"match": [3], "on": True}, {"match": [2], "on": False}, schedule=schedule).label.tolist() == [
        "1",
        "3",
    ]
    assert by_label(units(schedule={"file": schedule["file"]}), "schedule") == {"1": 90, "3": 0, "4": 0}


def test_a_farm_s_column_is_its_schedule_and_a_stranger_s_is_told(table):
    wind = [{"name": "sun", "generator": "D_PV", "forecast": 5}]
    file = table("1,2,3,D_PV,E_PV\n90,0,10,33,1\n")
    (period,), warnings = periods_of({"wind": wind, "schedule.file": file})
    assert (period.network.generators.schedule.tolist(), period.network.farms.forecast.tolist()) == ([90, 10], [5])
    assert period.network.farms.schedule.tolist() == [33]
    assert "power in 'E_PV' is left out" in warnings[-1] and "D_PV" not in str(warnings)


def test_every_unit_that_is_on_bids_both_ways_and_no_store_does():
    rules = [
        {"match": [1], "up_bids": [[20, 35], [10, 60], [5, 90]], "most_up": 25, "down_price": 4},
        {"match": [3], "most_down": 0},
    ]
    network = assembled({"schedule": {"up_price": 3, "down_price": -1}, "generator": rules, "storage": [STORE]})
    assert steps(network, "1") == [(1, 20, 35), (1, 5, 60), (-1, INF, 4)]
    assert steps(network, "3") == [(1, INF, 3), (-1, 0, -1)]
    assert set(network.generators.label[network.bids.generator]) == {"1", "3", "4"}


def test_a_later_price_replaces_earlier_steps_and_needs_no_schedule_table():
    network = assembled({"generator": [{"match": [1], "up_bids": [[20, 35]]}, {"match": [1], "up_price": 8}]})
    assert (steps(network, "1"), steps(network, "3")) == ([(1, INF, 8), (-1, INF, 0)], [(1, INF, 0), (-1, INF, 0)])


def test_costs_can_be_left_out():
    assert assembled({"schedule.generation_cost": False}).cost(np.array([50.0, 60, 10])) == 0


def test_a_case_without_costs_or_prices_moves_as_little_as_it_can():
    (period,), warnings = periods_of(case=ring(has_costs=False))
    assert (steps(period.network, "3"), period.network.cost(np.ones(3))) == ([(1, INF, 1), (-1, INF, 1)], 0)
    assert "least movement" in warnings[0]
    (period,), warnings = periods_of({"schedule.up_price": 5}, ring(has_costs=False))
    assert (steps(period.network, "3"), warnings) == ([(1, INF, 5), (-1, INF, 0)], [])


def test_a_store_is_a_unit_that_no_entry_matches():
    rules = [{"match": ["*"], "corrective": 5, "participation": 1}]
    network = assembled({"storage": [STORE], "generator": rules, "schedule.commitment": "schedule"})
    store = network.generators.take(network.stores.generator)
    assert [store.label, store.bus, store.minimum, store.maximum] == [["battery"], [1], [-10], [10]]
    assert [store.linear, store.participation, store.corrective, store.schedule] == [[0]] * 4
    assert (network.stores.energy, np.isnan(network.stores.initial)) == ([30], [True])
    assert "generator:battery" in network.outages.label


def test_the_study_s_prices_win_over_the_case_s():
    network = ring().network
    own = Farms(labels(["own"]), np.array([0]), np.ones(1), np.ones(1), np.array([3.0]))
    buses = replace(network.buses, shedding_price=np.array([INF, 900, INF, INF]), most_shed=np.full(4, 5.0))
    case = ring(network=replace(network, farms=own, buses=buses))
    wind = [{"name": name, "bus": 1, "forecast": 1, "capacity": 2} for name in "ab"]
    wind[1]["curtailment_price"] = 0
    kept = assembled({"wind": wind}, case)
    assert by_label(kept.farms, "curtailment_price") == {"own": 3, "a": INF, "b": 0}
    assert (kept.buses.shedding_price[1], kept.buses.most_shed[1]) == (900, 5)
    priced = assembled({"wind": wind, "control": {"curtailment_price": 8, "shedding_price": 500}}, case)
    assert by_label(priced.farms, "curtailment_price") == {"own": 8, "a": 8, "b": 0}
    assert (priced.buses.shedding_price.tolist(), priced.buses.most_shed[1]) == ([INF, 500, 500, 500], INF)


@pytest.mark.parametrize(("more", "told"), [({}, True), ({"participation": 0}, False), ({"maximum": 500}, False)])
def test_a_range_that_dwarfs_the_demand_is_told(more, told):
    warnings = periods_of({"generator": [{"match": [3], "maximum": 1e6} | more]})[1]
    assert ["range of generator 3 is more than 10 times" in warning for warning in warnings] == [True] * told


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"match": ["*_CC"]}, r"generator.1: '\*_CC' matches no generator"),
        ({"match": ["battery"]}, "Stores, units that became farms .* are not matched"),
        ({"match": ["D_PV"]}, "Stores, units that became farms .* are not matched"),
        ({"match": [2], "on": True, "maximum": "schedule"}, r"unit 2 \(B_CT\) has a minimum of 10 MW, above its max"),
        ({"match": [1], "down_price": -1}, "unit 1 .* must sum to at least 0"),
        ({"match": [2], "on": True, "most_up": 4}, "may move up by 4 MW, which does not reach its limits of 10 to 50"),
        ({"match": ["*"], "on": False, "corrective": -1}, "greater than or equal to 0"),
    ],
)
def test_an_entry_that_does_not_fit_the_case_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        units(rule, storage=[STORE], wind=[{"name": "sun", "generator": 4, "forecast": 5}])


def test_a_unit_whose_cost_is_faulty_cannot_be_switched_on():
    case = ring(idle=replace(ring().idle, linear=np.array([np.nan])))
    assert len(assembled(case=case).generators) == 3
    with pytest.raises(InputError, match="unit 2 is switched on, but its data in synthetic is faulty"):
        assembled({"generator": [{"match": [2], "on": True}]}, case)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,A_STEAM\n5,5\n", "both stand for generator 1"), ("1,3\n5,5\n6,6\n", r"has 2 rows.*\[periods\]")],
)
def test_a_schedule_that_says_two_things_is_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        assembled({"schedule.file": table(text)})
