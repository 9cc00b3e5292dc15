"""`pscopf sweep`, as typed."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pscopf.cli.main import main
from sweep_support import DATA, STUDY, WIND, cost


def sweep(*words):
    return main(["sweep", str(STUDY), "--workers", "0", *map(str, words)])


def test_json_and_files_hold_the_same_points(tmp_path, capsys):
    grid = ["--grid", f"{WIND}=10:40:30,70", "--grid", "network.angle_limits=false,true"]
    assert sweep(*grid, "--out", tmp_path, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["counts"] == {"optimal": 4, "infeasible": 2}
    assert printed["points"][2]["dispatch"] == pytest.approx({"1": 20, "2": 100})
    assert printed["points"][4]["objective"] is printed["points"][4]["dispatch"] is None
    expected = np.repeat([cost(10), cost(40), np.nan], 2)
    table, stored = pd.read_csv(tmp_path / "sweep.csv"), xr.load_dataset(tmp_path / "sweep.nc")
    np.testing.assert_allclose(table["objective"], expected)
    np.testing.assert_allclose(table["dispatch:1"], np.repeat([50, 20, np.nan], 2))
    np.testing.assert_allclose(stored["objective"].sel({"network.angle_limits": True}), expected[::2])


@pytest.mark.parametrize(
    ("option", "labels"),
    [
        ("network.load_scale=0.9:1.1:0.1", [0.9, 1.0, 1.1]),
        (f"{WIND}=30:5:-20", [30, 10]),
        ("security.outages=[line],[line,load]", ['["line"]', '["line", "load"]']),
        ("security.overload_penalty=none,1e3", ["none", "1000.0"]),
    ],
)
def test_values(option, labels, capsys):
    sweep("--grid", option, "--json")
    assert [point[option.partition("=")[0]] for point in json.loads(capsys.readouterr().out)["points"]] == labels


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to sweep"),
        (["--grid", WIND], "write KEY=VALUES"),
        *((["--grid", f"{WIND}={text}"], "FIRST:LAST:STEP") for text in ("0:9", "0:9:0", "9:0:1", "0:inf:1")),
        (["--grid", f"{WIND}=1", "--grid", f"{WIND}=2"], "given twice"),
        (["--grid", f"{WIND}=1", "--out", "sweep.nc"], "give a folder"),
    ],
)
def test_bad_input(words, message, capsys):
    assert sweep(*words) == 2
    assert message in capsys.readouterr().err


def test_exit_status(tmp_path, capsys):
    assert sweep("--grid", f"{WIND}=70,80", "--out", tmp_path) == 1
    assert sweep("--grid", "solver.time_limit=1e-9,1000") == 3
    assert "At solver.time_limit=1e-09: Stopped at the time limit" in capsys.readouterr().out


def test_a_folder_is_shown(capsys):
    assert main(["sweep", str(DATA / "format-1")]) == 0
    text = capsys.readouterr().out
    assert text.startswith("6 points: 4 optimal; 1 infeasible; 1 optimal, NOT SECURE")
    assert text.splitlines()[-1].split() == ["100", "3", "2", "40.0%", "20.0%", "-"]


def test_periods_alone(tmp_path, capsys):
    assert sweep("--forecasts", DATA / "forecasts.csv", "--actuals", DATA / "actuals.csv", "--out", tmp_path) == 0
    assert capsys.readouterr().out.splitlines()[-1].split() == ["2", "1", "25.0%", "-"]
    assert xr.load_dataset(tmp_path / "sweep.nc")["period"].dt.hour.values.tolist() == [0, 1, 2]
