"""The sheet that is handed over, on a day worked by hand."""

import pandas as pd
import pytest

import pscopf
from pscopf.results import sheet
from pscopf.results.page import report_page
from pscopf.results.timeline import schedule_cost
from report_pages import Page

GRID = pscopf.Grid(
    buses={"load": [0, 100]},
    lines={"from_bus": [1, 1], "to_bus": 2, "reactance": 0.1, "rating": 100},
    generators={"name": ["<b>far", "=near"], "bus": [1, 2], "minimum": [0, 10], "maximum": [200, 60], "cost": [10, 20]},
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """One line carries 100 MW, so the near unit starts for the first hour, and must then stay on for the second."""
    folder = tmp_path_factory.mktemp("sheet")
    times = pd.date_range("2030-01-07", periods=4, freq="h")
    pd.DataFrame({"time": times, "2": [120, 80, 80, 80]}).to_csv(folder / "loads.csv", index=False)
    pd.DataFrame({"time": times, "<b>far": [120, 80, 80, 70], "=near": [0, 0, 0, 10]}).to_csv(
        folder / "plan.csv", index=False
    )
    near = {"match": ["=near"], "committable": True, "minimum_up": 2, "start_cost": 7, "initial_hours": -9}
    return pscopf.solve(
        {
            "network.case": GRID,
            "periods.bus_loads": folder / "loads.csv",
            "schedule": {"file": folder / "plan.csv", "up_price": 50, "down_price": 50},
            "security.outages": ["line:1"],
            "generator": [near],
            "solver.gap": 0,
        }
    )


def test_each_instruction_has_its_reason(result, tmp_path):
    result.to_csv(tmp_path)
    rows = pd.read_csv(tmp_path / "sheet.csv", keep_default_na=False)
    assert rows[["instruction", "setpoint_mw", "move_mw", "reason"]].values.tolist() == [
        ["lower", 100, -20, "relieves line 2 (1→2) after losing line 1 (1→2)"],
        ["start", 20, 20, "relieves line 2 (1→2) after losing line 1 (1→2)"],
        ["lower", 70, -10, "balance or cost"],
        ["raise", 10, 10, "its minimum time"],
        ["", 80, 0, ""],
        ["stop", 0, 0, "as scheduled"],
        ["", 70, 0, ""],
        ["start", 10, 0, "as scheduled"],
    ]
    assert rows["generator"][1] == "'=near"


def test_the_report_has_each_period_and_sets_the_cost_beside_the_schedule(result):
    assert schedule_cost(result.periods) == 350 * 10 + 10 * 20 + 7
    page = Page(report_page(result, {}))
    assert "than the schedule, which costs 3,707.00" in page.opening() and "2 starts and 1 stop" in page.opening()
    assert [row["Unit"] for row in page.table("2030-01-07 00:00")] == ["=near", "<b>far"]
    near, far = (list(row.values())[1:] for row in page.table("New set-points"))
    assert (near, far) == (["start 20.00", "10.00", "stop", "start 10.00"], ["100.00", "70.00", "", ""])


def test_a_page_says_which_periods_it_has_no_room_for(result, monkeypatch):
    monkeypatch.setattr(sheet, "_MOST_ROWS", 4)
    assert "Only the first 2 periods are here" in Page(report_page(result, {})).text


def test_a_reserve_names_what_it_is_for(tmp_path):
    pscopf.solve(pscopf.load_study("ieee30", {"security.outages": ["generator:1"]})).to_csv(tmp_path)
    rows = pd.read_csv(tmp_path / "sheet.csv")
    assert set(rows["instruction"].dropna()) == {"run"} and set(rows["reserve_down_reason"]) == {"wind"}
    assert rows["reserve_up_reason"].tolist() == ["wind", *["losing generator 1 (bus 1)"] * 5]


def test_a_move_that_only_fills_a_gap_says_so(tmp_path):
    (tmp_path / "plan.csv").write_text("<b>far,=near\n60,10\n")
    study = {"network.case": GRID, "schedule": {"file": tmp_path / "plan.csv", "losses": False}}
    pscopf.solve(study | {"security.outages": ["line"]}).to_csv(tmp_path / "out")
    rows = pd.read_csv(tmp_path / "out" / "sheet.csv", keep_default_na=False)
    assert rows[["move_mw", "reason"]].values.tolist() == [[30, "makes up for the schedule's imbalance"], [0, ""]]
