"""A RAW file as a case, with a finding for all that is left out. Labels follow the file: line 101-102-1."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.io.components import STAR_WARNING
from pscopf.io.electrical import BusBranch, case_of
from pscopf.io.files import GridSource, Reading, read_case_text
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import read_branches, read_links, read_multi_sections, read_stars, three_winding
from pscopf.io.psse.records import FIRST_STAR, Records, Row
from pscopf.io.switchgear import groups_of

# powerio's remarks on these sections are dropped: VSC and multi-section lines are read here, and the rest reported.
_HANDLED = re.compile("VOLTAGE SOURCE|VSC|MULTI-SECTION|MULTI-TERMINAL|FACTS|INDUCTION|GNE")
_MOST_REMARKS = 20
_LOSSES = 1.0  # MW; a line shunt that draws no more is a reactor with its losses
_COUNTED = {  # the sections of the file that hold each kind, and powerio's tables
    "buses": (["bus"], ["buses"]),
    "loads": (["load"], ["loads"]),
    "shunts": (["fixed shunt", "switched shunt"], ["shunts"]),
    "generators": (["generator"], ["generators"]),
    "switching devices": (["switching device"], ["switches"]),
    "two-terminal DC lines": (["two-terminal DC"], ["hvdc"]),
    "lines and transformers": (["branch", "transformer"], ["branches", "transformers_3w"]),
}


def read(source: GridSource) -> Reading:
    assert source.path
    return Reading(case_from_text(source.inspection, source.name, read_case_text(source.inspection, source.path)))


def case_from_text(inspection: Inspection, name: str, text: str) -> Case:
    records = Records(inspection, text)
    module, tables = records.parsed()
    _require_every_element(records, tables)
    _pass_on_diagnostics(records, module.diagnostics)
    _report_omissions(records, tables)
    model = bus_branch(records, tables)
    _report_unused_fields(records, tables, model)
    stars = [star.label for star in read_stars(tables) if model.branches.loc[list(star.lines), "on"].any()]
    inspection.warn(Code.GRID, "transformer", stars, STAR_WARNING)
    known = model.branches.index
    twins = [label for label in known if "#" in label and label.partition("#")[0] in known]
    problem = "has the buses and the circuit of another branch, so its label is numbered."
    inspection.warn(Code.GRID, "line", twins, problem)
    capacity = model.units["capacity"].dropna().to_dict()
    return replace(case_of(inspection, name, model), idle_capacity=capacity, raw_text=text)


def unit_labels(records: Records) -> list[str]:
    identities = (records.fields(at, 2) for at in records.sections["generator"])
    return [f"{bus}-{mark.upper() or '1'}" for bus, mark in identities]


def bus_branch(records: Records, tables: Row) -> BusBranch:
    buses = _buses(records, tables)
    links = list(read_links(records, tables))
    units, notes = _units(records, tables, buses)
    converters = pd.DataFrame([source for _, sources in links for source in sources])
    sources = units.assign(owner="generator:" + units.index.astype(str))
    sources = pd.concat([sources, converters]) if len(converters) else sources
    rows = list(read_branches(records, tables))
    groups = [*read_stars(tables), *read_multi_sections(records, rows)]
    named = {name: group for group in groups for name in (group.label, *group.spellings)}
    aliases = {
        "line": {name: group.lines for name, group in named.items()},
        "bus": {name: tuple(map(str, group.inner)) for name, group in named.items() if group.inner},
    }
    branches = _between_buses(records, "branch", rows, buses)
    dc_lines = _between_buses(records, "DC line", [link for link, _ in links], buses)
    return BusBranch(buses, branches, units, dc_lines, sources, aliases, notes)


def _between_buses(records: Records, kind: str, rows: list[Row], buses: pd.DataFrame) -> pd.DataFrame:
    if not rows:
        return pd.DataFrame(rows)
    table = pd.DataFrame(rows).set_index("label")
    for end in ("start", "end"):
        _require_buses(records, kind, table[end], buses)
    return table


def _require_buses(records: Records, kind: str, named: pd.Series, buses: pd.DataFrame) -> None:
    unknown = named[~named.isin(buses.index)]
    problem = f"names bus {listing(unknown.unique())}, which is not in the bus data. Correct it, or add the bus."
    records.inspection.refuse(kind, unknown.index, problem)


def _buses(records: Records, tables: Row) -> pd.DataFrame:
    rows = {
        bus["id"]: {
            "name": (bus.get("name") or "").strip(),
            "on": bus["kind"] != "ISOLATED",
            "region": str(bus["area"]),
            "regulates": bus["kind"] in ("PV", "REF"),
            "is_swing": bus["kind"] == "REF",
            "voltage": bus["vm"],
            "lowest": bus["vmin"],
            "highest": bus["vmax"],
            "lowest_after": bus.get("evlo"),
            "highest_after": bus.get("evhi"),
        }
        for bus in tables["buses"]
    }
    if len(rows) < len(tables["buses"]) or not rows or max(rows) >= FIRST_STAR:
        records.inspection.fail("the bus data must give each bus its own number, of up to six digits. Correct them.")
    for star, transformer in three_winding(tables).items():
        ends = [rows.get(winding["bus"], {}) for winding in transformer["windings"]]
        closed = transformer["extras"].get("winding_in_service", [True] * 3)
        on = transformer["in_service"] and any(end.get("on") and live for end, live in zip(ends, closed, strict=True))
        name = f"star of {transformer['label']}"
        rows[star] = {"name": name, "on": bool(on), "region": ends[0].get("region", ""), "is_star": True}
    buses = pd.DataFrame.from_dict(rows, orient="index")
    totals = {"loads": {"p": "load", "q": "reactive_load"}, "shunts": {"g": "conductance", "b": "susceptance"}}
    for kind, columns in totals.items():
        table = pd.DataFrame([row for row in tables[kind] if row["in_service"]], columns=["bus", *columns])
        _require_buses(records, "one of the", table["bus"].set_axis([kind] * len(table)), buses)
        buses = buses.join(table.groupby("bus").sum().rename(columns=columns))
    for column, part in (("by_current", "constant_current"), ("by_impedance", "constant_impedance")):
        buses[column] = 0j
        for load in (load for load in tables["loads"] if load["in_service"] and load.get("voltage_model")):
            buses.at[load["bus"], column] += complex(*(load["voltage_model"][f"{power}_{part}"] for power in "pq"))
    return buses.assign(shunt=buses["conductance"]).join(_coordinates(tables))


def _coordinates(tables: Row) -> pd.DataFrame:
    places = {
        name: [float(substation.get(key, 0)) for key in ("psse_long", "psse_lati")]
        for name, substation in _properties(tables, "substation").items()
    }
    by_bus = {
        bus: places[station]
        for level in _substations(tables).get("voltage_levels", [])
        if any(places.get(station := level.get("substation", {}).get("local_id"), ()))
        for bus in level["buses"]
    }
    return pd.DataFrame.from_dict(by_bus, orient="index", columns=["longitude", "latitude"], dtype=float)


def _units(records: Records, tables: Row, buses: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    names = {"pg": "schedule", "pmin": "minimum", "pmax": "maximum", "qg": "reactive", "qmin": "least", "qmax": "most"}
    columns = ["bus", "in_service", "vg", "regulated_bus", *names]
    units = pd.DataFrame(tables["generators"], unit_labels(records), columns).rename(columns=names)
    _require_buses(records, "generator", units["bus"], buses)
    at = buses.loc[units["bus"]].set_axis(units.index)
    remote = units["regulated_bus"].notna() & (units["regulated_bus"] != units["bus"])
    holds = at["regulates"].astype(bool)
    units["voltage"] = units["vg"].where(~remote, at["voltage"]).where(holds, np.nan)
    units["on"] = units["in_service"]
    marks = (label.partition("-")[2] for label in units.index)
    units["name"] = [name and f"{name} {mark}" for name, mark in zip(at["name"], marks, strict=True)]
    on = units["on"].astype(bool) & at["on"].astype(bool)
    has_power = (units[["schedule", "minimum", "maximum"]] != 0).any(axis=1)
    problem = "is in service at a bus of type 1. It runs here, but PSS/E may ignore it. Give type 2, or switch it off."
    records.inspection.warn(Code.VALUE_GUESSED, "generator", units.index[on & ~holds & has_power], problem)
    notes = {
        "regulates another bus, and here holds its own at the file's voltage": remote & holds,
        "its power factor WPF sets its MVAr by the file's MW, whatever the dispatch": _renewables(records, units, at),
    }
    named = {note: units.index[on & applies] for note, applies in notes.items()}
    return units, tuple(f"generator {listing(culprits)}: {note}." for note, culprits in named.items() if len(culprits))


def _renewables(records: Records, units: pd.DataFrame, at: pd.DataFrame) -> pd.Series:
    """Applies WMOD to `units`, and returns those whose reactive power should follow their output."""
    passed_over = [np.nan] * (26 + 2 * (records.version >= 35))
    rows = [records.numbers(line, *passed_over, 0, 1)[-2:] for line in records.sections["generator"]]
    mode, factor = (pd.Series(column, units.index) for column in np.reshape(rows, (-1, 2)).T)
    by_factor, power = mode.isin((2, 3)), units["schedule"].astype(float)
    problem = "WPF is no power factor. Give one between -1 and 1 that is not 0."
    is_sound = factor.abs().between(0, 1, "right")
    records.inspection.refuse("generator", units.index[by_factor & ~is_sound & units["on"].astype(bool)], problem)
    reactive = power * np.tan(np.arccos(factor.where(is_sound, 1)))
    units["least"] = units["least"].mask(mode == 2, -reactive.abs())
    units["most"] = units["most"].mask(mode == 2, reactive.abs())
    units["reactive"] = units["reactive"].mask(mode == 3, reactive)
    units["voltage"] = units["voltage"].mask(mode >= 3)
    # A renewable unit is fixed at PG, which is what the weather gives. PT is only what is installed.
    may_be_fixed = units["on"].astype(bool) & ~at["is_swing"].astype(bool)
    is_fixed = (mode > 0) & may_be_fixed & (units["minimum"] < units["maximum"])
    units["capacity"] = units["maximum"].where(is_fixed)
    fixed = power.clip(units["minimum"], units["maximum"])
    units["minimum"], units["maximum"] = (units[end].mask(is_fixed, fixed) for end in ("minimum", "maximum"))
    records.inspection.warn(
        Code.GRID,
        "generator",
        units.index[is_fixed],
        "is renewable or an infeed (WMOD), so it is held at the file's output and takes no part in AGC. To free it, "
        "give it `minimum` and `maximum` in a [[generator]] entry, or name it in [[wind]].",
    )
    return by_factor & (factor.abs() != 1)


def _require_every_element(records: Records, tables: Row) -> None:
    """Count what powerio read against the file's records."""
    for kind, (sections, names) in _COUNTED.items():
        written = sum(len(records.records(section)) for section in sections)
        if written != (read := sum(len(tables[name]) for name in names)):
            records.inspection.fail(
                f"the file has {written:,} {kind}, and powerio read {read:,}. Check that every section of version "
                f"{records.version} is there and ends with a line that starts with 0, or save it again from PSS/E."
            )


def _pass_on_diagnostics(records: Records, diagnostics: list[Any]) -> None:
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
    for code, opening, remarks in ((Code.GRID, "not used", unused), (Code.READER_REMARK, "powerio reports", others)):
        if remarks:
            records.inspection.note(code, f"{opening}: {listing(dict.fromkeys(remarks), _MOST_REMARKS)}.")


def _report_omissions(records: Records, tables: Row) -> None:
    def in_service(section: str, status: int, default: str = "1") -> list[list[str]]:
        rows = (records.fields(lines[0], 5) for lines in records.records(section))
        return [row for row in rows if (row[status] or default) != "0"]

    warn = records.inspection.warn
    if records.sections["GNE"]:
        problem = "its GNE devices are not modelled, so their power is left out. Give each as a load or a branch."
        records.inspection.note(Code.ELEMENT_DROPPED, problem)
    links = [row[0] for row in in_service("multi-terminal DC", 4, "0")]
    problem = "is not modelled, so the power that it carries is left out. Give each converter's MW as a load."
    warn(Code.ELEMENT_DROPPED, "multi-terminal DC line", links, problem)
    devices = in_service("FACTS", 3)
    in_series = [f"{row[0]} (bus {row[1]} to {row[2]})" for row in devices if row[2] not in ("", "0")]
    problem = "is not modelled, so its series path is left out. Give it as a branch."
    warn(Code.ELEMENT_DROPPED, "FACTS device", in_series, problem)
    at_a_bus = [f"{row[0]} (bus {row[1]})" for row in devices if row[2] in ("", "0")]
    problem = "is not modelled. It changes no DC flow, but the AC check lacks its reactive power."
    warn(Code.AC_DATA_DROPPED, "FACTS device", at_a_bus, problem)
    machines = [f"{row[0]}-{row[1]}" for row in in_service("induction machine", 2)]
    problem = "is not modelled, so its power is left out. Give it as a load."
    warn(Code.ELEMENT_DROPPED, "induction machine", machines, problem)
    warn(
        Code.FLOWS_DIFFER,
        "bus",
        list(_equipment_by_part(_substations(tables), across_breakers=True)),
        "open switches in its substation part its equipment, yet it is read as one bus. Save the case from PSS/E "
        "as version 33, which has a bus for each part.",
    )
    # A bus that is one part has no breakers in the file, though the real station may have some.
    between_breakers = _equipment_by_part(_substations(tables), across_breakers=False)
    sharing = [bus for bus, counts in between_breakers.items() if max(counts.values()) > 1]
    problem = "elements in its substation share a breaker, yet each is lost alone. List them as one contingency."
    warn(Code.CONTINGENCY_DROPPED, "bus", sharing, problem)


def _report_unused_fields(records: Records, tables: Row, model: BusBranch) -> None:
    """The fields that are not read, though they could change a flow or a limit."""
    warn, lines = records.inspection.warn, model.branches.to_dict("index")
    lines = {label: row for label, row in lines.items() if row["on"]}
    if records.header()[0]:
        problem = "its first field (IC) says that it only changes another case. Save the whole case, with IC = 0."
        records.inspection.note(Code.ELEMENT_DROPPED, problem)
    first = {label: np.fmin(row["rating"], np.inf) for label, row in lines.items()}  # NaN is no limit
    tighter = [label for label, row in lines.items() if any(r and r < first[label] for r in row["later_ratings"])]
    problem = "one of RATE4 to RATE12 is tighter than RATE1, and only the first three are used. Put it among those."
    warn(Code.LIMIT_DROPPED, "line", tighter, problem)
    rated = [
        name
        for name, switch in _properties(tables, "switch").items()
        if switch.get("psse_stat") != "0" and any(float(switch.get(f"psse_rate{number}", 0)) for number in "123")
    ]
    problem = "is inside a bus, so its rating is not checked. Give it as a system switching device between two buses."
    warn(Code.LIMIT_DROPPED, "substation switch", rated, problem)
    drawing = [label for label, row in lines.items() if row.get("drawn", 0) > _LOSSES]
    problem = "the MW of its shunts GI and GJ are left out. Give them as fixed shunts."
    warn(Code.ELEMENT_DROPPED, "line", drawing, problem)
    asymmetric = [label for label, row in lines.items() if row.get("is_asymmetric") is True]
    problem = "is an asymmetric shifter (COD 5), whose ratio here does not follow its angle. To hold it, set COD to 0."
    warn(Code.FLOWS_DIFFER, "line", asymmetric, problem)
    between_buses = [
        each["label"]
        for each in three_winding(tables).values()
        if each["in_service"] and each["extras"].get("psse_zcod") and "impedance_correction" in each["extras"]
    ]
    problem = "its table corrects a winding here, and not the impedances between buses (ZCOD 1). Give it for ZCOD 0."
    warn(Code.FLOWS_DIFFER, "transformer", between_buses, problem)
    if records.version >= 35:
        flags = [records.fields(at, 20)[-1] not in ("", "0") for at in records.sections["generator"]]
        movable = model.units["on"] & (model.units["minimum"] < model.units["maximum"])
        problem = "its base-load flag is not used, so it may move both ways. Narrow it in a [[generator]] entry."
        warn(Code.LIMIT_DROPPED, "generator", model.units.index[movable & np.array(flags, bool)], problem)
    netted = [load["bus"] for load in tables["loads"] if load["in_service"] and load["extras"].get("psse_flagstatus")]
    problem = "is net of its distributed generation, which is scaled and lost with it."
    warn(Code.GRID, "load at bus", dict.fromkeys(netted), problem)


def _equipment_by_part(detail: Row, across_breakers: bool) -> dict[int, Counter[int]]:
    """By bus that has several sets of nodes joined by closed switches, how many elements are on each."""
    nodes = detail.get("connectivity_nodes")
    if not nodes:
        return {}
    bus_of = {node["component"]["local_id"]: node.get("calculated_bus") for node in nodes}
    closed = [
        (switch["endpoint1"]["component"]["local_id"], switch["endpoint2"]["component"]["local_id"])
        for switch in detail["switches"]
        if not switch["open"] and (across_breakers or switch["kind"] != "breaker")
    ]
    part, parts = groups_of(list(bus_of), closed), defaultdict[int, Counter[int]](Counter)
    ignored = ("busbar_section",) if across_breakers else ("busbar_section", "shunt")
    for terminal in detail["terminals"]:
        if terminal["equipment"]["component_type"] not in ignored and terminal.get("connected") and "node" in terminal:
            node = terminal["node"]["local_id"]
            parts[bus_of[node]][part[node]] += 1
    return {bus: counts for bus, counts in parts.items() if len(counts) > 1}


def _substations(tables: Row) -> Row:
    return tables.get("detailed_connectivity") or {}


def _properties(tables: Row, kind: str) -> dict[str, Row]:
    """By identifier, the PSS/E fields of each substation, or of each switch in one."""
    return {
        entry["component"]["local_id"]: entry["properties"]
        for entry in _substations(tables).get("component_metadata", [])
        if entry["component"]["component_type"] == kind
    }
