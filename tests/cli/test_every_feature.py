"""Every command against every family of study features: the pair works, or is refused before any solve."""

import json

import highspy
import pytest

from pscopf.cli.main import main
from pscopf.experiments import hosting
from report_pages import undrawn
from triangle import DAY, HOUR

WIND = {"uncertainty": {"source": "gaussian", "std": 0.05, "epsilon": 0.3, "beta": 0.1}}
MORNING = {"periods.end": "2030-01-07 11:00"}
FAMILIES = {
    "no wind errors": {},
    "lists": {
        "contingency": [{"name": "spur", "elements": ["bus:4"]}],
        "interface": [{"name": "city", "lines": ["2", "3"], "limit": 90}],
        "planned_outage": [{"name": "works", "elements": ["line:1"]}],
        "security.exclude": ["line:1"],
        "security.unmonitored": ["4"],
        "security.islanding": "skip",
    }
    | WIND,
    "corrections": {
        "hvdc": [{"name": "cable", "from_bus": 1, "to_bus": 3, "capacity": 5}],
        "phase_shifter": [{"line": "1", "minimum": -5, "maximum": 5, "corrective": 1}],
        "generator": [{"match": ["2"], "corrective": 6, "up_bids": [[50, 4], [45, 9]]}],
        "security.emergency_rating": 1.5,
        "control.hvdc_follows_wind": True,
    }
    | WIND,
    "shedding and soft limits": {
        "network.load_scale": 3,
        "control.shedding_price": 900,
        "security.overload_penalty": 500,
    }
    | WIND,
    "caps and shares": {"control.curtailment_price": 0.1, "control.optimise_shares": True} | WIND,
    "calibrated": WIND | {"formulation.name": "calibrated", "uncertainty.samples": 200},
    "periods": MORNING | WIND,
    "coupled periods": {
        "storage": [{"name": "cell", "bus": 3, "power": 10, "energy": 10, "initial": 4}],
        "generator": [{"match": ["1"], "ramp": 10}],
        "control.curtailment_price": 0.1,
        "control.optimise_shares": True,
    }
    | MORNING
    | WIND,
    "an infeasible period": {"periods.start": "2030-01-07 10:30"} | WIND,
}
COMMANDS = {
    "solve": "--out r.nc --csv tables --report r.html --write-grid copy.m --period 0",
    "solve --resume": "kept --workers 0",
    "check": "--csv tables --report r.html --samples 20",
    "check --ac": "1 --samples 0",
    "validate": "--samples 20",
    "compare": "--formulation scopf,discarding --set formulation.discard=1 --samples 20 --out runs.csv",
    "sweep": "--grid network.rating_scale=1.1 --out swept --workers 0",
    "place": "--link 1,3,10 --workers 0",
    "export": "--out model.lp",
}
PERIODS = ("periods", "coupled periods", "an infeasible period")
REFUSED = {
    *(("place", family) for family in PERIODS),
    ("validate", "no wind errors"),
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(own)}" for key, own in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.slow
@undrawn()
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_works_or_is_refused_before_any_solve(command, family, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    solves, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda solver: solves.append(solver) or run(solver))
    monkeypatch.setattr(hosting, "LARGEST_FACTOR", 1)  # spares `place` its search for more wind
    name, *flags = f"{command} {COMMANDS[command]}".split()
    settings = [word for key, value in FAMILIES[family].items() for word in ("--set", f"{key}={toml(value)}")]
    status = main([name, str(HOUR), *[str(DAY)] * (family in PERIODS), *settings, *flags])
    output = capsys.readouterr()
    if (command, family) in REFUSED:
        assert (status, solves, list(tmp_path.iterdir())) == (2, [], []), output.err
    else:
        assert status in ((0, 1) if name == "check" or family == "an infeasible period" else (0,)), output.err
        assert output.out or (tmp_path / "model.lp").exists()


def test_a_period_that_the_study_lacks_is_refused_before_any_solve(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(highspy.Highs, "run", lambda solver: pytest.fail("solved"))
    assert main(["solve", str(HOUR), str(DAY), "--write-grid", str(tmp_path / "copy.m"), "--period", "3"]) == 2
    assert "no period 3. Give a number from 0 to 2" in capsys.readouterr().err
