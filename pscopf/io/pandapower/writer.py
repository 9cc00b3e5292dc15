"""A pandapower network with the answer as its set-points."""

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
from pscopf.io.originals import Changes, Original, load_factors
from pscopf.io.pandapower.electrical import line_keys, link_keys, unit_keys
from pscopf.io.pandapower.net import CONSUMERS, Net
from pscopf.plugins import import_extra

SUFFIXES = (".json",)
# pandapower's loader imports what a file names and calls it, so only these may be named.
_PLAIN_CLASSES = {"pandapowerNet", "DataFrame", "Series", "Index", "RangeIndex", "array", "tuple", "set", "complex"}
_PLAIN_CLASSES |= {f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)} | {"bool", "bool_"}
_PLAIN_PACKAGES = ("pandapower", "pandas", "numpy", "builtins")


def updated(original: Original, changes: Changes) -> Any:
    pandapower = import_extra("pandapower", "pandapower", f"{original.inspection.source}: writing a pandapower network")
    net = _loaded(pandapower, original, original.path) if original.path else copy.deepcopy(original.native)
    tables, case = Net(original.inspection, net), original.case
    index = net.bus.index[tables.kept]
    bus = pd.Series(index, labels(case.network.buses.label[: len(index)]))
    needed = pd.Index([*changes.units["bus"], *changes.links["start"], *changes.links["end"], *changes.load.index])
    original.inspection.refuse(
        "bus", needed.difference(bus.index), "is a star point, where pandapower can hold nothing."
    )
    keys = (
        unit_keys(tables, case),
        link_keys(tables, case),
        dict(zip(case.network.lines.label, line_keys(tables, case), strict=True)),
    )
    _loads(
        pandapower,
        net,
        changes,
        bus,
        pd.Series(labels(case.network.buses.label)[tables.position], net.bus.index)[tables.live],
    )
    _units(pandapower, net, changes, bus, keys[0])
    _links(pandapower, original, net, changes, bus, keys[1])
    _branches(original, net, changes, keys[2])
    couplers = tables.couplers()
    couplers.warn(
        Code.COPY,
        couplers.number("z_ohm", 0) > 0,
        "for the study's flows through it, run rundcpp with switch_rx_ratio=0.5, as rundcopp does.",
    )
    pandapower.reset_results(net)
    return net


def save(original: Original, net: Any, scratch: Path, target: Path) -> None:
    import pandapower

    pandapower.to_json(net, str(scratch))


def _loaded(pandapower: Any, original: Original, path: Path) -> Any:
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


def _place(net: Any, key: str) -> tuple[str, Any]:
    kind, index = key.split(" ")[:2]
    return kind, int(index) if net[kind].index.dtype.kind in "iu" else index


def _loads(pandapower: Any, net: Any, changes: Changes, bus: pd.Series, label: pd.Series) -> None:
    loads = net.load[net.load["in_service"] & net.load["bus"].isin(label.index)]
    loads = loads[~loads["controllable"].eq(True).fillna(False)] if "controllable" in loads else loads
    factor, added = load_factors(changes.load, loads["bus"].map(label), loads["p_mw"] * loads["scaling"])
    for column in ("p_mw", "q_mvar"):
        net.load.loc[loads.index, column] *= factor
    for place, power in added.items():
        pandapower.create_load(net, bus[place], power)


def _units(pandapower: Any, net: Any, changes: Changes, bus: pd.Series, keys: dict[str, str]) -> None:
    places = {label: _place(net, key) for label, key in keys.items()}
    for label, unit in changes.units.iterrows():
        most = unit["maximum"] if np.isnan(unit["cap"]) else unit["cap"]
        if unit["new"]:
            limits = {"min_p_mw": unit["minimum"], "max_p_mw": most, "controllable": False}
            places[label] = "sgen", pandapower.create_sgen(net, bus[unit["bus"]], unit["power"], name=label, **limits)
            continue
        kind, index = places[label]
        net[kind].loc[index, "in_service"] = unit["on"]
        if kind != "ext_grid":
            net[kind].loc[index, ["p_mw", "scaling"]] = -unit["power"] if kind in CONSUMERS else unit["power"], 1.0
        if not np.isnan(unit["cap"]):
            net[kind].loc[index, "max_p_mw"] = most
    _choose_slacks(pandapower, net, changes, bus, places)


def _choose_slacks(
    pandapower: Any, net: Any, changes: Changes, bus: pd.Series, places: dict[str, tuple[str, Any]]
) -> None:
    """One in each area. An external grid has no set-point, so a second one becomes a generator."""
    supplied = set()
    for label, unit in changes.slack_candidates().iterrows():
        kind, index = places[label]
        if kind == "ext_grid" and unit["area"] in supplied:
            net.ext_grid.loc[index, "in_service"] = False
            own = net.ext_grid.loc[index]
            pandapower.create_gen(net, own["bus"], unit["power"], own["vm_pu"], name=label)
        elif kind == "ext_grid" or (kind == "gen" and net.gen.loc[index, "slack"]):
            if kind == "gen":
                net.gen.loc[index, "slack"] = unit["area"] not in supplied
            supplied.add(unit["area"])
    links = changes.links[changes.links["on"]]
    ends = changes.area[[*changes.slack_candidates()["bus"], *links["start"], *links["end"]]].drop_duplicates()
    for place in ends.index[~ends.isin(supplied)]:
        held = net.gen["vm_pu"][net.gen["in_service"] & (net.gen["bus"] == bus[place])]
        pandapower.create_gen(net, bus[place], 0.0, held.iloc[0] if len(held) else 1.0, name="slack", slack=True)


def _links(
    pandapower: Any, original: Original, net: Any, changes: Changes, bus: pd.Series, keys: dict[str, str]
) -> None:
    def voltage(place: str) -> float:
        """pandapower refuses two set-points at one bus."""
        tables = (net[kind][net[kind]["in_service"] & (net[kind]["bus"] == bus[place])] for kind in ("ext_grid", "gen"))
        return next((float(table["vm_pu"].iloc[0]) for table in tables if len(table)), 1.0)

    lossy = []
    for label, link in changes.links.iterrows():
        if link["new"]:
            start, end = (link["start"], link["end"]) if link["power"] >= 0 else (link["end"], link["start"])
            ends, voltages = (bus[start], bus[end]), (voltage(start), voltage(end))
            pandapower.create_dcline(
                net, *ends, abs(link["power"]), 0.0, 0.0, *voltages, name=label, max_p_mw=link["maximum"]
            )
        else:
            index = _place(net, keys[label])[1]
            lossy += [label] * bool(net.dcline.loc[index, ["loss_percent", "loss_mw"]].any())
            net.dcline.loc[index, ["p_mw", "loss_percent", "loss_mw", "in_service"]] = (
                link["power"],
                0.0,
                0.0,
                link["on"],
            )
    original.inspection.warn(Code.COPY, "dcline", lossy, "its losses are 0 in the copy, as they were in the study.")


def _branches(original: Original, net: Any, changes: Changes, keys: dict[str, str]) -> None:
    import pandapower

    refuse = original.inspection.refuse
    for label, degrees in changes.turn.items():
        kind, index = _place(net, keys[label])
        column = {"trafo": "shift_degree", "trafo3w": f"shift_{keys[label][-2:]}_degree"}.get(kind, "")
        alone = kind != "trafo" or net.trafo.loc[index, "parallel"] == 1
        refuse(
            "line",
            [label] * (column not in net[kind] or not alone),
            "has no shift of its own in pandapower. Make it a trafo.",
        )
        net[kind].loc[index, column] += degrees
    for label in changes.lines_off:
        kind, index = _place(net, keys[label])
        if kind == "trafo3w":
            pandapower.create_switch(net, net.trafo3w.loc[index, f"{keys[label][-2:]}_bus"], index, "t3", closed=False)
        elif "parallel" in net[kind] and net[kind].loc[index, "parallel"] > 1:
            net[kind].loc[index, "parallel"] -= 1
        else:
            net[kind].loc[index, "closed" if kind == "switch" else "in_service"] = False
