"""pandapower's transformers as series reactances with a ratio and a phase shift."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pscopf.grid.network import Floats, Ints, Lines, labels
from pscopf.io.components import BASE_MVA, Components
from pscopf.io.inspection import connected_groups

SIDES = ("hv", "mv", "lv")
_CLOCK_HOUR = 30  # degrees; a vector group shifts by a whole number of these


def reactance_and_shift(table: Components, high_bus_kv: Floats, low_bus_kv: Floats) -> tuple[Floats, Floats]:
    """For one circuit: reactance times ratio, in per unit, and the shift that the taps add, in degrees."""
    found = pi_circuit(table, high_bus_kv, low_bus_kv)
    return found["x"] * found["tap"], found["shift"]


def pi_circuit(table: Components, high_bus_kv: Floats, low_bus_kv: Floats) -> dict[str, NDArray[Any]]:
    """One circuit in per unit, behind a tap on its high side."""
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


def _tap_factor(table: Components, tap: str, side: str) -> NDArray[Any]:
    """The complex factor by which one tap changer multiplies the voltage of one side."""
    steps = np.nan_to_num(table.number(f"{tap}_pos", np.nan) - table.number(f"{tap}_neutral", np.nan))
    change = steps * table.number(f"{tap}_step_percent", 0) / 100
    angle = np.radians(table.number(f"{tap}_step_degree", 0))
    kind = table.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in table.data:  # before pandapower 3
        kind = np.where(table.flag(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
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


def vector_group_hours(table: Components) -> Floats:
    """The shift in clock hours where it is a whole number of them, and otherwise 0."""
    hours = table.number("shift_degree", 0) / _CLOCK_HOUR
    return np.where(hours == np.round(hours), hours, 0)


def cancelling(lines: Lines, hours: Floats, buses: int) -> NDArray[np.bool_]:
    """Which lines lie in an area whose vector groups add up to whole turns around every loop.

    Make twelve copies of each bus, one for each hour, and let a line join copies that differ by its shift.
    Two copies of one bus are then connected only if some loop fails to close.
    """
    clock: Ints = np.arange(12)
    shifted = (clock + (hours % 12).astype(np.intp)[:, None]) % 12
    start, end = 12 * lines.from_bus[:, None] + clock, 12 * lines.to_bus[:, None] + shifted
    group = connected_groups(12 * buses, start.ravel(), end.ravel()).reshape(buses, 12)
    return (group[:, 1:] != group[:, :1]).all(axis=1)[lines.from_bus]
