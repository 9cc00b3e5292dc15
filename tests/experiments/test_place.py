"""Ranking new links, on a grid small enough to rank by hand."""

import io
import json
import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pscopf
from pscopf import InputError
from pscopf.cli.main import main
from pscopf.experiments.figures import placement_figure
from pscopf.experiments.hosting import ScaledWind, hosting_factor, zero_of_convex
from pscopf.experiments.views import placement_text
from pscopf.io.cases import read_case
from pscopf.io.tables.cache import Tables
from sweep_support import STUDY, WIND, cost


@contextmanager
def factors_in(steps):
    """Coarser factors take fewer solves."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("hosting", "place"):
            patch.setattr(f"pscopf.experiments.{module}.STEPS", steps)
        yield


def place(candidates, changes=None, steps=1, **options):
    with factors_in(steps):
        return pscopf.place(pscopf.load_study(STUDY, changes or {}), candidates, workers=0, **options)


def hosted(changes, steps=10):
    study = pscopf.load_study(STUDY, changes)
    with factors_in(steps):
        return hosting_factor(ScaledWind(study, read_case(study.network), Tables()))


def farms(first, second):
    return [
        {"name": f"w{bus}", "bus": bus, "forecast": forecast, "capacity": 100}
        for bus, forecast in ((1, first), (2, second))
    ]


@pytest.fixture(scope="module")
def ranked():
    return place([(1, 3), (1, 2), (3, 2, 120)], capacity=20)


@pytest.mark.slow
def test_links_are_ranked_by_saving_and_by_wind(ranked):
    assert ranked["candidate"].values.tolist() == ["none", "3-2", "1-2", "1-3"]
    # Each MW more from bus 1 saves 20, up to the 100 MW that generator 2 makes.
    np.testing.assert_allclose(ranked["saving"], [0, 2000, 400, 0])
    np.testing.assert_array_equal(ranked["hosting"], [3, 8, 4, 3])
    np.testing.assert_allclose(ranked["extra_wind"], [0, 100, 20, 0])
    for rank in ("saving_rank", "hosting_rank"):
        np.testing.assert_array_equal(ranked[rank], [np.nan, 1, 2, 3])
    assert ranked.attrs["ceiling"] == 8  # the whole demand


@pytest.mark.slow
def test_a_study_that_needs_the_link():
    found = place([(1, 3), (1, 2)], {WIND: 75}, steps=5, capacity=20)
    assert found["status"].values.tolist() == ["infeasible", "optimal", "infeasible"]
    np.testing.assert_array_equal(found["saving_rank"], [np.nan, 1, np.nan])
    np.testing.assert_array_equal(found["hosting"], [0.8, 1, 0.8])
    assert found["saving"].isnull().all()
    assert "no dispatch" in placement_text(found)
    assert placement_figure(found).axes[0].get_xlabel() == "Objective per hour"


def test_overloads_host_no_wind():
    assert hosted({"security.overload_penalty": 1}) == 3


@pytest.mark.slow
def test_errors_grow_with_the_farm(tmp_path):
    (tmp_path / "errors.csv").write_text("w\n-2\n10\n")
    # Bus 1 takes 60 MW at most: the forecast, the 5 MW that its generator must give up, and the 5 that leave.
    assert hosted({"uncertainty": {"source": "errors", "file": tmp_path / "errors.csv"}}) == 2


def test_a_farm_that_was_a_generator_grows_too():
    assert hosted({"wind": [{"name": "w", "generator": 1, "forecast": 200}]}) == 0.3


@pytest.mark.slow
def test_feasible_factors_need_not_hold_0_or_1():
    # Bus 2 needs 50 MW of its own wind, a factor of 2.5, and bus 1 takes 60 MW at most.
    heavy = {"network.region_load": {"2": 300}}
    assert hosted(heavy | {"wind": farms(23, 20)}) == 2.6
    assert hosted(heavy | {"wind": farms(25, 20)}) is None


@settings(max_examples=100)
@given(st.data(), st.integers(1, 5000), st.floats(0.01, 10), st.floats(0.01, 10), st.booleans())
def test_any_zero_of_a_convex_function_is_found(data, most, fall, rise, lifted):
    first = data.draw(st.integers(1, most))
    last = data.draw(st.integers(first, min(first + 3, most)))
    least = data.draw(st.integers(1, first))

    def function(at):
        return math.inf if at < least else max(fall * (first - at), 0, rise * (at - last)) + lifted

    found = zero_of_convex(function, most)
    assert found is None if lifted else first <= found <= last


@pytest.mark.slow
def test_proposals_run_from_cheap_to_dear():
    found = place(3, capacity=20)
    assert found["candidate"].values.tolist() == ["none", "1-2", "3-2"]
    np.testing.assert_array_equal(found["saving_rank"], [np.nan, 1, 1])
    assert "too few buses" in found.attrs["warnings"]


@pytest.mark.slow
def test_proposals_without_congestion_come_from_more_wind():
    # Generator 2 sets every price, since generator 1 is the farm. Its output fills the corridor at 60 MW.
    found = place(2, {"wind": [{"name": "w", "generator": 1, "forecast": 20}]}, capacity=20)
    np.testing.assert_array_equal(found["saving"], [0, 0, 0])
    np.testing.assert_array_equal(found["hosting"], [3, 4, 4])


def test_without_wind_links_are_ranked_by_cost():
    found = place([(1, 2, 10), (1, 2, 20)], {"wind": []})
    assert found["candidate"].values.tolist() == ["none", "1-2 (20 MW)", "1-2 (10 MW)"]
    assert found["hosting"].isnull().all()
    assert len(placement_figure(found).axes) == 1
    with pytest.raises(InputError, match="same price"):
        place(2, {"wind": [], "network.rating_scale": 10}, capacity=20)


@pytest.mark.parametrize(
    ("candidates", "capacity", "message"),
    [
        ([(1, 9)], 20, "candidate 1-9: .*no bus 9"),
        ([(1, 1)], 20, "must differ"),
        ([(1, 2), (2, 1)], 20, "given twice"),
        ([(1, 2)], None, "none is given"),
        (3, math.nan, "not a number of MW"),
        ((1, 2), 20, "neither"),
        ([], 20, "empty"),
        (0, 20, "how many"),
    ],
)
def test_bad_candidates(candidates, capacity, message):
    with pytest.raises(InputError, match=message):
        place(candidates, capacity=capacity)


@pytest.mark.slow
def test_a_name_in_the_plot_is_not_mathematics(ranked):
    figure = placement_figure(ranked.assign(to_bus=ranked["to_bus"].copy(data=[r"$\oops{$"] * 4)))
    figure.savefig(io.BytesIO())
    assert r"$\oops{$" in figure.axes[0].get_yticklabels()[1].get_text()


@pytest.mark.slow
def test_on_a_worker_and_to_the_thousandth():
    found = pscopf.place(pscopf.load_study(STUDY, {WIND: 53}), [(1, 2, 20)], workers=1)
    np.testing.assert_array_equal(found["hosting"], [1.132, 1.509])  # 60 and 80 MW


@pytest.mark.slow
def test_the_command_writes_and_resumes(tmp_path, capsys):
    words = ["place", str(STUDY), "--link", "1,2,20", "--out", str(tmp_path)]
    with factors_in(1):
        assert main([*words, "--workers", "0"]) == 0
    row = capsys.readouterr().out.splitlines()[4].split()
    assert row == ["1-2", "20", "optimal", "3,000.00", "400.00", "1", "4.000", "+20.0", "1"]
    assert (tmp_path / "place.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "place.csv")["objective"], [cost(20), cost(20) - 400])
    kept = (tmp_path / "points/000001.json").read_bytes()
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["candidates"][1]["hosting"] == 4
    assert (tmp_path / "points/000001.json").read_bytes() == kept
    assert main([*words, "--link", "1,3,20"]) == 2
