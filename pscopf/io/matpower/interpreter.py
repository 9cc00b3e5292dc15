"""Evaluating the statements of a `.m` file. There are no loops, so each runs at most once."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pscopf.io.matpower.arrays import (
    FIELD_COST,
    Array,
    Calculator,
    Index,
    Value,
    cell_content,
    extents,
    scalar,
)
from pscopf.io.matpower.columns import INDEX_FUNCTIONS
from pscopf.io.matpower.functions import call
from pscopf.io.matpower.syntax import (
    SAVE_AS_NUMBERS,
    Assignment,
    Chain,
    Choice,
    Command,
    Expression,
    Parser,
    Reference,
    Statement,
    Table,
)
from pscopf.io.matpower.tokens import ScriptError


def run_script(text: str) -> tuple[dict[str, Any], list[str]]:
    """The variables that the text sets, and the names of those that its function returns."""
    parser, interpreter = Parser(text), Interpreter()
    outputs = parser.outputs()
    with np.errstate(all="ignore"):
        interpreter.run(parser.body())
    return interpreter.variables, outputs


class Interpreter:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.calculator = Calculator()
        self.ends: list[int] = []  # what `end` means in each index being evaluated

    def run(self, statements: Iterable[Statement]) -> bool:
        """False once a `return` is reached."""
        for statement in statements:
            try:
                if not self._execute(statement):
                    return False
            except ScriptError as error:
                error.line = error.line or statement.line
                raise
        return True

    def _execute(self, statement: Statement) -> bool:
        match statement:
            case Command(word="return"):
                return False
            case Command():
                for columns in INDEX_FUNCTIONS.values():
                    self._name_columns(list(columns), columns)
            case Choice(branches=branches):
                for condition, body in branches:
                    if self.calculator.is_true(self._evaluate(condition)):
                        return self.run(body)
            case Assignment(target=Reference() as target, value=value):
                self._assign(target, value)
            case Assignment(target=list() as names, value=Reference(path=(name,), indices=None | [])) if (
                0 < len(names) <= len(INDEX_FUNCTIONS.get(name, ()))
            ):
                self._name_columns(names, INDEX_FUNCTIONS[name])
            case _:
                raise ScriptError(
                    f"a list of names can only be set to the columns of {', '.join(INDEX_FUNCTIONS)}. {SAVE_AS_NUMBERS}"
                )
        return True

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
            value = _cell(value)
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
                return self._table(expression)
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

    def _table(self, table: Table) -> Value:
        rows = []
        for line, items in table.rows:
            try:
                rows.append(self._row([self._evaluate(item) for item in items], table.is_cell, line))
            except ScriptError as error:
                error.line = error.line or line
                raise
        return self.calculator.join(rows, 0, [line for line, _ in table.rows])

    def _row(self, values: list[Value], is_cell: bool, line: int) -> Array:
        if is_cell:
            return np.array([[cell_content(value) for value in values]], dtype=object)
        if len(values) == 1 and isinstance(values[0], str):
            return _cell(values[0])  # a column of padded names, as in ['North'; 'East ']
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        if len(arrays) < len(values):
            raise ScriptError("a text or a struct stands among numbers. Remove it, or use {} for names.")
        return arrays[0] if len(arrays) == 1 else self.calculator.join(arrays, 1, [line] * len(arrays))


def _cell(value: Value) -> Array:
    return np.array([[cell_content(value)]], dtype=object)
