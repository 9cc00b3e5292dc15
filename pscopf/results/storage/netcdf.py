"""A whole answer as one netCDF file."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from pscopf import __version__
from pscopf.errors import InputError
from pscopf.files import netcdf_bytes, write_bytes
from pscopf.results.answer import Answer
from pscopf.results.catalogue import QUANTITIES
from pscopf.results.destinations import require_result_name
from pscopf.results.forwarding import forwardable
from pscopf.results.periods import combine
from pscopf.results.storage import packed
from pscopf.results.storage.migration import FORMAT_1_FACTS, from_format_1
from pscopf.results.storage.packed import FORMAT, OWN_GROUPS, Group, answer_from, arrays_of, plain_attributes
from pscopf.results.verdict import guarantee, verdict
from pscopf.study.schema import Study

File: TypeAlias = str | os.PathLike[str]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COMPRESSED_FROM = 200  # values; a compressed variable's index costs 2 kB
_IN_JSON = ("certificate", "diagnosis", "warnings", "notes", "seconds", "size", "proved", "gap", "period", "ac")
_UNITS = {name: quantity.unit for name, quantity in QUANTITIES.items() if quantity.unit}


def write_answer(answer: Answer, versions: dict[str, str], path: File) -> None:
    require_result_name(path)
    answer = forwardable(answer)
    if answer.periods:
        # Other programs read the root. pscopf reads each period's own answer, which has more.
        periods: Group = {"packed": (("byte",), np.frombuffer(packed.pack(answer.periods), np.uint8))}
        groups = {"data": (arrays_of(answer.data), dict[str, Any]()), "periods": (periods, {})}
    else:
        groups = packed.groups_of(answer)
    groups = {"/": (groups.pop("data")[0], _attributes(answer, versions)), **groups}
    content = netcdf_bytes({name: _encoded(name, *group) for name, group in groups.items()})
    write_bytes(path, content + _seal(content))


def read_answer(path: File) -> tuple[Answer, dict[str, str]]:
    """The answer, and the package versions that found it."""
    if _signature(path) != _HDF5_SIGNATURE:
        _require_format(path, None)
    try:
        import h5py

        # The mark first: a foreign file may be huge, and a newer one laid out in any way.
        with h5py.File(path, "r") as file:
            _require_format(path, file.attrs.get("pscopf_format"))
            names = ["periods"] if "periods" in file else ["/", "network", *{"wind_source", *OWN_GROUPS} & set(file)]
        content, length = Path(path).read_bytes(), len(_seal(b""))
        if content[-length:] != _seal(content[:-length]):
            raise ValueError("its checksum does not match")
        with h5py.File(path, "r") as file:
            attributes = dict(file.attrs)  # text, and so only once the checksum has passed
        groups = {name: xr.load_dataset(path, engine="h5netcdf", group=name) for name in names}
        return _answer(attributes, groups), json.loads(attributes["versions"])
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: is damaged, incomplete or edited ({str(error).splitlines()[0][:120]}). Copy the "
            "original again, or solve again with --out."
        ) from error


def is_result_file(path: File) -> bool:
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


def _signature(path: File) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _require_format(path: File, mark: Any) -> None:
    if mark is None:
        raise InputError(f"{path}: is not a pscopf result. Write one with: pscopf solve STUDY --out result.nc")
    if (number := int(np.asarray(mark).item())) > FORMAT:
        raise InputError(
            f"{path}: is in result format {number}, and pscopf {__version__} reads formats up to {FORMAT}. "
            "Upgrade pscopf."
        )


def _attributes(answer: Answer, versions: dict[str, str]) -> dict[str, Any]:
    study, facts = answer.study, packed.facts_of(answer) | {"warnings": answer.warnings}
    structured = {
        "study": study.model_dump(mode="json"),
        "seed": study.uncertainty and study.uncertainty.seed,
        **{name: facts[name] for name in _IN_JSON},
        "findings": [finding.to_dict() for finding in answer.findings],
        "versions": versions,
    }
    return {
        "pscopf_format": FORMAT,
        "security": answer.security,
        "formulation": study.formulation_name,
        **{name: facts[name] for name in ("status", "objective", "cost") if facts[name] is not None},
        **{name: json.dumps(value, allow_nan=False) for name, value in structured.items()},
        "verdict": verdict(answer),  # these two are for people who open the file without pscopf
        "guarantee": guarantee(answer),
    }


def _encoded(group: str, arrays: Group, attributes: dict[str, Any]) -> xr.Dataset:
    """Text goes as character arrays, which compress where netCDF's own strings do not."""
    variables, units = {}, _UNITS if group == "/" else {}
    for name, (dims, values) in arrays.items():
        encoding: dict[str, Any] = {"zlib": True} if values.size >= _COMPRESSED_FROM and name != "packed" else {}
        if values.dtype.kind in "OUT":
            values = np.array(values.tolist(), dtype=str).reshape(values.shape)
            if values.size:
                # h5netcdf fails on a label whose length is a dimension of another group.
                length = np.char.encode(values, "utf-8").dtype.itemsize
                encoding |= {"dtype": "S1", "char_dim_name": f"{group.strip('/')}string{length}"}
        variables[name] = xr.Variable(dims, values, {"units": units[name]} if name in units else {}, encoding)
    return xr.Dataset(variables, attrs=attributes)


def _decoded(group: xr.Dataset) -> Group:
    return {
        name: (dims, values.astype(str).astype(object) if values.dtype.kind in "OUT" else values)
        for name, (dims, values) in arrays_of(group).items()
    }


def _answer(attributes: dict[str, Any], stored: dict[str, xr.Dataset]) -> Answer:
    study = Study.model_validate(json.loads(attributes["study"]))
    facts = {name: json.loads(attributes[name]) for name in _IN_JSON if name in attributes}
    if "periods" in stored:
        periods, notes = packed.unpack(stored["periods"]["packed"].values.tobytes(), study), packed.notes_of(facts)
        # Format 2 kept the study's own warnings with the whole alone.
        of_periods = {note.code for period in periods for note in period.notes}
        whole = combine(periods, [note for note in notes if note.code not in of_periods], facts["seconds"])
        return replace(whole, notes=notes, size=facts["size"])
    facts |= {name: stored["/"].attrs[name].item() if name in attributes else None for name in ("objective", "cost")}
    facts["status"] = stored["/"].attrs["status"]
    groups = {name.replace("/", "data"): (_decoded(group), plain_attributes(group)) for name, group in stored.items()}
    if attributes["pscopf_format"] == 1:
        return from_format_1(answer_from(study, facts | FORMAT_1_FACTS, groups))
    return answer_from(study, facts, groups)
