"""Starts and stops as MATPOWER and PyPSA files give them, on synthetic grids, against PyPSA's own optimiser."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pscopf
from grid_reading import by_label, read, read_written
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.io.tables.lists import read_rules
from pscopf.workflows.workers.folder import Portable

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
COMMITS = {"control.commitment": True}
# The third unit is idle.
TWO_BUS = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 50 0 0 0 1 100 1 100 20; 2 0 0 0 0 1 100 0 100 20];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 30 0; 2 11 7 2 40 0; 2 {} 3 2 10 0];
"""


def study(case, *overlays):
    return pscopf.load_study({"network.case": case, "formulation.name": "opf", "security.outages": []}, *overlays)


def committing(*units, **more):
    return {"generator": [{"match": list(units), "committable": True, **more}]}


def findings(case, *overlays):
    whole = study(case, {"network.second_opinion": "off"}, *overlays)
    return [each for each in assemble_periods(read(case, second_opinion="off"), whole)[1] if each.code != "agc"]


def said(case, *overlays):
    return "\n".join(each.message for each in findings(case, *overlays))


@pytest.mark.slow
def test_matpower_s_costs_of_starting_and_stopping(tmp_path):
    case = read_written(tmp_path, TWO_BUS.format(200))
    assert by_label(case.network.generators, "start_cost") == {"1": 0, "2": 11}
    assert by_label(case.idle, "stop_cost") == {"3": 3}
    result = pscopf.solve(study(tmp_path / "case.m", committing("2", "3")))
    assert result.objective == pytest.approx(50 * 10 + 200 + 7)
    result.to_grid(tmp_path / "copy.m")
    copy = read(tmp_path / "copy.m")
    assert by_label(copy.network.generators, "schedule") == pytest.approx({"1": 0, "3": 50})
    assert copy.idle.label.tolist() == ["2"]


@pytest.mark.parametrize("cost", ["NaN", "Inf", "-5"])
def test_an_odd_start_cost_matters_only_to_a_unit_that_is_committed(tmp_path, cost):
    assert read_written(tmp_path, TWO_BUS.format(cost)).findings == ()
    assert "STARTUP" not in said(tmp_path / "case.m", committing("2"))
    result = pscopf.solve(study(tmp_path / "case.m", committing("2", "3")))
    assert result.objective == pytest.approx(507 - 5 * (cost == "-5"))
    assert any("generator 3: STARTUP" in each for each in result.warnings) == (cost != "-5")


def test_a_table_of_units_may_give_hours_and_money_in_its_header(tmp_path):
    header = "match,Minimum up [hours],initial_hours (h),start_cost (€),reserve_up_price ($/MW/h),minimum_down (min)"
    (tmp_path / "units.csv").write_text(f"{header}\ngas,4,-5,300,6,30\n", encoding="utf-8")
    [(_, rule)], [unread] = read_rules(str(tmp_path / "units.csv"), None)
    assert (rule.minimum_up, rule.initial_hours, rule.start_cost, rule.reserve_up_price) == (4, -5, 300, 6)
    assert rule.minimum_down is None and "'minimum_down (min)'" in unread.message and unread.effect == "unproven"


def day(hours=1, **gas):
    """Gas is worth running at the two peaks, and coal at all but the trough."""
    n = pypsa.Network(name="day")
    n.set_snapshots(pd.date_range("2030-01-01", periods=8, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings *= hours
    n.add("Bus", ["a", "b"], v_nom=380)
    n.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=500)
    n.add("Generator", "import", bus="a", p_nom=200, marginal_cost=90)
    n.add("Generator", "pump", bus="a", p_nom=100, sign=-1, marginal_cost=30)
    n.add("Generator", "coal", bus="a", p_nom=100, p_min_pu=0.5, marginal_cost=20, committable=True, shut_down_cost=40)
    usual = {"p_nom": 100, "p_min_pu": 0.4, "marginal_cost": 50, "committable": True, "stand_by_cost": 15}
    n.add("Generator", "gas", bus="b", **usual | gas)
    n.add("Load", "town", bus="b", p_set=[90, 190, 180, 90, 10, 195, 100, 95])
    return n


RAMPS = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.2, "ramp_limit_start_up": 0.5, "ramp_limit_shut_down": 0.5}
GAS = {
    "costs": {"start_up_cost": 300, "shut_down_cost": 70, "up_time_before": 0},
    "costs by snapshot": {"start_up_cost": [0, 100, 0, 0, 0, 9000, 0, 0], "stand_by_cost": np.arange(8) * 40},
    "minimum up": {"min_up_time": 3, "up_time_before": 0},
    "minimum down": {"min_down_time": 3},
    "on before": {"min_up_time": 3, "up_time_before": 2},
    "off before": {"min_down_time": 3, "down_time_before": 1},
    "ramps": RAMPS | {"up_time_before": 0},
    "from a high output": RAMPS | {"p_init": 95},
    "from nothing": RAMPS | {"p_init": 0, "up_time_before": 0},
}


def pypsa_cost(n):
    assert n.optimize(log_to_console=False, mip_rel_gap=0)[1] == "optimal"
    return n.objective


@pytest.fixture(scope="module")
def plain_cost():
    return pypsa_cost(day(2))


@pytest.mark.slow
@pytest.mark.parametrize("gas", GAS.values(), ids=GAS)
def test_the_cost_is_pypsa_s(gas, plain_cost):
    result = pscopf.solve(study(day(2, **gas), COMMITS, {"solver.gap": 0}))
    assert result.objective == pytest.approx(pypsa_cost(day(2, **gas)), abs=1e-4)
    assert result.objective > plain_cost + 1, "these attributes do not bind"
    assert not any("switched on" in each or "starts from off, and" in each for each in result.warnings)


def test_findings_follow_the_units_that_a_study_commits(tmp_path):
    n = day(min_down_time=3, down_time_before=1)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=5, committable=True)
    assert findings(n) == list(read(n, second_opinion="off").findings)
    assert "Generator coal, gas: is taken as switched on" in said(n) and "gas: starts from off" in said(n)
    (tmp_path / "units.csv").write_text("match,committable\ngas,yes\n")
    for overlay in (committing("gas"), {"generator": [{"file": tmp_path / "units.csv"}]}):
        assert "Generator coal: is taken as switched on" in said(n, overlay) and "gas" not in said(n, overlay)
    assert said(n, COMMITS) == "day: Link cable: is taken as switched on; commitment is not optimised."


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        ({"p_nom_mod": 50}, "not by modules"),
        ({"sign": -1, "ramp_limit_start_up": 0.5}, "its sign is negative"),
        ({"p_set": 50}, "only while it is on"),
        ({"committable": False}, "stand_by_cost"),
        ({"ramp_limit_up": 0.2}, "PyPSA's ramp rows"),
        ({"up_time_before": 0, "p_init": 0, "ramp_limit_up": 0.7}, "p_init narrows"),
        ({"min_up_time": 2}, "as the longest"),
    ],
)
def test_what_pypsa_does_otherwise_is_said_under_commitment_alone(gas, words):
    n = day(**gas)
    n.snapshot_weightings.iloc[3] = 2
    assert words in said(n, committing("gas")) and words not in said(n, committing("coal"))


def test_a_later_start_keeps_the_file_s_initial_state_and_says_so():
    assert "coal, gas: begins in the state" in said(day(), COMMITS, {"periods.start": "2030-01-01 03:00"})


def test_an_inactive_unit_runs_only_if_the_study_says_and_then_has_the_file_s_times():
    n = day(2, active=False, min_up_time=3, start_up_cost=8)
    case = read(n, second_opinion="off")
    assert "gas" not in assemble_periods(case, study(n, COMMITS))[0][0].network.generators.label
    units = assemble_periods(case, study(n, committing("gas")))[0][0].network.generators
    assert [by_label(units, key)["gas"] for key in ("minimum_up", "start_cost", "initial_hours")] == [6, 8, -np.inf]


def test_a_resumed_folder_ignores_what_only_commitment_uses():
    def digest(n, *overlays):
        return Portable().settings(study(n, *overlays), read(n, second_opinion="off"), False)["network.case"]

    other = day(start_up_cost=np.arange(1, 9), min_up_time=3, up_time_before=2)
    assert digest(day()) == digest(other) and digest(day(), COMMITS) != digest(other, COMMITS)


@pytest.mark.slow
@pytest.mark.parametrize("gas", ["from a high output", "from nothing"])
def test_a_pypsa_copy_holds_the_plan(gas, tmp_path):
    result = pscopf.solve(study(day(**GAS[gas]), COMMITS))
    copy, plan = result.to_grid(tmp_path / "copy.nc"), result.dispatch.to_pandas()[["coal", "gas"]].to_numpy()
    assert (copy.generators_t.status[["coal", "gas"]].to_numpy() == (plan > 1)).all() and (plan < 1).any()
    copy.lpf()
    assert copy.lines_t.p0["ab"].to_numpy() == pytest.approx(result.data["flow"].values.ravel(), abs=1e-6)
    for overlay in ({}, COMMITS):
        again = pscopf.solve(study(tmp_path / "copy.nc", overlay))
        assert again.dispatch.values == pytest.approx(result.dispatch.values, abs=1e-6)
    trough = result.to_grid(period=4)
    assert trough.generators["active"][["coal", "gas"]].tolist() == (plan[4] > 1).tolist() != [True, True]
