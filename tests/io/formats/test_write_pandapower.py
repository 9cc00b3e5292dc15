"""pandapower networks with the answer in them, against its own DC and AC power flows."""

import json
import warnings

import numpy as np
import pytest

import pscopf
from grid_reading import GRIDS, by_label, read
from pandapower_networks import meshed
from written_grids import ac_grid, held_shifter, solved

with warnings.catch_warnings(action="ignore"):
    pandapower = pytest.importorskip("pandapower")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
OPINIONS = ("second-opinion", "flows-differ")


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


def with_a_changer(kind, **changer):
    """The meshed network, with one tap changer that turns the phase, and the label of its line."""
    net = meshed(pandapower)
    net.trafo.loc[0, "tap_step_degree"] = 0.0
    for column, value in changer.items():
        net[kind].loc[0, column] = value
    net.trafo3w.loc[0, "name"] = "First"
    return net, "Tapped" if kind == "trafo" else "First mv"


def study_of(net, **more):
    plain = {"network.rating_scale": 50, "formulation.name": "opf", "security.outages": []}
    return plain | {"network.case": net, "control.whole_taps": True} | more


IDEAL = {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 0.7}
SECOND = {"changer_type": "Ideal", "side": "hv", "neutral": 0, "min": -9, "max": 9, "pos": 1, "step_degree": 0.4}
CHANGERS = {
    "ideal, by degrees": ("trafo", "tap_pos", IDEAL),
    "ideal, by per cent": ("trafo", "tap_pos", {"tap_changer_type": "Ideal", "tap_side": "hv"}),
    "second": ("trafo", "tap2_pos", {f"tap2_{key}": value for key, value in SECOND.items()}),
    "ratio": ("trafo", "tap_pos", {"tap_step_degree": 60.0}),
    "symmetrical": ("trafo", "tap_pos", {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0}),
    "winding": ("trafo3w", "tap_pos", IDEAL),
    "star point": ("trafo3w", "tap_pos", {"tap_step_degree": 90.0, "tap_at_star_point": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "column", "changer"), CHANGERS.values(), ids=CHANGERS)
def test_a_shifter_stands_on_pandapower_s_taps(kind, column, changer):
    net, label = with_a_changer(kind, **changer)
    positions, degrees = read(net).tap_tables[label]
    assert positions.tolist() == list(range(-9, 10))
    for pair in ([0, 1], [7, 8], [17, 18]):
        shifter = {"line": label, "minimum": degrees[pair].min(), "maximum": degrees[pair].max()}
        result = pscopf.solve(study_of(net, phase_shifter=[shifter]))
        copy, expected = result.to_grid(), net[kind].copy()
        expected.loc[0, column] = result.data["tap"].item()
        assert copy[kind].equals(expected) and expected.loc[0, column] in positions[pair]
        # The second opinion holds this reading of the copy against rundcpp.
        reread = read(copy)
        assert [each.code for each in reread.findings if each.code in OPINIONS] == ["second-opinion"]
        assert np.degrees(by_label(reread.network.lines, "shift")[label]) == pytest.approx(result.shift.item())
        pandapower.rundcpp(copy, switch_rx_ratio=0.5)
        is_exact = copy.res_trafo["p_hv_mw"][0] == pytest.approx(result.data["flow"].sel(line="Tapped").item())
        assert is_exact != any("its taps change its reactance" in each for each in result.warnings)


@pytest.mark.slow
def test_without_whole_taps_the_position_stays():
    net, label = with_a_changer("trafo", tap_step_degree=60.0)
    shifter = held_shifter(label, read(net).tap_tables[label][1][2])
    result = pscopf.solve(study_of(net, phase_shifter=shifter, **{"control.whole_taps": False}))
    assert result.to_grid().trafo["tap_pos"].equals(net.trafo["tap_pos"])
    assert not any("reactance" in each for each in result.warnings)


@pytest.mark.slow
def test_a_unit_that_stops_is_out_of_service():
    rules = [{"match": ["Gas"], "committable": True, "minimum": 100.0}]
    result = pscopf.solve(study_of(meshed(pandapower), generator=rules))
    copy = result.to_grid()
    pandapower.rundcpp(copy, switch_rx_ratio=0.5)
    assert copy.gen["in_service"].tolist() == [False, True, False]
    assert copy.res_ext_grid["p_mw"].sum() == pytest.approx(result.dispatch.sel(generator="Import").item())
