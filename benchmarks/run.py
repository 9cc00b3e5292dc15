"""pscopf beside its peers, and beside itself, as ratios from one run. docs/performance.md has the results.

Every solve has a process of its own. Time is `seconds.solve`, and the same span for the peers. Objectives must agree.
"""

import argparse
import math
import statistics
import sys
from functools import cache
from pathlib import Path

from measuring import Run, run_pscopf, run_python

HERE = Path(__file__).parent
OPTIMISED = ("--set", "control.optimise_shares=true", "--set", "control.hvdc_follows_wind=true")


def study(name: str) -> str:
    return str(HERE / "studies" / f"{name}.toml")


def succeeded(run: Run) -> Run:
    if not run.answer or run.answer.get("status", "optimal") != "optimal":
        sys.exit(f"A run failed: {run.errors or run.answer.get('status')}")
    return run


def median(measure, repeats: int = 3) -> Run:
    """The middle one of a few runs, when they are short."""
    runs = [succeeded(measure())]
    runs += [succeeded(measure()) for _ in range(repeats - 1) if runs[0].wall < 30]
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


def inside(*words: str) -> dict:
    return succeeded(run_python([str(HERE / "in_process.py"), *words])).answer


def cost(run: Run) -> str:
    return f"{run.seconds:.2f} s, {run.megabytes:,.0f} MB"


def row(what: str, measured: str, ratio: str, target: str, met: bool) -> None:
    print(f"| {what} | {measured} | {ratio} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def against_peers() -> None:
    for name, tool, speed, target, memory_is_met in (
        ("case1354_pegase-lines", "pypsa", 100, "100×, a tenth of the memory", lambda a, b: a <= b / 10),
        ("case2869_pegase-lines", "egret", 10, "10×", lambda a, b: True),
        ("case9241_pegase-lines", "egret", 30, "30×, under 1 GB", lambda a, b: a < 1000),
    ):
        we, they = ours(name), peer(tool, name)
        ratio = they.seconds / we.seconds
        shown = f"{ratio:.1f}× faster ({they.wall / we.wall:.1f}× as whole processes), "
        shown += f"{we.megabytes / they.megabytes:.2f} of the memory"
        row(
            name,
            f"{cost(we)}; {tool} {cost(they)}",
            shown,
            target,
            ratio >= speed and memory_is_met(we.megabytes, they.megabytes),
        )
    we, they = ours("case9241_pegase-full"), peer("egret", "case9241_pegase-lines")
    ratio = we.seconds / they.seconds
    row(
        "case9241_pegase-full",
        cost(we),
        f"{ratio:.2f} of Egret's time for lines alone",
        "0.5, under 2 GB",
        ratio <= 0.5 and we.megabytes < 2000,
    )


def start_up() -> None:
    pairs = [
        (run_python(["-m", "pscopf", "solve", "ieee30"]).wall, run_python(["-c", "import linopy, highspy"]).wall)
        for _ in range(11)
    ]
    we, imports = map(statistics.median, zip(*pairs, strict=True))
    row(
        "`pscopf solve ieee30`, whole process",
        f"{we:.2f} s; importing linopy and highspy {imports:.2f} s",
        f"{we / imports:.2f}×",
        "1.5×",
        we <= 1.5 * imports,
    )


def variants() -> None:
    plain, many = (ours("ieee30"), ours("ieee30", "--formulation", "discarding", "--set", "formulation.discard=40"))
    ratio = many.seconds / plain.seconds
    row(
        "ieee30, discarding 40",
        f"{many.seconds:.2f} s; robust-vertex {plain.seconds:.2f} s",
        f"{ratio:.1f}×",
        "10×",
        ratio <= 10,
    )
    fixed, free = ours("case2869_pegase-full"), ours("case2869_pegase-full", *OPTIMISED)
    ratio = free.seconds / fixed.seconds
    row(
        "case2869_pegase-full, optimised response",
        f"{cost(free)}; fixed {cost(fixed)}",
        f"{ratio:.1f}×",
        "5×",
        ratio <= 5,
    )


def farms() -> None:
    few, many = (inside("farms", study("case2869_pegase-full"), count)["solve"] for count in ("20", "200"))
    row(
        "case2869_pegase-full, 200 farms",
        f"{many:.1f} s; 20 farms {few:.1f} s",
        f"{many / few:.1f}×",
        "10× (linear)",
        many <= 10 * few,
    )


def validation() -> None:
    took = inside("validate", study("case2869_pegase-full"))
    ratio = took["validate"] / took["solve"]
    row(
        "case2869_pegase-full, validating 10,000 samples",
        f"{took['validate']:.1f} s; solving {took['solve']:.1f} s",
        f"{ratio:.1f}×",
        "3×",
        ratio <= 3,
    )


def plain_check(names=("case2869_pegase-full", "case9241_pegase-full")) -> None:
    for name in names:
        found = inside("check", study(name))
        measured = f"{found['binding']:,} binding outages and {found['others']} others"
        row(
            f"{name}, by plain power flow",
            measured,
            f"worst excess {found['excess']:.0e} MW",
            "1e-04 MW",
            found["excess"] <= 1e-4,
        )


def large() -> None:
    run = ours("case30000_goc-full")
    row("case30000_goc-full", cost(run), "", "solves, under 6 GB", run.megabytes < 6000)
    plain_check(["case30000_goc-full"])


def largest() -> None:
    row("case78484_epigrids-lines", cost(ours("case78484_epigrids-lines")), "", "solves", True)


PARTS = {
    part.__name__: part for part in (against_peers, start_up, variants, farms, validation, plain_check, large, largest)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    # Numba compiles the kernel once for each installation, and that is no part of a solve.
    succeeded(run_pscopf([study("case2869_pegase-lines")]))
    print("| Study | Measured | Ratio | Target | |\n|---|---|---|---|---|")
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main()
