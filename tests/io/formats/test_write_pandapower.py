"""pandapower networks with the answer in them, against its own DC and AC power flows."""

import json
import warnings

import numpy as np
import pytest

import pscopf
from grid_reading import GRIDS
from pandapower_networks import meshed
from written_grids import ac_grid, held_shifter, solved

with warnings.catch_warnings(action="ignore"):
    pandapower = pytest.importorskip("pandapower")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")


def test_the_copy_gives_our_flows(tmp_path):
    net = meshed(pandapower)
    pandapower.create_ext_grid(net, 3, min_p_mw=10, max_p_mw=10, name="Second")
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    rules = [{"match": ["Spare"], "on": True, "minimum": 5.0}, {"match": ["Must run"], "on": False}]
    for case in (net, tmp_path / "grid.json"):
        result = solved(case, "Works", ("South", "Port"), generator=rules, phase_shifter=held_shifter("Tapped", 2.0))
        result.to_grid(tmp_path / "answer.json")
        copy = pandapower.from_json(str(tmp_path / "answer.json"))
        pandapower.rundcpp(copy, switch_rx_ratio=0.5)
        ours = result.data["flow"].to_series()
        assert copy.res_line["p_from_mw"][:4].tolist() == pytest.approx(
            [2 * ours["Twin#1"], *ours[["line 1", "line 2", "line 3"]]], abs=1e-6
        )
        assert copy.res_trafo["p_hv_mw"].tolist() == pytest.approx([ours["Tapped"], 2 * ours["trafo 1#1"]], abs=1e-6)
        assert copy.res_ext_grid["p_mw"].sum() == pytest.approx(
            result.dispatch.sel(generator="Import").item(), abs=1e-6
        )
    assert len(net.sgen) == 2 and net.gen["in_service"].tolist() == [True, True, False]


def test_a_pandapower_file_that_names_code_is_not_loaded(tmp_path):
    document = json.loads((GRIDS / "pandapower_meshed.json").read_text())
    document["_object"]["extra"] = {"_module": "fractions", "_class": "Fraction", "_object": "1/3"}
    (tmp_path / "grid.json").write_text(json.dumps(document))
    with pytest.raises(pscopf.InputError, match="holds a Fraction object"):
        solved(tmp_path / "grid.json", "Works", ("South", "Port")).to_grid()


def test_the_ac_check_s_voltages_are_pandapower_s():
    net = meshed(pandapower)
    net.load["q_mvar"] = net.load["p_mw"] / 5
    result = solved(net, "Works", ("South", "Port"), {"load_scale": 1.0}, control={"participation": {"Import": 1.0}})
    copy, state = result.to_grid(), ac_grid(result).solve(0)
    copy.dcline.loc[1, ["min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]] = 0.0
    pandapower.runpp(copy, enforce_q_lims=True)
    theirs = copy.res_bus["vm_pu"].set_axis(copy.bus["name"])[result.network.buses.label[:-2]]
    assert np.abs(state.voltage[:-2]) == pytest.approx(theirs.to_numpy(), abs=1e-6)


def test_a_name_that_is_another_row_s_table_and_index():
    net = meshed(pandapower)
    dead = pandapower.create_bus(net, 110.0, name="Dead", in_service=False)
    net.gen.loc[0, "name"] = f"gen {pandapower.create_gen(net, dead, 7.0)}"
    result = solved(net, "Works", ("South", "Port"))
    copy = result.to_grid()
    assert copy.gen.loc[[0, 3], "p_mw"].tolist() == pytest.approx([result.dispatch.sel(generator="gen 3").item(), 7.0])
