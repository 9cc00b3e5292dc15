"""A `.con` file as contingencies. One that cannot be followed in full is left out whole, and named."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from math import comb

from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import Row
from pscopf.io.psse.documents import parse
from pscopf.io.psse.names import Names, Unresolved, as_written, with_named_scopes
from pscopf.study.operation import Contingency
from pscopf.text import name_key

MOST_CONTINGENCIES = 200_000
_BUS = re.compile(r"(?i)(?:TRIP|OPEN)\s+BUS\s+(\d+)")
_LINK = re.compile(r"""(?i)BLOCK\s+(?:TWOTERMDC|VSCDC|DCLINE)\s+['"]?(.*?)\s*['"]?""")
_ALL_OF_IT = ({"op": "set", "amount": 0}, {"op": "decrease", "amount": 100, "unit": "percent"})

Elements = list[str]


def read_contingencies(
    names: Names, inspection: Inspection, text: str, excluded: Collection[str]
) -> tuple[tuple[Contingency, ...], tuple[str, ...]]:
    """Those that can be followed, and the names of the rest."""
    _, tables = parse(inspection, with_named_scopes(text), "psse-con")
    found, reasons = list[tuple[str, Elements]](), defaultdict[str, list[str]](list)
    unchecked, unwanted = list[str](), set(map(name_key, excluded))
    for case in tables.get("cases", []):
        name = case["name"].strip() or "unnamed"
        try:
            elements = _elements(names, case.get("actions", []))
        except Unresolved as reason:
            unchecked.append(name)
            if unwanted.isdisjoint(["contingency", name_key(f"contingency:{name}")]):
                reasons["contingency"].append(f"{name} ({reason})")
            continue
        found.append((name, elements))
        # Whether a section trips alone or with its whole line is an option of PSS/E that no file records.
        tapped = (names.tapped.get(element.removeprefix("line:")) for element in elements)
        rest = [each for line in tapped if line for each in line.elements if each not in elements]
        if rest and name_key(f"contingency:{name}") not in unwanted:
            found.append((f"{name} (whole line)", elements + rest))
    skips = (names.circuits([skip["from"], skip["to"]], skip["circuit"]) for skip in tables.get("skips", []))
    skipped = {found[0].label for found in skips if len(found) == 1}
    for rule in tables.get("automatic", []):
        try:
            found += _expanded(inspection, names, rule, skipped, MOST_CONTINGENCIES - len(found))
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
    _require_few(inspection, len(found), MOST_CONTINGENCIES)
    inspection.warn(
        Code.LIST,
        "contingency",
        [name for name, elements in found if not elements],
        "loses nothing that is in service and carries MW, so it is the intact grid.",
    )
    inspection.warn(
        Code.AC_DATA_DROPPED,
        "contingency",
        [
            case["name"]
            for case in tables.get("cases", [])
            if any("shunt" in a["kind"] for a in case.get("actions", []))
        ],
        "the loss of a shunt changes no DC flow, and the AC check keeps the shunt in service.",
    )
    if not found and (reasons or unchecked):
        inspection.fail("none of its contingencies can be followed. Check that it belongs to this case.")
    if not found:
        inspection.fail("holds no contingency. Give a PSS/E contingency file.")
    return tuple(_distinct([(name, elements) for name, elements in found if elements])), tuple(unchecked)


def _distinct(found: list[tuple[str, Elements]]) -> Iterator[Contingency]:
    """A name that comes again is numbered, unless it loses the same elements."""
    uses, taken, seen = Counter[str](), {name for name, _ in found}, set()
    for name, elements in found:
        if (key := (name, frozenset(elements))) not in seen:
            seen.add(key)
            uses[name] += 1
            while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
                uses[name] += 1
            own = name if uses[name] == 1 else f"{name} ({uses[name]})"
            yield Contingency(name=own, elements=tuple(dict.fromkeys(elements)))


def _require_few(inspection: Inspection, count: int, most: int) -> None:
    if count > most:
        inspection.fail(f"makes more than the limit of {MOST_CONTINGENCIES:,} contingencies. Use smaller subsystems.")


def _expanded(
    inspection: Inspection, names: Names, rule: Row, skipped: set[str], room: int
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
    _require_few(inspection, comb(len(singles), 2), room)
    return [(f"{first} + {second}", one + other) for (first, one), (second, other) in combinations(singles, 2)]


def _elements(names: Names, actions: list[Row]) -> Elements:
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


_AT_A_BUS = ("disconnect_bus", "remove_machine", "remove_load", "remove_shunt", "remove_switched_shunt")
_NO_LOSS = "it adds a unit or moves a set-point, and a contingency here only loses elements"


def _understood(action: Row) -> Row:
    """Other spellings of a loss, and the few that powerio keeps as text."""
    text = action.get("text", "").partition(" /")[0].strip()
    if found := _BUS.fullmatch(text):
        return {"kind": "disconnect_bus", "bus": int(found[1])}
    if found := _LINK.fullmatch(text):
        return {"kind": "block", "name": found[1].upper()}
    if action["kind"] == "change_load" and any(each.items() <= action["change"].items() for each in _ALL_OF_IT):
        return {"kind": "remove_load", "bus": action["bus"]}
    return action


def _chosen(at_bus: dict[str, Row], action: Row, kind: str) -> dict[str, Row]:
    """The one that the action names, or with no name all at its bus."""
    if "id" not in action:
        return at_bus
    mark = action["id"].strip().upper()
    if mark not in at_bus:
        raise Unresolved(f"the case has no {kind} {action['bus']}-{mark}")
    return {mark: at_bus[mark]}
