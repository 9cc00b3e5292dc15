"""pypowsybl's buses with what they draw, its units and HVDC lines, and whatever supplies reactive power."""

from collections import Counter
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.powsybl.branches import NO_LIMIT
from pscopf.io.powsybl.files import shown

FORWARD, BACKWARD = "SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"
# These formats hold no range for a link, and pypowsybl makes one up as a multiple of the set-point.
_INVENTED_RANGE = {"CGMES": 1.2, "PSS/E": 1.2}
# What it puts in place of a unit's limit where these formats give none.
_INVENTED_LIMIT = {"UCTE": 9999, "CGMES": np.inf}


def read_buses(network: Any, levels: pd.DataFrame) -> pd.DataFrame:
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
    return values.mask(values.abs() >= NO_LIMIT, np.sign(values) * np.inf)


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


def read_units(inspection: Inspection, network: Any, buses: pd.DataFrame) -> pd.DataFrame:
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


def other_sources(network: Any, buses: pd.DataFrame) -> pd.DataFrame:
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
