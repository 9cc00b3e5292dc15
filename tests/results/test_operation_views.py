"""Verdicts, JSON, CSV and summaries, on a grid where line 2 lets 60 MW through after the loss of line 3."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pscopf
from pscopf.results.verdict import coverage, deenergised_load, guarantee, verdict
from triangle import solved

RELEASED_KEYS = """status secure formulation solver objective cost guarantee dispatch hvdc corrective overloads policy
    binding prices reserves loading box certificate path outages diagnosis warnings size seconds"""


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shedding", "Sheds 40.0 MW of load at 2 buses: NOT SECURE"),
        ("shedding day", "Sheds 20.0 MWh of load in 1 of 3 periods: NOT SECURE"),
        ("controls", "Optimal and secure, apart from 1 unmonitored line, with 1 farm capped"),
        ("infeasible day", "Infeasible at 2030-01-07 11:00: no dispatch for 1 of 3 periods"),
        ("infeasible battery day", "Infeasible at 2030-01-07 11:00: no dispatch for 3 of 3 periods"),
        ("overloaded day", "Optimal, but NOT SECURE: 2 limits widened in 1 of 3 periods, by up to 70.0 MW in all"),
    ],
)
def test_every_view_opens_with_the_verdict(name, expected, tmp_path):
    result = solved(name)
    result.to_csv(tmp_path)
    summary = dict(pd.read_csv(tmp_path / "summary.csv").values.tolist())
    answer = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert repr(result).partition("\n")[0] == summary["verdict"] == answer["verdict"] == expected
    assert answer["secure"] == (name == "controls")
    assert answer.keys() >= set(RELEASED_KEYS.split())


def test_an_answer_that_is_not_proved_cheapest_is_not_called_optimal():
    headline = verdict(replace(solved("controls"), proved=False))
    assert headline.endswith("not proved cheapest") and "Optimal" not in headline


def test_dark_load_is_given_in_megawatts_and_not_called_shed():
    hour = solved("hour")
    assert deenergised_load(hour) == "Losing line 4 (3→4) leaves 5.0 MW of load de-energised."
    assert deenergised_load(hour) in repr(hour).splitlines()[:3] and "shed" not in words(hour)
    assert "7.0 MW of load de-energised at 2030-01-07 10:30" in deenergised_load(solved("morning"))
    last = solved("shedding day").periods[-1]
    assert float(last.dark_load.max() + last.data["shedding"].sel(bus=4)) == pytest.approx(15)


def test_outages_that_the_power_flow_did_not_confirm_are_counted():
    assert "confirmed every outage" in coverage(solved("hour"))[-1]
    assert coverage(replace(solved("hour"), size={"verified": 1}))[-1].endswith("independent power flow repeated 1.")


def test_a_held_out_certificate_says_what_was_tested():
    result = solved("calibrated")
    (chosen,) = [rung for rung in result.to_dict()["ladder"] if rung["chosen"]]
    assert chosen["objective"] == pytest.approx(result.objective)
    assert f"at most 20% (tested on 300 held-out samples, of which {chosen['violations']} broke" in guarantee(result)
    assert "samples from 90 days" in guarantee(replace(result, certificate=replace(result.certificate, days=90)))


def test_a_move_has_its_cost_and_reason_in_every_view(tmp_path):
    result = solved("hour")
    move = {"megawatts": pytest.approx(-30), "cost": pytest.approx(30), "limit": "line:2", "outage": "line:3"}
    assert result.to_dict()["moves"]["1"] == move
    assert "generator 1 (bus 1) 70.00 -30.00 30.00 line 2 (2→3) line 3 (1→3)" in words(result)
    result.to_csv(tmp_path)
    moves = pd.read_csv(tmp_path / "moves.csv", index_col="generator")
    assert moves.loc[1, ["move_mw", "cost", "limit", "outage"]].tolist() == list(move.values())
    assert moves["cost"].sum() == pytest.approx(result.to_dict()["cost_parts"]["redispatch"])


def test_zeros_stay_only_for_shifts_and_farms():
    answer = solved("controls").to_dict()
    assert (answer["shift"], answer["wind"], answer["caps"]) == tuple(
        map(pytest.approx, ({"1": 0}, {"hill": 20}, {"hill": 20}))
    )
    assert (answer["shedding"], answer["corrective_shift"], solved("hour").to_dict()["caps"]) == ({}, {}, {})
    assert answer["corrective_generation"] == {"line:3": {"2": pytest.approx(6)}}
    assert answer["dark_load"] == {"line:4": 5, "contingency:spur": 5}
    assert answer["interfaces"]["to the city"]["flow"] == pytest.approx(answer["dispatch"]["1"] + 20)
    assert solved("shedding").to_dict()["shedding"].keys() <= {"3", "4"}


def test_every_control_is_in_the_summary_and_the_tables(tmp_path):
    result = solved("controls")
    spill = result.data["samples"].clip(min=0).mean().item()
    for row in (
        f"farm hill (bus 2) 20.00 20.00 20.00 {spill:.2f}",
        "line 3 (1→3) generator 2 (bus 3) +6.00",
        "to the city 63.00",
    ):
        assert row in words(result)
    result.to_csv(tmp_path)
    rows = {path.stem: pd.read_csv(path).to_dict("records") for path in tmp_path.iterdir()}
    assert rows["farms"][0]["spill_mw"] == pytest.approx(spill)
    assert rows["generator_corrections"] == [{"outage": "line:3", "corrective_unit": 2, "correction_mw": 6}]
    assert (rows["shifters"][0]["maximum_degrees"], rows["interfaces"][0]["limit_mw"]) == (5, 90)
    assert [row["dark_load_mw"] for row in rows["outages"]] == [0, 0, 0, 5, 5]


def test_a_day_is_the_sum_of_its_periods(tmp_path):
    day = solved("battery day")
    answer = day.to_dict()
    times = [period["time"] for period in answer["periods"]]
    assert times == ["2030-01-07T10:00:00", "2030-01-07T10:30:00", "2030-01-07T11:00:00"]
    assert all(period.keys() - answer.keys() == {"time", "hours"} for period in answer["periods"])
    assert sum(answer["cost_parts"].values()) == pytest.approx(answer["cost"])
    assert answer["cost_parts"]["shedding"] == pytest.approx(30 * 0.5 * 1000)
    assert answer["periods"][2]["dispatch"]["battery"] == answer["periods"][2]["storage"]["battery"]["discharge"] == 10
    assert "Load shed bus MWh most MW periods" in words(day) and "store battery (bus 3) 5.00 9.00" in words(day)

    day.to_csv(tmp_path)
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.iterdir()}
    assert {name for name, table in tables.items() if table.columns[0] != "period"} == {"summary", "findings"}
    assert tables["stores"]["period"].tolist() == times
    assert tables["stores"]["level_mwh"].tolist() == pytest.approx([0, 5, 0])
    assert tables["totals"]["cost"] @ tables["totals"]["weight"] == pytest.approx(day.cost)


@pytest.mark.slow
def test_an_infeasible_day_shows_its_hour_and_the_others():
    text = words(solved("infeasible day"))
    assert "cannot all be met at 2030-01-07 11:00" in text
    assert "2030-01-07 10:30 secure" in text and "2030-01-07 11:00 INFEASIBLE" in text


def test_a_day_says_why_its_moves_up_and_down_differ():
    day = pscopf.solve(pscopf.load_study("ieee30-day", {"periods.end": "2026-03-02T03:00"}))
    gap = 0.0
    for hour in day.periods:
        network = hour.network
        delivered = np.minimum(network.farms.forecast, hour.data["cap"].values).sum()
        gap += network.buses.load.sum() - delivered - np.nansum(network.generators.schedule)
    assert gap > 1
    assert f"The {gap:.2f} MWh between up and down answer the schedule's own imbalance" in words(day)
