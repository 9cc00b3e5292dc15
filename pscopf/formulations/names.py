"""Formulations by name. Light to import, so that a misspelt one is refused at once."""

from collections.abc import Callable
from dataclasses import dataclass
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
_PUBLISHED = (*DETERMINISTIC, "robust-vertex", "full-scenario", "discarding", "calibrated")
_BASELINES = ("gaussian", "moment", "cvar", "wasserstein")
_VARIANTS = "pscopf.formulations.variants."
_FILES = iter_modules([str(Path(__file__).with_name("variants"))])
BUILT_IN = tuple(dict.fromkeys([*_PUBLISHED, *_BASELINES, *(file.name.replace("_", "-") for file in _FILES)]))

# Programs may have taken the names of later built-in ones, so there a user's own comes first.
added: Plugins[Callable[..., Any]] = Plugins("formulation", _PUBLISHED)


@dataclass(frozen=True)
class MarginRule:
    """What `formulation` makes of a function. It can still be called as one."""

    function: Callable[..., Any]
    sublinear: bool

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)


def formulation(name: str, *, sublinear: bool = False) -> Callable[[Callable[..., Any]], MarginRule]:
    """A decorator that makes `formulation.name = name` give each row the margin that the function returns.

    It is called as `function(rows, samples, epsilon, **options)`, many times, and returns MW by `row`. A row is one
    side of one limit after one outage. `rows.slope`, by (row, farm), is its rise for each MW of error. `samples` are
    errors by (sample, farm), and `options` are those in `[formulation.options]`.

    Every row is asked for, with its `limit`, `kind`, `outage` and `side`, which is slow on a large grid. With
    `sublinear`, you promise a margin m of the slopes alone, with m(a + b) ≤ m(a) + m(b) and m(c·a) = c·m(a) for c > 0.
    The scan then skips the rows that cannot bind.
    """
    if not isinstance(name, str):
        raise InputError('Give the formulation a name, as in @pscopf.formulation("mine").')

    def register(function: Callable[..., Any]) -> MarginRule:
        rule = MarginRule(function, sublinear)
        if not str(getattr(function, "__module__", "")).startswith(_VARIANTS):  # those are found by their files
            added.register(name, rule)
        return rule

    return register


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


def is_added(name: str) -> bool:
    return name not in _PUBLISHED and name in added.names()


def every_name() -> list[str]:
    """In `compare`'s order."""
    return list(dict.fromkeys([*BUILT_IN, *added.names()]))


def require_known(name: str) -> None:
    if name not in BUILT_IN and name not in (known := every_name()):
        raise InputError(f"formulation.name: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")


def formulation_of(study: "Study") -> "Formulation":
    from pscopf.formulations.custom_margins import CustomMargins
    from pscopf.formulations.custom_sets import CustomSets

    if is_added(name := study.formulation_name):
        part = added.get(name)
    elif hasattr(module := import_module(_VARIANTS + (name := name.replace("-", "_"))), "FORMULATION"):
        return module.FORMULATION
    else:
        part = getattr(module, name)
    if isinstance(part, MarginRule):
        return CustomMargins(study, part.function, part.sublinear)
    return CustomSets(study, part)
