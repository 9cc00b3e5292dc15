"""Splitting the text of a `.m` file into tokens, in one pass."""

import re
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pscopf.io.case_limits import MOST_NESTING, MOST_NUMBERS, MOST_TOKENS


class ScriptError(Exception):
    """A fault in a `.m` file. Whoever knows the line or the file's name adds it."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line = line


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "rows", "newline", "eof", or the symbol itself
    value: Any
    line: int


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
