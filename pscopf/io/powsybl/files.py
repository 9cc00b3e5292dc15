"""Loading a grid with pypowsybl, and finding what a CGMES set says that pypowsybl does not read.

CGMES files are searched as text, since they can be gigabytes.
"""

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
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.files import cgmes_files, read_bytes, require_modest_size
from pscopf.io.inspection import Inspection
from pscopf.plugins import import_extra
from pscopf.text import decode, marked_encoding

MOST_BYTES = 2_000_000_000  # unpacked; CGMES is wordy
_MOST_NAMED = 20
# The code for each of pypowsybl's remarks. Solved voltages are not used, and voltage controls only by the AC check.
_REMARKS = {
    Code.GRID: "invalid value for voltage and/or angle",
    Code.AC_DATA_DROPPED: "(?i)regulating control|target ?(V|voltage|deadband)\\b|voltage limit",
    Code.READER_REMARK: "",
}
_SET_POINT = re.compile(rb"<cim:(?:EnergyConsumer|RotatingMachine)\.p>")
_PACKED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}

Files = Mapping[str, bytes]  # by name

_DISCONNECTED = (
    '<cim:Terminal rdf:about="#_{}"><cim:ACDCTerminal.connected>false</cim:ACDCTerminal.connected></cim:Terminal>'
)
_IDENTIFIER = rb"""["'](?:urn:uuid:|#)?_?([^"']+)"""
_SUBJECT = re.compile(rb"rdf:(?:ID|about)=" + _IDENTIFIER)
_EQUIPMENT = re.compile(
    rb"<cim:(ACLineSegment|SeriesCompensator|EquivalentBranch|PowerTransformer|SynchronousMachine|AsynchronousMachine"
    rb"|ExternalNetworkInjection|EquivalentInjection|EnergySource|EnergyConsumer|ConformLoad|NonConformLoad"
    rb"|StationSupply|PowerElectronicsConnection|LinearShuntCompensator|NonlinearShuntCompensator|StaticVarCompensator"
    rb"|VsConverter|CsConverter)\s+" + _SUBJECT.pattern
)


def import_pypowsybl(source: str) -> Any:
    return import_extra("pypowsybl", "powsybl", f"{source}: a CGMES, UCTE or IIDM grid")


@contextmanager
def quietly() -> Iterator[None]:
    """Silence standard error, where pypowsybl's Java runtime writes four lines as it loads a native library."""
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
    """A copy in ohms and volts, even of a network in per unit."""
    with quietly():
        network = copy.deepcopy(network)
    network.per_unit = False
    return network


def shown(table: pd.DataFrame) -> list[str]:
    """Each element as a message shows it: by its name, or else its identifier."""
    return [name or key for key, name in table["name"].items()]


def scenarios(inspection: Inspection, path: Path) -> dict[Any, Files]:
    """The files that make up the grid, by scenario time. A grid with one time has the one key None."""
    import_pypowsybl(inspection.source)
    files = _unpacked(inspection, path)
    profiles = {name: data for name, data in files.items() if _is_profile(data)}
    if profiles and not any(_SET_POINT.search(data) for data in profiles.values()):
        advice = "Give a zip file or a folder with the whole set."
        inspection.fail(f"has no SSH profile, which holds the set-points. {advice}")
    if not profiles and len(files) != 1:
        inspection.fail("holds no CGMES profiles, and not just one other grid. Give one grid's files.")
    return _by_time(inspection, profiles) if profiles else {None: files}


def one_scenario(inspection: Inspection, by_time: dict[Any, Files], wanted: int | str) -> dict[Any, Files]:
    """`wanted` is a time or a position."""
    if None in by_time:
        inspection.fail("has the set-points of one time alone. Remove network.snapshot.")
    moment = pd.to_datetime(str(wanted), utc=True, errors="coerce", format="ISO8601")
    for position, time in enumerate(by_time):
        if position == wanted or (isinstance(wanted, str) and pd.Timestamp(time, tz="UTC") == moment):
            return {time: by_time[time]}
    advice = f"Give one of {listing(by_time)} (UTC), or a position."
    inspection.fail(f"network.snapshot: it has no time '{wanted}'. {advice}")


def load_files(inspection: Inspection, path: Path, files: Files) -> Any:
    pypowsybl, is_cgmes = import_pypowsybl(inspection.source), any(map(_is_profile, files.values()))
    report = pypowsybl.report.ReportNode()
    with tempfile.TemporaryDirectory() as folder:
        # One flat archive, so that pypowsybl reads these files and none of their neighbours.
        if is_cgmes:
            with zipfile.ZipFile(target := Path(folder, "grid.zip"), "w") as archive:
                for number, data in enumerate(_disconnected(files).values()):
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
            advice = "Give the EQ, SSH and TP profiles with their boundary set" if is_cgmes else "Check its format"
            inspection.fail(f"pypowsybl cannot load it ({reason}). {advice}.")
    remarks = defaultdict[Code, list[str]](list)
    for remark in dict.fromkeys(_remarks(json.loads(report.to_json()))):
        remarks[next(code for code, words in _REMARKS.items() if re.search(words, remark))].append(remark)
    for code, alike in remarks.items():
        inspection.note(code, f"pypowsybl reports: {listing(alike, _MOST_NAMED)}.")
    # IIDM is pypowsybl's own form, so only the converted formats can lose equipment.
    if is_cgmes:
        _report_omissions(inspection, network, files)
    elif suffix == ".uct":
        blocks = re.findall(r"(?ms)^##[LT][ \r]*$(.*?)(?=^##|\Z)", data.decode("latin-1"))
        lines = (line for block in blocks for line in block.splitlines() if line.strip())
        _report_missing(inspection, network, {line[:19]: "branch" for line in lines})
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


class Header:
    """The header of a CGMES file."""

    def __init__(self, data: bytes) -> None:
        head = data[: max(data.find(b"</md:FullModel>"), 0)]

        def values(name: str) -> frozenset[str]:
            return frozenset(value.strip() for _, value, _ in _statements(head, f"Model.{name}"))

        time = pd.to_datetime(min(values("scenarioTime"), default=None), utc=True, errors="coerce", format="ISO8601")
        self.time: Any = None if pd.isna(time) else np.datetime64(time.tz_convert(None), "s")
        self.identifier = _text(subject[1]) if (subject := _SUBJECT.search(head)) else ""
        self.kind = values("profile"), values("modelingAuthoritySet")  # files of one kind follow each other in time
        self.rests_on, self.supersedes = values("DependentOn"), values("Supersedes")

    def has(self, profile: str) -> bool:
        return any(profile in each for each in self.kind[0])


def _by_time(inspection: Inspection, profiles: Files) -> dict[Any, Files]:
    """The files of each scenario time, in order. A set with one SSH for each of its grids has the one key None."""
    headers = {name: Header(data) for name, data in profiles.items()}
    superseded = {key for header in headers.values() for key in header.supersedes - {header.identifier}}
    headers = {name: header for name, header in headers.items() if header.identifier not in superseded}
    times, twins = defaultdict[object, set[Any]](set), defaultdict[object, list[str]](list)
    for name, header in headers.items():
        times[header.kind].add(header.time)
        if header.has("SteadyStateHypothesis"):
            twins[header.kind, header.time, header.rests_on].append(name)
    for names in twins.values():
        if len({profiles[name] for name in names}) > 1:
            inspection.fail(f"{listing(names)} all give the set-points of one grid at one time. Keep one of them.")
    varying = {name: header for name, header in headers.items() if len(times[header.kind]) > 1}
    moments = {header.time for header in varying.values() if header.has("SteadyStateHypothesis")}
    if not moments:
        return {None: {name: profiles[name] for name in headers}}
    inspection.refuse("file", [name for name in varying if headers[name].time is None], "has no scenario time. Add it.")

    def holds(name: str, moment: Any) -> bool:
        """Equipment stays until a later file replaces it, and set-points hold for their own time alone."""
        header = headers[name]
        if name not in varying:
            return True
        if header.has("SteadyStateHypothesis") and moment not in times[header.kind]:
            inspection.fail(f"the grid of {name} has no SSH profile for {moment}. Add it, or remove that time's files.")
        return bool(header.time == max((time for time in times[header.kind] if time <= moment), default=None))

    return {moment: {name: profiles[name] for name in headers if holds(name, moment)} for moment in sorted(moments)}


def _disconnected(profiles: Files) -> Files:
    """The profiles with all that is not `inService` disconnected, since pypowsybl reads terminals but not that flag."""
    idle = {name: _not_in_service(data) for name, data in profiles.items()}
    if not any(idle.values()):
        return profiles
    plants = _references(profiles, "RotatingMachine.GeneratingUnit")
    idle = {name: keys | {key for key, plant in plants.items() if plant in keys} for name, keys in idle.items()}
    equipment = set[str]().union(*idle.values())
    owners = _references(profiles, "Terminal.ConductingEquipment")
    terminals, patched = {terminal for terminal, owner in owners.items() if owner in equipment}, dict(profiles)
    for name in (name for name in profiles if idle[name]):
        text, unsaid = bytearray(profiles[name]), {terminal for terminal in terminals if owners[terminal] in idle[name]}
        for key, _, match in reversed(list(_statements(profiles[name], "ACDCTerminal.connected"))):
            if key in terminals:
                text[slice(*match.span(2))] = b"false"
                unsaid.discard(key)
        end = text.rfind(b"</rdf:RDF>")
        patched[name] = bytes(text[:end] + "".join(map(_DISCONNECTED.format, sorted(unsaid))).encode() + text[end:])
    return patched


def _not_in_service(data: bytes) -> set[str]:
    return {key for key, value, _ in _statements(data, "Equipment.inService") if value.strip() in ("false", "0")}


def limit_set_names(profiles: Files) -> dict[str, str]:
    """The names of the limit sets by identifier, which is all that pypowsybl keeps of a set."""
    pattern = re.compile(rb"(?s)<cim:OperationalLimitSet\s.*?</cim:OperationalLimitSet>")
    sets = b"".join(each for data in profiles.values() for each in pattern.findall(data))
    return {key: name for key, name, _ in _statements(sets, "IdentifiedObject.name")}


def _report_omissions(inspection: Inspection, network: Any, profiles: Files) -> None:
    written = {_text(key): kind.decode() for data in profiles.values() for kind, key in _EQUIPMENT.findall(data)}
    _report_missing(inspection, network, written)
    owners = _references(profiles, "Terminal.ConductingEquipment")
    limited = {owners.get(terminal) for terminal in _references(profiles, "OperationalLimitSet.Terminal").values()}
    limited |= {*_references(profiles, "OperationalLimitSet.Equipment").values()}
    bars, links, aliases = network.get_busbar_sections(), network.get_hvdc_lines(), network.get_aliases()["alias"]
    running = links.index[links["connected1"] & links["connected2"]]
    live = {*bars.index[bars["bus_id"] != ""], *running, *aliases[aliases.index.isin(running)]}
    inspection.warn(
        Code.VALUE_GUESSED,
        "equipment",
        sorted(live & set[str]().union(*map(_not_in_service, profiles.values()))),
        "is not in service, yet it is connected and carries power here. Open its switches or terminals in the SSH.",
    )
    switches = network.get_switches()
    report_switch_limits(inspection, switches[switches.index.isin(limited)])


def report_switch_limits(inspection: Inspection, switches: pd.DataFrame) -> None:
    inspection.warn(
        Code.LIMIT_DROPPED,
        "switch",
        shown(switches[~switches["open"]]),
        "has a limit, but a closed switch merges its buses, so its flow is not checked. To check it, make it a line.",
    )


def _report_missing(inspection: Inspection, network: Any, written: Mapping[str, str]) -> None:
    """Report the equipment that pypowsybl did not convert. `written` gives the kind of each in the files."""
    converted = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
    # The injection at a boundary point becomes the set-point of the line that ends there.
    converted |= set(network.get_boundary_lines(all_attributes=True).get("CGMES.EquivalentInjection", ()))
    converted |= {key.replace("+", " ") for key in converted} | {key.replace(" ", "+") for key in converted}
    if missing := [f"{kind} {key}" for key, kind in written.items() if key not in converted]:
        inspection.note(
            Code.ELEMENT_DROPPED,
            f"{len(missing):,} of its {len(written):,} pieces of equipment are left out, since pypowsybl did not "
            f"convert them: {listing(missing, _MOST_NAMED)}. Check that the set is whole, with its boundary.",
        )


def _text(identifier: bytes) -> str:
    return unquote(identifier.decode(errors="replace"))


def _statements(data: bytes, name: str) -> Iterator[tuple[str, str, re.Match[bytes]]]:
    """The identifier and the value of each object that has this property. A reference's value is an identifier."""
    pattern = rb":%b(?:\s+rdf:resource=%b|\s*>\s*([^<\s][^<]*)</)" % (re.escape(name.encode()), _IDENTIFIER)
    for match in re.finditer(pattern, data):
        at = match.start()
        while at >= 0 and not (subject := _SUBJECT.match(data, at)):
            at = data.rfind(b"rdf:", 0, at)
        if subject:
            yield _text(subject[1]), _text(match[1]) if match[1] else match[2].decode(errors="replace"), match


def _references(profiles: Files, name: str) -> dict[str, str]:
    return {key: value for data in profiles.values() for key, value, _ in _statements(data, name)}
