"""The `pscopf` command: its list of commands, and how each kind of failure ends it."""

import errno
import gc
import io
import os
import re
import sys
import traceback
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pscopf import __version__
from pscopf.cli import experiments, solving, tools
from pscopf.cli.common import BAD_INPUT, INTERRUPTED, UNSOLVED, print_json, tell
from pscopf.errors import PscopfError, SolverError, TimeLimitError, suggestion


class Command(NamedTuple):
    configure: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], int]  # gives the exit status
    about: str


COMMANDS = {
    "init": Command(tools.configure_init, tools.init, "write a commented study for a case"),
    "check": Command(solving.configure_check, solving.check, "test whether a given dispatch is N-1 secure"),
    "solve": Command(solving.configure_solve, solving.solve, "find the cheapest secure dispatch"),
    "validate": Command(solving.configure_validate, solving.validate, "test a result on fresh wind samples"),
    "compare": Command(
        experiments.configure_compare, experiments.compare, "set formulations, solvers and overlays side by side"
    ),
    "report": Command(solving.configure_report, solving.report, "write a result as one HTML page"),
    "sweep": Command(
        experiments.configure_sweep, experiments.sweep, "solve a study over a grid of settings, or over a time series"
    ),
    "place": Command(
        experiments.configure_place,
        experiments.place,
        "rank new HVDC links by the cost they save and the wind they let in",
    ),
    "reproduce": Command(
        experiments.configure_reproduce, experiments.reproduce, "write the paper's five figures and their data"
    ),
    "solvers": Command(
        tools.configure_solvers, tools.solvers, "list the solvers that work here, and how to get the rest"
    ),
    "export": Command(tools.configure_export, tools.export, "write the model as an LP or MPS file"),
}
EXAMPLES = {
    "init": ["matpower:case30 --out study.toml"],
    "check": ["matpower:case30", "result.nc --csv tables", "result.nc --ac --grid grid.raw"],
    "solve": ["ieee30 --out result.nc --report report.html", "matpower:case30 --redispatch", "ieee30-day"],
    "validate": ["ieee30 --formulation scopf", "result.nc --errors errors.csv"],
    "compare": ["ieee30 --formulation robust-vertex,calibrated --solver highs,clarabel"],
    "report": ["result.nc --out report.html"],
    "sweep": ["ieee30 --grid network.load_scale=0.8:1:0.05 --out sweep"],
    "place": ["ieee30 --link 7,28 --link 10,24 --capacity 20"],
    "reproduce": ["--out figures"],
    "solvers": ["--json"],
    "export": ["ieee30 --screened --out model.lp"],
}
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
BUG = 70  # EX_SOFTWARE; Python's own 1 would read as "infeasible"
_STUDY_KEY = re.compile(
    r"(network|wind|hvdc|storage|generator|phase_shifter|contingency|interface|planned_outage|schedule|periods"
    r"|security|control|uncertainty|formulation|solver)(\.[^:/\\]+)?: "
)


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    arguments = Namespace(json="--json" in words)  # until they are parsed
    try:
        arguments = _parse(words)
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _stop(
            arguments, "interrupted", "Interrupted. The answer is not yet secure, so none is given.", INTERRUPTED
        )
    except SolverError as error:
        return _stop(arguments, "time_limit" if isinstance(error, TimeLimitError) else "failed", str(error), UNSOLVED)
    except MemoryError:
        return _stop(arguments, "failed", "Out of memory. No dispatch is given.", UNSOLVED)
    except PscopfError as error:
        # A fault found after loading names its key; only this far out is it known which file that came from.
        in_study = _STUDY_KEY.match(str(error)) and hasattr(arguments, "study") and not arguments.overlays
        key = str(error).partition(":")[0]
        from_flag = any(setting.startswith(key) for setting in getattr(arguments, "settings", ()))
        tell(f"error: {f'{arguments.study}: ' if in_study and not from_flag else ''}{error}")
        return BAD_INPUT
    except BrokenPipeError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            tell(f"error: {error.filename or 'the output'}: cannot be written ({error.strerror}).")
            return BAD_INPUT
        for line in traceback.format_exc().splitlines():
            tell(line)
        message = (
            f"This is a bug in pscopf {__version__}, and says nothing about your grid ({type(error).__name__}: "
            f"{error}). Please report it with the traceback and the command."
        )
        return _stop(arguments, "failed", message, BUG)


def run() -> None:
    """The console script."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Importing the scientific stack makes a million lasting objects, and the collector would keep revisiting them.
    gc.set_threshold(200_000, 20, 20)
    try:
        status = main()
    except BrokenPipeError:
        status = 141  # as if by SIGPIPE
    try:
        sys.stdout.flush()
    except OSError:  # already told, and Python would try again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)


def _parse(words: list[str]) -> Namespace:
    parser = ArgumentParser(
        prog="pscopf",
        description="N-1 secure DC dispatch under wind uncertainty. Start with: pscopf check matpower:case30",
        epilog="Exit status: 0 solved, 1 infeasible or, for check and --require-secure, not secure or unproven, "
        "2 bad input, 3 the solver failed or ran out of time, 70 a bug in pscopf.",
    )
    parser.add_argument("--version", action="version", version=f"pscopf {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(
            name,
            help=about,
            description=f"{about[0].upper()}{about[1:]}.",
            epilog="".join(["examples:", *(f"\n  pscopf {name} {example}" for example in EXAMPLES.get(name, ()))]),
            formatter_class=RawDescriptionHelpFormatter,
        )
        for name, (_, _, about) in COMMANDS.items()
    }
    if words and words[0] in parsers:
        name, *rest = words
        COMMANDS[name].configure(parsers[name])
        parsers[name].set_defaults(run=COMMANDS[name].run)
        # Intermixed, so that an overlay may follow a flag.
        return parsers[name].parse_intermixed_args(solving.spelled_out(rest) if name == "check" else rest)
    if words and not words[0].startswith("-"):
        parser.error(f"there is no command '{words[0]}'.{suggestion(words[0], COMMANDS) or ' See pscopf --help.'}")
    return parser.parse_args(words or ["--help"])


def _stop(arguments: Namespace, status: str, message: str, code: int) -> int:
    tell(f"error: {message}")
    if getattr(arguments, "json", False):
        print_json({"status": status, "secure": False, "objective": None, "dispatch": None, "message": message})
    return code
