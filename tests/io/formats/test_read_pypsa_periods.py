"""PyPSA's snapshots, ramps, storage and load shedding, against PyPSA's own optimiser."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pscopf
from grid_reading import by_label, optimum, read
from pscopf.errors import InputError
from pscopf.io.pypsa import snapshots

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
PUBLIC = Path(__file__).parents[4] / "shared" / "data" / "pypsa"
needs_public_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="PyPSA's example networks are absent")
NAN = np.nan


def day():
    """Snapshots of unequal length, whose costs are weighted in yet another way."""
    n = pypsa.Network(name="day")
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="6h"))
    n.snapshot_weightings["stores"], n.snapshot_weightings["objective"] = [2, 1, 3, 2], [1, 2, 3, 1.5]
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    n.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=170, s_max_pu=[1, 0.7, 0.9, 1], num_parallel=2)
    n.add("Line", "bc", bus0="b", bus1="c", x=30, s_nom=200)
    n.add("Transformer", "ac", bus0="a", bus1="c", x=0.1, s_nom=200, phase_shift=[0, 1, -1, 2])
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=20, p_max_pu=[1, 0.5, 0.2, 1])
    n.add("Generator", "coal", bus="a", p_nom=400, marginal_cost=[9, 12, 10, 30])
    n.add("Generator", "gas", bus="b", p_nom=400, marginal_cost=[40, 60, 80, 45])
    n.add("Generator", "breeze", bus="c", p_nom=60, p_max_pu=[0.9, 0.3, 0, 0.5], carrier="wind")
    n.add("Load", "town", bus="b", p_set=[60, 280, 330, 120])
    return n


def with_ramps(n):
    n.generators.loc["coal", ["ramp_limit_up", "p_init"]] = 0.2, 10
    n.generators_t.ramp_limit_down["gas"] = [NAN, NAN, NAN, 0.1]
    n.add("Generator", "pump", bus="a", p_nom=40, sign=-1, marginal_cost=[-50, -5, -50, -5], ramp_limit_down=0.25)


def with_storage_units(n):
    lossy = {"efficiency_store": 0.9, "efficiency_dispatch": [0.8, 0.9, 0.85, 0.8], "standing_loss": 0.03}
    n.add("StorageUnit", "gas", bus="b", p_nom=20, max_hours=3, state_of_charge_initial=30, marginal_cost=2, **lossy)
    costs = {"marginal_cost_storage": 0.3, "cyclic_state_of_charge": True, "p_min_pu": -0.5}
    n.add("StorageUnit", "ring", bus="b", p_nom=15, max_hours=4, state_of_charge_set=[NAN, 25, NAN, NAN], **costs)
    n.add("StorageUnit", "dam", bus="b", p_nom=5, max_hours=2, p_min_pu=0, inflow=[20, 0, 1, 0], spill_cost=1.5)
    n.add("StorageUnit", "fixed", bus="c", p_nom=10, max_hours=9, p_set=[-8, 3, NAN, 0], marginal_cost=4)
    n.add("StorageUnit", "told", bus="b", p_nom=10, max_hours=9, p_store_set=[4, 0, 0, NAN])


def with_stores(n):
    n.add("Bus", ["cell", "lake"], carrier="battery")
    sizes = {"e_nom": 70, "e_min_pu": 0.1, "e_max_pu": [1, 0.8, 1, 1], "e_initial": 20, "standing_loss": 0.02}
    n.add("Store", "battery", bus="cell", marginal_cost=1.5, marginal_cost_storage=0.1, **sizes)
    n.add("Link", "in", bus0="b", bus1="cell", p_nom=22, efficiency=0.9, marginal_cost=1)
    n.add("Link", "out", bus0="cell", bus1="b", p_nom=12, efficiency=0.8, marginal_cost=3)
    n.add("Store", "lake", bus="lake", e_nom=90, e_initial=50, p_set=[5, NAN, NAN, NAN])
    n.add("Link", "turbine", bus0="lake", bus1="b", p_nom=10, efficiency=0.5)
    n.add("Store", "bare", bus="b", e_nom=25, e_cyclic=True, e_set=[NAN, NAN, NAN, 5])


def with_shedding(n):
    n.generators.loc["gas", "p_nom"] = 50
    n.optimize.add_load_shedding(buses=pd.Index(["b"]), marginal_cost=2)


def pypsa_cost(n):
    assert n.optimize(log_to_console=False)[1] == "optimal"
    return n.objective


@pytest.mark.slow
@pytest.mark.parametrize("more", [(with_ramps, with_shedding), (with_storage_units, with_stores)])
def test_same_cost_as_pypsa(more):
    n = day()
    for add in more:
        add(n)
    assert optimum(n) == pytest.approx(pypsa_cost(n), rel=1e-7)


@pytest.mark.slow
def test_a_single_long_snapshot_with_storage():
    n = day()
    with_storage_units(n)
    n.set_snapshots(n.snapshots[2:3])
    assert optimum(n) == pytest.approx(pypsa_cost(n), rel=1e-7)


@pytest.mark.slow
@needs_public_data
def test_a_day_of_scigrid_costs_what_pypsa_finds():
    assert optimum(PUBLIC / "scigrid-de.nc") == pytest.approx(6684817.3236, rel=1e-7)  # from PyPSA 1.4


@pytest.mark.slow
@needs_public_data
def test_storage_hvdc_with_fixed_capacities_costs_what_pypsa_finds():
    with pypsa.option_context("general.allow_network_requests", False):
        n = pypsa.Network(PUBLIC / "storage-hvdc.nc")
    pypsa_cost(n)
    n.optimize.fix_optimal_capacities()
    assert "GlobalConstraint co2_limit: is not modelled" in read(n).warnings[0]
    n.remove("GlobalConstraint", "co2_limit")
    assert optimum(n) == pytest.approx(pypsa_cost(n), rel=1e-6)


@pytest.mark.slow
def test_each_period_is_the_snapshot_read_alone():
    n = day()
    n.generators_t.p["coal"] = [1.0, 2, 3, 4]
    case = read(n, wind_carriers=["wind"])
    assert (case.timeline.hours.tolist(), case.timeline.weights.tolist()) == ([2, 1, 3, 2], [1, 2, 3, 1.5])
    for period, time in enumerate(case.timeline.times):
        alone, within = read(n, snapshot=pd.Timestamp(time), wind_carriers=["wind"]).network, case.at(period).network
        assert within.generators.schedule[0] == period + 1
        for group in ("buses", "lines", "generators", "links", "farms"):
            np.testing.assert_equal(getattr(within, group).columns(), getattr(alone, group).columns())


def test_at_one_snapshot_storage_is_fixed_or_named():
    n = day()
    with_storage_units(n)
    with_stores(n)
    case = read(n, snapshot=0)
    units = case.network.generators
    assert by_label(units, "maximum") == {"coal": 400, "gas": 400, "breeze": 54, "fixed": -8, "lake": 2.5}
    assert (len(case.network.stores), case.network.links.label.tolist()) == (0, ["cable"])
    assert any("StorageUnit gas, ring, dam, told: its level" in warning for warning in case.warnings)
    assert any("Store battery, bare: its level" in warning for warning in case.warnings)


def test_a_store_yields_its_label_to_a_generator():
    n = day()
    with_storage_units(n)
    network = read(n).network
    assert network.generators.label[network.stores.generator][:2].tolist() == ["StorageUnit gas", "ring"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "attributes", "price", "most"),
    [
        ("x", {"p_nom": 1e9, "sign": 1e-3, "marginal_cost": 100}, 1e5, 1e6),
        ("x", {"p_nom": 2e4, "sign": 1e-3, "marginal_cost": 3}, 3000, 20),
        ("x", {"p_nom": np.inf, "marginal_cost": 3000}, 3000, np.inf),
        ("b shedding", {"p_nom": 1e5, "marginal_cost": 150}, 150, 1e5),
        ("import", {"p_nom": 1e6, "marginal_cost": 90}, np.inf, np.inf),
        ("roof", {"p_nom": 500, "sign": 1e-3, "marginal_cost": 0.02}, np.inf, np.inf),
        ("peaker", {"p_nom": 50, "marginal_cost": 3000}, np.inf, np.inf),
    ],
)
def test_which_generators_stand_for_shedding(name, attributes, price, most):
    n = day()
    n.add("Generator", name, bus="b", **attributes)
    case, sheds = read(n, snapshot=1), price < np.inf
    buses = case.network.buses
    assert (buses.shedding_price[1], buses.most_shed[1]) == pytest.approx((price, most))
    assert (name not in case.network.generators.label, "load shedding" in "".join(case.warnings)) == (sheds, sheds)


def test_shed_load_is_not_called_secure():
    n = day()
    with_shedding(n)
    result = pscopf.solve(pscopf.load_study({"network": {"case": n, "snapshot": 2}, "security": {"outages": []}}))
    assert (result.status, result.secure) == ("optimal", False)
    assert (result.data["shedding"].values > 1e-6).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("StorageUnit", {"p_nom": 5, "p_set": 6}, "p_set is outside its limits"),
        ("StorageUnit", {"p_nom": 5, "state_of_charge_set": 6}, "state_of_charge_set is outside"),
        ("StorageUnit", {"p_nom": 5, "p_store_set": 1, "p_dispatch_set": 1, "efficiency_store": 0.9}, "at once"),
        ("StorageUnit", {"efficiency_dispatch": 0}, "an efficiency"),
        ("StorageUnit", {"inflow": [0, 1, NAN, 0]}, "inflow is missing or infinite at snapshot 2"),
        ("Store", {"sign": 1e-3}, "sign is not 1"),
        ("Generator", {"p_nom": 9, "p_min_pu": 0.5, "p_init": 0, "ramp_limit_up": 0.1}, "cannot ramp from p_init"),
    ],
)
def test_bad_data_is_refused_by_name(kind, attributes, message):
    n = day()
    n.add(kind, "odd", bus="a", **attributes)
    with pytest.raises(InputError, match=f"{kind} odd: .*{message}"):
        read(n)


def test_too_many_values_are_refused_but_one_snapshot_is_read(monkeypatch):
    monkeypatch.setattr(snapshots, "MOST_SERIES", 20)
    with pytest.raises(InputError, match="limit of 20 values"):
        read(day())
    assert read(day(), snapshot=0).timeline is None


def test_varying_columns_keep_the_order_by_which_resumed_folders_know_a_network():
    network = day()
    network.add("StorageUnit", "battery", bus="a", p_nom=10, p_min_pu=[-1, -0.5, -1, -1])
    network.generators_t.p_max_pu.drop(columns="breeze", inplace=True)
    order = [name for group, name in read(network).timeline.columns if group in ("lines", "generators")]
    assert order == ["rating", "rating_b", "rating_c", "shift", "linear", "minimum"]
