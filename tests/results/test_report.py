from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

import pscopf
from pscopf.cli.main import main
from pscopf.findings import Code
from pscopf.results import tables
from pscopf.results.opening import odds, points
from pscopf.results.page import report_page, unsecured_cost
from pscopf.results.verdict import guarantee, verdict
from report_pages import Page, check_html, html, on_corridor, result_of, undrawn
from report_results import ring_case, solved

STORED = Path(__file__).parents[1] / "data" / "results"


@pytest.mark.parametrize("name", ["discarding", "overloaded", "infeasible", "shedding", "day with an infeasible hour"])
def test_the_verdict_comes_first_on_a_page_that_needs_no_other_file(name):
    result, page = result_of(name), Page(html(name))
    assert verdict(result) in page.opening() and guarantee(result) in page.text
    assert ("secure" in page.classes) == result.secure
    assert page.images() and page.tags.count("script") == 1


def test_the_opening_answers_a_managers_questions():
    page = Page(html("redispatch"))
    assert page.within("h1") == ["Dispatch report for corridor"] and str(date.today().year) in page.within("time")[0]
    for sentence in (
        "Losing line 3 (2→3) leaves 5.0 MW of load de-energised.",
        "The loss of any one of 3 lines.",
        "Move 2 units from the schedule: 45.0 MW up and 45.0 MW down.",
        "2,130.00 per hour",
        "That is 1,080.00 (102.9%) more than the schedule, which costs 1,050.00",
        "1,950.00 for generation and 180.00 for moves",
    ):
        assert sentence in page.opening()
    assert "shed" not in page.text.partition("Settings")[0].lower()
    assert "a limit is broken in at most 1 case in 10." in Page(html("discarding")).opening()


@pytest.mark.parametrize(
    ("risk", "words"),
    [(0.1, "1 case in 10"), (0.0771, "1 case in 12"), (0.2, "1 case in 5"), (0.301, "31 cases in 100")],
)
def test_odds_never_promise_more_than_the_risk(risk, words):
    assert odds(risk) == words


@pytest.mark.parametrize("name", ["overloaded", "no wind", "every control"])
def test_no_odds_are_given_for_overloads_or_for_wind_taken_as_certain(name):
    risk = points(result_of(name), None)[-1]
    assert risk.question == "What risk remains?" and "at most" not in f"{risk.figure} {risk.sentences}".lower()


@pytest.mark.parametrize("name", ["shedding", "day with a store", "every control"])
def test_the_unsecured_cost_is_that_of_opf_and_needs_no_input_file(name, tmp_path):
    result_of(name).save(tmp_path / "result.nc")
    plain = on_corridor(pscopf.solve, name, {"formulation.name": "opf"})
    assert unsecured_cost(pscopf.load_result(tmp_path / "result.nc")) == pytest.approx(plain.cost)
    assert plain.cost < result_of(name).cost


@pytest.mark.parametrize("penalty", [None, 1000])
def test_there_is_no_unsecured_cost_where_the_intact_grid_fails(penalty):
    result = on_corridor(pscopf.solve, "corridor", {"network.rating_scale": 0.4, "security.overload_penalty": penalty})
    assert unsecured_cost(result) is None


def test_sections_come_in_order():
    assert Page(html("discarding")).within("h2") == [
        "Network",
        "Corrections",
        "Dispatch and reserves",
        "Binding limits",
        "De-energised load",
        "Prices",
        "Forecast errors",
        "Discarding path",
        "Study",
    ]


def test_a_move_is_shown_with_its_cost_and_what_it_serves():
    down, up = Page(html("redispatch")).table("Redispatch")
    assert (down["Move"], down["Cost/h"], up["Move"], up["Cost/h"]) == (
        "-45.00",
        "45.00",
        "+45.00",
        "135.00",
    )
    assert {down["Relieves"], down["After losing"]} == {"line 1 (1→2)", "line 2 (1→2)"}


def test_shedding_comes_first_and_is_kept_apart_from_load_left_dark():
    page = Page(html("shedding"))
    assert page.within("h2")[0] == "Load shed" and "Shed 16.0 MW" in page.opening()
    assert sum(float(row["Shed"]) for row in page.table("Load shed")) == pytest.approx(16)


def test_every_control_and_limit_has_its_table():
    result, page = result_of("every control"), Page(html("every control"))
    assert page.table("Farm caps")[0]["Cap"] == f"{result.caps.item():.2f}"
    assert page.table("Phase shifters")[0]["Shift"] == f"{result.shift.item():z.2f}"
    assert page.table("Interfaces")[0]["Flow"] == "75.00"
    assert page.table("Lines")[0]["Of emergency rating"] == "100.0%"
    assert any(row["After losing"].endswith("before corrections") for row in page.table("Binding"))
    move = float(result.corrective_generation.sel(outage="line:1").item())
    correction = {"After losing": "line 1 (1→2)", "Generator": "generator 2 (bus 2)", "Move": f"{move:+.2f}"}
    assert correction in page.table("Generator corrections, MW")


def test_a_binding_outage_is_shown_with_its_correction():
    result, cells = solved("discarding"), Page(html("discarding")).within("td")
    outage = next(own for own in result.data["binding_outage"].values if result.corrective.sel(outage=own).any())
    moves = result.corrective.sel(outage=outage).to_series()
    link = moves.abs().idxmax()
    assert result.describe(outage) in cells
    assert any(cell.startswith(f"{moves[link]:+.2f} MW on link {link}") for cell in cells)


def test_the_policy_is_shown_only_when_optimised():
    result, page = solved("optimised"), Page(html("optimised"))
    assert f"{float(result.data['share'].max()):.1%}" in page.within("td")
    assert f"{float(result.data['link_gain'].max()):+.3f}" in page.within("td")
    assert "Response to forecast errors" in set(page.within("h2")) - set(Page(html("discarding")).within("h2"))


def test_overloads_come_before_the_dispatch():
    result, page = solved("overloaded"), Page(html("overloaded"))
    assert page.within("h2")[0] == "Overloads" and f"Accept {result.overloads.size} overload" in page.opening()
    assert page.within("td")[0] == result.describe(result.overloads.to_series().idxmax())


def test_an_infeasible_page_has_the_limits_and_cures_and_no_dispatch():
    result, page = solved("infeasible"), Page(html("infeasible"))
    assert page.within("li") == list(result.diagnosis.cures)
    assert page.within("td")[0] == result.describe(result.diagnosis.unmet[0].limit)
    assert "Dispatch and reserves" not in page.text


def test_a_day_shows_each_period_and_names_the_infeasible_one():
    page = Page(html("day with an infeasible hour"))
    rows = [(row["Period"][-5:], row["Status"], row["Cost/h"], row["Up MW"]) for row in page.table("By period")]
    assert rows == [
        ("00:00", "secure", "492.60", "0.4"),
        ("00:30", "secure", "2,130.00", "45.0"),
        ("01:00", "INFEASIBLE", "-", "-"),
    ]
    assert {row["Period"] for row in page.table("Limits that cannot")} == {"2030-01-07 01:00"}
    # The dear unit runs at 0.4 MW at first, to give its fifth of the 2 MW lost with the spur.
    # Half hours: energy and cost are half the sums.
    assert "22.7 MWh up and 54.2 MWh down" in page.opening() and "1,311.30 over 2 periods" in page.opening()
    assert [row["Output MWh"] for row in page.table("Generators over")] == ["50.80", "22.70"]
    lines = page.table("Lines")
    assert len(lines) == 3 and (lines[0]["Worst period"], lines[0]["Worst loading"]) == ("2030-01-07 00:30", "100.0%")


@undrawn()
def test_a_single_period_is_shown_like_a_study_without_periods():
    result = on_corridor(pscopf.solve, "day with an infeasible hour", {"periods.end": "2030-01-07T00:30"})
    page = Page(report_page(result, {}))
    assert "for 2030-01-07 00:00" in page.opening() and "Period by period" not in page.text
    assert "492.60 per hour" in page.opening() and "which costs 483.00" in page.opening()


def test_a_cut_table_of_periods_keeps_those_that_are_not_secure():
    table = tables.by_period(result_of("day with an infeasible hour"), 1)
    assert (table.rows[0][1], table.total) == ("INFEASIBLE", 3)


def test_a_calibrated_report_gives_its_test_and_ladder():
    result, page = solved("calibrated"), Page(html("calibrated"))
    assert (
        f"on {result.certificate.samples:,} other samples it was {result.certificate.observed_risk:.1%}"
        in page.opening()
    )
    (chosen,) = (row for row in page.table("Rungs") if "chosen" in row["Test"])
    assert chosen["Objective per hour"] == f"{result.objective:.2f}"


def test_a_check_lists_every_failing_pair():
    page = Page(check_html("corridor"))
    assert page.within("h1") == ["Security check of corridor"] and "secure" not in page.classes
    assert "NOT SECURE" in page.opening() and "5.0 MW of load de-energised" in page.opening()
    assert [(row["Limit"], row["After losing"], row["Loading"], row["MW over"]) for row in page.table("Failing")] == [
        ("line 1 (1→2)", "line 2 (1→2)", "175.0%", "45.000"),
        ("line 2 (1→2)", "line 1 (1→2)", "175.0%", "45.000"),
        ("generator 2 (bus 2)", "line 3 (2→3)", "-", "1.000"),  # idle, so it cannot give its fifth of the 5 MW lost
    ]


def test_a_check_of_a_day_shows_each_period():
    page = Page(check_html("day with an infeasible hour"))
    assert [row["Worst loading"] for row in page.table("By period")] == ["91.0%", "175.0%", "203.0%"]
    assert page.table("Failing")[0]["Period"] == "2030-01-07 01:00"


@undrawn()
def test_a_check_of_a_result_gives_its_risk_and_no_folder(tmp_path):
    check = pscopf.check(solved("robust"), samples=500)
    odd = Code.GRID.finding(f"{check.answer.study.network.case} is odd.")
    replace(check, answer=replace(check.answer, notes=(odd,))).to_html(tmp_path / "check.html")
    page = Page((tmp_path / "check.html").read_text(encoding="utf-8"))
    assert "secure" in page.classes and f"broken in {check.validation.violations} of 500 samples" in page.opening()
    assert "\nieee30.m is odd." in page.opening()


@undrawn()
def test_a_result_in_the_first_format_still_gets_its_report(tmp_path):
    pscopf.load_result(STORED / "format1-discarding.nc").to_html(tmp_path / "report.html")
    assert "more than the cheapest dispatch" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_large_grid_gives_a_small_page_that_says_what_it_left_out(tmp_path):
    pscopf.solve(ring_case(tmp_path / "ring.m", 3000)).to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 400_000
    assert "first 400 of 3,000 rows" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["odd names", "infeasible", "overloaded"])
def test_the_notebook_view_has_the_verdict_and_keeps_names_as_text(name):
    result = solved(name)
    view = Page(result._repr_html_())
    assert verdict(result) in view.text and "script" not in view.tags
    assert result.describe(f"wind:{result.network.farms.label[0]}") in view.within("td")


def test_the_notebook_view_of_a_day_lists_its_periods():
    result = result_of("day with a store")
    view = Page(result._repr_html_())
    assert len(view.table("By period")) == 3 and f"{result.cost:,.2f}\nin all" in view.text


@undrawn()
def test_report_solves_a_study_first(tmp_path):
    assert main(["report", "ieee30", "--formulation", "opf", "--out", str(tmp_path / "report.html")]) == 0
    assert "NOT N-1 SECURE" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [("--out result.nc", "one of the inputs"), ("--out r.html --solver scipy", "finished result")],
)
def test_report_neither_overwrites_nor_changes_a_result(flags, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    solved("no wind").save("result.nc")
    assert main(["report", "result.nc", *flags.split()]) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.slow
def test_the_notebook_view_of_a_day_with_no_dispatch():
    stiff = [{"match": ["*"], "ramp": 1, "minimum": 60, "maximum": 70}]
    settings = {"formulation.name": "scopf", "periods.end": "2026-03-02 02:00", "generator": stiff}
    view = Page(pscopf.solve(pscopf.load_study("ieee30-day", settings))._repr_html_())
    assert [row["Status"] for row in view.table("By period")] == ["INFEASIBLE"] * 2
