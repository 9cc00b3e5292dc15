"""A PyPSA network as a case: with all its snapshots as periods, or at the one that the study chose."""

from typing import Any

import numpy as np

from pscopf.findings import Code
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Buses, Network, labels
from pscopf.io.components import Components, aliases
from pscopf.io.inspection import Inspection, absent
from pscopf.io.pypsa.branches import read_lines, read_links
from pscopf.io.pypsa.snapshots import Snapshots, choose_snapshots
from pscopf.io.pypsa.storage import find_housing, read_storage
from pscopf.io.pypsa.units import farm_capacities, read_idle, read_units
from pscopf.io.pypsa.varying import Varying, by_bus
from pscopf.study.schema import NetworkSettings


def convert_pypsa(inspection: Inspection, network: Any, name: str, settings: NetworkSettings) -> Case:
    snapshots = choose_snapshots(inspection, network, settings.snapshot)
    inspection.refuse(
        "Process", snapshots.active("Process").label, "is not modelled. Replace it by a generator or a load."
    )
    constraints = snapshots.active("GlobalConstraint")
    on_building = np.array(["expansion" in kind for kind in constraints.text("type")], dtype=bool)
    constraints.warn(Code.GRID, on_building, "limits expansion, which is not modelled, so it is left out.")
    constraints.warn(snapshots.energy_code, ~on_building, "is not modelled, so it is left out.")
    housing, table = find_housing(snapshots), snapshots.every("Bus")
    if not len(table):
        inspection.fail("the network has no buses. Give a PyPSA network that has.")
    table = table.take(~np.isin(table.label, housing.stores.text("bus")[housing.is_housed]))
    units, farms, buses = read_units(snapshots, table, _buses(snapshots, table), settings.wind_carriers)
    lines, line_names = read_lines(snapshots, table)
    links = read_links(snapshots, table, housing.links, np.concatenate([housing.charger, housing.discharger]))
    storage, stores = read_storage(snapshots, table, housing)
    groups: dict[str, Varying[Any]] = {
        "buses": buses,
        "lines": lines,
        "generators": units.join(storage),
        "links": links,
        "farms": farms,
        "stores": stores.changed(generator=stores.first.generator + len(units.first)),
    }
    grid = Network(name, **{group: parts.first for group, parts in groups.items()})
    return Case(
        grid,
        read_idle(snapshots, table),
        table.text("country") if "country" in table.data else labels(),
        tuple(inspection.findings),
        out_of_service=_out_of_service(snapshots, grid, line_names),
        aliases={"line": line_names, "generator": aliases(grid.generators.label, grid.generators.name)},
        timeline=_timeline(snapshots, groups),
        idle_capacity=farm_capacities(snapshots, units),
    )


def _timeline(snapshots: Snapshots, groups: dict[str, Varying[Any]]) -> Timeline | None:
    """One snapshot is one hour, unless storage makes its length matter."""
    if not snapshots.are_several and not (len(groups["stores"].first) and snapshots.hours[0] != 1):
        return None
    columns = {(group, name): values for group, parts in groups.items() for name, values in parts.moving().items()}
    return Timeline(snapshots.times, snapshots.hours, snapshots.weights, columns)


def _buses(snapshots: Snapshots, buses: Components) -> Varying[Buses]:
    buses.warn(
        Code.GRID,
        ~np.isin(buses.text("carrier"), ("AC", "DC", "")),
        "its carrier is neither AC nor DC, but it is taken as an electrical bus.",
    )
    loads, shunts = snapshots.active("Load"), snapshots.active("ShuntImpedance")
    load = by_bus(-loads.number("sign") * loads.number("p_set"), loads.rows_in(buses, "bus"), len(buses))
    at = shunts.rows_in(buses, "bus")
    shunt = by_bus(-shunts.number("sign") * shunts.number("g") * buses.positive("v_nom")[at] ** 2, at, len(buses))
    shunts.warn(Code.GRID, shunts.number("g") != 0, "its g counts as demand, which PyPSA's optimiser leaves out.")
    x, y = buses.number("x", np.nan), buses.number("y", np.nan)
    if not ((x != 0) | (y != 0)).any():  # PyPSA's default
        x = y = np.full(len(buses), np.nan)
    return Varying.of(Buses, label=buses.label, name=labels([""] * len(buses)), load=load, shunt=shunt, x=x, y=y)


def _out_of_service(snapshots: Snapshots, grid: Network, line_names: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    def inactive(*kinds: str) -> tuple[str, ...]:
        return tuple(name for t in map(snapshots.every, kinds) for name in t.label[~t.flag("active", True)])

    branches = labels(name for kind in ("Line", "Transformer") for name in snapshots.every(kind).label)
    return {
        "line": absent(branches, labels([*grid.lines.label, *line_names])),
        "generator": inactive("Generator", "StorageUnit", "Store"),
        "hvdc": inactive("Link"),
    }
