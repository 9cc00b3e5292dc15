"""PyPSA's generators: as units, as farms, and as the shedding that some of them stand for."""

import re
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.grid.network import Bools, Buses, Farms, Generators, Segments, labels
from pscopf.io.components import Components, as_farms, of_carriers
from pscopf.io.idle import with_idle_costs
from pscopf.io.inspection import Inspection, ever
from pscopf.io.pypsa.limits import RAMPS, is_set, power_limits, share_of, warn_if_set
from pscopf.io.pypsa.snapshots import Snapshots
from pscopf.io.pypsa.varying import Varying, by_bus

_KILOWATT = 1e-3  # the sign that PyPSA's add_load_shedding gives
_NOTHING = 1e-4  # MW
_HUGE = 10  # times the highest total demand
_DEAR = 500  # for each MWh; a cheaper unit of boundless size is more likely an import
_SHEDDING_NAME = re.compile(r"shed|voll|unserved|lost.?load|^load$", re.IGNORECASE)


def read_units(
    snapshots: Snapshots, table: Components, buses: Varying[Buses], carriers: tuple[str, ...]
) -> tuple[Varying[Generators], Varying[Farms], Varying[Buses]]:
    """`table` holds the buses. Those returned have their shedding prices."""
    inspection, generators = snapshots.inspection, snapshots.active("Generator")
    sign = generators.number("sign")
    units = _units(generators, table).changed(schedule=snapshots.solved(generators, "p") * sign)
    wind = of_carriers(inspection, generators.text("carrier"), carriers, "carrier")
    shedding = _stands_for_shedding(generators, units, buses) & ~wind
    forecast, nominal = units.take(wind)["maximum"], (generators.number("p_nom", np.nan) * sign)[wind]
    farms = Varying(as_farms(inspection, units.first.take(wind), forecast, nominal), {})
    left = snapshots.solved(generators.take(wind), "p", np.inf) * np.abs(sign[wind])
    farms = farms.changed(forecast=forecast[..., nominal > 0], schedule=left[..., nominal > 0])
    ordinary = ~wind & ~shedding
    generators.warn(
        Code.SCHEDULE_DROPPED,
        ordinary & generators.flag("committable", False) & (units["schedule"] == 0) & (units["maximum"] > 0),
        "is committable and at 0 in the network's own dispatch, so it may be off. With schedule.commitment = "
        '"schedule" it is, and takes no part in AGC.',
    )
    generators.warn(
        Code.SCHEDULE_DROPPED,
        shedding & (np.abs(units["schedule"]) > _NOTHING),
        "sheds load in the network's own dispatch, and a check serves that load by AGC.",
    )
    buses, units = _with_shedding(inspection, buses, units.take(shedding)), units.take(ordinary)
    warn_if_set(generators, ("e_sum_min", "e_sum_max"), "is not modelled", snapshots.energy_code)
    if not snapshots.are_several:
        warn_if_set(generators, RAMPS, "needs several snapshots")
        if snapshots.positions == [0] and is_set(generators, "p_init").any():
            reached = _with_ramps(generators.take(ordinary), units, snapshots).first
            units = units.changed(minimum=reached.minimum, maximum=reached.maximum)
        return units, farms, buses
    warn_if_set(generators.take(~ordinary), RAMPS, "is not modelled for farms and shedding")
    return _with_ramps(generators.take(ordinary), units, snapshots), farms, buses


def _units(table: Components, buses: Components) -> Varying[Generators]:
    # PyPSA injects `sign * p` at the bus, and prices `p`.
    sign = table.number("sign")
    table.refuse(sign == 0, "sign is 0. Give 1 for a generator, or -1 for a flexible load.")
    ends = [limit * sign for limit in power_limits(table)]
    units = Varying.of(
        Generators,
        label=table.label,
        name=labels([""] * len(table)),
        bus=table.rows_in(buses, "bus"),
        minimum=np.minimum(*ends),
        maximum=np.maximum(*ends),
        constant=np.where(table.flag("committable", False), table.number("stand_by_cost", 0), 0),
        linear=table.number("marginal_cost") / sign,
        quadratic=table.number("marginal_cost_quadratic") / sign**2,
        participation=np.zeros(len(table)),
    )
    table.refuse(units["quadratic"] < 0, "the cost is not convex, since its quadratic term is negative. Correct it.")
    return units


def _with_ramps(table: Components, units: Varying[Generators], snapshots: Snapshots) -> Varying[Generators]:
    """PyPSA's ramp limits are shares of p_nom for each snapshot, however long it lasts."""
    sign, nominal, before = table.number("sign"), table.number("p_nom", np.nan), table.number("p_init", np.nan)
    steps = [share_of(nominal * np.abs(sign), table.number(column, np.inf)) for column in RAMPS]
    steps = [np.where(np.isnan(step), np.inf, step) for step in steps]
    table.refuse((steps[0] < 0) | (steps[1] < 0), "a ramp limit is negative. Give both as positive shares of p_nom.")
    up, down = np.where(sign > 0, *steps), np.where(sign > 0, *steps[::-1])
    hours = snapshots.hours
    hours = hours[:, None] if np.ptp(hours) else hours[0]
    units = units.changed(ramp_up=up / hours, ramp_down=down / hours)
    if np.isnan(before).all():
        return units
    # From p_init, a unit can reach only so far in the first snapshot.
    shape = (len(snapshots.positions), len(table))
    low, high = (np.broadcast_to(units[column], shape).copy() for column in ("minimum", "maximum"))
    low[0] = np.fmax(low[0], before * sign - np.atleast_2d(down)[0])
    high[0] = np.fmin(high[0], before * sign + np.atleast_2d(up)[0])
    table.refuse(low[0] > high[0], "cannot ramp from p_init to within its limits. Correct one of them.")
    return units.changed(minimum=low, maximum=high)


def _stands_for_shedding(table: Components, units: Varying[Generators], buses: Varying[Buses]) -> Bools:
    """Those counted in kW or of boundless size, which are dearer than every other unit."""
    demand = np.maximum(buses["load"], 0).sum(axis=-1).max()
    price, size = np.atleast_2d(units["linear"]), np.atleast_2d(units["maximum"]).max(axis=0)
    suspect = np.isclose(table.number("sign"), _KILOWATT) | ((size >= _HUGE * demand) & (demand > 0))
    words = zip(table.label, table.text("carrier"), strict=True)
    named = np.array([any(map(_SHEDDING_NAME.search, pair)) for pair in words], dtype=bool)
    suspect &= (named | (price.min(axis=0) >= _DEAR)) & ~ever(units["minimum"] != 0) & ~ever(units["quadratic"] != 0)
    if suspect.all():
        return ~suspect
    others = price[:, ~suspect].max(axis=1, keepdims=True)
    return suspect & ~ever(price <= 0) & (named | ~ever(price <= others))


def _with_shedding(inspection: Inspection, buses: Varying[Buses], units: Varying[Generators]) -> Varying[Buses]:
    label, bus, count = units.first.label, units.first.bus, len(buses.first)
    if not len(label):
        return buses
    inspection.warn(
        Code.GRID,
        "Generator",
        label,
        "is read as load shedding: up to the load of its own bus, at its price, and with no part in AGC. To keep it "
        "as a generator, give it a real p_nom and the sign 1.",
    )
    price = by_bus(units["linear"], bus, count, np.minimum, np.inf)
    dearer = units["linear"] > price[..., bus]
    inspection.warn(Code.GRID, "Generator", label[ever(dearer)], "is left out, since its bus has cheaper shedding.")
    most = by_bus(np.where(dearer, 0, units["maximum"]), bus, count)
    return buses.changed(shedding_price=price, most_shed=np.where(np.isinf(price), np.inf, most))


def read_idle(snapshots: Snapshots, buses: Components) -> Generators:
    """The inactive generators."""
    table = snapshots.every("Generator")
    table = replace(table.take(~table.flag("active", True)), inspection=Inspection(snapshots.inspection.source))
    zero, bus, nameless = np.zeros(len(table)), table.rows_in(buses, "bus"), labels([""] * len(table))
    bare = Generators(table.label, nameless, bus, zero, table.number("p_nom", np.inf), zero, zero, zero, zero)

    def priced(rows: np.ndarray) -> tuple[Generators, Segments]:
        units = _units(table.take(rows), buses)
        if snapshots.are_several:
            units = _with_ramps(table.take(rows), units, snapshots)
        if units.moving():
            raise InputError("an idle unit is the same in every period.")
        return units.first, Segments.empty()

    return with_idle_costs(bare, priced)[0]


def farm_capacities(snapshots: Snapshots, running: Varying[Generators]) -> dict[str, float]:
    """What each generator could make as a farm. p_max_pu and p_set only say what it makes now."""
    table = snapshots.every("Generator")
    found = dict(zip(table.label, (table.number("p_nom", np.inf) * table.number("sign", 1)).tolist(), strict=True))
    most = np.atleast_2d(running["maximum"]).max(axis=0).tolist()
    return found | {label: max(found[label], own) for label, own in zip(running.first.label, most, strict=True)}
