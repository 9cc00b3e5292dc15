"""What a CGMES set says, and pypowsybl does not read. The files are searched as text, since they can be gigabytes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.inspection import Inspection

Files = Mapping[str, bytes]  # by name

_MOST_NAMED = 20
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


class Header(NamedTuple):
    identifier: str
    kind: tuple[Any, ...]  # its profiles and its author: files of one kind follow each other in time
    time: Any
    rests_on: frozenset[str]
    supersedes: frozenset[str]

    @classmethod
    def of(cls, data: bytes) -> "Header":
        head = data[: max(data.find(b"</md:FullModel>"), 0)]

        def values(name: str) -> frozenset[str]:
            return frozenset(value.strip() for _, value, _ in _statements(head, f"Model.{name}"))

        time = pd.to_datetime(min(values("scenarioTime"), default=None), utc=True, errors="coerce", format="ISO8601")
        return cls(
            _text(found[1]) if (found := _SUBJECT.search(head)) else "",
            (values("profile"), values("modelingAuthoritySet")),
            None if pd.isna(time) else np.datetime64(time.tz_convert(None), "s"),
            values("DependentOn"),
            values("Supersedes"),
        )

    def has(self, profile: str) -> bool:
        return any(profile in each for each in self.kind[0])


def by_time(inspection: Inspection, profiles: Files) -> dict[Any, Files]:
    """The files of each scenario time, in order. A set with one SSH for each of its grids has the one key None."""
    headers = {name: Header.of(data) for name, data in profiles.items()}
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


def disconnected(profiles: Files) -> Files:
    """With the terminals of all that is not `inService` disconnected, which pypowsybl does read."""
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
        for key, _, found in reversed(list(_statements(profiles[name], "ACDCTerminal.connected"))):
            if key in terminals:
                text[slice(*found.span(2))] = b"false"
                unsaid.discard(key)
        end = text.rfind(b"</rdf:RDF>")
        patched[name] = bytes(text[:end] + "".join(map(_DISCONNECTED.format, sorted(unsaid))).encode() + text[end:])
    return patched


def _not_in_service(data: bytes) -> set[str]:
    return {key for key, value, _ in _statements(data, "Equipment.inService") if value.strip() in ("false", "0")}


def limit_set_names(profiles: Files) -> dict[str, str]:
    """By identifier, which is all that pypowsybl keeps of a set."""
    found = re.compile(rb"(?s)<cim:OperationalLimitSet\s.*?</cim:OperationalLimitSet>")
    sets = b"".join(each for data in profiles.values() for each in found.findall(data))
    return {key: name for key, name, _ in _statements(sets, "IdentifiedObject.name")}


def name_omissions(inspection: Inspection, network: Any, profiles: Files) -> None:
    written = {_text(key): kind.decode() for data in profiles.values() for kind, key in _EQUIPMENT.findall(data)}
    name_missing(inspection, network, written)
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
    name_switch_limits(inspection, switches[switches.index.isin(limited)])


def name_switch_limits(inspection: Inspection, switches: pd.DataFrame) -> None:
    inspection.warn(
        Code.LIMIT_DROPPED,
        "switch",
        [name or key for key, name in switches["name"][~switches["open"]].items()],
        "has a limit, but a closed switch merges its buses, so its flow is not checked. To check it, make it a line.",
    )


def name_missing(inspection: Inspection, network: Any, written: Mapping[str, str]) -> None:
    """`written` gives the kind of each identifier in the files."""
    found = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
    # The injection at a boundary point becomes the set-point of the line that ends there.
    found |= set(network.get_boundary_lines(all_attributes=True).get("CGMES.EquivalentInjection", ()))
    found |= {key.replace("+", " ") for key in found} | {key.replace(" ", "+") for key in found}
    if missing := [f"{kind} {key}" for key, kind in written.items() if key not in found]:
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
    for found in re.finditer(pattern, data):
        at = found.start()
        while at >= 0 and not _SUBJECT.match(data, at):
            at = data.rfind(b"rdf:", 0, at)
        if at >= 0 and (subject := _SUBJECT.match(data, at)):
            yield _text(subject[1]), _text(found[1]) if found[1] else found[2].decode(errors="replace"), found


def _references(profiles: Files, name: str) -> dict[str, str]:
    return {key: value for data in profiles.values() for key, value, _ in _statements(data, name)}
