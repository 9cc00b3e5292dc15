"""One period's answer taken apart into plain values and groups of arrays, and put together again."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from pscopf.findings import Finding
from pscopf.grid.network import POSITIONS, Network
from pscopf.results.answer import Answer, Diagnosis, Unmet
from pscopf.results.storage.earlier_warnings import findings_of
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate, TestCertificate

Group: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]  # by name: dimensions and values

FORMAT = 3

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
    return groups


def arrays_of(dataset: xr.Dataset) -> Group:
    return {str(name): (tuple(map(str, own.dims)), own.values) for name, own in dataset.variables.items()}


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
    arrays = groups["data"][0]
    if "dispatch" in arrays and "wind_redispatch" not in arrays:  # before format 3, no farm had a schedule
        arrays = arrays | {"wind_redispatch": (("farm",), np.zeros(len(arrays["farm"][1])))}
    return Answer(
        study=study,
        network=_network(about["name"], columns),
        data=xr.Dataset(arrays),
        certificate=certificate,
        diagnosis=diagnosis,
        notes=notes_of(facts),
        wind_source=xr.Dataset(source[0], attrs=source[1]) if source else None,
        time=np.datetime64(period["time"]) if isinstance(period["time"], str) else period["time"],
        hours=period["hours"],
        weight=period["weight"],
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
        stored = {own.name: _column_name(_DIMENSIONS[group.name], own.name) for own in fields(kind)}
        if given := {own: columns[key][1] for own, key in stored.items() if key in columns}:
            components[group.name] = kind(**given)
    return Network(name, **components)
