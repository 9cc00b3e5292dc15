"""The text of a grid file, in whichever encoding an editor saved it."""

import re
from pathlib import Path

from pscopf.findings import Code
from pscopf.io.case_limits import read_bytes
from pscopf.io.inspection import Inspection
from pscopf.text import decode, marked_encoding

# How "surrogateescape" keeps the bytes that are not UTF-8.
_STRAY_OUTSIDE_COMMENT = re.compile("^[^%\n\udc80-\udcff]*+[\udc80-\udcff]", re.MULTILINE)
_STRAYS = re.compile("[\udc80-\udcff]+")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_case_text(inspection: Inspection, path: Path) -> str:
    data = read_bytes(path)
    if not marked_encoding(data) and not _is_utf8(data):
        # Code pages agree on ASCII, so a wrong guess can spoil a name but never a number.
        text = data.decode("utf-8", "surrogateescape")
        if stray := _STRAY_OUTSIDE_COMMENT.search(text):
            line = text.count("\n", 0, stray.start()) + 1
            inspection.note(
                Code.GRID,
                f"line {line} is not UTF-8, and is read as Windows-1252. If names look wrong, save the file as UTF-8.",
            )
        data = _STRAYS.sub(lambda run: run[0].translate(_WINDOWS_1252), text).encode("utf-8")
    return decode(data, inspection.source)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True
