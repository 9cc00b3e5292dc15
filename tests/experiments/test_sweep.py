"""Grids and time series, solved in this process."""

import numpy as np
import pandas as pd
import pytest

import operating
import pscopf
from pscopf import InputError
from sweep_support import DATA, GAUSSIAN, STUDY, WIND, cost, register  # noqa: F401

SERIES = {name: DATA / f"{name}.csv" for name in ("forecasts", "loads", "actuals")}


def sweep(grid=None, settings=None, **options):
    return pscopf.sweep(pscopf.load_study(STUDY, settings or {}), grid, workers=0, **options)


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_keys_become_dimensions_and_an_infeasible_point_stops_nothing():
    found = sweep({WIND: np.array([70, 20, 40]), "network.rating_scale": [1, 1.2]})
    assert found["status"].dims == (WIND, "network.rating_scale")
    assert found["status"].values.tolist() == [["infeasible", "optimal"]] + [["optimal", "optimal"]] * 2
    expected = [[np.nan, cost(70) - 200], [cost(20), cost(20) - 200], [cost(40), cost(40) - 200]]
    np.testing.assert_allclose(found["objective"], expected)
    np.testing.assert_array_equal(found["secure"], found["status"] == "optimal")
    np.testing.assert_allclose(found["dispatch"].sel({WIND: 40, "network.rating_scale": 1}), [20, 100])


def test_a_point_is_what_solve_gives():
    point = sweep({"uncertainty.seed": [3]}, GAUSSIAN).squeeze("uncertainty.seed")
    result = pscopf.solve(pscopf.load_study(STUDY, GAUSSIAN, {"uncertainty.seed": 3}))
    assert point["objective"] == result.objective > cost(20)
    assert (point["epsilon"], point["samples"]) == (result.certificate.epsilon, result.certificate.samples)


def test_links_that_only_some_points_have():
    link = {"name": "new", "from_bus": 1, "to_bus": 2, "capacity": 20}
    found = sweep({"hvdc": [[], [link]]}, {"control.hvdc": "preventive"})
    assert found["setpoint"].dims == ("study.hvdc", "hvdc")
    np.testing.assert_allclose(found["setpoint"].sel(hvdc="new"), [np.nan, 20])


def test_a_failing_point_is_recorded_and_logged(register, caplog):  # noqa: F811
    register("broken", lambda samples: 1 / 0)
    found = sweep({"formulation.name": ["broken", "scopf"]}, GAUSSIAN)
    assert found["status"].values.tolist() == ["failed", "optimal"]
    assert "division by zero" in found["message"].values[0]
    assert "1 of 2 points failed" in caplog.text


def test_overloads_are_not_called_secure():
    found = sweep({WIND: [70]}, {"security.overload_penalty": 100}).squeeze()
    assert not found["secure"]
    assert found["overload"] == pytest.approx(20)  # 10 MW on each circuit
    assert found["objective"] - found["cost"] == pytest.approx(2000)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"network.load_scal": [1]}, {}, "load_scale"),
        ({WIND: [20, 120]}, {}, r"At wind.w.forecast=120: .*above capacity"),
        ({WIND: [20, float("nan")]}, {}, "At wind.w.forecast=nan"),
        ({"wind.w.bus": [1, 9]}, {}, "no bus 9"),
        ({"solver.name": ["highs", "higs"]}, {}, "Did you mean 'highs'"),
        ({"formulation.name": ["scopf", "discarding"]}, {}, "needs samples of errors"),
        ({"security.outages": [["line"], ["line:99"]]}, {}, "line:99"),
        ({"network.case": [DATA / "corridor.m", "absent.m"]}, {}, "no such file"),
        ({WIND: [20, 20.0]}, {}, "given twice"),
        ({WIND: []}, {}, "no values"),
        ({"control.hvdc": "preventive"}, {}, "give a list"),
        ({WIND: [1], "wind": [[]]}, {}, "would be overwritten"),
        ({key: range(1, 1002) for key in (WIND, "network.load_scale")}, {}, "1,002,001 points"),
        ({}, {}, "nothing to sweep"),
        ({WIND: [20]}, SERIES, "both the grid and the time series"),
        ({WIND: [20]}, {"actuals": SERIES["actuals"]}, "forecasts or of loads"),
        ({}, SERIES | {"start": "2021-01-01"}, "no row lies"),
        ({}, SERIES | {"end": "soon"}, "end: soon is no date"),
        ({}, SERIES | {"past_only": True}, r"no \[uncertainty\]"),
        ({WIND: [20]}, {"scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_is_refused_before_any_work(grid, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(grid, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_periods_cross_with_the_grid_and_are_tested_on_the_wind_that_came():
    found = sweep({"security.overload_penalty": [None, 100]}, **SERIES)
    assert found["period"].dt.hour.values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(found["cost"], [[3400, 1800, np.nan], [3400, 1800, 2550]])
    np.testing.assert_array_equal(found["instants"][1], [2, 2, 1])
    # The corridor is full, so more wind than forecast breaks it. The last hour needs an overload as it is.
    np.testing.assert_array_equal(found["violation"], [[0, 0.5, np.nan], [0, 0.5, 1]])
    np.testing.assert_array_equal(found["violation_widened"], [[0, 0.5, np.nan], [0, 0.5, 0]])
    np.testing.assert_array_equal(found["violated"], [[0, 1, np.nan], [0, 1, 1]])


def test_start_is_in_and_end_is_out():
    found = sweep(**SERIES, start="2020-01-01 01:00", end=pd.Timestamp("2020-01-01 02:00"))
    assert found["period"].dt.hour.values.tolist() == [1]
    assert found["violation"].item() == 0.5


def test_tables_are_matched_by_time_and_not_by_row(tmp_path):
    header, *rows = SERIES["loads"].read_text().splitlines()
    loads = written(tmp_path, "loads.csv", "\n".join([header, *reversed(rows)]))
    np.testing.assert_allclose(sweep(forecasts=SERIES["forecasts"], loads=loads)["cost"], [3400, 1800, np.nan])
    loads.write_text("\n".join([header, *rows[:2]]))
    with pytest.raises(InputError, match=r"forecasts.csv, line 4: .*loads.csv has no row for 2020-01-01T02"):
        sweep(forecasts=SERIES["forecasts"], loads=loads)


def test_rows_without_times_pair_off_in_order(tmp_path):
    forecasts, actuals = written(tmp_path, "f.csv", "w\n20\n30\n"), written(tmp_path, "a.csv", "w\n25\n25\n")
    assert sweep(forecasts=forecasts, actuals=actuals)["violated"].to_series().to_dict() == {1: 1, 2: 0}
    actuals.write_text("w\n25\n")
    with pytest.raises(InputError, match="do not pair off"):
        sweep(forecasts=forecasts, actuals=actuals)


def test_what_a_table_lacks_is_told(tmp_path):
    loads = written(tmp_path, "loads.csv", "time,2\n2020-01-01 00:00,150\n2020-01-01 01:00,100\n")
    actuals = written(tmp_path, "actuals.csv", "time,w\n2020-01-01 01:10,15\n2020-01-01 02:00,90\n")
    found = sweep(loads=loads, actuals=actuals)
    np.testing.assert_array_equal(found["violated"], [np.nan, 0])
    assert "no row for 1 of 2 periods" in found.attrs["warnings"]
    assert "keep their load: 1" in found.attrs["warnings"]


def test_a_bad_row_is_named(tmp_path):
    with pytest.raises(InputError, match=r"f.csv, line 3: .*above capacity"):
        sweep(forecasts=written(tmp_path, "f.csv", "w\n20\n104\n"))


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["", "+02:00"])
def test_past_only_sees_nothing_from_its_period_on(tmp_path, zone):
    def table(name, rows):
        return written(tmp_path, name, "time,w\n" + "".join(f"2020-01-01 {at}{zone},{mw}\n" for at, mw in rows))

    errors = table("errors.csv", [("00:00", -2), ("00:30", 2), ("01:00", 6), ("02:00", 10)])
    forecasts = table("forecasts.csv", [("00:00", 20), ("01:00", 20), ("02:00", 20)])
    settings = {"uncertainty": {"source": "errors", "file": errors, "samples": "all"}}

    def margins(more, **options):
        # Half of any surplus crosses the corridor, and each MW kept free for it costs 20.
        return (sweep(None, settings | more, forecasts=forecasts, **options)["cost"] - cost(20)) / 10

    np.testing.assert_allclose(margins({}), [10, 10, 10])
    np.testing.assert_allclose(margins({}, past_only=True), [np.nan, 2, 6])
    earlier = {"uncertainty.end": "2020-01-01 00:45" + zone}
    np.testing.assert_allclose(margins(earlier, past_only=True), [np.nan, 2, 2])


def test_each_point_of_a_study_with_periods_is_its_whole_day(tmp_path):
    found = pscopf.sweep(operating.study("two-hours"), {"network.load_scale": [1, 1.1]}, out=tmp_path, workers=0)
    assert found["objective"].values == pytest.approx([1946.00, 2280.60])
    assert pscopf.load_sweep(tmp_path)["objective"].values == pytest.approx([1946.00, 2280.60])
