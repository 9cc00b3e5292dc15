"""The study that the sweep and placement tests share. corridor.toml gives its costs by hand."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

from pscopf.formulations import names

DATA = Path(__file__).parents[1] / "data" / "sweeps"
STUDY = DATA / "corridor.toml"
GAUSSIAN = {"uncertainty": {"source": "gaussian", "std": 0.02}}
WIND = "wind.w.forecast"


def cost(wind):
    return 10 * (60 - wind) + 30 * 100


def copy_of_data(folder):
    return Path(shutil.copytree(DATA, folder))


def assert_same_answers(first, second):
    xr.testing.assert_identical(first.drop_vars("seconds"), second.drop_vars("seconds"))


@pytest.fixture
def register(monkeypatch):
    """`register_formulation`, forgotten after the test."""
    monkeypatch.setattr(names.added, "_registered", {})
    return names.register_formulation
