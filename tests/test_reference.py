"""Studies with known answers, and every overlay that the project ships."""

import csv
from pathlib import Path

import pytest

import pscopf
from backends import needs_cbc
from grids import REFERENCE
from pscopf.solvers.registry import open_backend

ROOT = Path(__file__).parents[1]
EXPECTED = dict(list(csv.reader((REFERENCE / "expected.csv").read_text().splitlines()))[1:])


def assert_expected(name, *overlays):
    result = pscopf.solve(pscopf.load_study(REFERENCE / name, *overlays))
    if EXPECTED[name] == "infeasible":
        assert result.status == "infeasible"
    else:
        assert result.objective == pytest.approx(float(EXPECTED[name]), rel=2e-7)
    return result


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("commit" in name)) for name in EXPECTED]
)
def test_reference_objective(name):
    assert_expected(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"solver.name": "scipy"},
        pytest.param({"solver.name": "pyomo:cbc"}, marks=needs_cbc),
        {"formulation.screening": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["planning/reserves.toml", "planning/commitment.toml", "planning/taps.toml"])
def test_plans_by_other_means(name, settings):
    assert_expected(name, settings)


@pytest.mark.parametrize(
    "name", ["ieee30-robust-vertex.toml", "two-areas-optimised-both.toml", "ieee30-discarding.toml"]
)
def test_reference_objective_without_screening(name):
    assert_expected(name, {"formulation.screening": False})


@pytest.mark.slow
@pytest.mark.parametrize("overlay", sorted(ROOT.glob("formulations/*.toml")), ids=lambda path: path.stem)
def test_formulation_overlay(overlay):
    result = pscopf.solve(pscopf.load_study("ieee30", overlay))
    assert result.secure == (overlay.stem != "opf")
    assert (result.certificate is None) == (
        overlay.stem in ("opf", "scopf", "gaussian", "moment", "cvar", "wasserstein")
    )
    if result.certificate:
        assert pscopf.validate(result).interval[1] < result.certificate.epsilon <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ieee30-full-scenario.toml", "two-areas-optimised-both.toml", "ieee118-infeasible.toml"]
)
@pytest.mark.parametrize("overlay", sorted(ROOT.glob("solvers/*.toml")), ids=lambda path: path.stem)
def test_solver_overlay(overlay, name, capfd):
    try:
        open_backend(pscopf.load_study("ieee30", overlay).solver.name)
    except pscopf.InputError as error:
        pytest.skip(str(error))
    assert_expected(name, overlay)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("case", "scale", "objective"), [("case500_goc", 1.25, 445058.562), ("case2869_pegase", 2, 2358910.447)]
)
def test_line_outages_of_large_grids(case, scale, objective):
    """Egret's SCOPF or PyPSA's gives the same values."""
    settings = {"network.rating_scale": scale, "security": {"outages": ["line"], "islanding": "skip"}}
    assert pscopf.solve(pscopf.load_study(f"pglib:{case}", settings)).objective == pytest.approx(objective, rel=1e-8)
