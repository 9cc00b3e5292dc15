"""The manual's statement of the problem names just what the linopy model has."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pscopf

ROOT = Path(__file__).parents[1]
GRID = pscopf.Grid(
    buses={"load": [0, 40, 60]},
    lines={"from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "reactance": 0.1, "rating": 100},
    generators={"bus": [1, 2, 3], "maximum": 200, "cost": [10, 20, 30], "schedule": [70, 9, 1]},
    links={"from_bus": 1, "to_bus": 3, "capacity": 10},
    farms={"bus": 3, "forecast": 20, "capacity": 50},
)
WINDY = {"network.case": GRID, "uncertainty": {"source": "gaussian", "std": 0.1, "samples": 10}}
COMMITTED = {"generator": [{"match": ["1"], "ramp": 50}, {"match": ["3"], "committable": True, "start_cost": 1}]}
SHIFTER = {"phase_shifter": [{"line": "1", "minimum": -4, "maximum": 4, "step": 1, "corrective": 2}]}


def named(kind):
    """The last cells of the page's tables whose first heading is this."""
    page = (ROOT / "docs" / "problem.md").read_text(encoding="utf-8")
    rows = "".join(re.findall(rf"^\| {kind} \|.*\| Name \|\n((?:\|.*\n)+)", page, re.M)).splitlines()
    return {name for row in rows for name in re.findall(r"`([\w*]+)`", row.split("|")[-2])}


def studies(folder):
    """Between them, they use every extension."""
    (folder / "loads.csv").write_text("2,3\n40,60\n45,60\n")
    (folder / "market.csv").write_text("1,2,3,battery\n70,8,1,1\n75,10,1,-1\n")
    yield pscopf.load_study(
        WINDY,
        COMMITTED,
        SHIFTER,
        {
            "periods.bus_loads": folder / "loads.csv",
            "schedule": {"file": folder / "market.csv", "up_price": 1, "most_moves": 2, "least_move": 2},
            "storage": [{"name": "battery", "bus": 2, "power": 5, "energy": 10}],
            "interface": [{"name": "west", "lines": ["1", "2"], "limit": 150}],
            "control": {"curtailment_price": 1, "shedding_price": 500},
            "security": {"overload_penalty": 1000, "emergency_rating": 1.2},
        },
    )
    yield pscopf.load_study(WINDY, COMMITTED, {"control": {"optimise_shares": True, "hvdc_follows_wind": True}})
    yield pscopf.load_study("matpower:case30pwl", {"formulation.name": "opf"})
    yield pscopf.load_study("pglib:case5_pjm", SHIFTER, {"formulation.name": "opf", "network.angle_limits": True})
    network = pscopf.solve(pscopf.load_study(GRID, SHIFTER, {"formulation.name": "opf"})).network
    uneven = replace(network.taps.take(np.arange(3)), degrees=np.array([-1, 0.5, 2.4]))
    yield pscopf.load_study(replace(network, taps=uneven))


@pytest.mark.slow
def test_the_page_and_the_model_have_the_same_names(tmp_path):
    models = [pscopf.build_model(study) for study in studies(tmp_path)]
    for kind in ("Variable", "Constraint", "Expression"):
        declared = {name for model in models for name in getattr(model, f"{kind.lower()}s")}
        # The page gives these two rules for names that are made from a limit's.
        declared = {re.sub(r".*_limit(?=_crossing)", "*", name.replace("_immediate", "")) for name in declared}
        assert named(kind) == declared, kind


def test_the_page_names_what_each_control_declares():
    """Also for a new control, which none of the studies above would use."""
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pscopf/model/controls").glob("*.py"))
    for kind, call in (("Variable", "variable"), ("Constraint", "constrain")):
        declared = set(re.findall(rf'{call}\(\s*"(\w+)"', source))
        assert declared and declared <= named(kind)
