"""The folder that keeps finished points, and what makes two runs the same. docs/sweeps.md gives the format."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf import __version__
from pscopf.errors import InputError
from pscopf.files import write_text
from pscopf.grid.case import Case
from pscopf.grid.network import Columns
from pscopf.io.cases import PYTHON, format_of_object
from pscopf.io.files import LIBRARIES, find_library_case
from pscopf.io.originals import open_original
from pscopf.study.schema import Study, with_files
from pscopf.workflows.workers.tasks import MOST_POINTS, Points, Record

FORMAT = 1
MANIFEST = "sweep.json"
_STATUSES = ("optimal", "infeasible", "failed", "time_limit")
_DTYPES = {"boolean": "bool", "integer": "int64", "number": "float", "time": "datetime64[s]", "text": "object"}
_TYPES = {np.dtype(dtype).kind: name for name, dtype in _DTYPES.items()}
# What the first release knew of a case. Its digest stays the same unless something newer bears on the answer.
_FIRST_GROUPS = ("buses", "lines", "generators", "segments", "links", "farms")
_NO_BEARING: tuple[str, ...] = ("x", "y", "circuit")
_COMMITMENT: tuple[str, ...] = (
    "committable",
    "start_cost",
    "stop_cost",
    "minimum_up",
    "minimum_down",
    "start_ramp",
    "stop_ramp",
)
_COMMITMENT += ("initial_hours", "initial_output")


class Portable:
    """Studies as flat settings, with a digest of its contents in the place of each file."""

    def __init__(self) -> None:
        self._digests: dict[str | tuple[int, bool, bool, bool], str] = {}

    def settings(self, study: Study, case: Case, has_losses: bool) -> dict[str, Any]:
        """`has_losses`: whether the schedule's excess counts as losses, by whichever key."""
        # Without defaults, so that a key added by a later release changes nothing. The time limit decides
        # only whether there is an answer, and raising it is the remedy for points that ran out of it.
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
        commits = study.control.commitment or any(rule.committable for rule in study.generator)
        is_scheduled = bool(study.schedule or study.generator or not case.has_costs)
        key = id(case), is_scheduled, bool(commits), study.control.whole_taps
        if key not in self._digests:
            self._digests[key] = digest(_case_contents(case, *key[1:]))
        if not study.security.ac or format_of_object(study.network.case) is PYTHON:
            return self._digests[key]
        in_ac = open_original(study, case.network).electrical()
        return digest([self._digests[key], *(table.to_csv() for table in (in_ac.buses, in_ac.branches, in_ac.sources))])


def _case_contents(case: Case, is_scheduled: bool, commits: bool, has_taps: bool = False) -> list[Any]:
    """What identifies a case in memory: its arrays, less what is unset or cannot change an answer."""
    ignored = _NO_BEARING if is_scheduled else (*_NO_BEARING, "schedule")
    ignored += () if commits else _COMMITMENT

    def columns(group: Columns) -> dict[str, Any]:
        fills = {column.name: column.metadata["fill"] for column in fields(group) if column.metadata}
        return {
            name: values
            for name, values in group.columns().items()
            if name not in fills or (name not in ignored and not _is_all(values, fills[name]))
        }

    groups = {name: group for name, group in vars(case.network).items() if isinstance(group, Columns)}
    network = {name: columns(group) for name, group in groups.items() if name in _FIRST_GROUPS or len(group)}
    more: list[Any] = [entry.model_dump() for entry in (*case.contingencies, *case.interfaces, *case.phase_shifters)]
    more += case.tap_tables.items() if has_taps else ()
    if timeline := (commits and getattr(case, "whole_timeline", None)) or case.timeline:
        more += [timeline.times.astype(str), timeline.hours, timeline.weights, *timeline.columns.items()]
    if is_scheduled:
        more += [case.idle_segments, case.has_costs]
    return [network | {"name": case.network.name}, columns(case.idle), case.regions, *more]


def _is_all(values: NDArray[Any], fill: Any) -> bool:
    return bool((values == fill if fill == fill else np.isnan(values)).all())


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


class Folder:
    """Each file is written whole or not at all, and no point's file depends on another's."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        try:
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format"] > FORMAT:
                raise InputError(
                    f"{self.path}: has format {manifest['format']}, and pscopf {__version__} reads up to "
                    f"{FORMAT}. Upgrade pscopf."
                )
            self.command: str = manifest["command"]
            self.identity = {key: manifest["identity"][key] for key in ("dimensions", "first_point", "points")}
            self.coordinates: dict[str, NDArray[Any]] = {
                axis["name"]: np.array(axis["labels"], dtype=_DTYPES[axis["type"]]) for axis in manifest["axes"]
            }
            self.warnings += manifest["warnings"]
            self.size = math.prod(map(len, self.coordinates.values()))
            if self.size > MOST_POINTS:
                raise ValueError
        except OSError as error:
            raise InputError(
                f"{self.path / MANIFEST}: cannot be read ({error.strerror}). Give the folder of a sweep."
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{self.path / MANIFEST}: is damaged, or not a sweep's. Restore it, or sweep into another folder."
            ) from None

    @classmethod
    def for_plan(cls, path: str | os.PathLike[str], plan: Points, command: str) -> "Folder":
        """Start the folder, or take it up again if it holds this very sweep."""
        path = Path(path)
        try:
            if (path / MANIFEST).exists():
                if difference := _difference(cls(path), plan, command):
                    raise InputError(
                        f"{path}: holds a different sweep: {difference}. Give another folder, or delete this one to "
                        "start again."
                    )
            elif path.is_dir() and any(not entry.name.startswith(".") for entry in path.iterdir()):
                raise InputError(f"{path}: holds other files, and no {MANIFEST}. Give a new or empty folder.")
            path.mkdir(parents=True, exist_ok=True)
            # Again on resuming, since labels and warnings may name files that have moved.
            write_text(path / MANIFEST, json.dumps(_manifest(plan, command), indent=1) + "\n")
            (path / "points").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be a sweep's folder ({error.strerror}). Give another.") from None
        return cls(path)

    def records(self) -> dict[int, Record]:
        records, damaged = {}, []
        for number in range(self.size):
            try:
                record = json.loads(self._file(number).read_bytes())
                stamp = (record["point"], record["sweep"])
                if stamp != (number, self.identity["points"]) or record["status"] not in _STATUSES:
                    raise ValueError
                records[number] = record
            except FileNotFoundError:
                continue
            except (OSError, ValueError, KeyError, TypeError, RecursionError):
                damaged.append(self._file(number))
        if damaged:
            others = f", as are {len(damaged) - 1:,} more" if len(damaged) > 1 else ""
            self.warnings.append(f"{damaged[0]}: is damaged or of another sweep{others}, and was not used.")
        return records

    def keep(self, number: int, record: Record) -> None:
        stamp = {"point": number, "sweep": self.identity["points"], "pscopf": __version__}
        write_text(self._file(number), json.dumps(stamp | record, allow_nan=False) + "\n")

    def _file(self, number: int) -> Path:
        return self.path / "points" / f"{number:06}.json"


def _manifest(plan: Points, command: str) -> dict[str, Any]:
    axes = [
        {
            "name": name,
            "type": _TYPES[labels.dtype.kind],
            "labels": (labels.astype(str) if labels.dtype.kind == "M" else labels).tolist(),
        }
        for name, labels in plan.coordinates.items()
    ]
    return {"format": FORMAT, "command": command, "identity": plan.identity, "axes": axes, "warnings": plan.warnings}


def _difference(folder: Folder, plan: Points, command: str) -> str:
    """Empty when the folder holds this very sweep."""
    old, new = folder.identity, plan.identity
    if command != folder.command:
        return f"it was made by `pscopf {folder.command}`"
    if old["dimensions"] != new["dimensions"]:
        was, now = (" × ".join(f"{size} {name}" for name, size in identity["dimensions"]) for identity in (old, new))
        return f"it has {was}, not {now}"
    for key in {**old["first_point"], **new["first_point"]}:
        was, now = (json.dumps(identity["first_point"].get(key, "the default")) for identity in (old, new))
        if was.startswith('"sha256:') and was != now:
            return f"the contents of {key} have changed"
        if was != now:
            return f"{key} has changed" if len(was + now) > 80 else f"{key} was {was}, and is now {now}"
    return "" if old == new else "the values swept, or the contents of a table, have changed"
