"""A RAW file as a case. Labels follow the file: bus 101, line 101-102-1, generator 101-1."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.bus_branch import BusBranch, case_of
from pscopf.io.case_text import read_case_text
from pscopf.io.components import STAR_WARNING
from pscopf.io.electrical import ElectricalCase
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import FIRST_STAR, Row, read_branches, three_winding, transformer_label
from pscopf.io.psse.documents import parse
from pscopf.io.psse.links import read_links
from pscopf.io.psse.multi_section import read_multi_sections
from pscopf.io.psse.omissions import name_omissions, name_unused_fields, pass_on, require_every_element
from pscopf.io.psse.records import Records


@dataclass(frozen=True, eq=False)
class RawCase(ElectricalCase):
    """Keeps the text, since the lists that go with it select by zone, owner and voltage."""

    text: str = ""


def read_raw(inspection: Inspection, path: Path) -> RawCase:
    return case_from_text(inspection, path.stem, read_case_text(inspection, path))


def case_from_text(inspection: Inspection, name: str, text: str) -> RawCase:
    records = Records.of(inspection, text)
    module, tables = parse(inspection, records.for_powerio(), "psse")
    require_every_element(records, tables)
    pass_on(records, module.diagnostics)
    name_omissions(records, tables)
    model = bus_branch(records, tables)
    name_unused_fields(records, tables, model)
    stars = {label: list(model.aliases["line"][label]) for label in map(transformer_label, three_winding(tables))}
    in_service = [label for label, legs in stars.items() if model.branches.loc[legs, "on"].any()]
    inspection.warn(Code.GRID, "transformer", in_service, STAR_WARNING)
    twins = [
        label for label in model.branches.index if "#" in label and label.partition("#")[0] in model.branches.index
    ]
    inspection.warn(
        Code.GRID, "line", twins, "has the buses and the circuit of another branch, so its label is numbered."
    )
    case = case_of(inspection, name, model)
    case = replace(case, idle_capacity={**case.idle_capacity, **model.units["capacity"].dropna().to_dict()})
    return RawCase(**{column.name: getattr(case, column.name) for column in fields(case)}, text=text)


def unit_labels(records: Records) -> list[str]:
    identities = (records.fields(at, 2) for at in records.sections["generator"])
    return [f"{bus}-{mark.upper() or '1'}" for bus, mark in identities]


def bus_branch(records: Records, tables: Row) -> BusBranch:
    buses = _buses(records, tables)
    links = list(read_links(records, tables))
    units, notes = _units(records, tables, buses)
    converters = pd.DataFrame([source for _, sources in links for source in sources])
    sources = units.assign(owner="generator:" + units.index.astype(str))
    whole = list(map(transformer_label, three_winding(tables)))
    branches = list(read_branches(records, tables))
    chains = {name: chain for chain in read_multi_sections(records, branches) for name in chain.names}
    model = BusBranch(
        buses,
        _table(branches),
        units,
        _table(link for link, _ in links),
        pd.concat([sources, converters]) if len(converters) else sources,
        {
            "line": {label: tuple(f"{label}#{side}" for side in "123") for label in whole}
            | {name: chain.sections for name, chain in chains.items()},
            "bus": {label: (str(star),) for star, label in enumerate(whole, FIRST_STAR)}
            | {name: tuple(map(str, chain.inner)) for name, chain in chains.items() if chain.inner},
        },
        notes,
    )
    for kind, table in (("branch", model.branches), ("DC line", model.links)):
        for end in ("start", "end") if len(table) else ():
            _require_buses(records, kind, table[end], buses)
    return model


def _table(rows: Iterable[Row]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.set_index("label") if len(table) else table


def _require_buses(records: Records, kind: str, named: pd.Series, buses: pd.DataFrame) -> None:
    unknown = named[~named.isin(buses.index)]
    problem = f"names bus {listing(unknown.unique())}, which is not in the bus data. Correct it, or add the bus."
    records.inspection.refuse(kind, unknown.index, problem)


def _buses(records: Records, tables: Row) -> pd.DataFrame:
    own = {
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
    if len(own) < len(tables["buses"]) or not own or max(own) >= FIRST_STAR:
        records.inspection.fail("the bus data must give each bus its own number, of up to six digits. Correct them.")
    for star, transformer in enumerate(three_winding(tables), FIRST_STAR):
        ends = [own.get(winding["bus"], {}) for winding in transformer["windings"]]
        closed = transformer["extras"].get("winding_in_service", [True] * 3)
        on = transformer["in_service"] and any(end.get("on") and live for end, live in zip(ends, closed, strict=True))
        name = f"star of {transformer_label(transformer)}"
        own[star] = {"name": name, "on": bool(on), "region": ends[0].get("region", ""), "is_star": True}
    buses = pd.DataFrame.from_dict(own, orient="index")
    totals = {"loads": {"p": "load", "q": "reactive_load"}, "shunts": {"g": "conductance", "b": "susceptance"}}
    for kind, columns in totals.items():
        table = pd.DataFrame([row for row in tables[kind] if row["in_service"]], columns=["bus", *columns])
        _require_buses(records, "one of the", table["bus"].set_axis([kind] * len(table)), buses)
        buses = buses.join(table.groupby("bus").sum().rename(columns=columns))
    for column, part in (("by_current", "constant_current"), ("by_impedance", "constant_impedance")):
        buses[column] = 0j
        for load in (load for load in tables["loads"] if load["in_service"] and load.get("voltage_model")):
            buses.at[load["bus"], column] += complex(*(load["voltage_model"][f"{power}_{part}"] for power in "pq"))
    return buses.assign(shunt=buses["conductance"]).join(_coordinates(tables.get("detailed_connectivity") or {}))


def _coordinates(detail: Row) -> pd.DataFrame:
    places = {
        entry["component"]["local_id"]: [float(entry["properties"].get(key, 0)) for key in ("psse_long", "psse_lati")]
        for entry in detail.get("component_metadata", [])
        if entry["component"]["component_type"] == "substation"
    }
    found = {
        bus: places[station]
        for level in detail.get("voltage_levels", [])
        if any(places.get(station := level.get("substation", {}).get("local_id"), ()))
        for bus in level["buses"]
    }
    return pd.DataFrame.from_dict(found, orient="index", columns=["longitude", "latitude"], dtype=float)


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
    records.inspection.warn(
        Code.VALUE_GUESSED,
        "generator",
        units.index[on & ~holds & (units[["schedule", "minimum", "maximum"]] != 0).any(axis=1)],
        "is in service at a bus of type 1. It runs here, but PSS/E may ignore it. Give type 2, or switch it off.",
    )
    notes = {
        "regulates another bus, and here holds its own at the file's voltage": remote & holds,
        "its power factor WPF sets its MVAr by the file's MW, whatever the dispatch": _renewables(records, units, at),
    }
    named = {note: units.index[on & found] for note, found in notes.items()}
    return units, tuple(f"generator {listing(found)}: {note}." for note, found in named.items() if len(found))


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
    # PT is what is installed. Only PG says what the weather gives, so no more can be counted on.
    held = (mode > 0) & units["on"].astype(bool) & ~at["is_swing"].astype(bool) & (units["minimum"] < units["maximum"])
    units["capacity"] = units["maximum"].where(held)
    fixed = power.clip(units["minimum"], units["maximum"])
    units["minimum"], units["maximum"] = (units[end].mask(held, fixed) for end in ("minimum", "maximum"))
    records.inspection.warn(
        Code.GRID,
        "generator",
        units.index[held],
        "is renewable or an infeed (WMOD), so it is held at the file's output and takes no part in AGC. To free it, "
        "give it `minimum` and `maximum` in a [[generator]] entry, or name it in [[wind]].",
    )
    return by_factor & (factor.abs() != 1)
