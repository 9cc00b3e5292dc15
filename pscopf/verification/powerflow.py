"""The plain DC power flow: it removes what an outage loses, and solves a fresh matrix.

Every quantity is affine in the deviation, which is wind output less its schedule. So it is carried as columns: its
value at the schedule, then its change for each MW of deviation at each farm.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.operation import Operation
from pscopf.verification.removal import Graph, Survivors


@dataclass(frozen=True, eq=False)
class State:
    """In the order of `Limits`. Whatever is lost or dark has the value 0."""

    values: Floats  # by (limit, column)
    alive: Bools
    dark_load: float  # MW that dark buses would have been served
    splits: bool


def power_flow(graph: Graph, operation: Operation, outage: int, corrected: bool = True) -> State:
    """The state after one of the network's outages, with or without its corrections."""
    network, on, area = graph.network, graph.survivors(outage), graph.area
    units, links, farms, buses = network.generators, network.links, network.farms, network.buses

    follows = area[units.bus, None] == area[farms.bus]
    output = np.column_stack([operation.dispatch, -operation.shares[:, None] * follows])
    transfer = np.column_stack([operation.setpoint, operation.link_gain])
    shift = np.column_stack([operation.shift, np.zeros((len(operation.shift), len(farms)))])
    wind = np.column_stack([operation.wind, np.eye(len(farms))])
    if corrected and outage:
        output[units.corrective > 0, 0] += operation.corrective_generation[outage]
        transfer[:, 0] += operation.correction[outage]
        shift[:, 0] += operation.corrective_shift[outage]
    shifter_on = on.line[network.shifters.line]
    output[~on.generator] = transfer[~on.hvdc] = shift[~shifter_on] = wind[~on.wind] = 0

    served = buses.load - operation.shedding
    places = np.concatenate([units.bus, farms.bus, links.to_bus, links.from_bus])
    injection = _sums(places, np.vstack([output, wind, transfer, -transfer]), len(buses))
    injection[:, 0] -= served * on.load + buses.shunt * on.bus

    mismatch, weight = _sums(area, injection, graph.areas), units.participation * on.generator
    total = np.bincount(area[units.bus], weight, graph.areas)
    response = -(weight / np.where(total > 0, total, 1)[area[units.bus]])[:, None] * mismatch[area[units.bus]]
    output += response
    injection += _sums(units.bus, response, len(buses))
    mismatch[total > 0] = 0

    flow, members = _flows(graph, on, injection, shift[:, 0]), network.interface_lines
    crossing = _sums(members.interface, members.sign[:, None] * flow[members.line], len(network.interfaces))
    area_on = np.bincount(area, on.bus, graph.areas) > 0
    return State(
        np.vstack([flow, output, transfer, mismatch, shift, crossing]),
        np.concatenate([on.line, on.generator, on.hvdc, area_on, shifter_on, np.ones(len(crossing), dtype=bool)]),
        float(served[~on.bus].sum()),
        on.splits,
    )


def factorise(matrix: sparse.csc_array) -> Any:
    """SuperLU's factors, or None when the matrix is singular."""
    try:
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def _sums(group: Ints, rows: Floats, groups: int) -> Floats:
    sums = np.zeros((groups, rows.shape[1]))
    np.add.at(sums, group, rows)
    return sums


def _flows(graph: Graph, on: Survivors, injection: Floats, degrees: Floats) -> Floats:
    """NaN where there is no unique solution. The first lit bus of an area takes any unanswered mismatch."""
    lines = graph.network.lines
    shift = lines.shift.copy()
    shift[graph.network.shifters.line] = np.radians(degrees)
    start, end, susceptance = lines.from_bus[on.line], lines.to_bus[on.line], lines.susceptance[on.line]
    injection, shifted = injection.copy(), susceptance * shift[on.line]
    injection[:, 0] += np.bincount(start, shifted, len(on.bus)) - np.bincount(end, shifted, len(on.bus))

    lit = np.flatnonzero(on.bus)
    unknown = np.delete(lit, np.unique(graph.area[lit], return_index=True)[1])
    angle = np.zeros(injection.shape)
    if len(unknown):
        place = np.full(len(on.bus), -1)
        place[unknown] = np.arange(len(unknown))
        rows, columns = place[np.concatenate([start, end, start, end])], place[np.concatenate([start, end, end, start])]
        entries, kept = np.concatenate([susceptance] * 2 + [-susceptance] * 2), (rows >= 0) & (columns >= 0)
        factors = factorise(sparse.csc_array((entries[kept], (rows[kept], columns[kept])), shape=(len(unknown),) * 2))
        angle[unknown] = np.nan if factors is None else factors.solve(injection[unknown])
    flow = np.zeros((len(lines), injection.shape[1]))
    flow[on.line] = susceptance[:, None] * (angle[start] - angle[end])
    flow[on.line, 0] -= shifted
    return flow
