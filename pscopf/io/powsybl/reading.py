"""From pypowsybl's files, or its network, to a case with a second opinion. A day of CGMES gives a case with periods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code, distinct
from pscopf.grid.case import Case, Timeline, Trip
from pscopf.grid.network import Generators
from pscopf.io.inspection import Inspection
from pscopf.io.powsybl.cgmes import limit_set_names
from pscopf.io.powsybl.files import copied, load_files, scenarios
from pscopf.io.powsybl.network import convert_powsybl
from pscopf.study.schema import NetworkSettings

_GROUPS = ("buses", "lines", "generators", "links", "farms")


def read_network(inspection: Inspection, network: Any, name: str, settings: NetworkSettings) -> Case:
    """The user's network is never changed."""
    return convert_powsybl(inspection, copied(network) if network.per_unit else network, name, settings, {})


def read_files(inspection: Inspection, path: Path, settings: NetworkSettings) -> tuple[Case, Any]:
    """With the network of its last period."""
    cases, by_time = list[Case](), scenarios(inspection, path, settings.snapshot)
    for files in by_time.values():
        noted = Inspection(inspection.source)
        network = load_files(noted, path, files)
        cases.append(convert_powsybl(noted, network, path.stem, settings, limit_set_names(files)))
        if settings.second_opinion == "sample":
            settings = settings.model_copy(update={"second_opinion": "off"})
    return cases[0] if len(cases) == 1 else _as_periods(inspection, cases, np.array(list(by_time))), network


def _as_periods(inspection: Inspection, cases: Sequence[Case], times: Any) -> Case:
    """Each lasts until the next. A unit that is off in some periods has no range in those."""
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
        findings=(*inspection.findings, *distinct([case.findings for case in cases])),
        trips=_at_every_time([case.trips for case in cases]),
        busbars=_at_every_time([case.busbars for case in cases]),
        timeline=Timeline(times, hours, hours, columns),
    )


def _among(every: Generators, running: Generators) -> Generators:
    none = np.zeros(len(every))
    both = running.join(replace(every, minimum=none, maximum=none, schedule=none, participation=none))
    at = pd.Index(running.label).get_indexer(pd.Index(every.label))
    return both.take(np.where(at >= 0, at, len(running) + np.arange(len(every))))


def _switched(first: Any, other: Any) -> list[str]:
    def places(network: Any) -> list[tuple[Any, ...]]:
        tables = [getattr(network, group).columns() for group in _GROUPS]
        placing = ("label", "bus", "from_bus", "to_bus")
        return [row for table in tables for row in zip(*(table[key] for key in placing if key in table), strict=True)]

    before, after = places(first), places(other)
    return [] if before == after else sorted({str(row[0]) for row in {*before} ^ {*after}}) or ["its buses"]


def _at_every_time(by_time: Sequence[Mapping[str, Trip]]) -> dict[str, Trip]:
    """What a fault takes can differ, if only since a load is 0 at times."""
    merged = {}
    for word in dict.fromkeys(word for trips in by_time for word in trips):
        first, *others = (trips.get(word, Trip(())) for trips in by_time)
        merged[word] = first._replace(doubt="what it takes differs from time to time") if {*others} - {first} else first
    return merged
