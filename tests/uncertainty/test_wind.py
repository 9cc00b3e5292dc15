"""What every source of wind errors promises, and the `errors`, `gaussian` and user's sources."""

import datetime as dt
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import ValidationError
from scipy.signal import lfilter

from pscopf.errors import InputError
from pscopf.examples import ieee30_wind
from pscopf.findings import messages
from pscopf.grid.network import Farms, labels
from pscopf.io.tables.cache import Tables
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sources import draw, fresh

EXAMPLE = Path(ieee30_wind.__file__).with_name("ieee30-wind.csv")
FARMS = Farms(labels(["w7", "w19"]), np.arange(2), np.array([79.0, 40.0]), np.array([100.0, 60.0]))
RECORD = np.random.default_rng(1).normal(0, 3, (400, 2))


def sampler(count, rng):
    return rng.normal(0, 9, (count, 2))


def rows(errors):
    return set(map(tuple, errors))


def from_file(folder, values, **keys):
    times = pd.date_range("2021-01-01", periods=len(values), freq="h", name="time")
    pd.DataFrame(values, times, FARMS.label).to_csv(folder / "errors.csv")
    return Uncertainty(**{"source": "errors", "file": folder / "errors.csv", **keys})


@pytest.fixture(params=["errors", "gaussian", "matrix", "markov", "history"])
def source(request, tmp_path):
    if request.param == "errors":
        return from_file(tmp_path, 3 * RECORD)
    if request.param in ("gaussian", "matrix"):
        correlation = [[1, 0.4], [0.4, 1]] if request.param == "matrix" else 0.4
        return Uncertainty(source="gaussian", std=0.1, correlation=correlation)
    actual = shutil.copy(EXAMPLE, tmp_path)
    if request.param == "markov":
        return Uncertainty(source="markov", file=actual, horizon=6)
    pd.read_csv(actual)[::6].to_csv(tmp_path / "forecast.csv", index=False)
    return Uncertainty(source="history", forecast_file=tmp_path / "forecast.csv", actual_file=actual)


def test_draws_are_seeded_nested_and_clipped(source):
    tables = Tables()
    large = draw(source, FARMS, 300, tables=tables).errors
    assert large.shape == (300, 2)
    for count in (1, 67):
        assert np.array_equal(draw(source, FARMS, count, tables=tables).errors, large[:count])
    assert not np.array_equal(draw(source.model_copy(update={"seed": 1}), FARMS, 300).errors, large)
    edges = replace(FARMS, forecast=np.array([99.9, 0.1]))
    output = draw(source, edges, 300, tables=tables).errors + edges.forecast
    assert (output[:, 0].max(), output[:, 1].min()) == (100, 0)


def test_scale_multiplies_the_errors_of_the_recorded_farms(source):
    scaled = replace(FARMS, forecast=1.7 * FARMS.forecast, capacity=1.7 * FARMS.capacity)
    plain, large = draw(source, FARMS, 200), draw(source.model_copy(update={"scale": 1.7}), scaled, 200)
    np.testing.assert_allclose(large.errors, 1.7 * plain.errors, rtol=1e-14)
    np.testing.assert_allclose(
        fresh(large.wind_source, scaled, 99)[0], 1.7 * fresh(plain.wind_source, FARMS, 99)[0], rtol=1e-14
    )


def test_a_stored_reserve_and_a_shipped_cache_need_no_input_file(source, tmp_path):
    tables = Tables()
    tables.of(source, FARMS.label)
    drawn = draw(source, FARMS, 100)
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    assert np.array_equal(draw(source, FARMS, 100, tables=pickle.loads(pickle.dumps(tables))).errors, drawn.errors)
    drawn.wind_source.to_netcdf(tmp_path / "reserve.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "reserve.nc", engine="h5netcdf")
    assert np.array_equal(fresh(stored, FARMS, 50)[0], fresh(drawn.wind_source, FARMS, 50)[0])


def test_nothing_is_drawn_when_nothing_is_needed(source):
    drawn = draw(source.model_copy(update={"samples": "all"}), FARMS, 0)
    assert drawn.errors.shape == (0, 2)
    assert len(fresh(drawn.wind_source, FARMS, 400)[0]) == 400


@pytest.mark.parametrize(
    "keys", [{"source": "gaussian", "std": 0.02}, {"source": "markov", "file": EXAMPLE, "horizon": 1}]
)
def test_fresh_samples_are_new_even_under_the_same_seed(keys):
    drawn = draw(Uncertainty(**keys, seed=2**70), FARMS, 500)
    assert not rows(drawn.errors) & rows(fresh(drawn.wind_source, FARMS, 500, seed=2**70)[0])


def test_a_file_is_split_and_never_resampled(tmp_path):
    source = from_file(tmp_path, RECORD)
    drawn = draw(source, FARMS, 153)
    held, warnings = fresh(drawn.wind_source, FARMS, 10_000)
    assert messages(drawn.findings) == ()
    assert len(held) == 247 and "only 247 rows" in warnings[0]
    assert rows(drawn.errors) | rows(held) == rows(RECORD)
    short = draw(source, FARMS, 1000)
    assert len(short.errors) == len(rows(short.errors)) == 400
    with pytest.raises(InputError, match=r"none is left.*uncertainty\.samples"):
        fresh(short.wind_source, FARMS, 10)
    assert np.array_equal(draw(from_file(tmp_path, RECORD, samples="all"), FARMS, 9).errors, RECORD)
    assert len(draw(from_file(tmp_path, RECORD, samples=20), FARMS, 153).errors) == 20


def test_a_window_builds_before_its_end_and_validates_after(tmp_path):
    source = from_file(tmp_path, RECORD, start=dt.date(2021, 1, 2), end="2021-01-05 12:00", samples="all")
    drawn = draw(source, FARMS, 9)
    assert np.array_equal(drawn.errors, RECORD[24:108])
    assert np.array_equal(fresh(drawn.wind_source, FARMS, 1000)[0], RECORD[108:])
    assert Uncertainty.model_validate_json(source.model_dump_json()) == source
    with pytest.raises(InputError, match=r"no row lies between.*run from 2021-01-01"):
        draw(from_file(tmp_path, RECORD, end="2020-01-01"), FARMS, 9)


def test_autocorrelation_is_noticed_and_the_thinning_offered_cures_it(tmp_path):
    record = lfilter([1], [1, -0.9], np.random.default_rng(2).normal(size=(6000, 2)), axis=0)
    (warning,) = messages(draw(from_file(tmp_path, record, samples="all"), FARMS, 9).findings)
    assert "autocorrelated (0.9" in warning and "uncertainty.thin = 24" in warning
    thinned = draw(from_file(tmp_path, record, samples="all", thin=24), FARMS, 9)
    assert messages(thinned.findings) == ()
    assert np.array_equal(thinned.errors, record[::24])


def test_values_in_another_unit_are_doubted_until_a_key_settles_them(tmp_path):
    for unit, values in (("pu", RECORD / FARMS.capacity), ("kW", RECORD * 1000)):
        with pytest.raises(InputError, match=f'look like .*unit = "{unit}"'):
            draw(from_file(tmp_path, values), FARMS, 9)
        np.testing.assert_allclose(draw(from_file(tmp_path, values, unit=unit, samples="all"), FARMS, 9).errors, RECORD)
    with pytest.raises(InputError, match=r"line 402: -5000 MW is out of range for 'w19'"):
        draw(from_file(tmp_path, [*RECORD, [0, -5000]]), FARMS, 9)
    assert "look like output" in messages(draw(from_file(tmp_path, RECORD + 40), FARMS, 9).findings)[0]


@pytest.mark.parametrize(
    "correlation", [0.0, 0.7, -0.5, 1.0, [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]], np.ones((3, 3))]
)
def test_gaussian_has_the_spread_and_correlation_asked_for(correlation):
    capacity = np.array([100.0, 60.0, 10.0])
    farms = Farms(labels("abc"), np.arange(3), capacity / 2, capacity)
    errors = draw(Uncertainty(source="gaussian", std=0.05, correlation=correlation), farms, 100_000).errors
    np.testing.assert_allclose(errors.std(axis=0), 0.05 * capacity, rtol=0.01)
    np.testing.assert_allclose(np.corrcoef(errors.T), np.where(np.eye(3), 1, correlation), atol=0.012)


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        (-0.6, "least possible is -0.5"),
        (np.eye(2), "2 rows, but the study has 3 farms"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "negative eigenvalue"),
    ],
)
def test_impossible_correlations(correlation, cause):
    farms = Farms(labels("abc"), np.arange(3), np.ones(3), np.ones(3))
    with pytest.raises(InputError, match=cause):
        draw(Uncertainty(source="gaussian", std=0.05, correlation=correlation), farms, 9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source": "errors"}, "needs `file`"),
        ({"source": "markov", "file": "a.csv"}, "needs `horizon`"),
        ({"source": "history", "forecast_file": "a.csv"}, "needs `actual_file`"),
        ({"source": "gaussian"}, "needs `std`"),
        ({"source": "gaussian", "std": 5}, "share of capacity"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"correlation": [[0.5, 0], [0, 1]]}, "diagonal"),
        ({"correlation": [[1, 0]]}, "square"),
        ({"correlation": 60}, "between -1 and 1"),
        ({"start": "01/02/2020"}, "must be a date"),
        ({"start": "2020-02-01", "end": "2020-02-01"}, "before `end`"),
        ({"time_zone": "Berlin"}, "must be a time zone"),
        ({"encoding": "ansi-ish"}, "must be an encoding"),
    ],
)
def test_settings_say_what_is_wrong(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Uncertainty(**keys)


def test_keys_left_behind_by_another_source_do_no_harm():
    drawn = draw(Uncertainty(source="gaussian", std=0.1, file="gone.csv", samples="all"), FARMS, 7)
    assert len(drawn.errors) == 7 and "drew 7" in messages(drawn.findings)[0]


def test_too_many_samples_or_no_source():
    with pytest.raises(InputError, match="past the limits"):
        draw(Uncertainty(source="gaussian", std=0.1), FARMS, 10**9)
    with pytest.raises(InputError, match=r"uncertainty\.source"):
        draw(Uncertainty(), FARMS, 9)


def test_a_users_samples_are_used_whole_and_matched_by_name():
    frame = pd.DataFrame(RECORD, columns=FARMS.label)[["w19", "w7"]]
    array = xr.DataArray(frame.to_numpy().T, {"farm": ["w19", "w7"]}, ["farm", "sample"])
    for given in (RECORD, RECORD.tolist(), pd.DataFrame(RECORD), frame, array):
        assert np.array_equal(draw(Uncertainty(), FARMS, 9, given).errors, RECORD)
    some = draw(Uncertainty(samples=100), FARMS, 9, RECORD)
    assert rows(fresh(some.wind_source, FARMS, 1000)[0]) == rows(RECORD) - rows(some.errors)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (RECORD.T, "Transpose"),
        (np.empty((0, 2)), "at least one row"),
        ([[1, 2], [3, np.nan]], "row 1 has nan for farm 'w19'"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 4), "row 1 has nan"),
        ([[1, 2], [3]], "not a table of numbers"),
        (pd.DataFrame(RECORD, columns=["w7", "w91"]), "'w19' needs one column"),
        (lambda count, rng: RECORD, "asked for 9 samples and gave 400"),
    ],
)
def test_bad_samples_from_the_user(given, cause):
    with pytest.raises(InputError, match=cause):
        draw(Uncertainty(), FARMS, 9, given)


def test_validation_leaves_out_the_users_rows_that_built_the_result():
    drawn = draw(Uncertainty(), FARMS, 9, RECORD[:100])
    errors, (warning,) = fresh(drawn.wind_source, FARMS, 9, samples=RECORD[::-1], built=drawn.errors)
    assert rows(errors) == rows(RECORD[100:]) and "100 of the 400" in warning
    with pytest.raises(InputError, match="all 50 built the result"):
        fresh(drawn.wind_source, FARMS, 9, samples=RECORD[:50], built=drawn.errors)


def test_a_sampler_validates_on_its_own_stream_and_a_fixed_seed_is_caught():
    drawn = draw(Uncertainty(), FARMS, 50, sampler)
    errors, warnings = fresh(drawn.wind_source, FARMS, 80, samples=sampler, built=drawn.errors)
    assert len(errors) == 80 and not warnings and not rows(errors) & rows(drawn.errors)
    with pytest.raises(InputError, match="Pass it again"):
        fresh(drawn.wind_source, FARMS, 80)

    def fixed(count, rng):
        return sampler(count, np.random.default_rng(5))

    drawn = draw(Uncertainty(), FARMS, 50, fixed)
    assert len(fresh(drawn.wind_source, FARMS, 80, samples=fixed, built=drawn.errors)[0]) == 30


def test_the_example_is_what_its_generator_writes():
    assert ieee30_wind.table() == EXAMPLE.read_text(encoding="utf-8")
