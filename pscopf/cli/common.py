"""What the commands share: the study's arguments, getting a result, and the two output streams."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pscopf.errors import InputError
from pscopf.progress import Listener, Progress
from pscopf.results.layout import printable

if TYPE_CHECKING:
    from pscopf.grid.case import Case
    from pscopf.results.check_files import Check
    from pscopf.results.result import Result
    from pscopf.study.schema import Study


SOLVED, INFEASIBLE, BAD_INPUT, UNSOLVED, INTERRUPTED = 0, 1, 2, 3, 130
_ACCEPT = "security.accept"
STUDY_HELP = "a study file, the example ieee30 or ieee30-day, or a bare case: a file, matpower:NAME or pglib:NAME"


def add_study_arguments(
    parser: ArgumentParser,
    study_help: str = STUDY_HELP,
    choices: bool = True,
    overlay_help: str = "files that override the study",
) -> None:
    """`choices=False` leaves out --formulation and --solver, for a command that gives them another meaning."""
    parser.add_argument("study", metavar="STUDY", help=study_help)
    parser.add_argument("overlays", metavar="OVERLAY.toml", nargs="*", default=[], help=overlay_help)
    settings: dict[str, Any] = {"dest": "settings", "action": "append", "default": []}
    if choices:
        formulations = "opf, scopf, robust-vertex, full-scenario, discarding or calibrated"
        parser.add_argument(
            "--formulation", metavar="NAME", type="formulation.name={}".format, help=formulations, **settings
        )
        parser.add_argument(
            "--solver", metavar="NAME", type="solver.name={}".format, help="see `pscopf solvers`", **settings
        )
    parser.add_argument(
        "--set", metavar="KEY=VALUE", help="override one key, such as uncertainty.epsilon=0.05", **settings
    )


def add_json_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the summary")


def add_worker_arguments(group: Any) -> None:
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        metavar="N",
        type=at_least(0),
        help="local processes; the default is one for each core, and 0 solves in this process",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster, such as tcp://host:8786")


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number, at least {least}")
        return int(text)

    return whole_number


def study_from(arguments: Namespace) -> Study:
    """Checked in full before anything heavy is imported."""
    from pscopf.formulations import names
    from pscopf.solvers import registry
    from pscopf.study.loading import load_study, parse_setting

    study = load_study(arguments.study, *arguments.overlays, *map(parse_setting, arguments.settings))
    names.require_known(study.formulation_name)
    registry.require_known(study.solver.name)
    return study


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


@contextmanager
def warning_afterwards(warnings: Iterable[str]) -> Iterator[None]:
    """So that the verdict is the first thing read, also where both streams go to one place."""
    try:
        yield
        sys.stdout.flush()
    finally:
        warn(warnings)


def print_summary(text: str, security: str | None = None) -> None:
    """On a terminal the first line stands out, in the colour of its verdict if it has one."""
    if not sys.stdout.isatty():
        print(text)
        return
    from rich.console import Console
    from rich.text import Text

    headline, _, rest = text.partition("\n")
    colour = {"secure": " green", "unproven": " yellow", "not secure": " red", None: ""}[security]
    Console().print(Text(headline, f"bold{colour}"), soft_wrap=True)
    print(rest)


@contextmanager
def progress_bar() -> Iterator[Listener]:
    """A listener's lines as a bar. It fills for lines that say how much is done, and pulses until one does."""
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    columns = (
        progress.TimeElapsedColumn(),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    # Redirecting standard output would send results to the bar's own stream.
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, expand=True, redirect_stdout=False)
    task = bar.add_task("starting", total=None)

    def show(line: str) -> None:
        text = printable(line.replace("\n", " "))
        if isinstance(line, Progress) and line.total:
            # Never quite complete, which would stop the clock while later stages run.
            bar.update(task, description=text, completed=min(line.done, 0.999999 * line.total), total=line.total)
        else:
            bar.update(task, description=text)

    with bar:
        yield show


@contextmanager
def progress() -> Iterator[Listener | None]:
    """A bar on standard error, only on a terminal, that is gone when the work ends."""
    if not sys.stderr.isatty():
        yield None
        return
    with progress_bar() as listener:
        yield listener


def solved(study: Study, arguments: Namespace | None = None, case: Case | None = None) -> Result:
    """`case` is the study's grid, if it has been read already."""
    from pscopf.results.result import Result
    from pscopf.workflows.periods import solve_study
    from pscopf.workflows.setup import Inputs
    from pscopf.workflows.workers.running import Execution

    with progress() as listener:
        resume, workers, scheduler = (getattr(arguments, name, None) for name in ("resume", "workers", "scheduler"))
        return Result._of(solve_study(study, Inputs(case=case), Execution(resume, workers, scheduler, listener)))


def stored_result(arguments: Namespace) -> Result | None:
    """The result that STUDY names, or None when it names something to solve."""
    from pscopf.results.result import load_result
    from pscopf.results.storage.netcdf import is_result_file
    from pscopf.study.loading import load_study, parse_setting

    if not is_result_file(arguments.study):
        return None
    if arguments.overlays or not all(setting.startswith(_ACCEPT) for setting in arguments.settings):
        raise InputError(
            f"{arguments.study}: is a finished result, which overlays and settings cannot change. "
            "Give them to `pscopf solve` with the study."
        )
    result = load_result(arguments.study)
    if not arguments.settings:
        return result
    # Accepting a finding changes no number, so it needs no new solve.
    study = result.study
    accept = load_study(study, *map(parse_setting, arguments.settings)).security.accept
    study = study.model_copy(update={"security": study.security.model_copy(update={"accept": accept})})
    periods = tuple(replace(period, study=study) for period in result.periods)
    return result._of(replace(result, study=study, periods=periods), result.versions)


def require_destinations(
    arguments: Namespace, study: Study, files: Iterable[Path | None], tables: Iterable[str] = ()
) -> None:
    """Refuse, before any work, to write where that would fail or overwrite an input. `tables` go into --csv."""
    from pscopf.results.destinations import require_files, require_folder
    from pscopf.study.loading import EXAMPLES
    from pscopf.study.schema import input_paths

    folder, grid = getattr(arguments, "csv", None), getattr(arguments, "grid", None)
    inputs = [EXAMPLES.get(arguments.study, arguments.study), *arguments.overlays, *input_paths(study)]
    inputs += [grid] if grid else []
    require_files([file for file in files if file], inputs, folder)
    if folder:
        require_folder(folder, tables, inputs)


def write(path: Path | None, writer: Callable[[Path], object]) -> None:
    """If the user asked for it."""
    if path:
        writer(path)
        tell(f"Wrote {path}")


def show(result: Result | Check, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print_summary(repr(result), result.security)
