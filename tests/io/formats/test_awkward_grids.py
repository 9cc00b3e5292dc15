"""Grid files that are easy to misread. The first line of each study says what is right."""

from importlib.util import find_spec

import pytest
import xarray as xr

import pscopf
from grid_reading import GRIDS, read
from pscopf.errors import InputError

STUDIES = GRIDS / "studies"
COSTS = {
    "bus-type-zero": 1000,
    "merged-bus-farm": 950,
    "pandapower-load-curve-refused": 500,
    "pandapower-outage-rating-lower": 3800,
    "parallel-outage-label": 2600,
    "pypsa-battery-links": 1000,
    "pypsa-shedding-agc": 2600,
    "pypsa-unset-series": 1000,
    "tiny-reactance": 1000,
}
REFUSALS = {
    "pandapower-load-curve-misread": "load 1: .* is not convex: its slope falls from -5 to -60 at 10 MW",
    "pandapower-old-tap-message": "of pandapower 2 .* switch off tap_dependent_impedance",
    "pypower-file": "a PYPOWER case",
    "switch-warning-lost": r"(?s)100 MW of demand and no supply.*switches \(`switch`\), which are not modelled",
}
needs_pypsa = pytest.mark.skipif(not find_spec("pypsa"), reason="needs the `pypsa` extra")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=needs_pypsa) if (STUDIES / n / "grid").is_dir() else n for n in COSTS]
)
def test_cost(name):
    result = pscopf.solve(pscopf.load_study(STUDIES / name / "study.toml"))
    assert result.objective == pytest.approx(COSTS[name])


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal(name):
    with pytest.raises(InputError, match=REFUSALS[name]):
        pscopf.solve(pscopf.load_study(STUDIES / name / "study.toml"))


def test_pandapowers_rating_after_an_outage_needs_no_setting():
    network = {"case": STUDIES / "pandapower-outage-rating-lower" / "grid.json"}
    result = pscopf.solve(pscopf.load_study({"network": network, "security": {"outages": ["line"]}}))
    assert (result.objective, result.secure) == (pytest.approx(3800), True)


@needs_pypsa
def test_our_own_files_are_named_for_what_they_are(tmp_path):
    study = pscopf.load_study(STUDIES / "bus-type-zero" / "study.toml")
    result = pscopf.solve(study)
    result.save(tmp_path / "result.nc")
    pscopf.sweep(study, {"network.load_scale": [1.0]}, out=tmp_path / "sweep", workers=0).to_netcdf(
        tmp_path / "sweep.nc"
    )
    with pytest.raises(InputError, match="is a result of pscopf"):
        read(tmp_path / "result.nc")
    for path in (tmp_path / "sweep", tmp_path / "sweep.nc"):
        with pytest.raises(InputError, match="a pscopf sweep"):
            read(path)
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(InputError, match="is not a PyPSA network"):
        read(tmp_path / "other.nc")
    with pytest.raises(InputError, match=r"grid\.m: .*netCDF"):
        result.save(tmp_path / "grid.m")
    assert not (tmp_path / "grid.m").exists()
