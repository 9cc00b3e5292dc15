"""The AC check, against the AC power flows of PYPOWER, pypowsybl and PyPSA."""

import json
import re
import sys
import warnings
from dataclasses import replace

import numpy as np
import pypowsybl as pp
import pytest

import operating
import pscopf
from grid_reading import GRIDS, read
from powsybl_grids import RAW, label_of, merged_micro_grid
from pscopf.cli.main import main
from pscopf.results.result import Result
from pscopf.verification.ac import remedies
from pscopf.verification.ac.check import ac_check
from pscopf.verification.verifier import Verifier
from written_grids import ac_grid, held_shifter, solved

with warnings.catch_warnings(action="ignore"):
    from pypower.api import ppoption, runpf

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")


@pytest.fixture(scope="module")
def ieee30():
    return pscopf.solve(pscopf.load_study("ieee30", {"formulation": {"name": "scopf"}}))


def by_pypower(result, outage, losses):
    """The case with the outage's DC outputs and each unit's share of the losses. Farms and links are loads."""
    verifier, case, network = Verifier.of(result), result.to_grid(), result.network
    values, on = verifier.state(outage).values[:, 0], verifier.graph.survivors(outage)
    bus, units = case["bus"], network.generators
    rows = units.label.astype(int) - 1
    weight = units.participation * on.generator
    case["gen"][rows, 1], case["gen"][rows, 7] = (
        values[verifier.limits.generators] + losses * weight / weight.sum(),
        on.generator,
    )
    gen = case["gen"][rows]
    bus[:, 2:4] *= on.load[:, None]
    for at, power in (
        (network.farms.bus, -result.data["wind"].values),
        (network.links.from_bus, values[verifier.limits.links]),
        (network.links.to_bus, -values[verifier.limits.links]),
    ):
        np.add.at(bus[:, 2], at, power)
    branch = case["branch"][network.lines.label.astype(int) - 1]
    branch[:, 10] = on.line
    return {"version": "2", "baseMVA": case["baseMVA"], "bus": bus, "gen": gen, "branch": branch}


def assert_as_pypower(result, model, outage):
    """Buses at a reactive limit are given to PYPOWER as such. Their side of the set-point says which limit."""
    state = model.solve(outage)
    shunts = (model.buses["conductance"] * (np.abs(state.voltage) ** 2 - 1)).sum()
    case = by_pypower(result, outage, (state.at_start + state.at_end).real.sum() + shunts)
    gen, at = case["gen"], result.network.generators.bus
    off_target = (np.abs(state.voltage[at]) - gen[:, 5]) * gen[:, 7]
    limited = np.abs(off_target) > 1e-9
    gen[limited, 2] = np.where(off_target < 0, gen[:, 3], gen[:, 4])[limited]
    case["bus"][at, 1] = np.where(limited | (gen[:, 7] == 0), 1, 2)
    case["bus"][np.flatnonzero(case["bus"][:, 1] == 2)[0], 1] = 3
    theirs, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert np.abs(state.voltage) == pytest.approx(theirs["bus"][:, 7], abs=1e-5)
    assert state.at_start == pytest.approx(theirs["branch"][:, 13] + 1j * theirs["branch"][:, 14], abs=5e-3)
    assert state.at_end == pytest.approx(theirs["branch"][:, 15] + 1j * theirs["branch"][:, 16], abs=5e-3)
    reactive = theirs["gen"][gen[:, 7] > 0]
    assert ((reactive[:, 2] <= reactive[:, 3] + 1e-2) & (reactive[:, 2] >= reactive[:, 4] - 1e-2)).all()
    return limited.sum()


def test_outages_with_their_corrections_are_pypower_s(ieee30):
    model, outages = ac_grid(ieee30), ieee30.network.outages.label.tolist()
    corrected = ieee30.corrective.to_pandas().abs().sum(axis=1).idxmax()
    assert abs(ieee30.corrective.sel(outage=corrected)).max() > 0.1
    for label in ("base", corrected, "line:10", "generator:2", "load:8", "hvdc:19-22"):
        assert_as_pypower(ieee30, model, outages.index(label))


def test_taps_shifts_and_reactive_limits_are_pypower_s():
    result = solved("matpower:case118", 20, (5, 90), phase_shifter=held_shifter("8", 3.0))
    assert assert_as_pypower(result, ac_grid(result), 0) >= 3


def assert_as_pypowsybl(result, network, label):
    """pypowsybl shares the slack by the maximum output. It solves a copy that holds the answer."""
    settings = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8", "useActiveLimits": "false"}
    settings["generatorsWithZeroMwTargetAreNotStarted"] = "false"
    assert (
        pp.loadflow.run_ac(network, pp.loadflow.Parameters(provider_parameters=settings))[0].status.name == "CONVERGED"
    )
    state, lines = ac_grid(result).solve(0), result.network.lines.label.tolist()
    theirs = network.get_branches().dropna()
    ours = state.at_start[[lines.index(label(key)) for key in theirs.index]]
    assert ours == pytest.approx((theirs["p1"] + 1j * theirs["q1"]).to_numpy(), abs=0.02)


def by_maximum(case):
    units = case.network.generators
    return {"participation": dict(zip(units.label, units.maximum.tolist(), strict=True))}


@pytest.mark.slow
def test_a_cgmes_grid_is_pypowsybl_s():
    network = merged_micro_grid()
    units = network.get_generators()
    ids, target = units.index.tolist(), units["voltage_level_id"].map(network.get_voltage_levels()["nominal_v"]) * 1.02
    network.update_generators(id=ids, voltage_regulator_on=[False] * len(ids), target_q=[0.0] * len(ids))
    network.update_generators(id=ids, regulated_element_id=ids)
    network.update_generators(id=ids, target_v=target.tolist())
    network.update_generators(id=ids, voltage_regulator_on=units["voltage_regulator_on"].tolist())
    network.remove_extensions("activePowerControl", units.index.tolist())
    case = read(network)
    buses = case.network.buses.label
    result = solved(network, buses[1], (buses[0], buses[7]), control=by_maximum(case), schedule={"up_price": 1.0})
    assert_as_pypowsybl(result, result.to_grid(), lambda key: label_of(case, "line", key))


def test_units_that_pass_opposite_reactive_limits_at_first():
    network = pp.network.create_metrix_tutorial_six_buses_network()
    network.remove_extensions("activePowerControl", network.get_generators().index.tolist())
    case = read(network)
    result = Result._of(pscopf.check({"network": {"case": network}, "control": by_maximum(case)}).answer)
    assert_as_pypowsybl(result, result.to_grid(), lambda key: label_of(case, "line", key))


def test_a_raw_grid_is_pypowsybl_s(tmp_path):
    text = RAW.read_text().replace("'POLE 1',1", "'POLE 1',0").replace("'CABLE',1", "'CABLE',0")
    (tmp_path / "grid.raw").write_text(text.replace("1,2,1,0.0,0.0,2,'MILL", "1,2,1,0.002,-0.01,2,'MILL"))
    study = {"network": {"case": tmp_path / "grid.raw"}, "formulation": {"name": "opf"}, "schedule": {"up_price": 1.0}}
    result = pscopf.solve(study | {"control": by_maximum(read(RAW))})
    result.to_grid(tmp_path / "answer.raw")
    assert_as_pypowsybl(result, pp.network.load(tmp_path / "answer.raw"), lambda key: key[2:].strip())


@pytest.mark.slow
def test_a_pypsa_network_is_pypsa_s():
    with warnings.catch_warnings(action="ignore"):
        pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[220, 220, 110, 110], v_mag_pu_set=[1.02, 1, 1, 1.01])
    n.add("Line", "ab", bus0="a", bus1="b", x=20, r=3, b=1e-4, s_nom=300, num_parallel=2)
    n.add("Line", "cd", bus0="c", bus1="d", x=8, r=2, s_nom=300)
    plate = {"x": 0.12, "r": 0.01, "b": -0.02, "s_nom": 200, "tap_ratio": 1.03}
    n.add("Transformer", ["bc", "ad"], bus0=["b", "a"], bus1=["c", "d"], tap_side=[0, 1], phase_shift=[2, 0], **plate)
    n.add("Generator", ["coal", "gas"], bus=["a", "d"], p_nom=[300, 20], marginal_cost=[9, 1], control=["Slack", "PV"])
    n.add("Load", "city", bus="c", p_set=120, q_set=30)
    n.add("ShuntImpedance", "bank", bus="c", b=1e-3)
    result = solved(n, "b", ("a", "c"), control={"participation": {"coal": 1.0}})
    copy, state = result.to_grid(), ac_grid(result).solve(0)
    copy.pf()
    assert np.abs(state.voltage) == pytest.approx(
        copy.buses_t.v_mag_pu.iloc[0][["a", "b", "c", "d"]].to_numpy(), abs=1e-6
    )
    assert 2 * state.at_start[0] == pytest.approx(
        complex(copy.lines_t.p0["ab"].item(), copy.lines_t.q0["ab"].item()), abs=1e-3
    )


def test_what_is_found_and_what_is_left_unchecked(ieee30):
    every, worst, none = (ac_check([ieee30], outages=outages) for outages in ("all", 5, 0))
    outages = len(ieee30.network.outages) - 1
    assert (every.checked, every.unchecked, none.checked, none.unchecked) == (outages, 0, 0, outages)
    run = {case.outage for case in worst.cases}
    assert worst.checked + worst.unchecked == outages and 5 <= worst.checked < 20
    assert set(ieee30.data["binding_outage"].values) <= run
    model, first = ac_grid(ieee30), every.overloads[0]
    state = model.solve(ieee30.network.outages.label.tolist().index(first.outage))
    at = int(first.limit.removeprefix("line:")) - 1
    assert first.flow == pytest.approx(max(abs(state.at_start[at]), abs(state.at_end[at])), abs=1e-3)
    assert first.dc_flow <= first.rating + 1e-4 < first.flow and not every.passed and ieee30.secure
    low = every.voltages[0]
    assert (low.bus, low.outage, low.limit) == ("8", "line:10", 0.95) and low.voltage == min(
        case.lowest_voltage for case in every.cases
    )
    assert 0 < every.error.mean < every.error.largest < 5 and 1 < every.cases[0].losses < 4
    assert json.loads(json.dumps(every.to_dict(), allow_nan=False))["overloads"][0]["limit"] == first.limit


def raw_study(path, **network):
    return {
        "network": {"case": path, "outage_rating": "B", **network},
        "security": {"outages": ["line"]},
        "schedule": {"up_price": 1.0},
    }


def test_only_a_check_of_every_outage_is_secure():
    result = pscopf.solve(raw_study(RAW, rating_scale=2.0))
    some, every = ac_check([result], outages=3), ac_check([result], outages="all")
    assert (some.passed, some.secure, every.secure) == (True, False, True)
    assert not replace(every, cases=every.cases[:1]).secure


def test_a_case_with_no_solution_is_not_passed(tmp_path):
    weak = RAW.read_text().replace("202,203,'1 ',0.010,0.060", "202,203,'1 ',0.010,1.500")
    (tmp_path / "weak.raw").write_text(weak)
    found = ac_check([pscopf.solve(raw_study(tmp_path / "weak.raw", rating_scale=9.0))], outages="all")
    assert (
        "line:103-203-1" in [case.outage for case in found.unsolved] and found.cases[0].converged and not found.passed
    )


def test_limits_on_current_and_on_interfaces(tmp_path):
    (tmp_path / "amps.raw").write_text(RAW.read_text().replace("33, 0, 0,", "33, 1, 1,"))
    limit = [{"name": "export", "lines": ["101-103-1", "101-103-2"], "limit": 100.0}]
    plain, amps = (
        ac_check([pscopf.solve(raw_study(path) | {"interface": limit})], outages=0)
        for path in (RAW, tmp_path / "amps.raw")
    )
    assert amps.cases[0].loading < plain.cases[0].loading / 1.005  # every voltage is above 1 per unit
    [passed] = plain.overloads
    assert passed.limit == "interface:export" and passed.dc_flow == pytest.approx(100) and 100 < passed.flow < 103


@pytest.mark.slow
def test_a_raw_file_from_its_check_through_a_redispatch_to_the_ac_check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lists = {"contingency_file": RAW.with_suffix(".con"), "subsystem_file": RAW.with_suffix(".sub"), "outages": []}
    study = raw_study(RAW) | {"security": lists}
    before = pscopf.check(study, ac=True)
    assert (
        not before.answer.secure and before.ac.checked == 11 and "in the DC model; the AC check finds" in repr(before)
    )
    pscopf.solve(study).save("tight.nc")
    assert main(["check", "tight.nc"]) == 0 and main(["check", "--ac", "tight.nc"]) == 2
    assert "--grid FILE" in capsys.readouterr().err
    assert main(["check", "--ac", "tight.nc", "--grid", str(RAW), "--csv", "tables", "--report", "ac.html"]) == 1
    assert "NOT SECURE: the DC model's limits hold, but" in capsys.readouterr().out
    page = (tmp_path / "ac.html").read_text(encoding="utf-8")
    assert 'class="verdict insecure"' in page and "AC overloads" in page and "No redispatch" not in page
    assert "line:" in (tmp_path / "tables" / "ac_overloads.csv").read_text()
    assert main(["check", "tight.nc", "--csv", "tables"]) == 0 and not list((tmp_path / "tables").glob("ac_*"))
    capsys.readouterr()
    assert main(["check", "tight.nc", "--ac", "0", "--grid", str(RAW), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["ac"]["passed"], printed["ac"]["secure"], printed["ac"]["unchecked"]) == (True, False, 11)
    assert "leaves 11 outages unchecked" in printed["verdict"]


def test_a_margin_on_the_ratings_makes_the_dispatch_pass():
    tight, margin = (pscopf.solve(raw_study(RAW, rating_scale=scale)) for scale in (0.85, 0.8))
    assert not pscopf.check(tight, ac="all").secure and not pscopf.check(margin, ac="all").secure
    assert pscopf.check(margin, ac="all", ac_rating_scale=0.85).ac.secure


def test_every_period_is_checked(tmp_path):
    (tmp_path / "loads.csv").write_text("time,1,2\n2030-01-01 00:00,50,90\n2030-01-01 01:00,90,170\n")
    found = pscopf.check(raw_study(RAW) | {"periods": {"loads": tmp_path / "loads.csv"}}, ac=1).ac
    assert [case.time for case in found.cases] == ["2030-01-01 00:00"] * 2 + ["2030-01-01 01:00"] * 2
    assert found.unchecked == 20 and found.cases[0].losses != found.cases[2].losses


def test_bad_requests(ieee30, monkeypatch):
    with pytest.raises(pscopf.InputError, match="or a number of outages"):
        ac_check([ieee30], outages=-1)
    with pytest.raises(pscopf.InputError, match="is not as in the grid"):
        ac_check([ieee30], GRIDS / "four_bus.m")
    monkeypatch.setitem(sys.modules, "lightsim2grid.algorithm", None)
    with pytest.raises(pscopf.InputError, match="pip install lightsim2grid"):
        pscopf.check(ieee30, ac="worst")


def test_a_period_that_fails_in_ac_is_not_marked_secure(tmp_path):
    (tmp_path / "loads.csv").write_text("time,1\n2030-01-01 00:00,100\n2030-01-01 01:00,149\n")
    study = operating.study("raw-comment", {"periods.loads": tmp_path / "loads.csv"})
    assert pscopf.check(study).secure
    found = pscopf.check(study, ac="all")
    # One line of 150 MVA is left for 149 MW, and for the 22 Mvar that its own reactance takes.
    assert [period.security for period in found.periods] == ["secure", "not secure"]
    assert [period["secure"] for period in found.to_dict()["periods"]] == [True, False]
    assert "ac-overload" in operating.codes(found, "not secure")


def test_the_state_before_corrections_is_checked(tmp_path):
    """Unit 1 may cut the flow after an outage, but until then one line carries all of its 100 MW."""
    text = (operating.FOLDER / "farm-column" / "grid.m").read_text().replace("2 1 200 0", "2 2 200 0")
    (tmp_path / "grid.m").write_text(text.replace("0 0.1 0 110", "0 0.5 0 110"))
    settings = {
        "network": {"case": tmp_path / "grid.m", "rating_scale": 0.8},
        "security": {"outages": ["line"], "emergency_rating": 100 / 88},
        "generator": [{"match": ["1", "2"], "corrective": 50}],
    }
    result = pscopf.solve(settings)
    assert result.secure and result.dispatch.values == pytest.approx([100, 100])
    found = pscopf.check(result, ac="all", ac_rating_scale=0.8)
    worst = found.ac.overloads[0]
    # Across 0.5 pu that is 30 degrees, and 100 / cos(15 degrees) MVA at either end.
    assert (worst.phase, worst.rating, worst.flow) == (
        "immediate",
        pytest.approx(100),
        pytest.approx(103.528, abs=1e-3),
    )
    assert found.security == "not secure"


@pytest.mark.parametrize("is_line", [True, False])
def test_the_estimate_for_each_kind_of_remedy_is_the_power_flow_s_slope(is_line):
    """The estimate has the first bus make up a change in the losses."""
    study = {"network.case": "matpower:case14", "security.outages": [], "control": {"participation": {"1": 1}}}
    model = ac_grid(pscopf.solve(study))
    state, at = model.solve(0), 8

    def value(state):
        return max(abs(state.at_start[at]), abs(state.at_end[at])) if is_line else abs(state.voltage[at])

    moves = list(remedies._moves(model, state, at, is_line, 1))
    assert {"voltage", "tap"} <= {move.kind for move in moves} and (is_line or len({move.kind for move in moves}) == 3)
    for move in moves:
        step = (move.furthest - move.now) / 100
        back, on = (value(remedies._changed(model, move, move.now + way * step).solve(0)) for way in (-1, 1))
        assert 50 * (back - on) == pytest.approx(move.gain, rel=0.01, abs=2e-3 * is_line)  # its own tolerance, in MVA


def test_a_remedy_that_is_named_works_in_pypower():
    result = pscopf.solve({"network.case": "matpower:case9", "security": {"outages": ["line:9"]}})
    found = pscopf.check(result, ac="all").ac
    bus, setting, promised = re.search(
        r"at bus (\d) from \S+ to (\S+)\. That gives (\S+)", found.voltages[0].remedy
    ).groups()
    case = by_pypower(result, 1, found.cases[1].losses)
    case["gen"][int(bus) - 1, 5] = float(setting)
    lowest = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, 7].min()
    assert found.voltages[0].voltage < 0.9 < lowest == pytest.approx(float(promised), abs=1e-3)
