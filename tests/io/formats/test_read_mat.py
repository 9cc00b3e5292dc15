"""`.mat` files, written by SciPy and so independently of the decoder."""

import io

import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat

from grid_reading import FOUR_BUS, GRIDS, contents, read, read_written
from pscopf.errors import InputError
from pscopf.io.matpower import mat_file
from pscopf.io.matpower.interpreter import run_script

FIELDS = run_script(FOUR_BUS)[0]["mpc"]


def saved(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"mpc": FIELDS},
        {"results": FIELDS, "note": "solved", "cube": np.ones((2, 2, 2)), "phasor": 1j},
        FIELDS,
        {"mpc": FIELDS | {"baseMVA": np.uint8(100), "gen": FIELDS["gen"].astype(np.int16)}},
        {"mpc": FIELDS | {"gen_name": np.array(["coal  ", "wind  ", "diesel", "gas   "])}},
    ],
    ids=["struct", "among others", "separate variables", "integers", "padded names"],
)
def test_same_case_as_the_m_file(tmp_path, variables, compressed):
    case = read_written(tmp_path, saved(variables, do_compression=compressed), "case.MAT")
    assert contents(case) == contents(read(GRIDS / "four_bus.m"))


def test_sparse_user_constraints_are_named(tmp_path):
    case = read_written(tmp_path, saved({"mpc": FIELDS | {"A": scipy.sparse.eye(3)}}), "case.mat")
    assert "user constraints" in case.warnings[0]


def nested(depth):
    return {"a": nested(depth - 1) if depth else 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved({"mpc": FIELDS})[:-40], "cut short"),
        (saved({"mpc": FIELDS}, do_compression=True)[:-40], "cut short"),
        (saved({"x": 1}), "not a MATPOWER case"),
        (saved({"mpc": FIELDS | {"bus": FIELDS["bus"] * 1j}}), "real numbers"),
        (saved(nested(40)), "levels of nesting"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3.*'-v7'"),
        (b"# Created by Octave", "not a MAT-file.*'-v7'"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"case\.mat: .*{message}"):
        read_written(tmp_path, content, "case.mat")


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(mat_file, "MOST_BYTES", 1_000_000)
    with pytest.raises(InputError, match="1 MB once unpacked"):
        read_written(tmp_path, saved({"x": np.zeros(200_000)}, do_compression=True), "case.mat")
