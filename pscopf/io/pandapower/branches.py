"""pandapower's lines, transformers, impedances, switches with an impedance, and DC lines."""

from dataclasses import dataclass, replace

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Columns, Floats, Ints, Lines, Links
from pscopf.io.components import BASE_MVA, Components, plain_lines, single_circuits, unique_labels
from pscopf.io.inspection import joined
from pscopf.io.pandapower.net import Net
from pscopf.io.pandapower.transformers import (
    SIDES,
    cancelling,
    reactance_and_shift,
    vector_group_hours,
    winding,
)

_NO_RATING = 1e10
_AFTER_OUTAGE = "max_loading_percent_nminus1"
_SWITCH_REACTANCE = 1 / np.hypot(1, 0.5)  # the share of z_ohm, at rundcopp's R/X of 0.5


@dataclass(frozen=True, eq=False)
class _Details(Columns):
    circuits: Floats
    hours: Floats  # of the vector group


_Part = tuple[Lines, _Details]
_Ratings = tuple[Floats, Floats]  # in the intact grid, and after an outage


def read_lines(net: Net, stars: Components) -> Lines:
    """`stars` are the three-winding transformers, whose star points follow the network's own buses."""
    parts = [_lines(net), _transformers(net), _impedances(net), _switches(net)]
    parts += [_windings(net, stars, side) for side in SIDES]
    lines, details = joined([lines for lines, _ in parts]), joined([details for _, details in parts])
    every_name = net.names("line", "trafo", "impedance")
    every_name += [f"{name} {side}" for name in net.names("trafo3w") for side in SIDES]
    label = unique_labels(lines.label, lines.name, every_name)
    closes = cancelling(lines, details.hours, len(net.kept) + len(stars))
    net.inspection.warn(
        Code.GRID,
        "transformer",
        label[~closes & (details.hours != 0)],
        "the vector groups do not cancel around every loop, so shift_degree acts as a phase shifter and "
        "drives power around it. Check shift_degree.",
    )
    lines = replace(
        lines,
        label=label,
        name=np.where(label == lines.name, lines.label, lines.name),
        shift=lines.shift - np.where(closes, details.hours * np.pi / 6, 0),
    )
    return net.inspection.without_loops("branch", single_circuits(net.inspection, lines, details.circuits))


def _part(
    table: Components, ends: tuple[Ints, Ints], reactance: Floats, ratings: _Ratings, tap_shift: Floats | int = 0
) -> _Part:
    """From the reactance and the ratings of one circuit."""
    circuits = table.number("parallel", 1)
    table.refuse(circuits < 1, "parallel is below 1. Give the number of circuits.")
    rating, after = (np.where((own == 0) | (own >= _NO_RATING), np.inf, own) * circuits for own in ratings)
    lines = plain_lines(table, ends, reactance / circuits, rating, table.number("shift_degree", 0) + tap_shift)
    table.inspection.rating(table.kind, table.label, _AFTER_OUTAGE, after)
    lines = replace(lines, label=table.text("name"), rating_b=after, rating_c=after, keeps_b=after != rating)
    return lines, _Details(circuits, vector_group_hours(table))


def _rating(table: Components, nominal: Floats) -> _Ratings:
    loading = table.number("max_loading_percent", np.nan)
    table.warn(
        Code.RATING_DROPPED,
        np.isnan(loading),
        "has no max_loading_percent, so it is not limited. Set that to 100 to limit it.",
    )
    after = table.number(_AFTER_OUTAGE, np.nan)
    table.warn(Code.GRID, after == 0, f"{_AFTER_OUTAGE} is 0, which is taken as not set.")
    full = nominal * table.number("df", 1) / 100
    rating = np.where(np.isnan(loading), np.inf, full * loading)
    return rating, np.where(np.isnan(after) | (after == 0), rating, full * after)


def _closed(net: Net, kind: str, switch_kind: str, start: str, end: str) -> tuple[Components, tuple[Ints, Ints]]:
    table = net.in_service(kind, start, end)
    table = table.take(~net.is_cut(table, switch_kind, start) & ~net.is_cut(table, switch_kind, end))
    return table, (net.at(table, start), net.at(table, end))


def _lines(net: Net) -> _Part:
    table, ends = _closed(net, "line", "l", "from_bus", "to_bus")
    kv = net.voltage(table, "from_bus")
    reactance = table.number("x_ohm_per_km") * table.number("length_km") * BASE_MVA / kv**2
    return _part(table, ends, reactance, _rating(table, np.sqrt(3) * kv * table.number("max_i_ka", np.inf)))


def _transformers(net: Net) -> _Part:
    table, ends = _closed(net, "trafo", "t", "hv_bus", "lv_bus")
    reactance, shift = reactance_and_shift(table, net.voltage(table, "hv_bus"), net.voltage(table, "lv_bus"))
    return _part(table, ends, reactance, _rating(table, table.number("sn_mva")), shift)


def _windings(net: Net, stars: Components, side: str) -> _Part:
    column = f"{side}_bus"
    closed = (net.at(stars, column) >= 0) & ~net.is_cut(stars, "t3", column)
    table, star = winding(stars.take(closed), side), len(net.kept) + np.flatnonzero(closed)
    ends = (net.at(table, column), star) if side == "hv" else (star, net.at(table, column))
    reactance, shift = reactance_and_shift(table, net.voltage(table, "hv_bus"), net.voltage(table, column))
    return _part(table, ends, reactance, _rating(table, table.number("sn_mva")), shift)


def _impedances(net: Net) -> _Part:
    table = net.in_service("impedance", "from_bus", "to_bus")
    power, reactance = table.positive("sn_mva"), table.number("xft_pu")
    table.warn(Code.GRID, table.number("xtf_pu", reactance) != reactance, "xft_pu is used in both directions.")
    ends = net.at(table, "from_bus"), net.at(table, "to_bus")
    return _part(table, ends, reactance * BASE_MVA / power, (power, power))


def _switches(net: Net) -> _Part:
    table = net.couplers()
    table = table.take(table.number("z_ohm", 0) > 0)
    reactance = table.number("z_ohm") * _SWITCH_REACTANCE * BASE_MVA / net.voltage(table, "bus") ** 2
    unlimited = np.full(len(table), np.inf)
    return _part(table, (net.at(table, "bus"), net.at(table, "element")), reactance, (unlimited, unlimited))


def read_links(net: Net) -> Links:
    table = net.in_service("dcline", "from_bus", "to_bus")
    most = net.inspection.rating(table.kind, table.label, "max_p_mw", table.number("max_p_mw", np.inf))
    forward = table.number("p_mw") > 0
    net.inspection.warn(
        Code.GRID,
        table.kind,
        table.label,
        "carries power one way only, by the sign of p_mw, as in pandapower. For both ways, take it out of "
        "service and add it to the study as [[hvdc]].",
    )
    lossy = (table.number("loss_percent", 0) != 0) | (table.number("loss_mw", 0) != 0)
    table.warn(Code.LINK_LOSSES, lossy, "its losses are left out, since links are lossless.")
    key = "dcline " + table.label
    label = unique_labels(table.text("name"), key, net.names("dcline"))
    links = Links(
        label,
        np.where(label == key, table.text("name"), key),
        net.at(table, "from_bus"),
        net.at(table, "to_bus"),
        np.where(forward, 0, -most),
        np.where(forward, most, 0),
        table.number("p_mw"),
    )
    return net.inspection.without_loops(table.kind, links)
