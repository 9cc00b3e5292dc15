import csv
import io

import numpy as np
import pandas as pd
import pytest

from pscopf.results.csv_folder import AC_TABLES, TABLES
from pscopf.results.destinations import csv_text, write_csv
from report_results import FORMULA, MARKUP, OVERLAYS, solved


def tables(name, folder):
    solved(name).to_csv(folder)
    return {path.stem: pd.read_csv(path) for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["=A1", "+1+1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "\r=A1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_formula_stays_text_in_cells_and_headers(name, dtype):
    rows = list(csv.reader(io.StringIO(csv_text(pd.DataFrame({name: pd.Series([name], dtype=dtype)})))))
    assert len(rows) == 2 and all(cell.startswith("'") and cell.endswith(name.strip()) for (cell,) in rows)


def test_numbers_and_ordinary_text_are_left_alone():
    frame = pd.DataFrame({"x": [-1.5, -0.0], "mixed": [-2, 'a,"b"'], "name": ["8-12", None]}, index=[5, 5])
    before = frame.copy()
    assert csv_text(frame) == 'x,mixed,name\n-1.5,-2,8-12\n0.0,"a,""b""",\n'
    assert frame.equals(before)


def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    for name, start in (("Nord", b"farm"), ("Süd", b"\xef\xbb\xbffarm")):
        write_csv(pd.DataFrame({"farm": [name]}), tmp_path / "farms.csv")
        assert (tmp_path / "farms.csv").read_bytes().startswith(start)


@pytest.mark.slow
@pytest.mark.parametrize("name", OVERLAYS)
def test_every_table_is_always_written(name, tmp_path):
    found = tables(name, tmp_path)
    assert {f"{table}.csv" for table in found} == set(TABLES) - set(AC_TABLES)  # these solves ran no AC check
    summary = dict(found["summary"].values.tolist())
    assert (summary["status"], summary["secure"]) == (solved(name).status, str(solved(name).secure))


def test_tables_hold_the_result_exactly(tmp_path):
    result, found = solved("discarding"), tables("discarding", tmp_path)
    np.testing.assert_array_equal(found["generators"]["dispatch_mw"], result.dispatch)
    np.testing.assert_array_equal(found["buses"]["price"], result.prices)
    np.testing.assert_array_equal(found["path"]["w19_upper_mw"], result.data["path_upper"].sel(farm="w19"))
    assert found["lines"].set_index("line").loc[10, ["from_bus", "to_bus", "rating_mw"]].tolist() == [6, 8, 32]
    assert found["generators"]["dispatch_mw"].sum() + found["farms"]["forecast_mw"].sum() == pytest.approx(
        found["buses"]["demand_mw"].sum()
    )
    assert len(found["corrections"]) == np.count_nonzero(result.corrective) > 0
    for outage, link, move in found["corrections"].values:
        assert result.corrective.sel(outage=outage, hvdc=link) == move
    assert (found["samples"]["discarded_at"] > 0).sum() == 3
    assert found["outages"]["treatment"].value_counts().to_dict() == {"checked": 66, "shed": 3}


@pytest.mark.slow
def test_an_infeasible_result_leaves_nothing_of_an_earlier_one(tmp_path):
    tables("robust", tmp_path)
    found = tables("infeasible", tmp_path)
    assert found["generators"]["dispatch_mw"].isna().all() and found["corrections"].empty
    assert found["overloads"]["limit"].tolist() == [item.limit for item in solved("infeasible").diagnosis.unmet]


def test_farm_names_stay_text(tmp_path):
    found = tables("odd names", tmp_path)
    assert found["farms"]["farm"].tolist() == [MARKUP, f"'{FORMULA}"]
    assert f"'{FORMULA}_error_mw" in found["samples"]
