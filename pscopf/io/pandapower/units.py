"""pandapower's external grids, generators and controllable loads, with their costs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Bools, Columns, Farms, Floats, Generators, Labels, Segments, Stores, labels
from pscopf.io.components import Components, as_farms, of_carriers, unique_labels
from pscopf.io.idle import with_idle_costs
from pscopf.io.inspection import Inspection, joined
from pscopf.io.pandapower.net import Net

CONSUMERS = ("load", "storage")  # pandapower counts their power as drawn from the grid
_TERMS = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}


@dataclass(frozen=True, eq=False)
class _Details(Columns):
    key: Labels  # the table and index, by which costs refer to a unit
    running: Bools
    priced: Bools  # whether pandapower's OPF counts the unit's cost
    sign: Floats
    type: Labels
    output: Floats
    capacity: Floats


class Units(NamedTuple):
    running: Generators
    segments: Segments
    farms: Farms
    idle: Generators
    idle_segments: Segments
    idle_capacity: dict[str, float]
    stores: Stores


def read_units(net: Net, wind_types: tuple[str, ...]) -> Units:
    parts = [_units(net, kind) for kind in ("ext_grid", "gen", "sgen", *CONSUMERS)]
    every, details = joined([units for units, _ in parts]), joined([details for _, details in parts])
    label = unique_labels(every.label, every.name, net.names("ext_grid", "gen", "sgen"))
    every = replace(every, label=label, name=np.where(label == every.name, every.label, every.name))
    off = ~details.running & (details.sign > 0)
    idle, idle_details = every.take(off), details.take(off)
    units, details = every.take(details.running), details.take(details.running)
    net.inspection.limits("unit", units.label, ("min_p_mw", "max_p_mw"), units.minimum, units.maximum)
    wind = of_carriers(net.inspection, np.where(details.sign > 0, details.type, ""), wind_types, "type")
    units, segments = _with_costs(net, net.inspection, units, details, wind)
    unheard = Inspection(net.inspection.source)
    idle_costs = with_idle_costs(
        idle, lambda rows: _with_costs(net, unheard, idle.take(rows), idle_details.take(rows), rows < 0)
    )
    farms = as_farms(net.inspection, units.take(wind), details.output[wind], details.capacity[wind])
    segments = replace(segments, generator=(np.cumsum(~wind) - 1)[segments.generator])
    capacities = dict(zip(idle.label, idle_details.capacity.tolist(), strict=True))
    return Units(units.take(~wind), segments, farms, *idle_costs, capacities, _stores(net, details.key[~wind]))


def _stores(net: Net, keys: Labels) -> Stores:
    """Controllable storage has a level once a study has periods. In one instant, as in rundcopp, it has none."""
    table, place = net.every("storage"), {key: at for at, key in enumerate(keys)}
    table = table.take(np.array([f"storage {index}" in place for index in table.label], dtype=bool))
    least, most, percent = (
        table.number("min_e_mwh", 0),
        table.number("max_e_mwh", np.nan),
        table.number("soc_percent", np.nan),
    )
    usable = (least <= most) & np.isfinite(most) & ~((percent < 0) | (percent > 100))
    table.warn(
        Code.PERIOD_LIMIT_DROPPED,
        ~usable,
        "max_e_mwh, min_e_mwh or soc_percent is missing or wrong, so over periods no level limits it.",
    )
    unit, lossless = np.array([place[f"storage {index}"] for index in table.label], dtype=np.intp), np.ones(len(table))
    return Stores(unit, most, most * percent / 100, lossless, lossless, least).take(usable)


def _units(net: Net, kind: str) -> tuple[Generators, _Details]:
    table = net.every(kind)
    table = table.take(net.at(table, "bus") >= 0)
    if kind in CONSUMERS:
        table = table.take(table.flag("controllable", False))
    running, zero = table.flag("in_service", True), np.zeros(len(table))
    # An external grid's `controllable` is about its voltage.
    free = table.flag("controllable", kind == "gen") | (kind == "ext_grid")
    low, high = table.number("min_p_mw", -np.inf), table.number("max_p_mw", np.inf)
    table.take(running & ~free).number("p_mw")
    output, scaling = table.number("p_mw", np.nan), table.number("scaling", 1)
    scheduled = output * scaling
    if kind == "sgen":  # as `rundcopp` does
        output = output.clip(low, high)
    if kind == "gen":
        table.warn(Code.GRID, running & ~free & (scaling != 1), "is fixed at p_mw × scaling; rundcopp omits scaling.")
    output, capacity = output * scaling, table.number("max_p_mw", table.number("sn_mva", np.inf))
    low, high = np.where(free, low, output), np.where(free, high, output)
    if kind in CONSUMERS:
        low, high = -high, -low
    name, bus = f"{kind} " + table.label, net.at(table, "bus")
    units = Generators(table.text("name"), name, bus, low, high, zero, zero, zero, table.number("slack_weight", 0))
    sign = zero + (-1 if kind in CONSUMERS else 1)
    scheduled = np.where(free, scheduled, output)
    units = replace(units, schedule=np.where(running & np.isfinite(scheduled), sign * scheduled, 0))
    return units, _Details(name, running, free | (kind == "gen"), sign, table.text("type"), output, capacity)


def cost_tables(net: Net) -> tuple[Components, Components]:
    piecewise = net.every("pwl_cost")
    return net.every("poly_cost"), piecewise.take(piecewise.text("power_type") != "q")


def _with_costs(
    net: Net, inspection: Inspection, units: Generators, details: _Details, wind: Bools
) -> tuple[Generators, Segments]:
    polynomial, piecewise = cost_tables(net)
    if not len(polynomial) and not len(piecewise):
        return units, Segments.empty()
    owners = Counter([*_owners(polynomial), *_owners(piecewise)])
    inspection.refuse("the cost of", [owner for owner, n in owners.items() if n > 1], "is given twice. Keep one.")
    links = [owner for owner in owners if owner.startswith("dcline ")]
    inspection.warn(Code.COST, "the cost of", links, "is left out, since links are free to use.")
    costless = np.array([name not in owners for name in details.key], dtype=bool)
    costless &= (units.minimum < units.maximum) & ~wind
    inspection.warn(Code.COST, "unit", units.label[costless], "has no cost, so its power is free.")

    place = {name: at for at, name in enumerate(details.key) if details.priced[at]}
    polynomial = polynomial.take(np.array([owner in place for owner in _owners(polynomial)], dtype=bool))
    at = [place[owner] for owner in _owners(polynomial)]
    terms: dict[str, Any] = {term: np.zeros(len(units)) for term in _TERMS}
    for term, column in _TERMS.items():
        terms[term][at] = polynomial.number(column) * details.sign[at]
    units = replace(units, **terms)
    inspection.warn(
        Code.COST,
        "unit",
        units.label[(details.sign < 0) & ((units.constant != 0) | (units.quadratic != 0))],
        "the constant and quadratic terms of a consumer's cost count with the opposite sign, as in rundcopp.",
    )
    inspection.convex_costs("unit", units)

    curves = [Segments.empty()]
    for row, owner in enumerate(_owners(piecewise)):
        if owner in place and not wind[place[owner]]:
            power, cost = _points(piecewise.take(np.array([row])))
            unit = place[owner]
            slope, intercept = inspection.segments("unit", units.label[unit], power, cost)
            # A consumer's curve is over the MW that it draws, so over its output it is the mirror image.
            curves.append(Segments(np.full(len(slope), unit), slope * details.sign[unit], intercept))
    return units, joined(curves)


def _owners(costs: Components) -> Labels:
    return costs.text("et") + labels(f" {word.removesuffix('.0')}" for word in costs.text("element"))


def _points(cost: Components) -> tuple[Floats, Floats]:
    """The corners of one curve, given as ranges [from, to, slope]. The first one's line meets 0."""
    try:
        start, stop, slope = np.array(cost.data["points"][0], dtype=float, ndmin=2).T
        if start.ndim == 1 and (start[1:] == stop[:-1]).all():
            steps = np.append(start[0] * slope[0], (stop - start) * slope)
            return np.append(start[0], stop), np.cumsum(steps)
    except (KeyError, TypeError, ValueError, OverflowError, IndexError):
        pass
    cost.inspection.fail(
        f"pwl_cost {cost.label[0]}: points must be ranges [from, to, slope], each starting where the last "
        "one ends. Correct them."
    )
