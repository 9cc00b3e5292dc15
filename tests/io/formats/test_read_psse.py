"""RAW files and their lists. The yardstick for flows is pypowsybl, which has a RAW reader of its own."""

import io
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import powerio
import pypowsybl as pp
import pytest

import pscopf
from grid_reading import GRIDS, assert_sound, by_label, contents, read, read_written
from powsybl_grids import RAW, assert_flows_match
from pscopf import InputError
from pscopf.io.psse.lists import read_lists

TEXT = RAW.read_text()
SAMPLES = Path(__file__).parents[4] / "shared" / "data" / "psse"
STAR = ("bus:1000001",)


def edited(folder, *changes):
    text = TEXT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return read_written(folder, text, "grid.raw")


def said(found, words):
    return any(words in finding.message for finding in found.findings)


def assert_same_flows_as_pypowsybl(path):
    case, network = read(path), pp.network.load(path)
    branches = [*network.get_branches().index]
    branches += [f"{key}#{side}" for key in network.get_3_windings_transformers().index for side in "123"]
    aliases = {
        "line": {key: (key[2:].replace(" ", ""),) for key in branches},
        "generator": {key: (key[1:].replace("-G", "-", 1).strip(),) for key in network.get_generators().index},
    }
    assert_flows_match(replace(case, aliases=aliases), network)


def test_everything_comes_over():
    case = read(RAW)
    assert_sound(case)
    network, lines = case.network, case.network.lines
    assert by_label(network.buses, "load") == {101: 0, 102: 0, 103: 90, 201: 0, 202: 90, 203: 70, 204: 10, 1000001: 0}
    assert by_label(network.generators, "schedule") == {"101-1": 150, "102-1": 90, "201-1": 20}
    assert by_label(case.idle, "maximum") == {"102-G2": 80}
    ratings = dict(zip(lines.label, zip(lines.rating, lines.rating_b, lines.rating_c, strict=True), strict=True))
    assert ratings["101-103-2"] == (110, 125, 110) and ratings["201-202-204-1#3"] == (40, 44, 48)
    assert by_label(lines, "circuit")["101-103-2"] == "2"
    assert by_label(lines, "susceptance")["103-203-1"] == pytest.approx(100 / (0.08 * 0.98 * 1.01))
    links = network.links
    assert [*zip(links.label, links.minimum, links.schedule, links.maximum, strict=True)] == [
        ("POLE 1", 20, 20, 20),
        ("CABLE", -40, 15, 40),
    ]
    assert [(each.line, each.minimum, each.maximum) for each in case.phase_shifters] == [("103-201-1", -15, 15)]
    assert case.out_of_service["line"] == ("102-201-2",) and case.out_of_service["bus"] == ("205",)
    assert len(case.aliases["line"]["201-202-204-1"]) == 3
    assert not case.has_costs and case.regions.tolist() == list("11122222")


def test_flows_are_pypowsybl_s():
    assert_same_flows_as_pypowsybl(RAW)


@pytest.mark.parametrize("version", ["psse34", "psse35"])
def test_later_versions_give_the_same_grid(version, tmp_path):
    module = powerio.parse(io.StringIO(TEXT), format="psse")
    later, first = read_written(tmp_path, powerio.emit(module, version).text, "later.raw").network, read(RAW).network
    for column in ("susceptance", "shift", "rating_b"):
        assert by_label(later.lines, column) == pytest.approx(by_label(first.lines, column))
    assert by_label(later.generators, "minimum") == by_label(first.generators, "minimum")


def test_spellings_that_powerio_misreads(tmp_path):
    assert contents(edited(tmp_path, ("101,102,'1 '", "101,-102,'1 '"))) == contents(read(RAW))
    short = edited(tmp_path, (",0.0,150.0,-100.0,1.03,0,300.0,0.0,1.0,0.0,0.0,1.0,1,100.0,300.0, 0.0,1,1.0", " / rest"))
    assert by_label(short.network.generators, "maximum")["101-1"] == 9999


def test_windings_out_of_service_and_impedance_correction(tmp_path):
    case = edited(
        tmp_path,
        ("'PORT T1',1", "'PORT T1',2"),
        ("50.0,-50.0,31,0", "50.0,-50.0,31,1"),
        ("0 / END OF IMPEDANCE", "1,-10,2.0,0,1.0,10,2.0\n0 / END OF IMPEDANCE"),
    )
    assert "201-202-204-1#2" in case.out_of_service["line"] and "201-202-204-1#3" in case.network.lines.label
    assert by_label(case.network.lines, "susceptance")["103-201-1"] == pytest.approx(100 / (0.07 * 1.2))


def test_a_link_s_losses_are_demand_where_it_delivers(tmp_path):
    network = edited(
        tmp_path, ("'POLE 1',1,0.0", "'POLE 1',1,25.0"), ("'CABLE',1,0.0", "'CABLE',1,30.0"), ("2,-15.0", "2,15.0")
    ).network
    shunt = by_label(network.buses, "shunt")
    assert (shunt[201], shunt[102]) == pytest.approx((25 * 0.0793701**2, 30 * (15 / 150) ** 2), rel=1e-5)
    assert by_label(network.links, "schedule")["CABLE"] == pytest.approx(-15.3)


def test_what_is_left_out_is_named(tmp_path):
    case = edited(
        tmp_path,
        ("0 / END OF FACTS", "'UPFC',101,102,1\n'OFF',101,103,0\n0 / END OF FACTS"),
        ("0 / END OF INDUCTION", "204,'M',1,1,2\n0 / END OF INDUCTION"),
        ("0 / END OF MULTI-TERMINAL", "'RING',1,0,0,1,101\n101,2\n0 / END OF MULTI-TERMINAL"),
        ("0 / END OF ZONE", "1,'Z'\n0 / END OF ZONE"),
    )
    for words in ("UPFC (bus 101 to 102)", "induction machine 204-M", "multi-terminal DC line RING", "ZONE section"):
        assert said(case, words)
    assert not said(case, "OFF")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 30,", "gives the version 30"),
        (TEXT[TEXT.index("202,203,'1 '") :], "", "ends in its branch data"),
        ("102,'G2'", "102,'1 '", "102-1: is listed twice"),
        ("202,203,'1 '", "202,999,'1 '", "999"),
        ("0.005,0.050", "0.005,O.050", "powerio cannot read it"),
        ("102,2,2,-15.0", "102,1,2,-15.0", "one converter of CABLE"),
        ("102,2,2,-15.0", "102,2,2,much", "line 56"),
        ("200.0,10.0,1,1.0", "5.0,10.0,1,1.0", "102-1: its least output is above"),
    ],
    ids=range(8),
)
def test_bad_files(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, (old, new))


def test_an_element_that_powerio_loses_is_noticed(monkeypatch):
    parse = powerio.parse
    without = TEXT.replace("204,'1 ',1,2,3, 10.0, 2.0,0.0,0.0,0.0,0.0,2,1\n", "")
    monkeypatch.setattr(powerio, "parse", lambda _, format: parse(io.StringIO(without), format=format))
    with pytest.raises(InputError, match="has 6 loads, and powerio read 5"):
        read(RAW)


def test_a_missing_library_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match="pip install powerio"):
        read(RAW)


def lists(folder, con=None, mon=None):
    files = []
    for suffix, text in (("con", con), ("mon", mon)):
        files.append(text and folder / f"list.{suffix}")
        if text:
            files[-1].write_text(text + "\nEND\n")
    return read_lists(read(RAW), *files, RAW.with_suffix(".sub"))


def losses(found):
    return {contingency.name: contingency.elements for contingency in found.contingencies}


def test_the_three_lists():
    found = read_lists(read(RAW), *(RAW.with_suffix(suffix) for suffix in (".con", ".mon", ".sub")))
    lost = losses(found)
    assert len(lost) == 11 and not found.findings
    assert lost["MILL TOWERS"] == ("line:101-103-1", "line:101-103-2") and lost["201-202-204-1"] == STAR
    assert (lost["HILL UNIT"], lost["POLE"]) == (("generator:102-1",), ("hvdc:POLE 1",))
    assert set(found.monitored) == {"101-102-1", "101-103-1", "101-103-2", "102-201-1", "103-201-1", "103-203-1"}
    out, back = found.interfaces
    assert out.lines == back.reversed == ("102-201-1", "103-201-1", "103-203-1")
    assert out.limit == out.outage_limit == back.limit == 170


@pytest.mark.parametrize(
    ("actions", "elements"),
    [
        ("OPEN BRANCH FROM BUS 204 TO BUS 201 TO BUS 202 CKT 1", STAR),
        ("TRIP BUS 203", ("bus:203",)),
        ("REMOVE LOAD 1 FROM BUS 203", ("load:203",)),
        ("REMOVE LOAD 1 FROM BUS 202\nREMOVE LOAD 2 FROM BUS 202", ("load:202",)),
        ("SET BUS 202 LOAD TO 0 MW", ("load:202",)),
        ("BLOCK VSCDC 'cable'\nOPEN LINE FROM BUS 102 TO BUS 201 CKT 2", ("hvdc:CABLE",)),
        ("remove unit g2 from bus 102", ("generator:102-G2",)),
    ],
)
def test_actions(actions, elements, tmp_path):
    assert losses(lists(tmp_path, f"CONTINGENCY A\n{actions}\nEND")) == {"A": elements}


@pytest.mark.parametrize(
    "action",
    [
        "CLOSE BRANCH FROM BUS 102 TO BUS 201 CKT 2",
        "REMOVE LOAD 1 FROM BUS 202",
        "DECREASE BUS 103 LOAD BY 10 MW",
        "ADD MACHINE G2 TO BUS 102",
        "OPEN LINE FROM BUS 101 TO BUS 102 CKT 7",
        "DISCONNECT BUS 7",
        "BLOCK TWOTERMDC 'POLE 2'",
    ],
)
def test_a_contingency_is_never_passed_on_in_part(action, tmp_path):
    good = "OPEN LINE FROM BUS 101 TO BUS 102"
    found = lists(tmp_path, f"CONTINGENCY GOOD\n{good}\nEND\nCONTINGENCY ODD\n{good}\n{action}\nEND")
    assert list(losses(found)) == ["GOOD"]
    assert said(found, "not checked: contingency ODD (")


def test_a_contingency_that_is_left_out_qualifies_every_verdict(tmp_path):
    (tmp_path / "odd.con").write_text("CONTINGENCY A\nTRIP BUS 204\nEND\nCONTINGENCY B\nTRIP BUS 7\nEND\nEND\n")
    study = {"network": {"case": RAW}, "security": {"outages": [], "contingency_file": tmp_path / "odd.con"}}
    result = pscopf.solve(study)
    for found in (result, pscopf.check(study), pscopf.check(result)):
        assert (found.security, found.secure) == ("unproven", False)
        assert re.match(".*UNPROVEN: .*a listed contingency was not checked\n", repr(found))


def test_a_three_winding_transformer_is_not_skipped_as_an_island(tmp_path):
    (tmp_path / "grid.raw").write_text(TEXT.replace("202,203,'1 '", "204,203,'1 ',0.01,0.9\n202,203,'1 '"))
    (tmp_path / "one.con").write_text("CONTINGENCY A\nOPEN LINE FROM BUS 201 TO BUS 202 TO BUS 204\nEND\nEND\n")
    security = {"outages": ["bus:201-202-204-1"], "contingency_file": tmp_path / "one.con", "islanding": "skip"}
    sizes = pscopf.check({"network": {"case": tmp_path / "grid.raw"}, "security": security}).answer.data.sizes
    assert (sizes["outage"], sizes["skipped"]) == (3, 0)


@pytest.mark.parametrize(("twin", "label"), [("101,103,'1 '", "101-103-1#2"), ("103,101,'1 '", "103-101-1")])
def test_two_branches_with_one_circuit_are_both_kept(twin, label, tmp_path):
    case = edited(tmp_path, ("101,103,'2 '", twin))
    (tmp_path / "a.con").write_text(
        "CONTINGENCY A\nOPEN LINE FROM BUS 101 TO BUS 103\nEND\nSINGLE\xa0BRANCH IN AREA 1\nEND", "utf-8"
    )
    found = read_lists(case, tmp_path / "a.con", None, None)
    assert list(losses(found)) == ["101-102-1", "101-103-1", label] and said(found, "several of branch 101-103-1")


def test_rules_repeated_names_and_what_follows_the_end(tmp_path, monkeypatch):
    twice = "CONTINGENCY A\nDISCONNECT BUS 204\nEND\nCONTINGENCY A\nDISCONNECT BUS 203\nEND\n"
    rules = "SINGLE UNIT IN AREA 2\nSINGLE TIE FROM AREA 1\nDOUBLE BRANCH IN ZONE 1\nSKIP\n203 TO 103 CKT 1\nEND\n"
    found = lists(
        tmp_path, twice + rules + "BUSDOUBLE BRANCH IN AREA 1\nEND\nCONTINGENCY LATE\nDISCONNECT BUS 202\nEND"
    )
    assert list(losses(found)) == ["A", "A (2)", "unit 201-1", "102-201-1", "103-201-1"]
    assert said(found, "BUSDOUBLE BRANCH IN AREA 1 is not understood") and said(found, "CONTINGENCY LATE is after")
    assert len(lists(tmp_path, "DOUBLE BRANCH IN AREA 1").contingencies) == 3
    monkeypatch.setattr("pscopf.io.psse.lists.MOST_CONTINGENCIES", 2)
    with pytest.raises(InputError, match="limit of 2 contingencies"):
        lists(tmp_path, "DOUBLE BRANCH IN AREA 1")


def test_monitoring(tmp_path):
    assert lists(tmp_path, mon="MONITOR TIES FROM AREA 1 TO KV 138").monitored == ("103-203-1",)
    assert len(lists(tmp_path, mon="MONITOR BRANCH FROM BUS 201 TO BUS 202 TO BUS 204 CKT 1").monitored) == 3
    assert lists(tmp_path, mon="MONITOR ALL BRANCHES").monitored is None
    unsure = lists(tmp_path, mon="MONITOR BRANCHES IN AREA 1\nMONITOR BRANCHES IN SUBSYSTEM TYPO")
    assert unsure.monitored is None and said(unsure, "no subsystem TYPO")
    blocks = "MONITOR INTERFACE A RATING 90 99 MW\n103 101 2\nEND\nMONITOR INTERFACE B RATING 5 MW\n101 102\n101 7\nEND"
    found = lists(tmp_path, mon=blocks)
    assert [(each.name, each.reversed, each.limit) for each in found.interfaces][:1] == [("A", ("101-103-2",), 90)]
    assert len(found.interfaces) == 2 and said(found, "interface B is left out")


def test_lists_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match="is not one"):
        read_lists(read(GRIDS / "four_bus.m"), RAW.with_suffix(".con"), None, None)
    with pytest.raises(InputError, match="cannot be read"):
        read_lists(read(RAW), tmp_path / "absent.con", None, None)
    with pytest.raises(InputError, match="none of its contingencies"):
        lists(tmp_path, "CONTINGENCY A\nDISCONNECT BUS 7\nEND")
    with pytest.raises(InputError, match="monitors no line"):
        lists(tmp_path, mon="MONITOR BRANCHES\n1 2\nEND")


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public PSS/E samples are not beside the checkout")
def test_public_samples(tmp_path):
    assert_same_flows_as_pypowsybl(SAMPLES / "psse-con" / "select_v33.raw")
    assert read(SAMPLES / "frankenstein_70.raw").network.links.schedule.tolist() == [-20]
    fourteen = read(SAMPLES / "IEEE_14_bus_completed_rev35.raw").network
    assert (len(fourteen.lines), fourteen.links.schedule.tolist()) == (20, [280, 209, 100])
    stations = (SAMPLES / "twoSubstations_rev35.raw").read_text()
    case = read_written(tmp_path, stations.replace("0.0000000,   0.0000000", "40.5, -3.5", 1), "stations.raw")
    assert len(case.network.lines) == 5 and not said(case, "open switches")
    assert (case.network.buses.x[0], case.network.buses.y[0]) == (-3.5, 40.5) and np.isnan(case.network.buses.x[1])
    blank = " " * 40
    rated = re.sub(r"(3,  5, '1 '.*0\.00010,)   0\.00", r"\1 55", stations, count=1)
    assert said(read_written(tmp_path, rated, "rated.raw"), "substation switch 1/3-5/1: is inside a bus")
    opened = stations.replace(f"3,  5, '1 ','{blank}',     2,     1", f"3,  5, '1 ','{blank}',     2,     0")
    opened = opened.replace("1.00000,0,  100.0,    37.150", "1.00000,1,  100.0,    37.150")
    assert said(read_written(tmp_path, opened, "opened.raw"), "bus 1: open switches")
    shared = stations.replace("     2,  5, 'B',", "     2,  4, 'B',")
    assert said(read_written(tmp_path, shared, "shared.raw"), "bus 2: elements in its substation share a breaker")
