"""Formulations by name. Light to import, so that a misspelt one is refused at once."""

from collections.abc import Callable
from typing import Any

from pscopf.errors import InputError, suggestion
from pscopf.plugins import Plugins

DETERMINISTIC = ("opf", "scopf")
BUILT_IN = (*DETERMINISTIC, "robust-vertex", "full-scenario", "discarding")

added: Plugins[Callable[[Any], Any]] = Plugins("formulation", BUILT_IN)


def register_formulation(name: str, choose: Callable[[Any], Any]) -> None:
    """Make `formulation.name = name` secure the wind set that `choose(samples)` returns.

    `samples` is a DataArray of errors in MW by (sample, farm). Return points in the same form, or a pair
    (lower, upper) by farm for a box. See docs/extending.md.
    """
    added.register(name, choose)


def require_known(name: str) -> None:
    if name not in BUILT_IN and name not in added.names():
        known = [*BUILT_IN, *added.names()]
        raise InputError(f"formulation.name: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")
