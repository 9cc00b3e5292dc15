"""Loading a netCDF file or a CSV folder with PyPSA's own importer, and checking what it would misread."""

import csv
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pscopf.errors import InputError
from pscopf.readers.case_limits import MOST_PYPSA_BYTES, read_bytes, require_modest_size
from pscopf.readers.inspection import Inspection
from pscopf.readers.text import decode, marked_encoding

# The tables that decide the answer, with the columns without which a table cannot be PyPSA's.
_NEEDED_COLUMNS = {
    "buses": (),
    "snapshots": (),
    "generators": ("bus",),
    "loads": ("bus",),
    "shunt_impedances": ("bus",),
    "lines": ("bus0", "bus1"),
    "transformers": ("bus0", "bus1"),
    "links": ("bus0", "bus1"),
}
_AS_EXPORTED = "Save it as PyPSA does: UTF-8, commas between values, decimal points, and the header first."


def load_pypsa(inspection: Inspection, path: Path) -> Any:
    if path.is_dir() and not (path / "buses.csv").is_file():
        inspection.fail("is a folder without buses.csv. Give a case file, or a folder that PyPSA exported.")
    try:
        with _quiet():
            import pypsa
    except ImportError:
        inspection.fail('reading a PyPSA network needs PyPSA. Run pip install "pscopf[pypsa]".')
    # PyPSA asks the internet for its newest version when it loads a file, unless told not to.
    with _quiet(), pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        try:
            if path.is_dir():
                _check_folder(path, network)
                network.import_from_csv_folder(path.absolute(), encoding="utf-8-sig")
            else:
                _import_netcdf(inspection, path, network)
        except InputError:
            raise
        except Exception as error:  # PyPSA, pandas and the netCDF libraries each raise their own
            reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            cure = _AS_EXPORTED if path.is_dir() else "Export it again with network.export_to_netcdf."
            raise InputError(f"{inspection.source}: PyPSA cannot load it ({reason}). {cure}") from error
    return network


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep PyPSA's remarks off the terminal, and stop it from configuring the user's logging."""
    logger, root, sink = logging.getLogger("pypsa"), logging.getLogger(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    root.addHandler(sink)  # logging.basicConfig does nothing while the root has a handler
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        root.removeHandler(sink)
        logger.setLevel(level)


def _import_netcdf(inspection: Inspection, path: Path, network: Any) -> None:
    import xarray as xr

    require_modest_size(path, path.stat().st_size, MOST_PYPSA_BYTES)
    with xr.open_dataset(path.absolute(), create_default_indexes=False) as dataset:
        if "buses_i" not in dataset.variables:
            inspection.fail("is not a PyPSA network. Give a file from network.export_to_netcdf.")
        require_modest_size(path, dataset.nbytes, MOST_PYPSA_BYTES)
    with xr.open_dataset(path.absolute()) as dataset:
        network.import_from_netcdf(dataset)


def _check_folder(folder: Path, network: Any) -> None:
    """PyPSA gives a column that it does not find its default, so a changed header would pass unseen."""
    files = sorted(file for file in folder.glob("*.csv") if file.is_file())
    require_modest_size(folder, sum(file.stat().st_size for file in files), MOST_PYPSA_BYTES)
    for file in files:
        table, _, series = file.stem.partition("-")
        if table in _NEEDED_COLUMNS and not series.endswith("-pw"):
            static = not series and table != "snapshots"
            attributes = set(network.components[table].defaults.index) if static else set()
            _check_table(file, _NEEDED_COLUMNS[table] if static else (), attributes)


def _check_table(file: Path, needed: tuple[str, ...], attributes: set[str]) -> None:
    data = read_bytes(file, MOST_PYPSA_BYTES)
    if marked_encoding(data) not in (None, "utf-8"):
        raise InputError(f"{file}: is not UTF-8 text. {_AS_EXPORTED}")
    rows = csv.reader(io.StringIO(decode(data, str(file))))
    header = next(filter(None, rows), [""])
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|="):
        raise InputError(f"{file}, line {rows.line_num}: the header has no commas. {_AS_EXPORTED}")
    if attributes and header[0].strip().lower() in attributes - {"name"}:
        raise InputError(f"{file}: the first column is '{header[0]}'. Put the names there.")
    for column in header[1:]:
        meant = "_".join(column.lower().split())
        if column not in attributes and meant in attributes:
            raise InputError(f"{file}: PyPSA does not know the column '{column}'. Write '{meant}'.")
    if missing := [column for column in needed if column not in header]:
        raise InputError(f"{file}, line {rows.line_num}: there is no column '{missing[0]}'. {_AS_EXPORTED}")
    for row in filter(None, rows):
        if len(row) != len(header) or not row[0].strip():
            problem = f"has {len(row)} values for {len(header)} columns" if row[0].strip() else "has no name"
            raise InputError(f"{file}, line {rows.line_num}: the row {problem}. {_AS_EXPORTED}")
