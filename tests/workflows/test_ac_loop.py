"""Plans that hold in AC: two buses worked by hand, and written copies that pypowsybl judges."""

import json
import math

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest
from scipy.io import savemat

import operating
import pscopf
from ac_judge import AS_BUSES, worst_loadings
from pscopf.cli.main import main
from pscopf.io.cases import read_grid
from pscopf.model import pools
from pscopf.workflows.ac import loop

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")

# With 1 per unit at both ends of x = 0.5, a line carries 400 sin(δ/2) MVA, of which the share cos(δ/2) is MW.
# So 100 MVA hold this many, and the loop may leave a few tenths of a per cent.
MOST = 100 * math.cos(math.asin(0.25))
NEARLY_MOST = pytest.approx(MOST - 0.15, abs=0.15)


def two_buses(folder, *overlays, r=1e-7, stub=None, load=200):
    """Unit 1 is free, and unit 2 stands at the load. `stub` is the MW and MVAr of a load behind a line of 50 MVA."""
    buses = f"1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 {load} 0 0 0 1 1 0 220 1 1.1 0.9"
    lines = "; ".join([f"1 2 {r} 0.5 0 100 0 0 0 0 1 -360 360"] * 2)
    if stub:
        buses += f"; 3 1 {stub[0]} {stub[1]} 0 0 1 1 0 220 1 1.1 0.9"
        lines += "; 2 3 1e-7 0.001 0 50 0 0 0 0 1 -360 360"
    text = f"""function mpc = two
        mpc.version = '2'; mpc.baseMVA = 100; mpc.bus = [{buses}]; mpc.branch = [{lines}];
        mpc.gen = [1 0 0 999 -999 1 100 1 300 0; 2 0 0 999 -999 1 100 1 300 0];
        mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 50 0];"""
    security = {"outages": ["line:1", "line:2"], "ac": True}
    return pscopf.load_study(
        {"network.case": operating.written(folder, "two.m", text), "security": security}, *overlays
    )


def test_a_line_is_left_the_megawatts_beside_its_reactive_flow(tmp_path):
    result = pscopf.solve(two_buses(tmp_path))
    assert result.dispatch[0] == NEARLY_MOST and result.ac.secure and result.ac.rounds <= 3
    assert operating.headline(result) == "Optimal and secure in DC and AC"
    assert result.data["shadow_price"].sum() == pytest.approx(50)
    assert not pscopf.check(pscopf.solve(two_buses(tmp_path, {"security.ac": False})), ac="all").secure


def test_the_losses_are_demand_half_at_each_end(tmp_path):
    result = pscopf.solve(two_buses(tmp_path, {"schedule": {"losses": True}}, r=0.05))
    # Each line carries about half of unit 1's output, at 1 per unit.
    by_hand = 2 * 0.05 * (result.dispatch.values[0] / 200) ** 2 * 100
    assert result.network.buses.losses == pytest.approx([by_hand / 2] * 2, rel=0.03)
    assert result.dispatch.sum() - 200 == pytest.approx(result.ac.cases[0].losses, rel=0.005, abs=0.01)
    assert result.secure and "AC losses of" in repr(result)


def test_a_unit_keeps_room_for_the_losses_that_an_outage_adds(tmp_path):
    only = {"generator": [{"match": ["1"], "maximum": 90}, {"match": ["2"], "participation": 0}]}
    result = pscopf.solve(two_buses(tmp_path, only, r=0.1))
    added = result.ac.cases[1].losses - result.ac.cases[0].losses
    assert result.secure and added > 3 and float(result.dispatch[0]) + added == pytest.approx(90.2, abs=0.3)


def test_a_derated_unit_leaves_its_pool(tmp_path, monkeypatch):
    study = two_buses(tmp_path, {"generator": [{"match": ["1"], "maximum": 80, "participation": 900}]}, r=0.1)
    alone = pscopf.solve(study)
    monkeypatch.setattr(pools, "LEAST_MEMBERS", 1)
    assert alone.dispatch[0] < 79 and pscopf.solve(study).objective == pytest.approx(alone.objective)


@pytest.mark.parametrize(("stub", "cause"), [((10, 60), "reactive"), ((45, 30), "no dispatch")])
def test_what_no_redispatch_cures_is_named_and_the_rest_is_cured(stub, cause, tmp_path):
    result = pscopf.solve(two_buses(tmp_path, stub=stub))
    [left] = result.ac.overloads
    assert (left.limit, left.cause, left.flow) == ("line:3", cause, pytest.approx(math.hypot(*stub), abs=0.1))
    assert result.security == "not secure" and result.dispatch[0] == NEARLY_MOST


def test_shedding_cures_what_no_move_does(tmp_path):
    result = pscopf.solve(two_buses(tmp_path, {"control.shedding_price": 1000}, stub=(45, 30)))
    # The load keeps its power factor.
    assert result.ac.passed and result.shedding.sum() == pytest.approx(45 * (1 - 50 / math.hypot(45, 30)), abs=0.3)


def test_an_overload_that_is_paid_for_is_left_and_said(tmp_path):
    result = pscopf.solve(
        two_buses(tmp_path, {"security.overload_penalty": 10, "generator": [{"match": ["1"], "maximum": 120}]})
    )
    assert result.dispatch[0] == pytest.approx(120, abs=0.1) and "at more than the penalty" in " ".join(
        repr(result).split()
    )
    assert operating.codes(result, "not secure") == ["overload", "ac-overload"]


def test_the_states_before_and_after_corrections_are_both_held(tmp_path):
    moves = {"generator": [{"match": ["1", "2"], "corrective": 50}], "security.emergency_rating": 1.2}
    result = pscopf.solve(two_buses(tmp_path, moves))
    assert result.secure and {case.phase for case in result.ac.cases} == {"intact", "corrected", "immediate"}
    assert result.dispatch[0] == pytest.approx(120 * math.cos(math.asin(0.3)) - 0.2, abs=0.2)
    assert result.states().output.sel(generator="1", outage="line:1") == NEARLY_MOST


def test_a_unit_is_started_for_the_sake_of_ac(tmp_path):
    standby = {"generator": [{"match": ["2"], "committable": True, "minimum": 10, "initial_hours": -5}]}
    # A unit that is off holds no voltage, so bus 2 sags.
    study = two_buses(tmp_path, standby, load=92)
    assert pscopf.solve(pscopf.load_study(study, {"security.ac": False})).dispatch[1] == 0
    result = pscopf.solve(study)
    assert result.secure and result.dispatch.values == pytest.approx([82, 10], abs=1e-3)


def day(folder, hours=3):
    times = pd.date_range("2030-01-01", periods=hours, freq="h", name="time")
    pd.DataFrame({"1": np.resize([60, 200, 150], hours)}, times).to_csv(folder / "loads.csv")
    return {"periods.loads": folder / "loads.csv"}


@pytest.mark.parametrize("ramp", [{}, {"generator": [{"match": ["1"], "ramp": 90}]}])
def test_each_period_holds_and_survives_the_result_file(ramp, tmp_path):
    result = pscopf.solve(two_buses(tmp_path, day(tmp_path), ramp))
    assert result.dispatch.values[:, 0].tolist() == [pytest.approx(60, abs=1e-3), NEARLY_MOST, NEARLY_MOST]
    result.save(tmp_path / "plan.nc")
    again = pscopf.load_result(tmp_path / "plan.nc")
    assert again.secure and again.ac.checked == 6 and again.to_dict()["ac"] == result.to_dict()["ac"]


@pytest.mark.slow
def test_workers_find_the_same_plan(tmp_path):
    study = two_buses(tmp_path, day(tmp_path, 7))
    here, there = (pscopf.solve(study, workers=workers) for workers in (0, 1))
    assert there.ac.secure and there.dispatch.values == pytest.approx(here.dispatch.values)


WINDY = {
    "wind": [{"name": "ridge", "bus": 1, "forecast": 30, "capacity": 60}],
    "uncertainty": {"source": "gaussian", "std": 0.05},
}


@pytest.mark.parametrize(
    "name",
    [
        "robust-vertex",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("calibrated", "full-scenario", "discarding", "cvar")),
    ],
)
def test_the_wind_margin_lies_inside_the_derated_limit(name, tmp_path):
    result = pscopf.solve(two_buses(tmp_path, WINDY, {"formulation.name": name}))
    assert (
        result.secure
        and result.dispatch[0] + 30 < MOST - 0.5
        and "margins are those of the DC" in " ".join(repr(result).split())
    )
    # Half of each error stays at bus 1, where AGC takes it off unit 1.
    derating, risk = result.network.deratings.megawatts[0], pscopf.validate(result, 4000).probability
    sent = 100 - derating
    assert result.ac.worst_wind.excess == pytest.approx(400 * math.sin(math.asin(sent / 200) / 2) - 100, abs=1e-3)
    # Against the printed 100 MW, no sample would break a limit.
    assert risk <= 0.1 and (risk > 0 or name == "robust-vertex")
    if name == "calibrated":
        assert result.data.sizes["rung"] == 1 and result.certificate.epsilon == 0.1 and risk > 0.04


def test_an_excess_at_the_edge_of_the_wind_is_in_the_headline(tmp_path):
    result = pscopf.solve(two_buses(tmp_path, WINDY, {"uncertainty.std": 0.2}))
    assert result.ac.worst_wind.share > 0.005 and "ac-wind" in operating.codes(result, "caveat")
    assert f"passes a limit by {result.ac.worst_wind.share:.1%}" in operating.headline(result)


def test_a_margin_that_is_no_set_gets_a_wind_point_too(tmp_path, monkeypatch):
    monkeypatch.setattr(pscopf.formulations.names.added, "_registered", {})
    pscopf.formulation("four")(lambda rows, samples, epsilon: 4 + 0 * rows.slope.sum("farm"))
    result = pscopf.solve(two_buses(tmp_path, WINDY, {"formulation.name": "four"}))
    sent = float(result.dispatch[0]) + 30 + 4
    assert result.ac.worst_wind.excess == pytest.approx(400 * math.sin(math.asin(sent / 200) / 2) - 100, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "edit", "reason"),
    [
        ({"r": 0}, ("", ""), "the grid has no resistances"),
        ({}, ("-999 1 100", "-999 0 100"), "the grid has no voltage set-points"),
        ({"stub": (1, 90_000)}, ("", ""), "the intact grid's AC power flow has no solution"),
    ],
)
def test_a_grid_with_no_ac_power_flow_gets_its_dc_plan_unchecked(changes, edit, reason, tmp_path):
    study = two_buses(tmp_path, **changes)
    (tmp_path / "two.m").write_text((tmp_path / "two.m").read_text().replace(*edit))
    result = pscopf.solve(study)
    assert not result.secure and result.dispatch[0] == pytest.approx(100) and reason in " ".join(repr(result).split())
    assert "ac-unchecked" in operating.codes(result, "unproven") and not pscopf.check(result).secure


def test_a_plan_without_its_ac_check_is_never_secure(tmp_path, monkeypatch):
    study = two_buses(tmp_path)
    dc_only = pscopf.solve(pscopf.load_study(study, {"network.case": pscopf.solve(study).network}))
    assert dc_only.security == "unproven" and "no resistances or voltages" in operating.headline(dc_only)
    with pytest.raises(pscopf.InputError, match=r"security\.ac"):
        pscopf.build_model(study)
    monkeypatch.setattr(loop, "MOST_ROUNDS", 1)
    cut_short = pscopf.solve(study)
    assert cut_short.security == "not secure" and "The AC loop did not settle in 1 round." in cut_short.warnings


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    two_buses(tmp_path, stub=(10, 60))
    words = ["two.m", "--set", 'security.outages=["line:1"]']
    assert main(["solve", *words, "--ac", "--require-secure", "--json", "--out", "plan.nc", "--csv", "tables"]) == 1
    solved = json.loads(capsys.readouterr().out)["ac"]
    assert pd.read_csv("tables/ac_overloads.csv")["cause"].tolist() == ["reactive"]
    assert main(["check", "plan.nc", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["ac"]["cases"] == solved["cases"]
    assert (
        main(["report", "plan.nc", "--out", "plan.html"]) == 0
        and "no: reactive" in (tmp_path / "plan.html").read_text()
    )


def in_powsybl(case, path):
    tables = {name: case[name] for name in ("baseMVA", "bus", "gen", "branch")}
    savemat(path, {"mpc": tables | {"version": "2"}})
    return pp.network.load(path, {"matpower.import.ignore-base-voltage": "false"})


@pytest.mark.parametrize(
    ("case", "scale", "plain"), [("case9", 0.75, 5363.8), pytest.param("case39", 1.5, 42056.0, marks=pytest.mark.slow)]
)
def test_pypowsybl_finds_no_overload_in_the_written_copy(case, scale, plain, tmp_path):
    """`plain` is the cost that a separate implementation of the loop found."""
    network = {"case": f"matpower:{case}", "rating_scale": scale}

    def worst(ac):
        result = pscopf.solve({"network": network, "security": {"outages": ["line"], "islanding": "skip", "ac": ac}})
        grid, (branch, unit) = (
            in_powsybl(copy := result.to_grid(), tmp_path / "copy.mat"),
            (copy["branch"], copy["gen"]),
        )
        names = {tuple(map(int, name.split("-")[1:])): name for name in grid.get_branches().index}
        lost = [names[tuple(branch[int(label[5:]) - 1, :2])] for label in result.data["outage"].values[1:]]
        weights = pd.Series(result.network.generators.participation, [f"GEN-{bus:.0f}" for bus in unit[:, 0]])
        loading, unsolved = worst_loadings(grid, lost, weights)
        assert not unsolved
        return result, loading.max() / scale

    (result, held), (_, in_dc) = worst(True), worst(False)
    assert result.cost == pytest.approx(plain, rel=0.005) and not result.ac.overloads
    assert 0.995 < held < 1.0005 < 1.01 < in_dc


@pytest.mark.slow
def test_pypowsybl_finds_only_the_named_overloads_in_rts_gmlc_through_cgmes(tmp_path):
    case = read_grid(pscopf.load_study("matpower:case_RTS_GMLC").network, "").native
    in_powsybl(case, tmp_path / "rts.mat").save(tmp_path / "rts.zip", "CGMES", {"iidm.export.cgmes.cim-version": "100"})
    study = {"network": {"case": tmp_path / "rts.zip", "load_scale": 0.88}, "schedule.up_price": 1, "security.ac": True}
    (result := pscopf.solve(study)).to_grid(tmp_path / "copy.zip")
    grid, units = pp.network.load(tmp_path / "copy.zip", AS_BUSES), result.network.generators
    outages = [*grid.get_branches().index, *units.label, *grid.get_loads().index]
    loading, unsolved = worst_loadings(grid, outages, pd.Series(units.participation, units.label))
    named = {each.limit.removeprefix("line:"): each for each in result.ac.overloads}
    assert set(loading.index[loading > 1.005]) <= set(named) and all(each.cause != "active" for each in named.values())
    assert loading["LINE-202-206"] == pytest.approx(named["LINE-202-206"].flow / 175, abs=1e-3)
    assert "switch out the 100.0 MVAr reactor" in named["LINE-202-206"].remedy
    assert {f"line:{name}" for name in unsolved} <= {case.outage for case in result.ac.unsolved}


def test_a_replan_without_ac_claims_none(tmp_path):
    study = two_buses(tmp_path, day(tmp_path))
    pscopf.solve(study).save(tmp_path / "plan.nc")
    again = {"security.ac": False, "schedule": {"plan": tmp_path / "plan.nc", "replan_from": "2030-01-01 02:00"}}
    result = pscopf.solve(pscopf.load_study(study, again))
    assert result.security == "unproven" and not result.ac.secure
    assert "not checked in AC at 2030-01-01 02:00" in operating.headline(result)


def test_angle_limits_hold_in_ac(tmp_path):
    study = two_buses(tmp_path, {"network.angle_limits": True})
    (tmp_path / "two.m").write_text((tmp_path / "two.m").read_text().replace("-360 360", "-12 12"))
    in_dc = pscopf.check(pscopf.solve(pscopf.load_study(study, {"security.ac": False})), ac=0).ac.overloads[0]
    assert (in_dc.limit, in_dc.flow) == ("angle:1", pytest.approx(math.degrees(math.asin(math.radians(12)))))
    result = pscopf.solve(study)
    assert result.secure and result.dispatch[0] == pytest.approx(400 * math.sin(math.radians(12)) - 0.1, abs=0.1)


def test_with_no_agc_the_units_keep_room_for_added_losses(tmp_path):
    units = {"generator": [{"match": ["*"], "participation": 0}, {"match": ["1"], "maximum": 90}]}
    result = pscopf.solve(two_buses(tmp_path, units, r=0.1))
    added = result.ac.cases[1].losses - result.ac.cases[0].losses
    assert result.secure and added > 3 and float(result.dispatch[0]) + added * 90 / 390 == pytest.approx(90.3, abs=0.2)


@pytest.mark.parametrize("ramp", [{}, {"ramp": 500}])
def test_an_hour_that_cannot_supply_its_losses_holds_back_no_other(ramp, tmp_path):
    small = {"generator": [{"match": ["2"], "maximum": 100.2, **ramp}]}
    result = pscopf.solve(two_buses(tmp_path, day(tmp_path), small, r=0.05))
    assert [period.secure for period in result.periods] == [True, False, True]
    assert {each.cause for each in result.ac.overloads} == {"no dispatch"}


def test_a_limit_on_reserve_holds_back_no_line(tmp_path):
    result = pscopf.solve(two_buses(tmp_path, {"generator": [{"match": ["2"], "most_reserve_up": 0}]}, r=0.1))
    assert [(each.limit, each.cause) for each in result.ac.overloads] == [("generator:2", "no dispatch")]
