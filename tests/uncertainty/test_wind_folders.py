"""Synthetic look-alikes of operators' records, each with its right errors and a first line that explains it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pscopf
from pscopf.errors import InputError
from pscopf.grid.network import Farms, labels
from pscopf.io.tables.cache import Tables
from pscopf.uncertainty.sources import draw

FOLDERS = Path(__file__).parents[1] / "data" / "wind"


def right_errors(folder, study):
    right = pd.read_csv(FOLDERS / folder / "errors.csv")
    return np.column_stack(
        [right[farm.name].clip(-farm.forecast, farm.capacity - farm.forecast) for farm in study.wind]
    )


def samples(study):
    names, forecast, capacity = zip(*((farm.name, farm.forecast, farm.capacity) for farm in study.wind), strict=True)
    farms = Farms(labels(names), np.arange(len(names)), np.array(forecast, float), np.array(capacity, float))
    return draw(study.uncertainty, farms, 1, None, Tables().using(study.wind)).errors


@pytest.mark.parametrize("folder", sorted(path.name for path in FOLDERS.iterdir()))
def test_each_record_gives_its_errors(folder):
    study = pscopf.load_study(FOLDERS / folder / "study.toml")
    np.testing.assert_allclose(samples(study), right_errors(folder, study), atol=2e-3)


@pytest.mark.parametrize(
    ("folder", "key", "said"),
    [
        ("comment-as-header", "unit", "speaks of kW.*`unit`"),
        ("compact-date-and-time", "unit", 'unit = "pu"'),
        ("headers-differ", "actual_column", r"3 'Wind Offshore  - Actual Aggregated \[MW\]'.*`actual_column`"),
        ("hour-2a-2b", "time_zone", "time_zone = "),
        ("issue-time-first", "time_column", 'time_column = "startTime"'),
        ("long-format", "farm_column", 'farm_column = "Region"'),
        ("missing-mark-999", "missing", r'missing = \["-999"\]'),
        ("missing-mark-ne", "skip_incomplete", "skip_incomplete = true"),
        ("no-header", "header", "header = false"),
        ("no-header", "column", "column = "),
        ("region-taken-for-kw", "recorded_capacity", "`recorded_capacity`"),
        ("commas-everywhere", "column", None),
        ("empty-spring-hour", "skip_incomplete|time_zone", None),
        ("headers-differ", "time_zone", None),
    ],
)
def test_without_a_key_a_record_asks_for_it_or_is_read_right(tmp_path, folder, key, said):
    path = Path(shutil.copytree(FOLDERS / folder, tmp_path / folder)) / "study.toml"
    path.write_text(re.sub(rf"(?m)^({key}) = .*", "", path.read_text()))
    study = pscopf.load_study(path)
    if said is None:
        np.testing.assert_allclose(samples(study), right_errors(folder, study), atol=2e-3)
    else:
        with pytest.raises(InputError, match=said):
            samples(study)
