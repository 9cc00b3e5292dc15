"""What CGMES, UCTE and IIDM files say beyond buses and branches, on synthetic grids of two stations."""

import re
import shutil
import zipfile

import numpy as np
import pypowsybl as pp
import pytest

import pscopf
from assembling import lost
from grid_reading import GRIDS, by_label, read
from operating import codes

FOLDER = GRIDS / "powsybl"
ROOT_3 = np.sqrt(3)


def study(grid, *overlays):
    case = FOLDER / grid if isinstance(grid, str) else grid
    return pscopf.load_study({"network": {"case": case}, "security": {"outages": ["line"]}}, *overlays)


def failing(found):
    return found.violations.set_index(["limit", "outage"])["value"].to_dict()


def outages(found):
    return found.answer.data["outage"].values.tolist()[1:]


@pytest.mark.parametrize(
    ("grid", "limit_set", "amperes"),
    [
        ("two_limit_sets.zip", None, 140),
        ("two_limit_sets.zip", "winter", 160),
        ("two_selected_sets.xiidm", None, 140),
        ("two_selected_sets.xiidm", "WINTER", 1000),
    ],
)
def test_the_limit_set_that_holds(grid, limit_set, amperes):
    ratings = by_label(read(FOLDER / grid, limit_set=limit_set).network.lines, "rating")
    assert ratings == pytest.approx({"L1": ROOT_3 * 0.4 * amperes, "L2": ROOT_3 * 0.4 * 1000})


def test_a_set_that_the_file_passes_over_does_not_hold(tmp_path):
    (tmp_path / "grid.xiidm").write_text((FOLDER / "two_selected_sets.xiidm").read_text().replace("SUMMER,", ""))
    assert pscopf.check(study(tmp_path / "grid.xiidm")).secure


@pytest.mark.parametrize(
    ("grid", "settings", "message"),
    [
        ("two_limit_sets.zip", {"limit_set": "spring"}, "no limit set has 'spring'.*SUMMER"),
        ("low_limits.xiidm", {}, "low_limits.xiidm: pypowsybl"),
        ("two_hours", {"snapshot": "2026-01-15T04:30"}, "no time .* 2026-01-15T03:30:00, 2026-01-15T18:30:00"),
        ("two_limit_sets.zip", {"snapshot": 0}, "one time alone"),
    ],
)
def test_refusals(grid, settings, message):
    with pytest.raises(pscopf.InputError, match=message):
        read(FOLDER / grid, **settings)


def test_equipment_that_is_not_in_service():
    found = pscopf.check(study("not_in_service"))
    assert failing(found) == pytest.approx({("line:L1", "line:L2"): 240, ("line:L2", "line:L1"): 240})


def test_each_ssh_profile_is_a_period():
    day = pscopf.check(study("two_hours"), ac=1)
    assert [(str(each.answer.time)[11:16], each.secure) for each in day.periods] == [("03:30", True), ("18:30", False)]
    assert day.violations["value"].tolist() == pytest.approx([200] * 6)
    assert day.periods[1].ac.cases[0].loading == pytest.approx(400 / 3 / 150, rel=0.01)
    assert pscopf.check(study("two_hours", {"network.snapshot": "2026-01-15T04:30+01:00"})).secure


def test_times_that_are_not_one_grid_and_twins_are_refused(tmp_path):
    folder = shutil.copytree(FOLDER / "two_hours", tmp_path / "day")
    evening = (folder / "SSH_1830.xml").read_text()
    (folder / "SSH_1830.xml").write_text(re.sub(r'(L3_ACLS_T_1">\s*<[^>]*>)true', r"\1false", evening))
    with pytest.raises(pscopf.InputError, match=r"switching of L3 differs at 2026-01-15T18:30.*network.snapshot"):
        read(folder)
    (folder / "SSH_1830.xml").write_text(evening.replace("T18:30", "T03:30"))
    with pytest.raises(pscopf.InputError, match=r"SSH_0330.xml, SSH_1830.xml all give the set-points"):
        read(folder)


def test_a_limit_on_a_switch_leaves_the_verdict_unproven(tmp_path):
    found = pscopf.check(study("coupler.uct"))
    assert codes(found, "unproven") == ["limit-dropped"] and "switch FSUD_111 FSUD_112 1" in found.warnings[0]
    pp.network.load(FOLDER / "two_busbars.xiidm").save(tmp_path / "grid.zip", "CGMES")
    limit = b'<cim:OperationalLimitSet rdf:ID="_s"><cim:OperationalLimitSet.Equipment rdf:resource="#_coupler"/>'
    with zipfile.ZipFile(tmp_path / "grid.zip") as archive:
        (tmp_path / "set").mkdir()
        for name in archive.namelist():
            end = limit + b"</cim:OperationalLimitSet></rdf:RDF>" if "_EQ" in name else b"</rdf:RDF>"
            (tmp_path / "set" / name).write_bytes(archive.read(name).replace(b"</rdf:RDF>", end))
    assert any("switch coupler: has a limit" in warning for warning in read(tmp_path / "set").warnings)


def test_a_unit_with_a_blank_range_is_held():
    units = read(FOLDER / "blank_range.uct").network.generators
    assert (units.minimum.tolist(), units.maximum.tolist()) == ([0, 0], [4000, 0])
    assert pscopf.solve(study("blank_range.uct")).status == "infeasible"


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ({"contingency": [{"name": "bar", "elements": ["bus:BAR1"]}]}, "contingency:bar"),
        ({"security.outages": ["bus:bar1"]}, "bus:BAR1"),
        ({"security.outages": ["bus"], "security.exclude": ["bus:A_0"]}, "bus:BAR1"),
    ],
)
def test_a_busbar_fault_takes_that_bar_alone(settings, label):
    found = pscopf.check(study("two_busbars.xiidm", settings))
    assert failing(found) == pytest.approx({("line:L3", label): 240})
    assert "bus:B_0" not in outages(found)


def test_lines_behind_one_breaker_are_lost_together_and_alone():
    found, both = pscopf.check(study("shared_breaker.xiidm")), "contingency:line L1 and all behind its breakers"
    assert failing(found) == pytest.approx({("line:L3", both): 240})
    assert outages(found) == ["line:L1", "line:L2", "line:L3", both]
    assert pscopf.check(study("shared_breaker.xiidm", {"network.breakers": False})).secure
    works = {"planned_outage": [{"name": "works", "elements": ["line:L1", "line:L2"]}]}
    assert outages(pscopf.check(study("shared_breaker.xiidm", works))) == ["line:L3"]


def test_a_bar_with_part_of_the_load_is_unproven():
    network = pp.network.load(FOLDER / "two_busbars.xiidm")
    network.create_switches(id="q6", voltage_level_id="B", node1=0, node2=7, kind="BREAKER", open=False)
    network.create_loads(id="D2", voltage_level_id="B", node=7, p0=10.0, q0=0.0)
    assert pscopf.check(study(network)).secure
    found = pscopf.check(study(network, {"security.outages": ["bus:BAR1"], "network.rating_scale": 2}))
    assert codes(found, "unproven") == ["station-split"] and "only a part of the load" in found.warnings[-1]


def test_a_link_in_ac_emulation_follows_the_angles():
    found = pscopf.check(study("emulation.xiidm"), ac=0)
    assert found.answer.data["flow"].values == pytest.approx([220.9, 220.9, 158.2], abs=0.05)
    assert failing(found)["line:L1", "line:L2"] == pytest.approx(349.6, abs=0.05)
    assert found.ac.cases[0].loading == pytest.approx(220.9 / 250, abs=0.01)
    for words in (["hvdc"], ["hvdc:H"]):
        assert outages(pscopf.check(study("emulation.xiidm", {"security.outages": words}))) == ["line:H"]


def test_an_emulating_link_keeps_a_range_that_is_narrower_one_way():
    network = pp.network.load(FOLDER / "emulation.xiidm")
    network.create_extensions("hvdcOperatorActivePowerRange", id="H", opr_from_cs1_to_cs2=150, opr_from_cs2_to_cs1=400)
    found = pscopf.check(study(network, {"security.outages": ["load"]}))
    assert found.overloads.to_dict() == pytest.approx({"interface:range of H": 8.2}, abs=0.05)


@pytest.mark.slow
def test_no_tap_is_enough_once_its_reactance_counts():
    assert pscopf.solve(study("shifter.xiidm", {"security.outages": ["load"]})).status == "infeasible"


def test_a_shifter_is_ordered_to_a_tap_that_is_enough():
    """pypowsybl's flows on L at the taps 0 to 4 are 300, 284, 271, 262 and 256 MW."""
    result = pscopf.solve(study("shifter.xiidm", {"security.outages": ["load"], "network.rating_scale": 265 / 200}))
    copy = result.to_grid()
    pp.loadflow.run_dc(copy)
    assert result.secure and pscopf.check(result).secure and copy.get_phase_tap_changers()["tap"].item() >= 3
    assert copy.get_lines()["p1"].item() == pytest.approx(result.data["flow"].sel(line="L").item())
    assert copy.get_phase_tap_changer_steps().equals(
        pp.network.load(FOLDER / "shifter.xiidm").get_phase_tap_changer_steps()
    )


def test_the_ac_check_charges_a_line_that_is_open_at_one_end():
    found = pscopf.check(study("open_end.xiidm"), ac="all").ac
    assert not found.secure and found.voltages[0].voltage == pytest.approx(1.0682, abs=1e-4)


def test_the_ac_check_follows_a_unit_s_reactive_curve():
    result = pscopf.solve(study("reactive_curve.xiidm", {"network.rating_scale": 0.9}))
    found = pscopf.check(result, ac="all", ac_rating_scale=1).ac
    assert (found.voltages[0].voltage, found.overloads[0].flow) == pytest.approx((0.9343, 146.66), rel=1e-4)


@pytest.mark.parametrize(
    ("grid", "said"),
    [("mva.xiidm", "line L1, L2: has no rating in the copy"), ("seasons.xiidm", "none of its limit sets")],
)
def test_a_cgmes_copy_says_which_ratings_it_lost_and_has_no_old_state(grid, said, tmp_path, caplog):
    pscopf.solve(study(grid, {"security.outages": []})).to_grid(tmp_path / "copy.zip")
    assert said in caplog.text
    assert sorted(name[-7:] for name in zipfile.ZipFile(tmp_path / "copy.zip").namelist()) == [
        "SSH.xml",
        "_EQ.xml",
        "_TP.xml",
    ]


def test_an_iidm_copy_keeps_its_schema(tmp_path):
    pscopf.solve(study("schema_1_11.xiidm", {"security.outages": []})).to_grid(tmp_path / "copy.xiidm")
    assert "/iidm/1_11" in (tmp_path / "copy.xiidm").read_text()[:200]


@pytest.mark.slow
def test_the_set_points_alone_go_with_the_user_s_own_equipment(tmp_path, caplog):
    folder = shutil.copytree(FOLDER / "two_hours", tmp_path / "day")
    result = pscopf.solve(study(folder, {"network.load_scale": 0.5}))
    result.to_grid(tmp_path / "new_SSH.xml", period=1)
    assert "new_SSH.xml" not in caplog.text
    shutil.move(tmp_path / "new_SSH.xml", folder / "SSH_1830.xml")
    day = read(folder).timeline
    assert str(day.times[1]) == "2026-01-15T18:30:00" and day.columns["buses", "load"].sum(axis=1).tolist() == [
        240,
        200,
    ]


def test_an_outage_that_leaves_an_emulating_link_no_angles_is_unproven():
    both = {"contingency": [{"name": "both", "elements": ["line:L1", "line:L2"]}], "network.rating_scale": 2}
    found = pscopf.check(study("emulation.xiidm", both))
    assert codes(found, "unproven") == ["flows-differ"] and "beside it: contingency:both" in found.warnings[-1]


def ring_station():
    """At B, four breakers in a ring join L1, L2, L3 and the load, in that order."""
    network = pp.network.load(FOLDER / "shared_breaker.xiidm")
    network.remove_elements(["q1", "q2", "q3", "d1", "d2"])
    for name, (start, end) in {"a": (2, 6), "b": (6, 3), "c": (3, 4), "d": (4, 2), "bar": (4, 0)}.items():
        kind = "DISCONNECTOR" if name == "bar" else "BREAKER"
        network.create_switches(id=name, voltage_level_id="B", node1=start, node2=end, kind=kind, open=False)
    return network


def test_two_faults_at_once_open_a_ring_that_each_leaves_whole():
    assert outages(pscopf.check(study(ring_station()))) == ["line:L1", "line:L2", "line:L3"]
    both = {"contingency": [{"name": "both", "elements": ["line:L1", "line:L3"]}], "network.rating_scale": 2}
    found = pscopf.check(study(ring_station(), both))
    assert lost(found.answer.network)["contingency:both and all behind its breakers"] == [
        "line:L1",
        "line:L3",
        "load:B_0",
    ]


def test_a_study_s_own_farm_at_a_faulted_bar_is_in_doubt():
    farm = {"wind": [{"name": "hill", "bus": "BAR1", "forecast": 10, "capacity": 20}], "network.rating_scale": 2}
    found = pscopf.check(study("two_busbars.xiidm", farm, {"security.outages": ["bus:BAR1"]}))
    assert codes(found, "unproven") == ["station-split"]


def test_no_scale_on_ratings_stretches_an_emulating_link():
    network = pp.network.load(FOLDER / "emulation.xiidm")
    network.update_hvdc_lines(id="H", target_p=0.0, max_p=150.0)
    found = pscopf.check(study(network, {"network.rating_scale": 3}))
    assert found.overloads.to_dict() == pytest.approx({"interface:range of H": 600 - 349.61 - 150}, abs=0.01)
    assert codes(found, "unproven") == []


def test_a_generating_unit_that_is_not_in_service_stops_its_machine(tmp_path):
    folder = shutil.copytree(FOLDER / "not_in_service", tmp_path / "grid")
    text = (folder / "SSH.xml").read_text()
    (folder / "SSH.xml").write_text(text.replace('Equipment rdf:about="#_L3"', 'Equipment rdf:about="#_G_GU"'))
    assert len(read(folder).network.generators) == 0
