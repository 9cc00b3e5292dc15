from dataclasses import fields

import numpy as np
import pytest
import xarray as xr

import pscopf
from pscopf.results.storage.packed import pack, unpack
from triangle import FOLDER, solved

COMPARED_APART = {"study", "network", "data", "wind_source", "warnings", "periods"}


def assert_same(found, expected):
    xr.testing.assert_identical(found.data, expected.data)
    for name in (
        "status",
        "objective",
        "cost",
        "certificate",
        "diagnosis",
        "size",
        "proved",
        "time",
        "hours",
        "weight",
    ):
        assert getattr(found, name) == getattr(expected, name), name
    for group in fields(expected.network)[1:]:
        for column, values in getattr(expected.network, group.name).columns().items():
            np.testing.assert_array_equal(getattr(getattr(found.network, group.name), column), values, strict=True)
    if expected.wind_source is not None:
        xr.testing.assert_identical(found.wind_source, expected.wind_source)
    for pair in zip(found.periods, expected.periods, strict=True):
        assert_same(*pair)


@pytest.mark.parametrize("name", ["controls", "battery day", "infeasible day"])
def test_a_file_gives_back_every_control_and_period(name, tmp_path):
    solved(name).save(tmp_path / "result.nc")
    loaded = pscopf.load_result(tmp_path / "result.nc")
    assert_same(loaded, solved(name))
    assert not [own for period in loaded.periods for own in period.warnings if str(FOLDER) in own]
    assert str(FOLDER) not in repr([loaded.warnings, *(period.study for period in loaded.periods)])
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as tree:
        np.testing.assert_array_equal(tree["dispatch"], loaded.dispatch)


def test_bytes_give_back_one_period():
    for answer in (solved("calibrated"), solved("controls"), *solved("infeasible day").periods):
        assert_same(unpack(pack([answer]), answer.study)[0], answer)


def test_damaged_bytes_are_refused():
    answer = solved("controls")
    whole = pack([answer])
    for damaged in (b"", whole[:-40], whole[:500] + bytes(20) + whole[520:]):
        with pytest.raises(ValueError, match="cannot be read"):
            unpack(damaged, answer.study)


def test_what_periods_share_is_packed_once():
    answer = pscopf.solve(pscopf.load_study("ieee30", {"formulation.name": "opf"}))
    assert len(pack([answer] * 20)) < 2 * len(pack([answer]))
