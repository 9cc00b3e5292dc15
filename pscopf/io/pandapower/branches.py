"""pandapower's lines, transformers, impedances, switches with an impedance, and DC lines."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pscopf.findings import Code
from pscopf.grid.network import Floats, Ints, Lines, Links, labels
from pscopf.io.components import BASE_MVA, Components, plain_lines, single_circuits
from pscopf.io.inspection import connected_groups, joined
from pscopf.io.pandapower.net import SIDES, Net
from pscopf.study.schema import MOST_TAPS

_NO_RATING = 1e10
_AFTER_OUTAGE = "max_loading_percent_nminus1"
_SWITCH_REACTANCE = 1 / np.hypot(1, 0.5)  # the share of z_ohm, at rundcopp's R/X of 0.5
_CLOCK_HOUR = 30  # degrees; a vector group shifts by a whole number of these

_Ratings = tuple[Floats, Floats]  # in the intact grid, and after an outage


# Whole branches, the number of circuits in each, and the hours of its vector group.
_Part = tuple[Lines, Floats, Floats]


def read_lines(net: Net, stars: Components) -> Lines:
    """`stars` are the three-winding transformers, whose star points follow the network's own buses."""
    parts = [_lines(net), _transformers(net, *_closed(net, "trafo", "t", "hv_bus", "lv_bus"), "lv_bus")]
    parts += [_impedances(net), _switches(net), *(_windings(net, stars, side) for side in SIDES)]
    branches, circuits, vector_groups = zip(*parts, strict=True)
    every_name = net.names("line", "trafo", "impedance")
    every_name += [f"{name} {side}" for name in net.names("trafo3w") for side in SIDES]
    lines, hours = net.labelled("line", joined(branches), every_name), np.concatenate(vector_groups)
    closes = _cancelling(lines, hours, len(net.kept) + len(stars))
    net.inspection.warn(
        Code.GRID,
        "transformer",
        lines.label[~closes & (hours != 0)],
        "the vector groups do not cancel around every loop, so shift_degree acts as a phase shifter and "
        "drives power around it. Check shift_degree.",
    )
    lines = replace(lines, shift=lines.shift - np.where(closes, hours * np.pi / 6, 0))
    return net.inspection.without_loops("branch", single_circuits(net.inspection, lines, np.concatenate(circuits)))


def _part(
    table: Components, ends: tuple[Ints, Ints], reactance: Floats, ratings: _Ratings, tap_shift: Floats | int = 0
) -> _Part:
    """Whole branches, from the reactance and the ratings of one of their parallel circuits."""
    circuits = table.number("parallel", 1)
    table.refuse(circuits < 1, "parallel is below 1. Give the number of circuits.")
    rating, after = (np.where((each == 0) | (each >= _NO_RATING), np.inf, each) * circuits for each in ratings)
    lines = plain_lines(table, ends, reactance / circuits, rating, table.number("shift_degree", 0) + tap_shift)
    table.inspection.rating(table.kind, table.label, _AFTER_OUTAGE, after)
    lines = replace(lines, label=table.text("name"), rating_b=after, rating_c=after, keeps_b=after != rating)
    hours = table.number("shift_degree", 0) / _CLOCK_HOUR
    return lines, circuits, np.where(hours == np.round(hours), hours, 0)


def _rating(table: Components, nominal: Floats) -> _Ratings:
    loading = table.number("max_loading_percent", np.nan)
    problem = "has no max_loading_percent, so it is not limited. Set that to 100 to limit it."
    table.warn(Code.RATING_DROPPED, np.isnan(loading), problem)
    after = table.number(_AFTER_OUTAGE, np.nan)
    table.warn(Code.GRID, after == 0, f"{_AFTER_OUTAGE} is 0, which is taken as not set.")
    full = nominal * table.number("df", 1) / 100
    rating = np.where(np.isnan(loading), np.inf, full * loading)
    return rating, np.where(np.isnan(after) | (after == 0), rating, full * after)


def _closed(net: Net, kind: str, switch_kind: str, start: str, end: str) -> tuple[Components, tuple[Ints, Ints]]:
    table = net.in_service(kind, start, end)
    table = table.take((net.end(table, switch_kind, start) >= 0) & (net.end(table, switch_kind, end) >= 0))
    return table, (net.at(table, start), net.at(table, end))


def _lines(net: Net) -> _Part:
    table, ends = _closed(net, "line", "l", "from_bus", "to_bus")
    kv = net.voltage(table, "from_bus")
    reactance = table.number("x_ohm_per_km") * table.number("length_km") * BASE_MVA / kv**2
    return _part(table, ends, reactance, _rating(table, np.sqrt(3) * kv * table.number("max_i_ka", np.inf)))


def _windings(net: Net, stars: Components, side: str) -> _Part:
    column = f"{side}_bus"
    closed = net.end(stars, "t3", column) >= 0
    table, star = winding(stars.take(closed), side), len(net.kept) + np.flatnonzero(closed)
    ends = (net.at(table, column), star) if side == "hv" else (star, net.at(table, column))
    return _transformers(net, table, ends, column)


def _transformers(net: Net, table: Components, ends: tuple[Ints, Ints], low_bus: str) -> _Part:
    pi = pi_circuit(table, net.voltage(table, "hv_bus"), net.voltage(table, low_bus))
    return _part(table, ends, pi["x"] * pi["tap"], _rating(table, table.number("sn_mva")), pi["shift"])


def _impedances(net: Net) -> _Part:
    table = net.in_service("impedance", "from_bus", "to_bus")
    power, reactance = table.positive("sn_mva"), table.number("xft_pu")
    table.warn(Code.GRID, table.number("xtf_pu", reactance) != reactance, "xft_pu is used in both directions.")
    ends = net.at(table, "from_bus"), net.at(table, "to_bus")
    return _part(table, ends, reactance * BASE_MVA / power, (power, power))


def _switches(net: Net) -> _Part:
    table = net.couplers(ideal=False)
    reactance = table.number("z_ohm") * _SWITCH_REACTANCE * BASE_MVA / net.voltage(table, "bus") ** 2
    unlimited = np.full(len(table), np.inf)
    return _part(table, (net.at(table, "bus"), net.at(table, "element")), reactance, (unlimited, unlimited))


def read_links(net: Net) -> Links:
    table = net.in_service("dcline", "from_bus", "to_bus")
    most = net.inspection.rating(table.kind, table.label, "max_p_mw", table.number("max_p_mw", np.inf))
    forward = table.number("p_mw") > 0
    table.warn(
        Code.GRID,
        True,
        "carries power one way only, by the sign of p_mw, as in pandapower. For both ways, take it out of "
        "service and add it to the study as [[hvdc]].",
    )
    lossy = (table.number("loss_percent", 0) != 0) | (table.number("loss_mw", 0) != 0)
    table.warn(Code.LINK_LOSSES, lossy, "its losses are left out, since links are lossless.")
    start, end = net.at(table, "from_bus"), net.at(table, "to_bus")
    low, high = np.where(forward, 0, -most), np.where(forward, most, 0)
    links = Links(table.text("name"), table.key, start, end, low, high, table.number("p_mw"))
    return net.inspection.without_loops(table.kind, net.labelled("hvdc", links, net.names("dcline")))


def pi_circuit(table: Components, high_bus_kv: Floats, low_bus_kv: Floats) -> dict[str, NDArray[Any]]:
    """One circuit of a transformer in per unit, behind a tap on its high side. `shift` is the taps', in degrees."""
    for column, version in (("tap_dependency_table", ""), ("tap_dependent_impedance", " of pandapower 2")):
        table.refuse(
            table.flag(column, False),
            f"tap characteristics{version} are not read. Write the present tap's values into the table, and switch "
            f"off {column}.",
        )
    high, low = (_tap_factor(table, "tap", side) * _tap_factor(table, "tap2", side) for side in ("hv", "lv"))
    high_turns = np.abs(high) * table.positive("vn_hv_kv") / high_bus_kv
    low_turns = np.abs(low) * table.positive("vn_lv_kv") / low_bus_kv
    power, total, resistance = (table.positive("sn_mva"), table.number("vk_percent"), table.number("vkr_percent"))
    table.refuse(np.abs(resistance) > np.abs(total), "vkr_percent is above vk_percent. Correct one of them.")
    series = (resistance + 1j * np.sign(total) * np.sqrt(total**2 - resistance**2)) / 100
    iron, current = table.number("pfe_kw", 0) / 1000 / power, table.number("i0_percent", 0) / 100
    magnetising = iron - 1j * np.sqrt(np.maximum(current**2 - iron**2, 0))
    first_arm = series.real * table.number("leakage_resistance_ratio_hv", 0.5)
    first_arm = first_arm + 1j * series.imag * table.number("leakage_reactance_ratio_hv", 0.5)
    # pandapower's T circuit, as the equal π circuit.
    total_arm, scale = series + first_arm * (series - first_arm) * magnetising, low_turns**2 * BASE_MVA / power
    return {
        "r": total_arm.real * scale,
        "x": total_arm.imag * scale,
        "from_shunt": (series - first_arm) * magnetising / total_arm / scale,
        "to_shunt": first_arm * magnetising / total_arm / scale,
        "tap": high_turns / low_turns,
        "shift": np.angle(high / low, deg=True),
    }


class Changer(NamedTuple):
    """A tap changer that turns the phase."""

    column: str  # that of its position
    positions: Floats
    turn: Floats  # the degrees that each position adds to the present shift
    keeps_reactance: bool


def phase_changers(net: Net) -> Iterator[tuple[str, Changer]]:
    """By key, such as "trafo 3". Of two on one transformer, the first comes last, and so wins in a dictionary."""
    for table in (net.in_service("trafo"), *(winding(net.in_service("trafo3w"), side) for side in SIDES)):
        for tap in ("tap2", "tap"):
            least, most, now = (table.number(f"{tap}_{name}", np.nan) for name in ("min", "max", "pos"))
            turns = (table.number(f"{tap}_step_degree", 0) % 180 != 0) | (_changer_type(table, tap) == "Ideal")
            for row in np.flatnonzero(turns & (least < most) & (most - least < MOST_TAPS)):
                positions = np.append(now[row], np.arange(least[row], most[row] + 1))
                each = table.take(np.full(len(positions), row))
                each = replace(each, data=each.data | {f"{tap}_pos": positions})
                high, low = (_tap_factor(each, tap, side) for side in ("hv", "lv"))
                turn, size = np.angle(high / low * low[0] / high[0], deg=True), np.abs(high * low)
                if np.ptp(turn) > 0:
                    yield table.key[row], Changer(f"{tap}_pos", positions[1:], turn[1:], bool(np.ptp(size) < 1e-9))


def _changer_type(table: Components, tap: str) -> NDArray[Any]:
    if f"{tap}_changer_type" not in table.data:  # before pandapower 3
        return np.where(table.flag(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
    return table.text(f"{tap}_changer_type")


def _tap_factor(table: Components, tap: str, side: str) -> NDArray[Any]:
    """The complex factor by which one tap changer multiplies the voltage of one side."""
    steps = np.nan_to_num(table.number(f"{tap}_pos", np.nan) - table.number(f"{tap}_neutral", np.nan))
    change = steps * table.number(f"{tap}_step_percent", 0) / 100
    angle = np.radians(table.number(f"{tap}_step_degree", 0))
    kind = _changer_type(table, tap)
    turned = np.exp(1j * np.where(angle != 0, steps * angle, 2 * np.arcsin(change / 2)))
    stepped = 1 + change * np.exp(1j * angle)
    factor = np.where(kind == "Ideal", turned, np.where(np.isin(kind, ("Ratio", "Symmetrical")), stepped, 1))
    factor = np.where(table.flag("tap_at_star_point", False), 1 / factor, factor)
    return np.where(table.text(f"{tap}_side") == side, factor, 1)


def winding(table: Components, side: str) -> Components:
    """One arm of the star that stands for a three-winding transformer, in the columns of `trafo`."""
    power = {name: table.positive(f"sn_{name}_mva") for name in SIDES}
    arm = np.zeros(len(table), dtype=complex)
    # Each short-circuit test spans two windings, and is named after the first.
    for first, second in (("hv", "mv"), ("mv", "lv"), ("lv", "hv")):
        total, resistance = table.number(f"vk_{first}_percent"), table.number(f"vkr_{first}_percent")
        table.refuse(resistance > total, f"vkr_{first}_percent is above vk_{first}_percent. Correct one.")
        pair = (resistance + 1j * np.sqrt(total**2 - resistance**2)) / np.minimum(power[first], power[second])
        arm += pair * power[side] * (0.5 if side in (first, second) else -0.5)
    loss_side = table.text("loss_side")
    has_losses = np.where(loss_side == "", "hv", loss_side) == side
    # The star point is the low side of the first arm, and the high side of the other two.
    on_high_side = table.flag("tap_at_star_point", False) != (side == "hv")
    columns = {
        "sn_mva": power[side],
        "vn_lv_kv": table.positive(f"vn_{side}_kv"),
        "vk_percent": np.where(arm.imag < 0, -1, 1) * np.abs(arm),
        "vkr_percent": arm.real,
        "pfe_kw": table.number("pfe_kw", 0) * has_losses,
        "i0_percent": table.number("i0_percent", 0) * has_losses,
        "shift_degree": table.number(f"shift_{side}_degree", 0),
        "tap_side": labels(np.where(table.text("tap_side") == side, np.where(on_high_side, "hv", "lv"), "")),
        "name": labels(name and f"{name} {side}" for name in table.text("name")),
    }
    return replace(table, label=table.label + f" {side}", data=table.data | columns)


def _cancelling(lines: Lines, hours: Floats, buses: int) -> NDArray[np.bool_]:
    """Which lines lie in an area whose vector groups add up to whole turns around every loop.

    Make twelve copies of each bus, one for each hour, and let a line join copies that differ by its shift.
    Two copies of one bus are then connected only if some loop fails to close.
    """
    clock: Ints = np.arange(12)
    shifted = (clock + (hours % 12).astype(np.intp)[:, None]) % 12
    start, end = 12 * lines.from_bus[:, None] + clock, 12 * lines.to_bus[:, None] + shifted
    group = connected_groups(12 * buses, start.ravel(), end.ravel()).reshape(buses, 12)
    return (group[:, 1:] != group[:, :1]).all(axis=1)[lines.from_bus]
