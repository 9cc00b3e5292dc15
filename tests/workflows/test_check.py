"""`check`: every failing pair of a given dispatch, against the plain power flow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings

import pscopf
from grids import network_of, operated_example, seeds
from pscopf.cli.main import main
from pscopf.grid.case import Case
from pscopf.uncertainty.sets import Box
from pscopf.verification.plans import operation_of
from pscopf.verification.verifier import Verifier
from pscopf.workflows import checking
from pscopf.workflows.checking import check_study
from pscopf.workflows.setup import Inputs

RTS = Path(__file__).parents[3] / "shared" / "data" / "rts-gmlc" / "RTS_GMLC.m"


def checked(network, settings, samples=None):
    return check_study(pscopf.load_study({"network.case": "synthetic:"}, settings), Inputs(samples, case=Case(network)))


def corridor():
    network = network_of(
        [0, 100], [(0, 1, 0.1, 60), (0, 1, 0.1, 90)], [(0, 0, 150, 10), (1, 0, 150, 30)], farms=[(0, 10, 40)]
    )
    network.generators.schedule[:] = [70, 20]
    return network


def test_a_bare_case_goes_from_check_to_a_secure_redispatch(tmp_path, capsys):
    assert main(["check", "matpower:case30", "--set", "schedule.losses=false", "--json", "--csv", str(tmp_path)]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (found["secure"], found["overloads"]) == (
        False,
        pytest.approx({"generator:6": 6.562, "line:30": 0.483}, abs=5e-4),
    )
    assert [pair["excess"] for pair in found["violations"]] == pytest.approx(
        pd.read_csv(tmp_path / "violations.csv")["excess"]
    )
    assert main(["check", "matpower:case30"]) == 1
    advice = capsys.readouterr().err.split("To make it secure: pscopf ")[1].split()
    assert main([*advice, "--out", str(tmp_path / "result.nc")]) == 0
    assert main(["check", str(tmp_path / "result.nc")]) == 0


@pytest.mark.skipif(not RTS.exists(), reason="needs the RTS-GMLC data")
def test_rts_gmlc():
    overloads = pscopf.check({"network.case": RTS, "schedule.losses": False}).overloads
    assert (len(overloads), overloads.index[0], overloads.iloc[0]) == (96, "line:11", pytest.approx(57.082, abs=5e-4))


@settings(max_examples=15)
@given(seeds)
@example(2200)  # breaks the angle limit of a phase shifter's line
def test_the_pairs_are_those_of_the_plain_power_flow(seed):
    drawn = operated_example(seed)
    found = checked(drawn.network, drawn.settings | {"security.emergency_rating": None})
    network = found.answer.network
    verifier, expected = Verifier(network, found.answer.study, operation_of(found.answer), plain=True), {}
    for pairs, excess in verifier.breaches(Box.forecast(len(network.farms))):
        expected |= zip(
            zip(verifier.limits.label[pairs.limit], network.outages.label[pairs.outage], strict=True),
            excess,
            strict=True,
        )
    assert found.violations.set_index(["limit", "outage"])["excess"].to_dict() == pytest.approx(expected)
    assert any(finding.code == "overload" for finding in found.findings) == bool(expected)
    assert not (found.secure and expected)


@pytest.mark.parametrize(
    ("reach", "emergency", "cured"), [(19, None, False), (21, None, True), (21, 1.3, False), (21, 1.4, True)]
)
def test_corrections_cure_only_within_their_reach_and_the_emergency_rating(reach, emergency, cured):
    rules = {"generator": [{"match": ["1"], "corrective": reach}], "control.participation": {"2": 1}}
    found = checked(corridor(), {"security.outages": ["line"], "security.emergency_rating": emergency} | rules)
    assert (found.overloads.to_dict(), found.curable) == ({"line:1": pytest.approx(20)}, {"line:2": cured})


def test_the_probability_of_a_violation_is_for_the_printed_limits():
    errors = np.array([[-5.0], [5], [11], [15]])
    found = checked(corridor(), {"security.outages": ["line:1"], "control.participation": {"2": 1}}, errors)
    assert (found.secure, found.probability) == (True, 0.5)


def test_past_the_most_pairs_the_worst_are_kept_and_all_are_counted(monkeypatch):
    every = pscopf.check("matpower:case30").violations
    monkeypatch.setattr(checking, "MOST_PAIRS", 2)
    cut = pscopf.check("matpower:case30")
    assert (cut.violation_count, cut.violations["excess"].tolist()) == (len(every), every["excess"].tolist()[:2])
    assert "The worst 2 are kept" in " ".join(repr(cut).split())
