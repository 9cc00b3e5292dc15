"""A pypowsybl grid as a case, with the meaning that its DC load flow gives it. A day of CGMES gives periods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code, distinct
from pscopf.grid.case import Case, Timeline, Trip
from pscopf.grid.network import Generators, labels
from pscopf.io.bus_branch import BusBranch, case_of
from pscopf.io.components import STAR_WARNING, unique_labels
from pscopf.io.files import GridSource, Reading
from pscopf.io.inspection import Inspection
from pscopf.io.opinion import ask_opinion
from pscopf.io.powsybl.branches import SIDES, emulating_links, link_ranges, read_branches, read_limits
from pscopf.io.powsybl.files import (
    copied,
    limit_set_names,
    load_files,
    one_scenario,
    report_switch_limits,
    scenarios,
    shown,
)
from pscopf.io.powsybl.injections import other_sources, read_buses, read_links, read_units
from pscopf.io.powsybl.stations import with_stations

_GROUPS = ("buses", "lines", "generators", "links", "farms")

Aliases = dict[str, tuple[str, ...]]


def read(source: GridSource) -> Reading:
    """The user's network object is never changed. Of files with several times, the last one's network is returned."""
    inspection, settings, path = source.inspection, source.settings, source.path
    if path is None:
        network = settings.case
        return Reading(_case(source, copied(network) if network.per_unit else network, {}), network)
    by_time, snapshot = scenarios(inspection, path), settings.snapshot
    if snapshot is None and None not in by_time:
        snapshot = source.time
    if snapshot is not None:
        by_time = one_scenario(inspection, by_time, snapshot)
    cases, findings = [], []
    for files in by_time.values():
        one_time = replace(source, inspection=Inspection(inspection.source), settings=settings)
        network = load_files(one_time.inspection, path, files)
        cases.append(_case(one_time, network, limit_set_names(files)))
        findings.append(one_time.inspection.findings)
        if settings.second_opinion == "sample":
            settings = settings.model_copy(update={"second_opinion": "off"})
    case = cases[0] if len(cases) == 1 else _as_periods(inspection, cases, np.array(list(by_time)))
    inspection.findings += distinct(findings)
    return Reading(case, network, snapshot, files=files)


def _as_periods(inspection: Inspection, cases: Sequence[Case], times: Any) -> Case:
    """One case with a period for each time, which lasts until the next. A unit that is off in one is held at 0."""
    running = cases[0].network.generators
    for case in cases[1:]:
        running = running.join(case.network.generators.take(~np.isin(case.network.generators.label, running.label)))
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
        ask_opinion(source, case, Powsybl(copied(network) if network is settings.case else network, model, case, alone))
    return case


def bus_branch(
    inspection: Inspection, network: Any, limit_set: str | None = None, set_names: Mapping[str, str] | None = None
) -> BusBranch:
    """The network as a bus-branch model. A label is the name if that is unique, and `key` keeps the identifier."""
    levels = network.get_voltage_levels()
    buses = read_buses(network, levels)
    limits = read_limits(inspection, network, limit_set, set_names or {})
    branches, links = read_branches(network, levels["nominal_v"], limits), read_links(network)
    emulating = emulating_links(inspection, network, links, branches)
    branches = _labelled(pd.concat([branches, emulating]) if len(emulating) else branches)
    units, links = _labelled(read_units(inspection, network, buses)), _labelled(links.drop(emulating.index))
    as_lines = branches[branches["key"].isin(emulating.index)]
    others = other_sources(network, buses)
    if "link" in others:
        owners = [*("hvdc:" + links.index), *("line:" + as_lines.index)]
        others["owner"] = others["link"].map(pd.Series(owners, [*links["key"], *as_lines["key"]]))
    if "absorbs" in others:  # an inverter carries what is left after the losses
        link = links.set_axis(links["key"].tolist()).reindex(others["link"]).set_axis(others.index)
        receives = others["bus"] == link["end"].where(link["schedule"] >= 0, link["start"])
        others.loc[receives & others["absorbs"].notna(), "reactive"] = others["absorbs"] * link["loss"]
    sources = units.assign(owner="generator:" + units.index.astype(str))
    sources = pd.concat([sources, others]) if len(others) else sources
    remote = sources.index[sources["remote"].eq(True)]
    note = f"{listing(remote)}: regulates another bus, and here holds its own at the file's voltage."
    buses = _labelled(buses)
    label = dict(zip(buses["key"], buses.index, strict=True))
    aliases = {"bus": _by_key(buses) | _bus_aliases(network, label), "line": _line_aliases(network, branches)}
    aliases |= {"generator": _by_key(units), "hvdc": _by_key(links)}
    aliases["emulating"] = {word: (line,) for line, key in as_lines["key"].items() for word in (line, key)}
    branches, units, links, sources = (with_buses_as(table, label) for table in (branches, units, links, sources))
    notes = (note,) * bool(len(remote)) + tuple(_ac_omissions(network, as_lines.index))
    return BusBranch(buses, branches, units, links, sources, aliases, notes, tuple(link_ranges(as_lines)))


def with_buses_as(table: pd.DataFrame, new_name: Mapping[str, str] | pd.Series) -> pd.DataFrame:
    """From pypowsybl's identifiers of buses to their labels, or back."""
    return table.assign(**{end: table[end].map(new_name) for end in ("bus", "start", "end") if end in table})


def _ac_omissions(network: Any, emulating: pd.Index) -> Iterator[str]:
    if len(emulating):
        yield f"link {listing(emulating)}: carries its DC flow, and does not follow the AC angles."
    boundary = network.get_boundary_lines_generation()
    if len(holding := boundary.index[boundary["voltage_regulator_on"].astype(bool)]):
        yield f"line {listing(holding)}: the voltage control at its boundary point is left out."


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    keys = labels(table.index)
    names = labels(name.strip() for name in table.get("name", [""] * len(table)))
    label = unique_labels(names, keys)
    return table.assign(key=keys, name=np.where(label == names, "", names)).set_axis(pd.Index(label, dtype=object))


def _by_key(table: pd.DataFrame) -> Aliases:
    return {key: (label,) for label, key in table["key"].items() if key != label}


def _bus_aliases(network: Any, label: dict[str, str]) -> Aliases:
    """The file's own buses and busbars, which closed switches merge."""
    merged = [network.get_bus_breaker_view_buses()["bus_id"], network.get_busbar_sections()["bus_id"]]
    return {key: (label[bus],) for part in merged for key, bus in part.items() if bus and key not in label}


def _line_aliases(network: Any, branches: pd.DataFrame) -> Aliases:
    """Besides identifiers: a three-winding transformer as a whole, and the halves of a tie line."""
    label = dict(zip(branches["key"], branches.index, strict=True))
    whole: Aliases = {}
    for key, name in network.get_3_windings_transformers()["name"].items():
        whole[key] = legs = tuple(label[f"{key}#{side}"] for side in SIDES)
        if name and legs[0] == f"{name}#1" and name not in branches.index:
            whole[name] = legs
    for key, tie in network.get_tie_lines().iterrows():
        whole |= {tie[f"boundary_line{end}_id"]: (label[key],) for end in "12"}
    return _by_key(branches) | whole


def _report_omissions(inspection: Inspection, network: Any) -> None:
    if network.source_format == "PSS/E":
        problem = "pypowsybl drops a RAW file's ratings B and C, and at times more. Give the .raw file itself."
        inspection.note(Code.READER_REMARK, problem)
    if network.source_format == "IEEE-CDF":
        inspection.note(Code.VALUE_GUESSED, "its format gives units no limits, so pypowsybl made them up.")
    switches = network.get_switches(all_attributes=True)
    if "currentLimit" in switches:  # of a UCTE coupler
        report_switch_limits(inspection, switches[pd.to_numeric(switches["currentLimit"], errors="coerce") > 0])
    if hasattr(network, "get_overload_management_systems"):  # from pypowsybl 1.17
        systems = network.get_overload_management_systems()
        problem = "opens a branch at a threshold of its own, which is not modelled. Make that the line's limit."
        inspection.warn(Code.LIMIT_DROPPED, "automaton", systems.index[systems["enabled"].astype(bool)], problem)
    elements = network.get_identifiables()["type"]
    converters = elements.index[elements.isin(["VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER"])]
    problem = "belongs to a DC grid, which is not modelled, so its power is left out. Give its MW as a load."
    inspection.warn(Code.ELEMENT_DROPPED, "converter", converters, problem)
    inspection.warn(Code.GRID, "transformer", shown(network.get_3_windings_transformers()), STAR_WARNING)
    shunts, angle_limits = network.get_shunt_compensators(), network.get_voltage_angle_limits().index
    problem = "its conductance is left out, as in pypowsybl's DC load flow. The AC check has it."
    inspection.warn(Code.GRID, "shunt", shown(shunts[(shunts["g"].abs() > 0) & (shunts["bus_id"] != "")]), problem)
    inspection.warn(Code.LIMIT_DROPPED, "angle limit", angle_limits, "is not modelled, so it is left out.")
