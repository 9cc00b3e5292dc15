"""What the commands share: how one is declared, the study's arguments, and the two output streams."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pscopf.formulations.names import BUILT_IN
from pscopf.progress import Listener, Progress
from pscopf.results.layout import printable

if TYPE_CHECKING:
    from pscopf.study.schema import Study


SOLVED, INFEASIBLE, BAD_INPUT, UNSOLVED, INTERRUPTED = 0, 1, 2, 3, 130
STUDY_HELP = "a study file, the example ieee30 or ieee30-day, or a bare case: a file, matpower:NAME or pglib:NAME"


Option = Callable[[Any], object]  # adds itself to a parser, or to a group of one


class Command(NamedTuple):
    about: str
    examples: list[str]
    configure: Option
    run: Callable[[Namespace], int]  # gives the exit status


def command(about: str, examples: list[str], *options: Option) -> Callable[[Callable[[Namespace], int]], Command]:
    """Makes the function below it a command. It must import what is heavy itself, so that --help answers at once."""
    return lambda run: Command(about, examples, group(*options), run)


def option(usage: str, about: str, **keys: Any) -> Option:
    """`usage` is the name and its value as help shows them, "--out FILE". A flag alone is a switch."""
    names, _, value = usage.rpartition(" ")
    keys = ({"metavar": value} if names else {"action": "store_true"}) | keys
    return lambda parser: parser.add_argument(*(names or usage).split(), help=about, **keys)


def group(*options: Option, title: str = "", exclusive: bool = False) -> Option:
    def add(parser: Any) -> None:
        parser = parser.add_argument_group(title) if title else parser
        parser = parser.add_mutually_exclusive_group() if exclusive else parser
        for each in options:
            each(parser)

    return add


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number, at least {least}")
        return int(text)

    return whole_number


def setting(usage: str, about: str, **keys: Any) -> Option:
    """An option that adds a KEY=VALUE to the study."""
    return option(usage, about, **{"dest": "settings", "action": "append", "default": []} | keys)


def study_options(about: str = STUDY_HELP, choices: bool = True, overlays: str = "") -> Option:
    """`choices=False` leaves out --formulation and --solver, for a command that gives them another meaning."""
    formulations = f"{', '.join(BUILT_IN)}, or a plug-in's"
    formulation = setting("--formulation NAME", formulations, type="formulation.name={}".format)
    solver = setting("--solver NAME", "see `pscopf solvers`", type="solver.name={}".format)
    return group(
        option("study STUDY", about),
        option("overlays OVERLAY.toml", overlays or "files that override the study", nargs="*", default=[]),
        *([formulation, solver] if choices else []),
        setting("--set KEY=VALUE", "override one key, such as uncertainty.epsilon=0.05"),
    )


def samples_option(about: str, least: int = 0) -> Option:
    return option("--samples N", about, type=at_least(least), default=10_000)


_WORKERS_HELP = "local processes; the default is one for each core, and 0 solves in this process"
JSON = option("--json", "print one JSON object instead of the summary")
WORKERS = group(
    option("--workers N", _WORKERS_HELP, type=at_least(0)),
    option("--scheduler ADDRESS", "use this Dask cluster, such as tcp://host:8786"),
    exclusive=True,
)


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


def show(arguments: Namespace, data: Callable[[], Any], text: Callable[[], str], security: str | None = None) -> None:
    """JSON or text, as was asked. On a terminal the first line stands out, in the colour of any verdict."""
    if arguments.json:
        return print_json(data())
    if not sys.stdout.isatty():
        return print(text())
    from rich.console import Console
    from rich.text import Text

    headline, _, rest = text().partition("\n")
    colour = {"secure": " green", "unproven": " yellow", "not secure": " red", None: ""}[security]
    Console().print(Text(headline, f"bold{colour}"), soft_wrap=True)
    print(rest)


@contextmanager
def progress() -> Iterator[Listener | None]:
    """A bar on standard error, only on a terminal, that is gone when the work ends. It pulses until told a total."""
    if not sys.stderr.isatty():
        yield None
        return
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

    def update(line: str) -> None:
        text = printable(line.replace("\n", " "))
        if isinstance(line, Progress) and line.total:
            # Never quite complete, which would stop the clock while later stages run.
            bar.update(task, description=text, completed=min(line.done, 0.999999 * line.total), total=line.total)
        else:
            bar.update(task, description=text)

    with bar:
        yield update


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
