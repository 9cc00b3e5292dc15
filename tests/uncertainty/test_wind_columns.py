"""A farm's columns and recorded capacity serve every command that reads wind, and `init` writes them."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pscopf
from pscopf.cli.main import main
from pscopf.errors import InputError

DATA = Path(__file__).parents[1] / "data"
GRID = DATA / "reference" / "two_areas.m"
SHARED = Path(__file__).parents[3] / "shared" / "data"
TIMES = pd.date_range("2021-01-01", periods=96, freq="h", name="time")
OUTPUT = 1000 + 800 * np.sin(np.arange(96) / 3)


def study(folder, farm=(), **uncertainty):
    frame = pd.DataFrame({"expected": OUTPUT, "came": OUTPUT + np.resize([50, -100], 96)}, TIMES)
    if not (path := folder / "record.csv").exists():
        frame.to_csv(path)
    columns = {"forecast_column": "expected", "actual_column": 3, "recorded_capacity": 2000} | dict(farm)
    files = {"forecast_file": path, "actual_file": path}
    return {
        "network": pscopf.load_study("ieee30").network.model_dump(exclude_unset=True),
        "security": {"outages": [], "overload_penalty": 1000},
        "wind": [{"name": "w", "bus": 7, "forecast": 10, "capacity": 20, **columns}],
        "uncertainty": {"source": "history", "samples": "all", **files, **uncertainty},
    }


def errors_of(settings):
    return pscopf.solve(settings).data["samples"].values.ravel()


def test_one_file_of_a_region_gives_a_farms_errors(tmp_path):
    np.testing.assert_allclose(errors_of(study(tmp_path)), np.resize([0.5, -1], 96))
    np.testing.assert_allclose(errors_of(study(tmp_path, scale=4)), np.resize([0.5, -1], 96))
    with pytest.raises(InputError, match=r"equals the forecasts.*actual_column"):
        errors_of(study(tmp_path, {"actual_column": "expected"}))


def test_each_series_may_have_its_own_keys(tmp_path):
    forecast = pd.DataFrame({"type": "F", "w": OUTPUT / 100}, TIMES)
    actual = pd.DataFrame({"type": "A", "w": OUTPUT * 10 + 500}, TIMES + pd.Timedelta("1h"))
    pd.concat([forecast, actual]).to_csv(tmp_path / "record.csv")
    farm = dict.fromkeys(["forecast_column", "actual_column", "recorded_capacity"])
    keys = {"forecast": {"where": {"type": "F"}}, "actual": {"where": {"type": "A"}, "unit": "kW"}}
    with pytest.raises(InputError, match=r"one step after midnight.*time_marks"):
        errors_of(study(tmp_path, farm, **keys))
    keys["actual"]["time_marks"] = "start"
    assert "far better 60 minutes later" in " ".join(pscopf.solve(study(tmp_path, farm, **keys)).warnings)
    keys["actual"]["time_marks"] = "end"
    result = pscopf.solve(study(tmp_path, farm, **keys))
    np.testing.assert_allclose(result.data["samples"], 0.5)
    result.save(tmp_path / "result.nc")
    assert pscopf.load_result(tmp_path / "result.nc").study.uncertainty.actual == result.study.uncertainty.actual


def test_periods_and_sweeps_read_the_farms_columns(tmp_path):
    from pscopf.experiments.plan import Series, period_axis
    from pscopf.io.assembly.assembly import assemble_periods
    from pscopf.workflows.workers.tasks import Supplies

    settings, path, supplies = pscopf.load_study(study(tmp_path)), tmp_path / "record.csv", Supplies()
    steps = period_axis(settings, supplies, Series(forecasts=path, actuals=path))[0].steps
    np.testing.assert_allclose([step.settings["wind.w.forecast"] for step in steps], OUTPUT / 100)
    assert steps[0].actual["w"] == pytest.approx([10.5])
    (tmp_path / "today.csv").write_text("time,w\n2021-02-01 00:00,400\n2021-02-01 01:00,600\n")
    for file, expected in ((path, OUTPUT / 100), (tmp_path / "today.csv", [4, 6])):
        periods = assemble_periods(supplies.case(settings), pscopf.load_study(settings, {"periods.forecasts": file}))[0]
        np.testing.assert_allclose([period.network.farms.forecast[0] for period in periods], expected)


@pytest.mark.parametrize(
    ("folder", "written", "first_row"),
    [
        ("long-format", {"farm_column": "Region"}, "2023-01-15 23:00:00  Coast 28.5, Hill 21.4"),
        ("no-header", {"header": False}, "2023-01-16 00:15:00  farm 4 30.5"),
        ("issue-time-first", {"time_column": "startTime"}, "2023-01-16 00:00:00  Coast 28.7"),
        ("missing-mark-999", {"missing": ["-999"], "skip_incomplete": True}, "Coast 4607.4"),
        ("headers-differ", {}, "Wind Offshore 28.7 MW, Wind Onshore 21.9 MW"),
        ("hour-2a-2b", {"time_zone": "Europe/Vienna"}, "2023-10-28 12:00:00  Coast 28.7 MW"),
    ],
)
def test_init_writes_the_keys_and_the_first_rows(tmp_path, folder, written, first_row):
    files = sorted(path for path in (DATA / "wind" / folder).glob("*.csv") if path.name != "errors.csv")
    words = ["init", str(GRID), "--forecasts", str(files[-1]), "--actuals", str(files[0]), "--out"]
    if "time_zone" in written:
        main([*words, str(tmp_path / "open.toml")])
        assert "# To settle:" in (tmp_path / "open.toml").read_text()
        words[2:2] = ["--set", "uncertainty.time_zone=Europe/Vienna"]
    assert main([*words, str(tmp_path / "study.toml")]) == 0
    text = (tmp_path / "study.toml").read_text()
    assert tomllib.loads(text)["uncertainty"].items() >= written.items()
    assert first_row in text and "To settle" not in text
    result = pscopf.solve(pscopf.load_study(tmp_path / "study.toml", {"security.outages": []}))
    assert result.data.sizes["sample"] > 50


@pytest.mark.skipif(not (SHARED / "smard").is_dir(), reason="the SMARD wind series are not at hand")
def test_history_on_smard_scaled_to_a_farm(tmp_path):
    files = {"forecast_file": SHARED / "smard" / "day_ahead.csv", "actual_file": SHARED / "smard" / "actual.csv"}
    farm = {"forecast_column": "offshore", "actual_column": "offshore", "recorded_capacity": 8500}
    forecast, actual = (pd.read_csv(path)["offshore"] for path in files.values())
    errors = errors_of(study(tmp_path, farm, neighbours=10_000, **files))
    np.testing.assert_allclose(errors, ((actual - forecast) * 20 / 8500).clip(-10, 10), atol=1e-9)
