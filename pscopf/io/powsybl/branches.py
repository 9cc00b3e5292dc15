"""pypowsybl's lines, transformers, tie lines, boundary lines and links in AC emulation, with their ratings."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.components import BASE_MVA
from pscopf.io.inspection import Inspection
from pscopf.study.operation import Interface
from pscopf.text import name_key

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
NO_LIMIT = 1e10  # IIDM writes "none" as the largest float
DROOP = "hvdcAngleDroopActivePowerControl"  # the extension of a link in AC emulation
RATINGS = ["rating", "rating_b", "rating_c"]
_END = ["element_id", "side"]


def read_branches(network: Any, kv: pd.Series, limits: pd.DataFrame) -> pd.DataFrame:
    """Indexed by identifier; a winding's has #1, #2 or #3 added. `kv` is by voltage level."""
    lines, boundary = network.get_lines(), network.get_boundary_lines(all_attributes=True)
    transformers = network.get_2_windings_transformers(all_attributes=True)
    shunts = {f"y{end}": lines[f"g{end}"] + 1j * lines[f"b{end}"] for end in "12"}
    parts = [
        _per_unit(lines, **_ends(lines, kv), r=lines["r"], x=lines["x"], **shunts),
        _per_unit(transformers, **_ends(transformers, kv), **_at_tap(transformers)),
        *(_windings(network.get_3_windings_transformers(all_attributes=True), side, kv) for side in SIDES),
        _boundary_lines(boundary[~boundary["paired"]], kv),
        _tie_lines(network.get_tie_lines(), boundary, kv),
    ]
    branches = pd.concat([part for part in parts if len(part)] or parts[:1])
    branches = branches.join(_shift_ranges(network, branches["x"]))
    ends = [_ratings(limits, branches, end) for end in "12"]
    for name in RATINGS:
        branches[name] = np.fmin(ends[0][name], ends[1][name])
    branches["by_current"] = np.where(branches["rating"] == ends[0]["rating"], *(end["by_current"] for end in ends))
    return branches


def _per_unit(table: pd.DataFrame, **parts: Any) -> pd.DataFrame:
    """Branches in per unit, from an ideal ratio at the start, then ohms and siemens.

    `owner1` and `side1`, and the same for the other end, say whose limits hold there.
    """
    defaults = {"ratio": 1.0, "shift": 0.0, "y1": 0j, "y2": 0j, "owner1": table.index, "owner2": table.index}
    frame = pd.DataFrame(defaults | {"side1": "ONE", "side2": "TWO", "name": table["name"]} | parts, index=table.index)
    ohms = frame["kv2"] ** 2 / BASE_MVA
    series = {"r": frame["r"] / ohms, "x": frame["x"] / ohms, "tap": frame["kv2"] / (frame["ratio"] * frame["kv1"])}
    return frame.assign(**series, from_shunt=frame["y1"] * ohms, to_shunt=frame["y2"] * ohms)


def _ends(table: pd.DataFrame, kv: pd.Series) -> dict[str, Any]:
    levels = {f"kv{end}": table[f"voltage_level{end}_id"].map(kv).astype(float) for end in "12"}
    return {"start": table["bus1_id"], "end": table["bus2_id"], **levels}


def _at_tap(table: pd.DataFrame, side: str = "") -> dict[str, Any]:
    r, x, g, b = (table[f"{name}{side}_at_current_tap"] for name in "rxgb")
    return {"r": r, "x": x, "y1": g + 1j * b, "ratio": table[f"rho{side}"], "shift": 0 - table[f"alpha{side}"]}


def _windings(table: pd.DataFrame, side: str, kv: pd.Series) -> pd.DataFrame:
    """Each runs to the star point, which carries the transformer's identifier."""
    ends = {"start": table[f"bus{side}_id"], "end": table.index, "side1": SIDES[side], "owner2": ""}
    levels = {"kv1": table[f"voltage_level{side}_id"].map(kv).astype(float), "kv2": table["rated_u0"]}
    legs = _per_unit(table, **ends, **levels, **_at_tap(table, side))
    return legs.assign(name=[name and f"{name}#{side}" for name in legs["name"]]).add_suffix(f"#{side}", axis=0)


def _boundary_lines(table: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    """Each runs to a boundary point, which carries the line's identifier."""
    level = table["voltage_level_id"].map(kv).astype(float)
    ends = {"start": table["bus_id"], "end": table.index, "kv1": level, "kv2": level, "side1": "NONE", "owner2": ""}
    return _per_unit(table, **ends, r=table["r"], x=table["x"], y1=table["g"] + 1j * table["b"])


def _tie_lines(ties: pd.DataFrame, boundary: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    first, second = (boundary.loc[ties[f"boundary_line{end}_id"]].set_axis(ties.index) for end in "12")
    parts = {"start": first["bus_id"], "end": second["bus_id"], **{name: first[name] + second[name] for name in "rx"}}
    for end, half in (("1", first), ("2", second)):
        parts[f"kv{end}"] = half["voltage_level_id"].map(kv).astype(float)
        parts[f"y{end}"] = half["g"] + 1j * half["b"]
        parts |= {f"owner{end}": ties[f"boundary_line{end}_id"], f"side{end}": "NONE"}
    return _per_unit(ties, **parts)


def tap_steps(network: Any) -> pd.DataFrame:
    """The steps of the phase tap changers, each with the identifier of its `branch`."""
    changers = network.get_phase_tap_changers().reset_index()[["id", "side", "tap", "oltc"]]
    steps = network.get_phase_tap_changer_steps().reset_index().merge(changers, on=["id", "side"])
    endings = {name: f"#{side}" for side, name in SIDES.items()}
    branches = [key + endings.get(side, "") for key, side in zip(steps["id"], steps["side"], strict=True)]
    return steps.assign(branch=branches)


def _shift_ranges(network: Any, reactance: pd.Series) -> pd.DataFrame:
    """Each phase shifter's range, and its reactance by tap. A step's ratio counts in that, as in a DC power flow."""
    steps, by_tap = tap_steps(network), {}
    steps = steps.assign(factor=(1 + steps["x"] / 100) / steps["rho"], degrees=0 - steps["alpha"])
    for key, taps in steps.sort_values("degrees").groupby("branch"):
        if np.ptp(taps["factor"]) > 0:
            present = taps["factor"][taps["position"] == taps["tap"]].item()
            by_tap[key] = tuple(zip(taps["degrees"], reactance[key] * taps["factor"] / present, strict=True))
    angles = steps[steps["oltc"].astype(bool)].groupby("branch")["degrees"]
    ranges = {"least_shift": angles.min(), "most_shift": angles.max()}
    return pd.DataFrame(ranges | {"reactance_by_tap": pd.Series(by_tap, dtype=object)})


def _ratings(limits: pd.DataFrame, branches: pd.DataFrame, end: str) -> pd.DataFrame:
    """The tightest limits at one end, in MW. Amperes count at the nominal voltage."""
    wanted = branches[[f"owner{end}", f"side{end}", f"kv{end}"]].set_axis([*_END, "kv"], axis=1)
    keys = dict.fromkeys(_END, object)
    at_end = wanted.rename_axis("branch").reset_index().astype(keys).merge(limits.astype(keys), on=_END)
    at_end["by_current"] = at_end["type"] == "CURRENT"
    at_end[RATINGS] = at_end[RATINGS].mul(np.where(at_end["by_current"], np.sqrt(3) * at_end["kv"] / 1000, 1), axis=0)
    grouped = at_end.sort_values("rating").groupby("branch")
    tightest = grouped[RATINGS].min().reindex(branches.index).astype(float)
    return tightest.assign(by_current=grouped["by_current"].first().reindex(branches.index, fill_value=False))


def read_limits(inspection: Inspection, network: Any, wanted: str | None, names: Mapping[str, str]) -> pd.DataFrame:
    """By owner, side, type and set: the permanent limit, and the temporary ones that last longest and shortest.

    `wanted` is `network.limit_set`, and `names` gives the sets' names where those are not their identifiers.
    """
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    limits = _in_force(inspection, network, limits[limits["value"] < NO_LIMIT], wanted, names)
    keys, seconds = [*_END, "type", "group_name"], limits["acceptable_duration"]
    temporary = limits[(seconds > 0) & ~limits["fictitious"].astype(bool)].sort_values("acceptable_duration")
    permanent, by_duration = limits[seconds < 0].groupby(keys)["value"].min(), temporary.groupby(keys)["value"]
    table = pd.DataFrame({"rating": permanent, "rating_b": by_duration.last(), "rating_c": by_duration.first()})
    table["rating"] = table["rating"].fillna(table["rating_b"])
    return table.assign(**{name: table[name].fillna(table["rating"]) for name in RATINGS[1:]}).reset_index()


def _in_force(
    inspection: Inspection, network: Any, limits: pd.DataFrame, wanted: str | None, names: Mapping[str, str]
) -> pd.DataFrame:
    """At each end: the sets that the study names, or else those that the file selects, or else all."""

    def at_its_end(rows: pd.Series) -> pd.Series:
        return rows.groupby([limits[key] for key in _END]).transform("any").astype(bool)

    name, selected = limits["group_name"].map(lambda key: names.get(key, key)), limits["selected"].astype(bool)
    if (~selected & at_its_end(selected)).any():
        selected |= pd.MultiIndex.from_frame(limits[[*_END, "group_name"]]).isin(set(_every_selected(network)))
    named = name.map(lambda each: wanted is not None and name_key(wanted) in name_key(each)).astype(bool)
    if wanted is not None and not named.any():
        inspection.fail(f"network.limit_set: no limit set has '{wanted}' in its name. It has {listing(name.unique())}.")
    chosen = named | (selected & ~at_its_end(named))
    undecided = ~at_its_end(chosen)
    inspection.warn(
        Code.LIMIT_SET,
        "branch",
        limits["element_id"][undecided].unique(),
        f"none of its limit sets ({listing(name[undecided].unique(), 5)}) is selected, so the tightest holds. "
        "Choose one with network.limit_set.",
    )
    return limits[chosen | undecided]


def _every_selected(network: Any) -> Iterator[tuple[str, str, str]]:
    """Each selected (element, side, limit set), from the XML: pypowsybl enforces all, but its tables mark one."""
    for _, element in iterparse(io.StringIO(network.save_to_string("XIIDM"))):
        for side, word in (SIDES | {"": "NONE"}).items():
            for key in next(csv.reader([element.get(f"selectedOperationalLimitsGroupIds{side}", "")]), ()):
                yield element.attrib["id"], word, key
        element.clear()


def emulating_links(inspection: Inspection, network: Any, links: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """The links in AC emulation, as rows of `branches`: their flow follows the angles across them, as a line's does.

    One between two synchronous areas has no angle to follow, and keeps its set-point.
    """
    control = network.get_extensions(DROOP)
    control = control[control["enabled"].astype(bool)].astype(float).join(links)
    paths = pd.Series([_paths(branches, *ends) for ends in control[["start", "end"]].to_numpy()], control.index)
    control = control[(paths > 0) & (control["droop"] != 0)]
    problem = "emulates an AC line, so it is a line here, and no control. Reaching its range counts as an overload."
    inspection.warn(Code.GRID, "link", control.index, problem)
    problem = "one outage can part its ends' AC grids, and it then goes on as a line, though it would lose its angles."
    inspection.warn(Code.FLOWS_DIFFER, "link", paths.index[paths == 1], problem)
    return control[["name", "start", "end", "minimum", "maximum"]].assign(
        x=BASE_MVA / np.degrees(control["droop"]), shift=-control["p0"] / control["droop"], is_link=True
    )


def link_ranges(lines: pd.DataFrame) -> Iterator[Interface]:
    """The ranges of links in AC emulation, as interfaces: unlike a rating, a study cannot scale or unmonitor those."""
    for label, link in lines.iterrows():
        for way, ending, limit in (("lines", "", link["maximum"]), ("reversed", " reversed", -link["minimum"])):
            if np.isfinite(limit):
                members: dict[str, Any] = {way: (label,)}
                yield Interface(name=f"range of {label}{ending}", limit=limit, outage_limit=limit, **members)


def _paths(branches: pd.DataFrame, start: str, end: str) -> int:
    """How many AC paths with no branch in common join the two buses."""
    closed = branches[(branches["start"] != "") & (branches["end"] != "")]
    ends, buses = pd.factorize(pd.concat([closed["start"], closed["end"]]))
    if start == end or start not in buses or end not in buses:
        return 0
    graph = sparse.csr_array((np.ones(len(ends), np.int32), (ends, np.roll(ends, len(closed)))), (len(buses),) * 2)
    return int(maximum_flow(graph, buses.get_loc(start), buses.get_loc(end)).flow_value)
