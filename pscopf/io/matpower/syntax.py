"""The part of MATLAB's grammar that case files use, parsed into a tree."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pscopf.grid.network import Floats
from pscopf.io.case_limits import MOST_NESTING
from pscopf.io.matpower.tokens import Scanner, ScriptError, Token, too_deep

SAVE_AS_NUMBERS = "Run the file in MATLAB or Octave, and write the result with savecase."


@dataclass(slots=True)
class Reference:
    """`name.field.field(indices)`, which may also be a call. A bare `:` is the index None."""

    path: tuple[str, ...]
    indices: "list[Expression | None] | None" = None
    braces: bool = False


@dataclass(slots=True)
class Chain:
    """Operators applied from left to right. Being flat, a long sum needs no recursion."""

    first: "Expression"
    steps: "list[tuple[str, list[Expression]]]"


@dataclass(slots=True)
class Table:
    rows: "list[tuple[int, list[Expression]]]"  # each with its line
    is_cell: bool


Expression: TypeAlias = float | str | Floats | Reference | Chain | Table


@dataclass(slots=True)
class Assignment:
    line: int
    target: Reference | list[str]
    value: Expression


@dataclass(slots=True)
class Choice:
    line: int
    branches: "list[tuple[Expression, list[Statement]]]"


@dataclass(slots=True)
class Command:
    line: int
    word: str  # "return" or "define_constants"


Statement: TypeAlias = Assignment | Choice | Command

_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "unary", "^ .^ ' .'")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_SEPARATORS = (";", ",", "newline")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")


class Parser:
    def __init__(self, text: str) -> None:
        self.tokens = iter(Scanner(text))
        self.token = next(self.tokens)
        self.depth = 0

    def outputs(self) -> list[str]:
        """The names that the function line returns; none for a script."""
        while self._accept(*_SEPARATORS):
            pass
        if not self._at("function"):
            return []
        self._advance()
        names = self._names("]") if self._accept("[") else [self._expect("name").value]
        if self._accept("="):
            # The function's name copies the file's, which need not be a valid name.
            while self.token.kind not in (*_SEPARATORS, "(", "eof"):
                self._advance()
        else:
            names = []
        if self._accept("("):
            self._names(")")
        return names

    def body(self) -> Iterator[Statement]:
        yield from self._statements()
        if self._at("end", "endfunction"):
            self._advance()
            while self._accept(*_SEPARATORS):
                pass
        # Further functions can only matter when called, and calls to them are refused.
        if self.token.kind != "eof" and not self._at("function"):
            raise self._unexpected()

    def _statements(self) -> Iterator[Statement]:
        while self.token.kind != "eof" and not self._at(*_BLOCK_ENDS):
            if not self._accept(*_SEPARATORS):
                yield self._statement()
                if self.token.kind not in (*_SEPARATORS, "eof") and not self._at(*_BLOCK_ENDS):
                    raise self._unexpected()

    def _statement(self) -> Statement:
        first = self.token
        if self._at("if"):
            return self._choice()
        if self._at("return", "define_constants"):
            self._advance()
            if self._accept("("):
                self._expect(")")
            return Command(first.line, first.value)
        target = self._names("]") if self._accept("[") else self._reference()
        if not self._accept("="):
            raise ScriptError(
                f"the statement that starts with '{first.value[:40]}' is not an assignment or an `if`, and "
                f"nothing else is evaluated. Remove it, or put % before it. If the case needs it: "
                f"{SAVE_AS_NUMBERS}",
                first.line,
            )
        return Assignment(first.line, target, self._expression())

    def _choice(self) -> Choice:
        self._descend()
        choice = Choice(self.token.line, [])
        while not choice.branches or self._at("elseif"):
            self._advance()
            choice.branches.append((self._expression(), list(self._statements())))
        if self._at("else"):
            self._advance()
            choice.branches.append((1.0, list(self._statements())))
        if not self._at("end", "endif"):
            raise ScriptError("this `if` is not closed. Add its `end`.", choice.line)
        self._advance()
        self.depth -= 1
        return choice

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self._accept(closer):
            if not self._accept(",", ";"):
                names.append("~" if self._accept("~") else self._expect("name").value)
        return names

    def _expression(self, lowest: int = 0) -> Expression:
        self._descend()
        if sign := self._accept("-", "+", "~"):
            operand = self._expression(max(lowest, _PRECEDENCE["unary"]))
            first: Expression = Chain(operand, [(sign.kind, [])])
        else:
            first = self._operand()
        steps = []
        while (level := _PRECEDENCE.get(self.token.kind, -1)) >= lowest:
            symbol = self._advance().kind
            operands = [] if symbol in ("'", ".'") else [self._expression(level + 1)]
            if symbol == ":" and self._accept(":"):
                operands.append(self._expression(level + 1))
            steps.append((symbol, operands))
        self.depth -= 1
        return Chain(first, steps) if steps else first

    def _operand(self) -> Expression:
        if literal := self._accept("number", "text"):
            return literal.value
        if self._accept("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if opening := self._accept("[", "{"):
            return self._table("]" if opening.kind == "[" else "}")
        return self._reference()

    def _reference(self) -> Reference:
        path = [self._expect("name").value]
        while self._accept("."):
            path.append(self._expect("name").value)
            if len(path) > MOST_NESTING:
                raise too_deep(self.token.line)
        opening = self._accept("(", "{")
        if not opening:
            return Reference(tuple(path))
        indices: list[Expression | None] = []
        while not self._accept(")" if opening.kind == "(" else "}"):
            if indices:
                self._expect(",")
            indices.append(None if self._accept(":") else self._expression())
        return Reference(tuple(path), indices, braces=opening.kind == "{")

    def _table(self, closer: str) -> Table:
        table = Table([], is_cell=closer == "}")
        while not self._accept(closer):
            line = self.token.line
            if block := self._accept("rows"):
                numbers, width = block.value
                table.rows.append((line, [np.frombuffer(numbers).reshape(-1, width)]))
            elif not self._accept(";"):
                row = [self._expression()]
                while self._accept(",") and self.token.kind not in (";", closer):
                    row.append(self._expression())
                if self.token.kind not in (";", closer):
                    raise self._unexpected()
                table.rows.append((line, row))
        return table

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise too_deep(self.token.line)

    def _at(self, *words: str) -> bool:
        return self.token.kind == "name" and self.token.value in words

    def _advance(self) -> Token:
        passed, self.token = self.token, next(self.tokens, self.token)
        return passed

    def _accept(self, *kinds: str) -> Token | None:
        return self._advance() if self.token.kind in kinds else None

    def _expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            raise self._unexpected()
        return self._advance()

    def _unexpected(self) -> ScriptError:
        kind, value, line = self.token
        if kind == "eof" or value == "\n":
            return ScriptError("the statement ends too early. Complete it, or continue it with `...`.", line)
        if kind in ("number", "rows"):
            found = "a number"
        elif len(value) == 1 and not value.isascii():
            found = f"the character {value!r} (U+{ord(value):04X}, perhaps pasted from a document)"
        else:
            found = repr(value[:40])
        return ScriptError(f"{found} is not expected here. Correct the line, or put % before it.", line)
