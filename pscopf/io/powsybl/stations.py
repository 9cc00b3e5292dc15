"""pypowsybl's switches and terminals, as switchgear. A fictitious breaker does not open, as in its own tools."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pscopf.grid.case import Case
from pscopf.io.bus_branch import BusBranch
from pscopf.io.switchgear import Joint, Switchgear, Terminal

_SIDES = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
_ONE_SIDED = ("boundary_lines", "generators", "batteries", "loads", "vsc_converter_stations", "lcc_converter_stations")
_PASSIVE = ("shunt_compensators", "static_var_compensators")


def with_stations(network: Any, model: BusBranch, case: Case) -> tuple[Case, set[str]]:
    """The case with its breakers, of which a station that is drawn with none is given some.

    Beside it are the outages that therefore spread further in pypowsybl than here.
    """
    switches, levels = network.get_switches(all_attributes=True), network.get_voltage_levels(all_attributes=True)
    detailed = levels.index[levels["topology_kind"] == "NODE_BREAKER"]
    if switches.empty and detailed.empty:
        return case, set()
    label = dict(zip(model.buses["key"], model.buses.index, strict=True))
    joints = list(_joints(network, switches[~switches["open"]], detailed))
    connected = list(_terminals(network, model, case, label))
    terminals = [terminal for terminal, _ in connected]
    # Where the file gives no nodes, each element has a breaker of its own.
    joints += [Joint(terminal.node, on_bus, True) for terminal, on_bus in connected if on_bus]
    sections, parts = network.get_busbar_sections(all_attributes=True), network.get_bus_breaker_view_buses()
    places = sections[["voltage_level_id", "node", "bus_id"]].itertuples()
    bars: dict[str, tuple[Hashable, str]] = {key: ((level, at), label[bus]) for key, level, at, bus in places if bus}
    plain = parts.loc[~parts["voltage_level_id"].isin(detailed), "bus_id"]
    bars |= {key: (key, label[bus]) for key, bus in plain[plain.duplicated(keep=False)].items() if bus}
    drawn = Switchgear(terminals, joints, bars)
    case = replace(case, trips=drawn.trips(), busbars=drawn.busbars(), breakers=drawn)
    if not (bare := drawn.without_breakers()):
        return case, set()
    joints += [Joint(each, each.node, True) for each in bare]
    assumed = Switchgear([each._replace(node=each) if each in bare else each for each in terminals], joints, bars)
    trips, busbars = assumed.trips(), assumed.busbars()
    further = {word for word, _ in case.trips.items() ^ trips.items()}
    further |= {f"bus:{bar}" for bar, _ in case.busbars.items() ^ busbars.items()}
    return replace(case, trips=trips, busbars=busbars, breakers=assumed), further


def _joints(network: Any, closed: pd.DataFrame, detailed: pd.Index) -> Iterator[Joint]:
    for switch in closed.itertuples():
        level: Any = switch.voltage_level_id
        if level in detailed:
            is_breaker = switch.kind == "BREAKER" and not switch.fictitious
            yield Joint((level, switch.node1), (level, switch.node2), is_breaker)
        else:
            yield Joint(switch.bus_breaker_bus1_id, switch.bus_breaker_bus2_id, True)
    for level in detailed:
        for start, end in network.get_node_breaker_topology(level).internal_connections.to_numpy().tolist():
            yield Joint((level, start), (level, end), False)


def _terminals(network: Any, model: BusBranch, case: Case, label: Mapping[str, str]) -> Iterator[tuple[Terminal, str]]:
    """Every terminal. In a bus-breaker voltage level it comes with the file's bus that it is connected to."""
    live = {*case.network.lines.label}
    lines = {key: f"line:{name}" for name, key in model.branches["key"].items() if name in live}
    units = {key: f"generator:{name}" for name, key in model.units["key"].items()}
    links = {key: f"hvdc:{name}" for name, key in model.links["key"].items() if name in case.network.links.label}

    def roles(kind: str, row: Any, side: str, bus: str) -> tuple[str, str, str]:
        """A terminal's element, fault and device."""
        key, word = row.Index, ""
        if kind == "3_windings_transformers":
            return lines.get(f"{key}#{side}", ""), f"bus:{label[key]}" if key in label else "", key
        if side or kind == "boundary_lines":
            branch = key if side else row.tie_line_id or key
            return lines.get(branch, ""), lines.get(branch, ""), branch
        if kind in ("generators", "batteries"):
            word = units[key]
        elif kind == "loads" and row.p0 and bus:
            word = f"load:{bus}"
        elif kind.endswith("converter_stations"):
            word = links.get(row.hvdc_line_id) or lines.get(row.hvdc_line_id, "")
        return word, word, ""

    for kind in (*_SIDES, *_ONE_SIDED, *_PASSIVE):
        table = getattr(network, f"get_{kind}")(all_attributes=True)
        for side in _SIDES.get(kind, [""]):
            columns = [f"voltage_level{side}_id", f"node{side}", f"bus{side}_id", f"bus_breaker_bus{side}_id"]
            for row, (key, level, node, bus, part) in zip(table.itertuples(), table[columns].itertuples(), strict=True):
                place, at_bus = (level, node) if node >= 0 else (key, side), label.get(bus, "")
                yield Terminal(place, at_bus, *roles(kind, row, side, at_bus)), part * (node < 0 and bool(bus))
