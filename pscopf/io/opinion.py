"""A second opinion: the DC power flow of the tool that owns a grid, compared with what was read from it.

Tools differ in who makes up an imbalance, so their flows are not compared with a power flow of ours. They are tested
against Kirchhoff's laws: they must follow from angles across our lines, and sum at each bus to our injection there.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.case import Case, Trip
from pscopf.grid.network import Bools, Floats, Ints, Labels, Lines, Network, labels
from pscopf.grid.topology import placement
from pscopf.io.components import quiet, share_of_branch
from pscopf.io.files import GridSource
from pscopf.io.inspection import connected_groups
from pscopf.words import counted

_MEGAWATTS, _SHARE = 0.05, 1e-3  # by which flows may differ; a zero reactance is a small one here


class Flows(NamedTuple):
    # MW from the start of each branch, by its key. One that is absent carries nothing, and NaN is not reported.
    by_branch: pd.Series
    # The MW that the tool added to balance, by bus label, or NaN. None: it does not say where.
    slack: pd.Series | None = None


class Tool(Protocol):
    name: str
    sample: int  # how many outages of each kind to try; fewer for a slow tool
    branch_keys: Labels  # by line; parallel circuits share one

    def can_lose(self, outage: str, lost: Sequence[str]) -> bool: ...

    def intact(self) -> Flows: ...

    def after(self, outages: Sequence[str]) -> Iterable[Flows | None]:
        """None where it finds no solution."""


class NoOpinion(Exception):
    """Why the tool cannot run this grid."""


@contextmanager
def running(package: str) -> Iterator[None]:
    """Call a tool quietly, and turn its failure into `NoOpinion`."""
    try:
        with quiet(package):
            yield
    except Exception as error:  # it raises whatever pandas or SciPy does
        first_line = str(error).strip().partition("\n")[0]
        raise NoOpinion(f"it stops with '{first_line[:200]}'") from None


def ask_opinion(source: GridSource, case: Case, tool: Tool) -> None:
    """Add one finding: that the tool agrees, differs, or cannot run the grid."""
    inspection, differs = source.inspection, f"{tool.name}'s DC power flow differs from ours"
    try:
        intact = tool.intact()
        if intact.by_branch.dropna().empty:
            raise NoOpinion("it solves no line")
        if difference := _difference(case.network, tool, intact, ()):
            return inspection.note(Code.FLOWS_DIFFER, f"{differs} in the intact grid: {difference}.")
        outages = _chosen(case, tool, intact, source.settings.second_opinion)
        solved = {
            outage: _difference(case.network, tool, flows, outages[outage])
            for outage, flows in zip(outages, tool.after(list(outages)), strict=True)
            if flows is not None
        }
    except NoOpinion as reason:
        return inspection.note(Code.GRID, f"{tool.name} gives no second opinion on its flows, since {reason}.")
    if odd := [outage for outage, difference in solved.items() if difference]:
        more = f" So it does after {len(odd) - 1:,} more of {len(solved):,} outages." * (len(odd) > 1)
        return inspection.note(Code.FLOWS_DIFFER, f"{differs} after the outage {odd[0]}: {solved[odd[0]]}.{more}")
    states = f"on the file's dispatch, intact and after {counted(len(solved), 'outage')}"
    inspection.findings.append(Code.SECOND_OPINION.finding(f"{tool.name}'s DC power flow agrees {states}."))


def _chosen(case: Case, tool: Tool, intact: Flows, extent: str) -> dict[str, tuple[str, ...]]:
    """The outages to compare, each with all that it loses. A sample is spread over each kind, from its largest down."""
    network = case.network
    buses, units, lines = network.buses, network.generators, network.lines
    by_kind = [
        _ranked("line:" + lines.label, intact.by_branch.reindex(tool.branch_keys).fillna(0).to_numpy()),
        _ranked("generator:" + units.label, units.schedule),
        _ranked("load:" + labels(buses.label[buses.load != 0]), buses.load[buses.load != 0]),
        _ranked("hvdc:" + network.links.label, network.links.schedule),
        [f"bus:{buses.label[star]}" for star in case.star_points],
        [f"bus:{name}" for name in case.busbars],
        list(case.trips),
    ]
    trips = {**case.trips, **{f"bus:{name}": trip for name, trip in case.busbars.items()}}
    chosen: dict[str, tuple[str, ...]] = {}
    for outages in by_kind:
        every = ((outage, trips.get(outage) or Trip((outage,))) for outage in outages)
        # An outage in doubt is skipped: it gets a finding of its own if the study includes it.
        sure = [(outage, lost) for outage, (lost, doubt) in every if not doubt and tool.can_lose(outage, lost)]
        chosen.update(sure if extent == "all" else sure[:: math.ceil(len(sure) / tool.sample) or 1])
    return chosen


def _ranked(outages: Labels, power: Floats) -> list[str]:
    return list(outages[np.argsort(-np.abs(power), kind="stable")])


def _difference(network: Network, tool: Tool, flows: Flows, lost: Sequence[str]) -> str:
    """How the tool's flows differ from ours in one state, in words, or "" where they agree."""
    lines, count = network.lines, len(network.buses)
    energised = ~_are_lost(lost, "bus", network.buses.label)
    on = ~_are_lost(lost, "line", lines.label) & energised[lines.from_bus] & energised[lines.to_bus]
    island = connected_groups(count, lines.from_bus[on], lines.to_bus[on])
    outflow = placement(lines.from_bus, count) - placement(lines.to_bus, count)  # by (bus, line)
    share = share_of_branch(lines, tool.branch_keys)
    theirs = flows.by_branch.reindex(tool.branch_keys, fill_value=0.0).to_numpy(float) * share
    reported = on & ~np.isnan(theirs)
    # A tool leaves alone the islands that it cannot balance.
    solved = np.isin(island, island[lines.from_bus[reported & pd.Index(tool.branch_keys).isin(flows.by_branch.index)]])
    ours = np.where(on & solved[lines.from_bus], _by_angles(lines, outflow, reported, theirs), 0)
    theirs = np.where(np.isnan(theirs), ours, theirs)
    unknown = flows.by_branch[~flows.by_branch.index.isin(tool.branch_keys)].dropna()
    on_lines = pd.concat([_beyond_round_off(lines.label, theirs - ours, theirs), unknown[unknown.abs() > _MEGAWATTS]])

    gap = outflow @ theirs - _injection(network, lost, energised)
    if flows.slack is None:
        gap[pd.Series(np.abs(gap)).groupby(island).idxmax().to_numpy()] = 0
    else:
        gap -= flows.slack.reindex(labels(network.buses.label), fill_value=0.0).to_numpy()
    gap[~solved | _fed_by_a_stranded_link(network, lost, island, solved)] = 0
    at_buses = _beyond_round_off(labels(network.buses.label), gap, abs(outflow) @ np.abs(theirs))
    return " and ".join(
        f"{place} {listing(gaps.abs().sort_values(ascending=False).index, 5)} (by up to {gaps.abs().max():,.1f} MW)"
        for place, gaps in (("on line", on_lines), ("in the power at bus", at_buses))
        if len(gaps)
    )


def _are_lost(lost: Sequence[str], kind: str, label: Labels) -> Bools:
    return pd.Index(labels(label)).isin([word.partition(":")[2] for word in lost if word.startswith(f"{kind}:")])


def _beyond_round_off(label: Labels, gap: Floats, size: Floats) -> pd.Series:
    return pd.Series(gap, label)[np.abs(gap) > _MEGAWATTS + _SHARE * np.abs(size)]


def _by_angles(lines: Lines, outflow: sparse.csr_array, used: Bools, flow: Floats) -> Floats:
    """Every line's flow, at the bus angles that give the `used` lines the same net flow at each bus as `flow`."""
    island = connected_groups(outflow.shape[0], lines.from_bus[used], lines.to_bus[used])
    free = np.delete(np.arange(len(island)), np.unique(island, return_index=True)[1])
    matrix = outflow[free] @ sparse.diags_array(lines.susceptance * used) @ outflow[free].T
    angle, power = np.zeros(len(island)), outflow @ np.where(used, flow + lines.susceptance * lines.shift, 0)
    if len(free):
        angle[free] = spsolve(matrix.tocsc(), power[free])
    return lines.susceptance * (outflow.T @ angle - lines.shift)


def _injection(network: Network, lost: Sequence[str], energised: Bools) -> Floats:
    buses, units, farms, links = network.buses, network.generators, network.farms, network.links
    carried = links.schedule * (
        ~_are_lost(lost, "hvdc", links.label) & energised[links.from_bus] & energised[links.to_bus]
    )
    power = -buses.shunt - buses.load * ~_are_lost(lost, "load", buses.label)
    np.add.at(power, units.bus, units.schedule * ~_are_lost(lost, "generator", units.label))
    np.add.at(power, farms.bus, farms.scheduled_output * ~_are_lost(lost, "generator", farms.label))
    np.add.at(power, np.concatenate([links.to_bus, links.from_bus]), np.concatenate([carried, -carried]))
    return power * energised


def _fed_by_a_stranded_link(network: Network, lost: Sequence[str], island: Ints, solved: Bools) -> Bools:
    """The buses of islands that a link joins to an unsolved one. Tools differ on whether that link still runs."""
    ends = np.stack([network.links.from_bus, network.links.to_bus])
    return np.isin(island, island[ends[:, ~solved[ends].all(axis=0) & bool(lost)]])
