"""A pypowsybl grid as a case, with the meaning that its DC load flow gives it. A day of CGMES gives periods."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code, distinct
from pscopf.grid.case import Case, Timeline, Trip
from pscopf.grid.network import Generators
from pscopf.io.components import STAR_WARNING
from pscopf.io.electrical import BusBranch, case_of
from pscopf.io.files import GridSource, Reading
from pscopf.io.inspection import Inspection, joined
from pscopf.io.opinion import ask_opinion
from pscopf.io.powsybl import files
from pscopf.io.powsybl.tables import bus_branch
from pscopf.io.switchgear import Joint, Switchgear, Terminal

_GROUPS = ("buses", "lines", "generators", "links", "farms")
_SIDES = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
_ONE_SIDED = ("boundary_lines", "generators", "batteries", "loads", "vsc_converter_stations", "lcc_converter_stations")
_PASSIVE = ("shunt_compensators", "static_var_compensators")


def read(source: GridSource) -> Reading:
    """The user's network object is never changed. Of files with several times, the last one's network is returned."""
    inspection, settings, path = source.inspection, source.settings, source.path
    if path is None:
        network = settings.case
        return Reading(_case(source, files.copied(network) if network.per_unit else network, {}), network)
    by_time, snapshot = files.scenarios(inspection, path), settings.snapshot
    if snapshot is None and None not in by_time:
        snapshot = source.time
    if snapshot is not None:
        by_time = files.one_scenario(inspection, by_time, snapshot)
    cases, findings = [], []
    for contents in by_time.values():
        one_time = replace(source, inspection=Inspection(inspection.source), settings=settings)
        network = files.load_files(one_time.inspection, path, contents)
        cases.append(_case(one_time, network, files.limit_set_names(contents)))
        findings.append(one_time.inspection.findings)
        if settings.second_opinion == "sample":
            settings = settings.model_copy(update={"second_opinion": "off"})
    case = cases[0] if len(cases) == 1 else _as_periods(inspection, cases, np.array(list(by_time)))
    inspection.findings += distinct(findings)
    return Reading(case, network, snapshot, files=contents)


def _as_periods(inspection: Inspection, cases: Sequence[Case], times: Any) -> Case:
    """One case with a period for each time, which lasts until the next. A unit that is off in one is held at 0."""
    every = joined([case.network.generators for case in cases])
    running = every.take(~pd.Index(every.label).duplicated())
    networks = [replace(case.network, generators=_among(running, case.network.generators)) for case in cases]
    for time, network in zip(times, networks, strict=True):
        if changed := _switched(networks[0], network):
            inspection.fail(
                f"its {len(times):,} scenario times ({listing(times, 3)}) are not one grid, since the switching of "
                f'{listing(changed)} differs at {time}. Take one at a time, as in network.snapshot = "{time}".'
            )
    columns = {}
    for group in _GROUPS:
        for name, first in getattr(networks[0], group).columns().items():
            values = np.array([getattr(getattr(network, group), name) for network in networks])
            if first.dtype.kind == "f" and not np.array_equal(values[1:], values[:-1], equal_nan=True):
                columns[group, name] = values
    hours = np.diff(times) / np.timedelta64(1, "h")
    hours = np.append(hours, hours[-1])
    inspection.note(Code.GRID, f"has set-points for {len(times):,} times, each a period: {listing(times, 3)} (UTC).")
    first = cases[0]
    return replace(
        first,
        network=networks[0],
        idle=first.idle.take(~np.isin(first.idle.label, running.label)),
        trips=_at_every_time([case.trips for case in cases]),
        busbars=_at_every_time([case.busbars for case in cases]),
        timeline=Timeline(times, hours, hours, columns),
    )


def _among(every: Generators, running: Generators) -> Generators:
    """`every` unit, with its values from `running` or else held at 0."""
    none = np.zeros(len(every))
    both = running.join(replace(every, minimum=none, maximum=none, schedule=none, participation=none))
    at = pd.Index(running.label).get_indexer(pd.Index(every.label))
    return both.take(np.where(at >= 0, at, len(running) + np.arange(len(every))))


def _switched(first: Any, other: Any) -> list[str]:
    """The labels of what is in only one of the two networks, or at other buses."""

    def places(network: Any) -> list[tuple[Any, ...]]:
        tables = [getattr(network, group).columns() for group in _GROUPS]
        placing = ("label", "bus", "from_bus", "to_bus")
        return [row for table in tables for row in zip(*(table[key] for key in placing if key in table), strict=True)]

    before, after = places(first), places(other)
    return [] if before == after else sorted({str(row[0]) for row in {*before} ^ {*after}}) or ["its buses"]


def _at_every_time(by_time: Sequence[Mapping[str, Trip]]) -> dict[str, Trip]:
    """The trips of the first time, in doubt where another time differs, as it does if a load is 0 at times."""
    merged = {}
    for word in dict.fromkeys(word for trips in by_time for word in trips):
        first, *others = (trips.get(word, Trip(())) for trips in by_time)
        merged[word] = first._replace(doubt="what it takes differs from time to time") if {*others} - {first} else first
    return merged


def _case(source: GridSource, network: Any, set_names: Mapping[str, str]) -> Case:
    """The network must not be in per unit. Unless it is the user's object, the second opinion leaves flows in it."""
    from pypowsybl import PyPowsyblError

    from pscopf.io.powsybl.opinion import Powsybl

    inspection, settings = source.inspection, source.settings
    try:
        _report_omissions(inspection, network)
        model = bus_branch(inspection, network, settings.limit_set, set_names)
        case, alone = with_stations(network, model, case_of(inspection, source.name, model, settings.wind_carriers))
    except PyPowsyblError as error:
        inspection.fail(f"pypowsybl loads it, but cannot hand it over ({str(error)[:200]}). Save it without that.")
    if not settings.breakers:
        case, alone = replace(case, trips={}), {*alone, *case.trips}
    if settings.second_opinion != "off":
        ours = files.copied(network) if network is settings.case else network
        ask_opinion(source, case, Powsybl(ours, model, case, alone))
    return case


def _report_omissions(inspection: Inspection, network: Any) -> None:
    if network.source_format == "PSS/E":
        problem = "pypowsybl drops a RAW file's ratings B and C, and at times more. Give the .raw file itself."
        inspection.note(Code.READER_REMARK, problem)
    if network.source_format == "IEEE-CDF":
        inspection.note(Code.VALUE_GUESSED, "its format gives units no limits, so pypowsybl made them up.")
    switches = network.get_switches(all_attributes=True)
    if "currentLimit" in switches:  # of a UCTE coupler
        files.report_switch_limits(inspection, switches[pd.to_numeric(switches["currentLimit"], errors="coerce") > 0])
    if hasattr(network, "get_overload_management_systems"):  # from pypowsybl 1.17
        systems = network.get_overload_management_systems()
        problem = "opens a branch at a threshold of its own, which is not modelled. Make that the line's limit."
        inspection.warn(Code.LIMIT_DROPPED, "automaton", systems.index[systems["enabled"].astype(bool)], problem)
    elements = network.get_identifiables()["type"]
    converters = elements.index[elements.isin(["VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER"])]
    problem = "belongs to a DC grid, which is not modelled, so its power is left out. Give its MW as a load."
    inspection.warn(Code.ELEMENT_DROPPED, "converter", converters, problem)
    inspection.warn(Code.GRID, "transformer", files.shown(network.get_3_windings_transformers()), STAR_WARNING)
    shunts, angle_limits = network.get_shunt_compensators(), network.get_voltage_angle_limits().index
    problem = "its conductance is left out, as in pypowsybl's DC load flow. The AC check has it."
    conducting = shunts[(shunts["g"].abs() > 0) & (shunts["bus_id"] != "")]
    inspection.warn(Code.GRID, "shunt", files.shown(conducting), problem)
    inspection.warn(Code.LIMIT_DROPPED, "angle limit", angle_limits, "is not modelled, so it is left out.")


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
    """A fictitious breaker does not open, as in pypowsybl's own tools."""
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
