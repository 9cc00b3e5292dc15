"""The files that pypowsybl can write of a network. Each is read back, since only IIDM holds all that a network does."""

import re
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.originals import Original
from pscopf.io.powsybl.cgmes import Header
from pscopf.io.powsybl.files import copied, load_powsybl, quietly, scenarios
from pscopf.io.review import review_copy

_FORMATS = {
    ".xiidm": "XIIDM",
    ".iidm": "XIIDM",
    ".xml": "XIIDM",
    ".jiidm": "JIIDM",
    ".biidm": "BIIDM",
    ".zip": "CGMES",
    ".uct": "UCTE",
}
SUFFIXES = tuple(_FORMATS)
_VISIBLE = 0.01  # MW
_VERSION = re.compile(rb'(?s)/iidm/(?:equipment/)?1_(\d+)"|"version"\s*:\s*"1\.(\d+)"|Binary IIDM.{1,4}?1\.(\d+)')


def save(original: Original, network: Any, scratch: Path, target: Path) -> None:
    import pypowsybl

    kind, inspection = _FORMATS[target.suffix.lower()], replace(original.inspection, source=str(target))
    source = scenarios(inspection, original.path, original.settings.snapshot).popitem()[1] if original.path else {}
    profiles = {name: data for name, data in source.items() if Header.of(data).identifier}
    with tempfile.TemporaryDirectory() as folder, quietly():
        written = Path(folder, "grid" + (target.suffix.lower() if kind != "XIIDM" else ".xiidm"))
        try:
            if profiles and target.suffix.lower() == ".xml" and "SSH" in target.stem.upper():
                kind, written = "CGMES", written.with_suffix(".zip")
                content = _set_points_alone(network, written, profiles)
            elif kind == "CGMES":
                content = _whole_set(inspection, network, written, profiles)
            else:
                content = _in_its_version(inspection, network, written, kind, source)
            if "IIDM" not in kind:
                _compare(inspection, network, load_powsybl(Inspection(kind), written))
        except (pypowsybl.PyPowsyblError, InputError) as error:
            inspection.fail(
                f"pypowsybl cannot write this grid as {kind} and read it back ({str(error)[:300]}). "
                "Write a .xiidm file."
            )
        review_copy(original, written, target)
    scratch.write_bytes(content)


def _in_its_version(inspection: Inspection, network: Any, path: Path, kind: str, source: Mapping[str, bytes]) -> bytes:
    """An older release refuses a newer schema."""
    import pypowsybl

    found = _VERSION.search(next(iter(source.values()), b"")[:2000]) if "IIDM" in kind else None
    version = found and f"1.{found[found.lastindex or 0].decode()}"
    try:
        network.save(path, kind, {"iidm.export.xml.version": version} if version else {})
    except pypowsybl.PyPowsyblError as error:
        if not version:
            raise
        network.save(path, kind)
        inspection.note(Code.COPY, f"is in pypowsybl's newest schema, and not the grid's {version} ({error}).")
    return path.read_bytes()


def _whole_set(inspection: Inspection, network: Any, path: Path, profiles: Mapping[str, bytes]) -> bytes:
    """With no SV profile, which would be the state of the old dispatch. pypowsybl does not export a boundary."""
    network.save(path, "CGMES", {"iidm.export.cgmes.profiles": "EQ,TP,SSH"})
    _append(path, {name: data for name, data in profiles.items() if Header.of(data).has("Boundary")})
    if profiles:
        inspection.note(
            Code.COPY,
            "its EQ profile is written anew, without the equipment data that pypowsybl does not model. To keep your "
            "own, write the set-points alone, with a name that ends in _SSH.xml.",
        )
    return path.read_bytes()


def _set_points_alone(network: Any, path: Path, profiles: Mapping[str, bytes]) -> bytes:
    """`path` is left as a whole set, with the user's own equipment."""
    network.save(path, "CGMES", {"iidm.export.cgmes.profiles": "SSH"})
    with zipfile.ZipFile(path) as archive:
        [content] = map(archive.read, archive.namelist())
    # pypowsybl takes the time from the equipment, which serves every time of a day.
    for header in map(Header.of, profiles.values()):
        if header.has("SteadyStateHypothesis") and header.time is not None:
            content = re.sub(
                rb"(?<=Model.scenarioTime>)[^<]+(?=</md:Model.scenarioTime)", f"{header.time}Z".encode(), content
            )
    replaced = ("SteadyStateHypothesis", "StateVariables")
    _append(path, {name: data for name, data in profiles.items() if not any(map(Header.of(data).has, replaced))})
    return content


def _append(path: Path, files: Mapping[str, bytes]) -> None:
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            while Path(name).name in archive.namelist():
                name = f"own_{Path(name).name}"
            archive.writestr(Path(name).name, data)


def _compare(inspection: Inspection, network: Any, reread: Any) -> None:
    """CGMES and UCTE cannot hold any angle at a tap, and an SSH profile no new equipment."""
    from pypowsybl import loadflow

    flows = []
    for each in (copied(network), reread):
        loadflow.run_dc(each, loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED))
        flows.append(each.get_branches()["p1"].fillna(0).abs())
    gap = (flows[0] - flows[1]).abs().dropna()
    if gap.empty or gap.max() > _VISIBLE:
        moved = (
            "its branches get new identifiers"
            if gap.empty
            else f"the flow on {gap.idxmax()} moves by {gap.max():.2f} MW"
        )
        inspection.note(Code.COPY, f"in this format {moved}. A .xiidm file holds the answer exactly.")
