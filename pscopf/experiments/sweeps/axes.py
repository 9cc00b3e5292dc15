"""The dimensions of a sweep, and those that come from a grid of study keys."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError
from pscopf.grid.network import Floats


@dataclass(frozen=True, eq=False)
class Step:
    """What one position on an axis changes."""

    settings: dict[str, Any]
    place: str  # where the settings came from, for messages
    actual: dict[str, Floats] | None = None  # by farm: the MW that really came, at each instant


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    labels: NDArray[Any]
    steps: list[Step]


def grid_axes(grid: Mapping[str, Iterable[Any]]) -> list[Axis]:
    if not isinstance(grid, Mapping):
        raise InputError('grid: give values by study key, such as {"network.load_scale": [0.9, 1.0]}.')
    return [_axis(str(key), values) for key, values in grid.items()]


def _axis(key: str, given: Iterable[Any]) -> Axis:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{key}: give a list of values to sweep, such as [{given!r}].")
    values = [_plain(value) for value in given]
    if not values:
        raise InputError(f"{key}: has no values to sweep. Give at least one.")
    labels = _labels(values)
    unique, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{key}: the value {unique[counts.argmax()]} is given twice. Give each once.")
    steps = [Step({key: value}, f"{key}={label}") for value, label in zip(values, labels, strict=True)]
    # A whole table's key would clash with the dimension of links, `hvdc`.
    return Axis(key if "." in key else f"study.{key}", labels, steps)


def _plain(value: Any) -> Any:
    """Strict validation takes no NumPy value, and a manifest no path or date."""
    if isinstance(value, Mapping) and type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date | np.datetime64):
        return str(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _labels(values: list[Any]) -> NDArray[Any]:
    kinds = {type(value) for value in values}
    if (kinds == {bool} or kinds <= {int, float}) and (numbers := np.array(values)).dtype.kind in "bif":
        return numbers
    return np.array([_text(value, at) for at, value in enumerate(values)], dtype=object)


def _text(value: Any, position: int) -> str:
    if value is None or isinstance(value, str):
        return "none" if value is None else value
    try:
        return json.dumps(value, ensure_ascii=False)
    except TypeError:
        return f"{type(value).__name__} {position + 1}"
