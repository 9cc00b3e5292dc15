"""How far the DC model's flows are from AC ones, at each case's own dispatch. Needs the extras `cases` and `ac`.

python benchmarks/ac_error.py [CASE ...]
python benchmarks/ac_error.py --engines [CASE ...]   # processor time for each outage, here and in pypowsybl
"""

import argparse
import tempfile
import time
from pathlib import Path

import pscopf
from pscopf.results.result import Result
from pscopf.verification.ac.check import ac_check

TIMED = 20  # outages


def checked(case: str, outages: list[str]) -> Result:
    return Result._of(pscopf.check({"network": {"case": case}, "security": {"outages": outages}}).answer)


def errors(case: str) -> None:
    answer = checked(case, ["line", "generator"])
    for states, outages in (("intact", 0), ("every outage", "all")):
        found = ac_check([answer], outages=outages)
        error, intact = found.error, found.cases[0]
        print(
            f"{case}, {states}: {len(found.cases):,} cases, {len(found.unsolved)} unsolved, "
            f"losses {intact.losses:,.0f} MW, mean error {error.mean:.2f} MW, largest {error.largest:.1f} MW, "
            f"loading gap {error.loading_gap:.1%}"
        )


def engines(case: str) -> None:
    """Both share the slack and keep reactive limits. The time of the intact grid alone is taken off."""
    import pypowsybl

    from pscopf.io.originals import open_original
    from pscopf.verification.ac.power_flow import AcGrid
    from pscopf.verification.verifier import Verifier

    answer = checked(case, [f"line:{row + 1}" for row in range(TIMED)])
    grid = AcGrid(Verifier.of(answer), open_original(answer.study, answer.network).electrical(), {})
    grid.solve(0)
    start = time.process_time()
    solved = sum(grid.solve(outage) is not None for outage in range(1, TIMED + 1))
    print(f"{case}, lightsim2grid: {(time.process_time() - start) / TIMED * 1000:.0f} ms, {solved} of {TIMED} solved")

    with tempfile.TemporaryDirectory() as folder:
        answer.to_grid(path := Path(folder, "case.mat"))
        network = pypowsybl.network.load(path)
    settings = pypowsybl.loadflow.Parameters(voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES)
    seconds = []
    for count in (0, 0, TIMED):  # the first run warms it up
        analysis = pypowsybl.security.create_analysis()
        analysis.add_single_element_contingencies(network.get_lines().index[:count].tolist())
        start = time.process_time()
        results = analysis.run_ac(network, settings).post_contingency_results.values()
        seconds.append(time.process_time() - start)
    solved = sum(result.status.name == "CONVERGED" for result in results)
    print(f"{case}, pypowsybl: {(seconds[2] - seconds[1]) / TIMED * 1000:.0f} ms, {solved} of {TIMED} solved")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--engines", action="store_true")
    arguments = parser.parse_args()
    usual = ["matpower:case9241pegase"] if arguments.engines else ["matpower:case_RTS_GMLC", "matpower:case1354pegase"]
    for name in arguments.cases or usual:
        (engines if arguments.engines else errors)(name)
