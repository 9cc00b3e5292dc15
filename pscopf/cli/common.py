"""What the commands share: the study's arguments, and the two output streams."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pscopf.progress import Listener
from pscopf.results.layout import printable

if TYPE_CHECKING:
    from pscopf.study.schema import Study

SOLVED, INFEASIBLE, BAD_INPUT, UNSOLVED, INTERRUPTED = 0, 1, 2, 3, 130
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
def progress() -> Iterator[Listener | None]:
    """A bar on standard error, only on a terminal, that is gone when the work ends."""
    if not sys.stderr.isatty():
        yield None
        return
    from pscopf.cli.progress_bar import progress_bar

    with progress_bar() as listener:
        yield listener
