"""pandapower networks. The stored files hold pandapower's own results, so most tests run without it."""

import json
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import pscopf
from grid_reading import GRIDS, by_label, contents, flows, optimum, read, read_written
from pandapower_networks import NETWORKS
from pscopf.errors import InputError

MESHED = GRIDS / "pandapower_meshed.json"


def stored(path=MESHED):
    return json.loads(path.read_text(encoding="utf-8"))


def table(document, name):
    parts = json.loads(document["_object"][name]["_object"])
    return pd.DataFrame(parts["data"], parts["index"], parts["columns"], dtype=object)


@pytest.fixture
def edited(tmp_path):
    def edit(*changes, **settings):
        document = stored()
        for name, row, column, value in changes:
            frame = table(document, name) if name in document["_object"] else pd.DataFrame(dtype=object)
            frame.loc[row, column] = value
            text = frame.to_json(orient="split", double_precision=15)
            document["_object"][name] = {"_class": "DataFrame", "_object": text}
        (tmp_path / "net.json").write_text(json.dumps(document))
        return read(tmp_path / "net.json", **settings)

    return edit


@pytest.fixture(scope="module")
def pandapower():
    with warnings.catch_warnings(action="ignore"):
        package = pytest.importorskip("pandapower")
        try:
            package.rundcopp(NETWORKS["meshed"](package))
        except (TypeError, ValueError):
            if int(pd.__version__.partition(".")[0]) < 3:
                raise
            pytest.skip(f"pandapower {package.__version__} does not run on pandas {pd.__version__}")
    return package


@pytest.mark.parametrize("name", NETWORKS)
def test_same_cost_as_the_stored_result(name):
    path = GRIDS / f"pandapower_{name}.json"
    assert optimum(path) == pytest.approx(stored(path)["_object"]["res_cost"]["_object"], rel=1e-6)


def test_same_flows_as_the_stored_result():
    def result(name, column="p_mw"):
        return table(stored(), f"res_{name}")[column]

    dispatch = {"Import": result("ext_grid")[0], "Gas": result("gen")[0], "Must run": 12, "Breeze": 10}
    dispatch |= {"sgen 1": result("sgen")[1], "Pump": -result("load")[6]}
    line, trafo = result("line", "p_from_mw"), result("trafo", "p_hv_mw")
    expected = {"Twin#1": line[0] / 2, "Twin#2": line[0] / 2, "Tapped": trafo[0]}
    expected |= {f"line {index}": line[index] for index in (1, 2, 3)}
    expected |= {"trafo 1#1": trafo[1] / 2, "impedance 0": result("impedance", "p_from_mw")[0]}
    for index in (0, 1):
        for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
            expected[f"trafo3w {index} {side}"] = sign * result("trafo3w", f"p_{side}_mw")[index]
    found = flows(read(MESHED).network, dispatch, {"Cable": result("dcline", "p_from_mw")[0]})
    assert {label: found[label] for label in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["meshed", "piecewise", "case30", "case118", "case300"])
def test_same_cost_as_pandapower_from_the_object_and_its_file(pandapower, tmp_path, name):
    import pandapower.networks

    net = NETWORKS[name](pandapower) if name in NETWORKS else getattr(pandapower.networks, name)()
    before = pandapower.to_json(net)
    costs = [optimum(net)]
    assert pandapower.to_json(net) == before
    (tmp_path / "net.json").write_text(before, encoding="utf-8")
    costs.append(optimum(tmp_path / "net.json"))
    pandapower.rundcopp(net)
    assert costs == pytest.approx([net.res_cost] * 2, rel=1e-6)


def test_a_name_may_end_in_the_mark_that_numbers_circuits(tmp_path):
    (tmp_path / "net.json").write_text(MESHED.read_text(encoding="utf-8").replace("Tapped", "Tapped#"), "utf-8")
    assert "Tapped#" in read(tmp_path / "net.json").network.lines.label


def test_names_are_labels_where_they_are_unique():
    case = read(MESHED)
    network = case.network
    assert network.buses.label[:4].tolist() == ["North", "East", "South", "Town"]
    assert network.lines.label[:5].tolist() == ["Twin#1", "Twin#2", "line 1", "line 2", "line 3"]
    assert network.lines.name[:3].tolist() == ["line 0", "line 0", "Same"]
    assert "Open" not in network.lines.label
    assert network.lines.rating[0] == pytest.approx(np.sqrt(3) * 220 * 0.2 * 0.9 * 0.9)
    assert by_label(network.generators, "name")["Gas"] == "gen 0"
    assert by_label(case.idle, "maximum") == {"Spare": 45}
    assert by_label(network.buses, "shunt")["Mill"] == pytest.approx(3.63)
    assert case.regions[2:4].tolist() == ["", "low"]


def test_buses_without_unique_names_keep_their_indices(edited):
    buses = edited(("bus", 3, "name", "North"), ("trafo3w", [0, 1], "in_service", False)).network.buses
    assert (buses.label[:3].tolist(), buses.name[:3].tolist()) == ([7, 3, 12], ["North", "North", "South"])


def test_owners_names_lead_to_labels():
    case = read(MESHED)
    lines = case.aliases["line"]
    assert (lines["Twin"], lines["line 0"], lines["Same"]) == (("Twin#1", "Twin#2"),) * 2 + (("line 1", "line 2"),)
    assert lines["trafo3w 0"] == ("trafo3w 0 hv", "trafo3w 0 mv", "trafo3w 0 lv")
    assert "Open" in case.out_of_service["line"] and "trafo3w 0" not in case.out_of_service["line"]


def test_the_slack_makes_up_the_cases_own_dispatch():
    network = read(MESHED).network
    assert by_label(network.generators, "schedule")["Must run"] == 12
    assert network.generators.schedule.sum() == pytest.approx(network.demand.sum())


def test_coordinates_of_either_version(edited):
    point = json.dumps({"type": "Point", "coordinates": [9.5, 52]})
    new = edited(("bus", 3, "geo", point), ("bus", 7, "geo", "{")).network.buses
    old = edited(("bus_geodata", 3, "x", 9.5), ("bus_geodata", 3, "y", 52)).network.buses
    for buses in (new, old):
        assert (buses.x[1], buses.y[1], np.isfinite(buses.x).sum()) == (9.5, 52, 1)


def test_each_circuit_has_its_share_of_the_rating_after_an_outage(edited):
    lines = edited(("line", 0, "max_loading_percent_nminus1", 135)).network.lines
    assert lines.outage_rating("A")[:3] / lines.rating[:3] == pytest.approx([1.5, 1.5, 1])


def test_storage_has_a_level_only_over_periods(tmp_path):
    document = stored(GRIDS / "studies" / "merged-bus-farm" / "grid.json")
    cells = {"bus": 1, "p_mw": 0, "controllable": True, "min_p_mw": -30, "max_p_mw": 30, "max_e_mwh": 50}
    text = pd.DataFrame([cells | {"min_e_mwh": 5, "soc_percent": 50}]).to_json(orient="split")
    document["_object"]["storage"] = {"_class": "DataFrame", "_object": text}
    (tmp_path / "net.json").write_text(json.dumps(document))
    (tmp_path / "loads.csv").write_text("time,b\n2030-01-01 00:00,100\n2030-01-01 01:00,200\n")
    study = {"network": {"case": tmp_path / "net.json"}, "formulation": {"name": "opf"}}
    assert pscopf.solve(pscopf.load_study(study)).objective == pytest.approx(70 * 10)
    # It holds 20 MWh above its least, and takes in 10 more at the cheap unit's price to give 30 at the peak.
    study["periods"] = {"bus_loads": tmp_path / "loads.csv"}
    assert pscopf.solve(pscopf.load_study(study)).objective == pytest.approx((110 + 120) * 10 + 50 * 50)


def test_version_1_is_named(tmp_path, edited):
    with pytest.raises(InputError, match="pandapower 1, which counts in kW"):
        read_written(tmp_path, '{"version": 1.6, "bus": {"name": {"0": "a"}}}', "old.json")
    with pytest.raises(InputError, match="pandapower 1"):
        edited(("load", 0, "p_kw", 5))


def test_generators_of_a_type_become_farms():
    network = read(MESHED, wind_carriers=["WP"]).network
    assert (by_label(network.farms, "forecast"), network.farms.capacity.tolist()) == ({"Breeze": 10}, [30])
    assert "Breeze" not in network.generators.label


def test_vector_groups_a_whole_turn_apart_are_the_same(edited):
    turned = edited(("trafo", 0, "shift_degree", -210)).network.lines.shift
    assert turned == pytest.approx(edited().network.lines.shift)
    assert np.abs(np.degrees(turned)).max() < 2


def test_an_open_switch_takes_one_winding(edited):
    cells = {"bus": 17, "element": 0, "et": "t3", "closed": False}
    case = edited(*[("switch", 9, column, value) for column, value in cells.items()])
    assert set(edited().network.lines.label) - set(case.network.lines.label) == {"trafo3w 0 lv"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("trafo", 0, "shift_degree", 0), "transformer trafo 1, .*do not cancel"),
        (("line", 1, "max_loading_percent", None), "line 1: .*not limited"),
        (("dcline", 0, "loss_percent", 2), "dcline 0: its losses"),
        (("poly_cost", 3, "cp0_eur", 5), "Pump: .*opposite sign"),
        (("poly_cost", 1, "et", "dcline"), "Gas: has no cost"),
        (("poly_cost", 1, "et", "dcline"), "the cost of dcline 0"),
        (("asymmetric_load", 4, "in_service", True), "asymmetric_load 4: is not modelled"),
        (("controller", 0, "in_service", True), "controller 0: is not modelled"),
    ],
)
def test_what_is_left_out_is_named(edited, change, message):
    assert re.search(message, "\n".join(edited(change).warnings))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("line", 1, "to_bus", 99), "line 1: to_bus names bus '99'"),
        (("line", 1, "x_ohm_per_km", None), "line 1: x_ohm_per_km is missing"),
        (("line", 1, "length_km", "4,5"), "line 1: length_km is not a number, but '4,5'"),
        (("line", 1, "in_service", "yes"), "line 1: in_service is neither"),
        (("line", 1, "parallel", 1e9), "line 1: .*parallel circuits"),
        (("line", 3, "name", "Twin#2"), "Twin#2: .*Rename"),
        (("trafo", 1, "tap_dependency_table", True), "trafo 1: tap characteristics"),
        (("gen", 0, "min_p_mw", 301), "Gas: min_p_mw is above"),
        (("poly_cost", 1, "cp2_eur_per_mw2", -1), "Gas: the cost is not convex"),
        (("poly_cost", 0, "et", "gen"), "gen 0: is given twice"),
        (("tcsc", 2, "in_service", True), "tcsc 2: is not modelled"),
        (("vsc", 0, "in_service", True), "vsc 0: is not modelled"),
    ],
)
def test_bad_data_is_refused_by_name(edited, change, message):
    with pytest.raises(InputError, match=rf"net\.json: .*{message}"):
        edited(change)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ("[" * 200_000, "nested too deeply"), ('{"bus": {}}', "not a pandapower")],
    ids=range(3),
)
def test_other_json_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_written(tmp_path, text, "net.json")


def test_a_file_cannot_make_python_import_a_module(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    document = stored()
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    document["_object"]["bus"]["_module"] = "planted"
    assert contents(read_written(tmp_path, json.dumps(document), "net.json")) == contents(read(MESHED))
    assert "planted" not in sys.modules
