"""Formulations by name. Light to import, so that a misspelt one is refused at once."""

from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Ladder:
    """A function that returns several uncertainty sets, safest first."""

    choose: Callable[[Any], Any]
    ladder = True  # an entry point's function says so by the same attribute

    def __call__(self, samples: Any) -> Any:
        return self.choose(samples)


def register_formulation(name: str, choose: Callable[[Any], Any], *, ladder: bool = False) -> None:
    """Make `formulation.name = name` secure the uncertainty set that `choose(samples)` returns.

    `samples` is a DataArray of errors in MW by (sample, farm). Return points in the same form, or a pair
    (lower, upper) by farm for a box.

    With `ladder`, return a list of such sets, safest first. `choose` then sees only the design samples, and the
    answer is certified on the rest, as under `calibrated`.
    """
    added.register(name, Ladder(choose) if ladder else choose)


def require_known(name: str) -> None:
    if name not in BUILT_IN and name not in added.names():
        known = [*BUILT_IN, *added.names()]
        raise InputError(f"formulation.name: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")


def formulation_of(study: "Study") -> "Formulation":
    if (name := study.formulation_name) in BUILT_IN:
        return import_module(f"pscopf.formulations.variants.{name.replace('-', '_')}").FORMULATION
    from pscopf.formulations.custom import Custom

    return Custom(name, added.get(name))
