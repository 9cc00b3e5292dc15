"""Loading a grid with pypowsybl, and counting what it found against the files."""

import bz2
import copy
import gzip
import io
import json
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pscopf.errors import listing
from pscopf.extras import import_extra
from pscopf.findings import Code
from pscopf.io.case_limits import read_bytes, require_modest_size
from pscopf.io.inspection import Inspection
from pscopf.io.powsybl import cgmes
from pscopf.io.powsybl.cgmes import Files
from pscopf.io.powsybl.formats import cgmes_files
from pscopf.text import decode, marked_encoding

MOST_BYTES = 2_000_000_000  # unpacked; CGMES is wordy
_MOST_REMARKS = 20
# A solved state's voltages are no input, and only the AC check holds voltages.
_REMARKS = {
    Code.GRID: "invalid value for voltage and/or angle",
    Code.AC_DATA_DROPPED: "(?i)regulating control|target ?(V|voltage|deadband)\\b|voltage limit",
    Code.READER_REMARK: "",
}
_SET_POINT = re.compile(rb"<cim:(?:EnergyConsumer|RotatingMachine)\.p>")
_PACKED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}


def import_pypowsybl(source: str) -> Any:
    return import_extra("pypowsybl", "powsybl", f"{source}: a CGMES, UCTE or IIDM grid")


@contextmanager
def quietly() -> Iterator[None]:
    """As it loads a native library, pypowsybl's Java runtime writes four lines about itself to standard error."""
    sys.stderr.flush()
    kept, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(sink)


def copied(network: Any) -> Any:
    """In ohms and volts, whatever the network is in."""
    with quietly():
        network = copy.deepcopy(network)
    network.per_unit = False
    return network


def scenarios(inspection: Inspection, path: Path, wanted: int | str | None = None) -> dict[Any, Files]:
    """The files that make up the grid, by scenario time. `wanted` chooses one, by time or position."""
    import_pypowsybl(inspection.source)
    files = _unpacked(inspection, path)
    profiles = {name: data for name, data in files.items() if _is_profile(data)}
    if profiles and not any(_SET_POINT.search(data) for data in profiles.values()):
        inspection.fail(
            "has no SSH profile, which holds the set-points. Give a zip file or a folder with the whole set."
        )
    if not profiles and len(files) != 1:
        inspection.fail("holds no CGMES profiles, and not just one other grid. Give one grid's files.")
    found: dict[Any, Files] = cgmes.by_time(inspection, profiles) if profiles else {None: files}
    if wanted is None:
        return found
    if None in found:
        inspection.fail("has the set-points of one time alone. Remove network.snapshot.")
    moment = pd.to_datetime(str(wanted), utc=True, errors="coerce", format="ISO8601")
    for position, time in enumerate(found):
        if position == wanted or (isinstance(wanted, str) and pd.Timestamp(time, tz="UTC") == moment):
            return {time: found[time]}
    inspection.fail(f"network.snapshot: it has no time '{wanted}'. Give one of {listing(found)} (UTC), or a position.")


def load_powsybl(inspection: Inspection, path: Path) -> Any:
    """A grid with one scenario time."""
    return load_files(inspection, path, scenarios(inspection, path)[None])


def load_files(inspection: Inspection, path: Path, files: Files) -> Any:
    pypowsybl, is_cgmes = import_pypowsybl(inspection.source), any(map(_is_profile, files.values()))
    report = pypowsybl.report.ReportNode()
    with tempfile.TemporaryDirectory() as folder:
        # One flat archive, so that pypowsybl reads these files and none of their neighbours.
        if is_cgmes:
            with zipfile.ZipFile(target := Path(folder, "grid.zip"), "w") as archive:
                for number, data in enumerate(cgmes.disconnected(files).values()):
                    archive.writestr(f"grid_{number}.xml", data)
        else:
            [(name, data)] = files.items()
            suffix = Path(name).suffix.lower().replace(".ucte", ".uct")
            if suffix == ".uct" and marked_encoding(data):  # pypowsybl knows no byte-order mark
                data = decode(data, inspection.source).encode()
            (target := Path(folder, f"grid{suffix}")).write_bytes(data)
        try:
            with quietly():
                network = pypowsybl.network.load(target, report_node=report)
        except pypowsybl.PyPowsyblError as error:
            reason = " ".join(str(error).replace(str(target), path.name).split())[:300]
            cure = "Give the EQ, SSH and TP profiles with their boundary set" if is_cgmes else "Check its format"
            inspection.fail(f"pypowsybl cannot load it ({reason}). {cure}.")
    remarks = defaultdict[Code, list[str]](list)
    for remark in dict.fromkeys(_remarks(json.loads(report.to_json()))):
        remarks[next(code for code, words in _REMARKS.items() if re.search(words, remark))].append(remark)
    for code, alike in remarks.items():
        inspection.note(code, f"pypowsybl reports: {listing(alike, _MOST_REMARKS)}.")
    # IIDM is pypowsybl's own form, so only the converted formats can lose equipment.
    if is_cgmes:
        cgmes.name_omissions(inspection, network, files)
    elif suffix == ".uct":
        blocks = re.findall(r"(?ms)^##[LT][ \r]*$(.*?)(?=^##|\Z)", data.decode("latin-1"))
        lines = (line for block in blocks for line in block.splitlines() if line.strip())
        cgmes.name_missing(inspection, network, {line[:19]: "branch" for line in lines})
    return network


def _is_profile(data: bytes) -> bool:
    return b"rdf:RDF" in data[:5000]


def _unpacked(inspection: Inspection, path: Path) -> dict[str, bytes]:
    """The contents by name. CGMES sets often hold a zip file for each profile."""
    files, total = dict[str, bytes](), 0

    def add(name: str, stream: Any, depth: int) -> None:
        nonlocal total
        with io.BytesIO() as buffer:
            while chunk := stream.read(2**24):
                total += buffer.write(chunk)
                require_modest_size(path, total, MOST_BYTES)
            data = buffer.getvalue()
        suffix = Path(name).suffix.lower()
        if suffix == ".zip" and depth < 2:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                require_modest_size(path, total + sum(member.file_size for member in archive.infolist()), MOST_BYTES)
                for member in archive.infolist():
                    if not member.is_dir() and not Path(member.filename).name.startswith("."):
                        add(f"{name}/{member.filename}", archive.open(member), depth + 1)
        elif suffix in _PACKED and depth < 2:
            add(name[: -len(suffix)], _PACKED[suffix](io.BytesIO(data)), depth + 1)
        else:
            files[name] = data

    try:
        for file in cgmes_files(path) if path.is_dir() else [path]:
            add(file.name, io.BytesIO(read_bytes(file, MOST_BYTES)), 0)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        inspection.fail(f"cannot be unpacked ({str(error)[:200]}). Pack it again, with no password.")
    return files


def _remarks(report: dict[str, Any]) -> Iterator[str]:
    templates, waiting = report.get("dictionaries", {}).get("default", {}), [report["reportRoot"]]
    while waiting:
        node = waiting.pop()
        waiting += reversed(node.get("children", []))
        values = {key: str(entry["value"]) for key, entry in node.get("values", {}).items()}
        if values.get("reportSeverity") in ("WARN", "ERROR"):
            message = templates.get(node["messageKey"], node["messageKey"])
            for key, value in values.items():
                message = message.replace(f"${{{key}}}", value)
            yield message.rstrip(".")
