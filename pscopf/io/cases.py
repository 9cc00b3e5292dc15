"""From `network.case` to the reader that understands it."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pscopf.errors import InputError, suggestion
from pscopf.grid.case import Case
from pscopf.io.files import LIBRARIES, find_library_case, is_powsybl
from pscopf.io.inspection import Inspection
from pscopf.io.matpower.reader import read_m, read_mat
from pscopf.io.reactances import with_workable_reactances
from pscopf.study.schema import NetworkSettings

READ_WITH = ("snapshot", "wind_carriers", "limit_set", "breakers", "second_opinion")  # the keys that readers use
_FORMATS = (
    "Give a MATPOWER case (.m, .mat), a PSS/E case (.raw), a CGMES set (.zip, a folder), a UCTE or IIDM file, a "
    "PyPSA network (.nc, a CSV folder), a pandapower network (.json), or a PyPSA, pandapower or pypowsybl object."
)
_OTHER_FORMATS = {
    ".py": "a PYPOWER case is Python code, which is not run. Save it with pypower.api.savecase('grid.mat', case).",
    **dict.fromkeys((".sav", ".rawx"), "of PSS/E's files only RAW is read. Save the case as a .raw file."),
    ".p": "a pickle can run code, so it is not read. Save the network with pandapower.to_json.",
    ".pkl": "a pickle can run code, so it is not read. Save the network with pandapower.to_json.",
    ".h5": "PyPSA's HDF5 files are not read. Save the network with export_to_netcdf.",
    ".csv": "one table is not a grid. For a PyPSA network, give the folder that holds it.",
    **dict.fromkeys((".xlsx", ".xls"), f"this format is not read. {_FORMATS}"),
}


def read_case(settings: NetworkSettings) -> Case:
    """The grid as its source describes it, before the study scales it or adds to it."""
    # Readers compute on unchecked numbers, and refuse by name what comes out as NaN or infinite.
    with np.errstate(all="ignore"):
        case = _read(settings)
        return with_workable_reactances(settings.case if isinstance(settings.case, str) else case.network.name, case)


def _read(settings: NetworkSettings) -> Case:
    if not isinstance(settings.case, str):
        return _read_object(settings.case, settings)
    library, colon, name = settings.case.partition(":")
    if colon and library.lower() in LIBRARIES:
        return _read_path(find_library_case(library.lower(), name), settings)
    return _read_path(_existing(settings.case), settings)


def _existing(source: str) -> Path:
    path = Path(source)
    if os.path.exists(path):
        return path
    try:
        hint = suggestion(path.name[:100], os.listdir(path.parent))
    except (OSError, ValueError):
        hint = ""
    raise InputError(
        f"{source}: there is no such file.{hint} A case is a path, or a name such as matpower:case30 or "
        "pglib:case118_ieee."
    )


# The readers of other tools' networks are imported late, since they need pandas and a `.m` file does not.
def _read_path(path: Path, settings: NetworkSettings) -> Case:
    inspection, suffix = Inspection(settings.case), path.suffix.lower()
    if is_powsybl(path):
        from pscopf.io.powsybl.reader import read_files

        return read_files(inspection, path, settings)[0]
    _require_no_limit_set(inspection, settings)
    if path.is_dir() or suffix in (".nc", ".nc4"):
        from pscopf.io.pypsa.files import load_pypsa

        return _from_pypsa(inspection, load_pypsa(inspection, path), path.stem, settings)
    if suffix == ".json":
        from pscopf.io.pandapower.net import load_tables

        return _from_pandapower(inspection, load_tables(inspection, path), path.stem, settings)
    if suffix in _OTHER_FORMATS:
        inspection.fail(_OTHER_FORMATS[suffix])
    _require_no_snapshot(inspection, settings)
    if settings.wind_carriers:
        inspection.fail(
            "network.wind_carriers is for PyPSA, pandapower and pypowsybl networks. In a MATPOWER or PSS/E case, "
            "name each farm's `generator` in a [[wind]] table."
        )
    if suffix == ".raw":
        from pscopf.io.psse.reader import read_raw

        return read_raw(inspection, path)
    return (read_mat if suffix == ".mat" else read_m)(path, inspection.source)


def _read_object(network: Any, settings: NetworkSettings) -> Case:
    ancestry = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(network).__mro__}
    if ("pypowsybl", "Network") in ancestry:
        from pscopf.io.powsybl.reader import read_network

        inspection = Inspection(str(network.name or network.id))
        _require_no_snapshot(inspection, settings)
        return read_network(inspection, network, inspection.source, settings)
    _require_no_limit_set(Inspection("network.case"), settings)
    if ("pypsa", "Network") in ancestry:
        name = str(network.name or "PyPSA network")
        return _from_pypsa(Inspection(name), network, name, settings)
    if ("pandapower", "pandapowerNet") in ancestry:
        name = str(network.get("name") or "pandapower network")
        return _from_pandapower(Inspection(name), network, name, settings)
    raise InputError(f"network.case: a {type(network).__name__} object is not a grid. {_FORMATS}")


def _from_pandapower(inspection: Inspection, tables: Any, name: str, settings: NetworkSettings) -> Case:
    from pscopf.io.opinion import with_opinion
    from pscopf.io.pandapower.opinion import Pandapower
    from pscopf.io.pandapower.reader import convert_pandapower

    _require_no_snapshot(inspection, settings)
    case = convert_pandapower(inspection, tables, name, settings.wind_carriers)
    if settings.second_opinion == "off" or not find_spec("pandapower"):
        return case
    return with_opinion(inspection.source, case, Pandapower(tables, case), settings.second_opinion)


def _from_pypsa(inspection: Inspection, network: Any, name: str, settings: NetworkSettings) -> Case:
    from pscopf.io.opinion import with_opinion
    from pscopf.io.pypsa.opinion import Pypsa
    from pscopf.io.pypsa.reader import convert_pypsa

    case = convert_pypsa(inspection, network, name, settings)
    if settings.second_opinion == "off":
        return case
    return with_opinion(inspection.source, case, Pypsa(network, case, settings.snapshot), settings.second_opinion)


def _require_no_limit_set(inspection: Inspection, settings: NetworkSettings) -> None:
    if settings.limit_set is not None:
        inspection.fail("only CGMES and IIDM grids have limit sets. Remove network.limit_set.")


def _require_no_snapshot(inspection: Inspection, settings: NetworkSettings) -> None:
    if settings.snapshot is not None:
        inspection.fail("only PyPSA networks have snapshots, and CGMES files several times. Remove network.snapshot.")
