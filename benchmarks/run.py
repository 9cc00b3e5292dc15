"""pscopf beside its peers, and beside itself, as ratios from one run. docs/performance.md has the results.

Every solve has a process of its own. Time is `seconds.solve`, and the same span for the peers. Objectives must agree.
"""

import argparse
import math
import sys
import tempfile
from functools import cache
from pathlib import Path

from measuring import Run, run_pscopf, run_python

HERE = Path(__file__).parent
OPTIMISED = ("--set", "control.optimise_shares=true", "--set", "control.hvdc_follows_wind=true")
OTHER: list[str] = []


def named(formulation: str) -> tuple[str, str]:
    return "--formulation", formulation


def study(name: str) -> str:
    return str(HERE / "studies" / f"{name}.toml")


def succeeded(run: Run) -> Run:
    if not run.answer or run.answer.get("status", "optimal") != "optimal":
        sys.exit(f"A run failed: {run.errors or run.answer.get('status')}")
    return run


def median(measure, repeats: int = 3) -> Run:
    """The middle one of a few runs, when they are short."""
    runs = [succeeded(measure())]
    runs += [succeeded(measure()) for _ in range(repeats - 1) if runs[0].wall < 8]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


@cache
def ours(name: str, *flags: str) -> Run:
    return median(lambda: run_pscopf([name if name == "ieee30" else study(name), *flags]))


@cache
def peer(tool: str, name: str) -> Run:
    run = median(lambda: run_python([str(HERE / "peers.py"), tool, study(name)]))
    if not math.isclose(run.objective, ours(name).objective, rel_tol=2e-6):
        sys.exit(f"{name}: {tool} finds {run.objective}, and pscopf {ours(name).objective}")
    return run


def inside(*words: str) -> Run:
    return succeeded(run_python([str(HERE / "in_process.py"), *words]))


def cost(run: Run) -> str:
    return f"{run.seconds:.2f} s, {run.megabytes:,.0f} MB"


def row(what: str, measured: str, against: str, ratio: float) -> None:
    print(f"| {what} | {measured} | {against} | {ratio:.2f} |", flush=True)


def peers() -> None:
    """Ratios are the peer's time over ours."""
    for name, tool in (("1354", "pypsa"), ("2869", "egret"), ("9241", "egret")):
        we, they = ours(name := f"case{name}_pegase-lines"), peer(tool, name)
        row(name, cost(we), f"{tool} {cost(they)}", they.seconds / we.seconds)
        row("  as whole processes", f"{we.wall:.1f} s", f"{they.wall:.1f} s", they.wall / we.wall)


def check() -> None:
    name = "case9241_pegase-check"
    we = median(lambda: run_pscopf([study(name)], command="check"))
    they = median(lambda: run_python([str(HERE / "peers.py"), "lightsim2grid", study(name)]), 1)
    if (lines := sum(limit.startswith("line:") for limit in we.answer["overloads"])) != they.objective:
        sys.exit(f"{name}: lightsim2grid finds {they.objective} overloaded lines, and pscopf {lines}")
    row(f"check {name}", cost(we), f"lightsim2grid {cost(they)}", they.seconds / we.seconds)
    row("  as whole processes", f"{we.wall:.1f} s", f"{they.wall:.1f} s", they.wall / we.wall)


def relative(what: str, run: Run, base: Run) -> None:
    row(what, cost(run), cost(base), run.seconds / base.seconds)


def variants() -> None:
    """From here on, ratios are the time of the variant over that of the plain study."""
    relative(
        "ieee30, discarding 40", ours("ieee30", *named("discarding"), "--set", "formulation.discard=40"), ours("ieee30")
    )
    name = "case2869_pegase-full"
    relative(f"{name}, optimised response", ours(name, *OPTIMISED), ours(name))
    relative(f"{name}, full-scenario", ours(name, *named("full-scenario")), ours(name))
    took = inside("validate", study(name)).answer
    row(
        f"{name}, validating 10,000 samples",
        f"{took['validate']:.1f} s",
        f"{took['solve']:.1f} s",
        took["validate"] / took["solve"],
    )


def margins() -> None:
    name = "case2869_pegase-full"
    for formulation in ("gaussian", "cvar"):
        relative(f"{name}, {formulation}", ours(name, *named(formulation)), ours(name))
    skipping, every = (inside("margin", study(name), declared) for declared in ("sublinear", "plain"))
    if not math.isclose(skipping.objective, every.objective, rel_tol=2e-6):
        sys.exit(f"{name}: skipping rows gives {skipping.objective}, and asking for all {every.objective}")
    relative(f"{name}, a user's margin, sublinear", skipping, ours(name))
    relative(f"{name}, the same, not declared so", every, ours(name))


def ac() -> None:
    """The loop beside one AC check of every outage, of the DC plan."""
    for name in ("case2869_pegase-lines", "case2869_pegase-full"):
        with tempfile.TemporaryDirectory() as folder:
            succeeded(run_pscopf([study(name), "--out", plan := f"{folder}/plan.nc"]))
            checked = succeeded(run_pscopf([plan, "--ac", "all", "--samples", "0"], command="check"))
        held = succeeded(run_pscopf([study(name), "--ac"]))
        relative(f"{name}, held in AC in {held.answer['ac']['rounds']} rounds", held, checked)


def farms() -> None:
    for formulation in ("robust-vertex", "calibrated"):
        few, many = (
            inside("farms", study("case2869_pegase-full"), count, formulation).answer for count in ("20", "200")
        )
        shown = [f"{own['solve']:.1f} s, {own['price']:,.0f} above scopf" for own in (many, few)]
        row(f"case2869_pegase-full, {formulation}, 200 farms against 20", *shown, many["solve"] / few["solve"])


def plain_check() -> None:
    for name in ("case2869_pegase-full", "case9241_pegase-full"):
        found = inside("check", study(name)).answer
        measured = f"{found['binding']:,} binding outages and {found['others']} others"
        print(f"| {name}, by plain power flow | {measured} | worst excess {found['excess']:.0e} MW | |")


def large() -> None:
    for name in ("case9241_pegase-full", "case30000_goc-full"):
        against_other(name)


def largest() -> None:
    against_other("case78484_epigrids-lines")
    relative(
        "case78484_epigrids-full, against its lines alone",
        ours("case78484_epigrids-full"),
        ours("case78484_epigrids-lines"),
    )


def against_other(name: str) -> None:
    """The ratio is the other installation's time over ours."""
    we = ours(name)
    they = median(lambda: run_pscopf([study(name)], OTHER[0]), 1) if OTHER else we
    if not math.isclose(they.objective, we.objective, rel_tol=2e-6):
        sys.exit(f"{name}: the other installation finds {they.objective}, and this one {we.objective}")
    row(name, cost(we), cost(they) if OTHER else "", they.seconds / we.seconds)


PARTS = {part.__name__: part for part in (peers, check, variants, margins, ac, farms, plain_check, large, largest)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default: all")
    parser.add_argument("--against", metavar="PYTHON", help="an interpreter with another pscopf, for the large studies")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    OTHER.extend(filter(None, [arguments.against]))
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    # Numba compiles the kernel once for each installation, and that is no part of a solve.
    for python in (sys.executable, *OTHER):
        succeeded(run_pscopf([study("case2869_pegase-full")], python))
    print("| Study | Measured | Against | Ratio |\n|---|---|---|--:|")
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main()
