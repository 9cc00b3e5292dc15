"""Evaluating a `.m` file. There are no loops, and each operation is counted against a budget before it allocates.

A value is a text, a struct (a dict) or a two-dimensional array: of floats, of booleans, or of objects for a
cell array.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from operator import eq, ge, gt, le, lt, ne
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import suggestion
from pscopf.grid.network import Floats, Ints
from pscopf.io.files import MOST_NESTING, MOST_NUMBERS, MOST_WORK
from pscopf.io.matpower.syntax import Chain, Expression, Parser, Reference, ScriptError, Table, too_deep
from pscopf.io.matpower.tables import DCLINE, INDEX_FUNCTIONS

Array: TypeAlias = NDArray[Any]
Value: TypeAlias = Array | str | dict[str, Any]
Index: TypeAlias = Value | None  # None is a bare colon

FIELD_COST = 300  # copying a struct's field takes about as long as this many numbers
SAVE_AS_NUMBERS = "Run the file in MATLAB or Octave, and write the result with savecase."
_SEPARATORS = (";", ",", "newline")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LOGIC = {"==": eq, "~=": ne, "<": lt, "<=": le, ">": gt, ">=": ge, "&": np.logical_and, "|": np.logical_or}
_BINARY: dict[str, Any] = {**_ARITHMETIC, **_LOGIC, "min": np.fmin, "max": np.fmax}
_CONSTANTS = {name: float(name) for name in ("Inf", "inf", "NaN", "nan")}
_CONSTANTS |= {"pi": math.pi, "eps": math.ulp(1.0), "true": True, "false": False}
_AS_IN_NUMPY = "abs sqrt exp log sin cos tan asin acos atan floor ceil isinf isnan"
_OF_ONE_ARRAY: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # MATLAB rounds halves away from zero
    "sum": lambda x: x.sum(axis=None if len(x) == 1 or x.shape == (0, 0) else 0, keepdims=True),
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}
_OTHERS = ("min", "max", "zeros", "ones", "size", "numel", "length", "isempty", "struct", "toggle_dcline")


def run_script(text: str) -> tuple[dict[str, Any], list[str]]:
    """The variables that the text sets, and the names of those that its function returns."""
    interpreter = Interpreter(text)
    outputs = interpreter.outputs()
    with np.errstate(all="ignore"):
        interpreter.run()
    return interpreter.variables, outputs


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
    """MATLAB's operations on arrays. Each first charges the numbers that it will produce to the file's budget."""

    def __init__(self) -> None:
        self.work = 0.0

    def spend(self, *shape: float) -> None:
        # An empty array is charged for its other dimension, which a later colon index would enumerate.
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
        return _BINARY[symbol.removeprefix(".")](a, b)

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

    def filled(self, sizes: Sequence[Index], value: float) -> Array:
        lengths = np.concatenate([self.numbers(size).ravel() for size in sizes])
        if len(lengths) not in (1, 2) or (lengths != np.floor(lengths)).any():
            raise ScriptError("a size must be one or two whole numbers. Correct it.")
        rows, columns = max(lengths[0], 0), max(lengths[-1], 0)
        self.spend(rows, columns)
        return np.full((int(rows), int(columns)), value)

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
        is_of_vector = array.size > 1 and 1 in array.shape and 1 in index.shape
        if is_of_vector or index.dtype == bool:
            return picked[None, :] if len(array if is_of_vector else index) == 1 else picked[:, None]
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
    """The value of `end` in each index, when the array is given this many indices."""
    return (array.size,) if indices == 1 else (*array.shape, *[1] * indices)[:indices]


def call(calculator: Calculator, name: str, arguments: list[Index]) -> Value:
    """The only functions that a case file can call. None of them reaches outside its arguments."""
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        case _, [value] if name in _OF_ONE_ARRAY:
            return _OF_ONE_ARRAY[name](calculator.numbers(value))
        case "min" | "max", [left, right]:
            return calculator.binary(name, left, right)
        case "zeros" | "ones", [_] | [_, _]:
            return calculator.filled(arguments, float(name == "ones"))
        case "size", [np.ndarray() as array]:
            return np.array([array.shape], dtype=float)
        case "size", [np.ndarray() as array, axis] if single(axis) in (1, 2):
            return scalar(array.shape[int(single(axis)) - 1])
        case "numel", [np.ndarray() as array]:
            return scalar(array.size)
        case "length", [np.ndarray() as array]:
            return scalar(max(array.shape) if array.size else 0)
        case "isempty", [np.ndarray() as array]:
            return scalar(array.size == 0)
        case "struct", []:
            return {}
        case "idx_dcline", []:
            return {column: scalar(number) for column, number in DCLINE.items()}
        case "toggle_dcline", [dict() as case, str() as state] if state.lower() == "on":
            return case  # links are always modelled
    if name in _CONSTANTS or name in _OF_ONE_ARRAY or name in _OTHERS:
        raise ScriptError(f"`{name}` is not evaluated with these arguments. {SAVE_AS_NUMBERS}")
    if any(name in columns for columns in INDEX_FUNCTIONS.values()):
        raise ScriptError(f"`{name}` is not defined. Put `define_constants;` before this line.")
    raise ScriptError(
        f"`{name[:40]}` is neither a variable set above nor a function that pscopf evaluates."
        f"{suggestion(name[:40], _OF_ONE_ARRAY)} Correct it. If the case needs it: {SAVE_AS_NUMBERS}"
    )


@contextmanager
def _on_line(line: int) -> Iterator[None]:
    try:
        yield
    except ScriptError as error:
        error.line = error.line or line
        raise


class Interpreter(Parser):
    """Runs each statement as it reads it. One that is not `live`, as in a branch not taken, is only read."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.variables: dict[str, Any] = {}
        self.calculator = Calculator()
        self.ends: list[int] = []  # what `end` means in each index being evaluated
        self.has_returned = False

    def outputs(self) -> list[str]:
        """The names that the function line returns; none for a script."""
        while self._accept(*_SEPARATORS):
            pass
        if not self._accept_word("function"):
            return []
        names = self._names("]") if self._accept("[") else [self._expect("name").value]
        has_outputs = self._accept("=")
        # The function's name copies the file's, which need not be a valid name.
        while has_outputs and self.token.kind not in (*_SEPARATORS, "(", "eof"):
            self._advance()
        if self._accept("("):
            self._names(")")
        return names if has_outputs else []

    def run(self) -> None:
        self._block(live=True)
        if not self.has_returned and self._accept_word("end", "endfunction"):
            while self._accept(*_SEPARATORS):
                pass
        # Further functions can only matter when called, and calls to them are refused.
        if not (self.has_returned or self.token.kind == "eof" or self._at("function")):
            raise self._unexpected()

    def _block(self, live: bool) -> None:
        while self.token.kind != "eof" and not self._at(*_BLOCK_ENDS):
            if not self._accept(*_SEPARATORS):
                with _on_line(self.token.line):
                    self._statement(live and not self.has_returned)
                if self.has_returned and not self.depth:
                    return
                if self.token.kind not in (*_SEPARATORS, "eof") and not self._at(*_BLOCK_ENDS):
                    raise self._unexpected()

    def _statement(self, live: bool) -> None:
        first = self.token.value
        if self._at("if"):
            self._choice(live)
        elif self._accept_word("return", "define_constants"):
            if self._accept("("):
                self._expect(")")
            self.has_returned |= live and first == "return"
            for columns in INDEX_FUNCTIONS.values() if live and first == "define_constants" else ():
                self._name_columns(list(columns), columns)
        else:
            target = self._names("]") if self._accept("[") else self._reference()
            if not self._accept("="):
                raise ScriptError(
                    f"the statement that starts with '{first[:40]}' is not an assignment or an `if`, and nothing else "
                    f"is evaluated. Remove it, or put % before it. If the case needs it: {SAVE_AS_NUMBERS}"
                )
            value = self._expression()
            if live and isinstance(target, Reference):
                self._assign(target, value)
            elif live and isinstance(target, list):
                self._name_columns(target, _index_columns(value, len(target)))

    def _choice(self, live: bool) -> None:
        self._descend()
        keyword = "if"
        while self._accept_word(keyword):
            condition = self._expression()
            is_taken = live and self.calculator.is_true(self._evaluate(condition))
            self._block(is_taken)
            live, keyword = live and not is_taken, "elseif"
        if self._accept_word("else"):
            self._block(live)
        if not self._accept_word("end", "endif"):
            raise ScriptError("this `if` is not closed. Add its `end`.")
        self.depth -= 1

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self._accept(closer):
            if not self._accept(",", ";"):
                names.append("~" if self._accept("~") else self._expect("name").value)
        return names

    def _at(self, *words: str) -> bool:
        return self.token.kind == "name" and self.token.value in words

    def _accept_word(self, *words: str) -> bool:
        return self._at(*words) and bool(self._advance())

    def _name_columns(self, names: list[str], columns: dict[str, int]) -> None:
        self.calculator.spend(len(names), FIELD_COST)
        self.variables.update(zip(names, map(scalar, columns.values()), strict=False))

    def _assign(self, target: Reference, expression: Expression) -> None:
        # The copy leaves no two variables sharing memory, which lets entries be set in place.
        value = self.calculator.copy(self._evaluate(expression), depth=len(target.path))
        holder, name = self.variables, target.path[-1]
        for field in target.path[:-1]:
            if isinstance(holder.get(field), np.ndarray) and not holder[field].size:
                del holder[field]
            holder = holder.setdefault(field, {})
            if not isinstance(holder, dict):
                raise ScriptError(f"`{field}` is not a struct, so it has no fields. Correct the name.")
        if target.indices is None:
            holder[name] = value
            return
        array = holder.get(name, np.empty((0, 0)))
        if target.braces:
            value = _cells(value)
        if not isinstance(array, np.ndarray) or not isinstance(value, np.ndarray):
            raise ScriptError("only numbers and cell arrays can be set by index. Assign the whole value.")
        indices = self._indices(array, target.indices)
        if isinstance(expression, Table) and not (expression.rows or expression.is_cell or target.braces):
            holder[name] = self.calculator.delete(array, indices)
        else:
            holder[name] = self.calculator.assign(array, indices, value)

    def _evaluate(self, expression: Expression) -> Value:
        match expression:
            case float():
                return scalar(expression)
            case Reference():
                return self._look_up(expression)
            case Chain():
                return self._chain(expression)
            case Table():
                rows = [self._row(line, items, expression.is_cell) for line, items in expression.rows]
                return self.calculator.join(rows, 0, [line for line, _ in expression.rows])
        return expression

    def _chain(self, chain: Chain) -> Value:
        calculator, value = self.calculator, self._evaluate(chain.first)
        for symbol, operands in chain.steps:
            if not operands:
                value = calculator.unary(symbol, value)
            elif symbol == ":":
                value = calculator.sequence(value, *map(self._evaluate, operands))
            elif symbol in ("&&", "||"):
                truth = calculator.is_true(value)
                settled = truth == (symbol == "||")
                value = scalar(truth if settled else calculator.is_true(self._evaluate(operands[0])))
            else:
                value = calculator.binary(symbol, value, self._evaluate(operands[0]))
        return value

    def _look_up(self, reference: Reference) -> Value:
        path, indices = reference.path, reference.indices
        if reference.braces:
            raise ScriptError(f"reading a cell array with {{}} is not evaluated. {SAVE_AS_NUMBERS}")
        if path == ("end",) and self.ends and indices is None:
            return scalar(self.ends[-1])
        if len(path) == 1 and path[0] not in self.variables:
            arguments = [None if index is None else self._evaluate(index) for index in indices or ()]
            return call(self.calculator, path[0], arguments)
        value: Value = self.variables
        for field in path:
            if not isinstance(value, dict) or field not in value:
                raise ScriptError(f"`{'.'.join(path)[:80]}` is used before it is set. Check its spelling.")
            value = value[field]
        if not indices:
            return value
        if not isinstance(value, np.ndarray):
            raise ScriptError("only numbers and cell arrays can be indexed. Correct the expression.")
        return self.calculator.select(value, self._indices(value, indices))

    def _indices(self, array: Array, expressions: list[Expression | None]) -> list[Index]:
        indices = []
        for expression, end in zip(expressions, extents(array, len(expressions)), strict=True):
            self.ends.append(end)
            indices.append(None if expression is None else self._evaluate(expression))
            self.ends.pop()
        return indices

    def _row(self, line: int, items: list[Expression], is_cell: bool) -> Array:
        with _on_line(line):
            values = [self._evaluate(item) for item in items]
            # A text alone is in a column of padded names, as in ['North'; 'East '].
            if is_cell or (len(values) == 1 and isinstance(values[0], str)):
                return _cells(*values)
            arrays = [value for value in values if isinstance(value, np.ndarray)]
            if len(arrays) < len(values):
                raise ScriptError("a text or a struct stands among numbers. Remove it, or use {} for names.")
            return arrays[0] if len(arrays) == 1 else self.calculator.join(arrays, 1, [line] * len(arrays))


def _index_columns(value: Expression, count: int) -> dict[str, int]:
    """What a call such as `idx_bus` gives a list of so many names."""
    match value:
        case Reference(path=(name,), indices=None | []) if 0 < count <= len(INDEX_FUNCTIONS.get(name, ())):
            return INDEX_FUNCTIONS[name]
    functions = ", ".join(INDEX_FUNCTIONS)
    raise ScriptError(f"a list of names can only be set to the columns of {functions}. {SAVE_AS_NUMBERS}")


def _cells(*values: Value) -> Array:
    return np.array([[cell_content(value) for value in values]], dtype=object)
