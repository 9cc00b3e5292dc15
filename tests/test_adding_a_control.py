"""The manual's worked example, applied to a copy of the package."""

import re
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


@pytest.mark.slow
def test_demand_response_shows_everywhere_after_edits_to_three_files(tmp_path):
    shutil.copytree(ROOT / "pscopf", tmp_path / "pscopf")
    page, edited = (ROOT / "docs" / "adding-a-control.md").read_text(encoding="utf-8"), set()
    for name, body in re.findall(r"^```diff\n--- (\S+)\n(.*?)^```", page, re.S | re.M):
        path, lines = tmp_path / name, body.splitlines(keepends=True)
        before, after = "".join(line[1:] for line in lines if line[0] == " "), "".join(line[1:] for line in lines)
        text = path.read_text(encoding="utf-8") if before else ""
        assert text.count(before) == 1, name
        path.write_text(text.replace(before, after), encoding="utf-8")
        edited.add(name)
    assert len(edited) == 3
    (tmp_path / "overlay.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1], encoding="utf-8")
    earlier = ROOT / "tests" / "data" / "results" / "format2-controls.nc"
    script = f"EARLIER = {str(earlier)!r}\n{USE}"
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
