"""Back-ends by name, and whether a solver knows the user's options."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pscopf.errors import InputError, suggestion
from pscopf.plugins import Plugins

if TYPE_CHECKING:
    from pscopf.solvers.program import Backend, Program


# Module and class, imported only when chosen. A family takes the solver that it drives after a colon.
_PLAIN = {"highs": "highs_periods:HighsByPeriods", "scipy": "linprog:Linprog", "clarabel": "clarabel:Clarabel"}
_FAMILIES = {"pyomo": "pyomo:Pyomo", "linopy": "linopy:Linopy"}
BUILT_IN = (*_PLAIN, "pyomo")
# The program, what marks an option, the words that end the call, and its complaint.
_PROGRAMS = {
    "cbc": ("cbc", "-", ["-quit"], ("No match for", "Short match for", "Multiple matches")),
    "glpk": ("glpsol", "--", [], ("Invalid ",)),
}
# The solvers that take integers, with their option for the relative gap. GLPK goes to the optimum itself.
GAP_OPTIONS = {"highs": "mip_rel_gap", "cbc": "ratioGap", "glpk": "", "gurobi": "MIPGap", "scip": "limits/gap"}
GAP_OPTIONS |= {"appsi_highs": "mip_rel_gap", "cplex": "mip.tolerances.mipgap", "xpress": "miprelstop"}

added: Plugins[Callable[[], Backend]] = Plugins("solver", (*_PLAIN, *_FAMILIES))


def register_solver(name: str, backend: Callable[[], Backend]) -> None:
    """Make `solver.name = name` use `backend()`, an object with `quadratic` and `solve`.

    `solve(program, time_limit, options)` returns a `Solution`. With `quadratic = False` it gets only linear programs.
    """
    added.register(name, backend)


def require_known(name: str) -> None:
    family, _, driven = name.partition(":")
    if not (name in BUILT_IN or (family in _FAMILIES and driven) or name in added.names()):
        known = [*BUILT_IN, "pyomo:NAME", "linopy:NAME", *added.names()]
        driven_by = f" Did you mean 'linopy:{name}' or 'pyomo:{name}'?" * (family not in _FAMILIES)
        hint = suggestion(name, known[:4]) or driven_by
        raise InputError(f"solver.name: '{name}' is none of {', '.join(known)}.{hint}")


def open_backend(name: str) -> Backend:
    require_known(name)
    family, _, driven = name.partition(":")
    place = _PLAIN.get(name) or _FAMILIES.get(family)
    if place is None:
        return added.get(name)()
    backend = resolve_name(f"pscopf.solvers.{place}")
    return backend(driven) if driven else backend()


def require_options(name: str, options: Mapping[str, Any]) -> None:
    """Pyomo and linopy pass over a misspelt option, so ask the solver behind them. Others raise their own error."""
    family, _, solver = name.partition(":")
    if family not in _FAMILIES:
        return
    if solver in ("", "highs", "appsi_highs"):
        from pscopf.solvers.highs import Instance

        Instance().configure({"output_flag": False, **options})
    elif solver in _PROGRAMS and shutil.which(_PROGRAMS[solver][0]):
        program, mark, ending, complaints = _PROGRAMS[solver]
        for key, value in options.items():
            command = [program, *flags(mark, {key: value}), *ending]
            said = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)
            if any(complaint in said.stdout for complaint in complaints):
                raise InputError(f"solver.options: {program} does not accept {key} = {value!r}. See its help.")


def with_gap(solver: str, program: Program, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """`solver.gap` overrules an option, since the answer claims that gap."""
    return {**options, GAP_OPTIONS[solver]: program.gap} if program.integer.any() and GAP_OPTIONS[solver] else options


def flags(mark: str, options: Mapping[str, Any]) -> list[str]:
    """Options as words of a command line. An empty value makes a bare flag."""
    return [word for key, value in options.items() for word in (f"{mark}{key}", str(value)) if word]
