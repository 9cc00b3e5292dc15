"""Planning again, judging a plan on what happened, and outage requests."""

import json

import pandas as pd
import pytest
import xarray as xr

import pscopf
import triangle
from pscopf.cli.main import main

TIMES = pd.date_range("2030-01-07", periods=4, freq="h")
GRID = pscopf.Grid(
    buses={"load": [0, 100]},
    lines={"from_bus": [1, 1], "to_bus": 2, "reactance": 0.1, "rating": 500},
    generators={"bus": 1, "minimum": [0, 30], "maximum": [100, 60], "cost": [10, 20]},
)


def day(folder, loads, *more, times=TIMES):
    pd.DataFrame({"time": times, "2": loads}).to_csv(path := folder / f"loads{sum(loads)}.csv", index=False)
    rules = [{"match": ["2"], "committable": True, "initial_hours": -9, "minimum_up": 3, "ramp": 5, "start_cost": 40}]
    base = {"network.case": GRID, "periods.bus_loads": path, "security.outages": ["line"], "solver.gap": 0}
    return pscopf.load_study(base, {"generator": rules}, *more)


def test_a_new_plan_keeps_the_past_and_starts_from_its_state(tmp_path):
    """Unit 2 starts in the second hour, at 50 MW. When the load falls away it must stay on, and ramp down."""
    (plan := pscopf.solve(day(tmp_path, [80, 150, 150, 150]))).save(tmp_path / "plan.nc")
    again = {"schedule": {"file": tmp_path / "plan.nc", "replan_from": "2030-01-07 02:00", "down_price": 1}}
    result = pscopf.solve(day(tmp_path, [10, 10, 80, 80], again))
    assert result.dispatch.sel(generator="2").values == pytest.approx([0, 50, 45, 40])
    assert result.redispatch.sel(generator="2").values[2:] == pytest.approx([-5, -10])
    assert result.data["start"].sum() == 1
    xr.testing.assert_equal(result.periods[1].data, plan.periods[1].data)
    result.save(tmp_path / "new.nc")
    assert pscopf.check(pscopf.load_result(tmp_path / "new.nc")).secure

    tomorrow = day(
        tmp_path, [81, 80, 80, 80], {"schedule.plan": tmp_path / "plan.nc"}, times=TIMES + pd.Timedelta(hours=4)
    )
    with pytest.raises(pscopf.InputError, match="lacks 2030-01-07 04:00"):
        pscopf.solve(tomorrow)
    (tmp_path / "market.csv").write_text("1,2\n80,0\n")
    result = pscopf.solve(
        pscopf.load_study(tomorrow, {"schedule.file": tmp_path / "market.csv", "generator.1.minimum_up": 4})
    )
    assert result.dispatch.sel(generator="2").values == pytest.approx([45, 0, 0, 0])


def test_a_store_goes_on_from_its_level_and_still_ends_where_it_began(tmp_path):
    store = {"storage": [{"name": "battery", "bus": 2, "power": 20, "energy": 40}]}
    (plan := pscopf.solve(day(tmp_path, [110, 110, 80, 80], store))).save(tmp_path / "plan.nc")
    again = {"schedule": {"plan": tmp_path / "plan.nc", "replan_from": "2030-01-07 02:00"}}
    result = pscopf.solve(day(tmp_path, [110, 110, 70, 70], store, again))
    assert result.data["charge"].values[2:].sum() == pytest.approx(20)
    assert result.data["level"].values[-1] == pytest.approx(plan.data["level"].values[-1])
    assert pscopf.check(result).secure


def test_a_plan_that_does_not_fit_is_refused(tmp_path):
    triangle.solved("morning").save(tmp_path / "other.nc")
    pscopf.solve(study := day(tmp_path, [80, 80, 80, 80])).save(plan := tmp_path / "plan.nc")
    for change, complaint in (
        ({"schedule.plan": tmp_path / "other.nc"}, "is of another grid"),
        ({"schedule.replan_from": "2030-01-07 02:00"}, "needs a stored result"),
        ({"schedule": {"plan": plan, "replan_from": "2030-01-08"}}, "no period from 2030-01-08"),
        ({"schedule": {"plan": plan, "replan_from": "2030-01-07 02:00"}, "generator": []}, "other committable units"),
    ):
        with pytest.raises(pscopf.InputError, match=complaint):
            pscopf.solve(pscopf.load_study(study, change))
    with pytest.raises(pscopf.InputError, match="pscopf check"):
        pscopf.check(pscopf.load_study(study, {"schedule.plan": plan}))


def test_each_period_is_judged_on_the_wind_that_came_in_it(tmp_path, capsys):
    """The farm's forecast is 20 MW, and all that it adds loads line 2, which the plan fills."""
    (plan := triangle.solved("morning")).save(tmp_path / "plan.nc")
    rows = ["time,hill", "2030-01-07 09:50,40", "2030-01-07 10:30,20", "2030-01-07 10:40,39", "2030-01-07 10:50,20"]
    (wind := tmp_path / "wind.csv").write_text("\n".join(rows))
    judged = pscopf.validate(plan, actuals=wind)
    assert {time.minute: (each.samples, each.violations) for time, each in judged.periods.items()} == {30: (3, 1)}
    assert "no row for 2030-01-07 10:00: NOT tested" in judged.warnings[0]
    assert main(["validate", str(tmp_path / "plan.nc"), "--actuals", str(wind)]) == 0
    assert "at 1 of 3 instants (33.3%), in 1 of 1 period" in capsys.readouterr().out
    wind.write_text("\n".join(rows[:2]))
    with pytest.raises(pscopf.InputError, match="has no row in any period"):
        pscopf.validate(plan, actuals=wind)


def test_an_outage_request_gives_each_period_its_cost(tmp_path, capsys):
    """Without unit 2, unit 10 takes its 80 MW for half an hour, at 10 more. Moves are free here."""
    words = ["outage", str(triangle.HOUR), str(triangle.DAY), "--set", "periods.end=2030-01-07T11:00:00"]
    words += [
        "--set",
        "schedule={up_price=0, down_price=0}",
        "--set",
        "security.islanding=skip",
        "--start",
        "2030-01-07T10:30",
    ]
    assert main([*words, "--element", "generator:2", "--json", "--csv", str(tmp_path / "request.csv")]) == 0
    periods = json.loads(capsys.readouterr().out)["periods"]
    assert [each["extra_cost"] for each in periods] == pytest.approx([0, 80 * 10 / 2])
    assert (periods[1]["limit"], periods[1]["outage"]) == ("line:2", "line:3")
    assert len(pd.read_csv(tmp_path / "request.csv")) == 2
    assert main([*words, "--element", "generator:2", "--element", "generator:10"]) == 1
    assert "costs the security of 1 period" in capsys.readouterr().out
    assert main([*words, "--element", "line:99"]) == 2
    assert main([*words[:-1], "2030-01-08T10:30", "--element", "generator:2"]) == 2
    assert "nothing out of service in the 2 periods (2030-01-07 10:00 to 2030-01-07 10:30)" in capsys.readouterr().err


@pytest.mark.parametrize("hours", [3, 6])
def test_a_store_ends_where_it_began_when_the_horizon_changes(hours, tmp_path):
    """It begins full, and would rather end empty."""
    store = {"storage": [{"name": "battery", "bus": 2, "power": 10, "energy": 10}], "generator": []}
    store["network.minimum_output_scale"] = 0
    pscopf.solve(day(tmp_path, [150, 20, 150, 20], store)).save(tmp_path / "plan.nc")
    (tmp_path / "market.csv").write_text("1,2\n80,0\n")
    again = {"schedule": {"plan": tmp_path / "plan.nc", "file": tmp_path / "market.csv", "replan_from": TIMES[2]}}
    times = pd.date_range(TIMES[0], periods=hours, freq="h")
    result = pscopf.solve(day(tmp_path, [150, 20, 150, 20, 150, 150][:hours], store, again, times=times))
    assert result.data["level"].values[-1] == pytest.approx(10) and pscopf.check(result).secure


def test_a_unit_that_trips_is_held_by_neither_its_minimum_time_nor_its_ramp(tmp_path):
    slow = {"generator.1.stop_ramp": 30}
    pscopf.solve(day(tmp_path, [80, 150, 150, 150], slow)).save(tmp_path / "plan.nc")
    again = {"schedule": {"plan": tmp_path / "plan.nc", "replan_from": TIMES[2]}}
    trip = {"planned_outage": [{"name": "trip", "elements": ["generator:2"], "start": TIMES[2], "end": TIMES[3]}]}
    result = pscopf.solve(day(tmp_path, [80, 150, 90, 90], slow, again, trip))
    assert result.dispatch.sel(generator="2").values == pytest.approx([0, 50, 0, 0])
    assert pscopf.check(result).secure
