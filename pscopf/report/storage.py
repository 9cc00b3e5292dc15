"""A whole answer as one netCDF file. docs/results.md defines the format, which must stay readable."""

import hashlib
import json
import os
from dataclasses import asdict, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pscopf import __version__
from pscopf.answer.answer import Answer, Diagnosis, Unmet
from pscopf.errors import InputError
from pscopf.files import replacing
from pscopf.grid.network import Buses, Columns, Farms, Generators, Lines, Links, Network, Segments, labels
from pscopf.report.destinations import Destination
from pscopf.report.forwarding import forwardable
from pscopf.report.wording import guarantee, verdict
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate

FORMAT = 1

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PACKAGES = ("numpy", "scipy", "xarray", "linopy", "highspy", "clarabel", "pyomo", "numba")
# By the network's field: its class, and the dimension that also prefixes its columns in the file.
_COMPONENTS: dict[str, tuple[type[Columns], str]] = {
    "buses": (Buses, "bus"),
    "lines": (Lines, "line"),
    "generators": (Generators, "generator"),
    "segments": (Segments, "segment"),
    "links": (Links, "hvdc"),
    "farms": (Farms, "farm"),
}
_COMPRESSED_FROM = 200  # values; a compressed variable's index costs 2 kB
_UNITS = {
    "MW": """dispatch setpoint correction flow overload reserve_up reserve_down worst_flow binding_bound
        samples box_lower box_upper path_lower path_upper""",
    "cost/MWh": "price price_energy price_congestion shadow_price",
    "cost/h": "path_objective",
    "1": "share link_gain loading",
}


def installed_versions() -> dict[str, str]:
    found = {"pscopf": __version__}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def write_answer(answer: Answer, versions: dict[str, str], path: Destination) -> None:
    answer = forwardable(answer)
    root = answer.data.copy()
    root.attrs = _attributes(answer, versions)
    for unit, names in _UNITS.items():
        for name in set(names.split()) & set(root.variables):
            root[name].attrs["units"] = unit
    groups = {"/": root, "network": _network_group(answer.network)}
    if answer.wind_source is not None:
        groups["wind_source"] = answer.wind_source
    with replacing(path) as scratch:
        for name, group in groups.items():
            stored, encoding = _encoded(group)
            stored.to_netcdf(scratch, "w" if name == "/" else "a", group=name, engine="h5netcdf", encoding=encoding)
        with scratch.open("ab") as file:
            file.write(_seal(scratch.read_bytes()))


def read_answer(path: Destination) -> tuple[Answer, dict[str, str]]:
    """The answer, and the package versions that found it."""
    _require_netcdf(path)
    try:
        import h5py

        # The mark first: a foreign file may be huge, and a newer one laid out in any way.
        with h5py.File(path, "r") as file:
            _require_format(path, file.attrs.get("pscopf_format"))
            names = ["/", "network", *(["wind_source"] if "wind_source" in file else [])]
        content, length = Path(path).read_bytes(), len(_seal(b""))
        if content[-length:] != _seal(content[:-length]):
            raise ValueError("its checksum does not match")
        root, network, *source = (xr.load_dataset(path, engine="h5netcdf", group=name) for name in names)
        return _answer(root, network, source[0] if source else None), json.loads(root.attrs["versions"])
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: is damaged, incomplete or edited ({str(error).splitlines()[0][:120]}). Copy the "
            "original again, or solve again with --out."
        ) from error


def is_result_file(path: Destination) -> bool:
    """Whether a file is meant as a result. PyPSA networks are netCDF too, so only the content can tell.

    A netCDF file too damaged to tell counts as a result, whose reader then says what is wrong.
    """
    if not os.path.isfile(path):
        return False
    if (signature := _signature(path)) != _HDF5_SIGNATURE:
        return Path(path).suffix.lower() == ".nc" and not signature.startswith(b"CDF")  # classic netCDF
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "pscopf_format" in file.attrs
    except (OSError, RuntimeError, KeyError):
        return True


def _seal(content: bytes) -> bytes:
    """A checksum to follow the end of the file, where netCDF readers do not look.

    HDF5 reads damaged numbers without complaint, and can loop for ever on damaged text.
    """
    return f"\npscopf sha256 {hashlib.sha256(content).hexdigest()}\n".encode()


def _signature(path: Destination) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _require_netcdf(path: Destination) -> None:
    if _signature(path) != _HDF5_SIGNATURE:
        _require_format(path, None)


def _require_format(path: Destination, mark: Any) -> None:
    if mark is None:
        raise InputError(f"{path}: is not a pscopf result. Write one with: pscopf solve STUDY --out result.nc")
    if (number := int(np.asarray(mark).item())) > FORMAT:
        raise InputError(
            f"{path}: is in result format {number}, and pscopf {__version__} reads formats up to {FORMAT}. "
            "Upgrade pscopf."
        )


def _attributes(answer: Answer, versions: dict[str, str]) -> dict[str, Any]:
    study = answer.study
    numbers = {"objective": answer.objective, "cost": answer.cost}
    structured = {
        "study": study.model_dump(mode="json"),
        "seed": study.uncertainty and study.uncertainty.seed,
        "certificate": answer.certificate and asdict(answer.certificate),
        "diagnosis": answer.diagnosis and asdict(answer.diagnosis),
        "warnings": answer.warnings,
        "seconds": answer.seconds,
        "size": answer.size,
        "versions": versions,
    }
    return {
        "pscopf_format": FORMAT,
        "status": answer.status,
        "formulation": study.formulation_name,
        "verdict": verdict(answer),
        "guarantee": guarantee(answer),
        **{name: value for name, value in numbers.items() if value is not None},
        **{name: json.dumps(value, allow_nan=False) for name, value in structured.items()},
    }


def _column_name(dim: str, column: str) -> str:
    if column == "label":
        return dim
    # Marked, since a reader would take position 6 for bus 6.
    is_position = column in ("bus", "from_bus", "to_bus", "generator")
    return f"{dim}_{column}_index" if is_position else f"{dim}_{column}"


def _network_group(network: Network) -> xr.Dataset:
    columns = {
        _column_name(dim, name): (dim, values)
        for field, (_, dim) in _COMPONENTS.items()
        for name, values in getattr(network, field).columns().items()
    }
    return xr.Dataset(columns, attrs={"name": network.name})


def _encoded(group: xr.Dataset) -> tuple[xr.Dataset, dict[str, dict[str, Any]]]:
    """Text goes as character arrays, which compress where netCDF's own strings do not."""
    variables, encoding = {}, {}
    for name, variable in group.variables.items():
        own: dict[str, Any] = {"zlib": True} if variable.size >= _COMPRESSED_FROM else {}
        values = variable.values
        if values.dtype.kind in "OUT":
            values = np.array(values.tolist(), dtype=str)
            own |= {"dtype": "S1"} if values.size else {}
        variables[name], encoding[str(name)] = (variable.dims, values, variable.attrs), own
    return xr.Dataset(variables, attrs=group.attrs), encoding


def _values(variable: xr.Variable) -> np.ndarray:
    return labels(variable.values) if variable.dtype.kind in "OUT" else variable.values


def _plain(group: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({name: (own.dims, _values(own)) for name, own in group.variables.items()})


def _answer(root: xr.Dataset, network: xr.Dataset, source: xr.Dataset | None) -> Answer:
    attrs = root.attrs
    study, certificate, diagnosis, warnings, seconds, size = (
        json.loads(attrs[name]) for name in ("study", "certificate", "diagnosis", "warnings", "seconds", "size")
    )
    if diagnosis:
        unmet = tuple(Unmet(**item) for item in diagnosis["unmet"])
        diagnosis = Diagnosis(diagnosis["cause"], diagnosis["message"], unmet, tuple(diagnosis["cures"]))
    if source is not None:
        source = _plain(source).assign_attrs({name: np.asarray(value).item() for name, value in source.attrs.items()})
    solved = attrs["status"] == "optimal"
    return Answer(
        study=Study.model_validate(study),
        network=_network(network),
        status=attrs["status"],
        data=_plain(root),
        objective=float(attrs["objective"]) if solved else None,
        cost=float(attrs["cost"]) if solved else None,
        certificate=certificate and Certificate(**certificate),
        diagnosis=diagnosis,
        warnings=tuple(warnings),
        seconds=seconds,
        size=size,
        wind_source=source,
    )


def _network(group: xr.Dataset) -> Network:
    components: dict[str, Any] = {
        field: kind(
            **{
                column.name: _values(group.variables[name])
                for column in fields(kind)
                if (name := _column_name(dim, column.name)) in group.variables or not column.metadata
            }
        )
        for field, (kind, dim) in _COMPONENTS.items()
    }
    return Network(str(group.attrs["name"]), **components)
