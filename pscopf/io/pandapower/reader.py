"""A pandapower network as a case, with the meaning that `pandapower.rundcopp` gives it."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Buses, Columns, Floats, Generators, Labels, Network, Segments, Stores, labels
from pscopf.io.components import (
    STAR_WARNING,
    Components,
    Remark,
    RemarkedCase,
    aliases,
    as_farms,
    branch_labels,
    of_carriers,
    unique_labels,
)
from pscopf.io.files import GridSource, Reading
from pscopf.io.inspection import Inspection, Priced, areas, joined, repeated, with_idle_costs
from pscopf.io.opinion import ask_opinion
from pscopf.io.pandapower.branches import phase_changers, read_lines, read_links
from pscopf.io.pandapower.net import CONSUMERS, GENERATORS, SIDES, Net, coordinates, load_tables
from pscopf.io.pandapower.opinion import Pandapower
from pscopf.io.switchgear import Joint, Switchgear, Terminal

_REACTIVE_ONLY = {"svc", "ssc"}
_NO_POWER = {"controller", "protection"}  # rundcpp runs neither
# Refused, since leaving one out would change the grid itself.
_REFUSED = {"tcsc", "bus_dc", "line_dc", "source_dc", "load_dc", "vsc", "b2b_vsc", "bi_vsc"}

_TERMS = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}

_LOADS = (*CONSUMERS, "motor", "ward", "xward")
# By table, the columns that name its buses.
_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    **dict.fromkeys((*GENERATORS, *_LOADS), ("bus",)),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": tuple(f"{side}_bus" for side in SIDES),
    "switch": ("bus", "element"),
}
_MODELLED = {"bus", "shunt", *_ENDS}


def read(source: GridSource) -> Reading:
    inspection, settings = source.inspection, source.settings
    tables = load_tables(inspection, source.path) if source.path else settings.case
    net = Net(inspection, tables)
    case = _with_taps(net, _with_busbars(net, _case(net, source.name, settings.wind_carriers)))
    if settings.second_opinion != "off" and find_spec("pandapower"):
        ask_opinion(source, case, Pandapower(net, case))
    return Reading(case, tables, keys=net.keys(case))


def _case(net: Net, name: str, wind_types: tuple[str, ...]) -> Case:
    _inspect_other_tables(net)
    stars = net.in_service("trafo3w")
    net.inspection.warn(Code.GRID, "trafo3w", stars.label, STAR_WARNING)
    closed = net.switch.take(net.switch.flag("closed", True))
    problem = "its rated current in_ka is not checked. If it is the tighter limit, give it to a line or a transformer."
    closed.warn(Code.LIMIT_DROPPED, np.isfinite(closed.number("in_ka", np.inf)), problem)
    lines, buses, grids = read_lines(net, stars), _buses(net, stars), net.in_service("ext_grid", "bus")
    problem = "these share an area. Their angles are free here, where pandapower fixes them."
    grids.warn(Code.FLOWS_DIFFER, repeated(areas(len(buses), lines)[net.at(grids, "bus")]), problem)
    case = _with_units(net, Network(name, buses, lines, Generators.empty()), wind_types)
    case = replace(case, network=replace(case.network, links=read_links(net)))
    zones = [zone.removesuffix(".0") for zone in net.bus.text("zone")[net.kept]] + [""] * len(stars)
    return replace(
        case,
        network=_with_slack_output(net, case),
        regions=labels(zones if any(zones) else ()),
        out_of_service=_out_of_service(net, case.network),
        aliases=_other_names(net, case),
        star_points=tuple(range(len(net.kept), len(buses))),
    )


def _with_taps(net: Net, case: Case) -> Case:
    """Parallel circuits get no table, since they share one position."""
    changers, keys, lines = dict(phase_changers(net)), net.keys(case), case.network.lines
    tables, varying = {}, []
    for label, degrees, circuit in zip(lines.label, np.degrees(lines.shift), lines.circuit, strict=True):
        if not circuit and (changer := changers.get(keys[f"line:{label}"])):
            tables[label] = changer.positions, degrees + changer.turn
            varying += [label] * (not changer.keeps_reactance)
    problem = "its taps change its reactance too, yet that of its present tap is used. Check the written copy."
    remark = Remark(Code.FLOWS_DIFFER, "line", labels(varying), problem)
    return RemarkedCase(**vars(replace(case, tap_tables=tables)), source=net.inspection.source, remarks=[remark])


def _with_slack_output(net: Net, case: Case) -> Network:
    """As in a power flow, the slacks of each area make up what its other units leave."""
    network, units, gen, keys = case.network, case.network.generators, net.every("gen"), net.keys(case)
    slacks = {*net.every("ext_grid").key, *gen.key[gen.flag("slack", False)]}
    slack = np.array([keys[f"generator:{label}"] in slacks for label in units.label], dtype=bool)
    area = areas(len(network.buses), network.lines)
    short, factor = -network.scheduled_excess(area), np.where(units.participation > 0, units.participation, 1) * slack
    share = np.where(slack, factor / np.bincount(area[units.bus], factor, len(short))[area[units.bus]], 0)
    return replace(network, generators=replace(units, schedule=units.schedule + share * short[area[units.bus]]))


def _inspect_other_tables(net: Net) -> None:
    for kind, frame in net.tables.items():
        is_component = isinstance(frame, pd.DataFrame) and "in_service" in frame.columns
        if not is_component or kind in _MODELLED | _REACTIVE_ONLY or kind.startswith(("res_", "_")):
            continue
        in_service = net.in_service(kind).label
        if kind in _REFUSED or kind.startswith("vsc"):
            advice = "an impedance" if kind == "tcsc" else "a dcline"
            net.inspection.refuse(kind, in_service, f"is not modelled. Take it out of service, or make it {advice}.")
        code = Code.GRID if kind in _NO_POWER else Code.ELEMENT_DROPPED
        net.inspection.warn(code, kind, in_service, "is not modelled, so it is left out.")


def _buses(net: Net, stars: Components) -> Buses:
    label, name = net.bus_labels()
    fused = net.live & (net.kept[net.position] != np.arange(len(net.bus)))
    into = label[net.kept[net.position[fused]]]
    problem = "closed switches merge it into another bus, whose label it takes."
    net.inspection.warn(Code.GRID, "bus", label[fused] + " (into " + into + ")", problem)
    star_names = labels(name and f"{name} star" for name in stars.text("name"))
    every_name = [f"{name} star" for name in net.names("trafo3w")]
    star_labels = unique_labels(star_names, stars.key + " star", every_name)
    label = np.concatenate([label[net.kept], star_labels])
    net.inspection.refuse("bus", label[repeated(label)], "is also the label of a star point. Rename it.")
    if all(re.fullmatch("0|[1-9][0-9]{0,17}", word) for word in label):
        label = label.astype(np.int64)
    shunts = net.in_service("shunt", "bus")
    stepped = shunts.flag("step_dependency_table", False)
    shunts.warn(Code.VALUE_GUESSED, stepped, "its step table is not read; p_mw × step is used.")
    load, shunt = np.zeros((2, len(label)))
    for total, parts in ((load, net.demand()), (shunt, net.shunts())):
        for table, power in parts:
            net.inspection.finite(table.kind, table.label, "its power", power)
            np.add.at(total, net.at(table, "bus"), power)
    x, y = np.concatenate([coordinates(net)[net.kept], np.full((len(stars), 2), np.nan)]).T
    return Buses(label, np.concatenate([name[net.kept], labels([""] * len(stars))]), load, shunt, x=x, y=y)


@dataclass(frozen=True, eq=False)
class _Details(Columns):
    key: Labels  # the table and index, by which costs refer to a unit
    running: Bools
    priced: Bools  # whether pandapower's OPF counts the unit's cost
    sign: Floats
    type: Labels
    output: Floats
    capacity: Floats


def _with_units(net: Net, network: Network, wind_types: tuple[str, ...]) -> Case:
    """A case with the external grids, generators and controllable loads, and their costs."""
    parts = [_units(net, kind) for kind in (*GENERATORS, *CONSUMERS)]
    every = net.labelled("generator", joined([units for units, _ in parts]), net.names(*GENERATORS))
    details = joined([details for _, details in parts])
    off = ~details.running & (details.sign > 0)
    idle, idle_details = every.take(off), details.take(off)
    units, details = every.take(details.running), details.take(details.running)
    net.inspection.limits("unit", units.label, ("min_p_mw", "max_p_mw"), units.minimum, units.maximum)
    wind = of_carriers(net.inspection, np.where(details.sign > 0, details.type, ""), wind_types, "type")
    units, segments = _with_costs(net, net.inspection, units, details, wind)
    idle, idle_segments = with_idle_costs(
        idle, lambda rows: _with_costs(net, Inspection(""), idle.take(rows), idle_details.take(rows), rows < 0)
    )
    farms = as_farms(net.inspection, units.take(wind), details.output[wind], details.capacity[wind])
    segments = replace(segments, generator=(np.cumsum(~wind) - 1)[segments.generator])
    return Case(
        replace(network, generators=units.take(~wind), segments=segments, farms=farms),
        idle,
        idle_segments=idle_segments,
        has_costs=any(map(len, _cost_tables(net))),
        idle_capacity=dict(zip(idle.label, idle_details.capacity.tolist(), strict=True)),
        carriers=dict(zip(units.label[details.sign > 0], details.type[details.sign > 0], strict=True)),
        period_stores=_stores(net, details.key[~wind]),
    )


def _stores(net: Net, keys: Labels) -> Stores:
    """The energy limits of controllable storage, for a study with periods. Without periods, rundcopp has none."""
    table = net.every("storage")
    unit = pd.Index(keys).get_indexer(pd.Index(table.key))
    table, unit = table.take(unit >= 0), unit[unit >= 0]
    least, most = table.number("min_e_mwh", 0), table.number("max_e_mwh", np.nan)
    percent, lossless = table.number("soc_percent", np.nan), np.ones(len(table))
    usable = (least <= most) & np.isfinite(most) & ~((percent < 0) | (percent > 100))
    problem = "max_e_mwh, min_e_mwh or soc_percent is missing or wrong, so over periods no level limits it."
    table.warn(Code.PERIOD_LIMIT_DROPPED, ~usable, problem)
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
    table.take(running & ~free).number("p_mw")  # refuses a fixed unit that has no output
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
    sign, scheduled = zero + (-1 if kind in CONSUMERS else 1), np.where(free, scheduled, output)
    schedule, weight = np.where(running & np.isfinite(scheduled), sign * scheduled, 0), table.number("slack_weight", 0)
    bus = net.at(table, "bus")
    units = Generators.costless(table.text("name"), table.key, bus, low, high, participation=weight, schedule=schedule)
    return units, _Details(table.key, running, free | (kind == "gen"), sign, table.text("type"), output, capacity)


def _cost_tables(net: Net) -> tuple[Components, Components]:
    piecewise = net.every("pwl_cost")
    return net.every("poly_cost"), piecewise.take(piecewise.text("power_type") != "q")


def _with_costs(net: Net, inspection: Inspection, units: Generators, details: _Details, wind: Bools) -> Priced:
    polynomial, piecewise = _cost_tables(net)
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
    is_flipped = (details.sign < 0) & ((units.constant != 0) | (units.quadratic != 0))
    problem = "the constant and quadratic terms of a consumer's cost count with the opposite sign, as in rundcopp."
    inspection.warn(Code.COST, "unit", units.label[is_flipped], problem)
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
    """The corners of one curve, given as ranges [from, to, slope]. The first range's line passes through 0."""
    with suppress(KeyError, TypeError, ValueError, OverflowError, IndexError):
        start, stop, slope = np.array(cost.data["points"][0], dtype=float, ndmin=2).T
        if start.ndim == 1 and (start[1:] == stop[:-1]).all():
            steps = np.append(start[0] * slope[0], (stop - start) * slope)
            return np.append(start[0], stop), np.cumsum(steps)
    problem = "points must be ranges [from, to, slope], each starting where the last one ends. Correct them."
    cost.inspection.fail(f"pwl_cost {cost.label[0]}: {problem}")


def _other_names(net: Net, case: Case) -> dict[str, dict[str, tuple[str, ...]]]:
    """The names by which a study may ask for components, beside their labels."""
    lines, units, links = case.network.lines, case.network.generators.join(case.idle), case.network.links
    branch, keys = branch_labels(lines), net.keys(case)
    # A winding is also found by the name of its transformer.
    is_winding = [keys[f"line:{label}"].startswith("trafo3w ") for label in lines.label]
    whole = (np.where(is_winding, labels(word[:-3] for word in words), "") for words in (branch, lines.name))
    standing_for = case.network.buses.label[net.position[net.live]]
    return {
        "bus": aliases(standing_for, *(words[net.live] for words in net.bus_labels())),
        "line": aliases(lines.label, branch, lines.name, *whole),
        "generator": aliases(units.label, units.name),
        "hvdc": aliases(links.label, links.name),
    }


def _out_of_service(net: Net, network: Network) -> dict[str, tuple[str, ...]]:
    """What is out of service: by name, and by table and index, since either could have been the label."""

    def missing(label: Labels, name: Labels, *kinds: str) -> tuple[str, ...]:
        known = {*label, *name}
        known |= {word[:-3] for word in known if word.endswith((" hv", " mv", " lv"))} if "trafo3w" in kinds else set()
        pairs = [pair for table in map(net.every, kinds) for pair in zip(table.text("name"), table.key, strict=True)]
        gone = [(name, key) for name, key in pairs if key not in known]
        return tuple(dict.fromkeys(word for pair in gone for word in pair if word and word not in known))

    return {
        "bus": tuple(net.bus_labels()[0][~net.live]),
        "line": missing(branch_labels(network.lines), network.lines.name, "line", "trafo", "trafo3w", "impedance"),
        "generator": missing(network.generators.label, network.generators.name, *GENERATORS),
        "hvdc": missing(network.links.label, network.links.name, "dcline"),
    }


def _with_busbars(net: Net, case: Case) -> Case:
    """Each of the buses that closed switches merge is a busbar that can fail alone.

    Every switch counts as a breaker, since pandapower's own outages take one element whatever its switches are.
    """
    ideal = net.couplers(ideal=True)
    if not len(ideal):
        return case
    pairs = list(zip(*(ideal.rows_in(net.bus, end).tolist() for end in _ENDS["switch"]), strict=True))
    terminals = list(_terminals(net, case))
    joints = [Joint(start, end, True) for start, end in pairs]
    joints += [Joint(each.node, row, True) for each, row in terminals]
    names, label = net.bus_labels()[0], case.network.buses.label[net.position]
    bars = {names[row]: (row, str(label[row])) for row in np.unique(pairs).tolist()}
    switchgear = Switchgear([each for each, _ in terminals], joints, bars)
    return replace(case, busbars=switchgear.busbars(), breakers=switchgear)


def _terminals(net: Net, case: Case) -> Iterator[tuple[Terminal, int]]:
    """The terminals of the elements in service, each with its row of `bus`."""
    words: dict[str, list[str]] = {}  # by key; parallel circuits share one
    for word, key in net.keys(case).items():
        words.setdefault(key, []).append(word)
    for kind, columns in _ENDS.items():
        table = net.couplers() if kind == "switch" else net.in_service(kind)
        for column in columns:
            keys = table.key + f" {column[:2]}" * (kind == "trafo3w")
            for key, row in zip(keys, table.rows_in(net.bus, column).tolist(), strict=True):
                bus = str(case.network.buses.label[net.position[row]])
                for word in words.get(key, [f"load:{bus}"] * (kind in _LOADS)) if net.live[row] else ():
                    yield Terminal((key, column, word), bus, word, word), row
