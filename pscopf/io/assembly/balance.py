"""How each area balances: its supply, its participation factors, and the losses that a schedule's excess stands for."""

from dataclasses import replace

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.study.schema import Control

_DWARFING = 10  # times the area's demand

_MOST_LOSSES = 0.1  # of an area's demand
_ROUNDING = 1e-3  # MW
_NOTICEABLE = 1e-3  # of the demand; a smaller gap may come from rounding each column


def require_supply(network: Network, area: Ints) -> None:
    """Refuse an area whose imbalance no generator, link, shedding or curtailment can make up."""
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


def listed_factors(lookup: Lookup, control: Control, may_respond: Bools) -> Floats:
    """The participation factors of a table under `control.participation`, and 0 for other units; NaN with no table."""
    units, key = lookup.network.generators, "control.participation"
    if not isinstance(control.participation, dict):
        return np.full(len(units), np.nan)
    named = [lookup.one("generator", unit, key) for unit in control.participation]
    require_unique(key, units.label[named].tolist(), "generator")
    for label in units.label[named][~may_respond[named]]:
        raise InputError(f"{key}: the case has no generator '{label}' that is on and is no store. Remove it.")
    factors = np.zeros(len(units))
    factors[named] = list(control.participation.values())
    return factors


def participation_factors(network: Network, area: Ints, control: Control, of_study: Floats) -> tuple[Floats, Bools]:
    """The participation factors, not yet normalised, and which units have a range so large that it dominates them.

    `of_study` holds the study's factors, and NaN where it gives none.
    """
    units, unset = network.generators, np.isnan(of_study)
    demand = np.bincount(area, network.demand)[area[units.bus]]
    maximum = np.where(np.isinf(units.maximum), demand, units.maximum)
    minimum = np.where(np.isinf(units.minimum), -demand, units.minimum)
    span = np.where(units.maximum > 0, np.maximum(maximum - minimum, 0.0), 0.0)
    usual = (span > 0).astype(float) if control.participation == "equal" else span
    factors = np.where(unset, units.participation if control.participation == "case" else usual, of_study)
    if control.participation == "case" and (not factors.any() or not (factors >= 0).all()):
        raise InputError(
            f"control.participation: the factors (APF) in {network.name} are all 0, or some are negative. "
            'Use "range", "equal" or a table of weights.'
        )
    return factors, unset & (factors > 0) & (demand > 0) & (span > _DWARFING * demand)


def dwarfing_warning(name: str, units: list[str]) -> str:
    return (
        f"{name}: the range of generator {listing(units)} is more than {_DWARFING} times its area's demand, so AGC "
        "may lean on it for nearly every mismatch. If it stands for shed load or a neighbour, give it a real "
        "`maximum`, or `participation = 0`, in a [[generator]] entry."
    )


def is_short(network: Network, area: Ints) -> bool:
    return bool((network.scheduled_excess(area) < -_NOTICEABLE * np.bincount(area, network.demand) - _ROUNDING).any())


def with_losses(network: Network, area: Ints, wanted: bool | None, is_checked: bool) -> tuple[Network, list[Finding]]:
    """If `wanted`, count each area's scheduled excess as AC losses, a fixed demand. None: the study does not say."""
    buses, excess, demand = network.buses, network.scheduled_excess(area), np.bincount(area, network.demand)
    load = buses.load.clip(min=0)
    area_load = np.bincount(area, load)
    losses = np.where((excess > 0) & (excess <= _MOST_LOSSES * demand) & (area_load > 0), excess, 0.0)
    findings = _imbalance(excess - losses * bool(wanted), network.demand, bool(wanted), is_checked)
    if wanted is None and losses.sum() > _NOTICEABLE * demand.sum():
        hint = (
            f"The schedule is {losses.sum():,.1f} MW above a demand of {demand.sum():,.1f} MW, which looks like the "
            "losses of a solved AC power flow. If it is, set schedule.losses = true."
        )
        findings.append(Code.LOSSES.finding(hint))
    if not wanted:
        return network, findings
    by_bus = load * np.divide(losses, area_load, out=np.zeros(len(losses)), where=area_load > 0)[area]
    return replace(network, buses=replace(buses, shunt=buses.shunt + by_bus, losses=buses.losses + by_bus)), findings


def _imbalance(excess: Floats, demand: Floats, wants_losses: bool, is_checked: bool) -> list[Finding]:
    gap = np.abs(excess).sum()
    is_large = gap > _MOST_LOSSES * np.abs(demand).sum() + _ROUNDING
    if not ((wants_losses and gap > _ROUNDING) or (is_checked and is_large)):
        return []
    way = "above" if excess.min() > -_ROUNDING else "below" if excess.max() < _ROUNDING else "off, by area, from"
    fact = f"The schedule is {gap:,.{0 if gap >= 10 else 3}f} MW {way} a demand of {demand.sum():,.0f} MW"
    fact += ", which cannot be losses" * wants_losses
    fact += ", and AGC shares that out." if is_checked else ", so units must move by that much."
    if is_large:
        return [Code.IMBALANCE.finding(f"{fact} Is it the dispatch that you meant? schedule.file gives one.")]
    return [Code.LOSSES.finding(fact)]
