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
from pscopf.grid.network import Columns
from pscopf.io.libraries import LIBRARIES, find_library_case
from pscopf.study.files import with_files
from pscopf.study.schema import Study

# What the first release knew of a case. Its digest stays the same unless something newer bears on the answer.
_FIRST_GROUPS = ("buses", "lines", "generators", "segments", "links", "farms")
_NO_BEARING = ("x", "y", "circuit")


class Portable:
    """Studies as flat settings, with a digest of its contents in the place of each file."""

    def __init__(self) -> None:
        self._digests: dict[str | tuple[int, bool], str] = {}

    def settings(self, study: Study, case: Case, has_losses: bool) -> dict[str, Any]:
        """`has_losses`: whether the schedule's excess counts as losses, by whichever key."""
        # Without defaults, so that a key added by a later release changes nothing. The time limit decides
        # only whether there is an answer, and raising it is the cure for points that ran out of it.
        portable = with_files(study, self._file)
        apart = {"network": {"case", "solved"}, "solver": {"time_limit"}, "schedule": {"losses"}}
        nested = portable.model_dump(mode="json", exclude_defaults=True, exclude=apart)
        flat = dict(_flattened(nested)) | {"formulation.name": study.formulation_name}
        flat |= {"schedule.losses": True} if has_losses else {}
        source = portable.network.case
        return flat | {"network.case": source if isinstance(source, str) else self._object(case, study)}

    def _file(self, source: str) -> str:
        if source not in self._digests:
            library, colon, name = source.partition(":")
            in_library = colon and library.lower() in LIBRARIES
            self._digests[source] = _contents(find_library_case(library.lower(), name) if in_library else Path(source))
        return self._digests[source]

    def _object(self, case: Case, study: Study) -> str:
        key = id(case), bool(study.schedule or study.generator or not case.has_costs)
        if key not in self._digests:
            self._digests[key] = digest(_substance(case, is_scheduled=key[1]))
        return self._digests[key]


def _substance(case: Case, is_scheduled: bool) -> list[Any]:
    """A case in memory, less what is unset or cannot change an answer."""
    ignored = _NO_BEARING if is_scheduled else (*_NO_BEARING, "schedule")

    def columns(group: Columns) -> dict[str, Any]:
        fills = {column.name: column.metadata["fill"] for column in fields(group) if column.metadata}
        return {
            name: values
            for name, values in group.columns().items()
            if name not in fills or (name not in ignored and (values != fills[name]).any())
        }

    groups = {name: group for name, group in vars(case.network).items() if isinstance(group, Columns)}
    network = {name: columns(group) for name, group in groups.items() if name in _FIRST_GROUPS or len(group)}
    more: list[Any] = [entry.model_dump() for entry in (*case.contingencies, *case.interfaces, *case.phase_shifters)]
    if own := case.timeline:
        more += [own.times.astype(str), own.hours, own.weights, *own.columns.items()]
    if is_scheduled:
        more += [case.idle_segments, case.has_costs]
    return [network | {"name": case.network.name}, columns(case.idle), case.regions, *more]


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
