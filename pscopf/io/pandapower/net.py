"""The tables of a pandapower network, from a network object or a JSON file, with its switches applied."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pscopf.grid.case import Case
from pscopf.grid.network import Floats, Generators, Ints, Labels, Lines, Links, labels
from pscopf.io.components import Components, branch_labels, unique_labels
from pscopf.io.files import read_case_text
from pscopf.io.inspection import Inspection, connected_groups

_WRITE_AGAIN = "Write it again with pandapower.to_json."

GENERATORS = ("ext_grid", "gen", "sgen")
CONSUMERS = ("load", "storage")  # pandapower counts their power as drawn from the grid
SIDES = ("hv", "mv", "lv")

Named = TypeVar("Named", Lines, Generators, Links)


def require_version_2(inspection: Inspection, tables: Mapping[str, Any]) -> None:
    """Refuse version 1, which counts in kW, and whose generators' power is negative."""
    version = tables.get("version")
    version = str(version.get("_object") if isinstance(version, dict) else version)[:20]
    in_kw = any(isinstance(table, pd.DataFrame) and "p_kw" in table for table in tables.values())
    if in_kw or version.startswith(("0.", "1.")):
        inspection.fail(
            "is a network of pandapower 1, which counts in kW. Open it in pandapower 2 or later, which converts it, "
            "and write it again with pandapower.to_json."
        )


class Net:
    def __init__(self, inspection: Inspection, tables: Mapping[str, Any]) -> None:
        self.inspection, self.tables, self._key_of = inspection, tables, dict[str, str]()
        require_version_2(inspection, tables)
        self.bus = self.every("bus")
        self.live = self.bus.flag("in_service", True)
        if not self.live.any():
            inspection.fail("the network has no bus in service. Put one in service.")
        self.switch = self.every("switch")
        self.position, self.kept = self._fuse_buses()

    def every(self, kind: str) -> Components:
        frame = self.tables.get(kind, pd.DataFrame())
        if not isinstance(frame, pd.DataFrame):
            self.inspection.fail(f"`{kind}` is not a table. Give a network as pandapower makes it.")
        return Components.of(self.inspection, kind, frame)

    def in_service(self, kind: str, *bus_columns: str) -> Components:
        """The components that are in service, and whose buses are too."""
        table = self.every(kind)
        on = table.flag("in_service", True)
        for column in bus_columns:
            on &= self.at(table, column) >= 0
        return table.take(on)

    def names(self, *kinds: str) -> list[str]:
        return [name for kind in kinds for name in self.every(kind).text("name")]

    def at(self, table: Components, column: str) -> Ints:
        """The position of each component's bus, or -1 where that is out of service."""
        return self.position[table.rows_in(self.bus, column)]

    def voltage(self, table: Components, column: str) -> Floats:
        return self.bus.take(table.rows_in(self.bus, column)).positive("vn_kv")

    def end(self, table: Components, switch_kind: str, column: str) -> Ints:
        """As `at`, and also -1 where an open switch disconnects the branch from that bus."""
        switch = self.switch.take((self.switch.text("et") == switch_kind) & ~self.switch.flag("closed", True))
        elements = labels(word.removesuffix(".0") for word in switch.text("element"))
        opened = set(zip(elements, switch.rows_in(self.bus, "bus"), strict=True))
        ends = zip(table.label, table.rows_in(self.bus, column), strict=True)
        return np.where([end in opened for end in ends], -1, self.at(table, column))

    def couplers(self, ideal: bool | None = None) -> Components:
        """The closed switches between two buses in service: those with no impedance, those with one, or all."""
        switch = self.switch.take((self.switch.text("et") == "b") & self.switch.flag("closed", True))
        start, end = switch.rows_in(self.bus, "bus"), switch.rows_in(self.bus, "element")
        switch = switch.take(self.live[start] & self.live[end])
        return switch if ideal is None else switch.take((switch.number("z_ohm", 0) <= 0) == ideal)

    def fixed(self, kind: str) -> Components:
        """The loads or the storage in service that are not controllable, and so count as demand."""
        table = self.in_service(kind, "bus")
        return table.take(~table.flag("controllable", False))

    def demand(self, reactive: bool = False) -> Iterator[tuple[Components, Floats]]:
        """The tables that draw constant power, each with its MW or its MVAr."""
        for table in map(self.fixed, CONSUMERS):
            yield table, (table.number("q_mvar", 0) if reactive else table.number("p_mw")) * table.number("scaling", 1)
        motors = self.in_service("motor", "bus")
        shaft = motors.number("pn_mech_mw") * motors.number("loading_percent", 100) * motors.number("scaling", 1)
        power = shaft / motors.number("efficiency_percent", 100)
        yield motors, power * np.tan(np.arccos(motors.number("cos_phi", 1))) if reactive else power
        for wards in (self.in_service(kind, "bus") for kind in ("ward", "xward")):
            yield wards, wards.number("qs_mvar", 0) if reactive else wards.number("ps_mw")

    def shunts(self, reactive: bool = False) -> Iterator[tuple[Components, Floats]]:
        """The tables of constant impedance, each with the MW or the MVAr that it draws at 1 per unit."""
        shunts = self.in_service("shunt", "bus")
        kv, power = self.voltage(shunts, "bus"), shunts.number("q_mvar", 0) if reactive else shunts.number("p_mw")
        yield shunts, power * shunts.number("step", 1) * (kv / shunts.number("vn_kv", kv)) ** 2
        for wards in (self.in_service(kind, "bus") for kind in ("ward", "xward")):
            yield wards, wards.number("qz_mvar", 0) if reactive else wards.number("pz_mw")

    def labelled(self, kind: str, parts: Named, every_name: Iterable[str]) -> Named:
        """From the given names as `label` and the keys as `name`. Where a name is no good as a label, they swap."""
        label = unique_labels(parts.label, parts.name, every_name)
        self._key_of |= dict(zip(f"{kind}:" + label, parts.name, strict=True))
        return replace(parts, label=label, name=np.where(label == parts.name, parts.label, parts.name))

    def keys(self, case: Case) -> dict[str, str]:
        """By element of the case, such as "generator:G1", its table and index, such as "gen 3"."""
        network = case.network
        circuits = zip("line:" + network.lines.label, "line:" + branch_labels(network.lines), strict=True)
        units = "generator:" + np.concatenate([network.generators.label, case.idle.label, network.farms.label])
        keys = {circuit: self._key_of[branch] for circuit, branch in circuits}
        return keys | {element: self._key_of[element] for element in (*units, *("hvdc:" + network.links.label))}

    def _fuse_buses(self) -> tuple[Ints, Ints]:
        """For each row of `bus` its position, and for each position the row that stands for it."""
        ideal = self.couplers(ideal=True)
        group = connected_groups(len(self.bus), ideal.rows_in(self.bus, "bus"), ideal.rows_in(self.bus, "element"))
        first = np.unique(group, return_index=True)[1][group]
        kept = np.unique(first[self.live])
        return np.where(self.live, np.searchsorted(kept, first), -1), kept

    def bus_labels(self) -> tuple[Labels, Labels]:
        """Labels and further names for every row of `bus`: names if they tell all apart, or else indices."""
        names = self.bus.text("name")
        if all(names) and len(set(names)) == len(names):
            return names, labels([""] * len(names))
        return self.bus.label, names


def coordinates(net: Net) -> Floats:
    """x and y for each row of `bus`, or NaN. They only place a bus on a map, so a fault in them stops nothing."""
    points = np.full((len(net.bus), 2), np.nan)
    old = net.tables.get("bus_geodata")  # before pandapower 3
    if isinstance(old, pd.DataFrame):
        with suppress(KeyError, TypeError, ValueError):
            points[:] = old.set_axis(labels(old.index)).reindex(net.bus.label)[["x", "y"]].to_numpy(float)
    for row, point in enumerate(net.bus.data.get("geo", ())):
        with suppress(LookupError, TypeError, ValueError, OverflowError, RecursionError):
            points[row] = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
    return np.where(np.isfinite(points), points, np.nan)


def load_tables(inspection: Inspection, path: Path) -> dict[str, Any]:
    """The tables of a file from `pandapower.to_json`, read as plain data so that a file cannot run code.

    pandapower's own loader imports the modules and builds the classes that a file names.
    """
    document = _parse(inspection, read_case_text(inspection, path), "the file")
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = _parse(inspection, document.get("_object"), "the network")
    if isinstance(document, dict) and "bus" in document:
        require_version_2(inspection, document)
    if not isinstance(document, dict) or not _is_table(document.get("bus")):
        inspection.fail("is not a pandapower network. JSON is read only as pandapower.to_json writes it.")
    return {
        name: _table(inspection, name, entry) if _is_table(entry) else entry
        for name, entry in document.items()
        if not name.startswith(("res_", "_")) and not _has_levels(entry)
    }


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _has_levels(entry: Any) -> bool:
    """Whether a table has several index levels. Such a table holds a user's own data, and never components."""
    return _is_table(entry) and bool(entry.get("is_multiindex") or entry.get("is_multicolumn"))


def _parse(inspection: Inspection, text: Any, what: str) -> Any:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except RecursionError:
        inspection.fail(f"{what} is nested too deeply. {_WRITE_AGAIN}")
    except ValueError as error:
        inspection.fail(f"{what} is not valid JSON ({str(error)[:120]}). {_WRITE_AGAIN}")


def _table(inspection: Inspection, name: str, entry: dict[str, Any]) -> pd.DataFrame:
    match _parse(inspection, entry.get("_object"), f"the table `{name}`"):
        case {"columns": list(columns), "index": list(index), "data": list(rows)}:
            widths = [len(row) if isinstance(row, list) else None for row in rows]
            if widths == [len(columns)] * len(index):
                cells = np.fromiter(chain.from_iterable(rows), dtype=object).reshape(len(rows), len(columns))
                return pd.DataFrame(cells, labels(index), labels(columns), dtype=object)
    inspection.fail(f"the table `{name}` is damaged. {_WRITE_AGAIN}")
