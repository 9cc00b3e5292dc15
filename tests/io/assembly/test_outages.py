"""Outages, contingencies and limits, and the names that lead to them."""

from dataclasses import replace

import numpy as np
import pytest

from assembling import assembled, by_label, lost, periods_of, ring
from pscopf import InputError
from pscopf.grid.network import labels
from pscopf.io.assembly.outages import select_outages
from pscopf.study.schema import Contingency, Interface, PhaseShifter, Security

FARM = {"name": "w", "bus": 3, "forecast": 10, "capacity": 30}
ALIASES = {"line": {"double": ("1", "2", "6")}, "bus": {"north": ("1",), "east": ("2",)}}


def losing(*elements, case=None):
    settings = {"security.outages": [], "contingency": [{"name": "c", "elements": elements}], "wind": [FARM]}
    return lost(assembled(settings, case))["contingency:c"]


def test_outages_come_by_kind_whatever_order_the_study_gives():
    kinds = ["parallel", "bus:4", "wind", "hvdc", "load", "generator", "line:3"]
    listed = [{"name": "c", "elements": ["bus:2", "wind:w"]}]
    network = assembled({"security.outages": kinds, "contingency": listed, "wind": [FARM]})
    singles = ["line:3", "generator:1", "generator:3", "generator:4", "load:2", "load:3", "load:4", "hvdc:1", "wind:w"]
    assert list(lost(network).items()) == [
        ("base", []),
        *((label, [label]) for label in [*singles, "bus:4"]),
        ("contingency:c", ["bus:2", "wind:w"]),
        ("contingency:parallel 1+2", ["line:1", "line:2"]),
    ]
    assert network.outages.kind.tolist() == [label.partition(":")[0] for label in network.outages.label]


def test_a_stored_network_gets_the_outages_that_assembly_gives():
    security = Security(outages=("line", "generator", "bus"), exclude=("line:2",))
    network = assembled({"security": security.model_dump()})
    assert lost(select_outages(ring().network, security)) == lost(network)
    assert len(network.outages) == 1 + 4 + 3 + 4


@pytest.mark.parametrize(
    ("exclude", "left"),
    [
        (["contingency"], ["parallel 1+2"]),
        (["parallel"], ["a", "b"]),
        (["contingency:a", "contingency:parallel 1+2"], ["b"]),
    ],
)
def test_contingencies_can_be_excluded(exclude, left):
    listed = [{"name": name, "elements": ["line:3"]} for name in "ab"]
    network = assembled({"security": {"outages": ["parallel"], "exclude": exclude}, "contingency": listed})
    assert network.outages.label.tolist() == ["base", *(f"contingency:{name}" for name in left)]


@pytest.mark.parametrize(
    ("word", "line"),
    [("4", 4), ("valley", 3), ("2-3", 3), ("3 - 2", 3), ("1-2#2", 2), ("Cedar-Dale-End", 4), ("north-east#1", 1)],
)
def test_a_line_is_named_by_label_by_name_or_by_its_ends(word, line):
    assert losing(f"line:{word}", case=ring(aliases=ALIASES)) == [f"line:{line}"]


def test_the_file_s_own_circuit_marks_come_before_counting():
    network = ring().network
    marked = replace(network, lines=replace(network.lines, circuit=labels(["2", "B", "1", "1", "1"])))
    assert losing("line:1-2#2", "line:2-1#B", case=ring(network=marked)) == ["line:1", "line:2"]


def test_an_owner_s_name_for_several_circuits_means_each_alone_but_all_in_a_contingency():
    case = ring(aliases=ALIASES)
    assert list(lost(assembled({"security.outages": ["line:double"]}, case))) == ["base", "line:1", "line:2"]
    assert losing("line:double", "line:1", "load:east", case=case) == ["line:1", "line:2", "load:2"]
    assert assembled({"wind": [FARM | {"bus": "east"}]}, case).farms.bus.tolist() == [1]


def test_what_is_off_is_ignored_and_a_contingency_of_nothing_else_is_told():
    assert losing("line:6", "generator:B_CT", "generator:C_CT") == ["generator:3"]
    (period,), warnings = periods_of({"contingency": [{"name": "idle", "elements": ["line:6", "generator:2"]}]})
    assert "contingency:idle" not in period.network.outages.label
    assert warnings == ["Left out, since all that they would lose is out of service: contingency:idle."]


@pytest.mark.parametrize(
    ("element", "message"),
    [
        ("line:7", "contingency.c: the case has no line '7'. Its lines are 1, 2, 3, 4, 5"),
        ("line:valey", "Did you mean 'valley'"),
        ("line:tower", "lines 1, 2 are all named 'tower'"),
        ("line:1-2", "any of the lines 1, 2. Use a label, or one of '1-2#1', '1-2#2'"),
        ("line:1-2#3", "circuits between those buses are 1, 2"),
        ("line:1-3", "no line '1-3'"),
        ("bus:9", "no bus 9"),
        ("wind:x", "no farm 'x'"),
        ("lines:1", "Did you mean 'line'"),
        ("3", "does not start with one of line:"),
    ],
)
def test_a_name_for_nothing_or_for_several_is_refused(element, message):
    with pytest.raises(InputError, match=message):
        losing(element)


@pytest.mark.parametrize("word", ["generator:2", "load:1", "line:6"])
def test_a_standing_list_may_name_what_cannot_fail_today(word):
    (period,), warnings = periods_of({"security.outages": [word, "line:1"]})
    assert list(lost(period.network)) == ["base", "line:1"]
    assert warnings == [f"Left out, since all that they would lose is out of service: {word}."]
    assert lost(assembled({"security.exclude": [word]})) == lost(assembled({}))


@pytest.mark.parametrize("word", ["generator:20", "line:60", "contingency:none"])
def test_an_outage_of_nothing_is_refused(word):
    with pytest.raises(InputError, match=r"security.outages: .* no (outage|contingency)"):
        assembled({"security.outages": [word]})


@pytest.mark.parametrize(
    ("security", "watched"),
    [
        ({}, "12345"),
        ({"unmonitored": [1, "valley", "6"]}, "245"),
        ({"monitored": ["double", "3-4"], "unmonitored": ["2"]}, "14"),
        ({"monitored": []}, ""),
    ],
)
def test_monitored_lines(security, watched):
    lines = assembled({"security": security}, ring(aliases=ALIASES)).lines
    assert "".join(lines.label[lines.monitored]) == watched


def test_an_interface_counts_a_line_named_by_its_ends_from_the_first():
    entry = {"name": "out of 1", "lines": ["1-2#1", "1-2#2", "6"], "reversed": ["5"], "limit": 150}
    network = assembled({"interface": [entry]})
    assert (network.interface_lines.line.tolist(), network.interface_lines.sign.tolist()) == ([0, 1, 4], [1, -1, -1])
    assert by_label(network.interfaces, "outage_limit") == {"out of 1": np.inf}


def test_the_case_s_lists_hold_unless_the_study_has_an_entry_of_the_same_name():
    case = ring(
        contingencies=tuple(Contingency(name=name, elements=("line:1",)) for name in "ab"),
        interfaces=tuple(Interface(name=name, lines=("1",), limit=5.0) for name in "ab"),
        phase_shifters=tuple(PhaseShifter(line=line, minimum=-5.0, maximum=5.0) for line in "34"),
    )
    settings = {
        "security.outages": [],
        "contingency": [{"name": "b", "elements": ["line:4"]}],
        "interface": [{"name": "b", "lines": [2], "limit": 9}],
        "phase_shifter": [{"line": "valley", "minimum": 0, "maximum": 2, "corrective": 1}],
    }
    (period,), warnings = periods_of(settings, case)
    network = period.network
    assert lost(network) == {"base": [], "contingency:a": ["line:1"], "contingency:b": ["line:4"]}
    assert by_label(network.interfaces, "limit") == {"a": 5, "b": 9}
    assert [values.tolist() for values in network.shifters.columns().values()] == [[2, 3], [0, -5], [2, 5], [1, 0]]
    assert warnings == [
        f"{kind}.b: replaces an earlier {kind} of the name 'b'." for kind in ("contingency", "interface")
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interface": [{"name": "i", "lines": [3], "reversed": ["valley"], "limit": 1}]}, "line '3' is used twice"),
        ({"phase_shifter": [{"line": at, "minimum": 0, "maximum": 1} for at in (3, "2-3")]}, "'3' is used twice"),
        ({"phase_shifter": [{"line": "3-2", "minimum": 0, "maximum": 1}]}, "runs the other way"),
        ({"phase_shifter": [{"line": "double", "minimum": 0, "maximum": 1}]}, "lines 1, 2 are all named"),
        ({"security.unmonitored": ["9"]}, "security.unmonitored: the case has no line '9'"),
        ({"hvdc": [{"name": "h", "from_bus": 1, "to_bus": "north", "capacity": 1}]}, "two names for one bus"),
    ],
)
def test_limits_that_do_not_fit_the_case_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        assembled(settings, ring(aliases=ALIASES))
