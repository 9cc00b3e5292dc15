"""PyPSA's lines, transformers and links."""

import re
from dataclasses import replace

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Floats, Ints, Lines, Links, labels
from pscopf.io.components import (
    BASE_MVA,
    Components,
    aliases,
    circuit_shares,
    plain_lines,
    single_circuits,
    unique_labels,
)
from pscopf.io.inspection import Inspection, connected_groups
from pscopf.io.pypsa.limits import RAMPS, capacity, is_set, power_limits, share_of, warn_if_set
from pscopf.io.pypsa.snapshots import Snapshots
from pscopf.io.pypsa.varying import Varying


def read_lines(snapshots: Snapshots, buses: Components) -> tuple[Varying[Lines], dict[str, tuple[str, ...]]]:
    """Each circuit, and the labels behind the names that are no labels."""
    inspection, lines, transformers = snapshots.inspection, snapshots.active("Line"), snapshots.active("Transformer")
    unbuilt = (lines.text("type") != "") & (lines.number("num_parallel") == 0)
    lines.warn(Code.GRID, unbuilt, "num_parallel is 0, so it is left out.")
    lines = lines.take(~unbuilt)
    _inspect_shifts(snapshots, transformers)
    both = _lines(lines, buses, snapshots.every("LineType")).join(
        _transformers(transformers, buses, snapshots.every("TransformerType"))
    )
    whole, every_name = both.first, [*snapshots.every("Line").label, *snapshots.every("Transformer").label]
    label = unique_labels(whole.label, whole.name, every_name)
    _inspect_carriers(inspection, replace(whole, label=label), buses, len(lines))
    circuits = np.concatenate([lines.number("num_parallel"), transformers.number("num_parallel")])
    first = single_circuits(inspection, replace(whole, label=label, name=labels([""] * len(whole))), circuits)
    owner, _, share = circuit_shares(circuits)
    series = {name: values * (1 if name == "shift" else share) for name, values in both.take(owner).series.items()}
    kept = np.isin(first.label, inspection.without_loops("branch", first).label)
    names = aliases(first.label[kept], whole.label[owner[kept]], label[owner[kept]])
    return Varying(first, series).take(kept), names


def _inspect_shifts(snapshots: Snapshots, table: Components) -> None:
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


def _inspect_carriers(inspection: Inspection, branches: Lines, buses: Components, lines: int) -> None:
    """PyPSA goes by the carrier of an area's first bus. Only in a loop does the choice show."""
    carrier, area = buses.text("carrier"), connected_groups(len(buses), branches.from_bus, branches.to_bus)
    own, first_bus = area[branches.from_bus], np.unique(area, return_index=True)[1]
    meshed = np.bincount(own, minlength=len(first_bus)) >= np.bincount(area)
    by_resistance = (carrier[branches.from_bus] == "DC") & (np.arange(len(branches)) < lines)
    inspection.warn(
        Code.FLOWS_DIFFER,
        "branch",
        branches.label[meshed[own] & (by_resistance != (carrier[first_bus] != "AC")[own])],
        "flows will differ from PyPSA's, which divides them by resistance wherever the buses' carrier is not \"AC\". "
        'Here only lines between "DC" buses do that. Set the carrier of the area\'s buses to "AC" or "DC".',
    )


def _ends(table: Components, buses: Components) -> tuple[Ints, Ints]:
    return table.rows_in(buses, "bus0"), table.rows_in(buses, "bus1")


def _lines(lines: Components, buses: Components, types: Components) -> Varying[Lines]:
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


def _transformers(table: Components, buses: Components, types: Components) -> Varying[Lines]:
    values = {name: table.number(name) for name in ("x", "tap_ratio", "phase_shift")}
    values["s_nom"] = capacity(table, "s_nom")
    has_type = table.text("type") != ""
    typed = table.take(has_type)
    for name, standard in _standard_values(typed, types.take(typed.rows_in(types, "type"))).items():
        values[name][..., has_type] = standard
    table.refuse(values["s_nom"] <= 0, "s_nom is not above 0, yet it is the base of x. Give it in MVA.")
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


def _passive(table: Components, buses: Components, reactance: Floats, nominal: Floats, shift: Floats) -> Varying[Lines]:
    rating = share_of(nominal, table.number("s_max_pu"))
    table.inspection.rating(table.kind, table.label, "the rating", rating)
    table.warn(Code.GRID, rating == 0, "its rating is 0, so it may carry nothing. For no limit, set s_nom to inf.")
    angle = np.radians(table.number("v_ang_max", np.inf))
    table.refuse(angle < 0, "v_ang_max is negative. It limits the angle in both directions.")
    lines = replace(plain_lines(table, _ends(table, buses), reactance, nominal), angle_min=-angle, angle_max=angle)
    return Varying(lines, {}).changed(rating=rating, rating_b=rating, rating_c=rating, shift=np.radians(shift))


def link_limits(links: Components) -> tuple[Floats, Floats]:
    for column in links.data:
        if re.fullmatch(r"bus\d+", column) and column not in ("bus0", "bus1"):
            links.refuse(links.text(column) != "", f"has a third end ({column}), and HVDC has two. Remove it.")
    links.warn(Code.FLOWS_DIFFER, links.number("delay", 0) != 0, "its delay is left out.")
    warn_if_set(links, RAMPS, "is not modelled for links")
    is_tied = is_set(links, "p_init") & (is_set(links, RAMPS[0]) | is_set(links, RAMPS[1]))
    links.warn(Code.LIMIT_DROPPED, is_tied, "its ramp from p_init is left out. Give it as p_min_pu and p_max_pu.")
    return power_limits(links)


def read_links(snapshots: Snapshots, buses: Components, links: Components, of_stores: Ints) -> Varying[Links]:
    links = links.take(~np.isin(np.arange(len(links)), of_stores))
    (low, high), (start, end) = link_limits(links), _ends(links, buses)
    electric = np.isin(buses.text("carrier"), ("AC", "DC", ""))
    lossy = links.number("efficiency") != 1
    links.refuse(
        lossy & ~(electric[start] & electric[end]),
        "converts between carriers, which is modelled only for a Store that is alone on its bus, with one-way links "
        "to one other bus. Replace it by a generator or a load.",
    )
    links.warn(Code.LINK_LOSSES, lossy, "its efficiency is taken as 1, since links are lossless.")
    costly = (links.number("marginal_cost") != 0) | (links.number("marginal_cost_quadratic") != 0)
    links.warn(Code.COST, costly, "its marginal cost is left out, since links are free to use.")
    columns = {"label": links.label, "name": labels([""] * len(links)), "from_bus": start, "to_bus": end}
    found = Varying.of(Links, **columns, minimum=low, maximum=high, schedule=snapshots.solved(links, "p0"))
    return found.take(np.isin(links.label, snapshots.inspection.without_loops(links.kind, found.first).label))
