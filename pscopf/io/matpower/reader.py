"""A MATPOWER case as a DC model, with the DC grid of a PowerModelsACDC or PGLib-HVDC case."""

import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Buses, Floats, Generators, Ints, Lines, Links, Network, Segments, labels
from pscopf.io.files import GridSource, Reading, read_bytes, read_case_text
from pscopf.io.inspection import Inspection, Priced, absent, areas, joined, with_idle_costs
from pscopf.io.matpower.interpreter import run_script
from pscopf.io.matpower.mat_file import read_variables
from pscopf.io.matpower.syntax import ScriptError
from pscopf.io.matpower.tables import BUS_TYPES, COST_MODELS, GENCOST, GRID_TABLES, BusPlaces, CaseTable, numbered

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")

_FULL_TURN = 360
_SWITCHING_COSTS = ("STARTUP", "SHUTDOWN")

# Refused, since leaving them out would change the grid itself.
_THREE_PHASE = ("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink")
_IGNORED = {
    "user constraints": (Code.LIMIT_DROPPED, "A", "user_constraints", "userfcn"),
    "user costs": (Code.COST, "N", "Cw", "H"),
    "interface limits": (Code.LIMIT_DROPPED, "if"),
    "reserve requirements": (Code.GRID, "reserves"),
    "soft limits": (Code.GRID, "softlims"),
    "storage units": (Code.ELEMENT_DROPPED, "storage"),
    "switches": (Code.ELEMENT_DROPPED, "switch"),
    "candidate branches": (Code.GRID, "ne_branch", "busdc_ne", "convdc_ne", "branchdc_ne"),
    "units on DC buses": (Code.ELEMENT_DROPPED, "gendc"),
    "phase shifters in a table of their own": (Code.ELEMENT_DROPPED, "pst"),
    "time series": (Code.GRID, "time_series"),
}

# Each table's other name, and its columns where no comment gives them.
_DC_TABLES = {
    "busdc": ("dcbus", "busdc_i grid Pdc"),
    "convdc": (
        "dcconv",
        "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor basekVac "
        "Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset Pacmax Pacmin Qacmax Qacmin",
    ),
    "branchdc": ("dcbranch", "fbusdc tbusdc r l c rateA rateB rateC status"),
}
_HEADER = re.compile(r"%column_names%([^\n]{0,2000}+)\n(?:[^\S\n]*+(?:%[^\n]*+)?+\n){0,20}+\s*+\w++\.(\w++)")
_HOLDS_VOLTAGE, _DROOP = 2, 3  # values of type_dc

Headers = Mapping[str, list[str]]  # by DC table, the column names in the comment above it, which differ between files


def read(source: GridSource) -> Reading:
    inspection, path = source.inspection, source.path
    headers: Headers = {}
    if path is None:
        fields = {str(name): _as_in_a_file(value) for name, value in source.settings.case.items() if value is not None}
    elif path.suffix.lower() == ".mat":
        fields = _case_fields(inspection, read_variables(inspection, read_bytes(path)), [])
    else:
        text = read_case_text(inspection, path)
        try:
            fields = _case_fields(inspection, *run_script(text))
        except ScriptError as error:
            replace(inspection, source=f"{inspection.source}, line {error.line}").fail(str(error))
        headers = {table: names.replace(",", " ").split() for names, table in _HEADER.findall(text)}
    return Reading(_case(inspection, source.name, fields, headers), fields)


def _as_in_a_file(value: Any) -> Any:
    """A copy of a PYPOWER field. In a file, even one number is a matrix."""
    if isinstance(value, str | dict):
        return deepcopy(value)
    try:
        return np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        return np.array(value, dtype=object, ndmin=2)


def _case_fields(inspection: Inspection, variables: dict[str, Any], outputs: list[str]) -> dict[str, Any]:
    """The case among a file's variables. `outputs` are the names that its function returns."""
    if len(outputs) >= 4:
        fields = _VERSION_1_OUTPUTS if len(outputs) > 5 else (*_VERSION_1_OUTPUTS[:4], "gencost")
        returned = zip(fields, outputs, strict=False)
        return variables | {field: variables[name] for field, name in returned if name in variables}
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    for name in (*outputs[:1], "mpc"):
        if name in cases:
            return variables[name]
    if len(cases) > 1:
        inspection.fail(f"holds several cases ({listing(cases)}). Name the one to read `mpc`.")
    if cases:
        return variables[cases[0]]
    if "bus" not in variables:
        inspection.fail("is not a MATPOWER case, since it sets no `mpc.bus` table. Give a case file.")
    return variables


def _case(inspection: Inspection, name: str, fields: dict[str, Any], headers: Headers) -> Case:
    _inspect_extensions(inspection, fields)
    bus, gen, branch, dcline = (CaseTable.read(inspection, fields, table) for table in GRID_TABLES)
    base = _base_power(inspection, fields)
    in_service = _in_service(bus)
    places, live = BusPlaces(bus, "BUS_I", "bus", in_service), bus.take(in_service)
    numbers = live["BUS_I"].astype(np.int64)
    load, shunt = (inspection.finite("bus", numbers, column, live[column]) for column in ("PD", "GS"))
    lines = _lines(branch, places, base, has_angle_limits=not _is_version_1(fields, gen, branch))
    links = _links(dcline, places, fields)
    (generators, segments), (idle, idle_segments) = _generators(gen, places, fields)
    network = Network(name, Buses(numbers, live.name, load, shunt), lines, generators, segments, links)
    regions = labels(f"{area:.15g}" for area in live["BUS_AREA"].tolist() if live.has("BUS_AREA"))
    off = {
        "bus": absent(bus["BUS_I"].astype(np.int64), numbers),
        "line": absent(branch.label, lines.label),
        "generator": absent(gen.label, generators.label),
        "hvdc": absent(dcline.label, links.label),
    }
    has_costs = bool(_present(fields, "gencost"))
    case = Case(network, idle, regions, idle_segments=idle_segments, out_of_service=off, has_costs=has_costs)
    case = _with_dc_grid(inspection, case, places, fields, headers)
    return _with_remarks(case, CaseTable.read(inspection, fields, "gencost")) if has_costs and len(gen) else case


def _with_remarks(case: Case, costs: CaseTable) -> Case:
    """A bad cost of starting or stopping matters only to a study that commits the unit."""
    if (is_sound := np.isfinite([costs[column] for column in _SWITCHING_COSTS]).all(axis=0)).all():
        return case
    from pscopf.io.components import Remark, RemarkedCase  # late, since it needs pandas

    remark = Remark(Code.COST, costs.kind, costs.label[~is_sound], "STARTUP or SHUTDOWN is not finite, so it is 0.")
    return RemarkedCase(**vars(case), source=costs.inspection.source, remarks=[remark])


def _in_service(bus: CaseTable) -> Bools:
    """Which buses are in service: all but those of type 4. The other types do not matter to a DC model."""
    kind = bus.finite("BUS_TYPE")
    odd = ~np.isin(kind, list(BUS_TYPES.values()))
    bus.warn(Code.GRID, odd, "BUS_TYPE is not 1, 2, 3 or 4. The bus is taken as in service.")
    if (kind == BUS_TYPES["NONE"]).all():
        bus.inspection.fail("`bus` has no bus in service. Add one whose type is not 4.")
    return kind != BUS_TYPES["NONE"]


def _base_power(inspection: Inspection, fields: dict[str, Any]) -> float:
    base = fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or base.dtype == object or not 0 < base < np.inf:
        inspection.fail("`baseMVA` must be one positive number. Write, for example, mpc.baseMVA = 100;")
    return float(base.item())


def _is_version_1(fields: dict[str, Any], gen: CaseTable, branch: CaseTable) -> bool:
    """Version 1 keeps solved flows in the columns where version 2 has angle limits."""
    version = fields.get("version")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    if isinstance(version, str | float):
        return version in ("1", 1)
    return not gen.has("APF") and branch.values.shape[1] > branch.columns["ANGMAX"]


def _lines(branch: CaseTable, places: BusPlaces, base: float, has_angle_limits: bool) -> Lines:
    branch, start, end = places.ends(branch, branch.finite("BR_STATUS") != 0)
    inspection, tap = branch.inspection, branch.finite("TAP")
    reactance = branch.finite("BR_X") * np.where(tap == 0, 1, tap)
    # A message about reactances adds the end buses, by which engineers know a branch.
    described = branch.label.copy()
    for row in np.flatnonzero(reactance == 0):
        described[row] += " (bus {:.0f} to {:.0f})".format(*branch.values[row, :2])
    ratings, unlimited = branch.ratings("RATE_"), np.full(len(branch), np.inf)
    susceptance = inspection.susceptance(branch.kind, described, reactance, base)
    shift = np.radians(branch.finite("SHIFT"))
    angle_limits = _angle_limits(branch) if has_angle_limits else (-unlimited, unlimited)
    lines = Lines(branch.label, branch.name, start, end, susceptance, shift, *ratings, *angle_limits)
    return inspection.without_loops(branch.kind, lines)


def _angle_limits(branch: CaseTable) -> tuple[Floats, Floats]:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unset = (low == 0) & (high == 0)
    low = np.where(unset | (low <= -_FULL_TURN), -np.inf, low)
    high = np.where(unset | (not branch.has("ANGMAX")) | (high >= _FULL_TURN), np.inf, high)
    branch.inspection.limits(branch.kind, branch.label, ("ANGMIN", "ANGMAX"), low, high)
    return np.radians(low), np.radians(high)


def _links(dcline: CaseTable, places: BusPlaces, fields: dict[str, Any]) -> Links:
    dcline, start, end = places.ends(dcline, dcline.finite("BR_STATUS") > 0)
    inspection, (low, high) = dcline.inspection, dcline.limits("PMIN", "PMAX")
    lossy = (dcline["LOSS0"] != 0) | (dcline["LOSS1"] != 0)
    dcline.warn(Code.LINK_LOSSES, lossy, "its losses are left out, since links are lossless.")
    if len(dcline) and _present(fields, "dclinecost"):
        inspection.note(Code.COST, "`dclinecost` is left out, since links are free to use.")
    flow = dcline.set_points("PF")
    return inspection.without_loops(dcline.kind, Links(dcline.label, dcline.name, start, end, low, high, flow))


def _generators(gen: CaseTable, places: BusPlaces, fields: dict[str, Any]) -> tuple[Priced, Priced]:
    """The running units and the idle ones, each with the segments of their costs."""
    inspection, bus = gen.inspection, places.of(gen, "GEN_BUS")
    switched_on = gen.finite("GEN_STATUS") > 0
    running, off = np.flatnonzero(switched_on & (bus >= 0)), np.flatnonzero(~switched_on & (bus >= 0))
    in_service = gen.take(running)
    every = Generators.costless(gen.label, gen.name, bus, gen["PMIN"], gen["PMAX"], participation=gen["APF"])
    in_service.limits("PMIN", "PMAX")
    in_service.finite("APF")
    units, idle = replace(every.take(running), schedule=in_service.set_points("PG")), every.take(off)
    if not len(gen) or not _present(fields, "gencost"):
        return (units, Segments.empty()), (idle, Segments.empty())
    costs = CaseTable.read(inspection, fields, "gencost")
    mismatch = f"`gencost` has {len(costs)} rows for {len(gen)} generators."
    if len(costs) < len(gen):
        inspection.fail(f"{mismatch} Give each generator a row, in the same order.")
    if len(costs) not in (len(gen), 2 * len(gen)):
        inspection.note(Code.COST, f"{mismatch} The first {len(gen)} are used; check that they belong to these units.")
    priced = _with_costs(units, costs.take(running))
    return priced, with_idle_costs(idle, lambda rows: _with_costs(idle.take(rows), costs.take(off[rows])))


def _inspect_extensions(inspection: Inspection, fields: dict[str, Any]) -> None:
    """Report the fields that change a case's optimum in other tools, and that pscopf does not model."""
    if tables := _present(fields, *_THREE_PHASE):
        inspection.fail(f"the case has a three-phase network ({tables}), which is not modelled. Remove these tables.")
    for meaning, (code, *names) in _IGNORED.items():
        if tables := _present(fields, *names):
            inspection.note(Code(code), f"the case has {meaning} ({tables}), which are not modelled and are left out.")


def _present(fields: dict[str, Any], *names: str) -> str:
    return ", ".join(f"`{name}`" for name in names if name in fields and np.size(fields[name]))


def _with_costs(units: Generators, costs: CaseTable) -> Priced:
    """The `gencost` table as polynomial terms and straight segments. `costs` has one row for each of `units`."""
    model, count = costs["MODEL"], costs["NCOST"]
    piecewise, data = model == COST_MODELS["PW_LINEAR"], costs.values[:, GENCOST["COST"] - 1 :]
    is_unknown = ~np.isin(model, list(COST_MODELS.values()))
    costs.refuse(is_unknown, "MODEL must be 1 (piecewise linear) or 2 (polynomial). Correct the first column.")
    is_no_count = (count != np.floor(count)) | (count < piecewise)
    costs.refuse(is_no_count, "NCOST must be the number of coefficients or points. Correct the fourth column.")
    problem = f"NCOST asks for more than the {data.shape[1]} numbers that follow it. Correct it, or add them."
    costs.refuse(np.where(piecewise, 2 * count, count) > data.shape[1], problem)
    # Coefficients run from the highest order down, so the order of a column differs from row to row.
    order = np.where(piecewise, 0, count)[:, None] - 1 - np.arange(data.shape[1])
    is_cubic = ((order > 2) & (data != 0)).any(axis=1)
    costs.refuse(is_cubic, "the cost is cubic or of a higher order. Give a quadratic or piecewise-linear cost.")
    constant, linear, quadratic = (np.where(order == power, data, 0).sum(axis=1) for power in range(3))
    start, stop = (np.nan_to_num(costs[column], posinf=0, neginf=0) for column in _SWITCHING_COSTS)
    units = replace(units, constant=constant, linear=linear, quadratic=quadratic, start_cost=start, stop_cost=stop)
    costs.inspection.convex_costs(costs.kind, units)
    curves = [Segments.empty()]
    for row in np.flatnonzero(piecewise):
        power, cost = data[row, : 2 * int(count[row])].reshape(-1, 2).T
        slope, intercept = costs.inspection.segments(costs.kind, costs.label[row], power, cost)
        curves.append(Segments(np.full(len(slope), row), slope, intercept))
    return units, joined(curves)


def _with_dc_grid(inspection: Inspection, case: Case, ac: BusPlaces, fields: dict[str, Any], headers: Headers) -> Case:
    """Add the DC areas, joined to AC buses by lossless converters."""
    bus, converter, branch = (_dc_table(inspection, fields, headers, name) for name in _DC_TABLES)
    if not (len(bus) or len(converter) or len(branch)):
        return case
    if not len(bus):
        inspection.fail("the case has DC converters or branches, but no `busdc` table. Add it.")
    network, places = case.network, BusPlaces(bus, "busdc_i", "busdc", np.ones(len(bus), dtype=bool))
    first, label = len(network.buses), labels(f"dc{number:.0f}" for number in bus["busdc_i"])
    buses = Buses(label, bus.name, bus.finite("Pdc"), np.zeros(len(bus)))
    lines = _dc_lines(branch, places, float(fields["baseMVA"].item()))
    links = _converters(converter, ac, places, areas(len(bus), lines), buses.load)
    network = replace(
        network,
        buses=replace(network.buses, label=labels(network.buses.label)).join(buses),
        lines=network.lines.join(replace(lines, from_bus=lines.from_bus + first, to_bus=lines.to_bus + first)),
        links=network.links.join(replace(links, to_bus=links.to_bus + first)),
    )
    off = dict(case.out_of_service)
    off["line"] += absent("dc" + branch.label, lines.label)
    off["hvdc"] += absent("conv" + converter.label, links.label)
    regions = np.concatenate([case.regions, bus.name]) if len(case.regions) else case.regions
    return replace(case, network=network, regions=regions, out_of_service=off)


def _dc_table(inspection: Inspection, fields: dict[str, Any], headers: Headers, name: str) -> CaseTable:
    other, usual = _DC_TABLES[name]
    present = [field for field in (name, other) if _present(fields, field)]
    if len(present) > 1:
        inspection.fail(f"the case has both `{name}` and `{other}`, which are one table. Keep one.")
    name, names = (present or [name])[0], usual.split()
    try:
        values = fields[name].astype(float) if present else np.empty((0, len(names)))  # some files write { } for [ ]
    except (AttributeError, TypeError, ValueError):
        inspection.fail(f"`{name}` is not a table of real numbers. Write it as numbers between [ and ].")
    spelling = {word.lower(): word for word in names}
    names = [spelling.get(word.lower(), word) for word in headers[name]] if present and name in headers else names
    if values.shape[1] < len(names):
        inspection.fail(
            f"`{name}` has {values.shape[1]} columns, where {len(names)} are expected. Name its columns on the line "
            f"above it, as in: %column_names% {usual}"
        )
    rows, columns = len(values), numbered(" ".join(names))
    return CaseTable(inspection, name, labels(range(1, rows + 1)), columns, values, labels([""] * rows))


def _dc_lines(branch: CaseTable, places: BusPlaces, base: float) -> Lines:
    start, end, on = places.of(branch, "fbusdc"), places.of(branch, "tbusdc"), branch.finite("status") != 0
    branch, inspection = branch.take(on), branch.inspection
    branch.refuse(branch.finite("r") < 0, "r is negative. Correct it.")
    # Between DC buses, power divides by resistance as it does by reactance between AC buses.
    conductance = inspection.susceptance(branch.kind, branch.label, branch["r"], base, "resistance")
    unlimited, no_shift = np.full(len(branch), np.inf), np.zeros(len(branch))
    ends, ratings = (start[on], end[on]), branch.ratings("rate")
    lines = Lines("dc" + branch.label, branch.name, *ends, conductance, no_shift, *ratings, -unlimited, unlimited)
    return inspection.without_loops(branch.kind, lines)


def _converters(table: CaseTable, ac: BusPlaces, dc: BusPlaces, area: Ints, load: Floats) -> Links:
    """Links from the AC bus to the DC bus."""
    start, end = ac.of(table, "busac_i"), dc.of(table, "busdc_i")
    on = (table.finite("status") > 0) & (start >= 0)
    table, start, end = table.take(on), start[on], end[on]
    low, high = table.limits("Pacmin", "Pacmax")
    table.warn(Code.LINK_LOSSES, True, "is a lossless link, and the DC branches have no losses either.")
    # P_g is what enters the AC grid. As in a power flow, the converters that hold the voltage balance their area.
    flow, dc_area = -table.set_points("P_g"), area[end]
    rank = np.select([table["type_dc"] == _HOLDS_VOLTAGE, table["type_dc"] == _DROOP], [2, 1], 0)
    highest = np.zeros(len(area), dtype=int)
    np.maximum.at(highest, dc_area, rank)
    slack = rank == highest[dc_area]
    short = np.bincount(area, load, len(area)) - np.bincount(dc_area, flow, len(area))
    flow = flow + slack * short[dc_area] / np.bincount(dc_area, slack)[dc_area]
    return Links("conv" + table.label, table.name, start, end, low, high, flow)
