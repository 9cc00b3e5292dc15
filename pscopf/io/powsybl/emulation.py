"""Links in AC emulation. Their flow follows the angles across them, so each becomes a line."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pscopf.findings import Code
from pscopf.io.components import BASE_MVA
from pscopf.io.inspection import Inspection
from pscopf.study.operation import Interface


def emulating_links(inspection: Inspection, network: Any, links: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """As rows of `branches`. One between two synchronous areas has no angle to follow, and keeps its set-point."""
    control = network.get_extensions("hvdcAngleDroopActivePowerControl")
    control = control[control["enabled"].astype(bool)].astype(float).join(links)
    paths = pd.Series([_paths(branches, *ends) for ends in control[["start", "end"]].to_numpy()], control.index)
    control = control[(paths > 0) & (control["droop"] != 0)]
    inspection.warn(
        Code.GRID,
        "link",
        control.index,
        "emulates an AC line, so it is a line here, and no control. Reaching its range counts as an overload.",
    )
    inspection.warn(
        Code.FLOWS_DIFFER,
        "link",
        paths.index[paths == 1],
        "one outage can part its ends' AC grids, and it then goes on as a line, though it would lose its angles.",
    )
    return control[["name", "start", "end", "minimum", "maximum"]].assign(
        x=BASE_MVA / np.degrees(control["droop"]), shift=-control["p0"] / control["droop"], is_link=True
    )


def link_ranges(lines: pd.DataFrame) -> tuple[Interface, ...]:
    """As interfaces, since a study may scale a rating or leave it unmonitored, and a link saturates all the same."""
    found = []
    for label, link in lines.iterrows():
        for way, ending, limit in (("lines", "", link["maximum"]), ("reversed", " reversed", -link["minimum"])):
            if np.isfinite(limit):
                members: dict[str, Any] = {way: (label,)}
                found.append(Interface(name=f"range of {label}{ending}", limit=limit, outage_limit=limit, **members))
    return tuple(found)


def _paths(branches: pd.DataFrame, start: str, end: str) -> int:
    """How many AC paths with no branch in common join the two buses."""
    closed = branches[(branches["start"] != "") & (branches["end"] != "")]
    ends, buses = pd.factorize(pd.concat([closed["start"], closed["end"]]))
    if start == end or start not in buses or end not in buses:
        return 0
    graph = sparse.csr_array((np.ones(len(ends), np.int32), (ends, np.roll(ends, len(closed)))), (len(buses),) * 2)
    return int(maximum_flow(graph, buses.get_loc(start), buses.get_loc(end)).flow_value)
