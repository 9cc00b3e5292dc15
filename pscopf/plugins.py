"""Parts that users add: registered in Python, or installed as entry points."""

from typing import Generic, TypeVar

from pscopf.errors import InputError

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
