from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pscopf
from pscopf.cli.main import main
from pscopf.experiments.paper import Experiments

pytestmark = pytest.mark.slow

SMALL = {"discards": (2,), "validation_samples": 2000, "forecasts_w7": (79, 100), "forecasts_w19": (40,)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The real command, on fewer points."""
    folder = tmp_path_factory.mktemp("paper") / "figures"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pscopf.experiments.paper.Experiments", partial(Experiments, **SMALL))
        assert main(["reproduce", "--out", str(folder), "--workers", "0"]) == 0
    return folder


def table(folder, number):
    return pd.read_csv(folder / f"figure{number}.csv")


def test_five_figures_are_written_with_their_data(folder):
    assert len(list(folder.iterdir())) == 10
    assert all((folder / f"figure{number}.png").read_bytes().startswith(b"\x89PNG") for number in range(1, 6))


def test_one_figure_is_drawn_alone_with_rising_progress(folder, tmp_path, monkeypatch):
    lines = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pscopf.experiments.paper.Experiments", partial(Experiments, **SMALL))
    monkeypatch.setattr("pscopf.cli.common.progress", lambda: nullcontext(lines.append))
    for number in (1, 2, 4, 5):
        monkeypatch.setattr(Experiments, f"figure_{number}", lambda self: pytest.fail("not asked for"))
    assert main(["reproduce", "--figure", "3", "3"]) == 0
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == ["figure3.csv", "figure3.png"]
    pd.testing.assert_frame_equal(table(tmp_path / "figures", 3), table(folder, 3))
    shares = [line.done / line.total for line in lines]
    assert shares == sorted(shares) and {0, 0.5} <= set(shares) and all(line.startswith("figure 3, ") for line in lines)


def test_a_figure_that_the_paper_lacks_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["reproduce", "--figure", "6"])
    assert "choose from 1, 2, 3, 4, 5" in capsys.readouterr().err.replace("'", "")


def test_security_costs_and_corrective_control_saves(folder):
    costs = table(folder, 1)
    assert (costs[["preventive", "corrective"]].diff()[1:] > 0).all(axis=None)
    none, deterministic, robust = costs["saving_percent"]
    assert none == pytest.approx(0, abs=1e-6) and 0.1 < deterministic < robust


def test_the_sweep_agrees_with_figure_1_and_shows_infeasibility(folder):
    swept, columns = table(folder, 2).set_index("w7_mw"), ["preventive", "corrective", "saving_percent"]
    assert swept.loc[79, columns].tolist() == pytest.approx(table(folder, 1).loc[2, columns].tolist())
    assert swept.loc[100, columns].isna().all()


def test_samples_are_as_many_as_the_paper_asks_and_span_their_boxes(folder):
    points = {key: own[["w7_mw", "w19_mw"]] for key, own in table(folder, 3).groupby(["formulation", "role"])}
    assert len(points["robust-vertex", "sample"]) == 194
    assert len(points["discarding", "sample"]) + len(points["discarding", "discarded"]) == 385
    for name in ("robust-vertex", "discarding"):
        np.testing.assert_array_equal(points[name, "sample"].agg(["min", "max"]), points[name, "box"])


def test_the_path_is_that_of_the_discarding_result(folder):
    overlay = {"formulation.name": "discarding", "formulation.discard": 2, "uncertainty.bound": "paper"}
    result, path = pscopf.solve(pscopf.load_study("ieee30", overlay)), table(folder, 4)
    assert path["discarded"].tolist() == [0, 1, 2]
    np.testing.assert_allclose(path["cost"], result.data["path_objective"], rtol=1e-6)
    assert path["violation"].iloc[-1] == pscopf.validate(result, 2000).probability > path["violation"][0]


def test_only_the_deterministic_dispatch_is_above_epsilon(folder):
    methods = table(folder, 5)
    assert methods["violation_low"][0] > 0.1 > methods["violation_high"][1:].max()
    assert methods["extra_cost_percent"][0] == 0 < methods["extra_cost_percent"][1:].min()


def test_a_failed_point_is_not_drawn_as_infeasible(monkeypatch):
    swept = xr.Dataset({"status": ("point", ["infeasible", "failed"]), "message": ("point", ["", "no licence"])})
    monkeypatch.setattr("pscopf.experiments.paper.sweep", lambda *arguments, **options: swept)
    with pytest.raises(pscopf.SolverError, match="no licence"):
        Experiments().figure_2()


def test_a_bad_folder_is_refused_before_solving(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Experiments, "figure_1", lambda self: pytest.fail("solved first"))
    (tmp_path / "file").touch()
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 2
    assert "not a folder" in capsys.readouterr().err
