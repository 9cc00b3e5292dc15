"""pypowsybl's tables as those of a bus-branch model: branches and their limits, buses, units, links and sources."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.network import labels
from pscopf.io.components import BASE_MVA, unique_labels
from pscopf.io.electrical import BusBranch
from pscopf.io.inspection import Inspection
from pscopf.io.powsybl.files import shown
from pscopf.study.schema import Interface
from pscopf.text import name_key

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
_NO_LIMIT = 1e10  # IIDM writes "none" as the largest float
DROOP = "hvdcAngleDroopActivePowerControl"  # the extension of a link in AC emulation
_RATINGS = ["rating", "rating_b", "rating_c"]
_END = ["element_id", "side"]
FORWARD, BACKWARD = "SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"
# These formats hold no range for a link, and pypowsybl makes one up as a multiple of the set-point.
_INVENTED_RANGE = {"CGMES": 1.2, "PSS/E": 1.2}
# What it puts in place of a unit's limit where these formats give none.
_INVENTED_LIMIT = {"UCTE": 9999, "CGMES": np.inf}

Aliases = dict[str, tuple[str, ...]]


def bus_branch(inspection: Inspection, network: Any, limit_set: str | None, set_names: Mapping[str, str]) -> BusBranch:
    """The network as a bus-branch model. A label is the name if that is unique, and `key` keeps the identifier."""
    levels = network.get_voltage_levels()
    buses = _read_buses(network, levels)
    limits = _read_limits(inspection, network, limit_set, set_names)
    branches, links = _read_branches(network, levels["nominal_v"], limits), read_links(network)
    emulating = _emulating_links(inspection, network, links, branches)
    branches = _labelled(pd.concat([branches, emulating]) if len(emulating) else branches)
    units, links = _labelled(_read_units(inspection, network, buses)), _labelled(links.drop(emulating.index))
    as_lines = branches[branches["key"].isin(emulating.index)]
    others = _other_sources(network, buses)
    if "link" in others:
        owners = [*("hvdc:" + links.index), *("line:" + as_lines.index)]
        others["owner"] = others["link"].map(pd.Series(owners, [*links["key"], *as_lines["key"]]))
    if "absorbs" in others:  # an inverter carries what is left after the losses
        link = links.set_axis(links["key"].tolist()).reindex(others["link"]).set_axis(others.index)
        receives = others["bus"] == link["end"].where(link["schedule"] >= 0, link["start"])
        others.loc[receives & others["absorbs"].notna(), "reactive"] = others["absorbs"] * link["loss"]
    sources = units.assign(owner="generator:" + units.index.astype(str))
    sources = pd.concat([sources, others]) if len(others) else sources
    buses = _labelled(buses)
    label = dict(zip(buses["key"], buses.index, strict=True))
    aliases = {"bus": _by_key(buses) | _bus_aliases(network, label), "line": _line_aliases(network, branches)}
    aliases |= {"generator": _by_key(units), "hvdc": _by_key(links)}
    aliases["emulating"] = {word: (line,) for line, key in as_lines["key"].items() for word in (line, key)}
    branches, units, links, sources = (with_buses_as(table, label) for table in (branches, units, links, sources))
    remote, boundary = sources.index[sources["remote"].eq(True)], network.get_boundary_lines_generation()
    holding = boundary.index[boundary["voltage_regulator_on"].astype(bool)]
    departures = (
        ("", remote, "regulates another bus, and here holds its own at the file's voltage."),
        ("link ", as_lines.index, "carries its DC flow, and does not follow the AC angles."),
        ("line ", holding, "the voltage control at its boundary point is left out."),
    )
    notes = tuple(f"{kind}{listing(culprits)}: {note}" for kind, culprits, note in departures if len(culprits))
    return BusBranch(buses, branches, units, links, sources, aliases, notes, tuple(_link_ranges(as_lines)))


def with_buses_as(table: pd.DataFrame, new_name: Mapping[str, str] | pd.Series) -> pd.DataFrame:
    """From pypowsybl's identifiers of buses to their labels, or back."""
    return table.assign(**{end: table[end].map(new_name) for end in ("bus", "start", "end") if end in table})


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


def _read_branches(network: Any, kv: pd.Series, limits: pd.DataFrame) -> pd.DataFrame:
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
    for name in _RATINGS:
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
    """Each phase shifter's range, taps, and reactance by tap. A step's ratio counts in that, as in a DC power flow."""
    steps, by_tap = tap_steps(network), {}
    steps = steps.assign(factor=(1 + steps["x"] / 100) / steps["rho"], degrees=0 - steps["alpha"])
    for key, taps in steps.sort_values("degrees").groupby("branch"):
        if np.ptp(taps["factor"]) > 0:
            present = taps["factor"][taps["position"] == taps["tap"]].item()
            by_tap[key] = tuple(zip(taps["degrees"], reactance[key] * taps["factor"] / present, strict=True))
    angles = steps[steps["oltc"].astype(bool)].groupby("branch")["degrees"]
    ranges = {"least_shift": angles.min(), "most_shift": angles.max()}
    tables = {key: tuple(zip(taps["position"], taps["degrees"], strict=True)) for key, taps in steps.groupby("branch")}
    by_branch = {"reactance_by_tap": by_tap, "tap_table": tables}
    return pd.DataFrame(ranges | {name: pd.Series(pairs, dtype=object) for name, pairs in by_branch.items()})


def _ratings(limits: pd.DataFrame, branches: pd.DataFrame, end: str) -> pd.DataFrame:
    """The tightest limits at one end, in MW. Amperes count at the nominal voltage."""
    wanted = branches[[f"owner{end}", f"side{end}", f"kv{end}"]].set_axis([*_END, "kv"], axis=1)
    keys = dict.fromkeys(_END, object)
    at_end = wanted.rename_axis("branch").reset_index().astype(keys).merge(limits.astype(keys), on=_END)
    at_end["by_current"] = at_end["type"] == "CURRENT"
    at_end[_RATINGS] = at_end[_RATINGS].mul(np.where(at_end["by_current"], np.sqrt(3) * at_end["kv"] / 1000, 1), axis=0)
    grouped = at_end.sort_values("rating").groupby("branch")
    tightest = grouped[_RATINGS].min().reindex(branches.index).astype(float)
    return tightest.assign(by_current=grouped["by_current"].first().reindex(branches.index, fill_value=False))


def _read_limits(inspection: Inspection, network: Any, wanted: str | None, names: Mapping[str, str]) -> pd.DataFrame:
    """By owner, side, type and set: the permanent limit, and the temporary ones that last longest and shortest.

    `wanted` is `network.limit_set`, and `names` gives the sets' names where those are not their identifiers.
    """
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    limits = _in_force(inspection, network, limits[limits["value"] < _NO_LIMIT], wanted, names)
    keys, seconds = [*_END, "type", "group_name"], limits["acceptable_duration"]
    temporary = limits[(seconds > 0) & ~limits["fictitious"].astype(bool)].sort_values("acceptable_duration")
    permanent, by_duration = limits[seconds < 0].groupby(keys)["value"].min(), temporary.groupby(keys)["value"]
    table = pd.DataFrame({"rating": permanent, "rating_b": by_duration.last(), "rating_c": by_duration.first()})
    table["rating"] = table["rating"].fillna(table["rating_b"])
    return table.assign(**{name: table[name].fillna(table["rating"]) for name in _RATINGS[1:]}).reset_index()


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


def _emulating_links(inspection: Inspection, network: Any, links: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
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


def _link_ranges(lines: pd.DataFrame) -> Iterator[Interface]:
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


def _read_buses(network: Any, levels: pd.DataFrame) -> pd.DataFrame:
    """The buses of the bus view, then the star points and the boundary points."""
    view = network.get_buses(all_attributes=True)
    level = levels.loc[view["voltage_level_id"]].set_axis(view.index)
    station, kv = level["substation_id"], level["nominal_v"]
    stations, places = network.get_substations(), network.get_extensions("substationPosition")
    buses = pd.DataFrame({"name": _bus_names(view, level, stations["name"]), "kv": kv, "voltage": view["v_mag"] / kv})
    buses["lowest"], buses["highest"] = level["low_voltage_limit"] / kv, level["high_voltage_limit"] / kv
    buses["region"] = station.map(stations["country"])
    buses["longitude"], buses["latitude"] = station.map(places["longitude"]), station.map(places["latitude"])

    def total(table: pd.DataFrame, column: str) -> pd.Series:
        """The sum by bus. It is infinite where a part is missing, so that the bus is refused."""
        sums = table.groupby("bus_id")[column].sum().mask(table[column].isna().groupby(table["bus_id"]).any(), np.inf)
        return sums.reindex(view.index, fill_value=0.0)

    loads, shunts = network.get_loads(), network.get_shunt_compensators()
    buses["load"] = total(loads, "p0") + view["fictitious_p0"].fillna(0)
    buses["reactive_load"] = total(loads, "q0") + view["fictitious_q0"].fillna(0)
    buses["conductance"] = total(shunts.fillna({"g": 0}), "g") * kv**2
    buses["shunt"] = 0.0  # as in pypowsybl's DC load flow
    buses["susceptance"] = total(shunts, "b") * kv**2
    parts = [buses, _star_points(network, buses), _boundary_points(network, buses)]
    return pd.concat([part.dropna(axis=1, how="all") for part in parts if len(part)] or [buses])


def _bus_names(view: pd.DataFrame, level: pd.DataFrame, stations: pd.Series) -> list[str]:
    """Named after their substation or voltage level where the file names that, since CGMES identifiers are opaque."""
    station_name = stations[stations != stations.index].to_dict()
    places = zip(view["voltage_level_id"], level["name"], level["substation_id"], level["nominal_v"], strict=True)
    names = [
        f"{station_name[station]} {kv:g} kV" if station_name.get(station) else name * (name != key)
        for key, name, station, kv in places
    ]
    uses = Counter(names)
    numbers = {name: count(1) for name in uses if name and uses[name] > 1}
    return [f"{name} #{next(numbers[name])}" if name in numbers else name for name in names]


def _beside(buses: pd.DataFrame, neighbour: pd.Series, shape: str, name: pd.Series) -> pd.DataFrame:
    """A bus for each element that is connected, in its neighbour's region and place, and named after it."""
    neighbour = neighbour[neighbour.isin(buses.index)]
    shared = buses.loc[neighbour, ["region", "longitude", "latitude"]].set_axis(neighbour.index)
    return shared.assign(name=[shape.format(name[key] or key) for key in neighbour.index])


def _star_points(network: Any, buses: pd.DataFrame) -> pd.DataFrame:
    table = network.get_3_windings_transformers()
    neighbour = table["bus1_id"]
    for side in "23":
        neighbour = neighbour.where(neighbour != "", table[f"bus{side}_id"])
    return _beside(buses, neighbour, "{}", table["name"]).assign(is_star=True)


def _boundary_points(network: Any, buses: pd.DataFrame) -> pd.DataFrame:
    table, generation = network.get_boundary_lines(), network.get_boundary_lines_generation()
    table = table[~table["paired"]]
    supply = generation.reindex(table.index)[["target_p", "target_q"]].astype(float).fillna(0)
    points = _beside(buses, table["bus_id"], "end of {}", table["name"])
    drawn = {"load": table["p0"] - supply["target_p"], "reactive_load": table["q0"] - supply["target_q"]}
    return points.assign(**{name: values.fillna(np.inf).loc[points.index] for name, values in drawn.items()})


def _finite(values: pd.Series) -> pd.Series:
    return values.mask(values.abs() >= _NO_LIMIT, np.sign(values) * np.inf)


def _regulation(table: pd.DataFrame, buses: pd.DataFrame, holds: pd.Series) -> dict[str, pd.Series]:
    """A source that regulates another bus holds its own at the file's voltage, or else at the same per-unit value."""
    target = table["target_v"] / table["regulated_bus_id"].map(buses["kv"]).astype(float)
    remote = holds & (table["regulated_bus_id"] != table["bus_id"]) & (table["bus_id"] != "")
    solved = table["bus_id"].map(buses.get("voltage", {})).astype(float)
    voltage = target.mask(remote & solved.notna(), solved).where(holds)
    return {"bus": table["bus_id"], "voltage": voltage, "reactive": table["target_q"], "remote": remote}


def _reactive_range(network: Any, table: pd.DataFrame) -> dict[str, pd.Series]:
    points = network.get_reactive_capability_curve_points().sort_values("p")[["p", "min_q", "max_q"]]
    curves = pd.Series({key: curve.to_numpy().T for key, curve in points.groupby(level=0)}, dtype=object)
    at_target = {"least": _finite(table["min_q_at_target_p"]), "most": _finite(table["max_q_at_target_p"])}
    return at_target | {"curve": curves.reindex(table.index)}


def _read_units(inspection: Inspection, network: Any, buses: pd.DataFrame) -> pd.DataFrame:
    """Generators and batteries. A disconnected generator has a bus only if its voltage level has just one."""
    table, batteries = network.get_generators(all_attributes=True), network.get_batteries()
    control = network.get_extensions("activePowerControl").reindex(table.index)
    resting = (table["target_p"] == 0) & (table["min_p"] > 0) & ~table["condenser"] & (table["bus_id"] != "")
    problem = "is set to 0, below its least output, so it counts as off."
    inspection.warn(Code.GRID, "generator", table.index[resting], problem)
    levels = network.get_buses()["voltage_level_id"].drop_duplicates(keep=False)
    only_bus = table["voltage_level_id"].map(pd.Series(levels.index, levels.to_numpy()))
    units = pd.DataFrame(
        {
            "name": table["name"],
            "on": (table["bus_id"] != "") & ~resting,
            "schedule": table["target_p"],
            "minimum": np.fmax(_finite(table["min_p"]), control["min_target_p"].astype(float)),
            "maximum": np.fmin(_finite(table["max_p"]), control["max_target_p"].astype(float)),
            "participation": control["participation_factor"].where(control["participate"].eq(True)).astype(float),
            "carrier": table["energy_source"],
            **_regulation(table, buses, table["voltage_regulator_on"]),
            **_reactive_range(network, table),
            "bus": table["bus_id"].where(table["bus_id"] != "", only_bus),
        }
    )
    # An equivalent stands for a grid beyond the model, which the study cannot dispatch.
    equivalent = table.index[table.reindex(columns=["CGMES.originalClass"]).iloc[:, 0] == "EquivalentInjection"]
    problem = "is an equivalent injection, so it is held at its set-point."
    inspection.warn(Code.GRID, "generator", table["name"][equivalent], problem)
    for column in ("minimum", "maximum"):
        units.loc[equivalent, column] = table.loc[equivalent, "target_p"]
    units = _without_invented_limits(inspection, units, network.source_format)
    if batteries.empty:
        return units
    problem = "the file gives no energy, so it is a generator that is held at its set-point."
    inspection.warn(Code.GRID, "battery", batteries.index[batteries["bus_id"] != ""], problem)
    fixed = dict.fromkeys(("schedule", "minimum", "maximum"), batteries["target_p"])
    stores = {"name": batteries["name"], "bus": batteries["bus_id"], "reactive": batteries["target_q"], **fixed}
    return pd.concat([units, pd.DataFrame(stores).assign(on=True, remote=False)])


def _without_invented_limits(inspection: Inspection, units: pd.DataFrame, source_format: str) -> pd.DataFrame:
    limits = units[["minimum", "maximum"]]
    invented = limits.abs() == _INVENTED_LIMIT.get(source_format, np.nan)
    inspection.warn(
        Code.GRID,
        "generator",
        shown(units[invented.any(axis=1) & units["on"]]),
        "the file leaves a limit of its output blank, so its set-point is that limit. To free it, give `minimum` and "
        "`maximum` in a [[generator]] entry.",
    )
    clamped = limits.mask(invented, units["schedule"], axis=0)
    least = clamped["minimum"].mask(invented["minimum"], clamped.min(axis=1))
    return units.assign(minimum=least, maximum=clamped["maximum"].mask(invented["maximum"], clamped.max(axis=1)))


def read_links(network: Any) -> pd.DataFrame:
    table = network.get_hvdc_lines()
    kinds = (network.get_vsc_converter_stations(), network.get_lcc_converter_stations())
    stations = pd.concat([kind[["bus_id", "loss_factor"]] for kind in kinds])
    first, second = (stations.loc[table[f"converter_station{end}_id"]].set_axis(table.index) for end in "12")
    forward, sent = table["converters_mode"] == FORWARD, table["target_p"]
    rectified = sent * (1 - first["loss_factor"].where(forward, second["loss_factor"]) / 100)
    arriving = rectified - table["r"] * (rectified / table["nominal_v"]) ** 2
    received = arriving * (1 - second["loss_factor"].where(forward, first["loss_factor"]) / 100)
    made_up = np.isclose(table["max_p"], _INVENTED_RANGE.get(network.source_format, np.nan) * sent, rtol=1e-6)
    most = _finite(table["max_p"]).mask(made_up)
    allowed = network.get_extensions("hvdcOperatorActivePowerRange").reindex(table.index).astype(float)
    columns = {"name": table["name"], "start": first["bus_id"], "end": second["bus_id"], "loss": sent - received}
    return pd.DataFrame(columns).assign(
        schedule=sent.where(forward, -sent),
        minimum=-np.fmin(most, allowed["opr_from_cs2_to_cs1"]),
        maximum=np.fmin(most, allowed["opr_from_cs1_to_cs2"]),
    )


def _other_sources(network: Any, buses: pd.DataFrame) -> pd.DataFrame:
    """Converters, with the identifier of their `link`, and static var compensators."""
    vsc = network.get_vsc_converter_stations(all_attributes=True)
    lcc = network.get_lcc_converter_stations(all_attributes=True)
    svc = network.get_static_var_compensators(all_attributes=True)
    svc = svc[svc["regulating"].astype(bool)]
    square = svc["bus_id"].map(buses["kv"]).astype(float) ** 2
    parts = [
        {"link": vsc["hvdc_line_id"], **_regulation(vsc, buses, vsc["voltage_regulator_on"])}
        | _reactive_range(network, vsc),
        {"link": lcc["hvdc_line_id"], "bus": lcc["bus_id"], "absorbs": np.tan(np.arccos(lcc["power_factor"].abs()))},
        # A compensator's set-point counts as drawn.
        _regulation(svc.assign(target_q=-svc["target_q"]), buses, svc["regulation_mode"] == "VOLTAGE")
        | {"least": svc["b_min"] * square, "most": svc["b_max"] * square},
    ]
    frames = [frame for frame in map(pd.DataFrame, parts) if len(frame)]
    return pd.concat(frames) if frames else pd.DataFrame()
