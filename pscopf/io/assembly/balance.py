"""How far a schedule is from balance, and the AC losses that its excess stands for."""

from dataclasses import replace

import numpy as np

from pscopf.findings import Code, Finding
from pscopf.grid.network import Floats, Ints, Network

_MOST_LOSSES = 0.1  # of an area's demand
_ROUNDING = 1e-3  # MW
_NOTICEABLE = 1e-3  # of the demand; a smaller gap may come from rounding each column


def is_short(network: Network, area: Ints) -> bool:
    return bool((network.scheduled_excess(area) < -_NOTICEABLE * np.bincount(area, network.demand) - _ROUNDING).any())


def with_losses(network: Network, area: Ints, wanted: bool | None, is_checked: bool) -> tuple[Network, list[Finding]]:
    """If `wanted`, each area's excess becomes demand that no outage loses. None means that the study does not say."""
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
    return replace(network, buses=replace(buses, shunt=buses.shunt + by_bus, losses=by_bus)), findings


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
        return [Code.IMBALANCE.finding(f"{fact} If it is no real dispatch, give schedule.file.")]
    return [Code.LOSSES.finding(fact)]
