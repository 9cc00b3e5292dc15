"""PyPSA and pypowsybl networks with the answer in them, against each tool's own DC power flow."""

import warnings

import pandas as pd
import pypowsybl as pp
import pytest

from grid_reading import read
from powsybl_grids import dc_flows, label_of, merged_micro_grid
from written_grids import assert_flows, held_shifter, solved

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

# These tools announce their coming changes with warnings. Those raised in pscopf still fail a test.
pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")


def pypsa_network():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.add("Bus", ["a", "b", "c", "d", "isle", "tank"], v_nom=110)
    n.add("Line", ["ab", "bc", "ad"], bus0=["a", "b", "a"], bus1=["b", "c", "d"], x=[9, 12, 7], s_nom=[60, 90, 90])
    n.add("Transformer", "dc", bus0="d", bus1="c", x=0.1, s_nom=150, phase_shift=1)
    n.add("Link", "cable", bus0="a", bus1="isle", p_nom=30, efficiency=0.97)
    n.add("Link", ["in", "out"], bus0=["b", "tank"], bus1=["tank", "b"], p_nom=10, efficiency=0.9)
    n.add("Store", "tank", bus="tank", e_nom=30, e_cyclic=True)
    n.add("StorageUnit", "pumped", bus="c", p_nom=15, max_hours=2, cyclic_state_of_charge=True)
    n.add("Generator", "coal", bus="a", p_nom=200, marginal_cost=[5, 30, 20])
    n.add("Generator", "pump", bus="b", p_nom=8, sign=-1, marginal_cost=-50)
    n.add("Generator", "gas", bus="c", p_nom=200, marginal_cost=45)
    n.add("Load", "city", bus="c", p_set=[60, 150, 110], q_set=10)
    n.add("Load", ["mill", "pier"], bus=["b", "isle"], p_set=20)
    return n


def assert_pypsa_flows(periods, copy):
    copy.lpf()
    assert copy.generators_t.p.sub(copy.generators_t.p_set).abs().max().max() < 1e-6
    assert len(copy.snapshots) == len(periods)
    for at, period in enumerate(periods):
        assert_flows(period, {**copy.lines_t.p0.iloc[at], **copy.transformers_t.p0.iloc[at]})


@pytest.mark.slow
def test_periods_go_into_pypsa_s_snapshots(tmp_path):
    network = pypsa_network()
    before = network.copy()
    store = {"name": "cell", "bus": "d", "power": 5.0, "energy": 9.0}
    result = solved(network, "d", ("a", "c"), storage=[store], phase_shifter=held_shifter("dc", -1.0))
    assert all(abs(result.periods[0].dispatch.sel(generator=name)) > 1 for name in ("tank", "pumped", "cell"))
    result.to_grid(tmp_path / "answer.nc")
    with pypsa.option_context("general.allow_network_requests", False):
        assert_pypsa_flows(result.periods, pypsa.Network(tmp_path / "answer.nc"))
    assert_pypsa_flows(result.periods[1:2], result.to_grid(period=1))
    assert network.equals(before)


@pytest.mark.slow
def test_one_pypsa_snapshot_and_periods_from_a_table(tmp_path):
    network = pypsa_network()
    network.buses["country"] = "NL"
    result = solved(network, "d", ("a", "c"), network={"snapshot": 1})
    assert_pypsa_flows([result], result.to_grid())
    (tmp_path / "loads.csv").write_text("time,NL\n2031-05-01 00:00,90\n2031-05-01 00:30,170\n")
    result = solved(network, "d", ("a", "c"), network={"snapshot": 1}, periods={"loads": tmp_path / "loads.csv"})
    copy = result.to_grid()
    assert str(copy.snapshots[1]) == "2031-05-01 00:30:00" and copy.snapshot_weightings["stores"].tolist() == [0.5, 0.5]
    assert_pypsa_flows(result.periods, copy)


def assert_powsybl_flows(result, case, copy):
    _, theirs = dc_flows(copy, distributed=False)
    assert_flows(result, {label_of(case, "line", key): flow for key, flow in theirs.items()}, 1e-4)


@pytest.mark.slow
def test_pypowsybl_with_tie_lines_and_tap_changers(tmp_path, caplog):
    network = merged_micro_grid()
    before, case = network.save_to_string(), read(network)
    buses = case.network.buses.label
    shifters = held_shifter("BE-TR2_1", 1.234) + held_shifter("BE-TR2_2", -0.5)
    result = solved(network, buses[1], (buses[0], buses[7]), phase_shifter=shifters, schedule={"up_price": 1.0})
    result.to_grid(tmp_path / "answer.xiidm")
    assert_powsybl_flows(result, case, pp.network.load(tmp_path / "answer.xiidm"))
    assert network.save_to_string() == before and "its alpha is -1.234°" in caplog.text


@pytest.mark.slow
def test_pypowsybl_with_breakers_and_lossy_links(tmp_path):
    network = pp.network.create_four_substations_node_breaker_network()
    network.disconnect("GH3")
    rules = [
        {"match": ["GH3"], "on": True},
        {"match": ["GH1"], "on": False},
        {"match": ["GTH*"], "up_price": 9.0, "down_price": -8.0},
    ]
    result = solved(network, "S4VL1_0", ("S1VL1_0", "S4VL1_0"), generator=rules, schedule={"up_price": 1.0})
    assert abs(result.hvdc.values[:2] - [10, 80]).max() > 1
    copy = result.to_grid(tmp_path / "answer.zip")
    assert_powsybl_flows(result, read(network), copy)
    assert copy.get_generators()["connected"][["GH1", "GH3"]].tolist() == [False, True]
    assert_powsybl_flows(result, read(network), pp.network.load(tmp_path / "answer.zip"))
