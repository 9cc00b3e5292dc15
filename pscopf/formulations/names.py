"""Formulations by name. Light to import, so that a misspelt one is refused at once."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from pscopf.errors import InputError, suggestion
from pscopf.plugins import Plugins

if TYPE_CHECKING:
    from pscopf.formulations.formulation import Formulation
    from pscopf.study.schema import Study

DETERMINISTIC = ("opf", "scopf")
_PUBLISHED = (*DETERMINISTIC, "robust-vertex", "full-scenario", "discarding", "calibrated")  # in `compare`'s order
_FILES = iter_modules([str(Path(__file__).with_name("variants"))])
BUILT_IN = tuple(dict.fromkeys([*_PUBLISHED, *(file.name.replace("_", "-") for file in _FILES)]))

added: Plugins[Callable[[Any], Any]] = Plugins("formulation", BUILT_IN)


def register_formulation(name: str, choose: Callable[[Any], Any], *, ladder: bool = False) -> None:
    """Make `formulation.name = name` secure the uncertainty set that `choose(samples)` returns.

    `samples` is a DataArray of errors in MW by (sample, farm). Return points in the same form, or a pair
    (lower, upper) by farm for a box.

    With `ladder`, return a list of such sets, safest first. `choose` then sees only the design samples, and the
    answer is certified on the rest, as under `calibrated`.
    """
    if ladder:  # It is marked as an entry point's function is, and the user's own is left alone.
        choose = partial(choose)
        vars(choose)["ladder"] = True
    added.register(name, choose)


def require_known(name: str) -> None:
    if name not in BUILT_IN and name not in added.names():
        known = [*BUILT_IN, *added.names()]
        raise InputError(f"formulation.name: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")


def formulation_of(study: "Study") -> "Formulation":
    if (name := study.formulation_name) in BUILT_IN:
        return import_module(f"pscopf.formulations.variants.{name.replace('-', '_')}").FORMULATION
    from pscopf.formulations.custom import Custom

    return Custom(name, added.get(name))
