"""What each area needs in order to balance: some supply, and AGC weights."""

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Bools, Floats, Ints, Lines, Network
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.study.schema import Control

_DWARFING = 10  # times the area's demand


def find_areas(lines: Lines, buses: int) -> Ints:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(lines)), (lines.from_bus, lines.to_bus)), shape=(buses, buses))
    return np.asarray(connected_components(graph.tocsr(), directed=False)[1], dtype=np.intp)


def require_supply(network: Network, area: Ints) -> None:
    """An area with no generator, link, shedding or cap has nothing that could balance it."""
    links, farms, count = network.links, network.farms, area.max(initial=-1) + 1

    def has(buses: Ints | Bools) -> Bools:
        return np.bincount(area[buses], minlength=count) > 0

    short = np.bincount(area, network.demand, count) - np.bincount(area[farms.bus], farms.forecast, count)
    relieved = np.where(
        short > 0, has(np.isfinite(network.buses.shedding_price)), has(farms.bus[np.isfinite(farms.curtailment_price)])
    )
    controlled = has(np.concatenate([network.generators.bus, links.from_bus, links.to_bus])) | relieved
    for stranded in np.flatnonzero(~controlled & (np.abs(short) > 1e-9)).tolist():
        what = "demand and no supply" if short[stranded] > 0 else "surplus and nowhere to send it"
        buses = network.buses.label[area == stranded]
        raise InputError(
            f"{network.name}: the area of bus{'es' * (len(buses) > 1)} {listing(buses, 6)} has "
            f"{abs(short[stranded]):g} MW of {what}. Connect it with a line or a link, or take its buses out of "
            "service."
        )
    if not len(network.generators):
        raise InputError(f"{network.name}: no generator is in service, so there is nothing to dispatch.")


def listed_weights(lookup: Lookup, control: Control, may_respond: Bools) -> Floats:
    """The table under `control.participation`, in which the rest get 0; NaN throughout when there is none."""
    units, key = lookup.network.generators, "control.participation"
    if not isinstance(control.participation, dict):
        return np.full(len(units), np.nan)
    named = [lookup.one("generator", unit, key) for unit in control.participation]
    require_unique(key, units.label[named].tolist(), "generator")
    for label in units.label[named][~may_respond[named]]:
        raise InputError(f"{key}: the case has no generator '{label}' that is on and is no store. Remove it.")
    weights = np.zeros(len(units))
    weights[named] = list(control.participation.values())
    return weights


def agc_weights(network: Network, area: Ints, control: Control, given: Floats) -> tuple[Floats, Bools]:
    """The weights, which are `given` where that is not NaN, and the units whose range swamps them."""
    units, unset = network.generators, np.isnan(given)
    demand = np.bincount(area, network.demand)[area[units.bus]]
    maximum = np.where(np.isinf(units.maximum), demand, units.maximum)
    minimum = np.where(np.isinf(units.minimum), -demand, units.minimum)
    span = np.where(units.maximum > 0, np.maximum(maximum - minimum, 0.0), 0.0)
    usual = (span > 0).astype(float) if control.participation == "equal" else span
    weights = np.where(unset, units.participation if control.participation == "case" else usual, given)
    if control.participation == "case" and (not weights.any() or not (weights >= 0).all()):
        raise InputError(
            f"control.participation: the factors (APF) in {network.name} are all 0, or some are negative. "
            'Use "range", "equal" or a table of weights.'
        )
    return weights, unset & (weights > 0) & (demand > 0) & (span > _DWARFING * demand)


def dwarfing_warning(name: str, units: list[str]) -> str:
    return (
        f"{name}: the range of generator {listing(units)} is more than {_DWARFING} times its area's demand, so AGC "
        "may lean on it for nearly every mismatch. If it stands for shed load or a neighbour, give it a real "
        "`maximum`, or `participation = 0`, in a [[generator]] entry."
    )
