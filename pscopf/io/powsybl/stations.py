"""pypowsybl's switches and terminals, as switchgear. A fictitious breaker does not open, as in its own tools."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pscopf.grid.case import Case, Trip
from pscopf.io.bus_branch import BusBranch
from pscopf.io.switchgear import Joint, Switchgear, Terminal

_PASSIVE = ("shunt_compensators", "static_var_compensators")


class Stations(NamedTuple):
    trips: Mapping[str, Trip] = {}
    busbars: Mapping[str, Trip] = {}
    switchgear: Switchgear | None = None
    # The outages that spread further in pypowsybl than here, where a station drawn without breakers is given some.
    stopped_early: Collection[str] = ()


def read_stations(network: Any, model: BusBranch, case: Case) -> Stations:
    switches, levels = network.get_switches(all_attributes=True), network.get_voltage_levels(all_attributes=True)
    detailed = levels.index[levels["topology_kind"] == "NODE_BREAKER"]
    if switches.empty and detailed.empty:
        return Stations()
    label = dict(zip(model.buses["key"], model.buses.index, strict=True))
    joints = list(_joints(network, switches[~switches["open"]], detailed))
    terminals = []
    for terminal, on_bus in _terminals(network, model, case, label):
        terminals.append(terminal)
        # Where the file gives no nodes, each element has a breaker of its own.
        joints += [Joint(terminal.node, on_bus, True)] if on_bus else []
    sections, parts = network.get_busbar_sections(all_attributes=True), network.get_bus_breaker_view_buses()
    bars: dict[str, tuple[Hashable, str]] = {
        key: ((level, node), label[bus])
        for key, level, node, bus in sections[["voltage_level_id", "node", "bus_id"]].itertuples()
        if bus
    }
    plain = parts.loc[~parts["voltage_level_id"].isin(detailed), "bus_id"]
    bars |= {key: (key, label[bus]) for key, bus in plain[plain.duplicated(keep=False)].items() if bus}
    drawn = Switchgear(terminals, joints, bars)
    as_drawn = Stations(drawn.trips(), drawn.busbars(), drawn)
    if not (bare := drawn.without_breakers()):
        return as_drawn
    joints += [Joint(each, each.node, True) for each in bare]
    assumed = Switchgear([each._replace(node=each) if each in bare else each for each in terminals], joints, bars)
    trips, busbars = assumed.trips(), assumed.busbars()
    further = [word for word, _ in as_drawn.trips.items() ^ trips.items()]
    return Stations(
        trips, busbars, assumed, {*further, *(f"bus:{bar}" for bar, _ in as_drawn.busbars.items() ^ busbars.items())}
    )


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

    def rows(kind: str, sides: Any = ("",)) -> Iterator[tuple[str, Any, str, Terminal, str]]:
        table = getattr(network, f"get_{kind}")(all_attributes=True)
        for side in sides:
            columns = [f"voltage_level{side}_id", f"node{side}", f"bus{side}_id", f"bus_breaker_bus{side}_id"]
            for row, (key, level, node, bus, part) in zip(table.itertuples(), table[columns].itertuples(), strict=True):
                place = (level, node) if node >= 0 else (key, side)
                yield key, row, side, Terminal(place, label.get(bus, ""), "", ""), part * (node < 0 and bool(bus))

    def named(terminal: Terminal, word: str, device: str = "") -> Terminal:
        return terminal._replace(element=word, fault=word, device=device)

    for kind in ("lines", "2_windings_transformers"):
        for key, _, _, terminal, part in rows(kind, "12"):
            yield named(terminal, lines.get(key, ""), key), part
    for key, _, side, terminal, part in rows("3_windings_transformers", "123"):
        whole = f"bus:{label[key]}" if key in label else ""
        yield terminal._replace(element=lines.get(f"{key}#{side}", ""), fault=whole, device=key), part
    for key, row, _, terminal, part in rows("boundary_lines"):
        yield named(terminal, lines.get(row.tie_line_id or key, ""), row.tie_line_id or key), part
    for kind in ("generators", "batteries"):
        for key, _, _, terminal, part in rows(kind):
            yield named(terminal, units[key]), part
    for _, row, _, terminal, part in rows("loads"):
        yield named(terminal, f"load:{terminal.bus}" if row.p0 and terminal.bus else ""), part
    for kind in ("vsc_converter_stations", "lcc_converter_stations"):
        for _, row, _, terminal, part in rows(kind):
            yield named(terminal, links.get(row.hvdc_line_id) or lines.get(row.hvdc_line_id, "")), part
    for kind in _PASSIVE:
        for *_, terminal, part in rows(kind):
            yield terminal, part
