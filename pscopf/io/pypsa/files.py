"""Loading a netCDF file or a CSV folder with PyPSA's importer, and finding the edits that it would silently misread."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.io.components import quiet
from pscopf.io.files import MOST_PYPSA_BYTES, read_bytes, require_modest_size
from pscopf.io.inspection import Inspection
from pscopf.plugins import import_extra
from pscopf.text import decode, marked_encoding

_SWEEP = "holds the results of a pscopf sweep, and not a grid. Give the case that its study names."

AS_EXPORTED = "Save it as PyPSA does: UTF-8, commas between values, decimal points, and the header first."
# The tables that decide the answer, with the columns that each must have.
_NEEDED_COLUMNS = {
    "buses": (),
    **dict.fromkeys(("generators", "loads", "shunt_impedances", "storage_units", "stores"), ("bus",)),
    **dict.fromkeys(("lines", "transformers", "links"), ("bus0", "bus1")),
}
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none")


def load_pypsa(inspection: Inspection, path: Path) -> Any:
    if path.is_dir() and not (path / "buses.csv").is_file():
        if (path / "sweep.json").is_file():
            inspection.fail(_SWEEP)
        inspection.fail("is a folder without buses.csv. Give a case file, or a folder that PyPSA exported.")
    if path.is_file():
        _refuse_a_result(inspection, path)
    with quiet("pypsa"):
        pypsa = import_extra("pypsa", "pypsa", f"{inspection.source}: reading a PyPSA network")
    # PyPSA asks the internet for its newest version when it loads a file, unless told not to.
    with quiet("pypsa"), pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        try:
            if path.is_dir():
                _check_folder(inspection, path, network)
                network.import_from_csv_folder(path.absolute(), encoding="utf-8-sig")
            else:
                _import_netcdf(inspection, path, network)
        except InputError:
            raise
        except Exception as error:  # PyPSA, pandas and the netCDF libraries each raise their own
            reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            advice = AS_EXPORTED if path.is_dir() else "Export it again with network.export_to_netcdf."
            raise InputError(f"{inspection.source}: PyPSA cannot load it ({reason}). {advice}") from error
    return network


def _refuse_a_result(inspection: Inspection, path: Path) -> None:
    """Before PyPSA is asked for, since installing it would not help."""
    import xarray as xr

    require_modest_size(path, path.stat().st_size, MOST_PYPSA_BYTES)
    try:
        with xr.open_dataset(path.absolute(), create_default_indexes=False) as dataset:
            is_result = "pscopf_format" in dataset.attrs
    except Exception:  # A damaged file gets its message when PyPSA loads it.
        return
    if is_result:
        inspection.fail("is a result of pscopf, and not a grid. Give its study, or open it with pscopf.load_result.")


def _import_netcdf(inspection: Inspection, path: Path, network: Any) -> None:
    import xarray as xr

    with xr.open_dataset(path.absolute(), create_default_indexes=False) as dataset:
        if "buses_i" not in dataset.variables and {"status", "objective"} <= set(dataset.variables):
            inspection.fail(_SWEEP)
        if "buses_i" not in dataset.variables:
            inspection.fail("is not a PyPSA network. Give a file from network.export_to_netcdf.")
        require_modest_size(path, dataset.nbytes, MOST_PYPSA_BYTES)
    with xr.open_dataset(path.absolute()) as dataset:
        network.import_from_netcdf(dataset)


def _check_folder(inspection: Inspection, folder: Path, network: Any) -> None:
    files = sorted(file for file in folder.glob("*.csv") if file.is_file())
    require_modest_size(folder, sum(file.stat().st_size for file in files), MOST_PYPSA_BYTES)
    snapshots = _checked_snapshots(inspection, folder / "snapshots.csv") if folder / "snapshots.csv" in files else []
    for file in files:
        table, _, series = file.stem.partition("-")
        if table not in _NEEDED_COLUMNS or series.endswith("-pw"):
            continue
        defaults = network.components[table].defaults["default"].to_dict()
        _require_spelling(file, "attribute", [series], defaults)
        if not series:
            _check_components(inspection, file, defaults)
        elif (rows := [row[0] for _, row in _rows(file)][1:]) != snapshots and sorted(rows) == sorted(snapshots):
            # PyPSA pairs rows with snapshots by position.
            raise InputError(f"{file}: the rows are not in the order of snapshots.csv. Sort them alike.")


def _require_spelling(file: Path, what: str, words: list[str], known: Collection[str]) -> None:
    for word in words:
        meant = "_".join(word.lower().split())
        if word not in known and meant in known:
            raise InputError(f"{file}: PyPSA does not know the {what} '{word}'. Write '{meant}'.")


def _checked_snapshots(inspection: Inspection, file: Path) -> list[str]:
    header, *rows = (row for _, row in _rows(file))
    _require_spelling(file, "column", header[1:], ("snapshot", "objective", "stores", "generators", "weightings"))
    for cell in rows[0][:2] if rows else ():
        if re.match(r"\d\d?[./-]\d\d?[./-]\d\d", cell):
            problem = f"PyPSA reads '{cell[:40]}' month first where it can. Write 2030-01-31."
            inspection.note(Code.GRID, f"{file.name}: {problem}")
    return [row[0] for row in rows]


def _rows(file: Path) -> Iterator[tuple[int, list[str]]]:
    """The header, and then each row, with its line."""
    data = read_bytes(file, MOST_PYPSA_BYTES)
    if marked_encoding(data) not in (None, "utf-8"):
        raise InputError(f"{file}: is not UTF-8 text. {AS_EXPORTED}")
    reader = csv.reader(io.StringIO(decode(data, str(file))))
    rows = (row for row in reader if len(row) > 1 or "".join(row).strip())
    header = next(rows, None)
    if header is None:
        raise InputError(f"{file}: is empty. Remove it, or export the network again.")
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|="):
        raise InputError(f"{file}, line {reader.line_num}: the header has no commas. {AS_EXPORTED}")
    yield reader.line_num, header
    for row in rows:
        if len(row) != len(header) or not row[0].strip():
            problem = f"has {len(row)} values for {len(header)} columns" if row[0].strip() else "has no name"
            raise InputError(f"{file}, line {reader.line_num}: the row {problem}. {AS_EXPORTED}")
        yield reader.line_num, row


def _check_components(inspection: Inspection, file: Path, defaults: dict[str, Any]) -> None:
    """PyPSA gives its default to a column that it does not find, and to an empty cell."""
    rows = _rows(file)
    line, header = next(rows)
    if header[0].strip().lower() in defaults.keys() - {"name"}:
        raise InputError(f"{file}: the first column is '{header[0]}'. Put the names there.")
    _require_spelling(file, "column", header[1:], defaults)
    if missing := [column for column in _NEEDED_COLUMNS[file.stem] if column not in header]:
        raise InputError(f"{file}, line {line}: there is no column '{missing[0]}'. {AS_EXPORTED}")
    numeric = [(at, column) for at, column in enumerate(header) if isinstance(defaults.get(column), float)]
    blanks = defaultdict(list)
    for line, row in rows:
        for at, column in numeric:
            if row[at].strip().lower() in _BLANKS:
                blanks[column].append(row[0])
                continue
            try:
                float(row[at])
            except ValueError:
                problem = f"{column} is not a number, but '{row[at][:40]}'"
                raise InputError(f"{file}, line {line}: {problem}. Write it as in 1234.5.") from None
    for column, names in blanks.items():
        if math.isfinite(defaults[column]):
            problem = f"{column} is empty, so PyPSA's default of {defaults[column]:g} is used."
            inspection.warn(Code.GRID, f"{file.name}, row", names, problem)
