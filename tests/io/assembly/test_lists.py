"""Contingencies, monitored lines and generator settings from tables."""

from pathlib import Path

import openpyxl
import pytest

from assembling import assembled, assert_same_network, lost, periods_of
from pscopf import InputError, load_study
from pscopf.io.cases import read_case
from pscopf.io.psse.lists import read_lists

TOWERS = {"Total loss": ["line:1", "line:2"], "Süd": ["line:3", "generator:3"]}
RULES = [
    {"match": ["*_CT"], "on": True, "minimum": 0, "up_bids": [[20, 35.5], [10, 60]]},
    {"match": ["D_PV", "1"], "maximum": "schedule", "ramp": 7.5},
]


def contingencies(path):
    found = lost(assembled({"security": {"outages": [], "contingency_file": path}}))
    return {label.removeprefix("contingency:"): sorted(words) for label, words in found.items() if words}


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "name,elements\nTotal loss,line:1; line:2\nSüd,line:valley generator:C_CT\n",
        "name,elements\nTotal loss,line:1,line:2\nSüd,Branch: 2-3,unit:3\n",
        "Outage list\n\nContingency;Type;Element\nTotal loss;line;1\nSüd;unit;3\nTotal loss;line;2\nSüd;branch;3\n",
        "Name\tLine 1\tLine 2\tGenerator\tOwner\nTotal loss\t1\t2\t\tus\n# a remark\nSüd\t3\t\t3\tthem\n",
        "name,From Bus,To Bus,Ckt,unit\nTotal loss,1,2,1.0,\n,1,2,2.0,\nSüd,3,2,,3.0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_contingencies_as_people_keep_them(table, text, encoding):
    assert contingencies(table(text, encoding=encoding)) == {name: sorted(words) for name, words in TOWERS.items()}


def test_with_no_names_each_row_is_a_contingency(tmp_path):
    path = workbook(tmp_path / "list.xlsx", [["line", "busbar"], [3, None], ["1; 2", None], [None, 4]])
    assert contingencies(path) == {"line:3": ["line:3"], "line:1 + line:2": ["line:1", "line:2"], "bus:4": ["bus:4"]}


def test_a_sheet_is_chosen_where_several_would_do(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "lists.xlsx", [["line"], [3]]))
    for row in (["line"], [4]):
        (book["watch"] if "watch" in book else book.create_sheet("watch")).append(row)
    book.save(path)
    with pytest.raises(InputError, match='Choose one in the study: `monitored_sheet = "Sheet"`'):
        assembled({"security.monitored_file": path})
    lines = assembled({"security": {"monitored_file": path, "monitored_sheet": "watch"}}).lines
    assert lines.label[lines.monitored].tolist() == ["4"]


def test_psse_lists_reach_the_network():
    raw = Path(__file__).parents[2] / "data" / "grids" / "psse" / "eight_bus.raw"
    files = [raw.with_suffix(suffix) for suffix in (".con", ".mon", ".sub")]
    case = read_case(load_study(raw).network)
    listed = read_lists(case, *files)
    keys = dict(zip(("contingency_file", "monitored_file", "subsystem_file"), files, strict=True))
    (period,), warnings = periods_of({"security": keys | {"outages": []}}, case)
    network, losses = period.network, lost(period.network)
    assert len(listed.contingencies) == len(losses) - 1 > 0
    assert all(losses[f"contingency:{entry.name}"] == list(entry.elements) for entry in listed.contingencies)
    assert set(network.lines.label[network.lines.monitored]) == set(listed.monitored)
    assert network.interfaces.label.tolist() == [entry.name for entry in listed.interfaces]
    assert {finding.message for finding in listed.findings} <= set(warnings)


def test_what_a_list_leaves_unread_or_unsaid_is_told(table):
    path = table("Winter list\nname,line,genrator\na,1,3\n,2,\n")
    unused, above, unnamed = periods_of({"security.contingency_file": path})[1]
    assert "not used: 'genrator'. Did you mean 'generator'?" in unused
    assert "above the header: line 1" in above
    assert "part of the one above: a" in unnamed


@pytest.mark.parametrize(
    "text", ["line\n2\nline:valley\n", "from_bus,to_bus,circuit\n2,1,2\n2,3,\n", "Name,Branch\nx,2\ny,3\n"]
)
def test_monitored_lines_add_to_the_study_s(table, text):
    lines = assembled({"security": {"monitored_file": table(text), "monitored": [5]}}).lines
    assert lines.label[lines.monitored].tolist() == ["2", "3", "5"]


@pytest.mark.parametrize(
    "text",
    [
        'match,on,minimum,maximum,ramp,up_bids\n*_CT,TRUE,0,,,20@35.5; 10@60\n"D_PV,1",,,schedule,7.5,\n',
        "Unit;On;Minimum (MW);Maximum;Ramp [MW/h];Up bids\n*_CT;yes;0;-;;20@35,5 | 10@60\nD_PV|1;;;Schedule;7,5;\n",
    ],
)
def test_a_table_of_settings_is_its_rows_as_entries(table, text):
    later = {"match": [1], "ramp": 9}
    found = assembled({"generator": [{"file": table(text)}, later]})
    assert_same_network(found, assembled({"generator": [*RULES, later]}))


def test_settings_from_a_workbook(tmp_path):
    path = workbook(tmp_path / "units.xlsx", [["unit", "on", "corrective"], [2, True, 2.5], [4, 0, None]])
    rules = [{"match": [2], "on": True, "corrective": 2.5}, {"match": [4], "on": False}]
    assert_same_network(assembled({"generator": [{"file": path}]}), assembled({"generator": rules}))


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("contingency_file", "name,line\na,1\nb,9\n", "line 3: the case has no line '9'"),
        ("contingency_file", "name,element\na,12\n", "line 2: '12' has no kind"),
        ("contingency_file", "name,line\na,1\nb,\n", "line 3: names no element"),
        ("contingency_file", "name,line\n,1\n", "line 2: has no name"),
        ("contingency_file", "name,unit,bus\na,3,3\n", "unclear whether the bus is lost"),
        ("contingency_file", "name,from,to\na,1,\n", "one end of a line"),
        ("contingency_file", "line,name\n1,towers, north\n", "more cells than the header"),
        ("contingency_file", "name,line\n", "no rows below it"),
        ("monitored_file", "1\n2\n", "has no header"),
        ("monitored_file", "from,to\n1,2\n", "line 2: '1-2' may be any of the lines 1, 2"),
        ("subsystem_file", "", "serves only a PSS/E"),
        ("file", "unit,ramp\n1,fast\n", r"line 2, column 'ramp': 'fast' is not a number. Correct it.$"),
        ("file", "unit,ramp\n1,5\n3,-5\n", "line 3: ramp: should be greater"),
        ("file", "unit,on\n1,maybe\n", "line 2: on: should be true or false"),
        ("file", "unit,up_bids\n1,20@9;5@8\n", "must not fall"),
        ("file", "unit,up_bids\n1,20\n", "not steps of MW@price"),
        ("file", "unit,ramp\nE_CT,5\n", "line 2: 'E_CT' matches no generator"),
        ("file", "unit;ramp\n1;1.250\n", "Write it with four decimals"),
        ("file", "unit,ramp\n1,5 kW\n", "in kW"),
        ("file", "unit,name,ramp\n1,A,5\n", "both give `match`"),
        ("file", "unit,maximum (kW)\n1,5\n", "needs a column `match`, and one or more of"),
    ],
)
def test_a_bad_list_is_refused_by_row(table, key, text, message):
    path = table(text)
    with pytest.raises(InputError, match=message):
        assembled({"generator": [{"file": path}]} if key == "file" else {f"security.{key}": path})
