"""The `pscopf` command: its list of commands, and how each kind of failure ends it."""

import errno
import gc
import io
import os
import re
import sys
import traceback
from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any

from pscopf import __version__
from pscopf.cli import experiments, solving, tools
from pscopf.cli.common import BAD_INPUT, INTERRUPTED, UNSOLVED, print_json, tell
from pscopf.errors import PscopfError, SolverError, TimeLimitError, suggestion

GROUPS = {
    "start here": {"check": solving.check, "solve": solving.solve},
    "for operators": {
        "init": tools.init,
        "validate": solving.validate,
        "outage": experiments.outage,
        "report": solving.report,
    },
    "for researchers": {
        "compare": experiments.compare,
        "sweep": experiments.sweep,
        "place": experiments.place,
        "solvers": tools.solvers,
        "export": tools.export,
        "reproduce": experiments.reproduce,
    },
}
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}
_ABOUT = """N-1 secure DC dispatch under forecast uncertainty (chance-constrained SC-OPF).
Try `pscopf check matpower:case30`, or `pscopf solve ieee30`.
`pscopf COMMAND --help` gives a command's flags, and examples."""
_STATUSES = """exit status:
  0 solved; 1 infeasible; 2 bad input; 3 the solver failed or ran out of time;
  70 a bug in pscopf. check, outage and solve --require-secure also give 1 when
  the verdict is not secure or unproven."""
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
BUG = 70  # EX_SOFTWARE; Python's own 1 would read as "infeasible"
_STUDY_KEY = re.compile(
    r"(network|wind|solar|uncertain_load|hvdc|storage|generator|phase_shifter|contingency|interface|planned_outage"
    r"|schedule|periods|security|control|uncertainty|formulation|solver)(\.[^:/\\]+)?: "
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
        message = "Interrupted. The answer is not yet secure, so none is given."
        return _stop(arguments, "interrupted", message, INTERRUPTED)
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
    # The dense products here are small, and idle BLAS threads would spin on the cores that the scans need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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
    overview = _ABOUT
    for title, group in GROUPS.items():
        overview += f"\n\n{title}:" + "".join(f"\n  {name:<10} {each.about}" for name, each in group.items())
    usage = "pscopf [-h] [--version] COMMAND ..."
    parser = ArgumentParser("pscopf", usage, overview, _STATUSES, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--version", action="version", version=f"pscopf {__version__}")
    commands = parser.add_subparsers(prog="pscopf", metavar="COMMAND", required=True, help=SUPPRESS)
    for name, (about, examples, configure, run) in COMMANDS.items():
        epilog = f"\n  pscopf {name} ".join(["examples:", *examples])
        texts: dict[str, Any] = {"description": f"{about[0].upper()}{about[1:]}.", "epilog": epilog}
        command = commands.add_parser(name, formatter_class=RawDescriptionHelpFormatter, **texts)
        if words[:1] == [name]:
            configure(command)
            # Intermixed, so that an overlay may follow a flag.
            rest = solving.spelled_out(words[1:]) if name == "check" else words[1:]
            return command.parse_intermixed_args(rest, Namespace(run=run))
    if words and not words[0].startswith("-"):
        parser.error(f"there is no command '{words[0]}'.{suggestion(words[0], COMMANDS) or ' See pscopf --help.'}")
    return parser.parse_args(words or ["--help"])


def _stop(arguments: Namespace, status: str, message: str, code: int) -> int:
    tell(f"error: {message}")
    if getattr(arguments, "json", False):
        print_json({"status": status, "secure": False, "objective": None, "dispatch": None, "message": message})
    return code
