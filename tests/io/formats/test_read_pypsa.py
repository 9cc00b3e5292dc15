"""PyPSA networks, against PyPSA's own optimiser."""

import logging
import re
import shutil
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from grid_reading import by_label, contents, flows, optimum, read
from pscopf.errors import InputError

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

# PyPSA announces its coming changes with warnings. Those raised in pscopf still fail a test.
pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
NOON = "2030-01-01 12:00"


def meshed():
    n = pypsa.Network(name="meshed")
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="12h"))
    n.add("Bus", ["North", "East", "Süd"], v_nom=380)
    n.add("Bus", ["Town", "Mill", "Isle"], v_nom=110)
    n.add("Line", "1", bus0="North", bus1="East", x=20, r=2, s_nom=400, s_max_pu=[1, 0.7])
    n.add("Line", "2", bus0="East", bus1="Süd", x=30, r=2, s_nom=300)
    n.add("Line", "3", bus0="North", bus1="Süd", type="Al/St 240/40 4-bundle 380.0", length=150, s_nom=330)
    n.add("Line", "low", bus0="Town", bus1="Mill", x=6, r=1, s_nom=150)
    n.add("Line", "planned", bus0="North", bus1="East", x=1, s_nom=900, active=False)
    n.add("Transformer", "1", bus0="East", bus1="Town", type="160 MVA 380/110 kV", tap_position=3)
    plate = {"x": 0.12, "r": 0.01, "b": -0.05, "s_nom": 200, "tap_ratio": 1.05, "phase_shift": 2}
    n.add("Transformer", "shifter", bus0="Süd", bus1="Mill", **plate)
    n.add("Link", "cable", bus0="Isle", bus1="North", p_nom=60, p_min_pu=-0.5)
    n.add("Generator", "coal", bus="North", p_nom=700, p_min_pu=0.1, marginal_cost=[9, 12])
    n.add("Generator", "gas", bus="East", p_nom=400, marginal_cost=40, marginal_cost_quadratic=0.02)
    n.add("Generator", "diesel", bus="Isle", p_nom=80, marginal_cost=70)
    n.add("Generator", "pump", bus="Süd", p_nom=25, sign=-1, marginal_cost=-50)
    n.add("Generator", "breeze", bus="Mill", p_nom=100, p_max_pu=[0.9, 0.3], carrier="onwind")
    n.add("Generator", "spare", bus="Mill", p_nom=55, active=False)
    n.add("Load", "city", bus="East", p_set=[100, 350])
    n.add("Load", ["a", "b", "c", "d"], bus=["Town", "Town", "Süd", "Isle"], p_set=40)
    return n


def solved(n, secure=False):
    n.remove("Line", "planned")  # PyPSA's security constraints fail on an inactive line
    optimise = n.optimize.optimize_security_constrained if secure else n.optimize
    assert optimise(snapshots=n.snapshots[1:], log_to_console=False)[1] == "optimal"
    return n


@pytest.fixture(scope="module")
def unchanged():
    with warnings.catch_warnings(action="ignore"):
        return meshed()


@pytest.fixture(scope="module")
def exported(unchanged, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pypsa")
    with warnings.catch_warnings(action="ignore"):
        unchanged.export_to_netcdf(folder / "net.nc")
        unchanged.export_to_csv_folder(folder / "net")
    return folder


@pytest.mark.slow
def test_same_flows_as_pypsa():
    n = solved(meshed())
    found = flows(read(n, snapshot=1).network, n.generators_t.p.iloc[1] * n.generators.sign, n.links_t.p0.iloc[1])
    line, transformer = n.lines_t.p0.iloc[1], n.transformers_t.p0.iloc[1]
    expected = {"Line 1": line["1"], "Transformer 1": transformer["1"], "shifter": transformer["shifter"]}
    assert found == pytest.approx(expected | line[["2", "3", "low"]].to_dict(), abs=1e-5)


@pytest.mark.slow
def test_same_costs_as_pypsa(unchanged):
    plain, secure = solved(meshed()).objective, solved(meshed(), secure=True).objective
    assert secure > 1.1 * plain
    assert optimum(unchanged, snapshot=NOON) == pytest.approx(plain, rel=1e-6)
    assert optimum(unchanged, "scopf", snapshot=NOON) == pytest.approx(secure, rel=1e-6)


@pytest.mark.slow
def test_lines_between_dc_buses_share_power_by_resistance():
    n = meshed()
    n.add("Bus", ["p", "q", "s"], carrier="DC", v_nom=500)
    n.add("Line", ["pq", "qs", "ps"], bus0=["p", "q", "p"], bus1=["q", "s", "s"], r=[1, 2, 5], s_nom=30)
    n.add("Link", ["in", "out"], bus0=["North", "s"], bus1=["p", "Isle"], p_nom=40, p_set=40)
    solved(n)
    found = flows(read(n, snapshot=1).network, n.generators_t.p.iloc[1] * n.generators.sign, n.links_t.p0.iloc[1])
    assert found["ps"] == pytest.approx(n.lines_t.p0.iloc[1]["ps"]) == pytest.approx(15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["net.nc", "net"])
def test_files_equal_the_object(unchanged, exported, name):
    assert contents(read(exported / name, snapshot=NOON)) == contents(read(unchanged, snapshot=1))


@pytest.mark.slow
def test_reading_changes_neither_the_network_nor_logging(exported, monkeypatch):
    n = meshed()
    read(n, snapshot=0)
    assert n.equals(meshed())
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    read(exported / "net.nc", snapshot=0)
    assert logging.getLogger().handlers == []


def test_farms_and_idle_units():
    case = read(meshed(), snapshot=NOON, wind_carriers=["onwind"])
    farms = case.network.farms
    assert (by_label(farms, "forecast"), farms.capacity.tolist()) == ({"breeze": 30}, [100])
    assert by_label(case.network.generators, "minimum") == {"coal": 70, "gas": 0, "diesel": 0, "pump": -25}
    assert (by_label(case.idle, "maximum"), case.warnings) == ({"spare": 55}, ())


@pytest.mark.slow
def test_parallel_circuits_are_separate_lines():
    n = meshed()
    single = by_label(read(n, snapshot=0).network.lines, "susceptance")
    n.lines.loc[["2", "3"], "num_parallel"] = 2.5, 2
    lines = read(n, snapshot=0).network.lines
    assert [by_label(lines, "rating")[label] for label in ("2#1", "2#2", "2#3", "3#2")] == [120, 120, 60, 165]
    # PyPSA takes a line's own x as that of all its circuits, and a type's as that of one.
    assert by_label(lines, "susceptance")["2#1"] == pytest.approx(single["2"] / 2.5)
    assert by_label(lines, "susceptance")["3#1"] == pytest.approx(single["3"])
    assert by_label(lines, "circuit")["2#3"] == "3"


def test_relabelled_branches_keep_their_owners_names():
    n = meshed()
    n.lines.loc["1", "num_parallel"] = 2
    case = read(n, snapshot=0)
    circuits = ("Line 1#1", "Line 1#2")
    assert case.aliases["line"] == {"1": (*circuits, "Transformer 1"), "Line 1": circuits}
    assert case.out_of_service == {"line": ("planned",), "generator": ("spare",), "hvdc": ()}


def test_a_carrier_on_which_pypsa_divides_flows_otherwise_is_named():
    n = meshed()
    n.buses["carrier"] = "electricity"
    assert "flows will differ from PyPSA's" in "".join(read(n, snapshot=0).warnings)


@pytest.mark.slow
def test_coordinates_and_idle_costs():
    n = meshed()
    assert np.isnan(read(n, snapshot=0).network.buses.x).all()
    n.buses.loc["East", ["x", "y"]] = 14.5, 52
    n.generators.loc["spare", ["marginal_cost", "p_max_pu"]] = 33, 0.8
    case = read(n, snapshot=0)
    assert (case.network.buses.x[1], case.network.buses.y[1]) == (14.5, 52)
    assert (case.idle.linear[0], case.idle.maximum[0], case.idle_capacity["spare"]) == (33, 44, 55)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snapshot": 2}, "none of them match '2'. Set network.snapshot to one, as in snapshot = .2030-01-01 00:00:00"),
        ({"snapshot": "01/01/2030"}, "none of them match"),
        ({"snapshot": 0, "wind_carriers": ["wind"]}, "Did you mean 'onwind'"),
    ],
)
def test_wrong_settings(unchanged, settings, message):
    with pytest.raises(InputError, match=message):
        read(unchanged, **settings)


def test_numbered_snapshots_are_chosen_by_number_not_position():
    n = pypsa.Network(snapshots=[1, 2])
    n.add("Bus", "only")
    n.add("Load", "town", bus="only", p_set=[10, 20])
    assert read(n, snapshot=1).network.demand.tolist() == [10]


ENDS = {"bus0": "North", "bus1": "East"}


def test_what_is_left_out_is_named():
    oddities = [
        ("StorageUnit", {"bus": "East"}, "is left out"),
        ("Store", {"bus": "East"}, "is left out"),
        ("GlobalConstraint", {}, "is not modelled"),
        ("Bus", {"carrier": "heat"}, "neither AC nor DC"),
        ("ShuntImpedance", {"bus": "East", "g": 1e-5}, "counts as demand"),
        ("Generator", {"bus": "East", "p_nom_extendable": True}, "is extendable"),
        ("Generator", {"bus": "East", "committable": True}, "switched on"),
        ("Generator", {"bus": "East", "ramp_limit_up": 0.1}, "ramp_limit_up"),
        ("Generator", {"bus": "East", "p_nom": 9, "p_set": 5}, "p_set fixes"),
        ("Link", ENDS | {"efficiency": 0.97}, "lossless"),
        ("Link", ENDS | {"marginal_cost": 1}, "free to use"),
        ("Line", ENDS | {"x": 1}, "may carry nothing"),
        ("Line", ENDS | {"s_nom": 1}, "the reactance is zero"),
    ]
    n = meshed()
    for number, (kind, attributes, _) in enumerate(oddities):
        n.add(kind, f"odd{number}", **attributes)
    found = "\n".join(read(n, snapshot=0).warnings)
    for number, (kind, _, message) in enumerate(oddities):
        assert re.search(f"meshed: {kind} odd{number}: .*{message}", found)


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("Load", {"bus": "Nort"}, "Did you mean 'North'"),
        ("Load", {"bus": "East", "p_set": [np.nan, 1]}, "p_set is missing"),
        ("Link", ENDS | {"bus2": "Town"}, "a third end"),
        ("Line", ENDS | {"type": "rope"}, "type names LineType 'rope'"),
        ("Transformer", ENDS | {"x": 0.1}, "s_nom is not above 0"),
        ("Generator", {"bus": "East", "p_nom": 1, "p_min_pu": 2}, "p_min_pu is above"),
        ("Generator", {"bus": "East", "marginal_cost_quadratic": -1}, "not convex"),
    ],
)
def test_bad_data_is_refused_by_name(kind, attributes, message):
    n = pypsa.Network(snapshots=[0, 1])
    n.add("Bus", ["North", "East", "Town"])
    n.add(kind, "odd", **attributes)
    with pytest.raises(InputError, match=f"{kind} odd: .*{message}"):
        read(n, snapshot=0)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("snapshots.csv", "objective", "Objective", "Write 'objective'"),
        ("buses.csv", ",", ";", "no commas"),
        ("generators.csv", "p_nom", "P_nom ", "Write 'p_nom'"),
        ("generators.csv", "700.0", "700,0", "line 2: the row has"),
        ("generators.csv", "name,", "Units\nname,", "no column 'bus'"),
        ("generators.csv", "700.0", "700 MW", "line 2: p_nom is not a number"),
        ("loads-p_set.csv", "0,100.0\n1,350.0", "1,350.0\n0,100.0", "not in the order"),
        ("loads-p_set.csv", "city", "City", "City"),
        ("loads-p_set.csv", "350.0", "", "p_set is missing"),
    ],
)
def test_edited_tables_are_not_misread(exported, tmp_path, file, old, new, message):
    path = shutil.copytree(exported / "net", tmp_path / "net") / file
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(path.parent, snapshot=1)


def test_an_empty_cell_that_takes_a_default_is_named(exported, tmp_path):
    path = shutil.copytree(exported / "net", tmp_path / "net") / "generators.csv"
    path.write_bytes(path.read_bytes().replace(b"700.0", b""))
    (warning,) = read(path.parent, snapshot=1).warnings
    assert "generators.csv, row coal: p_nom is empty, so PyPSA's default of 0" in warning


def test_a_damaged_netcdf_file(exported, tmp_path):
    (tmp_path / "cut.nc").write_bytes((exported / "net.nc").read_bytes()[:3000])
    with pytest.raises(InputError, match=r"cut\.nc: PyPSA cannot load it"):
        read(tmp_path / "cut.nc")


def test_without_pypsa_the_error_says_what_to_install(exported, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match="pip install pypsa"):
        read(exported / "net.nc")
