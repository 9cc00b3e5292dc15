"""PyPSA's rarer attributes: each is read, or named in a finding whose code says whether it matters."""

import warnings

import pandas as pd
import pytest

import pscopf
from grid_reading import by_label, optimum, read

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
ENDS = {"bus0": "a", "bus1": "b"}


def two_buses(hours=1):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030", periods=hours, freq="h"))
    n.add("Bus", ["a", "b"], v_nom=380)
    n.add("Line", ["l1", "l2"], **ENDS, x=10, s_nom=60)
    n.add("Generator", "g", bus="b", p_nom=200, marginal_cost=pd.Series([10.0, 100.0][:hours], n.snapshots))
    n.add("Load", "d", bus="b", p_set=50)
    return n


def doubts(case):
    return [each.code.value for each in case.findings if each.code.effect == "unproven"]


def pypsa_cost(n):
    assert n.optimize(log_to_console=False)[1] == "optimal"
    return n.objective


@pytest.mark.parametrize(
    ("hours", "attributes", "capacity"),
    [
        (1, {"p_max_pu": 0.5}, 100),
        (2, {"p_max_pu": [0.5, 0.7]}, 100),
        (1, {"p_set": 50}, 100),
        (1, {"p_max_pu": 2}, 200),
    ],
)
def test_a_farm_s_capacity_is_p_nom(hours, attributes, capacity):
    n = two_buses(hours)
    n.add("Generator", "w", bus="a", p_nom=100, **attributes)
    study = {"network.case": n, "formulation.name": "opf", "wind": [{"name": "w", "generator": "w", "forecast": 50}]}
    result = pscopf.solve(study)
    assert (result.periods or [result])[0].network.farms.capacity.tolist() == [capacity]


def with_battery(n, charger, discharger):
    n.add("Bus", "cell")
    n.add("Store", "s", bus="cell", e_nom=100)
    n.add("Link", "in", bus0="b", bus1="cell", p_nom=30, **charger)
    n.add("Link", "out", bus0="cell", bus1="b", p_nom=40, **discharger)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(("charger", "discharger", "cost"), [(0.2, 0, 2800), (0, 0.25, 3700), (0.2, 0.25, 3700)])
def test_a_link_s_minimum_leaves_the_other_free(charger, discharger, cost):
    n = with_battery(two_buses(2), {"p_min_pu": charger}, {"p_min_pu": discharger})
    assert optimum(n) == pytest.approx(cost) == pypsa_cost(n)


def test_a_lossy_charger_s_minimum_is_named():
    case = read(with_battery(two_buses(2), {"p_min_pu": 0.2, "efficiency": 0.9}, {}))
    assert by_label(case.network.generators, "maximum")["s"] == -6
    assert any(each.code == "cost" and "Store s: while it must charge" in each.message for each in case.findings)


@pytest.mark.slow
def test_a_solved_store_s_schedule_is_what_the_grid_sees():
    n = with_battery(two_buses(2), {"efficiency": 0.9}, {"efficiency": 0.8})
    pypsa_cost(n)
    case = read(n)
    found = [by_label(case.at(hour).network.generators, "schedule")["s"] for hour in range(2)]
    assert found == pytest.approx([-30, 30 * 0.9 * 0.8])


def test_p_init_binds_in_a_single_snapshot():
    n = two_buses()
    n.add("Generator", "slow", bus="a", p_nom=100, marginal_cost=1, p_init=10, ramp_limit_up=0.2)
    assert optimum(n) == pytest.approx(30 + 20 * 10) == pypsa_cost(n)


@pytest.mark.slow
def test_a_solved_expansion_is_a_doubt_until_it_is_fixed():
    n = two_buses()
    n.lines[["s_nom_extendable", "capital_cost"]] = True, 1.0
    assert not doubts(read(n))
    pypsa_cost(n)
    assert n.lines.s_nom_opt.tolist() == [0, 0] and doubts(read(n)) == ["value-guessed"]
    n.optimize.fix_optimal_capacities()
    assert not doubts(read(n))


def test_a_solved_phase_shift_is_named():
    n = two_buses()
    n.add("Transformer", "t", **ENDS, x=0.1, s_nom=100, phase_shift_min=-5, phase_shift_max=5)
    assert not doubts(read(n))
    n.transformers_t["phase_shift_opt"] = pd.DataFrame({"t": 2.0}, n.snapshots)
    assert doubts(read(n)) == ["schedule-dropped"]


UNIT = {"bus": "a", "p_nom": 10}
OFF = UNIT | {"committable": True, "up_time_before": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hours", "kind", "attributes", "code"),
    [
        (1, "GlobalConstraint", {}, "limit-dropped"),
        (2, "GlobalConstraint", {"type": "operational_limit"}, "period-limit-dropped"),
        (2, "GlobalConstraint", {"type": "transmission_volume_expansion_limit"}, None),
        (1, "Generator", UNIT | {"e_sum_max": 5}, "limit-dropped"),
        (2, "Generator", UNIT | {"e_sum_min": 5}, "period-limit-dropped"),
        (1, "Generator", UNIT | {"p_nom_extendable": True, "p_nom_max": 5}, "value-guessed"),
        (1, "Generator", UNIT | {"p_nom_extendable": True, "p_nom_set": 5}, "value-guessed"),
        (1, "Generator", UNIT | {"p_nom_max": 5, "p_set": 8}, None),
        (2, "Generator", UNIT | {"maintainable": True}, "period-limit-dropped"),
        (1, "Generator", OFF | {"down_time_before": 1, "min_down_time": 3}, "limit-dropped"),
        (1, "Generator", OFF | {"ramp_limit_start_up": 0.5}, "limit-dropped"),
        (1, "Link", ENDS | {"p_nom": 10, "p_init": 0, "ramp_limit_up": 0.1}, "limit-dropped"),
        (1, "Transformer", ENDS | {"x": 1, "s_nom": 9, "phase_shift_min": 1, "phase_shift_max": 5}, "limit-dropped"),
    ],
)
def test_codes(hours, kind, attributes, code):
    n = two_buses(hours)
    n.add(kind, "odd", **attributes)
    found = doubts(read(n))
    assert code in found if code else not found
