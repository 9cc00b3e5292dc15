"""An answer taken apart into plain values and arrays, and packed as an .npz archive that keeps shared arrays once."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from pscopf.findings import Finding
from pscopf.grid.network import POSITIONS, Network
from pscopf.results import own
from pscopf.results.answer import Answer, Diagnosis, Unmet
from pscopf.results.catalogue import QUANTITIES, completed, component_labels, dataset
from pscopf.results.storage.migration import findings_of
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate, TestCertificate
from pscopf.verification.ac.findings import AcCheck

Group: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]  # by name: dimensions and values

FORMAT = 3
OWN_GROUPS = ("variables", "duals")

# By the network's field: the dimension, which also prefixes its columns.
_DIMENSIONS = {
    "buses": "bus",
    "lines": "line",
    "generators": "generator",
    "segments": "segment",
    "links": "hvdc",
    "farms": "farm",
    "bids": "bid",
    "shifters": "shifter",
    "stores": "store",
    "interfaces": "interface",
    "interface_lines": "member",
    "outages": "listed_outage",  # the answer's own `outage` has only those that were checked
    "losses": "loss",
    "taps": "listed_tap",
    "deratings": "derating",
    "load_shares": "load_share",
}


def facts_of(answer: Answer) -> dict[str, Any]:
    """What is neither an array nor the study, for JSON."""
    time = answer.time
    return {
        **{name: getattr(answer, name) for name in ("status", "objective", "cost", "seconds", "size")},
        "notes": [note.to_dict() for note in answer.notes],
        "certificate": answer.certificate and asdict(answer.certificate),
        "diagnosis": answer.diagnosis and asdict(answer.diagnosis),
        "proved": answer.proved,
        "gap": answer.gap,
        "ac": None if answer.periods else answer.ac and answer.ac.stored(),
        "period": {
            "time": str(time) if isinstance(time, np.datetime64) else time if time is None else int(time),
            "hours": float(answer.hours),
            "weight": float(answer.weight),
        },
    }


def groups_of(answer: Answer) -> dict[str, tuple[Group, dict[str, Any]]]:
    """Each group's arrays, and its attributes."""
    columns: Group = {
        _column_name(dim, name): ((dim,), values)
        for field, dim in _DIMENSIONS.items()
        for name, values in getattr(answer.network, field).columns().items()
    }
    groups = {"data": (arrays_of(answer.data), {}), "network": (columns, {"name": answer.network.name})}
    if (source := answer.wind_source) is not None:
        groups["wind_source"] = (arrays_of(source), plain_attributes(source))
    return groups | {name: own.stored(getattr(answer, name)) for name in OWN_GROUPS if getattr(answer, name)}


def arrays_of(dataset: xr.Dataset) -> Group:
    return {str(name): (tuple(map(str, array.dims)), array.values) for name, array in dataset.variables.items()}


def plain_attributes(dataset: xr.Dataset) -> dict[str, Any]:
    return {name: np.asarray(value).item() for name, value in dataset.attrs.items()}


def answer_from(study: Study, facts: Mapping[str, Any], groups: Mapping[str, tuple[Group, dict[str, Any]]]) -> Answer:
    certificate, diagnosis, period = facts["certificate"], facts["diagnosis"], facts["period"]
    if certificate:
        certificate = (TestCertificate if "violations" in certificate else Certificate)(**certificate)
    if diagnosis:
        unmet = tuple(Unmet(**item) for item in diagnosis["unmet"])
        diagnosis = Diagnosis(diagnosis["cause"], diagnosis["message"], unmet, tuple(diagnosis["cures"]))
    source, (columns, about) = groups.get("wind_source"), groups["network"]
    network = _network(about["name"], columns)
    # A user's variables are among the data for other programs, and come back from their own group.
    kept = {name: values for name, (dims, values) in groups["data"][0].items() if name in QUANTITIES or dims == (name,)}
    arrays = component_labels(network, study) | kept
    return Answer(
        study=study,
        network=network,
        data=dataset(completed(arrays) if "dispatch" in arrays else arrays),
        certificate=certificate,
        diagnosis=diagnosis,
        notes=notes_of(facts),
        wind_source=xr.Dataset(source[0], attrs=source[1]) if source else None,
        time=np.datetime64(period["time"]) if isinstance(period["time"], str) else period["time"],
        hours=period["hours"],
        weight=period["weight"],
        gap=facts.get("gap"),
        ac=AcCheck.restored(facts["ac"]) if facts.get("ac") else None,
        **{name: own.restored(*groups[name]) for name in OWN_GROUPS if name in groups},
        **{name: facts[name] for name in ("status", "objective", "cost", "seconds", "size", "proved")},
    )


def notes_of(facts: Mapping[str, Any]) -> tuple[Finding, ...]:
    return tuple(map(Finding.from_dict, facts["notes"])) if "notes" in facts else findings_of(facts["warnings"])


def _column_name(dim: str, column: str) -> str:
    if column == "label":
        return dim
    # Marked, since a reader would take position 6 for bus 6.
    return f"{dim}_{column}_index" if column in POSITIONS else f"{dim}_{column}"


def _network(name: str, columns: Group) -> Network:
    """Groups and optional columns that are newer than the file get their defaults."""
    components: dict[str, Any] = {}
    for group in fields(Network)[1:]:
        kind: Any = group.type
        stored = {column.name: _column_name(_DIMENSIONS[group.name], column.name) for column in fields(kind)}
        if present := {column: columns[key][1] for column, key in stored.items() if key in columns}:
            components[group.name] = kind(**present)
    return Network(name, **components)


def pack(answers: Sequence[Answer]) -> bytes:
    """Distinct arrays' numbers go end to end. The header has each one's shape with its type and place, or its text."""
    entries, numbers, places = list[dict[str, Any]](), bytearray(), dict[Any, int]()

    def place(values: np.ndarray) -> int:
        text = tuple(map(str, values.ravel())) if values.dtype.kind in "OUT" else None
        content = values.tobytes() if text is None else b""
        key = (values.shape, values.dtype.str, text, hashlib.blake2b(content).digest())
        if key not in places:
            places[key] = len(entries)
            where = {"type": values.dtype.str, "start": len(numbers)} if text is None else {"text": text}
            entries.append({"shape": values.shape, **where})
            numbers.extend(content + bytes(-len(content) % 8))  # which keeps the next one aligned
        return places[key]

    layouts = []
    for answer in answers:
        groups = {
            name: [{key: [dims, place(values)] for key, (dims, values) in arrays.items()}, attributes]
            for name, (arrays, attributes) in groups_of(answer).items()
        }
        layouts.append({"facts": facts_of(answer), "groups": groups})
    header = json.dumps({"format": FORMAT, "answers": layouts, "arrays": entries}, allow_nan=False).encode()
    file = io.BytesIO()
    np.savez_compressed(file, header=np.frombuffer(header, np.uint8), numbers=np.frombuffer(numbers, np.uint8))
    return file.getvalue()


def unpack(content: bytes, study: Study) -> list[Answer]:
    try:
        with np.load(io.BytesIO(content)) as archive:
            header, numbers = json.loads(archive["header"].tobytes()), archive["numbers"]
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the packed answer cannot be read: {error}") from error
    if header["format"] > FORMAT:
        raise ValueError(f"the packed answer is in the newer format {header['format']}")
    arrays = [_array(entry, numbers) for entry in header["arrays"]]
    answers = []
    for layout in header["answers"]:
        groups = {
            name: ({key: (tuple(dims), arrays[at]) for key, (dims, at) in places.items()}, attributes)
            for name, (places, attributes) in layout["groups"].items()
        }
        answers.append(answer_from(study, layout["facts"], groups))
    return answers


def _array(entry: dict[str, Any], numbers: np.ndarray) -> np.ndarray:
    if "text" in entry:
        return np.array(entry["text"], dtype=object).reshape(entry["shape"])
    return np.frombuffer(numbers, entry["type"], int(np.prod(entry["shape"])), entry["start"]).reshape(entry["shape"])
