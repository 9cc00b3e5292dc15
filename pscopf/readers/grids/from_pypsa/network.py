"""A PyPSA network at one snapshot, as a case."""

from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Farms, Generators, Network, Segments, labels
from pscopf.readers.grids.components import Components, as_farms, of_carriers
from pscopf.readers.grids.from_pypsa.branches import read_lines, read_links
from pscopf.readers.grids.from_pypsa.limits import power_limits
from pscopf.readers.grids.from_pypsa.snapshot import Snapshot, choose_snapshot
from pscopf.readers.grids.idle import with_idle_costs
from pscopf.readers.grids.inspection import Inspection
from pscopf.study.schema import NetworkSettings

_LEFT_OUT = {
    "StorageUnit": "storage is not modelled, so it is left out. Give its power as a generator or a load.",
    "Store": "storage is not modelled, so it is left out. Give its power as a generator or a load.",
    "GlobalConstraint": "is not modelled, so it is left out.",
}


def convert_pypsa(inspection: Inspection, network: Any, name: str, settings: NetworkSettings) -> Case:
    snapshot = choose_snapshot(inspection, network, settings.snapshot)
    inspection.refuse(
        "Process", snapshot.active("Process").label, "is not modelled. Replace it by a generator or a load."
    )
    for kind, problem in _LEFT_OUT.items():
        inspection.warn(kind, snapshot.active(kind).label, problem)
    buses = snapshot.every("Bus")
    if not len(buses):
        inspection.fail("the network has no buses. Give a PyPSA network that has.")
    generators, farms = _generators(snapshot, buses, settings.wind_carriers)
    lines, links = read_lines(snapshot, buses), read_links(snapshot, buses)
    grid = Network(name, _buses(snapshot, buses), lines, generators, links=links, farms=farms)
    regions = buses.text("country") if "country" in buses.data else labels()
    off = {
        kind: tuple(name for table in map(snapshot.every, tables) for name in table.label[~table.flag("active", True)])
        for kind, tables in {"line": ("Line", "Transformer"), "generator": ("Generator",), "hvdc": ("Link",)}.items()
    }
    return Case(grid, _idle(snapshot, buses), regions, tuple(inspection.warnings), out_of_service=off)


def _buses(snapshot: Snapshot, buses: Components) -> Buses:
    buses.warn(
        ~np.isin(buses.text("carrier"), ("AC", "DC", "")),
        "its carrier is neither AC nor DC, but it is taken as an electrical bus.",
    )
    loads, shunts = snapshot.active("Load"), snapshot.active("ShuntImpedance")
    load, shunt = np.zeros((2, len(buses)))
    np.add.at(load, loads.rows_in(buses, "bus"), -loads.number("sign") * loads.number("p_set"))
    at = shunts.rows_in(buses, "bus")
    np.add.at(shunt, at, -shunts.number("sign") * shunts.number("g") * buses.positive("v_nom")[at] ** 2)
    shunts.warn(shunts.number("g") != 0, "its g counts as demand, which PyPSA's optimiser leaves out.")
    x, y = buses.number("x", np.nan), buses.number("y", np.nan)
    placed = (x != 0) | (y != 0)  # PyPSA's default is (0, 0)
    x, y = (values if placed.any() else np.full(len(buses), np.nan) for values in (x, y))
    return Buses(buses.label, labels([""] * len(buses)), load, shunt, x=x, y=y)


def _generators(snapshot: Snapshot, buses: Components, carriers: tuple[str, ...]) -> tuple[Generators, Farms]:
    inspection, table = snapshot.inspection, snapshot.active("Generator")
    units, sign = _units(table, buses), table.number("sign")
    units = replace(units, schedule=snapshot.solved(table, "p") * sign)
    wind = of_carriers(inspection, table.text("carrier"), carriers, "carrier")
    nominal = table.number("p_nom", np.nan) * sign
    return units.take(~wind), as_farms(inspection, units.take(wind), units.maximum[wind], nominal[wind])


def _units(table: Components, buses: Components) -> Generators:
    # PyPSA injects `sign * p` at the bus, and prices `p`.
    sign = table.number("sign")
    table.refuse(sign == 0, "sign is 0. Give 1 for a generator, or -1 for a flexible load.")
    low, high = np.sort(np.array(power_limits(table)) * sign, axis=0)
    units = Generators(
        table.label,
        labels([""] * len(table)),
        table.rows_in(buses, "bus"),
        low,
        high,
        constant=np.where(table.flag("committable", False), table.number("stand_by_cost", 0), 0),
        linear=table.number("marginal_cost") / sign,
        quadratic=table.number("marginal_cost_quadratic") / sign**2,
        participation=np.zeros(len(table)),
    )
    table.inspection.convex_costs(table.kind, units)
    return units


def _idle(snapshot: Snapshot, buses: Components) -> Generators:
    table = snapshot.every("Generator")
    table = replace(table.take(~table.flag("active", True)), inspection=Inspection(""))
    zero, bus, nameless = np.zeros(len(table)), table.rows_in(buses, "bus"), labels([""] * len(table))
    bare = Generators(table.label, nameless, bus, zero, table.number("p_nom", np.inf), zero, zero, zero, zero)
    return with_idle_costs(bare, lambda rows: (_units(table.take(rows), buses), Segments.empty()))[0]
