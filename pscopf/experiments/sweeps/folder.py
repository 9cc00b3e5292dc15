"""The folder that keeps a sweep's finished points. docs/sweeps.md gives the format, which is a promise."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf import __version__
from pscopf.errors import InputError
from pscopf.experiments.sweeps.plan import MOST_POINTS, Points
from pscopf.experiments.sweeps.points import Record
from pscopf.files import write_text

FORMAT = 1
MANIFEST = "sweep.json"
_STATUSES = ("optimal", "infeasible", "failed", "time_limit")
_DTYPES: dict[str, Any] = {
    "boolean": bool,
    "integer": np.int64,
    "number": float,
    "time": "datetime64[s]",
    "text": object,
}
_TYPES = {"b": "boolean", "i": "integer", "f": "number", "M": "time", "O": "text"}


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
                cls(path)._require_same(plan, command)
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
                if record["point"] != number or record["status"] not in _STATUSES:
                    raise ValueError
                if record["sweep"] != self.identity["points"]:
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

    def _require_same(self, plan: Points, command: str) -> None:
        if command != self.command:
            difference = f"it was made by `pscopf {self.command}`"
        elif plan.identity == self.identity:
            return
        else:
            difference = _difference(self.identity, plan.identity)
        raise InputError(
            f"{self.path}: holds a different sweep: {difference}. Give another folder, or delete this one to "
            "start again."
        )


def _manifest(plan: Points, command: str) -> dict[str, Any]:
    axes = [
        {
            "name": axis.name,
            "type": _TYPES[axis.labels.dtype.kind],
            "labels": (axis.labels.astype(str) if axis.labels.dtype.kind == "M" else axis.labels).tolist(),
        }
        for axis in plan.axes
    ]
    return {"format": FORMAT, "command": command, "identity": plan.identity, "axes": axes, "warnings": plan.warnings}


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str:
    if old["dimensions"] != new["dimensions"]:
        was, now = (" × ".join(f"{size} {name}" for name, size in own["dimensions"]) for own in (old, new))
        return f"it has {was}, not {now}"
    for key in {**old["first_point"], **new["first_point"]}:
        was, now = (json.dumps(own["first_point"].get(key, "the default")) for own in (old, new))
        if was.startswith('"sha256:') and was != now:
            return f"the contents of {key} have changed"
        if was != now:
            return f"{key} has changed" if len(was + now) > 80 else f"{key} was {was}, and is now {now}"
    return "the values swept, or the contents of a table, have changed"
