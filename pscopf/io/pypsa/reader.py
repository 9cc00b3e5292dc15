"""A PyPSA network as a case: with all its snapshots as periods, or at the one that the study chose."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Bools, Buses, Farms, Floats, Generators, Ints, Lines, Links, Network, Segments, labels
from pscopf.io import components
from pscopf.io.files import GridSource, Reading
from pscopf.io.inspection import Inspection, Priced, absent, areas, ever, joined, taken, with_idle_costs
from pscopf.io.opinion import ask_opinion
from pscopf.io.pypsa.commitment import BY_PERIOD, begins_off, remarks_on, with_commitment
from pscopf.io.pypsa.files import load_pypsa
from pscopf.io.pypsa.opinion import Pypsa
from pscopf.io.pypsa.snapshots import RAMPS, Snapshots, Table, at_first, by_bus, choose_snapshots, share_of, varying
from pscopf.io.pypsa.storage import Housing, read_storage
from pscopf.study.schema import NetworkSettings

_ELECTRIC = ("AC", "DC", "")
_KILOWATT = 1e-3  # the sign that PyPSA's add_load_shedding gives
_NOTHING = 1e-4  # MW
_HUGE = 10  # times the highest total demand
_DEAR = 500  # for each MWh; a cheaper unit of boundless size is more likely an import
_SHEDDING_NAME = re.compile(r"shed|voll|unserved|lost.?load|^load$", re.IGNORECASE)


def read(source: GridSource) -> Reading:
    inspection, settings = source.inspection, source.settings
    network = load_pypsa(inspection, source.path) if source.path else settings.case
    case = convert_pypsa(inspection, network, source.name, settings)
    if settings.second_opinion != "off":
        ask_opinion(source, case, Pypsa(network, case, settings.snapshot))
    return Reading(case, network, settings.snapshot)


def convert_pypsa(inspection: Inspection, network: Any, name: str, settings: NetworkSettings) -> Case:
    snapshots = choose_snapshots(inspection, network, settings.snapshot)
    processes = snapshots.active("Process")
    inspection.refuse(processes.kind, processes.label, "is not modelled. Replace it by a generator or a load.")
    constraints = snapshots.active("GlobalConstraint")
    on_building = np.array(["expansion" in kind for kind in constraints.text("type")], dtype=bool)
    constraints.warn(Code.GRID, on_building, "limits expansion, which is not modelled, so it is left out.")
    constraints.warn(snapshots.energy_code, ~on_building, "is not modelled, so it is left out.")
    housing, table = Housing(snapshots), snapshots.every("Bus")
    if not len(table):
        inspection.fail("the network has no buses. Give a PyPSA network that has.")
    table = table.take(~np.isin(table.label, housing.stores.text("bus")[housing.is_housed]))
    units, farms, buses = _read_units(snapshots, table, _buses(snapshots, table), settings.wind_carriers)
    lines, line_names = _read_lines(snapshots, table)
    links = _read_links(snapshots, table, housing.links, np.concatenate([housing.charger, housing.discharger]))
    storage, stores = read_storage(snapshots, table, housing)
    groups: dict[str, Any] = {"buses": buses, "lines": lines, "generators": joined([units, storage]), "links": links}
    groups |= {"farms": farms, "stores": replace(stores, generator=stores.generator + len(units))}
    grid = Network(name, **{group: at_first(parts) for group, parts in groups.items()})
    whole = _timeline(snapshots, groups, units)
    timeline = whole and replace(whole, columns={k: v for k, v in whole.columns.items() if k[1] not in BY_PERIOD})
    return components.RemarkedCase(
        grid,
        _read_idle(snapshots, table),
        table.text("country") if "country" in table.data else labels(),
        out_of_service=_out_of_service(snapshots, grid, line_names),
        aliases={"line": line_names, "generator": components.aliases(grid.generators.label, grid.generators.name)},
        timeline=timeline,
        idle_capacity=_farm_capacities(snapshots, units),
        carriers=dict(zip((every := snapshots.every("Generator")).label, every.text("carrier"), strict=True)),
        has_availability=True,
        source=inspection.source,
        remarks=snapshots.remarks,
        whole_timeline=whole,
    )


def _timeline(snapshots: Snapshots, groups: dict[str, Any], units: Generators) -> Timeline | None:
    """None for a single snapshot, which counts as one hour, unless storage makes its length matter."""
    if not snapshots.are_several and not (len(groups["stores"]) and snapshots.hours[0] != 1):
        return None
    # A resumed folder knows a network object by these columns in this order, so those of the first table must lead.
    leading = {"generators": [name for name, values in units.columns().items() if values.ndim > 1]}
    if snapshots.active("Line").number("s_max_pu").ndim > 1:
        leading["lines"] = ["rating", "rating_b", "rating_c"]
    columns: dict[tuple[str, str], Floats] = {}
    for group, parts in groups.items():
        moving = varying(parts)
        columns |= {(group, name): moving[name] for name in (*leading.get(group, ()), *moving) if name in moving}
    return Timeline(snapshots.times, snapshots.hours, snapshots.weighting("objective"), columns)


def _buses(snapshots: Snapshots, buses: Table) -> Buses:
    problem = "its carrier is neither AC nor DC, but it is taken as an electrical bus."
    buses.warn(Code.GRID, ~np.isin(buses.text("carrier"), _ELECTRIC), problem)
    loads, shunts = snapshots.active("Load"), snapshots.active("ShuntImpedance")
    load = by_bus(-loads.number("sign") * loads.number("p_set"), loads.rows_in(buses, "bus"), len(buses))
    at = shunts.rows_in(buses, "bus")
    shunt = by_bus(-shunts.number("sign") * shunts.number("g") * buses.positive("v_nom")[at] ** 2, at, len(buses))
    shunts.warn(Code.GRID, shunts.number("g") != 0, "its g counts as demand, which PyPSA's optimiser leaves out.")
    x, y = buses.number("x", np.nan), buses.number("y", np.nan)
    if not ((x != 0) | (y != 0)).any():  # PyPSA's default
        x = y = np.full(len(buses), np.nan)
    return Buses(buses.label, labels([""] * len(buses)), load, shunt, x=x, y=y)


def _out_of_service(snapshots: Snapshots, grid: Network, line_names: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    def inactive(*kinds: str) -> tuple[str, ...]:
        return tuple(name for t in map(snapshots.every, kinds) for name in t.label[~t.flag("active", True)])

    branches = labels(name for kind in ("Line", "Transformer") for name in snapshots.every(kind).label)
    return {
        "line": absent(branches, labels([*grid.lines.label, *line_names])),
        "generator": inactive("Generator", "StorageUnit", "Store"),
        "hvdc": inactive("Link"),
    }


def _read_lines(snapshots: Snapshots, buses: Table) -> tuple[Lines, dict[str, tuple[str, ...]]]:
    """One line for each circuit, and the aliases of those lines."""
    inspection, lines, transformers = snapshots.inspection, snapshots.active("Line"), snapshots.active("Transformer")
    unbuilt = (lines.text("type") != "") & (lines.number("num_parallel") == 0)
    lines.warn(Code.GRID, unbuilt, "num_parallel is 0, so it is left out.")
    lines = lines.take(~unbuilt)
    _inspect_shifts(snapshots, transformers)
    line_types, transformer_types = snapshots.every("LineType"), snapshots.every("TransformerType")
    whole = joined([_lines(lines, buses, line_types), _transformers(transformers, buses, transformer_types)])
    every_name = [*snapshots.every("Line").label, *snapshots.every("Transformer").label]
    whole = replace(whole, label=components.unique_labels(whole.label, whole.name, every_name), name=whole.label)
    _inspect_carriers(inspection, whole, buses, len(lines))
    circuits = np.concatenate([lines.number("num_parallel"), transformers.number("num_parallel")])
    split = inspection.without_loops("branch", components.single_circuits(inspection, whole, circuits))
    aliases = components.aliases(split.label, split.name, components.branch_labels(split))
    return replace(split, name=labels([""] * len(split))), aliases


def _inspect_shifts(snapshots: Snapshots, table: Table) -> None:
    table = table.take(table.number("phase_shift_min", 0) < table.number("phase_shift_max", 0))
    if not len(table):
        return
    shift, kept = table.number("phase_shift"), "its phase shift is not optimised, and stays at phase_shift"
    outside = (shift < table.number("phase_shift_min", 0)) | (shift > table.number("phase_shift_max", 0))
    solved = snapshots.solved(table, "phase_shift_opt", np.nan)
    table.warn(Code.GRID, ~outside, f"{kept}. To free it, name it in [[phase_shifter]].")
    table.warn(Code.LIMIT_DROPPED, outside, f"{kept}, outside its range. Give a phase_shift within it.")
    problem = "the network's own dispatch has it at phase_shift_opt, which is not used. Copy that to phase_shift."
    table.warn(Code.SCHEDULE_DROPPED, np.abs(solved - shift) > 1e-6, problem)


def _inspect_carriers(inspection: Inspection, branches: Lines, buses: Table, lines: int) -> None:
    """Report where PyPSA divides flows otherwise: it goes by the carrier of an area's first bus. Only loops show it."""
    carrier, area = buses.text("carrier"), areas(len(buses), branches)
    branch_area, first_bus = area[branches.from_bus], np.unique(area, return_index=True)[1]
    meshed = np.bincount(branch_area, minlength=len(first_bus)) >= np.bincount(area)
    by_resistance = (carrier[branches.from_bus] == "DC") & (np.arange(len(branches)) < lines)
    inspection.warn(
        Code.FLOWS_DIFFER,
        "branch",
        branches.label[meshed[branch_area] & (by_resistance != (carrier[first_bus] != "AC")[branch_area])],
        "flows will differ from PyPSA's, which divides them by resistance wherever the buses' carrier is not \"AC\". "
        'Here only lines between "DC" buses do that. Set the carrier of the area\'s buses to "AC" or "DC".',
    )


def _lines(lines: Table, buses: Table, types: Table) -> Lines:
    start = lines.rows_in(buses, "bus0")
    has_type = lines.text("type") != ""
    typed = lines.take(has_type)
    standard = types.take(typed.rows_in(types, "type"))
    ohms = {part: lines.number(part, np.nan) for part in "rx"}
    for part, values in ohms.items():
        per_circuit = standard.number(f"{part}_per_length") * typed.number("length")
        values[has_type] = per_circuit / typed.number("num_parallel")
    # Between DC buses, power divides by resistance as it does by reactance between AC buses.
    impedance = np.where(buses.text("carrier")[start] == "DC", ohms["r"], ohms["x"])
    reactance = impedance * components.BASE_MVA / buses.positive("v_nom")[start] ** 2
    return _passive(lines, buses, reactance, lines.capacity("s_nom"), np.zeros(len(lines)))


def _transformers(table: Table, buses: Table, types: Table) -> Lines:
    values = {name: table.number(name) for name in ("x", "tap_ratio", "phase_shift")}
    values["s_nom"] = table.capacity("s_nom")
    has_type = table.text("type") != ""
    typed = table.take(has_type)
    standard = types.take(typed.rows_in(types, "type"))
    percent = np.sqrt(standard.number("vsc") ** 2 - standard.number("vscr") ** 2)
    steps = typed.number("tap_position") - standard.number("tap_neutral")
    values["x"][has_type] = percent / 100 / typed.number("num_parallel")
    values["tap_ratio"][has_type] = 1 + steps * standard.number("tap_step") / 100
    for name in ("phase_shift", "s_nom"):
        values[name][..., has_type] = standard.number(name)
    table.refuse(values["s_nom"] <= 0, "s_nom is not above 0, yet it is the base of x. Give it in MVA.")
    reactance = values["x"] * values["tap_ratio"] * components.BASE_MVA / values["s_nom"]
    return _passive(table, buses, reactance, values["s_nom"], values["phase_shift"])


def _passive(table: Table, buses: Table, reactance: Floats, nominal: Floats, shift: Floats) -> Lines:
    rating = share_of(nominal, table.number("s_max_pu"))
    table.warn(Code.GRID, rating == 0, "its rating is 0, so it may carry nothing. For no limit, set s_nom to inf.")
    angle = np.radians(table.number("v_ang_max", np.inf))
    table.refuse(angle < 0, "v_ang_max is negative. It limits the angle in both directions.")
    lines = components.plain_lines(table, table.ends(buses), reactance, rating, shift)
    return replace(lines, angle_min=-angle, angle_max=angle)


def _read_links(snapshots: Snapshots, buses: Table, links: Table, of_stores: Ints) -> Links:
    links = links.take(~np.isin(np.arange(len(links)), of_stores))
    (low, high), (start, end) = links.link_limits(), links.ends(buses)
    electric, lossy = np.isin(buses.text("carrier"), _ELECTRIC), links.number("efficiency") != 1
    links.refuse(
        lossy & ~(electric[start] & electric[end]),
        "converts between carriers, which is modelled only for a Store that is alone on its bus, with one-way links "
        "to one other bus. Replace it by a generator or a load.",
    )
    links.warn(Code.LINK_LOSSES, lossy, "its efficiency is taken as 1, since links are lossless.")
    costly = (links.number("marginal_cost") != 0) | (links.number("marginal_cost_quadratic") != 0)
    links.warn(Code.COST, costly, "its marginal cost is left out, since links are free to use.")
    hvdc = Links(links.label, labels([""] * len(links)), start, end, low, high, snapshots.solved(links, "p0"))
    return snapshots.inspection.without_loops(links.kind, hvdc)


def _read_units(
    snapshots: Snapshots, table: Table, buses: Buses, carriers: tuple[str, ...]
) -> tuple[Generators, Farms, Buses]:
    """The generators as units, as farms, and as shedding at the buses. `table` is the table of buses."""
    inspection, generators = snapshots.inspection, snapshots.active("Generator")
    sign = generators.number("sign")
    units = replace(_units(generators, table), schedule=snapshots.solved(generators, "p") * sign)
    wind = components.of_carriers(inspection, generators.text("carrier"), carriers, "carrier")
    shedding = _stands_for_shedding(generators, units, buses) & ~wind
    nominal = (generators.number("p_nom", np.nan) * sign)[wind]
    farms = components.as_farms(inspection, at_first(units).take(wind), units.maximum[..., wind], nominal)
    left = snapshots.solved(generators.take(wind), "p", np.inf) * np.abs(sign[wind])
    farms = replace(farms, schedule=left[..., nominal > 0])
    ordinary = ~wind & ~shedding
    resting = ever(ordinary & generators.flag("committable", False) & (units.schedule == 0) & (units.maximum > 0))
    problem = (
        "is committable and at 0 in the network's own dispatch, so it may be off. With schedule.commitment = "
        '"schedule" it is, and takes no part in AGC.'
    )
    generators.warn(Code.SCHEDULE_DROPPED, resting, problem)
    remark = components.Remark(Code.SCHEDULE_DROPPED, generators.kind, generators.label[resting], problem, False)
    snapshots.remarks += [remark, *remarks_on(generators, snapshots), *remarks_on(_inactive(snapshots), snapshots)]
    problem = "sheds load in the network's own dispatch, and a check serves that load by AGC."
    generators.warn(Code.SCHEDULE_DROPPED, shedding & (np.abs(units.schedule) > _NOTHING), problem)
    buses, units = _with_shedding(inspection, buses, taken(units, shedding)), taken(units, ordinary)
    generators.warn_if_set(("e_sum_min", "e_sum_max"), "is not modelled", snapshots.energy_code)
    if not snapshots.are_several:
        generators.warn_if_set(RAMPS, "needs several snapshots")
        if snapshots.positions == [0] and generators.is_set("p_init").any():
            reached = _with_ramps(generators.take(ordinary), units, snapshots)
            units = replace(units, minimum=reached.minimum, maximum=reached.maximum)
    else:
        generators.take(~ordinary).warn_if_set(RAMPS, "is not modelled for farms and shedding")
        units = _with_ramps(generators.take(ordinary), units, snapshots)
    return with_commitment(generators.take(ordinary), units, snapshots), farms, buses


def _units(table: Table, buses: Table) -> Generators:
    # PyPSA injects `sign * p` at the bus, and prices `p`.
    sign = table.number("sign")
    table.refuse(sign == 0, "sign is 0. Give 1 for a generator, or -1 for a flexible load.")
    ends, bus = [limit * sign for limit in table.power_limits()], table.rows_in(buses, "bus")
    constant = np.where(table.flag("committable", False), table.number("stand_by_cost", 0), 0)
    linear, quadratic = table.number("marginal_cost") / sign, table.number("marginal_cost_quadratic") / sign**2
    table.refuse(quadratic < 0, "the cost is not convex, since its quadratic term is negative. Correct it.")
    low, high, nameless = np.minimum(*ends), np.maximum(*ends), labels([""] * len(table))
    return Generators(table.label, nameless, bus, low, high, constant, linear, quadratic, np.zeros(len(table)))


def _with_ramps(table: Table, units: Generators, snapshots: Snapshots) -> Generators:
    """PyPSA's ramp limits are shares of p_nom for each snapshot, however long it lasts."""
    sign, nominal, before = table.number("sign"), table.number("p_nom", np.nan), table.number("p_init", np.nan)
    steps = [share_of(nominal * np.abs(sign), table.number(column, np.inf)) for column in RAMPS]
    steps = [np.where(np.isnan(step), np.inf, step) for step in steps]
    table.refuse((steps[0] < 0) | (steps[1] < 0), "a ramp limit is negative. Give both as positive shares of p_nom.")
    up, down = np.where(sign > 0, *steps), np.where(sign > 0, *steps[::-1])
    hours = snapshots.hours[:, None] if np.ptp(snapshots.hours) else snapshots.hours[0]
    units = replace(units, ramp_up=up / hours, ramp_down=down / hours)
    if np.isnan(before).all():
        return units
    # From p_init, a unit can reach only so far in the first snapshot.
    shape = (len(snapshots.positions), len(table))
    low, high = (np.broadcast_to(limit, shape).copy() for limit in (units.minimum, units.maximum))
    least = np.fmax(low[0], before * sign - np.atleast_2d(down)[0])
    most = np.fmin(high[0], before * sign + np.atleast_2d(up)[0])
    must_start = table.flag("committable", False) & begins_off(table) & (least > most)  # which no ramp limit forbids
    low[0], high[0] = np.where(must_start, [low[0], high[0]], [least, most])
    table.refuse(low[0] > high[0], "cannot ramp from p_init to within its limits. Correct one of them.")
    return replace(units, minimum=low, maximum=high)


def _stands_for_shedding(table: Table, units: Generators, buses: Buses) -> Bools:
    """The generators that model load shedding: counted in kW or of boundless size, and dearer than all others."""
    demand = np.maximum(buses.load, 0).sum(axis=-1).max()
    price, size = np.atleast_2d(units.linear), np.atleast_2d(units.maximum).max(axis=0)
    suspect = np.isclose(table.number("sign"), _KILOWATT) | ((size >= _HUGE * demand) & (demand > 0))
    words = zip(table.label, table.text("carrier"), strict=True)
    named = np.array([any(map(_SHEDDING_NAME.search, pair)) for pair in words], dtype=bool)
    suspect &= (named | (price.min(axis=0) >= _DEAR)) & ~ever(units.minimum != 0) & ~ever(units.quadratic != 0)
    if suspect.all():
        return ~suspect
    others = price[:, ~suspect].max(axis=1, keepdims=True)
    return suspect & ~ever(price <= 0) & (named | ~ever(price <= others))


def _with_shedding(inspection: Inspection, buses: Buses, units: Generators) -> Buses:
    label, bus, count = units.label, units.bus, len(buses)
    if not len(label):
        return buses
    inspection.warn(
        Code.GRID,
        "Generator",
        label,
        "is read as load shedding: up to the load of its own bus, at its price, and with no part in AGC. To keep it "
        "as a generator, give it a real p_nom and the sign 1.",
    )
    price = by_bus(units.linear, bus, count, np.minimum, np.inf)
    dearer = units.linear > price[..., bus]
    inspection.warn(Code.GRID, "Generator", label[ever(dearer)], "is left out, since its bus has cheaper shedding.")
    most = by_bus(np.where(dearer, 0, units.maximum), bus, count)
    return replace(buses, shedding_price=price, most_shed=np.where(np.isinf(price), np.inf, most))


def _inactive(snapshots: Snapshots) -> Table:
    """The inactive generators, whose findings are dropped."""
    table = snapshots.every("Generator")
    return replace(table.take(~table.flag("active", True)), inspection=Inspection(snapshots.inspection.source))


def _read_idle(snapshots: Snapshots, buses: Table) -> Generators:
    table = _inactive(snapshots)
    zero, bus, nameless = np.zeros(len(table)), table.rows_in(buses, "bus"), labels([""] * len(table))
    bare = Generators.costless(table.label, nameless, bus, zero, table.number("p_nom", np.inf))

    def priced(rows: Ints) -> Priced:
        units = _units(table.take(rows), buses)
        if snapshots.are_several:
            units = _with_ramps(table.take(rows), units, snapshots)
        if varying(units):
            raise InputError("an idle unit is the same in every period.")
        return at_first(with_commitment(table.take(rows), units, snapshots)), Segments.empty()

    return with_idle_costs(bare, priced)[0]


def _farm_capacities(snapshots: Snapshots, running: Generators) -> dict[str, float]:
    """What each generator could make as a farm. p_max_pu and p_set only say what it makes now."""
    table = snapshots.every("Generator")
    capacities = dict(zip(table.label, (table.number("p_nom", np.inf) * table.number("sign", 1)).tolist(), strict=True))
    most = np.atleast_2d(running.maximum).max(axis=0).tolist()
    return capacities | {
        label: max(capacities[label], highest) for label, highest in zip(running.label, most, strict=True)
    }
