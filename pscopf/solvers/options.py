"""Asks a solver itself whether it knows the user's options, since Pyomo and linopy pass over a misspelt one."""

import shutil
import subprocess
from collections.abc import Mapping
from typing import Any

from pscopf.errors import InputError
from pscopf.solvers.highs_instance import Instance

# The program, what marks an option, the words that end the call, and its complaint.
_PROGRAMS = {
    "cbc": ("cbc", "-", ["-quit"], ("No match for", "Short match for", "Multiple matches")),
    "glpk": ("glpsol", "--", [], ("Invalid ",)),
}


def require_accepted(solver: str, options: Mapping[str, Any]) -> None:
    """Other solvers raise an error of their own."""
    if solver in ("highs", "appsi_highs"):
        Instance().configure({"output_flag": False, **options})
    elif solver in _PROGRAMS and shutil.which(_PROGRAMS[solver][0]):
        program, mark, ending, complaints = _PROGRAMS[solver]
        for key, value in options.items():
            command = [program, *flags(mark, {key: value}), *ending]
            said = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)
            if any(complaint in said.stdout for complaint in complaints):
                raise InputError(f"solver.options: {program} does not accept {key} = {value!r}. See its help.")


def flags(mark: str, options: Mapping[str, Any]) -> list[str]:
    """Options as words of a command line. An empty value makes a bare flag."""
    return [word for key, value in options.items() for word in (f"{mark}{key}", str(value)) if word]
