"""A case with the study's changes made: scaling, farms, links and participation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Farms, Floats, Generators, Links, Network, labels
from pscopf.grid.topology import Topology, describe_area, find_topology
from pscopf.study.schema import Control, NetworkSettings, Study


def assemble(case: Case, study: Study) -> tuple[Network, Topology]:
    """The network that the study describes. Errors name the study's key; the caller adds its file."""
    network = _with_links(_with_farms(case, study), study)
    network = _scaled(network, case, study.network)
    topology = find_topology(network)
    _require_supply(network, topology)
    weights = _participation(network, topology, study.control)
    return replace(network, generators=replace(network.generators, participation=weights)), topology


def _scaled(network: Network, case: Case, settings: NetworkSettings) -> Network:
    lines, units, scale = network.lines, network.generators, settings.rating_scale
    load = network.buses.load.copy()
    for region, total in settings.region_load.items():
        inside = case.regions == region
        if not inside.any() or load[inside].sum() <= 0:
            known = listing(dict.fromkeys(case.regions)) or "none"
            raise InputError(f"network.region_load: the case has no load in region '{region}'. Its regions: {known}.")
        load[inside] *= total / load[inside].sum()
    minimum = units.minimum.copy()
    minimum[minimum > 0] *= settings.minimum_output_scale
    return replace(
        network,
        buses=replace(network.buses, load=load * settings.load_scale),
        generators=replace(units, minimum=minimum),
        lines=replace(
            lines, rating=lines.rating * scale, rating_b=lines.rating_b * scale, rating_c=lines.rating_c * scale
        ),
    )


def _bus_positions(buses: Buses, wanted: Sequence[tuple[str, int | str]]) -> np.ndarray:
    """Positions of the buses that (study key, label) pairs ask for."""
    known = {str(label): at for at, label in enumerate(buses.label)} if wanted else {}
    for key, label in wanted:
        if str(label) not in known:
            hint = suggestion(label, known) if isinstance(label, str) else ""
            raise InputError(f"{key}: the case has no bus {label} in service. Its buses are {listing(known)}.{hint}")
    return np.array([known[str(label)] for _, label in wanted], dtype=np.intp)


def _unit_position(units: Generators, key: str, wanted: int | str) -> int:
    """A generator by its label, or else by the name that the file gives it."""
    for column in (units.label, units.name):
        found = np.flatnonzero(column == str(wanted))
        if len(found) == 1:
            return int(found[0])
        if len(found) > 1:
            raise InputError(f"{key}: generators {listing(units.label[found])} are all named '{wanted}'. Use a label.")
    hint = suggestion(str(wanted), [*units.label, *units.name]) or f" Its generators are {listing(units.label)}."
    raise InputError(f"{key}: the case has no generator '{wanted}'.{hint}")


def _require_unique(key: str, names: Sequence[object], what: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{key}: {what} '{repeated[0]}' is used twice. Give each its own.")


def _with_farms(case: Case, study: Study) -> Network:
    network = case.network
    units = network.generators.join(case.idle)
    placed = [(f"wind.{farm.name}.bus", farm.bus) for farm in study.wind if farm.bus is not None]
    new_buses = iter(_bus_positions(network.buses, placed))
    buses, capacities, converted = [], [], []
    for farm in study.wind:
        capacity = farm.capacity
        if farm.generator is None:
            buses.append(next(new_buses))
        else:
            converted.append(_unit_position(units, f"wind.{farm.name}.generator", farm.generator))
            buses.append(units.bus[converted[-1]])
            capacity = capacity or units.maximum[converted[-1]]
            if not farm.forecast <= capacity < np.inf or capacity <= 0:
                raise InputError(
                    f"wind.{farm.name}: the generator's maximum, {capacity:g} MW, cannot be the capacity for a "
                    f"forecast of {farm.forecast:g} MW. Give `capacity`."
                )
        capacities.append(capacity)
    added = Farms(
        label=labels(farm.name for farm in study.wind),
        bus=np.array(buses, dtype=np.intp),
        forecast=np.array([farm.forecast for farm in study.wind], dtype=float),
        capacity=np.array(capacities, dtype=float),
    )
    farms = network.farms.join(added)
    _require_unique("wind", farms.label.tolist(), "the name")
    _require_unique("wind", units.label[converted].tolist(), "generator")

    kept = ~np.isin(np.arange(len(network.generators)), converted)
    segments = network.segments.take(kept[network.segments.generator])
    segments = replace(segments, generator=(np.cumsum(kept) - 1)[segments.generator])
    return replace(network, generators=network.generators.take(kept), segments=segments, farms=farms)


def _with_links(network: Network, study: Study) -> Network:
    capacity = np.array([link.capacity for link in study.hvdc], dtype=float)
    added = Links(
        label=labels(link.name for link in study.hvdc),
        name=labels("" for _ in study.hvdc),
        from_bus=_bus_positions(network.buses, [(f"hvdc.{h.name}.from_bus", h.from_bus) for h in study.hvdc]),
        to_bus=_bus_positions(network.buses, [(f"hvdc.{h.name}.to_bus", h.to_bus) for h in study.hvdc]),
        minimum=-capacity,
        maximum=capacity,
    )
    links = network.links.join(added)
    _require_unique("hvdc", links.label.tolist(), "the name (the case's own links count too)")
    return replace(network, links=links)


def _require_supply(network: Network, topology: Topology) -> None:
    """An area with neither a generator nor a link has nothing that could balance it."""
    area, links, farms, count = topology.area, network.links, network.farms, len(topology.reference)
    controlled = np.isin(np.arange(count), area[np.concatenate([network.generators.bus, links.from_bus, links.to_bus])])
    short = np.bincount(area, network.demand, count) - np.bincount(area[farms.bus], farms.forecast, count)
    for stranded in np.flatnonzero(~controlled & (np.abs(short) > 1e-9)).tolist():
        what = "demand and no supply" if short[stranded] > 0 else "surplus and nowhere to send it"
        raise InputError(
            f"{network.name}: {describe_area(network, topology, stranded)} has {abs(short[stranded]):g} MW of {what}. "
            "Connect it with a line or a link, or take its buses out of service."
        )
    if not len(network.generators):
        raise InputError(f"{network.name}: no generator is in service, so there is nothing to dispatch.")


def _participation(network: Network, topology: Topology, control: Control) -> Floats:
    units = network.generators
    if isinstance(control.participation, dict):
        weights = np.zeros(len(units))
        named = [_unit_position(units, "control.participation", unit) for unit in control.participation]
        _require_unique("control.participation", units.label[named].tolist(), "generator")
        weights[named] = list(control.participation.values())
        return weights
    if control.participation == "case":
        if not units.participation.any() or not (units.participation >= 0).all():
            raise InputError(
                f"control.participation: the factors (APF) in {network.name} are all 0, or some are negative. "
                'Use "range", "equal" or a table of weights.'
            )
        return units.participation
    area_demand = np.bincount(topology.area, network.demand)[topology.area[units.bus]]
    maximum = np.where(np.isinf(units.maximum), area_demand, units.maximum)
    minimum = np.where(np.isinf(units.minimum), -area_demand, units.minimum)
    span = np.where(units.maximum > 0, np.maximum(maximum - minimum, 0.0), 0.0)
    return span if control.participation == "range" else (span > 0).astype(float)
