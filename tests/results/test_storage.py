import json
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import pscopf
from pscopf.cli.main import main
from pscopf.results.storage.netcdf import is_result_file
from pscopf.study.loading import EXAMPLES
from report_results import GAUSSIAN, OVERLAYS, solved

STORED = Path(__file__).parents[1] / "data" / "results"


@pytest.fixture
def own_study(tmp_path):
    """A study in a folder of its own, whose wind table earns a warning that names the file."""
    folder = tmp_path / "confidential"
    folder.mkdir()
    for suffix in (".toml", ".m"):
        shutil.copy(EXAMPLES["ieee30"].with_suffix(suffix), folder)
    drifting = 3 * np.sin(np.arange(400)[:, None] / 20 + [0, 1])
    np.savetxt(folder / "errors.csv", drifting, delimiter=",", header="w7,w19", comments="")
    (folder / "wind.toml").write_text('[uncertainty]\nsource = "errors"\nfile = "errors.csv"\n')
    return [str(folder / "ieee30.toml"), str(folder / "wind.toml")]


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copy(STORED / "format1-discarding.nc", tmp_path / "result.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(OVERLAYS) - {"robust", "many farms"}))
def test_a_result_comes_back_whole(name, tmp_path):
    result = solved(name)
    result.save(tmp_path / "result.nc")
    loaded = pscopf.load_result(tmp_path / "result.nc")

    xr.testing.assert_identical(loaded.data, result.data)
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.diagnosis, loaded.certificate) == (result.diagnosis, result.certificate)
    paths = {"network": {"case"}, "uncertainty": {"file"}}
    assert loaded.study.model_dump(exclude=paths) == result.study.model_dump(exclude=paths)
    for group in fields(result.network)[1:]:
        for column, values in getattr(result.network, group.name).columns().items():
            np.testing.assert_array_equal(getattr(getattr(loaded.network, group.name), column), values, strict=True)
    if result.wind_source is None:
        assert loaded.wind_source is None
    else:
        xr.testing.assert_identical(loaded.wind_source, result.wind_source)


@pytest.mark.slow
def test_a_result_needs_no_input_and_names_no_folder(own_study, tmp_path):
    result = pscopf.solve(pscopf.load_study(*own_study))
    assert "confidential" in result.warnings[0]
    result.save(tmp_path / "result.nc")
    result.to_html(tmp_path / "direct.html")
    result.to_csv(tmp_path / "tables")
    shutil.rmtree(tmp_path / "confidential")

    loaded = pscopf.load_result(tmp_path / "result.nc")
    assert loaded.warnings[0].startswith("errors.csv: ")
    assert (loaded.study.network.case, loaded.study.uncertainty.file) == ("ieee30.m", "errors.csv")
    xr.testing.assert_equal(loaded.wind_source, result.wind_source)
    assert pscopf.validate(loaded, 1000).samples == 400 - result.certificate.samples
    assert main(["report", str(tmp_path / "result.nc"), "--out", str(tmp_path / "later.html")]) == 0
    assert (tmp_path / "later.html").read_bytes() == (tmp_path / "direct.html").read_bytes()
    for name in ("result.nc", "later.html", "tables/summary.csv"):
        assert b"confidential" not in (tmp_path / name).read_bytes()


def test_licence_credentials_are_withheld(tmp_path):
    result = solved("no wind")
    options = {"WLSSecret": "hunter2", "LogFile": str(tmp_path / "run.log"), "Threads": 2}
    study = pscopf.load_study(result.study, {"solver.options": options})
    pscopf.Result(**{own.name: getattr(result, own.name) for own in fields(result)} | {"study": study}).save(
        tmp_path / "r.nc"
    )
    kept = pscopf.load_result(tmp_path / "r.nc").study.solver.options
    assert kept == {"WLSSecret": "<withheld>", "LogFile": "run.log", "Threads": 2}


def test_a_seed_past_64_bits_and_a_correlation_matrix_survive(tmp_path):
    wide = {"uncertainty.seed": 2**80, "uncertainty.correlation": [[1, 0.5], [0.5, 1]], "formulation.name": "opf"}
    result = pscopf.solve(pscopf.load_study("ieee30", GAUSSIAN, wide))
    result.save(tmp_path / "result.nc")
    loaded = pscopf.load_result(tmp_path / "result.nc")
    assert loaded.study.uncertainty.seed == 2**80
    assert pscopf.validate(loaded, 300).limits.equals(pscopf.validate(result, 300).limits)


def test_plain_xarray_reads_it(tmp_path):
    result = solved("odd names")
    result.save(tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as tree:
        assert tree["dispatch"].sel(generator="2") == result.dispatch.sel(generator="2")
        assert tree["dispatch"].attrs["units"] == "MW"
        assert tree["network/farm_forecast"].sel(farm="=A1") == 30
        assert json.loads(tree.attrs["versions"])["pscopf"] == pscopf.__version__
        assert (tree.attrs["pscopf_format"], tree.attrs["cost"]) == (3, result.cost)


def test_format_1_still_opens(tmp_path):
    """These files are never written anew: they stand for those that users keep."""
    result = pscopf.load_result(STORED / "format1-discarding.nc")
    assert result.secure and result.certificate.discarded == 2
    assert result.network.cost(result.dispatch.values) == pytest.approx(result.cost, rel=1e-12)
    inside = np.linspace(result.data["box_lower"].values, result.data["box_upper"].values, 9)[1:-1]
    assert pscopf.validate(result, inside).violations == 0
    assert 0 < pscopf.validate(result, 2000).probability < result.certificate.epsilon

    infeasible = pscopf.load_result(STORED / "format1-infeasible.nc")
    assert infeasible.diagnosis.cause == "wind" and infeasible.wind_source.sizes["row"] == 20
    infeasible.to_html(tmp_path / "report.html")


def test_format_1_gains_all_that_a_solve_gives_today(tmp_path):
    old, today = pscopf.load_result(STORED / "format1-discarding.nc"), solved("discarding")
    assert {name: own.dims for name, own in old.data.variables.items()} == {
        name: own.dims for name, own in today.data.variables.items()
    }
    assert old.network.outages.label.tolist() == old.data["outage"].values.tolist()
    answer = old.to_dict()
    assert answer["dark_load"] == {"line:34": 3.5} and answer["cost_parts"] == {"generation": old.cost}
    assert answer["caps"] == answer["shedding"] == answer["redispatch"] == {}
    assert list(answer["wind"].values()) == old.network.farms.forecast.tolist()
    old.save(tmp_path / "again.nc")
    assert pscopf.load_result(tmp_path / "again.nc").to_dict() == answer


def test_format_2_still_opens():
    hour, day = (pscopf.load_result(STORED / f"format2-{name}.nc") for name in ("controls", "day"))
    assert hour.secure and hour.to_dict()["corrective_generation"] == {"line:3": {"2": 6}}
    assert hour.network.interfaces.label.tolist() == ["to the city"] and not hour.network.lines.monitored[3]
    assert pscopf.check(hour, samples=0).secure
    assert [period.secure for period in day.periods] == [True, True, False]
    assert day.shedding.sum("bus").values == pytest.approx([0, 0, 30])
    assert day.cost == pytest.approx(sum(period.cost for period in day.periods) / 2)
    assert pscopf.validate(day, 500).probability < day.certificate.epsilon


def test_saving_again_keeps_the_versions_that_solved(stored, monkeypatch):
    versions = pscopf.load_result(stored).versions
    monkeypatch.setattr("pscopf.results.result.__version__", "99")
    pscopf.load_result(stored).save(stored)
    assert pscopf.load_result(stored).versions == versions


def test_foreign_files_are_refused(tmp_path):
    xr.Dataset({"dispatch": ("generator", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("status,optimal\n")
    (tmp_path / "empty.nc").touch()
    for name in ("other.nc", "text.nc", "empty.nc"):
        assert is_result_file(tmp_path / name) == (name != "other.nc")
        with pytest.raises(pscopf.InputError, match=f"{name}: is not a pscopf result"):
            pscopf.load_result(tmp_path / name)
    for path in (tmp_path / "absent.nc", tmp_path):
        with pytest.raises(pscopf.InputError, match="cannot be read"):
            pscopf.load_result(path)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(stored, share):
    stored.write_bytes(stored.read_bytes()[: int(share * stored.stat().st_size)])
    assert is_result_file(stored)
    with pytest.raises(pscopf.InputError, match="damaged, incomplete"):
        pscopf.load_result(stored)


def test_damage_anywhere_is_refused(stored):
    whole = stored.read_bytes()
    for start in range(100, len(whole) - 512, 1500):
        damaged = whole[:start] + bytes(512) + whole[start + 512 :]
        if damaged != whole:
            stored.write_bytes(damaged)
            with pytest.raises(pscopf.InputError, match=r"damaged|not a pscopf result"):
                pscopf.load_result(stored)


def test_an_edited_dispatch_does_not_pass_for_secure(stored):
    with h5py.File(stored, "r+") as file:
        file["dispatch"][0] += 10
    with pytest.raises(pscopf.InputError, match="edited"):
        pscopf.load_result(stored)


def test_a_newer_format_asks_for_an_upgrade(stored):
    with h5py.File(stored, "r+") as file:
        file.attrs["pscopf_format"] = 4
    with pytest.raises(pscopf.InputError, match=r"format 4.*Upgrade pscopf"):
        pscopf.load_result(stored)


def test_a_failed_write_leaves_the_old_file(stored, monkeypatch):
    before, write = stored.read_bytes(), Path.write_bytes

    def until_the_disk_is_full(path, content):
        write(path, content[:1000])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", until_the_disk_is_full)
    with pytest.raises(pscopf.InputError, match="No space left"):
        solved("robust").save(stored)
    assert stored.read_bytes() == before and list(stored.parent.iterdir()) == [stored]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--out ieee30.m", "one of the inputs"),
        ("--out ../confidential/errors.csv", "one of the inputs"),
        ("--report ieee30.toml", "one of the inputs"),
        ("--report wind.toml", "one of the inputs"),
        ("--csv . --set uncertainty.file=samples.csv", "one of the inputs"),
        ("--csv . --set network.case=.", "the network's own tables"),
        ("--out both --report both", "two outputs"),
        ("--out both --csv both", "two outputs"),
        ("--out absent/result.nc", "does not exist"),
        ("--csv ieee30.m/tables", "not a folder"),
    ],
)
def test_destinations_are_checked_before_solving(own_study, flags, complaint, monkeypatch, capsys):
    monkeypatch.chdir(Path(own_study[0]).parent)
    shutil.copy("errors.csv", "samples.csv")
    monkeypatch.setattr("pscopf.cli.solving._solved", lambda *arguments: pytest.fail("solved first"))
    assert main(["solve", *own_study, *flags.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_python_does_not_overwrite_an_input_either(own_study):
    result = pscopf.solve(pscopf.load_study(*own_study, {"formulation.name": "opf"}))
    for write in (result.save, result.to_html):
        with pytest.raises(pscopf.InputError, match="one of the inputs"):
            write(result.study.network.case)


@pytest.mark.slow
def test_solve_writes_every_output_of_an_infeasible_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--set network.rating_scale=0.7 --json --out r.nc --csv new/tables --report r.html"
    assert main(["solve", "ieee30", *flags.split()]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads(json.dumps(pscopf.load_result("r.nc").to_dict()))
    assert Path("new/tables/overloads.csv").exists() and Path("r.html").exists()


@pytest.mark.slow
def test_a_plain_solve_loads_nothing_for_files():
    heavy = "h5py h5netcdf matplotlib pscopf.results.page pscopf.results.storage.netcdf pscopf.results.destinations"
    script = (
        "import sys; from pscopf.cli.main import main; assert main(['solve', 'ieee30']) == 0\n"
        f"sys.exit(' '.join(set({heavy.split()}) & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
