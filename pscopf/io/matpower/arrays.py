"""MATLAB's operations on values, each paid for before it allocates.

A value is a text, a struct (a dict) or a two-dimensional array: of floats, of booleans, or of objects for a
cell array.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.grid.network import Floats, Ints
from pscopf.io.case_limits import MOST_NESTING, MOST_NUMBERS, MOST_WORK
from pscopf.io.matpower.tokens import ScriptError, too_deep

Array: TypeAlias = NDArray[Any]
Value: TypeAlias = Array | str | dict[str, Any]
Index: TypeAlias = Value | None  # None is a bare colon

FIELD_COST = 300  # copying a struct's field takes about as long as this many numbers
_BINARY: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
}


def scalar(number: float) -> Array:
    return np.array(number, dtype=bool if isinstance(number, bool) else float, ndmin=2)


def dimensions(array: Array) -> str:
    return "×".join(map(str, array.shape))


def single(value: Index) -> float:
    if not isinstance(value, np.ndarray) or value.size != 1 or value.dtype == object:
        raise ScriptError("a single number is needed here. Correct the expression.")
    return float(value.item())


def cell_content(value: Index) -> str | float:
    """What a cell keeps. Cells serve only as names, so anything but a text or a number is blank."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return value if isinstance(value, str) else ""


class Calculator:
    def __init__(self) -> None:
        self.work = 0.0

    def spend(self, *shape: float) -> None:
        # An empty array pays for its other side, which a later colon would have to count out.
        size = math.prod(max(length, 1) for length in shape)
        self.work += size
        if not size <= MOST_NUMBERS or self.work > MOST_WORK:
            raise ScriptError(
                f"the expression is past the limit of {MOST_NUMBERS:,} numbers in one array, or "
                f"{MOST_WORK:,} computed in all. Write the tables as plain numbers."
            )

    def numbers(self, value: Index) -> Floats:
        if not isinstance(value, np.ndarray) or value.dtype == object:
            raise ScriptError("numbers are needed here, not a text, a cell array or a struct. Correct it.")
        self.spend(*value.shape)
        return value.astype(float, copy=False)

    def copy(self, value: Value, depth: int = 0) -> Value:
        if depth > MOST_NESTING:
            raise too_deep()
        if isinstance(value, dict):
            self.spend(len(value), FIELD_COST)
            return {name: self.copy(field, depth + 1) for name, field in value.items()}
        if isinstance(value, str):
            return value
        self.spend(*value.shape)
        return value.copy()

    def is_true(self, value: Value) -> bool:
        numbers = self.numbers(value)
        if np.isnan(numbers).any():
            raise ScriptError("the condition is NaN, which is neither true nor false. Correct it.")
        return bool(numbers.size and numbers.all())

    def unary(self, symbol: str, value: Value) -> Array:
        if symbol in ("'", ".'") and isinstance(value, np.ndarray):
            return value.T
        numbers = self.numbers(value)
        return numbers == 0 if symbol == "~" else -numbers if symbol == "-" else numbers

    def binary(self, symbol: str, left: Index, right: Index) -> Array:
        a, b = self.numbers(left), self.numbers(right)
        if symbol == "*" and a.size != 1 and b.size != 1 and a.shape[1] == b.shape[0]:
            self.spend(*a.shape, b.shape[1])
            return a @ b
        needs_scalar = {"*": a.size != 1 and b.size != 1, "/": b.size != 1, "^": a.size != 1 or b.size != 1}
        if needs_scalar.get(symbol):
            raise ScriptError(
                f"`{symbol}` between a {dimensions(a)} and a {dimensions(b)} array is not evaluated. "
                f"Write `.{symbol}` to work element by element."
            )
        if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
            raise ScriptError(f"the sizes {dimensions(a)} and {dimensions(b)} do not agree. Correct one.")
        self.spend(*np.broadcast_shapes(a.shape, b.shape))
        return _BINARY[symbol](a, b)

    def sequence(self, *ends: Value) -> Array:
        """`start:stop` or `start:step:stop`."""
        start, stop = single(ends[0]), single(ends[-1])
        step = single(ends[1]) if len(ends) == 3 else 1.0
        steps = (stop - start) / step if step else -1.0
        if math.isnan(steps):
            raise ScriptError("the range is NaN. Give it finite ends.")
        self.spend(steps)
        # The allowance keeps the last value of a range such as 0:0.1:0.3.
        return start + step * np.arange(math.floor(max(steps, -1) + 1e-10) + 1, dtype=float)[None, :]

    def join(self, parts: Sequence[Array], axis: int, lines: Sequence[int]) -> Array:
        filled = [(part, line) for part, line in zip(parts, lines, strict=True) if part.size]
        if not filled:
            return np.empty((0, 0))
        first, first_line = filled[0]
        across, unit = first.shape[1 - axis], "rows" if axis else "values"
        for part, line in filled:
            if part.shape[1 - axis] != across:
                raise ScriptError(
                    f"{part.shape[1 - axis]} {unit} here do not fit the {across} on line {first_line}. Make "
                    "every row of a table equally long, with a decimal point and no thousands separator.",
                    line,
                )
        self.spend(sum(part.size for part, _ in filled))
        return np.concatenate([part for part, _ in filled], axis=axis)

    def select(self, array: Array, indices: Sequence[Index]) -> Array:
        places = self._places(array, indices, may_grow=False)
        self.spend(*map(len, places))
        if len(places) == 2:
            return array[np.ix_(*places)]
        picked, index = array.T.flat[places[0]], indices[0]
        if not isinstance(index, np.ndarray):
            return picked[:, None]
        if array.size > 1 and 1 in array.shape and 1 in index.shape:
            return picked[None, :] if len(array) == 1 else picked[:, None]
        if index.dtype == bool:
            return picked[None, :] if len(index) == 1 else picked[:, None]
        return picked.reshape(index.shape, order="F")

    def assign(self, array: Array, indices: Sequence[Index], value: Array) -> Array:
        """Set some entries, in place unless the array grows, so that many small edits stay cheap."""
        if array.shape == (0, 0):
            array = array.astype(value.dtype)
            if len(indices) == 2 and any(index is None for index in indices):
                lengths = value.shape if indices[0] is indices[1] else (value.size, value.size)
                start = [n if index is None else 0 for n, index in zip(lengths, indices, strict=True)]
                array = np.empty(start, value.dtype)
        if (array.dtype == object) != (value.dtype == object):
            raise ScriptError("numbers and cell arrays cannot be mixed. Correct the assignment.")
        places = self._places(array, indices, may_grow=True)
        shape = tuple(map(len, places))
        self.spend(*shape)
        fits = [n for n in shape if n != 1] == [n for n in value.shape if n != 1]
        if value.size != 1 and not (fits or shape == (value.size,)):
            raise ScriptError(
                f"a {dimensions(value)} array does not fit {'×'.join(map(str, shape))} places. "
                "Give one value for each place."
            )
        array = self._grown(array, places)
        if array.dtype == bool and value.dtype != bool:
            array = self.numbers(array)
        if len(places) == 2:
            array[np.ix_(*places)] = value if value.size == 1 else value.reshape(shape)
        elif array.size:
            array[np.unravel_index(places[0], array.shape, order="F")] = value.ravel(order="F")
        return array

    def delete(self, array: Array, indices: Sequence[Index]) -> Array:
        places = self._places(array, indices, may_grow=False)
        self.spend(*array.shape)
        if len(indices) == 1 and 1 in array.shape:
            return np.delete(array, places[0], axis=int(len(array) == 1))
        if len(indices) == 1 or (indices[0] is not None and indices[1] is not None):
            raise ScriptError("only whole rows or columns can be deleted. Write `table(row, :) = []`.")
        axis = 0 if indices[1] is None else 1
        return np.delete(array, places[axis], axis=axis)

    def _grown(self, array: Array, places: list[Ints]) -> Array:
        needed = [int(place.max(initial=-1)) + 1 for place in places]
        if len(places) == 1:
            if needed[0] <= array.size:
                return array
            if min(array.shape) > 1:
                raise ScriptError(f"index {needed[0]} is past the table's end. Give a row and a column.")
            needed = [1, needed[0]] if len(array) <= 1 else [needed[0], 1]
        shape = tuple(map(max, needed, array.shape))
        if shape == array.shape:
            return array
        self.spend(*shape)
        grown = np.full(shape, "" if array.dtype == object else 0, dtype=array.dtype)
        grown[: array.shape[0], : array.shape[1]] = array
        return grown

    def _places(self, array: Array, indices: Sequence[Index], may_grow: bool) -> list[Ints]:
        if len(indices) not in (1, 2):
            raise ScriptError(f"a table takes one or two indices, not {len(indices)}. Correct them.")
        places = []
        for index, length in zip(indices, extents(array, len(indices)), strict=True):
            if index is None:
                self.spend(length)
                places.append(np.arange(length))
                continue
            numbers: Array = self.numbers(index).ravel(order="F")
            if isinstance(index, np.ndarray) and index.dtype == bool:
                numbers = np.flatnonzero(numbers) + 1.0
            most = MOST_NUMBERS if may_grow else length
            wrong = (numbers < 1) | (numbers > most) | (numbers != np.floor(numbers))
            if wrong.any():
                raise ScriptError(f"index {numbers[wrong][0]:g} is not a whole number from 1 to {most:,}. Correct it.")
            places.append(numbers.astype(np.intp) - 1)
        return places


def extents(array: Array, indices: int) -> tuple[int, ...]:
    """What `end` stands for in each of so many indices."""
    return (array.size,) if indices == 1 else (*array.shape, *[1] * indices)[:indices]
