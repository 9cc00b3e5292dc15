"""The variables of a MAT-file of versions 5 to 7.

Decoded here, and not by `scipy.io.loadmat`, so that every size is checked before it is allocated and a
damaged file cannot crash compiled code.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pscopf.io.files import MOST_BYTES, MOST_NESTING, MOST_NUMBERS, MOST_TOKENS
from pscopf.io.inspection import Inspection
from pscopf.io.matpower.interpreter import cell_content

_HEADER = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX = 0x800
_SAVE_AGAIN = "Save it again with save('case.mat', 'mpc', '-v7')."

Element = tuple[int, memoryview]


def read_variables(inspection: Inspection, data: bytes) -> dict[str, Any]:
    """Values as the interpreter makes them. One that no case needs, such as a sparse matrix, is None."""
    order = _BYTE_ORDERS.get(data[_HEADER - 4 : _HEADER])
    if order is None:
        problem = "is a MAT-file of version 7.3" if data.startswith(b"MATLAB 7.3") else "is not a MAT-file"
        inspection.fail(f"{problem}; versions 5 to 7 are read. {_SAVE_AGAIN}")
    try:
        return dict(_Decoder(inspection, order).variables(memoryview(data)[_HEADER:]))
    except (ValueError, KeyError, struct.error, zlib.error):
        inspection.fail(f"the MAT-file is damaged or cut short. {_SAVE_AGAIN}")


class _Decoder:
    """Raises ValueError, or the error of the step that fails, on damaged data."""

    def __init__(self, inspection: Inspection, order: str) -> None:
        self.inspection = inspection
        self.order = order
        self.unpacked = self.elements = self.numbers = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                ((kind, body),) = self._elements(self._unpack(body))
            yield self._matrix((kind, body), depth=0)

    def _past(self, limit: str) -> NoReturn:
        self.inspection.fail(f"is past the limit of {limit}. Save the case alone, without other variables.")

    def _unpack(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, MOST_BYTES - self.unpacked + 1)
        self.unpacked += len(data)
        if self.unpacked > MOST_BYTES:
            self._past(f"{MOST_BYTES // 10**6} MB once unpacked")
        return memoryview(data)

    def _count(self, elements: int) -> None:
        self.elements += elements
        if self.elements > MOST_TOKENS:
            self._past(f"{MOST_TOKENS:,} elements")

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            self._count(1)
            kind, size = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # up to four bytes share their eight with the tag
                kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                position = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(position, len(data)):
                raise ValueError("an element is longer than what holds it")
            yield kind, data[start : start + size]

    def _numbers(self, element: Element) -> NDArray[Any]:
        numbers = np.frombuffer(element[1], self.order + _NUMBER_TYPES[element[0]])
        self.numbers += len(numbers)
        if self.numbers > MOST_NUMBERS:
            self._past(f"{MOST_NUMBERS:,} numbers")
        return numbers

    def _sizes(self, element: Element) -> list[int]:
        numbers = self._numbers(element)
        if numbers.dtype.kind == "f" or not 0 < len(numbers) <= MOST_NESTING or (numbers < 0).any():
            raise ValueError("not a list of sizes")
        return numbers.tolist()

    def _matrix(self, element: Element, depth: int) -> tuple[str, Any]:
        if depth > MOST_NESTING:
            self._past(f"{MOST_NESTING} levels of nesting")
        if element[0] != _MATRIX:
            raise ValueError("not a matrix")
        if not element[1]:
            return "", np.empty((0, 0))
        flags, *parts = self._elements(element[1])
        bits = self._sizes(flags)[0]
        kind = bits & 0xFF
        if kind == _OPAQUE:
            return "", None
        sizes, (_, name), *content = parts
        shape = self._sizes(sizes)
        value: Any = None
        if 0 in shape:
            value = np.empty((0, 0))
        elif len(shape) != 2 or bits & _COMPLEX:
            pass
        elif kind in _NUMERIC:
            (numbers,) = content
            value = self._numbers(numbers).astype(float).reshape(shape, order="F")
        elif kind == _CHAR:
            (characters,) = content
            value = self._text(characters, rows=shape[0])
        elif kind == _CELL:
            cells = [cell_content(self._matrix(cell, depth + 1)[1]) for cell in content]
            value = np.array(cells, dtype=object).reshape(shape, order="F")
        elif kind == _STRUCT and math.prod(shape) == 1:
            value = self._struct(content, depth)
        return bytes(name).decode("latin-1"), value

    def _struct(self, content: list[Element], depth: int) -> dict[str, Any]:
        lengths, (_, names), *fields = content
        (width,) = self._sizes(lengths)
        if len(names) != width * len(fields):
            raise ValueError("the fields do not match their names")
        value = {}
        for number, field in enumerate(fields):
            name = bytes(names[number * width : (number + 1) * width]).partition(b"\0")[0]
            value[name.decode("latin-1")] = self._matrix(field, depth + 1)[1]
        return value

    def _text(self, element: Element, rows: int) -> Any:
        kind, body = element
        end = "le" if self.order == "<" else "be"
        encodings = {2: "utf-8", _UTF8: "utf-8", 4: f"utf-16-{end}", _UTF16: f"utf-16-{end}"}
        text = bytes(body).decode(f"utf-32-{end}" if kind == _UTF32 else encodings[kind], errors="replace")
        if rows == 1:
            return text
        self._count(rows)
        return np.array([[text[row::rows]] for row in range(min(rows, len(text)))], dtype=object, ndmin=2)
