"""The lists that go with a RAW file: contingencies (.con), monitored elements (.mon) and subsystems (.sub)."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from pathlib import Path

from pscopf.errors import listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.io.files import read_bytes, read_case_text
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import Branch, read_branches, read_multi_sections, read_stars
from pscopf.io.psse.reader import unit_labels
from pscopf.io.psse.records import FIRST_STAR, Records, Row, parse
from pscopf.study.schema import Contingency, Interface
from pscopf.text import name_key

MOST_LIST_BYTES = 50_000_000

File = str | os.PathLike[str] | None
Elements = list[str]

_INLINE_SCOPE = re.compile(r"(?im)\b(IN|FROM|TO)[ \t]+(AREA|ZONE|OWNER|KV)[ \t]+(\d+(?:\.\d*)?)(?!\S)")
_ONE_VOLTAGE = re.compile(r"(?im)(?<![\w'\"])KV[ \t]+(\d+(?:\.\d*)?)(?!\S)")

# Of a `.con` file.
MOST_CONTINGENCIES = 200_000
_BUS = re.compile(r"(?i)(?:TRIP|OPEN)\s+BUS\s+(\d+)")
_LINK = re.compile(r"""(?i)BLOCK\s+(?:TWOTERMDC|VSCDC|DCLINE)\s+['"]?(.*?)\s*['"]?""")
_ALL_OF_IT = ({"op": "set", "amount": 0}, {"op": "decrease", "amount": 100, "unit": "percent"})
_AT_A_BUS = ("disconnect_bus", "remove_machine", "remove_load", "remove_shunt", "remove_switched_shunt")
_NO_LOSS = "it adds a unit or moves a set-point, and a contingency here only loses elements"

# Of a `.mon` file.
_SEVERAL_RATINGS = re.compile(
    r"(?im)^(\s*MONITOR\s+INTERFACE\s+(.+?))\s+RATINGS?\s+(\d+\.?\d*)((?:[ \t]+[\d.]+)*)[ \tMW]*$"
)
_EVERY_BRANCH = re.compile(r"(?i)MONITOR\s+ALL\s+(?:BRANCHES|LINES)")
# Whatever such a statement selects, monitoring every line covers it.
_ONLY_LINES = re.compile(r"(?i)MONITOR\s+(?:BRANCH|LINE|TIE|TRANSFORMER|BREAKER)")
_NAME = r"""('[^']*'|"[^"]*"|\S+)"""
_TIES_BETWEEN = re.compile(rf"(?i)MONITOR\s+TIES\s+FROM\s+(?:SUB)?SYSTEM\s+{_NAME}\s+TO\s+(?:SUB)?SYSTEM\s+{_NAME}")
_THREE_WINDING = re.compile(
    rf"(?i)MONITOR\s+(?:BRANCH|LINE)\s+FROM\s+BUS\s+(\d+)\s+TO\s+BUS\s+(\d+)\s+TO\s+BUS\s+(\d+)(?:\s+\w+\s+{_NAME})?"
)


@dataclass(frozen=True)
class RawLists:
    contingencies: tuple[Contingency, ...] = ()
    monitored: tuple[str, ...] | None = None  # None: every line
    interfaces: tuple[Interface, ...] = ()
    findings: tuple[Finding, ...] = ()
    unchecked: tuple[str, ...] = ()  # the names of the contingencies that cannot be followed


def read_lists(
    case: Case, contingency_file: File, monitored_file: File, subsystem_file: File, excluded: Collection[str] = ()
) -> RawLists:
    """`excluded` is the study's `security.exclude`: what it names may be unreadable without a finding."""
    findings = list[Finding]()

    def opened(file: str | os.PathLike[str]) -> tuple[Inspection, str]:
        inspection = Inspection(os.fspath(file), findings)
        read_bytes(Path(file), MOST_LIST_BYTES)
        return inspection, read_case_text(inspection, Path(file)).replace("\xa0", " ")

    files = [file for file in (contingency_file, monitored_file, subsystem_file) if file is not None]
    if not files:
        return RawLists()
    if not case.raw_text:
        Inspection(os.fspath(files[0])).fail(
            "a PSS/E list names the circuits of a RAW file, and network.case is not one. Write the list in the "
            "study, as [[contingency]], [[interface]] and security.monitored."
        )
    names = RawNames(case)
    if subsystem_file is not None:
        names.read_subsystems(*opened(subsystem_file))
    lists = RawLists()
    if contingency_file is not None:
        lists = _read_contingencies(names, *opened(contingency_file), excluded)
    if monitored_file is not None:
        lists = _with_monitored(lists, names, *opened(monitored_file))
    return replace(lists, findings=tuple(findings))


class Unresolved(Exception):
    """Why a statement cannot be followed."""


class RawNames:
    """Finds the case's labels for the buses, circuits and subsystems that a list names, of what is in service."""

    def __init__(self, case: Case) -> None:
        records = Records(Inspection(case.network.name), case.raw_text)
        _, tables = records.parsed()
        self._buses, self._subsystems = tables["buses"], dict[str, list[Row]]()
        self.kv = {bus["id"]: bus["base_kv"] for bus in tables["buses"]}
        self.live_buses = set(case.network.buses.label.tolist())
        self.links = {label.upper(): label for label in case.network.links.label}
        self.blocked_links = {label.upper() for label in case.out_of_service["hvdc"]}
        self._circuits = defaultdict[tuple[object, ...], list[Branch]](list)  # by its sorted buses and its circuit
        rows, live = list(read_branches(records, tables)), set(case.network.lines.label)
        two_ended = {row["label"]: (row["start"], row["end"]) for row in rows if row["end"] < FIRST_STAR}
        plain = [Branch(label, ends, (label,)) for label, ends in two_ended.items()]
        for branch in (*plain, *read_multi_sections(records, rows), *read_stars(tables)):
            circuit = branch.label.split("-", len(branch.buses))[-1].partition("#")[0]
            lines = tuple(line for line in branch.lines if line in live)
            inner = tuple(bus for bus in branch.inner if bus in self.live_buses)
            self._circuits[*sorted(branch.buses), circuit].append(replace(branch, lines=lines, inner=inner))
        self._live = [branch for parallel in self._circuits.values() for branch in parallel if branch.lines]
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
        tapped = (branch for branch in self._live if not (set(branch.inner) - taps).issuperset(branch.between))
        self.tapped = {section: branch for branch in tapped for section in branch.lines}

    def circuits(self, buses: list[int], circuit: str) -> list[Branch]:
        return self._circuits.get((*sorted(buses), circuit.strip().upper()), [])

    def branch(self, buses: list[int], circuit: str) -> Branch:
        if len(matches := self.circuits(buses, circuit)) != 1:
            amount = "several of" if matches else "no"
            raise Unresolved(f"the case has {amount} branch {'-'.join(map(str, buses))}-{circuit}")
        return matches[0]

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
            advice = "" if self._subsystems else "; give its file as security.subsystem_file"
            raise Unresolved(f"there is no subsystem {key}{advice}")
        if not buses:
            raise Unresolved(f"the subsystem {key.lstrip('=')} has no bus")
        return buses

    def _group(self, group: Row) -> set[int]:
        """The union of the selectors, or in a JOIN the intersection over their kinds. powerio takes all as JOINs."""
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
        """The branches inside. Three windings go by their highest kV, or with 3WLOWVOLTAGE by their lowest too."""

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
    """Rewrite IN AREA 1 and its like as subsystems, since powerio knows only those. `RawNames.subsystem` makes them."""
    return _INLINE_SCOPE.sub(lambda match: f"{match[1]} SUBSYSTEM '={match[2]} {match[3]}'", text)


def as_written(statement: str) -> str:
    return re.sub(r"SUBSYSTEM '=([^']*)'", r"\1", " ".join(statement.split()))[:100]


def _read_contingencies(names: RawNames, inspection: Inspection, text: str, excluded: Collection[str]) -> RawLists:
    """The contingencies of a `.con` file. One is left out whole if a part of it cannot be followed."""
    _, tables = parse(inspection, with_named_scopes(text), "psse-con")
    listed, reasons = list[tuple[str, Elements]](), defaultdict[str, list[str]](list)
    unchecked, unwanted = list[str](), set(map(name_key, excluded))
    for case in (cases := tables.get("cases", [])):
        name = case["name"].strip() or "unnamed"
        try:
            elements = _elements(names, case.get("actions", []))
        except Unresolved as reason:
            unchecked.append(name)
            if unwanted.isdisjoint(["contingency", name_key(f"contingency:{name}")]):
                reasons["contingency"].append(f"{name} ({reason})")
            continue
        listed.append((name, elements))
        # Whether a section trips alone or with its whole line is an option of PSS/E that no file records.
        tapped = (names.tapped.get(element.removeprefix("line:")) for element in elements)
        rest = [each for line in tapped if line for each in line.elements if each not in elements]
        if rest and name_key(f"contingency:{name}") not in unwanted:
            listed.append((f"{name} (whole line)", elements + rest))
    skips = (names.circuits([skip["from"], skip["to"]], skip["circuit"]) for skip in tables.get("skips", []))
    skipped = {matches[0].label for matches in skips if len(matches) == 1}
    for rule in tables.get("automatic", []):
        try:
            listed += _expanded(inspection, names, rule, skipped, MOST_CONTINGENCIES - len(listed))
        except Unresolved as reason:
            reasons["statement"].append(f"{rule['order']} {rule['target']}".upper() + f" ({reason})")
    for line in tables.get("retained", []):
        if not line["after_end"]:
            reasons["statement"].append(f"on line {line['line']} ({as_written(line['text'])} is not understood)")
        elif re.match("(?i)CONTINGENCY|SINGLE|DOUBLE|BUSDOUBLE|PARALLEL", line["text"]):
            reasons["statement"].append(f"on line {line['line']} ({as_written(line['text'])} is after the last END)")
    for kind, culprits in reasons.items():
        # Every one is named, however many: these are outages that nobody will check.
        inspection.note(Code.CONTINGENCY_DROPPED, f"left out whole, and not checked: {kind} {', '.join(culprits)}.")
    _require_few(inspection, len(listed), MOST_CONTINGENCIES)
    problem = "loses nothing that is in service and carries MW, so it is the intact grid."
    inspection.warn(Code.LIST, "contingency", [name for name, elements in listed if not elements], problem)
    of_shunts = [case["name"] for case in cases if any("shunt" in action["kind"] for action in case.get("actions", []))]
    problem = "the loss of a shunt changes no DC flow, and the AC check keeps the shunt in service."
    inspection.warn(Code.AC_DATA_DROPPED, "contingency", of_shunts, problem)
    if not listed and (reasons or unchecked):
        inspection.fail("none of its contingencies can be followed. Check that it belongs to this case.")
    if not listed:
        inspection.fail("holds no contingency. Give a PSS/E contingency file.")
    return RawLists(tuple(_distinct([(name, lost) for name, lost in listed if lost])), unchecked=tuple(unchecked))


def _distinct(listed: list[tuple[str, Elements]]) -> Iterator[Contingency]:
    """The contingencies, without exact repeats. A name that is used for different elements gets a number."""
    uses, taken, seen = Counter[str](), {name for name, _ in listed}, set()
    for name, elements in listed:
        if (key := (name, frozenset(elements))) not in seen:
            seen.add(key)
            uses[name] += 1
            while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
                uses[name] += 1
            unique = name if uses[name] == 1 else f"{name} ({uses[name]})"
            yield Contingency(name=unique, elements=tuple(dict.fromkeys(elements)))


def _require_few(inspection: Inspection, count: int, most: int) -> None:
    if count > most:
        inspection.fail(f"makes more than the limit of {MOST_CONTINGENCIES:,} contingencies. Use smaller subsystems.")


def _expanded(
    inspection: Inspection, names: RawNames, rule: Row, skipped: set[str], most: int
) -> list[tuple[str, Elements]]:
    buses = names.subsystem(rule["subsystem"])
    if rule["target"] == "unit":
        units = (unit for bus in sorted(buses & names.live_buses) for unit in names.units[bus].values())
        singles = [(f"unit {unit['label']}", [f"generator:{unit['label']}"]) for unit in units if unit["in_service"]]
    else:
        branches = names.ties(buses) if rule["target"] == "tie" else names.within(buses, rule["low_voltage_3w"])
        singles = [(each.label, each.elements) for each in branches if each.label not in skipped]
    if rule["order"] == "single":
        return singles
    _require_few(inspection, comb(len(singles), 2), most)
    return [(f"{first} + {second}", one + other) for (first, one), (second, other) in combinations(singles, 2)]


def _elements(names: RawNames, actions: list[Row]) -> Elements:
    elements, lost_loads = Elements(), defaultdict[int, set[str]](set)
    for action in map(_understood, actions):
        kind, bus = action["kind"], action.get("bus", 0)
        if "bus" in action and bus not in names.kv:
            raise Unresolved(f"the case has no bus {bus}")
        if kind in ("open_branch", "open_three_winding"):
            elements += names.branch(action.get("buses") or [action["from"], action["to"]], action["circuit"]).elements
        elif kind == "block":
            if action["name"] not in names.links.keys() | names.blocked_links:
                raise Unresolved(f"the case has no two-terminal or VSC line {action['name']}")
            elements += [f"hvdc:{names.links[action['name']]}"] if action["name"] in names.links else []
        elif kind not in _AT_A_BUS:
            raise Unresolved(f"{as_written(action['text'])} is not understood" if "text" in action else _NO_LOSS)
        elif bus not in names.live_buses:
            continue
        elif kind == "disconnect_bus":
            elements.append(f"bus:{bus}")
        elif kind == "remove_machine":
            # A unit that the file has off is named too, since the study may switch it on.
            elements += [f"generator:{unit['label']}" for unit in _chosen(names.units[bus], action, "unit").values()]
        elif kind == "remove_load":
            lost_loads[bus] |= _chosen(names.loads[bus], action, "load").keys()
        elif kind == "remove_shunt":
            shunts = _chosen(names.shunts[bus], action, "shunt").values()
            if any(shunt["g"] and shunt["in_service"] for shunt in shunts):
                raise Unresolved(f"it takes a shunt that draws MW from bus {bus}")
    for bus, lost in lost_loads.items():
        drawing = {mark for mark, load in names.loads[bus].items() if load["in_service"] and load["p"]}
        if drawing & lost and drawing - lost and f"bus:{bus}" not in elements:
            raise Unresolved(f"it takes only a part of the load at bus {bus}")
        elements += [f"load:{bus}"] if drawing & lost else []
    return elements


def _understood(action: Row) -> Row:
    """The action in its standard form, also for the few kinds of outage that powerio keeps as text."""
    text = action.get("text", "").partition(" /")[0].strip()
    if match := _BUS.fullmatch(text):
        return {"kind": "disconnect_bus", "bus": int(match[1])}
    if match := _LINK.fullmatch(text):
        return {"kind": "block", "name": match[1].upper()}
    if action["kind"] == "change_load" and any(each.items() <= action["change"].items() for each in _ALL_OF_IT):
        return {"kind": "remove_load", "bus": action["bus"]}
    return action


def _chosen(at_bus: dict[str, Row], action: Row, kind: str) -> dict[str, Row]:
    """The element that the action names, or all at its bus if it names none."""
    if "id" not in action:
        return at_bus
    mark = action["id"].strip().upper()
    if mark not in at_bus:
        raise Unresolved(f"the case has no {kind} {action['bus']}-{mark}")
    return {mark: at_bus[mark]}


def _with_monitored(lists: RawLists, names: RawNames, inspection: Inspection, text: str) -> RawLists:
    """Add the monitored lines and the interfaces of a `.mon` file.

    The lines are None, meaning all, if a statement that may have selected more of them cannot be followed.
    """
    for match in _SEVERAL_RATINGS.finditer(text):
        if others := [float(word) for word in re.findall(r"\d+\.?\d*", match[4])]:
            is_tightest = all(float(match[3]) <= other for other in others if other)
            problem = "has several ratings, and the first holds in every state."
            inspection.warn(Code.LIST if is_tightest else Code.MONITOR_DROPPED, "interface", [match[2]], problem)
    _, tables = parse(inspection, _SEVERAL_RATINGS.sub(r"\1 RATING \3 MW", with_named_scopes(text)), "psse-mon")
    blocks = list[Row]()  # the lines of blocks of branches that powerio keeps as text
    branches, interfaces, absent, unknown = list[Branch](), list[Interface](), list[str](), list[str]()
    everything, may_hide_a_limit = False, False
    for statement in tables.get("statements", []):
        kind = statement["kind"]
        try:
            if kind == "interface":
                interfaces += _interfaces(inspection, names, statement)
            elif kind == "branches_in_subsystem":
                branches += names.within(names.subsystem(statement["subsystem"]), statement["low_voltage_3w"])
            elif kind == "ties_from_subsystem":
                branches += names.ties(names.subsystem(statement["subsystem"]))
            elif kind == "branches":
                blocks += statement.get("retained", [])
                for entry in statement.get("branches", []):
                    branches += (named := names.circuits([entry["from"], entry["to"]], entry["circuit"]))
                    if not named:
                        absent.append("{from}-{to}-{circuit}".format(**entry))
        except Unresolved as reason:
            unknown.append(str(reason))
    for line in (*blocks, *tables.get("retained", [])):
        words = line["text"].partition(" /")[0].strip()
        try:
            if _EVERY_BRANCH.fullmatch(words):
                everything = True
            elif not re.match(r"(?i)MONITOR\s+VOLTAGE|END$", words):
                branches += _kept_as_text(names, words, line)
        except Unresolved as reason:
            unknown.append(str(reason))
            may_hide_a_limit |= not (line in blocks or _ONLY_LINES.match(words))
    if re.search(r"(?im)^\s*MONITOR\s+VOLTAGE", text):
        problem = "its voltage rules are not used. The AC check takes each bus's limits from the RAW file."
        inspection.note(Code.AC_DATA_DROPPED, problem)
    inspection.warn(Code.MONITOR_DROPPED, "branch", absent, "is not in the case, so it is not monitored.")
    if unknown:
        problem = f"every line is monitored, since not all of the list can be followed: {listing(unknown)}."
        inspection.note(Code.MONITOR_DROPPED if may_hide_a_limit else Code.LIST, problem)
    elif not branches and not interfaces and not everything:
        inspection.fail("monitors no line and no interface of this case, so nothing could be overloaded. Check it.")
    lines = tuple(dict.fromkeys(line for branch in branches for line in branch.lines))
    return replace(lists, monitored=None if unknown or everything else lines, interfaces=tuple(interfaces))


def _kept_as_text(names: RawNames, words: str, line: Row) -> list[Branch]:
    if match := _TIES_BETWEEN.fullmatch(words):
        return names.ties(names.subsystem(match[1]), names.subsystem(match[2]))
    if match := _THREE_WINDING.fullmatch(words):
        return [names.branch([int(bus) for bus in match.groups()[:3]], (match[4] or "1").strip("'\""))]
    problem = "is after the last END" if line["after_end"] else "is not understood"
    raise Unresolved(f"line {line['line']} ({as_written(words)}) {problem}")


def _interfaces(inspection: Inspection, names: RawNames, statement: Row) -> list[Interface]:
    """One for each direction, since PSS/E's rating holds in both. It holds after outages too."""
    name, rating = statement["name"].strip() or "unnamed", statement.get("rating_mw")
    along, against = list[str](), list[str]()
    try:
        if not rating:
            raise Unresolved("it has no rating")
        for line in statement.get("retained", []):
            raise Unresolved(f"line {line['line']} ({as_written(line['text'])}) is not understood")
        for entry in statement.get("branches", []):
            branch = names.branch([entry["from"], entry["to"]], entry["circuit"])
            lines, is_forward = branch.lines, branch.buses[0] == entry["from"]
            if branch.metered:  # its flow is one section's, which may be written the other way round
                section, runs_same_way = branch.metered
                lines, is_forward = (section,) if section in lines else (), is_forward == runs_same_way
                if section in names.tapped:
                    inspection.note(
                        Code.LIST_GUESSED,
                        f"interface {name}: the sections of {branch.label} carry different flows, and that of "
                        f"{section} at its metered end is taken. Name one section.",
                    )
            (along if is_forward else against).extend(lines)
    except Unresolved as reason:
        inspection.note(Code.MONITOR_DROPPED, f"interface {name} is left out, since {reason}.")
        return []
    if not along and not against:
        inspection.note(Code.LIST, f"interface {name} is left out, since none of its lines is in service.")
        return []
    directions = {name: (along, against), f"{name} reversed": (against, along)}
    return [
        Interface(name=label, lines=tuple(lines), reversed=tuple(others), limit=rating, outage_limit=rating)
        for label, (lines, others) in directions.items()
    ]
