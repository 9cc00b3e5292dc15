"""A pandapower network as a case, with the meaning that `pandapower.rundcopp` gives it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Floats, Lines, Network, labels
from pscopf.io.components import STAR_WARNING, Components, unique_labels
from pscopf.io.inspection import Inspection, connected_groups, repeated
from pscopf.io.pandapower.branches import read_lines, read_links
from pscopf.io.pandapower.busbars import with_busbars
from pscopf.io.pandapower.names import other_names, out_of_service
from pscopf.io.pandapower.net import Net, coordinates
from pscopf.io.pandapower.units import CONSUMERS, cost_tables, read_units

_MODELLED = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "dcline", "switch"),
    *("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward"),
}
_REACTIVE_ONLY = {"svc", "ssc"}
_NO_POWER = {"controller", "protection"}  # rundcpp runs neither
# Leaving out one of these would make it another grid.
_REFUSED = {"tcsc", "bus_dc", "line_dc", "source_dc", "load_dc", "vsc", "b2b_vsc", "bi_vsc"}


def convert_pandapower(
    inspection: Inspection, tables: Mapping[str, Any], name: str, wind_types: tuple[str, ...]
) -> Case:
    net = Net(inspection, tables)
    _inspect_other_tables(net)
    stars = net.in_service("trafo3w")
    inspection.warn(Code.GRID, "trafo3w", stars.label, STAR_WARNING)
    closed = net.switch.take(net.switch.flag("closed", True))
    closed.warn(
        Code.LIMIT_DROPPED,
        np.isfinite(closed.number("in_ka", np.inf)),
        "its rated current in_ka is not checked. If it is the tighter limit, give it to a line or a transformer.",
    )
    lines = read_lines(net, stars)
    buses = _buses(net, stars)
    _inspect_external_grids(net, lines, len(buses))
    units = read_units(net, wind_types)
    network = Network(name, buses, lines, units.running, units.segments, read_links(net), units.farms)
    zones = [zone.removesuffix(".0") for zone in net.bus.text("zone")[net.kept]] + [""] * len(stars)
    case = Case(
        _with_slack_output(net, network),
        units.idle,
        labels(zones if any(zones) else ()),
        tuple(inspection.findings),
        units.idle_segments,
        out_of_service(net, network),
        other_names(net, network, units.idle),
        has_costs=any(map(len, cost_tables(net))),
        idle_capacity=units.idle_capacity,
        period_stores=units.stores,
        star_points=tuple(range(len(net.kept), len(buses))),
    )
    return with_busbars(net, case)


def _with_slack_output(net: Net, network: Network) -> Network:
    """As in a power flow, the slacks of each area make up what its other units leave."""
    units, lines = network.generators, network.lines
    gen = net.every("gen")
    keys = {*("ext_grid " + net.every("ext_grid").label), *("gen " + gen.label[gen.flag("slack", False)])}
    slack = np.array([bool({*names} & keys) for names in zip(units.label, units.name, strict=True)], dtype=bool)
    area = connected_groups(len(network.buses), lines.from_bus, lines.to_bus)
    short, weight = -network.scheduled_excess(area), np.where(units.participation > 0, units.participation, 1) * slack
    share = np.where(slack, weight / np.bincount(area[units.bus], weight, len(short))[area[units.bus]], 0)
    return replace(network, generators=replace(units, schedule=units.schedule + share * short[area[units.bus]]))


def _inspect_other_tables(net: Net) -> None:
    for kind, frame in net.tables.items():
        is_component = isinstance(frame, pd.DataFrame) and "in_service" in frame.columns
        if not is_component or kind in _MODELLED | _REACTIVE_ONLY or kind.startswith(("res_", "_")):
            continue
        found = net.in_service(kind).label
        if kind in _REFUSED or kind.startswith("vsc"):
            cure = "an impedance" if kind == "tcsc" else "a dcline"
            net.inspection.refuse(kind, found, f"is not modelled. Take it out of service, or make it {cure}.")
        code = Code.GRID if kind in _NO_POWER else Code.ELEMENT_DROPPED
        net.inspection.warn(code, kind, found, "is not modelled, so it is left out.")


def _inspect_external_grids(net: Net, lines: Lines, buses: int) -> None:
    grids = net.in_service("ext_grid", "bus")
    area = connected_groups(buses, lines.from_bus, lines.to_bus)[net.at(grids, "bus")]
    grids.warn(
        Code.FLOWS_DIFFER,
        repeated(area),
        "these share an area. Their angles are free here, where pandapower fixes them.",
    )


def _buses(net: Net, stars: Components) -> Buses:
    label, name = net.bus_labels()
    fused = net.live & (net.kept[net.position] != np.arange(len(net.bus)))
    into = label[net.kept[net.position[fused]]]
    net.inspection.warn(
        Code.GRID,
        "bus",
        label[fused] + " (into " + into + ")",
        "closed switches merge it into another bus, whose label it takes.",
    )
    star_names = labels(name and f"{name} star" for name in stars.text("name"))
    every_name = [f"{name} star" for name in net.names("trafo3w")]
    star_labels = unique_labels(star_names, "trafo3w " + stars.label + " star", every_name)
    label = np.concatenate([label[net.kept], star_labels])
    net.inspection.refuse("bus", label[repeated(label)], "is also the label of a star point. Rename it.")
    if all(re.fullmatch("0|[1-9][0-9]{0,17}", word) for word in label):
        label = label.astype(np.int64)
    load, shunt = np.zeros((2, len(label)))
    for total, parts in ((load, _loads(net)), (shunt, _shunts(net))):
        for table, power in parts:
            net.inspection.finite(table.kind, table.label, "its power", power)
            np.add.at(total, net.at(table, "bus"), power)
    x, y = np.concatenate([coordinates(net)[net.kept], np.full((len(stars), 2), np.nan)]).T
    return Buses(label, np.concatenate([name[net.kept], labels([""] * len(stars))]), load, shunt, x=x, y=y)


def _loads(net: Net) -> Iterator[tuple[Components, Floats]]:
    for kind in CONSUMERS:
        table = net.in_service(kind, "bus")
        table = table.take(~table.flag("controllable", False))
        yield table, table.number("p_mw") * table.number("scaling", 1)
    motors = net.in_service("motor", "bus")
    shaft = motors.number("pn_mech_mw") * motors.number("loading_percent", 100) * motors.number("scaling", 1)
    yield motors, shaft / motors.number("efficiency_percent", 100)
    for kind in ("ward", "xward"):
        table = net.in_service(kind, "bus")
        yield table, table.number("ps_mw")


def _shunts(net: Net) -> Iterator[tuple[Components, Floats]]:
    shunts = net.in_service("shunt", "bus")
    shunts.warn(
        Code.VALUE_GUESSED,
        shunts.flag("step_dependency_table", False),
        "its step table is not read; p_mw × step is used.",
    )
    kv = net.voltage(shunts, "bus")
    yield shunts, shunts.number("p_mw") * shunts.number("step", 1) * (kv / shunts.number("vn_kv", kv)) ** 2
    for kind in ("ward", "xward"):
        table = net.in_service(kind, "bus")
        yield table, table.number("pz_mw")
