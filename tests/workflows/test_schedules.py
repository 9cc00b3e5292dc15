"""What a schedule holds beside units' outputs: ramps, stores, farms and losses."""

import json
import shutil

import numpy as np
import pytest

import pscopf
from operating import FOLDER, codes, study, written
from pscopf.cli.main import main

GRID = FOLDER / "losses" / "grid.m"
LOSSES = {"network": {"case": GRID}, "security": {"outages": ["line"]}}
PRICED = {"schedule": {"up_price": 1, "down_price": 1, "generation_cost": False}}


def moved(result):
    return float(np.abs(result.data["redispatch"]).sum())


def test_a_ramp_is_judged_between_periods():
    found = pscopf.check(study("ramps"))
    assert codes(found, "not secure") == ["ramp"]
    assert found.overloads.to_dict() == pytest.approx({"ramp:1": 39, "ramp:3": 39})
    assert [period.secure for period in found.periods] == [True, False, False]
    assert pscopf.check(study("ramps", {"generator": [{"match": ["*"], "ramp": 40}]})).secure


def test_redispatch_cures_a_ramp():
    result = pscopf.solve(study("ramps", PRICED))
    assert moved(result) == pytest.approx(78) and pscopf.check(result).secure


def test_a_ramp_is_per_hour(tmp_path):
    halves = {
        key: written(
            tmp_path, name, (FOLDER / "ramps" / name).read_text().replace("01:00", "00:30").replace("02:", "01:")
        )
        for key, name in {"periods.loads": "loads.csv", "schedule.file": "market.csv"}.items()
    }
    found = pscopf.check(study("ramps", halves, {"generator": [{"match": ["*"], "ramp": 40}]}))
    assert found.overloads.to_dict() == pytest.approx({"ramp:1": 20, "ramp:3": 20})


@pytest.mark.parametrize(
    "schedule", [{}, {"schedule.file": FOLDER / "market-battery" / "market.csv"}], ids=["grid", "table"]
)
def test_a_store_stands_at_its_schedule(schedule):
    found = pscopf.check(study("market-battery", schedule))
    assert [period.secure for period in found.periods] == [True, False]
    assert found.violations[["value", "bound"]].to_numpy() == pytest.approx(np.array([[150, 120]] * 2))
    assert found.warnings == ()


def test_a_store_s_move_is_listed():
    dear = {"generator": [{"match": ["g1"], "down_price": 100}]}
    result = pscopf.solve(study("market-battery", PRICED, dear))
    assert result.secure and result.data["redispatch"].sel(generator="s").values == pytest.approx([30, -30])
    assert "store s (bus a) 30.00 30.00" in " ".join(repr(result).partition("Redispatch")[2].split())


@pytest.mark.parametrize(
    ("outputs", "initial", "breaches"),
    [((10, 10), 20, {}), ((10, 10), 15, {"level:cell": 5}), ((-10, -10), 15, {"level:cell": 15})],
)
def test_a_store_s_level_is_judged(outputs, initial, breaches, tmp_path):
    hours = zip((89.3, 78), outputs, strict=True)
    rows = "".join(f"2030-01-01 0{at}:00,{load - 40 - own},20,20,{own}\n" for at, (load, own) in enumerate(hours))
    store = {"name": "cell", "bus": 3, "power": 10, "energy": 20, "initial": initial}
    table = written(tmp_path, "market.csv", "time,1,2,3,cell\n" + rows)
    found = pscopf.check(study("two-hours", {"storage": [store], "schedule.file": table}))
    assert found.overloads.to_dict() == pytest.approx(breaches)
    assert codes(found, "not secure") == ["store-level"] * len(breaches)


def test_a_farm_stands_at_its_column():
    found = pscopf.check(study("farm-column"))
    assert found.secure and found.answer.data["flow"].values == pytest.approx([50, 50])
    assert found.answer.caps.values.tolist() == [100]


def test_a_farm_s_column_counts_up_to_its_forecast(tmp_path):
    settings = {"wind.farm.forecast": 105, "schedule.file": written(tmp_path, "market.csv", "1,2\n180,95\n")}
    found = pscopf.check(study("farm-column", settings))
    assert found.secure and found.answer.data["flow"].values.sum() == pytest.approx(105)


def test_a_solve_shows_a_farm_s_move_from_its_column():
    result = pscopf.solve(study("farm-column", {"control.curtailment_price": 1, "formulation.name": "scopf"}))
    assert result.to_dict()["wind_redispatch"] == {"farm": pytest.approx(110 - 100)}


@pytest.mark.parametrize(
    ("words", "megawatts"), [([], 0), (["--redispatch"], 0), (["--redispatch", "--set", "schedule.losses=false"], 4)]
)
def test_a_bare_grid_s_losses_are_not_moved_away(words, megawatts, capsys):
    assert main(["check", str(GRID), "--set", "security.outages=[line]"]) == 0
    capsys.readouterr()
    assert main(["solve", str(GRID), "--set", "security.outages=[line]", *words, "--json"]) == 0
    assert sum(map(abs, json.loads(capsys.readouterr().out)["redispatch"].values())) == pytest.approx(megawatts)


def test_no_load_outage_loses_the_losses():
    found = pscopf.check(pscopf.load_study(LOSSES, {"security.outages": ["load"], "schedule.losses": True}))
    assert found.answer.network.demand.sum() == pytest.approx(204)
    assert found.answer.network.buses.load.sum() == pytest.approx(200)


@pytest.mark.parametrize(("output", "gap"), [(140, 10), (175, 25)])
def test_a_shortfall_or_a_large_excess_is_no_loss(output, gap, tmp_path):
    table = written(tmp_path, "market.csv", f"1,2\n{output},50\n")
    result = pscopf.solve(pscopf.load_study(LOSSES, {"schedule.file": table, "schedule.losses": True}))
    assert moved(result) == pytest.approx(gap) and "cannot be losses" in " ".join(result.warnings)


def test_a_table_s_excess_names_the_key(tmp_path):
    found = pscopf.check(pscopf.load_study(LOSSES, {"schedule.file": written(tmp_path, "market.csv", "1,2\n154,50\n")}))
    assert "schedule.losses = true" in " ".join(found.warnings) and found.answer.network.demand.sum() == 200


def test_power_that_belongs_to_nothing_leaves_a_check_unproven(tmp_path):
    table = written(tmp_path, "market.csv", "1,2,import\n100,50,50\n")
    assert codes(pscopf.check(pscopf.load_study(LOSSES, {"schedule.file": table})), "unproven") == ["schedule-dropped"]


@pytest.mark.parametrize(
    ("key", "header", "row", "is_doubtful"),
    [
        ("available", "1,G2", "200,0", True),
        ("available", "1,3", "200,0", True),  # which is the farm
        ("bus_loads", "2,Total Refinery", "40,500", True),
        ("bus_loads", "2,Total load", "40,40", False),
        ("bus_loads", "2,Spare", "40,0", False),
    ],
)
def test_a_column_that_is_not_read(key, header, row, is_doubtful, tmp_path):
    table = written(tmp_path, "table.csv", f"time,{header}\n2030-01-01 00:00,{row}\n2030-01-01 01:00,{row}\n")
    farm = {"wind": [{"name": "hill", "generator": "3", "forecast": 30}]}
    found = pscopf.check(study("two-hours", farm, {f"periods.{key}": table}))
    assert codes(found, "unproven") == ["column-unused"] * is_doubtful


def test_a_late_start_does_not_know_a_store_s_level(tmp_path):
    folder = shutil.copytree(FOLDER / "market-battery" / "grid", tmp_path / "grid")
    written(folder, "storage_units.csv", "name,bus,p_nom,max_hours,state_of_charge_initial\ns,a,50,2,50\n")
    late = {"network": {"case": folder, "rating_scale": 2}, "periods.start": "2025-01-01 01:00"}
    assert codes(pscopf.check(study("market-battery", late)), "unproven") == ["store-cycle"]


def test_a_unit_that_the_study_stops_is_named():
    works = {"planned_outage": [{"name": "works", "elements": ["generator:2"]}]}
    assert "generator 2 has a schedule, but the study takes it out" in str(
        pscopf.check(study("two-hours", works)).warnings
    )


@pytest.mark.parametrize(("header", "rules"), [("1,2,South", []), ("1,2,Total", [{"match": ["*"], "ramp": 5}])])
def test_a_back_test_is_unproven_for_what_it_leaves_out(header, rules, tmp_path):
    loads = written(tmp_path, "loads.csv", f"time,{header}\n2030-01-01 00:00,40,50,90\n2030-01-01 01:00,40,50,90\n")
    found = pscopf.sweep(study("two-hours", {"periods": None, "generator": rules}), loads=loads, workers=0)
    assert found["security"].values.tolist() == ["unproven"] * 2
