"""Loading a netCDF file or a CSV folder with PyPSA's own importer."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pscopf.errors import InputError
from pscopf.io.case_limits import MOST_PYPSA_BYTES, require_modest_size
from pscopf.io.inspection import Inspection
from pscopf.io.pypsa.folder import AS_EXPORTED, check_folder

_SWEEP = "holds the results of a pscopf sweep, and not a grid. Give the case that its study names."


def load_pypsa(inspection: Inspection, path: Path) -> Any:
    if path.is_dir() and (path / "sweep.json").is_file() and not (path / "buses.csv").is_file():
        inspection.fail(_SWEEP)
    if path.is_dir() and not (path / "buses.csv").is_file():
        inspection.fail("is a folder without buses.csv. Give a case file, or a folder that PyPSA exported.")
    try:
        with quiet():
            import pypsa
    except ImportError:
        inspection.fail("reading a PyPSA network needs PyPSA. Run `pip install pypsa`.")
    # PyPSA asks the internet for its newest version when it loads a file, unless told not to.
    with quiet(), pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        try:
            if path.is_dir():
                check_folder(inspection, path, network)
                network.import_from_csv_folder(path.absolute(), encoding="utf-8-sig")
            else:
                _import_netcdf(inspection, path, network)
        except InputError:
            raise
        except Exception as error:  # PyPSA, pandas and the netCDF libraries each raise their own
            reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            cure = AS_EXPORTED if path.is_dir() else "Export it again with network.export_to_netcdf."
            raise InputError(f"{inspection.source}: PyPSA cannot load it ({reason}). {cure}") from error
    return network


@contextmanager
def quiet() -> Iterator[None]:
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
        if "pscopf_format" in dataset.attrs:
            inspection.fail("is a result of pscopf, and not a grid. Give the case that its study names.")
        if "buses_i" not in dataset.variables and {"status", "objective"} <= set(dataset.variables):
            inspection.fail(_SWEEP)
        if "buses_i" not in dataset.variables:
            inspection.fail("is not a PyPSA network. Give a file from network.export_to_netcdf.")
        require_modest_size(path, dataset.nbytes, MOST_PYPSA_BYTES)
    with xr.open_dataset(path.absolute()) as dataset:
        network.import_from_netcdf(dataset)
