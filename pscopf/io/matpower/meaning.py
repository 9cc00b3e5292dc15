"""What the tables of a MATPOWER case mean to a DC model."""

from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Buses, Floats, Generators, Lines, Links, Network, Segments, labels
from pscopf.io.idle import with_idle_costs
from pscopf.io.inspection import Inspection, absent
from pscopf.io.matpower.columns import BUS_TYPES
from pscopf.io.matpower.costs import with_costs
from pscopf.io.matpower.dc_grid import Headers, with_dc_grid
from pscopf.io.matpower.extensions import inspect_extensions
from pscopf.io.matpower.table import BusPlaces, CaseTable

_FULL_TURN = 360


def build_case(inspection: Inspection, name: str, fields: dict[str, Any], headers: Headers) -> Case:
    inspect_extensions(inspection, fields)
    bus, gen, branch, dcline = (
        CaseTable.read(inspection, fields, table) for table in ("bus", "gen", "branch", "dcline")
    )
    base = _base_power(inspection, fields)
    in_service = _in_service(bus)
    places, live = BusPlaces(bus, "BUS_I", "bus", in_service), bus.take(in_service)
    numbers = live["BUS_I"].astype(np.int64)
    load, shunt = (inspection.finite("bus", numbers, column, live[column]) for column in ("PD", "GS"))
    lines = _lines(branch, places, base, has_angle_limits=not _is_version_1(fields, gen, branch))
    links = _links(dcline, places, fields)
    (generators, segments), (idle, idle_segments) = _generators(gen, places, fields)
    network = Network(name, Buses(numbers, live.name, load, shunt), lines, generators, segments, links)
    has_regions = live.values.shape[1] >= live.columns["BUS_AREA"]
    regions = labels(f"{area:.15g}" for area in live["BUS_AREA"].tolist() if has_regions)
    off = {
        "bus": absent(bus["BUS_I"].astype(np.int64), numbers),
        "line": absent(branch.label, lines.label),
        "generator": absent(gen.label, generators.label),
        "hvdc": absent(dcline.label, links.label),
    }
    case = Case(network, idle, regions, tuple(inspection.findings), idle_segments, off, has_costs=_has_costs(fields))
    return with_dc_grid(inspection, case, places, fields, headers)


def _in_service(bus: CaseTable) -> Bools:
    """Only type 4 matters to a DC model."""
    kind = bus.finite("BUS_TYPE")
    odd = ~np.isin(kind, list(BUS_TYPES.values()))
    bus.inspection.warn(
        Code.GRID, bus.kind, bus.label[odd], "BUS_TYPE is not 1, 2, 3 or 4. The bus is taken as in service."
    )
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
    return gen.values.shape[1] < gen.columns["APF"] and branch.values.shape[1] > branch.columns["ANGMAX"]


def _lines(branch: CaseTable, places: BusPlaces, base: float, has_angle_limits: bool) -> Lines:
    branch, start, end = places.ends(branch, branch.finite("BR_STATUS") != 0)
    inspection, tap = branch.inspection, branch.finite("TAP")
    reactance = branch.finite("BR_X") * np.where(tap == 0, 1, tap)
    # A message about reactances adds the end buses, by which engineers know a branch.
    described = branch.label.copy()
    for row in np.flatnonzero(reactance == 0):
        described[row] += " (bus {:.0f} to {:.0f})".format(*branch.values[row, :2])
    unlimited = np.full(len(branch), np.inf)
    rating = branch.rating("RATE_A", unlimited)
    lines = Lines(
        branch.label,
        branch.name,
        start,
        end,
        inspection.susceptance(branch.kind, described, reactance, base),
        np.radians(branch.finite("SHIFT")),
        rating,
        branch.rating("RATE_B", rating),
        branch.rating("RATE_C", rating),
        *(_angle_limits(branch) if has_angle_limits else (-unlimited, unlimited)),
    )
    return inspection.without_loops(branch.kind, lines)


def _angle_limits(branch: CaseTable) -> tuple[Floats, Floats]:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unset = (low == 0) & (high == 0)
    absent = branch.values.shape[1] < branch.columns["ANGMAX"]
    low = np.where(unset | (low <= -_FULL_TURN), -np.inf, low)
    high = np.where(unset | absent | (high >= _FULL_TURN), np.inf, high)
    branch.inspection.limits(branch.kind, branch.label, ("ANGMIN", "ANGMAX"), low, high)
    return np.radians(low), np.radians(high)


def _links(dcline: CaseTable, places: BusPlaces, fields: dict[str, Any]) -> Links:
    dcline, start, end = places.ends(dcline, dcline.finite("BR_STATUS") > 0)
    inspection, low, high = dcline.inspection, dcline["PMIN"], dcline["PMAX"]
    inspection.limits(dcline.kind, dcline.label, ("PMIN", "PMAX"), low, high)
    lossy = (dcline["LOSS0"] != 0) | (dcline["LOSS1"] != 0)
    inspection.warn(
        Code.LINK_LOSSES, dcline.kind, dcline.label[lossy], "its losses are left out, since links are lossless."
    )
    if len(dcline) and np.size(fields.get("dclinecost", ())):
        inspection.note(Code.COST, "`dclinecost` is left out, since links are free to use.")
    flow = inspection.set_points(dcline.kind, dcline.label, "PF", dcline["PF"])
    return inspection.without_loops(dcline.kind, Links(dcline.label, dcline.name, start, end, low, high, flow))


def _generators(
    gen: CaseTable, places: BusPlaces, fields: dict[str, Any]
) -> tuple[tuple[Generators, Segments], tuple[Generators, Segments]]:
    """The running units and the idle ones, each with the segments of their costs."""
    inspection, bus = gen.inspection, places.of(gen, "GEN_BUS")
    switched_on = gen.finite("GEN_STATUS") > 0
    running, off = np.flatnonzero(switched_on & (bus >= 0)), np.flatnonzero(~switched_on & (bus >= 0))
    free, output = np.zeros(len(gen)), np.where(switched_on, gen["PG"], 0)
    every = Generators(gen.label, gen.name, bus, gen["PMIN"], gen["PMAX"], free, free, free, gen["APF"], output)
    units, idle = every.take(running), every.take(off)
    inspection.limits(gen.kind, units.label, ("PMIN", "PMAX"), units.minimum, units.maximum)
    inspection.finite(gen.kind, units.label, "APF", units.participation)
    units = replace(units, schedule=inspection.set_points(gen.kind, units.label, "PG", units.schedule))
    if not len(gen) or not _has_costs(fields):
        return (units, Segments.empty()), (idle, Segments.empty())
    costs = CaseTable.read(inspection, fields, "gencost")
    mismatch = f"`gencost` has {len(costs)} rows for {len(gen)} generators."
    if len(costs) < len(gen):
        inspection.fail(f"{mismatch} Give each generator a row, in the same order.")
    if len(costs) not in (len(gen), 2 * len(gen)):
        inspection.note(Code.COST, f"{mismatch} The first {len(gen)} are used; check that they belong to these units.")
    priced = with_costs(units, costs.take(running))
    return priced, with_idle_costs(idle, lambda rows: with_costs(idle.take(rows), costs.take(off[rows])))


def _has_costs(fields: dict[str, Any]) -> bool:
    return bool(np.size(fields.get("gencost", ())))
