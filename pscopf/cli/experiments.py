"""The commands that solve many times: compare, sweep, place and reproduce."""

from __future__ import annotations

import os
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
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


def configure_compare(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, choices=False, overlay_help="each file is a run of its own")
    for name in ("formulation", "solver"):
        parser.add_argument(
            f"--{name}",
            f"--{name}s",
            dest=f"{name}s",
            metavar="NAME,...",
            action="extend",
            type=lambda names: [name.strip() for name in names.split(",")],
            default=[],
            help=f"{name}s to cross with the overlays",
        )
    about = "fresh samples for the violation rate (default 10000; 0 skips it)"
    parser.add_argument("--samples", metavar="N", type=common.at_least(0), default=10_000, help=about)
    parser.add_argument("--out", metavar="FILE", type=Path, help="also write the table: .csv, .json or .nc")
    common.add_json_argument(parser)


def compare(arguments: Namespace) -> int:
    from pscopf.formulations.names import BUILT_IN, DETERMINISTIC
    from pscopf.study.loading import load_study, parse_setting

    settings = list(map(parse_setting, arguments.settings))
    study = load_study(arguments.study, *settings)
    if out := arguments.out:
        common.require_destinations(arguments, study, [out])
        if out.suffix.lower() not in (".csv", ".json", ".nc"):
            raise InputError(f"{out}: the name must end in .csv, .json or .nc, which chooses the format.")
    formulations = arguments.formulations
    if not (formulations or arguments.solvers or arguments.overlays):
        formulations = BUILT_IN if study.uncertainty else DETERMINISTIC

    from pscopf.experiments.comparison import combinations, compare_studies
    from pscopf.experiments.views import comparison_data, comparison_summary, write_comparison

    runs = [
        (label, [*layers, *settings])
        for label, layers in combinations(formulations, arguments.solvers, arguments.overlays)
    ]
    with common.progress() as listener:
        table = compare_studies(study, runs, None, arguments.samples, listener)
    if arguments.json:
        common.print_json(comparison_data(table))
    else:
        common.print_summary(comparison_summary(table))
    if out:
        write_comparison(table, out)
    statuses = set(table["status"].values)
    if "optimal" in statuses:
        return common.SOLVED
    return common.INFEASIBLE if "infeasible" in statuses else common.UNSOLVED


def configure_sweep(parser: ArgumentParser) -> None:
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
    _add_execution_arguments(parser, "sweep.nc and sweep.csv")


def _add_execution_arguments(parser: ArgumentParser, files: str) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--out", metavar="FOLDER", help=f"keep finished points here, to resume from, and write {files}")
    common.add_worker_arguments(group)
    common.add_json_argument(parser)


def sweep(arguments: Namespace) -> int:
    from pscopf.study.loading import EXAMPLES

    is_folder = arguments.study not in EXAMPLES and os.path.isfile(os.path.join(arguments.study, "sweep.json"))
    results = _stored_sweep(arguments) if is_folder else _swept(arguments)

    from pscopf.experiments.views import sweep_data, sweep_text, write_sweep

    return _deliver(results, arguments, write_sweep, sweep_data, sweep_text)


def _deliver(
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
def _execution(arguments: Namespace) -> Iterator[Execution]:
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
    with _execution(arguments) as where:
        from pscopf.experiments.plan import Series
        from pscopf.experiments.sweep import sweep_study

        series = Series(**{name: getattr(arguments, name) for name in vars(Series())})
        return sweep_study(study, grid, series, where)


def _stored_sweep(arguments: Namespace) -> xr.Dataset:
    if any(value for name, value in vars(arguments).items() if name not in ("study", "json", "run")):
        raise InputError(
            f"{arguments.study}: is a sweep's folder, which takes no option but --json. To resume it, repeat "
            "the command that started it."
        )
    from pscopf.experiments.sweep import load_sweep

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


def configure_place(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--link",
        metavar="FROM,TO[,MW]",
        type=_link,
        action="append",
        help="a candidate between two buses; repeat it for each",
    )
    which.add_argument(
        "--propose",
        metavar="N",
        type=common.at_least(1),
        help="without --link: how many candidates to propose from price differences (default 5)",
    )
    parser.add_argument("--capacity", metavar="MW", type=float, help="the rating of candidates that give none")
    _add_execution_arguments(parser, "place.csv and place.png")


def place(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    with _execution(arguments) as where:
        from pscopf.experiments.place import PROPOSALS, rank_links

        links = rank_links(study, arguments.link or arguments.propose or PROPOSALS, arguments.capacity, where)

    from pscopf.experiments.views import placement_data, placement_text, write_placement

    return _deliver(links, arguments, write_placement, placement_data, placement_text)


def _link(text: str) -> tuple[str | float, ...]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if len(parts) not in (2, 3) or not all(parts):
            raise ValueError
        return (*parts[:2], *map(float, parts[2:]))
    except ValueError:
        raise ArgumentTypeError(f"write '{text}' as FROM,TO or FROM,TO,MW, such as 7,28 or 7,28,50") from None


def configure_reproduce(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write into")
    parser.add_argument(
        "--workers",
        metavar="N",
        type=common.at_least(0),
        help="processes for figure 2 (default: one for each core; 0: this process)",
    )


def reproduce(arguments: Namespace) -> int:
    from pscopf.experiments.paper import Experiments, write_figures

    with common.progress() as listener:
        written = write_figures(Experiments(workers=arguments.workers, listener=listener), arguments.out)
    for path in written:
        print(path)
    common.tell("The wind is synthetic and some settings are assumed, so expect other numbers than the paper's.")
    return common.SOLVED
