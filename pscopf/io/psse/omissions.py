"""Counting what powerio read against the file, and naming what is left out."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.bus_branch import BusBranch
from pscopf.io.inspection import connected_groups
from pscopf.io.psse.branches import Row, three_winding, transformer_label
from pscopf.io.psse.records import Records

# Of these sections, powerio's remark is replaced: the first two are read here, and the others are named one by one.
_HANDLED = re.compile("VOLTAGE SOURCE|VSC|MULTI-SECTION|MULTI-TERMINAL|FACTS|INDUCTION|GNE")
_MOST_REMARKS = 20
_LOSSES = 1.0  # MW; a line shunt that draws no more is a reactor with its losses


def require_every_element(records: Records, tables: Row) -> None:
    def count(*sections: str) -> int:
        return sum(len(records.records(section)) for section in sections)

    counts = {
        "buses": (count("bus"), len(tables["buses"])),
        "loads": (count("load"), len(tables["loads"])),
        "shunts": (count("fixed shunt", "switched shunt"), len(tables["shunts"])),
        "generators": (count("generator"), len(tables["generators"])),
        "switching devices": (count("switching device"), len(tables["switches"])),
        "two-terminal DC lines": (count("two-terminal DC"), len(tables["hvdc"])),
        "lines and transformers": (
            count("branch", "transformer"),
            len(tables["branches"]) + len(tables["transformers_3w"]),
        ),
    }
    for kind, (written, read) in counts.items():
        if written != read:
            records.inspection.fail(
                f"the file has {written:,} {kind}, and powerio read {read:,}. Check that every section of version "
                f"{records.version} is there and ends with a line that starts with 0, or save it again from PSS/E."
            )


def pass_on(records: Records, diagnostics: list[Any]) -> None:
    """Every diagnostic, with those on names, owners and the solver's settings gathered into one line."""
    unused, others = list[str](), list[str]()
    for diagnostic in diagnostics:
        message = diagnostic.message.removeprefix("PSS/E ")
        if section := re.match(r"(.+?) section \(", message):
            unused += [] if _HANDLED.search(section[1]) else [f"the {section[1]} section"]
        elif "interruptible/DG" in message:  # distributed generation is used, and has its own finding
            continue
        elif message.startswith("system wide"):
            unused.append("the solver's settings")
        elif "retained" in message and str(diagnostic.severity).lower() == "remark":
            unused.append(re.sub(r"^.*: | (is|are) retained.*", "", message))
        else:
            others.append(message)
    if unused:
        records.inspection.note(Code.GRID, f"not used: {listing(dict.fromkeys(unused), _MOST_REMARKS)}.")
    if others:
        records.inspection.note(
            Code.READER_REMARK, f"powerio reports: {listing(dict.fromkeys(others), _MOST_REMARKS)}."
        )


def name_omissions(records: Records, tables: Row) -> None:
    def in_service(section: str, status: int, default: str = "1") -> list[list[str]]:
        rows = (records.fields(lines[0], 5) for lines in records.records(section))
        return [row for row in rows if (row[status] or default) != "0"]

    warn = records.inspection.warn
    if records.sections["GNE"]:
        problem = "its GNE devices are not modelled, so their power is left out. Give each as a load or a branch."
        records.inspection.note(Code.ELEMENT_DROPPED, problem)
    warn(
        Code.ELEMENT_DROPPED,
        "multi-terminal DC line",
        [row[0] for row in in_service("multi-terminal DC", 4, "0")],
        "is not modelled, so the power that it carries is left out. Give each converter's MW as a load.",
    )
    devices = in_service("FACTS", 3)
    warn(
        Code.ELEMENT_DROPPED,
        "FACTS device",
        [f"{row[0]} (bus {row[1]} to {row[2]})" for row in devices if row[2] not in ("", "0")],
        "is not modelled, so its series path is left out. Give it as a branch.",
    )
    warn(
        Code.AC_DATA_DROPPED,
        "FACTS device",
        [f"{row[0]} (bus {row[1]})" for row in devices if row[2] in ("", "0")],
        "is not modelled. It changes no DC flow, but the AC check lacks its reactive power.",
    )
    warn(
        Code.ELEMENT_DROPPED,
        "induction machine",
        [f"{row[0]}-{row[1]}" for row in in_service("induction machine", 2)],
        "is not modelled, so its power is left out. Give it as a load.",
    )
    warn(
        Code.FLOWS_DIFFER,
        "bus",
        _split_buses(tables.get("detailed_connectivity") or {}),
        "open switches in its substation part its equipment, yet it is read as one bus. Save the case from PSS/E "
        "as version 33, which has a bus for each part.",
    )
    warn(
        Code.CONTINGENCY_DROPPED,
        "bus",
        _shared_breakers(tables.get("detailed_connectivity") or {}),
        "elements in its substation share a breaker, yet each is lost alone. List them as one contingency.",
    )


def name_unused_fields(records: Records, tables: Row, model: BusBranch) -> None:
    """The fields that could change a flow or a limit, of elements that are read."""
    warn, lines = records.inspection.warn, model.branches.to_dict("index")
    lines = {label: row for label, row in lines.items() if row["on"]}
    if records.header()[0]:
        problem = "its first field (IC) says that it only changes another case. Save the whole case, with IC = 0."
        records.inspection.note(Code.ELEMENT_DROPPED, problem)
    later = {label: min(filter(None, row["later_ratings"]), default=np.inf) for label, row in lines.items()}
    tighter = [
        label
        for label, least in later.items()
        if least < np.nan_to_num(lines[label]["rating"], nan=np.inf, posinf=np.inf)
    ]
    problem = "one of RATE4 to RATE12 is tighter than RATE1, and only the first three are used. Put it among those."
    warn(Code.LIMIT_DROPPED, "line", tighter, problem)
    rated = [
        entry["component"]["local_id"]
        for entry in (tables.get("detailed_connectivity") or {}).get("component_metadata", [])
        if entry["component"]["component_type"] == "switch"
        and entry["properties"].get("psse_stat") != "0"
        and any(float(entry["properties"].get(f"psse_rate{number}", 0)) for number in "123")
    ]
    problem = "is inside a bus, so its rating is not checked. Give it as a system switching device between two buses."
    warn(Code.LIMIT_DROPPED, "substation switch", rated, problem)
    drawing = [label for label, row in lines.items() if row.get("drawn", 0) > _LOSSES]
    warn(
        Code.ELEMENT_DROPPED, "line", drawing, "the MW of its shunts GI and GJ are left out. Give them as fixed shunts."
    )
    asymmetric = [label for label, row in lines.items() if row.get("is_asymmetric") is True]
    problem = "is an asymmetric shifter (COD 5), whose ratio here does not follow its angle. To hold it, set COD to 0."
    warn(Code.FLOWS_DIFFER, "line", asymmetric, problem)
    between_buses = [
        transformer_label(each)
        for each in three_winding(tables)
        if each["in_service"] and each["extras"].get("psse_zcod") and "impedance_correction" in each["extras"]
    ]
    problem = "its table corrects a winding here, and not the impedances between buses (ZCOD 1). Give it for ZCOD 0."
    warn(Code.FLOWS_DIFFER, "transformer", between_buses, problem)
    if records.version >= 35:
        flags = [records.fields(at, 20)[-1] not in ("", "0") for at in records.sections["generator"]]
        movable = model.units["on"] & (model.units["minimum"] < model.units["maximum"])
        problem = "its base-load flag is not used, so it may move both ways. Narrow it in a [[generator]] entry."
        warn(Code.LIMIT_DROPPED, "generator", model.units.index[movable & np.array(flags, bool)], problem)
    netted = {
        load["bus"]: None for load in tables["loads"] if load["in_service"] and load["extras"].get("psse_flagstatus")
    }
    warn(
        Code.GRID,
        "load at bus",
        list(netted),
        "is net of its distributed generation, which is scaled and lost with it.",
    )


def _split_buses(detail: Row) -> list[int]:
    return [bus for bus, parts in _equipment_by_part(detail, across_breakers=True).items() if len(parts) > 1]


def _shared_breakers(detail: Row) -> list[int]:
    """A bus that is one part has no breakers in the file, which does not say that it has none."""
    by_bus = _equipment_by_part(detail, across_breakers=False)
    return [bus for bus, parts in by_bus.items() if len(parts) > 1 and max(parts.values()) > 1]


def _equipment_by_part(detail: Row, across_breakers: bool) -> dict[int, Counter[int]]:
    """By bus, how many elements are on each set of nodes that closed switches join."""
    nodes, parts = detail.get("connectivity_nodes", []), defaultdict[int, Counter[int]](Counter)
    if not nodes:
        return {}
    place = {node["component"]["local_id"]: at for at, node in enumerate(nodes)}
    closed = [
        each for each in detail["switches"] if not each["open"] and (across_breakers or each["kind"] != "breaker")
    ]
    start, end = (
        np.array([place[switch[side]["component"]["local_id"]] for switch in closed], dtype=np.intp)
        for side in ("endpoint1", "endpoint2")
    )
    part = connected_groups(len(nodes), start, end)
    ignored = ("busbar_section",) if across_breakers else ("busbar_section", "shunt")
    for terminal in detail["terminals"]:
        is_element = terminal["equipment"]["component_type"] not in ignored
        if is_element and terminal.get("connected") and "node" in terminal:
            at = place[terminal["node"]["local_id"]]
            parts[nodes[at].get("calculated_bus")][part[at]] += 1
    return parts
