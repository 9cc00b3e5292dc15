"""N-1 secure DC dispatch under wind uncertainty. Start with `check` and `solve`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pscopf.errors import InputError, PscopfError, SolverError, TimeLimitError

if TYPE_CHECKING:
    from pscopf.api import build_model, check, compare, solve, to_pyomo, to_result, validate
    from pscopf.experiments.place import place
    from pscopf.experiments.sweep import load_sweep, sweep
    from pscopf.findings import Finding
    from pscopf.formulations.names import formulation, register_formulation
    from pscopf.io.python.grid import Grid
    from pscopf.results.check import Check
    from pscopf.results.result import Result, load_result
    from pscopf.solvers.program import Solution
    from pscopf.solvers.registry import register_solver
    from pscopf.study.loading import load_study
    from pscopf.study.schema import Study

__version__ = "0.1.0"

__all__ = [
    "Check",
    "Finding",
    "Grid",
    "InputError",
    "PscopfError",
    "Result",
    "Solution",
    "SolverError",
    "Study",
    "TimeLimitError",
    "build_model",
    "check",
    "compare",
    "formulation",
    "load_result",
    "load_study",
    "load_sweep",
    "place",
    "register_formulation",
    "register_solver",
    "solve",
    "sweep",
    "to_pyomo",
    "to_result",
    "validate",
]

# Imported on first use, so that `pscopf --help` and a bad study answer at once. The rest is in `api`.
_HOMES = {
    "Check": "results.check",
    "Finding": "findings",
    "Grid": "io.python.grid",
    "Result": "results.result",
    "Solution": "solvers.program",
    "Study": "study.schema",
    "load_result": "results.result",
    "load_sweep": "experiments.sweep",
    "place": "experiments.place",
    "sweep": "experiments.sweep",
    "load_study": "study.loading",
    "formulation": "formulations.names",
    "register_formulation": "formulations.names",
    "register_solver": "solvers.registry",
}


def __getattr__(name: str) -> Any:
    if name == "testing":  # not in `__all__`, since it needs an extra
        return import_module("pscopf.testing")
    if name not in __all__:
        raise AttributeError(f"module 'pscopf' has no attribute '{name}'")
    return getattr(import_module(f"pscopf.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
