"""PyPSA's StorageUnits, and its Stores with the links that charge and discharge them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Bools, Floats, Generators, Ints, Stores
from pscopf.io.components import unique_labels
from pscopf.io.inspection import ever, joined, side_by_side
from pscopf.io.pypsa.snapshots import Snapshots, Table, share_of

_Storage = tuple[Generators, Stores]
_NO_LEVEL = (
    "its level at one snapshot of several is unknown, so it is left out. Remove network.snapshot, or give p_set."
)


class Housing:
    """The Stores that have a bus to themselves, behind a charging link, a discharging link or both."""

    def __init__(self, snapshots: Snapshots) -> None:
        self.stores, self.links = snapshots.active("Store"), snapshots.active("Link")
        bus, start, end = self.stores.text("bus"), self.links.text("bus0"), self.links.text("bus1")
        others = ("Generator", "Load", "StorageUnit", "ShuntImpedance", "Line", "Transformer") if len(bus) else ()
        shared = {word for t in map(snapshots.active, others) for c in ("bus", "bus0", "bus1") for word in t.text(c)}
        one_way = ~ever(self.links.number("p_min_pu", 0) < 0)
        self.charger, self.discharger = np.full((2, len(bus)), -1, dtype=np.intp)  # by store: the row in `links`, or -1
        self.grid_bus = bus.copy()  # by store: where it meets the grid
        for row, store_bus in enumerate(bus):
            into, out_of = np.flatnonzero(end == store_bus), np.flatnonzero(start == store_bus)
            beyond = {*start[into], *end[out_of]}
            is_alone = store_bus not in shared and (bus == store_bus).sum() == 1
            meets_grid = len(beyond) == 1 and not beyond <= {*bus} - shared
            if is_alone and meets_grid and all(len(way) < 2 and one_way[way].all() for way in (into, out_of)):
                self.charger[row], self.discharger[row] = into.max(initial=-1), out_of.max(initial=-1)
                self.grid_bus[row] = beyond.pop()
        self.is_housed: Bools = (self.charger >= 0) | (self.discharger >= 0)


class _Way(NamedTuple):
    """Charging or discharging, in MW at the grid."""

    least: Floats
    most: Floats
    efficiency: Floats
    price: Floats


def read_storage(snapshots: Snapshots, buses: Table, housing: Housing) -> _Storage:
    """The storage as units, and their stores, whose `generator` counts from the first of these units."""
    parts = _storage_units(snapshots, buses), _stores(snapshots, buses, housing)
    units, stores = joined([units for units, _ in parts]), joined([stores for _, stores in parts])
    every_name = [name for kind in ("Generator", "StorageUnit", "Store") for name in snapshots.every(kind).label]
    label = unique_labels(units.label, units.name, every_name)
    units = replace(units, label=label, name=np.where(label == units.label, "", units.label))
    if snapshots.are_all:
        return units, replace(stores, generator=np.arange(len(label)))
    # At one snapshot, storage with a set-point is a unit that is fixed there.
    price = np.where(units.maximum > 0, stores.discharge_price, -stores.charge_price)
    return replace(units, constant=units.maximum * price), Stores.empty()


def _usable(snapshots: Snapshots, table: Table, is_fixed: Bools) -> Bools:
    usable = ever(is_fixed) | snapshots.are_all
    is_running = ever(snapshots.solved(table, "p") != 0)
    table.warn(Code.GRID, ~usable & ~is_running, _NO_LEVEL)
    table.warn(Code.SCHEDULE_DROPPED, ~usable & is_running, _NO_LEVEL)
    return usable


def _storage_units(snapshots: Snapshots, buses: Table) -> _Storage:
    """PyPSA's StorageUnits."""
    table = snapshots.active("StorageUnit")
    is_fixed = table.is_set("p_set") | (table.is_set("p_store_set") & table.is_set("p_dispatch_set"))
    table = table.take(_usable(snapshots, table, is_fixed))
    nominal, zero = table.capacity("p_nom"), np.zeros(len(table))
    draw, give = -share_of(nominal, table.number("p_min_pu")), share_of(nominal, table.number("p_max_pu"))
    table.refuse((draw < 0) | (give < 0), "p_min_pu is above 0, or p_max_pu below it. Correct it.")
    charge = _Way(*table.unless_set("p_store_set", zero, draw), table.number("efficiency_store"), zero)
    limits = table.unless_set("p_dispatch_set", zero, give)
    discharge = _Way(*limits, table.number("efficiency_dispatch"), table.number("marginal_cost"))
    levels = table.unless_set("state_of_charge_set", zero, share_of(nominal, table.number("max_hours")))
    initial = np.where(table.flag("cyclic_state_of_charge", False), np.nan, table.number("state_of_charge_initial"))
    units, stores = _storage(snapshots, table, buses, (charge, discharge), levels, initial)
    table.refuse(table.number("inflow") < 0, "inflow is negative. Give what is drawn as a load.")
    return units, replace(stores, inflow=table.number("inflow"), spill_price=table.number("spill_cost"))


def _stores(snapshots: Snapshots, buses: Table, housing: Housing) -> _Storage:
    """PyPSA's Stores, each together with its charging and discharging links."""

    def picked(values: Floats, rows: Ints, otherwise: float) -> Floats:
        return side_by_side(values, np.array([otherwise]))[..., rows]

    table, link_is_set = housing.stores, housing.links.is_set("p_set").astype(float)
    both_set = picked(link_is_set, housing.charger, 1) * picked(link_is_set, housing.discharger, 1) > 0
    usable = _usable(snapshots, table, table.is_set("p_set") | (both_set & housing.is_housed))
    table, housed = table.take(usable), housing.is_housed[usable]
    table.warn(
        Code.GRID, housed, "it and the links to its bus become one unit of its name, whose loss is a generator outage."
    )
    levels = table.unless_set("e_set", *(extremes := table.limits_of("e")))
    initial = np.where(table.flag("e_cyclic", False), np.nan, table.number("e_initial"))
    # With no link, only its size limits its power.
    highest, lowest = np.atleast_2d(extremes[1]).max(axis=0), np.atleast_2d(extremes[0]).min(axis=0)
    most_power = (np.fmax(highest, initial) - np.fmin(np.minimum(lowest, 0), initial)) / snapshots.hours.min()

    def way(rows: Ints) -> _Way:
        links, place = housing.links.take(rows[rows >= 0]), np.where(rows >= 0, np.cumsum(rows >= 0) - 1, -1)
        links.warn(Code.COST, links.number("marginal_cost_quadratic") != 0, "its quadratic cost is left out.")
        columns = *links.link_limits(), links.number("efficiency"), links.number("marginal_cost")
        through = _Way(*(picked(values, place, rest) for values, rest in zip(columns, (0, 0, 1, 0), strict=True)))
        return through._replace(most=np.where(housed, through.most, most_power))

    # A link's limits and cost are for what enters it, and the Store's cost is for what leaves the Store.
    into, out, store_cost = way(housing.charger[usable]), way(housing.discharger[usable]), table.number("marginal_cost")
    charge, kept = into._replace(price=into.price - store_cost * into.efficiency), out.efficiency
    discharge = _Way(out.least * kept, out.most * kept, kept, (out.price + store_cost) / kept)
    leaving = table.number("p_set", np.nan)
    set_point = np.where(leaving >= 0, leaving * kept, leaving / into.efficiency)
    as_unit = replace(table, data=table.data | {"bus": housing.grid_bus[usable], "p_set": set_point})
    units, stores = _storage(snapshots, as_unit, buses, (charge, discharge), levels, initial)
    # A solved Store's own p is on the far side of its links' losses.
    entering = snapshots.solved(housing.links, "p0")
    at_grid = picked(entering, housing.discharger[usable], 0) * kept - picked(entering, housing.charger[usable], 0)
    return replace(units, schedule=np.where(housed & np.isnan(set_point), at_grid, units.schedule)), stores


def _storage(
    snapshots: Snapshots, table: Table, buses: Table, ways: Sequence[_Way], levels: Sequence[Floats], initial: Floats
) -> _Storage:
    bus = table.rows_in(buses, "bus")
    (charge, discharge), loss = ways, table.number("standing_loss")
    table.refuse(table.number("sign") != 1, "sign is not 1. Give its sizes in MW and MWh, with the sign 1.")
    table.refuse((charge.efficiency < 0) | (discharge.efficiency <= 0), "an efficiency is not above 0. Correct it.")
    table.refuse((loss < 0) | (loss >= 1), "standing_loss is not a share below 1. Correct it.")
    # PyPSA may charge and discharge at once. One net output can stand for that only where it is lossless and free.
    is_free = np.isclose(charge.efficiency * discharge.efficiency, 1) & np.isclose(charge.price, -discharge.price)
    charges, discharges = (charge.least > 0) & ~is_free, (discharge.least > 0) & ~is_free
    table.refuse(charges & discharges, "is made to charge and discharge at once. Keep one.")
    table.warn(
        Code.COST,
        (charges & (discharge.most > 0)) | (discharges & (charge.most > 0)),
        "while it must charge it cannot discharge, nor the reverse. PyPSA allows both at once, so it may find a "
        "cheaper dispatch, or one where none is found here.",
    )
    table.warn(Code.COST, table.number("marginal_cost_quadratic") != 0, "its quadratic cost is left out.")
    low = discharge.least - np.where(discharges, 0, charge.most)
    high = np.where(charges, 0, discharge.most) - charge.least
    low, high = table.unless_set("p_set", low, high)
    units = Generators.costless(table.label, table.key, bus, low, high, schedule=snapshots.solved(table, "p"))
    return units, Stores(
        generator=np.arange(len(table)),
        least_energy=levels[0],
        energy=levels[1],
        # PyPSA takes no standing loss from the initial level.
        initial=initial / (1 - np.atleast_2d(loss)[0]) ** snapshots.hours[0],
        charge_efficiency=charge.efficiency,
        discharge_efficiency=discharge.efficiency,
        standing_loss=loss,
        charge_price=charge.price,
        discharge_price=discharge.price,
        level_price=table.number("marginal_cost_storage"),
    )
