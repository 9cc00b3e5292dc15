"""The cells of a CSV, xlsx or Parquet file. The kind is told by the content, not the file's name."""

import csv
import io
import os
import re
import stat
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from pscopf.errors import InputError, PscopfError, listing, suggestion
from pscopf.io.tables.cells import WantedColumns
from pscopf.io.tables.layout import COMMENT, HEADER_WITHIN, Cells, FileRows, Header, arrange, body_width, find_header
from pscopf.study.uncertainty import TableFormat
from pscopf.text import decode, marked_encoding

MOST_BYTES = 256 * 2**20
MOST_UNPACKED_BYTES = 1024 * 2**20
MOST_CELLS = 25_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 16_384

_DELIMITERS = ("\t", ";", ",", "|")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gb18030", "cp949", "cp950"),
)
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"\x89HDF": "a netCDF or HDF5 file",
}


def read_cells(path: str, names: WantedColumns, form: TableFormat) -> Cells:
    content = read_file(path, names, form)
    return content if isinstance(content, Cells) else arrange(content, names, form.header)


def read_file(path: str, names: WantedColumns, form: TableFormat) -> FileRows | Cells:
    """A Parquet file is a table already. In the rows of any other, the table is still to be found."""
    data = _read_bytes(path)
    for start, kind in _OTHER_KINDS.items():
        if data.startswith(start):
            raise InputError(f"{path}: is {kind}. Save it as plain CSV, xlsx or Parquet.")
    if data.startswith(b"PK\x03\x04"):
        with _damaged(path, "an xlsx workbook"):
            return _workbook(data, path, names, form.sheet)
    if data.startswith(b"PAR1"):
        with _damaged(path, "a Parquet file"):
            return _parquet(data, path)
    return _delimited(_text(data, path, names, form.encoding), path, names)


def _read_bytes(path: str) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a regular file. Give a CSV, xlsx or Parquet file.")
        _at_most(path, status.st_size, MOST_BYTES, "bytes")
        with open(path, "rb") as file:
            return file.read()
    except FileNotFoundError:
        folder, name = os.path.split(path)
        near = ""
        with suppress(OSError):
            near = suggestion(name, os.listdir(folder or "."))
        raise InputError(f"{path}: no such file. A study's paths are relative to the study.{near}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None


def _at_most(origin: str, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{origin}: is past the limit of {most:,} {what}. Keep only the part you need.")


def _check_size(origin: str, rows: int, columns: int, cells: int) -> None:
    _at_most(origin, rows, MOST_ROWS, "rows")
    _at_most(origin, columns, MOST_COLUMNS, "columns")
    _at_most(origin, cells, MOST_CELLS, "cells")


@contextmanager
def _damaged(path: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            yield
    except PscopfError:
        raise
    except Exception as error:  # the libraries raise a dozen kinds for a damaged file
        cure = "Save it again as CSV, xlsx or Parquet."
        raise InputError(f"{path}: cannot be read as {kind} ({error}). {cure}") from error


def _text(data: bytes, path: str, names: WantedColumns, encoding: str | None) -> str:
    try:
        return decode(data, path, encoding)
    except InputError as error:
        if encoding or marked_encoding(data) or b"\0" in data:
            raise
        # Digits are the same in every code page, so any page under which all the names are found will do.
        for page in _CODE_PAGES:
            head = decode(data[: 2**20].decode(page, "replace").encode(), path)
            if _delimiter(head, names)[1] >= max(len(names.names), 1):
                return decode(data.decode(page, "replace").encode(), path)
        if all(name.isascii() for name in names.names):
            return decode(data, path, "latin-1")
        raise InputError(f'{error} Or name its code page under [uncertainty]: `encoding = "cp1252"`.') from None


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str, names: WantedColumns) -> tuple[str, int]:
    """The delimiter under which a header holds the most names, and how many that is."""
    declared = _DECLARED_DELIMITER.match(text)
    choices = [declared[1].replace('"', ",")] if declared else [*_DELIMITERS, " "]
    lines = list(islice(io.StringIO(text[: 2**21]), HEADER_WITHIN))
    # Those that occur nowhere all read the lines alike, so the first of them will do.
    absent = [delimiter for delimiter in choices if delimiter != " " and not any(delimiter in line for line in lines)]
    choices = [delimiter for delimiter in choices if delimiter not in absent[1:]]
    scores: dict[str, Header] = {}
    splits: list[str] = []
    for delimiter in choices:
        # Spaces are the last resort, and must show every name, since any title or date holds some.
        if delimiter == " " and scores and (splits or max(scores.values()).names):
            break
        rows = []
        with suppress(csv.Error):
            for row in _reader(lines, delimiter):
                rows.append(row[:MOST_COLUMNS])
        score = find_header(rows, names)
        if delimiter != " " or score.names == len(names.names) or not scores:
            scores[delimiter] = score
            splits += [delimiter] * (body_width(rows) > 1)
    best = max(scores, key=lambda delimiter: scores[delimiter][:4])
    # If no name is found, take the first that splits the rows. Commas come late, since numbers hold them too.
    return splits[0] if splits and not scores[best].names else best, scores[best].names


def _delimited(text: str, path: str, names: WantedColumns) -> FileRows:
    if '"' in text:  # A quote in a comment opens no cell.
        text = re.sub(rf"(?m)^(?={COMMENT.pattern}).*", lambda line: line[0].replace('"', ""), text)
    delimiter = _delimiter(text, names)[0]
    lines = text.count("\n")
    _check_size(path, lines, 0, lines + (text.count(delimiter) if delimiter != " " else 0))
    if declared := _DECLARED_DELIMITER.match(text):
        text = text[declared.end() - 1 :]
    reader = _reader(io.StringIO(text), delimiter)
    rows: list[list[str]] = []
    numbers, last = [], 0
    # A cell that spans lines of data, as one does after a stray quote.
    takes_in_data = re.compile(rf"\n[^\n]{{0,200}}?\d{re.escape(delimiter)} ?[-+]?\d").search
    try:
        for row in reader:
            rows.append(row)
            numbers.append(last + 1)
            last = reader.line_num
            if last > numbers[-1] and any(map(takes_in_data, row)):
                place = f"{path}, line {numbers[-1]}"
                raise InputError(f"{place}: a quote opens here and takes in the lines below. Close or delete it.")
    except csv.Error as error:
        raise InputError(f"{path}, line {last + 1}: {error}. Look for a quote that is not closed.") from None
    widest = max(map(len, rows), default=0)
    _check_size(path, len(rows), widest, len(rows) * widest)
    return FileRows(path, rows, numbers, delimiter, [])


def _workbook(data: bytes, path: str, names: WantedColumns, sheet: str | None) -> FileRows:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    _at_most(path, unpacked, MOST_UNPACKED_BYTES, "bytes once unpacked")
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        sheets = {each.title: each for each in book.worksheets}
        if sheet is not None and sheet not in sheets:
            raise InputError(f"{path}: has no sheet '{sheet}', only {listing(sheets)}.{suggestion(sheet, sheets)}")
        scores = {
            title: find_header(list(islice(_sheet_rows(sheets[title], path), HEADER_WITHIN)), names)
            for title in ([sheet] if sheet is not None else sheets)
        }
        title = max(scores, key=lambda title: scores[title][:4])
        rivals = [other for other, score in scores.items() if 0 < score.names == scores[title].names]
        if not names.names:  # any sheet has a first column
            rivals = [other for other, score in scores.items() if score.cells >= max(names.positions, default=2)]
            title = rivals[0] if rivals else title
        if len(rivals) > 1:
            raise InputError(
                f"{path}: the sheets {listing(rivals)} all have the columns wanted. "
                f'Choose one under [uncertainty]: `sheet = "{rivals[0]}"`.'
            )
        origin = path if len(sheets) == 1 else f"{path}, sheet '{title}'"
        rows = list(_sheet_rows(sheets[title], origin))
    others = [other for other, score in scores.items() if score.cells and other != title]
    unread = [f"{path}: read the sheet '{title}', and not {listing(others)}."] if others else []
    return FileRows(origin, rows, range(1, len(rows) + 1), None, unread)


def _sheet_rows(sheet: Any, origin: str) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    widest = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_sheet_cell(value) for value in row]
        while cells and cells[-1] == "":
            cells.pop()
        widest = max(widest, len(cells))
        _check_size(origin, count, widest, count * widest if cells else 0)
        yield cells


def _sheet_cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, time):
        return _sheet_cell(datetime.combine(date.min, value) - datetime.min)
    if isinstance(value, datetime):
        # A sheet keeps times as fractions of a day, so a filled-down 01:00 may be 00:59:59.999.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    return value if type(value) in (int, float) else str(value)


def _parquet(data: bytes, path: str) -> Cells:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    rows, width = file.metadata.num_rows, file.metadata.num_columns
    _check_size(path, rows, width, rows * width)
    if not rows:
        raise InputError(f"{path}: has no rows.")
    table = file.read(use_threads=False)
    columns = []
    for column in table.columns:
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            columns.append(column.to_numpy().astype(float))
            continue
        try:
            columns.append(column.cast(pa.string()).fill_null("").to_pylist())
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            columns.append([f"<{column.type}>"] * rows)
    header = ["" if name.startswith("__index_level_") else name.strip() for name in table.column_names]
    return Cells(path, header, columns, range(1, rows + 1))
