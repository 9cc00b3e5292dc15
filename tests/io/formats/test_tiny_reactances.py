"""Reactances far below the others, against a power flow in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import pscopf
from grid_reading import read_written

ENDS = [(1, 2), (2, 3), (3, 4), (4, 1), (2, 3), (2, 4), (4, 5), (1, 3)]
ORDINARY = [0.1, 0.02, 0.07, 0.2, 0.05, 0.3, 0.04, 0.15]
LOAD = {2: 100, 3: 250, 4: 60, 5: 90}


def case_text(reactances):
    buses = "; ".join(f"{bus} 1 {LOAD.get(bus, 0)} 0 0" for bus in range(1, 6))
    branches = "; ".join(f"{a} {b} 0 {x} 0 900 0 0 0 0 1" for (a, b), x in zip(ENDS, reactances, strict=True))
    return (
        f"mpc.baseMVA = 100; mpc.bus = [{buses}]; mpc.branch = [{branches}];"
        "mpc.gen = [1 0 0 0 0 1 100 1 900 0]; mpc.gencost = [2 0 0 2 10 0];"
    )


def exact_flows(reactances, lost=None):
    weight = np.array([0 if row == lost else 1 / Fraction(x) for row, x in enumerate(reactances)])
    incidence = np.array([[(bus == a) - (bus == b) for bus in LOAD] for a, b in ENDS], dtype=object)
    system = np.column_stack([(incidence.T * weight) @ incidence, [-Fraction(load) for load in LOAD.values()]])
    for row in range(len(LOAD)):
        pivot = system[row] / system[row, row]
        system -= np.outer(system[:, row], pivot)
        system[row] = pivot
    return (weight * (incidence @ system[:, -1])).astype(float)


@pytest.mark.parametrize(
    "tiny",
    [{1: 1e-12}, {1: 1e-12, 4: 3e-12}, {1: 1e-30, 2: 1e-12}, {6: 1e-15}, {0: 1e-12, 1: 2e-12, 7: 4e-12}, {2: -1e-14}],
    ids=["one", "parallel", "in series", "bridge", "ring", "negative"],
)
def test_flows_and_outages_are_right(tmp_path, tiny):
    reactances = [tiny.get(row, x) for row, x in enumerate(ORDINARY)]
    assert "too small to compute with" in read_written(tmp_path, case_text(reactances)).warnings[0]
    security = {"outages": ["line"], "islanding": "skip"}
    result = pscopf.solve(pscopf.load_study({"network": {"case": tmp_path / "case.m"}, "security": security}))
    worst = np.abs([exact_flows(reactances, lost) for lost in (None, 0, 1, 2, 3, 4, 5, 7)]).max(axis=0)
    assert result.secure
    assert result.data["flow"].values == pytest.approx(exact_flows(reactances), abs=2e-5)
    assert result.data["worst_flow"].values == pytest.approx(worst, abs=2e-5)


def test_reactances_that_are_all_small_stay(tmp_path):
    case = read_written(tmp_path, case_text(np.array(ORDINARY) * 1e-10))
    assert (case.network.lines.susceptance[0], case.warnings) == (pytest.approx(1e13), ())
