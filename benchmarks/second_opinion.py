"""The second opinion on the example grids of each tool that is installed: its result, and its cost beside a solve.

PyPSA downloads its examples, so give those as files: python benchmarks/second_opinion.py scigrid-de.nc
"""

import inspect
import logging
import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import pscopf
from pscopf.io.cases import read_case
from pscopf.study.schema import NetworkSettings

MOST_BUSES_TO_SOLVE = 600


def examples() -> Iterator[tuple[str, Any]]:
    yield from ((path, path) for path in sys.argv[1:])
    for package, module in (("pypowsybl", "network"), ("pandapower", "networks")):
        if not find_spec(package):
            continue
        makers = vars(__import__(f"{package}.{module}", fromlist=[module]))
        for name, make in sorted(makers.items()):
            is_own = inspect.isfunction(make) and make.__module__.startswith(f"{package}.{module}")
            if is_own and "empty" not in name and (package == "pandapower" or name.startswith("create_")):
                try:
                    grid = make()
                except (TypeError, ValueError):  # it needs arguments, so it is no example
                    continue
                if type(grid).__name__ in ("Network", "pandapowerNet"):
                    yield f"{package} {name}", grid


def timed(work: Any, *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def row(grid: Any) -> list[str]:
    plain = NetworkSettings(case=grid, second_opinion="off")
    read_case(plain)  # which loads the libraries
    (_, without), (case, with_it) = timed(read_case, plain), timed(read_case, NetworkSettings(case=grid))
    codes = {str(finding.code) for finding in case.findings if finding.effect == "unproven"}
    agrees = any(finding.code == "second-opinion" for finding in case.findings)
    opinion = "agrees" if agrees else "differs" if any("differs" in each for each in case.warnings) else "cannot run"
    share = ""
    if len(case.network.buses) <= MOST_BUSES_TO_SOLVE and case.timeline is None:
        study = {"network": {"case": grid, "second_opinion": "off"}, "security": {"overload_penalty": 1000}}
        share = f"{(with_it - without) / timed(pscopf.solve, study)[1]:.0%}"
    return [f"{len(case.network.buses):,}", opinion, ", ".join(sorted(codes)), f"{with_it - without:.2f}", share]


def main() -> None:
    logging.disable(logging.WARNING)
    print("| Grid | Buses | Second opinion | Unproven for | Seconds | Of a solve |\n|---|--:|---|---|--:|--:|")
    for name, grid in examples():
        try:
            cells = row(grid)
        except pscopf.PscopfError as error:
            cells = ["", f"refused: {str(error)[:100]}", "", "", ""]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
