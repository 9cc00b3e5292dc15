"""Keeping points, resuming, and refusing to resume into another sweep."""

import json

import numpy as np
import pytest

import pscopf
from pscopf import InputError
from pscopf.experiments.sweep import load_sweep
from sweep_support import DATA, GAUSSIAN, STUDY, WIND, assert_same_answers, copy_of_data, cost, register  # noqa: F401


def sweep_in(data, settings=None, penalties=(None, 100), **options):
    """The sweep that made the folder `format-1`."""
    return pscopf.sweep(
        pscopf.load_study(data / "corridor.toml", settings or {}),
        {"security.overload_penalty": penalties},
        **{name: data / f"{name}.csv" for name in ("forecasts", "loads", "actuals")},
        out=data / "format-1",
        workers=0,
        **options,
    )


@pytest.fixture
def data(tmp_path):
    return copy_of_data(tmp_path / "moved")


def test_format_1_opens_without_its_study():
    found = load_sweep(DATA / "format-1")
    assert found["security.overload_penalty"].values.tolist() == ["none", "100"]
    assert found["period"].dt.hour.values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(found["cost"], [[3400, 1800, np.nan], [3400, 1800, 2550]])
    np.testing.assert_allclose(found["dispatch"][0, 0], [40, 100])


def test_format_1_resumes_after_its_files_have_moved(data):
    before = load_sweep(data / "format-1")
    (data / "format-1/points/000004.json").unlink()
    assert load_sweep(data / "format-1")["status"][1, 1] == "pending"
    lines = []
    after = sweep_in(data, {"solver.time_limit": 1000}, progress=lines.append)
    assert [line.partition(",")[0] for line in lines] == ["5 of 6 points", "6 of 6 points"]
    assert (after["seconds"] == before["seconds"]).sum() == 5
    np.testing.assert_allclose(after["cost"], before["cost"])
    assert_same_answers(after.drop_attrs(), load_sweep(data / "format-1").drop_attrs())


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("corridor.m", "\t30\t", "\t31\t", "contents of network.case"),
        ("corridor.toml", '["line"]', '["load"]', r'security.outages was \["line"\], and is now \["load"\]'),
        ("forecasts.csv", ",70", ",71", "contents of a table"),
        ("loads.csv", ",5,", ",6,", "contents of a table"),
        ("actuals.csv", ",44", ",45", "contents of a table"),
    ],
)
def test_changed_contents_are_another_sweep(data, file, old, new, message):
    manifest = (data / "format-1/sweep.json").read_bytes()
    (data / file).write_text((data / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"different sweep: .*{message}"):
        sweep_in(data)
    assert (data / "format-1/sweep.json").read_bytes() == manifest


@pytest.mark.parametrize(("penalties", "message"), [([None, 99], "values swept"), ([None], "it has 2 security")])
def test_other_values_are_another_sweep(data, penalties, message):
    with pytest.raises(InputError, match=message):
        sweep_in(data, penalties=penalties)


def test_the_wind_record_counts_by_its_contents(tmp_path):
    def sweep(name, text):
        (tmp_path / name).write_text(text)
        study = pscopf.load_study(STUDY, {"uncertainty": {"source": "errors", "file": tmp_path / name}})
        return pscopf.sweep(study, {WIND: [20]}, out=tmp_path / "out", workers=0)

    assert sweep("a.csv", "w\n-2\n4\n")["seconds"] == sweep("b.csv", "w\n-2\n4\n")["seconds"]
    with pytest.raises(InputError, match=r"contents of uncertainty\.file"):
        sweep("a.csv", "w\n-2\n5\n")


def test_a_damaged_or_misplaced_point_is_solved_again(data):
    points = data / "format-1/points"
    (points / "000000.json").write_text('{"point": 0, "sta')
    (points / "000001.json").write_bytes((points / "000003.json").read_bytes())
    found = sweep_in(data)
    np.testing.assert_allclose(found["cost"][0, :2], [3400, 1800])
    assert "000000.json: is damaged or of another sweep, as are 1 more" in found.attrs["warnings"]


def test_a_failed_point_is_kept_and_tried_again(tmp_path, register):  # noqa: F811
    def sweep():
        study = pscopf.load_study(STUDY, GAUSSIAN, {"formulation.name": "mine"})
        return pscopf.sweep(study, {WIND: [20]}, out=tmp_path, workers=0)

    register("mine", lambda samples: 1 / 0)
    sweep()
    assert load_sweep(tmp_path)["status"].item() == "failed"
    register("mine", lambda samples: 0 * samples)
    assert sweep()["cost"].item() == pytest.approx(cost(20))


def test_folders_that_are_not_for_this_release(data):
    with pytest.raises(InputError, match="holds other files"):
        pscopf.sweep(STUDY, {WIND: [20]}, out=data, workers=0)
    with pytest.raises(InputError, match="cannot be a sweep's folder"):
        pscopf.sweep(STUDY, {WIND: [20]}, out=data / "loads.csv", workers=0)
    manifest = data / "format-1/sweep.json"
    for text, message in ((json.dumps({"format": 2}), "Upgrade pscopf"), ("[", "is damaged"), ("{}", "is damaged")):
        manifest.write_text(text)
        with pytest.raises(InputError, match=message):
            sweep_in(data)
