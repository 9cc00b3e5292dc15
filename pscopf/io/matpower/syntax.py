"""The part of MATLAB's grammar that case files use: from text to tokens, and from tokens to a tree."""

import re
from array import array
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
      | (?P<comment>[%\#][^\n]*+)
      | (?P<continuation>\.\.\.[^\n]*+\n?)
      | (?P<newline>\n)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.)
      | (?P<eof>\Z))""",
    re.VERBOSE,
)
_TEXT = {"'": re.compile(r"'((?:[^'\n]++|'')*+)'"), '"': re.compile(r'"((?:[^"\n]++|"")*+)"')}
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]{1,100000}+)(?:;?[ \t]*+(?:%(?!\{)[^\n]*+)?+(\n)|;|(?=\]))")
_PLAIN_LINES = re.compile(r"(?:[ \t]*+[-+0-9.][-+0-9.eE \t]{0,2000}+;?[ \t]*+(?:%(?!\{)[^\n]*+)?+\n){16,5000}+")
_COMMENT_LINES = re.compile(r"(?:\n[ \t]*+%(?!\{)[^\n]*+)*+")
_EMPTY_CELL = re.compile(r"(?:^|,)[ \t]*+,")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ENDS_VALUE = frozenset(("number", "name", "text", ")", "]", "}", "'", ".'"))
_STARTS_VALUE = frozenset(("number", "name", "text", "(", "[", "{", "~"))
_OCTAVE_SPELLINGS = {"!": "~", "!=": "~="}

SAVE_AS_NUMBERS = "Run the file in MATLAB or Octave, and write the result with savecase."

_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "unary", "^ .^ ' .'")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_SEPARATORS = (";", ",", "newline")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")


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
        self.position = 0
        self.line = 1
        self.brackets: list[Token] = []
        self.tokens = 0
        self.numbers = 0
        self.irregular_until = 0
        if text.count("\n") > MOST_TOKENS:  # no need to scan so many lines to refuse them
            self.tokens = MOST_TOKENS

    def __iter__(self) -> Iterator[Token]:
        previous, spaced = "newline", False
        while previous != "eof":
            inside = self.brackets[-1].kind if self.brackets else ""
            if inside == "[" and previous in ("[", ";", "rows") and (rows := self._plain_lines() or self._plain_rows()):
                previous = "rows"
                yield rows
                continue
            self._count()
            match = _TOKEN.match(self.text, self.position)
            assert match and match.lastgroup  # the pattern matches at every position
            kind, value = match.lastgroup, match[match.lastgroup]
            spaced = spaced or bool(match["space"])
            self.position = match.end()
            if kind == "comment":
                self._skip_block(match.start())
                self._skip_comment_lines()
                continue
            if kind == "continuation":
                self.line, spaced = self.line + 1, True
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
                yield Token(",", ",", self.line)
            token = Token(kind, value, self.line)
            self._match_brackets(token)
            yield token
            self.line += value == "\n"
            previous, spaced = kind, False

    def _starts_value(self, kind: str) -> bool:
        # [1 -2] holds two values, and [1 - 2] one.
        if kind in ("+", "-"):
            return not self.text[self.position : self.position + 1].isspace()
        return kind in _STARTS_VALUE

    def _plain_lines(self) -> Token | None:
        """Many lines with one row of bare numbers each, which NumPy reads several times faster."""
        if self.position < self.irregular_until or not (match := _PLAIN_LINES.match(self.text, self.position)):
            return None
        try:
            values = np.loadtxt(match[0].replace(";", " ").split("\n"), comments="%", ndmin=2)
        except ValueError:
            self.irregular_until = match.end()
            return None
        self._count(values.size, len(values))
        self.position, self.line = match.end(), self.line + len(values)
        return Token("rows", (values, values.shape[1]), self.line - len(values))

    def _plain_rows(self) -> Token | None:
        """Equally long rows of bare numbers, which are nearly all of a case, as one token."""
        numbers, width, first_line = array("d"), 0, self.line
        while match := _PLAIN_ROW.match(self.text, self.position):
            row = match[1]
            if "," in row:
                if _EMPTY_CELL.search(row):
                    break
                row = row.replace(",", " ")
            try:
                values = list(map(float, row.split()))
            except ValueError:
                break
            if not values or (width and len(values) != width):
                break
            width = len(values)
            numbers.fromlist(values)
            self._count(width)
            self.position = match.end()
            self.line += bool(match[2])
        return Token("rows", (numbers, width), first_line) if width else None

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

    def _skip_comment_lines(self) -> None:
        if match := _COMMENT_LINES.match(self.text, self.position):
            self.position, self.line = match.end(), self.line + match[0].count("\n")

    def _skip_block(self, start: int) -> None:
        """Skip a `%{ ... %}` comment, whose marks stand alone on their lines and may nest."""
        opening = _BLOCK_MARK.match(self.text, start)
        if not opening or opening[1] != "{":
            return
        depth = 0
        for mark in _BLOCK_MARK.finditer(self.text, start):
            self._count()
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self.line += self.text.count("\n", start, mark.end())
                self.position = mark.end()
                return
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
            what = "a number"
        elif len(value) == 1 and not value.isascii():
            what = f"the character {value!r} (U+{ord(value):04X}, perhaps pasted from a document)"
        else:
            what = repr(value[:40])
        return ScriptError(f"{what} is not expected here. Correct the line, or put % before it.", line)
