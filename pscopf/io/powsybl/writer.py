"""A pypowsybl network with the answer as its targets."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pscopf.findings import Code
from pscopf.io.changes import Changes, load_factors
from pscopf.io.inspection import Inspection
from pscopf.io.originals import Original
from pscopf.io.powsybl.edits import Editor
from pscopf.io.powsybl.export import SUFFIXES, save
from pscopf.io.powsybl.files import copied
from pscopf.io.powsybl.injections import read_links
from pscopf.io.powsybl.network import bus_branch

__all__ = ["SUFFIXES", "save", "updated"]

_MODES = {True: "SIDE_1_RECTIFIER_SIDE_2_INVERTER", False: "SIDE_1_INVERTER_SIDE_2_RECTIFIER"}


def updated(original: Original, changes: Changes) -> Any:
    network = copied(original.native)
    model, editor = bus_branch(Inspection(""), network), Editor(original.inspection, network)
    keys = model.buses["key"]
    changes = replace(
        changes, load=changes.load.rename(keys), units=_by_key(changes.units, keys), links=_by_key(changes.links, keys)
    )
    _loads(editor, changes)
    _links(editor, changes, _by_key(model.links, keys))
    for label, degrees in changes.turn.items():
        branch = model.branches.loc[label]
        editor.shift(label, branch["key"], -(branch["shift"] + degrees))
    # Switching comes last, since it can rename the buses.
    _units(editor, changes, model.units)
    for label in changes.links.index[~changes.links["on"]]:
        for station in network.get_hvdc_lines().filter(like="converter_station").loc[model.links.loc[label, "key"]]:
            editor.switch(station, False)
    for key in model.branches.loc[changes.lines_off, "key"]:
        editor.open_branch(key)
    network.per_unit = original.native.per_unit
    return network


def _by_key(table: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    """With its buses as pypowsybl's identifiers."""
    return table.assign(**{end: table[end].map(keys) for end in ("bus", "start", "end") if end in table})


def _loads(editor: Editor, changes: Changes) -> None:
    network = editor.network
    loads, boundary = network.get_loads(), network.get_boundary_lines()
    at_boundary = changes.load.index.isin(boundary.index)
    if at_boundary.any():
        own = boundary["p0"][changes.load.index[at_boundary]]
        network.update_boundary_lines(id=own.index.tolist(), p0=(own + changes.load[at_boundary]).tolist())
    factor, added = load_factors(changes.load[~at_boundary], loads["bus_id"], loads["p0"])
    if len(scaled := loads.loc[factor != 1, ["p0", "q0"]].mul(factor[factor != 1], axis=0)):
        network.update_loads(scaled)
    for bus, power in added.items():
        editor.add("loads", f"{bus} load", bus, p0=power, q0=0.0)


def _links(editor: Editor, changes: Changes, before: pd.DataFrame) -> None:
    network, own = editor.network, changes.links[~changes.links["new"]]
    if len(own):
        keys, power = before.loc[own.index, "key"].tolist(), own["power"]
        network.update_hvdc_lines(
            id=keys, target_p=power.abs().tolist(), converters_mode=(power >= 0).map(_MODES).tolist()
        )
        emulating = network.get_extensions("hvdcAngleDroopActivePowerControl").index.intersection(keys).tolist()
        if emulating:
            network.update_extensions(
                "hvdcAngleDroopActivePowerControl", id=emulating, enabled=[False] * len(emulating)
            )
        after = read_links(network).loc[keys]
        _set_converter_flows(network, after)
        # The study held each link's losses where the file had them, and pypowsybl works them out anew.
        moved = _losses(before.loc[own.index]).sub(_losses(after), fill_value=0.0)
        moved = moved[moved.abs() > 1e-9]
        editor.inspection.warn(
            Code.COPY,
            "bus",
            moved.index,
            "has a new load in the copy, for the change in a link's losses, which the study held fixed.",
        )
        for bus, power in moved.items():
            editor.add("loads", f"{bus} link losses", bus, p0=power, q0=0.0, type="FICTITIOUS")
    for label, link in changes.links[changes.links["new"]].iterrows():
        settings = {"voltage_regulator_on": False, "target_q": 0.0, "loss_factor": 0.0}
        ends = [
            editor.add("vsc_converter_stations", f"{label} {end}", link[end], **settings) for end in ("start", "end")
        ]
        network.create_hvdc_lines(
            id=editor.new_id(label),
            converter_station1_id=ends[0],
            converter_station2_id=ends[1],
            r=0.0,
            nominal_v=editor.nominal_voltage(link["start"]),
            max_p=link["maximum"],
            target_p=abs(link["power"]),
            converters_mode=_MODES[bool(link["power"] >= 0)],
        )


def _set_converter_flows(network: Any, links: pd.DataFrame) -> None:
    """pypowsybl's CGMES export takes a link's losses from these, and an earlier solution's would spoil it."""
    stations, sent = network.get_hvdc_lines().loc[links.index], links["schedule"]
    first = (sent + links["loss"] * (sent < 0)).set_axis(stations["converter_station1_id"].tolist())
    drawn = pd.concat([first, (links["loss"].to_numpy() - first).set_axis(stations["converter_station2_id"].tolist())])
    is_vsc = drawn.index.isin(network.get_vsc_converter_stations().index)
    for update, own in (
        (network.update_vsc_converter_stations, drawn[is_vsc]),
        (network.update_lcc_converter_stations, drawn[~is_vsc]),
    ):
        if len(own):
            update(id=own.index.tolist(), p=own.tolist())


def _losses(links: pd.DataFrame) -> pd.Series:
    return links["loss"].groupby(links["end"].where(links["schedule"] >= 0, links["start"])).sum()


def _units(editor: Editor, changes: Changes, before: pd.DataFrame) -> None:
    network, units = editor.network, changes.units
    for label, unit in units[units["new"]].iterrows():
        most = unit["maximum"] if pd.isna(unit["cap"]) else unit["cap"]
        limits = {"min_p": unit["minimum"], "max_p": most, "energy_source": "WIND" if unit["is_farm"] else "OTHER"}
        key = editor.add(
            "generators", label, unit["bus"], target_p=unit["power"], target_q=0.0, voltage_regulator_on=False, **limits
        )
        network.create_extensions("activePowerControl", id=key, participate=False)  # it has no part in AGC
    own = units[~units["new"]]
    own, generators = own.set_axis(before.loc[own.index, "key"].tolist()), network.get_generators()
    is_generator = own.index.isin(generators.index)
    for update, table in (
        (network.update_generators, own[is_generator]),
        (network.update_batteries, own[~is_generator]),
    ):
        if len(table):
            update(id=table.index.tolist(), target_p=table["power"].tolist())
    own = own[is_generator]
    if len(farms := own[own["is_farm"]]):
        network.update_generators(id=farms.index.tolist(), min_p=[0.0] * len(farms))
        network.update_generators(id=farms.index.tolist(), max_p=farms["cap"].fillna(farms["maximum"]).tolist())
    was_on = before["on"].set_axis(before["key"].tolist())[own.index].astype(bool)
    for key in own.index[(own["on"] & ~generators["connected"][own.index]) | (~own["on"] & was_on)]:
        editor.switch(key, bool(own.loc[key, "on"]))
