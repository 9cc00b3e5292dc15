"""Small grids of all that PyPSA has: flows, outages, ratings and AC states are PyPSA's."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from differential import ac_state, assert_the_tool_agrees, checked, tenths

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")


@st.composite
def grids(draw):
    network = pypsa.Network()
    network.add("Bus", ["a", "b", "c"], v_nom=380)
    network.add("Generator", "slack", bus="a", p_nom=900, p_min_pu=-1, control="Slack")
    network.add("Load", "town", bus="b", p_set=draw(tenths(50, 200)), q_set=10)
    network.add("Line", ["ab", "bc", "ca"], bus0=[*"abc"], bus1=[*"bca"], r=2, x=[30, 40, 50], b=1e-4, s_nom=100)
    power, flag = draw(tenths(5, 60)), draw(st.booleans())
    extras = {
        "Line": {"x": 20, "r": 1, "s_nom": 90, "s_max_pu": 0.7, "active": flag},
        "Line of a type": {"type": "Al/St 240/40 4-bundle 380.0", "length": 80, "num_parallel": 1 + flag, "s_nom": 200},
        "Transformer": {"x": 0.1, "r": 0.002, "s_nom": 300, "tap_ratio": 1.02, "tap_side": int(flag), "model": "pi"},
        "Transformer that shifts": {"x": 0.1, "b": -0.001, "s_nom": 300, "phase_shift": power / 30},
        "Link": {"p_nom": 90, "p_set": power},
        "Generator": {"p_nom": 90, "p_set": power, "q_set": 3, "sign": 1 if flag else -1},
        "Generator that holds a voltage": {"p_nom": 90, "p_set": power, "control": "PV"},
        "Load": {"p_set": power, "q_set": 4, "active": flag},
        "StorageUnit": {"p_nom": 90, "max_hours": 4, "state_of_charge_initial": 100, "p_set": power},
        "Store": {"e_nom": 400, "e_initial": 100, "p_set": -power},
        "ShuntImpedance": {"g": 1e-5, "b": power / 380**2},
    }
    for name in draw(st.lists(st.sampled_from(list(extras)), min_size=1, max_size=6, unique=True)):
        kind, (start, end, _) = name.split()[0], draw(st.permutations("abc"))
        place = {"bus0": start, "bus1": end} if kind in ("Line", "Transformer", "Link") else {"bus": start}
        network.add(kind, f"extra {name}", **place, **extras[name])
    return network


def at_starts(network, part):
    return {**network.lines_t[part].iloc[0], **network.transformers_t[part].iloc[0]}


@pytest.mark.slow
@settings(max_examples=6)
@given(grids())
def test_flows_outages_ratings_and_voltages(network):
    found, solved = checked(network, "slack"), network.copy()
    assert_the_tool_agrees(found)

    solved.lpf()
    lines = found.answer.network.lines
    whole = [label.partition("#")[0] for label in lines.label]
    flow = found.answer.data["flow"].to_series().groupby(whole).sum()
    assert flow.to_dict() == pytest.approx({name: at_starts(solved, "p0")[name] for name in whole}, abs=1e-6)
    branches = solved.passive_branches().droplevel(0).loc[flow.index]
    rating = np.bincount(flow.index.get_indexer(whole), lines.rating)
    assert rating == pytest.approx((branches["s_nom"] * branches["s_max_pu"]).to_numpy())

    assume(solved.pf(x_tol=1e-10)["converged"].all(axis=None))
    voltage, _ = ac_state(found)
    assert voltage == pytest.approx(solved.buses_t.v_mag_pu.iloc[0].to_dict(), abs=1e-5)
