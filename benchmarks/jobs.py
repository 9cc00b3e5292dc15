"""The jobs that an operator repeats, beside another installation of pscopf, as whole processes in one run.

    python benchmarks/jobs.py --against PYTHON [--day STUDY] [--scigrid FILE] [JOB ...]

STUDY is any study of a day with a schedule and wind. FILE is PyPSA's example SciGRID-DE (PyPSA Contributors,
CC BY 4.0). A job whose input is not given is left out. Objectives must agree.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Run, run_pscopf
from run import study

import pscopf
from pscopf.io.cases import read_case

LONG = 8  # seconds; shorter jobs are run three times, in turn


def coupled_day(path: str, folder: Path) -> str:
    """An overlay of 24 hours that ramps and a store tie together, with 85% to 100% of the case's load."""
    base, hour = pscopf.load_study(path), np.arange(24)
    case, times = read_case(base.network), pd.date_range("2030-01-01", periods=24, freq="h", name="time")
    load, units = pd.Series(case.network.buses.load).groupby(case.regions).sum(), case.network.generators
    shape = 0.925 - 0.075 * np.cos((hour - 4) * np.pi / 12)
    wind = {farm.name: farm.forecast * (1 + 0.3 * np.sin(hour / 4 + at)) for at, farm in enumerate(base.wind)}
    pd.DataFrame(np.outer(shape, load), times, load.index).to_csv(folder / "loads.csv")
    pd.DataFrame(wind, times).to_csv(folder / "forecasts.csv")
    ramps = zip(units.label[units.maximum > 0], 0.3 * units.maximum[units.maximum > 0], strict=True)
    lines = [
        'periods = { loads = "loads.csv", forecasts = "forecasts.csv" }',
        f'[[storage]]\nname = "store"\nbus = {base.wind[0].bus}\npower = 300\nenergy = 1200\ncharge_efficiency = 0.8',
        *(f'[[generator]]\nmatch = ["{unit}"]\nramp = {ramp}' for unit, ramp in ramps),
    ]
    (overlay := folder / "day.toml").write_text("\n".join(lines))
    return str(overlay)


def jobs(folder: Path, day: str | None, scigrid: str | None) -> dict[str, list[str]]:
    """Each is a command with its arguments. Small ones come first, as a process inherits its parent's peak memory."""
    given = {"diagnosis": ["solve", study("ten_buses-infeasible")]}
    given |= {"check-day": ["check", day], "solve-day": ["solve", day]} if day else {}
    if scigrid:
        lines = ["solve", scigrid, "--set", 'security.outages=["line"]']
        given["scigrid"] = [*lines, "--set", "control.shedding_price=5000", "--set", "security.islanding=skip"]
        given["scigrid-infeasible"] = lines
    medium, large = study("case2869_pegase-full"), study("case9241_pegase-full")
    return given | {
        "coupled": ["solve", medium, coupled_day(medium, folder)],
        "operated": ["solve", large, study("case9241_pegase-operated")],
        "calibrated": ["solve", large, "--formulation", "calibrated"],
    }


def side_by_side(command: list[str], other: str) -> tuple[Run, Run]:
    """The middle run of this installation, and of the other."""
    pairs: list[list[Run]] = []
    while not pairs or (len(pairs) < 3 and pairs[0][1].wall < LONG):
        pairs.append([run_pscopf(command[1:], python, command[0]) for python in (sys.executable, other)])
    ours, theirs = (sorted(runs, key=lambda run: run.wall)[len(runs) // 2] for runs in zip(*pairs, strict=True))
    if not (ours.answer and theirs.answer) or ours.answer.get("status") != theirs.answer.get("status"):
        sys.exit(f"{' '.join(command)}: the two end differently. {ours.errors} {theirs.errors}")
    return ours, theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="JOB")
    parser.add_argument("--against", metavar="PYTHON", required=True, help="an interpreter with another pscopf")
    parser.add_argument("--day", metavar="STUDY")
    parser.add_argument("--scigrid", metavar="FILE")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        known = jobs(Path(folder), arguments.day, arguments.scigrid)
        if unknown := set(arguments.names) - set(known):
            parser.error(f"unknown jobs: {', '.join(unknown)}. Choose from {', '.join(known)}.")
        # Numba compiles the kernel once for each installation, and that is no part of a job.
        for python in (sys.executable, arguments.against):
            run_pscopf([study("case2869_pegase-full")], python)
        print("| Job | This | The other | Faster by | Objectives differ by |\n|---|--:|--:|--:|--:|")
        for name in arguments.names or known:
            ours, theirs = side_by_side(known[name], arguments.against)
            costs = " | ".join(f"{run.wall:.1f} s, {run.megabytes:,.0f} MB" for run in (ours, theirs))
            differ = ours.answer.get("objective") and abs(ours.objective / theirs.objective - 1)
            print(f"| {name} | {costs} | {theirs.wall / ours.wall:.1f} | {'' if differ is None else f'{differ:.0e}'} |")
            if differ and not math.isclose(ours.objective, theirs.objective, rel_tol=2e-6):
                sys.exit(f"{name}: this installation finds {ours.objective}, and the other {theirs.objective}")


if __name__ == "__main__":
    main()
