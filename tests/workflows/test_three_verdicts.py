"""Secure, not secure and unproven, in every view of an answer."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pscopf
from operating import FOLDER, codes, headline, study, written
from pscopf.cli.main import main
from report_pages import Page, undrawn

RESULTS = Path(__file__).parents[1] / "data" / "results"
RAW_STUDY = FOLDER / "raw-comment" / "study.toml"


@pytest.fixture
def doubtful(tmp_path):
    """The words of a command on a secure grid, with a list whose second contingency names a bus that it lacks."""
    opened = "CONTINGENCY {}\nOPEN LINE FROM BUS 1 TO BUS {}\nEND\n"
    path = written(tmp_path, "list.con", opened.format("A", 2) + opened.format("B", 7) + "END\n")
    return [str(RAW_STUDY), "--set", f"security.contingency_file={path}"]


def printed_json(capsys, words, status):
    assert main([*map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "clean",
    [
        {"network": {"case": "matpower:case9"}, "security": {"outages": ["line:5"]}},
        {"network": {"case": FOLDER / "market-battery" / "grid", "rating_scale": 2}, "security": {"outages": ["line"]}},
        RAW_STUDY,
    ],
    ids=["MATPOWER", "PyPSA", "PSS/E"],
)
def test_a_clean_case_is_plainly_secure(clean):
    for found in (pscopf.check(clean), pscopf.solve(clean)):
        assert (found.security, found.secure) == ("secure", True)
        assert {finding.effect for finding in found.findings} <= {"note"}


def test_a_comment_at_the_end_of_a_raw_file_is_no_equipment():
    assert pscopf.check(RAW_STUDY).warnings == ()


@pytest.mark.parametrize(("command", "status"), [(["check"], 1), (["solve"], 0), (["solve", "--require-secure"], 1)])
def test_unproven_is_never_secure(doubtful, capsys, command, status):
    found = printed_json(capsys, [*command, *doubtful], status)
    assert (found["security"], found["secure"]) == ("unproven", False)
    assert [each["code"] for each in found["findings"] if each["effect"] == "unproven"] == ["contingency-dropped"]
    assert "UNPROVEN" in found["verdict"] and "contingency was not checked" in found["verdict"]


@pytest.mark.parametrize("command", [["check"], ["solve", "--require-secure"]])
def test_an_accepted_finding_is_still_listed(doubtful, capsys, tmp_path, command):
    words = [*command, *doubtful, "--set", "security.accept=[contingency-dropped]"]
    found = printed_json(capsys, [*words, "--csv", tmp_path / "csv"], 0)
    assert (found["security"], found["secure"]) == ("secure", True) and "1 finding accepted" in found["verdict"]
    table = pd.read_csv(tmp_path / "csv" / "findings.csv").set_index("code")
    assert table.loc["contingency-dropped", "effect"] == "accepted"
    assert main(words) == 0 and "contingency B" in " ".join(capsys.readouterr().out.split())


def test_what_the_study_excludes_does_not_count(doubtful, capsys):
    found = printed_json(capsys, ["check", *doubtful, "--set", 'security.exclude=["contingency:B"]'], 0)
    assert found["security"] == "secure" and "excluded" in found["verdict"]


def test_a_broken_limit_outranks_a_doubt_and_cannot_be_accepted(doubtful, capsys):
    tight = [*doubtful, "--set", "network.rating_scale=0.5"]
    assert printed_json(capsys, ["check", *tight], 1)["security"] == "not secure"
    for code in ("overload", "contingency-droped"):
        assert main(["check", *tight, "--set", f"security.accept=[{code}]"]) == 2
        assert "security.accept" in capsys.readouterr().err


def test_a_stored_result_stays_unproven_until_its_finding_is_accepted(doubtful, capsys, tmp_path):
    solved = printed_json(capsys, ["solve", *doubtful, "--out", tmp_path / "result.nc"], 0)
    stored = pscopf.load_result(tmp_path / "result.nc").findings
    assert [each.code for each in stored] == [each["code"] for each in solved["findings"]]
    assert printed_json(capsys, ["check", tmp_path / "result.nc"], 1)["security"] == "unproven"
    accepted = ["check", tmp_path / "result.nc", "--set", "security.accept=[contingency-dropped]"]
    assert printed_json(capsys, accepted, 0)["security"] == "secure"


def test_a_result_that_an_earlier_release_called_secure_is_judged_anew():
    old = pscopf.load_result(RESULTS / "format2-contingency-dropped.nc")
    assert (old.security, codes(old, "unproven")[-1]) == ("unproven", "contingency-dropped")
    assert pscopf.check(old).security == "unproven"


def test_a_comparison_and_a_sweep_carry_the_verdict(doubtful):
    unproven = pscopf.load_study(doubtful[0], {"security.contingency_file": doubtful[2].partition("=")[2]})
    compared = pscopf.compare(unproven, formulations=["scopf"])
    for found in (compared, pscopf.sweep(unproven, {"network.load_scale": [1.0]}, workers=0)):
        assert (found["security"].item(), found["secure"].item()) == ("unproven", False)


@undrawn()
def test_the_page_is_not_green(doubtful, tmp_path):
    for command in ("solve", "check"):
        main([command, *doubtful, "--report", str(tmp_path / "page.html")])
        page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
        assert "secure" not in page.classes and "UNPROVEN" in page.opening() and "contingency B" in page.opening()


@pytest.mark.parametrize(
    "second",
    [
        "towers\u00a0north",
        "Towers North",
        " towers  north ",
        "towers north\u200b",
        "\uff54owers north",
        "t\u043ewers north",
    ],
)
def test_names_that_read_alike_are_one_name(second, tmp_path):
    path = written(tmp_path, "list.csv", f"name,elements\ntowers north,line:1\n{second},line:2\n")
    found = pscopf.check(study("list-names", {"security.contingency_file": path}))
    assert found.overloads.to_dict() == {"line:3": pytest.approx(100 - 60)}


def test_names_that_differ_stay_apart(tmp_path):
    path = written(tmp_path, "list.csv", "name,elements\ntowers 1-12,line:1\ntowers 11-2,line:2\n")
    found = pscopf.check(study("list-names", {"security.contingency_file": path}))
    assert found.secure and found.answer.data.sizes["outage"] == 3
    assert pscopf.check(study("list-names")).security == "not secure"


# With line 1 out for maintenance, losing line 2 cuts off buses 2 and 3 of 100 MW each, and line 3 only the last.
CHAIN = """mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 220 1 1.1 0.9; 3 1 100 0 0 0 1 1 0 220 1 1.1 0.9;
 4 1 150 0 0 0 1 1 0 220 1 1.1 0.9; 5 1 0 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 350 0 0 0 1 100 1 900 0];
mpc.branch = [1 2 0 0.1 0 500 0 0 0 0 1 -360 360; 1 2 0 0.1 0 500 0 0 0 0 1 -360 360;
 2 3 0 0.1 0 500 0 0 0 0 1 -360 360; 1 4 0 0.1 0 500 0 0 0 0 1 -360 360;
 1 5 0 0.1 0 500 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0];
"""


@pytest.fixture
def chain(tmp_path):
    settings = {"network": {"case": written(tmp_path, "chain.m", CHAIN)}, "security": {"outages": ["line"]}}
    return pscopf.load_study(settings | {"planned_outage": [{"name": "works", "elements": ["line:1"]}]})


@pytest.mark.parametrize("run", [pscopf.solve, pscopf.check])
def test_load_that_goes_dark_comes_first(chain, run):
    found = run(chain)
    assert codes(found, "not secure") == ["load-loss"]
    assert headline(found).startswith(
        "NOT SECURE: losing line 2 (1→2) leaves 200.0 MW of load de-energised, above the limit of 150"
    )
    assert run(pscopf.load_study(chain, {"security.load_loss_limit": 200})).secure
    assert not run(pscopf.load_study(chain, {"security.load_loss_limit": 199.9})).secure


def test_the_limit_on_dark_load_leaves_the_optimum_alone(chain):
    assert pscopf.solve(chain).objective == pytest.approx(350 * 10)


def test_an_exclusion_may_name_a_line_that_is_out_for_maintenance(chain):
    result = pscopf.solve(pscopf.load_study(chain, {"security.exclude": ["line:1", "line:2"]}))
    assert result.secure and result.data["outage"].values.tolist() == ["base", "line:3", "line:4", "line:5"]


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("security.contingency_file", "Outage,element\ntowers,line:1\ntowers,line:2\n"),
        ("security.contingency_file", "name,element\nT-10,line:1\nT-1O,line:2\n"),
        ("security.contingency_file", "name,element\ntowers,line:1\ntowers.,line:2\n"),
        ("security.contingency_file", "name,element\ntowers,line:1\n<b>towers</b>&nbsp;,line:2\n"),
        ("security.monitored_file", "line,rating\n1,40\n"),
        ("generator", "match,ramp,Pmax\n1,5,80\n"),
    ],
)
def test_a_list_that_may_mean_more_than_was_read_is_unproven(key, text, tmp_path):
    path = written(tmp_path, "list.csv", text)
    settings = {"security.contingency_file": None, "security.outages": ["line"]}
    found = pscopf.check(study("list-names", settings | {key: [{"file": path}] if key == "generator" else path}))
    assert found.security == "unproven"


def test_a_column_of_remarks_does_not_count(tmp_path):
    path = written(tmp_path, "list.csv", "element,owner,kV\nline:1,North,380\nline:2,North,380\n")
    assert pscopf.check(study("list-names", {"security.contingency_file": path})).secure


def test_an_outage_of_several_buses_is_held_to_the_limit_on_dark_load(chain):
    both = {"security.outages": [], "contingency": [{"name": "both", "elements": ["bus:2", "bus:3"]}]}
    assert codes(pscopf.check(pscopf.load_study(chain, both)), "not secure") == ["load-loss"]
