"""The `markov` and `history` sources, on records whose true errors are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pscopf.errors import InputError
from pscopf.findings import messages
from pscopf.grid.network import Farms, labels
from pscopf.io.tables.cache import Tables
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty import recorded
from pscopf.uncertainty.sources import draw, fresh

RTS = Path(__file__).parents[3] / "shared" / "data" / "rts-gmlc"


def farms_at(*forecast):
    count = len(forecast)
    names = labels(f"w{farm}" for farm in range(count))
    return Farms(names, np.arange(count), np.array(forecast, dtype=float), np.full(count, 100.0))


def record(values, step="h", start="2021-01-01"):
    times = pd.date_range(start, periods=len(values), freq=step, name="time")
    return pd.DataFrame(values, times).add_prefix("w")


def markov(folder, frame, horizon=1, **keys):
    frame.to_parquet(folder / "output.parquet")
    return Uncertainty(source="markov", file=folder / "output.parquet", horizon=horizon, **keys)


def history(folder, forecast, actual, **keys):
    forecast.to_csv(folder / "forecast.csv")
    actual.to_csv(folder / "actual.csv")
    return Uncertainty(
        source="history", forecast_file=folder / "forecast.csv", actual_file=folder / "actual.csv", **keys
    )


def reverting(rows, correlation):
    """Output that keeps 0.9 of its distance from 50 MW at each step, and takes a shock of 4 MW."""
    shocks = np.random.default_rng(3).multivariate_normal(np.zeros(len(correlation)), correlation, rows)
    return 50 + lfilter([4], [1, -0.9], shocks, axis=0)


@pytest.mark.parametrize(("count", "horizon"), [(2, 1), (2, 5), (20, 1)])
def test_markov_recovers_the_drift_spread_and_correlation_of_a_known_process(tmp_path, count, horizon):
    correlation = (-0.7) ** np.abs(np.subtract.outer(range(count), range(count)))
    source = markov(tmp_path, record(reverting(30_000, correlation)), horizon)
    farms = farms_at(*np.resize([60, 42], count))
    drawn = draw(source, farms, 20_000)
    spread = 4 * np.sqrt((1 - 0.81**horizon) / 0.19)
    drift = (0.9**horizon - 1) * (farms.forecast - 50)
    # A state holds some 4,000 steps, which overlap at the longer horizon.
    np.testing.assert_allclose(drawn.errors.mean(axis=0), drift, atol=0.1 * spread)
    np.testing.assert_allclose(drawn.errors.std(axis=0), spread, rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(drawn.errors.T), correlation, atol=0.04)
    assert messages(drawn.findings) == ()
    assert drawn.wind_source.nbytes < 12_000 * count
    assert len(np.unique(drawn.errors[:, 0])) == 20_000  # no ties on the faces of a box


def test_markov_spread_depends_on_the_level(tmp_path):
    output = 20 * np.exp((reverting(30_000, [[1]]) - 50) / 30)
    source, tables = markov(tmp_path, record(output)), Tables()
    low, high = (draw(source, farms_at(level), 20_000, tables=tables).errors.std() for level in (15, 30))
    assert high / low == pytest.approx(2**0.9, rel=0.12)


def test_markov_keeps_the_spread_of_ramps_that_persist(tmp_path):
    triangle = 10 + np.abs(np.arange(16_000) % 160 - 80.0)
    errors = draw(markov(tmp_path, record(triangle), horizon=9), farms_at(50), 1000).errors
    assert np.median(np.abs(errors)) == 9  # nine independent steps of 1 MW would give about 3


def test_markov_reads_time_order_and_takes_no_step_across_a_gap(tmp_path):
    wobble = np.resize([0.0, 1.0], 1000)
    frame = pd.concat([record(20 + wobble), record(80 + wobble, start="2022-01-01")])
    drawn = draw(markov(tmp_path, frame.sample(frac=1, random_state=0)), farms_at(20), 20_000)
    assert np.abs(drawn.errors).max() < 5
    assert "1 such jumps" in messages(drawn.findings)[0]
    early = draw(markov(tmp_path, frame, end="2021-12-01"), farms_at(80), 9)
    assert "seldom near its forecast of 80 MW" in " ".join(messages(early.findings))


def test_markov_refuses_records_that_cannot_serve(tmp_path):
    output = reverting(500, [[1]])
    with pytest.raises(InputError, match=r"has 50 pairs.*at least 100"):
        draw(markov(tmp_path, record(output), horizon=450), farms_at(50), 9)
    with pytest.raises(InputError, match='source = "errors"'):
        draw(markov(tmp_path, record(output - 50)), farms_at(50), 9)
    with pytest.raises(InputError, match="has no times"):
        draw(markov(tmp_path, record(output).reset_index(drop=True), end="2021-01-09"), farms_at(50), 9)


def test_history_takes_one_instant_of_each_period(tmp_path):
    # The error's whole part tells the hour and its fraction the quarter.
    hours = np.arange(40)
    actual = 50 + hours[:, None] + np.array([0, 0.25, 0.5, 0.75])
    source = history(tmp_path, record(np.full(40, 50)), record(actual.ravel(), "15min")[::-1], samples="all")
    errors = draw(source, farms_at(50), 9).errors[:, 0]
    assert np.array_equal(errors // 1, hours)
    assert set(errors % 1) == {0, 0.25, 0.5, 0.75}


def test_a_pool_knows_the_day_of_each_row(tmp_path):
    source = history(tmp_path, record(np.full(30, 50), start="1970-01-03"), record(np.arange(30), start="1970-01-03"))
    days = [2] * 24 + [3] * 6
    assert recorded.history(source, farms_at(50), Tables(), 9)[0].day.tolist() == days
    table = Uncertainty(source="errors", file=source.actual_file)
    assert recorded.errors(table, farms_at(50), Tables())[0].day.tolist() == days
    (tmp_path / "actual.csv").write_text("w0\n2\n-3\n")
    assert recorded.errors(table, farms_at(50), Tables())[0].day is None


def test_history_is_conditioned_on_the_forecast_in_both_halves_of_a_window(tmp_path):
    rng = np.random.default_rng(4)
    forecast = rng.uniform(5, 75, 4000)
    actual = forecast * (1.1 + rng.normal(0, 0.01, 4000))
    actual[3000:] -= 0.2 * forecast[3000:]
    source = history(tmp_path, record(forecast), record(actual), end="2021-05-06", neighbours=200)
    tables = Tables()
    for level in (20, 60):
        drawn = draw(source, farms_at(level), 150, tables=tables)
        later, warnings = fresh(drawn.wind_source, farms_at(level), 1000)
        assert messages(drawn.findings) == ()
        assert drawn.errors.min() > 0 > later.max()
        assert (drawn.errors.mean(), later.mean()) == pytest.approx((level / 10, -level / 10), abs=0.2)
        assert "from 2021-05-06" in warnings[0]
    short = draw(source, farms_at(20), 500, tables=tables)
    assert len(short.errors) == 200 and "uncertainty.neighbours" in messages(short.findings)[0]
    assert "few forecasts are like today's" in messages(draw(source, farms_at(100), 9, tables=tables).findings)[0]


def test_history_matches_by_instant_across_zones(tmp_path):
    forecast = record(np.arange(10.0, 82), start="2021-10-30").tz_localize("UTC")
    actual = (forecast + 2).tz_convert("Europe/Berlin").tz_localize(None)[:-3]
    with pytest.raises(InputError, match=r"actual\.csv: its times have no zone.*time_zone"):
        draw(history(tmp_path, forecast, actual), farms_at(40), 9)
    drawn = draw(history(tmp_path, forecast, actual, time_zone="Europe/Berlin"), farms_at(40), 100)
    assert drawn.errors.tolist() == [[2]] * 69
    assert "3 of 72 are left out" in messages(drawn.findings)[0]


def test_history_refuses_records_that_give_no_errors(tmp_path):
    forecast = record(np.arange(10.0, 50))
    with pytest.raises(InputError, match="shares no time"):
        draw(history(tmp_path, forecast, forecast.shift(400, freq="D")), farms_at(40), 9)
    with pytest.raises(InputError, match="equals the forecasts"):
        draw(history(tmp_path, forecast, forecast), farms_at(40), 9)


@pytest.mark.skipif(not RTS.is_dir(), reason="the RTS-GMLC wind series are not at hand")
def test_history_on_rts_gmlc_as_published():
    files = {"forecast_file": RTS / "DAY_AHEAD_wind.csv", "actual_file": RTS / "REAL_TIME_wind.csv"}
    farms = Farms(labels(["317_WIND_1"]), np.arange(1), np.array([400.0]), np.array([799.1]))
    drawn = draw(Uncertainty(source="history", samples="all", neighbours=10_000, **files), farms, 9)
    forecast, actual = (pd.read_csv(path)["317_WIND_1"].to_numpy() for path in files.values())
    each_instant = (actual.reshape(-1, 12) - forecast[:, None]).clip(-400, 399.1)
    assert np.isclose(each_instant, drawn.errors).any(axis=1).all()
    assert [finding.code for finding in drawn.findings][-2:] == ["samples-dependent", "samples-clipped"]
