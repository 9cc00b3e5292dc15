"""The DC grid of a PowerModelsACDC or PGLib-HVDC case: DC areas, joined to AC buses by lossless converters."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Floats, Ints, Lines, Links, labels
from pscopf.io.inspection import Inspection, absent, connected_groups
from pscopf.io.matpower.table import BusPlaces, CaseTable

# Each table's other name, and its columns where no comment gives them.
_TABLES = {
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

Headers = Mapping[str, list[str]]


def column_headers(text: str) -> Headers:
    """These tables' columns differ from file to file, and a comment above each names them."""
    return {table: names.replace(",", " ").split() for names, table in _HEADER.findall(text)}


def with_dc_grid(inspection: Inspection, case: Case, ac: BusPlaces, fields: dict[str, Any], headers: Headers) -> Case:
    bus, converter, branch = (_table(inspection, fields, headers, name) for name in _TABLES)
    if not (len(bus) or len(converter) or len(branch)):
        return case
    if not len(bus):
        inspection.fail("the case has DC converters or branches, but no `busdc` table. Add it.")
    network, places = case.network, BusPlaces(bus, "busdc_i", "busdc", np.ones(len(bus), dtype=bool))
    first, nameless = len(network.buses), labels([""] * len(bus))
    buses = Buses(
        labels(f"dc{number:.0f}" for number in bus["busdc_i"]), nameless, bus.finite("Pdc"), np.zeros(len(bus))
    )
    lines = _lines(branch, places, float(fields["baseMVA"].item()))
    area = connected_groups(len(bus), lines.from_bus, lines.to_bus)
    links = _converters(converter, ac, places, area, buses.load)
    network = replace(
        network,
        buses=replace(network.buses, label=labels(network.buses.label)).join(buses),
        lines=network.lines.join(replace(lines, from_bus=lines.from_bus + first, to_bus=lines.to_bus + first)),
        links=network.links.join(replace(links, to_bus=links.to_bus + first)),
    )
    off = dict(case.out_of_service)
    off["line"] += absent("dc" + branch.label, lines.label)
    off["hvdc"] += absent("conv" + converter.label, links.label)
    regions = np.concatenate([case.regions, nameless]) if len(case.regions) else case.regions
    return replace(case, network=network, regions=regions, out_of_service=off, findings=tuple(inspection.findings))


def _table(inspection: Inspection, fields: dict[str, Any], headers: Headers, name: str) -> CaseTable:
    other, usual = _TABLES[name]
    given = [field for field in (name, other) if np.size(fields.get(field, ()))]
    if len(given) > 1:
        inspection.fail(f"the case has both `{name}` and `{other}`, which are one table. Keep one.")
    name, names = (given or [name])[0], usual.split()
    try:
        values = fields[name].astype(float) if given else np.empty((0, len(names)))  # some files write { } for [ ]
    except (AttributeError, TypeError, ValueError):
        inspection.fail(f"`{name}` is not a table of real numbers. Write it as numbers between [ and ].")
    spelling = {word.lower(): word for word in names}
    names = [spelling.get(word.lower(), word) for word in headers[name]] if given and name in headers else names
    if values.shape[1] < len(names):
        inspection.fail(
            f"`{name}` has {values.shape[1]} columns, where {len(names)} are expected. Name its columns on the line "
            f"above it, as in: %column_names% {usual}"
        )
    columns = {word: number for number, word in enumerate(names, start=1)}
    rows = len(values)
    return CaseTable(inspection, name, columns, values, labels(range(1, rows + 1)), labels([""] * rows))


def _lines(branch: CaseTable, places: BusPlaces, base: float) -> Lines:
    start, end, on = places.of(branch, "fbusdc"), places.of(branch, "tbusdc"), branch.finite("status") != 0
    branch, inspection = branch.take(on), branch.inspection
    branch.refuse(branch.finite("r") < 0, "r is negative. Correct it.")
    # Between DC buses, power divides by resistance as it does by reactance between AC buses.
    conductance = inspection.susceptance(branch.kind, branch.label, branch["r"], base, "resistance")
    unlimited, no_shift = np.full(len(branch), np.inf), np.zeros(len(branch))
    rating = branch.rating("rateA", unlimited)
    ratings = rating, branch.rating("rateB", rating), branch.rating("rateC", rating)
    ends = start[on], end[on]
    lines = Lines("dc" + branch.label, branch.name, *ends, conductance, no_shift, *ratings, -unlimited, unlimited)
    return inspection.without_loops(branch.kind, lines)


def _converters(table: CaseTable, ac: BusPlaces, dc: BusPlaces, area: Ints, load: Floats) -> Links:
    """Links from the AC bus to the DC bus."""
    start, end = ac.of(table, "busac_i"), dc.of(table, "busdc_i")
    on = (table.finite("status") > 0) & (start >= 0)
    table, start, end, inspection = table.take(on), start[on], end[on], table.inspection
    low, high = table["Pacmin"], table["Pacmax"]
    inspection.limits(table.kind, table.label, ("Pacmin", "Pacmax"), low, high)
    inspection.warn(
        Code.LINK_LOSSES, table.kind, table.label, "is a lossless link, and the DC branches have no losses either."
    )
    # P_g is what enters the AC grid. As in a power flow, the converters that hold the voltage balance their area.
    flow, own = -inspection.set_points(table.kind, table.label, "P_g", table["P_g"]), area[end]
    rank = np.select([table["type_dc"] == _HOLDS_VOLTAGE, table["type_dc"] == _DROOP], [2, 1], 0)
    highest = np.zeros(len(area), dtype=int)
    np.maximum.at(highest, own, rank)
    slack = rank == highest[own]
    short = np.bincount(area, load, len(area)) - np.bincount(own, flow, len(area))
    flow = flow + slack * short[own] / np.bincount(own, slack)[own]
    return Links("conv" + table.label, table.name, start, end, low, high, flow)
