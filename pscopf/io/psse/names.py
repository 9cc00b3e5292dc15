"""From the buses and circuits that a list names to a case's labels, and the subsystems that it selects by."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import FIRST_STAR, Row, read_branches, three_winding, transformer_label
from pscopf.io.psse.documents import parse
from pscopf.io.psse.multi_section import MultiSection, read_multi_sections
from pscopf.io.psse.raw import RawCase, unit_labels
from pscopf.io.psse.records import Records

_INLINE_SCOPE = re.compile(r"(?im)\b(IN|FROM|TO)[ \t]+(AREA|ZONE|OWNER|KV)[ \t]+(\d+(?:\.\d*)?)(?!\S)")
_ONE_VOLTAGE = re.compile(r"(?im)(?<![\w'\"])KV[ \t]+(\d+(?:\.\d*)?)(?!\S)")


class Unresolved(Exception):
    """Why a statement cannot be followed."""


@dataclass(frozen=True)
class Branch:
    """A line or a transformer, with the labels of those of its lines that are in service."""

    label: str
    buses: tuple[int, ...]
    lines: tuple[str, ...]
    inner: tuple[int, ...] = ()  # its star point, or the buses along a multi-section line
    chain: MultiSection | None = None

    @property
    def elements(self) -> list[str]:
        """Losing only the lines would leave the inner buses islands, and `islanding = "skip"` would skip that."""
        lines = self.lines if len(self.buses) == 2 else ()
        return [f"line:{label}" for label in lines] + [f"bus:{bus}" for bus in self.inner if self.lines]


class Names:
    def __init__(self, case: RawCase) -> None:
        inspection = Inspection(case.network.name)
        records = Records.of(inspection, case.text)
        _, tables = parse(inspection, records.for_powerio(), "psse")
        self._buses, self._subsystems = tables["buses"], dict[str, list[Row]]()
        self.kv = {bus["id"]: bus["base_kv"] for bus in tables["buses"]}
        self.live_buses = set(case.network.buses.label.tolist())
        self.links = {label.upper(): label for label in case.network.links.label}
        self.blocked_links = {label.upper() for label in case.out_of_service["hvdc"]}
        self._circuits = defaultdict[tuple[object, ...], list[Branch]](list)
        for key, branch in self._branches(records, tables, set(case.network.lines.label)):
            self._circuits[key].append(branch)
        self._live = [branch for found in self._circuits.values() for branch in found if branch.lines]
        self.units, self.loads, self.shunts = (defaultdict[int, dict[str, Row]](dict) for _ in range(3))
        for unit, label in zip(tables["generators"], unit_labels(records), strict=True):
            self.units[unit["bus"]][label.partition("-")[2]] = unit | {"label": label}
        for load in tables["loads"]:
            self.loads[load["bus"]][str(load["extras"].get("id", "1")).upper()] = load
        for shunt in tables["shunts"][: len(records.sections["fixed shunt"])]:
            self.shunts[shunt["bus"]][str(shunt["extras"].get("id", "1")).upper()] = shunt
        powered = [*tables["loads"], *tables["generators"], *(shunt for shunt in tables["shunts"] if shunt["g"])]
        taps = {each["bus"] for each in powered}
        # By section: the multi-section lines whose sections carry different flows.
        self.tapped = {
            section: branch
            for branch in self._live
            if branch.chain and not (set(branch.inner) - taps).issuperset(branch.chain.buses[1:-1])
            for section in branch.lines
        }

    def _branches(self, records: Records, tables: Row, live: set[str]) -> Iterator[tuple[tuple[object, ...], Branch]]:
        def entry(
            label: str, buses: tuple[int, ...], lines: list[str], *inner: int
        ) -> tuple[tuple[object, ...], Branch]:
            circuit = label.split("-", len(buses))[-1].partition("#")[0]
            lit = tuple(bus for bus in inner if bus in self.live_buses)
            return (*sorted(buses), circuit), Branch(label, buses, tuple(line for line in lines if line in live), lit)

        rows = list(read_branches(records, tables))
        self.starts = {row["label"]: row["start"] for row in rows}
        for row in (row for row in rows if row["end"] < FIRST_STAR):
            yield entry(row["label"], (row["start"], row["end"]), [row["label"]])
        for chain in read_multi_sections(records, rows):
            key, branch = entry(chain.names[0], (chain.buses[0], chain.buses[-1]), [*chain.sections], *chain.inner)
            yield key, replace(branch, chain=chain)
        for star, transformer in enumerate(three_winding(tables), FIRST_STAR):
            label, buses = transformer_label(transformer), tuple(winding["bus"] for winding in transformer["windings"])
            yield entry(label, buses, [f"{label}#{side}" for side in "123"], star)

    def circuits(self, buses: list[int], circuit: str) -> list[Branch]:
        return self._circuits.get((*sorted(buses), circuit.strip().upper()), [])

    def branch(self, buses: list[int], circuit: str) -> Branch:
        if len(found := self.circuits(buses, circuit)) != 1:
            amount = "several of" if found else "no"
            raise Unresolved(f"the case has {amount} branch {'-'.join(map(str, buses))}-{circuit}")
        return found[0]

    def read_subsystems(self, inspection: Inspection, text: str) -> None:
        module, tables = parse(inspection, _ONE_VOLTAGE.sub(r"KVRANGE \1 \1", text), "psse-sub")
        for subsystem in tables.get("subsystems", []):
            key, groups = subsystem["name"].strip().upper(), subsystem.get("groups", [])
            if self._subsystems.setdefault(key, groups) != groups:
                inspection.note(Code.LIST_GUESSED, f"subsystem {key} is defined twice, and takes both. Keep one.")
                self._subsystems[key] += groups
            if any("join" not in group and len({s["kind"] for s in group["selectors"]}) > 1 for group in groups):
                problem = "its selectors add up. For only the buses that meet them all, put them in a JOIN."
                inspection.warn(Code.LIST, "subsystem", [key], problem)
        for diagnostic in module.diagnostics:
            inspection.note(Code.LIST_UNREAD, diagnostic.message.replace("kept as text", "not followed"))

    def subsystem(self, name: str) -> set[int]:
        key = name.strip("'\" ").upper()
        if inline := re.fullmatch(r"=(AREA|ZONE|OWNER|KV) ([\d.]+)", key):
            buses = self._selected({"kind": inline[1].lower(), "from": float(inline[2]), "to": float(inline[2])})
        elif key in self._subsystems:
            buses = set[int]().union(*map(self._group, self._subsystems[key]))
        else:
            cure = "" if self._subsystems else "; give its file as security.subsystem_file"
            raise Unresolved(f"there is no subsystem {key}{cure}")
        if not buses:
            raise Unresolved(f"the subsystem {key.lstrip('=')} has no bus")
        return buses

    def _group(self, group: Row) -> set[int]:
        """Selectors add up, but a JOIN wants one of each kind met. powerio's own choice takes every group as a JOIN."""
        by_kind = defaultdict[str, set[int]](set)
        for selector in group.get("selectors", []):
            by_kind[selector["kind"] if "join" in group else ""] |= self._selected(selector)
        return set.intersection(*by_kind.values()) if by_kind else set()

    def _selected(self, selector: Row) -> set[int]:
        low, high = (selector[end] for end in (("lo", "hi") if "lo" in selector else ("from", "to")))
        column = {"bus": "id", "kv": "base_kv", "kv_range": "base_kv"}.get(selector["kind"], selector["kind"])
        values = (bus["extras"].get("psse_owner", 1) if column == "owner" else bus[column] for bus in self._buses)
        return {bus["id"] for bus, value in zip(self._buses, values, strict=True) if low <= value <= high}

    def within(self, buses: set[int], by_low_voltage: bool) -> list[Branch]:
        """A three-winding transformer is where its highest voltage is, and also its lowest under 3WLOWVOLTAGE."""

        def is_inside(branch: Branch) -> bool:
            if len(branch.buses) == 2:
                return buses.issuperset(branch.buses)
            low, _, high = sorted(branch.buses, key=self.kv.__getitem__)
            return high in buses or (by_low_voltage and low in buses)

        return [branch for branch in self._live if is_inside(branch)]

    def ties(self, buses: set[int], others: set[int] | None = None) -> list[Branch]:
        def is_tie(branch: Branch) -> bool:
            outside = set(branch.buses) - buses
            return 0 < len(outside) < len(branch.buses) and (others is None or bool(outside & others))

        return [branch for branch in self._live if is_tie(branch)]


def with_named_scopes(text: str) -> str:
    """powerio knows only subsystems, so IN AREA 1 becomes one that `Names.subsystem` makes when asked."""
    return _INLINE_SCOPE.sub(lambda found: f"{found[1]} SUBSYSTEM '={found[2]} {found[3]}'", text)


def as_written(statement: str) -> str:
    return re.sub(r"SUBSYSTEM '=([^']*)'", r"\1", " ".join(statement.split()))[:100]
