"""`Result.states`, against figures worked by hand and the plain power flow."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings

import pscopf
from grids import REFERENCE, any_operated_examples, random_operation
from pscopf.results.catalogue import dataset
from pscopf.verification.powerflow import CORRECTED, IMMEDIATE
from pscopf.verification.verifier import Verifier

TRIANGLE = {
    "buses": {"load": [0, 60, 90]},
    "lines": {"from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "reactance": 0.1, "rating": 100},
    "generators": {"bus": [1, 2], "maximum": 200, "cost": [10, 20], "participation": [1, 3]},
    "farms": {"name": "w", "bus": 3, "forecast": 20, "capacity": 50},
}


def triangle(settings=None):
    study = {"network.case": pscopf.Grid(**TRIANGLE), "security.outages": ["line", "generator:1", "wind"]}
    return pscopf.solve(study | (settings or {}))


@pytest.fixture(scope="module")
def two_areas():
    return pscopf.solve(REFERENCE / "two-areas.toml")


def test_a_triangle_by_hand():
    """Without its farm, bus 1 takes a quarter of 20 MW more, so it is dispatched at 100 MW, and bus 2 at 30."""
    result = triangle()
    states = result.states()
    assert states.flow.dims == ("line", "outage") and states.transfer.shape == (0, 6)
    np.testing.assert_allclose(
        states.flow.sel(outage=["base", "line:1"]).T, [[130 / 3, 170 / 3, 40 / 3], [0, 100, -30]]
    )
    np.testing.assert_allclose(states.output.sel(outage=["generator:1", "wind:w"]).T, [[0, 130], [105, 45]])
    assert states.wind.values.tolist() == [[20, 20, 20, 20, 20, 0]]
    assert states.generator_on.values.tolist() == [[True] * 4 + [False, True], [True] * 6]
    # An error counts only as far as the farm can go.
    np.testing.assert_allclose(
        result.states([8, 99, -99]).output.sel(outage="base").T, [[98, 24], [92.5, 7.5], [105, 45]]
    )


def test_a_capped_farm_gives_no_more_than_its_cap():
    settings = {"control.curtailment_price": 1, "network.load_scale": 0.2, "security.outages": ["line"]}
    result = triangle(settings | {"uncertainty": {"source": "gaussian", "std": 0.2}})
    cap = result.caps.item()
    assert 15 < cap < 45
    assert result.states([-5, 25]).wind.sel(outage="base", farm="w").values == pytest.approx([15, cap])
    np.testing.assert_allclose(result.states().output.sel(outage="base"), result.dispatch, atol=1e-9)


@settings(max_examples=8)
@given(any_operated_examples)
def test_any_plan_has_the_states_of_the_plain_power_flow(example):
    (network, study), rng = example.assembled(), np.random.default_rng(example.seed)
    operation = random_operation(network, rng)
    names = {"shares": "share", "load_relief": "shedding"}
    arrays = {names.get(name, name): values for name, values in vars(operation).items() if np.ndim(values)}
    movable = network.generators.label[network.generators.corrective > 0]
    data = dataset(arrays | network.coordinates | {"outage": network.outages.label, "corrective_unit": movable})
    data = data.assign_coords(limit=[]).assign(overload=("limit", []))
    result, verifier = pscopf.Result(study, network, data, status="optimal"), Verifier(network, study, operation)
    errors, outages = example.errors[:2], verifier.covered()
    wind = np.minimum(network.farms.forecast + errors, operation.cap)
    deviations = np.vstack([np.ones(2), (wind - operation.wind).T])
    for stage in (CORRECTED, IMMEDIATE):
        states = result.states(errors, immediate=stage == IMMEDIATE)
        stacked = np.concatenate([states[name] for name in list(states) if name[-3:] != "_on"][:6])
        expected = np.stack([verifier.state(outage, stage).values @ deviations for outage in outages], axis=1)
        np.testing.assert_allclose(stacked, expected, atol=1e-7)
        xr.testing.assert_allclose(
            result.states(errors[1], immediate=stage == IMMEDIATE), states.isel(sample=1), atol=1e-7
        )
    for at, on in enumerate(map(verifier.graph.survivors, outages)):
        state = states.isel(outage=at, sample=0)
        for dim, expected in {
            "line": on.line,
            "generator": on.generator,
            "hvdc": on.hvdc,
            "farm": on.wind,
            "bus": on.bus,
        }.items():
            np.testing.assert_array_equal(state[f"{dim}_on"], expected)
        served = (network.buses.load - operation.load_relief) * on.load + network.buses.shunt * on.bus
        np.testing.assert_allclose([*state.demand.values, *state.wind.values], [*served, *(wind[0] * on.wind)])


def test_every_form_of_errors_gives_the_same(two_areas):
    farms = two_areas.data["farm"].values.tolist()
    table = pd.DataFrame(np.arange(2.0 * len(farms)).reshape(2, -1), columns=farms)
    many, shuffled = two_areas.states(table.to_numpy()), table[farms[::-1]]
    assert many.flow.dims == ("line", "outage", "sample") and many.flow.diff("sample").any()
    for form in (shuffled, shuffled.to_dict("list"), xr.DataArray(shuffled, dims=("sample", "farm")).T):
        xr.testing.assert_identical(two_areas.states(form), many)
    row = shuffled.iloc[1]
    for form in (table.iloc[1].tolist(), row, row.to_dict(), xr.DataArray(row, dims="farm")):
        xr.testing.assert_allclose(two_areas.states(form), many.isel(sample=1), atol=1e-9)
    sampled = two_areas.states(lambda count, rng: np.tile(table.iloc[1], (count, 1)), outages="base")
    xr.testing.assert_allclose(sampled.isel(sample=-1), many.isel(sample=1, outage=[0]), atol=1e-9)


def test_a_number_of_samples_gives_those_of_validate():
    result = triangle({"formulation.name": "scopf", "uncertainty": {"source": "gaussian", "std": 0.1}})
    broken = (abs(result.states(200).flow) > 100 + 1e-4).any(["line", "outage"])
    assert 0 < broken.sum() == pscopf.validate(result, 200).violations


def test_a_selection_is_that_part_of_the_whole_also_from_a_file(two_areas, tmp_path):
    two_areas.save(tmp_path / "result.nc")
    loaded, whole = pscopf.load_result(tmp_path / "result.nc"), two_areas.states()
    xr.testing.assert_identical(loaded.states(), whole)
    np.testing.assert_allclose(whole.flow.sel(outage="base"), two_areas.data["flow"], atol=1e-7)
    part = loaded.states(outages=["hvdc:1", "base"], lines=[3, "1", 3], generators="2", buses=whole.bus[2:])
    expected = whole.sel(outage=["hvdc:1", "base"], line=["3", "1"], generator=["2"], bus=whole.bus[2:])
    xr.testing.assert_allclose(part, expected, atol=1e-9)
    assert loaded.states(lines=[], generators=[], buses=[], outages=[]).flow.shape == (0, 0)


def test_periods_that_lack_a_line_or_a_dispatch(tmp_path):
    (tmp_path / "loads.csv").write_text("time,3\n2026-01-01 00:00,30\n2026-01-01 01:00,90\n2026-01-01 02:00,900\n")
    work = {"name": "work", "elements": ["line:1"], "end": "2026-01-01 01:00"}
    result = triangle(
        {"periods.bus_loads": tmp_path / "loads.csv", "planned_outage": [work], "security.outages": ["line:1", "wind"]}
    )
    states = result.states([4])
    assert states.flow.dims == ("period", "line", "outage") and (states.period == result.data["period"]).all()
    without, whole, infeasible = (states.isel(period=at, drop=True) for at in range(3))
    own = result.periods[1].states([4])
    xr.testing.assert_allclose(whole.reindex_like(own), own)
    assert without.flow.sel(line="1", outage="base") == 0 and not without.line_on.sel(line="1").any()
    assert without.flow.sel(outage="line:1").isnull().all() and infeasible.output.isnull().all()
    with pytest.raises(pscopf.PscopfError, match="infeasible, so it has no states"):
        result.periods[2].states()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outages": ["line 1"]}, "no outage line 1. Did you mean 'line:1'?"),
        ({"lines": "north"}, "no line north. It has 1, 2, 3"),
        ({"errors": [1, 2, 3, 4, 5]}, "a column for each of"),
        ({"errors": {"nowhere": 1}}, "needs one column"),
        ({"errors": 2.5}, r"as in \[2.5\]"),
        ({"errors": "errors.csv"}, "not a table of numbers"),
    ],
)
def test_bad_arguments_are_named(two_areas, arguments, message):
    with pytest.raises(pscopf.InputError, match=message):
        two_areas.states(**arguments)


def test_what_would_not_fit_is_refused_before_any_power_flow(two_areas, monkeypatch):
    monkeypatch.setattr("pscopf.results.states.free_memory", lambda: 10**6)
    errors = np.zeros((500, two_areas.data.sizes["farm"]))
    assert two_areas.states(errors, outages="base").sizes["sample"] == 500
    monkeypatch.setattr("pscopf.results.states.Circuit", None)
    with pytest.raises(pscopf.InputError, match=r"outages × 500 samples need about .* GB.*Choose fewer with outages="):
        two_areas.states(errors)
