from __future__ import annotations

import os
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pscopf.cli import common
from pscopf.errors import InputError
from pscopf.progress import Listener

if TYPE_CHECKING:
    import xarray as xr

    from pscopf.workflows.workers.running import Execution

_LONGEST_RANGE = 100_000
_LOG_SECONDS = 30.0  # between lines of progress, off a terminal


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"{common.STUDY_HELP}; or a sweep's folder, to show what it holds")
    parser.add_argument(
        "--grid",
        metavar="KEY=VALUES",
        action="append",
        default=[],
        help="sweep a study key over A,B,C or FIRST:LAST:STEP; several keys are crossed",
    )
    series = parser.add_argument_group("time series, each row an independent period")
    series.add_argument("--forecasts", metavar="FILE", help="a table with a column of MW for each farm")
    series.add_argument("--loads", metavar="FILE", help="a table with a column of MW for each region")
    series.add_argument("--actuals", metavar="FILE", help="the wind that came, to test each period on")
    series.add_argument("--start", metavar="TIME", help="the first period, such as 2020-07-01")
    series.add_argument("--end", metavar="TIME", help="the first time left out")
    series.add_argument("--past-only", action="store_true", help="draw each period's samples from earlier data")
    add_execution_arguments(parser, "sweep.nc and sweep.csv")


def add_execution_arguments(parser: ArgumentParser, files: str) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--out", metavar="FOLDER", help=f"keep finished points here, to resume from, and write {files}")
    common.add_worker_arguments(group)
    common.add_json_argument(parser)


def run(arguments: Namespace) -> int:
    from pscopf.study.loading import EXAMPLES

    is_folder = arguments.study not in EXAMPLES and os.path.isfile(os.path.join(arguments.study, "sweep.json"))
    results = _held(arguments) if is_folder else _swept(arguments)

    from pscopf.experiments.sweeps.views import sweep_data, sweep_text, write_sweep

    return deliver(results, arguments, write_sweep, sweep_data, sweep_text)


def deliver(
    results: xr.Dataset,
    arguments: Namespace,
    write: Callable[[xr.Dataset, Path], None],
    as_data: Callable[[xr.Dataset], Any],
    as_text: Callable[[xr.Dataset], str],
) -> int:
    """Write and print the results, and return the exit status."""
    common.warn(results.attrs["warnings"].splitlines())
    if arguments.out:
        write(results, Path(arguments.out))
    if arguments.json:
        common.print_json(as_data(results))
    else:
        common.print_summary(as_text(results))
    statuses = set(results["status"].values.flat)
    if statuses - {"optimal", "infeasible"}:
        return common.UNSOLVED
    return common.SOLVED if "optimal" in statuses else common.INFEASIBLE


@contextmanager
def execution(arguments: Namespace) -> Iterator[Execution]:
    if arguments.out is not None and (not arguments.out or Path(arguments.out).suffix in (".nc", ".csv", ".png")):
        raise InputError(f"--out {arguments.out}: give a folder. The result files are written inside it.")

    from pscopf.workflows.workers.running import Execution

    try:
        with common.progress() as listener:
            yield Execution(arguments.out, arguments.workers, arguments.scheduler, listener or _log())
    except KeyboardInterrupt:
        kept = f"Finished points are in {arguments.out}, and the same command resumes."
        common.tell(kept if arguments.out else "No point was kept. With --out FOLDER, a run can be resumed.")
        raise


def _log() -> Listener:
    """A sweep may take hours, so a log file gets a line now and then, also while it waits for a cluster."""
    last = time.monotonic()

    def say(message: str) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            common.tell(message)

    return say


def _swept(arguments: Namespace) -> xr.Dataset:
    study, grid = common.study_from(arguments), _grid(arguments.grid)
    if not (grid or arguments.forecasts or arguments.loads):
        raise InputError(
            "There is nothing to sweep. Give --grid KEY=VALUES, such as --grid network.load_scale=0.9,1, or "
            "--forecasts FILE, or --loads FILE."
        )
    with execution(arguments) as where:
        from pscopf.experiments.sweeps.api import sweep_study
        from pscopf.experiments.sweeps.periods import Series

        series = Series(**{name: getattr(arguments, name) for name in vars(Series())})
        return sweep_study(study, grid, series, where)


def _held(arguments: Namespace) -> xr.Dataset:
    if any(value for name, value in vars(arguments).items() if name not in ("study", "json", "run")):
        raise InputError(
            f"{arguments.study}: is a sweep's folder, which takes no option but --json. To resume it, repeat "
            "the command that started it."
        )
    from pscopf.experiments.sweeps.api import load_sweep

    return load_sweep(arguments.study)


def _grid(options: list[str]) -> dict[str, list[Any]]:
    from pscopf.study.loading import parse_value

    grid = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text:
            raise InputError(f"--grid {option}: write KEY=VALUES, such as network.load_scale=0.9,1,1.1.")
        if key in grid:
            raise InputError(f"--grid {key}: is given twice. List all its values in one.")
        items = [item.strip() for item in _split(text)]
        grid[key] = [value for item in items for value in _range(option, item) or [parse_value(item)]]
    return grid


def _split(text: str) -> list[str]:
    """At the commas outside brackets, since a value may itself be a list."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return items


def _range(option: str, text: str) -> list[Any]:
    """Empty when the text is no range. In decimals, so that 0.1:0.3:0.1 ends at 0.3 exactly."""
    try:
        parts = [Decimal(part) for part in text.split(":")]
    except DecimalException:
        return []
    if len(parts) == 1:
        return []
    try:
        first, last, step = parts
        count = int((last - first) // step) + 1 if (last - first) * step >= 0 else 0
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= _LONGEST_RANGE:
        raise InputError(
            f"--grid {option}: write a range as FIRST:LAST:STEP, such as 0:100:10, with a step that leads "
            f"from the first to the last in at most {_LONGEST_RANGE:,} values."
        )
    kind = int if all(part == part.to_integral_value() for part in parts) else float
    return [kind(first + at * step) for at in range(count)]
