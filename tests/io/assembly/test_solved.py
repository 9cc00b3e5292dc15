"""What assembly says reaches the answer."""

from dataclasses import replace

import pytest

import pscopf
from assembling import ring, with_columns
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from sweep_support import DATA, STUDY

PRICED = {"security.overload_penalty": 1000}


def solved(settings, case=None):
    return solve_study(pscopf.load_study({"network.case": "synthetic:"}, settings), Inputs(case=case or ring()))


@pytest.fixture(scope="module")
def plain():
    return solved(PRICED)


@pytest.mark.parametrize(
    ("key", "column", "values", "second"),
    [
        ("bus_loads", "2", (60, 95), with_columns("buses", load=[0, 95, 30, 50])),
        ("available", "D_PV", (40, 5), with_columns("generators", maximum=[200, 100, 5])),
        ("ratings", "5", (90, 4), with_columns("lines", rating=[100, 100, 80, 60, 4])),
    ],
)
def test_periods_cost_what_their_single_studies_do(table, plain, key, column, values, second):
    file = table("time,{}\n2030-01-07 00:00,{}\n2030-01-07 00:30,{}\n".format(column, *values))
    alone = [plain.objective, solved(PRICED, second).objective]
    assert alone[1] > alone[0] + 1
    assert solved(PRICED | {f"periods.{key}": file}).objective == pytest.approx(sum(alone) / 2)


def test_a_planned_outage_costs_what_the_grid_without_it_does(table, plain):
    work = {"name": "work", "elements": ["line:5", "generator:4"], "start": "2030-01-07 01:00"}
    loads = table("time,2\n2030-01-07 00:00,50\n2030-01-07 01:00,50\n")
    without = ring(network=replace(ring().network, lines=ring().network.lines.take(slice(0, 4))))
    alone = [plain, solved(PRICED | {"generator": [{"match": [4], "on": False}]}, without)]
    together = solved(PRICED | {"periods.loads": loads, "planned_outage": [work]})
    assert together.objective == pytest.approx(sum(answer.objective for answer in alone))


def test_steps_are_taken_cheapest_first_up_to_each_unit_s_cap():
    # The load is 14 MW above the schedule: 4 at 1 and 2 at 5 from unit 1, and the other 8 at 7 from unit 3.
    rules = [{"match": [1], "up_bids": [[4, 1], [50, 5]], "most_up": 6}]
    schedule = {"generation_cost": False, "up_price": 7}
    answer = solved({"network.load_scale": 1.1, "formulation.name": "opf", "schedule": schedule, "generator": rules})
    assert answer.objective == pytest.approx(4 * 1 + 2 * 5 + 8 * 7)


def test_a_case_without_costs_moves_least_and_says_so():
    answer = solved({"network.load_scale": 1.1, "formulation.name": "opf"}, ring(has_costs=False))
    assert answer.objective == pytest.approx(14)
    assert any("least movement" in warning for warning in answer.warnings)


def test_a_sweep_and_a_study_make_the_same_of_the_same_tables():
    files = {name: DATA / f"{name}.csv" for name in ("forecasts", "loads")}
    swept = pscopf.sweep(pscopf.load_study(STUDY, PRICED), workers=0, **files)
    together = solve_study(pscopf.load_study(STUDY, PRICED, {"periods": files}), Inputs())
    assert together.objective == pytest.approx(swept["objective"].sum().item())
    with pytest.raises(pscopf.InputError, match="periods of its own"):
        pscopf.sweep(together.study, workers=0, **files)
