import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pscopf
from grids import REFERENCE, network_of, solve_network
from pscopf.cli.main import COMMANDS, main
from pscopf.solvers import registry
from pscopf.solvers.highs_periods import HighsByPeriods
from pscopf.verification.validation import count_violations
from pscopf.words import percent_up

TWO_AREAS = REFERENCE / "two-areas.toml"


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        output = capfd.readouterr()
        return json.loads(output.out, parse_constant=pytest.fail) if "--json" in words else output

    return run


def test_the_summary_leads_with_the_verdict_and_the_guarantee(command):
    output = command("solve", "ieee30")
    assert output.out.startswith(
        "Optimal and secure\nLosing line 34 (25→26) leaves 3.5 MW of load de-energised.\nWith 99.99%"
    )
    assert "at most 10% (given 153 independent samples)" in " ".join(output.out.split())
    assert all(title in output.out for title in ("Dispatch", "HVDC links", "Link corrections", "Binding limits"))
    assert output.err == ""


@pytest.mark.slow
def test_long_tables_are_cut_and_say_so_and_overloads_are_not_secure(command):
    text = command("solve", REFERENCE / "ieee300-soft.toml").out
    assert text.startswith("NOT SECURE: losing line 307 (224→225) leaves 1,699.0 MW of load de-energised")
    assert "31 limits widened" in text.splitlines()[0]
    assert "8 of 69, largest first" in text
    assert len(text.splitlines()) < 60


@pytest.mark.slow
def test_json_has_the_same_keys_when_infeasible(command):
    solved = command("solve", TWO_AREAS, "--json", "--formulation", "scopf", "--set", "formulation.name=discarding")
    stuck = command("solve", TWO_AREAS, "--json", "--set", "network.rating_scale=0.1", status=1)
    assert solved.keys() == stuck.keys()
    assert (solved["formulation"], solved["certificate"]["discarded"], len(solved["path"])) == ("discarding", 10, 11)
    assert all(move for moves in solved["corrective"].values() for move in moves.values())
    assert (stuck["status"], stuck["secure"], stuck["dispatch"]) == ("infeasible", False, None)


@pytest.mark.slow
def test_an_infeasible_case_names_limits_cause_and_a_cure_that_works(command):
    text = command("solve", "pglib:case118_ieee", status=1).out
    assert all(
        part in text for part in ("N-1 security is the cause", "line 96 (38→65)", "security.overload_penalty=1000")
    )
    command("solve", "pglib:case118_ieee", "--set", "security.overload_penalty=1000")


def test_a_time_out_is_status_3_and_no_dispatch(command):
    answer = command("solve", "ieee30", "--json", "--set", "solver.time_limit=1e-6", status=3)
    assert (answer["status"], answer["secure"], answer["dispatch"]) == ("time_limit", False, None)


def test_users_text_cannot_drive_the_terminal(command):
    text = command("solve", "ieee30", "--set", 'hvdc.8-12.name="[red]\\u001b[2J"').out
    assert "[red]" in text
    assert "\x1b" not in text


def test_a_risk_is_rounded_up_for_people():
    assert list(map(percent_up, [0.1, 0.07711, 0.000012341])) == ["10%", "7.72%", "0.00124%"]


@pytest.mark.parametrize(
    "words", [["--help"], *([name, "--help"] for name in COMMANDS), ["solve", "ieee30", "--set", "solver.nam=x"]]
)
def test_help_and_a_bad_study_import_nothing_heavy(words):
    script = f"import sys\nfrom pscopf.cli.main import main\ntry: main({words})\nfinally: print('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.split()[-1], "Traceback" in done.stderr) == ("False", False)


@pytest.mark.slow
def test_a_small_solve_loads_neither_the_kernel_nor_a_cluster():
    script = "import sys\nfrom pscopf.cli.main import main\nmain(['solve', 'ieee30'])\n"
    script += "print({'numba', 'distributed', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("set()\n")


@pytest.mark.slow
def test_a_check_loads_no_modelling_layer():
    script = "import sys\nfrom pscopf.cli.main import main\nmain(['check', 'ieee30-day'])\n"
    script += "print('linopy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("False\n")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_long_solve_shows_progress_on_a_terminal_and_stops_on_ctrl_c():
    ours, theirs = os.openpty()
    words = ["solve", "pglib:case10480_goc", "--set", "security.overload_penalty=1000"]
    streams = {"stdout": subprocess.PIPE, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([sys.executable, "-m", "pscopf", *words], **streams) as process:
        os.close(theirs)
        shown = b""
        while b"round 2" not in shown:
            shown += os.read(ours, 999)
        process.send_signal(signal.SIGINT)
        while b"not yet secure" not in shown:
            shown += os.read(ours, 999)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(ours)


@pytest.mark.slow
def test_init_writes_a_study_that_runs_as_it_is_and_uncommented(command, tmp_path):
    command("init", REFERENCE / "two_areas.m")
    assert command("solve", "study.toml", "--json")["formulation"] == "scopf"
    lines = (tmp_path / "study.toml").read_text().splitlines()
    opened = [line[2:] if line.startswith("# ") and (line[2] == "[" or " = " in line) else line for line in lines]
    (tmp_path / "all.toml").write_text("\n".join(opened))
    assert command("solve", "all.toml", "--json")["certificate"]["epsilon"] == 0.1
    assert "already exists" in command("init", "ieee30", status=2).err


def test_solvers_lists_what_works_and_how_to_get_the_rest(command):
    entries = {entry["name"]: entry for entry in command("solvers", "--json")["solvers"]}
    assert all(entries[name]["usable"] for name in registry.BUILT_IN)
    assert all("install" in entry["note"] for entry in entries.values() if not entry["usable"])


def test_validation_counts_exactly_the_samples_that_break_a_limit():
    network = network_of([100, 0], [(0, 1, 0.1, 25)] * 2, [(0, 0, 200, 10)], farms=[(1, 20, 60)])
    answer = solve_network(network, {"security.outages": ["line"]})
    found = count_violations(answer, np.array([[0.0], [5.0], [5.01], [31.0], [-20.0]]))
    assert found.violations == 2
    assert found.interval == pytest.approx(tuple(stats.binomtest(2, 5).proportion_ci()))
    assert found.outages["share"].to_dict() == {"line:1": 0.4, "line:2": 0.4, "base": 0.2}
    assert found.limits.loc["line:1"].tolist() == [0.4, pytest.approx(26), "line:2"]


@pytest.mark.slow
def test_validate_shows_what_ignoring_the_wind_risks(command):
    robust, blind = (
        command("validate", "ieee30", "--json", "--formulation", name) for name in ("robust-vertex", "scopf")
    )
    assert robust["samples"] == blind["samples"] == 10_000
    assert robust["interval"][1] < robust["epsilon"] < blind["interval"][0]
    assert "promises no probability" in command("validate", "ieee30", "--formulation", "scopf").out


@pytest.mark.slow
def test_validate_never_uses_the_rows_that_built_the_result(command):
    assert "error" in command("validate", TWO_AREAS, status=2).err
    command("solve", TWO_AREAS, "--set", "uncertainty.samples=none", "--out", "result.nc")
    assert command("validate", "result.nc", "--json")["samples"] == 200 - 153
    assert (
        command("validate", "result.nc", "--json", "--errors", REFERENCE / "errors-two-areas.csv")["samples"]
        == 200 - 153
    )


@pytest.mark.slow
def test_compare_crosses_overlays_with_solvers_and_keeps_failures_as_rows(command, tmp_path):
    for name, text in {
        "a": 'formulation.name = "scopf"',
        "b": "network.rating_scale = 0.1",
        "c": "oops = 1",
        "s": 'solver.name = "scipy"',
    }.items():
        (tmp_path / f"{name}.toml").write_text(text)
    words = ["compare", "ieee30", "a.toml", "b.toml", "c.toml", "s.toml", "--solver", "highs,pyomo:absent"]
    runs = pd.DataFrame(command(*words, "--json", "--out", "runs.csv")["runs"])
    assert runs["status"].tolist() == [
        "optimal",
        "failed",
        "optimal",
        "infeasible",
        "failed",
        "infeasible",
        *["failed"] * 3,
    ]
    assert runs["gap"].max() < 1e-8
    assert runs["violation"][0] == runs["violation"][2] > 0.5
    assert not runs["disagrees"].any()
    assert pd.read_csv(tmp_path / "runs.csv")["objective"][0] == pytest.approx(runs["objective"][0])
    assert "oops: unknown key" in command(*words, "--out", "runs.nc", "--samples", 0).out
    assert xr.load_dataset(tmp_path / "runs.nc", engine="h5netcdf").sizes["run"] == 9


@pytest.mark.slow
def test_compare_tests_every_run_on_rows_that_none_has_used():
    study = pscopf.load_study(REFERENCE / "ieee30-robust-vertex.toml", {"uncertainty.samples": None})
    runs = pscopf.compare(study, formulations=["scopf", "robust-vertex", "discarding"])
    assert runs["samples"].values[1:].tolist() == [153, 396]
    assert (runs["violation"].values * 4 % 1 == 0).all()  # 400 rows leave 4


def test_solvers_that_disagree_are_flagged(monkeypatch):
    class Flaky(HighsByPeriods):
        def solve(self, program, time_limit, options):
            # It takes itself to be right, on a program of its own.
            program.upper[0] = 10
            return super().solve(program, time_limit, options)

    monkeypatch.setattr(registry.added, "_registered", {"flaky": Flaky})
    runs = pscopf.compare("pglib:case5_pjm", ["opf"], ["highs", "flaky"])
    assert runs["disagrees"].values.all()
    assert runs["gap"].values[1] > 1e-3


def test_secure_always_says_what_it_leaves_out(command):
    partly = [
        "ieee30",
        "--formulation",
        "scopf",
        "--set",
        "security.islanding=skip",
        "--set",
        "security.exclude=[load]",
    ]
    caveats = "at the forecast only, apart from 3 skipped outages, apart from the excluded outages"
    assert command("solve", *partly).out.startswith(f"Optimal and secure, {caveats}\n")
    compared = " ".join(command("compare", *partly, "--samples", 0).out.split())
    assert "secure*" in compared
    assert caveats in compared
    assert command("solve", *partly, "--json")["outages"]["excluded"] == ["load"]


def test_compare_takes_single_names_and_refuses_when_every_run_is_bad_input(command):
    assert (
        pscopf.compare("ieee30", "opf", "highs", {"control.hvdc": "preventive"}, validation_samples=0).sizes["run"] == 1
    )
    assert "Did you mean 'scopf'" in command("compare", "ieee30", "--formulation", "scopff", status=2).err


def test_compare_never_overwrites_an_input(command, tmp_path):
    table = tmp_path / "errors.csv"
    table.write_bytes(original := (REFERENCE / "errors-two-areas.csv").read_bytes())
    command("compare", TWO_AREAS, "--set", "uncertainty.file=errors.csv", "--out", "errors.csv", status=2)
    assert table.read_bytes() == original
