"""A pypowsybl network with the result as its targets, and the files that pypowsybl can write of it."""

import re
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.originals import LOSSES_MOVED, Changes, Original, free_name, load_factors, review_copy
from pscopf.io.powsybl.files import Header, copied, load_files, quietly, scenarios
from pscopf.io.powsybl.tables import BACKWARD, DROOP, FORWARD, SIDES, bus_branch, read_links, tap_steps, with_buses_as

_IIDM = {".xiidm": "XIIDM", ".iidm": "XIIDM", ".xml": "XIIDM", ".jiidm": "JIIDM", ".biidm": "BIIDM"}
_FORMATS = _IIDM | {".zip": "CGMES", ".uct": "UCTE"}
SUFFIXES = tuple(_FORMATS)
_VISIBLE = 0.01  # MW
_SCENARIO_TIME = re.compile(rb"(?<=Model.scenarioTime>)[^<]+(?=</md:Model.scenarioTime)")
_VERSION = re.compile(rb'(?s)/iidm/(?:equipment/)?1_(\d+)"|"version"\s*:\s*"1\.(\d+)"|Binary IIDM.{1,4}?1\.(\d+)')


class Editor:
    """Makes the edits that depend on a network's topology or its tap changers."""

    def __init__(self, inspection: Inspection, network: Any) -> None:
        self.inspection, self.network = inspection, network
        self._taken = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
        self._level = network.get_buses()["voltage_level_id"]
        self._levels = network.get_voltage_levels(all_attributes=True)
        self._terminals, self._parts = network.get_terminals(), network.get_bus_breaker_view_buses()["bus_id"]

    def new_id(self, wanted: str) -> str:
        return free_name(wanted, self._taken)

    def nominal_voltage(self, bus: str) -> float:
        return float(self._levels.loc[self._level[bus], "nominal_v"])

    def add(self, kind: str, name: str, bus: str, **attributes: Any) -> str:
        """Connects a new element to a bus of the bus view, and returns its identifier."""
        if bus not in self._level:
            problem = f"is a star or boundary point, where pypowsybl can hold no {name}. Use another bus."
            self.inspection.refuse("bus", [bus], problem)
        level, key = self._level[bus], self.new_id(name)
        if self._levels.loc[level, "topology_kind"] == "BUS_BREAKER":
            place = {"bus_id": self._parts.index[self._parts == bus][0]}
        else:
            nodes = self.network.get_node_breaker_topology(level).nodes
            here = self._terminals[self._terminals["voltage_level_id"] == level]["bus_id"]
            on_bus = nodes[nodes["connectable_id"].isin(here.index[here == bus].difference(here.index[here != bus]))]
            is_busbar = on_bus["connectable_type"] == "BUSBAR_SECTION"
            place = {"node": int(nodes.index.max()) + 1}
            breaker = {"id": self.new_id(f"{key} breaker"), "node1": int(is_busbar.idxmax()), "node2": place["node"]}
            self.network.create_switches(**breaker, voltage_level_id=level, kind="BREAKER", open=False)
        getattr(self.network, f"create_{kind}")(id=key, name=name, voltage_level_id=level, **place, **attributes)
        return key

    def switch(self, key: str, on: bool) -> None:
        """Failing to disconnect is no error: the element's set-point is already 0, so no flow depends on it."""
        if not (self.network.connect if on else self.network.disconnect)(key) and on:
            self.inspection.fail(f"{key}: the study runs it, but no breaker connects it. Connect it in the grid.")

    def open_branch(self, key: str) -> None:
        transformer, _, side = key.rpartition("#")
        ties = self.network.get_tie_lines()
        if side in SIDES and key not in self._taken:
            self.network.update_3_windings_transformers(id=transformer, **{f"connected{side}": False})
        elif not self.network.disconnect(ties.loc[key, "boundary_line1_id"] if key in ties.index else key):
            self.inspection.fail(f"{key}: is out in this period, but no breaker opens it. Open it in the grid.")

    def shift(self, label: str, key: str, alpha: float) -> None:
        """Move to the nearest tap. If the study's angle lies between taps, give that tap this very angle."""
        steps = tap_steps(self.network)
        steps = steps[steps["branch"] == key]
        if steps.empty:
            if key not in self.network.get_2_windings_transformers().index:
                problem = "has no phase tap changer, so its shift cannot be written. Give it one."
                self.inspection.refuse("line", [label], problem)
            index = pd.Index([key], name="id")
            control = {"regulating": False, "regulation_mode": "CURRENT_LIMITER", "target_deadband": 0.0}
            changer = {"low_tap": 0, "tap": 0, **control}
            step = {"rho": 1.0, "r": 0.0, "x": 0.0, "g": 0.0, "b": 0.0, "alpha": alpha}
            self.network.create_phase_tap_changers(pd.DataFrame(changer, index), pd.DataFrame(step, index))
            return
        nearest = steps.loc[(steps["alpha"] - alpha).abs().idxmin()]
        place = {"id": nearest["id"]} | ({"side": nearest["side"]} if nearest["side"] else {})
        self.network.update_phase_tap_changers(**place, tap=int(nearest["position"]), regulating=False)
        if abs(nearest["alpha"] - alpha) > 1e-6:
            steps = steps.sort_values("alpha")
            susceptance = np.interp(alpha, steps["alpha"], steps["rho"] / (1 + steps["x"] / 100))
            between = {"alpha": alpha, "x": 100 * (nearest["rho"] / susceptance - 1)}
            self.network.update_phase_tap_changer_steps(**place, position=int(nearest["position"]), **between)
            self.inspection.note(
                Code.COPY,
                f"line {label}: tap {nearest['position']} is nearest. In the copy its alpha is {alpha:.3f}° and not "
                f"{nearest['alpha']:.3f}°, with the reactance at that angle, so that it gives the study's flows.",
            )


def updated(original: Original, changes: Changes) -> Any:
    network = copied(original.native)
    model, editor = bus_branch(Inspection(""), network, None, {}), Editor(original.inspection, network)
    keys = model.buses["key"]
    units, links = with_buses_as(changes.units, keys), with_buses_as(changes.links, keys)
    changes = replace(changes, load=changes.load.rename(keys), units=units, links=links)
    _loads(editor, changes)
    _links(editor, changes, with_buses_as(model.links, keys))
    for label, degrees in changes.added_shift.items():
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


def _update(update: Callable[..., None], attribute: str, values: pd.Series) -> None:
    if len(values):
        update(id=values.index.tolist(), **{attribute: values.tolist()})


def _loads(editor: Editor, changes: Changes) -> None:
    network = editor.network
    loads, boundary = network.get_loads(), network.get_boundary_lines()
    at_boundary = changes.load.index.isin(boundary.index)
    more = changes.load[at_boundary]
    _update(network.update_boundary_lines, "p0", boundary["p0"][more.index] + more)
    factor, added = load_factors(changes.load[~at_boundary], loads["bus_id"], loads["p0"])
    if len(scaled := loads.loc[factor != 1, ["p0", "q0"]].mul(factor[factor != 1], axis=0)):
        network.update_loads(scaled)
    for bus, power in added.items():
        editor.add("loads", f"{bus} load", bus, p0=power, q0=0.0)


def _links(editor: Editor, changes: Changes, before: pd.DataFrame) -> None:
    network, existing = editor.network, changes.links[~changes.links["new"]]
    if len(existing):
        keys, power = before.loc[existing.index, "key"].tolist(), existing["power"]
        modes = np.where(power >= 0, FORWARD, BACKWARD).tolist()
        network.update_hvdc_lines(id=keys, target_p=power.abs().tolist(), converters_mode=modes)
        if emulating := network.get_extensions(DROOP).index.intersection(keys).tolist():
            network.update_extensions(DROOP, id=emulating, enabled=[False] * len(emulating))
        after = read_links(network).loc[keys]
        _set_converter_flows(network, after)
        # The study held each link's losses where the file had them, and pypowsybl works them out anew.
        moved = _losses(before.loc[existing.index]).sub(_losses(after), fill_value=0.0)
        moved = moved[moved.abs() > 1e-9]
        editor.inspection.warn(Code.COPY, "bus", moved.index, LOSSES_MOVED)
        for bus, power in moved.items():
            editor.add("loads", f"{bus} link losses", bus, p0=power, q0=0.0, type="FICTITIOUS")
    for label, link in changes.links[changes.links["new"]].iterrows():
        settings = {"voltage_regulator_on": False, "target_q": 0.0, "loss_factor": 0.0}
        ends = [editor.add("vsc_converter_stations", f"{label} {at}", link[at], **settings) for at in ("start", "end")]
        network.create_hvdc_lines(
            id=editor.new_id(label),
            converter_station1_id=ends[0],
            converter_station2_id=ends[1],
            r=0.0,
            nominal_v=editor.nominal_voltage(link["start"]),
            max_p=link["maximum"],
            target_p=abs(link["power"]),
            converters_mode=FORWARD if link["power"] >= 0 else BACKWARD,
        )


def _set_converter_flows(network: Any, links: pd.DataFrame) -> None:
    """Update the converters' solved flows, from which pypowsybl's CGMES export takes a link's losses."""
    stations, sent = network.get_hvdc_lines().loc[links.index], links["schedule"]
    first = (sent + links["loss"] * (sent < 0)).set_axis(stations["converter_station1_id"].tolist())
    drawn = pd.concat([first, (links["loss"].to_numpy() - first).set_axis(stations["converter_station2_id"].tolist())])
    is_vsc = drawn.index.isin(network.get_vsc_converter_stations().index)
    _update(network.update_vsc_converter_stations, "p", drawn[is_vsc])
    _update(network.update_lcc_converter_stations, "p", drawn[~is_vsc])


def _losses(links: pd.DataFrame) -> pd.Series:
    return links["loss"].groupby(links["end"].where(links["schedule"] >= 0, links["start"])).sum()


def _units(editor: Editor, changes: Changes, before: pd.DataFrame) -> None:
    network, units = editor.network, changes.units
    for label, unit in units[units["new"]].iterrows():
        energy_source = "WIND" if unit["is_farm"] else "OTHER"
        limits = {"min_p": unit["minimum"], "max_p": unit["highest"], "energy_source": energy_source}
        targets = {"target_p": unit["power"], "target_q": 0.0, "voltage_regulator_on": False}
        key = editor.add("generators", label, unit["bus"], **targets, **limits)
        network.create_extensions("activePowerControl", id=key, participate=False)  # it has no part in AGC
    existing = units[~units["new"]]
    existing, generators = existing.set_axis(before.loc[existing.index, "key"].tolist()), network.get_generators()
    is_generator = existing.index.isin(generators.index)
    _update(network.update_generators, "target_p", existing["power"][is_generator])
    _update(network.update_batteries, "target_p", existing["power"][~is_generator])
    existing = existing[is_generator]
    _update(network.update_generators, "min_p", pd.Series(0.0, existing.index[existing["is_farm"]]))
    _update(network.update_generators, "max_p", existing["highest"][existing["is_farm"]])
    was_on = before["on"].set_axis(before["key"].tolist())[existing.index].astype(bool)
    for key in existing.index[(existing["on"] & ~generators["connected"][existing.index]) | (~existing["on"] & was_on)]:
        editor.switch(key, bool(existing.loc[key, "on"]))


def save(original: Original, network: Any, scratch: Path, target: Path) -> None:
    """The file is read back, since only IIDM holds all that a network does."""
    import pypowsybl

    kind, inspection = _FORMATS[target.suffix.lower()], replace(original.inspection, source=str(target))
    profiles = {name: data for name, data in original.files.items() if Header(data).identifier}
    with tempfile.TemporaryDirectory() as folder, quietly():
        written = Path(folder, "grid" + (target.suffix.lower() if kind != "XIIDM" else ".xiidm"))
        try:
            if profiles and target.suffix.lower() == ".xml" and "SSH" in target.stem.upper():
                kind, written = "CGMES", written.with_suffix(".zip")
                content = _set_points_alone(network, written, profiles)
            elif kind == "CGMES":
                content = _whole_set(inspection, network, written, profiles)
            else:
                content = _in_its_version(inspection, network, written, kind, original.files)
            if "IIDM" not in kind:
                [files] = scenarios(Inspection(kind), written).values()
                _compare(inspection, network, load_files(Inspection(kind), written, files))
        except (pypowsybl.PyPowsyblError, InputError) as error:
            problem = f"pypowsybl cannot write this grid as {kind} and read it back ({str(error)[:300]})."
            inspection.fail(f"{problem} Write a .xiidm file.")
        review_copy(original, written, target)
    scratch.write_bytes(content)


def _in_its_version(inspection: Inspection, network: Any, path: Path, kind: str, source: Mapping[str, bytes]) -> bytes:
    """Write IIDM in the version of the user's file, since an older pypowsybl refuses a newer schema."""
    import pypowsybl

    match = _VERSION.search(next(iter(source.values()), b"")[:2000]) if "IIDM" in kind else None
    version = match and f"1.{match[match.lastindex or 0].decode()}"
    try:
        network.save(path, kind, {"iidm.export.xml.version": version} if version else {})
    except pypowsybl.PyPowsyblError as error:
        if not version:
            raise
        network.save(path, kind)
        inspection.note(Code.COPY, f"is in pypowsybl's newest schema, and not the grid's {version} ({error}).")
    return path.read_bytes()


def _whole_set(inspection: Inspection, network: Any, path: Path, profiles: Mapping[str, bytes]) -> bytes:
    """The EQ, TP and SSH profiles, and the user's boundary set. An SV profile would hold the old dispatch's state."""
    network.save(path, "CGMES", {"iidm.export.cgmes.profiles": "EQ,TP,SSH"})
    _append(path, {name: data for name, data in profiles.items() if Header(data).has("Boundary")})
    if profiles:
        inspection.note(
            Code.COPY,
            "its EQ profile is written anew, without the equipment data that pypowsybl does not model. To keep your "
            "own, write the set-points alone, with a name that ends in _SSH.xml.",
        )
    return path.read_bytes()


def _set_points_alone(network: Any, path: Path, profiles: Mapping[str, bytes]) -> bytes:
    """The SSH profile alone. `path` is left as a whole set, with the user's own equipment, to be read back."""
    network.save(path, "CGMES", {"iidm.export.cgmes.profiles": "SSH"})
    with zipfile.ZipFile(path) as archive:
        [content] = map(archive.read, archive.namelist())
    # pypowsybl takes the time from the equipment, which serves every time of a day.
    for header in map(Header, profiles.values()):
        if header.has("SteadyStateHypothesis") and header.time is not None:
            content = _SCENARIO_TIME.sub(f"{header.time}Z".encode(), content)
    replaced = ("SteadyStateHypothesis", "StateVariables")
    _append(path, {name: data for name, data in profiles.items() if not any(map(Header(data).has, replaced))})
    return content


def _append(path: Path, files: Mapping[str, bytes]) -> None:
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            while Path(name).name in archive.namelist():
                name = f"own_{Path(name).name}"
            archive.writestr(Path(name).name, data)


def _compare(inspection: Inspection, network: Any, reread: Any) -> None:
    """Report flows that the format changed: CGMES and UCTE restrict a tap's angle, and SSH holds no new equipment."""
    from pypowsybl import loadflow

    flows = []
    for each in (copied(network), reread):
        loadflow.run_dc(each, loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED))
        flows.append(each.get_branches()["p1"].fillna(0).abs())
    gap = (flows[0] - flows[1]).abs().dropna()
    if gap.empty or gap.max() > _VISIBLE:
        renamed = "its branches get new identifiers"
        moved = renamed if gap.empty else f"the flow on {gap.idxmax()} moves by {gap.max():.2f} MW"
        inspection.note(Code.COPY, f"in this format {moved}. A .xiidm file holds the answer exactly.")
