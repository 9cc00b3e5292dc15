"""A pypowsybl grid as a case, with the meaning that its DC load flow gives it. A day of CGMES gives periods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code, distinct
from pscopf.grid.case import Case, Timeline, Trip
from pscopf.grid.network import Generators
from pscopf.io.bus_branch import case_of
from pscopf.io.components import STAR_WARNING
from pscopf.io.files import GridSource, Reading
from pscopf.io.inspection import Inspection, joined
from pscopf.io.opinion import ask_opinion
from pscopf.io.powsybl.files import (
    copied,
    limit_set_names,
    load_files,
    one_scenario,
    report_switch_limits,
    scenarios,
    shown,
)
from pscopf.io.powsybl.stations import with_stations
from pscopf.io.powsybl.tables import bus_branch

_GROUPS = ("buses", "lines", "generators", "links", "farms")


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
        ask_opinion(source, case, Powsybl(copied(network) if network is settings.case else network, model, case, alone))
    return case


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
