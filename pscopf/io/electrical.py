"""The tables that an AC power flow needs, and the DC case that follows from an operator's model in such tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Floats, Generators, Labels, Lines, Links, Network, labels
from pscopf.io.components import BASE_MVA, as_farms, of_carriers, share_of_branch
from pscopf.io.inspection import SMALL_REACTANCE, Inspection
from pscopf.study.schema import Interface, PhaseShifter

# Each table's columns, with the value that a reader need not give.
BUS = {
    "load": 0.0,  # the file's own MW, with which `reactive_load` scales
    "reactive_load": 0.0,
    "by_current": 0j,  # the MVA of that load which goes with the voltage
    "by_impedance": 0j,  # and with its square
    "conductance": 0.0,  # MW drawn at 1 per unit
    "shunt": 0.0,  # the MW that the DC model draws in its place
    "susceptance": 0.0,  # MVAr supplied at 1 per unit
    "lowest": np.nan,  # voltage limits, in per unit
    "highest": np.nan,
    "lowest_after": np.nan,  # after an outage, where they differ
    "highest_after": np.nan,
}
# In per unit on 100 MVA, as in MATPOWER: the tap is at the from-bus, and both shunts are behind it.
BRANCH = {"r": 0.0, "x": np.nan, "tap": 1.0, "from_shunt": 0j, "to_shunt": 0j, "by_current": False}
BRANCH |= {"from_rated": 1.0, "to_rated": 1.0}  # the voltage at which a limit on current gives the rating; 0 for none
BRANCH |= {"is_link": False}  # a DC link that emulates a line
# Whatever supplies reactive power.
SOURCE = {
    "owner": "",  # such as "generator:3"; it supplies nothing while its owner is off or lost
    "bus": "",
    "voltage": np.nan,  # what it holds its bus at, or NaN when it supplies `reactive`
    "reactive": 0.0,
    "least": -np.inf,
    "most": np.inf,
    "curve": "",  # rows of MW, and of the least and most MVAr at each, in place of those two
    "absorbs": 0.0,  # MVAr for each MW of its link, at a line-commutated converter
}
Notes = tuple[str, ...]  # where the AC model departs from the file
# What a `BusBranch` holds besides, for the DC model.
_BUS = BUS | {"name": "", "on": True, "region": "", "longitude": np.nan, "latitude": np.nan, "is_star": False}
_RATINGS = dict.fromkeys(("rating", "rating_b", "rating_c"), np.nan)  # NaN: none is given
_SHIFTS = {"shift": 0.0, "least_shift": np.nan, "most_shift": np.nan}  # degrees
# Pairs of degrees and reactance, where that varies: one for each tap, or the corners of a curve.
_BY_ANGLE = {"reactance_by_tap": "", "reactance_by_shift": ""}
_USUAL_TAPS = 33  # along such a curve
_BRANCH = BRANCH | _RATINGS | _SHIFTS | _BY_ANGLE | {"name": "", "on": True, "circuit": ""}
_BRANCH |= {"tap_table": ""}  # pairs of a position and its degrees
_RANGE = {"name": "", "on": True, "schedule": np.nan, "minimum": np.nan, "maximum": np.nan}
_UNIT = _RANGE | {"participation": 0.0, "carrier": ""}
_LINK = _RANGE | {"loss": 0.0}  # a link with no range is held at its schedule
_ROUND_OFF = 1e-12  # per unit; what is left of a star's leg whose reactance is zero


class Electrical:
    """Buses and branches are indexed by the case's labels, as text. Direct-current lines are absent."""

    def __init__(self, buses: pd.DataFrame, branches: pd.DataFrame, sources: pd.DataFrame, notes: Notes = ()) -> None:
        self.buses = complete(buses.set_axis(buses.index.astype(str)), BUS)
        self.branches = complete(branches.set_axis(branches.index.astype(str)), BRANCH)
        self.sources = complete(sources.reset_index(drop=True), SOURCE).astype({"bus": str})
        self.notes = notes


@dataclass(frozen=True, eq=False)
class ElectricalCase(Case):
    """A case that carries its AC model, because its reader builds the DC model from that."""

    electrical: Electrical | None = None


def complete(table: pd.DataFrame, defaults: Mapping[str, object]) -> pd.DataFrame:
    """Exactly these columns, with their defaults wherever a value is absent."""
    columns = {}
    for name, default in defaults.items():
        column = table[name] if name in table else pd.Series(default, index=table.index)
        columns[name] = column.where(column.notna(), default).astype(object if default == "" else type(default))
    return pd.DataFrame(columns, index=table.index)


def open_ended(branches: pd.DataFrame, count: int) -> NDArray[np.complex128]:
    """By bus, the admittance in MVA of the branches whose other `start` or `end` is -1."""
    series, drawn = branches["r"] + 1j * branches["x"], np.zeros(count, dtype=complex)
    for bus, other, near, far, tap in (
        ("start", "end", "from_shunt", "to_shunt", branches["tap"]),
        ("end", "start", "to_shunt", "from_shunt", 1),
    ):
        admittance = BASE_MVA * (branches[near] + branches[far] / (1 + series * branches[far])) / tap**2
        hangs = (branches[bus] >= 0) & (branches[other] < 0)
        np.add.at(drawn, branches[bus][hangs].to_numpy(np.intp), admittance[hangs].to_numpy(complex))
    return drawn


def by_circuit(branches: pd.DataFrame, lines: Lines, keys: Labels) -> pd.DataFrame:
    """Split whole branches into the circuits that `lines` has of them. `keys` gives each circuit's branch."""
    known = pd.Index(keys).isin(branches.index)
    table, share = complete(branches, BRANCH).loc[keys[known]], share_of_branch(lines, keys)[known]
    series = {name: table[name] * (1 / share) for name in ("r", "x")}
    shunts = {name: table[name] * share for name in ("from_shunt", "to_shunt")}
    return table.assign(**series, **shunts).set_axis(lines.label[known])


@dataclass(frozen=True, eq=False)
class BusBranch:
    """Branches and links name their buses in `start` and `end`, and units and sources in `bus`.

    Whatever names a bus that is absent or not `on` is out of service.
    """

    buses: pd.DataFrame
    branches: pd.DataFrame
    units: pd.DataFrame
    links: pd.DataFrame
    sources: pd.DataFrame
    aliases: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    notes: Notes = ()
    interfaces: tuple[Interface, ...] = ()


def case_of(inspection: Inspection, name: str, model: BusBranch, wind_carriers: tuple[str, ...] = ()) -> ElectricalCase:
    tables = {"bus": model.buses, "line": model.branches, "generator": model.units, "hvdc": model.links}
    for kind, table in tables.items():
        inspection.refuse(kind, table.index[table.index.duplicated()], "is listed twice. Give each its own identifier.")
    every_bus = complete(model.buses, _BUS)
    buses = every_bus[every_bus["on"]]
    if buses.empty:
        inspection.fail("the grid has no bus in service. Put one in service.")
    every_branch = _placed(model.branches, _BRANCH, buses, "start", "end")
    branches, links = _in_service(every_branch), _in_service(_placed(model.links, _LINK, buses, "start", "end"))
    units = _placed(model.units, _UNIT, buses, "bus")
    running, idle = (units[(units["on"] == state) & (units["bus"] >= 0)] for state in (True, False))
    lines, generators = inspection.without_loops("line", _lines(inspection, branches)), _units(running)
    limits = generators.minimum, generators.maximum
    inspection.limits("generator", generators.label, ("its least output", "its most output"), *limits)
    inspection.finite("generator", generators.label, "its set-point", generators.schedule)
    wind = of_carriers(inspection, labels(running["carrier"]), wind_carriers, "energy source")
    network = Network(
        name,
        _buses(inspection, buses, links),
        lines,
        generators.take(~wind),
        links=inspection.without_loops("link", _links(inspection, links)),
        farms=as_farms(inspection, generators.take(wind), generators.schedule[wind], generators.maximum[wind]),
    )
    kept = {"bus": buses.index, "line": lines.label, "generator": [*running.index, *idle.index]}
    kept["hvdc"] = network.links.label
    absent = {kind: tuple(map(str, table.index[~table.index.isin(kept[kind])])) for kind, table in tables.items()}
    # A unit that is switched off may hold any numbers.
    sound = (idle["minimum"] <= idle["maximum"]).to_numpy()
    # The charging of a branch that is open at one end adds to the shunt of the bus at its other end.
    drawn = open_ended(every_branch[every_branch["on"] & ~every_branch["is_link"]], len(buses))
    charged = buses.assign(conductance=buses["conductance"] + drawn.real, susceptance=buses["susceptance"] + drawn.imag)
    taps, tables = dict(_taps(branches.loc[lines.label])), branches.loc[lines.label, "tap_table"]
    tap_tables = {str(label): tuple(np.array(table, float).T) for label, table in tables[tables != ""].items()}
    return ElectricalCase(
        network,
        idle=replace(_units(idle.assign(schedule=0.0)), linear=np.where(sound, 0, np.nan)),
        regions=labels(buses["region"] if (buses["region"] != "").any() else ()),
        out_of_service=absent,
        aliases=model.aliases,
        has_costs=False,
        carriers=dict(zip(labels(running.index), labels(running["carrier"]), strict=True)),
        star_points=tuple(np.flatnonzero(buses["is_star"]).tolist()),
        phase_shifters=_shifters(branches.loc[lines.label]),
        interfaces=model.interfaces,
        taps=taps,
        tap_tables=tap_tables,
        electrical=Electrical(charged, branches, model.sources, model.notes),
    )


def _taps(branches: pd.DataFrame) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    for label, branch in branches[(branches[list(_BY_ANGLE)] != "").any(axis=1)].iterrows():
        degrees, reactance = np.array(branch["reactance_by_tap"] or branch["reactance_by_shift"]).T
        if not branch["reactance_by_tap"]:
            least, most = np.nan_to_num([branch["least_shift"], branch["most_shift"]], nan=branch["shift"])
            taps = np.union1d(degrees, np.linspace(least, most, _USUAL_TAPS))
            degrees, reactance = taps, np.interp(taps, degrees, reactance)
        yield str(label), (degrees, BASE_MVA / (np.where(reactance == 0, SMALL_REACTANCE, reactance) * branch["tap"]))


def _placed(table: pd.DataFrame, defaults: dict[str, Any], buses: pd.DataFrame, *ends: str) -> pd.DataFrame:
    """With the positions of the buses in these columns, and -1 for a bus that is absent or off."""
    positions = {end: buses.index.get_indexer(table.get(end, [])) for end in ends}
    return complete(table, defaults).assign(**positions)


def _in_service(placed: pd.DataFrame) -> pd.DataFrame:
    return placed[placed["on"] & (placed["start"] >= 0) & (placed["end"] >= 0)]


def _columns(table: pd.DataFrame, *names: str) -> list[Any]:
    return [table[name].to_numpy(copy=True) for name in names]


def _buses(inspection: Inspection, buses: pd.DataFrame, links: pd.DataFrame) -> Buses:
    label = buses.index.to_numpy() if buses.index.dtype.kind == "i" else labels(buses.index)
    load, shunt, x, y = _columns(buses, "load", "shunt", "longitude", "latitude")
    np.add.at(shunt, np.where(links["schedule"] >= 0, links["end"], links["start"]), links["loss"].to_numpy())
    problem = "its losses at the file's set-point count as fixed demand at the receiving bus, since links are lossless."
    inspection.warn(Code.GRID, "link", links.index[links["loss"] != 0], problem)
    inspection.finite("bus", label, "the demand", load + shunt)
    return Buses(label, labels(buses["name"]), load, shunt, x=x, y=y)


def _lines(inspection: Inspection, branches: pd.DataFrame) -> Lines:
    label, name, unlimited = labels(branches.index), labels(branches["name"]), np.full(len(branches), np.inf)
    start, end, degrees = _columns(branches, "start", "end", "shift")
    permanent = branches["rating"].fillna(np.inf)
    a, b, c = (branches[rating].fillna(permanent).to_numpy(copy=True) for rating in _RATINGS)
    inspection.rating("line", label, "a rating", np.minimum.reduce([a, b, c]))
    reactance = (branches["x"] * branches["tap"]).to_numpy()
    susceptance = inspection.susceptance("line", label, np.where(abs(reactance) < _ROUND_OFF, 0, reactance), BASE_MVA)
    shift = inspection.finite("line", label, "the phase shift", np.radians(degrees))
    circuit = labels(branches["circuit"])
    return Lines(label, name, start, end, susceptance, shift, a, b, c, -unlimited, unlimited, circuit)


def _shifters(branches: pd.DataFrame) -> tuple[PhaseShifter, ...]:
    """Each range includes the present angle, so that leaving a shifter alone is always allowed."""
    movable = branches[branches["least_shift"] < branches["most_shift"]]
    return tuple(
        PhaseShifter(line=label, minimum=min(least, shift), maximum=max(most, shift))
        for label, shift, least, most in movable[list(_SHIFTS)].itertuples()
    )


def _units(units: pd.DataFrame) -> Generators:
    own = {name: units[name].to_numpy(copy=True) for name in ("bus", "minimum", "maximum", "participation", "schedule")}
    return Generators.costless(labels(units.index), labels(units["name"]), **own)


def _links(inspection: Inspection, links: pd.DataFrame) -> Links:
    label = labels(links.index)
    schedule = inspection.finite("link", label, "its set-point", links["schedule"].to_numpy(copy=True))
    has_no_range = (links["minimum"].isna() | links["maximum"].isna()).to_numpy()
    inspection.warn(
        Code.GRID,
        "link",
        label[has_no_range],
        "the file gives no range of power, so it is held at its set-point. To free it, take it out of service in "
        "the file and add it to the study as [[hvdc]].",
    )
    least, most = (np.where(has_no_range, schedule, links[name]) for name in ("minimum", "maximum"))
    inspection.limits("link", label, ("its least flow", "its most flow"), least, most)
    start, end = _columns(links, "start", "end")
    return Links(label, labels(links["name"]), start, end, least, most, schedule)
