"""`pscopf.testing` itself: what it draws, how it shrinks and prints, and what `assert_lawful` notices."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis.vendor.pretty import pretty

import pscopf
from properties import cases, run
from pscopf.io.assembly.assembly import assemble
from pscopf.io.cases import read_case
from pscopf.testing import assert_lawful, grids, studies
from pscopf.verification.powerflow import Graph


def features(grid):
    study = pscopf.load_study(grid)
    network = assemble(read_case(study.network), study)
    graph, lines, links = Graph(network), network.lines, network.links
    crosses = graph.area[links.from_bus] != graph.area[links.to_bus]
    has = {
        "areas": graph.areas > 1,
        "parallel": len(set(map(frozenset, zip(lines.from_bus, lines.to_bus, strict=True)))) < len(lines),
        "spur": any(graph.survivors(outage).splits for outage in range(1, 1 + len(lines))),
        "link between areas": crosses.any(),
        "link within an area": not crosses.all(),
        "quadratic": network.generators.quadratic.any(),
        "unit without AGC": not network.generators.participation.all(),
        "farms": len(network.farms) > 1,
    }
    return {name for name, is_there in has.items() if is_there}


def test_grids_have_every_feature_and_keep_to_their_size():
    seen = Counter()

    @settings(max_examples=40)
    @given(grids(max_buses=9, max_farms=2))
    def count(grid):
        assert 3 <= len(grid.tables["buses"]) <= 9 and 1 <= len(grid.tables["farms"]) <= 2
        seen.update(features(grid))

    count()
    assert len(seen) == 8 and min(seen.values()) >= 3, seen


@pytest.mark.slow
def test_nearly_all_studies_are_feasible_and_lines_bind_in_many():
    binds = []

    def note(case):
        binds.append(any(limit.startswith("line:") for limit in case.result.data["binding_limit"].values))

    run(note, [cases("robust-vertex")], 20, least_share=0.9)
    assert np.mean(binds) >= 0.4


@pytest.mark.slow
def test_a_grid_shrinks_to_the_parts_that_matter():
    grid = find(
        grids(max_buses=12),
        lambda grid: "spur" in features(grid),
        settings=settings(phases=[Phase.generate, Phase.shrink]),
    )
    assert [len(table) for table in grid.tables.values()] == [4, 4, 3, 0, 1]


@settings(max_examples=3)
@given(studies(formulations=["scopf", "cvar"]))
def test_a_study_prints_as_python_that_makes_it_again(study):
    again = eval(pretty(study), {"pscopf": pscopf})
    assert str(study) == pretty(study) and repr(again.network.case) == repr(study.network.case)
    assert again.model_dump(mode="json", exclude={"network"}) == study.model_dump(mode="json", exclude={"network"})
    assert study.formulation_name in ("scopf", "cvar") and study.uncertainty.source


@pytest.mark.parametrize(
    ("arguments", "message"), [({"max_buses": 2}, "at least 3"), ({"formulations": "cvra"}, "'cvar'")]
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pscopf.InputError, match=message):
        find(studies(**arguments), bool)


@pytest.mark.slow
def test_hypothesis_is_loaded_only_for_testing_and_its_absence_is_explained():
    code = "import sys, pscopf; pscopf.Grid, pscopf.solve; assert 'hypothesis' not in sys.modules; "
    code += "sys.modules['hypothesis'] = None; pscopf.testing"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "pscopf.testing needs Hypothesis. Install the extra `testing`" in error


@pytest.fixture(scope="module")
def result():
    return pscopf.solve("ieee30")


def with_data(result, **changes):
    return replace(result, data=result.data.assign(**changes))


def with_part(result, group, **columns):
    return replace(
        result, network=replace(result.network, **{group: replace(getattr(result.network, group), **columns)})
    )


def test_a_wrong_result_is_named_with_its_element_and_outage(result):
    assert_lawful(result)
    data, first = result.data, np.arange(result.dispatch.size) == 0
    wrong = {
        r"generator \d+ .*must leave its dispatch .* with no outage": with_data(
            result, dispatch=data["dispatch"] - first
        ),
        r"line \d+ .*differs from its flow in the result by 0.01 MW": with_data(result, flow=data["flow"] + 0.01),
        r"line \d+ .*passes its .* limit by .* after losing \w+ \d+": with_data(
            result, correction=0 * data["correction"]
        ),
        r"passes its .* limit by .*at a vertex of the box": with_data(result, box_upper=data["box_upper"] + 0.1),
        r"link .*passes its .* limit|link .* too far": with_part(result, "links", maximum=result.hvdc.values - 1),
        r"generator 1 .*by nan MW|too far": with_data(result, dispatch=data["dispatch"].where(~first)),
    }
    for message, changed in wrong.items():
        with pytest.raises(AssertionError, match=message):
            assert_lawful(changed)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("demand", {"3": 0.5}, r"bus 3 breaks Kirchhoff's current law by 0.5 MW after losing line 7"),
        # Round the loop of buses 1, 2, 4 and 3, so that each bus still balances.
        ("flow", {"1": 0.01, "3": 0.01, "4": -0.01, "2": -0.01}, r"voltage law by .* after losing line 7"),
    ],
)
def test_states_that_break_kirchhoffs_laws_are_noticed(result, monkeypatch, name, change, message):
    states = pscopf.Result.states

    def tampered(self, *arguments, **keys):
        found = states(self, *arguments, **keys)
        for label, megawatts in change.items():
            is_chosen = (found[found[name].dims[0]].astype(str) == label) & (found["outage"] == "line:7")
            found[name] = found[name] + megawatts * is_chosen
        return found

    monkeypatch.setattr(pscopf.Result, "states", tampered)
    with pytest.raises(AssertionError, match=message):
        assert_lawful(with_part(result, "lines", monitored=np.zeros(len(result.network.lines), dtype=bool)))


def test_states_under_other_weights_are_noticed(result, monkeypatch):
    unlimited, states = np.full(len(result.dispatch), np.inf), pscopf.Result.states
    free = with_part(
        with_part(result, "generators", minimum=-unlimited, maximum=unlimited), "lines", monitored=np.zeros(41, bool)
    )
    equal = with_part(free, "generators", participation=np.ones(len(unlimited)))
    monkeypatch.setattr(pscopf.Result, "states", lambda self, *arguments, **keys: states(equal, *arguments, **keys))
    with pytest.raises(AssertionError, match=r"generator \d+ .*misses its part of AGC by .* after losing"):
        assert_lawful(free)


def test_an_infeasible_result_fails():
    grid = pscopf.Grid(buses={"load": 90}, generators={"bus": 1, "maximum": 50, "cost": 1})
    with pytest.raises(AssertionError, match="The result is infeasible"):
        assert_lawful(pscopf.solve(grid))


@pytest.mark.slow
def test_a_period_and_a_ramp_are_named():
    day = pscopf.solve(pscopf.load_study("ieee30-day", {"periods.end": "2026-03-02 03:00"}))
    assert_lawful(day)
    first, second, third = day.periods
    with pytest.raises(AssertionError, match="In period 2026-03-02T01:00"):
        assert_lawful(replace(day, periods=(first, with_data(second, flow=second.data["flow"] + 1), third)))
    still = np.zeros(len(second.network.generators))
    with pytest.raises(AssertionError, match=r"ramp.* past its limit"):
        assert_lawful(
            replace(day, periods=(first, with_part(second, "generators", ramp_up=still, ramp_down=still), third))
        )
