"""What is not built in: libraries that an optional extra installs, and parts that users add."""

import importlib
import logging
from types import ModuleType
from typing import Generic, TypeVar

from pscopf.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """`purpose` starts the message, as in "grid.raw: reading a PSS/E file"."""
    package = module.partition(".")[0]
    # pypowsybl remarks on its own extras as it loads. Without a handler, Python would print that.
    logger, sink = logging.getLogger("powsybl"), logging.NullHandler()
    logger.addHandler(sink)
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {package}. Run `pip install {package}`, or `pip install ".[{extra}]"` in pscopf\'s '
            "source folder."
        ) from None
    finally:
        logger.removeHandler(sink)


Part = TypeVar("Part")


class Plugins(Generic[Part]):
    """Entry points come from the group `pscopf.<kind>s`."""

    def __init__(self, kind: str, reserved: tuple[str, ...]) -> None:
        self._kind, self._reserved = kind, reserved
        self._registered: dict[str, Part] = {}

    def register(self, name: str, part: Part) -> None:
        if name.partition(":")[0] in self._reserved:
            raise InputError(f"'{name}' is the name of a built-in {self._kind}. Choose another.")
        self._registered[name] = part

    def names(self) -> list[str]:
        from importlib.metadata import entry_points

        return sorted({*self._registered, *entry_points(group=f"pscopf.{self._kind}s").names})

    def get(self, name: str) -> Part:
        from importlib.metadata import entry_points

        if name in self._registered:
            return self._registered[name]
        return entry_points(group=f"pscopf.{self._kind}s")[name].load()
