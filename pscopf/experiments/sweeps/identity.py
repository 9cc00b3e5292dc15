"""What makes two sweeps the same: their settings and the contents of their files, wherever those lie."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.case import Case
from pscopf.readers.grids.libraries import LIBRARIES, find_library_case
from pscopf.study.schema import Study
from pscopf.study.uncertainty import PATH_KEYS


class Portable:
    """Studies as flat settings, with a digest of its contents in the place of each file."""

    def __init__(self) -> None:
        self._digests: dict[str | int, str] = {}

    def settings(self, study: Study, case: Case) -> dict[str, Any]:
        # Without defaults, so that a key added by a later release changes nothing. The time limit decides
        # only whether there is an answer, and raising it is the cure for points that ran out of it.
        nested = study.model_dump(
            mode="json", exclude_defaults=True, exclude={"network": {"case"}, "solver": {"time_limit"}}
        )
        flat = dict(_flattened(nested)) | {"formulation.name": study.formulation_name}
        for key in (f"uncertainty.{name}" for name in PATH_KEYS):
            if key in flat:
                flat[key] = self._file(flat[key])
        source = study.network.case
        return flat | {"network.case": self._file(source) if isinstance(source, str) else self._object(case)}

    def _file(self, source: str) -> str:
        if source not in self._digests:
            library, colon, name = source.partition(":")
            in_library = colon and library.lower() in LIBRARIES
            self._digests[source] = _contents(find_library_case(library.lower(), name) if in_library else Path(source))
        return self._digests[source]

    def _object(self, case: Case) -> str:
        if id(case) not in self._digests:
            self._digests[id(case)] = digest([case.network, case.idle, case.regions])
        return self._digests[id(case)]


def digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=_as_json)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()


def _as_json(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return np.asarray(value).tolist()


def _contents(path: Path) -> str:
    if path.is_dir():
        return digest({file.name: _contents(file) for file in path.glob("*.csv") if file.is_file()})
    if not path.is_file():
        return "absent"  # an overlay may leave behind a file that the source does not read
    try:
        with path.open("rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
