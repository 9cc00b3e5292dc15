"""What the tests of writing back and of the AC check share."""

import pytest

import pscopf
from pscopf.io.originals import open_original
from pscopf.verification.ac.power_flow import AcGrid
from pscopf.verification.verifier import Verifier


def solved(case, farm_bus, link_ends, network=None, **more):
    """With a farm, a link and scaled loads on top of the case, which the copy must then hold too."""
    start, end = link_ends
    study = {
        "network": {"case": case, "load_scale": 1.07, **(network or {})},
        "wind": [{"name": "ridge", "bus": farm_bus, "forecast": 12.0, "capacity": 30.0}, *more.pop("wind", ())],
        "hvdc": [{"name": "new link", "from_bus": start, "to_bus": end, "capacity": 9.0}],
        "security": {"outages": []},
        "formulation": {"name": "opf"},
    }
    result = pscopf.solve(study | more)
    assert result.status == "optimal"
    return result


def held_shifter(line, degrees):
    return [{"line": line, "minimum": degrees, "maximum": degrees}]


def assert_flows(result, theirs, tolerance=1e-6):
    ours = result.data["flow"].to_series()
    assert ours.abs().max() > 1
    assert {label: theirs[label] for label in ours.index} == pytest.approx(ours.to_dict(), abs=tolerance)


def ac_grid(result):
    original = open_original(result.study, result.network)
    return AcGrid(Verifier.of(result), original.electrical(), original.farm_units(result.study))
