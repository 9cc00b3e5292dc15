"""The grid formats, and the way from `network.case` to the reader of its format."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pscopf.errors import InputError, suggestion
from pscopf.grid.case import Case
from pscopf.io.files import GridSource, Reading, case_path, cgmes_files
from pscopf.io.inspection import Inspection
from pscopf.study.schema import NetworkSettings, is_pypower

READ_WITH = ("snapshot", "wind_carriers", "limit_set", "breakers", "second_opinion")  # the keys that readers use
_GIVE_A_GRID = (
    "Give a MATPOWER case (.m, .mat), a PSS/E case (.raw), a CGMES set (.zip, a folder), a UCTE or IIDM file, a "
    "PyPSA network (.nc, a CSV folder), a pandapower network (.json), a PyPSA, pandapower or pypowsybl object, "
    "a PYPOWER dictionary, a pscopf.Grid, or a result's `network`."
)
_OTHER_FORMATS = {
    ".py": "a PYPOWER case is Python code, which is not run. Save it with pypower.api.savecase('grid.mat', case), "
    "or in Python give its dictionary as the case.",
    **dict.fromkeys((".sav", ".rawx"), "of PSS/E's files only RAW is read. Save the case as a .raw file."),
    ".p": "a pickle can run code, so it is not read. Save the network with pandapower.to_json.",
    ".pkl": "a pickle can run code, so it is not read. Save the network with pandapower.to_json.",
    ".h5": "PyPSA's HDF5 files are not read. Save the network with export_to_netcdf.",
    ".csv": "one table is not a grid. For a PyPSA network, give the folder that holds it.",
    **dict.fromkeys((".xlsx", ".xls"), f"this format is not read. {_GIVE_A_GRID}"),
}

_UNSUPPORTED_KEYS = {
    "limit_set": "only CGMES and IIDM grids have limit sets. Remove network.limit_set.",
    "snapshot": "only PyPSA networks have snapshots, and CGMES files several times. Remove network.snapshot.",
    "wind_carriers": "network.wind_carriers is for PyPSA, pandapower and pypowsybl networks. In a MATPOWER or PSS/E "
    "case, name each farm's `generator` in a [[wind]] table.",
}


@dataclass(frozen=True)
class Format:
    """One tool's grids. Its folder holds these modules:

    `reader`, with `read(GridSource) -> Reading`, which also asks the tool for a second opinion where there is one;
    `writer`, with `SUFFIXES`, `updated` and `save`; and
    `electrical`, with `read_electrical`, unless the reader returns an `ElectricalCase`.
    """

    owner: str
    folder: str
    suffixes: tuple[str, ...]
    keys: tuple[str, ...] = ()  # those of `_UNSUPPORTED_KEYS` that it does support
    network_class: tuple[str, ...] = ()  # the package, and then the names of its network objects' classes
    holds_periods: bool = False  # whether a copy can hold several

    def module(self, name: str) -> Any:
        """Imported late, since most need pandas and a `.m` file does not."""
        return import_module(f"pscopf.io.{self.folder}.{name}")


MATPOWER = Format("MATPOWER", "matpower", (".m", ".mat"))
PSSE = Format("PSS/E", "psse", (".raw",))
PANDAPOWER = Format("pandapower", "pandapower", (".json",), ("wind_carriers",), ("pandapower", "pandapowerNet"))
PYPSA = Format("PyPSA", "pypsa", (".nc", ".nc4"), ("snapshot", "wind_carriers"), ("pypsa", "Network"), True)
_POWSYBL_SUFFIXES = (".xiidm", ".iidm", ".jiidm", ".biidm", ".uct", ".ucte", ".xml", ".zip")
POWSYBL = Format("pypowsybl", "powsybl", _POWSYBL_SUFFIXES, tuple(_UNSUPPORTED_KEYS), ("pypowsybl", "Network"))
PYTHON = Format("pscopf", "python", (), (), ("pscopf", "Grid", "Network"))  # it has only a reader
FORMATS = (MATPOWER, PSSE, PANDAPOWER, PYPSA, POWSYBL, PYTHON)


def format_of_file(path: Path) -> Format:
    """A file with an unknown suffix is taken to be MATPOWER's."""
    if path.is_dir():
        return POWSYBL if cgmes_files(path) and not (path / "buses.csv").exists() else PYPSA
    if path.name.lower().removesuffix(".gz").removesuffix(".bz2").endswith(POWSYBL.suffixes):
        return POWSYBL
    return next((each for each in FORMATS if path.suffix.lower() in each.suffixes), MATPOWER)


def format_of_object(network: Any) -> Format | None:
    ancestry = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(network).__mro__}
    owners = (each for each in FORMATS for name in each.network_class[1:] if (each.network_class[0], name) in ancestry)
    return next(owners, MATPOWER if is_pypower(network) else None)


def read_case(settings: NetworkSettings) -> Case:
    """The grid as its source describes it, before the study scales it or adds to it."""
    return read_grid(settings).case


def read_grid(settings: NetworkSettings, time: str | None = None) -> Reading:
    """`time` is as in `GridSource`."""
    format, source = _file_source(settings, time) if isinstance(settings.case, str) else _object_source(settings)
    for key, problem in _UNSUPPORTED_KEYS.items():
        if key not in format.keys and getattr(settings, key) not in (None, ()):
            origin = "network.case" if key == "limit_set" and not source.path else source.inspection.source
            raise InputError(f"{origin}: {problem}")
    # Readers compute on unchecked numbers, and refuse by name what comes out as NaN or infinite.
    with np.errstate(all="ignore"):
        reading = format.module("reader").read(source)
        network = replace(reading.case.network, lines=source.inspection.workable(reading.case.network.lines))
    return replace(reading, case=replace(reading.case, network=network, findings=tuple(source.inspection.findings)))


def _file_source(settings: NetworkSettings, time: str | None) -> tuple[Format, GridSource]:
    path, inspection = case_path(settings.case), Inspection(settings.case)
    if not os.path.exists(path):
        try:
            hint = suggestion(path.name[:100], os.listdir(path.parent))
        except (OSError, ValueError):
            hint = ""
        inspection.fail(
            f"there is no such file.{hint} A case is a path, or a name such as matpower:case30 or pglib:case118_ieee."
        )
    if path.suffix.lower() in _OTHER_FORMATS and not path.is_dir():
        inspection.fail(_OTHER_FORMATS[path.suffix.lower()])
    return format_of_file(path), GridSource(inspection, settings, path.stem, path, time)


def _object_source(settings: NetworkSettings) -> tuple[Format, GridSource]:
    network = settings.case
    if not (format := format_of_object(network)):
        raise InputError(f"network.case: a {type(network).__name__} object is not a grid. {_GIVE_A_GRID}")
    name = network.get("name") if isinstance(network, Mapping) else getattr(network, "name", "Grid")
    name = str(name or (format is POWSYBL and network.id) or f"{format.owner} network")
    if format is POWSYBL and settings.snapshot is not None:  # only its files hold several times
        Inspection(name).fail(_UNSUPPORTED_KEYS["snapshot"])
    return format, GridSource(Inspection(name), settings, name, None)
