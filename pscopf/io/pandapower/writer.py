"""A pandapower network with the result as its set-points."""

import copy
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.grid.network import labels
from pscopf.io.files import read_case_text
from pscopf.io.originals import LOSSES_ZEROED, Changes, Original, load_factors, review_copy
from pscopf.io.pandapower.branches import phase_changers
from pscopf.io.pandapower.net import CONSUMERS, Net
from pscopf.plugins import import_extra

SUFFIXES = (".json",)
# pandapower's loader imports what a file names and calls it, so only these may be named.
_PLAIN_CLASSES = {"pandapowerNet", "DataFrame", "Series", "Index", "RangeIndex", "array", "tuple", "set", "complex"}
_PLAIN_CLASSES |= {f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)} | {"bool", "bool_"}
_PLAIN_PACKAGES = ("pandapower", "pandas", "numpy", "builtins")


def updated(original: Original, changes: Changes) -> Any:
    editor = _Editor(original)
    needed = {*changes.units["bus"], *changes.links["start"], *changes.links["end"], *changes.load.index}
    stars = sorted(needed - set(editor.bus.index))
    original.inspection.refuse("bus", stars, "is a star point, where pandapower can hold nothing.")
    editor.loads(changes)
    editor.units(changes)
    editor.links(changes)
    editor.branches(changes)
    advice = "for the study's flows through it, run rundcpp with switch_rx_ratio=0.5, as rundcopp does."
    editor.tables.couplers(ideal=False).warn(Code.COPY, True, advice)
    editor.pandapower.reset_results(editor.net)
    return editor.net


def save(original: Original, net: Any, scratch: Path, target: Path) -> None:
    import pandapower

    pandapower.to_json(net, str(scratch))
    review_copy(original, scratch, target)


def _loaded(pandapower: Any, original: Original, path: Path) -> Any:
    """Load the file with pandapower, once every object that it names is known to be plain data."""
    text = read_case_text(original.inspection, path)
    waiting: list[Any] = [text]
    while waiting:
        entry = waiting.pop()
        if isinstance(entry, str) and entry.lstrip().startswith(("{", "[")):
            with suppress(ValueError, RecursionError):
                waiting.append(json.loads(entry))
        elif isinstance(entry, list):
            waiting += [item for item in entry if isinstance(item, str | list | dict)]
        elif isinstance(entry, dict):
            waiting += entry.values()
            module, name = str(entry.get("_module")), str(entry.get("_class"))
            if "_module" in entry and not (module.partition(".")[0] in _PLAIN_PACKAGES and name in _PLAIN_CLASSES):
                original.inspection.fail(
                    f"holds a {name[:40]} object, and loading one can run code. If you trust the file, load it with "
                    "pandapower.from_json and pass the network as grid=."
                )
    return pandapower.from_json_string(text, convert=True)


class _Editor:
    def __init__(self, original: Original) -> None:
        self.inspection, self.keys = original.inspection, dict(original.keys)  # with those of the units that are added
        purpose, path = f"{original.inspection.source}: writing a pandapower network", original.path
        self.pandapower = import_extra("pandapower", "pandapower", purpose)
        self.net = _loaded(self.pandapower, original, path) if path else copy.deepcopy(original.native)
        self.tables = tables = Net(self.inspection, self.net)
        label, index = labels(original.case.network.buses.label), self.net.bus.index
        self.bus = pd.Series(index[tables.kept], label[: len(tables.kept)])  # pandapower's index, by label
        self._label = pd.Series(label[tables.position], index)[tables.live]  # by the index of each bus in service

    def place(self, element: str) -> tuple[str, Any]:
        """Its table, and its index there."""
        kind, index = self.keys[element].split(" ")[:2]
        return kind, int(index) if self.net[kind].index.dtype.kind in "iu" else index

    def voltage(self, bus: str, *kinds: str) -> float:
        """The set-point of these tables at a bus, since pandapower refuses two different ones."""
        tables = (self.net[kind] for kind in kinds)
        at_bus = (table["vm_pu"][table["in_service"] & (table["bus"] == self.bus[bus])] for table in tables)
        return next((float(voltages.iloc[0]) for voltages in at_bus if len(voltages)), 1.0)

    def loads(self, changes: Changes) -> None:
        net, label = self.net, self._label
        loads = net.load[net.load["in_service"] & net.load["bus"].isin(label.index)]
        loads = loads[~loads["controllable"].eq(True).fillna(False)] if "controllable" in loads else loads
        factor, added = load_factors(changes.load, loads["bus"].map(label), loads["p_mw"] * loads["scaling"])
        for column in ("p_mw", "q_mvar"):
            net.load.loc[loads.index, column] *= factor
        for bus, power in added.items():
            self.pandapower.create_load(net, self.bus[bus], power)

    def units(self, changes: Changes) -> None:
        net = self.net
        for label, unit in changes.units.iterrows():
            if unit["new"]:
                limits = {"min_p_mw": unit["minimum"], "max_p_mw": unit["highest"], "controllable": False}
                index = self.pandapower.create_sgen(net, self.bus[unit["bus"]], unit["power"], name=label, **limits)
                self.keys[f"generator:{label}"] = f"sgen {index}"
                continue
            kind, index = self.place(f"generator:{label}")
            net[kind].loc[index, "in_service"] = unit["on"]
            if kind != "ext_grid":
                net[kind].loc[index, ["p_mw", "scaling"]] = -unit["power"] if kind in CONSUMERS else unit["power"], 1.0
            if not np.isnan(unit["cap"]):
                net[kind].loc[index, "max_p_mw"] = unit["cap"]
        self._choose_slacks(changes)

    def _choose_slacks(self, changes: Changes) -> None:
        """One in each area. An external grid has no set-point, so a second one becomes a generator."""
        net, supplied = self.net, set()
        for label, unit in changes.slack_candidates().iterrows():
            kind, index = self.place(f"generator:{label}")
            if kind == "ext_grid" and unit["area"] in supplied:
                net.ext_grid.loc[index, "in_service"] = False
                grid = net.ext_grid.loc[index]
                self.pandapower.create_gen(net, grid["bus"], unit["power"], grid["vm_pu"], name=label)
            elif kind == "ext_grid" or (kind == "gen" and net.gen.loc[index, "slack"]):
                if kind == "gen":
                    net.gen.loc[index, "slack"] = unit["area"] not in supplied
                supplied.add(unit["area"])
        area = changes.area[changes.supplied_buses()].drop_duplicates()
        for bus in area.index[~area.isin(supplied)]:
            self.pandapower.create_gen(net, self.bus[bus], 0.0, self.voltage(bus, "gen"), name="slack", slack=True)

    def links(self, changes: Changes) -> None:
        net, lossy, losses = self.net, [], ["loss_percent", "loss_mw"]
        for label, link in changes.links.iterrows():
            if link["new"]:
                ends = [link["start"], link["end"]] if link["power"] >= 0 else [link["end"], link["start"]]
                voltages = [self.voltage(bus, "ext_grid", "gen") for bus in ends]
                self.pandapower.create_dcline(
                    net, *self.bus[ends], abs(link["power"]), 0.0, 0.0, *voltages, name=label, max_p_mw=link["maximum"]
                )
            else:
                _, index = self.place(f"hvdc:{label}")
                lossy += [label] * bool(net.dcline.loc[index, losses].any())
                net.dcline.loc[index, ["p_mw", *losses, "in_service"]] = link["power"], 0.0, 0.0, link["on"]
        self.inspection.warn(Code.COPY, "dcline", lossy, LOSSES_ZEROED)

    def branches(self, changes: Changes) -> None:
        net, changers = self.net, dict(phase_changers(self.tables))
        for label, position in changes.taps.items():
            kind, index = self.place(f"line:{label}")
            net[kind].loc[index, changers[self.keys[f"line:{label}"]].column] = position
        for label, degrees in changes.added_shift.drop(list(changes.taps)).items():
            (kind, index), side = self.place(f"line:{label}"), self.keys[f"line:{label}"][-2:]
            column = {"trafo": "shift_degree", "trafo3w": f"shift_{side}_degree"}.get(kind, "")
            if column not in net[kind] or (kind == "trafo" and net.trafo.loc[index, "parallel"] != 1):
                self.inspection.refuse("line", [label], "has no shift of its own in pandapower. Make it a trafo.")
            net[kind].loc[index, column] += degrees
        for label in changes.lines_off:
            (kind, index), side = self.place(f"line:{label}"), self.keys[f"line:{label}"][-2:]
            if kind == "trafo3w":
                self.pandapower.create_switch(net, net.trafo3w.loc[index, f"{side}_bus"], index, "t3", closed=False)
            elif "parallel" in net[kind] and net[kind].loc[index, "parallel"] > 1:
                net[kind].loc[index, "parallel"] -= 1
            else:
                net[kind].loc[index, "closed" if kind == "switch" else "in_service"] = False
