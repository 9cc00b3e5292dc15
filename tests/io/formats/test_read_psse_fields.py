"""The rarer fields of a RAW file and its lists: each is read, or named in a finding."""

import io
import re

import powerio
import pytest

import pscopf
from grid_reading import by_label, contents, read, read_written
from powsybl_grids import RAW
from pscopf import InputError
from pscopf.io.inspection import Inspection
from pscopf.io.psse.lists import read_lists
from pscopf.io.psse.reader import bus_branch
from pscopf.io.psse.records import Records

EIGHT = RAW.read_text()
# 210 MW go from bus 1 to bus 2: half on a line of 150 MW, and half by way of bus 3.
FOUR = """0, 100.0, 33, 0, 0, 50.0
Four buses

1,'NORTH',230,3,1,1,1
2,'SOUTH',230,1,1,2,1
3,'TAP',230,1,1,1,7
4,'EAST',115,1,1,2,1
0 / buses
2,'1',1,1,1,200,0
4,'1',1,1,1,10,0
0 / loads
0 / shunts
1,'1',210,0,300,-300,1.0,0,100,0,1,0,0,1,1,100,500,0
0 / generators
1,2,'1',0,0.1,0,150,150,150
3,1,'1',0,0.05,0,250,250,250
3,2,'1',0,0.05,0,250,250,250
2,4,'1',0,0.1,0,50,50,50
2,4,'2',0,0.1,0,50,50,50
0 / branches
0 / transformers
0 / areas
0 / two-terminal
0 / VSC
0 / tables
0 / multi-terminal
1,2,'&1',1,3
0 / multi-section
Q
"""
TAP = ("0 / loads", "3,'1',1,1,1,20,0\n0 / loads")
SECOND_UNIT = (
    "0 / generators",
    "2,'1',80,10,90,-90,1.0,0,100,0,1,0,0,1,1,100,300,0,1,1,0,1,0,1,0,1,0,1\n0 / generators",
)
TYPE_2 = ("230,1,1,2,1", "230,2,1,2,1")


def changed(text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def grid(folder, text, *changes):
    return read_written(folder, changed(text, *changes), "grid.raw")


def lists(folder, case, **texts):
    for suffix, text in texts.items():
        (folder / f"list.{suffix}").write_text(text + "\nEND\n")
    return read_lists(
        case, *(folder / f"list.{suffix}" if suffix in texts else None for suffix in ("con", "mon", "sub"))
    )


def losses(found):
    return {each.name: set(each.elements) for each in found.contingencies}


def doubts(found):
    return {each.code.value: each.message for each in found.findings if each.code.effect == "unproven"}


def study(folder, **security):
    return {"network": {"case": folder / "grid.raw"}, "security": {"outages": [], **security}}


@pytest.mark.parametrize("islanding", ["skip", None])
@pytest.mark.parametrize("ends", ["1 TO BUS 2", "2 TO BUS 1"])
def test_a_multi_section_line_is_lost_whole(ends, islanding, tmp_path):
    found = lists(tmp_path, grid(tmp_path, FOUR), con=f"CONTINGENCY B\nOPEN LINE FROM BUS {ends} CKT &1\nEND")
    assert losses(found) == {"B": {"line:3-1-1", "line:3-2-1", "bus:3"}} and not found.findings
    keys = {"islanding": islanding} if islanding else {}
    check = pscopf.check(study(tmp_path, contingency_file=tmp_path / "list.con", **keys))
    assert check.security == "not secure" and "210" in repr(check)


@pytest.mark.parametrize("word", ["line:1-2-&1", "line:2-1-&1", "line:2-1#&1", "bus:1-2-&1"])
def test_a_study_names_a_multi_section_line(word, tmp_path):
    grid(tmp_path, FOUR)
    check = pscopf.check(study(tmp_path) | {"contingency": [{"name": "B", "elements": [word]}]})
    assert check.security == "not secure" and "210" in repr(check)


def test_a_study_s_interface_does_not_add_up_sections(tmp_path):
    grid(tmp_path, FOUR)
    with pytest.raises(InputError, match="'1-2-&1' stands for the lines 3-1-1, 3-2-1"):
        pscopf.check(study(tmp_path) | {"interface": [{"name": "I", "lines": ["1-2-&1"], "limit": 50}]})


@pytest.mark.parametrize(
    ("metered", "ends", "along", "against"),
    [(1, "1 2", (), ("3-1-1",)), (1, "2 1", ("3-1-1",), ()), (2, "1 2", ("3-2-1",), ()), (2, "2 1", (), ("3-2-1",))],
)
def test_a_multi_section_line_is_monitored(metered, ends, along, against, tmp_path):
    mon = f"MONITOR BRANCHES\n{ends} &1\nEND\nMONITOR INTERFACE I RATING 100 MW\n{ends} &1\nEND"
    found = lists(tmp_path, grid(tmp_path, FOUR, ("'&1',1", f"'&1',{metered}")), mon=mon)
    assert found.monitored == ("3-1-1", "3-2-1") and not found.findings
    assert (found.interfaces[0].lines, found.interfaces[0].reversed) == (along, against)
    assert list(doubts(lists(tmp_path, grid(tmp_path, FOUR, TAP), mon=mon))) == ["list-guessed"]


def test_sections_are_lost_alone_and_together(tmp_path):
    case, whole = grid(tmp_path, FOUR, TAP), {"line:3-1-1", "line:3-2-1", "bus:3"}
    found = losses(lists(tmp_path, case, con="SINGLE BRANCH IN KV 230"))
    assert found == {label: {f"line:{label}"} for label in ("1-2-1", "3-1-1", "3-2-1")} | {"1-2-&1": whole}
    assert "1-2-&1" not in losses(lists(tmp_path, case, con="SINGLE BRANCH IN KV 230\nSKIP\n2 TO 1 CKT &1\nEND"))
    one = "CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 3\nEND"
    assert losses(lists(tmp_path, case, con=one)) == {"A": {"line:3-1-1"}, "A (whole line)": whole}
    assert list(losses(lists(tmp_path, grid(tmp_path, FOUR), con=one))) == ["A"]


def test_a_multi_section_line_that_is_no_chain(tmp_path):
    case = grid(tmp_path, FOUR, ("'&1',1,3", "'&1',1,4"))
    con = "SINGLE BRANCH IN AREA 1\nCONTINGENCY B\nOPEN LINE FROM BUS 1 TO BUS 2 CKT &1\nEND"
    assert "multi-section line 1-2-&1" in case.warnings[0] and lists(tmp_path, case, con=con).unchecked == ("B",)


@pytest.mark.parametrize(
    ("selectors", "lines"),
    [
        ("AREA 1\nZONE 2", {"1-2-1", "3-1-1", "3-2-1", "2-4-1", "2-4-2"}),
        ("JOIN\nAREA 1\nZONE 2\nEND", {"2-4-1", "2-4-2"}),
        ("JOIN\nZONE 1\nZONE 2\nKV 115\nEND\nBUS 2", {"2-4-1", "2-4-2"}),
        ("OWNER 7\nBUS 1", {"3-1-1"}),
        ("BUS 1\nEND\nSUBSYSTEM S\nBUS 3", {"3-1-1"}),
    ],
)
def test_selectors_add_up_outside_a_join(selectors, lines, tmp_path):
    texts = {"con": "SINGLE BRANCH IN SUBSYSTEM S", "mon": "MONITOR BRANCHES IN SUBSYSTEM S"}
    found = lists(tmp_path, grid(tmp_path, FOUR), sub=f"SUBSYSTEM S\n{selectors}\nEND", **texts)
    assert set(found.monitored) == losses(found).keys() - {"1-2-&1"} == lines
    assert list(doubts(found)) == ["list-guessed"] * ("SUBSYSTEM" in selectors)


def test_a_unit_at_a_load_bus_is_a_doubt(tmp_path):
    grid(tmp_path, FOUR, SECOND_UNIT, ("'1',210", "'1',130"))
    check = pscopf.check(study(tmp_path, outages=["line:1-2-1"]))
    assert check.security == "unproven" and "generator 2-1" in doubts(check)["value-guessed"]
    grid(tmp_path, FOUR, SECOND_UNIT, ("'1',210", "'1',130"), TYPE_2)
    assert pscopf.check(study(tmp_path, outages=["line:1-2-1"])).security == "secure"


@pytest.mark.parametrize(("on", "types"), [(False, "2311"), (True, "3211")])
def test_the_copy_s_swing_bus_has_a_unit(on, types, tmp_path):
    grid(tmp_path, FOUR, SECOND_UNIT, TYPE_2)
    text = pscopf.solve(study(tmp_path) | {"generator": [{"match": ["1-1"], "on": on}]}).to_grid()
    assert "".join(line.split(",")[3] for line in text.split("\n")[3:7]) == types


@pytest.mark.parametrize(
    ("control", "source"),
    [
        ("1,0.8", {"least": -90, "most": 90, "voltage": 1}),
        ("2,0.8", {"least": -60, "most": 60, "voltage": 1}),
        ("3,-0.8", {"reactive": -60, "voltage": float("nan")}),
    ],
)
def test_a_renewable_unit_gives_no_more_than_it_does(control, source, tmp_path):
    case = grid(tmp_path, FOUR, SECOND_UNIT, TYPE_2, (",0,1\n0 / gen", f",{control}\n0 / gen"))
    units = case.network.generators
    assert (units.minimum[1], units.maximum[1], case.idle_capacity, doubts(case)) == (80, 80, {"2-1": 300}, {})
    found = case.electrical.sources.set_index("owner").loc["generator:2-1", list(source)]
    assert found.to_dict() == pytest.approx(source, nan_ok=True)
    farm = {"wind": [{"name": "w", "generator": "2-1", "forecast": 80}], "formulation": {"name": "opf"}}
    assert pscopf.solve(study(tmp_path) | farm).network.farms.capacity.tolist() == [300]


@pytest.mark.parametrize(
    ("fields", "sent", "loss"),
    [
        # MDC, RDC, SETVL, VSCHD, VCMOD and RCOMP, each for 1 kA.
        ("1,10,260,250,0,0", 260, 10),
        ("1,10,250,250,0,10", 250, 10),
        ("1,10,-250,250,0,0", 260, 10),
        ("1,10,-245,250,0,5", 255, 10),
        ("2,10,1000,250,0,0", 260, 10),
        ("2,10,1000,250,0,10", 250, 10),
        ("1,10,250,250,255,0", 260, 10),
    ],
)
def test_a_dc_line_s_modes(fields, sent, loss, tmp_path):
    case = grid(tmp_path, EIGHT, ("1,0.0,20.0,250.0,0.0,0.0", fields))
    assert by_label(case.network.links, "schedule")["POLE 1"] == pytest.approx(sent) and not doubts(case)
    assert by_label(case.network.buses, "shunt")[201] == pytest.approx(loss)


def test_converters(tmp_path):
    resistance = ("1,0.0,20.0,250.0", "2,0.0,1000,250.0"), ("101,1,25.0,5.0,0.0", "101,2,25.0,5.0,0.5")
    network = grid(tmp_path, EIGHT, *resistance, ("50.0,0.0,1.0,20.0", "50.0,100,1.0,20.0")).network
    assert by_label(network.buses, "shunt")[201] == pytest.approx(2)
    assert by_label(network.links, "maximum")["CABLE"] == pytest.approx(23.902, abs=1e-3)  # 100 A at 138 kV
    assert grid(tmp_path, EIGHT, ("'POLE 1',1,", "'POLE 1',,")).out_of_service["hvdc"] == ("POLE 1",)


def test_omitted_fields_take_their_defaults(tmp_path):
    case = grid(
        tmp_path, EIGHT, ("0.004,0.160", ",0.160"), ("0.98,0.0,0.0,190", ",,,190"), ("230.0,1,1,2,1,1.00", "230.0/")
    )
    lines = case.network.lines
    assert by_label(lines, "susceptance")["103-203-1"] == pytest.approx(100 / (0.08 * 1.01))
    assert (by_label(lines, "rating")["103-203-1"], case.regions[2], doubts(case)) == (190, "1", {})


def test_a_shifter_s_reactance_by_angle():
    table = ("0 / END OF IMPEDANCE", "1,-10,2.0,0,1.0,10,1.5\n0 / END OF IMPEDANCE")
    records = Records(Inspection(""), changed(EIGHT, ("-50.0,31,0", "-50.0,31,1"), table))
    curves = bus_branch(records, records.parsed()[1]).branches["reactance_by_shift"]
    assert curves.dropna().index.tolist() == ["103-201-1"]
    assert sum(curves["103-201-1"], ()) == pytest.approx((-10, 0.14, 0, 0.07, 10, 0.105))


@pytest.fixture(scope="module")
def later():
    return powerio.emit(powerio.parse(io.StringIO(EIGHT), format="psse"), "psse35").text.replace(", ", ",")


def test_sections_need_no_comments(later, tmp_path):
    for text in (EIGHT, later):
        assert contents(grid(tmp_path, re.sub("(?m)^0 / END.*", "0", text))) == contents(grid(tmp_path, text))


def test_a_load_s_parts(later, tmp_path):
    case = grid(tmp_path, later, ("90.0,20.0,0.0,0.0,0.0,0.0,1,1,0,0.0,0.0,0", "90,20,7,3,5,-2,1,1,0,30,0,1"))
    assert by_label(case.network.buses, "load")[103] == 90 + 7 + 5 - 30
    assert case.electrical.buses.loc["103", ["by_current", "by_impedance"]].tolist() == [7 + 3j, 5 + 2j]
    assert not doubts(case) and "net of its distributed" in "".join(case.warnings)


@pytest.mark.parametrize(
    ("old", "new", "code", "culprit"),
    [
        ("220.0,240.0,0.0", "220.0,240.0,260", None, ""),
        ("220.0,240.0,0.0", "220.0,240.0,180", "limit-dropped", "line 101-102-1:"),
        ("150.0,170.0,0.0", "150.0,170.0,90", "limit-dropped", "line 103-201-1:"),
        ("44.0,48.0,0.0", "44.0,48.0,30", "limit-dropped", "line 201-202-204-1#3:"),
        ("0.0,0.0,0.0,1,1,0.0", "0.0,0.1,0.0,1,1,0.0", "element-dropped", "line 101-102-1:"),
        ("0.0,3,0,0,15.0", "0.0,5,0,0,15.0", "flows-differ", "line 103-201-1:"),
        ("200.0,10.0,0,", "200.0,10.0,2,", "limit-dropped", "generator 102-1:"),
        ("0,100,35", "1,100,35", "element-dropped", "(IC)"),
        ("20.0,250.0", "20.0,0.0", "value-guessed", "DC line POLE 1:"),
    ],
)
def test_fields_that_are_not_used_are_named(old, new, code, culprit, later, tmp_path):
    found = doubts(grid(tmp_path, later, (old, new)))
    assert list(found) == [code] * bool(code) and culprit in found.get(code, "")


def test_a_table_for_impedances_between_buses_is_named(later, tmp_path):
    text = re.sub(r"(?m)^(201,202,204,.*)0$", r"\g<1>1", later)
    text = re.sub(r"(?m)^(0\.99,.*),0,0,0,(1.1,0.9,1.1,0.9,33),0", r"\1,1,0,0,\2,1", text)
    case = grid(tmp_path, text, ("0 / END OF IMPEDANCE", "1,0.9,2,0,1.1,3,0,0,0,0\n0 / END OF IMPEDANCE"))
    assert "transformer 201-202-204-1: its table" in doubts(case)["flows-differ"]


def test_an_ordinary_file_raises_no_doubt():
    assert not doubts(read(RAW))
