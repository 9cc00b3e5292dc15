"""The manual's worked examples for contributors, each applied to a copy of the package."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
USE = """
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pscopf
from pscopf.verification.plans import operation_of, overreach

assert Path(pscopf.__file__).is_relative_to(Path.cwd())
plain = pscopf.load_study("ieee30-day", {"periods.end": "2026-03-02 08:00", "formulation.name": "scopf"})
result = pscopf.solve(pscopf.load_study(plain, "overlay.toml"))
shift = result.data["load_shift"].sel(flexible_load="works").values
assert result.secure and result.cost < pscopf.solve(plain).cost - 0.1
assert abs(shift).max() == pytest.approx(5) and shift.sum() == pytest.approx(0, abs=1e-5)
assert result.to_dict()["cost_parts"]["demand response"] == pytest.approx(0.1 * abs(shift).sum() / 2)
assert [period["load_shift"]["works"] for period in result.to_dict()["periods"]] == shift.tolist()
assert "Load shift" in repr(result)

result.save("result.nc")
stored = pscopf.load_result("result.nc")
stored.to_csv("tables")
stored.to_html("report.html")
assert Path("tables/load_shift.csv").read_text().startswith("period,flexible_load,load_shift_mw")
assert ">Load shift</h2>" in Path("report.html").read_text()
assert pscopf.check(stored, samples=0).secure

at = int(shift.argmin())
hour = stored.periods[at]
assert operation_of(hour).load_relief[7] == -shift[at]
forged = replace(hour, data=hour.data.assign(load_shift=("flexible_load", np.array([-7.0]))))
assert overreach(forged) == (2.0, "flexible_load:works")
whole = replace(stored, periods=(*stored.periods[:at], forged, *stored.periods[at + 1 :]))
assert "flexible_load:works" in pscopf.check(whole, samples=0).overloads

# A result from before the control existed opens with none of it.
assert pscopf.load_result(EARLIER).to_dict()["load_shift"] == {}
"""


def apply(name, folder):
    """Copy the source into the folder, and make the page's edits there. Returns the page and the files edited."""
    for part in ("pscopf", "formulations", "tests/properties", "tests/support"):
        shutil.copytree(ROOT / part, folder / part)
    for part in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / part, folder / part)
    page, edited = (ROOT / "docs" / name).read_text(encoding="utf-8"), set()
    for file, body in re.findall(r"^```diff\n--- (\S+)\n(.*?)^```", page, re.S | re.M):
        path, lines = folder / file, body.splitlines(keepends=True)
        before, after = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
        text = path.read_text(encoding="utf-8") if before else ""
        assert text.count(before) == 1, file
        path.parent.mkdir(exist_ok=True)
        path.write_text(text.replace(before, after), encoding="utf-8")
        edited.add(file)
    return page, edited


def python(folder, *words, status=0):
    """The folder comes first on the path, so its copy of the package is the one that runs."""
    run = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert run.returncode == status, run.stdout + run.stderr
    return run.stdout + run.stderr


def commands(page, folder):
    """What each of the page's commands prints."""
    lines = re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines()
    return [python(folder, "-m", *shlex.split(line, comments=True), status="# not secure" in line) for line in lines]


@pytest.mark.slow
def test_demand_response_shows_everywhere_after_edits_to_three_files(tmp_path):
    page, edited = apply("adding-a-control.md", tmp_path)
    assert len(edited) == 3
    (tmp_path / "overlay.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1], encoding="utf-8")
    earlier = ROOT / "tests" / "data" / "results" / "format2-controls.nc"
    python(tmp_path, "-c", f"EARLIER = {str(earlier)!r}\n{USE}")


@pytest.mark.slow
def test_a_new_formulation_is_certified_and_passes_the_property_tests(tmp_path):
    page, _ = apply("adding-a-formulation.md", tmp_path)
    comparison, properties = commands(page, tmp_path)
    runs = re.findall(r"(robust-vertex|symmetric) +highs +secure +([\d.]+) .* 153 +10% ", comparison)
    assert [name for name, _ in runs] == ["robust-vertex", "symmetric"] and float(runs[0][1]) < float(runs[1][1])
    assert " passed" in properties
    python(tmp_path, "-m", "pytest", "tests/properties", "-k", "sets_nest")
    assert "symmetric on highs" in python(tmp_path, "-m", "pscopf", "solve", "ieee30", "formulations/symmetric.toml")


@pytest.mark.slow
def test_a_new_format_is_read_and_written_and_says_what_it_cannot_hold(tmp_path):
    page, _ = apply("adding-a-format.md", tmp_path)
    (tmp_path / "three.grid").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1], encoding="utf-8")
    before, solved, after = commands(page, tmp_path)
    assert before.startswith("NOT SECURE") and solved.startswith("Optimal and secure") and after.startswith("Secure")

    check = ("-m", "pscopf", "check", "secure.grid", "--set", "security.outages=[line]")
    assert "has no AC check" in python(tmp_path, *check, "--ac", status=2)
    with (tmp_path / "secure.grid").open("a", encoding="utf-8") as file:
        file.write("batteries,bus=east\n")
    assert python(tmp_path, *check, status=1).startswith("UNPROVEN")
