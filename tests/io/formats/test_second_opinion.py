"""A reader that is made to err is caught by the grid's own tool, and by name."""

from dataclasses import replace

import pypowsybl as pp
import pytest

import pscopf
from grid_reading import GRIDS, read
from operating import FOLDER, codes
from powsybl_grids import merged_micro_grid
from pscopf.io.powsybl import reader as from_powsybl
from pscopf.io.pypsa import reader as from_pypsa

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")

SHARED_BREAKER = GRIDS / "powsybl" / "shared_breaker.xiidm"
TOOLS = {
    "pypowsybl": (SHARED_BREAKER, from_powsybl, "case_of"),
    "PyPSA": (FOLDER / "market-battery" / "grid", from_pypsa, "convert_pypsa"),
}


def opinion(case):
    return [each.message for each in case.findings if each.code in ("second-opinion", "flows-differ")]


def misread(monkeypatch, tool, group, column, factor):
    """The last of the group gets the factor."""
    grid, module, name = TOOLS[tool]
    reader = getattr(module, name)

    def erring(*arguments):
        case = reader(*arguments)
        values = getattr(getattr(case.network, group), column).copy()
        values[-1] *= factor
        changed = replace(getattr(case.network, group), **{column: values})
        return replace(case, network=replace(case.network, **{group: changed}))

    monkeypatch.setattr(module, name, erring)
    return grid


@pytest.mark.parametrize(
    ("tool", "group", "column", "named"),
    [
        ("pypowsybl", "lines", "susceptance", "on line L3"),
        ("pypowsybl", "buses", "load", "at bus B_0 (by up to 24.0 MW)"),
        ("pypowsybl", "generators", "schedule", "at bus A_0 (by up to 24.0 MW)"),
        ("PyPSA", "lines", "susceptance", "on line l"),
        ("PyPSA", "buses", "load", "at bus b (by up to 15.0 MW)"),
    ],
)
def test_a_misread_value_is_named(tool, group, column, named, monkeypatch):
    grid = misread(monkeypatch, tool, group, column, 0.9)
    [message] = opinion(read(grid))
    assert f"{tool}'s DC power flow differs from ours in the intact grid" in message and named in message
    assert opinion(read(grid, second_opinion="off")) == []


def test_a_missed_breaker_shows_in_an_outage_and_in_the_verdict(monkeypatch):
    monkeypatch.setattr(from_powsybl, "with_stations", lambda network, model, case: (case, set()))
    found = pscopf.check({"network": {"case": SHARED_BREAKER}, "security": {"outages": ["line"]}})
    assert codes(found, "unproven") == ["flows-differ"] and "after the outage line:L1: on line" in found.warnings[0]


def test_agreement_is_told_and_is_no_warning(capfd):
    found = pscopf.check({"network": {"case": SHARED_BREAKER, "breakers": False}, "security": {"outages": ["line"]}})
    assert found.secure and found.warnings == () and capfd.readouterr().err == ""
    assert "pypowsybl's DC power flow agrees on the file's dispatch, intact and after 5 outages" in repr(found)


@pytest.mark.parametrize(
    "make",
    [
        merged_micro_grid,
        pp.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas,
        pp.network.create_four_substations_node_breaker_network,
        pp.network.create_metrix_tutorial_six_buses_network,
    ],
)
def test_pypowsybl_s_examples_pass_in_every_outage(make):
    sampled, every = (opinion(read(make(), second_opinion=extent))[0].split() for extent in ("sample", "all"))
    assert "agrees" in every and 0 < int(sampled[-2]) <= int(every[-2])
