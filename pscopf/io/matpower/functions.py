"""The only functions that a case file can call. None of them reaches outside its arguments."""

import math
from collections.abc import Callable

import numpy as np

from pscopf.errors import suggestion
from pscopf.io.matpower.arrays import Array, Calculator, Index, Value, scalar, single
from pscopf.io.matpower.columns import DCLINE, INDEX_FUNCTIONS
from pscopf.io.matpower.syntax import SAVE_AS_NUMBERS
from pscopf.io.matpower.tokens import ScriptError

_CONSTANTS = {
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "pi": math.pi,
    "eps": math.ulp(1.0),
    "true": True,
    "false": False,
}
_OF_ONE_ARRAY: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # MATLAB rounds halves away from zero
    "isinf": np.isinf,
    "isnan": np.isnan,
    "sum": lambda x: x.sum(axis=None if len(x) == 1 or x.shape == (0, 0) else 0, keepdims=True),
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}
_OTHERS = ("min", "max", "zeros", "ones", "size", "numel", "length", "isempty", "struct", "toggle_dcline")


def call(calculator: Calculator, name: str, arguments: list[Index]) -> Value:
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        case _, [value] if name in _OF_ONE_ARRAY:
            return _OF_ONE_ARRAY[name](calculator.numbers(value))
        case "min" | "max", [left, right]:
            return calculator.binary(name, left, right)
        case "zeros" | "ones", [_] | [_, _]:
            return np.full(_shape(calculator, arguments), float(name == "ones"))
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


def _shape(calculator: Calculator, arguments: list[Index]) -> tuple[int, int]:
    lengths = np.concatenate([calculator.numbers(argument).ravel() for argument in arguments])
    if len(lengths) not in (1, 2) or (lengths != np.floor(lengths)).any():
        raise ScriptError("a size must be one or two whole numbers. Correct it.")
    rows, columns = max(lengths[0], 0), max(lengths[-1], 0)
    calculator.spend(rows, columns)
    return int(rows), int(columns)
