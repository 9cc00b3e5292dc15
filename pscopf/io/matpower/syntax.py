"""The part of MATLAB's grammar that case files use: from text to tokens, and from tokens to expression trees."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pscopf.grid.network import Floats
from pscopf.io.files import MOST_NESTING, MOST_NUMBERS, MOST_TOKENS

# Every repeat is possessive, so that no input can make a match backtrack.
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]*+)(?:
        (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?+)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<comment>[%\#][^\n]*+(?:\n[ \t]*+%(?!\{)[^\n]*+)*+)
      | (?P<continuation>\.\.\.[^\n]*+\n?)
      | (?P<newline>\n)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.)
      | (?P<eof>\Z))""",
    re.VERBOSE,
)
_TEXT = {"'": re.compile(r"'((?:[^'\n]++|'')*+)'"), '"': re.compile(r'"((?:[^"\n]++|"")*+)"')}
_PLAIN_ROW = re.compile(
    r"[ \t]*+[-+0-9.](?:[-+0-9.eE \t]++|,(?![ \t]*+,))*+(?:;?[ \t]*+(?:%(?!\{)[^\n]*+)?+\n|;|(?=\]))"
)
_PLAIN_ROWS = re.compile(f"(?:{_PLAIN_ROW.pattern})++")
_AT_ONCE = 200_000  # characters of such rows
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ENDS_VALUE = frozenset(("number", "name", "text", ")", "]", "}", "'", ".'"))
_STARTS_VALUE = frozenset(("number", "name", "text", "(", "[", "{", "~"))
_OCTAVE_SPELLINGS = {"!": "~", "!=": "~="}

_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "unary", "^ .^ ' .'")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}


class ScriptError(Exception):
    """A fault in a `.m` file. Callers add the line, if it is missing, and the file's name."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line = line


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "rows", "newline", "eof", or the symbol itself
    value: Any
    line: int


class Scanner:
    """Yields tokens. Inside `[]` and `{}`, spaces between values become commas and line ends semicolons."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.position, self.line = 0, 1
        self.brackets: list[Token] = []
        self.numbers = self.irregular_until = 0
        self.tokens = MOST_TOKENS if text.count("\n") > MOST_TOKENS else 0  # to refuse so many lines unscanned

    def __iter__(self) -> Iterator[Token]:
        previous, spaced = "newline", False
        while previous != "eof":
            inside = self.brackets[-1].kind if self.brackets else ""
            if inside == "[" and previous in ("[", ";", "rows") and (rows := self._plain_rows()):
                previous = "rows"
                yield rows
                continue
            self._count()
            match = _TOKEN.match(self.text, self.position)
            assert match and match.lastgroup  # the pattern matches at every position
            kind, value, line = match.lastgroup, match[match.lastgroup], self.line
            spaced = spaced or bool(match["space"]) or kind == "continuation"
            self._move_to(self._comment_end(match) if kind == "comment" else match.end())
            if kind in ("comment", "continuation"):
                continue
            in_table = inside in ("[", "{")
            follows_value = previous in _ENDS_VALUE
            if value == '"' or (value == "'" and (not follows_value or (spaced and in_table))):
                kind, value = "text", self._quoted(value)
            elif kind == "number":
                value = float(value.lower().replace("d", "e"))
            elif kind == "symbol":
                kind = _OCTAVE_SPELLINGS.get(value, value)
            elif kind == "newline" and in_table:
                kind = ";"
            if in_table and spaced and follows_value and self._starts_value(kind):
                yield Token(",", ",", line)
            token = Token(kind, value, line)
            self._match_brackets(token)
            yield token
            previous, spaced = kind, False

    def _starts_value(self, kind: str) -> bool:
        # [1 -2] holds two values, and [1 - 2] one.
        if kind in ("+", "-"):
            return not self.text[self.position : self.position + 1].isspace()
        return kind in _STARTS_VALUE

    def _move_to(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def _plain_rows(self) -> Token | None:
        """Equally long rows of bare numbers, which are nearly all of a case, as one token that NumPy reads."""
        pattern = _PLAIN_ROW if self.position < self.irregular_until else _PLAIN_ROWS
        if not (match := pattern.match(self.text, self.position, self.position + _AT_ONCE)):
            return None
        rows = re.sub("%.*", "", match[0]).replace(",", " ").replace(";\n", "\n").replace(";", "\n")
        try:
            token = Token("rows", np.loadtxt(rows.split("\n"), ndmin=2), self.line)
        except ValueError:  # they are then taken one by one
            self.irregular_until = max(self.irregular_until, match.end())
            return None
        self._count(token.value.size, len(token.value))
        self._move_to(match.end())
        return token

    def _count(self, numbers: int = 0, tokens: int = 1) -> None:
        self.tokens += tokens
        self.numbers += numbers
        if self.tokens > MOST_TOKENS or self.numbers > MOST_NUMBERS:
            raise ScriptError(
                f"the file is past the limit of {MOST_TOKENS:,} tokens and rows, or {MOST_NUMBERS:,} "
                "numbers. Remove the tables that the study does not need.",
                self.line,
            )

    def _quoted(self, quote: str) -> str:
        match = _TEXT[quote].match(self.text, self.position - 1)
        if not match:
            raise ScriptError(f"a text is not closed. Add the missing {quote}.", self.line)
        self.position = match.end()
        return match[1].replace(quote * 2, quote)

    def _comment_end(self, comment: re.Match[str]) -> int:
        """It may open a `%{ ... %}` block, whose marks stand alone on their lines and may nest."""
        opening = _BLOCK_MARK.match(self.text, comment.start())
        if not opening or opening[1] != "{":
            return comment.end()
        depth = 0
        for mark in _BLOCK_MARK.finditer(self.text, comment.start()):
            self._count()
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                return mark.end()
        raise ScriptError("the block comment is not closed. Add %} on a line of its own.", self.line)

    def _match_brackets(self, token: Token) -> None:
        if token.kind in _CLOSERS:
            self.brackets.append(token)
            if len(self.brackets) > MOST_NESTING:
                raise too_deep(token.line)
        elif self.brackets and token.kind in (")", "]", "}", "eof", "="):
            opening = self.brackets.pop()
            if token.kind != _CLOSERS[opening.kind]:
                reached = "the end of the file" if token.kind == "eof" else f"line {token.line}"
                raise ScriptError(
                    f"this {opening.kind} is still open at {reached}. "
                    f"Add the missing {_CLOSERS[opening.kind]}, or check that the file is whole.",
                    opening.line,
                )


def too_deep(line: int = 0) -> ScriptError:
    return ScriptError(f"nesting is past the limit of {MOST_NESTING} levels. Write it more plainly.", line)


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


class Parser:
    """Reads expressions. The interpreter adds statements, which it runs as it reads them."""

    def __init__(self, text: str) -> None:
        self.tokens = iter(Scanner(text))
        self.token = next(self.tokens)
        self.depth = 0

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
                table.rows.append((line, [block.value]))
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
            what = "a number"
        elif len(value) == 1 and not value.isascii():
            what = f"the character {value!r} (U+{ord(value):04X}, perhaps pasted from a document)"
        else:
            what = repr(value[:40])
        return ScriptError(f"{what} is not expected here. Correct the line, or put % before it.", line)
