"""A limit on the size of files stands in for a full disk."""

import subprocess
import sys

import pytest

from operating import FOLDER

resource = pytest.importorskip("resource")


@pytest.mark.slow
def test_a_result_that_does_not_fit_gives_one_line_and_spares_the_old_one(tmp_path):
    (tmp_path / "result.nc").write_bytes(b"yesterday")
    words = ["solve", FOLDER / "two-hours" / "study.toml", "--out", "result.nc"]
    run = subprocess.run(
        [sys.executable, "-B", "-m", "pscopf", *words],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
    )
    assert (run.returncode, run.stderr) == (2, "error: result.nc: cannot be written (File too large).\n")
    assert run.stdout.startswith("Optimal and secure")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("result.nc", b"yesterday")]
