"""What `pandapower.runpp` uses of a network, and `rundcopp` does not."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.grid.network import Labels, labels
from pscopf.io.components import BASE_MVA, Components
from pscopf.io.electrical import Electrical, by_circuit, open_ended
from pscopf.io.files import Reading
from pscopf.io.inspection import Inspection
from pscopf.io.pandapower.branches import pi_circuit, winding
from pscopf.io.pandapower.net import SIDES, Net

_SWITCH = (2 + 1j) / np.hypot(2, 1)  # z_ohm's direction, at runpp's R/X of 2
_AT_STAR = {"hv_bus": "to_rated", "mv_bus": "from_rated", "lv_bus": "from_rated"}


def read_electrical(inspection: Inspection, reading: Reading) -> Electrical:
    net, network = Net(inspection, reading.native), reading.case.network
    dc, keys = network.buses, reading.keys
    reactive, absorbed = np.zeros((2, len(dc)))
    for total, parts in ((reactive, net.demand(reactive=True)), (absorbed, net.shunts(reactive=True))):
        for table, values in parts:
            np.add.at(total, net.at(table, "bus"), values)
    buses = pd.DataFrame({"load": dc.load, "reactive_load": reactive, "shunt": dc.shunt}, dc.label)
    for name, column, tightest in (("lowest", "min_vm_pu", np.fmax), ("highest", "max_vm_pu", np.fmin)):
        limits = np.full(len(dc), np.nan)
        tightest.at(limits, net.position[net.live], net.bus.number(column, np.nan)[net.live])
        buses[name] = limits
    omitted = [key for kind in ("svc", "ssc", "xward") for key in net.in_service(kind).key]
    notes = (f"{listing(omitted)}: its voltage control is left out.",) if omitted else ()
    every = pd.concat(_branches(net))
    charging = open_ended(every.dropna(subset="start"), len(dc))
    buses = buses.assign(conductance=dc.shunt + charging.real, susceptance=charging.imag - absorbed)
    branches = by_circuit(every, network.lines, labels(map(keys.get, "line:" + network.lines.label)))
    sources = pd.concat(_sources(net, dc.label, {key: element for element, key in keys.items()}))
    return Electrical(buses.assign(**_by_voltage(net, len(dc))), branches, sources, notes)


def _by_voltage(net: Net, count: int) -> dict[str, Any]:
    """The load that depends on voltage. Each load counts by its own shares; `runpp` averages those at a bus."""
    loads, parts = net.fixed("load"), {}
    for name, mark in (("by_current", "i"), ("by_impedance", "z")):
        both = loads.number(f"const_{mark}_percent", 0)  # before pandapower 3.1
        active, reactive = (loads.number(f"const_{mark}_{part}_percent", both) / 100 for part in "pq")
        power = active * loads.number("p_mw") + 1j * reactive * loads.number("q_mvar", 0)
        parts[name] = np.zeros(count, dtype=complex)
        np.add.at(parts[name], net.at(loads, "bus"), power * loads.number("scaling", 1))
    return parts


def _whole(table: Components, series: Any, near: Any = 0j, far: Any = 0j, **more: Any) -> pd.DataFrame:
    """All the parallel circuits of each branch, from one of them."""
    count = table.number("parallel", 1)
    columns = {"r": series.real / count, "x": series.imag / count, "from_shunt": near * count, "to_shunt": far * count}
    return pd.DataFrame({"tap": 1.0, "by_current": False} | columns | more, table.key)


def _branches(net: Net) -> Iterator[pd.DataFrame]:
    lines = net.in_service("line")
    ohms, length = net.voltage(lines, "from_bus") ** 2 / BASE_MVA, lines.number("length_km")
    per_km = lines.number("r_ohm_per_km") + 1j * lines.number("x_ohm_per_km")
    hertz = float(net.tables.get("f_hz", 50))
    siemens = lines.number("g_us_per_km", 0) * 1e-6 + 2e-9j * np.pi * hertz * lines.number("c_nf_per_km", 0)
    ends = {"start": net.end(lines, "l", "from_bus"), "end": net.end(lines, "l", "to_bus")}
    yield _whole(lines, per_km * length / ohms, *[siemens * length * ohms / 2] * 2, by_current=True, **ends)
    stars, two = net.in_service("trafo3w"), net.in_service("trafo", "hv_bus", "lv_bus")
    ends = {"start": net.end(two, "t", "hv_bus"), "end": net.end(two, "t", "lv_bus")}
    for table, low in ((two, "lv_bus"), *((winding(stars, side), f"{side}_bus") for side in SIDES)):
        high_kv, low_kv = net.voltage(table, "hv_bus"), net.voltage(table, low)
        pi = pi_circuit(table, high_kv, low_kv)
        # `runpp` loads a transformer by the current at each of its own buses, against that winding's rated one.
        rated = {"from_rated": table.number("vn_hv_kv") / high_kv, "to_rated": table.number("vn_lv_kv") / low_kv}
        more: dict[str, Any] = ends if table is two else {_AT_STAR[low]: 0.0}
        series = pi["r"] + 1j * pi["x"]
        yield _whole(table, series, pi["from_shunt"], pi["to_shunt"], tap=pi["tap"], by_current=True, **(rated | more))
    table = net.in_service("impedance", "from_bus", "to_bus")
    scale = BASE_MVA / table.positive("sn_mva")
    shunts = ((table.number(f"g{end}_pu", 0) + 1j * table.number(f"b{end}_pu", 0)) / scale for end in "ft")
    yield _whole(table, (table.number("rft_pu", 0) + 1j * table.number("xft_pu")) * scale, *shunts)
    switches = net.couplers()
    yield _whole(switches, switches.number("z_ohm", 0) * _SWITCH * BASE_MVA / net.voltage(switches, "bus") ** 2)


def _sources(net: Net, bus_label: Labels, owners: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    def sources(kind: str, bus: str, **columns: tuple[str, float]) -> pd.DataFrame:
        table = net.every(kind)
        table = table.take(pd.Index(table.key).isin(owners))
        values = {name: table.number(*column) for name, column in columns.items()}
        if "reactive" in values:
            values["reactive"] *= table.number("scaling", 1) * (1 if kind == "sgen" else -1)
        place = {"owner": labels(map(owners.get, table.key)), "bus": labels(bus_label[net.at(table, bus)])}
        return pd.DataFrame(place | values)

    yield sources("ext_grid", "bus", voltage=("vm_pu", 1))
    yield sources("gen", "bus", voltage=("vm_pu", 1), least=("min_q_mvar", -np.inf), most=("max_q_mvar", np.inf))
    for kind in ("sgen", "load", "storage"):
        yield sources(kind, "bus", reactive=("q_mvar", 0))
    for end in ("from", "to"):
        limits = {"least": (f"min_q_{end}_mvar", -np.inf), "most": (f"max_q_{end}_mvar", np.inf)}
        yield sources("dcline", f"{end}_bus", voltage=(f"vm_{end}_pu", 1), **limits)
