"""What it costs to move units from their schedules."""

from dataclasses import replace

import numpy as np

from pscopf.errors import InputError
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bids, Network, Segments
from pscopf.io.assembly.rules import Rules, Steps
from pscopf.study.generators import Schedule

_STORE_PRICES = ("charge_price", "discharge_price", "level_price", "spill_price")


def make_bids(
    network: Network, rules: Rules, schedule: Schedule | None, has_costs: bool, findings: list[Finding]
) -> Bids:
    """For every unit of the whole network but the stores, once the study prices or caps any move."""
    usual = {"up": schedule.up_price if schedule else 0.0, "down": schedule.down_price if schedule else 0.0}
    most = {way: rules.value(f"most_{way}", np.inf) for way in usual}
    is_priced = any(usual.values()) or any(rules.steps.values())
    if not has_costs and not is_priced:
        usual = {"up": 1.0, "down": 1.0}
        note = (
            f"{network.name}: the case has no costs and the study no prices, so solving finds the least movement "
            "from the schedule, at 1 for each MWh. Set schedule.up_price and schedule.down_price to change that."
        )
        findings.append(Code.COST.finding(note))
    elif schedule is None and not is_priced and np.isinf([*most.values()]).all():
        return network.bids
    rows = []
    for at in np.flatnonzero(~rules.is_store).tolist():
        up, down = (rules.steps[way].get(at, ((np.inf, usual[way]),)) for way in usual)
        if up[0][1] + down[0][1] < 0:
            raise InputError(
                f"generator: unit {network.generators.label[at]} has an up price of {up[0][1]:g} and a down price of "
                f"{down[0][1]:g}, so it would earn by moving both ways at once. The two must sum to at least 0."
            )
        rows += [(at, 1.0, *step) for step in _capped(up, most["up"][at])]
        rows += [(at, -1.0, *step) for step in _capped(down, most["down"][at])]
    unit, direction, volume, price = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
    return Bids(unit.astype(np.intp), direction, volume, price)


def _capped(steps: Steps, most: float) -> list[tuple[float, float]]:
    """The first step stays even when it is empty, since a unit with no bids would move freely."""
    kept = []
    for volume, price in steps:
        kept.append((min(volume, most), price))
        if volume >= most:
            break
        most -= volume
    return kept


def require_reach(network: Network) -> None:
    """Each unit's bids can bring it from its schedule to within its limits."""
    units, bids = network.generators, network.bids
    bidding = np.bincount(bids.generator, minlength=len(units)) > 0
    for way, sign, gap in (("up", 1, units.minimum - units.schedule), ("down", -1, units.schedule - units.maximum)):
        reach = np.bincount(bids.generator, np.where(bids.direction == sign, bids.volume, 0.0), len(units))
        for at in np.flatnonzero(bidding & (gap > reach + 1e-9)):
            raise InputError(
                f"generator: unit {units.label[at]} is scheduled at {units.schedule[at]:g} MW and may move {way} by "
                f"{reach[at]:g} MW, which does not reach its limits of {units.minimum[at]:g} to "
                f"{units.maximum[at]:g} MW. Raise most_{way} or {way}_bids, or change the limits."
            )


def without_costs(network: Network) -> Network:
    none = np.zeros(len(network.generators))
    return replace(
        network,
        generators=replace(network.generators, constant=none, linear=none, quadratic=none),
        segments=Segments.empty(),
        stores=replace(network.stores, **dict.fromkeys(_STORE_PRICES, np.zeros(len(network.stores)))),  # type: ignore[arg-type]
    )
