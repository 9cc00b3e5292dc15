"""PyPSA's lines, transformers and links."""

import re
from dataclasses import replace

import numpy as np

from pscopf.grid.network import Floats, Ints, Lines, Links, labels
from pscopf.readers.grids.components import BASE_MVA, Components, plain_lines, single_circuits, unique_labels
from pscopf.readers.grids.from_pypsa.limits import capacity, power_limits
from pscopf.readers.grids.from_pypsa.snapshot import Snapshot


def read_lines(snapshot: Snapshot, buses: Components) -> Lines:
    lines, transformers = snapshot.active("Line"), snapshot.active("Transformer")
    unbuilt = (lines.text("type") != "") & (lines.number("num_parallel") == 0)
    lines.warn(unbuilt, "num_parallel is 0, so it is left out.")
    lines = lines.take(~unbuilt)
    both = _lines(lines, buses, snapshot.every("LineType")).join(
        _transformers(transformers, buses, snapshot.every("TransformerType"))
    )
    every_name = [*snapshot.every("Line").label, *snapshot.every("Transformer").label]
    both = replace(both, label=unique_labels(both.label, both.name, every_name), name=labels([""] * len(both)))
    circuits = np.concatenate([lines.number("num_parallel"), transformers.number("num_parallel")])
    return snapshot.inspection.without_loops("branch", single_circuits(snapshot.inspection, both, circuits))


def _ends(table: Components, buses: Components) -> tuple[Ints, Ints]:
    return table.rows_in(buses, "bus0"), table.rows_in(buses, "bus1")


def _lines(lines: Components, buses: Components, types: Components) -> Lines:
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
    reactance = impedance * BASE_MVA / buses.positive("v_nom")[start] ** 2
    return _passive(lines, buses, reactance, capacity(lines, "s_nom"), np.zeros(len(lines)))


def _transformers(table: Components, buses: Components, types: Components) -> Lines:
    values = {name: table.number(name) for name in ("x", "tap_ratio", "phase_shift")}
    values["s_nom"] = capacity(table, "s_nom")
    has_type = table.text("type") != ""
    typed = table.take(has_type)
    for name, standard in _standard_values(typed, types.take(typed.rows_in(types, "type"))).items():
        values[name][has_type] = standard
    table.refuse(values["s_nom"] <= 0, "s_nom is not above 0, yet it is the base of x. Give it in MVA.")
    table.warn(
        table.number("phase_shift_min", 0) < table.number("phase_shift_max", 0),
        "its phase shift is not optimised, and stays at phase_shift.",
    )
    own_base = values["x"] * values["tap_ratio"]
    return _passive(table, buses, own_base * BASE_MVA / values["s_nom"], values["s_nom"], values["phase_shift"])


def _standard_values(typed: Components, standard: Components) -> dict[str, Floats]:
    percent = np.sqrt(standard.number("vsc") ** 2 - standard.number("vscr") ** 2)
    steps = typed.number("tap_position") - standard.number("tap_neutral")
    return {
        "x": percent / 100 / typed.number("num_parallel"),
        "tap_ratio": 1 + steps * standard.number("tap_step") / 100,
        "phase_shift": standard.number("phase_shift"),
        "s_nom": standard.number("s_nom"),
    }


def _passive(table: Components, buses: Components, reactance: Floats, nominal: Floats, shift: Floats) -> Lines:
    rating = nominal * table.number("s_max_pu")
    table.warn(rating == 0, "its rating is 0, so it may carry nothing. For no limit, set s_nom to inf.")
    angle = np.radians(table.number("v_ang_max", np.inf))
    table.refuse(angle < 0, "v_ang_max is negative. It limits the angle in both directions.")
    lines = plain_lines(table, _ends(table, buses), reactance, rating, shift)
    return replace(lines, angle_min=-angle, angle_max=angle)


def read_links(snapshot: Snapshot, buses: Components) -> Links:
    links = snapshot.active("Link")
    for column in links.data:
        if re.fullmatch(r"bus\d+", column) and column not in ("bus0", "bus1"):
            links.refuse(links.text(column) != "", f"has a third end ({column}), and HVDC has two. Remove it.")
    start, end = _ends(links, buses)
    electric = np.isin(buses.text("carrier"), ("AC", "DC", ""))
    lossy = links.number("efficiency") != 1
    links.refuse(
        lossy & ~(electric[start] & electric[end]),
        "converts between carriers, which is not modelled. Replace it by a generator or a load.",
    )
    links.warn(lossy, "its efficiency is taken as 1, since links are lossless.")
    costly = (links.number("marginal_cost") != 0) | (links.number("marginal_cost_quadratic") != 0)
    links.warn(costly, "its marginal cost is left out, since links are free to use.")
    links.warn(links.number("delay", 0) != 0, "its delay is left out.")
    found = Links(
        links.label, labels([""] * len(links)), start, end, *power_limits(links), snapshot.solved(links, "p0")
    )
    return snapshot.inspection.without_loops(links.kind, found)
