"""The text of a grid file, in whichever encoding an editor saved it."""

from pathlib import Path

from pscopf.readers.case_limits import read_bytes
from pscopf.readers.text import decode, marked_encoding


def read_case_text(path: Path) -> str:
    data = read_bytes(path)
    if not marked_encoding(data) and not data.isascii():
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            # Code pages agree on ASCII, so a wrong guess can spoil a name's accents but never a number.
            data = data.decode("cp1252", errors="replace").encode("utf-8")
    return decode(data, str(path))
