"""The commands that solve many times: outage, compare, sweep, place and reproduce."""

from __future__ import annotations

import os
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pscopf.cli import common
from pscopf.cli.common import JSON, STUDY_HELP, WORKERS, at_least, command, group, option, samples_option, study_options
from pscopf.errors import InputError
from pscopf.progress import Listener

if TYPE_CHECKING:
    import xarray as xr

    from pscopf.workflows.workers.running import Execution


_LONGEST_RANGE = 100_000
_LOG_SECONDS = 30.0  # between lines of progress, off a terminal
_GRID_HELP = "sweep a study key over A,B,C or FIRST:LAST:STEP; several keys are crossed"
_PROPOSE_HELP = "without --link: how many candidates to propose from price differences (default 5)"


@command(
    "assess an outage request: the plan with and without it",
    ["ieee30-day --element line:10 --start 2026-03-02T08:00 --end 2026-03-02T16:00"],
    study_options(),
    option("--element NAME", "what is out, such as line:12; repeat it for each", action="append", required=True),
    option("--start TIME", "when it begins (default: before the study does)"),
    option("--end TIME", "when it is back (default: after the study ends)"),
    option("--csv FILE", "also write the table", type=Path),
    JSON,
)
def outage(arguments: Namespace) -> int:
    from pscopf.study.loading import parse_value

    study, path = common.study_from(arguments), arguments.csv
    common.require_destinations(Namespace(**vars(arguments) | {"csv": None}), study, [path])

    from pscopf.experiments.outage import compare_outage, outage_text
    from pscopf.experiments.views import outage_data
    from pscopf.results.destinations import write_csv

    start, end = (time and parse_value(time) for time in (arguments.start, arguments.end))
    with common.progress() as listener:
        periods = compare_outage(study, arguments.element, start, end, listener)
    if path:
        write_csv(periods.to_dataframe().reset_index(), path)
    with common.warning_afterwards(periods.attrs["warnings"].splitlines()):
        common.show(arguments, lambda: outage_data(periods), lambda: outage_text(periods))
    return common.SOLVED if (periods["security"] == "secure").all() else common.INFEASIBLE


def _crossed(kind: str) -> common.Option:
    usage, about = f"--{kind} --{kind}s NAME,...", f"{kind}s to cross with the overlays"
    return option(usage, about, action="extend", type=lambda names: map(str.strip, names.split(",")), default=[])


@command(
    "compare formulations and solvers by cost, risk and time",
    ["ieee30 --formulation robust-vertex,calibrated --solver highs,clarabel"],
    study_options(choices=False, overlays="each file is a run of its own"),
    _crossed("formulation"),
    _crossed("solver"),
    samples_option("fresh samples for the risk of a violation (default 10000; 0 skips it)"),
    option("--out FILE", "also write the table: .csv, .json or .nc", type=Path),
    option("--plot FILE", "also draw cost against measured risk: .png, .svg or .pdf", type=Path),
    JSON,
)
def compare(arguments: Namespace) -> int:
    from pscopf.formulations.names import DETERMINISTIC, every_name
    from pscopf.study.loading import load_study, parse_setting

    settings = list(map(parse_setting, arguments.settings))
    study = load_study(arguments.study, *settings)
    common.require_destinations(arguments, study, [out := arguments.out, arguments.plot])
    if out and out.suffix.lower() not in (".csv", ".json", ".nc"):
        raise InputError(f"{out}: the name must end in .csv, .json or .nc, which chooses the format.")
    formulations = arguments.formulation
    if not (formulations or arguments.solver or arguments.overlays):
        formulations = every_name() if study.uncertainty else DETERMINISTIC

    from pscopf.experiments.comparison import combinations, compare_studies, plot_comparison, require_plot
    from pscopf.experiments.views import comparison_data, comparison_summary, write_comparison

    require_plot(arguments.plot, study, arguments.samples)
    crossed = combinations(formulations, arguments.solver, arguments.overlays)
    runs = [(label, [*layers, *settings]) for label, layers in crossed]
    with common.progress() as listener:
        table = compare_studies(study, runs, None, arguments.samples, listener)
    common.show(arguments, lambda: comparison_data(table), lambda: comparison_summary(table))
    if out:
        write_comparison(table, out)
    plot_comparison(table, study, arguments.plot)
    statuses = set(table["status"].values)
    if "optimal" in statuses:
        return common.SOLVED
    return common.INFEASIBLE if "infeasible" in statuses else common.UNSOLVED


def _running(files: str) -> common.Option:
    out = option("--out FOLDER", f"keep finished points here, to resume from, and write {files}")
    return group(out, WORKERS, title="running")


@command(
    "solve a study over a grid of settings, or over a time series",
    ["ieee30 --grid network.load_scale=0.8:1:0.05 --out sweep"],
    study_options(f"{STUDY_HELP}; or a sweep's folder, to show what it holds"),
    option("--grid KEY=VALUES", _GRID_HELP, action="append", default=[]),
    group(
        option("--forecasts FILE", "a table with a column of MW for each farm"),
        option("--loads FILE", "a table with a column of MW for each region"),
        option("--actuals FILE", "the farms' actual output, to test each period on"),
        option("--start TIME", "the first period, such as 2020-07-01"),
        option("--end TIME", "the first time left out"),
        option("--past-only", "draw each period's samples from earlier data"),
        title="time series, each row an independent period",
    ),
    _running("sweep.nc and sweep.csv"),
    JSON,
)
def sweep(arguments: Namespace) -> int:
    from pscopf.study.loading import EXAMPLES

    is_folder = arguments.study not in EXAMPLES and os.path.isfile(os.path.join(arguments.study, "sweep.json"))
    results = _stored_sweep(arguments) if is_folder else _swept(arguments)
    return _deliver(results, arguments, "sweep")


def _deliver(results: xr.Dataset, arguments: Namespace, kind: str) -> int:
    """Write and print a sweep's points or a placement's links, and return the exit status."""
    from pscopf.experiments.views import VIEWS

    write, as_data, as_text = VIEWS[kind]
    common.warn(results.attrs["warnings"].splitlines())
    if arguments.out:
        write(results, Path(arguments.out))
    common.show(arguments, lambda: as_data(results), lambda: as_text(results))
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


def _grid(words: list[str]) -> dict[str, list[Any]]:
    from pscopf.study.loading import parse_value

    grid = {}
    for word in words:
        key, _, text = (part.strip() for part in word.partition("="))
        if not key or not text:
            raise InputError(f"--grid {word}: write KEY=VALUES, such as network.load_scale=0.9,1,1.1.")
        if key in grid:
            raise InputError(f"--grid {key}: is given twice. List all its values in one.")
        items = [item.strip() for item in _split(text)]
        grid[key] = [value for item in items for value in _range(word, item) or [parse_value(item)]]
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


def _range(word: str, text: str) -> list[Any]:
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
            f"--grid {word}: write a range as FIRST:LAST:STEP, such as 0:100:10, with a step that leads "
            f"from the first to the last in at most {_LONGEST_RANGE:,} values."
        )
    kind = int if all(part == part.to_integral_value() for part in parts) else float
    return [kind(first + at * step) for at in range(count)]


def _link(text: str) -> tuple[str | float, ...]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if len(parts) not in (2, 3) or not all(parts):
            raise ValueError
        return (*parts[:2], *map(float, parts[2:]))
    except ValueError:
        raise ArgumentTypeError(f"write '{text}' as FROM,TO or FROM,TO,MW, such as 7,28 or 7,28,50") from None


@command(
    "rank new HVDC links by cost saved and wind hosted",
    ["ieee30 --link 7,28 --link 10,24 --capacity 20"],
    study_options(),
    group(
        option("--link FROM,TO[,MW]", "a candidate between two buses; repeat it for each", type=_link, action="append"),
        option("--propose N", _PROPOSE_HELP, type=at_least(1)),
        exclusive=True,
    ),
    option("--capacity MW", "the rating of candidates that give none", type=float),
    _running("place.csv and place.png"),
    JSON,
)
def place(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    with _execution(arguments) as where:
        from pscopf.experiments.place import PROPOSALS, rank_links

        links = rank_links(study, arguments.link or arguments.propose or PROPOSALS, arguments.capacity, where)
    return _deliver(links, arguments, "place")


@command(
    "write the paper's five figures and their data",
    ["--out figures", "--figure 3"],
    option("--figure N", "only these figures, of 1 to 5", type=int, choices=range(1, 6), nargs="+", action="extend"),
    option("--out DIR", "the folder to write into (default: figures)", type=Path, default=Path("figures")),
    option("--workers N", "processes for figure 2 (default: one for each core; 0: this process)", type=at_least(0)),
)
def reproduce(arguments: Namespace) -> int:
    from pscopf.experiments.paper import FIGURES, Experiments, write_figures

    with common.progress() as listener:
        experiments = Experiments(workers=arguments.workers, listener=listener)
        written = write_figures(experiments, arguments.out, sorted(set(arguments.figure or FIGURES)))
    print(*written, sep="\n")
    common.tell("The wind is synthetic and some settings are assumed, so expect other numbers than the paper's.")
    return common.SOLVED
