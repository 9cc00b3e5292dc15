"""CGMES, UCTE and IIDM. pypowsybl builds and exports the grids, and its DC load flow is the yardstick."""

import bz2
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

from grid_reading import assert_sound, by_label, contents, read
from powsybl_grids import RAW, assert_flows_match, merged_micro_grid
from pscopf import InputError
from pscopf.io.powsybl import files

NETWORKS = {
    "tie lines": merged_micro_grid,
    "boundary lines": pp.network.create_micro_grid_be_network,
    "breakers and links": pp.network.create_four_substations_node_breaker_network,
    "shifter and links": pp.network.create_metrix_tutorial_six_buses_network,
    "lines between voltages": pp.network.create_ieee57,
}


def said(case, words):
    return any(words in warning for warning in case.warnings)


@pytest.fixture(scope="module")
def profiles(tmp_path_factory):
    path = tmp_path_factory.mktemp("cgmes") / "grid.zip"
    pp.network.create_four_substations_node_breaker_network().save(path, "CGMES")
    with zipfile.ZipFile(path) as archive:
        return path, {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("name", NETWORKS)
def test_flows_are_pypowsybl_s_and_the_network_is_unchanged(name):
    network = NETWORKS[name]()
    before = network.save_to_string()
    case = read(network)
    assert_sound(case)
    assert_flows_match(case, network)
    assert network.save_to_string() == before and not case.has_costs


def test_a_network_in_per_unit_is_the_same_grid():
    network = merged_micro_grid()
    plain = read(network)
    network.per_unit = True
    assert by_label(read(network).network.lines, "susceptance") == pytest.approx(
        by_label(plain.network.lines, "susceptance")
    )
    assert network.per_unit


def test_limits_shifters_and_other_names():
    network = merged_micro_grid()
    case = read(network)
    lines = case.network.lines
    at = lines.label.tolist().index("BE-Line_2")
    amperes = np.array([lines.rating[at], lines.rating_b[at], lines.rating_c[at]]) * 1000 / (np.sqrt(3) * 225)
    assert amperes == pytest.approx([1443, 1574, 1705])
    tie = network.get_tie_lines().iloc[0]
    [label] = case.aliases["line"][tie["boundary_line1_id"]]
    halves = network.get_loading_limits().reset_index().query("acceptable_duration < 0").set_index("element_id")
    tightest = halves.loc[[tie["boundary_line1_id"], tie["boundary_line2_id"]], "value"].min()
    kv = network.get_voltage_levels()["nominal_v"][
        network.get_boundary_lines()["voltage_level_id"][tie["boundary_line1_id"]]
    ]
    assert by_label(lines, "rating")[label] == pytest.approx(np.sqrt(3) * kv * tightest / 1000)
    assert case.aliases["line"]["BE-TR3_1"] == ("BE-TR3_1#1", "BE-TR3_1#2", "BE-TR3_1#3")
    shifter = next(each for each in case.phase_shifters if each.line == "BE-TR2_1")
    angles = network.get_phase_tap_changer_steps().loc["a708c3bc-465d-4fe7-b6ef-6fa6408a62b0", "alpha"]
    assert (shifter.minimum, shifter.maximum) == (-angles.max(), -angles.min())
    assert set(case.aliases["generator"]) == set(network.get_generators().index)
    assert {"PP_Brussels 380 kV", "BE-TR3_1"} <= set(case.network.buses.label)
    assert set(case.regions) == {"BE", "NL"}


def test_power_limits_count_as_they_are():
    lines = read(pp.network.create_eurostag_tutorial_example1_with_power_limits_network()).network.lines
    assert (lines.rating[0], lines.rating_b[0]) == (500, 500)


def test_state_ranges_places_and_wind():
    network = pp.network.create_four_substations_node_breaker_network()
    network.disconnect("LINE_S3S4")
    network.disconnect("GH1")
    network.create_extensions(
        "hvdcOperatorActivePowerRange", id="HVDC1", opr_from_cs1_to_cs2=50, opr_from_cs2_to_cs1=20
    )
    network.create_extensions("substationPosition", id="S2", latitude=48.0, longitude=2.0)
    case = read(network, wind_carriers=["HYDRO"])
    assert case.out_of_service["line"] == ("LINE_S3S4",) and case.idle.label.tolist() == ["GH1"]
    assert case.network.farms.label.tolist() == ["GH2", "GH3"]
    assert (case.network.links.minimum.tolist(), case.network.links.maximum.tolist()) == ([-20, -300], [50, 300])
    assert by_label(case.network.buses, "y")["S2VL1_0"] == 48
    assert case.aliases["bus"]["S1VL2_BBS2"] == ("S1VL2_0",)


def test_a_cgmes_set_as_a_zip_file_or_a_folder_of_them(profiles, tmp_path):
    path, members = profiles
    case = read(path)
    assert_flows_match(case, pp.network.load(path))
    # The file has no range for a link, and the one that pypowsybl makes up is not taken.
    assert case.network.links.minimum.tolist() == case.network.links.maximum.tolist() == [10, 80]
    assert said(case, "pypowsybl reports: Transformer 'TWT'") and not said(case, "left out")
    for name, data in members.items():
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            archive.writestr(name, data)
    assert by_label(read(tmp_path).network.lines, "susceptance") == by_label(case.network.lines, "susceptance")


def test_equivalent_injections_are_not_dispatched(tmp_path):
    merged_micro_grid().save(tmp_path / "grid.zip", "CGMES")
    units = read(tmp_path / "grid.zip").network.generators
    held = units.take(units.minimum == units.maximum)
    assert len(held) == 10 and held.minimum.tolist() == held.schedule.tolist() and held.schedule.max() > 90


def test_equipment_that_pypowsybl_does_not_convert_is_named(profiles, tmp_path):
    for name, data in profiles[1].items():
        orphan = b'<cim:EnergyConsumer rdf:ID="_ORPHAN"></cim:EnergyConsumer></rdf:RDF>'
        (tmp_path / name).write_bytes(data.replace(b"</rdf:RDF>", orphan) if "_EQ" in name else data)
    assert said(read(tmp_path), "did not convert them: EnergyConsumer ORPHAN")


def test_ucte_and_packed_iidm(tmp_path):
    network = pp.network.create_eurostag_tutorial_example1_network()
    network.remove_elements("GEN2")
    network.update_substations(id=["P1", "P2"], country=["FR", "FR"])
    network.save(tmp_path / "grid.uct", "UCTE", {"ucte.export.naming-strategy": "Counter"})
    case = read(tmp_path / "grid.uct")
    assert len(case.network.lines) == 4 and not said(case, "left out")
    assert_flows_match(case, pp.network.load(tmp_path / "grid.uct"))
    (tmp_path / "notepad.uct").write_text((tmp_path / "grid.uct").read_text(), encoding="utf-16")
    assert contents(read(tmp_path / "notepad.uct")) == contents(case)
    (tmp_path / "grid.xiidm.bz2").write_bytes(bz2.compress(network.save_to_string().encode()))
    assert contents(read(tmp_path / "grid.xiidm.bz2")) == contents(read(network))


def test_what_is_not_modelled_is_named():
    assert said(read(pp.network.create_ac_dc_monopolar_network()), "converter conv23, conv45")
    assert said(read(pp.network.load(RAW)), "drops a RAW file's ratings")
    network = pp.network.create_ieee9()
    battery = {"voltage_level_id": "VL1", "bus_id": "B1", "min_p": -9, "max_p": 9, "target_p": 4, "target_q": 0}
    network.create_batteries(pd.DataFrame(battery, index=pd.Index(["cell"], name="id")))
    case = read(network)
    assert said(case, "battery cell") and by_label(case.network.generators, "minimum")["cell"] == 4


def test_bad_files(profiles, tmp_path, monkeypatch):
    equipment = next(data for name, data in profiles[1].items() if "_EQ" in name)
    bad = {
        "eq.xml": (equipment, "no SSH profile"),
        "cut.zip": (profiles[0].read_bytes()[:500], "cannot be unpacked"),
        "other.xiidm": (b"<html/>", "pypowsybl cannot load it"),
    }
    for name, (data, message) in bad.items():
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match=f"{re.escape(name)}: .*{message}"):
            read(tmp_path / name)
    monkeypatch.setattr(files, "MOST_BYTES", 2 * profiles[0].stat().st_size)
    with pytest.raises(InputError, match="more than the limit"):
        read(profiles[0])
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match="pip install pypowsybl"):
        read(profiles[0])
