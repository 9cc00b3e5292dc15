"""Grids that exist only in Python: tables, PYPOWER dictionaries, and the network of a result."""

import copy
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pypower.case9 import case9
from pypower.case30 import case30

import pscopf
from grids import REFERENCE, any_operated_examples
from pscopf.grid.network import Columns
from pscopf.io.assembly.assembly import assemble
from pscopf.io.cases import read_case

TABLES = {
    "buses": {"load": [0, 60, 90]},
    "lines": {"from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "reactance": 0.1, "rating": 100},
    "generators": {"bus": [1, 2, 3], "maximum": 200, "cost": [10, 20, 30]},
    "farms": {"bus": 3, "forecast": 20, "capacity": 50},
}
LINES_ONLY = {"security.outages": ["line"]}


def grid_with(**changes):
    """Columns replace those of the three-bus grid, and None removes one."""
    tables = TABLES | {name: TABLES.get(name, {}) | columns for name, columns in changes.items()}
    return pscopf.Grid(**{name: {k: v for k, v in table.items() if v is not None} for name, table in tables.items()})


def network_of(case, settings=None):
    study = pscopf.load_study(case, settings or {})
    return assemble(read_case(study.network), study)


def assert_same_network(one, other):
    for name, group in vars(one).items():
        for column, values in group.columns().items() if isinstance(group, Columns) else ():
            np.testing.assert_array_equal(getattr(getattr(other, name), column), values, f"{name}.{column}")


def test_three_buses_by_hand():
    """Without either of its lines, bus 1 exports 100 MW at most. Bus 2 gives the other 30."""
    result = pscopf.solve({"network.case": grid_with()} | LINES_ONLY)
    assert result.dispatch.to_series().to_dict() == pytest.approx({"1": 100, "2": 30, "3": 0})
    assert result.objective == pytest.approx(1600) and result.secure


def test_every_column_reaches_the_network():
    network = network_of(
        grid_with(
            lines={"shift": [0, 0, 90], "reactance": [0.1, 0.2, 0.5], "rating": [1, 2, np.inf]},
            generators={"minimum": 5, "quadratic_cost": 0.5, "participation": [1, 0, 3], "schedule": [7, 8, 9]},
            links={"name": "dc", "from_bus": 3, "to_bus": 1, "capacity": 40, "schedule": -4},
        )
    )
    lines, units, links, farms = network.lines, network.generators, network.links, network.farms
    np.testing.assert_allclose([lines.susceptance, lines.shift], [[1000, 500, 200], [0, 0, np.pi / 2]])
    assert lines.rating.tolist() == [1, 2, np.inf] and network.cost(np.array([2.0, 0, 1])) == 20 + 2 + 30 + 0.5
    assert [*units.minimum, *units.participation, *units.schedule] == [5, 5, 5, 1, 0, 3, 7, 8, 9]
    assert [column.item() for column in links.columns().values()] == ["dc", "", 2, 0, -40, 40, -4]
    assert (farms.bus.item(), farms.forecast.item(), farms.capacity.item()) == (2, 20, 50)


def test_the_three_forms_of_a_table_agree_and_are_copied():
    frames = grid_with().tables
    rows = {name: frame.to_dict("records") for name, frame in frames.items()}
    rows["buses"][0] = {}  # its load is the default
    grids = [pscopf.Grid(**form) for form in (frames, rows, {name: frame.to_dict() for name, frame in frames.items()})]
    for tables in (frames, grids[0].tables):
        tables["buses"].loc[2, "load"] = 999
    for grid in grids:
        assert_same_network(network_of(grid_with()), network_of(grid))


def test_labels_come_from_the_index_or_the_names_and_the_grid_prints_as_python():
    grid = pscopf.Grid(
        buses=pd.DataFrame({"load": [0.0, 1 / 3]}, index=["Inverness", "O'Hare"]),
        lines=[{"from_bus": "Inverness", "to_bus": "O'Hare", "reactance": 0.1} | more for more in ({}, {"rating": 5})],
        generators=pd.DataFrame({"bus": "Inverness", "maximum": [np.inf, 2], "cost": np.float32(0.1)}),
        farms=[{"name": "inf", "bus": "O'Hare", "forecast": np.int64(0), "capacity": 1}],
    )
    network = network_of(grid)
    labelled = {name: list(labels) for name, labels in network.coordinates.items() if len(labels)}
    assert labelled == {"bus": ["Inverness", "O'Hare"], "line": ["1", "2"], "generator": ["0", "1"], "farm": ["inf"]}
    assert_same_network(network, network_of(eval(repr(grid), {"pscopf": pscopf})))
    bare = pscopf.Grid(buses=[{}], generators={"bus": 1, "maximum": 1})
    assert_same_network(network_of(bare), network_of(eval(repr(bare), {"pscopf": pscopf})))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": {"ratings": 5}}, "lines: there is no column 'ratings'. Did you mean 'rating'?"),
        ({"buses": {"Pd": 5}}, "buses: there is no column 'Pd'. The columns are name, load."),
        ({"lines": {"reactance": None}}, "lines: column reactance: is missing. Add it."),
        ({"lines": {"rating": [1, 2]}}, "lines: this is not a table"),
        ({"lines": {"to_bus": [2, 3, 7]}}, "line 3: to_bus names bus '7', which is unknown. Correct it."),
        ({"lines": {"to_bus": [2, 1, 3]}}, "line 2: from_bus and to_bus are the same."),
        ({"lines": {"rating": [1, np.nan, 3]}}, "line 2: rating is missing or NaN. Give it a value."),
        ({"lines": {"rating": [1, 2, -3]}}, "line 3: the rating is negative"),
        ({"buses": {"load": [0, "much", 1]}}, "bus 2: load is not a number, but 'much'."),
        ({"buses": {"load": [0, np.inf, 1]}}, "bus 2: load is missing or infinite."),
        ({"buses": {"name": [1, 2, "2"]}}, "bus 2: is listed twice."),
        ({"buses": {"name": [1, None, 3]}}, "buses: row 2: has no name."),
        ({"buses": {"load": []}}, "table buses: has no rows."),
        ({"generators": {"minimum": [0, 0, 300]}}, "generator 3: minimum is above maximum."),
        ({"generators": {"quadratic_cost": [0, -1, 0]}}, "generator 2: the cost is not convex"),
        ({"generators": {"participation": [1, -1, 0]}}, "generator 2: participation is negative"),
        ({"generators": {"participation": 0}}, "generator 1, 2, 3: participation is negative, or 0 for all."),
        ({"links": {"from_bus": 1, "to_bus": 2, "capacity": -1}}, "link 1: capacity is negative"),
        ({"farms": {"forecast": 51}}, "farm 1: forecast is not between 0 and capacity."),
    ],
)
def test_a_fault_is_named_with_its_row(changes, message):
    with pytest.raises(pscopf.InputError, match=re.escape(f"Grid: {message}")):
        grid_with(**changes)


@pytest.mark.parametrize("table", [3, "buses.csv", [0, 60, 90], np.zeros((3, 2)), [(1, 2)], None])
def test_what_is_no_table_is_refused(table):
    with pytest.raises(pscopf.InputError, match=r"buses: this is not a table.*Give a DataFrame"):
        pscopf.Grid(**TABLES | {"buses": table})


def test_the_study_may_replace_the_grids_weights_and_says_so():
    grid = grid_with(generators={"participation": [1, 0, 3]})
    assert pscopf.solve(pscopf.load_study(grid, LINES_ONLY)).data["share"].values.tolist() == [0.25, 0, 0.75]
    result = pscopf.solve(pscopf.load_study(grid, LINES_ONLY, {"control.participation": "range"}))
    assert result.data["share"].values == pytest.approx(1 / 3)
    assert result.warnings == ("Grid: control.participation replaces its own.",)


def test_a_schedule_is_checked():
    verdicts = [
        pscopf.check(pscopf.load_study(grid_with(generators={"schedule": schedule}), LINES_ONLY)).security
        for schedule in ([100, 30, 0], [101, 29, 0])
    ]
    assert verdicts == ["secure", "not secure"]


def test_a_pypower_case_is_its_matpower_file_and_is_left_alone():
    case, settings = case30(), {"network.rating_scale": 1.5}
    before = copy.deepcopy(case)
    results = [pscopf.solve(study | settings) for study in ({"network.case": case}, {"network": {"case": case}})]
    expected = pscopf.solve(pscopf.load_study("matpower:case30", settings)).objective
    assert [result.objective for result in results] == pytest.approx([expected] * 2)
    written = results[0].to_grid()
    np.testing.assert_allclose(written["gen"][:, 1], results[0].dispatch)
    assert pscopf.check(pscopf.load_study(written, settings)).secure
    np.testing.assert_equal(case, before)


def test_a_pypower_case_may_hold_lists_and_its_faults_are_named():
    lists = {name: np.asarray(value).tolist() for name, value in case9().items()}
    assert_same_network(network_of(case9()), network_of(lists))
    for change, message in (({"gen": None}, "no `gen` table"), ({"bus": [[1, 2], [3]]}, "`bus` is not a table")):
        with pytest.raises(pscopf.InputError, match=message):
            pscopf.solve(lists | change)


@given(any_operated_examples)
def test_a_network_is_assembled_into_itself(example):
    network = example.assembled()[0]
    if network.generators.participation.any():
        assert_same_network(network, network_of(network))
    else:
        with pytest.raises(pscopf.InputError, match="are all 0"):
            network_of(network)


def beside_the_network(study):
    """The settings that a network does not hold."""
    keys = {
        "network": {"outage_rating", "angle_limits"},
        "security": {"overload_penalty", "emergency_rating", "islanding"},
        "control": {"hvdc", "optimise_shares", "hvdc_follows_wind"},
    }
    return study.model_dump(
        exclude_unset=True, include=keys | dict.fromkeys(("uncertainty", "formulation", "solver"), True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(REFERENCE.rglob("*.toml")), ids=lambda path: path.stem)
def test_a_results_network_gives_the_same_lawful_optimum(path, tmp_path):
    result = pscopf.solve(path)
    settings = beside_the_network(result.study)
    if result.periods:  # a network has no regions, so their loads are given by bus
        buses = result.network.buses.label
        loads = pd.DataFrame([each.network.buses.load for each in result.periods], result.data["period"], buses)
        loads.to_csv(tmp_path / "loads.csv", index_label="time")
        settings["periods"] = {"bus_loads": tmp_path / "loads.csv", "forecasts": result.study.periods.forecasts}
    again = pscopf.solve(pscopf.load_study(result.network, settings))
    assert_same_network(result.network, again.network)
    assert again.security == result.security and again.status == result.status
    if result.status == "optimal":
        assert again.objective == pytest.approx(result.objective, rel=1e-9)
        pscopf.testing.assert_lawful(result)


def test_a_networks_outages_cover_what_a_study_adds_and_give_way_to_its_own():
    link = {"hvdc": [{"name": "new", "from_bus": 1, "to_bus": 3, "capacity": 5}]}
    network = network_of(grid_with(), {"security.outages": ["line", "generator:2"]})
    lines = ["base", "line:1", "line:2", "line:3"]
    assert network_of(network, link).outages.label.tolist() == [*lines, "generator:2", "hvdc:new"]
    assert network_of(network, LINES_ONLY).outages.label.tolist() == lines
    assert "its own outages lack generator:1, generator:3, load:2 and 1 more" in pscopf.solve(network).warnings[0]


def test_bids_stay_unless_the_study_has_its_own_and_then_their_limits_are_missed():
    network = network_of(grid_with(), LINES_ONLY | {"generator": [{"match": ["1"], "most_up": 70}]})
    kept, replaced = (
        pscopf.solve(pscopf.load_study(network, {"schedule": keys})) for keys in ({"losses": False}, {"up_price": 1})
    )
    assert [(round(each.dispatch[0].item(), 6), each.security) for each in (kept, replaced)] == [
        (70, "secure"),
        (100, "unproven"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tables", "pypower", "network"])
def test_everything_that_takes_a_study_works_or_says_why_not(kind, tmp_path):
    case = {"tables": grid_with(), "pypower": case9(), "network": network_of(grid_with())}[kind]
    farm = {"wind": [{"name": "added", "bus": 2, "forecast": 5, "capacity": 10}]}
    study = pscopf.load_study(case, LINES_ONLY, farm, {"uncertainty": {"source": "gaussian", "std": 0.05}})
    result = pscopf.solve(study)
    result.save(tmp_path / "result.nc")
    result.to_csv(tmp_path)
    result.to_html(tmp_path / "report.html")
    loaded = pscopf.load_result(tmp_path / "result.nc")
    assert loaded.study.network.case == ("<pypower object>" if kind == "pypower" else "<pscopf object>")
    assert pscopf.check(loaded).secure and pscopf.validate(loaded, 100).probability < 0.1
    again = pscopf.solve(pscopf.load_study(loaded.network, beside_the_network(study)))
    assert again.objective == pytest.approx(result.objective)
    for _ in range(2):  # the second time it is resumed
        swept = pscopf.sweep(study, {"network.load_scale": [0.9, 1]}, workers=0, out=tmp_path / "sweep")
        assert swept["objective"][0] < swept["objective"][1] == pytest.approx(result.objective)
    assert pscopf.compare(study, ["scopf", "robust-vertex"], validation_samples=0)["objective"][1] == result.objective
    with pytest.raises(pscopf.InputError, match="the grid is not here"):
        loaded.to_grid()
    if kind == "pypower":
        assert pscopf.check(loaded, ac=True, grid=case).ac == pscopf.check(result, ac=True).ac is not None
        result.to_grid(tmp_path / "copy.m")
        assert pscopf.check(pscopf.load_study(tmp_path / "copy.m", LINES_ONLY)).secure
    else:
        for use in (result.to_grid, lambda: pscopf.check(result, ac=True), lambda: pscopf.check(study, ac=True)):
            with pytest.raises(pscopf.InputError, match="holds only the DC model"):
                use()


def test_a_changed_network_is_solved_as_changed():
    network = network_of(grid_with(), LINES_ONLY)
    weaker = replace(network, lines=replace(network.lines, rating=np.full(3, 80.0)))
    assert pscopf.solve(weaker).dispatch[0] == pytest.approx(80)
