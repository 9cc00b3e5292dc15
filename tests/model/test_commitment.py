"""Starts and stops, against answers worked by hand and against every pattern of statuses."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pscopf
import triangle
from grids import REFERENCE
from pscopf.solvers import highs_periods
from pscopf.verification.plans import audit

GRID = pscopf.Grid(
    buses={"load": [0, 100]},
    lines={"from_bus": [1, 1], "to_bus": 2, "reactance": 0.1, "rating": 500},
    generators={"bus": 1, "minimum": [0, 30, 20], "maximum": [100, 60, 50], "cost": [10, 20, 40]},
)


def day(folder, loads, second, *more, hours=1):
    """Unit 1 is cheap and gives 100 MW at most. Unit 2 is committable."""
    times = pd.date_range("2030-01-07", periods=len(loads), freq=f"{round(60 * hours)}min")
    pd.DataFrame({"time": times, "2": loads}).to_csv(folder / "loads.csv", index=False)
    rules = [{"match": ["2"], "committable": True, "initial_hours": -9} | second, {"match": ["3"], "on": False}]
    base = {"network.case": GRID, "periods.bus_loads": folder / "loads.csv", "security.outages": ["line"]}
    return pscopf.load_study(base, {"generator": rules, "solver.gap": 0}, *more)


def test_a_start_is_paid_once_and_a_minimum_time_rounds_up(tmp_path):
    """1.2 hours are three half hours. Unit 2 is needed only in the first, and gives 30 MW in each."""
    result = pscopf.solve(
        day(tmp_path, [120, 80, 80, 80], {"start_cost": 70, "stop_cost": 9, "minimum_up": 1.2}, hours=0.5)
    )
    assert result.data["commitment"].values.ravel().tolist() == [1, 1, 1, 0]
    assert result.data["hours_on"].values.ravel().tolist() == [0.5, 1, 1.5, -0.5]
    assert result.to_dict()["cost_parts"] == pytest.approx({"generation": (270 * 10 + 90 * 20) / 2, "starts": 79})
    assert result.to_dict()["periods"][0]["commitment"]["2"] == {
        "on": 1,
        "start": 1,
        "stop": 0,
        "cost": 70,
        "hours_on": 0.5,
    }
    assert "Starts and stops" in repr(result) and pscopf.check(result).secure
    result.save(tmp_path / "plan.nc")
    assert pscopf.load_result(tmp_path / "plan.nc").to_dict()["periods"] == result.to_dict()["periods"]


def cheapest_of_all_patterns(loads, unit, hours):
    """With the rules as the manual words them. The variables are unit 2's outputs, and unit 1 gives the rest."""
    best, count = np.inf, len(loads)
    for on in itertools.product([False, True], repeat=count):
        was_on, since, cost, is_kept = unit["initial_hours"] > 0, abs(unit["initial_hours"]), 0, True
        bounds = [
            [max(30, load - 100), min(60, load)] if now else [max(0, load - 100), 0]
            for now, load in zip(on, loads, strict=True)
        ]
        rows, most = [np.zeros(count)], [0]
        for at, now in enumerate(on):
            step, before = np.eye(count)[at] - np.eye(count, k=-1)[at], unit.get("initial_output") if at == 0 else 0
            if now != was_on:
                is_kept &= since >= unit["minimum_up" if was_on else "minimum_down"]
                cost, since = cost + unit["start_cost" if now else "stop_cost"], 0
            if before is not None and was_on:
                limit = unit["ramp"] * hours if now else unit["stop_ramp"]
                rows, most = [*rows, step, -step], [*most, limit + before, limit - before]
            if now and not was_on:
                bounds[at][1] = min(bounds[at][1], unit["start_ramp"])
            was_on, since = now, since + hours
        if is_kept and all(low <= high for low, high in bounds):
            found = linprog(np.full(count, 10.0 * hours), rows, most, bounds=bounds)
            best = min(best, cost + found.fun + 10 * hours * sum(loads)) if found.success else best
    return best


UNITS = st.fixed_dictionaries(
    {
        "initial_hours": st.sampled_from([-9, -1, 1, 9]),
        **dict.fromkeys(("minimum_up", "minimum_down"), st.sampled_from([0, 2, 3])),
        **dict.fromkeys(("start_cost", "stop_cost"), st.sampled_from([0, 150, 700])),
        **dict.fromkeys(("start_ramp", "stop_ramp"), st.sampled_from([99, 40, 45])),
        "ramp": st.sampled_from([99, 8, 15]),
    },
    optional={"initial_output": st.sampled_from([30, 50])},
)


@pytest.mark.slow
def test_the_answer_is_the_cheapest_of_all_patterns(tmp_path):
    feasible = []

    @settings(max_examples=40)
    @given(st.lists(st.sampled_from([70, 90, 120, 138, 150]), min_size=2, max_size=5), UNITS, st.sampled_from([1, 2]))
    def agrees(loads, unit, hours):
        unit = {key: value for key, value in unit.items() if key != "initial_output" or unit["initial_hours"] > 0}
        study, expected = (
            day(tmp_path, loads, unit, {"generator.2.on": False}, hours=hours),
            cheapest_of_all_patterns(loads, unit, hours),
        )
        feasible.append(np.isfinite(expected))
        if feasible[-1] or len(feasible) % 3 == 0:  # a diagnosis takes long
            assert pscopf.solve(study).objective == (pytest.approx(expected) if feasible[-1] else None)

    agrees()
    assert 20 <= sum(feasible) < len(feasible)


def test_a_planned_outage_keeps_it_off_and_its_times_still_count(tmp_path):
    out = {
        "planned_outage": [
            {"name": "work", "elements": ["generator:2"], "start": "2030-01-07 01:00", "end": "2030-01-07 02:00"}
        ]
    }
    result = pscopf.solve(day(tmp_path, [120, 80, 120], {"start_cost": 5}, out))
    assert result.data["start"].values.ravel().tolist() == [1, 0, 1]
    assert pscopf.solve(day(tmp_path, [120, 80, 120], {"minimum_down": 2}, out)).status == "infeasible"
    with pytest.raises(pscopf.InputError, match="unit 2: minimum_up keeps it on at 2030-01-07T01"):
        pscopf.solve(day(tmp_path, [120, 80], {"initial_hours": 1, "minimum_up": 3}, out))


def test_only_starts_that_the_schedule_lacks_are_paid_without_generation_costs(tmp_path):
    (tmp_path / "market.csv").write_text(
        "time,1,2\n2030-01-07 00:00,90,30\n2030-01-07 01:00,80,0\n2030-01-07 02:00,120,0\n"
    )
    schedule = {"schedule": {"file": tmp_path / "market.csv", "generation_cost": False, "up_price": 9, "down_price": 9}}
    study = day(tmp_path, [120, 80, 120], {"start_cost": 50, "stop_cost": 7}, schedule)
    assert pscopf.solve(study).to_dict()["cost_parts"] == pytest.approx({"starts": 50, "redispatch": 9 * 60})
    checked = pscopf.check(day(tmp_path, [120, 80, 80], {"minimum_up": 2}, schedule))
    assert "minimum-time" in [finding.code for finding in checked.findings] and not checked.secure
    assert "generator:2" not in checked.violations["limit"].tolist()  # off, it has no minimum


def test_a_unit_that_is_off_gives_nothing_even_at_a_penalty():
    """Losing line 3 leaves 60 MW for a load of 100. Unit 3 would correct that, if it were on."""
    rules = [
        {"match": ["2", "10"], "on": False},
        {"match": ["3"], "committable": True, "corrective": 99, "start_cost": 1e5},
    ]
    result = pscopf.solve(pscopf.load_study(triangle.HOUR, {"generator": rules, "security.overload_penalty": 500}))
    assert result.data["commitment"].item() == 0 and not result.corrective_generation.any()
    assert result.security == "not secure"


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        ({"initial_output": 40}, "unit 2: it has an initial_output, but is off"),
        ({"initial_hours": 3, "initial_output": 70}, "unit 2: initial_output is 70 MW, outside its limits of 30 to 60"),
        ({"start_ramp": 20}, "unit 2: start_ramp is below its minimum"),
        ({"initial_hours": 0}, "initial_hours is above 0"),
        ({"minimum_up": -1}, "minimum_up"),
    ],
)
def test_bad_settings_name_the_unit_and_the_key(tmp_path, second, complaint):
    with pytest.raises(pscopf.InputError, match=complaint):
        pscopf.solve(day(tmp_path, [120], second))


def test_committing_every_unit_leaves_no_agc():
    every = {"generator": [{"match": ["*"], "committable": True}]}
    with pytest.raises(pscopf.InputError, match=r"no AGC\. Keep some units on with committable = false, such as 1, 2"):
        pscopf.solve(pscopf.load_study({"network.case": GRID}, every))
    result = pscopf.solve(pscopf.load_study({"network.case": GRID, "security.outages": ["line"]}, every))
    assert result.secure and "no AGC" in " ".join(result.warnings)


def test_units_with_no_agc_weight_can_share_the_wind():
    """Unit 1 alone could serve the load, but not rise by 9 MW too. Unit 2 starts, at its 30 MW."""
    settings = {"network.case": GRID, "security.outages": ["line"], "control.optimise_shares": True}
    settings |= {
        "generator": [{"match": ["*"], "committable": True}],
        "wind": [{"name": "w", "bus": 2, "forecast": 9, "capacity": 20}],
    }
    result = pscopf.solve(settings | {"network.load_scale": 1.05}, samples=[[-9.0], [4.0]])
    assert result.objective == pytest.approx(66 * 10 + 30 * 20)
    assert result.data["share"].values == pytest.approx([1, 0, 0])


def test_the_audit_finds_what_is_planted(tmp_path):
    unit = {"minimum_up": 2, "minimum_down": 2, "ramp": 10, "start_ramp": 35, "stop_ramp": 35}
    periods = pscopf.solve(day(tmp_path, [120, 120, 80, 80], unit)).periods

    def found(on, output):
        changed = [
            replace(each, data=each.data.assign(commitment=("committable", [now]), dispatch=("generator", [50.0, mw])))
            for each, now, mw in zip(periods, on, output, strict=True)
        ]
        return [(breach.period, breach.limit) for breach in audit(changed).breaches]

    assert found([1, 1, 0, 0], [30, 35, 0, 0]) == []
    assert found([1, 0, 0, 0], [30, 0, 0, 0]) == [(1, "minimum_up:2")]
    assert found([1, 1, 0, 1], [30, 30, 0, 30]) == [(3, "minimum_down:2")]
    assert found([1, 1, 1, 0], [36, 47, 40, 0]) == [(0, "ramp:2"), (1, "ramp:2"), (3, "ramp:2")]
    assert (0, "status:2") in found([0.5, 0, 0, 0], [0, 0, 0, 0])


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_search_that_is_cut_short_keeps_the_best_secure_plan(stop, monkeypatch, tmp_path):
    branch, study = highs_periods.branch_and_bound, day(tmp_path, [120, 80, 120], {"start_cost": 400})
    cheapest = pscopf.solve(study).objective
    monkeypatch.setattr(
        highs_periods, "branch_and_bound", lambda *given: replace(branch(*given), status=stop, bound=-np.inf)
    )
    result = pscopf.solve(study)
    assert result.secure and not result.proved and "stopped early" in " ".join(result.warnings)
    assert result.objective * (1 - result.gap) < cheapest <= result.objective + 1e-6
    monkeypatch.setattr(highs_periods, "branch_and_bound", lambda *given: pscopf.Solution(stop))
    with pytest.raises(pscopf.TimeLimitError if stop == "time_limit" else KeyboardInterrupt):
        pscopf.solve(study)


def test_a_back_end_without_integers_says_so_first(monkeypatch):
    monkeypatch.setattr("pscopf.workflows.solving.Setup", None)
    with pytest.raises(pscopf.InputError, match="clarabel has no integers"):
        pscopf.solve(pscopf.load_study(REFERENCE / "planning/commitment.toml", {"solver.name": "clarabel"}))


@pytest.mark.parametrize("shedding", [{}, triangle.SHEDDING])
def test_starting_units_is_tried_as_a_remedy(shedding):
    """Bus 3 can import 60 MW, and has two units of 100 MW for a load of 300."""
    result = pscopf.solve(pscopf.load_study(triangle.HOUR, {"network.load_scale": 3}, shedding))
    (advice,) = [words for words in (result.warnings if shedding else result.diagnosis.cures) if "committable" in words]
    assert advice.startswith("To shed 0 MWh in the place of 40.0," if shedding else "To have a dispatch")
    started = advice.partition(", start ")[2].partition(":")[0].split(", ")
    rules = {"generator": [{"match": started, "committable": True}]}
    assert pscopf.solve(pscopf.load_study(result.study, rules)).secure


@pytest.mark.parametrize(
    ("loads", "unit", "cure"),
    [
        ([20, 80], {"initial_hours": 1, "minimum_up": 3}, "Lower minimum_up for generator 2:"),
        ([120, 80], {"initial_hours": -1, "minimum_down": 3}, "Lower minimum_down for generator 2:"),
        ([120, 20], {"minimum_up": 2}, "Lower minimum_up for generator 2:"),
    ],
)
def test_a_minimum_time_that_no_plan_can_meet_is_named(loads, unit, cure, tmp_path):
    study = day(tmp_path, loads, unit)
    bystander = {"match": ["3"], "committable": True, "minimum": 0, "maximum": 1, "minimum_up": 2, "minimum_down": 2}
    result = pscopf.solve(pscopf.load_study(study, {"generator": [study.generator[0].model_dump(), bystander]}))
    assert result.diagnosis.cures[0].startswith(cure)


def test_settings_that_change_nothing_are_named():
    idle = {"generator": [{"match": ["2"], "start_cost": 5}], "control": {"commitment": True, "whole_taps": True}}
    warnings = " ".join(pscopf.solve({"network.case": GRID, "security.outages": ["line"]} | idle).warnings)
    for words in ("start_cost counts only with committable = true, and so not for 2.", "marks no unit", "no tap moves"):
        assert words in warnings
