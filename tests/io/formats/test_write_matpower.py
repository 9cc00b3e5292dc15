"""MATPOWER and RAW files with the answer in them, against PYPOWER's and pypowsybl's DC power flows."""

import io
import shutil
import warnings

import numpy as np
import powerio
import pypowsybl as pp
import pytest
from scipy.io import loadmat

import operating
import pscopf
from grid_reading import GRIDS, by_label, flows, read
from powsybl_grids import RAW, dc_flows
from pscopf.cli.main import main
from written_grids import assert_flows, held_shifter, solved

with warnings.catch_warnings(action="ignore"):
    from pypower.api import ppoption, rundcpf

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # PYPOWER uses numpy.matrix
FOUR_BUS = GRIDS / "four_bus.m"


def pypower_flows(case):
    """PYPOWER's own support for links is broken, so each becomes two loads, as MATPOWER makes it two units."""
    case = {name: np.array(case[name], float) for name in ("baseMVA", "bus", "gen", "branch", "dcline")}
    row = {number: at for at, number in enumerate(case["bus"][:, 0])}
    for start, end, on, sent, received in case.pop("dcline")[:, :5]:
        case["bus"][[row[start], row[end]], 2] += on * sent, -on * received
    result, success = rundcpf(
        case | {"baseMVA": case["baseMVA"].item(), "version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0)
    )
    assert success
    assert result["gen"][:, 1] == pytest.approx(case["gen"][:, 1], abs=1e-6)
    return {str(at + 1): flow for at, flow in enumerate(result["branch"][:, 13])}


@pytest.fixture(scope="module")
def busy():
    """The cheap wind is capped, load is shed, the first unit is off and the second has become a farm."""
    return solved(
        FOUR_BUS,
        40,
        (10, 35),
        wind=[{"name": "old", "generator": "wind", "forecast": 70.0, "curtailment_price": 0.0}],
        generator=[{"match": ["coal"], "on": False}, {"match": ["gas"], "maximum": 100.0}],
        phase_shifter=held_shifter("4", 3.0),
        control={"shedding_price": 900.0},
    )


def test_matpower_files_give_our_flows(busy, tmp_path):
    before = FOUR_BUS.read_bytes()
    copy = busy.to_grid(tmp_path / "answer.m")
    assert busy.data["shedding"].sum() > 1 and FOUR_BUS.read_bytes() == before
    assert_flows(busy, pypower_flows(copy))
    assert copy["gen"][:, 7].tolist() == [0, 1, 1, 1, 1] and copy["bus"][:, 1].tolist() == [2, 3, 4, 1, 1]
    assert copy["bus"][:2, 3] / np.array([1, copy["bus"][1, 2]]) == pytest.approx([0, 10 / 60.5])
    again = read(tmp_path / "answer.m").network
    assert_flows(busy, flows(again, by_label(again.generators, "schedule"), by_label(again.links, "schedule")))
    assert again.generators.name.tolist() == ["wind", "gas", "ridge"] and "O'Hare; 5%" in again.buses.name
    busy.to_grid(tmp_path / "answer.mat")
    assert_flows(
        busy,
        pypower_flows(
            {name: value for name, value in loadmat(tmp_path / "answer.mat", simplify_cells=True)["mpc"].items()}
        ),
    )


def test_a_cap_is_the_farm_s_maximum():
    farm = {"name": "gale", "bus": 10, "forecast": 400.0, "capacity": 500.0, "curtailment_price": 1.0}
    result = solved(FOUR_BUS, 40, (10, 35), wind=[farm])
    cap = result.data["cap"].sel(farm="gale").item()
    assert cap < 400 and result.to_grid()["gen"][-2:, 8].tolist() == [30, cap]


def test_a_stored_result_needs_the_grid_that_it_was_found_on(busy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = shutil.copy(FOUR_BUS, tmp_path / "own.m")
    solved(own, 40, (10, 35)).save("result.nc")
    own.rename("moved.m")
    stored = pscopf.load_result("result.nc")
    with pytest.raises(pscopf.InputError, match="grid="):
        stored.to_grid()
    assert_flows(stored, pypower_flows(stored.to_grid(grid="moved.m")))
    with pytest.raises(pscopf.InputError, match="is one of the inputs"):
        stored.to_grid("moved.m", grid="moved.m")
    own.write_text(FOUR_BUS.read_text().replace("0.01\t0.25", "0.01\t0.26"))
    with pytest.raises(pscopf.InputError, match="line 4: is not as in the grid"):
        stored.to_grid(grid=own)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", "ieee30", "--formulation", "opf", "--write-grid", "answer.m"]) == 0
    assert len(read("answer.m").network.links) == 2
    assert main(["solve", "ieee30", "--write-grid", "answer.xiidm"]) == 2
    assert "End its name in .m or .mat" in capsys.readouterr().err and not (tmp_path / "answer.xiidm").exists()


def test_one_period_of_several(tmp_path):
    (tmp_path / "loads.csv").write_text("time,1,2\n2030-01-01 00:00,30,60\n2030-01-01 01:00,90,140\n")
    store = {"name": "cell", "bus": 35, "power": 20.0, "energy": 40.0}
    result = solved(FOUR_BUS, 40, (10, 35), periods={"loads": tmp_path / "loads.csv"}, storage=[store])
    assert result.periods[1].dispatch.sel(generator="cell") > 1
    assert_flows(result.periods[0], pypower_flows(result.to_grid(period=0)))
    assert_flows(result.periods[1], pypower_flows(result.to_grid(period="2030-01-01 01:00")))
    for period, message in ((None, "holds one period"), (2, "from 0 to 1"), ("noon", "no period noon")):
        with pytest.raises(pscopf.InputError, match=message):
            result.to_grid(period=period)


def raw_answer(case):
    rules = [{"match": ["102-G2"], "on": True, "minimum": 20.0}, {"match": ["201-1"], "on": False}]
    cheap = {"match": ["102-1"], "down_price": -5.0}
    return solved(
        case,
        203,
        (101, 202),
        generator=[*rules, cheap],
        schedule={"up_price": 9.0},
        phase_shifter=held_shifter("103-201-1", -4.0),
    )


def test_a_raw_file_gives_our_flows_in_pypowsybl(tmp_path):
    result = raw_answer(RAW)
    text = result.to_grid(tmp_path / "answer.raw")
    _, theirs = dc_flows(pp.network.load(tmp_path / "answer.raw"), distributed=False)
    assert_flows(result, {key[2:].replace(" ", ""): flow for key, flow in theirs.items()}, 1e-5)
    assert "101,102,'1 ',0.005,0.050,0.04,200.0,220.0,240.0" in text and "'POLE 1',1,0.0,20.0" in text


def test_version_35_and_a_link_with_losses(tmp_path):
    later = powerio.emit(powerio.parse(io.StringIO(RAW.read_text()), format="psse"), "psse35").text.split("\n")
    end = next(at for at, line in enumerate(later) if "END OF V" in line)
    later[end:end] = ["'CABLE',1,30.0", "102,1,2,150.0,1.0,200.0,0,0,40.0", "202,2,2,15.0,1.0,200.0,0,0,50.0"]
    (tmp_path / "later.raw").write_text("\n".join(later))
    result = solved(
        tmp_path / "later.raw", 203, (101, 202), interface=[{"name": "low", "lines": ["103-203-1"], "limit": 55.0}]
    )
    assert abs(result.hvdc.sel(hvdc="CABLE") - 15.7) > 1
    result.to_grid(tmp_path / "answer.raw")
    again = read(tmp_path / "answer.raw").network
    assert_flows(result, flows(again, by_label(again.generators, "schedule"), by_label(again.links, "schedule")))
    assert by_label(again.generators, "maximum")["203-1"] == 30


def test_planned_outages_in_a_raw_file(tmp_path):
    (tmp_path / "loads.csv").write_text("time,1,2\n2030-01-01 00:00,50,90\n2030-01-01 01:00,50,90\n")
    out = {
        "name": "works",
        "elements": ["line:101-103-2", "line:201-202-204-1#2", "hvdc:POLE 1"],
        "start": "2030-01-01 01:00",
    }
    result = solved(RAW, 203, (101, 202), periods={"loads": tmp_path / "loads.csv"}, planned_outage=[out])
    result.to_grid(tmp_path / "answer.raw", period=1)
    again = read(tmp_path / "answer.raw").network
    assert again.lines.label.tolist() == result.periods[1].network.lines.label.tolist() and len(again.lines) == 8
    ours = flows(again, by_label(again.generators, "schedule"), by_label(again.links, "schedule"))
    assert_flows(result.periods[1], ours)


def test_a_new_link_keeps_its_buses_voltage_set_points(tmp_path, caplog):
    link = {"name": "new", "from_bus": 1, "to_bus": 9, "capacity": 50}
    result = pscopf.solve({"network": {"case": "matpower:case9"}, "security": {"outages": []}, "hvdc": [link]})
    case = result.to_grid(tmp_path / "copy.mat")
    assert case["dcline"][0, 7] == case["gen"][0, 5] == 1.04
    assert "toggle_dcline" in caplog.text


def test_a_copy_says_that_its_farms_become_ordinary_units(tmp_path, caplog):
    pscopf.solve(operating.study("farm-in-copy")).to_grid(tmp_path / "copy.m")
    assert "farm w: is an ordinary unit in the copy" in caplog.text
